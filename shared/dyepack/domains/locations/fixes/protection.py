"""The owner's list of positions that no mark may touch. One rule a line; # starts a comment.

12  or  12-40                          fixes or check-ins, counted from 1 in the file's order
2024-05-01T08:00:00Z                   a time; or two with a slash between, for a period
circle 52.2053 0.1218 300              latitude, longitude and a radius in metres
category=Residence                     all that have this value in this column
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dyepack.domains.locations.reading.names import plain
from dyepack.domains.locations.reading.trail import Trail, parse_time
from dyepack.domains.locations.sphere import Floats, Mask, length, to_xyz
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.tabular.formats.registry import open_as_text

_NUMBERS = re.compile(r"(\d{1,8})(?:\s*-\s*(\d{1,8}))?")
_CIRCLE = re.compile(r"circle" + r"[\s,;]+(-?\d+(?:\.\d+)?)" * 3 + r"\s*m?", re.IGNORECASE)
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_DAY = 86_400


@dataclass
class Protection:
    """The parsed rules. All but circles start with their file and line, for use in messages."""

    numbers: list[tuple[str, int, int]] = field(default_factory=list)
    periods: list[tuple[str, float, float]] = field(default_factory=list)
    values: list[tuple[str, str, str]] = field(default_factory=list)
    circles: list[tuple[float, float, float]] = field(default_factory=list)

    @classmethod
    def read(cls, source: Source | None) -> Protection:
        """Parse the owner's file of rules. With no file, nothing is protected."""
        self = cls()
        if source:
            text = open_as_text(source)
            for number, line in enumerate(text.decode(text.read()).splitlines(), 1):
                if rule := re.sub(r"(^|\s)#.*", "", line).strip():
                    self._add(rule, f"{source.name}, line {number}")
        return self

    def _add(self, rule: str, where: str) -> None:
        """Parse one rule and add it. `where` names its file and line."""
        if found := _NUMBERS.fullmatch(rule):
            self.numbers.append((where, int(found[1]), int(found[2] or found[1])))
        elif found := _CIRCLE.fullmatch(rule):
            lat, lon, radius = map(float, found.groups())
            if abs(lat) > 90 or abs(lon) > 180 or radius <= 0:
                raise InputError(
                    f"{where}: a circle is a latitude, a longitude and a radius above 0 metres."
                )
            self.circles.append((lat, lon, radius))
        elif "=" in rule:
            name, _, value = rule.partition("=")
            self.values.append((where, plain(name), value.strip().casefold()))
        else:
            first, _, last = (part.strip() for part in rule.partition("/"))
            last = last or first
            start, stop = (
                parse_time(first),
                parse_time(last) + (_DAY if _DATE.fullmatch(last) else 1),
            )
            if math.isnan(start + stop) or start >= stop:
                raise InputError(
                    f"{where}: this names no part of a trail. Write a number or a range (12-40), "
                    "an ISO time or period (START/END), circle LAT LON METRES, or COLUMN=VALUE."
                )
            self.periods.append((where, start, stop))

    def protects_value(self, column: str, value: str | None) -> bool:
        """Tell whether a COLUMN=VALUE rule names this value of this column."""
        cell = (plain(column), (value or "").strip().casefold())
        return any(rule[1:] == cell for rule in self.values)

    def encloses(self, degrees: Floats) -> Mask:
        """Tell, for each position, whether it lies inside a protected circle."""
        inside = np.zeros(len(degrees), bool)
        for *centre, radius in self.circles:
            inside |= length(to_xyz(degrees) - to_xyz(np.array(centre))) <= radius
        return inside

    def forbids_place(self, degrees: Floats, values: Mapping[str, str]) -> bool:
        """Tell whether no check-in may move to a place, given its position and column values."""
        return self.encloses(degrees[None])[0] or any(
            self.protects_value(*cell) for cell in values.items()
        )

    def covers(self, trail: Trail) -> tuple[Mask, list[str]]:
        """Return a flag for each protected position, and a list of any warning of unused rules."""
        main = trail.listed
        covered = self.encloses(trail.degrees)
        unused = ["every circle"] if self.circles and not covered.any() else []
        for where, first, last in self.numbers:
            if not 1 <= first <= last <= len(main):
                raise InputError(f"{where}: the trail's numbers run from 1 to {len(main):,}.")
            covered[main[first - 1 : last]] = True
        by_time = np.argsort(trail.times)
        times = trail.times[by_time]
        for where, start, stop in self.periods:
            if np.isnan(times[0]):
                raise InputError(f"{where}: the trail has no times. Use numbers or a circle.")
            found = by_time[slice(*np.searchsorted(times, (start, stop)))]
            covered[found] = True
            unused += [] if len(found) else [where]
        columns = {plain(name): column for name, column in trail.columns.items()}
        for where, name, value in self.values:
            if name not in columns:
                raise InputError(f"{where}: the trail has no such column. Check its name.")
            codes = [i for i, v in enumerate(columns[name].values) if v.strip().casefold() == value]
            covered |= np.isin(columns[name].codes, codes)
            unused += [] if codes else [where]
        if not unused:
            return covered, []
        return covered, [f"Some rules match nothing, and protect nothing: {'; '.join(unused[:5])}."]
