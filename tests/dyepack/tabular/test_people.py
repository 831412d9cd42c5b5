"""Which column says whose row it is, in every kind of table."""

import gzip
from datetime import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dyepack.domains.locations import examples
from dyepack.domains.locations.reading import individuals
from dyepack.files.sources import Source
from dyepack.tabular import people as people_module
from dyepack.tabular.formats.registry import open_table
from dyepack.tabular.people import Rank, find_ids
from dyepack.tabular.roles import role_of
from tests.dyepack.domains.locations import converters
from tests.dyepack.domains.tables.frames import Marked, as_bytes, frame
from tests.dyepack.releases.memory import Memory

CASES = Path(__file__).with_name("cases")
ROWS = 240
ROW = np.arange(ROWS)
SHUFFLED = np.random.default_rng(0).permutation(ROWS)
WEIGHT = np.random.default_rng(1).normal(80, 12, ROWS).round(1)
SEX = np.random.default_rng(2).choice(["F", "M"], ROWS)


def case(name):
    return gzip.decompress((CASES / f"{name}.csv.gz").read_bytes())


def person(columns, steps=()):
    table = open_table(Source.from_bytes(as_bytes(pd.DataFrame({**columns, "weight": WEIGHT}))))
    found = find_ids(table, steps=[c for c in table.columns if c.name in steps])
    return ",".join(column.name for column in found.people)


