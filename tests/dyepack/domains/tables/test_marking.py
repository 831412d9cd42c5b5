import gzip
import re

import numpy as np
import pandas as pd
import pytest

from dyepack.errors import InputError
from tests.dyepack.domains.tables.frames import Marked, as_bytes, clinic, frame, normal, with_ids
from tests.dyepack.releases.memory import Memory

CLINIC = clinic(1000)


@pytest.fixture(scope="module")
def marked():
    return Marked(CLINIC)


def test_each_column_has_its_role_and_its_true_largest_move(marked):
    assert [role.role for role in marked.roles.values()] == (
        "id id date category attribute measurement derived derived".split() + ["measurement"] * 3  # noqa: SIM905
    )
    assert marked.roles["bmi"].note == "from height_cm, weight_kg"
    old, new = marked.both()
    for name, role in marked.roles.items():
        assert role.changes == (old[name] != new[name]).any()
        if role.changes:
            moves = pd.to_numeric(new[name]) - pd.to_numeric(old[name])
            assert moves.abs().max() == pytest.approx(role.largest_move)
            assert role.largest_move < 0.08 * pd.to_numeric(old[name]).std()
            assert abs(moves.mean()) < 0.005 * pd.to_numeric(old[name]).std()
    changing = [name for name, role in marked.roles.items() if role.changes]
    assert changing == ["height_cm", "weight_kg", "bmi", "systolic", "glucose", "cost"]
    assert marked.copy(0) == marked.data


def test_a_product_its_bands_and_a_persons_rows_agree_with_every_mark(marked):
    old, new = marked.both()
    height, weight, bmi = (new[name].astype(float) for name in ("height_cm", "weight_kg", "bmi"))
    assert (old.bmi != new.bmi).mean() > 0.4
    assert (weight * 1e4 / height**2 - bmi).abs().max() < 0.0525
    assert (
        pd.cut(bmi, [0, 25, 30, 99], right=False).cat.codes
        == new.bmi_class.map({"normal": 0, "overweight": 1, "obese": 2})
    ).all()
    assert new.groupby("patient_id").height_cm.nunique().max() == 1
    assert ((old.glucose == "") == (new.glucose == "")).all()


def invoices():
    table = with_ids(
        price=normal(80, 15, 2),
        count=lambda rng, rows: rng.integers(1, 6, rows),
        tip=normal(9, 2, 2),
    )
    table["net"] = (table.price * table["count"]).round(2)
    table["tax"] = (table.net * 0.19).round(2)
    return table.assign(gross=(table.net + table.tax + table.tip).round(2))


@pytest.mark.parametrize("order", [1, -1])
def test_a_chain_of_formulas_moves_as_one_whatever_the_order_of_the_columns(order):
    marked = Marked(invoices().iloc[:, ::order])
    new = marked.both()[1].drop(columns="id").astype(float)
    assert marked.changed()[["price", "net", "tax", "gross"]].min() > 0.3
    assert np.allclose(new.price * new["count"], new.net)
    assert (new.net * 0.19 - new.tax).abs().max() < 0.0056
    assert np.allclose(new.net + new.tax + new.tip, new.gross)


def test_sources_stay_where_what_follows_from_them_is_kept():
    changed = Marked(CLINIC, keep=["bmi", "cost"]).changed()
    assert changed.bmi == changed.cost == 0
    assert changed.weight_kg < 0.05 < 0.8 < changed.systolic


@pytest.mark.parametrize("order", [1, -1])
def test_a_running_total_still_adds_up(order):
    table = with_ids(
        account_id=lambda rng, rows: rng.integers(100, 120, rows), amount=normal(5, 60, 2)
    )
    table["balance"] = (table.groupby("account_id").amount.cumsum() + 900).round(2)
    marked = Marked(table[::order])
    new = marked.both()[1][::order].drop(columns="id").astype(float)
    assert marked.changed().balance > 0.25
    assert np.allclose(new.groupby("account_id").amount.cumsum() + 900, new.balance)


GIVEAWAYS = {
    "a rank": lambda x: x.rank(),
    "a curve": lambda x: np.tanh((x - 50) / 15).round(4),
    "a date": lambda x: pd.Timestamp("2024-01-01") - pd.to_timedelta((x * 100).round(), "D"),
    "the row before": lambda x: x.shift(1),
    "a label": lambda x: x.map("about {:.2f}".format),
}


