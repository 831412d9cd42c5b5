"""The `Trail` that every parser returns: a file's positions, each with its offsets in the bytes."""

import math
import re
from array import array
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.contract import LeakSize
from dyepack.domains.locations.reading.names import Quantity
from dyepack.domains.locations.reading.table_cells import TableCells
from dyepack.domains.locations.sphere import Floats, Ints
from dyepack.files.edits import apply_edits
from dyepack.files.text import TextFile
from dyepack.tabular import columns as tabular
from dyepack.tabular.table import Table

E7 = -1  # in place of a count of decimals: a whole number of ten-millionths of a degree
WRAP = 1 << 32  # some Google exports wrote negative E7 values as unsigned
AXES = ("latitude", "longitude")
LIMITS = (90, 180)
NUMBER = re.compile(rb"[-+]?(?=[.,]?\d)\d{0,40}(?:[.,](\d{0,60}))?(?:[eE]([-+]?\d{1,3}))?")
MINUS = re.compile(rb"^(?:\xe2\x88\x92|\xe2\x80\x93|\x96)")  # U+2212, or an en dash
LINE_NAME = "name of the line"  # a column that only the first position of each line has

Token = tuple[int, bytes]  # an offset in the content, and the bytes there


class PositionRole(IntEnum):
    """What a position is to its file: part of a line, a point of its own, or a passing mention."""

    LINE = 0  # on a track, route or path
    POINT = 1  # a row, waypoint or point feature, which may be a fix or a check-in
    ASIDE = 2  # named in passing, such as the start of a journey or the corner of a polygon


class BadPosition(ValueError):
    """A coordinate cannot be read. The parser adds the file and line, and raises an InputError."""


@dataclass(frozen=True)
class TrailColumn:
    """One named value of each position: a CSV column, a GPX child or a GeoJSON property."""

    codes: NDArray[np.int32]  # for each position, an index into the lists; −1 where it has none
    spans: Ints
    written: list[bytes]  # with any quotes and escapes
    read: Callable[[bytes], str]
    folded: tabular.Column | None = None  # `cells`, if the parser has built it already

    @cached_property
    def values(self) -> list[str]:
        """The column's distinct values, decoded. `codes` indexes them."""
        return [*map(self.read, self.written)]

    @cached_property
    def cells(self) -> tabular.Column:
        """This column as a column of a table, with a row for each position."""
        if self.folded is not None:
            return self.folded
        labels, label_of = tabular.numbered(map(tabular.fold, [*self.values, ""]))
        used, codes = np.unique(label_of[self.codes], return_inverse=True)
        return tabular.Column("", [labels[label] for label in used], codes.astype(np.int32))


