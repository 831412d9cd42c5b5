"""Give a library a path to read or write, without leaving plain data on the disk."""

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import IO


@contextmanager
def scratch_path(pieces: Iterable[bytes] = ()) -> Iterator[str]:
    """Yield the path of a temporary, unnamed file that holds `pieces`.

    On Linux the file is in memory, so keep it to a few megabytes.
    """
    if hasattr(os, "memfd_create"):
        file = open(os.memfd_create("dyepack"), "w+b")  # noqa: SIM115
    else:
        file = tempfile.TemporaryFile()  # noqa: SIM115
    with file:
        file.writelines(pieces)
        file.seek(0)
        yield f"/dev/fd/{file.fileno()}"


@contextmanager
def scratch_pair(ending: str) -> Iterator[tuple[str, Callable[[], None]]]:
    """Make an empty file, for a library that writes a draft beside it and reads that back.

    The draft's name is the file's with `ending` added. Only links to the two files have names on
    the disk. This yields the file's path, and a function to call once the library has opened the
    draft for writing. On macOS every opening of /dev/fd/N shares one offset, so the library would
    read from the draft's end. The function points the link at a descriptor that is at the start.
    """
    with (
        scratch_path() as main,
        _opened_twice() as (writing, reading),
        tempfile.TemporaryDirectory() as folder,
    ):
        path = os.path.join(folder, "scratch")
        os.symlink(main, path)
        os.symlink(f"/dev/fd/{writing.fileno()}", path + ending)

        def prepare_to_read_draft() -> None:
            os.unlink(path + ending)
            os.symlink(f"/dev/fd/{reading.fileno()}", path + ending)

        yield path, prepare_to_read_draft


@contextmanager
def _opened_twice() -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """Open one empty, unnamed file for writing and for reading, each with an offset of its own."""
    if hasattr(os, "memfd_create"):
        with scratch_path() as path, open(path, "r+b") as writing, open(path, "rb") as reading:
            yield writing, reading
        return
    descriptor, path = tempfile.mkstemp()
    with open(descriptor, "r+b") as writing, open(path, "rb") as reading:
        os.unlink(path)
        yield writing, reading


def read_scratch(path: str) -> bytes:
    """Return all that has been written to a scratch file."""
    with open(path, "rb") as file:
        file.seek(0)  # on macOS every opening of /dev/fd shares one position
        return file.read()
