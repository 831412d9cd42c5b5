import csv
import gzip
from collections import Counter

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from dyepack.domains.tables.examples import months, transactions
from dyepack.states import Marks
from tests.dyepack.domains.sequences.conversions import as_csv, parse, rewritten
from tests.dyepack.domains.sequences.marking import Marked

LONG, WIDE = transactions(3, 40), [row[:10] for row in months(40)]


def padded(rows, pad, separator):
    return "".join(separator.join(pad(cell, 16) for cell in row) + "\n" for row in rows).encode()


def renamed(rows, names):
    return [[names.get(cell, cell) for cell in row] for row in rows]


SAVERS = {
    "quoted": lambda rows: as_csv(rows, ";", quoting=csv.QUOTE_ALL),
    "quoted where needed": lambda rows: as_csv(
        renamed(rows, {"transport": 'transport, "far"', "work": "work\nfor pay"})
    ),
    "upper case": lambda rows: as_csv(rows).upper(),
    "two cases": lambda rows: as_csv(rows[:21]) + as_csv(rows[21:]).upper(),
    "fixed width": lambda rows: padded(rows, str.ljust, ","),
    "lined up left": lambda rows: padded(rows, str.ljust, ""),
    "lined up right": lambda rows: padded(rows, str.rjust, ""),
    "single spaces": lambda rows: as_csv(rows, " "),
    "title": lambda rows: b"Our export\r\n\r\n" + as_csv(rows, lineterminator="\r\n")[:-2],
    "UTF-16": lambda rows: as_csv(rows, "\t").decode().encode("utf-16"),
    "Windows-1252": lambda rows: as_csv(rows).replace(b"groceries", b"groc\xe9ries"),
}


@pytest.mark.parametrize("saver", [name for name in SAVERS if name != "two cases"])
@pytest.mark.parametrize(("rows", "column"), [(LONG, "kind"), (WIDE, "2023-01:2023-08")])
def test_a_copy_is_what_the_same_program_would_have_saved(saver, rows, column):
    expected = parse(Marked(rows, column).copy())
    assert expected != rows
    assert Marked(SAVERS[saver](rows), column).copy() == SAVERS[saver](expected)


def test_a_mark_takes_the_case_of_the_cell_it_replaces():
    copy = parse(Marked(SAVERS["two cases"](LONG), "kind").copy())
    assert [row[3].isupper() for row in copy[1:]] == [row[4].isupper() for row in copy[1:]]
    assert [row[3].lower() for row in copy] != [row[3] for row in LONG]


@given(
    st.sampled_from(sorted(SAVERS)),
    st.lists(st.text('ab,;"é', min_size=1, max_size=5), min_size=1, max_size=5),
    st.booleans(),
)
@example("lined up left", [";"], False)
def test_no_marks_give_back_what_was_read(saver, notes, compressed):
    rows = rewritten(LONG, "transaction_id", lambda cell: cell + notes[int(cell[1:]) % len(notes)])
    data = SAVERS[saver](rows if "fixed" not in saver else LONG)
    copy = Marked(gzip.compress(data) if compressed else data, "kind").copy(share=0)
    assert (gzip.decompress(copy) if compressed else copy) == data


def test_a_stray_end_of_file_mark_makes_no_value_of_its_own():
    data = as_csv(WIDE).replace(b",work,", b",work\x1a,", 1)
    assert Marked(data, "2023-01").layout.labels == ["school", "training", "unemployed", "work"]


def test_the_effect_is_the_largest_shift_in_a_values_share():
    marked = Marked(LONG, "kind")
    change = Counter(row[3] for row in parse(marked.copy()))
    change.subtract(row[3] for row in LONG)
    effects = marked.layout.effects(Marks.between(marked.markable.original, marked.states()))
    assert effects == {"largest_share_shift": max(map(abs, change.values())) / 120}