@pytest.mark.parametrize("kind", GIVEAWAYS)
def test_a_measurement_stays_if_another_column_gives_it_away(kind):
    table = with_ids(x=normal(50, 10, 2), free=normal(9, 2, 2))
    changed = Marked(table.assign(other=GIVEAWAYS[kind](table.x))).changed()
    assert changed.x < 0.02 and changed.other < 0.02 and changed.free > 0.8


def test_the_end_of_a_spell_stays_where_the_next_starts_with_it():
    table = with_ids(stop=normal(500, 90, 0), start=normal(500, 90, 0))
    table.loc[1::3, "start"] = table.stop.shift(1)
    old, new = Marked(table).both()
    assert (new.start == new.stop.shift(1))[1::3].all() and (old.stop != new.stop).mean() > 0.3


def test_a_column_that_sorts_each_group_still_does():
    table = with_ids(900, days=normal(5000, 900, 0), group=lambda rng, rows: np.arange(rows) % 3)
    table = table.sort_values(["group", "days"])
    old, new = (each.days.astype(float) for each in Marked(table).both())
    assert (old != new).any() and (np.sign(old.diff()) == np.sign(new.diff()))[1:].all()


def test_a_start_and_its_end_never_meet():
    table = with_ids(3000, start=normal(150, 20, 0), length=normal(0, 25, 0))
    table = table.assign(stop=table.start + table.pop("length").abs() + 2)
    old, new = Marked(table).both()
    assert (old.stop != new.stop).mean() > 0.1
    assert (new.start.astype(float) < new.stop.astype(float)).all()


def test_a_part_that_is_mostly_zero_does_not_hold_the_other_parts_of_a_sum():
    def cost(mean, share):
        return lambda rng, rows: rng.lognormal(mean, 0.5, rows) * (rng.random(rows) < share)

    table = with_ids(2000, doctor=cost(2, 1), drugs=cost(1.5, 1), hospital=cost(6, 0.15))
    table["total"] = table.doctor + table.drugs + table.hospital
    marked = Marked(as_bytes(table, float_format="%.7g"))
    new = marked.both()[1].drop(columns="id").astype(float)
    assert marked.roles["hospital"].role == "measurement" and marked.changed().doctor > 0.15
    assert np.allclose(new.doctor + new.drugs + new.hospital, new.total, rtol=1e-5)


def test_decimals_or_numbered_ids_beside_an_outcome_are_not_taken_for_genotypes():
    table = with_ids(age=normal(50, 9, 4), died=lambda rng, rows: rng.integers(0, 2, rows))
    table["id"] = [f"{row % 9:02}-{row:04}" for row in table.index]
    assert Marked(table).changed().age > 0.8


def test_a_list_price_and_a_sorted_column_stay():
    table = with_ids(product=lambda rng, rows: rng.integers(0, 60, rows), free=normal(9, 2, 2))
    table["price"] = np.random.default_rng(1).normal(50, 10, 60).round(2)[table["product"]]
    table["product"], table["depth"] = (
        "kind " + table["product"].astype(str),
        np.sort(table.free) * 3,
    )
    changed = Marked(table.round(2)).changed()
    assert changed.price == 0 and changed.depth < 0.02 and changed.free > 0.8


def test_a_move_is_small_beside_the_error_of_a_model_of_the_column():
    table = with_ids(first=normal(50, 10, 3), error=normal(0, 0.2, 3))
    marked = Marked(table.assign(error=(table["first"] + table.error).round(3)))
    assert 0.02 < marked.roles["first"].largest_move < 0.07


def test_shared_values_stay_and_last_digits_keep_their_pattern():
    def costs(rng, rows):
        exact = rng.lognormal(7, 0.6, rows)
        ways = [exact.round(2), exact.round(-1), exact.round() + 0.99, 0 * exact, 0 * exact - 99]
        return np.choose(rng.choice(5, rows, p=(0.3, 0.25, 0.25, 0.1, 0.1)), ways).round(2)

    old, new = (each.cost.astype(float) for each in Marked(with_ids(2000, cost=costs)).both())
    for kind in (lambda x: x % 10 == 0, lambda x: (x * 100).round() % 100 == 99):
        assert (kind(old) == kind(new)).all() and (old != new)[kind(old)].mean() > 0.1
    assert (new[old <= 0] == old[old <= 0]).all()
    assert (new.min(), new.max()) == (old.min(), old.max())


