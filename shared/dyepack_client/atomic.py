"""Files that appear whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from dyepack.errors import InputError
from dyepack.files.folders import sync_folder

LONGEST_NAME = 255  # bytes, on the usual file systems


def require_short_names(path: Path) -> None:
    """Refuse a path in which the name of a file or a folder is too long for the file system."""
    for name in path.parts:
        if (size := len(os.fsencode(name))) > LONGEST_NAME:
            raise InputError(
                f"The name {name[:30]}… is too long for a file or a folder: it has {size:,} bytes, "
                f"and the most is {LONGEST_NAME}. Choose a shorter one."
            )


@contextmanager
def atomic_file(path: Path, mode: int = 0o600) -> Iterator[BinaryIO]:
    """Write beside `path`, then rename. A link at `path` is replaced, never followed."""
    require_short_names(path)
    partial = path.with_name(f".dyepack-{secrets.token_hex(8)}.partial")
    try:
        with faults_of(path, partial):
            with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
            sync_folder(path.parent)
    finally:
        if os.path.lexists(partial):
            partial.unlink()


@contextmanager
def faults_of(path: Path, partial: Path) -> Iterator[None]:
    """A fault in writing `partial` names the file that the user knows of."""
    try:
        yield
    except OSError as error:
        if error.errno and error.filename in (None, str(partial)):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
