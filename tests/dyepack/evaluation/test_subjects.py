import gzip

import pytest

from dyepack import InputError
from dyepack.data import CEU_VCF
from dyepack.evaluation import subjects


def test_the_shipped_alleles_are_read(ceu_alleles):
    assert (subjects.ceu_alleles() == ceu_alleles).all()


def test_other_europeans_line_up_with_the_ceu_snps_and_hold_none_of_its_people(corpus, ceu_alleles):
    others = subjects.other_people(corpus / "genotypes/eur503_chr20.vcf.gz", 130)
    assert others.shape == (130, 7690, 2)
    assert abs(others.mean(axis=(0, 2)) - ceu_alleles.mean(axis=(0, 2))).mean() < 0.03
    assert not {person.tobytes() for person in others} & {p.tobytes() for p in ceu_alleles}


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text, "0 people who are not in"),
        (lambda text: text.replace(b"|", b"/"), "not phased"),
        (lambda text: text[: text.index(b"\n", 50_000) + 1], "of the 7,690 SNPs"),
    ],
)
def test_an_unusable_panel_is_refused(tmp_path, spoil, cause):
    path = tmp_path / "panel.vcf"
    path.write_bytes(spoil(gzip.decompress(CEU_VCF.read_bytes())))
    with pytest.raises(InputError, match=cause):
        subjects.other_people(path, 130)


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        subjects.other_people(tmp_path / "absent.vcf", 130)
