"""What the planner is asked, and what it answers."""

import re
from dataclasses import dataclass, field, replace
from numbers import Integral

from dyepack.errors import InputError, require_range
from dyepack.schemes.settings import Settings

_LEAK_SIZE = re.compile(r"(?P<count>\d{1,15})|(?P<percent>\d{0,3}\.?\d{1,24}) ?%", re.ASCII)


@dataclass(frozen=True)
class Threat:
    """The leaks to be ready for, and how sure to be of convicting one of those behind each.

    One is a merge by `colluders`. The other is a lone leaker's fragment, of `smallest_leak`: a
    whole number of people, rows or points, or a share of them, as 0.05 or "5%". Without it, that is
    one person of a cohort, 1% of a genome, or 1% of the rows but no fewer than 200.
    """

    recipients: int = 1000
    colluders: int = 4
    noise: float = 0.1  # the share of points flipped after merging
    false_accusation: float = 1e-3
    goal: float = 0.95
    smallest_leak: int | float | str | None = None

    def __post_init__(self) -> None:
        """Refuse a value that is out of range."""
        require_range("recipients", self.recipients, 1, 10**9, whole=True)
        require_range("colluders", self.colluders, 1, min(self.recipients, 16), whole=True)
        require_range("noise", self.noise, 0, 0.5)
        require_range("false_accusation", self.false_accusation, 0, 1, ends="()")
        require_range("goal", self.goal, 0, 1, ends="()")
        if self.smallest_leak is not None:
            leak_size(self.smallest_leak)


def refuse_both(settings: Settings, smallest_leak: object) -> None:
    """Raise InputError if `smallest_leak` is given when the settings decide the rate."""
    if smallest_leak is not None and not settings.needs_rate:
        raise InputError("`smallest_leak` decides the `rate`, so give one or the other.")


def leak_size(given: object) -> int | float:
    """Parse a leak's size, such as 200, 0.05 or "5%", into a count as an int or a
    share as a float.
    """
    size = given
    if isinstance(given, str) and (found := _LEAK_SIZE.fullmatch(given.strip())):
        size = int(found["count"]) if found["count"] else float(found["percent"]) / 100
    if isinstance(size, Integral) and not isinstance(size, bool) and int(size) >= 1:
        return int(size)
    if isinstance(size, float) and 0 < size <= 1:
        return size
    raise InputError(
        "`smallest_leak` must be a whole number of rows, people or variants, such as 200, or a "
        f"share above 0 and at most 100%, such as 5%, not {given!r:.40}."
    )


@dataclass(frozen=True)
class Outlook:
    """How often one number of marks convicts a colluder."""

    marks: float  # the mean number of points changed in a copy
    rate: float  # the same, as a share of the points
    convicts: float  # how often a colluder is convicted, under the worst merging rule
    worst_rule: str


@dataclass(frozen=True)
class Fragment:
    """How little of one copy convicts its leaker as often as the threat asks."""

    unit: str  # point, person or row
    units: int  # how many the file has
    asked: int  # the threat's smallest leak
    smallest: int | None  # the fewest that convict, side by side; None if all of them fall short
    met: bool
    advice: str


@dataclass(frozen=True)
class Repair:
    """How often the marks convict one of some colluders who pool and repair their genomes."""

    colluders: int
    convicts: float


@dataclass(frozen=True)
class Tolerance:
    """What a table's marks outlast in one column, if every column is treated likewise."""

    column: str
    move: float  # the median
    noise: float  # the largest standard deviation of added noise
    rounding: float  # the coarsest power of ten to which values may be rounded


@dataclass(frozen=True)
class Forecast:
    """The planner's answer: the number of marks that it chose, and which leaks they convict."""

    threat: Threat
    points: int
    curve: tuple[Outlook, ...]  # by ascending marks
    chosen: Outlook  # the fewest marks that meet the threat, or else the most that are allowed
    meets_threat: bool  # against a merge; `fragment` and `repair` answer for themselves
    colluders_met: int  # the largest coalition, up to the threat's, that `chosen` meets; may be 0
    advice: str  # the answer in a few plain sentences
    fragment: Fragment | None = None
    repair: Repair | None = None  # for one genome with a phased panel
    resist_repair: bool = False  # the setting that goes with the rate
    outlasts: tuple[Tolerance, ...] = field(default=(), kw_only=True)  # for a table

    @property
    def rate(self) -> float:
        """The chosen share of values that a copy changes."""
        return self.chosen.rate

    def applied_to(self, settings: Settings) -> Settings:
        """Return the `settings` with this forecast's rate and its choice of `resist_repair`."""
        return replace(settings, rate=self.rate, resist_repair=self.resist_repair)

    @property
    def shortfall(self) -> str | None:
        """The warning for the owner if some part of the threat is not met, or else None."""
        if not self.meets_threat or (self.repair and self.repair.convicts < self.threat.goal):
            return self.advice
        return self.fragment.advice if self.fragment and not self.fragment.met else None
