"""No mark shows beside the rows that a sample lacks, or beside another release."""

import numpy as np
import pandas as pd
import pytest

from dyepack.errors import InputError
from tests.dyepack.domains.streamed.tables import catalogue, load, save, visits

FRAME = visits()


def changed_columns(frame):
    memory = catalogue()
    copy = load(memory.copy(memory.add(save(frame), ["a"], rate=0.2), "a"))
    return {name for name in frame if not copy[name].equals(frame[name])}, copy


def test_a_value_that_people_share_is_not_marked():
    household = FRAME.patient_id.str[1:].astype(int) // 2
    income = np.random.default_rng(1).lognormal(10, 0.5, len(FRAME)).round()[household]
    frame = FRAME.assign(home_code=household.map("H{:05d}".format), income=income)
    assert changed_columns(frame)[0] == {"height", "glucose", "cost"}


def test_the_attribute_of_a_person_with_very_many_rows_is_not_marked():
    assert changed_columns(visits(27_000, each=900))[0] == {"glucose", "cost"}


def test_a_total_that_runs_through_all_rows_still_adds_up():
    _, copy = changed_columns(FRAME.assign(balance=FRAME.cost.cumsum().round(2)))
    assert np.allclose(copy.cost.cumsum(), copy.balance, rtol=0, atol=0.006)


def test_a_mark_is_no_spike_in_a_smooth_series():
    level = (500 + np.random.default_rng(2).normal(0, 1, len(FRAME)).cumsum()).round(3)
    _, copy = changed_columns(FRAME.assign(level=level))
    assert np.abs(copy.level - level).max() < 0.6


def test_a_formula_holds_in_a_copy():
    changed, copy = changed_columns(FRAME.assign(tax=(FRAME.cost * 0.19).round(2)))
    assert "tax" in changed and np.allclose(copy.cost * 0.19, copy.tax, rtol=0, atol=0.0056)


def test_protected_people_keep_their_values():
    people = FRAME.patient_id[:1500]
    memory = catalogue()
    dataset = memory.add(save(FRAME), ["a"], rate=0.1, protect="\n".join(people).encode())
    changed = (load(memory.copy(dataset, "a")) != FRAME).any(axis=1)
    assert changed.any() and not changed[FRAME.patient_id.isin(people)].any()


@pytest.mark.parametrize(
    ("before", "after"), [(1500, 9000), (6000, 9000), (9000, 1500)], ids=["grows", "large", "part"]
)
def test_a_release_keeps_the_marks_of_the_last(before, after):
    memory = catalogue()
    first = memory.add(save(FRAME[:before]), ["a", "b"], rate=0.1)
    second = memory.add(save(FRAME[:after], "parquet"), ["a", "b"], rate=0.1)
    old, new = load(memory.copy(first, "a")), load(memory.copy(second, "a"), "parquet")
    shared = min(before, after)
    assert memory.release(second).lineage.inherited > 20
    assert old[:shared].equals(new[:shared]) and not old[:shared].equals(FRAME[:shared])
    assert pd.concat([old, new]).groupby("patient_id").height.nunique().max() == 1
    assert after < before or not new[shared:].glucose.equals(FRAME[shared:].glucose)
    assert memory.trace(save(new)).accused == ["a"]


def test_a_recipients_copy_is_not_registered():
    memory = catalogue()
    copy = memory.copy(memory.add(save(FRAME), ["a", "b"], rate=0.2), "a")
    with pytest.raises(InputError, match="carries the marks"):
        memory.add(copy)
