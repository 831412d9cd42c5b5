import re
import secrets
from typing import Any

from flask import request

from dyepack.tabular.table import WHAT_STREAMS
from dyepack_gateway.access import ISSUE_OR_TRACE, Caller
from dyepack_gateway.names import file_name
from dyepack_gateway.operations import Resource
from dyepack_gateway.payloads import read_exactly, too_large
from dyepack_gateway.problems import Problem
from dyepack_gateway.schemas.uploads import NewUploadSchema, UploadSchema
from dyepack_state.transfers import uploads

_HELD = re.compile(r"(?i)\.(xlsx|xlsm|dta|z?sav|xpt|arrow|feather|sqlite3?)$")

routes = Resource("uploads", __name__, description="A large file, sent in parts.")


@routes.operation(
    "POST /v1/uploads", ISSUE_OR_TRACE, UploadSchema, status=201, json=NewUploadSchema
)
def start_upload(caller: Caller, body: dict[str, Any]) -> tuple[uploads.Upload, dict[str, str]]:
    """Start an upload, or find one to resume

    A file that is past the size limit, or that the disk has no room for, is refused here.
    """
    if body["size"] > (limit := caller.store.settings.max_upload_bytes):
        raise too_large(limit)
    most = caller.store.settings.max_held_bytes
    if body.get("to_issue") and _HELD.search(body["name"]) and body["size"] > most:
        raise Problem(
            413,
            f"{file_name(body['name'])} is in a format that is read whole, and past the limit of "
            f"{most:,} bytes for that (DYEPACK_MAX_HELD_BYTES). {WHAT_STREAMS}",
        )
    said = (file_name(body["name"]), body["size"], body.get("identity") or secrets.token_hex(16))
    upload = uploads.start_upload(caller.store, caller.tenant, *said)
    return upload, {"Location": f"/v1/uploads/{upload.id}"}


@routes.operation("GET /v1/uploads/<id>", ISSUE_OR_TRACE, UploadSchema)
def get_upload(caller: Caller, id: str) -> uploads.Upload:
    """See which parts an upload lacks"""
    return uploads.get_upload(caller.store, caller.tenant, id)


@routes.operation("PUT /v1/uploads/<id>/parts/<int:part>", ISSUE_OR_TRACE, status=204, raw=True)
def put_part(caller: Caller, id: str, part: int) -> None:
    """Send a part

    Parts may come in any order, and several at once. One that is stored already stays as it is.
    """
    length = request.content_length or 0
    uploads.put_part(caller.store, caller.tenant, id, part, length, read_exactly)


@routes.operation("DELETE /v1/uploads/<id>", ISSUE_OR_TRACE, status=204)
def delete_upload(caller: Caller, id: str) -> None:
    """Delete an upload

    A job or a dataset that has taken the file keeps it.
    """
    uploads.delete_upload(caller.store, caller.tenant, id)
