"""Real files, from the folder that DYEPACK_CORPUS names."""

import contextlib
import subprocess

import numpy as np
import pytest

from dyepack import Fingerprinter
from dyepack.domains.genotypes.arrays import read_genotypes
from dyepack.errors import InputError
from dyepack.releases.registration import register
from dyepack.schemes.settings import Settings
from tests.dyepack.domains.genotypes import conversions
from tests.dyepack.domains.genotypes.samples import KEY, Dataset, calls_in, common_panel, issued

EIGHT = "AA CC GG TT -- GC TC AT"
ALIKE = """23andme_allele.txt 23mofang.txt DNALand.txt ancestry.txt ancestry_multi_sep.txt
codigo46.txt ftdna.csv ftdna_famfinder.csv generic.csv generic.tsv generic_extra_column.tsv
generic_header_comment.tsv generic_multi_rsid.tsv generic_no_header.tsv
generic_non_standard_columns.tsv genesforgood.txt livingdna.csv mapmygenome.txt
mapmygenome_alt_header.txt mapmygenome_new_format.txt myheritage.csv myheritage_extra_quotes.csv
plink.txt sano_dtc.txt sano_dtc_no_comments.txt selfdecode.txt tellmeGen.txt"""
VCFS = "testvcf.vcf testvcf_chr_prefix.vcf testvcf_multi_sample.vcf testvcf_phased.vcf"
CONSUMER = {
    **dict.fromkeys(ALIKE.split(), EIGHT),
    **dict.fromkeys(VCFS.split(), f"{EIGHT} CT" + " --" * 8),
    "23andme.txt": f"{EIGHT} AT AT",
    "23andme_win.txt": f"{EIGHT} AT AT",
    "GRCh37.csv": "AA -- -- TC",
    "GRCh37_PAR.csv": "AA AA AA AA",
    "GRCh38.csv": "AA -- -- TC",
    "NCBI36.csv": "AA -- -- AG",
    "ancestry_mt.txt": "AA -- GC",
    "chromosomes.csv": "AA CC GG TT -- AA",
    "circledna.txt": "AA AA CC GG TT GC TC AT AA",
    "duplicate_rsids.csv": "AA CC GG",
    "sano.txt": "AA CC GG TT -- GC AG TA",
    "unannotated_testvcf.vcf": f"{EIGHT} CT",
}
REAL = "real_23andme_extract_build36.txt"


def test_every_consumer_file_is_read_rightly_and_written_back(corpus):
    folder = corpus / "consumer_dna"
    assert {path.name for path in folder.iterdir()} == {*CONSUMER, REAL, "LICENSE.txt", "empty.txt"}
    for name, calls in CONSUMER.items():
        data = (folder / name).read_bytes()
        dataset = Dataset(data)
        assert (calls_in(data), dataset.render(dataset.original)) == (calls, data), name
        states = dataset.marked()
        assert np.array_equal(dataset.align(dataset.render(states)).states, states), name
    with pytest.raises(InputError, match="is empty"):
        Dataset((folder / "empty.txt").read_bytes())


def test_the_vendors_layouts_all_name_the_same_points(corpus):
    alleles = ["A G", "C T", "G A", "T C", "A G", "G C", "T C", "A T"]
    panel = common_panel(*(f"1 10{n} rs{n} {pair}" for n, pair in enumerate(alleles, 1)))
    for name in ALIKE.split():
        dataset = Dataset((corpus / "consumer_dna" / name).read_bytes(), panel)
        assert dataset.original.tolist() == [0, 0, 0, 0, 1, 1, 1], name


def expected_calls(data):
    """The first sample's calls, by a plain reading of the specification."""
    for row in conversions.parse(data)[2]:
        alleles = [row[3], *row[4].split(",")]
        numbers = row[9].partition(":")[0].replace("|", "/").split("/")
        snp = row[4] in (".", "<*>") or any(
            allele.upper() in list("ACGT") for allele in alleles[1:]
        )
        diploid = row[8].startswith("GT") and len(numbers) == 2 and "." not in numbers
        call = (
            [alleles[int(n)].upper() for n in numbers if int(n) < len(alleles)] if diploid else []
        )
        usable = snp and len(row[3]) == 1 and len(call) == 2 and set(call) <= set("ACGT")
        yield "".join(call) if usable else "--"