def in_blocks(count):
    return 7001 + 13 * (ROW * count // ROWS)


def scattered(count):
    return in_blocks(count)[SHUFFLED]


@pytest.mark.parametrize("people", [1, 2, 12, 60])
@pytest.mark.parametrize("name", ["USUBJID", "patient_id", "Subject", "ptid", "participantNo"])
def test_a_column_named_for_a_person_beats_the_number_of_the_row(name, people):
    assert person({"seq": ROW + 1, "id": ROW + 900, name: scattered(people)}) == name


@pytest.mark.parametrize("people", [8, 60])
@pytest.mark.parametrize("name", ["eid", "SEQN", "animal_id", "MRN"])
def test_a_recurring_id_of_an_individual_beats_that_of_the_visit(name, people):
    assert person({"visit_id": ROW + 900, name: scattered(people)}) == name


@pytest.mark.parametrize(
    "columns",
    [
        {"wombat_id": in_blocks(60)},
        {"wombat_id": in_blocks(6)[SHUFFLED], "week": ROW[SHUFFLED] % 40},
        {"barcode": ROW + 900, "wombat_id": scattered(60), "sex": SEX[scattered(60) % ROWS]},
        {"wombat": [f"W{n}" for n in scattered(60)], "sex": SEX[scattered(60) % ROWS]},
    ],
    ids=["rows together", "a row a week", "one sex each", "no word for id"],
)
def test_an_id_of_an_unknown_name_is_known_by_its_rows(columns):
    assert person(columns).startswith("wombat")


@pytest.mark.parametrize(
    "other",
    [
        {"wombat_id": scattered(60)},
        {"wombat_id": in_blocks(60), "sex": SEX},
        {"clinic_id": in_blocks(20)},
        {"STUDYID": ["S1"] * ROWS},
        {"student": SHUFFLED % 3 + 1},
        {"customer": np.where(ROW < 90, "new", "returning")},
        {"subject": np.array(["art", "maths", "music"])[SHUFFLED % 3]},
    ],
    ids=lambda columns: "+".join(columns),
)
def test_a_group_or_a_category_is_no_person(other):
    assert person(other) == ""
    assert person({**other, "ResponseId": [f"R_{n}x" for n in SHUFFLED]}) == "ResponseId"


@pytest.mark.parametrize(
    ("other", "own"),
    [
        ({"household_id": in_blocks(80)}, "patient_id"),
        ({"household_id": in_blocks(80), "sex": SEX}, "id"),
        ({"user_id": scattered(4)}, "record_id"),
        ({"device_id": in_blocks(30)}, "id"),
        ({"patient_name": [f"Name {n}" for n in ROW]}, "patient_id"),
    ],
)
def test_a_persons_own_id_beats_one_that_they_share(other, own):
    assert person({**other, own: SHUFFLED + 900}) == own


@pytest.mark.parametrize("name", ["USUBJID", "eid", "wombat_id"])
def test_sequences_have_the_same_person_as_ordinary_tables(name):
    columns = {"visit_id": ROW + 900, name: in_blocks(20), "state": SEX}
    assert person(columns) == person(columns, steps=["state"]) == name


@pytest.mark.parametrize(
    ("name", "column", "people"),
    [
        ("sdtm_vs", "USUBJID", 12),
        ("redcap_repeating", "record_id", 250),
        ("PT482913_glucose", "patient_id", 1),
    ],
)
def test_pseudonyms_replace_the_persons_ids_and_nothing_else(name, column, people):
    memory, data = Memory(), case(name)
    dataset = memory.add(data, ["a"], None, carriers={"pseudonyms": True, "exact": True})
    copy = memory.copy(dataset, "a")
    old, new = frame(data), frame(copy)
    assert new[column].nunique() == people
    assert not any(real.encode() in copy for real in set(old[column]))

    def by_person(table):
        return sorted(
            rows.drop(columns=column).values.tolist() for _, rows in table.groupby(column)
        )

    assert by_person(old) == by_person(new)


def test_a_surveys_response_id_is_replaced_and_its_dates_and_ticked_choices_stay():
    memory, data = Memory(), case("qualtrics_multiselect")
    copy = memory.copy(memory.add(data, ["a"], carriers={"pseudonyms": True}), "a")
    old, new = (frame(each)[2:] for each in (data, copy))
    assert not set(old.ResponseId) & set(new.ResponseId)
    kept = ["StartDate", "EndDate", "Q4"]
    assert sorted(old[kept].values.tolist()) == sorted(new[kept].values.tolist())


def test_codes_of_occupations_stay():
    changed = Marked(case("occupation_codes")).changed()
    assert not changed[["spind80", "occfirst", "kdocc80"]].any() and changed.glucose > 0.5


def two_releases(monkeypatch, data, guess, **carriers):
    """One recipient's copies of most of a table, under an earlier guess, and then of all of it."""
    memory, lines = Memory(), data.splitlines(keepends=True)
    with monkeypatch.context() as patch:
        for module in people_module, individuals:
            patch.setattr(
                module,
                "rank_columns",
                lambda columns, **_: {c: Rank.PERSON for c in columns if c.name == guess},
            )
        first = memory.add(b"".join(lines[: len(lines) * 3 // 4]), ["a"], carriers=carriers)
    second = memory.add(data, ["a"])
    return frame(memory.copy(first, "a")), frame(memory.copy(second, "a"))


def test_a_release_keeps_the_pseudonyms_of_a_wrong_guess_and_hides_the_real_ids_too(monkeypatch):
    first, second = two_releases(monkeypatch, case("sdtm_vs"), "VSSEQ", pseudonyms=True)
    assert not set(first.USUBJID) & set(second.USUBJID) and second.USUBJID.nunique() == 12
    same_rows = second[second.VSSEQ.isin(first.VSSEQ)]
    assert same_rows.values[:, 3:].tolist() == first.values[:, 3:].tolist()


def test_a_release_keeps_the_order_of_one_in_which_no_person_was_found(monkeypatch):
    table = pd.DataFrame({"eid": in_blocks(60), "date": 2020 + ROW % 4, "weight": WEIGHT})
    first, second = two_releases(monkeypatch, as_bytes(table), None, shuffle=True)
    assert (
        second[(second.eid + second.date).isin(first.eid + first.date)].values.tolist()
        == first.values.tolist()
    )


def test_a_trail_keeps_the_individuals_of_its_last_release(monkeypatch):
    fixes = [
        fix._replace(cells=(("device", f"D-{100 + n}"), ("participant", f"P-{500 + n}")))
        for n in range(4)
        for fix in converters.from_gpx(examples.walk(100, seed=n).encode())
    ]
    first, second = two_releases(monkeypatch, converters.to_csv(fixes), "device", pseudonyms=True)
    assert set(first.device) < set(second.device)
    assert not set(first.participant) & set(second.participant)


def test_a_declared_type_outweighs_the_values():
    codes = [f"{weight:.0f}" for weight in WEIGHT]
    clock = [time(8 + n // 60, n % 60) for n in ROW.tolist()]
    typed = pd.DataFrame({"a": pd.Categorical(codes), "b": codes, "c": clock})
    table = open_table(Source.from_bytes(typed.to_parquet(index=False)))
    assert [role_of(column) for column in table.columns] == ["category", "measurement", "date"]
    assert find_ids(table).people == []


def test_the_id_of_a_test_is_no_person_though_its_name_is_run_together():
    results = {"ITEMID": 50800 + ROW % 30, "date": 2010 + ROW // 30}
    assert person({"HADM_ID": in_blocks(24), **results}) == "HADM_ID"
    assert person(results) == ""


def test_a_participant_beats_the_id_of_their_submission():
    tokens = [f"{n:x}f00d{n}" for n in SHUFFLED]
    assert person({"Submission id": tokens, "PANEL_PID": tokens[::-1]}) == "PANEL_PID"
    assert person({"AssignmentId": tokens, "WorkerId": scattered(8)}) == "WorkerId"


@pytest.mark.parametrize(("name", "is_id"), [("mnppid", True), ("paid", False), ("lipid", False)])
def test_an_abbreviation_that_ends_in_id_is_one_if_its_rows_stand_together(name, is_id):
    assert person({"mnpdocid": ROW + 900, name: in_blocks(60)}) == (name if is_id else "mnpdocid")


def with_pseudonyms(table):
    memory, carriers = Memory(), {"pseudonyms": True, "exact": True}
    dataset = memory.add(as_bytes(table), ["a"], None, carriers=carriers)
    return frame(memory.copy(dataset, "a")), " ".join(memory.made[dataset].warnings)


def test_a_second_id_of_the_same_person_gets_pseudonyms_too():
    short = in_blocks(60).astype(str)
    table = pd.DataFrame({"USUBJID": "01-701-" + short, "SUBJID": short, "weight": WEIGHT})
    copy, _ = with_pseudonyms(table.assign(SITEID=701 + ROW // 8))
    assert not set(copy.SUBJID) & set(short) and not set(copy.USUBJID) & set(table.USUBJID)
    assert copy.SUBJID.nunique() == len(copy.groupby(["USUBJID", "SUBJID"])) == 60
    assert set(copy.SITEID) == {str(701 + n) for n in range(30)}


def test_the_owner_hears_of_names_that_several_people_share():
    names = ["Name " + chr(65 + n % 20) for n in SHUFFLED]
    table = pd.DataFrame({"student_id": ROW + 900, "First Name": names, "Course name": names})
    assert "do not hide First Name, which" in with_pseudonyms(table)[1]


def test_a_survey_with_positions_has_households_and_not_one_interviewer():
    where = np.random.default_rng(3).normal((9.4, 1.2), 0.05, (ROWS, 2)).round(6)
    table = pd.DataFrame({"username": "enumerator", "hhid": (SHUFFLED + 13_000).astype(str)})
    copy, _ = with_pseudonyms(table.assign(latitude=where[:, 0], longitude=where[:, 1]))
    assert set(copy.username) == {"enumerator"}
    assert copy.hhid.nunique() == ROWS and not set(copy.hhid) & set(table.hhid)
