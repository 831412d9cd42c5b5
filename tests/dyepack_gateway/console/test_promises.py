"""What the console's questions promise is what happens, and no choice is lost on the way."""

import re

from playwright.sync_api import expect

from dyepack.domains.tables.examples import visits
from tests.dyepack_gateway.console.browsing import PHONE, overflows
from tests.dyepack_gateway.console.test_everyday import as_csv, rows_of
from tests.dyepack_gateway.test_links import add_release, make_direct, make_page, statuses, trace


def test_choices_stay_however_the_file_is_checked_again(visitor, client):
    page, table = visitor.sign_in(client), visits(400)
    visitor.visit("datasets/new")
    page.get_by_label("Pseudonyms").select_option(label="Yes")
    page.get_by_label("Shuffle").select_option(label="No")
    page.get_by_label("Owner").fill("clinic")
    page.get_by_text("Sample, columns and protected points").click()
    page.get_by_label("Separate").check()
    visitor.choose("Files to share", "visits.csv", as_csv(table))
    picked = page.get_by_role("radio", checked=False).first.get_attribute("value")
    rate = page.locator(f"[name=rate][value='{picked}']")
    rate.check()

    visitor.button("Check the data").click()
    expect(page.get_by_role("heading", name="What was recognised")).to_be_focused()
    expect(rate).to_be_checked()
    page.get_by_label("glucose in a copy").select_option("keep")
    visitor.button("Check with these roles").click()
    expect(page.get_by_role("row", name=re.compile("^glucose "))).to_contain_text("(kept)")

    # A role that has not been checked yet also outlives an edit of the form above it.
    page.get_by_label("systolic in a copy").select_option("keep")
    page.get_by_text("The leak to be ready for").click()
    page.get_by_label("Colluders").fill("1")
    visitor.button("Check the data").click()
    expect(page.get_by_role("row", name=re.compile("^systolic "))).to_contain_text("(kept)")
    expect(page.get_by_text("you picked is no longer on offer")).to_be_visible()
    visitor.button("Add this dataset").click()

    page.get_by_label("Recipients, one a line").fill("lab-a")
    visitor.button("Issue copies").click()
    _, copy = visitor.download("Download the copy for lab-a")
    [dataset] = client.ok("GET", "/v1/datasets")["items"]
    assert (dataset["owner"], dataset["collection"]) == ("clinic", None)
    assert dataset["carriers"] == ["marks", "pseudonyms"]
    assert sorted(dataset["options"]["keep"]) == ["glucose", "systolic"]
    assert {row[table[0][1]] for row in rows_of(copy)} != {row[1] for row in table[1:]}


def test_a_rotation_says_what_becomes_of_links_and_can_end_them(visitor, client, stack):
    dataset = add_release(client, "jan.csv", 50)
    kept, ended = (stack.client(client.key.tenant) for _ in "12")
    links = [make(x, dataset) for x in (kept, ended) for make in (make_page, make_direct)]
    page = visitor.sign_in(client)
    visitor.visit("keys")
    for issuer, says in (kept, "any links still work"), (ended, "any links have ended"):
        visitor.button(f"Rotate {issuer.key.id}").click()
        expect(page.get_by_role("dialog")).to_contain_text("go on working")
        page.get_by_label("End its links with it").set_checked(issuer is ended)
        visitor.button("Rotate it").click()
        visitor.button("Done").click()
        expect(page.get_by_role("row", name=issuer.key.id)).to_contain_text(says)
    assert statuses(stack, *links) == [200, 200, 404, 404]

    visitor.button(f"Revoke {kept.key.id}").click()
    visitor.button("Revoke it").click()
    expect(page.get_by_role("row", name=kept.key.id)).to_contain_text("Revoked")
    assert statuses(stack, *links) == [404] * 4


def test_revoking_a_link_tells_of_the_recipients_others_and_can_end_them(visitor, client, stack):
    january, february = add_release(client, "jan.csv", 50), add_release(client, "feb.csv", 80)
    first, second, elsewhere = (make_page(client, x) for x in (january, january, february))
    page, dialog = visitor.sign_in(client), visitor.page.get_by_role("dialog").last
    visitor.visit(f"datasets/{january}")
    visitor.button("More for lab-a").click()
    visitor.button("Make a direct link").click()
    visitor.button("Make the link").click()
    direct = {"url": page.get_by_role("textbox", name="Link").input_value()}
    visitor.button("Done").click()
    visitor.button("Close").click()
    expect(page.get_by_role("row", name="direct link")).to_contain_text("Active")

    visitor.button("Revoke the link for lab-a").first.click()
    expect(dialog).to_contain_text("lab-a has 3 other links that still work.")
    visitor.button("Revoke it").click()
    expect(page.locator(".badge")).to_have_text(["Revoked", "Waiting", "Waiting"])
    assert statuses(stack, direct, first, second) == [404, 200, 200]

    page.set_viewport_size(PHONE)
    visitor.button("Revoke the link for lab-a").first.click()
    page.get_by_label("What to revoke").select_option(label="All 2 of its links to this file")
    assert not overflows(page)
    visitor.button("Revoke it").click()
    expect(page.locator(".badge")).to_have_text(["Revoked"] * 3)
    assert statuses(stack, first, second, elsewhere) == [404, 404, 200]

    visitor.button("More for lab-a").click()
    visitor.button("Revoke all its links").click()
    page.get_by_label("What to revoke").select_option(label="Its links to any file")
    visitor.button("Revoke them").click()
    expect(visitor.button("Revoke them")).to_be_hidden()
    assert statuses(stack, elsewhere) == [404]


def test_the_log_and_the_erasure_still_know_a_deleted_dataset(visitor, client):
    dataset = add_release(client, "jan.csv", 300)
    verdict = trace(client, client.get(f"/v1/datasets/{dataset}/copies/lab-a").content)
    client.ok("DELETE", f"/v1/datasets/{dataset}")
    page = visitor.sign_in(client)
    visitor.visit("audit")
    page.get_by_label("Dataset").select_option(label="jan.csv (deleted)")
    visitor.button("Filter").click()
    expect(page.get_by_role("rowheader")).to_have_text(
        ["dataset.deleted", "leak.traced", "copy.downloaded", "copies.issued", "dataset.submitted"]
    )
    expect(page.get_by_role("row").filter(has_text="jan.csv")).to_have_count(5)
    expect(page.get_by_role("row", name="leak.traced")).to_contain_text(verdict)

    visitor.visit("owners")
    visitor.button("Erase clinic").click()
    expect(page.get_by_role("dialog")).to_contain_text("1 verdict would be destroyed.")
    expect(page.get_by_role("dialog")).to_contain_text("what is left of 1 deleted dataset")
