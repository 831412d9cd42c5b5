"""JSON logs on standard error. They carry ids, and never a secret, a name or a data value."""

import logging
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import MappingProxyType
from typing import Any

from pythonjsonlogger.json import JsonFormatter

_context: ContextVar[Mapping[str, str]] = ContextVar("log_context", default=MappingProxyType({}))


@contextmanager
def log_context(**ids: str | None) -> Iterator[None]:
    """Add these ids to every line that this thread logs meanwhile."""
    token = _context.set({**_context.get(), **{name: x for name, x in ids.items() if x}})
    try:
        yield
    finally:
        _context.reset(token)


def configure_logging(service: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(
        _Formatter(
            "%(levelname)s %(name)s %(process)d %(message)s",
            rename_fields={"levelname": "level", "name": "logger"},
            static_fields={"service": service},
            timestamp=True,
        )
    )
    logging.basicConfig(level=logging.INFO, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for library in ("celery", "kombu", "botocore", "urllib3"):
        logging.getLogger(library).setLevel(logging.WARNING)


class _Formatter(JsonFormatter):
    def process_log_record(self, log_data: dict[str, Any]) -> dict[str, Any]:
        return {**log_data, **_context.get()}

    def formatException(self, ei: Any) -> str:
        """The stack and the type alone: an exception's message may quote the data."""
        return "".join([*traceback.format_tb(ei[2]), getattr(ei[0], "__name__", "")])
