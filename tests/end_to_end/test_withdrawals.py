"""Recipients' shares of single files, and withdrawals, on every route by which data leaves."""

import csv
import hashlib
import io
import json

import httpx
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dyepack.domains.tables.examples import visits
from dyepack.errors import InputError
from dyepack_client import Client, File, verify

HEADER, *ROWS = visits(900)
PEOPLE = list(dict.fromkeys(row[1] for row in ROWS[:600]))
CARDIO, ELSEWHERE = PEOPLE[::2], PEOPLE[1::2]
COLUMNS = ["weight_kg", "cost"]
SPEC = f"""rate = 0.03
[keys]
person = ["patient_id"]
visit = ["visit_id"]
[recipients.all]
[recipients.cardio]
people = {json.dumps(CARDIO)}
columns = {{ "visits.csv" = {json.dumps(COLUMNS)} }}
"""


def table(rows, name="visits.csv", header=HEADER):
    return File(name, "".join(",".join(row) + "\n" for row in [header, *rows]).encode())


def read(content):
    content = content if isinstance(content, bytes) else content.read_bytes()
    return list(csv.DictReader(io.StringIO(content.decode())))


def column(content, name="patient_id"):
    return {row[name] for row in read(content)}


@pytest.fixture
def client(cli):
    with Client(cli.settings["DYEPACK_URL"], cli.settings["DYEPACK_API_KEY"]) as connected:
        yield connected


@pytest.fixture
def browser():
    with httpx.Client(trust_env=False, timeout=120, follow_redirects=True) as opened:
        yield opened


def test_a_share_is_part_of_the_whole_copy_and_never_widens_unasked(client, tmp_path):
    first = table(ROWS[:600])
    copies = client.issue(first, out=tmp_path / "1", spec=SPEC)
    part = copies[1].path.read_bytes()
    assert column(part) == set(CARDIO) and column(copies[0].path) == set(PEOPLE)
    assert list(read(part)[0]) == ["visit_id", "patient_id", *COLUMNS]
    assert [(x.recipient, x.people) for x in copies.shares] == [
        ("all", len(PEOPLE)),
        ("cardio", len(CARDIO)),
    ]
    assert 3 * copies.shares[1].forecast["marks"] < copies.shares[0].forecast["marks"]
    truth = {row["visit_id"]: row for row in read(first.content)}
    moved = {(x["patient_id"], c) for x in read(part) for c in x if x[c] != truth[x["visit_id"]][c]}
    changes = read(client.changes(copies.dataset, "cardio", tmp_path / "changes.csv"))
    assert moved and {(x["id"], x["column"]) for x in changes} == moved

    assert client.issue(first, "cardio", tmp_path / "again")[0].path.read_bytes() == part
    wider = [[*row, "1"] for row in ROWS]
    for name in "later.csv", "last.csv":
        later = client.issue(table(wider, name, [*HEADER, "new"]), "cardio", tmp_path / "2")
        assert (
            column(later[0].path) == set(CARDIO)
            and read(later[0].path)[0].keys() == read(part)[0].keys()
        )
        assert any("earlier spec" in line for line in later.warnings)
        wider.pop()

    whole = client.issue(first, out=tmp_path / "3", spec="[recipients.cardio]")
    assert any("is now everything" in line for line in whole.warnings)
    rows = [x for x in read(whole[0].path) if x["patient_id"] in CARDIO]
    assert [{name: x[name] for name in read(part)[0]} for x in rows] == read(part)
    client.issue(first, out=tmp_path / "4", spec=SPEC)
    holders = client.holders(ELSEWHERE[0]).holders
    assert [x.recipient for x in holders] == ["all", "cardio"]  # The wider copy is still out.


def test_a_wrong_share_is_refused_with_every_cause_before_any_copy(client, tmp_path):
    (tmp_path / "people.txt").write_text(f"{PEOPLE[0]}\nP0\nP1\n")
    (spec := tmp_path / "spec.toml").write_text(
        'rate = 0.03\n[recipients.all]\n[recipients.cardio]\npeople = "people.txt"\n'
        'columns."visits.csv" = ["cost", "hieght"]\ncolumns."labs.csv" = ["*"]\n'
    )
    with pytest.raises(InputError) as refusal:
        client.issue(table(ROWS[:600]), out=tmp_path / "out", spec=spec)
    people, columns, tables = str(refusal.value).splitlines()
    assert "line 4" in people and "P0, P1" in people and PEOPLE[0] not in people
    assert "line 5" in columns and "'hieght'" in columns
    assert "line 6" in tables and "'labs.csv'" in tables
    assert not (tmp_path / "out").exists() and not client.datasets()[0].recipients
    with pytest.raises(InputError, match="Is it cardio"):
        client.issue(table(ROWS[:600]), "Cardio", tmp_path / "out", spec=spec)
    (tmp_path / "people.txt").unlink()
    with pytest.raises(InputError, match=r"line 4: .*people.txt is no file"):
        client.issue(table(ROWS[:600]), out=tmp_path / "out", spec=spec)


