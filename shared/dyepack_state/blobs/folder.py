"""Blobs in a folder: written under another name, synced, then renamed."""

import errno
import fcntl
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from dyepack.files.folders import sync_folder
from dyepack_state.blobs.backend import MissingBlob
from dyepack_state.errors import DiskFull, StoreError

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class FolderBackend:
    def __init__(self, folder: Path, reserve_bytes: int) -> None:
        self._folder = folder
        self._reserve_bytes = reserve_bytes

    def prepare(self) -> None:
        with _explained(self._folder):
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not os.access(self._folder, os.W_OK | os.X_OK):
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))

    def create(self, blob_id: str) -> _Draft:
        path = self._path(blob_id)
        with _explained(self._folder):
            if not path.parent.is_dir():
                path.parent.mkdir(mode=0o700, exist_ok=True)
                sync_folder(self._folder)
            return _Draft(path, self._reserve_bytes)

    def start_parts(self, blob_id: str, size: int) -> str:
        with _explained(self._folder):
            if shutil.disk_usage(self._folder).free - size < self._reserve_bytes:
                raise DiskFull(size)
            self.create(blob_id).close()
            sync_folder(self._path(blob_id).parent)
        return ""

    def write_part(
        self, blob_id: str, token: str, number: int, offset: int, pieces: Iterable[bytes]
    ) -> str:
        part = self._path(blob_id).with_suffix(".part")
        with _explained(self._folder), _open_draft(part) as file:
            file.seek(offset)
            for piece in pieces:
                if shutil.disk_usage(part.parent).free - len(piece) < self._reserve_bytes:
                    raise DiskFull
                # A request that its client gave up on may still be arriving after the commit.
                fcntl.flock(file, fcntl.LOCK_SH)
                if not part.exists():
                    raise MissingBlob(blob_id)
                file.write(piece)
                file.flush()
                fcntl.flock(file, fcntl.LOCK_UN)
            os.fsync(file.fileno())
        return "written"

    def join_parts(self, blob_id: str, token: str, receipts: Sequence[str]) -> None:
        path = self._path(blob_id)
        with _explained(self._folder):
            with (
                suppress(MissingBlob, FileNotFoundError),
                _open_draft(path.with_suffix(".part")) as file,
            ):
                fcntl.flock(file, fcntl.LOCK_EX)
                os.fsync(file.fileno())
                path.with_suffix(".part").replace(path)
            self.open(blob_id).close()
            sync_folder(path.parent)

    def open(self, blob_id: str) -> BinaryIO:
        with _explained(self._folder):
            try:
                return self._path(blob_id).open("rb")
            except FileNotFoundError:
                raise MissingBlob(blob_id) from None

    def delete(self, blob_id: str) -> None:
        with _explained(self._folder):
            self._path(blob_id).with_suffix(".part").unlink(missing_ok=True)
            self._path(blob_id).unlink(missing_ok=True)

    def _path(self, blob_id: str) -> Path:
        return self._folder / blob_id[:2] / blob_id


class _Draft:
    def __init__(self, path: Path, reserve_bytes: int) -> None:
        self._path = path
        self._part = path.with_suffix(".part")
        self._reserve_bytes = reserve_bytes
        self._file = open(self._part, "wb", opener=lambda x, flags: os.open(x, flags, 0o600))  # noqa: SIM115

    def write(self, data: bytes) -> None:
        with _explained(self._path.parent):
            if shutil.disk_usage(self._path.parent).free - len(data) < self._reserve_bytes:
                raise DiskFull
            self._file.write(data)

    def commit(self) -> None:
        with _explained(self._path.parent):
            self._file.flush()
            os.fsync(self._file.fileno())
            self._file.close()
            self._part.replace(self._path)
            sync_folder(self._path.parent)

    def close(self) -> None:
        # Closing flushes, which fails again on a full disk.
        with suppress(OSError):
            self._file.close()

    def abandon(self) -> None:
        self.close()
        self._part.unlink(missing_ok=True)


def _open_draft(part: Path) -> BinaryIO:
    try:
        return part.open("r+b")
    except FileNotFoundError:
        raise MissingBlob(part.stem) from None


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in _FULL:
            raise DiskFull from error
        raise StoreError(f"The blob folder {folder} cannot be used: {error.strerror}.") from error
