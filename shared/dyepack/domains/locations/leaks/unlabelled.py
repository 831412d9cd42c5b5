"""Find positions in a leak that does not label them, as the numbers that lie in a dataset's area.

They may be in any columns, inside cells such as POINT (x y), on a map's grid, or scattered through
text that is not a table.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice, product

import numpy as np

from dyepack.domains.contract import ReadOptions
from dyepack.domains.locations.fixes.numbers import NumberField, numbers_of
from dyepack.domains.locations.fixes.projections import (
    common_crs_codes,
    fit_surface,
    national_crs_codes,
    projected,
    transformer,
)
from dyepack.domains.locations.layout import CheckinLayout, TrackLayout
from dyepack.domains.locations.reading import csv_trails
from dyepack.domains.locations.reading.parsing import read_trail
from dyepack.domains.locations.reading.trail import Trail, with_ascii_minus
from dyepack.domains.locations.sphere import METRES_PER_DEGREE, Floats, wrap_longitudes
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.tabular.columns import spread
from dyepack.tabular.formats.documents import open_with_long_lines

_MOST_BYTES = 16 << 20  # far more than it takes to convict
_MOST_COLUMNS = 300  # a wider table may be transposed, and its numbers are searched as text
_MOST_PAIRS = 6
_SAMPLE = 2000
_MARGIN = 600.0  # metres: a check-in may have moved this far
_LEAST_EASTING = 1000
_GRID_WORDS = frozenset(("x", "y", "e", "n", "east", "north", "easting", "northing"))
_DECIMAL = re.compile(rb"(?:-|\xe2\x88\x92)?(?<![\d.])\d{1,3}\.\d{2,30}")
# Degrees, minutes, their fraction, seconds and a side: as NMEA and people write them.
_SEXAGESIMAL = (
    re.compile(rb"(?<=,)(\d{2,3})(\d\d)\.(\d+)(),([NSEW])(?=,)"),
    re.compile(rb"(\d{1,3})\xc2?\xb0 ?(\d\d?)(?:\.(\d+))?' ?(\d\d?(?:\.\d+)?)?[\"' ]*([NSEW])"),
)


@dataclass(frozen=True)
class _Crs:
    """A coordinate reference system that a leak's numbers may be in."""

    name: str
    fixes: Floats  # the dataset's positions, in these coordinates
    to_degrees: Callable[[Floats], Floats]
    metre: float  # about how many of its units make a metre


