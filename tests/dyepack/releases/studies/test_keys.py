"""Keys are found, and replaced alike in every table."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from dyepack.domains.views import View
from dyepack.errors import InputError
from tests.dyepack.releases.studies.issuing import Study, csv, frame, personal, planned

EXACT = {"pseudonyms": True, "exact": True}
PEOPLE, VISITS = np.arange(1, 41), np.arange(1, 121)
OF_VISIT = np.random.default_rng(3).permutation(np.repeat(PEOPLE, 3))
SEX = ["F", "M"] * 20


def clinic(**more):
    """A study in which every id is a small number."""
    files = {
        "patients.csv": csv(id=PEOPLE, sex=SEX, site_id=PEOPLE % 3 + 1, household_id=PEOPLE // 2),
        "visits.csv": csv(id=VISITS, patient_id=OF_VISIT, drug_id=VISITS % 30 + 1),
        "costs.csv": csv(id=VISITS, visit_id=VISITS[::-1], paid=VISITS * 7 % 50),
        "drugs.csv": csv(id=range(1, 31), name=[f"drug {n}" for n in range(30)]),
        "later.csv": b"patient_id,result\n",
        "README.md": b"Forty patients.\n",
    }
    return files | {f"{name}.csv": data for name, data in more.items()}


def ndjson(*resources):
    return "".join(json.dumps(resource) + "\n" for resource in resources).encode()


def test_small_ids_are_told_apart_by_their_names():
    plan = planned(clinic())
    assert personal(plan) == {
        "person": {"patients.csv:id", "visits.csv:patient_id"},
        "householdid": {"patients.csv:household_id"},
        "visitid": {"visits.csv:id", "costs.csv:visit_id"},
        "costid": {"costs.csv:id"},
    }
    passing = [file.path for file in plan.files if file.action == "pass"]
    assert passing == ["drugs.csv", "later.csv", "README.md"]
    assert (
        planned(clinic(), keys=plan.spec_keys()).registered[0].options == plan.registered[0].options
    )


def test_sdtm():
    subjects = [f"ST-01-{n:03}" for n in range(1, 9)]
    common = {"STUDYID": "ST", "USUBJID": subjects * 3}
    files = {
        "dm.csv": csv(STUDYID="ST", USUBJID=subjects, SUBJID=range(1, 9), SITEID=[1, 2] * 4),
        "vs.csv": csv(**common, VSSEQ=np.repeat([1, 2, 3], 8), VISITNUM=np.repeat([1, 2, 3], 8)),
        "ts.csv": csv(STUDYID="ST", TSPARMCD=["TITLE", "PHASE"], TSVAL=["A trial", "II"]),
    }
    assert personal(planned(files)) == {
        "person": {"dm.csv:USUBJID", "vs.csv:USUBJID"},
        "subjid": {"dm.csv:SUBJID"},
    }


def test_a_data_package_and_a_spec_say_what_names_cannot():
    key = {"fields": "at", "reference": {"resource": "v", "fields": "id"}}
    resources = [
        {"name": "v", "path": "visits.csv"},
        {"path": "labs.csv", "schema": {"foreignKeys": [key]}},
    ]
    files = clinic(labs=csv(at=VISITS[:50], result=VISITS[:50] % 7))
    package = {"datapackage.json": json.dumps({"resources": resources}).encode()}
    assert "labs.csv:at" in personal(planned(files | package))["visitid"]
    keys = {"visit": ["labs.csv:at", "visits.csv:id"], "vocabulary": ["household_id"]}
    found = personal(planned(files, keys=keys))
    assert found["visit"] == {"labs.csv:at", "visits.csv:id", "costs.csv:visit_id"}
    assert "householdid" not in found


def test_a_reference_under_another_name_is_known_by_whose_rows_it_joins():
    files = clinic(labs=csv(patient_id=OF_VISIT[::2], enc_id=VISITS[::2]))
    assert "labs.csv:enc_id" in personal(planned(files))["visitid"]


def test_two_tables_that_each_count_their_rows_share_no_key():
    files = clinic(
        **{
            x: csv(result_id=VISITS, patient_id=np.roll(OF_VISIT, n))
            for n, x in ((1, "a"), (2, "b"))
        }
    )
    assert {"a.csv:result_id"} in personal(planned(files)).values()


def test_omop_costs_follow_their_domain():
    def costs(domains):
        return csv(cost_id=VISITS[:50], cost_event_id=VISITS[50:100], cost_domain_id=domains)

    files = {
        "visit_occurrence.csv": csv(visit_occurrence_id=VISITS, person_id=OF_VISIT),
        "drug_exposure.csv": csv(drug_exposure_id=VISITS, person_id=OF_VISIT[::-1]),
    }
    found = personal(planned(files | {"a.csv": costs("Visit"), "b.csv": costs("Drug")}))
    assert "a.csv:cost_event_id" in found["visitoccurrenceid"]
    assert "b.csv:cost_event_id" in found["drugexposureid"]
    with pytest.raises(InputError, match="refers to several tables"):
        planned(files | {"cost.csv": costs(["Visit", "Drug"] * 25)})


def test_ids_that_nothing_links_are_replaced_but_a_dictionarys_row_numbers_are_not():
    more = {
        "cohort": csv(subject_id=PEOPLE + 700, score=PEOPLE % 5),
        "assays": csv(sample_id=PEOPLE + 900, score=PEOPLE % 5),
        "terms": csv(row_id=PEOPLE, term=[f"term {n}" for n in PEOPLE]),
    }
    plan = planned(clinic(**more))
    assert "cohort.csv:subject_id" in personal(plan)["person"]
    assert personal(plan)["sampleid"] == {"assays.csv:sample_id"}
    assert "terms.csv" not in [file.path for file in plan.registered]
    assert "Nothing joins assays.csv:sample_id" in plan.warnings[0]


def test_every_cause_of_a_refusal_is_given_at_once():
    files = clinic(
        links=csv(thing_id=PEOPLE[::2], flag=1),
        codes=csv(patient_id=PEOPLE, mrn=[f"MRN{n + 70_000}" for n in PEOPLE]),
    )
    files |= {"notes.md": b"Call MRN70003.", "cut.parquet": b"PAR1\x15cut short"}
    with pytest.raises(InputError) as refusal:
        planned(files, keys={"sample": ["tube"]}, tables={"gone.csv": {}}, keep=["absent"])
    for cause in (
        "links.csv:thing_id may",
        "ids in notes.md",
        "cut.parquet",
        "'tube'",
        "'gone.csv'",
        "'absent'",
    ):
        assert cause in str(refusal.value)


def test_an_id_has_one_pseudonym_in_any_format_spelling_and_subset():
    ids, parquet = [0, 7, 99, 999, *range(5000, 5020)], io.BytesIO()
    pd.DataFrame({"person_id": np.array(ids, float), "n": range(24)}).to_parquet(parquet)
    some = [999, *range(5000, 5020)]
    files = {
        "people.csv": csv(
            person_id=[f"{x:04}" for x in ids], n=range(24), mother_id=[-9] * 20 + ids[:4]
        ),
        "floats.parquet": parquet.getvalue(),
        "texts.jsonl": ndjson(*({"person_id": str(x), "n": ids.index(x)} for x in some)),
    }
    copy = Study(files, carriers=EXACT).copy("a")
    people = frame(copy["people.csv"]).set_index("n").sort_index()
    others = (
        pd.read_parquet(io.BytesIO(copy["floats.parquet"])),
        pd.read_json(io.BytesIO(copy["texts.jsonl"]), lines=True),
    )
    assert people.person_id.min() > 1e8
    assert people.mother_id.tolist() == [-9] * 20 + people.person_id[:4].tolist()
    for other in others:
        assert other.person_id.astype(int).tolist() == people.person_id[other.n].tolist()


def test_a_key_keeps_its_kind_and_pseudonyms_in_a_release_that_lacks_its_table():
    first = Study(clinic(), carriers=EXACT)
    costs = csv(id=[121, 122], visit_id=[120, 119], paid=[7, 14])
    second = Study({"costs.csv": costs}, first, carriers={})
    before, after = (frame(study.copy("a")["costs.csv"]) for study in (first, second))
    assert after.visit_id.min() > 1e8
    assert len(after.merge(before, on=["visit_id", "paid"])) == 2
    assert personal(second.plan) == personal(first.plan)


def test_shares_and_withdrawals_follow_people_to_their_records():
    study = Study(clinic(), carriers=EXACT)

    def sizes(view):
        tables = [frame(study.copy("a", view)[f"{x}.csv"]) for x in ("patients", "visits", "costs")]
        assert not any(table.isna().any(axis=None) for table in tables)
        assert set(tables[2].visit_id) == set(tables[1].id)
        return [len(table) for table in tables]

    assert sizes(View(without=["2"])) == [39, 117, 117]
    assert sizes(View(people=["2", "5"])) == [2, 6, 6]


def test_fhir_references_of_every_form():
    uuid = "urn:uuid:00000000-0000-4000-a000-0000000000{:02}".format
    files = {
        "Patient.ndjson": ndjson(
            *(
                {"resourceType": "Patient", "id": str(n), "identifier": [{"value": str(n)}], "n": n}
                for n in range(1, 5)
            )
        ),
        "Specimen.ndjson": ndjson(
            *(
                {
                    "resourceType": "Specimen",
                    "id": uuid(n)[9:],
                    "subject": {"reference": f"Patient/{n}"},
                    "n": n,
                }
                for n in range(1, 5)
            )
        ),
        "Observation.ndjson": ndjson(
            *(
                {
                    "resourceType": "Observation",
                    "id": str(n),
                    "n": n,
                    "subject": {"reference": f"Patient/{n}"},
                    "specimen": {"reference": uuid(n)},
                    "focus": [{"reference": f"{('Patient', 'Observation')[n % 2]}/{5 - n}"}],
                    "performer": [{"reference": "Practitioner/1"}],
                }
                for n in range(1, 5)
            )
        ),
    }
    copy = Study(files, carriers=EXACT).copy("a")
    patients, specimens, results = (
        {x["n"]: x for x in map(json.loads, copy[name].splitlines())} for name in files
    )
    for n, result in results.items():
        assert len(patients[n]["id"]) == len(result["id"]) == 9
        assert (
            patients[n]["identifier"] == [{"value": patients[n]["id"]}] != [{"value": result["id"]}]
        )
        assert (
            result["subject"]
            == specimens[n]["subject"]
            == {"reference": f"Patient/{patients[n]['id']}"}
        )
        assert uuid(n) != result["specimen"]["reference"] == f"urn:uuid:{specimens[n]['id']}"
        focus = (patients, results)[n % 2][5 - n]
        assert result["focus"] == [{"reference": f"{focus['resourceType']}/{focus['id']}"}]
        assert result["performer"] == [{"reference": "Practitioner/1"}]


def test_samples_that_are_not_named_after_their_people():
    names = [f"DNA{n + 7000}" for n in PEOPLE]
    header = "\t".join(
        ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *names]
    )
    calls = (
        "\t".join([f"1\t{at}00\t.\tA\tG\t.\t.\t.\tGT", *["0/1", "0/0"] * 20]) for at in range(1, 9)
    )
    vcf = "\n".join(["##fileformat=VCFv4.2", header, *calls, ""]).encode()
    study = Study(
        clinic(tubes=csv(sample_id=names, patient_id=PEOPLE)) | {"dna.vcf": vcf}, carriers=EXACT
    )
    copy = study.copy("a", View(without=["2"]))
    samples = next(x for x in copy["dna.vcf"].decode().splitlines() if "#CHROM" in x).split("\t")[
        9:
    ]
    assert len(samples) == 39
    assert set(map(int, samples)) == set(frame(copy["tubes.csv"]).sample_id)
