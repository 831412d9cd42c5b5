"""Recipient b returns results, the owner puts them into its next file, and a leaks that file."""

from random import Random

import numpy as np
import pytest

from dyepack.attribution.search import Search
from dyepack.carriers.marks import ReturnedMarks
from dyepack.carriers.registry import recheck
from dyepack.files.sources import Source
from dyepack.releases.trials import Trial
from dyepack.schemes.sites.plan import BIAS_SCALE
from dyepack.states import Marks
from tests.dyepack.releases.memory import Memory, calls, rewritten
from tests.dyepack.releases.patients import HEADER, NOTE, as_csv, by_real_id, patients, rows_of
from tests.dyepack_worker.genomes import vcf

TRUE = patients(200)
ALL = {"pseudonyms": True, "shuffle": True}
PLAIN = {"pseudonyms": False, "shuffle": False}


@pytest.fixture(autouse=True)
def no_refusals(monkeypatch):
    """Registration refuses the plainest cases, though not under another owner. Let all through."""
    monkeypatch.setattr("dyepack.releases.returned._convicts", lambda *_: False)


def with_ids(returned, people):
    """Notes quote the pseudonyms of these people."""
    true = TRUE[: len(returned)]
    return [[*x[:NOTE], f"see {returned[x[0]][0]}"] if x[0] in people else x for x in true]


def with_order(returned, people):
    """These people come last, in the order of the results."""
    true = {row[0]: row for row in TRUE[: len(returned)]}
    return [true[x] for x in true if x not in people] + [true[x] for x in returned if x in people]


def with_marks(returned, people):
    """These people's rows are pasted from the copy."""
    return [[x[0], *returned[x[0]][1:]] if x[0] in people else x for x in TRUE[: len(returned)]]


def first_release(secret=b"the secret of one owner", rows=200):
    memory = Memory(secret)
    first = memory.add(as_csv(TRUE[:rows]), ["a", "b"], rate=0.1, carriers=ALL)
    return memory, by_real_id(memory, first, "b")


def people(count):
    return {row[0] for row in TRUE[:count]}


@pytest.mark.parametrize("separate", [False, True])
@pytest.mark.parametrize(("paste", "count"), [(with_ids, 1), (with_order, 200), (with_marks, 25)])
def test_the_leaker_is_named_and_the_recipient_who_returned_data_is_not(paste, count, separate):
    memory, returned = first_release()
    rows = paste(returned, people(count))
    later = memory.add(as_csv(rows), ["a"], rate=0.1, carriers=PLAIN, separate=separate)
    leak = memory.copy(later, "a")
    assert memory.trace(leak, false_accusation=0.05).accused == ["a"]
    pasted = [row for row in rows_of(leak) if row[0] in people(count)]
    assert "b" not in memory.trace(as_csv(pasted), false_accusation=0.05).accused
    original = [row for row in rows if row[0] in people(count)]
    assert memory.trace(as_csv(original), false_accusation=0.05).accused == []


@pytest.mark.parametrize(("paste", "count"), [(with_ids, 1), (with_order, 200), (with_marks, 25)])
def test_the_same_rows_convict_while_no_registered_file_holds_them(paste, count):
    memory, returned = first_release()
    rows = [row for row in paste(returned, people(count)) if row[0] in people(count)]
    assert memory.trace(as_csv(rows), false_accusation=0.05).accused == ["b"]


@pytest.mark.parametrize(("paste", "count"), [(with_ids, 1), (with_order, 12), (with_marks, 25)])
def test_the_recipient_who_returned_data_is_still_named_for_its_own_leak(paste, count):
    memory, returned = first_release()
    memory.add(as_csv(paste(returned, people(count))), ["a"], rate=0.1, carriers=PLAIN)
    found = memory.trace(as_csv(returned.values()))
    assert found.accused == ["b"]
    for finding in found.carriers:
        assert finding.log10_evidence > found.log10_threshold
        if finding.carrier != "marks":
            assert recheck(finding.carrier, finding.workings) == finding.log10_evidence


@pytest.mark.parametrize("ids", ["the same", "new", "none"])
def test_rows_that_were_added_beside_the_true_ones_do_not_count(ids):
    def as_file(rows):
        return as_csv([row[1:] for row in rows], HEADER[1:]) if ids == "none" else as_csv(rows)

    memory = Memory()
    first = memory.add(as_file(TRUE), ["a", "b"], rate=0.1, carriers=PLAIN)
    pasted = [[""] * (ids == "none") + row for row in rows_of(memory.copy(first, "b"))[:60]]
    if ids == "new":
        pasted = [[f"PT-{900 + at:05d}", *row[1:]] for at, row in enumerate(pasted)]
    assert memory.trace(as_file(pasted), false_accusation=0.05).accused == ["b"]
    later = memory.add(as_file([*TRUE, *pasted]), ["a"], rate=0.1, carriers=PLAIN)
    header, *lines = memory.copy(later, "a").splitlines(keepends=True)
    for leak in as_file(pasted), b"".join([header, *lines[200:]]):
        assert "b" not in memory.trace(leak, false_accusation=0.05).accused
    assert memory.trace(b"".join([header, *lines[100:]]), false_accusation=0.05).accused == ["a"]
    assert memory.trace(memory.copy(first, "b")).accused == ["b"]


