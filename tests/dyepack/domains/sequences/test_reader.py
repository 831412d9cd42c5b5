import subprocess
import sys
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from dyepack.domains.contract import ReadOptions
from dyepack.domains.registry import read_panel, recognise
from dyepack.domains.sequences import transitions
from dyepack.domains.tables.examples import months, transactions
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.records import Record
from tests.dyepack.domains.sequences.conversions import as_csv, parse, rewritten, shuffled, without
from tests.dyepack.domains.sequences.marking import Marked

LONG, WIDE = transactions(20, 60), months(60)
STEPS = "2023-01:2025-12"
ONE_A_DAY = [["who", "day", "kind"]] + [
    [who, f"2024-{month:02}-{day:02}", "abc"[(month * day + len(who)) % 3]]
    for who in ("ann", "berta")
    for month in range(1, 5)
    for day in range(1, 11)
]


def every_copy(marked):
    return [
        parse(marked.copy(shift=shift)) for shift in range(1, marked.markable.model.states.max())
    ]


def panel_of(rows, column):
    panel = read_panel(Source.from_bytes(as_csv(rows)), ReadOptions(column=column))
    return Record.from_bytes(panel.record.to_bytes())


def test_the_summary_says_how_the_table_was_read():
    summary = Marked(LONG, "KIND").summary
    assert (summary.kind, summary.points, summary.people) == ("table", 1200, 20)
    assert summary.format == "table in long form, separated by commas"
    roles = [summary.details[role] for role in ("id_column", "order_column", "combined_with")]
    assert roles == ["account_id", "date", "channel"]


@pytest.mark.parametrize("spelling", ["-{}", "−{}", "{}-", "({})", "-${}", "EUR -{}"])
def test_no_state_makes_a_new_combination_or_changes_another_cell(spelling):
    def combinations(table):
        return {(row[3], row[4], row[5][0].isdigit() and row[5][-1] != "-") for row in table}

    rows = rewritten(LONG, "amount", lambda a: spelling.format(a[1:]) if a[0] == "-" else a)
    copies = every_copy(Marked(rows, "kind"))
    assert sum(a != b for a, b in zip(rows, copies[0], strict=True)) > 800
    for copy in copies:
        assert without(copy, "kind") == without(rows, "kind")
        assert combinations(copy) <= combinations(rows)


def test_no_state_puts_a_value_in_a_new_step_or_group():
    rows = [[{"south": "leave"}.get(r[1], c) if c == "training" else c for c in r] for r in WIDE]
    rows = rewritten(rows, "2023-01", lambda state: "work" if state == "work" else "school")
    seen = {(row[1], step, cell) for row in rows for step, cell in enumerate(row)}
    for copy in every_copy(Marked(rows, STEPS)):
        assert copy != rows
        assert {(row[1], step, cell) for row in copy for step, cell in enumerate(row)} <= seen


def test_a_value_that_only_ends_sequences_is_never_written_in_the_middle():
    last = {row[1]: row[0] for row in LONG[1:]}.values()
    rows = [[*row[:3], "closed" if row[0] in last else row[3]] for row in LONG]
    for copy in every_copy(Marked(rows, "kind")):
        assert {row[0] for row in copy if row[3] == "closed"} == set(last)


def test_a_value_is_not_offered_before_a_context_that_it_never_precedes():
    turns = [("order", "web"), ("pay", "bank"), ("look", "web"), ("ask", "web"), ("look", "web")]
    rows = [["kind", "place"], *map(list, turns * 50)]
    for copy in every_copy(Marked(rows, "kind")):
        assert copy != rows
        assert {after[1] for row, after in pairwise(copy) if row[0] == "order"} == {"bank"}


def test_the_model_counts_each_step_and_unlinks_people():
    marked = Marked(without(WIDE, "region"), STEPS)
    labels, model = marked.layout.labels, marked.markable.model
    expected = Counter(row[12] for row in WIDE if row[11] == "work")
    assert {
        labels[s]: n for s, n in model.counts(36 + 10, labels.index("work")).items()
    } == expected
    assert model.counts(36, 0) == model.counts(36, 1) == model.counts(0, -1)


