"""The evidence report: one page that needs nothing else, and runs no script."""

import base64
import hashlib
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

from jinja2 import Environment, StrictUndefined

from dyepack_gateway.evidence.explanation import explain, moment

_GATEWAY = files("dyepack_gateway")
_STYLE = "".join(
    _GATEWAY.joinpath(path).read_text("utf-8")
    for path in ("console/static/theme.css", "console/static/verdict.css", "evidence/report.css")
)
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
_TEMPLATE = Environment(
    autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
).from_string(_GATEWAY.joinpath("evidence/report.html").read_text("utf-8"))

# The page carries it too, so that it still applies to a saved copy.
POLICY = f"default-src 'none'; style-src 'sha256-{_STYLE_HASH}'; img-src data:; base-uri 'none'"


def report_html(attribution: Mapping[str, Any]) -> str:
    return _TEMPLATE.render(
        vars(explain(attribution)),
        id=attribution["id"],
        dataset=attribution["dataset"],
        bound=attribution["false_accusation"],
        traced=moment(attribution["traced_at"]),
        policy=POLICY,
        style=_STYLE,
    )
