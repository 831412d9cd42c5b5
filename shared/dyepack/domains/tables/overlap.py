"""Find the cells that a new table shares with an earlier release, and their marks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dyepack.domains.contract import Earlier, Tokens
from dyepack.domains.tables.base_layout import TableLayout, Words
from dyepack.domains.tables.cell_edits import CellEdits, values_at
from dyepack.tabular.columns import Column, Mask, Rows, as_retyped, fold, places_in
from dyepack.tabular.digests import Digests, mixed
from dyepack.tabular.identity import counts_rows
from dyepack.tabular.linking import match_rows

_TOKEN_COLUMNS = 3
# Beyond what it takes to tell the rows of both tables apart.
_SPARE_BITS = 8


@dataclass(frozen=True)
class Overlap:
    rows: Mask  # of the new table: the earlier one had them
    columns: list[int]
    kept: list[CellEdits]  # the earlier sites' cells, in the new table; points count the sites
    changed: list[CellEdits]  # the same, where the true value is no longer what it was
    words: Words
    partial: bool  # the new table lacks a row or a column of the earlier one


def find_overlap(new: TableLayout, earlier: Earlier) -> Overlap | None:
    old = earlier.layout
    assert isinstance(old, TableLayout)
    unknown = np.full(len(old.columns[0].codes), np.nan)
    marked = [old.columns[place] for place in old.changeable]
    link = match_rows(old.columns, new.columns, [dict.fromkeys(marked, unknown)])
    pairs = {twin.ours: twin.theirs for twin in link.twins} if link.sure else {}
    # A column that was corrected throughout is still that column.
    free = {fold(c.name): c for c in new.columns if c.name and c not in pairs.values()}
    named = {
        c: free.pop(fold(c.name)) for c in old.columns if c not in pairs and fold(c.name) in free
    }
    compared = {a: b for a, b in (pairs or named).items() if not counts_rows(a)}
    if not compared:
        return None
    rows = _equal_rows(compared)
    if link.sure:
        spare = np.ones(len(unknown), bool)
        spare[rows[rows >= 0]] = False
        rows = np.where((rows < 0) & (link.rows >= 0) & spare[link.rows], link.rows, rows)
    elif (
        rows.max() < 0
        or sum(map(_bits, compared)) < np.log2(len(rows) * len(unknown)) + _SPARE_BITS
    ):
        return None
    place = {old.columns.index(a): new.columns.index(b) for a, b in (pairs | named).items()}
    edits, words = old.marked(earlier.sites)
    kept, changed = [], []
    for edit in (edit for edit in edits if edit.column in place):
        entry = np.full(len(unknown) + 1, -1)
        entry[edit.rows] = np.arange(len(edit.rows))
        here = np.flatnonzero(entry[rows] >= 0)
        moved = replace(edit.where(entry[rows[here]]), column=place[edit.column], rows=here)
        before = as_retyped(values_at(old.columns[edit.column], rows[here]))
        same = before == as_retyped(values_at(new.columns[moved.column], here))
        kept.append(moved.where(same))
        changed.append(moved.where(~same))
    spelled = {place[column]: each for column, each in words.items() if column in place}
    partial = (
        len(place) < len(old.columns) or not np.bincount(rows + 1, None, len(unknown) + 1)[1:].all()
    )
    return Overlap(rows >= 0, sorted(place.values()), kept, changed, spelled, partial)


def names_the_same_people(new: TableLayout, old: TableLayout) -> bool:
    """Ids that merely count from 1 say nothing."""
    if not (
        new.key_columns and old.key_columns and new.key_columns.naming and old.key_columns.naming
    ):
        return False
    ours, theirs = (
        layout.columns[key_columns.naming[0]]
        for layout, key_columns in ((new, new.key_columns), (old, old.key_columns))
    )
    shared = np.count_nonzero(places_in(np.sort(theirs.keys), ours.keys) >= 0)
    return bool(
        np.median(ours.texts.lengths) >= 6 and 2 * shared > min(len(ours.keys), len(theirs.keys))
    )


def tokens_of(columns: Sequence[Column]) -> Tokens:
    """Whole rows, and the values of the most varied columns, whatever their names and places."""
    columns = [column for column in columns if not counts_rows(column)] or columns
    varied = sorted(columns, key=lambda column: -len(column.labels))[:_TOKEN_COLUMNS]
    rows = sum(mixed(column.keys, 1)[column.codes] for column in columns)
    return np.concatenate([np.asarray(rows), *(mixed(column.keys, 0) for column in varied)])


def _equal_rows(pairs: dict[Column, Column]) -> Rows:
    """For each new row, the earlier one that equals it, or −1. Equal rows are paired in turn."""
    old, new = (_counted(list(columns)) for columns in (pairs, pairs.values()))
    order = np.argsort(old)
    found = places_in(old[order], new)
    return np.where(found >= 0, order[found], -1)


def _counted(columns: Sequence[Column]) -> Digests:
    digests = np.zeros(len(columns[0].codes), np.uint64)
    for column in columns:
        digests = mixed(digests, column.keys[column.codes])
    order, turn = np.argsort(digests, kind="stable"), np.empty(len(digests), np.int64)
    turn[order] = np.arange(len(order)) - np.searchsorted(digests[order], digests[order])
    return mixed(digests, turn)


def _bits(column: Column) -> float:
    shares = np.unique(column.codes, return_counts=True)[1] / len(column.codes)
    return float(-shares @ np.log2(shares))
