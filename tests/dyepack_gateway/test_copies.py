"""The main path, through the gateway, a worker and Redis."""

import json
import time
import unicodedata
from concurrent.futures import ThreadPoolExecutor
from random import Random
from urllib.parse import quote

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families
from standardwebhooks import Webhook

from dyepack_state import redis_keys
from dyepack_state.catalogue.datasets import get_dataset
from dyepack_state.catalogue.recipients import list_copies
from tests.dyepack_gateway.stack import Stack, genome, refusal, register, upload
from tests.dyepack_state.webhooks.receiver import Receiver
from tests.servers import eventually

pytestmark = pytest.mark.end_to_end

NAMES = [
    *(
        "<b>R&D</b>",
        "=1+1",
        "Zoë Müller",
        "北京大学",
        "👩‍🔬",
        "..",
        ".",
        "../..",
        "/a",
        "a/",
        "a//b",
    ),
    *("100%", "%2F", "a?b#c", "a\\b", "a+b", "a b", "a;b", "Lab", "lab", "🧬" * 200),
]


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    settings = {"allow_private_webhooks": True, "metrics_token": "operator-token"}
    with Stack(tmp_path_factory.mktemp("stack"), **settings) as running, running.worker(2):
        yield running


def in_path(name):
    return quote(name, safe="").replace(".", "%2E")


def test_a_copy_is_traced_to_its_recipient(client):
    dataset = register(client, "Ana", ["lab-a", "lab-b", "lab-c"])
    copy = client.get(f"{dataset}/copies/lab-b")
    assert 'filename="me.vcf"' in copy.headers["Content-Disposition"]
    assert copy.content != genome()[0] and len(copy.content) == len(genome()[0])
    job = client.ended(client.post("/v1/attributions", files=upload(copy.content, "leak.vcf")))
    assert (job["result"]["verdict"], job["result"]["accused"]) == ("attributed", ["lab-b"])
    attribution = client.ok("GET", f"/v1/attributions/{job['id']}")
    assert attribution == {"id": job["id"], **job["result"]}
    assert client.ok("GET", "/v1/attributions")["items"] == [attribution]
    record = client.ok("GET", dataset)
    assert (record["owner"], record["recipients"], record["settings"]["rate"]) == ("Ana", 3, 0.1)
    assert "already succeeded" in refusal(client.post(f"/v1/jobs/{job['id']}/cancel"), 409)
    refusal(client.get(f"{dataset}/copies/lab-d"), 404)

    done = [(x["action"], x["details"]) for x in client.ok("GET", "/v1/audit")["items"]]
    assert [action for action, _ in done] == [
        *("leak.traced", "copy.downloaded", "copies.issued", "dataset.submitted")
    ]
    assert done[0][1]["leak_sha256"] == attribution["leak_sha256"]
    assert done[1][1]["recipient"] == "lab-b"
    assert done[2][1]["recipients"] == ["lab-a", "lab-b", "lab-c"]


@pytest.mark.skipif(not psutil.LINUX, reason="only Linux lists a process's libraries")
def test_rendering_a_copy_loads_no_jit(stack, client):
    assert client.get(register(client, recipients=["lab-a"]) + "/copies/lab-a").is_success
    [process] = psutil.Process(stack.gateway.process.pid).children()
    libraries = " ".join(mapped.path for mapped in process.memory_maps())
    assert "numpy" in libraries and "llvmlite" not in libraries


def test_a_malformed_file_fails_its_job_with_a_problem(client):
    accepted = client.post("/v1/datasets", files=upload(b"\0\1\2" * 99), data={"owner": "me"})
    job = client.ended(accepted)
    assert (job["status"], job["result"], job["error"]["status"]) == ("failed", None, 422)
    assert "me.vcf" in job["error"]["detail"]


