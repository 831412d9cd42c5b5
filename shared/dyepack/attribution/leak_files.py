"""Find the files of a leak that are read as data: in archives, in SQL dumps, or as they are."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from dyepack.domains.contract import ReadOptions
from dyepack.domains.genotypes.filesets.members import group_filesets
from dyepack.domains.registry import Leak, recognise
from dyepack.errors import InputError
from dyepack.files.archives import ArchiveWalker
from dyepack.files.sources import FileGroup, Source, UnpackedFile
from dyepack.files.text import open_text
from dyepack.files.zips import data_names, is_zip
from dyepack.tabular.formats.sql_dumps import tables_in_dump

_MOST_FILES = 100
_LONGEST_LINE = 1 << 16  # that is read as a pasted row
_DATA_NAME = re.compile(
    r"\.([ct]sv|txt|sql|[vb]cf|xlsx|parquet|gpx|(geo|nd)?jsonl?|t?raw|t?ped|bed|[pb]?gen"
    r"|arrows?|feather|sqlite3?|db|dta|z?sav|xpt|sas7bdat|por|xls|ods)"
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
    """Return the data files in a zip that has genotypes and other data too, genotypes first.

    For any other leak the list is empty. A message for each part left unread is returned as well.
    """
    files, unread = data_files_in(leak) if is_zip(leak) else ([], [])
    for file in files:
        with suppress(InputError):
            if recognise(file, ReadOptions()) == "genotypes":
                others = [x for x in files if x is not file and _DATA_NAME.search(x.name)]
                return [file, *others] if others else [], unread
    return [], unread


def single_line_as_table(leak: Source) -> Source | None:
    """Turn a file of one line of cells into a table of one row. Return None for any other file.

    A reader of tables would take that line for a header.
    """
    line = ""
    with suppress(InputError):
        text = open_text(leak)
        line = text.decode(text.head).strip() if len(text.head) < _LONGEST_LINE else ""
    if len(line.splitlines()) != 1 or line.startswith(("<", "[")):
        return None
    if line.startswith("{"):  # A record of JSON is read as the only one in a list.
        return Source.from_bytes(f"[{line}]".encode(), leak.name)
    delimiter = max("\t;|,", key=line.count) if "\t" not in line else "\t"
    cells = next(csv.reader([line], delimiter=delimiter))
    if len(cells) == 1:
        cells = line.split()
    figures = sum(any(map(str.isdigit, cell)) for cell in cells)
    if len(cells) < 2 or not (2 * figures >= len(cells) or line.count(delimiter) > 1):
        return None
    header = [f"column {number + 1}" for number in range(len(cells))]
    csv.writer(table := io.StringIO()).writerows([header, cells])
    return Source.from_bytes(table.getvalue().encode(), leak.name)


class LeakFiles:
    """The files that make up one leak: those that were given, and those found inside them."""

    def __init__(self, given: Sequence[Source], *, any_text: bool) -> None:
        """Take the files that were `given` as the leak.

        With `any_text`, one that cannot be read as data is no error, since it may hold pseudonyms.
        """
        self.given = _with_distinct_names(given)
        self.sources = list(self.given)
        self.names = [source.name for source in self.given]  # as a verdict shows them
        self.containers: set[int] = set()  # archives and dumps, whose contents are read instead
        self.single_lines: set[int] = set()
        self.unread: list[InputError] = []  # why each file was not read as data
        self.unopened: list[str] = []  # why parts of archives and dumps were left unread
        self._must_be_read = set() if any_text else set(range(len(given)))
        self._last: tuple[int, Leak] | None = None

    @property
    def numbers(self) -> list[int]:
        """The indexes in `sources` of the files that are no archive or dump."""
        return [file for file in range(len(self.sources)) if file not in self.containers]

    def read_each(self) -> Iterator[int]:
        """Yield the index of each file that can be read as data, unpacking archives and dumps."""
        for file, source in enumerate(self.sources):  # The list grows as containers are met.
            tables, unread = tables_in_dump(source)
            if tables:
                self._add(file, tables, unread)
                continue
            try:
                leak = self._read_as_table_if_one_line(file)
            except InputError as error:
                self._unpack_or_set_aside(file, error)
                continue
            if file < len(self.given) and leak.family == "genotypes":
                self._add(file, *data_files_beside_genotypes(source))
            if file not in self.containers:
                yield file

    def read(self, file: int) -> Leak:
        """Return the file with this index, parsed. Only the last one is kept in memory."""
        if self._last is None or self._last[0] != file:
            self._last = None
            self._last = file, Leak(self.sources[file])
        return self._last[1]

    def _read_as_table_if_one_line(self, file: int) -> Leak:
        """Parse a file, or else its only line as a table. Raise the first error if both fail."""
        try:
            return self.read(file)
        except InputError:
            if table := single_line_as_table(self.sources[file]):
                with suppress(InputError):
                    self._last = file, Leak(table)
                    self.sources[file] = table
                    self.single_lines.add(file)
                    return self._last[1]
            raise

    def _unpack_or_set_aside(self, file: int, error: InputError) -> None:
        """Queue the files inside an unreadable file, or else note or raise its `error`."""
        files, unread = data_files_in(self.sources[file]) if file < len(self.given) else ([], [])
        if files:
            self._add(file, files, unread)
            if len(files) == 1 and not unread and file in self._must_be_read:
                self._must_be_read.add(len(self.sources) - 1)
            return
        error = InputError(unread[0]) if unread else error
        if file in self._must_be_read:
            raise error
        self.unread.append(error)

    def _add(self, container: int, files: Sequence[Source], unread: Sequence[str]) -> None:
        """Queue `files` to be read in place of the archive or dump with the index `container`.

        `unread` has a message for each part of it that was left unread.
        """
        outer = f"{self.sources[container].name}!"
        for file in files:
            inner = file.name.removeprefix(outer)
            # The tables of a dump, and the like-named files of two archives, keep a longer name.
            is_clear = isinstance(file, UnpackedFile | FileGroup) and inner not in self.names
            self.names.append(inner if is_clear else f"{self.names[container]}!{inner}")
        self.containers.update([container] if files else [])
        self.sources += files
        self.unopened += unread
        self.unread += map(InputError, unread)


def _with_distinct_names(files: Sequence[Source]) -> list[Source]:
    """Return the files, with a suffix such as " (2)" on each name that repeats."""
    seen, named = Counter[str](), []
    for file in files:
        seen[file.name] += 1
        repeat = seen[file.name]
        named.append(replace(file, name=f"{file.name} ({repeat})") if repeat > 1 else file)
    return named
