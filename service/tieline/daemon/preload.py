"""Imported once by the process that workers are forked from, so that each is warm from its first moment."""

import logging

try:
    from tieline.daemon.task import warm_up

    warm_up()
except Exception:
    logging.getLogger(__name__).exception("the workers could not be warmed up")
