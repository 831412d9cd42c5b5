import gzip
from datetime import date
from functools import cache

import numpy as np
import pytest

from dyepack.domains.registry import Leak
from dyepack.domains.tables.examples import months, transactions
from dyepack.files.sources import Source
from tests.dyepack.domains.sequences.conversions import (
    as_csv,
    as_xlsx,
    columns_moved,
    columns_renamed,
    parse,
    rewritten,
    shuffled,
    without,
)
from tests.dyepack.domains.sequences.marking import Marked


def stacked(wide):
    """Long form, in which only the person and the month together tell a row."""
    rows = [
        [str(person), str(month), state]
        for person, row in enumerate(wide[1:], 1)
        for month, state in enumerate(row[2:], 1)
    ]
    return [["person", "month", "state"], *rows]


TABLES = {
    "long": (lambda seed: transactions(15, 60, seed), "kind"),
    "wide": (lambda seed: months(60, seed), "2023-01:2025-12"),
    "stacked": (lambda seed: stacked(months(40, seed)), "state"),
}


@cache
def marked(table):
    make, column = TABLES[table]
    return Marked(make(0), column)


def align(table, leak):
    data = leak if isinstance(leak, bytes) else as_csv(leak)
    return Leak(Source.from_bytes(data)).align(marked(table).layout)


def assert_found(table, convert, share):
    """At least this share of the points is matched, and each holds what the copy held."""
    found = align(table, convert(parse(marked(table).copy(0.1))))
    states, matched = marked(table).states(0.1), found.states >= 0
    assert np.array_equal(found.states[matched], states[matched])
    assert found.points_matched == matched.sum() >= share * len(states)
    assert 0.8 < found.agreement < 1
    assert found.resembles
    return found


def renumbered(rows):
    return [
        rows[0],
        *([old[0], *new[1:]] for old, new in zip(rows[1:], shuffled(rows)[1:], strict=True)),
    ]


def scrambled(rows):
    return columns_renamed(columns_moved(shuffled(rows)))


ANY_TABLE = {
    "reordered": (shuffled, 1),
    "a third of the rows": (lambda rows: shuffled(rows, 1 / 3), 0.33),
    "columns moved and renamed": (scrambled, 1),
    "names on the wrong columns": (lambda rows: [rows[0], *columns_moved(rows, 3)[1:]], 1),
    "no header": (lambda rows: shuffled(rows)[1:], 1),
    "rows twice": (lambda rows: rows + rows[1:20], 1),
    "a row number added": (lambda rows: [[i or "", *r] for i, r in enumerate(shuffled(rows))], 1),
    "tabs, capitals, gzip": (lambda rows: gzip.compress(as_csv(shuffled(rows), "\t").upper()), 1),
    "xlsx": (lambda rows: as_xlsx(scrambled(rows), notes="About this file"), 1),
    "cut short": (lambda rows: as_csv(rows)[: len(as_csv(rows)) // 2], 0.45),
}


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("leak", ANY_TABLE)
def test_a_leak_is_matched_by_content(table, leak):
    assert_found(table, *ANY_TABLE[leak])


DATES = {
    "month first": lambda day: f"{day:%m/%d/%Y}",
    "dots": lambda day: f"{day.day}.{day.month}.{day:%y}",
    "words": lambda day: f"{day:%d %b %Y}",
    "digits": lambda day: f"{day:%y%m%d}",
    "serial": lambda day: str((day - date(1899, 12, 30)).days),
}


@pytest.mark.parametrize("spelling", DATES)
def test_with_no_ids_rows_are_found_by_dates_and_amounts_in_another_spelling(spelling):
    def convert(rows):
        rows = without(rows, "transaction_id", "account_id")
        rows = rewritten(rows, "date", lambda day: DATES[spelling](date.fromisoformat(day)))
        rows = rewritten(rows, "amount", lambda amount: f"{float(amount):g}".replace(".", ","))
        return as_csv(scrambled(rows), ";")

    assert assert_found("long", convert, 0.99).matched_by == "rows, by amount, date, channel"


def test_rows_that_cannot_be_told_apart_are_left_out():
    found = assert_found("long", lambda r: shuffled(without(r, "transaction_id", "amount")), 0.8)
    assert found.points_matched < 900
    vague = align("stacked", shuffled(without(stacked(months(40)), "person")))
    assert not vague.resembles and "too few of them can be told from other rows" in vague.doubt


@pytest.mark.parametrize("table", ["long", "wide"])
def test_ids_dealt_out_anew_are_not_believed(table):
    assert_found(table, renumbered, 1)


def test_wide_rows_with_no_id_are_found_by_their_steps():
    found = assert_found("wide", lambda r: columns_renamed(shuffled(without(r, "id"), 0.5)), 0.45)
    assert "their steps" in found.matched_by


def test_wide_rows_with_no_id_are_found_though_their_steps_are_renamed_and_moved():
    states = marked("wide").states(0.03)
    found = align("wide", scrambled(without(parse(marked("wide").copy(0.03)), "id")))
    assert np.array_equal(found.states, states)


def test_steps_may_be_dropped():
    assert_found("wide", lambda rows: scrambled([row[:2] + row[8::2] for row in rows]), 15 / 36)


@pytest.mark.parametrize("dropped", ["person", "month"])
def test_rows_that_kept_their_order_are_paired_in_turn(dropped):
    assert "their order" in assert_found("stacked", lambda r: without(r, dropped), 1).matched_by


def test_rows_from_elsewhere_are_left_out_with_a_warning():
    others = rewritten(transactions(10, 60, seed=5), "transaction_id", lambda cell: "X" + cell)
    found = assert_found("long", lambda rows: shuffled(rows + others[1:]), 1)
    assert "600 of the leak's 1,500 rows were left out" in found.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("convert", [list, scrambled, lambda rows: without(rows, rows[0][0])])
def test_another_table_of_the_same_shape_does_not_resemble(table, convert):
    for seed in (1, 2, 3):
        found = align(table, convert(TABLES[table][0](seed)))
        assert found is None or not found.resembles


def test_a_leak_without_the_marked_column_shares_no_point():
    found = align("long", without(transactions(15, 60), "kind"))
    assert found.resembles and not found.points_matched
    assert "none of the columns that carry marks (kind)" in found.doubt
    assert align("long", months(60)) is None
