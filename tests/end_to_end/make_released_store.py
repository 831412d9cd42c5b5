"""Make the store that every later release must open, from made-up files and the CEU sample.

Run it once for each release, and never again for one that is out. It needs plink2.

    python -m tests.end_to_end.make_released_store
"""

import hashlib
import json
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

import pandas as pd
import pyreadstat

from dyepack import __version__
from dyepack.domains.locations import examples as trails
from dyepack.domains.tables import examples as tables
from dyepack.schemes.settings import SCHEMES
from dyepack_client import Client
from tests.end_to_end.running import Cli, Up

STORES = Path(__file__).with_name("released_stores")
RECIPIENTS = ("a", "Zoë <R&D>")
SNPS = 400
HELD_CELLS = 40_000  # so that a small table is streamed
STUDY = "heart-study"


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
        "large.csv": tables.visits(HELD_CELLS // 10),
    }.items():
        (folder / name).write_text("".join(",".join(row) + "\n" for row in rows))
    frame = pd.read_csv(folder / "visits.csv")
    frame.to_stata(folder / "visits.dta", write_index=False)
    frame.to_json(folder / "visits.jsonl", orient="records", lines=True)
    frame.to_feather(folder / "visits.feather")
    pyreadstat.write_sav(frame, folder / "visits.sav")
    pyreadstat.write_xport(frame, folder / "visits.xpt")
    with closing(sqlite3.connect(folder / "visits.sqlite")) as database:
        frame.to_sql("visits", database, index=False)
    formats = "dta", "jsonl", "feather", "sav", "xpt", "sqlite"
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
        *((x, f"visits.{x}", "--pseudonyms", "--shuffle", rate) for x in formats),
        ("streamed", "large.csv", "--pseudonyms", "--shuffle", rate),
        ("private", "me-23andme.txt", "--panel=panel.vcf", "--epsilon=2", rate),
    ]


def digests(folder):
    files = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return {
        x.relative_to(folder).as_posix(): hashlib.sha256(x.read_bytes()).hexdigest() for x in files
    }


def issue_study(cli, store):
    """A study with a share for each recipient, from which one person then withdraws."""
    issue = "issue", STUDY, f"--spec={STUDY}.toml"
    study = cli.json(*issue, "--out=before")["dataset"]
    cli.run("withdraw", "H17919", "--owner", STUDY, "--out=notices")
    cli.run(*issue, "--out=after")
    shutil.copyfile(cli.cwd / f"before/cardio/{STUDY}/visits.csv", store / "cardio-leak.csv")
    copies = {x.name: digests(x) for x in sorted((cli.cwd / "after").iterdir())}
    (store / "study.json").write_text(json.dumps({"id": study, "copies": copies}, indent=1) + "\n")


def make(store, folder):
    copies = []
    originals = write_originals(folder)
    store.mkdir()
    with Up(folder / "data", DYEPACK_MAX_HELD_CELLS=HELD_CELLS) as up, up.gateway() as gateway:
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
        issue_study(cli, store)
        cli.run("backup", store / "backup")
    shutil.copyfile(up.folder.master_key, store / "test-only-master.key")
    (store / "copies.json").write_text("[\n" + ",\n".join(map(json.dumps, copies)) + "\n]\n")
    print(
        f"{store}: {len(copies)} copies, of which {sum(bool(c['accused']) for c in copies)} convict"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        make(STORES / __version__, Path(scratch))
