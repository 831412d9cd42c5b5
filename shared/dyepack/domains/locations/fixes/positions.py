"""A file's positions as a layout stores them, and the derived numbers that change with them."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from dyepack.domains.locations.fixes.coordinate_format import (
    CoordinateFormat,
    count_decimals,
    read_number,
    write_number,
)
from dyepack.domains.locations.fixes.hashes import Digests
from dyepack.domains.locations.fixes.lineups import trail_schema
from dyepack.domains.locations.fixes.motions import (
    MotionColumn,
    MotionRule,
    Trajectory,
    find_motions,
)
from dyepack.domains.locations.fixes.numbers import NumberField
from dyepack.domains.locations.fixes.sequences import FixOrder
from dyepack.domains.locations.reading.individuals import individuals_of
from dyepack.domains.locations.reading.names import Quantity, quantity_of
from dyepack.domains.locations.reading.trail import E7, PositionRole, Trail
from dyepack.domains.locations.sphere import Floats, Ints, Mask, bearing, distance
from dyepack.files.edits import Edit
from dyepack.records import Record
from dyepack.tabular.schema import Schema

_MOTIONS = (Quantity.SPEED, Quantity.COURSE, Quantity.DISTANCE)
_BEFORE, _AFTER, _SO_FAR = "the step before", "the step after", "all steps so far"
_NOTHING = "nothing"  # a reading of one instant, between fixes that are far apart
_LOOSE_TOLERANCE = {Quantity.SPEED: 0.4, Quantity.COURSE: 30.0}  # as a logarithm, and in degrees


@dataclass(frozen=True)
class Positions:
    """Every position of a file, with its byte offsets and the numbers that are derived from it.

    Arrays follow the file's order, except `order` and `starts`. Their names are stored in layouts.
    """

    degrees: Floats
    spans: Ints
    e7: Mask
    times: Floats
    protected: Mask
    order: Ints  # the fixes or check-ins, one person or line after another
    starts: Mask  # for each in `order`: whether it begins a sequence
    dependents: Ints  # as in a `Trail`, with the columns named as speeds, courses and distances
    dependent_values: Floats
    formats: tuple[CoordinateFormat, CoordinateFormat]
    follows: Mapping[str, str]  # for each quantity at a fix, the steps that it is worked out from
    schema: Schema  # it has keys if the file names its individuals
    unit: float | None = None  # a running distance's units per metre, if an earlier release set it
    # Columns that fit the path closely. They overrule `dependents`, which are known by name alone.
    motions: tuple[MotionColumn, ...] = ()
    units: Ints | None = None  # for each position of a table, the block of rows that it moves with
    person: Ints | None = None  # for each position, numbered as they first appear
    names: Digests | None = None  # a hash of each individual's id

    @classmethod
    def of(
        cls, trail: Trail, fix_order: FixOrder, protected: Mask, numbers: Sequence[NumberField] = ()
    ) -> Positions:
        """Take what a layout needs from a trail. `numbers` may be derived from the path."""
        order, starts = fix_order.order, fix_order.starts
        path = Trajectory(trail.degrees[order], trail.times[order], starts)
        motions = tuple(find_motions(numbers, path, order))
        in_rows = trail.whose and trail.roles[order[0]] == PositionRole.POINT
        person, names = individuals_of(trail) if in_rows else (None, None)
        schema, units = trail_schema(trail)
        trail = _with_named_motions(trail, numbers, {motion.name for motion in motions})
        return cls(
            trail.degrees,
            trail.spans,
            trail.decimals[:, 0] == E7,
            trail.times,
            protected,
            order,
            starts,
            trail.dependents,
            trail.dependent_values,
            (CoordinateFormat.of(trail, 0), CoordinateFormat.of(trail, 1)),
            {q.name: _best_fitting_steps(trail, order, starts, q) for q in _MOTIONS},
            motions=motions,
            schema=schema,
            units=units,
            person=person,
            names=names,
        )

    @property
    def ordered_degrees(self) -> Floats:
        """The latitude and longitude of each fix, in travelling order."""
        return self.degrees[self.order]

    @property
    def ordered_times(self) -> Floats:
        """The time of each fix, in travelling order."""
        return self.times[self.order]

    def to_fields(self) -> dict[str, Any]:
        """Return all but the arrays, as the fields of a layout's record."""
        return {
            "manners": [format.to_fields() for format in self.formats],
            "motions": [motion.to_fields() for motion in self.motions],
            "follows": dict(self.follows),
            "unit": self.unit,
            "schema": self.schema.to_fields(),
        }

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays, under the names that they have in a layout's record."""
        arrays = {f"positions.{n}": a for n, a in vars(self).items() if isinstance(a, np.ndarray)}
        for i, motion in enumerate(self.motions):
            arrays |= {f"motion.{i}.values": motion.values, f"motion.{i}.spans": motion.spans}
        return arrays

    @classmethod
    def from_record(cls, record: Record) -> Positions:
        """Rebuild the positions from a layout's record."""
        lat, lon = map(CoordinateFormat.from_fields, record.fields["manners"])
        arrays: dict[str, Any] = {
            name.removeprefix("positions."): array
            for name, array in record.arrays.items()
            if name.startswith("positions.")
        }
        rules = {"follows": record.fields["follows"], "unit": record.fields.get("unit")}
        motions = tuple(
            MotionColumn(
                name,
                MotionRule(*rule),
                CoordinateFormat.from_fields(format),
                *(record.arrays[f"motion.{i}.{part}"] for part in ("values", "spans")),
            )
            for i, (name, rule, format) in enumerate(record.fields.get("motions", ()))
        )
        schema = Schema.of_record(record)
        return cls(**arrays, formats=(lat, lon), motions=motions, schema=schema, **rules)

    def adjusts(self, quantity: Quantity | None) -> bool:
        """Tell whether a device's own readings of `quantity` are adjusted when fixes move.

        Only speeds and courses are, and only if they roughly fit the path.
        """
        return any(quantity == q and self.follows[q.name] != _NOTHING for q in _LOOSE_TOLERANCE)

    def units_of(self, fixes: Ints) -> Ints | None:
        """Return the group of rows, for shuffling, of each of `fixes` (indexes into `order`).

        A group is one individual's rows. It is None unless the file is a table that names its
        individuals.
        """
        return None if self.units is None else self.units[self.order[fixes]]

    def with_rules_of(self, earlier: Positions) -> Positions:
        """Return a copy that computes speeds and distances by the rules of an earlier release."""
        quantities = earlier.dependents[:, 0]
        follows = {q.name: earlier.follows[q.name] for q in _MOTIONS if q in quantities}
        unit = earlier.unit
        if unit is None and follows.get(Quantity.DISTANCE.name) == _SO_FAR:
            rows = quantities == Quantity.DISTANCE
            so_far = earlier._steps(earlier.degrees, _SO_FAR)[0][earlier.dependents[rows, 1]]
            unit = _distance_unit(earlier.dependent_values[rows], so_far)
        before = {motion.name: motion for motion in earlier.motions}
        named = [quantity_of(motion.name) for motion in self.motions]
        motions = []
        for motion, quantity in zip(self.motions, named, strict=True):
            if (old := before.get(motion.name)) and old.format.step == motion.format.step:
                format = replace(old.format, comma=motion.format.comma)
                motions.append(replace(motion, rule=old.rule, format=format))
            elif before or quantity is None or quantity.name not in follows:
                motions.append(motion)
            elif named.count(quantity) > 1:
                motions.append(motion)  # The earlier release took two such columns for one.
        return replace(self, follows={**self.follows, **follows}, unit=unit, motions=tuple(motions))

    def dependent_edits(self, moved: Floats) -> Iterator[Edit]:
        """Yield edits that fit speeds, courses, distances and bounding boxes to moved positions.

        `moved` is the latitude and longitude of every position, moved or not.
        """
        old = Trajectory(self.ordered_degrees, self.ordered_times, self.starts)
        new = replace(old, degrees=moved[self.order])
        overruled: set[int] = set()
        for motion in self.motions:
            yield from motion.edits(old, new, ~self.protected[self.order])
            overruled.update(motion.spans[:, 0].tolist())
        if len(self.dependents):
            changed = np.concatenate(([0], np.cumsum((moved != self.degrees).any(axis=1))))
            touched = changed[self.dependents[:, 2]] > changed[self.dependents[:, 1]]
            edits = chain(self._motion_edits(moved, touched), self._bound_edits(moved, touched))
            yield from (edit for edit in edits if edit.start not in overruled)

    def _motion_edits(self, moved: Floats, touched: Mask) -> Iterator[Edit]:
        """Yield edits that fit the speeds, courses, distances and lengths to the `moved` positions.

        These are the `dependents`, known by name. `touched` flags those that span a moved fix.
        """
        quantities, firsts, stops = self.dependents[:, :3].T
        values = self.dependent_values.copy()
        for quantity in _MOTIONS:
            rows = np.flatnonzero(quantities == quantity)
            if len(rows) and self.follows[quantity.name] != _NOTHING:
                new = self._scaled_motion(quantity, firsts[rows], values[rows], moved)
                values[rows] = np.where(self.protected[firsts[rows]], values[rows], new)
        if len(rows := np.flatnonzero(touched & (quantities == Quantity.LENGTH))):
            old, new = (
                np.concatenate(([0], np.cumsum(self._steps(degrees, _BEFORE)[0])))
                for degrees in (self.degrees, moved)
            )
            first, stop = firsts[rows], stops[rows]
            values[rows] *= _ratio(new[stop] - new[first], old[stop] - old[first])
        for row in np.flatnonzero(values != self.dependent_values).tolist():
            write = partial(self._write_motion, values[row], quantities[row] == Quantity.COURSE)
            yield Edit(int(self.dependents[row, 3]), int(self.dependents[row, 4]), write)

    def _bound_edits(self, moved: Floats, touched: Mask) -> Iterator[Edit]:
        """Yield edits to the sides of bounding boxes whose outermost position has moved.

        `moved` is every position's new degrees. `touched` flags the `dependents` that span a moved
        fix.
        """
        bounds = self.dependents[touched & (self.dependents[:, 0] >= Quantity.MIN_LAT)]
        for quantity, first, stop, start_byte, stop_byte in bounds.tolist():
            sign, axis = (1 if quantity >= Quantity.MAX_LAT else -1), quantity % 2
            old, new = ((sign * d[first:stop, axis]).max() for d in (self.degrees, moved))
            if old != new:
                yield Edit(start_byte, stop_byte, partial(self._write_bound, axis, sign, old, new))

    def _steps(self, degrees: Floats, follows: str) -> tuple[Floats, Floats]:
        """Return the length and bearing of each position's step, if they lay at `degrees`.

        `follows` chooses the step before it, the step after it, or the total length so far.
        """
        return _steps(degrees, self.order, self.starts, follows)

    def _scaled_motion(self, quantity: Quantity, at: Ints, values: Floats, moved: Floats) -> Floats:
        """Return the speeds, courses or distances `values`, adjusted to the `moved` positions.

        `at` is each value's position. Each keeps its unit of measurement and its own error.
        """
        follows = self.follows[quantity.name]
        old, old_course = (a[at] for a in self._steps(self.degrees, follows))
        new, new_course = (a[at] for a in self._steps(moved, follows))
        if quantity == Quantity.COURSE:
            turn = np.where((old > 0) & (values >= 0), new_course - old_course, 0)
            return np.where(turn != 0, (values + turn) % 360, values)
        if follows == _SO_FAR:
            rises = np.diff(values, prepend=np.inf)
            unit = self.unit or _distance_unit(values, old)
            # The count may start again with each trip.
            restart = np.maximum.accumulate(np.where(rises < 0, np.arange(len(at)), 0))
            extra = (new - old) - (new - old)[restart]
            return np.where(np.abs(extra) > 1e-6, values + extra * unit, values)
        # Devices write a negative speed for "unknown".
        return np.where(values > 0, values * _ratio(new, old), values)

    def _write_motion(self, value: float, is_course: bool, like: bytes) -> bytes:
        """Return a speed, course or distance as text, with the decimals of the old text `like`."""
        decimals = count_decimals(like)
        if is_course and round(value, decimals) >= 360:
            value = 0
        return write_number(value, decimals, b"," in like)

    def _write_bound(self, axis: int, sign: int, old: float, new: float, like: bytes) -> bytes:
        """Return the text for one side of a bounding box, whose old text is `like`.

        It follows the outermost position if it was tight, or else only if exceeded. `old` and `new`
        are that position's coordinate times `sign`, which makes every bound an upper one.
        """
        format, decimals = self.formats[axis], count_decimals(like)
        bound = float(sign * read_number(like))
        if new <= bound and abs(bound - old) > 10.0 ** -max(decimals, format.decimals - 2):
            return like
        if format.padded and decimals < format.decimals:
            outward = Fraction(math.ceil(new * 10**decimals), 10**decimals)
            return write_number(sign * outward, decimals, False)
        return format.write(Fraction(sign * new), like)


