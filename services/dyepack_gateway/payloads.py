"""A request's body, as plain values. Uploads go straight into the encrypted blob store."""

import hashlib
import json
import re
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from typing import Any

from flask import request
from gunicorn.http.errors import ParseException
from marshmallow import ValidationError

from dyepack_gateway.multipart import Part, parts
from dyepack_gateway.names import file_name
from dyepack_gateway.problems import Problem
from dyepack_state.blobs.storage import Blob
from dyepack_state.store import Store
from dyepack_state.transfers.uploads import UPLOAD_ID, finish_upload

_CUT_SHORT = "The body is malformed or cut short. Send it again."
_FIELD_BYTES = 8 << 10
_FORM_BYTES = 1 << 20  # all of a form but its files
_NAME_BYTES = 300  # more than a name or an id, sent where a file belongs
_FILE_NAME = re.compile(rb"[^\x00-\x1f,;<{#]{1,250}\.[a-zA-Z]{2,7}")


class _Body:
    """The request's stream, with a limit, and with a client's faults told from the gateway's."""

    def __init__(self, limit: int, refusal: Problem) -> None:
        if (request.content_length or 0) > limit:
            raise refusal
        self._left, self._refusal = limit, refusal

    def read(self, size: int) -> bytes:
        data = _read(size)
        self._left -= len(data)
        if self._left < 0:
            raise self._refusal
        return data


def _read(size: int) -> bytes:
    try:
        return request.stream.read(size)
    except TimeoutError:
        raise Problem(408, "The body stopped arriving. Send it again.") from None
    except OSError, ParseException:
        raise Problem(400, _CUT_SHORT) from None


def read_exactly(size: int) -> bytes:
    if len(data := _read(size)) < size:
        raise Problem(400, _CUT_SHORT)
    return data


def read_small(limit: int) -> bytes:
    body = _Body(limit, Problem(413, f"This route takes at most {limit:,} bytes. Send less."))
    return b"".join(iter(lambda: body.read(1 << 20), b""))


def read_json(limit: int) -> dict[str, Any]:
    """No body reads as an empty object."""
    if not (data := read_small(limit)):
        return {}
    if not request.is_json:
        raise Problem(415, "Send the body as JSON, with `Content-Type: application/json`.")
    try:
        values = json.loads(data)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise Problem(400, f"The body is not JSON: at {place}, {error.msg.lower()}.") from None
    except ValueError, RecursionError:
        raise Problem(400, "The body is not JSON in UTF-8, or is nested too deeply.") from None
    if not isinstance(values, dict):
        raise Problem(422, "The body must be a JSON object.")
    return values


@contextmanager
def read_form(
    store: Store, files: Collection[str], keep: bool, lists: Collection[str] = (), tenant: str = ""
) -> Iterator[dict[str, Any]]:
    """Each field as text, and each of `files` as a Blob. An empty field counts as not given.

    Only the fields in `lists` may repeat, and each of those is given as a list. In place of
    a file, a field may hold the id of one of the tenant's uploads.
    On leaving, uploads that no job has taken are deleted. Without `keep`, they are only hashed.
    """
    boundary = request.mimetype_params.get("boundary")
    if request.mimetype != "multipart/form-data" or not boundary:
        raise Problem(415, "Send the body as multipart/form-data, as `curl -F file=@NAME` does.")
    limit = store.settings.max_upload_bytes
    body = _Body(len(files) * limit + _FORM_BYTES, too_large(limit))
    values: dict[str, list[Any]] = {}
    with ExitStack() as uploads:
        for part in parts(body.read, boundary):
            sent = values.setdefault(part.name, [])
            if sent and part.name not in lists:
                raise ValidationError({part.name: ["Send this field once."]})
            if part.name in files:
                sent.append(_upload(store, tenant, part, uploads, keep))
            else:
                sent.append(_text(part, files))
        given = {name: [*filter(None, sent)] for name, sent in values.items() if any(sent)}
        yield {name: sent if name in lists else sent[0] for name, sent in given.items()}


def fingerprint(values: dict[str, Any]) -> str:
    """The same for the same request, whatever its spacing, order of fields or boundary."""
    described = json.dumps([request.path, values], sort_keys=True, default=_described)
    return hashlib.sha256(described.encode()).hexdigest()


def _described(blob: Blob) -> list[str]:
    return [blob.sha256] if UPLOAD_ID.fullmatch(blob.sha256) else [blob.name, blob.sha256]


def _upload(store: Store, tenant: str, part: Part, uploads: ExitStack, keep: bool) -> Blob | None:
    first = b""
    while len(first) < _NAME_BYTES and (chunk := next(part.chunks, None)) is not None:
        first += chunk
    if part.filename is None and UPLOAD_ID.fullmatch(id := first.decode("latin-1")):
        return finish_upload(store, tenant, id) if keep else Blob("", "", 0, id, "")
    if not first and not part.filename:
        return None  # what a browser sends for a file input that was left empty
    if part.name == "file" and part.filename is None and _FILE_NAME.fullmatch(first):
        message = "This is a file's name, not its content. With curl, write -F file=@NAME."
        raise ValidationError({part.name: [message]})
    name = file_name(part.filename or "")
    chunks = _limited(chain([first], part.chunks), store.settings.max_upload_bytes)
    if not keep:
        sha256 = hashlib.sha256()
        for chunk in chunks:
            sha256.update(chunk)
        return Blob("", "", 0, sha256.hexdigest(), name)
    writer = store.blobs.writer()
    uploads.callback(writer.discard)
    for chunk in chunks:
        writer.write(chunk)
    return writer.commit(name)


def _limited(chunks: Iterator[bytes], limit: int) -> Iterator[bytes]:
    size = 0
    for chunk in chunks:
        size += len(chunk)
        if size > limit:
            raise too_large(limit)
        yield chunk


def _text(part: Part, files: Collection[str]) -> str:
    data = b""
    for chunk in part.chunks:
        data += chunk
        if len(data) > _FIELD_BYTES:
            message = f"This is too long for a text field. Files go in {' and '.join(files)}."
            if part.name in ("panel", "model"):
                message = "Send the panel to POST /v1/models, and give the id it gets as model."
            raise ValidationError({part.name: [message]})
    try:
        return data.decode()
    except UnicodeDecodeError:
        raise ValidationError({part.name: ["Send text as UTF-8."]}) from None


def too_large(limit: int) -> Problem:
    return Problem(
        413,
        f"A file may have at most {limit:,} bytes, and so may several together. Compress it, or "
        "ask the operator to raise DYEPACK_MAX_UPLOAD_BYTES.",
    )
