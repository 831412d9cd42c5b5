"""A leak in any format is laid over a dataset in any other."""

import gzip

import numpy as np
import pytest

from dyepack.domains.genotypes.leaks import alignment
from dyepack.errors import InputError
from dyepack.releases import joining
from tests.dyepack.domains.genotypes import conversions, samples
from tests.dyepack.domains.genotypes.filesets import tools
from tests.dyepack.files.archives import tarred
from tests.dyepack.releases.memory import Memory


def assert_shows(found, dataset, marks, at_least=1.0):
    copy = dataset.markable.original.copy()
    copy[marks.points] = marks.states
    shown = found.states >= 0
    assert found.resembles
    assert (found.states[shown] == copy[shown]).all()
    assert shown[marks.points].mean() >= at_least


@pytest.mark.parametrize("format", ["bed", "vcf"])
def test_a_copy_is_read_in_every_other_format(cohort, format, either_path, tmp_path):
    dataset = tools.Dataset(cohort[format])
    marks = dataset.marks()
    copy = dataset.copy(marks, tmp_path / "copy")
    for other in (*tools.FORMATS, "vcf"):
        leak = copy if other == format else tools.convert(copy, other, tmp_path / other / "leak")
        assert_shows(dataset.align(leak), dataset, marks)


def test_a_leak_may_count_other_alleles_or_name_none(cohort, either_path, tmp_path):
    dataset = tools.Dataset(cohort["bed"])
    marks = dataset.marks()
    copy = dataset.copy(marks, tmp_path / "copy")
    tools.plink2(copy, tmp_path / "major", "--maj-ref", "force", "--make-bed")
    leak, bim = tmp_path / "major.bed", tmp_path / "major.bim"
    assert leak.read_bytes() != copy.read_bytes()
    assert_shows(dataset.align(leak), dataset, marks)
    rows = [line.split()[:4] for line in bim.read_text().splitlines()]
    bim.write_text("".join(" ".join([*row, "1", "2\n"]) for row in rows))
    assert_shows(dataset.align(leak), dataset, marks, 0.9)


def test_one_person_is_found_in_a_large_cohort_with_no_name(cohort, sampled, tmp_path):
    dataset = tools.Dataset(cohort["bed"])
    marks = dataset.marks(0.3)
    vcf = tools.convert(dataset.copy(marks, tmp_path / "copy"), "vcf", tmp_path / "leak")
    (tmp_path / "one.txt").write_bytes(conversions.to_23andme(vcf.read_bytes(), 41))
    found = dataset.align(tmp_path / "one.txt")
    assert_shows(found, dataset, marks, 0.001)
    assert set(dataset.layout.points.cells(np.flatnonzero(found.states >= 0))[0]) == {41}


def test_a_short_region_of_a_large_cohort_is_read_in_more_people(cohort, sampled, monkeypatch):
    monkeypatch.setattr(alignment, "_PEOPLE_TO_ALIGN", 10)
    dataset = samples.Dataset(cohort["vcf"].read_bytes())
    meta, header, rows = conversions.parse(cohort["vcf"].read_bytes())
    for count, people in (600, 10), (50, 99):
        found = dataset.align(conversions.write(meta, header, rows[:count]))
        assert f"{people} of the 99 people" in found.matched_by


@pytest.fixture(scope="module")
def issued(cohort, tmp_path_factory):
    """The store, and b's copy cut into two filesets, as files by name."""
    memory, folder = Memory(), tmp_path_factory.mktemp("parts")
    copy = folder / "copy.vcf"
    copy.write_bytes(memory.copy(memory.add(cohort["vcf"].read_bytes(), "abc", rate=0.01), "b"))
    middle = int(conversions.parse(copy.read_bytes())[2][300][1])
    for name, *flags in ("one", "--to-bp", middle - 1), ("two", "--from-bp", middle):
        tools.plink2(copy, folder / name, "--chr", 20, *flags, "--make-bed")
    return memory, {f"leak/{path.name}": path.read_bytes() for path in folder.iterdir()}


def test_a_folder_of_filesets_is_one_leak(issued):
    memory, files = issued
    found = memory.trace(conversions.zipped({x: files[x] for x in files if "copy" not in x}))
    assert (found.accused, found.points_matched) == (["b"], 600 * 99)


def test_filesets_in_a_compressed_tar_are_one_leak(issued):
    memory, files = issued
    found = memory.trace(gzip.compress(tarred({x: files[x] for x in files if "copy" not in x})))
    assert (found.accused, found.points_matched) == (["b"], 600 * 99)


def test_a_fileset_does_not_hide_the_data_beside_it(issued):
    memory, files = issued
    other = {x: files[x] for x in files if "one" in x or "copy" in x}
    other["leak/one.bim"] = b"".join(b"3 v%d 0 %d A G\n" % (n, n + 1) for n in range(300))
    assert memory.trace(conversions.zipped(other)).accused == ["b"]


def test_a_leaked_fileset_that_is_cut_short_is_refused_as_that(issued):
    memory, files = issued
    cut = {x: files[x] for x in ("leak/one.bim", "leak/one.fam")}
    with pytest.raises(InputError, match=r"Was \S+!leak/one\.bed cut short"):
        memory.trace(conversions.zipped({"leak/one.bed": files["leak/one.bed"][:1001], **cut}))


def test_an_excerpt_that_is_too_short_is_not_blamed_on_the_copies(issued, monkeypatch):
    monkeypatch.setattr(joining, "_SMALL_PLAN", 10)
    memory, files = issued
    meta, header, rows = conversions.parse(conversions.keep_samples(files["leak/copy.vcf"], [5]))
    found = memory.trace(conversions.write(meta, header, rows[:200]))
    assert found.verdict == "inconclusive" and "has too few of the places" in str(found.warnings)
