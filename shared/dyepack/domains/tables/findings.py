"""Say what the matching of a leak's rows amounts to."""

from collections.abc import Sequence

import numpy as np

from dyepack.domains.contract import Alignment, LeakSize
from dyepack.domains.tables.base_layout import TableLayout
from dyepack.states import States
from dyepack.tabular.columns import Column, Mask, Rows, names_of
from dyepack.tabular.identity import counts_rows
from dyepack.tabular.linking import Link
from dyepack.wording import counted

_KEYS_NAMED = 4


def alignment_of(
    layout: TableLayout, theirs: Sequence[Column], link: Link, states: States, unchanged: Mask
) -> Alignment:
    matched = int(np.count_nonzero(states >= 0))
    keys = sorted((twin.ours for twin in link.twins), key=lambda column: -len(column.labels))
    by = names_of(keys[:_KEYS_NAMED]) + " and more" * (len(keys) > _KEYS_NAMED)
    return Alignment(
        states,
        matched,
        "rows, by " + ("their order" if link.in_place else by or "their values"),
        np.count_nonzero(unchanged) / max(matched, 1),
        link.sure,
        left_out(link.rows) if link.sure else (),
        _doubt(layout, link, matched),
        is_whole(theirs, link.rows, len(link.twins)),
        layout.units(link.rows),
        LeakSize.of_rows(link.rows, len(link.rows)),
    )


def is_whole(theirs: Sequence[Column], rows: Rows, placed_columns: int) -> bool:
    return bool(rows.min() >= 0) and placed_columns >= sum(not counts_rows(c) for c in theirs)


def left_out(rows: Rows) -> tuple[str, ...]:
    if 10 * (lost := np.count_nonzero(rows < 0)) <= len(rows):
        return ()
    return (
        f"{lost:,} of the leak's {len(rows):,} rows were left out, since they fit no row of the "
        "original, or more than one.",
    )


def _doubt(layout: TableLayout, link: Link, matched: int) -> str | None:
    if not link.sure:
        return (
            f"The leak's {counted(len(link.rows), 'row')} could be this table's, but too few of "
            "them can be told from other rows to be sure. More rows or columns of the leak, or its "
            "ids, would help."
        )
    marked = [layout.columns[place] for place in layout.changeable]
    if matched or not marked:
        return None
    if any(link.twin_of(column) for column in marked):
        return (
            f"The leak has this table's rows, but too few digits of {names_of(marked)} to show a "
            "mark. A version that is not rounded, or more rows, would help."
        )
    return (
        "The leak has this table's rows, but none of the columns that carry marks "
        f"({names_of(marked)}), or has them in other terms. A version with those would help."
    )
