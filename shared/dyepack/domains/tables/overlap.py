"""Find the cells that a new table shares with an earlier release, and that release's marks in them.

A cell is shared in one of two ways. The earlier release has the same row. Or the cell holds an
attribute, such as a height, and the earlier release gives that person that value in another row.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dyepack.domains.contract import EarlierRelease, Tokens
from dyepack.domains.tables.attributes import (
    REPEATED,
    Key,
    leaders,
    rows_with_same_attribute,
    rows_with_same_result,
)
from dyepack.domains.tables.base_layout import TableLayout, Words
from dyepack.domains.tables.cell_edits import CellEdits, by_column, values_at
from dyepack.domains.tables.layout import OrdinaryLayout
from dyepack.tabular.columns import Column, Mask, Rows, as_retyped, fold, places_in
from dyepack.tabular.digests import Digests, mixed
from dyepack.tabular.identity import counts_rows, row_identity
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
_MOST, _NEARLY_ALL = 0.75, 0.9
_DISTINCTIVE_ID = 6  # characters


@dataclass(frozen=True)
class Overlap:
    """What a new table shares with an earlier release. Rows and columns are the new table's."""

    rows: Mask  # the earlier release has this row
    equal_rows: Mask  # and all its shared columns are equal, so that the match is certain
    unchanged_cells: CellSet  # for each shared column: the cells of those rows with the same value
    attribute_cells: CellSet  # the cells of other rows that repeat an attribute of that release
    # The earlier marks, by whether the cell's true value is the same. Points number the sites.
    unchanged_marks: list[CellEdits]
    changed_marks: list[CellEdits]
    words: Words
    partial: bool  # the new table lacks a row or a column of the earlier one, or has rewritten one
    by_test: Collection[int] = ()  # the columns whose earlier marks are known to suit each test


@dataclass(frozen=True)
class _RowMatch:
    """Which columns and rows of a new table are those of an earlier one."""

    columns: ColumnPairs
    rows: Rows  # for each new row: the earlier row, or −1
    equal: Mask  # for each new row: it equals that row in all these columns
    is_related: bool  # the tables share rows, or at least people