def test_a_column_converted_from_whole_units_gets_no_value_that_it_could_not_have():
    table = with_ids(
        3000, chol=lambda rng, rows: (rng.normal(200, 35, rows).round() / 38.67).round(2)
    )
    old, new = (each.chol.astype(float) for each in Marked(table).both())
    assert (old != new).mean() > 0.7
    assert (((new * 38.67).round() / 38.67).round(2) != new).mean() < 0.02


SPELLINGS = {
    "{:.2f}": r"\d+\.\d\d",
    "{:.5g}": r"\d+(\.\d?[1-9])?",
    "${:,.2f}": r"\$(\d,)?\d{3}\.\d\d",
    "{:,.0f}": r"(\d,)?\d{3}",
    "{:.3e}": r"\d\.\d{3}e\+0[23]",
    "({:.1f})": r"\(\d+\.\d\)",
    "−{:.1f} %": r"−\d+\.\d %",
    "{!r}": r"\d+\.\d{9,}",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_mark_is_spelled_as_its_column_is(spelling):
    table = with_ids(
        300, cost=lambda rng, rows: map(spelling.format, rng.uniform(300, 3000, rows).tolist())
    )
    old, new = Marked(table).both()
    assert (old.cost != new.cost).mean() > 0.8
    assert all(re.fullmatch(SPELLINGS[spelling], cell) for cell in new.cost)


def test_decimal_commas_quotes_and_the_encoding_are_kept():
    table = with_ids(300, größe=normal(170, 9, 1))
    data = table.to_csv(sep=";", decimal=",", index=False, quoting=1, lineterminator="\r\n")
    copy = Marked(data.encode("utf-16")).copy().decode("utf-16")
    assert copy != data and re.sub(r"\d", "0", copy) == re.sub(r"\d", "0", data)


def test_equal_rows_carry_equal_marks():
    table = with_ids(300, a=normal(50, 10, 2), b=normal(9, 2, 2)).drop(columns="id")
    old, new = Marked(pd.concat([table, table[:80]])).both()
    assert (old != new)[:80].to_numpy().mean() > 0.8
    assert np.array_equal(new[:80], new[300:])


def test_mark_names_the_only_columns_and_their_largest_moves():
    marked = Marked(CLINIC, mark=["cost:12,9", "systolic"])
    assert list(marked.changed()[lambda share: share > 0].index) == ["systolic", "cost"]
    assert 12 < marked.roles["cost"].largest_move <= 12.9
    assert Marked(CLINIC, mark="cost:2,glucose").roles["cost"].largest_move <= 2


def test_a_marked_category_takes_a_value_of_similar_rows_and_its_code_follows():
    table = with_ids(
        1500,
        ward=lambda rng, rows: rng.integers(0, 4, rows),
        pick=lambda rng, rows: rng.choice(3, rows, p=(0.7, 0.2, 0.1)),
    )
    table["code"] = table.ward + table.pop("pick")
    table["illness"] = np.array(["Gout", "Flu, mild", "Mumps", "Gripe", "Ague", "Pox"])[table.code]
    old, new = Marked(table, mark=["illness"]).both()
    assert (old.illness != new.illness).mean() > 0.3
    kinds = [set(map(tuple, each[["ward", "code", "illness"]].to_numpy())) for each in (old, new)]
    assert kinds[0] == kinds[1]
    assert (old.illness.value_counts() - new.illness.value_counts()).abs().max() < 45


def test_a_marked_category_of_a_person_changes_in_all_their_rows():
    old, new = Marked(CLINIC, mark=["sex"]).both()
    assert (old.sex != new.sex).mean() > 0.1
    assert new.groupby("patient_id").sex.nunique().max() == 1


def test_protected_people_keep_every_cell():
    people = CLINIC.patient_id[:40]
    old, new = Marked(CLINIC, protect="\n".join(people).encode()).both()
    assert ((old == new).all(axis=1)[old.patient_id.isin(people)]).all() and not old.equals(new)


def test_a_table_with_nothing_to_mark_says_what_could_be():
    marked = Marked(CLINIC[["visit_id", "date", "sex"]])
    assert not marked.free.any()
    assert "no measurement" in marked.warnings[-1] and "such as sex" in marked.warnings[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mark": "bmi"}, "bmi follows from height_cm, weight_kg, .* Mark those"),
        ({"mark": "visit_id"}, "holds ids, text or dates"),
        ({"mark": "date"}, "holds ids, text or dates"),
        ({"mark": "sex:1"}, "holds no numbers"),
        ({"mark": "systolic:0.5"}, "steps of 1, so it cannot move by 0.5"),
        ({"mark": "cost:0"}, "must be above 0"),
        ({"mark": "cost", "keep": "COST"}, "named by both"),
        ({"keep": "price"}, "no column 'price', which `keep` names"),
    ],
)
def test_a_refusal_names_the_cause(options, message):
    with pytest.raises(InputError, match=message):
        Marked(as_bytes(CLINIC[:300]), **options)


