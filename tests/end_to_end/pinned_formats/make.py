"""Make the store that holds a copy in every format, and the list of what each copy must be.

It was run once, with the code and the locked libraries of 0.2.0. Never run it again for a release
that is out. It needs plink2 and bcftools.

    python -m tests.end_to_end.pinned_formats.make
"""

import hashlib
import json
import shutil
import tempfile
from pathlib import Path

from dyepack import __version__
from dyepack_client import Client, InputError
from tests.end_to_end.make_released_store import RECIPIENTS, STORES
from tests.end_to_end.pinned_formats import genotypes, locations, tables
from tests.end_to_end.pinned_formats.contents import content_digest
from tests.end_to_end.running import Up

# Python runs this at the start of each of the stack's processes.
SITECUSTOMIZE = f"""
from dyepack.formats.genotypes.filesets.large import sizes
sizes.MOST_HELD_GENOTYPES = {genotypes.MOST_HELD_GENOTYPES}
"""


def issue(client, case, folder):
    """Issue one file, and say what a later release must give for it."""
    dataset = client.register(case.file, owner=case.owner or case.name, **case.options).dataset
    client.issuances(dataset, RECIPIENTS)
    copies = {}
    for recipient in reversed(RECIPIENTS):
        data = client.download(dataset, recipient, folder / "copy").read_bytes()
        changes = client.changes(dataset, recipient, folder / "changes.csv").read_bytes()
        copies[recipient] = {
            "sha256": hashlib.sha256(data).hexdigest(),
            "content": content_digest("copy", data),
            "changes": changes.count(b"\n") - 1,
        }
    return {"name": case.name, "dataset": dataset, "copies": copies}


def trace(client, issued, folder):
    """Trace the first recipient's copy, and give the evidence from each carrier."""
    copy = client.download(issued["dataset"], RECIPIENTS[0], folder / "copy")
    found = client.trace(copy, dataset=issued["dataset"])
    assert found.accused == [RECIPIENTS[0]], (issued["name"], found)
    return {x.carrier: round(x.log10_evidence, 1) for x in found.carriers}


def make(store, folder):
    (folder / "sitecustomize.py").write_text(SITECUSTOMIZE)
    cases = [*tables.cases(), *locations.cases(), *genotypes.cases(folder)]
    pinned, failures = [], []
    with Up(folder / "data", PYTHONPATH=folder) as up, Client(up.url, up.api_key) as client:
        for case in cases:
            try:
                pinned.append(issue(client, case, folder))
            except InputError as error:
                failures.append(f"{case.name}: {error}")
        assert not failures, "\n".join(failures)
        store.mkdir()
        up.cli.run("backup", store / "backup")  # before the traces, which would make it larger
        for issued in pinned:
            issued["evidence"] = trace(client, issued, folder)
    shutil.copyfile(up.folder.master_key, store / "test-only-master.key")
    (store / "copies.json").write_text("[\n" + ",\n".join(map(json.dumps, pinned)) + "\n]\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        make(STORES / f"{__version__}-formats", Path(scratch))