def _with_named_motions(
    trail: Trail, numbers: Sequence[NumberField], fitted: Collection[str]
) -> Trail:
    """Return the trail with its columns named as speeds, courses or distances in `dependents`.

    Those are the numbers that change when positions move. A distance counts only if its name is
    among those `fitted` to the path. Others measure something else.
    """
    dependents, values = [trail.dependents], [trail.dependent_values]
    for column in numbers:
        quantity = quantity_of(column.name) if column.slot is None and not column.grouping else None
        if quantity is not None and (quantity != Quantity.DISTANCE or column.name in fitted):
            at = np.flatnonzero((np.abs(column.values) < 1e15) & (np.diff(column.spans)[:, 0] > 0))
            dependents.append(np.c_[np.full(len(at), quantity), at, at + 1, column.spans[at]])
            values.append(column.values[at])
    return replace(
        trail, dependents=np.concatenate(dependents), dependent_values=np.concatenate(values)
    )


def _distance_unit(values: Floats, so_far: Floats) -> float:
    """Estimate a running distance's units per metre, given the true metres `so_far`."""
    rises = np.diff(values, prepend=np.inf)
    return float(rises[rises > 0].sum() / max(np.ptp(so_far), 1e-9))


def _ratio(new: Floats, old: Floats) -> Floats:
    """Return `new` / `old`, or 1 where `old` is 0 or the two hardly differ."""
    return np.divide(new, old, out=np.ones_like(new), where=(old > 0) & (np.abs(new - old) > 1e-6))


