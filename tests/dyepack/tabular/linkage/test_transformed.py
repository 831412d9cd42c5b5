from functools import cache

import numpy as np
import pandas as pd
import pytest

from dyepack.states import FIRST_GRADE, GRADED_ODDS
from tests.dyepack.domains.tables.frames import Marked, as_bytes, clinic, frame

NUMBERS = ["height_cm", "weight_kg", "bmi", "systolic", "glucose", "cost"]
MAPS = {
    "standardised": lambda x: (x - x.mean()) / x.std(),
    "scaled to 0–1": lambda x: (x - x.min()) / (x.max() - x.min()),
    "logged": np.log10,
    "converted": lambda x: (100 - 1.8 * x).round(3),
    "raised to a power": np.sqrt,
    "ranked": lambda x: x.rank(ascending=False),
    "mapped by a curve": lambda x: np.tanh((x - x.mean()) / x.std() / 2),
}


@cache
def marked():
    return Marked(clinic())


def model_input(table, change, drop=("visit_id", "patient_id", "date")):
    table = table.sample(frac=1, random_state=0).drop(columns=list(drop))
    table = table.assign(**{x: change(pd.to_numeric(table[x], errors="coerce")) for x in NUMBERS})
    return pd.get_dummies(table, columns=["sex", "bmi_class"], dtype=int)


def copy(seed=0):
    return frame(marked().copy(0.2, seed))


def assert_read(found, share=0.97, errors=0.005):
    read = found.states >= 0
    assert found.resembles and not found.doubt
    assert read.sum() >= share * marked().free.sum()
    assert np.mean(found.states[read] != marked().states(0.2)[read]) <= errors


@pytest.mark.parametrize("kind", MAPS)
def test_a_map_is_undone_with_no_header_and_no_ids(kind):
    leak = model_input(copy(), MAPS[kind]).iloc[:, ::-1]
    found = marked().align(as_bytes(leak, header=False))
    has_formula = kind not in ("ranked", "mapped by a curve")
    assert_read(found, *(() if has_formula else (0.9, 0.05)))
    kinds = {each.column: each.kind for each in found.maps}
    assert (kinds["cost"], kinds["glucose"], kinds["bmi_class"]) == (kind, kind, "one-hot")


def test_the_formula_that_is_shown_is_the_one_that_was_applied():
    found = marked().align(model_input(copy(), lambda x: 3 - 0.5 * np.log(x)))
    (cost,) = (each for each in found.maps if each.column == "cost")
    assert (cost.leak_column, cost.formula) == ("cost", "3 - 0.5 × ln(x)")


def test_a_sample_with_ids_is_read_as_if_it_were_plain():
    sample = copy().sample(60, random_state=1)
    plain = marked().align(sample)
    found = marked().align(model_input(sample, MAPS["standardised"], drop=()))
    assert np.array_equal(found.states, plain.states) and not plain.maps


def test_filled_blanks_and_numbered_categories_do_not_hinder():
    table = clinic()
    table.loc[::5, "glucose"] = ""
    ours = Marked(table)
    leak = frame(ours.copy(0.2)).drop(columns=["visit_id", "patient_id", "date"])
    leak[NUMBERS] = leak[NUMBERS].apply(pd.to_numeric, errors="coerce")
    leak["bmi_class"] = pd.factorize(leak.bmi_class, sort=True)[0]
    leak[NUMBERS] = MAPS["standardised"](leak[NUMBERS].fillna(leak[NUMBERS].mean()))
    found = ours.align(leak.sample(frac=1, random_state=0))
    assert np.array_equal(found.states[ours.free], ours.states(0.2)[ours.free])
    assert {x.column: x.kind for x in found.maps}["bmi_class"] == "numbered"


def test_an_average_of_copies_is_read_through_a_map():
    copies = [model_input(copy(seed), lambda x: x) for seed in range(3)]
    leak = copies[0].assign(**{x: MAPS["standardised"](sum(c[x] for c in copies)) for x in NUMBERS})
    found = marked().align(leak)
    any_had, read = np.max([marked().states(0.2, x) for x in range(3)], axis=0), found.states >= 0
    assert read.sum() > 0.9 * marked().free.sum()
    assert np.mean(found.states[read] != any_had[read]) < 0.05


def test_repeated_rows_and_other_columns_do_not_hinder():
    leak = model_input(copy(), MAPS["standardised"])
    rng = np.random.default_rng(0)
    leak = leak.iloc[np.repeat(np.arange(len(leak)), rng.integers(1, 4, len(leak)))]
    found = marked().align(leak.assign(**{f"x{n}": rng.normal(size=len(leak)) for n in range(9)}))
    assert_read(found)


def test_under_noise_rows_are_matched_and_the_odds_mean_what_they_say():
    rng = np.random.default_rng(0)
    leak = model_input(copy(), lambda x: x + rng.normal(0, 0.08 * x.std(), len(x)))
    found = marked().align(leak)
    assert np.mean(found.units == leak.index) > 0.9
    assert np.mean((found.units == leak.index)[found.odds >= 9]) > 0.99
    is_graded = found.graded_states >= FIRST_GRADE
    odds = GRADED_ODDS[found.graded_states[is_graded] - FIRST_GRADE]
    chances, truth = 1 / (1 + 4 * np.exp(-odds)), marked().states(0.2)[is_graded]
    assert is_graded.sum() > 0.9 * marked().free.sum()
    for part in np.array_split(np.argsort(odds), 4):
        assert truth[part].mean() == pytest.approx(chances[part].mean(), abs=0.05)


@pytest.mark.parametrize("kind", ["standardised", "ranked"])
@pytest.mark.parametrize("drop", [(), ("visit_id", "patient_id", "date")], ids=["ids", "no ids"])
def test_other_people_of_the_same_population_are_not_matched(kind, drop):
    assert marked().align(model_input(clinic(600, 7), MAPS[kind], drop)) is None


def test_standardised_numbers_are_not_taken_for_a_column_that_is_mostly_zero():
    rng = np.random.default_rng(0)
    paid = (rng.lognormal(6, 1, 600) * (rng.random(600) < 0.2)).round(2)
    ours = Marked(pd.DataFrame({"paid": paid, "cost": rng.normal(900, 90, 600).round(2)}))
    assert ours.align(pd.DataFrame(rng.normal(size=(600, 2)), columns=["a", "b"])) is None
