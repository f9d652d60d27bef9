"""Structured logs: one line a record, with the ids of the request or job, and no secrets."""

import json
import logging
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from types import MappingProxyType

from app.config import Config

_context: ContextVar[Mapping[str, object]] = ContextVar("log", default=MappingProxyType({}))

_NOT_FIELDS = {*vars(logging.makeLogRecord({})), "message", "color_message", "data"}
_SECRETS = re.compile(
    r"(?<=://)[^/\s@]*:[^/\s]*(?=@)"  # A URL's user and password.
    r"|(?<=password=)[^\s&]+"
    r"|(?<=\btf_)[\w-]{20,}"
    r"|(?<=whsec_)[\w+/=]{20,}"
)
# httpx logs whole URLs, and a webhook's may hold a token.
_QUIET = ("alembic", "celery", "httpcore", "httpx", "kombu", "redis", "uvicorn")


def redact(text: str) -> str:
    return _SECRETS.sub("***", text)


@contextmanager
def context(**fields: object) -> Iterator[None]:
    """Add fields to every record logged within."""
    token = _context.set({**_context.get(), **fields})
    try:
        yield
    finally:
        _context.reset(token)


def _fields(record: logging.LogRecord) -> dict[str, object]:
    extra = {name: value for name, value in vars(record).items() if name not in _NOT_FIELDS}
    fields = {**_context.get(), **extra}
    return {
        name: value if value is None or isinstance(value, int | float) else redact(str(value))
        for name, value in fields.items()
    }


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "message": redact(record.getMessage()),
            **_fields(record),
        }
        if record.exc_info:
            line["exception"] = redact(self.formatException(record.exc_info))
        return json.dumps(line)


class TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        # Values are quoted, so that a user's text cannot start a line of its own.
        fields = "".join(f" {name}={json.dumps(value)}" for name, value in _fields(record).items())
        time = self.formatTime(record, "%H:%M:%S")
        line = f"{time} {record.levelname.lower():7} {redact(record.getMessage())}{fields}"
        if record.exc_info:
            line += "\n" + redact(self.formatException(record.exc_info))
        return line


def configure(config: Config) -> None:
    """Send this process's logs to standard error."""
    style = config.log_format or ("text" if sys.stderr.isatty() else "json")
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter() if style == "json" else TextFormatter())
    logging.basicConfig(level=config.log_level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in _QUIET:
        logging.getLogger(name).setLevel(max(logging.WARNING, logging.root.level))
