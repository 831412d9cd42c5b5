"""A real gateway for tests, on a real Redis, with or without a real worker."""

import gzip
import os
import sys
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from uuid import uuid4

import httpx

from dyepack.data import CEU_VCF
from dyepack_state.access.api_keys import SCOPES, create_key
from dyepack_state.access.tenants import create_tenant
from dyepack_state.opening import open_store
from dyepack_state.settings import ServiceSettings
from tests.servers import Process, RedisServer, Worker, environment, free_port


class Gateway(Process):
    def __init__(self, env, folder, *options):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        command = [sys.executable, "-m", "dyepack_gateway", "--bind", f"127.0.0.1:{self.port}"]
        inherited = {name: x for name, x in os.environ.items() if not name.startswith("DYEPACK_")}
        super().__init__(
            [*command, *options], Path(folder) / f"gateway-{self.port}.log", inherited | env
        )

    def ready(self):
        with suppress(httpx.HTTPError), Client(self.url) as client:
            return client.get("/healthz").is_success


class Client(httpx.Client):
    def __init__(self, url, secret=None, key=None):
        headers = {"Authorization": f"Bearer {secret}"} if secret else {}
        super().__init__(base_url=url, headers=headers, timeout=90, trust_env=False, verify=False)
        self.secret, self.key = secret, key

    def ok(self, method, path, **options):
        response = self.request(method, path, **options)
        assert response.is_success, response.text
        return response.json() if response.content else None

    def ended(self, accepted):
        """The job that a 202 began, once it has ended."""
        assert accepted.status_code == 202, accepted.text
        while True:
            job = self.ok("GET", accepted.headers["Location"], params={"wait": 30})
            if job["finished_at"]:
                return job

    def run(self, path, **options):
        job = self.ended(self.post(path, **options))
        assert job["status"] == "succeeded", job["error"]
        return job["result"]


class Stack(ExitStack):
    """Redis and a gateway, started on entry. `settings` are those of `environment`."""

    def __init__(self, folder, *gateway_options, **settings):
        super().__init__()
        self.folder, self._options, self._settings = folder, gateway_options, settings

    def __enter__(self):
        try:
            self.redis = self.enter_context(RedisServer(self.folder / "redis"))
            self.env = environment(self.redis.url, self.folder, **self._settings)
            self.store = open_store(ServiceSettings.from_env(self.env))
            self.callback(self.store.close)
            self.gateway = self.enter_context(Gateway(self.env, self.folder, *self._options))
        except BaseException:
            self.close()
            raise
        return self

    def worker(self, concurrency=1):
        return Worker(self.env, self.folder, concurrency)

    def client(self, tenant=None, scopes=SCOPES):
        """With a new key, of this tenant or else of a new one."""
        tenant = tenant or create_tenant(self.store, uuid4().hex).id
        key, secret = create_key(self.store, tenant, scopes)
        client = Client(self.gateway.url, secret, key)
        self.callback(client.close)
        return client

    def stranger(self):
        client = Client(self.gateway.url)
        self.callback(client.close)
        return client

    def stored(self):
        """All that is on disk, in Redis's log and in the blob store."""
        files = [*(self.folder / "redis").rglob("*.aof*"), *self.blobs()]
        contents = []
        for path in files:
            with suppress(FileNotFoundError):  # a worker has just swept it away
                contents.append(path.read_bytes())
        return b"".join(contents)

    def blobs(self):
        return {path for path in (self.folder / "blobs").rglob("*") if path.is_file()}


def refusal(response, status):
    """The detail of a reply that must be a problem document with this status."""
    assert response.status_code == status, response.text
    assert response.headers["Content-Type"] == "application/problem+json"
    problem = response.json()
    assert (problem["status"], problem["type"]) == (status, "about:blank")
    assert problem["title"] and problem["detail"]
    return problem["detail"]


def upload(content, name="me.vcf"):
    return {"file": (name, content)}


@cache
def genome():
    """One CEU person's first 1,000 SNPs, and the panel of all 99 at the same points."""
    lines = gzip.decompress(CEU_VCF.read_bytes()).splitlines()
    lines = lines[: sum(line.startswith(b"#") for line in lines) + 1000]
    person = b"".join(b"\t".join(line.split(b"\t")[:10]) + b"\n" for line in lines)
    return person, b"\n".join(lines) + b"\n"


def register(client, owner="me", recipients=()):
    """The path of a new dataset. It needs a worker."""
    person, panel = genome()
    model = client.run("/v1/models", files=upload(panel, "panel.vcf"))["model"]
    fields = {"owner": owner, "model": model, "rate": 0.1}
    path = (
        "/v1/datasets/" + client.run("/v1/datasets", files=upload(person), data=fields)["dataset"]
    )
    if recipients:
        client.run(f"{path}/issuances", json={"recipients": list(recipients)})
    return path
