"""Structured logs: a line of JSON for each event, on standard error, with any URL's password left out.

The API, the workers and `epigas serve` each call `start_logging` once, and then `log_event`.
"""

import datetime
import json
import logging
import re
import sys

# The `user:password@` of a URL, or the value of its `password=`. Celery and redis-py may quote a URL in a message.
_CREDENTIALS = re.compile(r"(?<=://)[^/@\s]*@|(?<=password=)[^&\s]*")


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.datetime.fromtimestamp(record.created, datetime.UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "message": _CREDENTIALS.sub("", record.getMessage()),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["exception"] = _CREDENTIALS.sub("", self.formatException(record.exc_info))
        return json.dumps(line, ensure_ascii=False)


def start_logging(level: str) -> None:
    """Send all of this process's logs and warnings out as JSON. Other libraries log only their warnings and errors."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("epigas").setLevel(level.upper())


def log_event(logger: logging.Logger, message: str, level: int = logging.INFO, **fields: object) -> None:
    """Log a message with further fields for its line of JSON. An error also has the exception that is being handled."""
    logger.log(level, message, extra={"fields": fields}, exc_info=level >= logging.ERROR)
