"""A companion that is missing or of another fileset, or a file cut short, is refused by name."""

import io
import shutil
import zipfile

import numpy as np
import pytest

from dyepack.domains.contract import Request
from dyepack.domains.registry import Leak, read_original
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.releases.duplicates import content_digest
from tests.dyepack.domains.genotypes.filesets import tools


@pytest.fixture
def own(cohort, tmp_path):
    def copy(format):
        shutil.copytree(cohort[format].parent, tmp_path / format)
        return tmp_path / format / cohort[format].name

    return copy


def assert_refused(main, message):
    for read in (tools.Dataset, lambda path: Leak(tools.source_of(path))):
        with pytest.raises(InputError, match=message):
            read(main)


def without_last(count):
    return lambda data: b"".join(data.splitlines(keepends=True)[:-count])


def with_more(data):
    return data + data.splitlines(keepends=True)[-1].replace(b"NA", b"NB")


def in_half(data):
    return data[: len(data) // 2 + 1]


def last_two_exchanged(data):
    *lines, one, other = data.splitlines(keepends=True)
    return b"".join([*lines, other, one])


@pytest.mark.parametrize(
    ("format", "ending", "change", "message"),
    [
        ("bed", ".bim", None, "cohort.bim is missing"),
        ("bed", ".fam", None, "cohort.fam is missing"),
        ("bed", ".bed", in_half, "Was cohort.bed cut short"),
        ("bed", ".bim", without_last(1), "cohort.bim seems to be of another"),
        ("bed", ".bim", lambda data: data[:-6], "cohort.bim, line 600"),
        ("bed", ".bim", lambda data: b"", "cohort.bim is empty"),
        ("bed", ".fam", without_last(9), "cohort.fam seems to be of another"),
        ("bed", ".fam", without_last(1), "cohort.fam lists 98 samples"),
        ("bed", ".fam", with_more, "cohort.fam lists 100 samples"),
        ("bed", ".fam", lambda data: data[:-9], "cohort.fam, line 99"),
        (
            "bed",
            ".fam",
            lambda x: x.replace(b"\t", b" ").replace(b"NA", b"N A", 1),
            "line 1.*space",
        ),
        ("bed", ".bed", lambda data: data[:2] + b"\0" + data[3:], "a row for each sample"),
        ("pgen", ".pvar", None, "cohort.pvar is missing"),
        ("pgen", ".pgen", in_half, "cohort.pgen ends early"),
        ("pgen", ".pvar", without_last(1), "cohort.pvar lists 599 variants"),
        ("pgen", ".psam", without_last(1), "cohort.psam lists 98 samples"),
        ("bgen", ".bgen", in_half, "cohort.bgen ends early"),
        ("bgen", ".sample", without_last(1), "cohort.sample lists 98 samples"),
        ("bgen", ".sample", last_two_exchanged, "cohort.sample lists the samples in another order"),
        ("bcf", ".bcf", in_half, "cohort.bcf.*cut short"),
        ("bcf", ".bcf", lambda data: data[:-28], "cohort.bcf.*cut short"),
    ],
)
def test_a_broken_fileset_is_refused(own, format, ending, change, message):
    main = own(format)
    file = main.with_suffix(ending)
    if change is None:
        file.unlink()
    else:
        file.write_bytes(change(file.read_bytes()))
    assert_refused(main, message)


def test_a_large_vcf_that_is_cut_short_is_refused(cohort, sampled, tmp_path):
    (tmp_path / "cut.vcf").write_bytes(cohort["vcf"].read_bytes()[:-100])
    with pytest.raises(InputError, match=r"cut.vcf, line \d+.*cut short"):
        tools.Dataset(tmp_path / "cut.vcf")


def test_a_bed_that_comes_alone_says_what_it_needs(cohort):
    with pytest.raises(InputError, match=r"\.bim and \.fam"):
        Leak(Source.from_path(cohort["bed"]))


@pytest.mark.parametrize("format", ["pgen", "bgen"])
def test_damage_anywhere_is_read_or_refused(own, format, sampled):
    main, rng, refused = own(format), np.random.default_rng(0), 0
    data = main.read_bytes()
    for at in [*range(3, 24, 3), *rng.integers(0, len(data), 12)]:
        main.write_bytes(data[:at] + bytes([data[at] ^ 0xB7]) + data[at + 1 :])
        try:
            Leak(tools.source_of(main)).aligner("genotypes").tokens()
        except InputError:
            refused += 1
    assert refused >= 3


def test_an_owners_zip_is_the_same_fileset(cohort, tmp_path):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for ending in (".fam", ".log", ".bed", ".bim"):
            archive.write(cohort["bed"].with_suffix(ending), f"release/data{ending}")
        archive.writestr("__MACOSX/release/._data.bed", b"litter")
    source, dataset = Source.from_bytes(packed.getvalue()), tools.Dataset(cohort["bed"])
    assert content_digest(source) == content_digest(dataset.source)
    read, marks = read_original(Request(source, tools.KEY)), dataset.marks()
    assert "release/data.log" in read.warnings[-1]
    copy = zipfile.ZipFile(io.BytesIO(b"".join(read.layout.render(source, marks))))
    assert copy.namelist() == [f"release/data.{x}" for x in ("bed", "bim", "fam")]
    assert copy.read("release/data.bed") == dataset.copy(marks, tmp_path / "copy").read_bytes()
