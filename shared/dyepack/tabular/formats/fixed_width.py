"""What Stata, SPSS and SAS transport files share: a dictionary, then records of one width.

A copy has the original's own bytes for every number that is not edited, so storage types and each
kind of missing value survive. No C library reads these files, and every length in them is checked
against the bytes that are there.
"""

import struct
from abc import abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dyepack.errors import InputError
from dyepack.files.sources import Source, cut_short, read_start, require_held
from dyepack.tabular import labels
from dyepack.tabular.columns import Floats, Rows
from dyepack.tabular.declarations import Declaration, spelled
from dyepack.tabular.formats.arrow import ArrowTable
from dyepack.tabular.mentions import Mentions
from dyepack.tabular.roles import FEW_VALUES
from dyepack.tabular.schema import Dialect
from dyepack.tabular.table import (
    MOST_CELLS,
    WHAT_STREAMS,
    Edits,
    ExternalReferences,
    NewValues,
    Part,
    PersonIds,
)

type Cells = NDArray[np.uint8]  # a row of bytes for each record
type Rewrite = Callable[[bytes], bytes]  # replaces the ids in a label or a note

DAY = 86_400_000  # milliseconds
_CALENDAR = -62_135_596_800_000, 253_402_300_800_000  # the years 1 to 9999
_EXACT_DIGITS = 15  # that every double can hold
_ANY_BYTES = "latin-1"


class Clock(NamedTuple):
    """How a variable counts time. Both are in milliseconds."""

    epoch: int  # from 1970
    unit: int


@dataclass(frozen=True)
class Variable:
    """One column as it is stored. It has either `texts`, or `numbers` and their `cells`."""

    name: str
    texts: pa.Array | None = None  # as bytes, without padding
    numbers: NDArray[np.floating] = field(default_factory=lambda: np.zeros(0))  # NaN if missing
    cells: Cells = field(default_factory=lambda: np.zeros((0, 0), np.uint8))
    type: int = 0  # the format's own code for how it is stored
    declared: Declaration = field(default_factory=Declaration)
    clock: Clock | None = None
    digits: int = 0  # that its display format must have room for, once it holds pseudonyms

    @property
    def rows(self) -> int:
        return len(self.numbers if self.texts is None else self.texts)

    @property
    def longest(self) -> int:
        """The number of bytes in its longest text."""
        return int(np.diff(labels.buffers_of(self.texts)[1]).max(initial=0))

    def reordered(self, order: Rows) -> Variable:
        """Return the variable with its rows in this `order`."""
        if self.texts is not None:
            return replace(self, texts=labels.taken(self.texts, order))
        return replace(self, numbers=self.numbers[order], cells=self.cells[order])

    def patched(self, rows: Rows, numbers: Floats, cells: Cells) -> Variable:
        """Return the variable with new numbers, and the bytes that store them, in these rows."""
        new = replace(self, numbers=self.numbers.astype(float), cells=self.cells.copy())
        new.numbers[rows], new.cells[rows] = numbers, cells
        return new


