"""A value that is tied to another table's takes no mark."""

import numpy as np
import pytest

from dyepack.errors import InputError
from tests.dyepack.releases.studies.issuing import csv, planned

random = np.random.default_rng(2)
PEOPLE = np.arange(1, 201)
OF_VISIT, VISITS, WEEK = np.repeat(PEOPLE, 3), np.arange(5001, 5601), np.tile([0, 4, 8], 200)
HEIGHT, WAIST = random.normal(170, 9, 200).round(1), random.normal(90, 11, 200).round(1)
WEIGHT, PULSE = random.normal(75, 12, 600).round(1), random.normal(70, 9, 600).round(1)
BMI = (WEIGHT / (HEIGHT[OF_VISIT - 1] / 100) ** 2).round(1)


def study(people=None, visits=None, **more):
    return {
        "people.csv": csv(person_id=PEOPLE, height=HEIGHT, waist=WAIST, **people or {}),
        "visits.csv": csv(
            visit_id=VISITS,
            person_id=OF_VISIT,
            week=WEEK,
            weight=WEIGHT,
            pulse=PULSE,
            **visits or {},
        ),
        **{f"{name}.csv": csv(**columns) for name, columns in more.items()},
    }


def kept(plan):
    return {f"{x.path[:-4]}.{column}" for x in plan.files for column in x.options.get("keep", ())}


CASES = {
    "nothing": (study(), ""),
    "formula": (study(visits={"bmi": BMI}), "people.height visits.weight visits.bmi"),
    "two joins": (
        study(derived={"visit_id": VISITS, "bmi": BMI}),
        "people.height visits.weight derived.bmi",
    ),
    "by person and week": (
        study(derived={"person_id": OF_VISIT, "week": WEEK, "pounds": (WEIGHT * 2.2046).round(1)}),
        "visits.weight derived.pounds",
    ),
    "attribute": (study(visits={"stature": HEIGHT[OF_VISIT - 1]}), "people.height visits.stature"),
    "baseline": (study(people={"first_pulse": PULSE[::3]}), "people.first_pulse visits.pulse"),
    "mean": (
        study(people={"usual": PULSE.reshape(-1, 3).mean(1).round(1)}),
        "people.usual visits.pulse",
    ),
    "band": (
        study(flags={"visit_id": VISITS, "fast": np.where(PULSE > 72, "yes", "no")}),
        "visits.pulse",
    ),
}


@pytest.mark.parametrize(("files", "columns"), CASES.values(), ids=CASES)
def test_tied_columns_are_kept_and_no_others(files, columns):
    assert kept(planned(files)) == set(columns.split())


def test_a_kept_column_stays_kept_when_its_formula_is_not_in_the_release():
    assert kept(planned(study(), planned(CASES["formula"][0]))) == {
        "people.height",
        "visits.weight",
    }


def test_a_vocabularys_key_that_looks_like_a_measurement_is_kept():
    assert kept(planned(study(), keys={"vocabulary": ["waist"]})) == {"people.waist"}


def test_mark_cannot_name_a_tied_column():
    with pytest.raises(InputError, match=r"`mark` cannot name people\.csv:height"):
        planned(CASES["formula"][0], mark=["height"])
