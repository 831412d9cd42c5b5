"""Send a large file in parts, of which the gateway keeps those that have arrived."""

import hashlib
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from functools import partial
from threading import Event
from typing import TYPE_CHECKING, BinaryIO, Protocol

from dyepack.errors import InputError
from dyepack.progress import Progress
from dyepack_client.files import File
from dyepack_client.watching import Bars

if TYPE_CHECKING:
    from dyepack_client.gateway import Gateway

_FORM_BYTES = 16 << 20
_CONNECTIONS = 3  # so that one part travels while the gateway syncs another to disk
_PIECE_BYTES = 1 << 20


class Sendable(Protocol):
    """What an upload needs of a `File`."""

    @property
    def name(self) -> str: ...
    @property
    def text_name(self) -> str: ...
    @property
    def size(self) -> int: ...
    @property
    def stamp(self) -> str | None: ...
    def open(self) -> BinaryIO: ...


def send_large(
    gateway: "Gateway", files: Sequence[File], bars: Bars, *, to_issue: bool = False
) -> list[str | None]:
    """For each file, the id of its upload, or None if it is small enough to go in the form."""
    ids: list[str | None] = []
    room = _FORM_BYTES
    for file in files:
        if (size := file.size) <= room:
            room -= size
            ids.append(None)
        else:
            with bars(f"Sending {file.name}") as progress:
                ids.append(send_in_parts(gateway, file, progress, to_issue=to_issue))
    return ids


def send_in_parts(
    gateway: "Gateway", file: Sendable, progress: Progress, *, to_issue: bool = False
) -> str:
    """Send the parts of a file that the gateway lacks, and return the id of its upload."""
    size, identity = file.size, _identity(file)
    about = {"name": file.text_name, "size": size, "identity": identity}
    upload = gateway.post("/v1/uploads", about | ({"to_issue": True} if to_issue else {}))
    path, part_bytes, stopped = f"/v1/uploads/{upload['id']}", upload["part_bytes"], Event()

    def pieces(start: int, stop: int) -> Iterator[bytes]:
        with file.open() as stream:
            stream.seek(start)
            while start < stop:
                if stopped.is_set():
                    raise CancelledError
                if not (piece := stream.read(min(_PIECE_BYTES, stop - start))):
                    raise _changed(file)
                start += len(piece)
                yield piece

    def attempt(start: int, stop: int) -> Iterator[bytes]:
        if stopped.is_set():
            raise CancelledError
        return pieces(start, stop)

    def send(number: int) -> int:
        start, stop = number * part_bytes, min((number + 1) * part_bytes, size)
        gateway.put(f"{path}/parts/{number}", partial(attempt, start, stop), stop - start)
        return stop - start

    left = sum(min(part_bytes, size - number * part_bytes) for number in upload["missing"])
    pool = ThreadPoolExecutor(_CONNECTIONS)
    try:
        for sent in as_completed([pool.submit(send, number) for number in upload["missing"]]):
            left -= sent.result()
            progress(1 - left / size, f"{(size - left) / 1e6:,.0f} of {size / 1e6:,.0f} MB")
    finally:
        stopped.set()
        pool.shutdown(wait=False, cancel_futures=True)
    if file.stamp not in (None, identity):
        gateway.delete(path)
        raise _changed(file)
    return upload["id"]


def _identity(file: Sendable) -> str:
    if stamp := file.stamp:
        return stamp
    digest = hashlib.sha256()
    with file.open() as stream:
        while piece := stream.read(_PIECE_BYTES):
            digest.update(piece)
    return digest.hexdigest()


def _changed(file: Sendable) -> InputError:
    return InputError(f"{file.name} changed while it was being sent. Try again once it is whole.")
