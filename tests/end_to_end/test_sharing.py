"""A share of several files, through the command line."""

import hashlib
import io
import zipfile

import httpx

from dyepack_client import verify
from tests.dyepack.domains.genotypes.filesets import tools


def sha256(content):
    return hashlib.sha256(content).hexdigest()


def test_a_fileset_and_a_genome_are_shared_on_one_page(cli, examples, program):
    program("plink2")
    fileset = tools.convert(examples / "cohort.vcf.gz", "bed", cli.cwd / "in" / "cohort")
    files = (fileset, examples / "me.vcf")
    datasets = [
        cli.json("issue", x, "--rate=0.01", "--to=a", "--out=out")["dataset"] for x in files
    ]
    key = cli.run("public-key").stdout.encode()
    cli.run("receipt", datasets[0], "--to=a", "--out=receipt.json")
    (receipt,) = verify(cli.cwd / "receipt.json", key).receipts
    written = {x.name: sha256(x.read_bytes()) for x in (cli.cwd / "out/a").glob("cohort.*")}
    assert (receipt.files, receipt.copy_sha256) == (written, written["cohort.bed"])

    (cli.cwd / "terms.pdf").write_bytes(b"%PDF-1.7\n\xe2\xe3")
    assert "not plain text" in cli.refusal("share", *datasets, "--to=b", "--terms=terms.pdf")
    terms = "\ufeffFor study 7.\r\n".encode()
    (cli.cwd / "terms.txt").write_bytes(terms)
    (share,) = cli.json("share", *datasets, "--to=b", "--terms=terms.txt", "--days=1")["items"]
    with httpx.Client(trust_env=False, timeout=120, follow_redirects=True) as browser:
        assert "2 files" in browser.post(share["url"], data={"accept": "yes"}).text
        for number in "21":
            copy = browser.get(f"{share['url']}/files/{number}").content
            (receipt,) = verify(
                browser.get(f"{share['url']}/receipts/{number}").content, key
            ).receipts
            assert (receipt.copy_sha256, receipt.terms_sha256) == (sha256(copy), sha256(terms))
        with zipfile.ZipFile(io.BytesIO(copy)) as archive:
            assert receipt.files == {x: sha256(archive.read(x)) for x in written}
        assert "accepted" in cli.run("list", "shares", datasets[1]).stdout.splitlines()[1]
        cli.run("revoke", share["id"])
        assert browser.get(share["url"]).status_code == 404