def test_any_reasonable_name_works_in_a_path_a_query_and_a_link(stack, client):
    dataset = register(client, recipients=NAMES)
    assert [x["recipient"] for x in client.ok("GET", f"{dataset}/copies")["items"]] == NAMES
    copies, stranger = set(), stack.stranger()
    for name in NAMES:
        copy = client.get(f"{dataset}/copies/{in_path(name)}")
        assert copy.status_code == 200, name
        assert client.get(f"{dataset}/copy", params={"recipient": name}).content == copy.content
        link = client.ok("POST", f"{dataset}/links", json={"recipient": name})
        assert stranger.get(link["url"]).content == copy.content
        copies.add(copy.content)
    assert len(copies) == len(NAMES)


def test_two_unicode_forms_are_one_recipient(client):
    composed, decomposed = (unicodedata.normalize(form, "Zoë") for form in ("NFC", "NFD"))
    dataset = register(client, decomposed, [decomposed, composed])
    assert client.ok("GET", dataset)["recipients"] == 1
    one, other = (client.get(f"{dataset}/copies/{quote(x)}") for x in (composed, decomposed))
    assert one.is_success and one.content == other.content
    found = client.ok("GET", f"{dataset}/copies", params={"recipient": [decomposed, "nobody"]})
    assert [copy["recipient"] for copy in found["items"]] == [composed]
    assert client.ok("GET", "/v1/datasets", params={"owner": composed})["total"] == 1


def test_twenty_clients_issuing_overlapping_names_get_one_copy_for_each(stack, client):
    dataset = register(client)
    names = [f"lab-{number}" for number in range(30)]
    clients = [stack.client(client.key.tenant) for _ in range(20)]

    def issue(number):
        asked, own = Random(number).sample(names, 12), clients[number]
        own.run(f"{dataset}/issuances", json={"recipients": asked})
        return [(name, own.get(f"{dataset}/copies/{name}").content) for name in asked]

    with ThreadPoolExecutor(20) as pool:
        fetched = [pair for pairs in pool.map(issue, range(20)) for pair in pairs]
    assert len(fetched) == 240
    assert len(set(fetched)) == len(dict(fetched)) == len({copy for _, copy in fetched}) == 30
    stored = get_dataset(stack.store, client.key.tenant, dataset.rpartition("/")[2])
    copies = list_copies(stack.store, stored).items
    assert sorted(copy.recipient for copy in copies) == sorted(names)
    assert [copy.place for copy in copies] == list(range(30))


def test_a_link_ends_with_its_time_or_its_key_and_cannot_be_altered(stack, client):
    dataset = register(client, recipients=["lab-a"])
    issuer, stranger = stack.client(client.key.tenant, ["issue"]), stack.stranger()
    brief = issuer.ok("POST", f"{dataset}/links", json={"recipient": "lab-a", "expires_in": 1})
    url = issuer.ok("POST", f"{dataset}/links", json={"recipient": "lab-a"})["url"]
    refusal(issuer.post(f"{dataset}/links", json={"recipient": "lab-b"}), 404)
    assert stranger.get(url).is_success
    entry = client.ok("GET", "/v1/audit")["items"][0]
    assert (entry["action"], entry["via"], entry["key"]) == (
        *("copy.downloaded", "link", issuer.key.id),
    )
    for at in [url.index("ten_") + 5, url.rindex(".") + 1, len(url) - 20, len(url) - 1]:
        altered = url[:at] + ("b" if url[at] != "b" else "c") + url[at + 1 :]
        refusal(stranger.get(altered), 404)
    time.sleep(1)
    assert "expired" in refusal(stranger.get(brief["url"]), 410)
    client.ok("DELETE", f"/v1/keys/{issuer.key.id}")
    refusal(stranger.get(url), 404)


