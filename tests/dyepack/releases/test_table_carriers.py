"""Pseudonyms and order in tables, and when a table gets its own order unasked."""

import csv
import gzip
import io

import numpy as np
import pytest

from dyepack.domains.contract import Request
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.planning.forecasts import Threat
from dyepack.releases.carrier_choice import known_people
from dyepack.releases.identities import mapping_csv
from dyepack.releases.reading import preview
from dyepack.schemes.settings import Settings
from tests.dyepack.releases.memory import Memory

NAMES = [f"lab {n}" for n in range(1000)]
EXACT = {"pseudonyms": True, "shuffle": True, "exact": True}


def rows_of(data):
    text = (gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data).decode("latin-1")
    return list(csv.reader(io.StringIO(text, newline="")))


def saved(rows):
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue().encode("latin-1")


def survey(people=200):
    """Categories only, so that no value may move."""
    answers = np.random.default_rng(0).choice(["yes", "no", "maybe", "never"], (people, 12))
    header = ["respondent_id", *(f"question {letter}" for letter in "abcdefghijkl")]
    return [header, *([f"R{n}", *row] for n, row in enumerate(answers.tolist()))]


def test_a_table_that_no_value_can_carry_gets_its_own_order():
    memory = Memory()
    dataset = memory.add(saved(survey()), NAMES, rate=None)
    assert memory.release(dataset).carriers == ["order"]
    assert "its own order of rows" in " ".join(memory.made[dataset].warnings)
    header, *rows = rows_of(memory.copy(dataset, "lab 5"))
    assert sorted(rows) == sorted(survey()[1:])
    assert memory.trace(saved(row[1:] for row in [header, *rows[::18][:11]])).accused == ["lab 5"]
    assert memory.trace(saved([header, *sorted(rows)])).verdict == "inconclusive"


def test_a_plan_says_what_would_carry_a_table_that_marks_cannot():
    request = Request(Source.from_bytes(saved(survey()), "survey.csv"), bytes(32))
    plan = preview(request, Settings(), Threat())
    assert "With `pseudonyms`" in plan.forecast.advice
    assert "Any 11 rows" in plan.warnings[0]


def test_an_exact_table_says_that_no_column_moves():
    heights = np.random.default_rng(0).normal(170, 9, 200).round(1)
    memory, table = Memory(), saved([["patient_id", "height"], *enumerate(heights)])
    columns = memory.made[memory.add(table, rate=None, carriers=EXACT)].summary.columns
    assert [(x.role, x.changes) for x in columns] == [("id", False), ("measurement", False)]


def test_an_order_that_says_something_is_kept_and_the_refusal_says_what_would_work():
    header, *rows = survey()
    days = np.datetime64("2020-01-01") + np.arange(len(rows))
    dated = saved([[*header, "date"], *([*row, day] for row, day in zip(rows, days, strict=True))])
    for table, terms in ((dated, {}), (saved(survey()), {"shuffle": False})):
        with pytest.raises(InputError, match=r"no measurement.*With `shuffle`.*With `pseudonyms`"):
            Memory().add(table, rate=None, carriers=terms)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["customers", "encounters", "nhanes", "redcap"])
def test_a_real_table_maps_back_and_fifteen_rows_convict_with_no_ids(corpus, name):
    original, memory = (corpus / "tables" / f"{name}.csv.gz").read_bytes(), Memory()
    header, *rows = rows_of(memory.copy(memory.add(original, NAMES, None, carriers=EXACT), "lab 5"))
    _, *pairs = rows_of(b"".join(mapping_csv(known_people(memory), memory.secret, "lab 5")))
    real = {pseudonym: person for person, pseudonym in pairs}
    back = [[real.get(cell, cell) for cell in row] for row in rows]
    assert back != rows and sorted(back) == sorted(rows_of(original)[1:])
    chosen = np.sort(np.random.default_rng(0).choice(len(rows), 15, replace=False))
    leak = [["" if cell in real else cell for cell in rows[at]] for at in chosen]
    assert memory.trace(saved([header, *leak])).accused == ["lab 5"]
