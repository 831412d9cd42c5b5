"""The model that a file gets, and the points that are never marked."""

import numpy as np
import pytest

from dyepack.errors import InputError
from dyepack.models.fitting import fit_model
from dyepack.states import Marks
from tests.dyepack.domains.genotypes import conversions
from tests.dyepack.domains.genotypes.conversions import map_rows
from tests.dyepack.domains.genotypes.samples import (
    Dataset,
    ceu,
    common_panel,
    others,
    panel_of,
    person,
    vcf,
)

ROWS = 400


def assert_same_model(model, expected):
    for ours, theirs in zip(model.transitions, expected.transitions, strict=True):
        assert np.array_equal(ours, theirs)
    assert np.array_equal(model.haplotypes.bits, expected.haplotypes.bits)


def in_another_build(row):
    return [row[0], str(int(row[1]) + 19_357), *row[2:]]


def without_id(row):
    return [*row[:2], ".", *row[3:]]


@pytest.mark.parametrize(
    "change",
    [list, in_another_build, without_id, conversions.flip_strand],
    ids=["as it is", "another build", "no ids", "other strand"],
)
def test_the_model_is_the_panels_in_genome_order_whatever_the_files(change, ceu_alleles):
    dataset = Dataset(conversions.shuffled(map_rows(person(0, ROWS), change)), others(ROWS))
    assert np.array_equal(dataset.original, ceu_alleles[0, :ROWS].sum(axis=1))
    assert_same_model(dataset.markable.model, fit_model(ceu_alleles[1:, :ROWS]))


def test_with_ref_and_alt_swapped_the_model_counts_the_files_alt(ceu_alleles):
    dataset = Dataset(map_rows(person(0, ROWS), conversions.swap_alleles), others(ROWS))
    assert_same_model(dataset.markable.model, fit_model(1 - ceu_alleles[1:, :ROWS]))


def test_points_outside_the_panel_count_but_do_not_break_the_chain(ceu_alleles):
    meta, header, rows = conversions.parse(conversions.keep_samples(ceu(ROWS), range(1, 99)))
    dataset = Dataset(person(0, ROWS), panel_of(conversions.write(meta, header, rows[::4])))
    model, expected = dataset.markable.model, fit_model(ceu_alleles[1:, :ROWS:4])
    assert dataset.summary.points == np.count_nonzero(dataset.original >= 0) == ROWS
    assert 0 < dataset.free.max() < 100 and "Only 100 of the 400" in dataset.warnings[0]
    assert all(model.counts(p, s) == expected.counts(p, s) for p in range(100) for s in range(3))


def test_a_panel_that_shares_no_points_is_refused():
    elsewhere = map_rows(person(0, ROWS), lambda row: ["7", *without_id(row)[1:]])
    with pytest.raises(InputError, match="shares no points with the panel"):
        Dataset(elsewhere, others(ROWS))


def test_positions_that_meet_by_chance_are_not_shared_points():
    meta, header, rows = conversions.parse(person(0, ROWS))
    moved = [[*row[:2], ".", *other[3:]] for row, other in zip(rows, rows[::-1], strict=True)]
    with pytest.raises(InputError, match="shares no points with the panel"):
        Dataset(conversions.write(meta, header, moved), others(ROWS))


def test_alleles_rare_in_the_panel_are_protected():
    def row(number, carriers, usual="0|0", people=200):
        return (
            f"1 {number} rs{number} A G . . . GT"
            + " 0|1" * carriers
            + f" {usual}" * (people - carriers)
        )

    few_called = row(5, 3, people=20) + " ./." * 180
    panel = vcf(row(1, 3), row(2, 4), row(3, 3, "1|1"), row(4, 4, "1|1"), few_called, people=200)
    data = vcf(*(f"1 {n} rs{n} A G . . . GT 0/{n % 2}" for n in range(1, 6)))
    assert Dataset(data, panel_of(panel)).free_ids() == {"rs2", "rs4"}
    small = vcf(row(1, 2, people=20), row(2, 3, people=20), people=20)
    assert Dataset(data, panel_of(small)).free_ids() == {"rs2"}


def test_only_plain_snps_with_one_place_and_name_are_marked():
    rows = [
        "1 1 rs1 A G . . . GT 0/0",
        "1 2 rs2 A G,T . . . GT 0/1",
        "1 3 rs3 A AG . . . GT 0/1",
        "1 4 rs4 A <DEL> . . . GT 0/1",
        "1 5 rs5 A G . . . GT 1",
        "1 6 rs6 A G . . . GT ./1",
        "1 7 rs7 A . . . . GT 0/0",
        "1 8 rs8 A C . . . GT 0/1",
        "1 9 rs9 A G . . . GT 0/1",
        "1 9 rs99 A AT . . . GT 0/1",
        "1 10 rs10 A G . . . GT 0/1",
        "1 11 rs10 A G . . . GT 0/1",
        "1 12 rs12;i4000123 A G . . . GT 0/1",
        "1 13 rs13;rs130 A G . . . GT 0/1",
        "0 0 rs11 A G . . . GT 0/1",
    ]
    dataset = Dataset(vcf(*rows), common_panel(*(f"1 {n} rs{n} A G" for n in range(1, 14))))
    assert dataset.free_ids() == {"rs1", "rs13", "rs130"}


