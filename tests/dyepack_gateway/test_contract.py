"""Checks that are driven from the OpenAPI document, so that a new route is covered at once."""

import io
import re
import zipfile
from dataclasses import dataclass, fields

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate
from schemathesis.specs.openapi import checks

from dyepack.domains.contract import ReadOptions
from dyepack.planning.forecasts import Threat
from dyepack.releases.options import OF_A_STUDY
from dyepack.schemes.settings import Settings
from dyepack_client.jobs import RESULTS
from dyepack_gateway.schemas.forms import OptionFields, SettingFields, ThreatFields
from dyepack_state.access.api_keys import SCOPES
from dyepack_state.jobs.requests import KINDS
from dyepack_state.metrics import live_workers
from tests.dyepack_gateway.stack import Client, genome, refusal, register, upload

pytestmark = pytest.mark.end_to_end

OWNER, RECIPIENT = "Hidden-Owner", "Hidden-Recipient"
CHECKS = [
    schemathesis.checks.not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_headers_conformance,
    checks.response_schema_conformance,
]


@dataclass(frozen=True)
class Operation:
    method: str
    path: str
    spec: dict
    schemas: dict

    def __str__(self):
        return f"{self.method} {self.path}"

    @property
    def scopes(self):
        return {scope for way in self.spec["security"] for scope in way.get("key", ())}

    @property
    def media_type(self):
        return next(iter(self.spec.get("requestBody", {}).get("content", ())), None)

    @property
    def body(self):
        if self.media_type in (None, "application/octet-stream"):
            return {"properties": {}}
        reference = self.spec["requestBody"]["content"][self.media_type]["schema"]["$ref"]
        return self.schemas[reference.rpartition("/")[2]]

    def path_parameters(self, ids):
        names = re.findall(r"{(\w+)}", self.path)
        return {name: ids[self.path.split("/")[2] if name == "id" else name] for name in names}

    def request(self, ids):
        """A valid request for these records, and whether it names any of them."""
        path = self.path.format(**self.path_parameters(ids))
        query = {
            x["name"]: ids[x["name"]]
            for x in self.spec.get("parameters", ())
            if x["in"] == "query" and x["required"]
        }
        references = {name: ids[f"{name}s"] for name in ("model", "dataset")}
        references = {x: id for x, id in references.items() if x in self.body["properties"]}
        samples = {
            **{"owner": "someone", "recipients": [RECIPIENT], "recipient": ids["recipient"]},
            **{"scopes": ["issue"], "url": ids["url"], "name": "a.csv", "size": 4},
            "accept": "yes",
            "ids": ["P1"],
            "digests": ["0" * 40],
        }
        if "ids" in self.body.get("required", ()):
            references["owner"] = ids["owner"]
        # A form with no spec must name its owner.
        needed = [*self.body.get("required", ()), *["owner"] * ("spec" in self.body["properties"])]
        values = {x: samples[x] for x in needed if x != "file"} | references
        options = {"params": query}
        if self.media_type == "multipart/form-data":
            options |= {"data": values, "files": upload(b"a,b\n")}
        elif self.media_type == "application/octet-stream":
            options["content"] = b"a,b\n"
        elif self.media_type:
            options["json"] = values
        return (self.method, path), options, bool(path != self.path or query or references)


@pytest.fixture(scope="module")
def document(stack):
    return stack.stranger().ok("GET", "/openapi.json")


@pytest.fixture(scope="module")
def operations(document):
    return [
        Operation(method.upper(), path, spec, document["components"]["schemas"])
        for path, methods in document["paths"].items()
        for method, spec in methods.items()
        if method != "parameters"
    ]


@pytest.fixture(scope="module")
def tenants(stack):
    """Three tenants with one of every record. The worker, with its sender, then stops for good."""
    clients = [stack.client() for _ in range(3)]
    with stack.worker() as worker:
        filled = [(client, fill(stack, client)) for client in clients]
        clients[2].run(
            "/v1/plans", files=upload(genome()[0]), data={"recipients": 2, "colluders": 1}
        )
        table = upload(b"id,weight\n" + b"".join(b"p%d,%d.5\n" % (n, n % 40) for n in range(200)))
        clients[2].run("/v1/descriptions", files=table, data={"owner": OWNER, "rate": 0.1})
        for path in "/v1/holders", "/v1/withdrawals":
            clients[2].run(path, json={"owner": OWNER, "ids": ["P1"]})
        worker.stop()
    assert live_workers(stack.store) == 0
    for client, ids in filled:
        ids["url"] = "https://hooks.invalid/"
        ids["webhooks"] = client.ok("POST", "/v1/webhooks", json={"url": ids["url"]})["id"]
        ids["delivery"] = client.ok("POST", f"/v1/webhooks/{ids['webhooks']}/test")["id"]
        ids["jobs"] = client.ok("POST", "/v1/models", files=upload(b"a,b\n"))["id"]
    return filled


