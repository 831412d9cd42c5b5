"""Choose which files inside a leaked archive are read as data, for marks and order."""

import re
from contextlib import suppress

from dyepack.domains.contract import ReadOptions
from dyepack.domains.genotypes.filesets.members import group_filesets
from dyepack.domains.registry import recognise
from dyepack.errors import InputError
from dyepack.files.archives import ArchiveWalker
from dyepack.files.sources import Source, UnpackedFile
from dyepack.files.zips import data_names, is_zip

_MOST_FILES = 100
_DATA_NAME = re.compile(
    r"\.([ct]sv|txt|[vb]cf|xlsx|parquet|gpx|(geo)?json|t?raw|t?ped|bed|[pb]?gen)"
    r"(\.(gz|bz2|xz|zst))?$",
    re.I,
)


def data_files_in(leak: Source) -> tuple[list[Source], list[str]]:
    """Return the data files packed in `leak`, and a message for each part that was left unread.

    A fileset counts as one file. A leak that is neither an archive nor compressed has none.
    """
    walker = ArchiveWalker(leak)
    unpacked = [file for file in walker if isinstance(file, UnpackedFile)]
    names = data_names([file.origin[-1] for file in unpacked])
    files = group_filesets([file for file in unpacked if file.origin[-1] in names])
    files.sort(key=lambda file: not _DATA_NAME.search(file.name))
    unread = [file.reason for file in walker.unread]
    if len(files) > _MOST_FILES:
        unread.append(f"Only {_MOST_FILES} files of {leak.name} were read as data.")
    return files[:_MOST_FILES], unread


def data_files_beside_genotypes(leak: Source) -> tuple[list[Source], list[str]]:
    """Like `data_files_in`, for a zip that was already read as the genotypes that it holds."""
    files, unread = data_files_in(leak) if is_zip(leak) else ([], [])
    for file in files:
        with suppress(InputError):
            if recognise(file, ReadOptions()) == "genotypes":
                return [x for x in files if x is not file and _DATA_NAME.search(x.name)], unread
    return [], unread
