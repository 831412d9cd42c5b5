"""Make the store in which 0.2.0 issued three files wrongly.

It was run once, with the code and the locked libraries of 0.2.0, and a folder that holds
range_index.parquet and polars_enum.parquet. Never run it again.

    python -m tests.end_to_end.make_wrong_store FOLDER
"""

import io
import json
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path
from random import Random

from dyepack_client import Client, File
from tests.end_to_end.running import Up

STORE = Path(__file__).parent / "released_stores" / "0.2.0-wrong-copies"


def zipped_people(readme="PT482014 has withdrawn.\n"):
    draw = Random(0).gauss
    rows = [f"PT{482000 + 7 * n},{draw(78, 12):.1f},{draw(170, 9):.1f}" for n in range(600)]
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("people.csv", "\n".join(["patient_id,weight,height", *rows, ""]))
        archive.writestr("README.txt", readme)
    return File("people.zip", data.getvalue())


def make(cases, folder):
    files = {
        "index": (cases / "range_index.parquet", {}),
        "enum": (cases / "polars_enum.parquet", {"pseudonyms": True, "rate": 0.05}),
        "readme": (zipped_people(), {"pseudonyms": True, "rate": 0.1}),
    }
    datasets = {}
    STORE.mkdir(exist_ok=True)
    with Up(folder / "data") as up, Client(up.url, up.api_key) as client:
        for owner, (file, options) in files.items():
            datasets[owner] = client.register(file, owner=owner, **options).dataset
            client.issuances(datasets[owner], ["a", "b"])
        up.cli.run("backup", STORE / "backup")
    shutil.copyfile(up.folder.master_key, STORE / "test-only-master.key")
    (STORE / "datasets.json").write_text(json.dumps(datasets, indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        make(Path(sys.argv[1]), Path(scratch))
