"""A study from its folder to the bundle of a leak, and the questions that are asked on the way."""

import io
import re
import tomllib
import zipfile

import pytest
from playwright.sync_api import expect

from dyepack.domains.tables.examples import visits
from dyepack.releases.examples import write_study
from dyepack_client import verify
from dyepack_client.local.store_setup import FIRST_TENANT
from dyepack_state.access.tenants import create_tenant
from tests.dyepack_gateway.console.browsing import DESKTOP, PHONE, overflows
from tests.dyepack_gateway.console.test_everyday import as_csv, rows_of
from tests.dyepack_gateway.stack import refusal, upload
from tests.dyepack_gateway.test_links import add_release, make_page

LEAVER = "H17919"


def unzipped(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name.partition("/")[2]: archive.read(name) for name in archive.namelist()}


def people_in(copy):
    return {row["participant_id"] for row in rows_of(copy["visits.csv"])}


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("viewport", [PHONE, DESKTOP], ids=["phone", "desktop"])
def test_by_keyboard_from_a_study_to_the_bundle_of_a_scan(visitor, client, tmp_path, viewport):
    write_study(tmp_path)
    page, press, write = visitor.sign_in(client), visitor.press, visitor.write
    page.set_viewport_size(viewport)
    press(visitor.link("Add data"))
    write(page.get_by_label("Owner"), "heart-study")
    press(page.get_by_label("Pseudonyms"), "y")
    visitor.pick(page.get_by_label("Or a folder"), tmp_path / "heart-study")
    expect(page.get_by_role("heading", name="What was recognised")).to_be_focused()
    expect(page.get_by_role("row", name=re.compile("^person "))).to_contain_text(":mother_id")
    expect(page.get_by_role("row", name=re.compile("^mother_id "))).to_contain_text("Pseudonyms")
    expect(page.get_by_role("row", name=re.compile("^glucose "))).to_contain_text("Moves by")
    assert not overflows(page)

    press(page.get_by_label("glucose in a copy"), "k")
    press(visitor.button("Check with these roles"))
    expect(page.get_by_role("row", name=re.compile("^glucose "))).to_contain_text("(kept)")
    dialog = page.get_by_role("dialog")
    for name in ("genetics", "cardio"):
        press(visitor.button("Add a recipient"))
        write(dialog.get_by_label("Recipient"), name)
        if name == "cardio":
            visitor.pick(dialog.get_by_label("Or a list of people"), tmp_path / "cardio.txt")
            press(dialog.get_by_label("Tables"), "o")
            press(dialog.get_by_role("group", name="visits.csv").get_by_label("All of it"), "Space")
            press(dialog.get_by_label("height_cm"), "Space")
            assert not overflows(page)
        press(visitor.button("Use this share"))
        expect(page.get_by_role("rowheader", name=name)).to_be_visible()
    spec = tomllib.loads(visitor.saved_by(visitor.button("Save the spec")).decode())
    assert (spec["owner"], spec["pseudonyms"]) == ("heart-study", True)
    assert spec["tables"] == {"labs.csv": {"keep": ["glucose"]}}
    assert spec["recipients"]["cardio"] == {
        "people": (tmp_path / "cardio.txt").read_text().split(),
        "columns": {"participants.csv": ["height_cm"], "visits.csv": ["*"]},
    }
    assert client.ok("GET", "/v1/owners")["items"] == []
    press(visitor.button("Add this study"))

    expect(visitor.heading).to_have_text("heart-study")
    share = page.get_by_role("row", name=re.compile("^cardio "))
    expect(share).to_contain_text("333 people, 2 of 4 tables")
    expect(share).to_contain_text("convicts")
    expect(page.get_by_text("500 people, every table and column")).to_be_visible()
    expect(page.get_by_text("The check passed.")).to_be_visible()
    expect(page.locator(".moves li", has_text="systolic")).to_contain_text("at most")
    assert page.locator(".moves li", has_text="glucose").count() == 0
    before = unzipped(visitor.saved_by(visitor.button("Download the copy for cardio")))
    assert sorted(before) == ["README.md", "participants.csv", "visits.csv"]

    press(visitor.button("Withdraw people"))
    write(page.get_by_label("Their real ids"), LEAVER)
    press(visitor.button("Withdraw them"))
    expect(page.get_by_role("heading", name="1 person has withdrawn")).to_be_focused()
    expect(page.get_by_role("rowheader", name=LEAVER)).to_be_visible()
    expect(page.get_by_text("332 people, 2 of 4 tables")).to_be_visible()
    notice = rows_of(visitor.saved_by(visitor.button("Save the notice for cardio")))
    assert not overflows(page)

    press(visitor.button("Share with cardio"))
    press(visitor.button("Make the link"))
    link, home = page.get_by_role("textbox", name="Link").input_value(), page.url
    page.goto(f"{link}/")
    press(visitor.button("Accept"))
    after = unzipped(visitor.saved_by(page.get_by_role("link", name="Download")))
    assert people_in(before) - people_in(after) == {row["id"] for row in notice} != {LEAVER}
    assert len(notice) == 1 and not overflows(page)

    page.goto(home)
    expect(page.get_by_role("row", name="Accepted")).to_contain_text("1last")
    (found := tmp_path / "laptop" / "work").mkdir(parents=True)
    (found / "data.csv").write_bytes(before["visits.csv"])
    (found / "notes.txt").write_text("Nothing of the study is in this file.\n")
    press(visitor.link("Scan"))
    visitor.pick(page.get_by_label("Or a folder"), found.parent)
    assert not overflows(page)
    press(visitor.button("Scan"))
    expect(page.locator(".headline")).to_have_text("Your data is in 1 of 2 files.")
    finding = page.get_by_role("row", name="work/data.csv")
    expect(finding.get_by_role("cell").first).to_contain_text(re.compile(r"cardio.*100%"))
    expect(finding.get_by_role("cell").nth(1)).to_have_text("333")
    expect(finding.get_by_role("link", name="visits.csv")).to_be_visible()
    assert not overflows(page)
    people = rows_of(visitor.saved_by(visitor.button("Save the list of people")))
    assert LEAVER in {row["id"] for row in people}
    bundle = visitor.saved_by(finding.get_by_role("button", name="Bundle"))
    public_key = visitor.saved_by(visitor.link("Your public key"))
    assert list(verify(bundle, public_key).attribution["accused"]) == ["cardio"]
    press(finding.get_by_role("link", name="Verdict"))
    expect(page.locator(".headline")).to_contain_text("issued to cardio")
    for path in ("scan", "datasets", "jobs", "audit"):
        visitor.visit(path)
        expect(page.get_by_role("link", name=re.compile("heart-study|20")).first).to_be_visible()
        assert not overflows(page), path


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_a_loaded_spec_gives_its_shares_and_stays_out_of_the_next_release(
    visitor, client, tmp_path
):
    page, study = visitor.sign_in(client), tmp_path / "heart-study"
    for quarters in (1, 2):
        write_study(tmp_path, quarters)
        names = ("heart-study.toml", "cardio.txt", "diabetes.txt")
        spec = [(tmp_path / name).replace(study / name) for name in names]
        visitor.visit("datasets/new")
        page.get_by_label("A spec").set_input_files(spec[:2])
        expect(visitor.fault_of("A spec")).to_contain_text("Choose diabetes.txt together with")
        page.get_by_label("A spec").set_input_files(spec)
        expect(page.get_by_label("Owner")).to_have_value("heart-study")
        page.get_by_label("Or a folder").set_input_files(study)
        expect(page.get_by_role("row", name=re.compile("^diabetes "))).to_contain_text("labs.csv")
        assert page.get_by_text("It is the next release of").count() == quarters - 1
        assert not overflows(page)
        visitor.button("Add this study").click()
        expect(page.locator(".timeline li")).to_have_count(quarters)
    expect(page.get_by_text("300 people, 3 of 4 tables")).to_be_visible()
    assert not overflows(page)
    copy = unzipped(visitor.download("Download the copy for genetics")[1])
    assert len(people_in(copy)) == 600 and not set(names) & set(copy)
    page.locator(".timeline").get_by_role("link").click()
    expect(visitor.link("a later release")).to_be_visible()


