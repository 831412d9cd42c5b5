"""The recipient's page, and the receipts, over real HTTP."""

import hashlib
import io
import json
import re
import time

import pytest
from cryptography.hazmat.primitives.serialization import load_pem_public_key
from securesystemslib.dsse import Envelope
from securesystemslib.signer import SSlibKey

from dyepack_state import redis_keys
from dyepack_state.access.api_keys import revoke_key
from dyepack_state.backup.restoring import restore_backup
from dyepack_state.backup.saving import save_backup
from dyepack_state.catalogue.datasets import get_dataset
from dyepack_state.custody.receipts import receipts_of, signed_receipt
from dyepack_state.custody.shares import redeem, terms_of
from dyepack_state.jobs.records import get_dossier
from dyepack_state.settings import ServiceSettings
from dyepack_state.store import Store
from tests.dyepack_gateway.console.browsing import DESKTOP, PHONE, Visitor, chromium, overflows
from tests.dyepack_gateway.stack import Stack, refusal, register, upload
from tests.dyepack_state.webhooks.receiver import Receiver
from tests.servers import RedisServer, environment, eventually

pytestmark = pytest.mark.end_to_end

NAME = "<b>R&D</b> lab"
TERMS = "1. Keep it <script>alert(1)</script> safe.\r\n2. Ne pas réidentifier.\n"
YES = {"accept": "yes"}


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stack")
    with Stack(folder, allow_private_webhooks=1) as running, running.worker():
        yield running


@pytest.fixture(scope="module")
def sender(stack):
    return stack.client()


@pytest.fixture(scope="module")
def dataset(sender):
    return register(sender, "biobank", [NAME, "plain", "waiting"])


def share(client, dataset, name=NAME, **body):
    return client.ok("POST", f"{dataset}/shares", json={"recipients": [name], **body})["items"][0]


def opened(signed, pem):
    """With the signing library alone."""
    envelope = Envelope.from_dict(json.loads(signed))
    envelope.verify([SSlibKey.from_crypto(load_pem_public_key(pem))], 1)
    return json.loads(envelope.payload)


def state_of(client, dataset, made):
    (found,) = (x for x in client.ok("GET", f"{dataset}/shares")["items"] if x["id"] == made["id"])
    return found["state"]


def sha256(content):
    return hashlib.sha256(content).hexdigest()


def test_a_scanner_accepts_nothing_and_gets_no_file(stack, sender, dataset):
    made, scanner = share(sender, dataset, "waiting", terms=TERMS), stack.stranger()
    for method in ("GET", "HEAD"):
        assert scanner.request(method, made["url"], params=YES).status_code == 200
        for path in ("files/1", "receipts/1"):
            assert scanner.request(method, f"{made['url']}/{path}").status_code == 403
    assert scanner.post(made["url"]).status_code == 403
    assert state_of(sender, dataset, made) == "waiting"
    asked = sender.get(f"{dataset}/receipt", params={"recipient": "waiting"})
    assert "no receipt yet" in refusal(asked, 404)


def test_acceptance_gives_the_copy_and_a_receipt_that_both_sides_hold(stack, sender, dataset):
    made, recipient = share(sender, dataset, terms=TERMS), stack.stranger()
    url = made["url"]
    assert [recipient.post(url, data=YES).status_code for _ in "12"] == [303, 303]
    assert state_of(sender, dataset, made) == "accepted"
    copy = recipient.get(f"{url}/files/1").content
    assert copy == sender.get(f"{dataset}/copy", params={"recipient": NAME}).content
    assert recipient.get(f"{url}/files/1", headers={"Range": "bytes=9-"}).content == copy[9:]
    assert recipient.get(f"{url}/files/2").status_code == 404

    signed, pem = (recipient.get(f"{url}/{x}").content for x in ("receipts/1", "public-key"))
    assert pem == sender.get("/v1/public-key").content
    assert pem != stack.client().get("/v1/public-key").content
    assert signed == sender.get(f"{dataset}/receipt", params={"recipient": NAME}).content
    receipt = opened(signed, pem)
    assert (receipt["dataset"], receipt["recipient"]) == (dataset.rpartition("/")[2], NAME)
    assert (receipt["copy_sha256"], receipt["copy_bytes"]) == (sha256(copy), len(copy))
    assert receipt["terms_sha256"] == sha256(TERMS.encode())
    assert recipient.get(f"{url}/terms").content == TERMS.encode()

    log = sender.ok("GET", "/v1/audit")["items"]
    own = [(x["action"], x["via"]) for x in log if x["details"].get("share") == made["id"]]
    assert own == [("copy.downloaded", "link")] * 2 + [("share.accepted", "link")]
    assert not [text for text in (b"identifier", b"R&D") if text in stack.stored()]