def test_blanks_are_neither_marked_nor_written_and_leave_their_neighbours_markable():
    rows = [[*row[:3], ["", "NA", row[3], row[3]][i % 4]] for i, row in enumerate(LONG, 2)]
    marked = Marked(rows, "kind")
    assert 580 < marked.summary.markable_points <= 600
    for copy in every_copy(marked):
        assert [r for r in copy if r[3] in ("", "NA")] == [r for r in rows if r[3] in ("", "NA")]


@pytest.mark.parametrize("column", [STEPS, "2024-06", "202*", ",".join(WIDE[0][2:])])
def test_the_steps_of_a_wide_table_can_be_named_in_four_ways(column):
    assert Marked(WIDE, column).sequence == [cell for row in WIDE[1:] for cell in row[2:]]


def test_a_run_is_taken_only_where_it_is_evident_and_with_a_warning():
    assert "all 36 columns from 2023-01 to 2025-12" in Marked(WIDE, "2024-06").warnings[0]
    assert Marked([row[:8] for row in WIDE], "2023-02").summary.points == 360
    assert Marked([row[:8] for row in WIDE], "2023-02:2023-02").summary.points == 60
    assert Marked([row[:5] for row in WIDE], "2023-02").summary.points == 60


def test_one_person_in_wide_form_is_marked_with_their_own_values():
    marked = Marked(WIDE[:2], STEPS)
    assert marked.summary.markable_points == 36
    assert set(parse(marked.copy())[1]) == set(WIDE[1])
    assert any("With no panel" in warning for warning in marked.warnings)


def test_rows_are_put_in_order_by_person_and_date():
    expected = Marked(ONE_A_DAY, "kind", id_column="who").sequence
    assert expected == [row[2] for row in ONE_A_DAY[1:]]
    mixed = [ONE_A_DAY[0], ONE_A_DAY[1], *shuffled(ONE_A_DAY[1:])[1:]]
    assert Marked(mixed, "kind", id_column="who").sequence == expected


def test_a_statement_with_the_newest_row_first_is_read_backwards():
    rows = transactions(1, 200)
    assert Marked([rows[0], *rows[:0:-1]], "kind").sequence == [row[3] for row in rows[1:]]


def test_day_and_month_are_asked_about_only_where_the_order_depends_on_it():
    rows = rewritten(ONE_A_DAY[:41], "day", lambda day: f"{day[5:7]}/{day[8:]}/{day[:4]}")
    expected = [row[2] for row in rows[1:]]
    assert Marked(rows, "kind").sequence == expected
    with pytest.raises(InputError, match=r"day and month cannot be told apart.*day:mdy"):
        Marked(shuffled(rows), "kind")
    assert Marked(shuffled(rows), "kind", order_column="day:mdy").sequence == expected
    assert Marked(shuffled(rows), "kind", order_column="day:dmy").sequence != expected


def test_a_row_of_units_and_a_total_are_kept_but_are_not_data():
    rows = [LONG[0], ["", "", "", "", "", "EUR"], *LONG[1:], ["Total", "", "", "", "", "1.00"]]
    assert parse(Marked(rows, "kind").copy()) == [
        *rows[:2],
        *parse(Marked(LONG, "kind").copy())[1:],
        rows[-1],
    ]


def with_column(rows, name, cell):
    return [[*rows[0], name], *([*row, cell(row)] for row in rows[1:])]


