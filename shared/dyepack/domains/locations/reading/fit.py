"""Read a leak in Garmin's binary FIT format: bare, gzipped as Strava exports it, or zipped."""

import io
import warnings
from collections.abc import Iterator
from datetime import datetime
from functools import partial

import numpy as np

from dyepack.domains.locations.reading.trail import Trail
from dyepack.errors import InputError
from dyepack.files import gzips, zips
from dyepack.files.sources import Source, require_held
from dyepack.files.text import TextFile

_SEMICIRCLE = 180 / 2**31  # degrees
_FIELDS = ("position_lat", "position_long", "timestamp")


def is_fit(source: Source) -> bool:
    """Tell whether a file, once unpacked, starts with the FIT signature."""
    try:
        return next(_chunks(source), b"")[8:12] == b".FIT"
    except InputError:
        return False  # The reader of text says what is wrong with the container.


def read_fit(source: Source) -> Trail:
    """Read the fixes of a FIT file. One that is cut short gives the fixes before the break."""
    import fitdecode

    content, fixes = io.BytesIO(), []
    for chunk in _chunks(source):
        require_held(content.tell() + len(chunk), source)
        content.write(chunk)
    content.seek(0)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about fields that are not read here.
            for frame in fitdecode.FitReader(content, check_crc=fitdecode.CrcCheck.DISABLED):
                if frame.frame_type == fitdecode.FIT_FRAME_DATA and frame.name == "record":
                    lat, lon, time = (frame.get_value(name, fallback=None) for name in _FIELDS)
                    if isinstance(lat, int) and isinstance(lon, int):
                        seconds = time.timestamp() if isinstance(time, datetime) else np.nan
                        fixes.append((lat * _SEMICIRCLE, lon * _SEMICIRCLE, seconds))
    except Exception as error:  # fitdecode raises errors of every kind on damaged definitions.
        if not fixes:
            raise InputError(
                f"{source.name} is a damaged FIT file. Was the download cut short?"
            ) from error
    read = np.reshape(fixes, (-1, 3))
    decimals = np.full((len(read), 2), 7, np.int8)
    return Trail.of_points(TextFile(source), "FIT", read[:, :2], decimals, read[:, 2])


def _chunks(source: Source) -> Iterator[bytes]:
    """Yield the file's bytes, unpacked if it is a zip or a gzip."""
    if zips.is_zip(source):
        yield from zips.read_member(source, zips.data_member(source))
        return
    with source.open() as stream:
        packed = stream.read(2) == gzips.MAGIC[:2]
        stream.seek(0)
        chunks = iter(partial(stream.read, 1 << 14), b"")
        yield from gzips.inflate(chunks, source.name, bgzf=False) if packed else chunks