def test_a_copy_that_the_sender_fetches_has_one_receipt_with_no_terms(stack, sender, dataset):
    query = {"recipient": "plain"}
    sender.head(f"{dataset}/copy", params=query)
    refusal(sender.get(f"{dataset}/receipt", params=query), 404)
    copy, _ = (sender.get(f"{dataset}/copy", params=query).content for _ in "12")
    signed = sender.get(f"{dataset}/receipt", params=query).content
    receipt = opened(signed, sender.get("/v1/public-key").content)
    assert (receipt["copy_sha256"], receipt["terms_sha256"]) == (sha256(copy), None)
    stored = get_dataset(stack.store, sender.key.tenant, receipt["dataset"])
    assert len(receipts_of(stack.store, stored, "plain")) == 1


def test_a_link_that_does_not_work_reveals_nothing(stack, sender, dataset):
    other, stranger = stack.client(sender.key.tenant), stack.stranger()
    expired, revoked = share(sender, dataset, days=1e-7), share(sender, dataset, terms=TERMS)
    orphan, good = share(other, dataset), share(sender, dataset)["url"]
    stranger.post(revoked["url"], data=YES)
    sender.ok("DELETE", f"/v1/shares/{revoked['id']}")
    revoke_key(stack.store, other.key.tenant, other.key.id)
    time.sleep(0.02)
    states = [state_of(sender, dataset, x) for x in (expired, revoked, orphan)]
    assert states == ["expired", "revoked", "revoked"]

    root, _, ticket = good.rpartition("/")
    altered = [ticket[:at] + "AB"[ticket[at] == "A"] + ticket[at + 1 :] for at in (0, 20, 40, 63)]
    dead = [f"{root}/{x}" for x in (*altered, ticket[:-1], ticket + "A", "é")]
    answers = set()
    for url in (*dead, expired["url"], revoked["url"], orphan["url"]):
        paths = ("", "/files/1", "/receipts/1", "/terms", "/public-key")
        for reply in (stranger.post(url, data=YES), *(stranger.get(url + x) for x in paths)):
            answers.add((reply.status_code, reply.text))
    assert [(status, "does not work" in text) for status, text in answers] == [(404, True)]
    assert stranger.get(good).status_code == 200


def test_what_cannot_be_shared_is_refused(sender, dataset):
    def refused(**body):
        return refusal(sender.post(f"{dataset}/shares", json={"recipients": [NAME], **body}), 422)

    assert "nobody has no copy" in refused(recipients=["nobody"])
    assert "U+0000" in refused(terms="a\0")
    assert "days" in refused(days=91) and "days" in refused(days=0)
    elsewhere = register(sender, "clinic", [NAME]).rpartition("/")[2]
    assert "different owners" in refused(datasets=[elsewhere])


def test_acceptance_and_the_recipients_download_have_webhooks(stack, sender, dataset):
    made, recipient = share(sender, dataset), stack.stranger()
    events, about = ["copy.downloaded", "share.accepted"], {"dataset": made["datasets"][0]}
    with Receiver() as receiver:
        hook = sender.ok("POST", "/v1/webhooks", json={"url": receiver.url, "events": events})
        path = f"/v1/webhooks/{hook['id']}"

        def told():
            bodies = (json.loads(x.body) for x in list(receiver.received))
            return [x["type"] for x in bodies if x["data"] == about | {"share": made["id"]}]

        for _ in "12":
            recipient.post(made["url"], data=YES)
        recipient.head(f"{made['url']}/files/1")
        recipient.get(f"{made['url']}/files/1")
        eventually(lambda: "copy.downloaded" in told() and "share.accepted" in told())
        sender.ok("DELETE", path)
    assert sorted(told()) == events