class Cursor:
    """Reads a file from its start to its end, and refuses it if it is damaged or cut short."""

    def __init__(self, source: Source, kind: str) -> None:
        self.source, self.kind = source, kind
        self.data = read_whole(source)
        self.at, self.order = 0, "<"

    @property
    def left(self) -> int:
        """How many bytes are still to be read."""
        return len(self.data) - self.at

    def take(self, size: int) -> bytes:
        """Read the next `size` bytes, or raise InputError if the file has fewer."""
        return self.data[self._skip(size) : self.at]

    def unpack(self, layout: str) -> tuple[Any, ...]:
        """Read the values of a `struct` format, in the file's byte order."""
        return struct.unpack(self.order + layout, self.take(struct.calcsize(self.order + layout)))

    def number(self, code: str = "i") -> int:
        """Read one whole number, of the type that this `struct` code names."""
        return self.unpack(code)[0]

    def fields(self, count: int, width: int) -> list[bytes]:
        """Read `count` fields of one width."""
        data = self.take(count * width)
        return [data[at : at + width] for at in range(0, len(data), width)]

    def records(self, rows: int, width: int) -> Cells:
        """Read so many `rows` of `width` bytes as a two-dimensional array, copying nothing."""
        start = self._skip(rows * width)
        return np.frombuffer(self.data, np.uint8, rows * width, start).reshape(rows, width)

    def finds(self, tag: bytes) -> bool:
        """Pass over `tag` if it comes next, and tell whether it did."""
        found = self.data.startswith(tag, self.at)
        self.at += len(tag) * found
        return found

    def expect(self, tag: bytes) -> None:
        """Read `tag`, or raise InputError if something else comes next."""
        if self.take(len(tag)) != tag:
            raise self.damaged(f"{tag.decode().strip()} is not where it should be")

    def within(self, data: bytes) -> Cursor:
        """Return a cursor over one record, whose length was given."""
        inner = Cursor(Source.from_bytes(data, self.source.name), self.kind)
        inner.order = self.order
        return inner

    def damaged(self, cause: str) -> InputError:
        """Make the error that says this file is damaged, and why."""
        return InputError(
            f"{self.source.name} is a damaged {self.kind} file: {cause}. Save or download it again."
        )

    def _skip(self, size: int) -> int:
        """Pass over `size` bytes, if the file has them, and return the offset at which
        they start.
        """
        if size < 0:
            raise self.damaged("a length in it is negative")
        if size > self.left:
            raise cut_short(self.source.name)
        self.at += size
        return self.at - size


