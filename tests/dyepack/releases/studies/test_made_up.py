"""The example study keeps its formula, and a merge of its tables names its recipient."""

import numpy as np
import pytest

from dyepack.domains.views import View
from dyepack.releases.examples import STUDY, write_study
from tests.dyepack.domains.streamed.tables import SMALL
from tests.dyepack.releases.studies.issuing import Study, csv, frame


def merged(files):
    tables = (frame(files[f"{name}.csv"]) for name in ("visits", "participants", "labs"))
    return next(tables).merge(next(tables)).merge(next(tables))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    write_study(folder := tmp_path_factory.mktemp("study"))
    return Study({path.name: path.read_bytes() for path in (folder / STUDY).glob("*.csv")})


def test_a_formula_across_tables_holds_in_a_copy(study):
    rows = merged(study.copy("a"))
    assert len(rows) == 1000
    assert np.allclose(rows.weight_kg / (rows.height_cm / 100) ** 2, rows.bmi, atol=0.0501, rtol=0)


@pytest.mark.parametrize(
    "columns",
    [
        "date weight_kg bmi systolic diastolic sex birth_year height_cm glucose cholesterol",
        "height_cm weight_kg bmi glucose cholesterol",
        "sex birth_year height_cm systolic glucose",  # Only the keys lead from these to the marks.
    ],
)
def test_a_merge_with_no_ids_names_its_recipient(study, columns):
    def accused(files):
        rows = merged(files)[columns.split()].sample(frac=1, random_state=1)
        return study.memory.trace(rows.to_csv(index=False).encode()).accused

    assert accused(study.copy("a")) == ["a"]
    assert accused(study.files) == []


def test_large_tables_keep_their_joins_and_lose_all_of_a_withdrawn_persons_records():
    visits, random = np.arange(9000), np.random.default_rng(4)
    files = {
        "people.csv": csv(person_id=range(300), sex=["F", "M"] * 150),
        "visits.csv": csv(
            id=visits, person_id=visits % 300, pulse=random.normal(70, 9, 9000).round(1)
        ),
        "costs.csv": csv(visit_id=visits[::-1], paid=random.normal(90, 9, 9000).round(2)),
    }
    copy = Study(files, limits=SMALL).copy("a", View(without=["7"]))
    people, visits, costs = (frame(copy[name]) for name in files)
    assert len(costs) == len(visits) == 8970
    assert len(costs.merge(visits, left_on="visit_id", right_on="id").merge(people)) == 8970
    assert costs.visit_id.min() > 1e8
