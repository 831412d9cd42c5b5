"""The SHA-256 of a copy, and of each file of a fileset, taken as its pieces pass."""

import hashlib
from typing import Any

from dyepack.files.stored_zips import ZipEntry


class CopyDigest:
    """Hashes a copy as it is written, and each file in it if it is a fileset's zip.

    `stream_zip` gives each header and trailer as one piece, which shows where the files are.
    Without `zip_too`, the zip as a whole is not hashed, which halves the work.
    """

    def __init__(self, zip_too: bool = True) -> None:
        self.size = 0
        self.files: dict[str, tuple[str, int]] = {}  # each one's digest and size, in order
        self._whole: Any = hashlib.sha256()
        self._zip_too, self._is_fileset = zip_too, False
        self._open: tuple[str, Any, int] | None = None  # a file's name, digest and start

    def update(self, piece: bytes) -> None:
        """Add the next bytes of the copy to the digests."""
        if not self.size and piece:
            self._is_fileset = ZipEntry.headed_by(piece) is not None
        if self._zip_too or not self._is_fileset:
            self._whole.update(piece)
        if self._open:
            name, digest, start = self._open
            if ZipEntry.is_trailer(piece, self.size - start):
                self.files[name], self._open = (digest.hexdigest(), self.size - start), None
            else:
                digest.update(piece)
        elif self._is_fileset and (entry := ZipEntry.headed_by(piece)):
            self._open = entry.name, hashlib.sha256(), self.size + len(piece)
        self.size += len(piece)

    @property
    def sha256(self) -> str:
        """The digest of all the bytes so far, in hex."""
        assert self._zip_too or not self._is_fileset
        return self._whole.hexdigest()

    def of_copy(self, is_zipped: bool) -> tuple[str, int]:
        """Return the SHA-256, in hex, and the size of what a recipient holds.

        For a fileset that is not handed out zipped, they are those of its main file.
        """
        if self.files and not is_zipped:
            return next(iter(self.files.values()))
        return self.sha256, self.size
