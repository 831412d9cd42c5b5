"""Find the columns that are computed from the path, such as speeds, and update them in a copy."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from dyepack.domains.locations.fixes.coordinate_format import CoordinateFormat
from dyepack.domains.locations.fixes.numbers import NumberField
from dyepack.domains.locations.reading.names import Quantity, quantity_of
from dyepack.domains.locations.sphere import Floats, Ints, Mask, great_circle
from dyepack.files.edits import Edit
from dyepack.tabular.roles import is_named_as_id

_LENGTHS = (1, 100, 1e-3, 1 / 0.3048, 1 / 1609.344, 1 / 1852)  # a metre, in each unit
_RATES = tuple(length * time for length in _LENGTHS for time in (1, 60, 3600, 86_400))
_ANGLES = (1, np.pi / 180)
_UNITS = {
    **dict.fromkeys(("length", "north", "east", "total", "from the start"), _LENGTHS),
    "speed": _RATES,
    "acceleration": (1, 3.6),
}
_ANGLE_MEASURES = ("course", "turn")
_MEASURES_BY_NAME = {
    Quantity.SPEED: ("speed",),
    Quantity.DISTANCE: ("length", "total", "from the start"),
}
_FEWEST_VALUES = 8
_WIDE_ANGLE = 60  # degrees
_SAMPLE = 5000  # fixes
# The largest usual error of a rule that fits, as a share of the column's spread.
_TOLERANCE, _TOLERANCE_IF_RISING = 0.25, 0.01


@dataclass(frozen=True)
class Trajectory:
    """Positions and times in travelling order, from which lengths and angles are measured."""

    degrees: Floats
    times: Floats
    starts: Mask
    ellipsoid: bool = False

    def measure(self, name: str, ahead: bool) -> Floats:
        """Return a measure, such as "speed", at each fix, with NaN where it has no step.

        It is that of the step that ends at the fix or, if `ahead`, of the step that starts there.
        """
        if name == "from the start":
            first = np.maximum.accumulate(np.arange(len(self.starts)) * self.starts)
            return great_circle(self.degrees[first], self.degrees, self.ellipsoid)[0]
        if name == "total":
            return np.cumsum(np.nan_to_num(self.measure("length", ahead)))
        return np.roll(self._steps[name], -1 if ahead else 0)

    @cached_property
    def _steps(self) -> dict[str, Floats]:
        """Every measure of the step that ends at each fix, by name."""
        length, course = great_circle(
            np.roll(self.degrees, 1, axis=0), self.degrees, self.ellipsoid
        )
        length[self.starts] = np.nan
        wait = self.times - np.roll(self.times, 1)
        wait[self.starts | (wait == 0)] = np.nan
        speed, angle = length / wait, np.radians(course)
        course[~(length > 0)] = np.nan
        return {
            "length": length,
            "north": length * np.cos(angle),
            "east": length * np.sin(angle),
            "wait": wait,
            "speed": speed,
            "acceleration": (speed - np.roll(speed, 1)) / wait,
            "course": course,
            "turn": course - np.roll(course, 1),
        }


class MotionRule(NamedTuple):
    """A column's formula: `offset` + `unit` × a measure of the path. Layouts store the tuple."""

    measure: str
    ahead: bool  # it measures the step that starts at a fix, not the one that ends there
    ellipsoid: bool
    unit: float
    offset: float = 0.0
    lowest: float = 0.0  # of an angle: 0, or minus half a turn
    exact: bool = False  # the rule gives the last digit; if not, each value keeps its own error


