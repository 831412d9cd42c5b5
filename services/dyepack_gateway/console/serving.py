"""The console's page and files, and its session. Its routes are no part of the public API."""

import json

from flask import Response, jsonify

from dyepack_client import options
from dyepack_gateway.access import admit, identify
from dyepack_gateway.context import gateway
from dyepack_gateway.operations import Resource
from dyepack_gateway.problems import Problem
from dyepack_gateway.routes.sessions import get_session
from dyepack_gateway.schemas.tenants import SessionSchema

# Trusted Types make the browser refuse any string as markup, so a name can only ever be text.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'; trusted-types 'none'"
)

routes = Resource("console", __name__, static_folder="static", static_url_path="/console/static")


@routes.route("/")
def page() -> Response:
    response = routes.send_static_file("index.html")
    response.headers["Content-Security-Policy"] = _POLICY
    return response


@routes.route("/console/options.js")
def option_declarations() -> Response:
    """The declared options as a JavaScript module, from which the console builds its fields."""
    groups = {
        "ALL": options.declared(options.IssueOptions, options.PlanOptions),
        "SPEC_OPTIONS": options.declared(options.IssueOptions),
        "READING": options.declared(options.ReadingOptions, options.CompanionFiles),
        "COLUMNS": options.declared(options.ColumnOptions),
        "CARRIERS": options.declared(options.CarrierOptions),
    }
    lines = []
    for group, members in groups.items():
        listed = [
            {"name": name, "kind": x.kind, "label": x.label, "hint": x.description}
            for name, x in members.items()
        ]
        lines.append(f"export const {group} = {json.dumps(listed)};\n")
    return Response(
        "".join(lines), mimetype="text/javascript", headers={"Cache-Control": "no-cache"}
    )


@routes.route("/console/session")
def find_session() -> Response:
    """Null for a visitor who has not signed in. A browser would log the API's 401 as an error."""
    try:
        caller = identify(gateway().store)
    except Problem:
        return jsonify(None)
    admit(caller)
    return jsonify(SessionSchema().dump(get_session(caller)))
