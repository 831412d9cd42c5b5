"""A copy that was turned into numbers gives back its genotypes, whichever allele is counted."""

import contextlib
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dyepack.domains.genotypes.leaks.reading import find_numeric_table
from dyepack.domains.genotypes.reader import LeakAligner
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.files.text import open_text
from tests.dyepack.domains.genotypes import conversions as to
from tests.dyepack.domains.genotypes.samples import Dataset, ceu, issued, others, person

ROWS, PEOPLE = 700, 40


@pytest.fixture(scope="module")
def cohort():
    return issued(Dataset(to.keep_samples(ceu(ROWS), range(PEOPLE))), 0.02)


@pytest.fixture
def plink(program, cohort, tmp_path):
    dataset, copies = cohort
    (tmp_path / "copy.vcf").write_bytes(dataset.render(copies.copy(7)))
    counted = (f"{row[2]} {row[3 + at % 2]}\n" for at, row in enumerate(to.parse(ceu(ROWS))[2]))
    (tmp_path / "counted.txt").write_text("".join(counted))

    def run(flags, *extensions):
        command = [program("plink2"), "--vcf", "copy.vcf", "--threads", "1", "--memory", "640"]
        subprocess.run([*command, *flags.split()], cwd=tmp_path, check=True, capture_output=True)
        files = {f"plink2.{end}": (tmp_path / f"plink2.{end}").read_bytes() for end in extensions}
        return to.zipped(files) if len(files) > 1 else files.popitem()[1]

    return run


@pytest.mark.parametrize(
    ("flags", "extensions"),
    [
        ("A", "raw"),
        ("AD", "raw"),
        ("A include-alt", "raw"),
        ("A --export-allele counted.txt", "raw"),
        ("A --set-all-var-ids @:#:$r:$a", "raw"),
        ("A --set-all-var-ids @:#[b37]$r,$a", "raw"),
        ("Av", "traw"),
        ("oxford", "gen"),
        ("oxford-v2 ref-first", "gen sample"),
        ("haps", "haps"),
        ("ped 12", "ped map"),
        ("tped 12", "tped tfam"),
    ],
)
def test_plinks_exports_give_back_the_copy(cohort, plink, flags, extensions):
    dataset, copies = cohort
    found = dataset.align(plink(f"--export {flags}", *extensions.split()))
    assert found.resembles and found.whole
    assert np.array_equal(found.states, copies.copy(7))


def test_a_copy_convicts_after_quality_control_and_pruning(cohort, plink):
    dataset, copies = cohort
    plink("--bad-ld --indep-pairwise 50 5 0.5", "prune.in")
    flags = "--maf 0.05 --geno 0.02 --hwe 1e-6 --extract plink2.prune.in --export A"
    found = dataset.align(plink(flags, "raw"))
    assert 0 < found.points_matched < ROWS * PEOPLE / 4
    assert list(copies.trace(found.states, 50).accused) == [7]


def counts(row):
    return [str(cell.count("1")) for cell in row[9:]]


def by_variant(cells, header=None, delimiter="\t"):
    def convert(data):
        _, names, rows = to.parse(data)
        lines = [header(names[9:])] if header else []
        return "".join(delimiter.join(line) + "\n" for line in [*lines, *map(cells, rows)]).encode()

    return convert


@pytest.mark.parametrize(
    "spelt",
    [
        {"0": "0.962 0.038 0", "1": "0.011 0.987 0.002", "2": "0 0.045 0.955"},
        {"0": "0.038", "1": "0.991", "2": "1.955"},
    ],
)
def test_imputed_values_with_no_header_are_not_taken_for_names_of_variants(cohort, spelt):
    dataset, copies = cohort

    def cells(row):
        alleles = row[3:5] if " " in spelt["0"] else row[4:2:-1]
        return [row[0], row[2], row[1], *alleles, *(spelt[x] for x in counts(row))]

    leak = by_variant(cells, delimiter=" ")(dataset.render(copies.copy(7)))
    assert np.array_equal(dataset.align(leak).states, copies.copy(7))