def test_a_withdrawal_holds_on_every_route(cli, client, browser):
    out, first = cli.cwd, table(ROWS[:600])
    copies = client.issue(first, out=out / "1", spec=SPEC, pseudonyms=True)
    dataset, key = copies.dataset, client.public_key().encode()
    known = {
        name: {x["id"]: x["pseudonym"] for x in read(client.ids(name, out / "ids.csv"))}
        for name in ("all", "cardio")
    }
    assert known["cardio"].keys() == {x for row in ROWS[:600] if row[1] in CARDIO for x in row[:2]}
    direct, (page,) = client.direct_link(dataset, "cardio").url, client.share(dataset, "cardio")
    browser.post(page.url, data={"accept": "yes"})
    before, old_receipt = browser.get(direct), browser.get(f"{page.url}/receipts/1").content
    assert before.content == copies[1].path.read_bytes()

    assert "P0, " in cli.refusal("withdraw", "P0", CARDIO[0], "--out=none")
    assert not client.withdrawals()
    gone = [CARDIO[0], ELSEWHERE[0]]
    (out / "gone.txt").write_text(gone[1].lower())
    said = cli.json("withdraw", gone[0], "--from=gone.txt", "--out=notices")
    assert said["people"] == sorted(gone)
    assert column(out / "notices/all/withdrawn.csv", "id") == {known["all"][x] for x in gone}
    assert read(out / "notices/cardio/withdrawn.csv") == [{"id": known["cardio"][gone[0]]}]

    expected = [x for x in read(before.content) if x["patient_id"] != known["cardio"][gone[0]]]
    resume = {"Range": "bytes=100-", "If-Range": before.headers["ETag"]}
    after = browser.get(direct, headers=resume)
    assert after.status_code == 200 and read(after.content) == expected != read(before.content)
    assert browser.get(f"{page.url}/files/1").content == after.content
    assert client.download(dataset, "cardio", out / "copy.csv").read_bytes() == after.content
    receipts = old_receipt, browser.get(f"{page.url}/receipts/1").content
    assert [verify(x, key).receipts[0].copy_sha256 for x in receipts] == [
        hashlib.sha256(x.content).hexdigest() for x in (before, after)
    ]
    lost = {x for row in ROWS if row[1] in gone for x in row[:2]}
    assert column(client.ids("all", out / "ids.csv"), "id") == known["all"].keys() - lost
    assert not column(client.changes(dataset, "all", out / "changes.csv"), "id") & lost

    later = client.issue(table(ROWS, "later.csv"), ["all", "new"], out / "2", pseudonyms=False)
    assert column(later[1].path) == {row[1] for row in ROWS} - lost
    again = client.withdraw(gone, out / "again")
    assert {x.recipient: x.notice.read_bytes() for x in again.holders} == {
        name: (out / "notices" / name / "withdrawn.csv").read_bytes() for name in known
    }
    assert [x.recipient for x in client.withdraw(gone[1]).holders] == ["all"]
    assert [x["people"] for x in cli.json("list", "withdrawals")["items"]] == [sorted(gone)]
    (entry,) = client.audit(action="withdrawal")
    assert entry.details["count"] == 2 and not any(x in str(entry.raw) for x in gone)

    found = client.trace(copies[1].path, bundle=out / "bundle.zip")
    assert found.accused == ["cardio"] and not any("was given" in x for x in found.warnings)
    digests = {x.copy_sha256 for x in verify(out / "bundle.zip", key).receipts}
    assert hashlib.sha256(before.content).hexdigest() in digests