def test_the_owner_who_has_the_people_is_offered_and_so_are_its_recipients(visitor, client, stack):
    table, terms = visits(400), {"owner": "clinic", "rate": 0.1, "keep": "glucose"}
    first = client.run("/v1/datasets", files=upload(as_csv(table[:300]), "jan.csv"), data=terms)
    client.run(f"/v1/datasets/{first['dataset']}/issuances", json={"recipients": ["lab-a", "old"]})
    page, dialog = visitor.sign_in(client), visitor.page.get_by_role("dialog")
    visitor.visit("datasets/new")
    visitor.drop("feb.csv", as_csv(table))
    offer = page.locator(".notice", has_text="already has these people")
    expect(offer.get_by_role("link")).to_have_text("jan.csv")
    expect(page.get_by_label("all the same")).to_have_attribute("required", "")
    assert not overflows(page)
    visitor.button("Add it for clinic").click()
    expect(page.get_by_role("row", name=re.compile("^glucose "))).to_contain_text("(kept)")
    expect(page.get_by_text("sites from earlier releases")).to_be_visible()
    expect(page.get_by_role("row", name=re.compile("^patient_id "))).to_contain_text("Real ids")
    page.get_by_label("Pseudonyms").select_option(label="Yes")
    expect(page.get_by_role("row", name=re.compile("^patient_id "))).to_contain_text("Pseudonyms")
    visitor.button("Add this dataset").click()

    page.get_by_label("Recipients, one a line").fill("x, y, Lab_A")
    visitor.button("old").click()
    visitor.button("Issue copies").click()
    expect(dialog).to_contain_text("3 recipients")
    visitor.button("Go on").click()
    expect(dialog).to_contain_text("The same as lab-a")
    [later, _] = client.ok("GET", "/v1/datasets")["items"]
    assert later["recipients"] == 0 and later["lineage"]["follows"] == first["dataset"]
    visitor.button("Go on").click()
    expect(page.get_by_text("4 copies are ready.")).to_be_visible()
    issued = client.ok("GET", f"/v1/datasets/{later['id']}/copies")["items"]
    assert [x["recipient"] for x in issued] == ["x", "y", "lab-a", "old"]

    shares = f"/v1/datasets/{later['id']}/shares"
    rtf = {"recipients": ["x"], "terms": r"{\rtf1\ansi Study 7 only.}"}
    assert "The terms are in RTF" in refusal(client.post(shares, json=rtf), 422)
    visitor.button("Share with x").click()
    page.get_by_label("Terms (optional)").fill("Study 7 only.")
    visitor.button("Make the link").click()
    link, stranger = page.get_by_role("textbox", name="Link").input_value(), stack.stranger()
    visitor.button("Done").click()
    stranger.post(link, data={"accept": "yes"})
    assert stranger.get(f"{link}/files/1").is_success
    expect(page.get_by_role("row", name="Accepted")).to_contain_text("1last")
    assert not overflows(page)
    visitor.button("Read the terms for x").click()
    expect(dialog.locator(".terms")).to_have_text("Study 7 only.")
    assert "This link does not work" in stranger.get(f"{link}/no/such/page").text


