"""A database, and a workbook of linked sheets, go out as one file, by themselves or in a folder."""

import gzip
import hashlib

import numpy as np
import pandas as pd
import pytest

from dyepack.errors import InputError
from dyepack_client import Client, verify
from tests.dyepack.releases.studies.test_database import BILLS, database, rows


@pytest.fixture
def client(cli):
    with Client(cli.settings["DYEPACK_URL"], cli.settings["DYEPACK_API_KEY"]) as connected:
        yield connected


def test_a_database_by_itself(cli, client, tmp_path):
    (tmp_path / "ward.db.gz").write_bytes(gzip.compress(database()))
    (tmp_path / "spec.toml").write_text(
        'pseudonyms = true\nrate = 0.2\n[recipients.a]\n[recipients.b]\ncolumns.stays = ["pulse"]\n'
    )

    def issued(name):
        return gzip.decompress((tmp_path / "out" / name / "ward.db.gz").read_bytes())

    cli.run("issue", "ward.db.gz", "--spec=spec.toml", "--out=out")
    whole, part = issued("a"), issued("b")
    assert rows(whole, BILLS) == rows(database(), BILLS)
    assert b"PT48" not in whole + part
    tables = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite_%'"
    assert rows(part, tables) == [("stays",), ("unused",)]
    assert client.trace(tmp_path / "out" / "a" / "ward.db.gz").accused == ["a"]

    [study] = [x for x in client.studies() if x.name == "ward"]
    [receipt] = verify(
        client.receipt(study.id, "a", tmp_path / "r.json"), client.public_key()
    ).receipts
    packed = (tmp_path / "out" / "a" / "ward.db.gz").read_bytes()
    assert receipt.files == {"ward.db.gz": hashlib.sha256(packed).hexdigest()}
    cli.run("issue", "ward.db.gz", "--spec=spec.toml", "--out=out")
    assert issued("a") == whole
    cli.run("withdraw", "PT48007", "--out=notices")
    cli.run("issue", "ward.db.gz", "--spec=spec.toml", "--out=out")
    assert (
        len(rows(issued("a"), BILLS)) == len(rows(issued("a"), 'SELECT * FROM "bills/paid"')) == 177
    )


def test_a_study_whose_copies_would_all_be_the_same_is_refused(client, tmp_path):
    (tmp_path / "same.db").write_bytes(database())
    with pytest.raises(InputError, match="every copy would be the same"):
        client.register(
            tmp_path / "same.db", owner="same", keep=["height", "pulse", "amount"], rate=0.1
        )


@pytest.mark.parametrize("in_folder", [False, True])
def test_a_workbook_of_linked_sheets(client, tmp_path, in_folder):
    random, visits = np.random.default_rng(5), np.arange(1, 181)
    sheets = {
        "About": pd.DataFrame({"note": ["Sixty people."]}),
        "People": pd.DataFrame(
            {"person_id": range(1, 61), "height": random.normal(1.7, 0.1, 60).round(2)}
        ),
        "Visits": pd.DataFrame(
            {
                "visit_id": visits,
                "person_id": visits % 60 + 1,
                "pulse": random.normal(70, 9, 180).round(1),
            }
        ),
        "Labs": pd.DataFrame(
            {"visit_id": visits.repeat(2), "glucose": random.normal(5, 1, 360).round(2)}
        ),
    }
    (folder := tmp_path / "clinic").mkdir()
    with pd.ExcelWriter(folder / "clinic.xlsx") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False)
    given = folder if in_folder else folder / "clinic.xlsx"
    [copy] = client.issue(given, to=["a"], out=tmp_path / "out", pseudonyms=True, rate=0.2)
    path = copy.path / "clinic.xlsx" if in_folder else copy.path
    found = pd.read_excel(path, sheet_name=None)

    assert list(found) == list(sheets)
    assert found["About"].equals(sheets["About"])
    rows = found["Labs"].merge(found["Visits"]).merge(found["People"])
    assert len(rows) == 360
    assert rows[["visit_id", "person_id"]].min(axis=None) > 1e8
    for sheet, column in ("Labs", "glucose"), ("Visits", "pulse"):
        assert sorted(found[sheet][column]) != sorted(sheets[sheet][column])
    assert client.trace(path).accused == ["a"]
