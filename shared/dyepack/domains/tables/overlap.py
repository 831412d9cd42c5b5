"""Find the cells that a new table shares with an earlier release, and that release's marks in them.

A cell is shared in one of two ways. The earlier release has the same row. Or the cell holds an
attribute, such as a height, and the earlier release gives that person that value in another row.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dyepack.domains.contract import EarlierRelease, Tokens
from dyepack.domains.tables.attributes import REPEATED, Key, rows_with_same_attribute
from dyepack.domains.tables.base_layout import TableLayout, Words
from dyepack.domains.tables.cell_edits import CellEdits, values_at
from dyepack.domains.tables.layout import OrdinaryLayout
from dyepack.tabular.columns import Column, Mask, Rows, as_retyped, fold, places_in
from dyepack.tabular.digests import Digests, mixed
from dyepack.tabular.identity import counts_rows
from dyepack.tabular.linkage.joins import match_equal_keys
from dyepack.tabular.linkage.linking import Link, link_rows, unknown_marks
from dyepack.tabular.roles import Role, role_of

# For some columns, given by their places, a flag for each row.
CellSet = Mapping[int, Mask]
# For each column of the earlier table that the new one has, that column of the new one.
ColumnPairs = Mapping[Column, Column]

_TOKEN_COLUMNS = 3
# Equal rows prove a relation only if they hold this much more than it takes to tell all rows apart.
_SPARE_BITS = 8
_NEARLY_ALL = 0.9
_DISTINCTIVE_ID = 6  # characters


@dataclass(frozen=True)
class Overlap:
    """What a new table shares with an earlier release. Rows and columns are the new table's."""

    rows: Mask  # the earlier release has this row
    unchanged_cells: CellSet  # for each shared column: the cells of those rows with the same value
    attribute_cells: CellSet  # the cells of other rows that repeat an attribute of that release
    # The earlier marks, by whether the cell's true value is the same. Points number the sites.
    unchanged_marks: list[CellEdits]
    changed_marks: list[CellEdits]
    words: Words
    partial: bool  # the new table lacks a row or a column of the earlier one, or has rewritten one


def find_overlap(new: TableLayout, earlier: EarlierRelease) -> Overlap | None:
    """Return what two tables share, or None if their values show no rows or people in common."""
    old = earlier.layout
    assert isinstance(old, TableLayout)
    link = _link(old, new)
    pairs = _pair_columns(old.columns, new.columns, link)
    rows, inexact = _earlier_rows(old, new, pairs, link)
    attribute_rows = _earlier_attribute_rows(old, new, pairs, np.flatnonzero(rows < 0))
    if not (link.sure or attribute_rows or (rows >= 0).any()):
        return None

    places = {old.columns.index(a): new.columns.index(b) for a, b in pairs.items()}
    unchanged, attributes = {}, {}
    for before, after in pairs.items():
        place = new.columns.index(after)
        unchanged[place] = rows >= 0
        unchanged[place][inexact] = _same_values(before, rows[inexact], after, inexact)
        if (found := attribute_rows.get(place)) is not None:
            attributes[place], at = found >= 0, np.flatnonzero(found >= 0)
            attributes[place][at] = _same_values(before, found[at], after, at)
    marks, words = old.marked(earlier.sites)
    unchanged_marks, changed_marks = [], []
    for edit in (edit for edit in marks if edit.column in places):
        place = places[edit.column]
        sources = np.maximum(rows, attribute_rows.get(place, -1))
        moved = replace(_in_new_rows(edit, sources, _row_count(old)), column=place)
        same = (unchanged[place] | attributes.get(place, False))[moved.rows]
        # In a new row, another value is a new measurement, unless it is the very value of the mark.
        is_the_mark = as_retyped(moved.values) == as_retyped(
            values_at(new.columns[place], moved.rows)
        )
        unchanged_marks.append(moved.where(same))
        changed_marks.append(moved.where(~same & ((rows[moved.rows] >= 0) | is_the_mark)))
    has_every_row = np.bincount(rows + 1, minlength=_row_count(old) + 1)[1:].all()
    rewritten = any(np.count_nonzero(x) < _NEARLY_ALL * _row_count(old) for x in unchanged.values())
    return Overlap(
        rows >= 0,
        unchanged,
        attributes,
        unchanged_marks,
        changed_marks,
        {places[column]: each for column, each in words.items() if column in places},
        partial=len(pairs) < len(old.columns) or not has_every_row or rewritten,
    )


