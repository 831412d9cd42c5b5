"""How long work tells its caller where it stands."""

from collections.abc import Callable

Progress = Callable[[float, str], None]
"""Called with the share done, from 0 to 1, and the step in a few words. It may raise to cancel."""


def silent(done: float, step: str) -> None:
    """Progress that nobody watches."""
