import numpy as np
import pytest

from dyepack.attribution.search import share_bound
from dyepack.domains.contract import Alignment
from dyepack.errors import DamageError
from dyepack.randomness import seeds_of
from dyepack.releases.sketches import Index
from tests.dyepack.releases.memory import Memory
from tests.dyepack_worker.genomes import vcf


def found(resembles):
    return Alignment(np.zeros(1, np.int16), 1, "id", 1.0, resembles)


def test_the_datasets_that_a_leak_resembles_share_the_bound():
    alignments = {"a": found(True), "b": found(False), "c": found(True)}
    assert share_bound(alignments, 0.1) == {"a": 0.05, "c": 0.05}


def test_a_leak_that_resembles_none_is_tried_on_all():
    assert share_bound({"a": found(False), "b": found(False)}, 0.1) == {"a": 0.05, "b": 0.05}
    assert share_bound({}, 0.1) == {}


def genome(person, start=0, stop=1500):
    """Made up, since real strangers share long stretches of so short a region."""
    calls = np.random.default_rng(person).choice(["AA", "AG", "GG"], 20_000)
    return "".join(f"rs{n + 1}\t1\t{n + 1}\t{calls[n]}\n" for n in range(start, stop)).encode()


@pytest.fixture(scope="module")
def many():
    """Forty people on one array, and six on others."""
    memory = Memory()
    for person in range(46):
        start = 1500 * max(person - 39, 0)
        memory.add(genome(person, start, start + 1500), "abc", rate=0.02)
    return memory


def test_a_leak_is_found_without_opening_every_dataset(many):
    for dataset in "ds_0", "ds_17", "ds_45":
        many.opened.clear()
        found = many.trace(many.copy(dataset, "b"))
        assert (found.dataset, found.accused) == (dataset, ["b"])
        assert len(set(many.opened)) <= 9


def test_a_release_finds_its_collection_without_opening_every_dataset(many):
    many.opened.clear()
    later = many.add(genome(3, 0, 1600), rate=0.02)
    assert many.releases[later].lineage.follows == "ds_3"
    assert len(set(many.opened)) <= 25
    many.delete(later)


def test_a_fragment_that_the_index_misses_is_still_found(many, monkeypatch):
    monkeypatch.setattr(Index, "likeliest", lambda index, family, _: index.newest(family))
    found = many.trace(genome(2, 20, 320))
    assert (found.verdict, found.dataset) == ("inconclusive", "ds_2")


def test_a_stranger_is_no_match_even_past_the_memory_limit(many, monkeypatch):
    monkeypatch.setattr("dyepack.attribution.alignments._KEPT_BYTES", 0)
    found = many.trace(genome(80))
    assert (found.verdict, found.points_matched) == ("no_match", 1500)
    assert found.read_as in found.warnings[0]


def test_a_leak_of_data_with_no_copy_on_record_is_not_no_match():
    memory = Memory()
    dataset = memory.add(vcf([0]))
    found = memory.trace(vcf([0]))
    assert (found.verdict, found.dataset, found.ranking) == ("inconclusive", dataset, [])
    assert "issue it again" in found.warnings[0]


def test_a_seed_that_is_not_its_names_is_an_error_and_convicts_nobody():
    memory = Memory()
    leak = memory.copy(memory.add(vcf([0]), ["guilty", "innocent"], rate=0.1), "guilty")
    memory.seeds = lambda release, places: seeds_of(memory.secret, ["innocent", "guilty"])[places]
    with pytest.raises(DamageError, match="seeds"):
        memory.trace(leak)


def test_two_recipients_copies_given_as_one_leak_convict_both():
    memory = Memory()
    dataset = memory.add(genome(0), "abcd", rate=0.1)
    assert sorted(memory.trace(*(memory.copy(dataset, x) for x in "bd")).accused) == ["b", "d"]


def test_a_table_that_names_the_variants_is_not_cleared_for_being_unreadable():
    def table(first):
        return "".join(f"rs{first + n},ref/ref,0.{n},passed\n" for n in range(20)).encode()

    memory = Memory()
    dataset = memory.add(genome(0), "abc")
    found = memory.trace(table(1))
    assert (found.verdict, found.dataset) == ("inconclusive", dataset)
    assert "names 20 variants of this dataset" in found.warnings[0]
    assert memory.trace(table(9000)).verdict == "no_match"
