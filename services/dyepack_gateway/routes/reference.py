"""The OpenAPI document, and Swagger UI over it. Both are served from this host alone."""

from importlib.resources import files

from flask import Blueprint, Response, jsonify
from flask_smorest import Api

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>dyepack API</title>
<link rel="icon" href="/docs/assets/favicon-32x32.png">
<link rel="stylesheet" href="/docs/assets/swagger-ui.css">
<div id="api"></div>
<script src="/docs/assets/swagger-ui-bundle.js"></script>
<script src="/docs/start.js"></script>
</html>
"""
_START = 'SwaggerUIBundle({url: "/openapi.json", dom_id: "#api", validatorUrl: null});\n'
_POLICY = (
    "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; "
    "frame-ancestors 'none'"
)


def blueprint(api: Api) -> Blueprint:
    assets = str(files("flask_swagger_ui") / "dist")
    routes = Blueprint("reference", __name__, static_folder=assets, static_url_path="/docs/assets")

    @routes.get("/openapi.json")
    def document() -> Response:
        return jsonify(api.spec.to_dict())

    @routes.get("/docs/", strict_slashes=False)
    def page() -> Response:
        return Response(_PAGE, mimetype="text/html", headers={"Content-Security-Policy": _POLICY})

    @routes.get("/docs/start.js")
    def start() -> Response:
        return Response(_START, mimetype="text/javascript")

    return routes