def test_a_later_release_does_not_hide_the_file_that_holds_the_order():
    memory, returned = first_release()
    second = memory.add(as_csv(with_order(returned, people(200))), ["a"], rate=0.1, carriers=PLAIN)
    memory.add(as_csv([*TRUE, *patients(20, seed=1, first=300)]), ["a"], rate=0.1, carriers=ALL)
    assert memory.trace(memory.copy(second, "a")).accused == ["a"]


def test_genotypes_that_came_back_do_not_count():
    memory, cohort = Memory(), vcf(range(20), stop=300)
    returned = calls(memory.copy(memory.add(cohort, ["a", "b"]), "b"))
    person = next(iter(returned))[0]
    later = rewritten(cohort, {at: call for at, call in returned.items() if at[0] == person})
    alone = b"\n".join(b"\t".join(line.split(b"\t")[:10]) for line in later.splitlines())
    assert memory.trace(alone, false_accusation=0.05).accused == ["b"]
    dataset = memory.add(later, ["a"])
    assert memory.trace(alone, false_accusation=0.05).accused == []
    assert memory.trace(memory.copy(dataset, "a"), false_accusation=0.05).accused == ["a"]


def test_a_column_that_was_measured_again_does_not_spoil_the_earlier_copies():
    memory, returned = first_release()
    random = Random(1)
    again = [[*x[:2], f"{float(x[2]) + random.gauss(0, 0.5):.1f}", *x[3:]] for x in TRUE]
    memory.add(as_csv(again), ["a"], rate=0.1)
    leak = as_csv(sorted([person, *row[1:]] for person, row in returned.items())[:80])
    assert memory.trace(leak).accused == ["b"]


def test_marks_that_several_files_hold_are_deducted_once():
    memory, returned = first_release()
    rows, deductions = with_marks(returned, people(5)), []
    for extra in range(2):
        later = as_csv([*rows, *patients(extra, first=300)])
        memory.add(later, rate=0.1, carriers=PLAIN, separate=True)
        deductions.append(memory.trace(as_csv(returned.values())).carriers[0].workings["deducted"])
    assert deductions[0] == deductions[1]


def test_a_stored_trial_keeps_its_deductions():
    memory, returned = first_release()
    rows = with_marks(returned, people(25))
    rows[100:] = with_order(returned, {row[0] for row in TRUE[100:]})[100:]
    memory.add(as_csv(rows), ["a"], rate=0.1, carriers=PLAIN)
    (trial,) = Search(memory, [Source.from_bytes(as_csv([*rows[:25], *rows[150:]]))], 0.05).trials()
    assert trial.returned and trial.detectors[-1].registered
    assert Trial.from_bytes(trial.to_bytes()).run(memory).verdict == trial.run(memory).verdict


@pytest.mark.parametrize("sites", [1, 2, 7, 12])
def test_the_deductions_of_all_patterns_of_marks_fit_in_the_spare_share_of_the_bound(sites):
    total = 0
    for pattern in range(1, 1 << sites):
        points = np.flatnonzero(pattern >> np.arange(sites) & 1)
        marks = Marks(points, np.ones(len(points), np.int16))
        bias = np.full(len(points), BIAS_SCALE // 2, np.int32)
        total += 10 ** -ReturnedMarks("ds", marks, bias, sites).deduction(marks)
    assert 0.04 < total < 0.1


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    "pastes",
    [[with_ids], [with_order], [with_marks], [with_ids, with_order, with_marks]],
    ids=["ids", "order", "marks", "any"],
)
def test_round_trips_name_the_recipient_who_returned_data_within_the_bound(pastes):
    """Each case makes 250 round trips, and 1,000 in all. Every fifth has a new secret."""
    random, trips, named, leakers = Random(len(pastes)), 250, 0, 0
    for trip in range(trips):
        if trip % 5 == 0:
            memory, returned = first_release(random.randbytes(32), rows=80)
        paste = random.choice(pastes)
        count = random.randint(*{with_ids: (1, 20), with_order: (3, 80)}.get(paste, (2, 50)))
        chosen = set(random.sample(sorted(people(80)), count))
        terms = {"carriers": PLAIN, "separate": random.random() < 0.25}
        later = memory.add(as_csv(paste(returned, chosen)), ["a"], rate=0.1, **terms)
        rows = rows_of(memory.copy(later, "a"))
        # The pasted rows alone are the worst leak for b.
        leak = [x for x in rows if x[0] in chosen] if trip % 2 else rows
        accused = memory.trace(as_csv(leak), false_accusation=0.05).accused
        named, leakers = named + ("b" in accused), leakers + ("a" in accused)
        memory.delete(later)
    print(f"b was named in {named} of {trips} round trips, and a in {leakers}")
    assert named <= 0.05 * trips
    assert leakers >= 0.45 * trips
