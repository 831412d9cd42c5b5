"""Blobs in an S3-compatible bucket. Credentials come from boto3's usual places."""

import io
import os
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any, BinaryIO

import boto3
from botocore.config import Config
from botocore.exceptions import (
    BotoCoreError,
    ClientError,
    IncompleteReadError,
    ReadTimeoutError,
    ResponseStreamingError,
)
from urllib3.exceptions import HTTPError

from dyepack_state.blobs.backend import MissingBlob
from dyepack_state.blobs.encryption import SeekableReader
from dyepack_state.errors import DiskFull, StoreError

_PART_BYTES = 8 << 20  # S3 wants at least 5 MiB in every part but the last
_READ_BYTES = 4 << 20
_PIECE_BYTES = 1 << 18
_FULL = ("XMinioStorageFull", "QuotaExceeded", "InsufficientStorage")
_BROKEN_BODY = (IncompleteReadError, ReadTimeoutError, ResponseStreamingError, HTTPError)
_BODY_TRIES = 5
_CONFIG = Config(
    connect_timeout=5,
    read_timeout=30,
    retries={"mode": "standard"},
    # Several stores refuse the checksums that boto3 adds by default. Every chunk has its own tag.
    request_checksum_calculation="when_required",
    response_checksum_validation="when_required",
)


class _Refused(StoreError):
    """The bucket answered with an error."""


class _StalePart(_Refused):
    """The bucket holds no part with the receipt that was given for it."""


class S3Backend:
    def __init__(self, url: str, endpoint_url: str | None) -> None:
        self._bucket, _, prefix = url.removeprefix("s3://").partition("/")
        self._prefix = f"{prefix.strip('/')}/".lstrip("/")
        self._endpoint_url = endpoint_url
        self._clients: dict[int, Any] = {}
        self._lock = threading.Lock()

    def prepare(self) -> None:
        self.call("head_bucket")

    def create(self, blob_id: str) -> _Draft:
        return _Draft(self, self._prefix + blob_id)

    def start_parts(self, blob_id: str, size: int) -> str:
        return self.call("create_multipart_upload", Key=self._prefix + blob_id)["UploadId"]

    def write_part(
        self, blob_id: str, token: str, number: int, offset: int, pieces: Iterable[bytes]
    ) -> str:
        part = {"UploadId": token, "PartNumber": number + 1, "Body": b"".join(pieces)}
        return self.call("upload_part", Key=self._prefix + blob_id, **part)["ETag"]

    def join_parts(self, blob_id: str, token: str, receipts: Sequence[str]) -> None:
        key = self._prefix + blob_id
        with suppress(MissingBlob):
            self.call("head_object", Key=key)
            return
        try:
            self._complete(key, token, receipts)
        except _StalePart:
            # Two tries at one part overlapped, and the bucket kept the one whose receipt we lack.
            # Either try holds the whole part, so the bucket's own list will do.
            try:
                self._complete(key, token, self._stored_receipts(key, token, len(receipts)))
            except _Refused as error:
                raise MissingBlob(blob_id) from error  # so that the client sends the file afresh

    def _complete(self, key: str, token: str, receipts: Sequence[str]) -> None:
        parts = {"Parts": [{"PartNumber": n, "ETag": tag} for n, tag in enumerate(receipts, 1)]}
        self.call("complete_multipart_upload", Key=key, UploadId=token, MultipartUpload=parts)

    def _stored_receipts(self, key: str, token: str, count: int) -> list[str]:
        with self._explained(key):
            paginator = self._client().get_paginator("list_parts")
            pages = paginator.paginate(Bucket=self._bucket, Key=key, UploadId=token)
            tags = {x["PartNumber"]: x["ETag"] for page in pages for x in page.get("Parts", ())}
        return [tags.get(number, "missing") for number in range(1, count + 1)]

    def open(self, blob_id: str) -> BinaryIO:
        return io.BufferedReader(_Object(self, self._prefix + blob_id))

    def delete(self, blob_id: str) -> None:
        key = self._prefix + blob_id
        self.call("delete_object", Key=key)
        # Not every S3 server, or policy, lets unfinished uploads be listed.
        with suppress(StoreError):
            for upload in self.call("list_multipart_uploads", Prefix=key).get("Uploads", ()):
                self.call("abort_multipart_upload", Key=upload["Key"], UploadId=upload["UploadId"])

    def call(self, operation: str, **arguments: Any) -> dict[str, Any]:
        with self._explained(arguments.get("Key")):
            return getattr(self._client(), operation)(Bucket=self._bucket, **arguments)

    def read(self, key: str, start: int) -> tuple[bytes, int]:
        """Some bytes from `start` on, and the object's size.

        boto3 repeats a request, but not the reading of its body. What came before a break is
        returned, so that the next read resumes there.
        """
        for attempt in range(_BODY_TRIES):
            span = f"bytes={start}-{start + _READ_BYTES - 1}"
            reply, pieces = self.call("get_object", Key=key, Range=span), []
            with suppress(*_BROKEN_BODY), closing(reply["Body"]) as body:
                while piece := body.read(_PIECE_BYTES):
                    pieces.append(piece)
            if pieces:
                return b"".join(pieces), int(reply["ContentRange"].rpartition("/")[2])
            time.sleep(0.05 * 2**attempt)
        raise StoreError(f"The bucket {self._bucket} keeps breaking off in mid-read.")

    def _client(self) -> Any:
        # A client's connections must not be shared with a forked child.
        if os.getpid() not in self._clients:
            with self._lock:
                self._clients[os.getpid()] = boto3.Session().client(
                    "s3", endpoint_url=self._endpoint_url, config=_CONFIG
                )
        return self._clients[os.getpid()]

    @contextmanager
    def _explained(self, key: str | None) -> Iterator[None]:
        try:
            yield
        except ClientError as error:
            problem = error.response.get("Error", {})
            if key and problem.get("Code") in ("404", "NoSuchKey", "NoSuchUpload"):
                raise MissingBlob(key.removeprefix(self._prefix)) from error
            if problem.get("Code") in _FULL:
                raise DiskFull from error
            cause = problem.get("Message") or problem.get("Code")
            kind = _StalePart if problem.get("Code") == "InvalidPart" else _Refused
            raise kind(f"The bucket {self._bucket} cannot be used: {cause}.") from error
        except (BotoCoreError, ValueError) as error:
            cause = str(error).splitlines()[0]
            raise StoreError(f"The bucket {self._bucket} cannot be reached: {cause}") from error


