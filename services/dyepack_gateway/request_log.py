"""One log line for each request. It has the route's pattern: a path may hold a name or a token."""

import logging
import re
import secrets
import time

from flask import Flask, Response, request

HEADER = "X-Request-Id"
_ID = re.compile(r"[\w.-]{1,64}", re.ASCII)
_JOB = re.compile(r"/v1/jobs/(job_[0-9a-f]{24})")
_PROBES = ("/healthz", "/readyz", "/metrics")

log = logging.getLogger(__name__)


def install(app: Flask) -> None:
    app.before_request(_begin)
    app.after_request(_end)


def _begin() -> None:
    sent = request.headers.get(HEADER, "")
    request.environ["dyepack.request_id"] = sent if _ID.fullmatch(sent) else secrets.token_hex(8)
    request.environ["dyepack.started"] = time.monotonic()


def _end(response: Response) -> Response:
    environ, route = request.environ, request.url_rule and request.url_rule.rule
    response.headers[HEADER] = environ["dyepack.request_id"]
    if route in _PROBES and response.status_code == 200:
        return response
    line = {
        "request_id": environ["dyepack.request_id"],
        "method": request.method,
        "route": route,
        "status": response.status_code,
        **environ.get("dyepack.caller", {}),
    }
    if job := _JOB.match(response.headers.get("Location", request.path)):
        line["job_id"] = job[1]

    def write() -> None:
        seconds = round(time.monotonic() - environ["dyepack.started"], 4)
        log.info("request", extra={**line, "seconds": seconds})

    response.call_on_close(write)
    return response
