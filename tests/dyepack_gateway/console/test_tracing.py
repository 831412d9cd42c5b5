"""The console's main job, on a real gateway and a real worker."""

import hashlib
import re

from playwright.sync_api import expect

from dyepack.domains.genotypes import examples as genotype_examples
from dyepack.domains.tables import examples as table_examples
from dyepack_state.webhooks.events import TYPES
from tests.dyepack_gateway.console.browsing import PHONE, overflows
from tests.dyepack_gateway.stack import genome, register, upload
from tests.dyepack_state.webhooks.receiver import Receiver

MARKUP, FORMULA = "<b>R&D</b>", "=1+1"


def traced(client, leak, name="leak.vcf"):
    """The console's path to the verdict on a leak, at a bound that leaves nothing to chance."""
    form = {"files": upload(leak, name), "data": {"false_accusation": 1e-9}}
    return "trace/" + client.ended(client.post("/v1/attributions", **form))["id"]


def copy_of(client, dataset, recipient):
    return client.get(f"{dataset}/copy", params={"recipient": recipient}).content


def page_of(dataset):
    return dataset.removeprefix("/v1/")


def test_from_a_real_file_to_the_report(visitor, client, tmp_path):
    genotype_examples.write_examples(tmp_path)
    original = (tmp_path / "me.vcf").read_bytes()
    page = visitor.sign_in(client)
    visitor.link("Add data").click()
    page.get_by_label("Owner").fill(MARKUP)
    page.get_by_text("A reference panel").click()
    page.get_by_label("Reference panel").set_input_files(tmp_path / "panel.vcf")
    visitor.drop("me.vcf", original)

    expect(page.get_by_text("7,690, of which")).to_be_visible()
    expect(page.get_by_text("A copy is not for diagnosis.")).to_be_visible()
    assert page.locator(".curve circle").count() == page.get_by_role("radio").count() > 2
    advised = float(page.get_by_role("radio", name="Advised", checked=True).input_value())
    assert client.ok("GET", "/v1/datasets")["items"] == []
    visitor.button("Add this dataset").click()

    page.get_by_label("Recipients, one a line").fill(f"lab-a\n {MARKUP} \n\n{FORMULA}\n")
    visitor.button("Issue copies").click()
    expect(page.get_by_role("rowheader")).to_have_text(["lab-a", MARKUP, FORMULA])
    expect(page.get_by_text(f"Owner: {MARKUP}")).to_be_visible()
    [dataset] = client.ok("GET", "/v1/datasets")["items"]
    assert dataset["settings"]["rate"] == advised and dataset["model"]
    assert visitor.download("Download the copy for lab-a")[0] == "lab-a - me.vcf"
    _, leak = visitor.download(f"Download the copy for {MARKUP}")
    assert leak != original

    visitor.link("Trace").click()
    visitor.choose("Leaked file", "<i>found.vcf", leak)
    page.get_by_text("Where to look").click()
    page.get_by_label("Chance of naming an innocent").select_option(label="1 in 1,000,000,000")
    visitor.button("Trace this leak").click()
    sentence = f"This leak came from the copy issued to {MARKUP}."
    expect(page.locator(".headline")).to_have_text(sentence)
    with visitor.context.expect_page() as opened:
        visitor.link("Open the report").click()
    for shown in (page, opened.value):
        expect(shown.locator(".headline")).to_have_text(sentence)
        expect(shown.locator(".verdict")).to_contain_text("at most 1 in 1,000,000,000.")
        expect(shown.get_by_role("cell", name="about 100% of 7,690 variants")).to_be_visible()
        expect(shown.locator(".chart bdi")).to_have_text([MARKUP, FORMULA, "lab-a"])
        expect(shown.locator(".chart .accused bdi")).to_have_text([MARKUP])
        expect(shown.get_by_text(hashlib.sha256(leak).hexdigest(), exact=True)).to_be_visible()
        expect(shown.locator("dd").get_by_text("<i>found.vcf", exact=True).last).to_be_visible()
        assert shown.locator("b, i").count() == 0
    assert not re.search(r"\brs\d+|\d[|/]\d", opened.value.locator("main").inner_text())

    ranking = visitor.download("Save the ranking as CSV")[1].decode()
    assert f'"{MARKUP}","accused"' in ranking and f'"\'{FORMULA}","not accused"' in ranking
    (tmp_path / "saved.html").write_bytes(visitor.download("Save the report")[1])
    visitor.link("Trace").click()
    expect(page.get_by_role("cell", name=MARKUP)).to_be_visible()

    page.goto((tmp_path / "saved.html").as_uri())
    expect(page.locator(".verdict")).to_have_css("border-left-width", "5px")
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) in (2, 3)  # by the fonts