@dataclass(frozen=True)
class MotionColumn:
    """A column that is computed from the path, with its rule and each value's byte offsets."""

    name: str
    rule: MotionRule
    format: CoordinateFormat
    values: Floats  # for each fix, in order
    spans: Ints

    def edits(self, old: Trajectory, new: Trajectory, free: Mask) -> Iterator[Edit]:
        """Yield the edits that update the column when the path moves from `old` to `new`.

        `free` flags the fixes that are not protected. Only their values change.
        """
        rule, values, step = self.rule, self.values, float(self.format.step)
        before, after = (
            _predicted(rule, Trajectory(p.degrees, p.times, p.starts, rule.ellipsoid), values)
            for p in (old, new)
        )
        changed = np.flatnonzero(free & (np.abs(after - before) > 0) & ~np.isnan(values))
        residuals = _residuals(rule, values, before)
        if rule.measure in ("length", "speed"):
            # Devices write a negative speed for "unknown".
            changed = changed[(values[changed] > 0) | (np.abs(residuals[changed]) < step)]
            residuals = residuals * after / np.where(before > 0, before, np.inf)
        rounding = rule.exact & (np.abs(residuals) < 0.51 * step)
        written = after + np.where(rounding, 0, residuals)
        if rule.measure in _ANGLE_MEASURES:
            written = (written - rule.lowest) % (360 * abs(rule.unit)) + rule.lowest
        for fix in changed[np.abs(written - values)[changed] > step / 2].tolist():
            start, stop = self.spans[fix].tolist()
            yield Edit(start, stop, partial(self.format.write, Fraction(written[fix])))

    def to_fields(self) -> list[Any]:
        """Return the list that a layout stores for this column, apart from its arrays."""
        return [self.name, list(self.rule), self.format.to_fields()]


def find_motions(
    columns: Sequence[NumberField], path: Trajectory, order: Ints
) -> Iterator[MotionColumn]:
    """Yield each of the `columns` that follows the path, as a speed does, with its formula.

    Its name need not say so. `order` gives each of the path's fixes its index among the file's
    positions.
    """
    moving = np.flatnonzero(np.diff(path.degrees, axis=0).any(axis=1))
    part = slice(first := moving[0] if len(moving) else 0, first + _SAMPLE)
    starts = np.append(True, path.starts[part][1:])
    samples = [Trajectory(path.degrees[part], path.times[part], starts, e) for e in (False, True)]
    for column in columns:
        values = column.values[order]
        if len(np.unique(values[part][~np.isnan(values[part])])) < _FEWEST_VALUES:
            continue
        if _is_counter(values[part], samples[0]) or is_named_as_id(column.column.cells):
            continue
        step = float(column.format.step)
        fits = list(_fitting_rules(values[part], samples, quantity_of(column.name), step))
        if fits and (rule := min(fits)[1]).measure != "wait":
            yield MotionColumn(column.name, rule, column.format, values, column.spans[order])


def _is_counter(values: Floats, path: Trajectory) -> bool:
    """Tell whether a column counts rows or time, which on a steady walk looks like a distance."""
    rises = np.diff(values)
    for rates in (rises, rises / path.measure("wait", False)[1:]):
        rates = rates[np.isfinite(rates)]
        usual = np.median(rates) if len(rates) else 0
        if usual and np.isclose(rates, usual, 1e-3, 0).mean() > 0.9:
            return True
    return False


def _fitting_rules(
    values: Floats, samples: list[Trajectory], named: Quantity | None, step: float
) -> Iterator[tuple[float, MotionRule]]:
    """Yield (mean error, rule) for each rule that the values follow on one of the sample paths.

    `named` is what the column's name suggests, and `step` is the size of its last digit.
    """
    rises = np.diff(values[~np.isnan(values)])
    rising = (rises > 0).sum() > 3 * (rises < 0).sum()
    for path, ahead, name in product(samples, (False, True), (*_UNITS, *_ANGLE_MEASURES, "wait")):
        if name == "total" and not rising:
            continue
        is_named = named is not None and name in _MEASURES_BY_NAME.get(named, ())
        tolerance = (
            _TOLERANCE_IF_RISING
            if name in ("total", "from the start") and not is_named
            else _TOLERANCE
        )
        for rule in _candidate_rules(
            MotionRule(name, ahead, path.ellipsoid, 1.0), path, values, is_named
        ):
            residuals = np.abs(_residuals(rule, values, _predicted(rule, path, values)))
            known = ~np.isnan(residuals)
            if known.sum() < max(_FEWEST_VALUES, (~np.isnan(values)).sum() / 3):
                continue
            residuals = residuals[known]
            spread = float(np.abs(values[known] - np.median(values[known])).mean())
            if name in _ANGLE_MEASURES:
                spread = min(spread, _WIDE_ANGLE * abs(rule.unit))
            # Half of a slow track may stand still, which any rule would fit.
            error = np.quantile(residuals, 0.75)
            exact = (residuals < 0.51 * step).mean() > 0.95
            if error < (spread if exact else tolerance * spread):
                yield float(np.minimum(residuals, spread).mean()), rule._replace(exact=bool(exact))


