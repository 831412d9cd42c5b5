"""The owner's list of points that are never marked."""

import pytest

from dyepack.errors import InputError
from tests.dyepack.domains.genotypes.conversions import map_rows
from tests.dyepack.domains.genotypes.marks.test_marking import FIVE, FIVE_VCF, without_id
from tests.dyepack.domains.genotypes.samples import (
    Dataset,
    common_panel,
)


@pytest.mark.parametrize(
    "listed",
    [
        b"rs2\nrs3\nrs77\n",
        b"# APOE\r\nRS2, rs3  # and why\r\n",
        "rsid;gene\nrs2;APOE\nrs3;APOE\n".encode("utf-16"),
        b"rs2\t1\t200\nrs3\t1\t300\n",
        b'track name="mine"\nchr1\t100\t300\tgene\n',
        b"chrom,start,end\n1,199,200\n1,299,399\n1,150,250\n2,0,999\n",
        b"1:200\nchr1:250-300\n",
        b"1\t200\n1\t300\n",
    ],
)
def test_the_owners_list_is_protected_and_counted(listed):
    dataset = Dataset(FIVE_VCF, common_panel(*FIVE), listed)
    assert dataset.free_ids() == {"rs1", "rs4", "rs5"}
    assert dataset.summary.details["protected_by_list"] == 2 and not dataset.warnings


def test_the_panel_finds_listed_ids_in_a_file_without_any():
    nameless = map_rows(FIVE_VCF, without_id)
    assert Dataset(nameless, common_panel(*FIVE), b"rs2\n").free.tolist() == [0, 2, 3, 4]
    with pytest.raises(InputError, match="lists rsIDs, but neither"):
        Dataset(nameless, None, b"rs2\n")


def test_a_list_that_protects_nothing_is_not_passed_over():
    assert "protects no point" in Dataset(FIVE_VCF, common_panel(*FIVE), b"2\t0\t999\n").warnings[0]
    with pytest.raises(InputError, match="Gene names are not looked up"):
        Dataset(FIVE_VCF, None, b"APOE\nBRCA1\n")
    with pytest.raises(InputError, match="lists nothing"):
        Dataset(FIVE_VCF, None, b"# to do\n")
    with pytest.raises(InputError, match="line 2: the region ends before it starts"):
        Dataset(FIVE_VCF, None, b"1\t1\t2\n1\t300\t100\n")
