"""The errors that dyepack shows to its users."""

import math
import numbers
from collections.abc import Sequence
from typing import NamedTuple, cast


class InputError(ValueError):
    """A file or a setting cannot be used. The message names the place, the cause and the way out.

    It may reach logs and job records, so it quotes no more of a file than it must.
    It names a setting as `id_column`, never as a flag: see `dyepack.wording`.
    """


class NoRowsError(InputError):
    """A table has no rows. That is no fault in one of a study's many tables."""


class SpecFault(NamedTuple):
    """One thing that is wrong with what a spec states."""

    path: tuple[str, ...]  # the names that lead to it, such as ("columns", "weight", "most")
    cause: str


class SpecError(InputError):
    """What a spec states cannot be obeyed. Whoever has the spec's text adds each fault's line."""

    def __init__(self, faults: Sequence[SpecFault]) -> None:
        super().__init__(" ".join(fault.cause for fault in faults))
        self.faults = faults


class NotGiven(InputError):
    """A recipient is to get nothing of a file. The message names no person, as links show it."""


class DamageError(Exception):
    """Something stored is missing, or fails its checks. Only the operator can mend that."""


def require_range(
    name: str,
    value: object,
    low: float,
    high: float = math.inf,
    *,
    ends: str = "[]",
    whole: bool = False,
) -> None:
    """Refuse a number outside its range. `ends` marks each end as closed, `[]`, or open, `()`."""
    kind = numbers.Integral if whole else numbers.Real
    if isinstance(value, kind) and not isinstance(value, bool):
        number = cast(float, value)
        above = number >= low if ends[0] == "[" else number > low
        below = number <= high if ends[1] == "]" else number < high
        if above and below and number != math.inf:
            return
    allowed = f"{'at least' if ends[0] == '[' else 'above'} {low:,.15g}"
    if math.isfinite(high):
        allowed += f" and {'at most' if ends[1] == ']' else 'below'} {high:,.15g}"
    given = repr(value) if isinstance(value, str) else value
    raise InputError(f"{name} must be a {'whole ' if whole else ''}number {allowed}, not {given}.")
