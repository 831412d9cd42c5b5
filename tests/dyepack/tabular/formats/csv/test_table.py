import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dyepack.errors import InputError
from dyepack.files.sources import Limits, Source
from dyepack.files.text import open_text
from dyepack.tabular.columns import fold
from dyepack.tabular.formats.csv.delimited import DelimitedText
from dyepack.tabular.formats.csv.scanning import find_cells
from dyepack.tabular.formats.csv.table import CsvTable
from dyepack.tabular.formats.registry import open_table
from dyepack.tabular.table import Edits, NewValues

BODY = "".join(f"{n},kind {n % 3},{n * 1.5}\n" for n in range(1, 40))
CELLS = st.text('ab ,"\n\ré1', max_size=10) | st.sampled_from(["name", "a long cell of text", ""])


def table_of(text, limits=Limits()):  # noqa: B008
    return open_table(Source("t.csv", lambda: io.BytesIO(text.encode()), limits))


def stated(data):
    return DelimitedText(
        open_text(Source.from_bytes(data)), b",", ("id", "name"), True, len("id,name")
    )


@settings(max_examples=80, deadline=None, derandomize=True)
@given(
    st.lists(
        st.sampled_from(["a", ",", '"', "\n", "\r\n", " ", "#", "id,NAME", '"x,\n"']), max_size=25
    )
)
def test_cells_found_at_once_are_those_found_row_by_row(pieces):
    data = ("id,name\n1,2\n" + "".join(pieces)).encode()
    try:
        rows = list(stated(data).rows(lenient=True))
    except InputError:
        with pytest.raises(InputError):
            find_cells(stated(data), bytearray(data), lenient=True)
        return
    starts, stops = find_cells(stated(data), bytearray(data), lenient=True)
    assert np.dstack((starts.T, stops.T)).tolist() == [
        [list(row.cell_span(c)) for c in (0, 1)] for row in rows
    ]


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=8), st.randoms())
def test_a_copy_has_the_new_values_in_the_new_order(cells, random):
    text = io.StringIO()
    csv.writer(text).writerows([("id", "name"), *((n, old) for n, (old, _) in enumerate(cells))])
    table, rows = CsvTable(stated(text.getvalue().encode())), np.arange(len(cells))
    column = table.column(1)
    assert [column.labels[code] for code in column.codes] == [fold(old) for old, _ in cells]
    order, new = (
        np.array(random.sample(range(len(cells)), len(cells))),
        [x.strip() for _, x in cells],
    )
    copy = b"".join(table.write(Edits([NewValues(1, rows, new)], order)))
    assert CsvTable(stated(copy)).written(1, rows) == [new[row] for row in order]


@pytest.mark.parametrize(
    ("above", "below"),
    [
        (",,kg\n", "Total,,1170\n"),
        ("    Points Possible,,100\n", ""),
        ("Number,What it is,Its weight\n#,,(kg)\n", ""),
        ("", "\nEnd of statement\nPage 1 of 1"),
        ("", "Mean,all,30\nSource: a survey,,\n"),
    ],
)
def test_headings_totals_and_notes_are_no_rows_and_stay_in_place(above, below):
    table = table_of(f"id,kind,weight\n{above}{BODY}{below}")
    backwards = "".join(BODY.splitlines(keepends=True)[::-1])
    copy = b"".join(table.write(Edits(order=np.arange(39)[::-1])))
    assert copy.decode() == f"id,kind,weight\n{above}{backwards}{below}"


def test_a_row_with_a_value_withheld_is_data():
    assert table_of(f"id,kind,weight\n0,kind 1,unknown\n{BODY}").rows == 40


@pytest.mark.parametrize(("tail", "line"), [("40,kin", 41), (f"A note\n{BODY}", 41)])
def test_a_short_row_is_refused_with_its_line(tail, line):
    with pytest.raises(InputError, match=f"line {line}: the row has"):
        table_of(f"id,kind,weight\n{BODY}{tail}")


def test_a_table_that_would_not_fit_in_memory_is_refused():
    with pytest.raises(InputError, match="limit"):
        table_of(f"id,kind,weight\n{BODY}", Limits(held_bytes=100))


def test_quoted_names_that_no_row_reaches_head_no_columns():
    text = f'"id","kind","weight","Approve","Reject"\n{BODY}'
    table = table_of(text)
    assert tuple(table.header) == ("id", "kind", "weight") and table.rows == 39
    assert b"".join(table.write(Edits())).decode() == text
    with pytest.raises(InputError):  # The comma may be part of a name.
        table_of(f"id,kind, if known,weight\n{BODY}")