def test_a_table_is_added_with_the_column_and_the_marks_that_were_previewed(
    visitor, client, tmp_path
):
    table_examples.write_examples(tmp_path)
    lines = (tmp_path / "transactions.csv").read_bytes().splitlines(keepends=True)
    page = visitor.sign_in(client)
    visitor.drop("transactions.csv", b"".join(lines[:1500]))
    expect(page.get_by_role("row", name="amount")).to_contain_text("Measurement")

    page.get_by_text("Sample, columns and protected points").click()
    page.get_by_label("Columns to mark").fill("date")
    visitor.button("Check the data").click()
    expect(page.locator(".notice.bad")).to_contain_text("date holds ids, text or dates")
    page.get_by_label("Columns to mark").fill("")
    page.get_by_label("Column of sequences").fill("kind")
    page.keyboard.press("Enter")
    expect(visitor.button("Add this dataset")).to_be_visible()
    page.get_by_text("The leak to be ready for").click()
    page.get_by_label("Recipients").fill("2")
    expect(visitor.button("Add this dataset")).to_be_hidden()
    visitor.button("Check the data").click()
    expect(page.get_by_text("one of 2 colluders among 2 recipients")).to_be_visible()

    most = page.get_by_role("radio").last
    most.check()
    rate = float(most.input_value())
    visitor.button("Add this dataset").click()
    expect(visitor.heading).to_have_text("transactions.csv")
    [dataset] = client.ok("GET", "/v1/datasets")["items"]
    assert (dataset["owner"], dataset["options"]) == ("default", {"column": "kind"})
    assert dataset["settings"]["rate"] == rate


def test_a_verdict_that_accuses_nobody_says_why(visitor, client):
    register(client, recipients=["lab-b", "lab-c", "lab-a"])
    page = visitor.sign_in(client)
    visitor.visit(traced(client, genome()[0]))
    expect(page.locator(".verdict")).to_contain_text("not strong enough to name anyone")
    expect(page.get_by_text("is the original of me.vcf")).to_be_visible()
    expect(page.get_by_role("heading", name="What would help")).to_be_visible()
    expect(page.locator(".chart bdi")).to_have_text(["lab-a", "lab-b", "lab-c"])
    assert page.locator(".accused").count() == 0
    assert page.locator("main").inner_text().count("lab-") == 3

    stranger = b"rs1\t1\t100\tAA\nrs2\t1\t200\tCT\nrs3\t1\t300\tGG\n"
    visitor.visit(traced(client, b"# rsid\tchromosome\tposition\tgenotype\n" + stranger))
    expect(page.locator(".verdict")).to_contain_text("does not match any dataset")
    assert "does not match any dataset" in visitor.download("Save the report")[1].decode()

    visitor.visit(traced(client, b"", "empty.vcf"))
    expect(page.locator(".notice.bad")).to_contain_text("empty.vcf")


def test_a_list_of_names_is_issued_and_a_link_gives_the_right_copy(visitor, client, stack):
    dataset, names = register(client), ["Zürich", "a/../b?c"]
    page = visitor.sign_in(client)
    visitor.visit(page_of(dataset))
    page.get_by_label("Recipients, one a line").fill("lab-a\n" + "x" * 201)
    visitor.button("Issue copies").click()
    expect(visitor.fault_of("Recipients, one a line")).to_contain_text("Entry 2: A name has 1 to")
    visitor.refused(422)

    page.get_by_label("Recipients, one a line").clear()
    visitor.choose("Or a list of them", "names.txt", "\r\n".join(names).encode("utf-16"))
    visitor.button("Issue copies").click()
    expect(page.get_by_role("rowheader")).to_have_text(names)
    visitor.button(f"More for {names[1]}").click()
    visitor.button("Make a direct link").click()
    visitor.button("Make the link").click()
    link = page.get_by_role("textbox", name="Link").input_value()
    assert stack.stranger().get(link).content == copy_of(client, dataset, names[1])

    visitor.button("Done").click()
    visitor.sign_in(stack.client(client.key.tenant, ["trace"]))
    visitor.visit(page_of(dataset))
    expect(page.get_by_role("rowheader")).to_have_text(names)
    assert page.locator("main").get_by_role("button").count() == 0


