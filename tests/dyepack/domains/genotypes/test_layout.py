"""Layouts and panels outlive the release that made them, and the gateway renders from them."""

import io
import subprocess
import sys
import zipfile
from dataclasses import replace

import pytest

from dyepack.domains.genotypes.parsing.names import chromosome_code, id_key, locus_in
from dyepack.domains.stored import load_layout
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.states import Marks
from tests.dyepack.domains.genotypes.samples import Dataset, case, others, person


def test_the_keys_of_names_are_pinned():
    assert [id_key(name) for name in (b"rs12", b"RS12:500:A:G", b"snp1")] == [
        12,
        12,
        -2596485600425757573,
    ]
    assert chromosome_code(b"scaffold_7") == chromosome_code(b"chrScaffold_7") == 1260529691
    assert not any(map(chromosome_code, (b"0", b"--", b"#N/A", b"1.0E+00", b"about 1")))
    assert locus_in(b"chrX:5:A") == 23 << 32 | 5


def test_a_record_of_a_later_release_is_refused():
    with pytest.raises(InputError, match="Upgrade dyepack"):
        load_layout(replace(Dataset(person(0, 200)).layout.to_record(), version=3).to_bytes())
    with pytest.raises(InputError, match="Upgrade dyepack"):
        Dataset(person(0, 200), replace(others(200), version=2))


def test_the_layout_loads_no_jit():
    check = "import sys, dyepack.domains.genotypes.layout; sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)


@pytest.mark.parametrize("name", ["imputed", "local_alleles"])
def test_a_copy_that_0_1_0_issued_keeps_its_bytes_though_its_fields_disagree(name):
    with zipfile.ZipFile(io.BytesIO(case("issued_by_0_1_0.zip"))) as stored:
        original, record, copy = (
            stored.read(f"{name}/{part}") for part in ("original.vcf", "layout", "copy.vcf")
        )
    layout = load_layout(record)
    marks = Marks.between(layout.points.original, Dataset(copy).original)
    assert len(marks) > 50 and b"".join(layout.render(Source.from_bytes(original), marks)) == copy
