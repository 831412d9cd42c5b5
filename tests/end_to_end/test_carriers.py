"""Pseudonyms and order, through the commands."""

import csv
import json
import subprocess

import httpx

from dyepack_client import Client, verify
from tests.dyepack.releases.issued import case, frame
from tests.dyepack.releases.patients import as_csv, patients, rows_of
from tests.dyepack_worker.genomes import sample_name, vcf
from tests.end_to_end.running import DYEPACK, environment

PEOPLE = range(30)


def test_a_cohort_and_its_traits_join_and_three_ids_convict(cli, tmp_path):
    (tmp_path / "cohort.vcf").write_bytes(vcf(PEOPLE, stop=100))
    rows = [[sample_name(person), f"{150 + person * 7 % 31}.5"] for person in PEOPLE]
    (tmp_path / "traits.csv").write_text("".join(f"{a},{b}\n" for a, b in [("id", "cm"), *rows]))
    flags = ("--to=a", "--to=b", "--out=out", "--pseudonyms", "--exact")
    issued = cli.json("issue", "cohort.vcf", *flags)
    assert issued["datasets"][0]["carriers"] == ["pseudonyms"]
    assert {copy["changed"] for copy in issued["copies"]} == {0}
    client = Client(cli.settings["DYEPACK_URL"], cli.settings["DYEPACK_API_KEY"])
    traits = client.issue(
        tmp_path / "traits.csv", "b", tmp_path / "out", pseudonyms=True, exact=True
    )

    lines = (tmp_path / "out/b/cohort.vcf").read_text().splitlines()
    samples = next(line for line in lines if line.startswith("#CHROM")).split("\t")[9:]
    _, *copy = csv.reader(traits[0].path.read_text().splitlines())
    assert [row[0] for row in copy] == samples == sorted(samples)
    cli.run("ids", "--to=b", "--out=ids.csv")
    real = {x["pseudonym"]: x["id"] for x in csv.DictReader((tmp_path / "ids.csv").open())}
    assert sorted([real[person], cm] for person, cm in copy) == sorted(rows)
    assert "no such recipient" in cli.refusal("ids", "--to=c", "--out=c.csv")
    audited = [x for x in client.gateway.items("/v1/audit") if x["action"] == "ids.downloaded"]
    assert [entry["details"] for entry in audited] == [{"owner": "default", "recipient": "b"}]

    (tmp_path / "repo/notes").mkdir(parents=True)
    (tmp_path / "repo/README.md").write_text("# Heights\n")
    cell = {"outputs": [{"text": [f"{at}  {x}.0  {cm}\n" for at, (x, cm) in enumerate(copy[:3])]}]}
    (tmp_path / "repo/notes/look.ipynb").write_text(json.dumps({"cells": [cell]}, indent=1))
    said = cli.run("trace", "repo", "--report=report.html").stdout
    assert "Part of this leak came from the copy issued to b: 3 ids, in " in said
    for text in (said, (tmp_path / "report.html").read_text()):
        assert "3 in notes/look.ipynb, lines 7–9" in text
    pasted = subprocess.run(
        [DYEPACK, "trace", "-", "--json"],
        input=", ".join(samples[:3]),
        env=environment(**cli.settings),
        capture_output=True,
        text=True,
    )
    assert json.loads(pasted.stdout)["accused"] == ["b"]
    (finding,) = client.trace(f"WHERE id IN ({','.join(samples[5:8])})".encode()).carriers
    assert (finding.recipient, finding.found_in[0].lines) == ("b", [1])


def test_other_carriers_make_another_release_of_the_same_file(cli, tmp_path):
    client = Client(cli.settings["DYEPACK_URL"], cli.settings["DYEPACK_API_KEY"])
    file = vcf(PEOPLE, stop=100)
    plain = client.issue(file, "a", tmp_path / "plain", rate=0.05)
    hidden = client.issue(file, ["a", "b"], tmp_path / "hidden", pseudonyms=True)
    assert hidden.dataset != plain.dataset and hidden[0].changed == plain[0].changed
    assert any(x.startswith("a already holds") and "real ids" in x for x in hidden.warnings)
    assert client.register(file).dataset == client.register(file, pseudonyms=False).dataset
    assert client.register(file).dataset == plain.dataset
    assert client.register(file, pseudonyms=True).dataset == hidden.dataset


