"""The application under gunicorn, with threads."""

import io
import json
import logging
import socket
import struct
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from flask import Flask
from gunicorn import glogging
from gunicorn.app.base import BaseApplication
from gunicorn.http import errors
from gunicorn.http.body import LengthReader
from gunicorn.workers import gthread

from dyepack_gateway.context import EXTENSION
from dyepack_gateway.problems import MEDIA_TYPE, Problem

_SILENCE_SECONDS = 60  # a client that neither sends nor reads for this long gives up its thread
_DRAIN_SECONDS = 25  # within the 30 s that Kubernetes allows by default
_LINGER_SECONDS = 0.2
_SKIP_SECONDS = 3
_LARGE_BODY_BYTES = 2 << 20

log = logging.getLogger(__name__)


class Server(BaseApplication):
    def __init__(self, app: Flask, descriptor: int, processes: int, threads: int) -> None:
        self.flask = app
        self._options = {
            "bind": f"fd://{descriptor}",
            "workers": processes,
            "threads": threads,
            "worker_class": _Worker,
            "logger_class": _Logger,
            "graceful_timeout": _DRAIN_SECONDS,
            "timeout": 120,
            "keepalive": 75,  # longer than a proxy's, so that the proxy closes first
            "limit_request_line": 8190,
            "control_socket_disable": True,
        }
        super().__init__()

    def load_config(self) -> None:
        for name in self._options.keys() & self.cfg.settings.keys():
            self.cfg.set(name, self._options[name])

    def load(self) -> Callable[..., Iterable[bytes]]:
        return self._serve

    def _serve(self, environ: dict[str, Any], start_response: Any) -> Iterable[bytes]:
        reader = getattr(environ["wsgi.input"], "reader", None)
        if isinstance(reader, LengthReader) and reader.length > _LARGE_BODY_BYTES:
            environ["wsgi.input"] = io.BufferedReader(
                _LargeBody(reader, environ["gunicorn.socket"])
            )
        reply = self.flask(environ, start_response)
        if not _skip_unread_body(environ):
            start_response.__self__.force_close()
        return reply


class _LargeBody(io.RawIOBase):
    """Straight from the socket. Gunicorn's buffers would take most of an upload's time."""

    def __init__(self, reader: LengthReader, connection: socket.socket) -> None:
        self._reader = reader
        self._connection = connection
        # What came with the headers, which is far less than the body.
        self._ahead = io.BytesIO(reader.unreader.read() if reader.unreader.buf.getvalue() else b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not (room := memoryview(buffer)[: self._reader.length]):
            return 0
        count = self._ahead.readinto(room) or self._connection.recv_into(room)
        self._reader.length -= count  # so that gunicorn knows where the next request starts
        return count


def _skip_unread_body(environ: dict[str, Any]) -> bool:
    """Many clients see an early refusal only if they can finish sending, so they get a moment."""
    connection, deadline = environ["gunicorn.socket"], time.monotonic() + _SKIP_SECONDS
    connection.settimeout(_SKIP_SECONDS)
    try:
        while environ["wsgi.input"].read(1 << 16):
            if time.monotonic() > deadline:
                return False
    except OSError, errors.ParseException:
        return False
    connection.settimeout(_SILENCE_SECONDS)
    return True


class _Logger(glogging.Logger):
    def setup(self, cfg: Any) -> None:
        """Hand gunicorn's own lines to the JSON log."""
        self.loglevel = logging.INFO
        self.error_log.propagate = True


class _Worker(gthread.ThreadWorker):
    def handle_exit(self, sig: int, frame: Any) -> None:
        self.app.flask.extensions[EXTENSION].draining.set()
        # Gunicorn would keep idle connections, and so the process, for two seconds more.
        gthread.STOP_KEEPALIVE_LINGER = _LINGER_SECONDS
        super().handle_exit(sig, frame)

    def handle(self, conn: Any) -> Any:
        # Gunicorn clears Python's timeout before it reads the headers, but not the kernel's.
        silence = struct.pack("ll", _SILENCE_SECONDS, 0)
        conn.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, silence)
        return super().handle(conn)

    def handle_request(self, req: Any, conn: Any) -> bool:
        conn.sock.settimeout(_SILENCE_SECONDS)
        return super().handle_request(req, conn)

    def handle_error(self, req: Any, client: socket.socket, addr: Any, exc: BaseException) -> None:
        """Gunicorn's own answers in HTML, and logs the request line, which may hold a token."""
        problem = _as_problem(exc).document()
        log.warning("request refused", extra={"error": type(exc).__name__})
        body = json.dumps(problem)
        with suppress(OSError):
            client.sendall(
                f"HTTP/1.1 {problem['status']} {problem['title']}\r\nConnection: close\r\n"
                f"Content-Type: {MEDIA_TYPE}\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()
            )


def _as_problem(error: BaseException) -> Problem:
    if isinstance(error, errors.LimitRequestLine):
        return Problem(414, "The URL is too long. Ask for fewer names at a time.")
    if isinstance(error, errors.LimitRequestHeaders):
        return Problem(431, "The headers are too long, or too many.")
    if isinstance(error, errors.ParseException):
        return Problem(400, f"The request is not valid HTTP ({type(error).__name__}).")
    return Problem(500, "The gateway failed.")
