"""Find the columns that repeat the position: in UTM, Web Mercator, a national grid or other units.

UTM and Web Mercator are matched exactly. Any other grid is a smooth function of the position over a
small area, so a polynomial is fitted to it, and its name need not be known.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, partial
from itertools import permutations
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.locations.fixes.numbers import NumberField
from dyepack.domains.locations.reading.names import quantity_of
from dyepack.domains.locations.sphere import (
    METRES_PER_DEGREE,
    Floats,
    Ints,
    Mask,
    offset_metres,
    wrap_longitudes,
)
from dyepack.files.edits import Edit
from dyepack.records import Record
from dyepack.tabular.columns import spread

if TYPE_CHECKING:
    from pyproj import Transformer

Formula = Callable[[Floats], Floats]  # from degrees to a column's values

WEB_MERCATOR = 3857
_DEGREE_UNITS = (1, 1e5, 1e6, 1e7, np.pi / 180, 2**31 / 180)
_METRE_UNITS = (1, 1e-3, 100, 1 / 0.3048, 3937 / 1200)
_DATUM_SHIFT = 2.0  # metres between WGS 84 and similar datums, such as NAD83
_SAMPLE = 400
_FEWEST = 8
_WIDEST_GRID = 100  # degrees
_HIGHEST_POWER = 5


@dataclass(frozen=True)
class Projection:
    """A column that repeats the position, with the formulas that give its values from degrees."""

    numbers: NumberField
    formulas: tuple[Formula, ...]  # several, where a trail crosses zones
    formula_of: np.ndarray  # for each position; −1 where none gives its value
    in_degrees: bool = False

    @property
    def unexplained(self) -> Mask:
        """The positions whose value no formula gives, so that it could not move with a mark."""
        return (self.formula_of < 0) & ~np.isnan(self.numbers.values)

    def values_at(self, positions: np.ndarray, degrees: Floats) -> Floats:
        """Return the column's values for these `positions` if they lay at `degrees`."""
        values = np.full(len(positions), np.nan)
        for i, formula in enumerate(self.formulas):
            if (rows := self.formula_of[positions] == i).any():
                values[rows] = formula(degrees[rows])
        return values


@cache
def transformer(code: int) -> "Transformer":
    """Return a pyproj transformer from longitude and latitude to the CRS with this EPSG code."""
    from pyproj import Transformer

    return Transformer.from_crs(4326, code, always_xy=True)


def projected(code: int, degrees: Floats) -> Floats:
    """Convert positions to eastings and northings in the CRS with this EPSG code."""
    return np.stack(transformer(code).transform(*wrap_longitudes(degrees).T[::-1]), axis=1)


def common_crs_codes(degrees: Floats) -> list[int]:
    """Return the EPSG codes of the UTM zones that these positions lie in, and of Web Mercator."""
    zones = (wrap_longitudes(degrees)[:, 1] + 180) // 6 % 60 + np.where(
        degrees[:, 0] < 0, 32701, 32601
    )
    return [*np.unique(zones).astype(int).tolist(), WEB_MERCATOR]


def national_crs_codes(degrees: Floats, values: Floats) -> Iterator[int]:
    """Yield the EPSG codes of the map grids that could have given `values` for these positions.

    `values` holds a typical number from each column. One must fit as an easting, and one as a
    northing.
    """
    from pyproj import Proj, aoi, database, enums, exceptions

    (south, west), (north, east) = degrees.min(axis=0), degrees.max(axis=0)
    area, kind = aoi.AreaOfInterest(west, south, east, north), enums.PJType.PROJECTED_CRS
    for grid in database.query_crs_info("EPSG", kind, area):
        if grid.area_of_use and 0 < grid.area_of_use.east - grid.area_of_use.west < _WIDEST_GRID:
            with suppress(exceptions.ProjError):
                # With no change of datum, which is quick, and right to within a kilometre.
                plane = np.array(Proj(f"EPSG:{grid.code}")(degrees[:, 1], degrees[:, 0]))
                low, high = plane.min(axis=1)[:, None] - 1000, plane.max(axis=1)[:, None] + 1000
                if ((low < values) & (values < high)).any(axis=1).all():
                    yield int(grid.code)


