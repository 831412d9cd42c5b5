"""Write marks into consumer DNA files and Illumina reports. This module loads no JIT.

The samples of a report can also be given pseudonyms and a new order.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from dyepack.domains.contract import Arrangement, Difference, RowIndex
from dyepack.domains.differences.lines import between_lines
from dyepack.domains.genotypes.consumer.columns import SnpColumns, find_columns
from dyepack.domains.genotypes.consumer.reports import ReportStyle, rewrite_report_row
from dyepack.domains.genotypes.parsing.bases import LETTERS, UNKNOWN, Codes, Mask, on_strand
from dyepack.domains.genotypes.parsing.cells import Offsets, cells_of, rewrite_line, whole_lines
from dyepack.domains.genotypes.parsing.previous_values import PreviousValues, record_values
from dyepack.domains.genotypes.people.names import index_samples, replace_names
from dyepack.domains.genotypes.variants.layout import DenseLayout, InheritedMarks, WrittenMarks
from dyepack.errors import InputError
from dyepack.files.edits import Edit, apply_edits
from dyepack.files.sources import Source
from dyepack.files.text import TextFile, open_text
from dyepack.records import Record
from dyepack.states import Marks
from dyepack.tabular.formats.csv.delimited import cell_value

_LOWER_CASE = 0x20


@dataclass(frozen=True)
class ConsumerLayout(DenseLayout):
    """Makes copies of a consumer DNA file. A span is the offsets of a genotype's two letters."""

    kind = "genotypes-consumer"
    second_first: Mask  # for each point: a heterozygote starts with the second allele
    # For each row, in a file that states strands: it is written on the other one.
    flipped: Mask | None = field(default=None, kw_only=True)

    def render(self, source: Source, marks: Marks) -> Iterator[bytes]:
        text = open_text(source)
        return text.pack(self._marked(text, marks))

    def differences(self, source: Source, marks: Marks) -> Iterator[Difference]:
        text = open_text(source)
        columns = find_columns(text)
        assert columns is not None
        variant = (columns.id,) if columns.id is not None else columns.place or ()
        whose = () if columns.sample is None else (columns.sample,)
        return between_lines(
            text,
            self._marked(text, marks),
            partial(cells_of, delimiter=columns.delimiter, columns=columns.count),
            [cell_value(name).lstrip("# ") for name in columns.header],
            lambda cells: b":".join(cells[at] for at in (*whose, *variant)),
        )

    def lineup(self, source: Source) -> RowIndex | None:
        return index_report_samples(open_text(source), self.points.samples)

    def render_arranged(
        self, source: Source, marks: Marks, lineup: RowIndex, arrangement: Arrangement
    ) -> Iterator[bytes]:
        text = open_text(source)
        return text.pack(rename_and_reorder(text, self._marked(text, marks), lineup, arrangement))

    def _marked(self, text: TextFile, marks: Marks) -> Iterator[bytes]:
        """Yield the file's content with the marks written in."""
        offsets = self.points.spans.take(marks.points, axis=0).ravel()
        order = np.argsort(offsets, kind="stable")
        letters = LETTERS[self.bases(marks).ravel()[order]]
        return _overwrite(text.chunks(), offsets[order], letters)

    def bases(self, marks: Marks) -> Codes:
        """Return the two bases to write for each mark, in the file's strand and order."""
        rows = self.points.cells(marks.points)[1]
        alleles = on_strand(self.points.alleles, self.flipped).take(rows, axis=0)
        first = (marks.states + self.second_first[marks.points]) >> 1
        copies = np.stack((first, marks.states - first), axis=1)
        return np.where(copies, alleles[:, 1:], alleles[:, :1])

    def written(self, source: Source, marks: Marks) -> WrittenMarks:
        return WrittenMarks(self.second_first[marks.points])

    def inheriting(self, marks: InheritedMarks) -> Self:
        """Return a layout that writes these marks with the earlier release's bases and order.

        Without a panel, this is how a file learns which base a mark adds to a homozygote.
        """
        rows = self.points.cells(marks.points)[1]
        alleles, second_first = self.points.alleles.copy(), self.second_first.copy()
        alleles[rows] = np.where(alleles[rows] == UNKNOWN, marks.alleles, alleles[rows])
        order, is_fixed = self._usual_order(alleles, rows)
        if marks.second_first is not None:
            # Where this file has one order for a pair of bases, any other would show.
            order = np.where(is_fixed, order, marks.second_first)
        second_first[marks.points] = order
        return replace(
            self,
            points=replace(self.points, alleles=alleles),
            second_first=second_first,
            precedents={**self.precedents, **marks.precedents},
        )

    def _usual_order(self, alleles: Codes, rows: Offsets) -> tuple[Mask, Mask]:
        """Return two flags for each of `rows`, from how the file writes that pair of `alleles`.

        The first says that it usually puts the second allele first, and the other that it nearly
        always keeps to one order.
        """
        known = self.points.alleles[:, 1] != UNKNOWN
        one, other = on_strand(alleles, self.flipped).T & 3
        forwards, backwards = one << 2 | other, other << 2 | one
        written = np.where(self.second_first[: len(alleles)], backwards, forwards)
        counts = np.bincount(written[known], minlength=16)
        forth, back = counts[forwards[rows]], counts[backwards[rows]]
        order = np.where(forth == back, one[rows] > other[rows], back > forth)
        return order, 20 * np.minimum(forth, back) <= forth + back

    def to_record(self) -> Record:
        return self.record({}, **self._arrays())

    def _arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays that this layout stores besides its points, by name."""
        strands = {} if self.flipped is None else {"flipped": self.flipped}
        return {"second_first": self.second_first, **strands}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        return cls(
            cls.opened(record)[0],
            record.arrays["second_first"],
            flipped=record.arrays.get("flipped"),
        )


def _overwrite(chunks: Iterable[bytes], offsets: Offsets, letters: Codes) -> Iterator[bytes]:
    """Yield `chunks` with `letters` put at the ascending `offsets`, keeping the letter case."""
    start = done = 0
    for chunk in chunks:
        due = int(np.searchsorted(offsets, start + len(chunk)))
        if due > done:
            data, at = np.frombuffer(chunk, np.uint8).copy(), offsets[done:due] - start
            data[at] = letters[done:due] | data[at] & _LOWER_CASE
            chunk = data.tobytes()
        yield chunk
        start, done = start + len(chunk), due
    if done < len(offsets):
        raise InputError("The file is shorter than the one that was registered.")


@dataclass(frozen=True)
class ReportLayout(ConsumerLayout):
    """Makes copies of a report that repeats each genotype in several columns. A span is a line."""

    kind = "genotypes-report"
    manner: ReportStyle  # the file's style, under the name that released programs pass it by

    def _marked(self, text: TextFile, marks: Marks) -> Iterator[bytes]:
        return apply_edits(text.chunks(), (edit for _, edit in self._edits(marks)))

    def _edits(self, marks: Marks) -> Iterator[tuple[int, Edit]]:
        """Yield each mark's index with the edit of its line, in the file's order."""
        places = np.arange(len(marks))
        table = np.column_stack((self.points.spans[marks.points], self.bases(marks), places))
        for start, stop, first, second, place in sorted(table.tolist()):
            previous = self.precedents.get(int(marks.points[place]))
            rewrite = partial(
                rewrite_report_row, self.manner, start, (first, second), previous=previous
            )
            yield place, Edit(start, stop, rewrite)

    def written(self, source: Source, marks: Marks) -> WrittenMarks:
        precedents: dict[int, PreviousValues] = {}

        def signals(line: bytes) -> dict[str, str]:
            cells = cells_of(line, self.manner.delimiter.encode(), self.manner.columns)
            return {name: cells[at].decode("latin-1") for name, at in self.manner.signals.items()}

        def note(place: int, edit: Edit, line: bytes) -> bytes:
            assert callable(edit.replacement)
            precedents[place] = record_values(signals(line), signals(edit.replacement(line)))
            return b""

        if self.manner.signals:
            edits = (Edit(*edit[:2], partial(note, at, edit)) for at, edit in self._edits(marks))
            for _ in apply_edits(open_text(source).chunks(), edits):
                pass
        return replace(super().written(source, marks), precedents=precedents)

    def to_record(self) -> Record:
        return self.record(vars(self.manner), **self._arrays())

    @classmethod
    def from_record(cls, record: Record) -> Self:
        points, precedents, manner = cls.opened(record)
        order, flipped = record.arrays["second_first"], record.arrays.get("flipped")
        return cls(points, order, ReportStyle(**manner), precedents=precedents, flipped=flipped)


def index_report_samples(text: TextFile, samples: tuple[str, ...]) -> RowIndex | None:
    """Return a report's samples as a RowIndex, to rename and shuffle, or None if it has none."""
    columns = find_columns(text)
    if not samples or columns is None or columns.sample is None:
        return None
    others = (name for at, name in enumerate(columns.header) if at != columns.sample)
    telltales = tuple(text.decode(name) for name in others if name.lower().startswith(b"sample"))
    name = text.decode(columns.header[columns.sample]) if columns.header else columns.sample + 1
    source = f"the column {name}"
    lineup = index_samples(samples, all_are_people=True)  # A sample's lines are found by its id.
    return replace(lineup, id_source=source, telltales=telltales)


