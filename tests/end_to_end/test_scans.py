"""`dyepack scan` and `trace --people`, on one tenant whose leaks lie in one repository."""

import csv
import gzip
import io
import json
import os
import shutil
import tarfile
import uuid
from types import SimpleNamespace
from unittest import mock

import pytest

from dyepack_client import AccessDenied, Client, File, InputError, Operator
from dyepack_client.scanning import sending
from tests.dyepack.releases.patients import HEADER, as_csv, patients, rows_of
from tests.dyepack_client.scanning.test_listing import commit, git
from tests.dyepack_gateway.stack import Client as Browser
from tests.end_to_end.running import Cli, environment

pytestmark = pytest.mark.skipif(not shutil.which("git"), reason="git makes the repository")

ROWS = patients(1200)
STRANGERS = as_csv(patients(500, seed=9, first=5000))


@pytest.fixture(scope="module")
def tenant(stack, tmp_path_factory):
    folder = tmp_path_factory.mktemp("scans")
    with mock.patch.dict(os.environ, environment(), clear=True):
        key = Operator(stack.folder.path).create_tenant(uuid.uuid4().hex).api_key
    with Client(stack.url, key) as client:
        original = File("patients.csv", as_csv(ROWS))
        copies = client.issue(original, ["a", "b"], folder / "out", rate=0.1, pseudonyms=True)
        a, b = (rows_of(copy.path.read_bytes()) for copy in copies)
        real = {}
        for name in "ab":
            mapping = rows_of(client.ids(name, folder / "ids.csv").read_bytes())
            real |= {pseudonym: id for id, pseudonym in mapping}
        cli = Cli(folder, DYEPACK_URL=stack.url, DYEPACK_API_KEY=key)
        yield SimpleNamespace(**locals(), dataset=copies.dataset)


@pytest.fixture(scope="module")
def scanned(tenant):
    repo = tenant.folder / "repo"
    git(tenant.folder, "init", "--template=", "repo")
    marks_alone = as_csv([row[1:] for row in tenant.a], HEADER[1:])
    first = commit(repo, **{"deleted.csv": marks_alone.decode(), "a.py": "phone = 123456789\n"})
    (repo / "deleted.csv").unlink()
    commit(repo, **{"b.py": f"exclude = {[int(row[0]) for row in tenant.b[:4]]}\n"})
    (repo / "strangers.csv").write_bytes(STRANGERS)
    (repo / "PT-00007 notes.7z").write_bytes(b"7z\xbc\xaf\x27\x1c\0\4" + bytes(50))
    with tarfile.open(repo / "old.tar.xz", "w:xz") as archive:
        for name, data in [("PT-00009.csv", as_csv(ROWS)), ("PT-00009.csv", b"Overwritten")]:
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    outputs = ["--people", "people.csv", "--report", "scan.html", "--sarif", "scan.sarif"]
    done = tenant.cli.run("scan", "repo", *outputs, "--bundles", "bundles", "--json", status=3)
    return SimpleNamespace(scan=json.loads(done.stdout), first=first)


def people_in(path):
    with path.open() as table:
        return list(csv.DictReader(table))


def test_each_leak_is_a_finding_and_nothing_else_is(tenant, scanned):
    found = {x["path"]: (x["verdict"], x["accused"], x["people"]) for x in scanned.scan["findings"]}
    assert found == {
        "deleted.csv": ("attributed", ["a"], 1200),
        "b.py": ("attributed", ["b"], 4),
        "old.tar.xz!PT-00009.csv": ("inconclusive", [], 1200),
    }
    by_path = {finding["path"]: finding for finding in scanned.scan["findings"]}
    assert by_path["deleted.csv"]["commit"] == scanned.first
    assert by_path["old.tar.xz!PT-00009.csv"]["commit"] is None
    assert {tuple(x["datasets"]) for x in by_path.values()} == {(tenant.dataset,)}
    assert [x["path"] for x in scanned.scan["skipped"]] == ["PT-00007 notes.7z"]


def test_one_bound_covers_the_scan_and_a_resumed_one_shares_it_alike(tenant, scanned):
    def bounds(findings):
        path = "/v1/attributions/{attribution}"
        return {
            x["path"]: tenant.client.gateway.get(path.format(**x))["false_accusation"]
            for x in findings
        }

    first = bounds(scanned.scan["findings"])
    # The strangers' table and the telephone number have shares too, though they were cleared.
    assert first["deleted.csv"] == pytest.approx(0.75e-3 / 3)
    assert first["b.py"] <= 0.25e-3 / 2
    with mock.patch.object(sending, "_bytes_of", wraps=sending._bytes_of) as read:
        again = tenant.client.scan(tenant.folder / "repo")
    sent = {call.args[0].source.name for call in read.call_args_list}
    assert sent == {"deleted.csv", "b.py", "old.tar.xz", "PT-00007 notes.7z"}
    assert bounds(again.raw["findings"]) == first and again.files == scanned.scan["files"]