def find_projections(
    columns: Sequence[NumberField], degrees: Floats, order: np.ndarray, grid: float
) -> list[Projection]:
    """Return those of the `columns` that repeat the positions in `degrees`.

    `order` lists the fixes in travelling order, and `grid` is their precision in metres.
    """
    found, planar = [], []
    for column in columns:
        known = np.flatnonzero(~np.isnan(column.values) & degrees.any(axis=1))
        sample = known[spread(len(known), _SAMPLE)]
        if quantity_of(column.name) is not None or len(np.unique(column.values[sample])) < 3:
            continue
        if projection := _best_formulas(
            column, degrees, sample, _degree_formulas(column, grid), True
        ):
            found.append(projection)
        elif _is_linear(column, degrees, order):
            formulas = _crs_formulas(column, common_crs_codes(degrees[known]), grid)
            if projection := _best_formulas(column, degrees, sample, formulas):
                found.append(projection)
            else:
                planar.append(column)
    pairs = [pair for pair in permutations(planar, 2) if _are_map_axes(*pair, degrees, order)]
    mapped = [column for column in planar if any(column is c for pair in pairs for c in pair)]
    return found + [_fit_projection(column, degrees, grid) for column in mapped]


def _degree_formulas(column: NumberField, grid: float) -> Iterator[tuple[Formula, float]]:
    """Yield (formula, tolerance) for a latitude or longitude in each unit, such as radians.

    A formula turns degrees into the column's values. `grid` is the positions' precision in metres.
    """
    step = float(column.format.step)
    for unit in _DEGREE_UNITS:
        if step <= unit / 100:
            tolerance = step + unit * grid / METRES_PER_DEGREE
            yield partial(lambda unit, at: unit * at[:, 0], unit), tolerance
            yield partial(lambda unit, at: unit * wrap_longitudes(at)[:, 1], unit), tolerance
            yield partial(lambda unit, at: unit * (at[:, 1] % 360), unit), tolerance


def _crs_formulas(
    column: NumberField, codes: list[int], grid: float
) -> Iterator[tuple[Formula, float]]:
    """Yield (formula, tolerance) for each axis of each CRS in `codes`, in each unit of length.

    A formula turns degrees into the column's values. `grid` is the positions' precision in metres.
    """

    def formula(code: int, axis: int, unit: float, at: Floats) -> Floats:
        return unit * projected(code, at)[:, axis]

    for code in codes:
        for axis in (0, 1):
            for unit in _METRE_UNITS:
                tolerance = float(column.format.step) + unit * (3 * grid + _DATUM_SHIFT)
                yield partial(formula, code, axis, unit), tolerance


def _best_formulas(
    column: NumberField,
    degrees: Floats,
    sample: np.ndarray,
    formulas: Iterator[tuple[Formula, float]],
    in_degrees: bool = False,
) -> Projection | None:
    """Return the column with, for each position, the one of `formulas` that gives its value.

    Return None if they fit under half of the positions in `sample`. `in_degrees` says that the
    formulas give angles, and not coordinates on a map.
    """

    def errors(formula: Formula, tolerance: float, at: np.ndarray | slice) -> Floats:
        """Return the formula's errors at some positions, as shares of its tolerance."""
        error = np.abs(formula(degrees[at]) - column.values[at])
        return np.nan_to_num(error / tolerance, nan=np.inf)

    tried = [(errors(*formula, sample) <= 1, formula) for formula in formulas]
    kept = [formula for fit, formula in tried if fit.any()]
    if not kept or np.any([fit for fit, _ in tried], axis=0).mean() < 0.5:
        return None
    all_errors = np.array([errors(*formula, slice(None)) for formula in kept])
    formula_of = np.where(all_errors.min(axis=0) <= 1, all_errors.argmin(axis=0), -1)
    return Projection(column, tuple(formula for formula, _ in kept), formula_of, in_degrees)


