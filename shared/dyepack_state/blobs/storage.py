"""Write, read and delete blobs.

Each blob has a key of its own, which only the sealed record that holds the blob knows. A blob
starts *loose*, listed for deletion a day later. The script that stores a record takes hold of its
blobs, and the one that removes the last such record sets them loose again, due at once. So a crash
at any step leaves neither a record without its file nor a file that is never deleted.
"""

import hashlib
import json
import secrets
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from redis import RedisError

from dyepack_state.blobs.backend import Backend
from dyepack_state.blobs.encryption import Encryptor, open_decrypted
from dyepack_state.blobs.folder import FolderBackend
from dyepack_state.database.scripts import Scripts
from dyepack_state.errors import StoreError
from dyepack_state.keys.sealing import new_secret
from dyepack_state.settings import ServiceSettings

LOOSE_SECONDS = 24 * 3600


@dataclass(frozen=True)
class Blob:
    id: str
    key: str = field(repr=False)
    size: int
    sha256: str = field(repr=False)
    name: str = field(repr=False)


def holdings(blobs: Iterable[Blob | None]) -> str:
    """The `blobs` field of a record: what it holds, readable without a key."""
    return json.dumps({blob.id: blob.size for blob in blobs if blob})


def open_backend(settings: ServiceSettings) -> Backend:
    if settings.blobs.startswith("s3://"):
        from dyepack_state.blobs.s3 import S3Backend

        return S3Backend(settings.blobs, settings.s3_endpoint_url)
    if "://" in settings.blobs:
        raise StoreError("DYEPACK_BLOBS must be a folder, or s3://BUCKET/PREFIX.")
    return FolderBackend(Path(settings.blobs), settings.disk_reserve_bytes)


class Blobs:
    def __init__(self, backend: Backend, scripts: Scripts) -> None:
        self.backend = backend
        self._scripts = scripts

    def new_id(self) -> str:
        blob_id = secrets.token_hex(16)
        self._scripts.call("list_loose_blob", blob_id, LOOSE_SECONDS)
        return blob_id

    def writer(self) -> BlobWriter:
        return BlobWriter(self, self.new_id())

    def put(self, data: bytes, name: str = "") -> Blob:
        writer = self.writer()
        try:
            writer.write(data)
            return writer.commit(name)
        except BaseException:
            writer.discard()
            raise

    def open(self, blob: Blob) -> BinaryIO:
        sealed = self.backend.open(blob.id)
        return open_decrypted(bytes.fromhex(blob.key), sealed, f"The stored file {blob.id}")

    def read(self, blob: Blob) -> bytes:
        with self.open(blob) as stream:
            return stream.read(blob.size)

    def discard(self, blob_id: str) -> None:
        """Delete a blob now, unless a record holds it. Failing that, it goes when it is due."""
        with suppress(RedisError, StoreError):
            if self._scripts.call("condemn_blob", blob_id):
                self._delete(blob_id)

    def sweep(self) -> None:
        """Delete the loose blobs that are due."""
        while due := self._scripts.call("due_blobs"):
            for blob_id in due:
                self._delete(blob_id.decode())

    def _delete(self, blob_id: str) -> None:
        self.backend.delete(blob_id)
        self._scripts.call("forget_blob", blob_id)


class BlobWriter:
    def __init__(self, blobs: Blobs, blob_id: str) -> None:
        self._blobs = blobs
        self._id = blob_id
        self._key = new_secret()
        self._draft = blobs.backend.create(blob_id)
        self._encryptor = Encryptor(self._key, self._draft.write)
        self._sha256 = hashlib.sha256()
        self.size = 0

    def write(self, data: bytes) -> int:
        self._encryptor.write(data)
        self._sha256.update(data)
        self.size += len(data)
        return len(data)

    def commit(self, name: str = "") -> Blob:
        self._encryptor.finish()
        self._draft.commit()
        return Blob(self._id, self._key.hex(), self.size, self._sha256.hexdigest(), name)

    def discard(self) -> None:
        """Safe at any time: it does nothing to a blob that a job or record has taken."""
        with suppress(StoreError):
            self._draft.abandon()
        self._blobs.discard(self._id)
