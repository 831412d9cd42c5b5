"""Make the store that every later release must open, from made-up files and the CEU sample.

Run it once for each release, and never again for one that is out. It needs plink2.

    python -m tests.end_to_end.make_released_store
"""

import hashlib
import json
import shutil
import subprocess
import tempfile
from pathlib import Path

from dyepack import __version__
from dyepack.domains.locations import examples as trails
from dyepack.domains.tables import examples as tables
from dyepack.schemes.settings import SCHEMES
from dyepack_client import Client
from tests.end_to_end.running import Cli, Up

STORES = Path(__file__).with_name("released_stores")
RECIPIENTS = ("a", "Zoë <R&D>")
SNPS = 400


def write_originals(folder):
    """Small files. Gives each dataset's owner, and then its file and options."""
    Cli().run("examples", folder)
    for name in ("me.vcf", "panel.vcf", "me-23andme.txt"):
        lines = (folder / name).read_text().splitlines(keepends=True)
        comments = sum(line.startswith("#") for line in lines)
        (folder / name).write_text("".join(lines[: comments + SNPS]))
    cohort = (line.split("\t")[:15] for line in (folder / "panel.vcf").read_text().splitlines())
    (folder / "cohort.vcf").write_text("".join("\t".join(cells) + "\n" for cells in cohort))
    (folder / "walk.gpx").write_text(trails.walk(fixes=500))
    lines = (folder / "checkins.csv").read_text().splitlines(keepends=True)
    (folder / "checkins.csv").write_text("".join(lines[:600]))
    rows = (line.split("\t") for line in (folder / "panel.vcf").read_text().splitlines())
    (folder / "later.vcf").write_text("".join("\t".join(x[:9] + x[18:10:-1]) + "\n" for x in rows))
    plink = ["plink2", "--vcf", "later.vcf", "--make-bed", "--out", "fileset"]
    subprocess.run(plink, cwd=folder, check=True, capture_output=True)
    for name, rows in {
        "long.csv": tables.transactions(5),
        "wide.csv": tables.months(15),
        "visits.csv": tables.visits(400),
        "more.csv": tables.visits(500),
    }.items():
        (folder / name).write_text("".join(",".join(row) + "\n" for row in rows))
    rate = "--rate=0.1"
    return [
        *((x, "me.vcf", "--panel=panel.vcf", f"--scheme={x}", rate) for x in SCHEMES),
        ("overlap", "me.vcf", "--panel=panel.vcf", "--privacy-overlap=0.3", rate),
        ("consumer DNA", "me-23andme.txt", "--panel=panel.vcf", rate),
        ("collection", "cohort.vcf", rate),
        ("collection", "later.vcf"),
        ("fileset", "fileset.bed", "--pseudonyms", rate),
        ("track", "walk.gpx", rate),
        ("check-ins", "checkins.csv", rate),
        ("long table", "long.csv", "--column=kind", rate),
        ("wide table", "wide.csv", "--column=2023-01:2025-12", rate),
        ("every carrier", "visits.csv", "--pseudonyms", "--shuffle"),
        ("every carrier", "more.csv"),
        ("exact", "visits.csv", "--pseudonyms", "--shuffle", "--exact"),
    ]


def make(store, folder):
    copies = []
    originals = write_originals(folder)
    with Up(folder / "data") as up, up.gateway() as gateway:
        cli = Cli(folder, **up.cli.settings)
        for owner, *arguments in originals:
            to = [f"--to={name}" for name in RECIPIENTS]
            issued = cli.json("issue", *arguments, *to, "--owner", owner, "--out=out")
            for copy in issued["copies"]:
                path, dataset = folder / "copy", issued["dataset"]
                with path.open("wb") as file:  # a fileset's copy is its zip here
                    gateway.download(dataset, copy["recipient"], file)
                job = gateway.upload("/v1/attributions", {"file": path}, {"dataset": dataset})
                attribution = gateway.result(job)
                # Under randomized response everyone has the same copy, and nobody can be traced.
                traced = attribution["ranking"][0]["recipient"] == copy["recipient"]
                assert traced or owner == "randomized-response", owner
                copies.append(
                    {
                        "owner": owner,
                        "dataset": dataset,
                        "recipient": copy["recipient"],
                        "sha256": hashlib.sha256(path.read_bytes()).hexdigest(),
                        "attribution": job["id"],
                        "accused": attribution["accused"],
                    }
                )
        Client.over(gateway).share(dataset, RECIPIENTS[0], terms=b"For tests only.\n", days=90)
        cli.run("backup", store / "backup")
    shutil.copyfile(up.folder.master_key, store / "test-only-master.key")
    (store / "copies.json").write_text("[\n" + ",\n".join(map(json.dumps, copies)) + "\n]\n")
    print(
        f"{store}: {len(copies)} copies, of which {sum(bool(c['accused']) for c in copies)} convict"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        make(STORES / __version__, Path(scratch))
