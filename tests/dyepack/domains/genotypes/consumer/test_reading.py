import io
import random
import zipfile

import numpy as np
import pytest

from dyepack.domains.contract import ReadOptions
from dyepack.domains.genotypes import reader
from dyepack.errors import InputError
from dyepack.files.sources import Source
from tests.dyepack.domains.genotypes import conversions
from tests.dyepack.domains.genotypes.conversions import COMPLEMENT, to_table
from tests.dyepack.domains.genotypes.samples import Dataset, calls_in, common_panel, others, person

ROWS = 600
HEADER = "rsid\tchromosome\tposition\tgenotype\n"
TABS = "{id}\t{chromosome}\t{position}\t{a}{b}"
LAYOUTS = {
    "23andMe": (TABS, f"# 23andMe\n# {HEADER}"),
    "no header": (TABS, ""),
    "a title": (TABS, f"My genome, 2021\n\n{HEADER.upper()}"),
    "names of its own": (TABS, "Kennung\tChromosom\tOrt\tGenotyp\n"),
    "Ancestry": ("{id}\t{chromosome}\t{position}\t{a}\t{b}", HEADER[:-9] + "allele1\tallele2\n"),
    "quoted": ('"{id}","{chromosome}","{position}","{a}{b}"', "RSID,CHROMOSOME,POSITION,RESULT\n"),
    "doubled quotes": (
        '"{id}"",""{chromosome}"",""{position}"",""{a}{b}"',
        "rsid,chr,pos,result\n",
    ),
    "semicolons, padded": ("{id} ;  {chromosome};   {position} ; {a}{b}    ", ""),
    "runs of spaces": ("{id}   {chromosome}  {position} {a} {b}", ""),
    "doubled tabs": ("{id}\t\t{chromosome}\t{position}\t\t{a}{b}", HEADER),
    "slash": ("{id}\tchr{chromosome}\t{position}\t{a}/{b}", "# MARKERNAME\tCHROM\tPOS\tGT\n"),
    "other order": ("{a}{b},{position},{chromosome},{id},x", "Genotype,Position,Chr,SNP,Note\n"),
    "empty last column": (TABS + "\t", HEADER[:-1] + "\tnote\n"),
    "empty rows": (TABS + "\r\n\t\t\t\r", HEADER),
    "header again": (TABS + "\n" + HEADER[:-1], HEADER),
    "ids alone": ("{id},{a}{b}", ""),
    "places alone": ("{chromosome}\t{position}\t{a}{b}", ""),
    "places as ids": (
        "7\t{chromosome}:{position}\t{a}\t{b}",
        "Sample Name\tSNP Name\tAllele1 - Plus\tAllele2 - Plus\n",
    ),
    "twice": (
        "{id},{chromosome},{position},{a}{b},{a},{b}",
        "rsid,chr,pos,genotype,allele1,allele2\n",
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_a_copy_is_what_the_vendor_would_write_for_the_marked_genotypes(layout):
    as_vcf = Dataset(person(0, ROWS), others(ROWS))
    dataset = Dataset(to_table(person(0, ROWS), *layout), others(ROWS))
    assert np.array_equal(dataset.original, as_vcf.original)
    assert np.array_equal(dataset.free, as_vcf.free) and len(dataset.free) > 300
    states = dataset.marked()
    assert dataset.render(states) == to_table(as_vcf.render(states), *layout)


def test_lower_case_stays_lower_case():
    data = conversions.to_23andme(person(0, ROWS))
    upper, lower = Dataset(data, others(ROWS)), Dataset(data.lower(), others(ROWS))
    assert lower.render(lower.marked()) == upper.render(upper.marked()).lower()


def test_a_zip_comes_back_as_a_zip():
    data = conversions.to_ancestry(person(0, ROWS))
    plain = Dataset(data, others(ROWS))
    zipped = Dataset(conversions.zipped({"AncestryDNA.txt": data}), others(ROWS))
    assert zipped.summary.format == "AncestryDNA raw data, zip"
    copy = zipfile.ZipFile(io.BytesIO(zipped.render(zipped.marked())))
    assert copy.read("AncestryDNA.txt") == plain.render(plain.marked()) != data


def test_marks_land_rightly_across_the_chunks_of_a_long_file():
    rows = [f"rs{n}\t1\t{n}\t{('AG', 'CC', 'CT')[n % 3]}\n" for n in range(1, 80_000)]
    dataset = Dataset("".join(rows).encode())
    states = np.where(dataset.markable.protected, dataset.original, 0)
    assert dataset.render(states) == "".join(rows).replace("AG", "AA").replace("CT", "CC").encode()


@pytest.mark.parametrize("order", ["illumina", "reference first", "either"])
def test_a_new_heterozygote_is_in_the_vendors_order(order):
    rng = random.Random(0)
    keys = {
        "illumina": lambda row: "ATCG".index,
        "reference first": lambda row: row[3].__ne__,
        "either": lambda row: lambda base: rng.random(),
    }
    rows = conversions.parse(person(0, 3000))[2]
    calls = ["".join(sorted(conversions.bases(row), key=keys[order](row))) for row in rows]
    lines = [f"{row[2]}\t20\t{row[1]}\t{call}\n" for row, call in zip(rows, calls, strict=True)]
    dataset = Dataset("".join(lines).encode(), others(3000))
    copy = dataset.render(np.where(dataset.markable.protected, dataset.original, 1))
    new = [
        (r, c) for r, c, old in zip(rows, calls_in(copy).split(), calls, strict=True) if c != old
    ]
    assert len(new) > 1000
    if order == "either":
        assert 0.4 < np.mean([call[0] < call[1] for _, call in new]) < 0.6
    else:
        assert all(call == "".join(sorted(call, key=keys[order](row))) for row, call in new)


@pytest.mark.parametrize(
    "cell", ["--", "00", "0 0", "NC", "./.", ".", "", "II", "DI", "A", "A-", "A/AT"]
)
def test_what_is_not_two_bases_is_kept_as_written(cell):
    data = f"{HEADER}rs1\t1\t1\tAG\nrs2\t1\t2\t{cell}\nrs3\t1\t3\tGA\n".encode()
    dataset = Dataset(data, common_panel("1 1 rs1 A G", "1 2 rs2 A G", "1 3 rs3 A G"))
    assert dataset.original.tolist() == [1, 1]
    assert dataset.render([0, 2]) == data.replace(b"\tAG", b"\tAA").replace(b"\tGA", b"\tGG")


def test_positions_as_r_and_pandas_write_them():
    dataset = Dataset(b"rs1\t1\t100000\tAG\nrs2\t1\t100001\tCT\n")
    leak = b"chr,pos,genotype\n1,1e+05,GG\n1.0,100001.0,CT\n```\n"
    assert dataset.align(leak).states.tolist() == [2, 1]


def test_several_ids_in_a_quoted_cell():
    data = b'rsid,chromosome,position,genotype\nrs1,1,1,AG\n"rs2,rs9",1,2,CT\nrs3,1,3,GG\n'
    dataset = Dataset(data)
    assert dataset.render([1, 2, 0]) == data.replace(b"CT", b"TT")
    assert dataset.align(b"rs9\tTT\nrs1\tAG\n").states.tolist() == [1, 2, -1]
    assert dataset.align(b"rs9\tTT\nrs2\tCC\nrs1\tAG\n").states.tolist() == [1, -1, -1]


def report_row(row, copies, rng):
    """A row of an Illumina report whose top strand is the minus one, and whose B is REF."""
    plus = row[4] * copies + row[3] * (2 - copies)
    share = abs(1 - copies / 2 - rng.uniform(0, 0.03))
    cells = [row[2], "me", *plus.translate(COMPLEMENT), *"A" * copies, *"B" * (2 - copies), *plus]
    return [*cells, "20", row[1], f"{share:.4f}", f"{1 - share:.3f}", f"{share:.3f}"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("rs9\t1\t9\tXZ\n", "line 10: column 4 is not a genotype"),
        ("rs9\t1\tnine\tAG\n", "line 10: the position"),
        ("rs9\t1", "line 10: the row has 2 columns but the header has 4"),
        ("rs9", "line 10: the row has 1 column but the header has 4"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(rows, message):
    good = "".join(f"rs{n}\t1\t{n}\tAG\n" for n in range(1, 9))
    with pytest.raises(InputError, match=message):
        Dataset((HEADER + good + rows).encode())


def test_several_people_are_not_read_as_one():
    report = "Sample ID,SNP Name,Allele1,Allele2\na,rs1,A,A\nb,rs1,A,G\n"
    assert Dataset(report.encode()).summary.people == 2
    pair = conversions.keep_samples(conversions.among(person(0, 50), person(1, 50), 0), [0, 1])
    with pytest.raises(InputError, match=r"2 people.*convert it to VCF"):
        Dataset(conversions.to_tped(pair))
    with pytest.raises(InputError, match="PLINK text, which is read only as a leak"):
        Dataset(conversions.to_ped_zip(pair))


@pytest.mark.parametrize(
    "text",
    [
        "id,year,rating\n"
        + "".join(f"{n % 9},{2000 + n},{'AA' if n % 3 else 'CC'}\n" for n in range(40)),
        "".join(f"{n % 9}\t{n // 9}\t{'AC'[n % 2]}\t{'AC'[n % 3 > 0]}\n" for n in range(40)),
        "SNP\tCHR\tBP\tA1\tA2\tP\n" + "".join(f"rs{n}\t1\t{n}\tA\tG\t0.5\n" for n in range(1, 40)),
        "marker,position,result\n" + "".join(f"m{n},{n},passed\n" for n in range(40)),
        "rs1\nrs2\nrs3\n",
        "7 north 1970 x 1 0" + " 0 A A C" * 10 + "\n",
    ],
    ids=["credit ratings", "states", "study results", "words", "ids", "wide states"],
)
def test_other_tables_are_not_taken_for_genotypes(text):
    assert not reader.recognises(Source.from_bytes(text.encode()), ReadOptions())


def test_a_sample_is_refused_rather_than_ignored():
    with pytest.raises(InputError, match="`sample` is for a VCF"):
        Dataset((HEADER + "rs1\t1\t1\tAG\n").encode(), sample="mum")


def test_a_file_whose_chromosomes_a_spreadsheet_spoilt_is_refused_for_that():
    rows = "".join(f"rs{n}\t2.0E+01\t{n}\tAG\n" for n in range(1, 9))
    with pytest.raises(InputError, match="no row has a chromosome, in column 2"):
        Dataset((HEADER + rows).encode())
