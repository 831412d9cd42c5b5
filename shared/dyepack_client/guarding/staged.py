"""List the files that the next commit would add or change, as git itself sees them.

This is the recipient's own repository, and during a commit only git knows which index is in use.
"""

import io
import os
import subprocess
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import BinaryIO

from dyepack.errors import InputError
from dyepack_client.scanning.listing import LFS_POINTER, Content, open_file

_SUBMODULE = b"160000"


def staged_contents(paths: Sequence[Path]) -> Iterator[Content]:
    """Yield what is staged under these paths, or with none, in the repository that we are in."""
    seen = set[tuple[Path, str]]()
    named: list[Path | None] = [path.absolute() for path in paths]
    for path in named or [None]:
        folder = Path() if path is None else path if path.is_dir() else path.parent
        root = Path(os.fsdecode(_git(folder, "rev-parse", "--show-toplevel").rstrip(b"\r\n")))
        options = "--cached", "--raw", "-z", "--no-renames", "--no-abbrev", "--diff-filter=du"
        listed = _git(root, "diff", *options, "--", path.resolve() if path else ".").split(b"\0")
        for change, raw_name in zip(listed[::2], listed[1::2], strict=False):
            _, mode, _, id, _ = change.split()
            name = raw_name.decode(errors="replace")
            if mode != _SUBMODULE and (root, name) not in seen:
                seen.add((root, name))
                yield Content(id.decode(), _Blob(root, id.decode(), name).open, {name: None})


class _Blob:
    """A staged file, which is read when it is first opened."""

    def __init__(self, root: Path, id: str, name: str) -> None:
        self._read, self._file = partial(_git, root, "cat-file", "blob", id), root / name
        self._data: bytes | None = None

    def open(self) -> BinaryIO:
        """Open the staged bytes. For Git LFS those are a pointer, so the file itself is opened."""
        self._data = self._read() if self._data is None else self._data
        is_pointer = self._data.startswith(LFS_POINTER)
        return open_file(str(self._file)) if is_pointer else io.BytesIO(self._data)


def _git(folder: Path, *arguments: str | Path) -> bytes:
    """Return what git prints when it is run in a folder, or raise InputError with its complaint."""
    try:
        command = ["git", "--literal-pathspecs", "-C", folder, *arguments]
        done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL)
    except FileNotFoundError:
        raise InputError("`staged` needs git, which is not installed.") from None
    if done.returncode:
        complaint = done.stderr.decode(errors="replace").strip().partition("\n")[0]
        raise InputError(f"What is staged in {folder.absolute()} cannot be read. {complaint}")
    return done.stdout
