import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.files.text import open_text
from dyepack.tabular.formats.csv.guessing import open_delimited
from tests.dyepack.domains.sequences.conversions import as_csv


def table_of(data):
    return open_delimited(open_text(Source.from_bytes(data, "t.csv")))


SAVED = {
    "tabs": b"id\tsum\n1\t2,5\n2\t3,5\n3\t4,5\n",
    "semicolons": b"id;sum\n1;2,5\n2;3,5\n3;4,5",
    "bars": b"id|sum\r1|2,5\r2|3,5\r3|4,5\r",
    "spaces": b"  id   sum\n   1   2,5\n   2 \t 3,5\n   3   4,5\n",
    "quotes and padding": b'"id", "sum"\r\n 1 , "2,5" \r\n"2"," 3,5 "\r\n3,"4,5"\r\n\x1a',
    "title": b"Export, May\n\nid;sum\n1;2,5\n2;3,5\n3;4,5\n",
    "title as wide as the table": b"Export;May\nid;sum\n1;2,5\n2;3,5\n3;4,5\n",
    "padded title": b"Export;\n;\nid;sum\n1;2,5\n;\n\n2;3,5\n3;4,5\n",
    "comments": b'# it is 5" wide; yes\nid;sum\n1;2,5\n# more\n2;3,5\n3;4,5\n',
    "header as a comment": b"# by us\n# id\tsum\n1\t2,5\n2\t3,5\n3\t4,5\n",
    "header repeated": b"id;sum\n1;2,5\nID;Sum\n2;3,5\n3;4,5\n",
    "separator line": b"sep=;\nid;sum\n1;2,5\n2;3,5\n3;4,5\n",
    "doubled returns": b"id;sum\r\r\n1;2,5\r\r\n2;3,5\r\r\n3;4,5\r\r\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(form):
    table = table_of(SAVED[form])
    assert table.header == ("id", "sum")
    assert [row.cells for row in table.rows()] == [["1", "2,5"], ["2", "3,5"], ["3", "4,5"]]
    assert [SAVED[form][slice(*row.span(1))] for row in table.rows()] == [b"2,5", b"3,5", b"4,5"]


@pytest.mark.parametrize(
    ("data", "header", "rows"),
    [
        (b"1,2020-01-01 10:00,a\n2,2020-01-01 11:00,a\n", ("1", "2", "3"), 2),
        (b"ann,gold\nbob,gold\ncy,tin\n", ("1", "2"), 3),
        (b"kind\ncash\ncredit card\ncash\n", ("kind",), 3),
        (b"id,2020-01,2020-02\np1,a,b\np2,b,b\n", ("id", "2020-01", "2020-02"), 2),
        (b"2020-02,2020-01,id\na,b,p1\nb,b,p2\n", ("2020-02", "2020-01", "id"), 2),
        (b"id,1,2\n7,1,2\n8,2,2\n", ("id", "1", "2"), 2),
        (b"a,b\n1,2,\n3,4,\n5,6,\n", ("a", "b", ""), 3),
        (b'"a","b"\n"1",5,6\n"2",7,8\n"3",9,9\n', ("", "a", "b"), 3),
        (b"name,pet\n\nann,cat\n\nbob,dog\n\ncy,eel\n\ndi,fox\n", ("name", "pet"), 4),
    ],
)
def test_a_header_is_told_from_data(data, header, rows):
    table = table_of(data)
    assert (table.header, len(list(table.rows()))) == (header, rows)


@given(
    st.lists(st.text('ab,;"\n é', max_size=6).map(str.strip), min_size=3, max_size=20),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_cells_are_read_as_the_csv_module_wrote_them(cells, delimiter, quoting):
    rows = [[str(number), cell, "x"] for number, cell in enumerate(cells)]
    data = as_csv([["n", "note", "end"], *rows], delimiter, quoting=quoting)
    read = list(table_of(data).rows())
    assert [row.cells for row in read] == rows
    assert all(data[slice(*row.span(2))] == b"x" for row in read)


@pytest.mark.parametrize(
    ("last", "message"),
    [
        (b"4,d", "t.csv, line 6: the row has 2 columns but the header has 3. Was the download"),
        (b"4,d,e,f\n", "line 6: the row has 4 columns .* quotes around cells that hold commas"),
        (b'4,"d\n5,e,f\n', "line 6: a quote opens and never closes"),
    ],
)
def test_a_broken_row_is_named_by_its_line(last, message):
    with pytest.raises(InputError, match=message):
        list(table_of(b'n,a,b\n1,"two\nlines",c\n2,a,b\n3,a,b\n' + last).rows())


def test_values_in_another_code_page_stay_apart():
    rows = table_of(b"n,x\n1,\x81\x40\n2,\x8d\x40\n").rows()
    assert len({row.cells[1] for row in rows}) == 2


def test_a_leak_may_have_rows_of_the_wrong_width():
    rows = table_of(b"n,x,y\n1,a,b\n2,c,d\n3,e,f\n4,g").rows(lenient=True)
    assert [row.line for row in rows] == [2, 3, 4]