def _steps(degrees: Floats, order: Ints, starts: Mask, follows: str) -> tuple[Floats, Floats]:
    """Return the length and bearing of each position's step, or 0 where it has none.

    `follows` chooses the step before it, the step after it, or the total length so far. `order` is
    the order of travel, and `starts` flags where a path begins.
    """
    joined = np.flatnonzero(~starts[1:])
    start, end = order[joined], order[joined + 1]
    lengths, bearings = np.zeros(len(degrees)), np.zeros(len(degrees))
    at = start if follows == _AFTER else end
    lengths[at] = distance(degrees[start], degrees[end])
    bearings[at] = bearing(degrees[start], degrees[end])
    if follows == _SO_FAR:
        lengths[order] = np.cumsum(lengths[order])
    return lengths, bearings


def _best_fitting_steps(trail: Trail, order: Ints, starts: Mask, quantity: Quantity) -> str:
    """Return which steps a trail's speeds, courses or distances fit best, as a phrase.

    It is "the step before", "the step after", "all steps so far" or "nothing".
    """
    rows = trail.dependents[:, 0] == quantity
    at, values = trail.dependents[rows, 1], trail.dependent_values[rows]
    if len(at) < 3:
        return _BEFORE

    def misfit(follows: str) -> float:
        lengths, bearings = _steps(trail.degrees, order, starts, follows)
        if quantity == Quantity.COURSE:
            misses = np.abs((values - bearings[at] + 180) % 360 - 180)[lengths[at] > 0]
            return float(np.median(misses)) if len(misses) else math.inf
        if quantity == Quantity.SPEED:
            gaps = np.ones(len(lengths))
            gaps[order[:-1] if follows == _AFTER else order[1:]] = np.diff(trail.times[order])
            lengths /= np.where(gaps > 0, gaps, 1)
        usable = (lengths[at] > 0) & (values > 0)
        scales = np.log(values[usable] / lengths[at][usable])
        return float(np.median(np.abs(scales - np.median(scales)))) if usable.any() else math.inf

    rises = np.diff(values)
    if quantity == Quantity.DISTANCE and (rises > 0).sum() > 10 * (rises < 0).sum():
        return _SO_FAR
    best = min((_BEFORE, _AFTER), key=misfit)
    return best if misfit(best) <= _LOOSE_TOLERANCE.get(quantity, math.inf) else _NOTHING