def names_the_same_people(new: TableLayout, old: TableLayout) -> bool:
    """Tell whether two tables share over a tenth of their people. Short ids may be mere counts."""
    columns = [
        layout.columns[layout.key_columns.naming[0]]
        for layout in (new, old)
        if layout.key_columns and layout.key_columns.naming
    ]
    if len(columns) < 2 or np.median(columns[0].texts.lengths) < _DISTINCTIVE_ID:
        return False
    ours, theirs = (column.keys for column in columns)
    shared = np.count_nonzero(places_in(np.sort(theirs), ours) >= 0)
    return bool(10 * shared > min(len(ours), len(theirs)))


def tokens_of(columns: Sequence[Column]) -> Tokens:
    """Hash a table's whole rows, and the values of its most varied columns, for the index."""
    columns = [column for column in columns if not counts_rows(column)] or columns
    varied = sorted(columns, key=lambda column: -len(column.labels))[:_TOKEN_COLUMNS]
    rows = sum(mixed(column.keys, 1)[column.codes] for column in columns)
    return np.concatenate([np.asarray(rows), *(mixed(column.keys, 0) for column in varied)])


def _row_count(layout: TableLayout) -> int:
    return len(layout.columns[0].codes)


def _link(old: TableLayout, new: TableLayout) -> Link:
    """Link the tables as for a leak, allowing any value in the columns that may carry marks."""
    marked = [old.columns[place] for place in old.changeable]
    return link_rows(old.columns, new.columns, unknown_marks(marked))


def _pair_columns(old: Sequence[Column], new: Sequence[Column], link: Link) -> ColumnPairs:
    """Pair columns by their values, and the rest by name: one may be corrected throughout."""
    pairs = _linked_columns(link)
    free = {fold(c.name): c for c in new if c.name and c not in pairs.values()}
    named = {c: free.pop(fold(c.name)) for c in old if c not in pairs and fold(c.name) in free}
    return pairs | named


def _linked_columns(link: Link) -> dict[Column, Column]:
    """Return the columns that linkage paired by their values, if it is sure."""
    return {match.original: match.leak for match in link.columns} if link.sure else {}


def _earlier_rows(
    old: TableLayout, new: TableLayout, pairs: ColumnPairs, link: Link
) -> tuple[Rows, Rows]:
    """Return each new row's earlier row, or −1, and the new rows whose match has other values."""
    compared = {a: b for a, b in pairs.items() if not counts_rows(a)}
    needed_bits = np.log2(_row_count(old) * _row_count(new)) + _SPARE_BITS
    if not compared or (not link.sure and sum(map(_entropy, compared)) < needed_bits):
        return np.full(_row_count(new), -1), np.zeros(0, np.int64)
    rows = _equal_rows(compared)
    unmatched = rows < 0
    if link.sure and unmatched.any():
        linked = {a: b for a, b in _linked_columns(link).items() if a in compared}
        if 0 < len(linked) < len(compared):
            rows = _with_unused_rows(rows, _equal_rows(linked))
        rows = _with_unused_rows(rows, link.rows)
        doubtful = np.flatnonzero(unmatched & (rows >= 0))
        if len(doubtful) and (person := _person_column(old, new, compared)):
            rows[doubtful[~_is_same_record(compared, person, rows[doubtful], doubtful)]] = -1
    inexact = unmatched | (len(compared) < len(pairs))
    return rows, np.flatnonzero(inexact & (rows >= 0))


def _equal_rows(pairs: ColumnPairs) -> Rows:
    """Return, for each new row, the earlier row that equals it, or −1. Repeats pair up in turn."""
    return match_equal_keys(_row_digests(list(pairs)), _row_digests(list(pairs.values())))


def _row_digests(columns: Sequence[Column]) -> Digests:
    """Hash each row's values in these columns."""
    digests = np.zeros(len(columns[0].codes), np.uint64)
    for column in columns:
        digests = mixed(digests, column.keys[column.codes])
    return digests


def _with_unused_rows(rows: Rows, candidates: Rows) -> Rows:
    """Give each unmatched row its candidate, unless another row is matched to that already."""
    used = np.isin(candidates, rows[rows >= 0], kind="table")
    return np.where((rows < 0) & ~used, candidates, rows)


