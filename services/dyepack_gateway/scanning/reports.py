"""A scan as an HTML page and as SARIF 2.1.0. Both are passed around, so neither names a person."""

import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import quote

from dyepack.tabular.mentions import Mentions
from dyepack.version import __version__
from dyepack.wording import counted, scan_headline
from dyepack_gateway.documents import Document
from dyepack_gateway.evidence.explanation import moment
from dyepack_state.catalogue.datasets import get_dataset
from dyepack_state.catalogue.people import row_index_of
from dyepack_state.errors import NotFound
from dyepack_state.store import Store

_REPORT = Document("scanning/report.html", "evidence/report.css", "scanning/report.css")
POLICY = _REPORT.policy

_HIDDEN = "[id]"
# Pseudonyms have these shapes, and so do most ids and addresses.
_LIKE_AN_ID = re.compile(
    r"(?i)[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|(?<![a-z])[0-9a-f]{16,}|\d{5,}"
    r"|\d{3}[- ]\d{2,3}[- ]\d{4}|[\w.+-]+@[\w-]+\.[a-z]{2,}"
)
_LOOSE_OBJECT = re.compile(r"objects/[0-9a-f]{2}/[0-9a-f]{38,62}")
_SHORT_NUMBER = re.compile(r"(?<!\d)\d{3,4}(?!\d)")
_RULES = {
    "attributed": "A file holds data from the copy of a known recipient.",
    "inconclusive": "A file holds registered data, and convicts nobody.",
}


def without_ids(store: Store, tenant: str, scan: Mapping[str, Any]) -> dict[str, Any]:
    """Return the scan with the ids hidden that its files' names may hold.

    Those are the ids in the datasets that were found, and whatever has the shape of an id.
    """
    ids: dict[str, str] = {}
    for dataset in {id for finding in scan["findings"] for id in finding["datasets"]}:
        with suppress(NotFound):
            if index := row_index_of(store, get_dataset(store, tenant, dataset)):
                ids |= dict.fromkeys(index.ids, _HIDDEN)
    mentions = Mentions(ids)

    def hidden(text: str) -> str:
        if git := _LOOSE_OBJECT.search(text):
            return hidden(text[: git.start()]) + git[0] + hidden(text[git.end() :])
        text = _LIKE_AN_ID.sub(_HIDDEN, mentions.replaced(text))
        return _SHORT_NUMBER.sub(lambda number: ids.get(number[0], number[0]), text)

    def why(skipped: Mapping[str, Any]) -> str:
        # What a message quotes may be a cell.
        reason = re.sub(r"""(?<!\w)(['"]).*?\1(?!\w)""", "…", skipped["reason"])
        return hidden(reason)

    return {
        **scan,
        "findings": [x | {"path": hidden(x["path"])} for x in scan["findings"]],
        "skipped": [x | {"path": hidden(x["path"]), "reason": why(x)} for x in scan["skipped"]],
    }


def report_html(scan: Mapping[str, Any]) -> str:
    """Write a scan as one page that needs nothing else."""
    return _REPORT.render(**scan, headline=scan_headline(scan), scanned=moment(scan["scanned_at"]))


def sarif(scan: Mapping[str, Any]) -> bytes:
    """Write a scan as a SARIF log, with a result for each finding."""
    rules = [{"id": id, "shortDescription": {"text": text}} for id, text in _RULES.items()]
    notes = [_note(x["reason"], [x]) for x in scan["skipped"]]
    notes += [_note(warning, []) for warning in scan["warnings"]]
    run = {
        "tool": {"driver": {"name": "dyepack", "version": __version__, "rules": rules}},
        "invocations": [{"executionSuccessful": True, "toolExecutionNotifications": notes}],
        "results": [_result(finding) for finding in scan["findings"]],
        "properties": {name: scan[name] for name in ("id", "files", "false_accusation")},
    }
    schema = "https://json.schemastore.org/sarif-2.1.0.json"
    return json.dumps({"$schema": schema, "version": "2.1.0", "runs": [run]}, indent=2).encode()


def _result(finding: Mapping[str, Any]) -> dict[str, Any]:
    """Return the SARIF result for one finding."""
    whose = ", ".join(finding["accused"])
    text = (
        f"{finding['path']} holds the records of {counted(finding['people'], 'person', 'people')}"
        + (f", from the copy issued to {whose}." if whose else ". It convicts nobody.")
        + (f" Commit {finding['commit']} was the first to have it." if finding["commit"] else "")
    )
    return {
        "ruleId": finding["verdict"],
        "level": "error",
        "message": _message(text),
        "locations": _locations([finding]),
        "properties": dict(finding),
    }


def _note(text: str, files: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Return a SARIF notification about these files."""
    return {"level": "warning", "message": _message(text), "locations": _locations(files)}


def _message(text: str) -> dict[str, str]:
    """Return a SARIF message. Brackets would make a link there, and braces a placeholder."""
    return {"text": re.sub(r"[\[\]]", r"\\\g<0>", text).replace("{", "{{").replace("}", "}}")}


def _locations(files: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Return a SARIF location for each file. One in an archive points at the archive."""
    uris = (quote(file["path"].partition("!")[0]) for file in files)
    return [{"physicalLocation": {"artifactLocation": {"uri": uri}}} for uri in uris]
