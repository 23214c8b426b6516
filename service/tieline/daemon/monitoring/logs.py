"""Structured logs on standard error: JSON lines, or key=value text at a terminal."""

import json
import logging
import sys
from datetime import UTC, datetime

from tieline.daemon.config.keys import LogConfig

_BUILT_IN = {*vars(logging.makeLogRecord({})), "message", "asctime"}


def details_of(record: logging.LogRecord) -> dict[str, object]:
    """The fields that were logged with an event, and its traceback."""
    details = {name: value for name, value in vars(record).items() if name not in _BUILT_IN}
    if record.exc_info:
        details["traceback"] = logging.Formatter().formatException(record.exc_info)
    return details


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        head = {"time": time, "level": record.levelname.lower(), "event": record.getMessage()}
        fields = details_of(record)
        if self._as_json:
            return json.dumps(head | fields, default=str)
        pairs = (f"{name}={value!r}" for name, value in fields.items())
        return " ".join([time, f"{head['level']:<7}", repr(head["event"])[1:-1], *pairs])


def start_logging(config: LogConfig) -> None:
    handler = logging.StreamHandler()
    as_json = config.format == "json" or (config.format == "auto" and not sys.stderr.isatty())
    handler.setFormatter(_Formatter(as_json))
    # Libraries stay at warnings: their detail can hold addresses with passwords.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("tieline").setLevel(config.level.upper())
    logging.captureWarnings(True)