class FixedWidthTable(ArrowTable):
    """A format subclasses this with how it stores numbers, and how it puts a file together."""

    def __init__(
        self,
        cursor: Cursor,
        format: str,
        variables: Sequence[Variable],
        codec: str,
        dialect: Dialect | None,
    ) -> None:
        self.variables, self.codec, self._original = variables, codec, cursor.data
        arrays, self._codecs = zip(*(_as_array(x, codec) for x in variables), strict=True)
        data = pa.table(list(arrays), names=[variable.name for variable in variables])
        if data.num_rows * len(variables) > MOST_CELLS:
            raise InputError(
                f"{cursor.source.name} is past the limit of {MOST_CELLS:,} cells. {WHAT_STREAMS}"
            )
        super().__init__(cursor.source.name, format, data, dialect)

    @abstractmethod
    def with_numbers(self, variable: Variable, rows: Rows, numbers: Floats) -> Variable:
        """Return a variable with new numbers in these rows, in a wider type only if it must be."""

    @abstractmethod
    def pack(self, variables: Sequence[Variable], rewrite: Rewrite) -> bytes:
        """Return the file with these variables, and with every label and note rewritten."""

    @abstractmethod
    def keep_variables(self, kept: Sequence[int]) -> None:
        """Make the description that `pack` writes fit only these variables."""

    def declared(self, index: int) -> Declaration:
        return self.variables[index].declared

    def write_file(self, edits: Edits) -> bytes:
        people = edits.people
        if not edits.cells and edits.order is None and not people.renamed:
            return self._original
        return self.pack(self._edited_variables(edits), rewriter(people.mentions, self.codec))

    def write_file_part(self, part: Part) -> bytes:
        variables, people = self._edited_variables(part.edits), part.edits.people
        for at in people.columns:
            if set(people.ids).intersection(map(spelled, variables[at].declared.labelled)):
                raise self.id_left(f"the value labels of {self.header[at]}")
        table = copy(self)
        table.header = [self.header[at] for at in part.columns]
        table.keep_variables(part.columns)
        kept = [variables[at] for at in part.columns]
        return table.pack(kept, rewriter(people.mentions, self.codec))

    def _edited_variables(self, edits: Edits) -> list[Variable]:
        """Return the variables with the new values, pseudonyms and order of a copy."""
        variables, people = list(self.variables), edits.people
        of_text = [new for new in edits.cells if variables[new.column].texts is not None]
        edited = self.edited(replace(edits, cells=of_text, order=None))
        for at, variable in enumerate(variables):
            if variable.texts is not None and not edited.column(at).equals(self.data.column(at)):
                variables[at] = replace(variable, texts=self._encoded(edited, at))
        for new in edits.cells:
            if (variable := variables[new.column]).texts is None:
                if people.renamed and new.column in people.columns:
                    variable = replace(variable, digits=max(map(len, new.values)))
                variables[new.column] = self.with_numbers(variable, new.rows, self._parsed(new))
        if edits.order is not None:
            variables = [variable.reordered(edits.order) for variable in variables]
        return variables

    def external_references(self, people: PersonIds) -> ExternalReferences:
        return ExternalReferences(irreplaceable=self.obstacle(people))

    def obstacle(self, people: PersonIds) -> str | None:
        """Say why this file cannot take pseudonyms, as a clause, or return None if it can."""
        mentions, ids = Mentions.of(people.ids), set(people.ids)
        for at, variable in enumerate(self.variables):
            name, declared, holds_ids = variable.name, variable.declared, at in people.columns
            coded = [*map(spelled, declared.labelled)]
            words = [x for x in (*declared.labelled, *declared.missing_texts) if isinstance(x, str)]
            if mentions.are_in(name):
                return f"the name of the variable {name} has an id in it"
            if holds_ids and (len(coded) > FEW_VALUES or ids.intersection(coded)):
                return f"the ids in {name} have value labels, which would say whose they are"
            if any(mentions.in_data(word) != word for word in words):
                return f"{name} has a value label or a missing code for an id"
            if holds_ids and variable.texts is None:
                if np.nanmax(np.abs(variable.numbers), initial=0) >= 10**_EXACT_DIGITS:
                    return f"{name} is stored as numbers, and only text can hold ids so long"
                if any(low < high and high >= 1e8 for low, high in declared.missing_ranges):
                    return f"a pseudonym could fall in the range of missing values of {name}"
        return None

    def fitted(self, text: bytes, most: int, what: str) -> bytes:
        """Return a rewritten label, or refuse the copy if the format has no room for it."""
        if len(text) > most:
            raise self.too_long(what, most)
        return text

    def too_long(self, what: str, most: int, way_out: str = "Shorten it") -> InputError:
        """Make the error for a text that pseudonyms would make longer than `most` bytes."""
        return InputError(
            f"{self.name}: with pseudonyms in place of its ids, {what} would be longer than the "
            f"{most:,} bytes that there is room for. {way_out}, or take the ids out of it."
        )

    def id_left(self, where: str) -> InputError:
        """Make the error for a real id that a copy would keep in the place `where`."""
        return InputError(f"{self.name} has an id in {where}, where it would stay. Take it out.")

    def _encoded(self, edited: pa.Table, at: int) -> pa.Array:
        """Return the column `at` of the `edited` table as bytes, in the file's own encoding."""
        texts = labels.Labels(edited.column(at).combine_chunks())
        if self._codecs[at] == "utf-8":
            return texts.array.cast(pa.large_binary())
        found, codes = labels.distinct(texts.array)
        try:
            encoded = [text.encode(self._codecs[at]) for text in found.to_pylist()]
        except UnicodeEncodeError as error:
            raise self._cannot_hold(at) from error
        return labels.taken(labels.packed(encoded), codes)

    def _parsed(self, new: NewValues) -> Floats:
        """Return new values as the numbers that the file stores, with NaN for an empty one."""
        kind, clock = self.data.column(new.column).type, self.variables[new.column].clock
        try:
            if clock and pa.types.is_temporal(kind):
                times = np.array(list(new.values), "M8[ms]") - np.datetime64(clock.epoch, "ms")
                return times / np.timedelta64(clock.unit, "ms")
            numbers = np.array([float(text or "nan") for text in new.values])
        except ValueError as error:
            raise self._cannot_hold(new.column) from error
        if not pa.types.is_integer(kind):
            return numbers
        if (np.abs(numbers) >= 2**53).any():
            raise self._cannot_hold(new.column)
        return np.rint(numbers)

    def _cannot_hold(self, at: int) -> InputError:
        """Make the error for a column whose type or encoding cannot store a copy's values."""
        return InputError(
            f"{self.name}, column {self.header[at]}: its type or encoding cannot hold the copy's "
            "values. Store it as text in UTF-8, or take it out."
        )


def read_whole(source: Source) -> bytes:
    """Return all of a file's bytes, or refuse it if there are too many to hold."""
    with source.open() as stream:
        size = stream.seek(0, 2)
    require_held(size, source)
    return read_start(source, size)


