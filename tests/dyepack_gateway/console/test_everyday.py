"""Tables, sharing, releases, filesets and deletion, on a real gateway and a real worker."""

import csv
import hashlib
import io
import random
import re
import zipfile

import openpyxl
import pytest
from playwright.sync_api import expect

from dyepack.domains.genotypes.filesets.members import zip_with_companions
from dyepack.domains.tables.examples import visits
from dyepack_client import verify
from tests.dyepack_gateway.console.browsing import DESKTOP, PHONE, overflows
from tests.dyepack_gateway.stack import upload

MARKUP, TERMS = "<b>R&D</b>", "<i>For study 7 only.</i>\nDo not pass it on."


def workbook(rows):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append([float(x) if re.fullmatch(r"[\d.]+", x) else x for x in row])
    book.save(saved)
    return saved.getvalue()


def as_csv(rows):
    return "".join(",".join(row) + "\n" for row in rows).encode()


def rows_of(content):
    return list(csv.DictReader(content.decode("utf-8-sig").splitlines()))


def plink(folder, people=40, variants=500):
    """Made-up genotypes. Each byte of the .bed holds four people's calls, none of them missing."""
    draw = random.Random(0)
    calls = [sum(draw.choice((0, 2, 2, 3)) << 2 * n for n in range(4)) for _ in range(5000)]
    contents = {
        "bed": b"\x6c\x1b\x01" + bytes(calls[: variants * people // 4]),
        "bim": "".join(f"1\trs{n + 1}\t0\t{n + 1}000\tA\tG\n" for n in range(variants)).encode(),
        "fam": "".join(f"F{n} P{n} 0 0 1 -9\n" for n in range(people)).encode(),
    }
    for ending, content in contents.items():
        (folder / f"Zürich.{ending}").write_bytes(content)
    return [folder / f"Zürich.{ending}" for ending in contents]


@pytest.mark.parametrize("viewport", [PHONE, DESKTOP], ids=["phone", "desktop"])
def test_by_keyboard_from_a_workbook_to_the_bundle(visitor, client, viewport):
    page, keys = visitor.sign_in(client), visitor.page.keyboard
    page.set_viewport_size(viewport)
    visitor.press(visitor.link("Add data"))
    visitor.write(page.get_by_label("Owner"), "clinic")
    visitor.press(page.get_by_label("Pseudonyms"), "y")
    file = {"name": "visits.xlsx", "mimeType": "application/zip", "buffer": workbook(visits(400))}
    with page.expect_file_chooser() as chooser:
        visitor.press(page.get_by_label("Files to share"), "Space")
    chooser.value.set_files(file)

    expect(page.get_by_role("heading", name="What was recognised")).to_be_focused()
    expect(page.get_by_role("row", name=re.compile("^bmi "))).to_contain_text("Derived (from")
    visitor.write(page.get_by_label("Move systolic at most"), "1")
    visitor.press(page.get_by_label("glucose in a copy"), "k")
    expect(visitor.button("Add this dataset")).to_be_hidden()
    visitor.press(visitor.button("Check with these roles"))
    expect(page.get_by_role("row", name=re.compile("^glucose "))).to_contain_text("(kept)")
    assert not overflows(page)
    visitor.press(visitor.button("Add this dataset"))

    expect(visitor.heading).to_have_text("visits.xlsx")
    visitor.press(visitor.button("Share by link"))
    visitor.write(page.get_by_label("Share with, one a line"), f"lab-a\n{MARKUP}")
    visitor.write(page.get_by_label("Terms (optional)"), TERMS)
    visitor.press(visitor.button("Make the links"))
    expect(page.get_by_text("2 links are ready.")).to_be_visible()
    visitor.press(visitor.button(f"Show the link for {MARKUP}"))
    link = page.get_by_role("textbox", name="Link").input_value()
    keys.press("Escape")
    assert f"{link} {MARKUP}\n".encode() in visitor.saved_by(visitor.button("Save these links"))
    assert not overflows(page)

    home = page.url
    page.goto(link)
    expect(page.locator(".terms")).to_have_text(TERMS)
    visitor.press(visitor.button("Accept"))
    copy = visitor.saved_by(visitor.link("Download visits.xlsx"))
    assert not overflows(page)

    page.goto(home)
    expect(page.locator(".badge")).to_have_count(2)
    assert sorted(page.locator(".badge").all_inner_texts()) == ["Accepted", "Waiting"]
    visitor.press(visitor.button(f"More for {MARKUP}"))
    changes = rows_of(visitor.saved_by(visitor.button("Save the changes")))
    ids = rows_of(visitor.saved_by(visitor.button("Save the ids")))
    signed = visitor.saved_by(visitor.button("Save the receipt"))
    keys.press("Escape")
    public_key = visitor.saved_by(visitor.link("Your public key"))
    [receipt] = verify(signed, public_key).receipts
    moves = {
        abs(float(x["copy"]) - float(x["original"])) for x in changes if x["column"] == "systolic"
    }
    assert moves == {1} and "glucose" not in {x["column"] for x in changes}
    rows = list(openpyxl.load_workbook(io.BytesIO(copy)).active.values)
    assert {row[1] for row in rows[1:]} == {x["pseudonym"] for x in ids}
    assert receipt.copy_sha256 == hashlib.sha256(copy).hexdigest()
    assert receipt.terms_sha256 == hashlib.sha256(TERMS.encode()).hexdigest()

    visitor.press(visitor.link("Trace"))
    pasted = "\n".join("\t".join(map(str, row)) for row in rows[:60])
    visitor.write(page.get_by_label("Or paste the leak"), pasted)
    visitor.press(visitor.button("Trace this leak"))
    expect(page.locator(".headline")).to_contain_text(f"issued to {MARKUP}")
    expect(page.get_by_role("rowheader", name="Pseudonyms")).to_be_visible()
    expect(page.get_by_text("A bundle discloses")).to_be_visible()
    assert visitor.saved_by(visitor.button("Save the pasted leak")) == pasted.encode()
    bundle = visitor.saved_by(visitor.button("Save the bundle"))
    assert MARKUP in verify(bundle, public_key).attribution["accused"]
    assert not overflows(page) and page.locator("b, i").count() == 0
    report = visitor.link("Open the report").get_attribute("href")

    visitor.visit("audit")
    expect(page.get_by_role("row", name="share.accepted")).to_contain_text("A link’s holder")
    page.goto(f"{visitor.url}/{report}")
    expect(page.get_by_role("heading", name="What each carrier gave")).to_be_visible()
    assert not overflows(page)


def test_releases_from_their_lineage_to_deletion_erasure_and_the_log(visitor, client, stack):
    table, terms = visits(400), {"owner": MARKUP, "rate": 0.1}
    first = client.run("/v1/datasets", files=upload(as_csv(table[:300]), "jan.csv"), data=terms)
    january = f"/v1/datasets/{first['dataset']}"
    client.run(f"{january}/issuances", json={"recipients": ["lab-a", "<i>early"]})
    page = visitor.sign_in(client)
    visitor.visit("datasets/new")
    later = {"feb.csv": table[:350], "mar.csv": table}
    visitor.button(MARKUP).click()
    visitor.choose_all("Files to share", {name: as_csv(rows) for name, rows in later.items()})
    expect(page.get_by_text("sites from earlier releases")).to_have_count(2)
    visitor.button("Add these datasets").click()

    expect(visitor.heading).to_have_text("feb.csv")
    datasets = {x["filename"]: x for x in client.ok("GET", "/v1/datasets")["items"]}
    lineage = datasets["feb.csv"]["lineage"]
    counts = [f"{lineage[name]:,}" for name in ("inherited", "added", "retired")]
    row = page.get_by_role("row", name="(this one)")
    expect(row.get_by_role("cell")).to_have_text([re.compile("csv"), *counts, "0"])
    page.get_by_label("Recipients, one a line").fill("lab-a")
    visitor.button("Issue copies").click()
    expect(page.get_by_text("2 copies are ready.")).to_be_visible()

    visitor.button("Share with lab-a").click()
    visitor.button("Make the link").click()
    link = page.get_by_role("textbox", name="Link").input_value()
    visitor.button("Done").click()
    assert "mar.csv" in stack.stranger().get(link).text
    visitor.button("Revoke the link for lab-a").click()
    visitor.button("Revoke it").click()
    expect(page.locator(".badge")).to_have_text("Revoked")
    assert "does not work" in stack.stranger().get(link).text

    visitor.link("jan.csv").click()
    expect(visitor.heading).to_have_text("jan.csv")
    visitor.button("Delete").click()
    dialog = page.get_by_role("dialog")
    expect(dialog.locator(".bad")).to_contain_text("could no longer be traced: <i>early")
    expect(dialog.locator(".caution")).to_contain_text("1 recipient with another release")
    assert client.get(january).is_success
    visitor.button("Delete it").click()
    expect(page.get_by_role("rowheader")).to_have_count(2)

    visitor.link("Owners").click()
    visitor.button(f"Erase {MARKUP}").click()
    expect(dialog).to_contain_text("2 copies of their data could never be traced again.")
    page.get_by_label("Type the owner’s name").fill("R&D")
    visitor.button("Erase for good").click()
    expect(dialog).to_contain_text("That is not their name.")
    page.get_by_label("Type the owner’s name").fill(MARKUP)
    visitor.button("Erase for good").click()
    expect(page.get_by_text("No owners yet")).to_be_visible()

    visitor.visit(f"audit/{first['dataset']}")
    expect(page.get_by_role("rowheader")).to_have_text(["dataset.deleted", "copies.issued"])
    page.get_by_label("Dataset").select_option(label="Any")
    page.get_by_label("Action").select_option("share")
    page.get_by_label("Recipient").fill("lab-a")
    visitor.button("Filter").click()
    expect(page.get_by_role("rowheader")).to_have_text(["share.revoked", "share.created"])
    page.get_by_label("Before").fill("2020-01-01T00:00")
    visitor.button("Filter").click()
    expect(page.get_by_text("No such entries")).to_be_visible()


def test_a_fileset_travels_as_the_client_sends_it(visitor, client, tmp_path):
    bed, bim, fam = plink(tmp_path)
    page = visitor.sign_in(client)
    visitor.visit("datasets/new")
    page.get_by_label("Files to share").set_input_files([bed, bim])
    expect(visitor.fault_of("Files to share")).to_contain_text("Choose Zürich.fam together with")
    page.get_by_label("Files to share").set_input_files([fam, bim, bed])
    page.get_by_label("Exact values").select_option(label="Yes")
    expect(page.locator(".notice.bad")).to_contain_text("Add “Pseudonyms”, “Shuffle” or both.")
    page.get_by_label("Shuffle").select_option(label="Yes")
    page.get_by_text("Sample, columns and protected points").click()
    page.get_by_label("Separate").check()
    visitor.button("Add this dataset").click()
    page.get_by_label("Recipients, one a line").fill("lab-a")
    visitor.button("Issue copies").click()
    name, copy = visitor.download("Download the copy for lab-a")
    [dataset] = client.ok("GET", "/v1/datasets")["items"]
    assert (dataset["carriers"], dataset["collection"]) == (["order"], None)
    assert name == "lab-a - Zürich.bed.zip"

    zipfile.ZipFile(io.BytesIO(copy)).extractall(tmp_path)
    (other := tmp_path / "other.csv").write_bytes(as_csv(visits(20)))
    visitor.visit("trace")
    page.get_by_label("Leaked files").set_input_files([bed, bim, fam, other])
    visitor.button("Trace this leak").click()
    expect(page.locator(".headline")).to_contain_text("issued to lab-a")
    [traced] = client.ok("GET", "/v1/attributions")["items"]
    sent = [zip_with_companions(bed).open().read(), other.read_bytes()]
    assert [x["sha256"] for x in traced["leak_files"]] == [
        hashlib.sha256(content).hexdigest() for content in sent
    ]


def test_a_large_file_goes_in_parts_and_resumes(visitor, client, tmp_path):
    with zipfile.ZipFile(leak := tmp_path / "leak.zip", "w") as archive:
        archive.writestr("leak.csv", as_csv(visits(20)))
        archive.writestr("._padding", random.Random(0).randbytes(17 << 20))
    page = visitor.sign_in(client)
    visitor.visit("trace")
    held = []
    page.route("**/parts/1", lambda route: held.append(route))
    page.get_by_label("Leaked files").set_input_files(leak)
    with page.expect_response("**/parts/0"):
        visitor.button("Trace this leak").click()
    expect(page.get_by_text("Uploading leak.zip, 17.8 MB")).to_be_visible()
    assert page.get_by_role("progressbar").evaluate("bar => bar.value") == pytest.approx(
        16 / 17, 0.01
    )

    # A busy proxy is tried again, and a broken one is not.
    page.route("**/parts/1", lambda route: route.fulfill(status=500))
    held[0].fulfill(status=503)
    expect(page.locator(".notice.bad")).to_contain_text("status 500")
    visitor.refused(503, 500)

    page.unroute("**/parts/1")
    page.reload()
    visitor.requested.clear()
    page.get_by_label("Leaked files").set_input_files(leak)
    visitor.button("Trace this leak").click()
    expect(visitor.heading).to_have_text("Verdict")
    assert [url[-7:] for url in visitor.requested if "/uploads/" in url] == ["parts/1"]
    expect(page.get_by_text(hashlib.sha256(leak.read_bytes()).hexdigest())).to_be_visible()
    expect(page.locator(".verdict")).to_contain_text("does not match any dataset")
    assert page.locator(".chart").count() == 0