def test_a_dropped_folder_is_scanned_and_its_history_is_said_to_be_left(visitor, client, tmp_path):
    dataset = add_release(client, "jan.csv", 300)
    (tmp_path / "repo" / ".git").mkdir(parents=True)
    (tmp_path / "repo" / ".git" / "HEAD").write_text("ref: refs/heads/main\n")
    (tmp_path / "repo" / "x.csv").write_bytes(
        client.get(f"/v1/datasets/{dataset}/copies/lab-a").content
    )
    page = visitor.sign_in(client)
    visitor.visit("scan")
    visitor.drop_folder(tmp_path / "repo")
    expect(page.get_by_text("but not its history")).to_be_visible()
    visitor.button("Scan").click()
    expect(page.get_by_role("rowheader")).to_contain_text(["repo.zip!x.csv"])


def test_a_corrected_key_is_the_one_that_gets_pseudonyms(visitor, client):
    header, *rows = visits(60)
    table = [[*header, "bed"], *([*row, f"B{n % 7}"] for n, row in enumerate(rows))]
    page = visitor.sign_in(client)
    visitor.visit("datasets/new")
    page.get_by_label("Pseudonyms").select_option(label="Yes")
    page.get_by_label("Exact values").select_option(label="Yes")
    visitor.choose("Files to share", "ward.csv", as_csv(table))
    page.get_by_label("bed in a copy").select_option(label="Key: bed")
    visitor.button("Check with these roles").click()
    expect(page.get_by_role("row", name=re.compile("^bed "))).to_contain_text("Pseudonyms")
    visitor.button("Add this dataset").click()
    page.get_by_label("Recipients, one a line").fill("lab-a")
    visitor.button("Issue copies").click()
    copy = rows_of(visitor.download("Download the copy for lab-a")[1])
    for name in ("bed", "patient_id"):
        real, given = ({row[name] for row in x} for x in (rows_of(as_csv(table)), copy))
        assert len(given) == len(real) and given != real


def test_a_recipients_page_does_not_name_the_tenant_that_up_makes(stack):
    client = stack.client(create_tenant(stack.store, FIRST_TENANT).id)
    for owner, heading in ("default", "You have been sent"), ("clinic", "clinic</bdi> is sending"):
        fields = {"owner": owner, "exact": True, "pseudonyms": True}
        made = client.run("/v1/datasets", files=upload(as_csv(visits(40)), "a.csv"), data=fields)
        client.run(f"/v1/datasets/{made['dataset']}/issuances", json={"recipients": ["lab-a"]})
        text = stack.stranger().get(make_page(client, made["dataset"])["url"]).text
        assert heading in text and FIRST_TENANT not in text