def fill(stack, client):
    form = {"owner": OWNER, "pseudonyms": True, "exact": True}
    table = client.run("/v1/datasets", files=upload(b"id,cm\nP1,170\nP2,181\nP3,165\n"), data=form)
    client.run(f"/v1/datasets/{table['dataset']}/issuances", json={"recipients": [RECIPIENT]})
    dataset = register(client, OWNER, [RECIPIENT])
    leak = client.get(f"{dataset}/copies/{RECIPIENT}").content
    link = client.ok("POST", f"{dataset}/links", json={"recipient": RECIPIENT})["url"]
    offer = {"recipients": [RECIPIENT], "terms": "Keep it safe."}
    (share,) = client.ok("POST", f"{dataset}/shares", json=offer)["items"]
    stack.stranger().post(share["url"], data={"accept": "yes"})
    with zipfile.ZipFile(folder := io.BytesIO(), "w") as archive:
        archive.writestr("people.csv", "id,cm\nP4,170\nP5,181\nP6,165\n")
    made = client.run("/v1/datasets", files=upload(folder.getvalue()), data=form | {"study": "s"})
    study = f"/v1/studies/{made['study']['id']}"
    client.run(f"{study}/issuances", json={"recipients": [RECIPIENT]})
    client.get(f"{study}/copy", params={"recipient": RECIPIENT})
    return {
        "studies": made["study"]["id"],
        "shares": share["id"],
        "ticket": share["url"].rpartition("/")[2],
        "number": "1",
        "models": client.ok("GET", dataset)["model"],
        "datasets": dataset.rpartition("/")[2],
        "attributions": client.ended(client.post("/v1/attributions", files=upload(leak)))["id"],
        "scans": client.ended(client.post("/v1/scans", files=upload(leak)))["id"],
        "keys": stack.client(client.key.tenant).key.id,
        "token": link.rpartition("/")[2],
        "uploads": client.ok("POST", "/v1/uploads", json={"name": "a.csv", "size": 4})["id"],
        "part": "0",
        "name": OWNER,
        "owner": OWNER,
        "recipient": RECIPIENT,
    }


def destructiveness(operation):
    takes_others = [operation.path.startswith(x) for x in ("/v1/owners", "/v1/datasets")]
    return operation.method == "DELETE", *takes_others


def call(client, operation, ids):
    target, options, _ = operation.request(ids)
    return client.request(*target, **options)


def test_the_document_is_valid_and_every_post_takes_an_idempotency_key(document, operations):
    validate(document)
    for operation in operations:
        names = [parameter["name"] for parameter in operation.spec.get("parameters", ())]
        assert ("Idempotency-Key" in names) == (operation.method == "POST"), operation


def test_the_forms_have_the_fields_of_the_core():
    for form, core in (
        (OptionFields, ReadOptions),
        (SettingFields, Settings),
        (ThreatFields, Threat),
    ):
        only_in_a_spec = {"header_rows", "missing", "kinds", "columns", "roles", *OF_A_STUDY}
        assert set(form().fields) == {field.name for field in fields(core)} - only_in_a_spec


def closed(schema):
    """The same schema, but with no room for a field that it does not declare."""
    if isinstance(schema, dict):
        shut = {"additionalProperties": False} if "properties" in schema else {}
        return {key: closed(value) for key, value in schema.items()} | shut
    return [closed(value) for value in schema] if isinstance(schema, list) else schema


def test_each_kind_of_job_has_a_result_that_is_declared_in_full(document, tenants):
    components = closed(document["components"])
    jobs = {x["kind"]: x for x in tenants[2][0].ok("GET", "/v1/jobs")["items"] if x["result"]}
    schemas = components["schemas"]["Job"]["discriminator"]["mapping"]
    assert set(schemas) == set(KINDS) == set(RESULTS) == set(jobs)
    any_job = Draft202012Validator({"$ref": "#/components/schemas/Job", "components": components})
    for kind, job in jobs.items():
        Draft202012Validator({"$ref": schemas[kind], "components": components}).validate(job)
        assert any_job.is_valid(job)
        assert [x for x in KINDS if any_job.is_valid(job | {"kind": x})] == [kind]
        assert set(job["result"]) <= {field.name for field in fields(RESULTS[kind])}, kind