@dataclass(frozen=True)
class Trail:
    """A parsed file of positions, with their times and other columns, in the file's order."""

    text: TextFile | TableCells  # what the spans are offsets in
    format: str
    degrees: Floats  # (positions, 2)
    spans: Ints  # (positions, 2, 2): the start and stop of each coordinate
    decimals: NDArray[np.int8]  # (positions, 2)
    decimal_comma: bool
    times: Floats  # seconds since 1970, or NaN
    lines: Ints  # positions on one line have the same number
    roles: NDArray[np.int8]
    # Bounding boxes and the lengths of lines, which must change when positions move.
    dependents: Ints  # rows of quantity, first position, stop position, start byte, stop byte
    dependent_values: Floats
    names: tuple[str, ...]  # of all the columns beside the coordinates
    columns: Mapping[str, TrailColumn]  # only those that were asked for
    write_value: Callable[[str, bytes], bytes]  # writes a value in the style of a given cell
    ranks: Floats | None = None  # the order of positions, where the owner named a column for it
    people: int = 1
    naming: tuple[str, ...] = ()  # the columns that give a row's person, trip and order
    whose: tuple[str, ...] = ()  # the columns that give its person, or else its trip
    also_replaced: tuple[str, ...] = ()  # further columns whose ids get pseudonyms
    rows: Ints | None = None  # in a table: each position's row
    axes: tuple[str, ...] = ()  # in a table: the columns of latitude and longitude
    table: Table | None = None

    @property
    def description(self) -> str:
        """The file's format, with any compression and encoding, in words for the user."""
        return ", ".join(filter(None, (self.format, self.text.description)))

    @classmethod
    def of_points(
        cls,
        text: TextFile | TableCells,
        format: str,
        degrees: Floats,
        decimals: NDArray[np.int8],
        times: Floats | None = None,
    ) -> Trail:
        """Make a trail of one individual from bare positions, with no byte offsets or columns."""
        count = len(degrees)
        return replace(
            TrailBuilder(bool).build(text, format, bytes.decode, lambda value, like: like),
            degrees=degrees,
            spans=np.zeros((count, 2, 2), np.int64),
            decimals=decimals,
            times=np.full(count, np.nan) if times is None else times,
            lines=np.zeros(count, np.int64),
            roles=np.full(count, PositionRole.POINT, np.int8),
        )

    def size(self, matches: Ints) -> LeakSize:
        """Return this trail's size as a leak, and the share of it that was matched.

        `matches` holds the original's position for each leaked one, or −1.
        """
        size = LeakSize.of_rows(matches, len(self.main), "position")
        # A table names the individual in every row, and other formats once for each.
        return size if self.rows is not None else replace(size, id_places=self.people)

    def cut(self, spans: Ints) -> list[bytes]:
        """Return the file's bytes in each (start, stop) span. The spans may come in any order."""
        if isinstance(self.text, TableCells):
            return [self.text.cut(start, stop) for start, stop in spans.tolist()]
        found: list[bytes] = []

        def keep(written: bytes) -> bytes:
            found.append(written)
            return written

        by_start = spans[:, 0].argsort()
        edits = ((start, stop, keep) for start, stop in spans[by_start].tolist())
        deque(apply_edits(self.text.chunks(), edits), maxlen=0)
        return [found[i] for i in by_start.argsort().tolist()]

    @property
    def listed(self) -> Ints:
        """The indexes of the file's chief positions: a track's fixes, say, but no waypoints."""
        counts = np.bincount(self.roles, minlength=len(PositionRole))
        role = (
            counts[: PositionRole.ASIDE].argmax()
            if counts[: PositionRole.ASIDE].any()
            else PositionRole.ASIDE
        )
        return np.flatnonzero(self.roles == role)

    @cached_property
    def main(self) -> Ints:
        """The `listed` positions, without the 0, 0 that a receiver writes when it has no fix."""
        listed = self.listed
        return listed[self.degrees[listed].any(axis=1)]


