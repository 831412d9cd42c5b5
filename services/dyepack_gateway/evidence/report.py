"""The evidence report: one page that needs nothing else, and runs no script."""

from collections.abc import Mapping, Sequence
from typing import Any

from dyepack_gateway.documents import Document
from dyepack_gateway.evidence.custody import Chain
from dyepack_gateway.evidence.explanation import explain, moment

_REPORT = Document("evidence/report.html", "console/static/verdict.css", "evidence/report.css")

# The page carries it too, so that it still applies to a saved copy.
POLICY = _REPORT.policy


def report_html(attribution: Mapping[str, Any], chains: Sequence[Chain] = ()) -> str:
    return _REPORT.render(
        **vars(explain(attribution)),
        id=attribution["id"],
        dataset=attribution["dataset"],
        recipients=attribution["recipients"],
        bound=attribution["false_accusation"],
        traced=moment(attribution["traced_at"]),
        several=len(attribution.get("leak_files", ())) > 1,
        maps=attribution.get("maps", ()),
        chains=chains,
        moment=moment,
    )