def decoded(text: bytes, codec: str) -> str:
    """Decode a name or a value. Bytes that are not valid in `codec` are read as Latin-1."""
    try:
        return text.decode(codec)
    except UnicodeDecodeError:
        return text.decode(_ANY_BYTES)


def rewriter(mentions: Mentions, codec: str) -> Rewrite:
    """Return a function that replaces the ids in encoded text, and keeps its other bytes."""

    def rewrite(text: bytes) -> bytes:
        old = text.decode(codec, "surrogateescape") if mentions.renamed else ""
        new = mentions.replaced(old)
        return text if new == old else new.encode(codec, "surrogateescape")

    return rewrite


def unpadded(cells: Cells, *, ends_at_zero: bool = False) -> pa.Array:
    """Return each cell's text: up to its first zero byte, or else without padding at its end."""
    if ends_at_zero:
        kept = np.logical_and.accumulate(cells != 0, axis=1)
    else:
        kept = np.logical_or.accumulate((cells | 32 != 32)[:, ::-1], axis=1)[:, ::-1]
    return labels.cut_at(cells[kept], np.append(0, np.cumsum(kept.sum(axis=1))))


def padded(texts: pa.Array, width: int, padding: bytes) -> Cells:
    """Return texts as cells of one width, which none of them is longer than."""
    data, edges = labels.buffers_of(texts)
    cells = np.full((len(texts), width), ord(padding), np.uint8)
    cells[np.arange(width) < np.diff(edges)[:, None]] = data
    return cells


def as_cells(values: np.ndarray, dtype: str) -> Cells:
    """Return the bytes that store these values in a NumPy type."""
    return values.astype(dtype).view(np.uint8).reshape(len(values), np.dtype(dtype).itemsize)


def from_cells(cells: Cells, dtype: str) -> np.ndarray:
    """Return the value that each cell stores in a NumPy type."""
    return np.ascontiguousarray(cells).view(dtype).ravel()


def _as_array(variable: Variable, codec: str) -> tuple[pa.Array, str]:
    """Return a variable's values for Arrow, and the codec that gives its texts' bytes back."""
    if variable.texts is None:
        return _numbers_as_array(variable.numbers, variable.clock), codec
    if codec == "utf-8" or labels.buffers_of(variable.texts)[0].max(initial=0) < 128:
        try:
            return variable.texts.cast(pa.large_string()), codec
        except pa.ArrowInvalid:
            codec = _ANY_BYTES
    found, codes = labels.distinct(variable.texts)
    try:
        texts = [text.decode(codec) for text in found.to_pylist()]
    except UnicodeDecodeError:
        codec, texts = _ANY_BYTES, [text.decode(_ANY_BYTES) for text in found.to_pylist()]
    return labels.Labels.of(texts).take(codes).array, codec


def _numbers_as_array(numbers: NDArray[np.floating], clock: Clock | None) -> pa.Array:
    """Return numbers as dates if they count time, and as integers if they are all whole."""
    is_filled = ~np.isnan(numbers)
    values = np.where(is_filled, numbers, 0)
    validity = pa.py_buffer(np.packbits(is_filled, bitorder="little"))

    def array(kind: pa.DataType, data: np.ndarray) -> pa.Array:
        return pa.Array.from_buffers(kind, len(data), [validity, pa.py_buffer(data)])

    if clock and np.abs(values).max(initial=0) < 1e15:
        times = np.rint(values.astype(float) * clock.unit + clock.epoch) * is_filled
        if ((times >= _CALENDAR[0]) & (times < _CALENDAR[1])).all():
            moments = array(pa.timestamp("ms"), times.astype(np.int64))
            if (times % 1000).any():
                return moments
            return pc.cast(moments, pa.timestamp("s") if (times % DAY).any() else pa.date32())
    is_exact = np.abs(values) < 2 ** (np.finfo(values.dtype).nmant + 1)
    if (is_exact & (values == np.rint(values))).all():
        return array(pa.int64(), values.astype(np.int64))
    return array(pa.from_numpy_dtype(values.dtype), values)
