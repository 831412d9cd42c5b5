"""Three releases of a real cohort, and the ways in which a release can differ from the last."""

import numpy as np
import pytest

from dyepack.attribution.search import Search
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.randomness import seeds_of
from tests.dyepack.releases.memory import Memory, calls, rewritten
from tests.dyepack_worker.genomes import vcf

FIRST, SECOND = vcf(range(30), stop=500), vcf(range(40), stop=800)
THIRD = vcf(range(39, 5, -1), stop=800)
NAMES = [f"lab {n}" for n in range(40)]


@pytest.fixture(scope="module")
def three():
    memory = Memory()
    first = memory.add(FIRST, [*NAMES, "early"])
    return memory, first, memory.add(SECOND, NAMES), memory.add(THIRD, [*NAMES, "late"])


def marks(copy, original):
    true = calls(original)
    return {cell: call for cell, call in calls(copy).items() if call != true[cell]}


def disagreements(one, other):
    one, other = calls(one), calls(other)
    assert len(one.keys() & other.keys()) > 100
    return {cell for cell in one.keys() & other.keys() if one[cell] != other[cell]}


def test_no_point_differs_between_one_recipients_copies(three):
    memory, *releases = three
    for name in NAMES[:3]:
        first, second, third = (memory.copy(release, name) for release in releases)
        assert len(marks(first, FIRST)) > 500
        assert not disagreements(first, second) | disagreements(second, third)
    assert disagreements(first, memory.copy(releases[1], NAMES[0]))
    second, third = (memory.releases[x].lineage for x in releases[1:])
    assert (second.follows, second.retired, second.covers) == (releases[0], 0, [releases[0]])
    assert second.new_points == 40 * 800 - 30 * 500 and second.added > second.inherited > 0
    assert (third.follows, third.added, third.covers) == (releases[1], 0, [])
    assert len({memory.releases[x].collection for x in releases}) == 1


def test_each_release_convicts_and_so_do_its_newcomers_alone(three):
    memory, *releases = three
    for release, name in zip(releases, ("early", "lab 7", "late"), strict=True):
        found = memory.trace(memory.copy(release, name))
        assert (found.accused, found.dataset, found.recipients) == ([name], release, 42)
    copy = calls(memory.copy(releases[1], "lab 3"))
    for part in vcf(range(30, 40), stop=800), vcf(range(30), 500, 800):
        assert memory.trace(rewritten(part, copy)).accused == ["lab 3"]


def test_a_leak_is_put_down_to_a_release_that_the_accused_was_given(three):
    memory, first, *_ = three
    found = memory.trace(
        rewritten(vcf(range(39, 5, -1), stop=500), calls(memory.copy(first, "early")))
    )
    assert (found.accused, found.dataset) == (["early"], first)


def test_a_leak_that_mixes_releases_gets_one_test():
    memory = Memory()
    old, new = memory.add(FIRST, NAMES), memory.add(vcf(range(20, 50), stop=500), NAMES)
    both = calls(memory.copy(old, "lab 5")) | calls(memory.copy(new, "lab 5"))
    alone = [memory.trace(memory.copy(x, "lab 5")) for x in (old, new)]
    as_one = memory.trace(rewritten(vcf(range(50), stop=500), both))
    as_two = memory.trace(memory.copy(old, "lab 5"), memory.copy(new, "lab 5"))
    # Of two files, a fifth of the bound goes to the tests of each alone.
    for found, share in (as_one, 1), (as_two, 0.8):
        threshold = pytest.approx(alone[0].log10_threshold - np.log10(share), 1e-5)
        assert found.accused == ["lab 5"] and found.log10_threshold == threshold
        evidence = [x.ranking[0].log10_evidence for x in alone]
        # The ten people whom both releases have count once.
        assert 1.4 * max(evidence) < found.ranking[0].log10_evidence < 0.95 * sum(evidence)


def test_four_who_collude_with_different_releases_are_convicted(three):
    memory, first, second, third = three
    held = [
        calls(memory.copy(x, name))
        for x, name in zip((first, second, third, third), NAMES, strict=False)
    ]
    rng = np.random.default_rng(0)
    merged = {cell: [x[cell] for x in held if cell in x] for cell in held[1]}
    leak = rewritten(SECOND, {cell: seen[rng.integers(len(seen))] for cell, seen in merged.items()})
    assert sorted(memory.trace(leak).accused) == NAMES[:4]


@pytest.mark.slow
def test_innocents_stay_within_the_bound_over_leaks_that_mix_releases():
    memory = Memory()
    old, new = memory.add(FIRST, "ab", 0.01), memory.add(vcf(range(10, 45), stop=600), "ab", 0.01)
    leaks = [Source.from_bytes(memory.copy(old, "a")), Source.from_bytes(memory.copy(new, "b"))]
    trial, *_ = Search(memory, leaks, 0.05).trials()
    assert len(trial.plan.origins.layers) == 2
    engine, named = type(memory.engine(memory.release(old)))(trial.plan, bytes(32)), 0
    for round in range(300):
        seeds = seeds_of(memory.secret, [f"innocent {round} {n}" for n in range(50)])
        among = engine.among(seeds.__getitem__)
        named += bool(
            among.conclude(trial.leak, among.shortlist(trial.leak, range(50)), 50, 0.05).accused
        )
    assert named <= 0.05 * 300


