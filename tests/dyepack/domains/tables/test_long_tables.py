import io

import numpy as np
import pandas as pd
import pytest

from dyepack.domains.contract import ReadOptions, Request
from dyepack.domains.registry import read_original
from dyepack.files.sources import Source
from dyepack.states import Marks
from tests.dyepack.domains.tables.frames import Marked, as_bytes, frame
from tests.dyepack.releases.memory import Memory

# The unit, mean, deviation, decimals and reference range of each test.
TESTS = {
    "temperature": ("Cel", 37.2, 0.8, 1, 36.1, 37.9),
    "sodium": ("mmol/L", 140, 9, 0, 135, 145),
    "creatinine": ("mg/dL", 1.1, 0.2, 2, 0.7, 1.3),
    "platelets": ("10^9/L", 270, 60, 0, 150, 400),
    "troponin": ("ng/mL", 0.4, 0.09, 3, 0.2, 0.5),
    "glucose": ("mg/dL", 100, 16, 1, 70, 110),
}


def labs(people=50, visits=4, seed=0):
    rng, rows = np.random.default_rng(seed), []
    for visit in range(visits):
        for person in range(people):
            date = str(
                np.datetime64("2021-01-01") + np.timedelta64(90 * visit + rng.integers(60), "D")
            )
            for test, (unit, mean, deviation, decimals, low, high) in TESTS.items():
                value = f"{rng.normal(mean, deviation):.{decimals}f}"
                rows.append((f"P{person:05}", date, test, value, unit, low, high))
    table = pd.DataFrame(rows, columns="patient_id date test value unit low high".split())  # noqa: SIM905
    return table.assign(flag=flags(table))


def flags(table):
    value, low, high = (table[name].astype(float) for name in ("value", "low", "high"))
    return np.select([value < low, value > high], ["L", "H"], "")


def with_test(table, name, values):
    rows = table[table.test == "sodium"][: len(values)]
    added = rows.assign(test=name, value=[*map(str, values)], unit=name, low="", high="", flag="")
    return pd.concat([table, added], ignore_index=True)


def moves(old, new, column="value"):
    return pd.to_numeric(new[column], errors="coerce") - pd.to_numeric(old[column], errors="coerce")


LABS = labs()


@pytest.fixture(scope="module")
def marked():
    return Marked(LABS)


def test_each_test_keeps_its_own_spread_digits_and_range(marked):
    old, new = marked.both()
    for test, (_, _, deviation, decimals, *_) in TESTS.items():
        before, after = old[old.test == test], new[old.test == test]
        assert (before.value != after.value).mean() > 0.25
        assert moves(before, after).abs().max() <= max(0.06 * deviation, 1.01 * 10.0**-decimals)
        assert after.value.str.fullmatch(rf"\d+\.\d{{{decimals}}}" if decimals else r"\d+").all()
        ends = [each.value.astype(float).agg(["min", "max"]).tolist() for each in (before, after)]
        assert ends[0] == ends[1]
    assert old.drop(columns="value").equals(new.drop(columns="value"))


def test_the_summary_names_the_tests_column_and_the_true_largest_move(marked):
    role = marked.roles["value"]
    assert (role.role, role.by) == ("measurement", ("test",))
    assert role.note == "by test; 6 of 6 groups change"
    assert role.largest_move == pytest.approx(moves(*marked.both()).abs().max())
    assert [name for name, role in marked.roles.items() if role.changes] == ["value"]


@pytest.mark.parametrize(
    "codes", [dict(zip(TESTS, [50912, 7, 3013, 88, 640, 12], strict=True)), {}]
)
def test_the_tests_are_found_whatever_their_columns_are_called(codes):
    table = LABS[["date", "test", "value"]].sample(frac=1, random_state=0)
    table = table.assign(test=table.test.map(codes) if codes else table.test)
    assert Marked(table.set_axis(["a", "b", "c"], axis=1)).roles["c"].by == ("b",)


