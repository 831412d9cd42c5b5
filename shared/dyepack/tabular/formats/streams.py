"""A table that is too large to hold, read and written a batch of rows at a time.

Any rows of it make an *excerpt*: a small file of the same format, with the same header. Excerpts
are read and edited by the code for tables in memory, so both kinds of table get the same treatment.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from dyepack.errors import InputError
from dyepack.files.sources import NO_LIMITS, Source, UnpackedFile, size_of
from dyepack.files.text import TextFile
from dyepack.progress import Progress, silent
from dyepack.tabular import labels
from dyepack.tabular.columns import Floats, Rows
from dyepack.tabular.formats.cell_keys import cell_keys
from dyepack.tabular.schema import Dialect, RowRuns, StreamDialect, from_runs, to_runs
from dyepack.tabular.table import NARROWEST, Edits, Excerpt, Part, Table, require_streamable

_BATCH_CELLS = 2_500_000
_BLOCK_BYTES = 8 << 20
_FIRST_ROWS = 20_000
_MOST_SKIPPED = 100_000


@dataclass
class Batch:
    """Some adjacent rows of data."""

    stream: TableStream
    records: pa.Table  # as the format holds them: its columns, or one column of lines
    first: int  # the number of its first row in the table
    done: float = 0.0  # the share of the file that has been read
    _cells: dict[int, pa.Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.records.num_rows

    def cells(self, columns: Sequence[int]) -> list[pa.Array]:
        """Return these columns' values: typed if the file has types, and else as text."""
        if lacking := sorted(set(columns) - self._cells.keys()):
            self._cells |= zip(lacking, self.stream.cells(self.records, lacking), strict=True)
        return [self._cells[column] for column in columns]

    def keys(self, columns: Sequence[int]) -> list[Floats]:
        """Return what these columns' cells say, as `cell_keys` gives it."""
        return [*map(cell_keys, self.cells(columns))]

    def take(self, rows: Rows) -> Batch:
        """Return a batch of only these rows. It does not know their numbers."""
        cells = {at: labels.taken(column, rows) for at, column in self._cells.items()}
        return Batch(self.stream, labels.taken(self.records, rows), self.first, self.done, cells)


