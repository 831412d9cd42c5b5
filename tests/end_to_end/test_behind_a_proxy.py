"""A deployment as others see it: through nginx with TLS, and by webhooks to an HTTPS receiver."""

import re
import ssl

import httpx

from dyepack.domains.tables.examples import visits
from dyepack_client import Client, File, verify, verify_webhook
from tests.dyepack_state.webhooks.receiver import Receiver
from tests.dyepack_state.webhooks.test_transport import self_signed
from tests.end_to_end.running import PROJECT, Up
from tests.proxies import Nginx
from tests.servers import free_port


def test_a_share_works_behind_nginx_and_is_announced_over_https(program, tmp_path):
    (pem := tmp_path / "localhost.pem").write_bytes(self_signed("localhost"))
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(pem)
    public = f"https://localhost:{(port := free_port())}"
    listen = f"listen 127.0.0.1:{port} ssl; ssl_certificate {pem}; ssl_certificate_key {pem};\n"
    proxy = listen + (PROJECT / "deploy/nginx.conf").read_text()
    settings = {"DYEPACK_PUBLIC_URL": public, "DYEPACK_ALLOW_PRIVATE_WEBHOOKS": "true"}
    trust = ssl.create_default_context(cafile=pem)
    with (
        Up(tmp_path / "data", SSL_CERT_FILE=pem, **settings) as up,
        Nginx(program("nginx"), tmp_path, proxy.replace("http://127.0.0.1:8484", up.url)),
        Receiver(tls=tls) as receiver,
        Client(up.url, up.api_key) as client,
        httpx.Client(verify=trust, trust_env=False, timeout=120, follow_redirects=True) as browser,
    ):
        events = ["copy.downloaded", "share.accepted"]
        hook = client.webhooks.create(f"https://localhost:{receiver.port}/hook", events)
        table = File("visits.csv", "".join(",".join(x) + "\n" for x in visits(300)).encode())
        [copy] = client.issue(table, "lab", tmp_path / "out", rate=0.05)
        [share] = client.share(copy.dataset, "lab", terms=b"For one study.\n")
        assert share.url.startswith(f"{public}/share/")

        page = browser.post(share.url, data={"accept": "yes"}, headers={"Origin": public})
        links = [page.url.join(x) for x in re.findall(r'href="([^"]*/1)"', page.text)]
        assert all(str(url).startswith(share.url) for url in (page.url, *links))
        content, receipt = (browser.get(url).content for url in links)
        assert content == copy.path.read_bytes()
        assert verify(receipt, client.public_key()).receipts[0].recipient == "lab"
        heard = [verify_webhook(hook.secret, x.body, x.headers) for x in receiver.wait_for(2)]
        assert sorted(event.type for event in heard) == events
