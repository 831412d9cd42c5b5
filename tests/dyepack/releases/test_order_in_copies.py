"""Rows move only where they keep their meaning. pandas reads each copy."""

import numpy as np
import pandas as pd
import pytest

from dyepack.domains.contract import Request
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.releases.carrier_choice import find_lined_up
from tests.dyepack.releases.issued import EXACT, KEY, Issued, case, frame

RANDOM = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "patient_id": [f"P{n}" for n in RANDOM.permutation(200)],
        "weight": RANDOM.normal(75, 9, 200).round(1),
        "colour": RANDOM.choice(["red", "green", "blue"], 200),
        "note": [f"seen by the nurse of ward {n}" for n in RANDOM.permutation(200)],
    }
)


def as_csv(*columns, rows=200):
    return TABLE[list(columns)][:rows].to_csv(index=False).encode()


@pytest.mark.parametrize("carriers", [{}, EXACT, {"shuffle": True, "exact": True}])
def test_rows_with_no_id_stay_under_the_person_above(carriers):
    data = case("ids_first_row_only.csv.gz")
    issued = Issued(data, carriers, keep=() if carriers else "*")
    original, copy = frame(data), frame(issued.copy)
    assert not copy.visit.equals(original.visit) or not copy.cost.equals(original.cost)
    copy["patient_id"] = copy.patient_id.replace(getattr(issued, "real", {}))

    def by_person(table):
        return {
            id: x.values.tolist()
            for id, x in table.groupby(table.patient_id.replace("", None).ffill())
        }

    assert by_person(copy) == by_person(original)


@pytest.mark.parametrize(
    ("name", "header_rows", "person"),
    [
        ("surveymonkey.csv.gz", 2, "Respondent ID"),
        ("qualtrics_multiselect.csv.gz", 3, "ResponseId"),
    ],
)
def test_further_header_rows_stay_where_they_are(name, header_rows, person):
    issued = Issued(data := case(name), {"pseudonyms": True, "shuffle": True}, rate=0.05)
    original, copy, extra = frame(data), frame(issued.copy), header_rows - 1
    assert copy[:extra].equals(original[:extra])
    assert f"in the column {person}" in issued.warnings
    back = copy[extra:].set_index(person).rename(issued.real)
    same = (back.loc[original[person][extra:]] == original[extra:].set_index(person)).all()
    assert same.iloc[:2].all() and same.get("Q4", True) and not same.all()


def test_a_table_with_no_ids_keeps_its_order_while_marks_can_trace_it():
    weights = RANDOM.normal(75, 9, 800).round(1)
    table = pd.DataFrame({"weight": weights, "note": np.tile(TABLE.note, 4)})
    issued = Issued(table.to_csv(index=False).encode(), {})
    assert issued.carriers == ["marks"] and "The rows keep their order" in issued.warnings
    assert frame(issued.copy).note.tolist() == table.note.tolist()


def test_the_owner_is_told_when_only_the_order_can_trace_a_table():
    issued = Issued(as_csv("colour", "note"), {}, keep="*")
    assert issued.carriers == ["order"] and "The order of rows changes" in issued.warnings


def test_which_files_may_line_up_by_position():
    def partners(*files):
        return find_lined_up(
            [Request(Source.from_bytes(x, str(n)), KEY) for n, x in enumerate(files)]
        )

    features, labels = as_csv("patient_id", "weight"), as_csv("colour")
    assert partners(features, labels, as_csv("note", "weight", rows=150)) == ["1", "0", None]
    assert partners(features, as_csv("patient_id", "colour")) == [None, None]
    assert partners(labels, labels, b"\0") == [None, None, None]


def test_files_that_may_line_up_keep_their_order_or_are_shuffled_in_step():
    features, labels = as_csv("patient_id", "weight"), as_csv("colour", "note")
    sorting = Issued(features, EXACT, lines_up_with="y.csv")
    assert frame(sorting.copy).weight.equals(frame(features).weight)
    for data in (features, labels):
        with pytest.raises(InputError, match=r"by position with those of y\.csv.*give `shuffle`"):
            Issued(data, {}, lines_up_with="y.csv", keep="*")
    asked = {"shuffle": True, "exact": True}
    copies = [frame(Issued(x, asked, lines_up_with="other").copy) for x in (features, labels)]
    joined, original = pd.concat(copies, axis=1), frame(as_csv(*TABLE))
    assert not joined.equals(original)
    assert sorted(joined.values.tolist()) == sorted(original.values.tolist())


def test_a_second_header_row_is_known_in_any_order_of_columns():
    rows = frame(case("surveymonkey.csv.gz"), header=None).iloc[:40, ::-1]
    copy = Issued(rows.to_csv(index=False, header=False).encode(), EXACT).copy
    assert frame(copy, header=None)[:2].values.tolist() == rows[:2].values.tolist()
