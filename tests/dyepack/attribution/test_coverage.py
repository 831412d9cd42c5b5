"""A verdict says how much of the leak shows each accused recipient's copy."""

from random import Random

import pytest

from dyepack.wording import whose_leak
from tests.dyepack.releases.memory import Memory, calls, rewritten
from tests.dyepack.releases.patients import HEADER, NOTE, as_csv, by_real_id, patients
from tests.dyepack_worker.genomes import vcf

TRUE = patients(2000)
CARRIERS = {
    "marks": {"rate": 0.1, "carriers": {"shuffle": False}},
    "pseudonyms": {"rate": None, "carriers": {"pseudonyms": True, "exact": True}},
    "order": {"rate": None, "carriers": {"shuffle": True, "exact": True}},
}


@pytest.fixture(scope="module", params=CARRIERS)
def issued(request):
    memory = Memory()
    dataset = memory.add(as_csv(TRUE), ["a", "b"], **CARRIERS[request.param])
    return memory, {name: by_real_id(memory, dataset, name) for name in "ab"}


@pytest.mark.slow
@pytest.mark.parametrize("rest", ["the original", "another copy", "other people"])
@pytest.mark.parametrize("share", [0.1, 0.5, 1])
def test_coverage_is_near_the_truth_for_each_carrier(issued, share, rest):
    memory, copies = issued
    chosen = set(Random(0).sample(sorted(copies["b"]), int(share * len(TRUE))))
    others = {
        "the original": {row[0]: row for row in TRUE},
        "another copy": copies["a"],
        "other people": dict(zip(copies["a"], patients(2000, seed=1, first=5000), strict=True)),
    }[rest]
    rows = [row for person, row in copies["b"].items() if person in chosen]
    rows += [row for person, row in others.items() if person not in chosen]
    found = {x.recipient: x.share for x in memory.trace(as_csv(rows)).coverage}
    truth = {"b": share, "a": (1 - share) * (rest == "another copy")}
    assert found == pytest.approx({name: truth[name] for name in found}, abs=0.15)
    # A tenth of a leak need not convict beside the marks of another copy.
    assert "b" in found or (share == 0.1 and rest == "another copy")


@pytest.mark.parametrize("people", [2, 10, 20])
def test_coverage_of_a_cohort_is_a_share_of_its_people(people):
    memory, cohort = Memory(), vcf(range(20), stop=800)
    copy = calls(memory.copy(memory.add(cohort, ["a", "b"]), "b"))
    chosen = sorted({person for person, *_ in copy})[:people]
    found = memory.trace(rewritten(cohort, {at: x for at, x in copy.items() if at[0] in chosen}))
    assert [x.share for x in found.coverage] == pytest.approx([people / 20], abs=0.15)
    assert found.coverage[0].summary.endswith("of 20 people")


def test_one_quoted_id_does_not_stand_for_a_whole_table():
    memory = Memory()
    dataset = memory.add(as_csv(TRUE[:500]), ["a", "b"], **CARRIERS["pseudonyms"])
    quoted = by_real_id(memory, dataset, "b")["PT-00007"][0]
    rows = sorted(row[1:] for row in by_real_id(memory, dataset, "a").values())
    rows[9][NOTE - 1] = f"ask about {quoted}"
    found = memory.trace(as_csv(rows, HEADER[1:]))
    sentence = whose_leak(found.accused, [vars(x) for x in found.coverage])
    assert sentence == "Part of this leak came from the copy issued to b: 1 id, in 500 rows."

    ticket = f"Ticket 12\nPatient {quoted} has moved.\n".encode()
    (coverage,) = memory.trace(as_csv(TRUE[:500]), ticket).coverage
    assert (coverage.recipient, coverage.summary) == ("b", "1 id, in 503 lines")
    assert coverage.share < 0.01
