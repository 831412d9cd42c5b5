"""The console in headless Chromium, as a user meets it."""

import base64
import re
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from dyepack_state.access.signin import make_signin_token

DESKTOP, PHONE = {"width": 1200, "height": 800}, {"width": 360, "height": 740}
# Long enough for a worker whose kernels are not compiled yet.
PATIENCE_MS = 120_000
_OFFLINE = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
_MOST_TABS = 120
_KEY_TOWARDS = """(target) => {
    const place = document.activeElement.compareDocumentPosition(target);
    return place && (place & Node.DOCUMENT_POSITION_PRECEDING ? "Shift+Tab" : "Tab");
}"""
_DROP = """([name, content]) => {
    const dataTransfer = new DataTransfer();
    const bytes = Uint8Array.from(atob(content), (character) => character.charCodeAt(0));
    dataTransfer.items.add(new File([bytes], name));
    const options = { dataTransfer, bubbles: true, cancelable: true };
    document.querySelector("main").dispatchEvent(new DragEvent("drop", options));
}"""


@contextmanager
def chromium(executable):
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=_OFFLINE)
        try:
            yield browser
        finally:
            browser.close()


class Visitor:
    """One browser profile. It notes every error that a page logs, and every request."""

    def __init__(self, browser, stack, **options):
        self.stack, self.url = stack, stack.gateway.url
        self.errors, self.requested = [], []
        self.context = browser.new_context(**{"viewport": DESKTOP, **options})
        self.context.set_default_timeout(PATIENCE_MS)
        self.context.on("console", self._note)
        self.context.on("weberror", lambda error: self.errors.append(str(error.error)))
        self.context.on("request", lambda request: self.requested.append(request.url))
        self.page = self.context.new_page()

    def link_for(self, client):
        token = make_signin_token(self.stack.store, client.key.tenant, client.key.id)
        return f"{self.url}/#signin={token}"

    def sign_in(self, client):
        self.page.goto(self.link_for(client))
        expect(self.heading).to_have_text("Datasets")
        return self.page

    def visit(self, path):
        """Open a page, such as "jobs", and wait until it has replaced the last."""
        last = self.heading.element_handle()
        self.page.goto(f"{self.url}/#/{path}")
        last.wait_for_element_state("hidden")

    @property
    def heading(self):
        return self.page.get_by_role("heading", level=1)

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def link(self, name):
        return self.page.get_by_role("link", name=name, exact=True)

    def fault_of(self, label):
        """The message beside a field."""
        return self.page.locator(".field", has=self.page.get_by_label(label)).get_by_role("alert")

    def choose(self, label, name, content):
        self.choose_all(label, {name: content})

    def choose_all(self, label, contents):
        files = [
            {"name": name, "mimeType": "application/octet-stream", "buffer": content}
            for name, content in contents.items()
        ]
        self.page.get_by_label(label).set_input_files(files)

    def tab_to(self, target):
        """By the shorter way, as a user would."""
        element = target.element_handle()
        for _ in range(_MOST_TABS):
            if not (key := element.evaluate(_KEY_TOWARDS)):
                return
            self.page.keyboard.press(key)
        raise AssertionError(f"Tab does not reach {target}")

    def press(self, target, key="Enter"):
        self.tab_to(target)
        self.page.keyboard.press(key)

    def write(self, target, text):
        self.tab_to(target)
        self.page.keyboard.insert_text(text)

    def pick(self, target, path):
        """Choose a file or a folder, by keyboard."""
        with self.page.expect_file_chooser() as chooser:
            self.press(target, "Space")
        chooser.value.set_files(path)

    def saved_by(self, target):
        """The bytes that a button or a link saves, by keyboard."""
        with self.page.expect_download() as started:
            self.press(target)
        return started.value.path().read_bytes()

    def drop(self, name, content):
        expect(self.page.locator("main")).to_contain_text("Drop ")
        self.page.evaluate(_DROP, [name, base64.b64encode(content).decode()])

    def drop_folder(self, path):
        """As the operating system drops it, since a script cannot make a folder to drop."""
        box = self.page.locator(".drop").bounding_box()
        data = {"items": [], "files": [str(path)], "dragOperationsMask": 1}
        session = self.context.new_cdp_session(self.page)
        for step in ("dragEnter", "dragOver", "drop"):
            event = {"type": step, "x": box["x"] + 20, "y": box["y"] + 20, "data": data}
            session.send("Input.dispatchDragEvent", event)

    def download(self, button):
        """The name and the bytes of the file that a button saves."""
        with self.page.expect_download() as started:
            self.button(button).click()
        return started.value.suggested_filename, started.value.path().read_bytes()

    def refused(self, *statuses):
        """Chromium logs each refusal as an error. Accept these, and no others."""
        found = [re.search(r"responded with a status of (\d+)", error) for error in self.errors]
        assert [match and int(match[1]) for match in found] == list(statuses), self.errors
        self.errors.clear()

    def _note(self, message):
        if message.type in ("error", "warning"):
            self.errors.append(message.text)


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")
