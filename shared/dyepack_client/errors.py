"""What a call raises: an `InputError` if the caller can mend it, and else a `ServiceError`."""

from importlib.util import find_spec

from dyepack.errors import InputError

NEEDS_THE_WHOLE = (
    "needs the whole of dyepack, and this is dyepack-client. Install dyepack in its place."
)


def is_light() -> bool:
    """Tell whether this is dyepack-client, which has no server in it."""
    return find_spec("dyepack_worker") is None


class NotFound(InputError):
    """The tenant has no such dataset, model, owner, recipient or job."""


class AccessDenied(InputError):
    """The API key is wrong, or lacks the scope."""


class BadSignature(InputError):
    """A webhook's request was not signed with this secret, or was signed too long ago."""


class ServiceError(Exception):
    """The stack or the machine failed. The command prints the message and exits 1."""


class JobCancelled(ServiceError):
    """Somebody cancelled the job."""


class StillRunning(ServiceError):
    """The time to wait is up. The job goes on, and can be waited for again."""
