"""The entry points for tables, which are either ordinary tables or tables of sequences."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from itertools import islice
from typing import Self

import numpy as np

from dyepack.domains.contract import (
    Aligner,
    Alignment,
    EarlierRelease,
    Layout,
    Original,
    PointMatch,
    ReadOptions,
    Request,
    Tokens,
)
from dyepack.domains.sequences.alignment import align_sequences
from dyepack.domains.sequences.inheritance import SequenceOriginal, match_sequence_points
from dyepack.domains.sequences.layout import SequenceLayout
from dyepack.domains.sequences.reader import read_panel, read_sequence_table
from dyepack.domains.tables.alignment import align_ordinary
from dyepack.domains.tables.base_layout import TableLayout
from dyepack.domains.tables.diagnostics import why_not_understood
from dyepack.domains.tables.inheritance import match_table_points
from dyepack.domains.tables.layout import OrdinaryLayout
from dyepack.domains.tables.marking import OrdinaryOriginal, read_ordinary
from dyepack.domains.tables.overlap import find_overlap, names_the_same_people, tokens_of
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.files.text import open_text
from dyepack.tabular.columns import Column
from dyepack.tabular.formats import csv
from dyepack.tabular.formats.csv.delimited import SPACES
from dyepack.tabular.formats.csv.guessing import open_delimited
from dyepack.tabular.formats.registry import format_of, open_leaked_tables, open_table, peek_table
from dyepack.tabular.roles import Role, role_of
from dyepack.tabular.synonyms import without_synonyms
from dyepack.tabular.table import MOST_COLUMNS, require_columns
from dyepack.wording import counted

__all__ = ["LeakAligner", "match_points", "read_original", "read_panel", "recognises", "tokens"]


def recognises(source: Source, options: ReadOptions) -> bool:
    """Tell whether a file is a table: a binary one, JSON, or text whose rows split evenly."""
    if options.column is not None or options.mark or format_of(source) is not csv:
        return True
    delimited = open_delimited(open_text(source))
    if delimited.text.head.lstrip().startswith((b"<", b"{", b"[")) and not delimited.has_header:
        return False
    rows = [row.text for row in islice(delimited.rows(lenient=True), 100)]
    if not rows and delimited.delimiter != SPACES and len(delimited.header) > 1:
        raise InputError(f"{source.name} has no rows below its header. Was the download cut short?")
    if len(delimited.header) == 1:
        figures = len(rows) > 10 and all(any(map(bytes.isdigit, row.split(b"."))) for row in rows)
        return figures or 2 * len(set(rows)) <= len(rows) > 0
    return len(rows) > (0 if delimited.delimiter != SPACES else 1 if delimited.has_header else 10)


def read_original(request: Request) -> Original:
    """Read a table for marking, as sequences if the options or its one column say so."""
    if request.options.sample:
        raise InputError(
            f"{request.source.name} is a table, and `sample` is for a VCF. A copy holds every row: "
            "to share one person's, cut the table down first."
        )
    options = request.options
    if options.column is not None and (options.mark or options.keep):
        raise InputError(
            "`column` marks a table of sequences, and nothing else in it. `mark` and `keep` are "
            "for ordinary tables: give those, or `column`."
        )
    return read_sequence_table(request) if is_of_sequences(request) else read_ordinary(request)


def is_of_sequences(request: Request) -> bool:
    """Tell whether a table is read as sequences, because its options or its one column say so."""
    options = request.options
    is_stated = options.mark or options.columns or options.in_study
    return options.column is not None or (not is_stated and _is_one_sequence(request.source))


def tokens(layout: Layout) -> Tokens:
    """Return hashes of a stored table's cells, by which a leak of it is recognised."""
    assert isinstance(layout, TableLayout)
    return tokens_of(layout.columns)


def match_points(original: Original, earlier: EarlierRelease, is_first: bool) -> PointMatch | None:
    """Say which points of a table an earlier release had; None if it is about other rows.

    `is_first` is unused here.
    """
    new, old = original.layout, earlier.layout
    assert isinstance(new, TableLayout) and isinstance(old, TableLayout)
    if not (overlap := find_overlap(new, earlier)):
        return PointMatch.empty(original, earlier) if names_the_same_people(new, old) else None
    if isinstance(original, OrdinaryOriginal):
        return match_table_points(original, earlier, overlap)
    assert isinstance(original, SequenceOriginal)
    return match_sequence_points(original, earlier, overlap)


def _is_one_sequence(source: Source) -> bool:
    """Tell whether a file is a single column of categories, which needs no `column` option."""
    table = peek_table(source)
    return len(table.header) == 1 and role_of(open_table(source).column(0)) == Role.CATEGORY


class LeakAligner(Aligner):
    """A leak that is read as one table, or as several if it is a workbook."""

    def __init__(self, leak: Source) -> None:
        tables = open_leaked_tables(leak)
        for table in tables:  # A leak may have gained columns.
            require_columns(table, 2 * MOST_COLUMNS)
        self._sheets = [
            [column if table.has_header else replace(column, name="") for column in table.columns]
            for table in tables
        ]
        self._text = leak if tables[0].is_text else None
        largest = max(tables, key=lambda table: table.rows * len(table.header))
        size = f"{counted(largest.rows, 'row')} and {counted(len(largest.header), 'column')}"
        several = f"{len(tables)} tables, the largest" if len(tables) > 1 else "a table"
        self.read_as = f"{several} of {size}"

    @property
    def sheets(self) -> list[list[Column]]:
        """The columns of each of the leak's tables."""
        return self._sheets

    def of_columns(self, columns: list[Column]) -> Self:
        """Return the leak as if it were one table with these columns."""
        part = copy(self)
        part._sheets = [columns]
        return part

    def with_columns(self, more: Sequence[Column]) -> Aligner | None:
        is_one_table = len(self._sheets) == 1 and len(self._sheets[0][0].codes) == len(
            more[0].codes
        )
        return self.of_columns([*more, *self._sheets[0]]) if is_one_table else None

    def align(self, layout: Layout) -> Alignment | None:
        assert isinstance(layout, TableLayout)
        sheets = [without_synonyms(x, layout.schema, layout.columns) for x in self._sheets]
        if isinstance(layout, OrdinaryLayout):
            found = [align_ordinary(layout, x) for x in sheets]
        else:
            assert isinstance(layout, SequenceLayout)
            found = [align_sequences(layout, x) for x in sheets]
        fits = [each for each in found if each]
        if not fits:
            return None
        best = max(fits, key=lambda each: (each.resembles, each.points_matched))
        # A table may have been split over several sheets.
        states, graded = best.states, best.graded_states
        for other in (each for each in fits if each.resembles and each is not best):
            states = np.where(states >= 0, states, other.states)
            graded = np.where(graded >= 0, graded, other.graded_states)
        matched = int(np.count_nonzero(states >= 0))
        whole = best.whole and len(found) == 1
        finer = None if np.array_equal(graded, states) else graded
        return replace(best, states=states, graded=finer, points_matched=matched, whole=whole)

    def why_not_understood(self) -> str | None:
        return why_not_understood(self._text, [c for columns in self._sheets for c in columns])

    def tokens(self) -> Tokens:
        return np.concatenate([tokens_of(columns) for columns in self._sheets])