@pytest.mark.parametrize(
    ("rows", "column", "options", "message"),
    [
        (LONG, "kind", {"keep": "amount"}, "`mark` and `keep` are for ordinary tables"),
        (LONG, "kind,channel", {}, "unlike values, so they are not the steps .* `mark`"),
        (LONG, "type", {}, "no column 'type', which `column` names. Its columns are trans"),
        (WIDE, "2023-01:2026-01", {}, "no column '2026-01'"),
        (LONG, "amount", {}, "ids, amounts or dates"),
        (LONG, "date", {}, "ids, amounts or dates"),
        (LONG, "kind", {"id_column": "kind"}, "cannot be both"),
        (LONG, "kind", {"order_column": "channel"}, "channel cannot give the order"),
        (WIDE, STEPS, {"order_column": "id"}, "wide form"),
        (LONG[:1], "kind", {}, "header but no rows"),
        (rewritten(LONG, "kind", lambda _: "x"), "kind", {}, "one value only"),
        (with_column(LONG, "kind", lambda r: r[3]), "kind", {}, "2 columns named .* 4 or 7"),
        (with_column(LONG, "code", lambda r: r[3][:3]), "kind", {}, "fully decided by code,"),
        (with_column(LONG, "user", lambda r: r[1][-1]), "kind", {}, r"\(account_id, user\)"),
        (WIDE, "2024-06:2024-06", {}, "Few rows share their values in region, 2023-01"),
        ([["kind"], ["a"], ["b"], ["c"]], "kind", {}, "too short"),
    ],
)
def test_a_refusal_names_the_cause(rows, column, options, message):
    with pytest.raises(InputError, match=message):
        Marked(rows, column, **options)


def test_a_column_that_gives_marks_away_is_warned_of():
    assert not Marked(LONG, "kind").warnings
    rows = with_column(LONG, "price", lambda row: f"{row[2][-1]}.{sum(row[3].encode())}")
    assert "Rows with the same price nearly always" in Marked(rows, "kind").warnings[0]


def test_listed_people_and_rows_are_protected():
    marked = Marked(LONG, "kind", protect=b"# keep\naccount_id\na001\r\nT00500, T00501\nA999\n")
    listed = [row for row in LONG if row[1] == "A001" or row[0] in ("T00500", "T00501")]
    assert all(row in parse(marked.copy()) for row in listed[-9:])
    assert not all(row in parse(Marked(LONG, "kind").copy()) for row in listed[-9:])
    assert marked.markable.protected.sum() >= len(listed) >= 60
    assert "1 of the 4 ids" in marked.warnings[0]
    wide = Marked(WIDE, STEPS, protect=b"P002\n").markable.protected.reshape(60, 36)
    assert np.flatnonzero(wide.all(axis=1)).tolist() == [1]
    with pytest.raises(InputError, match=r"None of the ids in ids\.txt"):
        Marked(LONG, "kind", protect=b"nobody\n")


def test_a_panel_gives_the_counts_but_no_new_value():
    people = months(200, seed=1)
    person = [["school" if cell == "training" else cell for cell in row] for row in WIDE[:2]]
    marked = Marked(person, STEPS, panel=panel_of(people, STEPS))
    labels = marked.layout.labels
    counts = marked.markable.model.counts(10, labels.index("work"))
    expected = Counter(row[12] for row in people if row[11] == "work" and row[12] in labels)
    assert {labels[state]: count for state, count in counts.items()} == expected
    assert "training" not in labels
    with pytest.raises(InputError, match="the panel has fewer than two of the values"):
        Marked(person, STEPS, panel=panel_of(LONG, "kind"))


def test_a_model_past_its_budget_leaves_points_unmarked(monkeypatch):
    whole = Marked(WIDE, STEPS).summary.markable_points
    monkeypatch.setattr(transitions, "MOST_ENTRIES", 400)
    marked = Marked(WIDE, STEPS)
    assert 0 < marked.summary.markable_points < whole
    assert len(marked.markable.model.transitions.entry_state) <= 400


def test_prose_is_no_table():
    with pytest.raises(InputError, match="not a file that dyepack reads"):
        recognise(
            Source.from_bytes(b"Dear all\nhere is the thing you wanted\nbye\n"), ReadOptions()
        )


@pytest.mark.parametrize("header", [b"rsid,chromosome,position,result\n", b"id;date;kind"])
def test_a_header_alone_is_refused_for_having_no_rows(header):
    with pytest.raises(InputError, match="no rows below its header"):
        recognise(Source.from_bytes(header), ReadOptions())


def test_reading_and_rendering_load_no_jit():
    check = "import sys, dyepack.domains.sequences.reader; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


def test_a_sample_is_refused_since_a_copy_would_hold_everyone():
    with pytest.raises(InputError, match="A copy holds every row"):
        Marked(WIDE, STEPS, sample="P001")