def test_a_backup_keeps_it_all_and_deletion_removes_it(stack, tmp_path):
    client, recipient, backup = stack.client(), stack.stranger(), io.BytesIO()
    tenant, dataset = client.key.tenant, register(client, "gone", [NAME])
    url = share(client, dataset, terms=TERMS)["url"]
    recipient.post(url, data=YES)
    signed, leak = (recipient.get(f"{url}/{x}/1").content for x in ("receipts", "files"))
    verdict = client.ended(client.post("/v1/attributions", files=upload(leak)))["id"]
    report = client.get(f"/v1/attributions/{verdict}/report").text
    assert re.findall(r"<dt>(\w+ed)</dt>", report)[:4] == [
        "Issued",
        "Accepted",
        "Downloaded",
        "Traced",
    ]
    assert sha256(TERMS.encode()) in report and sha256(leak) in report
    dossier = get_dossier(stack.store, tenant, verdict)
    save_backup(stack.store, backup)

    with RedisServer(tmp_path / "redis") as redis:
        env = environment(redis.url, tmp_path) | {
            name: x for name, x in stack.env.items() if "MASTER" in name
        }
        store = Store(ServiceSettings.from_env(env))
        restore_backup(store, backup)
        store.keyring.rotate(bytes(range(32)))
        restored = redeem(store, url.rpartition("/")[2])
        (receipt,) = receipts_of(store, get_dataset(store, tenant, restored.datasets[0]), NAME)
        assert (restored.state, terms_of(store, restored)) == ("accepted", TERMS)
        assert signed_receipt(store, tenant, receipt) == signed
        assert dossier and get_dossier(store, tenant, verdict) == dossier
        store.close()

    def kinds():
        names = stack.store.redis.scan_iter(f"{redis_keys.KEPT}*:{tenant}:*")
        return {x.split(b":")[2].decode() for x in names} & {
            "custody",
            "shares",
            "share-list",
            "dossier",
        }

    assert len(kinds()) == 4
    client.ok("DELETE", dataset)
    assert kinds() == {"dossier"} and recipient.get(url).status_code == 404
    assert client.get(f"/v1/attributions/{verdict}/report").text == report

    # Release 0.2.0 kept nothing at a deletion. Its report must not deny what it cannot know.
    stack.store.redis.delete(redis_keys.KEPT_COPIES % (tenant, verdict))
    bare = client.get(f"/v1/attributions/{verdict}/report").text
    assert "has been deleted" in bare and "No acceptance" not in bare
    client.ok("DELETE", "/v1/owners", params={"name": "gone"})
    assert not kinds()


def test_the_page_works_by_keyboard_on_a_phone_and_a_desktop(stack, sender, dataset, program):
    with chromium(program("chromium")) as browser:
        for viewport in (PHONE, DESKTOP):
            visitor = Visitor(browser, stack, viewport=viewport)
            page, terms = visitor.page, TERMS + "x" * 300
            page.goto(share(sender, dataset, terms=terms)["url"])
            text = page.locator("main").inner_text()
            for expected in ("biobank", NAME, "me.vcf", "<script>", "marked", "not for diagnosis"):
                assert expected in text
            assert not page.locator("b, script").count() and not overflows(page)
            with page.expect_navigation():
                for key in ("Tab", "Tab", "Enter"):
                    page.keyboard.press(key)
            with page.expect_download() as started:
                for key in ("Tab", "Enter"):
                    page.keyboard.press(key)
            copy = sender.get(f"{dataset}/copy", params={"recipient": NAME}).content
            assert started.value.path().read_bytes() == copy
            assert not overflows(page) and visitor.errors == []