FORMS = {
    "a range and a flag": lambda table: table,
    "a range alone": lambda table: table.drop(columns="flag"),
    "a flag alone": lambda table: table.drop(columns=["low", "high"]),
    "a range as text": lambda table: table.assign(
        normal=table.low.astype(str) + " - " + table.high.astype(str)
    ).drop(columns=["low", "high", "flag"]),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("by_sex", [False, True])
def test_every_flag_stays_true(form, by_sex):
    table = LABS.assign(sex=np.where(LABS.patient_id.str[-1] < "5", "F", "M"))
    if by_sex:
        table["high"] = (table.high - (table.sex == "F") * (table.high - table.low) / 4).round(2)
        table["flag"] = flags(table)
    old, new = Marked(FORMS[form](table)).both()
    assert (old.value != new.value).mean() > 0.4
    assert (flags(table.assign(value=new.value)) == table.flag).all()


def test_a_second_unit_is_a_test_of_its_own():
    table = LABS.copy()
    other = (table.test == "glucose") & (table.patient_id < "P00020")
    table.loc[other, "value"] = (table.value[other].astype(float) / 18).map("{:.2f}".format)
    table.loc[other, "unit"] = "mmol/L"
    marked = Marked(table.drop(columns=["low", "high", "flag"]))
    assert marked.roles["value"].by == ("test", "unit")
    assert 0 < moves(*marked.both())[other].abs().max() < 0.06


def test_scores_codes_words_and_rare_tests_stay():
    rng = np.random.default_rng(1)
    table = with_test(LABS, "depression", rng.binomial(27, rng.beta(2, 3, 200)))
    table = with_test(table, "colour", rng.choice([260385009, 10828004, 42425007], 200))
    table = with_test(table, "culture", rng.choice(["negative", "positive", "<5"], 200))
    table = with_test(table, "lead", rng.normal(50, 9, 25).round(1))
    old, new = Marked(table).both()
    assert set(old.test[old.value != new.value]) == set(TESTS)


def test_a_table_of_rare_tests_says_why_it_has_no_marks():
    marked = Marked(labs(people=10, visits=2))
    assert not marked.free.any()
    assert "No group of rows by test has 30 measurements" in marked.warnings[-1]


def test_the_value_in_standard_units_and_as_text_moves_with_it_or_it_stays():
    factors = LABS.test.map({"glucose": 0.0555, "creatinine": 88.4}).fillna(1)

    def standard(values):
        return (values.astype(float) * factors).round(3)

    quoted = LABS.test == "platelets"
    table = LABS.assign(standard=standard(LABS.value), source=LABS.value)
    table["comment"] = (LABS.value + " " + LABS.unit).where(quoted, "")
    marked = Marked(table)
    old, new = marked.both()
    changed = (old.value != new.value).groupby(old.test).mean()
    assert changed.pop("platelets") == 0 and changed.min() > 0.1
    assert (new.source == new.value).all()
    assert (standard(new.value) == new.standard.astype(float)).all()
    assert marked.roles["standard"].by == ("test",)


def test_each_test_writes_its_decimals_in_its_own_way():
    trimmed = LABS.test == "creatinine"
    table = LABS.assign(
        value=LABS.value.where(~trimmed, LABS.value.astype(float).map("{:g}".format))
    )
    new = Marked(table).both()[1]
    assert new.value[trimmed].str.fullmatch(r"\d(\.\d?[1-9])?").all()
    assert new.value[new.test == "glucose"].str.fullmatch(r"\d+\.\d").all()


def test_a_missing_code_of_one_test_is_neither_marked_nor_made():
    table = LABS.drop(columns=["low", "high", "flag"])
    codes = {
        "sodium": [-9, -8, -8, -7, 999, 9999],
        "platelets": [997, 998, 999],
        "glucose": [99] * 25,
    }
    for test, values in codes.items():
        table.loc[table.index[table.test == test][: len(values)], "value"] = [*map(str, values)]
    old, new = Marked(table).both()
    for test, values in codes.items():
        before, after = (each.value[old.test == test].astype(float) for each in (old, new))
        assert (before != after).mean() > 0.25
        assert before[before.isin(values)].equals(after[after.isin(values)])


def test_a_code_in_a_quarter_of_all_rows_does_not_hide_the_tests():
    unknown = np.random.default_rng(0).random(len(LABS)) < 0.25
    marked = Marked(
        LABS[["patient_id", "date", "test"]].assign(value=LABS.value.mask(unknown, "999"))
    )
    moved = moves(*marked.both()).abs()
    assert marked.roles["value"].note == "by test; 6 of 6 groups change"
    assert not moved[unknown].any() and moved[LABS.test == "troponin"].max() < 0.01


def with_body(table):
    rng, people = np.random.default_rng(2), table.patient_id[table.test == "sodium"].str[1:]
    height = rng.normal(170, 9, 100).round(1)[people.astype(int)]
    weight = rng.normal(80, 12, len(people)).round(1)
    return with_test(with_test(table, "height", height), "weight", weight), height, weight


def test_a_persons_repeated_result_moves_in_all_their_rows():
    old, new = Marked(with_body(LABS)[0]).both()
    heights = new[new.test == "height"]
    assert (heights.value != old.value[heights.index]).mean() > 0.4
    assert heights.groupby("patient_id").value.nunique().max() == 1


def test_a_result_that_is_computed_from_other_rows_stays_with_them():
    table, height, weight = with_body(LABS)
    old, new = Marked(with_test(table, "bmi", (weight * 1e4 / height**2).round(1))).both()
    assert set(old.test[old.value != new.value]) == set(TESTS)


def test_a_spec_states_the_groups_and_caps_the_moves():
    marked = Marked(LABS, columns={"value": {"by": ["test", "unit"], "most": 0.5}})
    largest = moves(*marked.both()).abs().groupby(LABS.test).max()
    assert marked.roles["value"].by == ("test", "unit")
    assert largest.max() <= 0.5 + 1e-9 and largest.platelets == 0 < largest.creatinine < 0.015
    assert Marked(LABS, columns={"value": {"by": []}}).roles["value"].by == ()


def rounded(table):
    coarser = table.test.isin(["temperature", "troponin"])
    return table.assign(value=table.value.where(~coarser, table.value.astype(float).round()))


LEAKS = {
    "rounded to three digits": lambda x: x.assign(value=x.value.astype(float).map("{:.3g}".format)),
    "with some tests rounded": rounded,
    "one test": lambda x: x[x.test == "troponin"],
    "one test, unnamed": lambda x: x[x.test == "troponin"][["patient_id", "date", "value"]],
    "no ids": lambda x: x[["date", "test", "value"]].sample(frac=0.5, random_state=0),
}


@pytest.mark.parametrize("kind", LEAKS)
def test_a_leak_shows_its_marks_and_no_others(marked, kind):
    found = marked.align(LEAKS[kind](frame(marked.copy(0.3))))
    read = found.states >= 0
    assert found.resembles and read.sum() > 120
    assert (found.states == marked.states(0.3))[read].mean() > 0.97


def test_a_release_keeps_each_mark_in_its_own_test():
    table, owner = with_body(labs(visits=6))[0], Memory()
    early = table.date < "2021-12-20"
    first, second = (owner.add(as_bytes(x), ["a", "b"], 0.15) for x in (table[early], table))
    old, new = frame(owner.copy(first, "a")), frame(owner.copy(second, "a"))
    key = ["patient_id", "date", "test"]
    assert len(old.merge(new, on=[*key, "value"])) == len(old)
    assert new[new.test == "height"].groupby("patient_id").value.nunique().max() == 1
    both = frame(as_bytes(table)).merge(new, on=key, suffixes=("_true", ""))
    digits = [both[name].str.partition(".")[2].str.len() for name in ("value", "value_true")]
    assert digits[0].equals(digits[1]) and (both.value != both.value_true).sum() > 100
    assert list(owner.trace(owner.copy(second, "a")).accused) == ["a"]


def test_marks_that_were_sized_for_all_tests_at_once_are_kept_only_where_they_fit():
    table, owner = LABS.drop(columns=["low", "high", "flag", "unit"]), Memory()
    pooled = {"columns": {"value": {"by": []}}}
    first = owner.add(as_bytes(table[:-60]), ["a"], 0.2, options=pooled)
    second = owner.add(
        as_bytes(table), ["a"], 0.2, options={"columns": {"value": {"by": ["test"]}}}
    )
    before, after = (moves(table, frame(owner.copy(x, "a")))[:-60] for x in (first, second))
    limit = table.test.map({test: 0.27 * x[2] for test, x in TESTS.items()})[:-60]
    assert (before.abs() > limit).any() and (after.abs() <= limit).all()
    assert ((after == before) | (after == 0)).all() and (after != 0).sum() > 10


def test_real_measurements_move_by_their_own_tests_spread(corpus):
    source = Source.from_bytes((corpus / "studies/omop/measurement.parquet").read_bytes(), "m")
    read = read_original(Request(source, bytes(16), ReadOptions(), None, None))
    every = Marks.between(read.markable.original, (~read.markable.protected).astype(np.int16))
    copy = b"".join(read.layout.render(source, every))
    old, new = (
        pd.read_parquet(x) for x in (corpus / "studies/omop/measurement.parquet", io.BytesIO(copy))
    )
    moved, tests = moves(old, new, "value_as_number").abs().fillna(0), old.measurement_concept_id
    deviation = old.value_as_number.astype(float).groupby(tests).transform("std")
    assert (moved > 0).sum() > 3000 and (moved <= 0.25 * deviation.fillna(0)).all()
    assert np.allclose(moved, moves(old, new, "value_source_value").abs().fillna(0))


def test_one_salary_for_each_employee_is_one_measurement_however_jobs_differ():
    rng = np.random.default_rng(0)
    job = rng.integers(8, size=400)
    salary = rng.normal(60_000 + 15_000 * job, 1500).round(2)
    staff = pd.DataFrame({"employee_id": range(900, 1300), "job": [f"job {n}" for n in job]})
    assert Marked(staff.assign(salary=salary)).roles["salary"].by == ()
    assert Marked(staff.assign(value=salary)).roles["value"].by == ("job",)
    by_currency = staff.rename(columns={"job": "currency"}).assign(salary=salary)
    assert Marked(by_currency).roles["salary"].by == ("currency",)


def test_a_few_outlying_rows_do_not_make_a_table_long():
    rng, late = np.random.default_rng(0), np.arange(250) % 50 == 0
    seconds = np.where(late, rng.normal(670_000, 20_000, 250), rng.normal(420, 90, 250)).round(1)
    table = pd.DataFrame({"status": np.where(late, "timed out", "done"), "taken": seconds})
    assert Marked(table.assign(height=rng.normal(170, 9, 250).round(1))).roles["taken"].by == ()


def test_results_below_the_limit_do_not_make_the_rest_a_persons_attribute():
    is_placebo = LABS.patient_id < "P00020"
    marked = Marked(LABS.assign(value=LABS.value.mask(is_placebo, "<BLQ")))
    assert "test" in marked.roles["value"].by and marked.changed().value > 0.2