def find_overlap(new: TableLayout, earlier: EarlierRelease) -> Overlap | None:
    """Return what two tables share, or None if their values show no rows or people in common."""
    old = earlier.layout
    assert isinstance(old, TableLayout)
    match = match_rows(old, new)
    if isinstance(new, OrdinaryLayout) and match.equal.any() and not match.equal.all():
        match = _with_repeated_rows(match, new)
    shared = match.rows >= 0
    attribute_rows = _earlier_attribute_rows(old, new, match.columns, np.flatnonzero(~shared))
    if not (match.is_related or attribute_rows):
        return None

    place_of = {c: at for each in (old, new) for at, c in enumerate(each.columns)}
    places = {place_of[a]: place_of[b] for a, b in match.columns.items()}
    edits, words = old.marked(earlier.sites)
    marks = by_column(edits)
    unchanged, attributes, unchanged_marks, changed_marks = {}, {}, [], []
    for old_place, place in places.items():
        sources = np.maximum(match.rows, attribute_rows.get(place, -1))
        same, others = match.equal.copy(), np.flatnonzero((sources >= 0) & ~match.equal)
        column = new.columns[place]
        same[others] = _same_values(old.columns[old_place], sources[others], column, others)
        unchanged[place] = same & shared
        if place in attribute_rows:
            attributes[place] = same & ~shared
        for edit in marks.get(old_place, ()):
            moved = replace(_in_new_rows(edit, sources, _row_count(old)), column=place)
            # In a new row, another value is a new measurement, unless it is the mark's very value.
            is_the_mark = as_retyped(moved.values) == as_retyped(values_at(column, moved.rows))
            unchanged_marks.append(moved.where(same[moved.rows]))
            changed_marks.append(
                moved.where(~same[moved.rows] & (shared[moved.rows] | is_the_mark))
            )
    has_every_row = np.bincount(match.rows + 1, minlength=_row_count(old) + 1)[1:].all()
    rewritten = any(np.count_nonzero(x) < _NEARLY_ALL * _row_count(old) for x in unchanged.values())
    # A part of a table may look long by chance. The release with more rows is the better judge.
    is_judged = earlier.looked_for_tests and _row_count(old) >= len(shared)
    by_test = places if is_judged else getattr(old, "by", ())
    return Overlap(
        shared,
        match.equal,
        unchanged,
        attributes,
        unchanged_marks,
        changed_marks,
        {places[column]: each for column, each in words.items() if column in places},
        partial=len(places) < len(old.columns) or not has_every_row or rewritten,
        by_test=[places[at] for at in by_test if at in places],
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
    rows = sum(mixed(column.keys, 1).take(column.codes) for column in columns)
    return np.concatenate([np.asarray(rows), *(mixed(column.keys, 0) for column in varied)])


def _row_count(layout: TableLayout) -> int:
    """Return the number of rows in a layout's table."""
    return len(layout.columns[0].codes)


def match_rows(old: TableLayout, new: TableLayout) -> _RowMatch:
    """Match equal rows under equal column names, and use record linkage for what that leaves."""
    by_name = pair_by_name(old.columns, new.columns)
    rows = _equal_rows(by_name) if _tell_rows_apart(by_name) else np.full(_row_count(new), -1)
    plain = _RowMatch(by_name, rows, rows >= 0, bool((rows >= 0).any()))
    most_rows = min(_row_count(old), _row_count(new))
    most_columns = min(len(old.columns), len(new.columns))
    if (np.count_nonzero(plain.equal), len(by_name)) == (most_rows, most_columns):
        return plain
    # As for a leak, any value is allowed in the columns that may carry marks.
    marked = [old.columns[place] for place in old.changeable]
    link = link_rows(old.columns, new.columns, unknown_marks(marked))
    return _with_linkage(old, new, plain, link) if link.sure else plain


def _with_repeated_rows(match: _RowMatch, new: OrdinaryLayout) -> _RowMatch:
    """Match every repeat of a matched row, however few the earlier table had: they move as one."""
    if new.key_columns and new.key_columns.of_row:
        return match
    first = leaders(row_identity(new.columns))
    repeats = match.equal[first] & ~match.equal
    rows = np.where(repeats, match.rows[first], match.rows)
    return replace(match, rows=rows, equal=match.equal | repeats)


def pair_by_name(old: Sequence[Column], new: Sequence[Column]) -> dict[Column, Column]:
    """Pair the columns that have the same name."""
    free = {fold(column.name): column for column in new if column.name}
    return {column: free.pop(fold(column.name)) for column in old if fold(column.name) in free}


def _tell_rows_apart(pairs: ColumnPairs) -> bool:
    """Tell whether these columns hold so much that two unrelated rows are hardly ever equal."""
    # A small table cannot show how varied a column is, so the larger figure counts.
    bits = [max(a.entropy, b.entropy) for a, b in pairs.items() if not counts_rows(a)]
    sizes = [len(column.codes) for column in next(iter(pairs.items()), ())]
    return bool(bits and sum(bits) >= np.log2(sizes).sum() + _SPARE_BITS)


def _with_linkage(old: TableLayout, new: TableLayout, plain: _RowMatch, link: Link) -> _RowMatch:
    """Return the match `plain`, of equal rows under equal names, with what linkage adds to it.

    `link` is the result of record linkage, which finds renamed columns and corrected rows.
    """
    by_values = {match.original: match.leak for match in link.columns}
    # Names are surer than values, unless they are only the numbers of columns with no header.
    pairs = {a: b for a, b in plain.columns.items() if plain.is_related or not a.name.isdigit()}
    for guesses in by_values, plain.columns:
        taken = set(pairs.values())
        pairs |= {a: b for a, b in guesses.items() if a not in pairs and b not in taken}
    compared = {a: b for a, b in pairs.items() if not counts_rows(a)}
    linked = {a: b for a, b in compared.items() if by_values.get(a) is b}
    if not linked:
        return plain
    rows = plain.rows if plain.is_related and pairs == plain.columns else _equal_rows(compared)
    equal = rows >= 0
    if len(linked) < len(compared):
        rows = _with_unused_rows(rows, _equal_rows(linked))
    rows = _with_unused_rows(rows, link.rows)
    if len(unequal := np.flatnonzero(~equal & (rows >= 0))):
        person = _person_column(old, new, compared)
        rows[unequal[~_is_corrected_row(compared, linked, person, rows[unequal], unequal)]] = -1
    return _RowMatch(pairs, rows, equal, is_related=True)


def _equal_rows(pairs: ColumnPairs) -> Rows:
    """Return, for each new row, the earlier row that equals it, or −1. Repeats pair up in turn."""
    pairs = {a: b for a, b in pairs.items() if not counts_rows(a)}
    return match_equal_keys(_row_digests(list(pairs)), _row_digests(list(pairs.values())))


def _row_digests(columns: Sequence[Column]) -> Digests:
    """Hash each row's values in these columns."""
    digests = np.zeros(len(columns[0].codes), np.uint64)
    for column in columns:
        digests = mixed(digests, column.keys[column.codes])
    return digests


def _with_unused_rows(rows: Rows, candidates: Rows) -> Rows:
    """Return `rows` with each −1 replaced by its candidate, unless `rows` has that one already.

    Both arrays give an earlier row for each new row.
    """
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


def _is_corrected_row(
    pairs: ColumnPairs, linked: ColumnPairs, person: Column | None, old_rows: Rows, new_rows: Rows
) -> Mask:
    """Tell which pairs of unequal rows, `old_rows` and `new_rows`, are one corrected row.

    `pairs` are the shared columns, and `person` is the one of ids, if any. `linked` are those that
    mostly agree, which leaves out any that was corrected throughout.
    """
    agreeing, total = np.zeros((2, len(new_rows)))
    for before, after in linked.items():
        same = _same_values(before, old_rows, after, new_rows)
        # Two blanks say nothing.
        bits = before.entropy * ~(same & after.blank[after.codes[new_rows]])
        agreeing, total = agreeing + bits * same, total + bits
    if person is None:
        return 2 * agreeing > total
    # With another id, it is the same person only if the ids were dealt out anew.
    same_person = _same_values(person, old_rows, pairs[person], new_rows) | (
        agreeing > _MOST * total
    )
    return same_person & _is_same_record(pairs, person, old_rows, new_rows)


def _is_same_record(pairs: ColumnPairs, person: Column, old_rows: Rows, new_rows: Rows) -> Mask:
    """Tell which pairs of one person's rows are the same record, and not two of their records.

    Linkage also pairs a person's new visit with an old one, since they share the id and the
    attributes. So only the other columns count here: first of all the dates and the record's ids.
    """
    old_key, new_key = (Key.of(column, column.codes) for column in (person, pairs[person]))
    same_occasion, occasion_columns = np.ones(len(new_rows), bool), 0
    agreeing, differing, differing_values = np.zeros((3, len(new_rows)))
    for before, after in pairs.items():
        if before is person or max(old_key.agreement(before), new_key.agreement(after)) >= REPEATED:
            continue
        same, bits = _same_values(before, old_rows, after, new_rows), max(before.entropy, 1)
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
    """Find where the `unmatched` new rows repeat a person's attribute from the earlier table.

    Return, by the position of each such column, an earlier row with the same id for every new row,
    or −1.
    """
    found: dict[int, Rows] = {}
    if not (len(unmatched) and isinstance(old, OrdinaryLayout) and isinstance(new, OrdinaryLayout)):
        return found
    changeable = {layout.columns[place] for layout in (old, new) for place in layout.changeable}
    columns = {a: b for a, b in pairs.items() if a in changeable or b in changeable}
    for ids in _id_pairs(old, new, pairs):
        for column, rows in _same_attribute_rows(
            ids, columns, _test_pairs(old, new, pairs), unmatched
        ):
            if (rows < 0).all():
                continue
            known = found.setdefault(new.columns.index(column), np.full(_row_count(new), -1))
            known[unmatched] = np.where(known[unmatched] < 0, rows, known[unmatched])
    return found


def _test_pairs(
    old: OrdinaryLayout, new: OrdinaryLayout, pairs: ColumnPairs
) -> dict[Column, ColumnPairs]:
    """For each of the new table's columns that holds many tests, pair those that name the test."""
    found: dict[Column, ColumnPairs] = {}
    for before, after in pairs.items() if old.by or new.by else ():
        by = {
            layout.columns[at]
            for layout, column in ((old, before), (new, after))
            for at in layout.by.get(layout.columns.index(column), ())
        }
        if by:
            found[after] = {a: b for a, b in pairs.items() if a in by or b in by}
    return found


def _same_attribute_rows(
    ids: tuple[Column, Column],
    columns: ColumnPairs,
    tests: Mapping[Column, ColumnPairs],
    unmatched: Rows,
) -> Iterator[tuple[Column, Rows]]:
    """Yield each new column whose values recur with their `ids`, and the rows that they repeat.

    That is an earlier row, or −1, for each of the `unmatched` new rows. In the columns of `tests`,
    a value is compared only with those of the same test.
    """
    plain = {before: after for before, after in columns.items() if after not in tests}
    yield from rows_with_same_attribute(ids, plain, unmatched)
    for before, after in columns.items():
        if after in tests and ids[0] not in tests[after]:
            yield after, rows_with_same_result(ids, (before, after), tests[after], unmatched)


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
    """Return an earlier table's edit, repeated in each new row that corresponds to an edited row.

    `earlier_rows` has the earlier row for each new row, or −1.
    """
    entry = np.full(earlier_row_count + 1, -1)
    entry[edit.rows] = np.arange(len(edit.rows))
    rows = np.flatnonzero(entry[earlier_rows] >= 0)
    return replace(edit.where(entry[earlier_rows[rows]]), rows=rows)


def _same_values(old: Column, old_rows: Rows, new: Column, new_rows: Rows) -> Mask:
    """Compare these rows of an earlier column with those of a new one, however they are written."""
    if not len(new_rows):
        return np.zeros(0, bool)
    return as_retyped(values_at(old, old_rows)) == as_retyped(values_at(new, new_rows))