@pytest.mark.parametrize("owner", ["<b>R&D</b>", ".."])
def test_erasing_an_owner_destroys_their_files_and_results(stack, client, owner):
    kept = register(client, "kept", ["lab-a"])
    before = stack.blobs()
    dataset = register(client, owner, ["lab-a"])
    leak = client.get(f"{dataset}/copies/lab-a").content
    job = client.ended(client.post("/v1/attributions", files=upload(leak)))
    link = client.ok("POST", f"{dataset}/links", json={"recipient": "lab-a"})["url"]
    assert job["result"]["owner"] == owner and stack.blobs() - before

    assert client.delete(f"/v1/owners/{in_path(owner)}").status_code == 204
    for gone in (dataset, f"{dataset}/copies/lab-a", link, f"/v1/attributions/{job['id']}"):
        refusal(client.get(gone), 404)
    refusal(client.delete("/v1/owners", params={"name": owner}), 404)
    eventually(lambda: stack.blobs() <= before)
    assert [x["name"] for x in client.ok("GET", "/v1/owners")["items"]] == ["kept"]
    assert client.get(f"{kept}/copies/lab-a").is_success
    erasure = client.ok("GET", "/v1/audit")["items"][1]
    assert (erasure["action"], erasure["details"]["owner"]) == ("owner.erased", owner)


def test_webhooks_tell_of_jobs_and_leaks_by_id_alone(stack, client):
    dataset = register(client, "Ana", ["lab-a", "lab-b"])
    leak = client.get(f"{dataset}/copies/lab-a").content
    eventually(lambda: not stack.store.redis.exists(redis_keys.OUTBOX))
    with Receiver() as receiver:
        secret = client.ok("POST", "/v1/webhooks", json={"url": receiver.url})["secret"]
        traced = client.ended(client.post("/v1/attributions", files=upload(leak)))["id"]
        failed = client.ended(client.post("/v1/models", files=upload(b"\0\1")))["id"]
        received = receiver.wait_for(3)
    events = [Webhook(secret).verify(request.body, request.headers) for request in received]
    assert {(event["type"], event["data"]["job"]) for event in events} == {
        *(("job.succeeded", traced), ("leak.attributed", traced), ("job.failed", failed))
    }
    assert not any(name in json.dumps(events) for name in ("Ana", "lab-a", "me.vcf"))


def test_metrics_are_for_the_operator_and_name_no_tenant(stack, client):
    register(client)
    refusal(stack.stranger().get("/metrics"), 401)
    refusal(client.get("/metrics"), 401)
    text = client.get("/metrics", headers={"Authorization": "Bearer operator-token"}).text
    samples = {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    assert samples["dyepack_jobs_total", "dataset", "succeeded"] >= 1
    assert samples["dyepack_job_latency_seconds_count", "dataset"] >= 1
    assert samples["dyepack_workers",] == 1
    assert {("dyepack_queue_depth",), ("dyepack_webhook_deliveries_total", "failed")} <= {*samples}
    assert "ten_" not in text


def test_neither_the_log_nor_the_disk_holds_a_name_a_secret_or_data(stack, client):
    dataset = register(client, "Secret-Owner", ["Secret-Recipient"])
    asked = {"json": {"recipient": "Secret-Recipient"}, "headers": {"Idempotency-Key": "a"}}
    url = client.ok("POST", f"{dataset}/links", **asked)["url"]
    for path in (url, url + "/x", f"{dataset}/copy?recipient=Secret-Recipient"):
        client.get(path)
    client.get(f"{dataset}/copies/Secret-Recipient", headers={"X-Request-Id": "the-last"})
    eventually(lambda: "the-last" in stack.gateway.log.read_text())
    log, stored = stack.gateway.log.read_text(), stack.stored()
    [line] = [x for x in map(json.loads, log.splitlines()) if x.get("request_id") == "the-last"]
    assert (line["status"], line["key"]) == (200, client.key.id)
    row = genome()[0].splitlines()[-1].split(b"\t")[2].decode()
    for secret in ("Secret-", client.secret, url.rpartition(".")[2], row):
        assert secret not in log and secret.encode() not in stored
