"""Read back the trial copy of a VCF, a BCF, consumer DNA or a genotyping report, line by line."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from dyepack.domains.genotypes.consumer.columns import find_columns
from dyepack.domains.genotypes.consumer.layout import ConsumerLayout
from dyepack.domains.genotypes.filesets.layout import BcfLayout
from dyepack.domains.genotypes.filesets.members import find_fileset
from dyepack.domains.genotypes.parsing.cells import cells_of
from dyepack.domains.genotypes.variants.layout import DenseLayout
from dyepack.domains.genotypes.vcf.layout import VcfLayout
from dyepack.domains.genotypes.vcf.reading import FIRST_SAMPLE, INFO, QUAL, is_header
from dyepack.files.encodings import decode
from dyepack.files.sources import NO_LIMITS, Source
from dyepack.files.text import TextFile, open_text
from dyepack.releases.checking.cells import CHANGED, UNMARKED
from dyepack.releases.checking.ids import Content, Place
from dyepack.releases.checking.parts import places_in_packing
from dyepack.releases.checking.trial import Trial
from dyepack.states import Marks

# Of a longer file, only so much is tried. Every line goes through the same code.
MOST_TRIED_BYTES = 8 << 20

_ALLELE = re.compile(rb"\d+")
_LINE_OF_DATA = re.compile(rb"[\r\n][^#\r\n][^\r\n]*+[\r\n]++(?=.)")
_LOST = "a line is missing or has been added"


class _Line(NamedTuple):
    number: int  # from 1
    start: int  # its offset in the content
    text: bytes

    @property
    def place(self) -> str:
        return f"line {self.number}"


def with_first_lines(trial: Trial) -> Trial:
    """Return the trial of a file that has only the first lines of this one, if it is long."""
    layout, marks = trial.layout, trial.marks
    assert isinstance(layout, DenseLayout)
    text, head = _text_of(trial, trial.source), bytearray()
    for block in text.blocks():
        head += block
        # The cut comes after a line of data, however long the header is.
        if found := _LINE_OF_DATA.search(head, MOST_TRIED_BYTES):
            break
    else:
        return trial
    blocks = [bytes(head[: found.end()])]
    size = blocks[0].count(b"\n") if isinstance(layout, BcfLayout) else len(blocks[0])
    is_vcf = isinstance(layout, VcfLayout)
    rows = layout.points.cells(marks.points)[1] if is_vcf else marks.points
    kept = layout.points.spans[rows, 0] < size
    if text.container == "bgzf" and not isinstance(layout, BcfLayout):
        text = replace(text, gzip_starts=())  # It stores no name, and is slow to write twice.
    source = Source.from_bytes(b"".join(text.pack(blocks)), trial.source.name)
    marks = Marks(marks.points[kept], marks.states[kept])
    return replace(trial, source=replace(source, limits=NO_LIMITS), marks=marks)


def check_vcf(trial: Trial, copy: Source) -> Iterator[Place]:
    """Refuse a copy whose calls are not as planned. Then yield the places to search for ids."""
    layout, rows = trial.layout, _VcfRows(trial)
    assert isinstance(layout, VcfLayout)
    (old_notes, ours), (notes, theirs) = (_vcf_lines(trial, x) for x in (trial.source, copy))
    if trial.lineup is None and old_notes != notes:  # Otherwise, lines that name people are cut.
        raise trial.wrong_data("the header", CHANGED)
    for old, new in zip_longest(ours, theirs):
        if old is None or new is None:
            raise trial.wrong_data((old or ours[-1]).place, _LOST)
        rows.check(old, new.text)
    if trial.has_pseudonyms:
        # The length of a contig, or a number in a field's definition, could be anything.
        defines = [x for x in notes if re.match("##(contig|INFO|FORMAT|FILTER)=", x)]
        yield Place("the header", defines, Content.POSITIONS)
        yield Place("the header", [*{*notes} - {*defines}])
        yield Place("the column ID or INFO", [*map(decode, rows.texts)], Content.POSITIONS)
        yield from _packing(trial, copy)


def _vcf_lines(trial: Trial, source: Source) -> tuple[list[str], list[_Line]]:
    """Return a VCF's comments, and its other lines, from the #CHROM line on."""
    notes, rows = [], []
    for line in _lines(_text_of(trial, source)):
        if line.text.lstrip().startswith(b"#") and not is_header(line.text):
            notes.append(decode(line.text))
        else:
            rows.append(line)
    return notes, rows


class _VcfRows:
    """Compares the rows of a VCF, and collects the text in them that could hold an id."""

    def __init__(self, trial: Trial) -> None:
        layout = trial.layout
        assert isinstance(layout, VcfLayout)
        self._trial, self._style, self._is_bcf = trial, layout.manner, isinstance(layout, BcfLayout)
        people, rows = layout.points.cells(trial.marks.points)
        states = trial.marks.states
        copies = layout.points.ploidy - states if self._style.variants_only else states
        columns = FIRST_SAMPLE + self._style.first_person + people
        self._planned: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for start, column, count in np.c_[layout.points.spans[rows, 0], columns, copies].tolist():
            self._planned[start].append((column, count))
        places = FIRST_SAMPLE + trial.places_of_units(self._style.columns - FIRST_SAMPLE)
        self._undo_order = itemgetter(*range(FIRST_SAMPLE), *places.tolist())
        self.texts: dict[bytes, None] = {}

    def check(self, line: _Line, copy: bytes) -> None:
        trial = self._trial
        planned = self._planned.get(line.number - 1 if self._is_bcf else line.start, ())
        if line.text == copy and not planned and trial.lineup is None:
            return
        old, new = (
            _cells(x, self._style.delimiter, self._style.columns) for x in (line.text, copy)
        )
        if not len(old) == len(new) == self._style.columns:
            if line.text != copy:
                raise trial.wrong_data(line.place, CHANGED)
            return
        new = list(self._undo_order(new))
        self.texts |= {new[2]: None, new[INFO]: None}
        if is_header(line.text):
            names = zip(old[FIRST_SAMPLE:], new[FIRST_SAMPLE:], strict=True)
            if any(was == now and decode(was) in trial.pseudonym_of for was, now in names):
                raise trial.id_left("the #CHROM line")
        for column, count in planned:
            alleles = _ALLELE.findall(new[column].partition(b":")[0])
            if new[column] == old[column] or not (
                self._style.dosages or alleles.count(b"1") == count
            ):
                raise trial.wrong_data(f"{line.place}, column {column + 1}", UNMARKED)
            old[column], old[QUAL], old[INFO] = new[column], new[QUAL], new[INFO]
        _require_same(trial, line, old, new)


