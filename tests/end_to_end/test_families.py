"""A pedigree reaches the marks from the command line, and the copy is traced as numbers."""

from tests.dyepack.domains.genotypes.numbers.test_reading import TABLES
from tests.dyepack.domains.genotypes.people.test_families import FAM, errors, families


def test_a_fam_beside_the_file_is_heeded(cli):
    (cli.cwd / "cohort.vcf").write_bytes(families(600))
    (cli.cwd / "cohort.fam").write_bytes(FAM)
    cli.run("issue", "cohort.vcf", "--rate=0.01", "--to=lab", "--out=out")
    copy = (cli.cwd / "out" / "lab" / "cohort.vcf").read_bytes()
    assert copy != families(600) and errors(copy) == 0
    (cli.cwd / "leak.csv").write_bytes(TABLES["a data frame"](copy))
    assert cli.json("trace", "leak.csv")["accused"] == ["lab"]


def test_a_pedigree_that_comes_after_the_copies_is_said_to_be_too_late(cli):
    (cli.cwd / "cohort.vcf").write_bytes(families(600))
    (cli.cwd / "kin.txt").write_bytes(FAM)
    issue = "issue", "cohort.vcf", "--rate=0.01", "--out=out"
    cli.run(*issue, "--to=lab")
    assert "pedigree was not used" in cli.run(*issue, "--to=clinic", "--pedigree=kin.txt").stderr
