"""`dyepack changes`, and workbooks and Parquet, through the commands."""

import csv
import gzip
import re
from collections import defaultdict

import httpx
import pytest

from dyepack_client import Client
from tests.dyepack.tabular.formats.studies import people, read_people, workbook

EXAMPLES = {
    "me-23andme.txt": {},
    "cohort.vcf.gz": {},
    "walk.gpx": {},
    "checkins.csv": {},
    "transactions.csv": {},
}


def lines_of(path):
    data = path.read_bytes()
    return (gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data).decode().split("\n")


def listed(client, dataset, folder):
    with client.changes(dataset, "a", folder / "changes.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def client(cli):
    return Client(cli.settings["DYEPACK_URL"], cli.settings["DYEPACK_API_KEY"])


@pytest.mark.slow
def test_the_changes_of_every_family_account_for_all_that_differs(client, examples, tmp_path):
    for name, options in EXAMPLES.items():
        path = examples / name
        issued = client.issue(path, "a", tmp_path / name, rate=0.02, separate=True, **options)
        changes = defaultdict(list)
        for row in listed(client, issued.dataset, tmp_path):
            changes[int(re.match(r"line (\d+)", row["where"])[1])].append(row)
        pairs = enumerate(zip(lines_of(path), lines_of(issued[0].path), strict=True), 1)
        different = {number: pair for number, pair in pairs if pair[0] != pair[1]}
        assert different and different.keys() == changes.keys(), path
        for number, (old, new) in different.items():
            for row in changes[number]:
                was, now = (row[side].removeprefix("'") for side in ("original", "copy"))
                assert was != now and was in old and now in new and row["column"], (path, row)


def test_a_workbook_is_issued_listed_and_traced_in_any_format(cli, client, tmp_path):
    frame = people(1200)
    (tmp_path / "study.xlsx").write_bytes(workbook(frame))
    dataset = cli.json("issue", "study.xlsx", "--to=a", "--to=b", "--out=out")["dataset"]
    copy = read_people((tmp_path / "out/a/study.xlsx").read_bytes()).set_index("patient_id")
    cli.run("changes", dataset, "--to=a", "--out=a.csv")
    rows = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    weights = {x["id"]: float(x["copy"]) for x in rows if x["column"] == "weight" and x["id"]}
    true = frame.set_index("patient_id").weight[copy.index]
    assert weights == copy.weight[copy.weight != true].to_dict() != {}
    assert "no such recipient" in cli.refusal("changes", dataset, "--to=c", "--out=c.csv")
    audited = [x for x in client.gateway.items("/v1/audit") if x["action"] == "changes.downloaded"]
    assert [entry["details"] for entry in audited] == [{"dataset": dataset, "recipient": "a"}]
    assert client.trace(tmp_path / "out/b/study.xlsx").accused == ["b"]
    assert client.trace(copy.to_parquet()).accused == ["a"]

    url, route = cli.settings["DYEPACK_URL"], f"/v1/datasets/{dataset}"
    owner = {"Authorization": f"Bearer {cli.settings['DYEPACK_API_KEY']}"}
    with httpx.Client(base_url=url, headers=owner, trust_env=False) as http:
        link = http.post(f"{route}/links", json={"recipient": "a"}).json()["url"]
        tracer = http.post("/v1/keys", json={"name": "tracer", "scopes": ["trace"]}).json()
        for key, status in (link.rpartition("/")[2], 401), (tracer["api_key"], 403):
            reply = http.get(
                f"{route}/changes?recipient=a", headers={"Authorization": f"Bearer {key}"}
            )
            assert reply.status_code == status