def rename_and_reorder(
    text: TextFile, content: Iterable[bytes], lineup: RowIndex, arrangement: Arrangement
) -> Iterator[bytes]:
    """Yield the marked `content` of `text` with the sample names and order of `arrangement`.

    `lineup` lists the original's samples. Each sample's lines stay together.
    """
    columns, line_end = find_columns(text), text.newline[-1:]
    assert columns is not None
    names = dict(zip(lineup.ids, arrangement.ids or (), strict=False))
    long_names = {name: new for name, new in names.items() if not name.isdigit()}
    units = {lineup.ids[at]: unit for unit, at in enumerate(lineup.person.tolist()) if at >= 0}
    above, below, people = bytearray(), bytearray(), [bytearray() for _ in lineup.person]
    ending, closed, started = text.newline, True, False
    for block in whole_lines(content, line_end):
        closed = block.endswith(line_end)
        for line in (block if closed else block + ending).split(line_end)[:-1]:
            name = _sample_name_in(text, line, columns)
            if name is None or name not in units:
                words = text.decode(line)
                line = (
                    line if (new := replace_names(words, long_names)) == words else text.encode(new)
                )
                (below if started else above).extend(line + line_end)
                continue
            if names:
                change = partial(_rename_sample, columns, names[name])
                line = rewrite_line(line, columns.delimiter.decode(), columns.count, change)
            people[0 if arrangement.order is None else units[name]].extend(line + line_end)
            started = True
    order = np.arange(1) if arrangement.order is None else arrangement.order
    *parts, last = filter(None, (above, *(people[unit] for unit in order.tolist()), below))
    yield from map(bytes, parts)
    yield bytes(last if closed else last.removesuffix(ending))


def _sample_name_in(text: TextFile, line: bytes, columns: SnpColumns) -> str | None:
    """Return the sample that a line belongs to, or None if it is not a row of genotypes."""
    cells = line.split(columns.delimiter)
    if len(cells) != columns.count:
        cells = cells_of(line, columns.delimiter, columns.count)
    if len(cells) != columns.count or columns.sample is None:
        return None
    return text.decode(cells[columns.sample].strip(b' "\r'))


def _rename_sample(columns: SnpColumns, new: str, cells: list[str]) -> None:
    """Write the name `new` in the sample column, and in other sample columns that repeat it."""
    assert columns.sample is not None
    old = cells[columns.sample]
    for at, name in enumerate(columns.header):
        if at == columns.sample or (cells[at] == old and name.lower().startswith(b"sample")):
            cells[at] = new