def test_a_vendors_own_ids_and_unplaced_rows_are_not_marked():
    ids = ["rs1", "i3000001", "VG01S1077", "seq-t1d-19", "1:5", "rs6", "rs7", "rs8", "rs9"]
    rows = [f"{name}\t{'0' if name == 'rs6' else '1'}\t{n}\tAG\n" for n, name in enumerate(ids, 1)]
    dataset = Dataset(
        "".join(rows).encode(), common_panel(*(f"1 {n} rs{n} A G" for n in range(1, 10)))
    )
    assert dataset.free.tolist() == [0, 4, 6, 7, 8]


def test_a_file_of_variants_has_no_state_for_0_0_and_its_haplotypes_agree(ceu_alleles):
    dataset = Dataset(map_rows(person(0, ROWS), lambda row: "1" in row[9] and row), others(ROWS))
    model, listed = dataset.markable.model, ceu_alleles[0, :ROWS].any(axis=1)
    assert set(model.states) == {2} and b"0|0" not in dataset.render(dataset.marked())
    assert np.array_equal(dataset.original, 2 - ceu_alleles[0, :ROWS][listed].sum(axis=1))
    panel = ceu_alleles[1:, :ROWS][:, listed]
    assert np.array_equal(model.haplotypes.at(slice(None)).T[::2], 1 - panel[:, :, 0])


def test_rejected_calls_do_not_make_0_0_look_usual():
    def rejected(row):
        return [*row[:6], "PASS" if "1" in row[9] else "RefCall", *row[7:]]

    dataset = Dataset(map_rows(person(0, ROWS), rejected), others(ROWS))
    assert dataset.render(dataset.marked()).count(b"0|0") == person(0, ROWS).count(b"0|0")


def test_a_row_that_no_leak_could_be_matched_to_is_not_marked():
    assert Dataset(b"rsid,genotype\nrs1,AG\n.,AG\nrs3,AG\n").free.tolist() == [0, 2]
    assert Dataset(vcf("1 1 . A G . . . GT 0/1", "0 2 . A G . . . GT 0/1")).free.tolist() == [0]


def test_with_no_panel_an_allele_that_the_file_calls_rare_is_protected():
    infos = [
        "AF=0.3",
        "AF=0.004",
        "DP=3;AF=2e-05",
        "AF=1.00",
        "gnomAD_AF=0.0001",
        "MLEAF=0.5",
        "MQ=0.001",
    ]
    rows = [f"1 {n} rs{n} A G . . {info} GT 0/1" for n, info in enumerate(infos, 1)]
    assert Dataset(vcf(*rows)).free_ids() == {"rs1", "rs4", "rs6", "rs7"}


FIVE = [f"1 {n}00 rs{n} A G" for n in range(1, 6)]
FIVE_VCF = vcf(*(f"{point} . . . GT 0/0" for point in FIVE))


def test_a_cohort_is_its_own_panel_with_people_end_to_end(ceu_alleles):
    dataset = Dataset(ceu(ROWS))
    assert (dataset.summary.kind, dataset.summary.people, dataset.warnings) == ("cohort", 99, ())
    assert np.array_equal(dataset.original, ceu_alleles[:, :ROWS].sum(axis=2).ravel())
    expected = fit_model(ceu_alleles[:, :ROWS]).over(np.tile(np.arange(ROWS), 99))
    assert_same_model(dataset.markable.model, expected)


def test_the_largest_shift_in_allele_frequency_is_reported():
    dataset = Dataset(ceu(ROWS))
    states = dataset.marked(0.1)
    shifts = np.abs((states - dataset.original).reshape(99, ROWS).mean(axis=0) / 2)
    effects = dataset.layout.effects(Marks.between(dataset.original, states))
    assert effects == {"largest_allele_frequency_shift": pytest.approx(shifts.max())}


def test_a_panel_that_meets_a_long_file_by_chance_is_blamed_and_not_the_file():
    rows = "".join(f"rs{n}\t1\t{n}\tAG\n" for n in range(1, 5001))
    with pytest.raises(InputError, match="shares only 2 of its points with the panel"):
        Dataset(rows.encode(), common_panel("1 1 rs1 A G", "1 2 rs2 A G", "7 9 rs9999 A G"))
