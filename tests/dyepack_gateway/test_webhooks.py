"""The routes of webhooks. No sender runs here, so nothing is sent."""

import pytest

from tests.dyepack_gateway.stack import refusal

URL = "https://hooks.invalid/in?token=hush"


def test_a_webhook_shows_its_secret_once_and_stores_it_encrypted(stack, client):
    response = client.post("/v1/webhooks", json={"url": URL, "events": ["job.failed"]})
    webhook, path = response.json(), response.headers["Location"]
    secret = webhook.pop("secret")
    assert response.status_code == 201 and secret.startswith("whsec_")
    assert client.ok("GET", "/v1/webhooks")["items"] == [client.ok("GET", path)] == [webhook]
    assert client.ok("POST", f"{path}/rotate")["secret"] != secret
    assert not any(text.encode() in stack.stored() for text in (secret, "hush"))
    client.ok("DELETE", path)
    refusal(client.get(path), 404)
    assert not stack.store.redis.keys(f"*{webhook['id']}*")


def test_a_disabled_webhook_fails_what_waits_and_can_have_it_again(client):
    path = client.post("/v1/webhooks", json={"url": URL}).headers["Location"]
    delivery = client.post(f"{path}/test").headers["Location"]
    assert client.ok("GET", delivery)["status"] == "pending"
    assert not client.ok("PATCH", path, json={"enabled": False})["enabled"]
    assert [x["status"] for x in client.ok("GET", f"{path}/deliveries")["items"]] == ["failed"]
    assert "disabled" in refusal(client.post(f"{delivery}/redeliver"), 409)
    client.ok("PATCH", path, json={"enabled": True})
    assert client.ok("POST", f"{delivery}/redeliver")["status"] == "pending"


@pytest.mark.parametrize(
    ("body", "told"),
    [
        ({"url": "http://127.0.0.1/"}, "DYEPACK_ALLOW_PRIVATE_WEBHOOKS"),
        ({"url": "http://[::ffff:127.0.0.1]/"}, "private"),
        ({"url": "http://LOCALHOST/"}, "private"),
        ({"url": "hooks.invalid"}, "full address"),
        ({"url": URL + "\r\nX: y"}, "url: "),
        ({"url": URL, "events": ["job.done"]}, "job.succeeded"),
        ({"url": URL, "events": []}, "events: "),
    ],
)
def test_a_webhook_that_cannot_work_is_refused(client, body, told):
    assert told in refusal(client.post("/v1/webhooks", json=body), 422)
    path = client.post("/v1/webhooks", json={"url": URL}).headers["Location"]
    assert told in refusal(client.patch(path, json=body), 422)


def test_a_tenant_has_at_most_twenty(client):
    for _ in range(20):
        client.ok("POST", "/v1/webhooks", json={"url": URL})
    assert "20 webhooks" in refusal(client.post("/v1/webhooks", json={"url": URL}), 422)
