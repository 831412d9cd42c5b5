"""Filesets through the command line and the client."""

import hashlib
import shutil
from contextlib import contextmanager

import pytest

from dyepack_client import Client, verify
from tests.dyepack.domains.genotypes.filesets import tools


def test_a_fileset_is_issued_whole_and_traced_in_another_format(cli, examples, program):
    program("plink2"), program("bcftools")
    original = tools.convert(examples / "cohort.vcf.gz", "bed", cli.cwd / "in" / "cohort")
    cli.run("issue", original, "--to", "a", "--to", "b", "--out", "out")
    names = sorted(path.name for path in (cli.cwd / "out/b").iterdir())
    assert names == ["cohort.bed", "cohort.bim", "cohort.fam"]
    leak = tools.convert(cli.cwd / "out/b/cohort.bed", "pgen", cli.cwd / "leak" / "found")
    assert cli.json("trace", leak)["accused"] == ["b"]

    for ending in (".bed", ".bim", ".fam"):
        shutil.move(original.with_suffix(ending), cli.cwd / f"renamed{ending}")
    cli.run("issue", "renamed.bed", "--to", "b", "--out", "again")
    copies = cli.cwd / "again/b/renamed.bed", cli.cwd / "out/b/cohort.bed"
    assert copies[0].read_bytes() == copies[1].read_bytes()
    assert (cli.cwd / "again/b/renamed.fam").exists()

    (cli.cwd / "renamed.bim").unlink()
    assert "renamed.bim is missing" in cli.refusal("issue", "renamed.bed", "--to=c", "--out=x")


def test_a_vcf_with_an_index_gets_a_fresh_one(cli, examples, program):
    program("bcftools")
    tools.run("bcftools", "view", "-Oz", "-o", cli.cwd / "x.vcf.gz", examples / "me.vcf")
    tools.run("bcftools", "index", "-t", cli.cwd / "x.vcf.gz")
    cli.run("issue", "x.vcf.gz", "--to", "a", "--rate", "0.01", "--out", "out")
    counts = (tools.run("bcftools", "index", "-n", cli.cwd / x / "x.vcf.gz") for x in ("", "out/a"))
    assert len(set(counts)) == 1


@pytest.mark.slow
def test_a_large_copy_resumes_and_one_person_of_it_convicts(cli, program):
    original = cli.cwd / "large.bed"
    dummy = ("--dummy", 5000, 10_000, "acgt", "--seed", 1, "--threads", 1, "--memory", 640)
    tools.run(program("plink2"), *dummy, "--make-bed", "--out", cli.cwd / "large")
    reached = []

    @contextmanager
    def breaking_once(title):
        def report(done, step):
            if title.startswith("Writing"):
                reached.append(done)
                if len(reached) == 1:
                    raise KeyboardInterrupt

        yield report

    url, key = cli.settings["DYEPACK_URL"], cli.settings["DYEPACK_API_KEY"]
    with Client(url, key, progress=breaking_once) as client:
        with pytest.raises(KeyboardInterrupt):
            client.issue(original, "b", cli.cwd / "out")
        assert not (cli.cwd / "out/b/large.bed").exists()
        resumed = client.issue(original, "b", cli.cwd / "out")[0]
        assert len(reached) == 1  # too little was left for another report
        whole = client.issue(original, ["a", "b"], cli.cwd / "whole")[1]
        for ending in (".bed", ".bim", ".fam"):
            assert len({x.path.with_suffix(ending).read_bytes() for x in (resumed, whole)}) == 1
        saved = client.receipt(resumed.dataset, "b", cli.cwd / "receipt.json")
        (receipt,) = verify(saved, client.public_key().encode()).receipts
        assert receipt.copy_sha256 == hashlib.sha256(resumed.path.read_bytes()).hexdigest()
        assert 5000 * 8 < whole.changed < 5000 * 40
        one = ("--indv", "per1234", "--export", "vcf")
        tools.plink2(resumed.path, cli.cwd / "one", *one)
        leak = (cli.cwd / "one.vcf").read_bytes().replace(b"per1234", b"someone")
        assert list(client.trace(leak, bundle=cli.cwd / "b.zip").accused) == ["b"]
        assert "marks at all" in " ".join(verify(cli.cwd / "b.zip").recomputed)
