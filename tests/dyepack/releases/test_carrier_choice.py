"""Marks, pseudonyms and order together, on a real cohort."""

import bz2
import io
import lzma
import zipfile
from compression import zstd

import numpy as np
import pytest

from dyepack.attribution.search import Search
from dyepack.attribution.verdicts import attribute
from dyepack.carriers.combination import combine
from dyepack.carriers.registry import recheck
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.releases.carrier_choice import known_people
from dyepack.releases.identities import exposures, mapping_csv
from dyepack.releases.trials import Trial
from tests.dyepack.files.archives import tarred, zipped
from tests.dyepack.releases.memory import Memory, calls
from tests.dyepack_worker.genomes import vcf

FIRST, SECOND = vcf(range(30), stop=400), vcf(range(39, 5, -1), stop=500)
NAMES = [f"lab {n}" for n in range(40)]
ALL = {"pseudonyms": True, "shuffle": True}


@pytest.fixture(scope="module")
def issued():
    memory = Memory()
    return memory, memory.add(FIRST, NAMES, carriers=ALL)


def samples(data):
    return next(x for x in data.splitlines() if x.startswith(b"#CHROM")).split(b"\t")[9:]


def real_ids(memory, recipient):
    lines = b"".join(mapping_csv(known_people(memory), memory.secret, recipient)).splitlines()
    assert lines[0] == b"id,pseudonym"
    return dict(line.split(b",")[::-1] for line in lines[1:])


def mapped_back(memory, dataset, recipient):
    real = real_ids(memory, recipient)
    return {
        (real[x], *at): call for (x, *at), call in calls(memory.copy(dataset, recipient)).items()
    }


def test_a_whole_copy_convicts_by_all_three_carriers(issued):
    memory, dataset = issued
    copy = memory.copy(dataset, "lab 3")
    assert not any(name in copy for name in samples(FIRST))
    found = memory.trace(copy)
    assert found.accused == ["lab 3"]
    marks, *others = found.carriers
    assert [x.carrier for x in found.carriers] == ["marks", "pseudonyms", "order"]
    assert min(x.log10_evidence for x in found.carriers) > found.log10_threshold
    again = [marks.log10_evidence, *(recheck(x.carrier, x.workings) for x in others)]
    assert combine(np.array([again]))[0] == pytest.approx(found.ranking[0].log10_evidence)


def test_shards_give_the_same_verdict(issued):
    memory, dataset = issued
    (trial,) = Search(memory, [Source.from_bytes(memory.copy(dataset, "lab 30"))], 1e-3).trials()
    stored = Trial.from_bytes(trial.to_bytes())
    shards = [stored.shortlist(memory, range(first, first + 10)) for first in range(0, 40, 10)]
    assert stored.conclude(memory, shards).verdict == trial.run(memory).verdict


def test_the_original_convicts_nobody(issued):
    found = issued[0].trace(FIRST, false_accusation=0.05)
    assert (found.verdict, found.carriers) == ("inconclusive", [])
    assert any("is the original of" in line for line in found.warnings)


def test_an_exact_copy_maps_back_to_the_original_and_convicts_with_no_ids():
    memory = Memory()
    dataset = memory.add(FIRST, NAMES, rate=None, carriers=ALL | {"exact": True})
    assert mapped_back(memory, dataset, "lab 1") == calls(FIRST)
    assert "not for diagnosis" not in " ".join(memory.made[dataset].warnings)
    leak = memory.copy(dataset, "lab 1")
    for number, name in enumerate(samples(leak)):
        leak = leak.replace(name, b"s%d" % number)
    found = memory.trace(leak)
    assert found.accused == ["lab 1"]
    assert {x.carrier for x in found.carriers if x.log10_evidence} == {"order"}
    with pytest.raises(InputError, match="no `rate`"):
        memory.add(SECOND, rate=0.1)


def test_a_release_keeps_pseudonyms_order_and_marks_with_no_option():
    memory = Memory()
    first, second = memory.add(FIRST, ["a"], carriers=ALL), memory.add(SECOND, ["a"])
    assert "issued with `pseudonyms` and `shuffle`" in " ".join(memory.made[second].warnings)
    old, new = memory.copy(first, "a"), memory.copy(second, "a")
    both = set(samples(old)) & set(samples(new))
    assert len(both) == 24
    assert [x for x in samples(old) if x in both] == [x for x in samples(new) if x in both]
    old, new = calls(old), calls(new)
    assert all(old[cell] == new[cell] for cell in old.keys() & new.keys())