def by_person(name, value):
    def convert(data):
        _, names, rows = to.parse(data)
        lines = [["", "age", *map(name, rows)]]
        lines += [[n, "51", *(value(r, p) for r in rows)] for p, n in enumerate(names[9:])]
        return "".join(",".join(line) + "\n" for line in lines).encode()

    return convert


@pytest.mark.parametrize("codes", ["-1 0 1", "1.0 0.0 -1.0", "1 2 3"])
def test_genotypes_may_be_counted_from_another_number(cohort, codes):
    dataset, copies = cohort

    def value(row, person):
        return codes.split()[row[9 + person].count("1")]

    for convert in (
        by_person(lambda row: f"{row[0]}:{row[1]}", value),
        by_variant(lambda row: [f"{row[0]}:{row[1]}", *(value(row, p) for p in range(PEOPLE))]),
    ):
        found = dataset.align(convert(dataset.render(copies.copy(7))))
        assert np.array_equal(found.states, copies.copy(7))


def test_numbered_families_and_people_are_not_taken_for_places(cohort):
    dataset, copies = cohort
    names = [f"{at % 3}_{1_000_000 + at}" for at in range(PEOPLE)]
    traw = by_variant(
        lambda row: [row[0], row[2], "0", row[1], row[4], row[3], *counts(row)],
        lambda _: ["CHR", "SNP", "(C)M", "POS", "COUNTED", "ALT", *names],
    )
    by_place = by_person(lambda row: f"{row[0]}_{row[1]}", lambda row, p: counts(row)[p])
    for convert in traw, by_place:
        found = dataset.align(convert(dataset.render(copies.copy(7))))
        assert np.array_equal(found.states, copies.copy(7))


@pytest.mark.parametrize("line", ["{n} {c} {p} {gt}", "{c} {p} {n} {gt}"])
def test_in_long_form_a_person_may_be_a_number(cohort, line):
    dataset, copies = cohort
    leak = "".join(
        line.format(n=1_000_000 + at, c=row[0], p=row[1], gt=cell) + "\n"
        for row in to.parse(dataset.render(copies.copy(7)))[2]
        for at, cell in enumerate(row[9:])
    )
    assert np.array_equal(dataset.align(leak.encode()).states, copies.copy(7))


def test_a_call_may_follow_its_samples_name(cohort):
    dataset, copies = cohort
    convert = by_variant(lambda row: [*row[:2], *(f"s{n}={x}" for n, x in enumerate(row[9:]))])
    found = dataset.align(convert(dataset.render(copies.copy(7))))
    assert np.array_equal(found.states, copies.copy(7))


def test_unread_calls_at_the_datasets_places_are_not_cleared(cohort):
    def aligned(chromosome):
        convert = by_variant(lambda row: [chromosome, row[1], *(f"<{x}>" for x in row[9:12])])
        return LeakAligner(Source.from_bytes(convert(ceu(ROWS)))).align(cohort[0].layout)

    assert "no genotypes could be read" in aligned("chr20").doubt
    assert aligned("chr7") is None


def test_standardised_columns_of_a_raw_are_not_cleared(cohort):
    convert = by_person(lambda row: f"{row[2]}_{row[4]}", lambda row, p: f"-0.{row[1]}{p}")
    leak = LeakAligner(Source.from_bytes(convert(to.keep_samples(ceu(ROWS), range(PEOPLE)))))
    assert "no genotypes could be read" in leak.align(cohort[0].layout).doubt


def in_long_form(data):
    _, names, rows = to.parse(data)
    lines = (f"{n}\t{r[0]}\t{r[1]}\t{r[9 + p]}\n" for r in rows for p, n in enumerate(names[9:]))
    return "".join(lines).encode()


def mixed_counts(row):
    alt = [cell.count("1") for cell in row[9:]]
    return [str(2 - n if int(row[1]) % 3 else n) for n in alt]


