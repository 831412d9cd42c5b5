import csv
import io

import pytest

from dyepack_gateway.evidence.ranking import ranking_csv
from tests.dyepack_gateway.evidence.attributions import attribution


def rows(evidence, **dialect):
    text = ranking_csv(attribution(evidence)).decode("utf-8-sig")
    return list(csv.reader(io.StringIO(text, newline=""), **dialect))[1:]


@pytest.mark.parametrize(
    "name", ["=1+1", "+1", "-1+2", "@SUM(A1)", "\N{FULLWIDTH EQUALS SIGN}1+1", "'quoted"]
)
def test_a_name_like_a_formula_becomes_text_and_stays_recognisable(name):
    assert rows({name: 9.0})[0][0] == f"'{name}"


@pytest.mark.parametrize("name", ["<b>R&D</b>", 'a",=1+1', "a;=1+1", "lab-b", "Zürich 研究所"])
def test_other_names_are_as_typed(name):
    assert rows({name: 9.0})[0][0] == name


def test_no_formula_appears_where_a_spreadsheet_splits_at_semicolons():
    [[cell]] = rows({"a;=1+1": 9.0}, delimiter=";")
    assert cell.startswith("a;=1+1")


def test_every_row_says_whether_it_is_accused():
    assert [row[:3] for row in rows({"lab-a": -1.5, "lab-b": 9.0})] == [
        ["lab-b", "accused", "9.0"],
        ["lab-a", "not accused", "-1.5"],
    ]
    top, _ = rows({"lab-a": 0.0, "lab-b": 3.0})
    assert (top[0], top[1], top[-1]) == ("lab-b", "not accused", "inconclusive")
