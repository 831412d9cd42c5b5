import socket
import ssl
import time
from datetime import UTC, datetime, timedelta
from email.utils import formatdate

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from dyepack.errors import InputError
from dyepack_state.webhooks import transport
from dyepack_state.webhooks.guard import Guard
from dyepack_state.webhooks.transport import Target, post
from tests.dyepack_state.webhooks.receiver import Receiver

LOOPBACK = Guard(allow_private=True, resolve=lambda _: ["127.0.0.1"])


def test_the_request_keeps_its_name_path_and_body():
    with Receiver(200) as receiver:
        url = f"http://hooks.test:{receiver.port}/in/é?token=1#part"
        assert post(LOOPBACK, url, {"webhook-id": "a"}, b"{}").succeeded
    [request] = receiver.received
    assert (request.path, request.body) == ("/in/%C3%A9?token=1", b"{}")
    assert request.headers["Host"] == f"hooks.test:{receiver.port}"
    assert request.headers["webhook-id"] == "a"


def test_a_private_target_hears_nothing():
    with Receiver() as receiver:
        outcome = post(Guard(resolve=LOOPBACK.resolve), receiver.url, {}, b"{}")
    assert "private" in outcome.error
    assert not receiver.received


def test_a_redirect_fails_and_is_not_followed():
    with Receiver() as other, Receiver((307, {"Location": other.url})) as receiver:
        outcome = post(LOOPBACK, receiver.url, {}, b"{}")
    assert (outcome.status, outcome.succeeded, other.received) == (307, False, [])


def test_proxy_variables_are_ignored(monkeypatch):
    with Receiver() as proxy, Receiver() as receiver:
        for name in ("http_proxy", "HTTP_PROXY", "all_proxy", "ALL_PROXY"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{proxy.port}")
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.setenv(name, "")
        assert post(LOOPBACK, receiver.url, {}, b"{}").succeeded
    assert (len(receiver.received), proxy.received) == (1, [])


def test_retry_after_is_read_as_seconds_or_a_date():
    values = ["120", formatdate(time.time() + 600, usegmt=True), "soon"]
    with Receiver(*[(429, {"Retry-After": value}) for value in values]) as receiver:
        waits = [post(LOOPBACK, receiver.url, {}, b"{}").retry_after for _ in values]
    assert waits == [120, pytest.approx(600, abs=30), 0]


def test_a_receiver_that_drips_is_cut_off():
    def drip(handler):
        handler.wfile.write(b"HTTP/1.1 200 OK\r\nX-Slow: ")
        while not receiver.closing.wait(0.05):
            handler.wfile.write(b"x")

    with Receiver(drip) as receiver:
        outcome = post(LOOPBACK, receiver.url, {}, b"{}", timeout=0.3)
    assert not outcome.succeeded
    assert outcome.error == "No reply came within 0.3 seconds."


def test_failures_are_put_in_words():
    def unknown(_):
        raise socket.gaierror

    assert "resolved" in post(Guard(resolve=unknown), "http://hooks.test", {}, b"").error
    with Receiver(lambda handler: handler.wfile.write(b"hello\r\n")) as receiver:
        assert post(LOOPBACK, receiver.url, {}, b"").error == "The reply was not HTTP."
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        assert "connection failed" in post(LOOPBACK, url, {}, b"", timeout=2).error


def test_the_certificate_is_checked_against_the_name(tmp_path, monkeypatch):
    pem = tmp_path / "hooks.pem"
    pem.write_bytes(self_signed("hooks.test"))
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(pem)
    with Receiver(tls=tls) as receiver:
        right, wrong = (f"https://{name}.test:{receiver.port}" for name in ("hooks", "other"))
        assert "certificate" in post(LOOPBACK, right, {}, b"{}").error
        monkeypatch.setattr(transport, "_trust", lambda: ssl.create_default_context(cafile=pem))
        assert "certificate" in post(LOOPBACK, wrong, {}, b"{}").error
        assert not receiver.received
        assert post(LOOPBACK, right, {}, b"{}").succeeded


@pytest.mark.parametrize(
    "url",
    [
        *("", "hooks.test", "ftp://hooks.test", "file:///a", "http://", "http://a b.test"),
        *("http://hooks.test:99999", "http://me:pw@hooks.test", "http://a..test", "http://[::1"),
    ],
)
def test_unusable_addresses_are_refused(url):
    with pytest.raises(InputError, match="url must"):
        Target.parse(url)


def self_signed(host):
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, host)])
    now, day = datetime.now(UTC), timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName(host)]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    private = key.private_bytes(pem, form, serialization.NoEncryption())
    return certificate.public_bytes(pem) + private