def test_100_000_recipients_come_a_page_at_a_time_and_chart_in_two_rows(visitor, client):
    dataset = register(client, recipients=[f"lab-{n}" for n in range(100_000)])
    page = visitor.sign_in(client)
    visitor.visit(page_of(dataset))
    expect(page.get_by_text("1–25 of 100,000")).to_be_visible()
    visitor.button("Next").click()
    expect(page.get_by_text("26–50 of 100,000")).to_be_visible()
    expect(page.get_by_role("rowheader")).to_have_count(25)
    page.get_by_label("Find by exact name").fill("lab-99999")
    page.keyboard.press("Enter")
    expect(page.get_by_role("rowheader")).to_have_text(["lab-99999"])
    _, leak = visitor.download("Download the copy for lab-99999")
    page.get_by_label("Recipients, one a line").fill("latecomer")
    visitor.button("Issue copies").click()
    expect(page.get_by_role("rowheader")).to_have_text(["latecomer"])
    assert sum("/copies" in url for url in visitor.requested) == 4

    visitor.visit(traced(client, leak))
    expect(page.locator(".chart bdi")).to_have_text(["lab-99999", "255 others"])
    expect(page.locator(".chart circle")).to_have_count(255)
    expect(page.locator("figcaption")).to_contain_text("All 100,001 recipients were tested")


def test_a_webhook_from_its_secret_to_its_deletion(visitor, client):
    page = visitor.sign_in(client)
    visitor.visit("webhooks")
    with Receiver(204) as receiver:
        page.get_by_label("Address").fill(receiver.url)
        page.get_by_label("job.succeeded").uncheck()
        visitor.button("Add the webhook").click()
        expect(page.get_by_role("textbox", name="Secret")).to_have_value(re.compile("^whsec_"))
        visitor.button("Done").click()
        visitor.link(receiver.url).click()
        visitor.button("Send a test event").click()
        expect(page.get_by_text("answered 204")).to_be_visible()
        page.get_by_role("button", name="Send again").click()
        first, again = receiver.wait_for(2)
    assert first.headers["webhook-id"] == again.headers["webhook-id"]

    visitor.button("Disable").click()
    expect(visitor.button("Enable")).to_be_visible()
    [webhook] = client.ok("GET", "/v1/webhooks")["items"]
    assert (webhook["enabled"], set(webhook["events"])) == (
        False,
        set(TYPES) - {"job.succeeded"},
    )
    visitor.button("Delete").click()
    visitor.button("Delete it").click()
    expect(page.get_by_text("No webhooks yet")).to_be_visible()


def test_every_page_fits_a_phone_and_follows_its_theme(visitor, client):
    long = "W" * 200
    dataset = register(client, owner=long, recipients=[long, "lab-a"])
    verdict = traced(client, copy_of(client, dataset, long), f"{long}.vcf")
    client.ok("POST", f"{dataset}/shares", json={"recipients": [long], "terms": long})
    client.ok("POST", "/v1/keys", json={"name": long, "scopes": ["trace"]})
    page = visitor.sign_in(client)
    page.set_viewport_size(PHONE)
    with Receiver() as receiver:
        webhook = client.ok("POST", "/v1/webhooks", json={"url": f"{receiver.url}/{long}"})["id"]
        for path in (
            *("datasets/new", "datasets", page_of(dataset), "trace", verdict, "scan"),
            *("jobs", "owners", "audit", "webhooks", f"webhooks/{webhook}", "keys"),
        ):
            visitor.visit(path)
            assert page.locator(".notice.bad").count() == 0, path
            assert not overflows(page), path
    report = verdict.replace("trace/", "/v1/attributions/") + "/report"
    for address in ("/", report):
        page.goto(visitor.url + address)
        for scheme, ink in (("dark", "rgb(231, 233, 236)"), ("light", "rgb(29, 35, 41)")):
            page.emulate_media(color_scheme=scheme)
            expect(visitor.heading).to_have_css("color", ink)
        assert not overflows(page), address
