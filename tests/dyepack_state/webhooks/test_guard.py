"""Addresses here are only classified. The few sockets go to loopback servers of the test's own."""

import time
from ipaddress import ip_address

import pytest

from dyepack_state.webhooks.guard import Guard, PrivateTarget, is_public
from tests.dyepack_state.webhooks.receiver import Receiver

PUBLIC = ["93.184.215.14", "2606:2800:21f:cb07::1"]
PRIVATE_V4 = [
    *("0.0.0.0", "0.1.2.3", "10.1.2.3", "100.64.0.1", "127.0.0.1", "127.9.9.9", "169.254.7.7"),
    *("172.16.0.1", "172.31.255.255", "192.0.0.100", "192.0.2.1", "192.168.1.1", "198.18.0.1"),
    *("224.0.0.1", "239.1.1.1", "240.0.0.1", "255.255.255.255"),
]
PRIVATE_V6 = [
    *("::", "::1", "fe80::1", "fe80::1%eth0", "fec0::1", "fc00::1", "fd12::1", "ff0e::1"),
    *("2001:db8::1", "2001::1", "64:ff9b:1::1", "::10.0.0.1", "::ffff:0:10.0.0.1", "100::1"),
]


def carried_in_ipv6(address):
    high, low = divmod(int(ip_address(address)), 1 << 16)
    return [f"::ffff:{address}", f"64:ff9b::{address}", f"2002:{high:x}:{low:x}::1"]


@pytest.mark.parametrize("address", PRIVATE_V4 + PRIVATE_V6)
def test_private_addresses_are_not_public(address):
    assert not is_public(ip_address(address))


@pytest.mark.parametrize("address", PRIVATE_V4)
def test_nor_are_they_inside_an_ipv6_address(address):
    assert not any(is_public(ip_address(form)) for form in carried_in_ipv6(address))


def test_public_addresses_pass_in_every_form():
    forms = PUBLIC + carried_in_ipv6(PUBLIC[0])
    assert Guard(resolve=lambda _: forms).addresses("hooks.test") == list(map(ip_address, forms))


def test_one_private_answer_refuses_the_name_and_is_not_revealed():
    with pytest.raises(PrivateTarget) as refusal:
        Guard(resolve=lambda _: [*PUBLIC, "10.1.2.3"]).addresses("hooks.test")
    assert "DYEPACK_ALLOW_PRIVATE_WEBHOOKS" in str(refusal.value)
    assert "10.1.2.3" not in str(refusal.value)


@pytest.mark.parametrize("answer", ["127.0.0.1", "::ffff:127.0.0.1"])
def test_a_name_that_points_at_loopback_gets_no_socket(answer):
    with Receiver() as receiver, pytest.raises(PrivateTarget):
        Guard(resolve=lambda _: [answer]).connect("hooks.test", receiver.port, time.monotonic() + 5)


def test_the_name_is_resolved_once_and_that_address_is_used():
    asked = []
    guard = Guard(allow_private=True, resolve=lambda host: asked.append(host) or ["127.0.0.1"])
    with (
        Receiver() as receiver,
        guard.connect("hooks.test", receiver.port, time.monotonic() + 5) as connection,
    ):
        assert connection.getpeername() == ("127.0.0.1", receiver.port)
    assert asked == ["hooks.test"]


def test_registration_refuses_what_is_plainly_private_and_resolves_nothing():
    guard = Guard(resolve=pytest.fail)
    for host in ("127.0.0.1", "::1", "localhost", "app.localhost."):
        with pytest.raises(PrivateTarget):
            guard.refuse_if_plainly_private(host)
        Guard(allow_private=True, resolve=pytest.fail).refuse_if_plainly_private(host)
    guard.refuse_if_plainly_private("hooks.test")