class TableStream(ABC):
    """A format's large file. With no stored dialect, each pass checks and counts its rows."""

    dialect: Dialect
    format: str  # in the user's words
    has_types = False  # whether its records are typed columns
    skipped: RowRuns = ()  # known once the file has been read to its end

    def __init__(self, source: Source, stored: StreamDialect | None) -> None:
        self.source, self._stored = source, stored
        self.progress: Progress = silent  # for whoever makes a long pass to report to

    @property
    def header(self) -> Sequence[str]:
        """The names of the columns."""
        return self.dialect.header

    @property
    def batch_rows(self) -> int:
        """The most rows in a batch."""
        if self._stored:
            return self._stored.batch_rows
        cells = min(self.source.limits.held_cells // 4, _BATCH_CELLS)
        return max(cells // max(len(self.header), NARROWEST), 1)

    def batches(self, wanted: Sequence[int] = ()) -> Iterator[Batch]:
        """Yield the rows of data in order. `wanted` are the columns that will be asked for."""
        first = 0
        for block in self._blocks(wanted):
            for start in range(0, len(block), step := self.batch_rows):
                cells = {at: column.slice(start, step) for at, column in block._cells.items()}
                yield Batch(
                    self, block.records.slice(start, step), first + start, block.done, cells
                )
            first += len(block)
            if not self._stored:
                require_streamable(first, len(self.header), self.source.name)

    def first_records(self) -> pa.Table:
        """Return the first rows: enough to show the columns, and how a row follows the last."""
        if (first := next(self.batches(), None)) is None:
            raise InputError(f"{self.source.name} has a header but no rows. Was it cut short?")
        return first.records.slice(0, _FIRST_ROWS)

    @abstractmethod
    def _blocks(self, wanted: Sequence[int]) -> Iterator[Batch]:
        """Yield the rows of data, in batches of any size that fits in memory."""

    @abstractmethod
    def cells(self, records: pa.Table, columns: Sequence[int]) -> list[pa.Array]:
        """Return some columns' values in these records."""

    @abstractmethod
    def excerpt(self, records: pa.Table) -> Excerpt:
        """Return a small file of this format that has only these records."""

    @abstractmethod
    def table(self, records: pa.Table) -> Table:
        """Return these records as a table in memory, with a row for each."""

    @abstractmethod
    def edited(self, records: pa.Table, edits: Edits) -> pa.Table:
        """Return the records with the cells and the ids that `edits` changes."""

    @abstractmethod
    def write(self, like: pa.Table, batches: Iterable[pa.Table]) -> Iterator[bytes]:
        """Yield a copy of the file that has these records. `like` shows what types they have."""

    @abstractmethod
    def part(self, records: pa.Table, part: Part) -> pa.Table:
        """Return a part of these records. `write` then makes a file of such parts."""

    def with_columns_of(self, records: pa.Table) -> None:  # noqa: B027
        """Take the columns from these records, in a format whose rows each name their own."""

    def outside(self) -> list[str]:
        """Return the text around the rows of data, such as the header, once all have been read."""
        return []

    def places(self, batch: Batch, rows: Rows) -> list[str]:
        """Say where some rows of the latest batch are in the file, for the owner."""
        return [f"row {batch.first + row + 1}" for row in rows.tolist()]

    def _as_excerpt(self, data: bytes, dialect: Dialect | None) -> Excerpt:
        """Wrap the bytes of an excerpt, which goes by the name of the whole file."""
        opener = Source.from_bytes(data).open
        return Excerpt(self.source.name, opener, NO_LIMITS, dialect, rename=self.source.rename)


class TextStream(TableStream):
    """A text file whose records are lines. A copy keeps every byte that it does not change.

    Records that are no data stay where they are, between the rows.
    """

    _text: TextFile
    _head: bytes  # all that stands before the first row of data

    def __init__(self, source: Source, stored: StreamDialect | None) -> None:
        super().__init__(source, stored)
        self._others: list[tuple[int, bytes]] = []  # each with the count of rows above it
        self._lacks_last_ending = False
        self._head_of_part: bytes | None = None
        # The first row of the latest block, and what gives the line of each of its rows.
        self._lines: tuple[int, Callable[[], Rows]]

    @abstractmethod
    def _ends(self, block: bytes) -> Rows:
        """Return the offset after each whole record in a block that starts with a record."""

    @abstractmethod
    def _data_among(
        self, records: pa.Table, wanted: Sequence[int], line: int, is_last: bool
    ) -> tuple[Rows, dict[int, pa.Array]]:
        """Return which records are data, and any columns of those that were read on the way.

        It refuses a damaged record. `line` is the number of the first record's line in the file.
        """

    def excerpt(self, records: pa.Table) -> Excerpt:
        content = [self._head, bytes_of(records)]
        return self._as_excerpt(b"".join(self._text.encoding.from_content(content)), self.dialect)

    def edited(self, records: pa.Table, edits: Edits) -> pa.Table:
        rows = np.unique(np.concatenate([np.zeros(0, np.int64), *(x.rows for x in edits.cells)]))
        if edits.people.pseudonyms is not None:
            return self._rewritten(records, edits)
        if not len(rows):
            return records
        cells = [replace(new, rows=np.searchsorted(rows, new.rows)) for new in edits.cells]
        new = self._rewritten(labels.taken(records, rows), Edits(cells))
        picks = np.arange(records.num_rows)
        picks[rows] = records.num_rows + np.arange(len(rows))
        return labels.taken(pa.concat_tables([records, new]), picks)

    def part(self, records: pa.Table, part: Part) -> pa.Table:
        table = self.table(records)
        head = self._content_of(table.write_part(replace(part, rows=part.rows[:0])))
        body = self._content_of(table.write_part(part))[len(head) :]
        if self._head_of_part is None:
            self._head_of_part = head
        return self._counted(body, len(part.rows))

    def write(self, like: pa.Table, batches: Iterable[pa.Table]) -> Iterator[bytes]:
        def pieces() -> Iterator[bytes]:
            written = others = 0
            if self._head_of_part is not None:  # Totals and notes tell of the rest.
                yield from map(bytes_of, batches)
                return
            for records in batches:
                stop = written + records.num_rows
                while others < len(self._others) and (above := self._others[others][0]) < stop:
                    yield bytes_of(records.slice(0, above - written)) + self._others[others][1]
                    records, written, others = records.slice(above - written), above, others + 1
                yield bytes_of(records)
                written = stop
            yield from (text for _, text in self._others[others:])

        def content() -> Iterator[bytes]:
            last = self._head if self._head_of_part is None else self._head_of_part
            for piece in filter(None, pieces()):
                yield last
                last = piece
            yield last.removesuffix(self._text.newline) if self._lacks_last_ending else last

        return self._text.pack(filter(None, content()))

    def outside(self) -> list[str]:
        text = b"".join((self._head, *(text for _, text in self._others)))
        return self._text.decode(text).splitlines()

    def places(self, batch: Batch, rows: Rows) -> list[str]:
        first, lines = self._lines
        return [f"line {line}" for line in lines()[rows + batch.first - first].tolist()]

    def _rewritten(self, records: pa.Table, edits: Edits) -> pa.Table:
        """Return the records as their own table writes them with these edits."""
        table = self.table(records)
        body = self._content_of(table.write(edits))[len(self._head) :]
        return self._counted(body, table.rows)

    def _content_of(self, excerpt: Iterable[bytes]) -> bytes:
        """Return the content of an excerpt that is given in pieces."""
        return b"".join(self._text.encoding.to_content(iter([b"".join(excerpt)]), ""))

    def _counted(self, body: bytes, rows: int) -> pa.Table:
        """Return the records in some text, which must be so many."""
        if len(ends := self._ends(body)) != rows:
            raise InputError(f"{self.source.name}: its rows cannot be told apart in a copy.")
        return _as_records(body, ends)

    def _blocks(self, wanted: Sequence[int]) -> Iterator[Batch]:
        stored = from_runs(self._stored.skipped) if self._stored else None
        line_end, self._others = self._text.newline[-1:], []
        number, rows, line, skipped = 0, 0, self._head.count(line_end) + 1, list[int]()
        for block, ends, done, is_last in self._split():
            records, cells = _as_records(block, ends), dict[int, pa.Array]()
            if stored is None:
                data, cells = self._data_among(records, wanted, line, is_last)
            else:
                data = np.delete(
                    np.arange(len(ends)),
                    stored[(stored >= number) & (stored < number + len(ends))] - number,
                )
            starts = np.append(0, ends[:-1])
            if len(data) < len(ends):
                others = np.delete(np.arange(len(ends)), data)
                skipped += (others + number).tolist()
                for count, at in enumerate(others.tolist()):
                    self._others.append((rows + at - count, block[starts[at] : ends[at]]))
                records = labels.taken(records, data)
            if len(skipped) > _MOST_SKIPPED:
                raise InputError(
                    f"{self.source.name} has over {_MOST_SKIPPED:,} lines that are no rows of "
                    "data, the limit for a large table. Take them out."
                )

            def lines(block: bytes = block, starts: Rows = starts[data], line: int = line) -> Rows:
                breaks = np.flatnonzero(np.frombuffer(block, np.uint8) == line_end[0])
                return np.searchsorted(breaks, starts) + line

            self._lines = rows, lines
            yield Batch(self, records, rows, done, cells)
            number, rows = number + len(ends), rows + len(data)
            line += int(np.count_nonzero(np.frombuffer(block, np.uint8, ends[-1]) == line_end[0]))
        self.skipped = to_runs(skipped)

    def _split(self) -> Iterator[tuple[bytes, Rows, float, bool]]:
        """Yield blocks of the content, each with the ends of its records, and the share read.

        The flag is set for the last block, which is never a mere remainder.
        """
        opened: list[BinaryIO] = []

        def watched() -> BinaryIO:
            opened.append(self.source.open())
            return opened[-1]

        size = 0 if isinstance(self.source, UnpackedFile) else size_of(self.source)
        # The rows are counted as they come, so the lines need no pass of their own.
        limits = replace(self.source.limits, lines=NO_LIMITS.lines)
        text = replace(self._text, source=replace(self.source, open=watched, limits=limits))
        chunks, held, to_skip = list[bytes](), 0, len(self._head)
        most = min(_BLOCK_BYTES, 256 * self.batch_rows * len(self.header))
        for chunk in text.chunks():
            chunk, to_skip = chunk[to_skip:], max(to_skip - len(chunk), 0)
            if held > most and len(chunks) > 1:
                # The latest chunk is kept back, so that the last block shows the table's foot.
                block = b"".join(chunks[:-1])
                ends = self._ends(block)
                chunks = [block[ends[-1] if len(ends) else 0 :], chunks[-1]]
                held = sum(map(len, chunks))
                if len(ends):
                    at = size if opened[-1].closed else opened[-1].tell()
                    yield block, ends, min(at / size, 1) if size else 0, False
                elif held > limits.line_bytes:
                    raise self._never_closed()
            chunks.append(chunk)
            held += len(chunk)
        block = b"".join(chunks)
        self._lacks_last_ending = not block.endswith(self._text.newline[-1:])
        block += self._text.newline * self._lacks_last_ending
        ends = self._ends(block)
        if not len(ends) or ends[-1] < len(block):
            raise self._never_closed()
        yield block, ends, 1.0, True

    def _never_closed(self) -> InputError:
        """Return the error for a record that has no end."""
        name = self.source.name
        return InputError(f"{name}: a quote opens and never closes. Was the download cut short?")


def bytes_of(records: pa.Table) -> bytes:
    """Return the lines of a text file's records, end to end."""
    return b"".join(labels.buffers_of(chunk)[0].data for chunk in records.column(0).chunks)


def _as_records(block: bytes, ends: Rows) -> pa.Table:
    """Return the records of a block of text, given the offset after each."""
    return pa.table([labels.cut_at(block, np.append(0, ends))], names=["line"])
