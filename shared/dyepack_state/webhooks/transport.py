"""One POST to a receiver, bounded in time.

It uses `http.client` on a socket from the guard. That client follows no redirect, reads no proxy
variable and opens no socket of its own. The reply's body is never read.
"""

import http.client
import socket
import ssl
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cache

from urllib3.exceptions import InvalidHeader, LocationParseError
from urllib3.util import Retry, parse_url

from dyepack.errors import InputError
from dyepack_state.webhooks.guard import Guard, PrivateTarget

TIMEOUT_SECONDS = 15.0
_PORTS = {"http": 80, "https": 443}


@dataclass(frozen=True)
class Target:
    secure: bool
    host: str
    port: int
    authority: str
    path: str

    @classmethod
    def parse(cls, url: str) -> Target:
        try:
            parts = parse_url(url)
            host = (parts.host or "").strip("[]").encode("idna").decode()
        except LocationParseError, UnicodeError:
            parts, host = parse_url(""), ""
        if parts.scheme not in _PORTS or not host or not host.isprintable() or " " in host:
            raise InputError("url must be a full address, such as https://example.org/hooks.")
        if parts.auth is not None:
            raise InputError("url must hold no user name or password. Check the signature instead.")
        port = _PORTS[parts.scheme] if parts.port is None else parts.port
        return cls(parts.scheme == "https", host, port, parts.netloc or host, parts.request_uri)


@dataclass(frozen=True)
class Outcome:
    status: int | None = None
    error: str | None = None  # why there was no status
    retry_after: float = 0.0

    @property
    def succeeded(self) -> bool:
        return self.status is not None and 200 <= self.status < 300


def post(
    guard: Guard,
    url: str,
    headers: Mapping[str, str],
    body: bytes,
    timeout: float = TIMEOUT_SECONDS,
) -> Outcome:
    target = Target.parse(url)
    deadline = time.monotonic() + timeout
    try:
        with guard.connect(target.host, target.port, deadline) as plain, _cut_at(deadline, plain):
            plain.settimeout(timeout)
            outcome = _exchange(plain, target, headers, body)
    except PrivateTarget as error:
        outcome = Outcome(error=str(error))
    except socket.gaierror:
        outcome = Outcome(error=f"The name {target.host} could not be resolved.")
    except ssl.SSLCertVerificationError as error:
        outcome = Outcome(error=f"The certificate was refused: {error.verify_message}.")
    except OSError as error:
        outcome = Outcome(error=f"The connection failed: {error.strerror or 'no reply'}.")
    except http.client.HTTPException, ValueError:
        outcome = Outcome(error="The reply was not HTTP.")
    if time.monotonic() >= deadline:
        return Outcome(error=f"No reply came within {timeout:g} seconds.")
    return outcome


def _exchange(
    plain: socket.socket, target: Target, headers: Mapping[str, str], body: bytes
) -> Outcome:
    with closing(http.client.HTTPConnection(target.host, target.port)) as client:
        client.auto_open = False
        client.sock = (
            _trust().wrap_socket(plain, server_hostname=target.host) if target.secure else plain
        )
        sent = {"Host": target.authority, "Connection": "close", **headers}
        client.request("POST", target.path, body, sent)
        with client.getresponse() as reply:
            return Outcome(reply.status, retry_after=_seconds(reply.getheader("Retry-After")))


@contextmanager
def _cut_at(deadline: float, connection: socket.socket) -> Iterator[None]:
    """A socket's own timeout restarts with every byte, so a receiver could drip for ever."""
    # A duplicate, because TLS takes the descriptor away from the socket that it wraps.
    with connection.dup() as handle:

        def cut() -> None:
            with suppress(OSError):
                handle.shutdown(socket.SHUT_RDWR)

        timer = threading.Timer(deadline - time.monotonic(), cut)
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()


def _seconds(retry_after: str | None) -> float:
    with suppress(InvalidHeader, ValueError, OverflowError):
        return float(Retry().parse_retry_after(retry_after or "0"))
    return 0.0


@cache
def _trust() -> ssl.SSLContext:
    return ssl.create_default_context()