class _Draft:
    def __init__(self, backend: S3Backend, key: str) -> None:
        self._backend = backend
        self._key = key
        self._pending = bytearray()
        self._upload: str | None = None
        self._parts: list[dict[str, Any]] = []

    def write(self, data: bytes) -> None:
        self._pending += data
        while len(self._pending) > self._part_bytes:
            self._send_part()

    def commit(self) -> None:
        if self._upload is None:
            self._backend.call("put_object", Key=self._key, Body=self._pending)
        else:
            self._send_part()
            self._call("complete_multipart_upload", MultipartUpload={"Parts": self._parts})
            self._upload = None

    def abandon(self) -> None:
        if self._upload is not None:
            self._call("abort_multipart_upload")
            self._upload = None

    @property
    def _part_bytes(self) -> int:
        """All of one size, as some servers insist, until S3's 10,000 parts would not be enough."""
        return _PART_BYTES if len(self._parts) < 5000 else 8 * _PART_BYTES

    def _send_part(self) -> None:
        if self._upload is None:
            self._upload = self._backend.call("create_multipart_upload", Key=self._key)["UploadId"]
        number, size = len(self._parts) + 1, self._part_bytes
        reply = self._call("upload_part", PartNumber=number, Body=self._pending[:size])
        self._parts.append({"PartNumber": number, "ETag": reply["ETag"]})
        del self._pending[:size]

    def _call(self, operation: str, **arguments: Any) -> dict[str, Any]:
        return self._backend.call(operation, Key=self._key, UploadId=self._upload, **arguments)


class _Object(SeekableReader):
    """Reads by ranges, and keeps the last: a small blob costs one request however it is read."""

    def __init__(self, backend: S3Backend, key: str) -> None:
        self._backend = backend
        self._key = key
        self._fetch()

    def readinto(self, buffer: Any) -> int:
        if self.position >= self.size:
            return 0
        if not 0 <= self.position - self._start < len(self._held):
            self._fetch()
        piece = self._held[self.position - self._start :][: len(buffer)]
        buffer[: len(piece)] = piece
        self.position += len(piece)
        return len(piece)

    def _fetch(self) -> None:
        held, self.size = self._backend.read(self._key, self.position)
        self._start, self._held = self.position, memoryview(held)
