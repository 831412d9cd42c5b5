"""A path for a library that reads nothing else, with no plain data left on the disk."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


@contextmanager
def scratch_path(pieces: Iterable[bytes] = ()) -> Iterator[str]:
    """A file of these pieces that has no name. On Linux it is in memory, so keep it small.

    A library is given a few megabytes of a large file at a time, dressed as a whole file.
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
def scratch_pair(ending: str) -> Iterator[str]:
    """An empty file, for a library that also writes one whose name has `ending` added.

    Only two links to them touch the disk.
    """
    with scratch_path() as one, scratch_path() as other, tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "scratch")
        os.symlink(one, path)
        os.symlink(other, path + ending)
        yield path


def read_scratch(path: str) -> bytes:
    with open(path, "rb") as file:
        file.seek(0)  # on macOS every opening of /dev/fd shares one position
        return file.read()