def test_text_is_put_down_to_the_dataset_whose_people_it_names():
    memory = Memory()
    exact = {"pseudonyms": True, "exact": True}
    first = memory.add(FIRST, NAMES, rate=None, carriers=exact)
    memory.add(vcf(range(50, 80), stop=400), NAMES, rate=None, carriers=exact)
    ids = samples(memory.copy(first, "lab 7"))
    found = memory.trace(b"Excluded:\n%b, %b and %b.\n" % tuple(ids[:3]))
    assert (found.accused, found.dataset, found.matched_by) == (["lab 7"], first, "pseudonyms")
    assert found.carriers[0].found_in[0].lines == (2,)
    crowd = b"".join(b"%d\n" % number for number in range(10**8, 10**8 + 2000))
    for text in (b"id\n%b%b\n" % (crowd, ids[0]), b"{ not data"):
        assert memory.trace(text).verdict == "inconclusive"
    assert memory.trace(vcf(range(90, 95), 2000, 2400)).verdict == "no_match"
    with pytest.raises(InputError, match="an image"):
        memory.trace(b"\x89PNG" + bytes(99))


def test_an_archive_is_searched_for_ids_and_for_data(issued):
    memory, dataset = issued
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr(
            "src/run.py", b"drop = [%b]" % b", ".join(samples(memory.copy(dataset, "lab 2"))[:4])
        )
        archive.writestr("data/cohort.vcf", memory.copy(dataset, "lab 9"))
    found = memory.trace(packed.getvalue())
    assert found.accused == ["lab 9", "lab 2"] and found.points_matched
    places = {x.recipient: x.found_in[0].file for x in found.carriers if x.found_in}
    assert places == {"lab 9": "data/cohort.vcf", "lab 2": "src/run.py"}


@pytest.mark.parametrize(
    "pack",
    [
        bz2.compress,
        lambda copy: zstd.compress(tarred({"README": b"hello", "a.vcf": copy})),
        lambda copy: zipped({"old.tar.xz": lzma.compress(tarred({"a.zip": zipped({"a": copy})}))}),
    ],
    ids=["bzip2", "tar.zst", "nested"],
)
def test_a_packed_copy_gives_the_same_evidence_by_every_carrier(issued, pack):
    memory, dataset = issued
    copy = memory.copy(dataset, "lab 3")
    plain, packed = (memory.trace(leak).carriers for leak in (copy, pack(copy)))
    assert [x.carrier for x in packed] == ["marks", "pseudonyms", "order"]
    assert [x.log10_evidence for x in packed] == [x.log10_evidence for x in plain]


def test_the_verdict_says_which_part_of_an_archive_was_not_read(issued):
    memory, dataset = issued
    files = {"a.vcf": memory.copy(dataset, "lab 3"), "b.xz": lzma.compress(FIRST)[:99]}
    for pack in (tarred, zipped):
        found = memory.trace(pack(files))
        assert found.accused == ["lab 3"]
        assert any("!b.xz: the xz data ends early" in line for line in found.warnings)


def test_the_owner_hears_of_recipients_whose_other_copies_undo_a_carrier():
    memory = Memory()
    plain = memory.add(FIRST, ["a", "b"])
    hidden = memory.add(SECOND, ["a", "c"], rate=None, carriers={"pseudonyms": True, "exact": True})
    marks, ids = exposures(memory, memory.release(hidden), ["a", "c"])
    assert marks.startswith("a already holds ds_0") and "show the marks" in marks
    assert "24 of these people under their real ids" in ids
    assert "under their pseudonyms" in [*exposures(memory, memory.release(plain), ["c"])][-1]
    assert not [*exposures(memory, memory.release(hidden), ["c"])]


def test_a_marked_release_after_an_exact_one_has_marks():
    memory = Memory()
    memory.add(FIRST, ["a"], rate=None, carriers={"shuffle": True, "exact": True})
    second = memory.add(SECOND, ["b"], carriers={"exact": False})
    assert memory.release(second).carriers == ["marks", "order"]
    true = calls(FIRST)
    assert any(true.get(at, call) != call for at, call in calls(memory.copy(second, "b")).items())


def test_a_file_that_was_made_from_a_copy_is_refused():
    memory = Memory()
    dataset = memory.add(FIRST, NAMES, rate=None, carriers=ALL | {"exact": True})
    copy = memory.copy(dataset, "lab 4")
    with pytest.raises(InputError, match="pseudonyms of one of this owner's recipients"):
        memory.add(b"id,score\n" + b"".join(b"%b,1.5\n" % name for name in samples(copy)))
    for pseudonym, real in real_ids(memory, "lab 4").items():
        copy = copy.replace(pseudonym, real)
    with pytest.raises(InputError, match="or the order of a copy"):
        memory.add(copy, rate=None)


def test_an_exact_release_does_not_hide_the_marks_of_an_earlier_one():
    memory = Memory()
    marked = memory.add(FIRST, NAMES)
    memory.add(
        vcf(range(31), stop=400), ["b"], rate=None, carriers={"shuffle": True, "exact": True}
    )
    leak = memory.copy(marked, "lab 6")
    for named in ("ds_0", "ds_1"):
        search = Search(memory, [Source.from_bytes(leak)], 1e-3, named)
        found = attribute(memory, search.summary, [trial.run(memory) for trial in search.trials()])
        assert (found.accused, found.dataset) == (["lab 6"], marked)
    with pytest.raises(InputError, match="carries the marks"):
        memory.add(leak, rate=None)