def _sampled_changes(
    columns: Sequence[NumberField], degrees: Floats, order: np.ndarray
) -> Iterator[tuple[Floats, Floats]]:
    """Yield (metres north and east, change in the columns) over single steps, then longer ones."""
    values = np.stack([column.values[order] for column in columns], axis=1)
    known = ~np.isnan(values).any(axis=1)
    values, degrees = values[known], degrees[order[known]]
    for lag in sorted({1, max(len(values) // 40, 1)}):
        moves = np.flatnonzero((degrees[lag:] != degrees[:-lag]).any(axis=1))
        at = moves[spread(len(moves), _SAMPLE)]
        changes = values[at + lag] - values[at]
        # A count of the rows is no coordinate, however straight and steady the path.
        if len(at) >= _FEWEST and np.ptp(changes, axis=0).all():
            yield offset_metres(degrees[at], degrees[at + lag]), changes


def _is_linear(column: NumberField, degrees: Floats, order: np.ndarray) -> bool:
    """Tell whether a column changes in proportion to the metres moved north and east."""
    for offsets, changes in _sampled_changes([column], degrees, order):
        lengths = np.hypot(*offsets.T)[:, None]
        offsets, slopes = offsets / lengths, changes / lengths
        # A leap between zones or individuals must not decide the fit.
        usual = np.abs(slopes[:, 0]) <= np.quantile(np.abs(slopes), 0.9)
        errors = offsets @ np.linalg.lstsq(offsets[usual], slopes[usual])[0] - slopes
        if np.median(np.abs(errors)) < 0.25 * np.median(np.abs(slopes)):
            return True
    return False


def _are_map_axes(x: NumberField, y: NumberField, degrees: Floats, order: np.ndarray) -> bool:
    """Tell whether two columns are a map's x and y: all steps are turned and scaled alike."""
    for offsets, changes in _sampled_changes([x, y], degrees, order):
        ratios = (changes @ (1, 1j)) / (offsets @ (1j, 1))
        usual = np.median(ratios.real) + 1j * np.median(ratios.imag)
        scaled = any(0.8 < abs(usual) / unit < 1.25 for unit in _METRE_UNITS)
        if scaled and np.quantile(np.abs(ratios / usual - 1), 0.75) < 0.1:
            return True
    return False


def _fit_projection(column: NumberField, degrees: Floats, grid: float) -> Projection:
    """Fit a polynomial of the position to a column in an unknown map projection.

    `grid` is the positions' precision in metres.
    """
    known = np.flatnonzero(~np.isnan(column.values) & degrees.any(axis=1))
    sample = known[spread(len(known), 10 * _SAMPLE)]
    plane, values = projected(WEB_MERCATOR, degrees[sample]), column.values[sample]
    fit = fit_surface(plane, values)
    slope = np.hypot(*(fit(plane[:1] + np.eye(2)) - fit(plane[:1])))
    tolerance = float(column.format.step) + slope * (3 * grid + _DATUM_SHIFT / 4)

    def formula(at: Floats) -> Floats:
        return fit(projected(WEB_MERCATOR, at))

    fits = np.abs(formula(degrees) - column.values) <= tolerance
    return Projection(column, (formula,), np.where(fits & (fits[known].mean() > 0.5), 0, -1))


def fit_surface(plane: Floats, values: Floats) -> Formula:
    """Return a function that is a polynomial fitted to `values` at the (x, y) in `plane`.

    It has the lowest degree that serves.
    """
    centre, size = plane.mean(axis=0), max(float(np.ptp(plane, axis=0).max()), 1e-9)

    def terms(at: Floats, power: int) -> Floats:
        x, y = ((at - centre) / size).T
        return np.stack([x**i * y**j for i in range(power + 1) for j in range(power + 1 - i)], 1)

    fits = []
    for power in range(1, _HIGHEST_POWER + 1):
        known, usual = terms(plane, power), np.ones(len(values), bool)
        if power > 1 and 3 * known.shape[1] > len(values):
            break
        for _ in range(3):  # Values that were entered wrongly are left out.
            weights = np.linalg.lstsq(known[usual], values[usual] - values[0])[0]
            errors = np.abs(known @ weights + values[0] - values)
            usual = errors <= 5 * np.median(errors)
        fits.append((float(np.sqrt(np.mean(errors[usual] ** 2))), power, weights))
    _, power, weights = next(fit for fit in fits if fit[0] <= 1.02 * min(f[0] for f in fits))
    return lambda at: terms(at, power) @ weights + values[0]


@dataclass(frozen=True)
class ProjectedCells:
    """The cells that repeat each position, with what they become when its fix takes a detour.

    The text is stored, so that a copy never changes with the version of pyproj. All arrays but
    `planar` have a row for each column, over all of the file's positions.
    """

    values: Floats
    spans: Ints
    text: NDArray[np.bytes_]  # empty where the cell stays
    planar: Mask  # for each column: it is on a map, not in degrees

    @classmethod
    def none(cls, positions: int) -> ProjectedCells:
        """Return the cells of a track that has so many positions, and no projected column."""
        shape = (0, positions)
        spans = np.zeros((*shape, 2), np.int64)
        return cls(np.zeros(shape), spans, np.zeros(shape, "S1"), np.zeros(0, bool))

    @classmethod
    def of(cls, projections: Sequence[Projection], old: Floats, new: Floats) -> ProjectedCells:
        """Compute each projected column's text for positions that move from `old` to `new`."""
        return cls(
            np.stack([projection.numbers.values for projection in projections]),
            np.stack([projection.numbers.spans for projection in projections]),
            np.array([_moved_text(projection, old, new) for projection in projections], "S"),
            np.array([not projection.in_degrees for projection in projections]),
        )

    def with_earlier_text(
        self, earlier: ProjectedCells, ours: Ints, theirs: Ints
    ) -> ProjectedCells:
        """Return a copy that reuses an earlier release's text wherever the true cell is unchanged.

        `ours` and `theirs` index the same positions, here and in the earlier release.
        """
        text = self.text.astype(np.promote_types(self.text.dtype, earlier.text.dtype))
        for values, spans, row in zip(self.values, self.spans, text, strict=True):
            for column in range(len(earlier.values)):
                same = values[ours] == earlier.values[column, theirs]
                same &= (np.diff(spans[ours]) == np.diff(earlier.spans[column, theirs]))[:, 0]
                row[ours[same]] = earlier.text[column, theirs[same]]
        return replace(self, text=text)

    def edits(self, chosen: Ints) -> Iterator[Edit]:
        """Yield the edits that rewrite these cells at the `chosen` positions."""
        for spans, text in zip(self.spans[:, chosen], self.text[:, chosen], strict=True):
            for (start, stop), written in zip(spans.tolist(), text.tolist(), strict=True):
                if written:
                    yield Edit(start, stop, written)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays, under the names that they have in a layout's record."""
        return {f"followers.{name}": array for name, array in vars(self).items()}

    @classmethod
    def from_record(cls, record: Record) -> ProjectedCells:
        """Rebuild the cells from a track layout's record. One of version 1 has none."""
        none = cls.none(len(record.arrays["windows"])).to_arrays()
        return cls(*(record.arrays.get(name, array) for name, array in none.items()))


def _moved_text(projection: Projection, old: Floats, new: Floats) -> list[bytes]:
    """Return one column's new text at each position that moves, and empty text at the others."""
    numbers, text = projection.numbers, [b""] * len(old)
    moved = np.flatnonzero((old != new).any(axis=1) & (projection.formula_of >= 0))
    errors = numbers.values[moved] - projection.values_at(moved, old[moved])
    # An error that is only rounding is dropped. Any other, such as a datum's shift, is kept.
    rounding = np.abs(errors) < 0.6 * float(numbers.format.step)
    errors[rounding & (rounding.sum() > 0.9 * len(moved))] = 0
    values = projection.values_at(moved, new[moved]) + errors
    for position, value in zip(moved.tolist(), values.tolist(), strict=True):
        text[position] = numbers.format.write(Fraction(value), numbers.written(position))
    return text