def _person_column(old: TableLayout, new: TableLayout, pairs: ColumnPairs) -> Column | None:
    """Return the earlier table's column that says whose row it is, by either table's reading."""
    people = [
        layout.columns[place]
        for layout in (old, new)
        if layout.key_columns
        for place in layout.key_columns.people[:1]
    ]
    found = [a for a, b in pairs.items() if a in people or b in people]
    return min(found, key=lambda column: len(column.labels), default=None)


def _is_same_record(pairs: ColumnPairs, person: Column, old_rows: Rows, new_rows: Rows) -> Mask:
    """Tell which pairs of unequal rows are one corrected record, and not two records of a person.

    Linkage also pairs a person's new visit with an old one, since they share the id and the
    attributes. So only the other columns count here: first of all the dates and the record's ids.
    """
    old_key, new_key = (Key.of(column, column.codes) for column in (person, pairs[person]))
    same_occasion, occasion_columns = np.ones(len(new_rows), bool), 0
    agreeing, differing, differing_values = np.zeros((3, len(new_rows)))
    for before, after in pairs.items():
        if before is person or max(old_key.agreement(before), new_key.agreement(after)) >= REPEATED:
            continue
        same, bits = _same_values(before, old_rows, after, new_rows), max(_entropy(before), 1)
        agreeing += bits * (same & ~after.blank[after.codes[new_rows]])
        differing += bits * ~same
        # A column with one value for the whole file may be the number of a survey's wave.
        if role_of(before) in (Role.ID, Role.DATE) or len(before.labels) == len(after.labels) == 1:
            same_occasion &= same
            occasion_columns += len(before.labels) > 1
        else:
            differing_values += bits * ~same
    if len(old_key.repeats) or len(new_key.repeats):
        return (same_occasion & (occasion_columns > 0)) | (agreeing > differing)
    # With one row for each person in both tables, the attributes cannot be told from the rest.
    return same_occasion | (agreeing >= _NEARLY_ALL * (agreeing + differing_values))


def _earlier_attribute_rows(
    old: TableLayout, new: TableLayout, pairs: ColumnPairs, unmatched: Rows
) -> dict[int, Rows]:
    """For each column of attributes, give unmatched rows an earlier row with the same id."""
    found: dict[int, Rows] = {}
    if not (len(unmatched) and isinstance(old, OrdinaryLayout) and isinstance(new, OrdinaryLayout)):
        return found
    changeable = {layout.columns[place] for layout in (old, new) for place in layout.changeable}
    columns = {a: b for a, b in pairs.items() if a in changeable or b in changeable}
    for ids in _id_pairs(old, new, pairs):
        for column, rows in rows_with_same_attribute(ids, columns, unmatched):
            known = found.setdefault(new.columns.index(column), np.full(_row_count(new), -1))
            known[unmatched] = np.where(known[unmatched] < 0, rows, known[unmatched])
    return found


def _id_pairs(
    old: TableLayout, new: TableLayout, pairs: ColumnPairs
) -> Iterator[tuple[Column, Column]]:
    """Yield the pairs of columns that either table takes for ids."""
    ids = {
        layout.columns[place]
        for layout in (old, new)
        if layout.key_columns
        for place in layout.key_columns.ids
    }
    return ((a, b) for a, b in pairs.items() if (a in ids or b in ids) and not counts_rows(a))


def _in_new_rows(edit: CellEdits, earlier_rows: Rows, earlier_row_count: int) -> CellEdits:
    """Repeat an earlier table's edits in every new row that corresponds to an edited row."""
    entry = np.full(earlier_row_count + 1, -1)
    entry[edit.rows] = np.arange(len(edit.rows))
    rows = np.flatnonzero(entry[earlier_rows] >= 0)
    return replace(edit.where(entry[earlier_rows[rows]]), rows=rows)


def _same_values(old: Column, old_rows: Rows, new: Column, new_rows: Rows) -> Mask:
    """Compare these rows of an earlier column with those of a new one, however they are written."""
    if not len(new_rows):
        return np.zeros(0, bool)
    return as_retyped(values_at(old, old_rows)) == as_retyped(values_at(new, new_rows))


def _entropy(column: Column) -> float:
    """Return the bits of information in one cell of a column."""
    counts = np.bincount(column.codes)
    shares = counts[counts > 0] / len(column.codes)
    return float(-shares @ np.log2(shares))
