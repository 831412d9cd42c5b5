"""The SHA-256 of a folder's files, remembered so that large files are not read again each day."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Self

from dyepack.errors import InputError
from dyepack_client.atomic import atomic_file
from dyepack_client.files import stamp_of

_SMALL_BYTES = 1 << 20  # Such a file is hashed as quickly as it is recognised.


class Digests:
    """Hashes the files of one folder. The cache holds only hashes, and losing it costs only time.

    A file is recognised by `stamp_of`, as git's index would recognise it.
    """

    def __init__(self, folder: Path) -> None:
        cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        name = hashlib.sha256(os.fsencode(folder.absolute())).hexdigest()[:32]
        self._place = Path(cache, "dyepack", "digests", name)
        self._known: dict[str, str] = {}
        self._used: dict[str, str] = {}
        with suppress(OSError, ValueError, TypeError):
            self._known = dict(json.loads(self._place.read_bytes()))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._used != self._known:
            with suppress(OSError, InputError):
                self._place.parent.mkdir(0o700, parents=True, exist_ok=True)
                with atomic_file(self._place) as file:
                    file.write(json.dumps(self._used).encode())

    def of(self, path: Path) -> str:
        """Return a file's SHA-256, in hex."""
        stamp = _stamp(path)
        if not (digest := self._known.get(stamp)):
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
        if stamp:
            self._used[stamp] = digest
        return digest

    def remember(self, path: Path, digest: str) -> None:
        """Note the SHA-256 of a file whose stamp has changed, though its content has not."""
        if stamp := _stamp(path):
            self._used[stamp] = digest


def _stamp(path: Path) -> str:
    return stamp_of([path]) if path.stat().st_size > _SMALL_BYTES else ""
