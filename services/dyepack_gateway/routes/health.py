from flask import Response
from marshmallow import fields
from prometheus_client import CONTENT_TYPE_LATEST

from dyepack_gateway.access import bearer_token, matches, unauthorized
from dyepack_gateway.context import gateway
from dyepack_gateway.metrics import exposition
from dyepack_gateway.operations import Resource
from dyepack_gateway.problems import Problem
from dyepack_gateway.schemas.basics import Reply, about
from dyepack_state.metrics import live_workers

routes = Resource("health", __name__, description="For probes and monitoring.")


class HealthSchema(Reply):
    status = fields.String()


class ReadinessSchema(HealthSchema):
    workers = fields.Integer(**about("With none, jobs are accepted and wait."))


@routes.route("/healthz")
@routes.doc(operationId="check_health", security=[])
@routes.response(200, HealthSchema)
def check_health() -> dict[str, str]:
    """Say that the process is alive"""
    return {"status": "ok"}


@routes.route("/readyz")
@routes.doc(operationId="check_readiness", security=[])
@routes.response(200, ReadinessSchema)
def check_readiness() -> dict[str, str | int]:
    """Say whether Redis answers and the master key fits"""
    if gateway().draining.is_set():
        raise Problem(503, "The gateway is stopping.")
    gateway().store.keyring.check()
    return {"status": "ready", "workers": live_workers(gateway().store)}


@routes.route("/metrics")
@routes.doc(operationId="read_metrics", security=[{"metrics": []}])
@routes.response(200, {"type": "string"}, content_type="text/plain")
def read_metrics() -> Response:
    """Prometheus metrics

    They sum over all tenants, so they take the operator's token and no tenant's key.
    """
    store = gateway().store
    if not matches(bearer_token(), store.settings.metrics_token):
        raise unauthorized("Set DYEPACK_METRICS_TOKEN on the gateway, and send it as the bearer.")
    return Response(exposition(store), content_type=CONTENT_TYPE_LATEST)
