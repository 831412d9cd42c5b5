"""Every refusal, as an RFC 9457 problem document."""

import json
import logging
from collections.abc import Iterator, Mapping
from typing import Any

from flask import Response, request
from marshmallow import ValidationError
from redis import RedisError
from werkzeug.exceptions import HTTPException, MethodNotAllowed

from dyepack.errors import InputError, NotGiven
from dyepack_state.access.idempotency import InFlight
from dyepack_state.errors import (
    DiskFull,
    NotFound,
    QuotaExceeded,
    RedisFull,
    StoreError,
    is_out_of_memory,
)
from dyepack_state.jobs.records import problem
from dyepack_state.webhooks.deliveries import EndpointDisabled

MEDIA_TYPE = "application/problem+json"
_MOST_FAULTS = 20

log = logging.getLogger(__name__)


class Problem(Exception):
    def __init__(
        self,
        status: int,
        detail: str,
        headers: Mapping[str, str] | None = None,
        errors: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(detail)
        self.status = status
        self.headers = dict(headers or {})
        self.errors = errors

    def document(self) -> dict[str, Any]:
        return problem(self.status, str(self)) | ({"errors": self.errors} if self.errors else {})


def respond(error: Exception) -> Response:
    found = _as_problem(error)
    if found.status >= 500 and found is not error:
        cause = {"error": type(error).__name__, "request_id": request.environ["dyepack.request_id"]}
        log.error("request failed", extra=cause, exc_info=error if found.status == 500 else None)
    return Response(json.dumps(found.document()), found.status, found.headers, MEDIA_TYPE)


def _as_problem(error: Exception) -> Problem:
    match error:
        case Problem():
            return error
        case ValidationError():
            faults = dict(list(_faults(error.messages))[:_MOST_FAULTS])
            detail = " ".join(f"{place}: {text}" for place, text in list(faults.items())[:3])
            return Problem(422, detail, errors=faults)
        case NotGiven():
            return Problem(410, str(error))
        case InputError():
            return Problem(422, str(error))
        case NotFound():
            return Problem(404, str(error))
        case QuotaExceeded():
            return Problem(429, str(error), {"Retry-After": str(error.retry_after)})
        case InFlight():
            detail = "A request with this Idempotency-Key is still in flight. Try again shortly."
            return Problem(409, detail, {"Retry-After": "1"})
        case EndpointDisabled():
            return Problem(409, str(error))
        case DiskFull():
            return Problem(507, str(error))
        case StoreError():
            return Problem(503, str(error), {"Retry-After": "5"})
        case RedisError():
            return _from_redis(error)
        case HTTPException():
            return _from_http(error)
    return Problem(500, "The gateway failed. Its log has the cause, under this X-Request-Id.")


def _from_redis(error: RedisError) -> Problem:
    if is_out_of_memory(error):
        return Problem(507, str(RedisFull()))
    if "No space left" in str(error):
        return Problem(
            507,
            "Redis is out of disk, so this was not stored. Nothing stored earlier is "
            "lost. Give it more room and try again.",
        )
    detail = "The gateway cannot use Redis just now. Try again, and check that Redis is running."
    return Problem(503, detail, {"Retry-After": "1"})


def _from_http(error: HTTPException) -> Problem:
    if isinstance(error, MethodNotAllowed):
        allowed = ", ".join(sorted(error.valid_methods or ()))
        return Problem(405, f"This path takes {allowed}.", {"Allow": allowed})
    if error.code == 404:
        return Problem(404, "There is no such route. /docs lists them all.")
    return Problem(error.code or 500, error.description or error.name)


def _faults(messages: Any, place: str = "") -> Iterator[tuple[str, str]]:
    """Marshmallow's nested messages, flat, under names such as `recipients[3]`."""
    if not isinstance(messages, dict):
        yield place or "request", " ".join(messages)
        return
    for name, inner in messages.items():
        yield from _faults(inner, f"{place}[{name}]" if isinstance(name, int) else name[:100])
