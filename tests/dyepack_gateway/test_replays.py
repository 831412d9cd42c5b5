import threading
from concurrent.futures import ThreadPoolExecutor

from dyepack_state import redis_keys
from tests.dyepack_gateway.stack import Client, Gateway, refusal, upload
from tests.servers import eventually

ONCE = {"Idempotency-Key": "6f1c2d0e"}
FORM = {"Content-Type": "multipart/form-data; boundary=B", **ONCE}
HEAD = b'--B\r\nContent-Disposition: form-data; name="file"; filename="me.vcf"\r\n\r\n'


def post_dataset(client, content=b"one", name="me.vcf", **fields):
    fields = fields or {"owner": "Ana", "rate": "0.1"}
    return client.post("/v1/datasets", files=upload(content, name), data=fields, headers=ONCE)


def stalled(go_on):
    yield HEAD
    go_on.wait(30)
    yield b"one\r\n--B--\r\n"


def holds_a_key(stack, client):
    return stack.store.redis.keys(redis_keys.IDEMPOTENCY % (client.key.tenant, "*"))


def test_a_replay_gets_the_first_answer_whatever_the_boundary_or_order(stack, client):
    first = post_dataset(client, owner="Ana", rate="0.1")
    stored = stack.blobs()
    again = post_dataset(client, rate="0.1", owner="Ana")
    assert first.request.headers["Content-Type"] != again.request.headers["Content-Type"]
    assert (again.status_code, again.content) == (202, first.content)
    assert again.headers["Location"] == first.headers["Location"]
    assert again.headers["Idempotent-Replayed"] == "true"
    assert client.ok("GET", "/v1/jobs")["total"] == client.ok("GET", "/v1/audit")["total"] == 1
    assert stack.blobs() == stored


def test_a_different_request_gets_422(stack, client):
    assert post_dataset(client).status_code == 202
    for different in ({"content": b"two"}, {"name": "you.vcf"}, {"owner": "Bo", "rate": "0.1"}):
        assert "different request" in refusal(post_dataset(client, **different), 422)
    refusal(client.post("/v1/keys", json={"scopes": ["issue"]}, headers=ONCE), 422)
    assert post_dataset(stack.client(), b"two").status_code == 202


def test_a_refusal_does_not_use_up_the_key(client):
    refusal(post_dataset(client, owner="Ana", rate="7"), 422)
    assert post_dataset(client).status_code == 202
    refusal(client.post("/v1/keys", headers={"Idempotency-Key": "x" * 256}), 400)


def test_a_stored_answer_that_holds_a_secret_is_encrypted(stack, client):
    first = client.ok("POST", "/v1/keys", json={"scopes": ["issue"], "name": "a"}, headers=ONCE)
    body = b'{ "name": "a",\n "scopes": ["issue"] }'
    headers = {"Content-Type": "application/json", **ONCE}
    assert client.ok("POST", "/v1/keys", content=body, headers=headers) == first
    [place] = holds_a_key(stack, client)
    assert b"fingerprint" not in stack.store.redis.hget(place, "reply")
    assert first["api_key"].encode() not in stack.stored()


def test_a_request_in_flight_gets_409(stack, client):
    go_on, other = threading.Event(), stack.client(client.key.tenant)
    with ThreadPoolExecutor() as pool:
        first = pool.submit(client.post, "/v1/models", content=stalled(go_on), headers=FORM)
        eventually(lambda: holds_a_key(stack, client))
        second = other.post("/v1/models", files=upload(b"one"), headers=ONCE)
        go_on.set()
    assert "in flight" in refusal(second, 409) and second.headers["Retry-After"]
    third = other.post("/v1/models", files=upload(b"one"), headers=ONCE)
    assert third.json() == first.result().json()


def test_a_job_queued_just_before_a_crash_is_found_again(stack, client):
    first = post_dataset(client).json()
    # As the key stands if the gateway dies between queueing the job and storing the answer.
    stack.store.redis.hdel(*holds_a_key(stack, client), "reply")
    assert post_dataset(client).json()["id"] == first["id"]
    assert client.ok("GET", "/v1/jobs")["total"] == 1


def test_the_key_of_a_killed_gateway_frees_itself(stack, client):
    go_on = threading.Event()
    with (
        Gateway(stack.env, stack.folder) as doomed,
        Client(doomed.url, client.secret) as cut_off,
        ThreadPoolExecutor() as pool,
    ):
        pool.submit(cut_off.post, "/v1/models", content=stalled(go_on), headers=FORM)
        eventually(lambda: holds_a_key(stack, client))
        doomed.kill()
        go_on.set()
    eventually(lambda: client.post("/v1/models", files=upload(b"one"), headers=ONCE).is_success)
