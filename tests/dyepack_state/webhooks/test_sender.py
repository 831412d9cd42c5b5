"""The sender, on a real Redis. Every name resolves to loopback, where the test's receivers are."""

import threading
from contextlib import contextmanager
from dataclasses import fields
from itertools import pairwise

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from dyepack_state import redis_keys
from dyepack_state.access.tenants import create_tenant
from dyepack_state.opening import open_store
from dyepack_state.settings import ServiceSettings
from dyepack_state.webhooks import deliveries, endpoints
from dyepack_state.webhooks.events import JOB_FAILED, JOB_SUCCEEDED, Event
from dyepack_state.webhooks.guard import Guard
from dyepack_state.webhooks.sender import Sender, retry_delay
from dyepack_state.webhooks.transport import Outcome
from tests.dyepack_state.webhooks.receiver import Receiver
from tests.servers import RedisServer, environment, eventually

DELAYS = (0.1, 0.3)


@pytest.fixture
def store(tmp_path):
    with RedisServer(tmp_path) as redis:
        settings = {"webhook_retry_delays": "0.1,0.3", "lease_seconds": 1}
        opened = open_store(ServiceSettings.from_env(environment(redis.url, tmp_path, **settings)))
        yield opened
        opened.close()


@pytest.fixture
def tenant(store):
    return create_tenant(store, "test").id


@contextmanager
def sending(store, allow_private=True):
    stop, guard = threading.Event(), Guard(allow_private, lambda _: ["127.0.0.1"])
    thread = threading.Thread(target=Sender(store, guard).run, args=(stop,))
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def subscribe(store, tenant, receiver, *events):
    url = f"http://hooks.test:{receiver.port}/"
    return endpoints.create_endpoint(store, tenant, url, events or [JOB_SUCCEEDED])


def happen(store, tenant, count=1, type=JOB_SUCCEEDED):
    events = [Event.new(tenant, type, {"job": f"job_{number}"}) for number in range(count)]
    store.redis.rpush(redis_keys.OUTBOX, *(event.to_bytes() for event in events))
    return events


def settled(store, endpoint):
    def newest():
        found = deliveries.list_deliveries(store, endpoint).items
        return found and found[0].status != "pending" and found[0]

    return eventually(newest)


def test_an_event_reaches_just_those_who_asked_for_it_signed(store, tenant):
    with Receiver() as receiver, Receiver() as bystander, sending(store):
        endpoint = subscribe(store, tenant, receiver)
        others = [
            subscribe(store, tenant, bystander, JOB_FAILED),
            subscribe(store, create_tenant(store, "other").id, bystander),
        ]
        [event] = happen(store, tenant)
        assert settled(store, endpoint).status == "succeeded"
    [request] = receiver.received
    payload = Webhook(endpoint.secret).verify(request.body, request.headers)
    assert (payload["type"], payload["data"]) == (JOB_SUCCEEDED, {"job": "job_0"})
    assert request.headers["webhook-id"] == event.id
    with pytest.raises(WebhookVerificationError):
        Webhook(others[0].secret).verify(request.body, request.headers)
    assert not any(deliveries.list_deliveries(store, other).items for other in others)


def test_only_2xx_succeeds_and_retries_back_off_then_stop(store, tenant):
    with Receiver(500, 301, 404, 200) as receiver, sending(store):
        endpoint = subscribe(store, tenant, receiver)
        happen(store, tenant)
        failed = settled(store, endpoint)
        assert failed.status == "failed"
        assert [attempt.response_status for attempt in failed.attempts] == [500, 301, 404]
        gaps = [later.at - earlier.at for earlier, later in pairwise(receiver.received)]
        assert all(gap >= delay for gap, delay in zip(gaps, DELAYS, strict=True))
        deliveries.deliver(store, endpoint, failed.event)
        assert settled(store, endpoint).status == "succeeded"
    assert len({(x.headers["webhook-id"], x.body) for x in receiver.received}) == 1
    assert deliveries.count_attempts(store) == {"succeeded": 1, "retried": 2, "failed": 1}


def test_the_default_schedule_has_jitter_and_outlasts_a_day():
    [delays] = [x.default for x in fields(ServiceSettings) if x.name == "webhook_retry_delays"]
    attempts = range(1, len(delays) + 1)
    spans = {sum(retry_delay(delays, x, Outcome(500)) for x in attempts) for _ in range(20)}
    assert len(spans) == 20 and min(spans) > 86400


