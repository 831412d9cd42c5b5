import gzip
import subprocess

import numpy as np
import pytest

from dyepack.data import CEU_VCF
from dyepack.domains.contract import Request
from dyepack.domains.genotypes.arrays import read_genotypes
from dyepack.domains.genotypes.examples import as_vcf, write_examples
from dyepack.domains.genotypes.vcf import originals as vcf_originals
from dyepack.domains.registry import read_original
from dyepack.errors import InputError
from dyepack.files.sources import Limits, Source
from tests.dyepack.domains.genotypes import conversions
from tests.dyepack.domains.genotypes.samples import (
    COLUMNS,
    KEY,
    Dataset,
    calls_in,
    ceu,
    others,
    person,
    vcf,
)

ROW = "1 100 rs1 A G . . . GT 0/1"


@pytest.mark.parametrize(
    ("cells", "call"),
    [
        ("A G . . . GT 0/0", "AA"),
        ("A G . . . GT 1|0", "GA"),
        ("a g . . . gt:dp 1/1:7", "GG"),
        ("A G . . . GT |0|1", "AG"),
        ("A G,T . . . GT 1/2", "GT"),
        ("A G,AT . . . GT 0/1", "AG"),
        ("A G,<NON_REF> . . . GT 0/1", "AG"),
        ("A . . . . GT 0/0", "AA"),
        ("A G,AT . . . GT 0/2", "--"),
        ("A G . . . GT ./.", "--"),
        ("A G . . . GT .", "--"),
        ("A G . . . GT ./1", "--"),
        ("A G . . . GT 1", "--"),
        ("A G . . . GT:DP 1:10", "--"),
        ("A G . . . GT 0/1/1", "--"),
        ("A G . . . GT 0/10", "--"),
        ("A G . . . GT 0/2", "--"),
        ("A AT . . . GT 0/0", "--"),
        ("AT A . . . GT 1/1", "--"),
        ("A <DEL> . . . GT 0/0", "--"),
        ("A G . . . GTX 0/1", "--"),
        ("A G . . . GT;DP 0/1", "--"),
        ("A G . . . DP 12", "--"),
    ],
)
def test_each_kind_of_call(cells, call):
    assert calls_in(vcf(ROW, f"1 200 rs2 {cells}")) == f"AG {call}"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (vcf(ROW, "1 200 rs2 A G . . . GT"), "line 4: the row has 9 columns but the header has 10"),
        (vcf(ROW, "1 2"), "line 4: the row has 2 columns .* cut short"),
        (vcf(ROW, ROW + " 0/0"), "line 4: the row has 11 columns"),
        (vcf(ROW, "1 200 rs2 A G . . . GT 0/x"), "line 4: the genotype in column 10"),
        (vcf(ROW, "1 200 rs2 A G . . . GT 0/"), "line 4: the genotype in column 10"),
        (vcf(ROW, "1 200 rs2 A G . . . GT:DP 0/1;1:9"), "line 4: the genotype in column 10"),
        (vcf(ROW, "1 2E+5 rs2 A G . . . GT 0/1"), "line 4: the position"),
        (vcf(ROW, "1 99999999999 rs2 A G . . . GT 0/1"), "line 4: the position"),
        (vcf(ROW, COLUMNS + "\tanother", ROW), "second #CHROM line"),
        (vcf(ROW) + (COLUMNS + "\tp0\n").encode().replace(b"QUAL", b"Q"), "columns of a VCF"),
        (vcf(people=0), "has no samples"),
        (vcf(), "has no genotypes"),
        (vcf("1 100 rs1 A G . . . DP 30"), "has no genotypes"),
        (b"##fileformat=VCFv4.2\n##contig=<ID", "neither a #CHROM line"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(data, message):
    with pytest.raises(InputError, match=message):
        Dataset(data)


def test_limits_give_a_refusal(monkeypatch):
    source = Source.from_bytes(gzip.compress(ceu(100)))
    with pytest.raises(InputError, match="unpacks to more"):
        read_original(Request(Source(source.name, source.open, Limits(unpacked_bytes=9000)), KEY))
    monkeypatch.setattr(vcf_originals, "MOST_COHORT_GENOTYPES", 9000)
    with pytest.raises(InputError, match="limit of 9,000 genotypes"):
        Dataset(ceu(100))


SAVED = {
    "CRLF": lambda data: data.replace(b"\n", b"\r\n"),
    "CR": lambda data: data.replace(b"\n", b"\r"),
    "no final newline": lambda data: data[:-1],
    "byte-order mark": lambda data: b"\xef\xbb\xbf" + data,
    "UTF-16": lambda data: data.decode().encode("utf-16"),
    "Windows-1252": lambda data: data.replace(b"person0", "Zoë".encode("cp1252")),
    "blank lines": lambda data: data.replace(b"\n20", b"\n\n20"),
    "runs of spaces": lambda data: data.replace(b"\t", b"   "),
    "padded": lambda data: data.replace(b"\t", b" \t "),
    "quoted": lambda data: (
        b'"' + data[:-1].replace(b"\t", b'"\t"').replace(b"\n", b'"\n"') + b'"\n'
    ),
    "stray CR": lambda data: data.replace(b"GT\t", b"GT\t\r"),
    "trailing tabs": lambda data: data.replace(b"\n", b"\t\n"),
    "header again": lambda data: data.replace(
        b"20\t1001135", f"{COLUMNS}\tperson0\n20\t1001135".encode()
    ),
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_a_file_saved_another_way_gives_the_same_copy_saved_that_way(save):
    clean = Dataset(person(0, 200), others(200))
    saved = Dataset(save(person(0, 200)), others(200))
    assert np.array_equal(saved.original, clean.original)
    assert saved.render(saved.original) == save(person(0, 200))
    homozygous = np.where(saved.markable.protected, saved.original, 2)
    assert saved.render(homozygous) == save(clean.render(homozygous)) != save(person(0, 200))


def test_one_sample_of_many_changes_in_its_own_column_alone():
    dataset = Dataset(ceu(300), sample="NA06985")
    assert (dataset.summary.kind, dataset.summary.details["panel"]) == (
        "genotypes",
        "the other samples",
    )
    assert "other 98 samples" in dataset.warnings[0]
    before, after = (
        np.array(conversions.parse(d)[2]) for d in (ceu(300), dataset.render(dataset.marked()))
    )
    assert (before != after).sum(axis=0).tolist() == [0] * 10 + [len(dataset.free)] + [0] * 97
    with pytest.raises(InputError, match="no sample named 'NA0'"):
        Dataset(ceu(300), sample="NA0")


def test_a_bgzf_copy_passes_bcftools_and_tabix(program, tmp_path):
    dataset = Dataset(CEU_VCF.read_bytes())
    states, copy = dataset.marked(0.01), tmp_path / "copy.vcf.gz"
    copy.write_bytes(dataset.render(states))
    subprocess.run([program("tabix"), "-p", "vcf", copy], check=True)
    query = [program("bcftools"), "query", "-r", "20", "-f", r"[%GT ]\n", copy]
    done = subprocess.run(query, check=True, capture_output=True, text=True)
    read = [[call.count("1") for call in line.split()] for line in done.stdout.splitlines()]
    assert not done.stderr and np.array_equal(np.transpose(read).ravel(), states)


def test_the_examples_are_one_person_and_the_rest(tmp_path, ceu_alleles):
    me, panel, consumer, cohort = write_examples(tmp_path)
    genotypes = read_genotypes(me)
    assert np.array_equal(genotypes.alleles, ceu_alleles[:1])
    assert np.array_equal(read_genotypes(panel).alleles, ceu_alleles[1:])
    assert cohort.read_bytes() == CEU_VCF.read_bytes()
    dataset = Dataset(me.read_bytes())
    assert np.array_equal(dataset.align(consumer.read_bytes()).states, dataset.original)
    edited = genotypes.states[0]
    edited[:4] = [-1, 0, 1, 2]
    assert np.array_equal(dataset.align(as_vcf(genotypes, edited)).states, edited)