def check_consumer_file(trial: Trial, copy: Source) -> Iterator[Place]:
    """Refuse a copy whose calls are not as planned. Then yield the places to search for ids."""
    layout = trial.layout
    assert isinstance(layout, ConsumerLayout)
    text = open_text(trial.source)
    columns = find_columns(text)
    assert columns is not None
    delimiter = columns.delimiter.decode()
    ours, theirs = _lines(text), _lines(open_text(copy))
    if len(ours) != len(theirs):
        raise trial.wrong_data("the file", _LOST)
    spans, starts = layout.points.spans[trial.marks.points, 0], [line.start for line in ours]
    lines = np.searchsorted(starts, spans, "right").tolist()
    planned = {
        ours[at - 1].number: x for at, x in zip(lines, layout.bases(trial.marks), strict=True)
    }
    genotypes = (*columns.people, *columns.repeats, columns.letters, columns.signals.values())
    follow = [column for group in genotypes for column in group]
    notes: dict[bytes, None] = {}
    for line, (*_, copied) in zip(_in_order_of_samples(trial, ours), theirs, strict=True):
        if line.text == copied and line.number not in planned and trial.lineup is None:
            continue
        old, new = (_cells(x, delimiter, columns.count) for x in (line.text, copied))
        if not len(old) == len(new) == columns.count:
            notes[copied] = None
            _require_same(trial, line, [line.text], [copied])
            continue
        if (bases := planned.get(line.number)) is not None:
            wanted = sorted(b"ACGT"[base] for base in bases.tolist())
            calls = (
                re.findall(b"[ACGT]", b"".join(new[x] for x in y).upper()) for y in columns.people
            )
            if not any(sorted(b"".join(call)) == wanted for call in calls):
                raise trial.wrong_data(line.place, UNMARKED)
            for column in follow:
                old[column] = new[column]
        if trial.has_pseudonyms and columns.sample is not None:
            if decode(new[columns.sample]) in trial.pseudonym_of:
                raise trial.id_left(f"{line.place}, column {columns.sample + 1}")
            notes |= dict.fromkeys(new)
        _require_same(trial, line, old, new)
    if trial.has_pseudonyms:
        yield Place("the header or another column", [*map(decode, notes)], Content.POSITIONS)
        yield from _packing(trial, copy)


def _in_order_of_samples(trial: Trial, lines: list[_Line]) -> list[_Line]:
    """Put a report's lines as a copy has them: the header, each sample's lines, and then notes."""
    if trial.lineup is None or not (columns := find_columns(open_text(trial.source))):
        return lines
    assert columns.sample is not None
    lineup, is_shuffled = trial.lineup, trial.arrangement.order is not None
    places = (trial.places_of_units(len(lineup.person)) * is_shuffled).tolist()
    place_of = {lineup.ids[x]: at for x, at in zip(lineup.person, places, strict=True) if x >= 0}
    ranks, other = [], -1
    for line in lines:
        cells = _cells(line.text, columns.delimiter.decode(), columns.count)
        name = decode(cells[columns.sample]) if len(cells) == columns.count else None
        ranks.append(place_of.get(name or "", other))
        other = len(places) if name in place_of else other
    return [lines[at] for at in np.argsort(ranks, kind="stable").tolist()]


def _require_same(trial: Trial, line: _Line, old: list[bytes], new: list[bytes]) -> None:
    if old != new:
        for column, (was, now) in enumerate(zip(old, new, strict=True), 1):
            if was != now and not trial.is_renaming(decode(was), decode(now)):
                raise trial.wrong_data(f"{line.place}, column {column}", CHANGED)


def _cells(line: bytes, delimiter: str, count: int) -> list[bytes]:
    cells = line.split(delimiter.encode())
    is_plain = len(cells) == count and b'"' not in line and b" " not in line
    return cells if is_plain else cells_of(line, delimiter.encode(), count)


def _text_of(trial: Trial, source: Source) -> TextFile:
    return trial.layout.text(source) if isinstance(trial.layout, VcfLayout) else open_text(source)


def _lines(text: TextFile) -> list[_Line]:
    """Return the lines that are not blank, without their endings."""
    lines, start = [], 0
    for number, line in enumerate(text.read().split(text.newline[-1:]), 1):
        if line.strip():
            lines.append(_Line(number, start, line.rstrip(b"\r")))
        start += len(line) + 1
    return lines


def _packing(trial: Trial, copy: Source) -> Iterator[Place]:
    if members := find_fileset(copy):
        return places_in_packing(copy, [file.name for file in members.files.values()])
    member = open_text(copy).member
    return places_in_packing(copy, [member.filename] if member else ())
