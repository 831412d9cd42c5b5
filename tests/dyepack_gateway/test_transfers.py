"""Large files, through lines that break and a real nginx, to a real gateway and back."""

import hashlib
import io
import random
import shutil
import signal
import subprocess
import sys
import zipfile
from dataclasses import dataclass
from pathlib import Path

import httpx
import pytest

from dyepack_client import Client
from dyepack_client.gateway import Gateway
from dyepack_state import redis_keys
from dyepack_state.transfers.uploads import PART_BYTES
from tests.dyepack_gateway import stack as stacks
from tests.dyepack_gateway.stack import Stack, genome, refusal
from tests.proxies import Line, Nginx
from tests.servers import free_port

pytestmark = pytest.mark.end_to_end

MB = 1 << 20
NGINX_CONF = (Path(__file__).parents[2] / "deploy/nginx.conf").read_text()
# A client that kills itself at its first report of progress past a half.
DOOMED = """
import contextlib, os, pathlib, sys, time
from dyepack_client import Client

def is_noted():
    for note in pathlib.Path(arguments[-1]).parent.glob("*.note"):
        size = note.with_suffix(".partial").stat().st_size
        return any(int(done) >= size - 1 for done in note.read_text().splitlines()[1:])

def die(done, step):
    if done > 0.5 and " MB" in step:
        time.sleep(0.5)
        while call == "download" and not is_noted():  # A busy disk is slow to sync.
            time.sleep(0.1)
        os.kill(os.getpid(), 9)

url, key, call, *arguments = sys.argv[1:]
getattr(Client(url, key, progress=lambda title: contextlib.nullcontext(die)), call)(*arguments)
"""


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("stack")) as running, running.worker():
        yield running


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A genome, zipped with a paper that makes it two parts long."""
    path = tmp_path_factory.mktemp("original") / "me.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("me.vcf", genome()[0])
        archive.writestr("paper.pdf", random.Random(0).randbytes(PART_BYTES + MB))
    return path


@dataclass
class Issued:
    client: stacks.Client
    dataset: str
    copy: bytes

    @property
    def route(self):
        return f"/v1/datasets/{self.dataset}/copies/a"


@pytest.fixture(scope="module")
def issued(stack, original, tmp_path_factory):
    client = stack.client()
    with Client(stack.gateway.url, client.secret) as user:
        [copy] = user.issue(original, "a", tmp_path_factory.mktemp("out"), rate=0.1)
    with zipfile.ZipFile(copy.path) as made, zipfile.ZipFile(original) as given:
        assert made.read("paper.pdf") == given.read("paper.pdf")
    return Issued(client, copy.dataset, copy.path.read_bytes())


@pytest.fixture
def line(stack):
    with Line(stack.gateway.port) as line:
        yield line


def die_in(*arguments):
    done = subprocess.run([sys.executable, "-c", DOOMED, *map(str, arguments)], timeout=120)
    assert done.returncode == -signal.SIGKILL


def test_parts_come_in_any_order_and_the_file_is_used_only_when_whole(stack, client, original):
    data, said = original.read_bytes(), {"name": "dir/leak.zip", "identity": "v1"}
    said["size"] = len(data)
    upload = client.ok("POST", "/v1/uploads", json=said)
    path, form = f"/v1/uploads/{upload['id']}", {"file": (None, upload["id"])}
    assert (upload["name"], upload["missing"]) == ("leak.zip", [0, 1])
    assert "has 16,777,216 bytes" in refusal(client.put(f"{path}/parts/0", content=b"x"), 422)
    assert "no 2" in refusal(client.put(f"{path}/parts/2", content=b"x"), 422)
    client.ok("PUT", f"{path}/parts/1", content=data[PART_BYTES:])
    client.ok("PUT", f"{path}/parts/1", content=bytes(len(data) - PART_BYTES))
    assert client.ok("POST", "/v1/uploads", json=said) == upload | {"missing": [0]}
    assert "lacks part 0" in refusal(client.post("/v1/attributions", files=form), 422)
    client.ok("PUT", f"{path}/parts/0", content=data[:PART_BYTES])
    assert data[-MB:][:64] not in stack.stored()
    refusal(stack.client().post("/v1/attributions", files=form), 404)

    once = {"files": form, "headers": {"Idempotency-Key": "a"}}
    job = client.ended(client.post("/v1/attributions", **once))
    assert job["result"]["leak_sha256"] == hashlib.sha256(data).hexdigest()
    refusal(client.get(path), 404)  # a leak is not kept
    assert client.ok("POST", "/v1/attributions", **once)["id"] == job["id"]


def test_a_file_that_cannot_fit_is_refused_before_it_is_sent(stack, client, tmp_path):
    before = stack.blobs()
    too_much = {"name": "a.bed", "size": stack.store.settings.max_upload_bytes + 1}
    assert "DYEPACK_MAX_UPLOAD_BYTES" in refusal(client.post("/v1/uploads", json=too_much), 413)
    held = {"name": "a.dta", "size": stack.store.settings.max_held_bytes + 1, "to_issue": True}
    assert "JSON lines or Parquet" in refusal(client.post("/v1/uploads", json=held), 413)
    assert stack.blobs() <= before

    with (sparse := tmp_path / "a.bed").open("wb") as file:
        file.truncate(shutil.disk_usage(tmp_path).free // 2)
    with Client(stack.gateway.url, client.secret) as user:
        with pytest.raises(OSError, match=r"No space left.* bytes are needed"):
            user.issue(sparse, ["a", "b", "c"], tmp_path / "out")
        assert not user.gateway.get("/v1/jobs")["items"]


def test_an_upload_resumes_and_a_registered_file_is_not_sent_again(stack, client, original, line):
    size = original.stat().st_size
    line.cuts["up"] = [MB // 2]
    die_in(line.url, client.secret, "register", original)
    assert not line.cuts["up"] and not client.ok("GET", "/v1/jobs")["items"]
    with Client(line.url, client.secret) as user:
        for most in (2 * MB, 10_000):
            before = line.passed["up"]
            user.register(original, owner="me", rate=0.1)
            assert line.passed["up"] - before < most < size
        assert len(user.datasets()) == 1
        user.erase("me")
    assert not stack.store.redis.keys(redis_keys.UPLOAD % (client.key.tenant, "*"))


def test_any_range_of_a_copy_can_be_had(issued):
    client, copy = issued.client, issued.copy
    head = client.head(issued.route)
    assert head.headers["Content-Length"] == str(len(copy))
    for asked, wanted in [("5-9", copy[5:10]), ("300000-2000000", copy[300000:2000001])]:
        headers = {"Range": f"bytes={asked}", "If-Range": head.headers["ETag"]}
        response = client.get(issued.route, headers=headers)
        assert (response.status_code, response.content) == (206, wanted)
    refusal(client.get(issued.route, headers={"Range": f"bytes={len(copy)}-"}), 416)
    other = client.get(issued.route, headers={"Range": "bytes=5-", "If-Range": '"another"'})
    assert (other.status_code, other.content) == (200, copy)


def test_a_killed_download_resumes(issued, line, tmp_path):
    place, secret = tmp_path / "me.zip", issued.client.secret
    die_in(line.url, secret, "download", issued.dataset, "a", place)
    assert not place.exists()
    before = line.passed["down"]
    with Client(line.url, secret) as user:
        user.download(issued.dataset, "a", place)
    assert line.passed["down"] - before < len(issued.copy) / 2
    assert list(tmp_path.iterdir()) == [place] and place.read_bytes() == issued.copy
    assert issued.client.ok("GET", "/v1/audit")["items"][0]["details"]["from_byte"] > 8 * MB


@pytest.mark.parametrize("settings", ["nginx's own", "ours"])
def test_a_download_cut_short_behind_nginx_never_looks_whole(
    issued, original, line, program, tmp_path, settings
):
    """Left to itself, nginx speaks HTTP/1.0 to the gateway, which has no chunks to show an end."""
    location = NGINX_CONF if settings == "ours" else "location / { proxy_pass UPSTREAM; }"
    location = location.replace("http://127.0.0.1:8484", line.url).replace("UPSTREAM", line.url)
    with Nginx(program("nginx"), tmp_path, location) as nginx:
        line.cuts["down"] = [2 * MB, 6 * MB, 10 * MB]
        with stacks.Client(nginx.url, issued.client.secret) as plain:
            with pytest.raises(httpx.RemoteProtocolError, match="complete message body"):
                plain.get(issued.route)
            if settings == "ours":
                plain.run("/v1/attributions", files={"file": ("leak", original.read_bytes())})
        with Gateway(nginx.url, issued.client.secret) as gateway:
            gateway.download(issued.dataset, "a", file := io.BytesIO())
    assert file.getvalue() == issued.copy and not line.cuts["down"]
    assert line.passed["down"] < len(issued.copy) + 8 * MB


def test_nginx_logs_no_token_while_the_gateway_is_down(program, tmp_path):
    location = NGINX_CONF.replace("127.0.0.1:8484", f"127.0.0.1:{free_port()}")
    logs = f"error_log {tmp_path}/error.log; access_log {tmp_path}/access.log;\n"
    with Nginx(program("nginx"), tmp_path, logs + location) as nginx:
        link = f"{nginx.url}/s/secret-token"
        assert httpx.get(link, trust_env=False).status_code == 502
        # This request is refused before it reaches any location.
        assert httpx.get(link, headers={"Cookie": "x" * 9000}, trust_env=False).status_code == 400
    written = {log.name: log.read_text() for log in tmp_path.glob("*.log")}
    assert {"error.log", "access.log"} <= written.keys() and "secret-token" not in str(written)