def test_an_id_in_the_name_of_a_file_is_replaced_by_every_route(cli, tmp_path):
    data = case("PT482913_glucose.csv.gz")
    for name in ("PT482913_glucose.csv", "pt-482913.csv"):  # The second is the same dataset.
        (tmp_path / name).write_bytes(data)
        issued = cli.json("issue", name, "--to=a", "--out=out", "--pseudonyms", "--exact")
        (copy,) = (tmp_path / "out/a").iterdir()
        assert copy.name == f"{frame(copy.read_bytes()).patient_id[0]}_glucose.csv"
    client = Client(cli.settings["DYEPACK_URL"], cli.settings["DYEPACK_API_KEY"])
    (share,) = client.share(issued["dataset"], "a")
    with httpx.Client(trust_env=False, timeout=120, follow_redirects=True) as browser:
        pages = [browser.get(share.url), browser.post(share.url, data={"accept": "yes"})]
        receipt = browser.get(f"{share.url}/receipts/1")
        files = [f"{share.url}/files/1", client.direct_link(issued["dataset"], "a").url]
        for reply in (*pages, receipt, *map(browser.get, files)):
            said = reply.text + str(reply.headers)
            assert copy.name in said and "PT482913" not in said
    assert verify(receipt.content, client.public_key().encode()).receipts[0].filename == copy.name


def test_files_that_are_issued_together_line_up_and_every_id_column_is_replaced(cli, tmp_path):
    tables = {
        "X.csv": "person,visit,cm\n" + "".join(f"{n // 2},{n},{150 + n}.5\n" for n in range(40)),
        "y.csv": "note,kg\n" + "".join(f"row {n},{50 + n}.5\n" for n in range(40)),
    }
    for name, text in tables.items():
        (tmp_path / name).write_text(text)
    cli.run("issue", *tables, "--to=a", "--out=out", "--shuffle", "--exact")
    x, y = (frame((tmp_path / "out/a" / name).read_bytes()) for name in tables)
    assert ("row " + x.visit).equals(y.note) and list(x.visit) != list(map(str, range(40)))
    (tmp_path / "z.csv").write_text("label,g\n" + "".join(f"z {n},{n}.25\n" for n in range(40)))
    flags = ("--to=a", "--out=again", "--shuffle", "--exact")
    cli.run("issue", "z.csv", *flags)
    assert "do not line up with those of X.csv" in cli.run("issue", "X.csv", "z.csv", *flags).stderr
    flags = ("--to=b", "--out=out", "--pseudonyms", "--exact")
    first = cli.json("issue", "X.csv", *flags, "--id-column=person", "--id-column=visit")
    assert (
        cli.json("issue", "X.csv", *flags, "--id-column=person,visit")["dataset"]
        == first["dataset"]
    )
    x = frame((tmp_path / "out/b/X.csv").read_bytes())
    assert len({*x.person, *x.visit}) == 60 and x.person.str.len().min() == 9


def test_rows_that_came_back_under_another_owner_name_nobody_and_bundles_still_verify(
    cli, tmp_path
):
    client = Client(cli.settings["DYEPACK_URL"], cli.settings["DYEPACK_API_KEY"])
    true, options = patients(300), {"out": tmp_path / "out", "rate": 0.1}
    (tmp_path / "first.csv").write_bytes(as_csv(true))
    first = client.issue(tmp_path / "first.csv", ["a", "b"], **options)
    pasted = rows_of(first[1].path.read_bytes())[:60]
    assert client.trace(as_csv(pasted)).accused == ["b"]

    (tmp_path / "next.csv").write_bytes(as_csv([*pasted, *true[60:]]))
    client.issue(tmp_path / "next.csv", "a", owner="another", **options)
    assert client.trace(as_csv(pasted)).accused == []
    assert client.trace(as_csv(pasted), dataset=first.dataset).accused == []

    found = client.trace(first[1].path, bundle=tmp_path / "bundle.zip")
    assert found.accused == ["b"] and found.carriers[0].workings["deducted"] > 10
    checked = verify(tmp_path / "bundle.zip")
    assert checked.attribution["coverage"] == [found.coverage[0].raw]
    assert found.coverage[0].share > 0.9
