"""Imported once by the process that workers are forked from, so that each is warm from its first moment."""

import gc
import logging
import os
import threading


def _warm_up() -> None:
    daemon_pid, warm = os.getppid(), threading.Event()

    def end_if_orphaned() -> None:
        # The first warm-up on a machine compiles for a minute, and must not outlive a daemon that has gone.
        while not warm.wait(0.1):
            if os.getppid() != daemon_pid:
                os._exit(0)

    watcher = threading.Thread(target=end_if_orphaned)
    watcher.start()
    try:
        from tieline.daemon.workers.task import warm_up

        warm_up()
    except Exception:
        logging.getLogger(__name__).exception("the workers could not be warmed up")
    finally:
        # No thread may be running when this process forks.
        warm.set()
        watcher.join()


_warm_up()
# A worker's collector would otherwise walk all that is imported, and so copy the pages that it shares.
gc.freeze()