def test_another_tenants_ids_get_404_and_reveal_nothing(stack, tenants, operations):
    owner, ids = tenants[0]
    outsider = stack.client()
    unknown = {name: value[:-4] + "0000" for name, value in ids.items()}
    secret = [x for name, x in ids.items() if name not in ("url", "part", "number")]
    hidden = [owner.key.tenant, owner.key.id, *secret]
    private = [x for x in operations if x.scopes]
    naming = [x for x in private if x.request(ids)[2]]
    assert len(naming) >= 25
    for operation in private:
        response = call(outsider, operation, ids)
        assert not [x for x in hidden if x in f"{response.headers}{response.text}"], operation
        if operation in naming:
            assert response.status_code == 404, operation
            assert response.json() == call(outsider, operation, unknown).json(), operation
        else:
            assert response.is_success, (str(operation), response.text)
    assert outsider.ok("GET", "/v1/datasets", params={"owner": OWNER})["items"] == []

    # The very same requests work for the tenant whose records they are, so nothing was harmed,
    # and no 404 above came from a bad request. Either way to erase the owner leaves the other none.
    *others, erase, erase_too = sorted(naming, key=destructiveness)
    for operation in (*others, erase):
        response = call(owner, operation, ids)
        assert response.is_success, (str(operation), response.text)
    owner.post("/v1/datasets", files=upload(b"a,b\n"), data={"owner": OWNER})
    assert call(owner, erase_too, ids).is_success


def test_only_these_routes_need_no_key(stack, tenants, operations):
    _, ids = tenants[1]
    public = {"GET /healthz", "GET /readyz", "GET /v1/links/{token}", "POST /v1/session"}
    pages = ("", "/files/{number}", "/receipts/{number}", "/terms", "/public-key")
    public |= {"POST /share/{ticket}", *(f"GET /share/{{ticket}}{page}" for page in pages)}
    assert {str(x) for x in operations if not x.scopes} == public | {"GET /metrics"}
    with Client(stack.gateway.url, "dyepack_wrong") as wrong:
        for operation in (x for x in operations if x.scopes):
            for client in (stack.stranger(), wrong):
                response = call(client, operation, ids)
                refusal(response, 401)
                assert response.headers["WWW-Authenticate"] == "Bearer"


def test_a_key_without_the_scope_gets_403(stack, tenants, operations):
    owner, ids = tenants[1]
    for operation in operations:
        if operation.scopes and (others := set(SCOPES) - operation.scopes):
            response = call(stack.client(owner.key.tenant, others), operation, ids)
            assert "scope" in refusal(response, 403), operation
    issuer, tracer = (stack.client(owner.key.tenant, [x]) for x in ("issue", "trace"))
    refusal(issuer.get(f"/v1/jobs/{ids['attributions']}"), 403)
    refusal(tracer.post(f"/v1/jobs/{ids['jobs']}/cancel"), 403)
    kinds = [{job["kind"] for job in x.ok("GET", "/v1/jobs")["items"]} for x in (issuer, tracer)]
    assert kinds == [{"model", "dataset", "issuance"}, {"attribution", "scan"}]


def test_schemathesis_finds_no_5xx_and_no_reply_outside_the_schema(
    stack, tenants, document, operations, monkeypatch
):
    """No sender runs, so no made-up webhook address is ever resolved or called."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    client, ids = tenants[2]
    client.ok("POST", f"/v1/jobs/{ids['jobs']}/cancel")  # or each long poll would take its time
    schema = schemathesis.openapi.from_dict(document)
    statuses = set()
    for operation in sorted(operations, key=destructiveness):
        described = schema[operation.path][operation.method]
        real = operation.path_parameters(ids)

        @settings(max_examples=8, suppress_health_check=list(HealthCheck), phases=[Phase.generate])
        @given(
            st.one_of([described.as_strategy(mode) for mode in schemathesis.GenerationMode]),
            st.sampled_from([real, real, {}]),
        )
        def fuzz(case, known):
            case.path_parameters = {**(case.path_parameters or {}), **known}
            response = case.call_and_validate(
                stack.gateway.url,
                headers={"Authorization": f"Bearer {client.secret}"},
                checks=CHECKS,
                allow_redirects=False,
            )
            statuses.add(response.status_code)

        fuzz()
    assert {200, 201, 202, 204, 404, 422} <= statuses
