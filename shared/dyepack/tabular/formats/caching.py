"""Parse a file once, though each domain asks about it in turn."""

from collections.abc import Callable
from functools import wraps
from typing import Any
from weakref import WeakKeyDictionary

from dyepack.files.sources import Source


def once_per_file[Read](read: Callable[[Source], Read]) -> Callable[[Source], Read]:
    """Decorate `read`, so that it parses each file once and its result is reused.

    The result is kept for as long as the source lives, and must not refer to the source.
    """
    known: WeakKeyDictionary[Any, Read] = WeakKeyDictionary()

    @wraps(read)
    def cached(source: Source) -> Read:
        if source.open not in known:
            known[source.open] = read(source)
        return known[source.open]

    return cached