def test_every_file_of_the_vcf_specification_is_read_rightly_or_refused_truly(corpus):
    read = 0
    for path in (corpus / "vcf_spec").glob("*.vcf"):
        data = path.read_bytes()
        _, header, rows = conversions.parse(data)
        if len(header) < 10:
            with pytest.raises(InputError, match="has no samples"):
                Dataset(data)
        elif not any(row[8].startswith("GT") and len(row[3] + row[4]) == 2 for row in rows):
            with pytest.raises(InputError, match="has no genotypes"):
                Dataset(data)
        else:
            dataset = Dataset(data)
            assert calls_in(data).split() == list(expected_calls(data)), path.name
            assert dataset.render(dataset.original) == data
            read += 1
    assert read == 12


def test_marks_in_a_real_imputed_cohort_agree_with_their_dosages(corpus):
    data = (corpus / "vcf_spec" / "complexfile_passed_000.vcf").read_bytes()
    dataset = Dataset(data)
    before, after = (
        np.array(conversions.parse(d)[2]) for d in (data, dataset.render(dataset.marked()))
    )
    assert np.array_equal(before[:, :9], after[:, :9]) and (before != after).sum() > 1000
    for cell in after[before != after]:
        genotype, dosage, likelihoods = cell.split(":")
        assert round(float(dosage)) == genotype.count("1") and len(dosage) == 5
        assert np.argmax(list(map(float, likelihoods.split(",")))) == genotype.count("1")


def test_503_europeans_read_as_bcftools_reads_them(corpus, program):
    path = corpus / "genotypes" / "eur503_chr20.vcf.gz"
    query = [program("bcftools"), "query", "-f", "[%GT ]", path]
    text = np.frombuffer(subprocess.run(query, check=True, capture_output=True).stdout, np.uint8)
    expected = text[::2].reshape(23_670, 503, 2).transpose(1, 0, 2) == ord("1")
    assert np.array_equal(read_genotypes(path).alleles, expected)


def test_two_colluders_with_a_real_23andme_file_are_convicted_from_a_vcf(corpus):
    data = (corpus / "consumer_dna" / REAL).read_bytes()
    assert calls_in(data).split() == [line.split()[3] for line in data.decode().splitlines()]
    dataset = Dataset(data)
    copies = Fingerprinter.from_bytes(register(dataset.request, Settings(rate=0.05)).plan, KEY)
    merged = conversions.merge_copies([dataset.render(copies.copy(n)) for n in (4, 31)])
    found = dataset.align(conversions.shuffled(conversions.from_23andme(merged)))
    accused = set(copies.trace(found.states, 50).accused)
    assert found.points_matched == 2973 and accused and accused <= {4, 31}


@pytest.mark.parametrize("people", [10, 50, 100])
def test_people_of_a_cohort_of_22_snps_convict_as_forecast(corpus, people):
    dataset = Dataset((corpus / "vcf_spec" / "complexfile_passed_000.vcf").read_bytes())
    _, copies = issued(dataset, 0.1)
    rng = np.random.default_rng(0)
    for number in range(10):
        meta, header, rows = conversions.parse(dataset.render(copies.copy(number)))
        kept = [*range(9), *9 + rng.choice(100, people, replace=False)]
        leak = conversions.write(meta, np.array(header)[kept], np.array(rows)[:, kept])
        assert list(copies.trace(dataset.align(leak).states, 1000).accused) == [number]


def test_no_excerpt_of_a_copy_is_cleared(corpus):
    tried = 0
    for name in ["chromosomes.csv", "GRCh37.csv", REAL, *ALIKE.split(), *VCFS.split()]:
        dataset = Dataset((corpus / "consumer_dna" / name).read_bytes())
        lines = dataset.render(dataset.marked(0.3)).splitlines(keepends=True)
        for excerpt in lines[-3:], lines[-5:-3], lines[:-4]:
            with contextlib.suppress(InputError):
                found = dataset.align(b"".join(excerpt))
                assert found.resembles or found.doubt, name
                tried += 1
    assert tried > 90
