"""Marks stay out of the places where the genotypes would show them."""

import numpy as np
import pytest

from tests.dyepack.domains.genotypes import conversions as to
from tests.dyepack.domains.genotypes.marks.test_marking import ROWS
from tests.dyepack.domains.genotypes.samples import (
    Dataset,
    ceu,
    common_panel,
    vcf,
)


@pytest.mark.parametrize(("x_calls", "x_is_marked"), [("AA GG AA", False), ("AG GG AA", True)])
def test_chromosomes_that_a_person_has_one_of_are_not_marked(x_calls, x_is_marked):
    places = list(enumerate(["1", "1", "23", "23", "23", "24", "26"], 1))
    calls = f"AG AA {x_calls} AA GG".split()
    data = "".join(f"rs{n}\t{name}\t{n}\t{calls[n - 1]}\n" for n, name in places)
    dataset = Dataset(data.encode(), common_panel(*(f"{c} {n} rs{n} A G" for n, c in places)))
    assert dataset.free.tolist() == ([0, 1, 2, 3, 4] if x_is_marked else [0, 1])


def test_with_no_panel_no_allele_is_invented():
    dataset = Dataset(b"rs1\t1\t1\tAA\nrs2\t1\t2\tCT\nrs3\t1\t3\tGG\n")
    assert dataset.free_ids() == {"rs2"} and "There is no panel" in dataset.warnings[0]
    assert all(dataset.markable.model.probability(1, 0, state) > 0.05 for state in range(3))
    rows = [f"1 {n} rs{n} A G . . . GT {call}" for n, call in enumerate(["0/0", "0/1", "1/1"], 1)]
    assert Dataset(vcf(*rows)).free_ids() == {"rs2", "rs3"}


def test_no_copy_of_a_cohort_loses_an_allele():
    dataset = Dataset(ceu(ROWS))
    for state in (0, 2):
        copy = np.where(dataset.markable.protected, dataset.original, state).reshape(99, ROWS)
        assert (copy != state).any(axis=0).all()


def test_the_owner_hears_that_men_have_no_mark_in_a_file_of_x():
    meta, header, rows = to.parse(ceu(ROWS))
    on_x = [["X", *row[1:9], *(f"{c[0]}|{c[0]}" for c in row[9:19]), *row[19:]] for row in rows]
    (warning,) = (x for x in Dataset(to.write(meta, header, on_x)).warnings if "no mark" in x)
    assert int(warning.split(" of the 99")[0].split()[-1]) >= 10
    assert not any("no mark" in x for x in Dataset(ceu(ROWS)).warnings)
