"""A leak that is a folder travels as one zip, so that a verdict can name its files."""

import io
import os
import shutil
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dyepack.errors import InputError
from dyepack_client.files import Data, File, as_files
from dyepack_client.watching import log

_MOST_FILES = 10_000
_MOST_BYTES = 1 << 30
# Git's own files are packed in its own way. The other folders hold other people's code.
_PASSED_OVER = {".git", ".venv", "node_modules", "__pycache__"}


def as_leak(leak: Data | Sequence[Data]) -> list[File]:
    several: Any = leak if isinstance(leak, list | tuple) else [leak]
    return as_files([zipped_if_folder(one) for one in several], "leak")


def zipped_if_folder(leak: Data) -> Data:
    """The same folder always gives the same bytes, so the leak's digest can be checked later."""
    if not isinstance(leak, str | os.PathLike) or not os.path.isdir(os.path.expanduser(leak)):
        return leak
    folder = Path(leak).expanduser().resolve()
    paths = _files_in(folder)
    if not paths:
        raise InputError(f"{folder} is a folder with no file in it.")
    if len(paths) > _MOST_FILES or sum(path.stat().st_size for path in paths) > _MOST_BYTES:
        raise InputError(
            f"{folder} has over {_MOST_FILES:,} files or {_MOST_BYTES:,} bytes. "
            "Trace the folders or files in it that may hold the data."
        )
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for path in paths:
            name = os.fsencode(path.relative_to(folder).as_posix()).decode(errors="replace")
            with path.open("rb") as file, archive.open(zipfile.ZipInfo(name), "w") as member:
                shutil.copyfileobj(file, member)
    return File(f"{folder.name}.zip", packed.getvalue())


def _files_in(folder: Path) -> list[Path]:
    """No link is followed: a leaked repository could point one at the tracer's own files."""
    paths: list[Path] = []
    for parent, folders, names in os.walk(folder):
        if ".git" in (*folders, *names):
            log.warning(
                f"{parent} has a git history, which was skipped. `dyepack scan` reads all of it."
            )
        folders[:] = sorted(set(folders) - _PASSED_OVER)
        inside = (Path(parent, name) for name in sorted(names))
        paths += [path for path in inside if path.is_file() and not path.is_symlink()]
        if len(paths) > _MOST_FILES:
            break
    return paths