def test_people_are_listed_for_those_who_may_see_ids(tenant, scanned):
    people = people_in(tenant.folder / "people.csv")
    of_ids = [x["id"] for x in people if x["found_in"] == "b.py"]
    assert sorted(of_ids) == sorted(tenant.real[row[0]] for row in tenant.b[:4])
    of_marks = [x for x in people if x["found_in"] == "deleted.csv"]
    assert sorted(x["id"] for x in of_marks) == [row[0] for row in ROWS]
    assert {x["columns"] for x in of_marks} == {";".join(HEADER[1:])}
    assert [x.details["job"] for x in tenant.client.audit(action="people")] == [scanned.scan["id"]]
    key = tenant.client.keys.create("tracer", ["trace"])
    with Client(tenant.stack.url, key.api_key) as tracer, pytest.raises(AccessDenied):
        tracer.people(scanned.scan["id"], tenant.folder / "refused.csv")


def test_a_trace_lists_people_too(tenant):
    (tenant.folder / "part.csv").write_bytes(as_csv(tenant.a[:50]))
    verdict = tenant.cli.json("trace", "part.csv", "--people", "traced.csv")
    assert verdict["accused"] == ["a"] and "private" not in verdict
    people = people_in(tenant.folder / "traced.csv")
    assert sorted(x["id"] for x in people) == sorted(tenant.real[row[0]] for row in tenant.a[:50])
    assert {(x["found_in"], x["dataset"], x["match"]) for x in people} == {
        ("part.csv", tenant.dataset, "sure")
    }


def test_reports_name_no_person_and_bundles_verify(tenant, scanned):
    page, log = ((tenant.folder / name).read_text() for name in ("scan.html", "scan.sarif"))
    for text in (page, log):
        assert "deleted.csv" in text and "old.tar.xz![id].csv" in text and "PT-" not in text
    results = json.loads(log)["runs"][0]["results"]
    assert sorted(x["ruleId"] for x in results) == ["attributed", "attributed", "inconclusive"]
    bundles = sorted((tenant.folder / "bundles").iterdir())
    assert len(bundles) == 2
    tenant.cli.run("verify", bundles[0])


def test_the_exit_status_tells_clean_from_unread(tenant, scanned):
    assert "clean" in tenant.cli.run("scan", "repo/strangers.csv", "repo/a.py").stdout
    assert "7-Zip" in tenant.cli.run("scan", "repo/PT-00007 notes.7z", status=4).stdout
    with pytest.raises(InputError, match="above 0 and below 1"):
        tenant.client.scan(tenant.folder / "repo", false_accusation=2)


def test_a_browser_uploads_files(tenant):
    with Browser(tenant.stack.url, tenant.key) as browser:
        files = [("file", ("leak.csv", as_csv(tenant.b))), ("file", ("other.csv", STRANGERS))]
        job = browser.ended(browser.post("/v1/scans", files=files))
        scan = browser.ok("GET", f"/v1/scans/{job['id']}")
        assert [(x["path"], x["accused"]) for x in scan["findings"]] == [("leak.csv", ["b"])]
        assert browser.ok("GET", "/v1/scans")["items"][0] == scan and scan["files"] == 2
        broken = browser.ended(browser.post("/v1/scans", files={"pack": ("x", b"nonsense")}))
        assert "not a whole pack" in broken["error"]["detail"]


def test_endless_packing_and_a_damaged_file_are_listed_and_the_scan_goes_on(tenant):
    (folder := tenant.folder / "hostile").mkdir()
    nested = as_csv(tenant.a)
    (folder / "cut.csv.gz").write_bytes(gzip.compress(STRANGERS)[:2000])
    (folder / "leak.csv").write_bytes(nested)
    for _ in range(12):
        nested = gzip.compress(nested)
    (folder / "deep.gz").write_bytes(nested)
    (folder / "loop").symlink_to(".")
    found = tenant.client.scan(folder)
    assert [(x.path, x.accused) for x in found.findings] == [("leak.csv", ["a"])]
    assert [x.path for x in found.skipped] == ["cut.csv.gz", "deep.gz"]


def test_what_was_cleared_is_forgotten_when_a_dataset_comes_and_findings_go_with_it(
    tenant, scanned
):
    path, client = tenant.folder / "repo/strangers.csv", tenant.client
    assert client.scan(path).outcome == "clean"
    client.register(path, owner="other", rate=0.1)
    found = client.scan(path)
    assert [finding.accused for finding in found.findings] == [[]]
    client.erase("other")
    [kept] = [scan for scan in client.scans() if scan.id == found.id]
    assert (kept.outcome, kept.findings) == ("found", []) and "erased" in kept.warnings[0]
    assert client.scan(path).outcome == "clean"
