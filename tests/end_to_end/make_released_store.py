"""Make the store that every later release must open, from made-up files and the CEU sample.

Run it once for each release, and never again for one that is out:

    python -m tests.end_to_end.make_released_store
"""

import hashlib
import json
import shutil
import tempfile
from pathlib import Path

from dyepack import __version__
from dyepack.formats.locations import examples as trails
from dyepack.formats.tables import examples as tables
from dyepack.schemes.settings import SCHEMES
from tests.end_to_end.running import Cli, Up

STORES = Path(__file__).with_name("released_stores")
RECIPIENTS = ("a", "<b>R&D</b>", "Zoë")
SNPS = 400


def write_originals(folder):
    """Small files. Gives each dataset's file and options, by its owner."""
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
    for name, rows in (("long.csv", tables.transactions(5)), ("wide.csv", tables.months(15))):
        (folder / name).write_text("".join(",".join(row) + "\n" for row in rows))
    return {
        **{scheme: ("me.vcf", "--panel=panel.vcf", f"--scheme={scheme}") for scheme in SCHEMES},
        "overlap": ("me.vcf", "--panel=panel.vcf", "--privacy-overlap=0.3"),
        "consumer DNA": ("me-23andme.txt", "--panel=panel.vcf"),
        "cohort": ("cohort.vcf",),
        "track": ("walk.gpx",),
        "check-ins": ("checkins.csv",),
        "long table": ("long.csv", "--column=kind"),
        "wide table": ("wide.csv", "--column=2023-01:2025-12"),
    }


def make(store, folder):
    copies = []
    originals = write_originals(folder)
    with Up(folder / "data") as up, up.gateway() as gateway:
        cli = Cli(folder, **up.cli.settings)
        for owner, arguments in originals.items():
            to = [f"--to={name}" for name in RECIPIENTS]
            issued = cli.json("issue", *arguments, *to, "--rate=0.1", "--owner", owner, "--out=out")
            for copy in issued["copies"]:
                path, dataset = folder / copy["path"], issued["dataset"]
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
        cli.run("backup", store / "backup")
    shutil.copyfile(up.folder.master_key, store / "test-only-master.key")
    (store / "copies.json").write_text("[\n" + ",\n".join(map(json.dumps, copies)) + "\n]\n")
    print(
        f"{store}: {len(copies)} copies, of which {sum(bool(c['accused']) for c in copies)} convict"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        make(STORES / __version__, Path(scratch))
