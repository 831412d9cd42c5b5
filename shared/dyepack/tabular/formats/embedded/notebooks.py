"""Read Jupyter notebooks: the frames in their outputs, data pasted in code, and their pictures."""

import binascii
import json
from collections.abc import Iterator
from typing import Any

from dyepack.files.archives import UnreadFile
from dyepack.files.sources import Source
from dyepack.tabular.formats.documents import read_document
from dyepack.tabular.formats.embedded import FoundTable, Part, plain, stacked
from dyepack.tabular.formats.embedded.values import tables_in

IS_TEXT = True

_FILES = ("image/png", "image/jpeg", "image/gif", "image/webp", "image/bmp", "application/pdf")
# One output may show the same frame in each of these. The first shows most.
_VIEWS = ("text/html", "text/markdown", "text/plain", "text/latex")


def parts(source: Source) -> Iterator[Part]:
    """Yield the tables in a notebook, with those of one header joined, and then its pictures."""
    try:
        notebook = json.loads(read_document(source), strict=False)
    except ValueError:
        # A notebook with a merge conflict still has a line of its own for each line of text.
        cause = "is a notebook that is damaged or too large, so only its text was searched"
        yield UnreadFile("", f"{source.name} {cause}.")
        return
    cells = [cell for x in notebook.get("worksheets", [notebook]) for cell in x.get("cells", ())]
    tables, files = list[FoundTable](), list[Source]()
    for number, cell in enumerate((x for x in cells if isinstance(x, dict)), 1):
        name, outputs = f"cell {number}", cell.get("outputs") or []
        tables += plain.tables_in_text(_joined(cell.get("source") or cell.get("input")), name)
        # A stream may be cut into outputs anywhere.
        printed = "".join(_joined(x.get("text")) for x in outputs if "html" not in x)
        tables += plain.tables_in_text(printed, name)
        views = [x.get("data") or _as_views(x) for x in outputs]
        for view in (*views, *(cell.get("attachments") or {}).values()):
            tables += _tables_shown(view, name)
            for kind in (x for x in _FILES if x in view):
                data = binascii.a2b_base64(_joined(view[kind]) + "==")
                files.append(Source.from_bytes(data, f"{name}, picture {len(files) + 1}"))
    yield from stacked(tables)
    yield from files


def _tables_shown(views: dict[str, Any], name: str) -> list[FoundTable]:
    """Return the tables of one output: from the best view that has any, and from charts' data."""
    found = (list(plain.tables_in_text(_joined(views.get(kind)), name)) for kind in _VIEWS)
    charts = (x for kind, view in views.items() if kind.endswith("json") for x in tables_in(view))
    return [*next(filter(None, found), ()), *(x._replace(name=name) for x in charts)]


def _as_views(output: dict[str, Any]) -> dict[str, Any]:
    """Return the views of an output in the third version of the format, which had short names."""
    kinds = {"html": "text/html", "png": "image/png", "jpeg": "image/jpeg"}
    return {kind: output[short] for short, kind in kinds.items() if short in output}


def _joined(text: Any) -> str:
    """Return text that a notebook keeps as one string or as a list of lines."""
    return "".join(map(str, text)) if isinstance(text, list) else str(text or "")
