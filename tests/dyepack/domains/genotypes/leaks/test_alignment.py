"""A leak is not the file that was issued. Each form must align exactly, and convict."""

import gzip
import io
import random
import zlib

import numpy as np
import openpyxl
import pytest

from dyepack import Fingerprinter
from dyepack.domains.registry import Leak
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.releases.registration import register
from dyepack.schemes.settings import Settings
from tests.dyepack.domains.genotypes import conversions as to
from tests.dyepack.domains.genotypes.conversions import map_rows
from tests.dyepack.domains.genotypes.samples import (
    KEY,
    Dataset,
    ceu,
    issued,
    others,
    person,
    vcf,
)

ROWS = 3000


@pytest.fixture(scope="module")
def mine():
    return issued(Dataset(person(0, ROWS), others(ROWS)), 0.05)


@pytest.fixture(scope="module")
def cohort():
    return issued(Dataset(ceu(1000)), 0.02)


def rows_changed(change):
    return lambda data: map_rows(data, change)


def coin(row):
    return zlib.crc32(row[1].encode()) % 2


def moved(row):
    return [f"chr{row[0]}", str(int(row[1]) + 19_357), *row[2:]]


def crowd(data):
    return to.among(data, to.keep_samples(ceu(ROWS), range(1, 30)), 11)


def lines_shuffled(data):
    lines = data.splitlines(keepends=True)
    random.Random(0).shuffle(lines)
    return b"".join(lines)


def as_workbook(data):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in to.parse(data)[2]:
        book.active.append([row[2], int(row[0]), int(row[1]), to.bases(row)])
    book.save(saved)
    return saved.getvalue()


def with_a_third_allele(row):
    return [
        *row[:4],
        f"{min(set('ACGT') - set(row[3:5]))},{row[4]}",
        *row[5:9],
        row[9].replace("1", "2"),
    ]


BOTH = "id and position"
WHOLE = {
    "23andMe": (to.to_23andme, BOTH),
    "Ancestry": (to.to_ancestry, BOTH),
    "MyHeritage, zipped": (lambda data: to.zipped({"x.csv": to.to_myheritage(data)}), BOTH),
    "tped": (to.to_tped, BOTH),
    "tped with its tfam": (
        lambda d: to.zipped({"x.tped": to.to_tped(d), "x.tfam": "a a 0 0 0 -9\n"}),
        BOTH,
    ),
    "ped and map": (to.to_ped_zip, BOTH),
    "23andMe and back": (lambda data: to.from_23andme(to.to_23andme(data)), BOTH),
    "workbook": (as_workbook, BOTH),
    "gzip": (gzip.compress, BOTH),
    "shuffled": (to.shuffled, BOTH),
    "shuffled, header and all": (lines_shuffled, BOTH),
    "shuffled, header and all, as Ancestry": (lambda d: lines_shuffled(to.to_ancestry(d)), BOTH),
    "written twice": (lambda data: data + data, BOTH),
    "no header": (lambda data: data[data.index(b"\n20\t") + 1 :], BOTH),
    "no header, as 23andMe": (lambda data: to.to_23andme(data).split(b"\n", 2)[2], BOTH),
    "pasted": (lambda data: data[data.index(b"\n20\t") :].replace(b"\t", b"  "), BOTH),
    "no phase": (lambda data: to.with_noise(data, 0), BOTH),
    "renamed": (lambda data: data.replace(b"person0", b"someone else"), BOTH),
    "no ids": (rows_changed(lambda row: [*row[:2], ".", *row[3:]]), "position"),
    "no ids, as 23andMe": (
        lambda d: to.to_table(d, ".\t{chromosome}\t{position}\t{a}{b}"),
        "position",
    ),
    "ids of an imputed file": (
        rows_changed(lambda r: [*r[:2], f"{r[2]}:{r[1]}:{r[3]}", *r[3:]]),
        BOTH,
    ),
    "no positions": (lambda data: to.to_table(data, "{id} {a} {b}"), "id"),
    "another build": (rows_changed(moved), "id, in another build"),
    "REF and ALT swapped": (rows_changed(lambda r: to.swap_alleles(r) if coin(r) else r), BOTH),
    "REF and ALT swapped, calls not": (
        rows_changed(lambda row: [*row[:3], row[4], row[3], *row[5:]]),
        f"{BOTH}, with REF and ALT exchanged",
    ),
    "other strand": (rows_changed(to.flip_strand), f"{BOTH}, on the other strand"),
    "merged with a third allele": (rows_changed(with_a_third_allele), BOTH),
    "among others": (crowd, f"{BOTH}; sample 12 of 30, found by genotype"),
    "among others, as tped": (
        lambda d: to.to_tped(crowd(d)),
        f"{BOTH}; sample 12 of 30, found by genotype",
    ),
    "all at once": (
        lambda d: to.to_ancestry(to.shuffled(map_rows(map_rows(d, moved), to.flip_strand))),
        "id, in another build, on the other strand",
    ),
}


