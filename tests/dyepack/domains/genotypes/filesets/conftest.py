import pytest

from dyepack.domains.genotypes.filesets import sizes
from tests.dyepack.domains.genotypes import conversions, samples
from tests.dyepack.domains.genotypes.filesets import tools


@pytest.fixture(scope="session")
def cohort(program, tmp_path_factory):
    """99 real people at 600 SNPs, with counts in INFO: the main file in each format."""
    program("plink2"), program("bcftools")
    folder = tmp_path_factory.mktemp("filesets")
    meta, header, rows = conversions.parse(samples.ceu(620))
    (folder / "plain.vcf").write_bytes(
        conversions.write(meta, header, [r for r in rows if r[2][2:].isdigit()][:600])
    )
    vcf = folder / "cohort.vcf"
    tags = ("--", "-t", "AC,AN,AF,HWE")
    tools.run("bcftools", "+fill-tags", "--no-version", "-o", vcf, folder / "plain.vcf", *tags)
    made = {x: tools.convert(vcf, x, folder / x / "cohort") for x in tools.FORMATS}
    return {"vcf": vcf, **made}


@pytest.fixture
def sampled(monkeypatch):
    """Every cohort takes the path of a large one."""
    monkeypatch.setattr(sizes, "MOST_HELD_GENOTYPES", 1000)


@pytest.fixture(params=["whole", "sampled"])
def either_path(request):
    if request.param == "sampled":
        request.getfixturevalue("sampled")
