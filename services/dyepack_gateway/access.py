"""Who is calling, and whether they may."""

import hmac
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from flask import request

from dyepack_gateway.problems import Problem
from dyepack_state.access import audit
from dyepack_state.access.api_keys import SCOPES, ApiKey, authenticate
from dyepack_state.access.audit import AuditEntry
from dyepack_state.access.rate_limits import spend_request
from dyepack_state.access.signin import key_of_session
from dyepack_state.store import Store

COOKIE = "dyepack_session"
CSRF_HEADER = "X-CSRF-Token"

# A route names the scopes of which a key needs one.
ISSUE = ("issue",)
TRACE = ("trace",)
ADMIN = ("admin",)
ISSUE_OR_TRACE = ISSUE + TRACE
ANY_KEY = SCOPES


@dataclass(frozen=True)
class Caller:
    store: Store
    key: ApiKey
    via: str  # "key", "session" or "link"
    session: str | None = field(default=None, repr=False)
    job_id: str | None = None  # for the job that it submits, when an Idempotency-Key decides that

    @property
    def tenant(self) -> str:
        return self.key.tenant

    @property
    def request_id(self) -> str:
        return request.environ["dyepack.request_id"]

    @property
    def csrf_token(self) -> str | None:
        return self.session and hmac.new(self.session.encode(), b"csrf", "sha256").hexdigest()

    def may(self, scopes: Sequence[str]) -> bool:
        return any(scope in self.key.scopes for scope in scopes)

    def require(self, scopes: Sequence[str]) -> None:
        if not self.may(scopes):
            raise Problem(403, f"This needs a key with the scope {' or '.join(scopes)}.")

    def audit(self, action: str, **details: Any) -> None:
        audit.record(self.store, self.tenant, self.entry(action, details))

    def entry(self, action: str, details: dict[str, Any]) -> AuditEntry:
        """Return the audit log's entry for something that this caller does, without writing it."""
        return AuditEntry(action, self.key.id, self.via, self.request_id, details)


def identify(store: Store) -> Caller:
    if "Authorization" in request.headers:
        if not (key := authenticate(store, bearer_token())):
            raise unauthorized("The API key is wrong, revoked or expired.")
        return Caller(store, key, "key")
    if not (session := request.cookies.get(COOKIE)):
        raise unauthorized("Send an API key, as `Authorization: Bearer KEY`.")
    if not (key := key_of_session(store, session)):
        raise unauthorized("The session has ended. Sign in again.")
    caller = Caller(store, key, "session", session)
    if request.method not in ("GET", "HEAD") and not matches(
        request.headers.get(CSRF_HEADER, ""), caller.csrf_token
    ):
        raise Problem(403, f"Send the csrf_token of GET /v1/session in the header {CSRF_HEADER}.")
    return caller


def admit(caller: Caller) -> None:
    """Name the caller in the request's log line, and count the request against its tenant."""
    request.environ["dyepack.caller"] = {"tenant": caller.tenant, "key": caller.key.id}
    spend_request(caller.store, caller.tenant)


def bearer_token() -> str:
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


def matches(sent: str, secret: str | None) -> bool:
    return bool(secret and hmac.compare_digest(sent.encode(), secret.encode()))


def unauthorized(detail: str) -> Problem:
    return Problem(401, detail, {"WWW-Authenticate": "Bearer"})