@pytest.mark.parametrize(("convert", "matched_by"), WHOLE.values(), ids=WHOLE)
def test_a_converted_leak_gives_back_the_copy(mine, convert, matched_by):
    dataset, copies = mine
    found = dataset.align(convert(dataset.render(copies.copy(7))))
    assert np.array_equal(found.states, copies.copy(7))
    assert (found.points_matched, found.matched_by, found.resembles) == (ROWS, matched_by, True)
    assert found.agreement == np.mean(copies.copy(7) == dataset.original) < 0.97
    assert list(copies.trace(found.states, 50).accused) == [7]


def is_palindrome(row):
    return row[3] == row[4].translate(to.COMPLEMENT)


PARTS = {
    "a region": (lambda row: int(row[1]) > 1_250_000 and row,) * 2,
    "a random half": (lambda row: coin(row) and row,) * 2,
    "variants only": (lambda row: "1" in row[9] and row,) * 2,
    "both strands": (lambda r: to.flip_strand(r) if coin(r) else r, lambda r: not is_palindrome(r)),
    "A/T and C/G flipped alone": (
        lambda row: to.flip_strand(row) if is_palindrome(row) else row,
        lambda row: not is_palindrome(row),
    ),
}


@pytest.mark.parametrize(("change", "is_matched"), PARTS.values(), ids=PARTS)
def test_a_partial_leak_gives_back_its_part(mine, change, is_matched):
    dataset, copies = mine
    copy = dataset.render(copies.copy(7))
    matched = np.array([bool(is_matched(row)) for row in to.parse(copy)[2]])
    found = dataset.align(map_rows(copy, change))
    assert 500 < found.points_matched == matched.sum() < ROWS and found.resembles
    assert np.array_equal(found.states, np.where(matched, copies.copy(7), -1))
    assert bool(found.warnings) == (change is not is_matched)
    assert list(copies.trace(found.states, 50).accused) == [7]


def test_made_up_ids_do_not_outvote_the_positions(mine):
    dataset, copies = mine
    meta, header, rows = to.parse(dataset.render(copies.copy(7)))
    for row, name in zip(rows, random.Random(0).sample([r[2] for r in rows], ROWS), strict=True):
        row[2] = name
    found = dataset.align(to.write(meta, header, rows))
    assert found.matched_by == "position" and np.array_equal(found.states, copies.copy(7))


def test_a_state_that_a_file_of_variants_lacks_is_missing():
    dataset = Dataset(vcf("1 1 rs1 A G . . . GT 0/1", "1 2 rs2 A G . . . GT 0/1"))
    assert dataset.align(b"rs1\tAA\nrs2\tGG\n").states.tolist() == [-1, 0]


@pytest.mark.parametrize(
    ("issue", "convert"),
    [
        ("mine", to.to_ancestry),
        ("cohort", lambda data: to.to_tped(to.keep_samples(data, range(98, 70, -1)))),
    ],
)
def test_two_colluders_merge_and_convert_their_copies(request, issue, convert):
    dataset, copies = request.getfixturevalue(issue)
    merged = to.merge_copies([dataset.render(copies.copy(number)) for number in (4, 31)])
    accused = set(copies.trace(dataset.align(convert(merged)).states, 50).accused)
    assert accused and accused <= {4, 31}