def test_a_column_that_few_rows_have_stays_and_a_lone_carrier_is_named():
    table = with_ids(weight=normal(80, 15, 1), length=normal(85, 9, 1))
    table.loc[44:, "length"] = None
    marked = Marked(table)
    old, new = marked.both()
    assert (old.length == new.length).all() and (old.weight != new.weight).any()
    assert marked.roles["length"].note == "too few values"
    assert "Only weight has marks" in marked.warnings[-1]
    assert Marked(table, mark=("length",)).roles["length"].changes


def events(spelling):
    rng = np.random.default_rng(0)
    person = np.repeat(np.arange(100), 5)
    start = pd.Timestamp("2012-01-01") + pd.to_timedelta(rng.integers(0, 900, 100)[person], "D")
    onset, length = rng.normal(150, 90, 500).round(), rng.gamma(4, 12, 500).round()
    began = pd.Series(start + pd.to_timedelta(onset, "D"))
    ended, partial = began + pd.to_timedelta(length, "D"), rng.random(500) < 0.2
    full, month = spelling
    return pd.DataFrame(
        {
            "subject_id": [f"S{number:04}" for number in person],
            "began": began.dt.strftime(full).mask(partial, began.dt.strftime(month)),
            "ended": ended.dt.strftime(full).mask(np.roll(partial, 1), ended.dt.strftime("%Y")),
            "onset": (onset + (onset >= 0)).astype(int),  # There is no day 0.
            "lasted": (length + 1).astype(int),
            "dose": rng.normal(300, 60, 500).round().astype(int),
        }
    )


@pytest.mark.parametrize("spelling", [("%Y-%m-%d", "%Y-%m"), ("%d-%b-%Y", "UN-%b-%Y")])
def test_counts_of_days_stay_with_their_dates_though_some_are_partial(spelling):
    marked = Marked(events(spelling))
    assert list(marked.changed()[lambda share: share > 0].index) == ["dose"]
    assert marked.roles["onset"].note == marked.roles["lasted"].note == "a count of days"


@pytest.mark.parametrize("name", ["AESTDY", "days_since_enrolment"])
def test_a_study_day_stays_when_its_date_is_in_another_table(name):
    changed = Marked(with_ids(**{name: normal(300, 90, 0), "BODY": normal(300, 90, 0)})).changed()
    assert changed[name] == 0 and changed.BODY > 0.8


def earlier_and_later_copy(earlier, later):
    owner = Memory()
    datasets = [owner.add(as_bytes(table), ["a"], 0.2) for table in (earlier, later)]
    return [frame(owner.copy(dataset, "a")) for dataset in datasets]


def test_a_release_drops_the_marks_that_its_dates_would_show():
    table = events(("%Y-%m-%d", "%Y-%m")).assign(event_id=[f"E{row:05}" for row in range(500)])
    old, new = earlier_and_later_copy(table.drop(columns=["began", "ended"]), table)
    assert (old.onset.astype(int) != table.onset).any() and new.onset.astype(int).equals(
        table.onset
    )
    assert old.dose.equals(new.dose) and (new.dose.astype(int) != table.dose).any()