@pytest.mark.slow
def test_a_corrected_or_newly_protected_point_retires_its_site_alone():
    memory = Memory()
    first = memory.add(FIRST, "a")
    before = marks(memory.copy(first, "a"), FIRST)
    corrected, protected = min(before), max(before)
    mended = rewritten(FIRST, {corrected: b"./."})
    second = memory.add(
        mended, "a", protect=b"20\t%d\t%d\n" % (int(protected[1]) - 1, int(protected[1]))
    )
    after = marks(memory.copy(second, "a"), mended)
    gone = {cell for cell in before if cell == corrected or cell[1] == protected[1]}
    assert after == {cell: call for cell, call in before.items() if cell not in gone}
    assert memory.releases[second].lineage.retired >= len(gone) >= 2

    more = vcf(range(99), stop=500)
    third = memory.add(more, NAMES)
    assert not any(
        cell[1] == protected[1] for x in NAMES for cell in marks(memory.copy(third, x), more)
    )


def test_people_who_come_back_have_the_marks_that_they_had():
    memory = Memory()
    first = memory.add(FIRST, "a")
    memory.add(vcf(range(10, 35), stop=400), "a")
    third = memory.add(vcf(range(35), stop=600), "a")
    assert not disagreements(memory.copy(first, "a"), memory.copy(third, "a"))


def test_one_person_of_a_cohort_and_a_tiny_subset_keep_their_marks():
    memory = Memory()
    first = memory.add(FIRST, "a", rate=None)
    for part in vcf([1], stop=500), vcf([3, 4], 100, 160):
        subset = memory.add(part, "a", rate=None)
        assert not disagreements(memory.copy(first, "a"), memory.copy(subset, "a"))
    assert any("too short" in line for line in memory.made[subset].warnings)


def test_a_release_says_so_when_the_marks_that_it_inherits_are_too_few():
    memory = Memory()
    memory.add(FIRST, "a", rate=0.002)
    second = memory.add(vcf(range(10), stop=500), rate=None, smallest_leak=1)
    assert memory.releases[second].lineage.added == 0
    assert any("will convict less often" in line for line in memory.made[second].warnings)


def test_the_others_keep_their_marks_when_a_release_is_deleted():
    memory = Memory()
    first, second = memory.add(FIRST, "ab"), memory.add(SECOND, "ab")
    old, new = memory.copy(first, "a"), memory.copy(second, "a")
    memory.delete(first)
    assert memory.copy(second, "a") == new
    assert memory.trace(old).accused == memory.trace(new).accused == ["a"]
    assert not disagreements(old, memory.copy(memory.add(THIRD, "a"), "a"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ({}, {"separate": True}, "With `separate`"),
        ({"separate": True}, {}, "That one is separate"),
        ({"scheme": "paper"}, {}, "The scheme paper cannot"),
        ({}, {"scheme": "paper"}, "The scheme paper cannot"),
    ],
)
def test_a_file_that_is_marked_afresh_says_what_that_costs(first, second, cause):
    memory = Memory()
    one, other = (
        memory.add(FIRST, "ab", **first),
        memory.add(vcf(range(31), stop=500), "ab", **second),
    )
    assert memory.releases[other].lineage is None
    assert memory.releases[one].collection != memory.releases[other].collection
    assert any(cause in line and "could compare" in line for line in memory.made[other].warnings)
    for dataset in one, other:
        found = memory.trace(memory.copy(dataset, "b"))
        assert (found.dataset, found.accused) == (dataset, ["b"])


def test_after_two_datasets_that_were_marked_apart_a_release_says_which_it_follows():
    memory = Memory()
    one, other = memory.add(FIRST, "a"), memory.add(vcf(range(31), stop=500), "a", separate=True)
    vars(memory.releases[other])["separate"] = False  # as release 0.1.0 left them
    third = memory.add(SECOND, "a")
    assert memory.releases[third].lineage.follows == other
    assert any(
        f"{one})" in x and f"{other}), which this one follows" in x
        for x in memory.made[third].warnings
    )
    assert not disagreements(memory.copy(other, "a"), memory.copy(third, "a"))


def test_a_file_that_joins_two_collections_keeps_the_marks_of_both():
    memory = Memory()
    parts = memory.add(FIRST, "ab"), memory.add(vcf(range(30, 60), stop=500), "bc")
    assert len({memory.releases[x].collection for x in parts}) == 2
    whole = memory.add(vcf(range(60), stop=500), "bd")
    assert not any("could compare" in line for line in memory.made[whole].warnings)
    for part in parts:
        assert not disagreements(memory.copy(part, "b"), memory.copy(whole, "b"))
    for dataset, name in zip((*parts, whole), "acd", strict=True):
        assert memory.trace(memory.copy(dataset, name)).accused == [name]


def test_another_chromosome_of_the_same_people_joins_and_inherits_nothing():
    memory = Memory()
    one, other = memory.add(FIRST), memory.add(vcf(range(30), 500, 1000))
    assert memory.releases[one].collection == memory.releases[other].collection
    assert memory.releases[other].lineage is None


def test_a_copy_is_refused_as_the_next_release(three):
    memory, _, second, _ = three
    with pytest.raises(InputError, match="Issue from the original"):
        memory.add(rewritten(vcf(range(45), stop=800), calls(memory.copy(second, "lab 1"))))