def test_a_ped_needs_its_own_map(mine):
    ped = "a a 0 0 0 -9" + " A G C T" * 10 + "\n"
    with pytest.raises(InputError, match=r"Zip it together with its \.map"):
        mine[0].align(ped.encode())
    with pytest.raises(
        InputError, match=r"line 1: the row has 40 alleles, but the \.map has 1 SNPs"
    ):
        mine[0].align(to.zipped({"a.ped": ped, "a.map": "1\trs1\t0\t5\n"}))


def test_a_noisy_copy_is_picked_from_among_clean_strangers(mine):
    dataset, copies = mine
    found = dataset.align(crowd(to.with_noise(dataset.render(copies.copy(7)), 0.3)))
    assert "sample 12 of 30" in found.matched_by and found.resembles


@pytest.mark.parametrize(
    ("people", "convert"),
    [([80, 3, 41, 17, 62], bytes), ([80, 3, 41], to.to_ped_zip), ([41], to.to_23andme)],
    ids=["VCF", "ped", "one as 23andMe"],
)
def test_some_of_a_cohort_renamed_and_reordered(cohort, people, convert):
    dataset, copies = cohort
    found = dataset.align(convert(to.keep_samples(dataset.render(copies.copy(7)), people)))
    expected = np.full((99, 1000), -1)
    expected[people] = copies.copy(7).reshape(99, -1)[people]
    assert np.array_equal(found.states, expected.ravel()) and found.resembles
    assert f"{len(people)} of the 99 people" in found.matched_by
    assert list(copies.trace(found.states, 50).accused) == [7]


def test_a_cohorts_marks_are_spread_over_people_and_points(cohort):
    dataset, copies = cohort
    changed = (copies.copy(7) != dataset.original).reshape(99, -1)
    assert changed.sum(axis=1).min() >= 3 and changed.sum(axis=0).max() < 30


@pytest.mark.parametrize("scheme", ["sites", "paper", "naive", "randomized-response"])
def test_no_scheme_touches_a_listed_point_or_writes_0_0_among_variants(scheme):
    data = map_rows(person(0, ROWS), lambda row: "1" in row[9] and row)
    dataset = Dataset(data, others(ROWS), b"20\t0\t1200000\n")
    plan = register(dataset.request, Settings(scheme, 0.1)).plan
    copy = dataset.render(Fingerprinter.from_bytes(plan, KEY).copy(3))
    changed = [b for a, b in zip(to.parse(data)[2], to.parse(copy)[2], strict=True) if a != b]
    assert len(changed) > 20 and all(int(row[1]) > 1_200_000 and "1" in row[9] for row in changed)


@pytest.mark.parametrize("convert", [bytes, to.to_23andme])
def test_a_leak_cut_in_mid_row_and_signed_is_traced_with_a_warning(mine, convert):
    dataset, copies = mine
    lines = convert(dataset.render(copies.copy(7))).splitlines(keepends=True)
    whole = b"".join(lines[:2000])
    found = dataset.align(whole + lines[2000][:12] + b"\n--\nsent from my phone\n")
    assert np.array_equal(found.states, dataset.align(whole).states)
    assert found.warnings == (
        "Lines that are not whole rows of genotypes were left out: 3, from line 2,001 on.",
    )
    assert list(copies.trace(found.states, 50).accused) == [7]
    with pytest.raises(InputError, match="line 3001: the row has 1 column but"):
        dataset.align(whole + b"x\n" * 1001)


def test_genotypes_as_one_line_of_json_are_read_flat_or_nested():
    def leak(record):
        return Leak(Source.from_bytes(b"[%b]" % b", ".join(record % n for n in range(1, 20_001))))

    flat = leak(b'{"rsid": "rs%d", "genotype": "AG"}')
    assert flat.family == "genotypes" and "20,000 variants" in flat.read_as
    nested = leak(b'{"rsid": "rs%d", "call": {"genotype": "AG"}}')
    assert (nested.family, nested.read_as) == (flat.family, flat.read_as)