def _candidate_rules(
    rule: MotionRule, path: Trajectory, values: Floats, any_unit: bool
) -> Iterator[MotionRule]:
    """Yield `rule` with each unit of measurement that may make it give a column's `values`.

    The unit must be near a usual one, such as km/h, unless `any_unit`.
    """
    if rule.measure in _ANGLE_MEASURES:
        unit = _ANGLES[bool(np.nanmax(np.abs(values)) <= 2 * np.pi + 0.01)]
        if np.nanmin(values) < -181 * unit or np.nanmax(values) > 361 * unit:
            return
        lowest = -180.0 * unit if np.nanquantile(values, 0.05) < -unit else 0.0
        # Clockwise from north, or anticlockwise from east.
        offset = 90.0 * unit * (rule.measure == "course")
        yield rule._replace(unit=unit, lowest=lowest)
        yield rule._replace(unit=-unit, offset=offset, lowest=lowest)
        return
    measured, base = _predicted(rule, path, values), np.zeros(1)
    if rule.measure == "total":
        base = values[_total_starts(values, path.starts)]
    sizes, amounts = measured - base, values - base
    usable = np.abs(sizes * amounts) > 0
    if usable.sum() < _FEWEST_VALUES:
        return
    sizes, amounts = sizes[usable], amounts[usable]
    unit = float(np.median(amounts / sizes))
    close = np.abs(amounts - unit * sizes) <= 3 * np.median(np.abs(amounts - unit * sizes))
    unit = float(amounts[close] @ sizes[close] / (sizes[close] @ sizes[close]))
    known = [u for u in _UNITS.get(rule.measure, (unit,)) if abs(unit / u - 1) < 0.03]
    if known or (any_unit and unit > 0):
        yield rule._replace(unit=unit)


def _predicted(rule: MotionRule, path: Trajectory, values: Floats) -> Floats:
    """Return what a rule gives at each fix. A running total starts from the column's `values`."""
    measured = rule.offset + rule.unit * path.measure(rule.measure, rule.ahead)
    if rule.measure != "total":
        return measured
    first = _total_starts(values, path.starts)
    return measured - measured[first] + values[first]


def _total_starts(totals: Floats, starts: Mask) -> Ints:
    """Return, for each fix, the fix at which the running total in `totals` last restarted.

    `starts` flags the first fix of each path.
    """
    known = np.flatnonzero(~np.isnan(totals))
    rises, new_line = np.diff(totals[known]), np.diff(np.cumsum(starts)[known]) > 0
    anew = (rises < 0) | (new_line & (rises > rises[~new_line].max(initial=0)))
    first = np.full(len(totals), known[0] if len(known) else 0)
    first[known[1:][anew]] = known[1:][anew]
    return np.maximum.accumulate(first)


def _residuals(rule: MotionRule, values: Floats, measured: Floats) -> Floats:
    """Return the values less what the rule gives; for angles, the shorter way round."""
    if rule.measure not in _ANGLE_MEASURES:
        return values - measured
    turn = 360 * abs(rule.unit)
    return (values - measured + turn / 2) % turn - turn / 2