def test_retry_after_rests_the_whole_endpoint(store, tenant):
    with Receiver((429, {"Retry-After": "1"}), 200) as receiver, sending(store):
        subscribe(store, tenant, receiver)
        happen(store, tenant, 2)
        receiver.wait_for(1)
        happen(store, tenant)
        first, *later = receiver.wait_for(4)
    assert min(request.at for request in later) >= first.at + 1


def test_410_disables_the_endpoint(store, tenant):
    with Receiver(410) as receiver, sending(store):
        endpoint = subscribe(store, tenant, receiver)
        happen(store, tenant, 3)
        assert settled(store, endpoint).status == "failed"
        happen(store, tenant)
        eventually(lambda: not store.redis.exists(redis_keys.OUTBOX, redis_keys.WEBHOOKS_DUE))
    assert "410" in endpoints.get_endpoint(store, tenant, endpoint.id).disabled_reason
    assert len(receiver.received) == 1
    assert deliveries.list_deliveries(store, endpoint).total == 3


def test_both_secrets_sign_during_a_rotation_and_then_only_the_new(store, tenant):
    with Receiver() as receiver, sending(store):
        first = subscribe(store, tenant, receiver)
        second = endpoints.rotate_secret(store, tenant, first.id, 3600)
        deliveries.send_test(store, second)
        receiver.wait_for(1)
        third = endpoints.rotate_secret(store, tenant, first.id, 0)
        deliveries.send_test(store, third)
        during, after = receiver.wait_for(2)
    for endpoint, request in (first, during), (second, during), (third, after):
        assert Webhook(endpoint.secret).verify(request.body, request.headers)
    with pytest.raises(WebhookVerificationError):
        Webhook(second.secret).verify(after.body, after.headers)


def test_a_name_that_resolves_to_a_private_address_is_refused_at_sending(store, tenant):
    with Receiver() as receiver, sending(store, allow_private=False):
        endpoint = subscribe(store, tenant, receiver)
        happen(store, tenant)
        assert "private" in settled(store, endpoint).attempts[0].error
    assert not receiver.received


def test_receivers_that_hang_hold_up_no_other(store, tenant):
    with sending(store), Receiver(lambda _: slow.closing.wait(10)) as slow, Receiver() as quick:
        for _ in range(19):
            subscribe(store, tenant, slow)
        subscribe(store, tenant, quick)
        happen(store, tenant, 10)
        quick.wait_for(10)
        assert len(slow.wait_for(19)) == 19


def test_two_senders_deliver_each_event_once_even_past_a_lease(store, tenant):
    def outlast_the_lease(handler):
        receiver.closing.wait(1.5)
        handler.send_response(200)
        handler.end_headers()

    with Receiver(outlast_the_lease, 200) as receiver, sending(store), sending(store):
        subscribe(store, tenant, receiver)
        events = happen(store, tenant, 50)
        receiver.wait_for(50)
        eventually(lambda: not deliveries.count_pending(store))
    sent = [request.headers["webhook-id"] for request in receiver.received]
    assert sorted(sent) == sorted(event.id for event in events)


def test_a_dead_senders_endpoint_is_taken_over(store, tenant):
    with Receiver() as receiver:
        endpoint = subscribe(store, tenant, receiver)
        deliveries.send_test(store, endpoint)
        assert store.scripts.call("claim_endpoints", "a-dead-sender", 0.5, 10)
        with sending(store):
            assert settled(store, endpoint).status == "succeeded"


def test_the_log_is_bounded_but_never_drops_what_is_pending(store, tenant):
    with Receiver() as receiver:
        endpoint = subscribe(store, tenant, receiver)
    oldest, *_ = happen(store, tenant, 1100)
    store.scripts.call("fan_out_events", 2000)
    assert deliveries.list_deliveries(store, endpoint).total == 1000
    assert deliveries.count_pending(store) == 1100
    assert deliveries.get_delivery(store, endpoint, oldest.id).status == "pending"
    endpoints.update_endpoint(store, tenant, endpoint.id, enabled=False)
    assert store.redis.hlen(redis_keys.DELIVERIES % (tenant, endpoint.id)) == 1000