class UnlabelledLeak:
    """A leak with no columns or fields that are named as coordinates."""

    def __init__(self, source: Source) -> None:
        self._text = open_with_long_lines(source)

    @cached_property
    def table(self) -> Trail | None:
        """The leak's columns and times, with every position at 0, 0; or None if it is no table."""
        with suppress(InputError):
            start = Source.from_bytes(self._first_bytes, self._text.name)
            table = csv_trails.peek_trail_table(start, leak=True)
            return csv_trails.read_columns(table) if len(table.header) <= _MOST_COLUMNS else None
        return None

    @cached_property
    def likeliest(self) -> Trail | None:
        """The leak as a trail, taking the first two columns that look like degrees; or None."""
        with suppress(InputError):
            source = Source.from_bytes(self._first_bytes)
            return read_trail(source, ReadOptions(), lambda _: False, leak=True)
        return None

    def readings(self, layout: TrackLayout | CheckinLayout) -> Iterator[tuple[Trail, str]]:
        """Yield each trail that the numbers form in a dataset's area, with how it was read."""
        degrees = wrap_longitudes(layout.positions.ordered_degrees)
        for plane in self._coordinate_systems(layout, degrees) if len(self.columns) > 1 else ():
            axes = ([n for n in self.columns if _could_be_axis(n, plane, axis)] for axis in (0, 1))
            pairs = (pair for pair in product(*axes) if pair[0] is not pair[1])
            for pair in islice(pairs, _MOST_PAIRS):
                values = plane.to_degrees(np.stack([n.values for n in pair], axis=1))
                grid = max(float(n.format.step) for n in pair) / plane.metre
                how = f"taking columns {pair[0].name} and {pair[1].name} as {plane.name}"
                yield self._as_trail(values, grid, self.table), how
        for values in _pairs_in_area(self._loose_numbers, degrees):
            decimals = next((d for d in range(2, 7) if (values.round(d) == values).all()), 7)
            yield (
                self._as_trail(values, METRES_PER_DEGREE / 10**decimals),
                "found among its numbers",
            )

    def _coordinate_systems(
        self, layout: TrackLayout | CheckinLayout, degrees: Floats
    ) -> Iterator[_Crs]:
        """Yield the coordinate systems to try for a dataset whose positions are `degrees`."""
        yield (plain := _Crs("degrees", degrees, np.asarray, 1 / METRES_PER_DEGREE))
        if degrees[:, 1].min() < 0:
            yield replace(plain, fixes=degrees + (degrees < 0) * (0, 360))
        large = [n for n in self.columns if _median_magnitude(n) > _LEAST_EASTING]
        if len(large) < 2:
            return
        for unit in (1e7, 1e6, 2**31 / 180):
            to_degrees = partial(np.multiply, 1 / unit)
            yield _Crs("scaled degrees", degrees * unit, to_degrees, unit / METRES_PER_DEGREE)
        sample = degrees[[*spread(len(degrees), _SAMPLE), *degrees.argmin(0), *degrees.argmax(0)]]
        yield from (_epsg_system(code, sample) for code in common_crs_codes(sample))
        if isinstance(layout, TrackLayout):
            yield from _own_grid(layout)
        if sum(bool(n.column.cells.words & _GRID_WORDS) for n in large) > 1:
            middles = np.array([np.nanmedian(n.values) for n in large])
            yield from (_epsg_system(code, sample) for code in national_crs_codes(sample, middles))

    def _as_trail(self, degrees: Floats, grid: float, table: Trail | None = None) -> Trail:
        """Make a trail of positions with a precision of `grid` metres, and any `table`'s cells."""
        degrees = np.where(np.isfinite(degrees.sum(axis=1, keepdims=True)), degrees, 0)
        digits = round(np.log10(METRES_PER_DEGREE / grid))
        decimals = np.full(degrees.shape, np.clip(digits, 0, 9), np.int8)
        trail = table or Trail.of_points(self._text, "text", degrees, decimals)
        return replace(trail, degrees=degrees, decimals=decimals)

    @cached_property
    def _first_bytes(self) -> bytes:
        """The text's first 16 MB or so, cut after a whole line."""
        head = bytearray()
        for chunk in self._text.chunks():
            head += chunk
            if len(head) > _MOST_BYTES:
                return bytes(head[: head.rfind(self._text.newline[-1:]) + 1] or head)
        return bytes(head)

    @cached_property
    def columns(self) -> list[NumberField]:
        """The leak's numeric columns, those with the most decimals first."""
        found = numbers_of(self.table) if self.table else []
        filled = (n for n in found if not np.isnan(n.values).all())
        return sorted(filled, key=lambda n: -min(n.format.decimals, 4))

    @cached_property
    def _loose_numbers(self) -> Floats:
        """Every number near the start of the text that could be a coordinate, in degrees."""
        head = self._first_bytes[: _MOST_BYTES // 4]
        for spelling in _SEXAGESIMAL:
            if found := [_from_minutes(*parts) for parts in spelling.findall(head)]:
                return np.round(found, 5)
        return np.array([float(with_ascii_minus(number)) for number in _DECIMAL.findall(head)])


def _median_magnitude(numbers: NumberField) -> float:
    """Return the median of a column's absolute values."""
    return float(np.nanmedian(np.abs(numbers.values)))


def _could_be_axis(numbers: NumberField, plane: _Crs, axis: int) -> bool:
    """Tell whether a column is precise enough, and mostly in range, to be a coordinate.

    `plane` is the coordinate system, and `axis` is 0 or 1.
    """
    step, values = float(numbers.format.step), numbers.values[spread(len(numbers.values), _SAMPLE)]
    values = values[np.abs(values) > 0]
    inside = _inside(values, plane.fixes[:, axis], _MARGIN * plane.metre + step)
    return step < plane.metre * METRES_PER_DEGREE / 2 and 2 * inside.sum() > len(values)


def _inside(values: Floats, fixes: Floats, margin: float) -> np.ndarray:
    """Tell which values lie within the range of `fixes`, widened by `margin`."""
    return (values >= fixes.min() - margin) & (values <= fixes.max() + margin)


def _epsg_system(code: int, degrees: Floats) -> _Crs:
    """Return the coordinate system with this EPSG code, holding the dataset's `degrees`."""

    def to_degrees(plane: Floats) -> Floats:
        lon, lat = transformer(code).transform(plane[:, 0], plane[:, 1], direction="INVERSE")
        return np.stack((lat, lon), axis=1)

    return _Crs(f"EPSG:{code}", projected(code, degrees), to_degrees, 1)


def _own_grid(layout: TrackLayout) -> Iterator[_Crs]:
    """Yield the coordinate system of the track's own projected columns, if it has two."""
    plane = layout.projected_cells.values[layout.projected_cells.planar][:2].T
    known = np.flatnonzero(~np.isnan(plane).any(axis=1) & layout.positions.degrees.any(axis=1))
    if plane.shape[1] == 2 and len(known):
        sample = known[spread(len(known), _SAMPLE)]
        fits = [fit_surface(plane[sample], axis) for axis in layout.positions.degrees[sample].T]
        yield _Crs("its grid", plane[known], lambda at: np.stack([f(at) for f in fits], 1), 1)


def _pairs_in_area(numbers: Floats, degrees: Floats) -> Iterator[Floats]:
    """Yield ways to pair a text's `numbers` into positions near the dataset's, `degrees`.

    A pair is two adjacent numbers, or one from each of two lists. Each way is an array of latitudes
    and longitudes.
    """
    margin = _MARGIN / METRES_PER_DEGREE
    lat = _inside(numbers, degrees[:, 0], margin)
    lon = _inside(wrap_longitudes(numbers), degrees[:, 1], margin)
    first, last = np.flatnonzero(lat[:-1] & lon[1:]), np.flatnonzero(lon[:-1] & lat[1:])
    pairings: Sequence[tuple[np.ndarray, np.ndarray]] = [(first, first + 1), (last + 1, last)]
    if len(last) and (not len(first) or last[0] < first[0]):
        pairings = pairings[::-1]
    count = min(lat.sum(), lon.sum())
    for lats, lons in (*pairings, (np.flatnonzero(lat)[:count], np.flatnonzero(lon)[:count])):
        # A table of many numbers has a few in any area by chance.
        if len(lats) > max(count / 3, len(numbers) / 200):
            yield np.stack((numbers[lats], numbers[lons]), axis=1)


def _from_minutes(
    degrees: bytes, minutes: bytes, part: bytes, seconds: bytes, side: bytes
) -> float:
    """Convert degrees, minutes, their decimal part, seconds and N, S, E or W to signed degrees."""
    value = int(degrees) + float(b"%b.%b0" % (minutes, part)) / 60 + float(seconds or 0) / 3600
    return -value if side in b"SW" else value
