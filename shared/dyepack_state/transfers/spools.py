"""A download whose length is known only once it has been rendered.

It is rendered in the background: into memory if it is small, and else into a file with no name,
under a key that only this process has. That is kept for a short while, for a download that resumes.
"""

import os
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from itertools import chain
from typing import IO, Any, BinaryIO, cast

from dyepack.domains.contract import SizedCopy
from dyepack.evidence.digests import CopyDigest
from dyepack_state.blobs.encryption import CHUNK_BYTES, Encryptor, SeekableReader, open_decrypted
from dyepack_state.errors import DiskFull, StoreError
from dyepack_state.keys.sealing import new_secret
from dyepack_state.settings import ServiceSettings

_MEMORY_BYTES = 8 << 20
_IDLE_SECONDS = 30.0


class Spool(SizedCopy):
    """`size` grows until `wait` returns True. Then `sha256` is set, and it can be read."""

    def __init__(self) -> None:
        self.size = 0
        self.sha256 = ""
        self.used_at = time.monotonic()
        self.spent = threading.Event()  # it need not be kept: it is small, sent or has failed
        self.digest = CopyDigest()
        self._head: list[bytes] = []
        self._key = new_secret()
        self._file: IO[bytes] | None = None
        self._ended = threading.Event()
        self._fault: Exception | None = None

    def __del__(self) -> None:
        if self._file:
            self._file.close()

    def wait(self, seconds: float) -> bool:
        """Whether it is whole. A fault in rendering is raised here."""
        self.used_at = time.monotonic()
        ended = self._ended.wait(seconds)
        if self._fault or (ended and not self._file):
            self.spent.set()
        if self._fault:
            raise self._fault
        return ended

    def pieces(self, start: int) -> Iterator[bytes]:
        if not self._file:
            yield b"".join(self._head)[start:]
            return
        sealed = cast(BinaryIO, _OwnPosition(self._file))
        with open_decrypted(self._key, sealed, "The rendered copy") as stream:
            stream.seek(start)
            while piece := stream.read(4 * CHUNK_BYTES):
                self.used_at = time.monotonic()
                yield piece
        self.spent.set()

    def fill(self, pieces: Iterator[bytes], folder: str, reserve_bytes: int) -> None:
        try:
            for piece in (counted := map(self._counted, pieces)):
                self._head.append(piece)
                if self.size > _MEMORY_BYTES:
                    head, self._head = self._head, []
                    self._spill(chain(head, counted), folder, reserve_bytes)
        except Exception as error:
            self._fault = error
        self.sha256 = self.digest.sha256
        self._ended.set()

    def _spill(self, pieces: Iterator[bytes], folder: str, reserve_bytes: int) -> None:
        file = self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115

        def write(data: bytes) -> None:
            room = shutil.disk_usage(folder).free - reserve_bytes
            if room < len(data) or file.write(data) < len(data):
                raise DiskFull

        encryptor = Encryptor(self._key, write)
        for piece in pieces:
            encryptor.write(piece)
            if self.is_idle():
                raise StoreError("The download was given up, as nobody was waiting for it.")
        encryptor.finish()

    def is_idle(self) -> bool:
        return time.monotonic() > self.used_at + _IDLE_SECONDS

    def _counted(self, piece: bytes) -> bytes:
        self.digest.update(piece)
        self.size += len(piece)
        return piece


class Spools:
    """Those of one process. Look the record up first: a spool must never vouch for one."""

    def __init__(self, settings: ServiceSettings) -> None:
        self._folder = settings.scratch
        self._reserve_bytes = settings.disk_reserve_bytes
        self._spools: dict[Hashable, Spool] = {}

    def open(self, identity: Hashable, render: Callable[[], Iterator[bytes]]) -> SizedCopy:
        """What `render` gives, if that knows its size, and else a spool of it."""
        kept = self._spools.get(identity)
        if kept is not None and not kept.spent.is_set() and not kept.is_idle():
            return kept
        pieces = render()
        if isinstance(pieces, SizedCopy):
            return pieces
        spool = self._spools[identity] = Spool()
        threading.Thread(target=self._keep, args=(identity, spool, pieces), daemon=True).start()
        return spool

    def _keep(self, identity: Hashable, spool: Spool, pieces: Iterator[bytes]) -> None:
        spool.fill(pieces, self._folder, self._reserve_bytes)
        while not spool.spent.wait(1) and not spool.is_idle():
            pass
        if self._spools.get(identity) is spool:
            self._spools.pop(identity, None)


class _OwnPosition(SeekableReader):
    """One of several readers of an open file."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.size = os.fstat(file.fileno()).st_size

    def readinto(self, buffer: Any) -> int:
        count = os.preadv(self._file.fileno(), [buffer], self.position)
        self.position += count
        return count
