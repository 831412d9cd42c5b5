"""A file as a reply: always with its length, so that one cut short cannot pass for whole, and from
any byte, so that it can resume."""

import hashlib
import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain
from urllib.parse import quote

from flask import Response, jsonify, request

from dyepack.domains.contract import SizedCopy
from dyepack.evidence.digests import CopyDigest
from dyepack.version import __version__
from dyepack_gateway.context import gateway
from dyepack_gateway.problems import Problem
from dyepack_state.transfers.spools import Spool

BYTES = "application/octet-stream"
_LOOK_SECONDS = 1.0


@dataclass(frozen=True)
class Witness:
    """It is told the file's digest before the last byte leaves."""

    tell: Callable[[CopyDigest], None]
    digest: CopyDigest | None  # to fill as the file passes, if it has not been hashed anyway


def send(
    identity: tuple[object, ...],
    render: Callable[[], Iterator[bytes]],
    filename: str,
    media_type: str = BYTES,
    witness: Witness | None = None,
) -> Response:
    """`identity` is all that decides the bytes, with the tenant or a dataset's id among it.

    Its pieces are drawn in another thread, so they cannot use the request.
    The status is 202 if the file is still being rendered and the client would rather ask again.
    """
    copy = gateway().spools.open(identity, render)
    if isinstance(copy, Spool):
        if not _await(copy):
            response = jsonify(rendered_bytes=copy.size)
            response.status_code, response.headers["Preference-Applied"] = 202, "respond-async"
            return response
        etag = copy.sha256
    else:
        etag = hashlib.sha256(repr((identity, copy.size, __version__)).encode()).hexdigest()
    span = _span(copy.size, etag)
    start, stop = span or (0, copy.size)
    if witness and isinstance(copy, Spool):
        witness.tell(copy.digest)
    if stop < copy.size:
        pieces = _cut(copy.pieces(start), stop - start)
    elif witness and witness.digest and not isinstance(copy, Spool):
        pieces = _witnessed(copy, start, witness.digest, witness.tell)
    else:
        pieces = copy.pieces(start)
    # The first piece is made before the status is sent, so that most faults get a proper answer.
    response = Response(chain([next(pieces, b"")], pieces), content_type=media_type)
    response.content_length, response.accept_ranges = stop - start, "bytes"
    response.set_etag(etag)
    response.headers["Content-Disposition"] = attachment(filename)
    response.headers["X-Accel-Buffering"] = "no"  # or nginx would keep it on disk, in the clear
    if span:
        response.status_code = 206
        response.headers["Content-Range"] = f"bytes {start}-{stop - 1}/{copy.size}"
    return response


def small(content: bytes, filename: str, media_type: str) -> Response:
    headers = {"Content-Disposition": attachment(filename)}
    return Response(content, headers=headers, content_type=media_type)


def attachment(filename: str) -> str:
    """The Content-Disposition that saves a reply under this name (RFC 6266)."""
    plain = re.sub(r"[^\w .+()-]", "_", filename, flags=re.ASCII)
    return f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(filename, safe='')}"


def _await(spool: Spool) -> bool:
    is_async = "respond-async" in request.headers.get("Prefer", "").lower()
    while not spool.wait(_LOOK_SECONDS):
        if is_async:
            return False
    return True


def _span(size: int, etag: str) -> tuple[int, int] | None:
    """The one range that is asked of this very file. Any other request gets all of it."""
    asked = request.range
    if not size or not asked or asked.units != "bytes" or len(asked.ranges) > 1:
        return None
    if request.headers.get("If-Range", f'"{etag}"') != f'"{etag}"':
        return None
    start, stop = asked.ranges[0]
    if start >= size:
        raise Problem(416, f"The file has {size:,} bytes.", {"Content-Range": f"bytes */{size}"})
    return max(size + start, 0) if start < 0 else start, min(stop or size, size)


def _witnessed(
    copy: SizedCopy, start: int, digest: CopyDigest, tell: Callable[[CopyDigest], None]
) -> Iterator[bytes]:
    """Each piece is hashed while it is sent and the next is made, so there is no second pass."""
    done = 0
    with ThreadPoolExecutor(1) as aside:
        hashing = None
        for piece in map(bytes, copy.pieces(0)):
            if hashing:
                hashing.result()
            hashing = aside.submit(digest.update, piece)
            skipped, done = max(start - done, 0), done + len(piece)
            if piece and done == copy.size:
                hashing.result()
                tell(digest)
            if skipped < len(piece):
                yield piece[skipped:]


def _cut(pieces: Iterator[bytes], length: int) -> Iterator[bytes]:
    for piece in pieces:
        yield piece[:length]
        if (length := length - len(piece)) <= 0:
            return