TABLES = {
    "GT from bcftools query": by_variant(lambda row: [*row[:2], *row[3:5], *row[9:]]),
    "GT under a VCF's names": by_variant(
        lambda row: [*row[:5], *row[9:]], lambda n: ["#CHROM", "POS", "ID", "REF", "ALT", *n]
    ),
    "GT with no alleles": by_variant(
        lambda row: [*row[:2], *row[9:]], lambda n: ["CHROM", "POS", *n]
    ),
    "GT in long form": in_long_form,
    "ALT dosages": by_variant(
        lambda row: [*row[2:5], *(f"{abs(int(n) - 0.04):.2f}" for n in counts(row))], None, ", "
    ),
    "decimal commas": by_variant(
        lambda row: [row[2], *(f"{n},0" for n in counts(row))], lambda n: ["rsid", *n], ";"
    ),
    "R's row names": by_variant(lambda row: [row[2], *counts(row)], list, " "),
    "either allele, row by row": by_variant(lambda row: [row[2], *mixed_counts(row)]),
    "a bare matrix": by_variant(counts),
    "a data frame": by_person(lambda row: row[2], lambda row, p: f"{row[9 + p].count('1')}.0"),
    "a data frame of bases": by_person(lambda row: f"chr{row[0]}:{row[1]}", to.bases),
}


@pytest.mark.parametrize("convert", TABLES.values(), ids=TABLES)
def test_a_table_gives_back_the_copy(cohort, convert):
    dataset, copies = cohort
    found = dataset.align(convert(dataset.render(copies.copy(7))))
    assert found.resembles and np.array_equal(found.states, copies.copy(7))


@pytest.mark.parametrize("name", ["GT from bcftools query", "ALT dosages", "a data frame"])
def test_one_person_is_traced_and_a_stranger_is_cleared(name):
    dataset, copies = issued(Dataset(person(0, 3000), others(3000)), 0.02)
    found = dataset.align(TABLES[name](dataset.render(copies.copy(7))))
    assert np.array_equal(found.states, copies.copy(7))
    stranger = dataset.align(TABLES[name](person(1, 3000)))
    assert not stranger.resembles and not stranger.doubt


def test_rows_of_a_raw_without_its_header_are_not_cleared(cohort, plink):
    lines = plink("--export A", "raw").splitlines(keepends=True)
    assert cohort[0].align(b"".join(lines[5:9])).resembles
    cut = b"".join(b"\t".join(line.split()[:300]) + b"\n" for line in lines[5:9])
    assert cohort[0].align(cut).doubt


def test_numbers_are_no_original(plink):
    with pytest.raises(InputError, match=r"a PLINK \.raw, which is read only as a leak"):
        Dataset(plink("--export A", "raw"))


@pytest.mark.parametrize(
    "text",
    [
        "SNP CHR BP A1 A2 FRQ P\n" + "rs1 1 1005 A G 0.41 0.5\nrs2 1 1009 C T 0.3 0.62\n" * 9,
        "rsid weight\nrs1 0.01\nrs2 0.03\nrs3 0.002\n",
        "1\trs1\t0\t1005\n1\trs2\t0\t1009\n",
        "id,smokes,children\n" + "".join(f"{1000 + n},{n % 2},{n % 3}\n" for n in range(150)),
        "id,vitamin_A,i1,i2\n7,1,0,2\n8,0,1,1\n",
    ],
    ids=["a study's results", "a score", "a map", "a survey", "a questionnaire"],
)
def test_other_tables_are_not_taken_for_genotypes(text):
    assert find_numeric_table(open_text(Source.from_bytes(text.encode()))) is None


def test_no_real_table_is_taken_for_genotypes(corpus):
    paths = list(corpus.glob("*/*.csv.gz"))
    assert paths and not any(
        find_numeric_table(open_text(Source.from_path(path))) for path in paths
    )


@given(st.sampled_from(list(TABLES)), st.data())
def test_a_damaged_table_is_read_or_refused(cohort, name, data):
    text = TABLES[name](to.keep_samples(ceu(6), range(3)))
    at = data.draw(st.integers(0, len(text)))
    junk = data.draw(st.text('\t\n\r ,;:"#./|-_019AGe\xe9', max_size=4)).encode("latin-1")
    with contextlib.suppress(InputError):
        leak = Source.from_bytes(text[:at] + junk + text[at + data.draw(st.integers(0, 60)) :])
        found = LeakAligner(leak).align(cohort[0].layout)
        assert found is None or found.points_matched <= 6 * 3
