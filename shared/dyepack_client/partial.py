"""A download on its way to a file, which appears whole or not at all.

It is written beside its place, under a name that a later process finds again. While a large one
arrives, a note beside it says which file it is and how much of it has reached the disk.
"""

import errno
import hashlib
import os
import shutil
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from dyepack.files.folders import sync_folder
from dyepack_client.atomic import atomic_file, faults_of
from dyepack_client.errors import ServiceError

_WORTH_KEEPING_BYTES = 4 << 20
_NOTE_SECONDS = 0.1


class Partial:
    """The first `done` bytes of the file that has this `etag`."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.etag = ""
        self.done = 0

    def begin(self, etag: str, start: int, size: int) -> None:
        if start and (start, etag) != (self.done, self.etag):
            self.etag = ""
            raise ServiceError("A download resumed at the wrong place. Try again.")
        self.file.seek(start)
        self.file.truncate()
        self.etag, self.done = etag, start

    def write(self, piece: bytes) -> None:
        self.file.write(piece)
        self.done += len(piece)


class _Noted(Partial):
    def __init__(self, file: BinaryIO, place: Path) -> None:
        super().__init__(file)
        self._place = place
        self.note = _partial_path(place).with_suffix(".note")
        self._size = 0
        self._lock = threading.Lock()
        self._stopped = threading.Event()
        self._noting = threading.Thread(target=self._keep_noting, daemon=True)
        self._fault: OSError | None = None
        with suppress(OSError, ValueError):
            etag, done, _ = self.note.read_text().split("\n")
            if 0 < int(done) <= os.fstat(file.fileno()).st_size:
                self.etag, self.done = etag, int(done)

    def begin(self, etag: str, start: int, size: int) -> None:
        with self._lock:
            if not start:
                self.note.unlink(missing_ok=True)
            super().begin(etag, start, size)
            self._size = size
        require_room({self._place: size})
        if size > _WORTH_KEEPING_BYTES and self._noting.ident is None:
            self._noting.start()

    def stop(self) -> None:
        self._stopped.set()
        if self._noting.ident is not None:
            self._noting.join()

    def sync(self) -> None:
        # A write that failed is reported once, perhaps to the other thread.
        if self._fault:
            raise self._fault
        self.file.flush()
        os.fsync(self.file.fileno())

    def _keep_noting(self) -> None:
        """Syncing as it goes also leaves little to wait for at the end."""
        is_last = False
        while not is_last:
            is_last = self._stopped.wait(_NOTE_SECONDS)
            with self._lock:
                done = min(self.done, self._size - 1)  # there must be a range left to ask for
                try:
                    self.sync()
                except OSError as error:
                    self._fault = error
                    return
                if self.etag and done:
                    with suppress(OSError), open(self.note, "w", opener=_private) as note:
                        note.write(f"{self.etag}\n{done}\n")


@contextmanager
def partial_file(place: Path, mode: int = 0o600) -> Iterator[Partial]:
    """A link at `place` is replaced, never followed."""
    place.parent.mkdir(parents=True, exist_ok=True)
    path = _partial_path(place)
    if (file := _take(path, mode)) is None:
        with atomic_file(place, mode) as file:
            yield Partial(file)
        return
    with faults_of(place, path), file:
        partial = _Noted(file, place)
        try:
            try:
                yield partial
            finally:
                partial.stop()
            partial.sync()
            partial.note.unlink(missing_ok=True)
            path.replace(place)
        except BaseException as error:
            if isinstance(error, OSError) or not (partial.etag and partial.note.exists()):
                partial.note.unlink(missing_ok=True)
                path.unlink(missing_ok=True)
            raise
        sync_folder(place.parent)


def require_room(sizes: Mapping[Path, int]) -> None:
    """Refuse files of these sizes, all on one disk, if it has no room for what they still lack."""
    needed = sum(sizes.values())
    for place in sizes:
        with suppress(OSError):
            needed -= _partial_path(place).stat().st_size
    if needed > 0:
        folder = next(parent for parent in place.absolute().parents if parent.exists())
        if needed > (free := shutil.disk_usage(folder).free):
            cause = (
                f"{os.strerror(errno.ENOSPC)}: {needed:,} bytes are needed, and {free:,} are free"
            )
            raise OSError(errno.ENOSPC, cause, str(place))


def _partial_path(place: Path) -> Path:
    tag = hashlib.sha256(os.fsencode(place.name)).hexdigest()[:16]
    return place.with_name(f".dyepack-{tag}.partial")


def _take(path: Path, mode: int) -> BinaryIO | None:
    """None if another process is writing it, or if it is not a file of ours alone."""
    try:
        import fcntl
    except ImportError:  # On Windows, a later process starts the download again.
        return None
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, mode)
    except OSError:
        return None
    with suppress(OSError):
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        found = os.fstat(descriptor)
        is_ours = (found.st_uid, found.st_nlink) == (os.geteuid(), 1) and path.is_file()
        if is_ours and os.path.samestat(found, path.lstat()):
            return open(descriptor, "r+b")
    os.close(descriptor)
    return None


def _private(name: str, flags: int) -> int:
    return os.open(name, flags | os.O_NOFOLLOW, 0o600)
