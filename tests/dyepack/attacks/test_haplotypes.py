import gzip

import numpy as np
import pytest
from numpy.random import default_rng

from dyepack import InputError, attacks, fit_model
from dyepack.data import CEU_VCF
from dyepack.domains.contract import ReadOptions, Request
from dyepack.domains.genotypes.arrays import read_genotypes
from dyepack.domains.registry import read_original, read_panel
from dyepack.files.sources import Source

POINTS = 1500


@pytest.fixture(scope="module")
def truth(ceu_alleles):
    return ceu_alleles[0, :POINTS].sum(axis=1)


@pytest.fixture(scope="module")
def model(ceu_alleles):
    return fit_model(ceu_alleles[1:, :POINTS])


@pytest.fixture(scope="module")
def leaker(model):
    return attacks.HaplotypeRepair(model)


def test_repair_undoes_most_changes_to_a_genome_outside_the_panel(truth, model, leaker):
    copy = attacks.flip(truth, model, default_rng(0), 0.05)
    assert (copy != truth).sum() > 50
    assert (leaker.repair(copy, 0.05) != truth).sum() < (copy != truth).sum() / 4


def test_pooled_copies_give_better_data_than_merging_alone(truth, model, leaker):
    rng = default_rng(1)
    copies = [attacks.flip(truth, model, rng, 0.1) for _ in range(2)]
    merged = attacks.likeliest_path(copies, model, rng, 0.1)
    assert (leaker.repair(copies, 0.1) != truth).sum() < (merged != truth).sum() / 2


def test_missing_points_are_inferred_but_stay_missing(truth, model, leaker):
    copy = attacks.subset(truth, model, default_rng(2), 0.2)
    inferred = leaker.posterior(copy, 0.01).argmax(axis=1)
    assert (inferred == truth)[copy == -1].mean() > 0.9
    assert ((leaker.repair(copy, 0.01) == -1) == (copy == -1)).all()


def test_a_point_that_the_panel_lacks_is_kept(ceu_alleles):
    panel = ceu_alleles[1:, :50].copy()
    panel[:, 20] = -1
    copy = ceu_alleles[0, :50].sum(axis=1)
    copy[20] = 2
    assert attacks.HaplotypeRepair(fit_model(panel)).repair(copy, 0.1)[20] == 2


def test_a_cohort_is_repaired_as_its_people_would_be(ceu_alleles):
    model = fit_model(ceu_alleles[2:, :300])
    people = ceu_alleles[:2, :300].sum(axis=2)
    cohort = model.over(np.tile(np.arange(300), 2))
    apart = [attacks.HaplotypeRepair(model).posterior(person, 0.05) for person in people]
    together = attacks.HaplotypeRepair(cohort).posterior(people.ravel(), 0.05)
    assert together == pytest.approx(np.vstack(apart), abs=1e-3)


def test_an_unphased_panel_is_refused():
    with pytest.raises(InputError, match="phased"):
        attacks.HaplotypeRepair(fit_model([[0, 1]]))


def test_rows_of_a_file_that_its_panel_lacks_are_kept():
    lines = gzip.decompress(CEU_VCF.read_bytes()).splitlines(keepends=True)
    person = read_genotypes(CEU_VCF).samples[0]
    panel = read_panel(Source.from_bytes(b"".join(lines[:300])), ReadOptions())
    request = Request(
        Source.from_bytes(b"".join(lines[:600])), bytes(16), ReadOptions(person), panel.record
    )
    markable = read_original(request).markable
    leak = attacks.HaplotypeRepair(markable.model).repair(markable.original, 0.1)
    assert (markable.original[-300:] > 0).sum() > 20
    assert (leak == markable.original).all()
