"""Describe how a leaked table fits a dataset, and say what keeps its marks from being read."""

import string
from collections import Counter
from collections.abc import Sequence

import numpy as np

from dyepack.domains.contract import Alignment, LeakSize
from dyepack.domains.tables.base_layout import TableLayout
from dyepack.files.sources import Source
from dyepack.files.text import open_text
from dyepack.states import States
from dyepack.tabular.column_maps import ColumnMap
from dyepack.tabular.columns import Column, Floats, Mask, Rows, names_of
from dyepack.tabular.identity import counts_rows
from dyepack.tabular.linkage.column_matches import row_evidence
from dyepack.tabular.linkage.linking import Link
from dyepack.tabular.linkage.restoring import is_normalised
from dyepack.wording import counted

_KEYS_NAMED = 4
_PLAIN_ROW_BITS, _ONLY_ROW_BITS = 12, -0.5  # beyond the best match that chance gives
_MOST_UNREAD = 250  # letters and digits outside a table's cells: room for a title and a footnote
_ALPHANUMERIC = np.isin(np.arange(256), list((string.ascii_letters + string.digits).encode()))
# Text that packs several values: two named numbers, as in a log or JSON, or three in a list.
_NUMBER = r"-?\d+(\.\d+)?"
_PACKED = rf'([a-z]"? ?[=:] ?"?{_NUMBER}.*){{2}}|\d\.\d+[ ,;|]+{_NUMBER}[ ,;|]+{_NUMBER}'


def describe_link(
    layout: TableLayout, leak: Sequence[Column], link: Link, states: States, unchanged: Mask
) -> Alignment:
    """Turn a link, and the `states` that were read through it, into an alignment.

    `unchanged` is true for each point at which the leak has the original's value.
    """
    matched = int(np.count_nonzero(states >= 0))
    keys = sorted((x.original for x in link.columns), key=lambda column: -len(column.labels))
    names = names_of(keys[:_KEYS_NAMED]) + " and more" * (len(keys) > _KEYS_NAMED)
    found = (link.match_of(column) for column in layout.columns)
    maps = [match.map for match in found if match and match.map]
    return Alignment(
        states,
        matched,
        "rows, by "
        + ("their order" if link.by_position else names or "their values")
        + _undone(maps),
        np.count_nonzero(unchanged) / max(matched, 1),
        link.sure,
        unmatched_rows_warning(link.rows) if link.sure else (),
        _why_no_marks(layout, link, matched),
        is_wholly_matched(leak, link.rows, len(link.columns)),
        layout.units(link.rows),
        LeakSize.of_rows(link.rows, len(link.rows)),
        len(link.columns),
        link.weak,
        _odds_of_rows(link) if link.sure else None,
        columns=[column.name for column in layout.columns if link.match_of(column)],
        maps=maps,
    )


def _undone(maps: Sequence[ColumnMap]) -> str:
    """Return a clause that counts the columns that were restored, by what was done to them."""
    counts = Counter(each.kind for each in maps).most_common()
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in counts)
    return f", after restoring {counted(len(maps), 'column')} ({kinds})" if maps else ""


def _odds_of_rows(link: Link) -> Floats:
    """Return, in bits, the odds that each leaked row is the person's whom it was matched to.

    They allow for the share of the leak that seems to be other people's.
    """
    bits = row_evidence(link.columns, link.rows, _PLAIN_ROW_BITS + np.log2(len(link.rows)))
    rivalled = bits < _ONLY_ROW_BITS
    # About every second stranger matches some row well, by chance.
    strangers = min(2 * int(rivalled.sum()), int(np.count_nonzero(bits < _PLAIN_ROW_BITS)))
    odds = bits + np.log2(max(len(bits) - strangers, 1) / (strangers + 0.5))
    odds = np.where(rivalled, np.minimum(odds, bits + 2), odds)
    if link.chances is None:
        return odds
    # A match by likelihood has its own chance, but is sure only if the cells say so too.
    chances = link.chances.clip(1e-9, 1 - 1e-9)
    return np.minimum(np.log2(chances / (1 - chances)), np.maximum(odds, 0))


def is_wholly_matched(leak: Sequence[Column], rows: Rows, columns_matched: int) -> bool:
    """Tell whether every row and column of a leak was matched, apart from row numbers.

    `rows` has the original's row for each leaked row, or −1.
    """
    return bool(rows.min() >= 0) and columns_matched >= sum(not counts_rows(c) for c in leak)


def unmatched_rows_warning(rows: Rows) -> tuple[str, ...]:
    """Return a warning if over a tenth of the leak's rows are −1 in `rows`, and else nothing."""
    if 10 * (lost := np.count_nonzero(rows < 0)) <= len(rows):
        return ()
    return (
        f"{lost:,} of the leak's {len(rows):,} rows were left out, since they fit no row of the "
        "original, or more than one.",
    )


def why_not_understood(text: Source | None, columns: Sequence[Column]) -> str | None:
    """Say why a table that matches no dataset may hold one's data all the same, or return None.

    `columns` are all that was read from the file. `text` is the file, unless it is binary.
    """
    if text and _alphanumerics_in(text) - sum(map(_alphanumerics_of, columns)) > _MOST_UNREAD:
        return "some of its lines do not fit the table that was read. Save each table as a file"
    if packed := [c for c in columns if not (c.amounts or c.times) and _packs_values(c)]:
        return f"single cells of {names_of(packed)} hold several values. Give each value a column"
    if len(rescaled := [column for column in columns if is_normalised(column)]) > 1:
        return f"{names_of(rescaled)} were rescaled. A version in the first units would help"
    return None


def _why_no_marks(layout: TableLayout, link: Link, matched: int) -> str | None:
    """Say why no mark can be trusted or read in a leak, or return None if there is no such reason.

    `matched` is the number of points that were read.
    """
    if not link.sure:
        return (
            f"The leak's {counted(len(link.rows), 'row')} could be this table's, but too few of "
            "them can be told from other rows to be sure. More rows or columns of the leak, or its "
            "ids, would help."
        )
    marked = [layout.columns[place] for place in layout.changeable]
    if matched or not marked:
        return None
    if shown := [column for column in marked if link.match_of(column)]:
        return (
            f"The leak has this table's rows, but too few digits of {names_of(shown)} to show a "
            "mark. A version that is not rounded, or more rows, would help."
        )
    return (
        "The leak has this table's rows, but none of the columns that carry marks "
        f"({names_of(marked)}), or has them in other terms. A version with those would help."
    )


def _alphanumerics_in(text: Source) -> int:
    """Count the ASCII letters and digits in a text file."""
    chunks = open_text(text).chunks()
    return sum(int(_ALPHANUMERIC[np.frombuffer(chunk, np.uint8)].sum()) for chunk in chunks)


def _alphanumerics_of(column: Column) -> int:
    """Count the ASCII letters and digits in a column's heading and cells."""
    so_far = np.append(0, np.cumsum(_ALPHANUMERIC[column.texts.data]))
    in_label = np.diff(so_far[np.cumsum(column.texts.lengths)], prepend=0)
    return int(in_label[column.codes].sum()) + sum(map(str.isalnum, column.name))


def _packs_values(column: Column) -> bool:
    """Tell whether some cells of a column of text hold several numbers each."""
    return bool(column.texts.matching(_PACKED).any())
