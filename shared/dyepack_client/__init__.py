"""Issue copies and trace leaks from Python, through a gateway or a stack on this machine."""

from typing import TYPE_CHECKING, Any

from dyepack.errors import InputError
from dyepack.evidence.refusals import Unsound
from dyepack_client.errors import (
    AccessDenied,
    BadSignature,
    JobCancelled,
    NotFound,
    ServiceError,
    StillRunning,
)

if TYPE_CHECKING:
    from dyepack_client.client import Client
    from dyepack_client.files import File
    from dyepack_client.guarding.guard import guard
    from dyepack_client.local.operator import Operator
    from dyepack_client.verifying import verify
    from dyepack_client.webhooks import verify_webhook

__all__ = [
    "AccessDenied",
    "BadSignature",
    "Client",
    "File",
    "InputError",
    "JobCancelled",
    "NotFound",
    "Operator",
    "ServiceError",
    "StillRunning",
    "Unsound",
    "guard",
    "verify",
    "verify_webhook",
]


def __getattr__(name: str) -> Any:
    """Import on first use: the stack's supervisor needs no HTTP, and a `Client` no Redis."""
    match name:
        case "Client":
            from dyepack_client.client import Client

            return Client
        case "File":
            from dyepack_client.files import File

            return File
        case "Operator":
            from dyepack_client.local.operator import Operator

            return Operator
        case "guard":
            from dyepack_client.guarding.guard import guard

            return guard
        case "verify":
            from dyepack_client.verifying import verify

            return verify
        case "verify_webhook":
            from dyepack_client.webhooks import verify_webhook

            return verify_webhook
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