HIDDEN_FACTORS = {
    "a volume over whole minutes": (1, lambda x, factor: x / factor, lambda x, y: x / y),
    "a rate times quarter hours": (0.25, lambda x, factor: x * factor, lambda x, y: y / x),
    "a whole total over a size": (1, lambda x, factor: factor / x, lambda x, y: x * y),
}


@pytest.mark.parametrize("kind", HIDDEN_FACTORS)
def test_a_factor_that_no_column_holds_stays_on_its_grid(kind):
    grid, make, recover = HIDDEN_FACTORS[kind]
    table = with_ids(x=normal(120, 25, 1))
    factor = grid * np.random.default_rng(1).integers(20, 200, len(table))
    old, new = Marked(table.assign(y=make(table.x, factor).round(4))).both()
    assert (old.x != new.x).mean() > 0.6
    assert np.allclose(recover(new.x.astype(float), new.y.astype(float)), factor, rtol=0, atol=0.03)


def test_a_release_drops_the_marks_that_leave_the_grid_and_moves_a_new_column_with_the_rest():
    table = with_ids(volume=normal(120, 25, 0), weight=normal(80, 12, 1))
    minutes = np.random.default_rng(1).integers(20, 200, len(table))
    table["flow"] = (table.volume / minutes).round(4)
    for earlier in (table.drop(columns="flow"), table.drop(columns="volume")):
        old, new = earlier_and_later_copy(earlier, table)
        assert old.weight.equals(new.weight)
        found = new.volume.astype(float) / new.flow.astype(float)
        assert np.allclose(found, found.round(), rtol=0, atol=0.03)


def test_real_urine_flows_stay_volumes_over_whole_minutes(corpus):
    old, new = Marked(gzip.decompress((corpus / "tables/nhanes.csv.gz").read_bytes())).both()

    def holds(table, n):
        volume, flow = (pd.to_numeric(table[f"Urine{x}{n}"], "coerce") for x in ("Vol", "Flow"))
        return (volume / (volume / flow).round() - flow).abs() < 0.00051

    for n in (1, 2):
        assert holds(old, n).equals(holds(new, n))
        assert (old[f"UrineFlow{n}"] != new[f"UrineFlow{n}"])[holds(old, n)].mean() > 0.5


def test_rare_missing_codes_stay_and_do_not_widen_the_range():
    table = with_ids(3000, x=normal(600, 60, 0))
    table.loc[:6, "x"] = [-99, -9, -8, 9997, 9998, 9998, 9999]
    old, new = (each.x.astype(float) for each in Marked(table).both())
    assert old[:7].equals(new[:7]) and (old != new).mean() > 0.8
    assert (new[7:].min(), new[7:].max()) == (old[7:].min(), old[7:].max())


def test_a_sum_that_follows_never_becomes_a_missing_code():
    table = with_ids(3000, a=normal(500, 40, 0), b=normal(500, 40, 0))
    table["total"] = (table.a + table.b).mask(table.index < 150, 999)
    old, new = (each.total.astype(float) for each in Marked(table).both())
    assert (old != new).mean() > 0.5 and (old == 999).equals(new == 999)


def test_a_code_that_repeats_with_a_concept_stays():
    table = with_ids(drug_concept_id=lambda rng, rows: rng.integers(0, 40, rows) * 917 + 1_000_000)
    table["drug_source_value"] = table.drug_concept_id * 7919 % 900_001
    assert not Marked(table).free.any()


def test_parts_that_fill_a_day_in_half_the_rows_still_fill_it_and_never_pass_it():
    rng = np.random.default_rng(0)
    active, light = rng.gamma(4, 20, 600).round(), rng.normal(250, 60, 600).round()
    unworn = rng.integers(1, 500, 600) * (rng.random(600) < 0.5)
    resting = 1440 - active - light - unworn
    table = with_ids().assign(active=active, light=light, resting=resting)
    old, new = (each.drop(columns="id").astype(float) for each in Marked(table).both())
    assert ((new.sum(axis=1) == 1440) == (unworn == 0)).all() and new.sum(axis=1).max() == 1440
    assert (old != new)[unworn > 0].any(axis=1).mean() > 0.8