def test_a_file_of_one_person_is_refused_once_they_withdraw(client, examples, browser, tmp_path):
    trail = File("P0042.gpx", next(examples.glob("*.gpx")))
    copies = client.issue([examples / "me.vcf", trail], "a", tmp_path, rate=0.01)
    link, (page,) = client.direct_link(copies.dataset, "a"), client.share(copies.dataset, "a")
    found = client.withdraw(["NA06984", "P0042"])
    assert found.holders[0].ids == ["NA06984", "P0042"] and len(found.warnings) == 2
    assert (browser.get(link.url).status_code, browser.get(page.url).status_code) == (410, 404)
    for file in examples / "me.vcf", trail:
        with pytest.raises(InputError, match="has withdrawn"):
            client.issue(file, "b", tmp_path)
    assert not (tmp_path / "b").exists()
    assert client.trace(copies[0].path).accused == ["a"]


def test_a_verdict_says_when_a_leak_has_more_than_the_accused_was_given(client, tmp_path):
    spec = SPEC.replace("0.03", "0.05").replace('"cost"', '"cost", "glucose", "systolic"')
    part = read(client.issue(table(ROWS[:600]), out=tmp_path, spec=spec)[1].path)
    truth = {row[0]: dict(zip(HEADER, row, strict=True)) for row in ROWS[:600]}
    others = [row for row in truth.values() if row["patient_id"] in ELSEWHERE[:40]]

    def warnings(rows, names):
        leak = table([[row[name] for name in names] for row in rows], "leak.csv", names)
        found = client.trace(leak)
        assert found.accused == ["cardio"]
        return [line for line in found.warnings if "more than cardio was given" in line]

    values = list(part[0])[2:]
    assert not warnings(part, values)
    (said,) = warnings([*part, *others], list(part[0]))
    assert f"40 of its {len(CARDIO) + 40} people." in said
    (said,) = warnings([truth[row["visit_id"]] | row for row in part], [*values, "sex"])
    assert "given: the column sex." in said


def test_a_written_spec_keeps_a_share_as_it_is(client, tmp_path):
    first = table(ROWS[:600])
    (tmp_path / "people.txt").write_text("\n".join(CARDIO))
    (spec := tmp_path / "spec.toml").write_text(SPEC.replace(json.dumps(CARDIO), '"people.txt"'))
    client.describe(first, written := tmp_path / "new" / "spec.toml", spec=spec)
    part = client.issue(first, out=tmp_path / "1", spec=written)[1].path
    assert column(part) == set(CARDIO) and len(read(part)[0]) == 4
    client.describe(first, written, to="cardio")
    assert (
        client.issue(first, out=tmp_path / "2", spec=written)[0].path.read_bytes()
        == part.read_bytes()
    )
    assert [(x.people, x.columns) for x in client.issued_shares("cardio")] == [
        (len(CARDIO), COLUMNS)
    ]


@pytest.mark.parametrize("pseudonyms", [True, False])
def test_people_who_are_named_only_by_a_path_are_shared_and_withdrawn(client, tmp_path, pseudonyms):
    study, ids = tmp_path / "study", [f"P{1000 + 7 * n}" for n in range(12)]
    files = {
        "person.csv": "person_id,height\n"
        + "".join(f"{x},{150 + 3 * n}.5\n" for n, x in enumerate(ids)),
        f"notes/{ids[2]}.txt": "Left-handed.\n",
    }
    for n, id in enumerate(ids[:2]):
        values = [round(50 + (n * 37 + day * day * 13) % 400 / 7, 2) for day in range(30)]
        (folder := study / f"obs/person_id={id}").mkdir(parents=True)
        pq.write_table(pa.table({"day": range(30), "value": values}), folder / "part-0.parquet")
    for name, text in files.items():
        (study / name).parent.mkdir(parents=True, exist_ok=True)
        (study / name).write_text(text)
    spec = f"[recipients.a]\npeople = {json.dumps([ids[0], ids[2]])}\n"
    spec += 'columns = { obs = ["value"], notes = ["*"] }'
    copies = client.issue(study, out=tmp_path / "1", spec=spec, rate=0.05, pseudonyms=pseudonyms)
    (part,), (note,) = (list((tmp_path / "1").rglob(x)) for x in ("*.parquet", "*.txt"))
    assert copies.shares[0].people == 1
    (given,) = (x.dataset for x in client.issued_shares("a"))

    assert not client.holders(ids[1]).holders
    (holder,) = client.withdraw([ids[0], ids[2]]).holders
    assert set(holder.ids) == {part.parent.name.partition("=")[2], note.stem}
    assert set(holder.ids).isdisjoint(ids) == pseudonyms
    with pytest.raises(InputError, match="withdrawn"):
        client.download(given, "a", tmp_path / "part.parquet")
