"""The callback through which slow work reports its progress."""

from collections.abc import Callable

Progress = Callable[[float, str], None]
"""Called with the share done, from 0 to 1, and the step in a few words. It may raise to cancel."""


def silent(done: float, step: str) -> None:
    """Ignore a report of progress. It is the default where nobody watches."""
