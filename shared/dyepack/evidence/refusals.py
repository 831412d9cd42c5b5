"""The error for a bundle or a receipt that does not verify."""

from collections.abc import Iterator
from contextlib import contextmanager

from dyepack.errors import InputError

_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError)


class Unsound(InputError):
    """A bundle or a receipt does not hold. The message has the cause."""


@contextmanager
def well_formed(name: str) -> Iterator[None]:
    """Turn any error from reading the malformed part called `name` into Unsound.

    Anybody can sign anything with a key of their own, so even signed content may be any JSON.
    """
    try:
        yield
    except Unsound:
        raise
    except InputError as error:
        raise Unsound(f"{name} cannot be used: {error}") from error
    except _MALFORMED as error:
        raise Unsound(f"{name} is damaged, or is not what dyepack writes.") from error
