"""Signing in, scopes, keys and the keyboard. No worker runs here, so jobs stay queued."""

import pytest
from playwright.sync_api import expect

from tests.dyepack_gateway.stack import Stack, refusal, upload


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("stack"), max_upload_bytes=10_000) as running:
        yield running


def test_a_link_signs_in_once_and_leaves_the_address_bar(visitor, client):
    page, link = visitor.page, visitor.link_for(client)
    page.goto(link)
    expect(page.get_by_text("No datasets yet")).to_be_visible()
    assert "signin" not in page.url
    page.reload()
    visitor.button("Sign out").click()
    expect(visitor.heading).to_have_text("Sign in")

    page.goto(link)
    expect(page.get_by_text("This sign-in link has been used")).to_be_visible()
    visitor.refused(401)


def test_the_keyboard_alone_signs_in_and_starts_a_trace(visitor, client):
    page, tab_to = visitor.page, visitor.tab_to
    page.goto(f"{visitor.url}/#/trace")
    expect(visitor.heading).to_have_text("Sign in")
    tab_to(page.get_by_label("API key"))
    page.keyboard.type("wrong\n")
    expect(visitor.fault_of("API key")).to_contain_text("wrong, revoked or expired")
    visitor.refused(401)
    page.keyboard.press("ControlOrMeta+a")
    page.keyboard.insert_text(client.secret)
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="Trace a leak")).to_be_focused()
    assert page.evaluate("[localStorage.length, sessionStorage.length, document.cookie]") == [
        0,
        0,
        "",
    ]

    with page.expect_file_chooser() as chooser:
        tab_to(page.get_by_label("Leaked file"))
        page.keyboard.press("Space")
    chooser.value.set_files({"name": "leak.csv", "mimeType": "text/csv", "buffer": b"a,b\n"})
    tab_to(visitor.button("Trace this leak"))
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="Verdict")).to_be_focused()
    expect(page.get_by_role("status")).to_have_text("Waiting for a worker")
    tab_to(visitor.button("Cancel"))
    page.keyboard.press("Enter")
    expect(page.get_by_text("This was cancelled.")).to_be_visible()


@pytest.mark.parametrize(
    ("scope", "tabs", "barred"),
    [
        ("issue", ["Datasets", "Jobs"], "trace"),
        ("trace", ["Datasets", "Trace", "Scan", "Jobs"], "datasets/new"),
        ("admin", ["Datasets", "Owners", "Audit", "Webhooks", "Keys"], "jobs"),
    ],
)
def test_a_key_is_offered_only_what_its_scope_allows(visitor, stack, scope, tabs, barred):
    page = visitor.sign_in(stack.client(scopes=[scope]))
    expect(page.get_by_role("navigation").get_by_role("link")).to_have_text(tabs)
    assert visitor.link("Add data").count() == (scope == "issue")
    for tab in tabs[1:]:
        visitor.visit(tab.lower())
    visitor.visit(barred)
    expect(visitor.heading).to_have_text("Your key cannot open this page")


def test_a_missing_or_oversized_file_is_refused_at_its_field(visitor, client):
    visitor.sign_in(client)
    visitor.visit("trace")
    visitor.button("Trace this leak").click()
    expect(visitor.fault_of("Leaked file")).to_have_text("Choose a file, or paste text.")
    visitor.drop("large.csv", b"a" * 20_000)
    visitor.button("Trace this leak").click()
    expect(visitor.fault_of("Leaked file")).to_contain_text("has 20 kB, and the limit is 10 kB")


def test_the_list_of_jobs_keeps_up_and_cancels(visitor, client):
    first, second = (client.ok("POST", "/v1/models", files=upload(b"a,b\n"))["id"] for _ in "12")
    page = visitor.sign_in(client)
    visitor.visit("jobs")
    expect(page.get_by_role("rowheader", name="Read a panel: me.vcf")).to_have_count(2)
    visitor.button(f"Cancel {first}").click()
    expect(page.locator(".badge")).to_have_text(["Queued", "Cancelled"])
    client.ok("POST", f"/v1/jobs/{second}/cancel")
    expect(page.locator(".badge")).to_have_text(["Cancelled", "Cancelled"])


def test_keys_are_created_revoked_and_rotated(visitor, client, stack):
    def status_with(secret):
        return stack.stranger().get("/v1/session", headers={"Authorization": f"Bearer {secret}"})

    page = visitor.sign_in(client)
    shown = page.get_by_role("textbox", name="API key")
    visitor.visit("keys")
    page.get_by_label("Name", exact=True).fill("<b>R&D</b>")
    page.get_by_role("checkbox", name="trace").check()
    visitor.button("Create the key").click()
    secret = shown.input_value()
    assert status_with(secret).json()["key"]["scopes"] == ["trace"]
    page.keyboard.press("Escape")
    visitor.button("Revoke <b>R&D</b>").click()
    visitor.button("Revoke it").click()
    expect(page.get_by_text("Revoked", exact=True)).to_be_visible()
    refusal(status_with(secret), 401)

    visitor.button(f"Revoke {client.key.id}").click()
    visitor.button("Revoke it").click()
    expect(page.get_by_role("dialog")).to_contain_text("This is the last admin key.")
    visitor.button("Cancel").click()

    # This ends the session, so the successor must be shown even if the question is closed early.
    visitor.button(f"Rotate {client.key.id}").click()
    visitor.button("Rotate it").evaluate("x => { x.click(); x.closest('dialog').close(); }")
    assert status_with(shown.input_value()).is_success
    visitor.button("Done").click()
    expect(page.get_by_text("The session has ended.")).to_be_visible()
    visitor.refused(409, 401)


def test_the_page_forbids_inline_code_other_hosts_and_markup_from_strings(visitor):
    policy = visitor.page.goto(visitor.url).headers["content-security-policy"]
    directives = dict(directive.split(" ", 1) for directive in policy.split("; "))
    assert directives.pop("require-trusted-types-for") == "'script'"
    assert directives["default-src"] == directives["frame-ancestors"] == "'none'"
    assert set(directives.values()) == {"'none'", "'self'"}


def test_the_consoles_own_routes_keep_the_apis_permissions(stack, client):
    job = client.ok("POST", "/v1/attributions", files=upload(b"a,b\n"))["id"]
    path = f"/console/explanations/{job}"
    assert stack.stranger().ok("GET", "/console/session") is None
    refusal(stack.stranger().get(path), 401)
    refusal(stack.client(client.key.tenant, ["issue"]).get(path), 403)
    refusal(stack.client().get(path), 404)
    tracer = stack.client(client.key.tenant, ["trace"])
    for route in ("moves/x", "links/x", "terms/x", "notices/x?recipient=a", "recipients?owner=a"):
        refusal(tracer.get(f"/console/{route}"), 403)
