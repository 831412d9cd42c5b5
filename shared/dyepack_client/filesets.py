"""A fileset's copy arrives as one zip, and is left as its files, side by side.

The main file is first in the zip, and stored. So a download that leaves out the zip's first header
becomes the main file by losing its tail, and gigabytes are written only once.
"""

import os
import shutil
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

from dyepack.files.folders import sync_folder
from dyepack.files.streams import ByteRange, concatenate
from dyepack.progress import Progress
from dyepack_client.atomic import atomic_file
from dyepack_client.downloads import receive
from dyepack_client.errors import ServiceError
from dyepack_client.gateway import Gateway
from dyepack_client.partial import Partial, partial_file
from dyepack_client.watching import log

_HEADER = struct.Struct("<26xHH")  # the lengths of what follows it, before the data


def fetch_fileset(
    gateway: Gateway,
    route: str,
    places: Sequence[Path],
    mode: int,
    progress: Progress,
    **query: Any,
) -> None:
    """`places` are the main file's and its companions'. The main file appears last."""
    main = places[0]
    whole = main.with_name(f".{main.name[:200]}.partial")
    with partial_file(whole, mode) as file:
        headless = _Headless(file)
        receive(gateway, route, query, headless, progress)
    try:
        rest = ByteRange(lambda: whole.open("rb"), 0, whole.stat().st_size)
        with (
            concatenate([ByteRange.of(bytes(headless.skipped)), rest]) as stream,
            ZipFile(stream) as copy,
        ):
            first, *companions = copy.infolist()
            for member, place in zip(companions, places[1:], strict=True):
                with copy.open(member) as source, atomic_file(place, mode) as target:
                    shutil.copyfileobj(source, target)
        with whole.open("r+b") as target:
            target.truncate(first.file_size)
            os.fsync(target.fileno())
        whole.replace(main)
        sync_folder(main.parent)
    except (BadZipFile, ValueError) as error:
        raise ServiceError(
            f"The copy for {main} did not arrive as a fileset. Try again."
        ) from error
    finally:
        whole.unlink(missing_ok=True)


class _Headless(Partial):
    """How much was left out is noted with the ETag, for a later process that goes on."""

    def __init__(self, inner: Partial) -> None:
        super().__init__(inner.file)
        self._inner, self._start, self._size = inner, b"", 0
        skipped, _, self.etag = inner.etag.partition(" ")
        self.skipped = int(skipped or 0)
        self.done = inner.done + self.skipped

    def begin(self, etag: str, start: int, size: int) -> None:
        self.etag, self.done, self._size = etag, start, size
        if start and self.skipped:
            self._begin_file(start - self.skipped)
        else:
            self._start, self.skipped = self._start[:start], 0

    def write(self, piece: bytes) -> None:
        self.done += len(piece)
        if not self.skipped:
            self._start += piece
            length = _HEADER.size + sum(_HEADER.unpack_from(self._start.ljust(_HEADER.size, b"\0")))
            if len(self._start) < length:
                return
            self.skipped, piece = length, self._start[length:]
            self._begin_file(0)
        self._inner.write(piece)

    def _begin_file(self, start: int) -> None:
        self._inner.begin(f"{self.skipped} {self.etag}", start, self._size - self.skipped)


def index_like(original: Path, copy: Path) -> None:
    """Index a VCF's copy, if there is an index beside the original."""
    for ending in (".tbi", ".csi"):
        if original.name.endswith((".vcf.gz", ".vcf.bgz")) and os.path.isfile(
            f"{original}{ending}"
        ):
            try:
                import pysam

                pysam.tabix_index(str(copy), preset="vcf", force=True, csi=ending == ".csi")
            except ImportError:
                log.warning(f"{copy} has no index, since pysam is not installed. Run tabix on it.")
            except OSError:
                log.warning(f"{copy} has no index, since it is not sorted or not BGZF.")
