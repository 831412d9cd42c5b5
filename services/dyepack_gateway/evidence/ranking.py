"""The ranking as CSV that is safe to open in a spreadsheet."""

import csv
import io
import unicodedata
from collections.abc import Mapping
from typing import Any

# The name comes first. A spreadsheet that splits at semicolons honours only a line's first quote.
_HEADER = ("recipient", "finding", "log10_evidence", "log10_threshold", "issued_at", "verdict")
# The apostrophe is here too, so that dropping one leading apostrophe always gives the name back.
_FORMULA_STARTS = ("=", "+", "-", "@", "'")


def ranking_csv(attribution: Mapping[str, Any]) -> bytes:
    """Each row says whether it is accused, so that no sorting or excerpt implies a culprit."""
    accused = set(attribution["accused"])
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(_HEADER)
    writer.writerows(
        (
            _as_text(entry["recipient"]),
            "accused" if entry["recipient"] in accused else "not accused",
            entry["log10_evidence"],
            attribution["log10_threshold"],
            entry["issued_at"],
            attribution["verdict"],
        )
        for entry in attribution["ranking"]
    )
    # Without the byte-order mark, Excel reads the names in a legacy encoding.
    return text.getvalue().encode("utf-8-sig")


def _as_text(name: str) -> str:
    # Some locales take a full-width sign for the plain one.
    start = unicodedata.normalize("NFKC", name).lstrip()
    return f"'{name}" if start.startswith(_FORMULA_STARTS) else name