class TrailBuilder:
    """Collects a parser's positions in compact arrays. It keeps only the `wanted` columns."""

    def __init__(self, wanted: Callable[[str], bool]) -> None:
        self._wanted = wanted
        self._degrees, self._spans, self._decimals = array("d"), array("q"), array("b")
        self._dependents, self._dependent_values = array("q"), array("d")
        self._cells: dict[str, tuple[array, dict[bytes, int]] | None] = {}
        self._decimal_comma = False
        self.times, self.lines, self.roles = array("d"), array("q"), array("b")

    def __len__(self) -> int:
        """Return the number of positions so far."""
        return len(self.roles)

    def add(
        self, lat: Token, lon: Token, role: PositionRole, line: int = 0, e7: bool = False
    ) -> int:
        """Add a position and return its index. `lat` and `lon` are each an offset and its bytes.

        `line` numbers the path that it is on. With `e7`, it is in ten-millionths of a degree.
        """
        north, north_decimals = read_coordinate(lat[1], 0, e7)
        east, east_decimals = read_coordinate(lon[1], 1, e7)
        self._decimal_comma |= b"," in lat[1]
        self._degrees.extend((north, east))
        self._decimals.extend((north_decimals, east_decimals))
        self._spans.extend((lat[0], lat[0] + len(lat[1]), lon[0], lon[0] + len(lon[1])))
        self.times.append(math.nan)
        self.lines.append(line)
        self.roles.append(role)
        return len(self.roles) - 1

    def dependent(self, quantity: Quantity, first: int, stop: int, token: Token) -> None:
        """Record a bounding box's side, or a length, of the positions from `first` up to `stop`.

        It must change when they move. `token` is its offset and bytes, and is ignored unless a
        number.
        """
        start, written = token
        if NUMBER.fullmatch(written) and abs(value := float(written.replace(b",", b"."))) < 1e15:
            self._dependents.extend((quantity, first, stop, start, start + len(written)))
            self._dependent_values.append(value)

    def wants(self, name: str) -> bool:
        """Record that the file has this column, and tell whether its cells are to be kept."""
        if name not in self._cells:
            self._cells[name] = (array("q"), {}) if self._wanted(name) else None
        return self._cells[name] is not None

    def cell(self, name: str, position: int, token: Token) -> None:
        """Record a position's value, as an offset and its bytes, if the named column is wanted."""
        if self.wants(name) and (kept := self._cells[name]):
            (start, written), (entries, codes) = token, kept
            code = codes.setdefault(written, len(codes))
            entries.extend((position, code, start, start + len(written)))

    def build(
        self,
        text: TextFile | TableCells,
        format: str,
        read_value: Callable[[bytes], str],
        write_value: Callable[[str, bytes], bytes],
    ) -> Trail:
        """Return the finished trail. The two functions decode and encode a cell of this format."""
        columns = {}
        for name, kept in self._cells.items():
            if kept:
                entries = np.frombuffer(kept[0], np.int64).reshape(-1, 4)
                codes = np.full(len(self), -1, np.int32)
                spans = np.full((len(self), 2), -1, np.int64)
                codes[entries[:, 0]], spans[entries[:, 0]] = entries[:, 1], entries[:, 2:]
                columns[name] = TrailColumn(codes, spans, list(kept[1]), read_value)
        return Trail(
            text,
            format,
            np.frombuffer(self._degrees, np.float64).reshape(-1, 2),
            np.frombuffer(self._spans, np.int64).reshape(-1, 2, 2),
            np.frombuffer(self._decimals, np.int8).reshape(-1, 2),
            self._decimal_comma,
            np.frombuffer(self.times, np.float64),
            np.frombuffer(self.lines, np.int64),
            np.frombuffer(self.roles, np.int8),
            np.frombuffer(self._dependents, np.int64).reshape(-1, 5),
            np.frombuffer(self._dependent_values, np.float64),
            tuple(self._cells),
            columns,
            write_value,
        )


def parse_time(time: str) -> float:
    """Convert an ISO 8601 or Unix time to seconds since 1970, or NaN. The default zone is UTC."""
    time = time.strip()
    if re.fullmatch(r"\d{9,13}(?:\.\d*)?", time):
        return float(time) / 1000 if float(time) > 1e11 else float(time)
    try:
        moment = datetime.fromisoformat(time.upper())
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except ValueError, OverflowError:
        return math.nan


def decimals_of(number: re.Match[bytes]) -> int:
    """Count the decimals that a match of NUMBER has, once it is written without an exponent."""
    return min(max(len(number[1] or b"") - int(number[2] or 0), 0), 127)


def read_coordinate(written: bytes, axis: int, e7: bool = False) -> tuple[float, int]:
    """Return the degrees and the decimals of a latitude (axis 0) or a longitude (axis 1)."""
    written = with_ascii_minus(written)
    degrees, decimals = _read_e7(written, axis) if e7 else _read_degrees(written, axis)
    if not -LIMITS[axis] <= degrees <= (90, 360)[axis]:
        raise BadPosition(
            "a position lies beyond ±90° of latitude or ±180° of longitude. Coordinates must "
            "be WGS 84 degrees; check that the two are not swapped"
        )
    return degrees, decimals


def with_ascii_minus(written: bytes) -> bytes:
    """Replace a number's typographic minus sign or dash with the ASCII one."""
    return written if written.isascii() else MINUS.sub(b"-", written)


def _read_degrees(written: bytes, axis: int) -> tuple[float, int]:
    """Parse decimal degrees, and return them with their count of decimals."""
    number = NUMBER.fullmatch(written)
    if not number:
        raise BadPosition(f"a {AXES[axis]} is not a number. Write it in decimal degrees")
    return float(written.replace(b",", b".")), decimals_of(number)


def _read_e7(written: bytes, axis: int) -> tuple[float, int]:
    """Parse whole ten-millionths of a degree, and return the degrees and the constant E7."""
    if not re.fullmatch(rb"-?\d{1,10}", written):
        raise BadPosition(f"a {AXES[axis]} in E7 form is not a whole number of up to ten digits")
    value = int(written)
    return (value - WRAP if value >= WRAP // 2 else value) / 1e7, E7
