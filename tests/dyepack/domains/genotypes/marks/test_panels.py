"""What a panel is made from, and what it counts."""

import pytest

from dyepack.domains.contract import ReadOptions
from dyepack.domains.genotypes.marks import panels
from dyepack.domains.registry import read_panel
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.models.fitting import fit_model
from tests.dyepack.domains.genotypes import conversions
from tests.dyepack.domains.genotypes.marks.test_marking import ROWS, assert_same_model
from tests.dyepack.domains.genotypes.samples import (
    Dataset,
    ceu,
    panel_of,
    person,
)


def test_counting_in_pieces_with_no_calls_and_several_chromosomes(ceu_alleles, monkeypatch):
    monkeypatch.setattr(panels, "_BYTES_AT_ONCE", 700)
    alleles = ceu_alleles[:, :ROWS].copy()
    meta, header, rows = conversions.parse(ceu(ROWS))
    for at, row in enumerate(rows):
        row[0] = ("chr2", "chr10", "scaffold_7")[at // 150]
        row[10 + at % 98] = "./."
        alleles[1 + at % 98, at] = -1
    data = conversions.shuffled(conversions.write(meta, header, rows))
    panel = panel_of(conversions.keep_samples(data, range(1, 99)))
    dataset = Dataset(conversions.keep_samples(data, [0]), panel)
    assert_same_model(dataset.markable.model, fit_model(alleles[1:], starts=[150, 300]))


def test_what_cannot_be_a_panel():
    with pytest.raises(InputError, match="among its 1 person"):
        panel_of(person(0, ROWS))
    with pytest.raises(InputError, match="not a VCF, so it cannot be a panel"):
        panel_of(conversions.to_23andme(person(0, ROWS)))


def test_an_unphased_panel_gives_no_haplotypes_and_says_so():
    panel = read_panel(Source.from_bytes(ceu(ROWS).replace(b"|", b"/")), ReadOptions())
    assert "not phased" in panel.warnings[0]
    assert Dataset(person(0, ROWS), panel.record).markable.model.haplotypes is None
