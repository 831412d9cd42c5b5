"""The Flask application."""

from typing import Any

from flask import Flask, Response
from flask_smorest import Api

from dyepack.version import __version__
from dyepack_gateway import problems, request_log
from dyepack_gateway.access import COOKIE, CSRF_HEADER
from dyepack_gateway.console import lookups
from dyepack_gateway.console import serving as console
from dyepack_gateway.context import EXTENSION, Gateway
from dyepack_gateway.names import MAX_LENGTH, NameConverter
from dyepack_gateway.routes import RESOURCES, reference
from dyepack_gateway.schemas.basics import ProblemSchema
from dyepack_gateway.schemas.jobs import document_jobs

# For every reply that does not set its own.
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_SECURITY = {
    "key": {"type": "http", "scheme": "bearer", "description": "An API key."},
    "session": {
        "type": "apiKey",
        "in": "cookie",
        "name": COOKIE,
        "description": f"From POST /v1/session. Calls that change things also need {CSRF_HEADER}.",
    },
    "metrics": {"type": "http", "scheme": "bearer", "description": "DYEPACK_METRICS_TOKEN."},
}


class _Api(Api):
    def _register_error_handlers(self) -> None:
        self._app.register_error_handler(Exception, problems.respond)

    def _register_responses(self) -> None:
        content = {problems.MEDIA_TYPE: {"schema": ProblemSchema}}
        for name, description in (
            ("DEFAULT_ERROR", "A refusal or a failure."),
            ("UNPROCESSABLE_ENTITY", "A value cannot be used."),
            ("UNPROCESSABLE_CONTENT", "A value cannot be used."),  # its name from Python 3.13 on
        ):
            response: dict[str, Any] = {"description": description, "content": content}
            self.spec.components.response(name, response, lazy=True)


def create_app(gateway: Gateway) -> Flask:
    app = Flask("dyepack_gateway", static_folder=None)
    app.extensions[EXTENSION] = gateway
    app.url_map.converters["name"] = NameConverter
    app.url_map.merge_slashes = False
    app.json.sort_keys = False  # type: ignore[attr-defined]
    request_log.install(app)
    app.after_request(_add_headers)
    api = _Api(
        app,
        spec_kwargs={
            "title": "dyepack",
            "version": __version__,
            "openapi_version": "3.1.0",
            "info": {"description": "Issue traceable copies of personal data, and trace leaks."},
            "components": {"securitySchemes": _SECURITY},
        },
    )
    api.register_converter(
        NameConverter, lambda _: {"type": "string", "minLength": 1, "maxLength": MAX_LENGTH}
    )
    document_jobs(api.spec)
    for resource in RESOURCES:
        api.register_blueprint(resource)
    app.register_blueprint(reference.blueprint(api))
    app.register_blueprint(console.routes)
    app.register_blueprint(lookups.routes)
    return app


def _add_headers(response: Response) -> Response:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    return response
