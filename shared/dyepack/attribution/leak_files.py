"""Find the files of a leak that are read as data: in archives, in documents, or as they are."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from dyepack.domains.contract import ReadOptions
from dyepack.domains.genotypes.filesets.members import group_filesets
from dyepack.domains.registry import Leak, recognise
from dyepack.errors import InputError
from dyepack.files.sources import FileGroup, Source, UnpackedFile, read_start, size_of
from dyepack.files.text import open_text
from dyepack.files.zips import data_names, is_zip
from dyepack.tabular.pieces import Kind, Piece, unpack

_MOST_FILES, _MOST_TABLES = 100, 500
_READ_AS_DATA = (Kind.TABLE, Kind.DATA, Kind.GENOTYPES)
_LONGEST_LINE = 1 << 16  # that is read as a pasted row
_CODE = re.compile(r"\.(py[ix]?|[ch](pp)?|[jt]s|java|go|rs)(!|$)")  # whose tables are seldom data
_DATA_NAME = re.compile(
    r"\.([ct]sv|txt|sql|[vb]cf|xlsx|parquet|gpx|(geo|nd)?jsonl?|t?raw|t?ped|bed|[pb]?gen"
    r"|arrows?|feather|sqlite3?|db|dta|z?sav|xpt|sas7bdat|por|xls|ods)"
    r"(\.(gz|bz2|xz|zst))?$",
    re.I,
)


class _Contents(NamedTuple):
    """What a leak holds that can be read as data."""

    files: list[Source]
    unread: list[str]  # a message for each part that was left unread
    has_found_tables: bool  # whether some lay among other things, as in a notebook or a dump


def data_files_in(leak: Source) -> tuple[list[Source], list[str]]:
    """Return the data files and tables in `leak`, and a message for each part left unread.

    A fileset counts as one file. A leak that is just one plain file of data has none.
    """
    return _contents(leak)[:2]


def _contents(leak: Source) -> _Contents:
    """Unpack a leak, and choose what to read as data: the likeliest files, if there are many."""
    whole: list[UnpackedFile] = []
    found: list[list[Source]] = []
    unread, bare = list[str](), list[str]()
    for _, group in groupby(unpack(leak, to_search=False), lambda piece: piece.file):
        pieces = list(group)
        unread += [x.unread for x in pieces if x.kind is Kind.NOTHING]
        own = [x for x in pieces if x.source is x.file and x.kind is not Kind.NOTHING]
        inner = [x for x in pieces if x.source is not x.file and x.kind in _READ_AS_DATA]
        if not (own or inner or any(x.unread for x in pieces)):
            bare.append(f"{pieces[0].path} has no table in it that could be read.")
        if inner and not (own and _has_other_data(own[0], inner)):
            own = []
        found += [[x.source for x in (*inner, *own)]] if inner else []
        whole += [x.file for x in own if isinstance(x.file, UnpackedFile) and not inner]
    names = data_names([file.origin[-1] for file in whole])
    files = group_filesets([file for file in whole if file.origin[-1] in names])
    named = [[file] for file in files if _DATA_NAME.search(file.name)]
    others = [[file] for file in files if not _DATA_NAME.search(file.name)]
    every = [
        *named,
        *sorted(found, key=lambda x: (bool(_CODE.search(x[0].name)), -size_of(x[0]))),
        *others,
    ]
    chosen = [file for group in every[:_MOST_FILES] for file in group][:_MOST_TABLES]
    if len(chosen) < sum(map(len, every)):
        unread.append(f"Only {len(chosen)} files of {leak.name} were read as data.")
    return _Contents(chosen, unread if chosen else [*unread, *bare], bool(found))


def _has_other_data(text: Piece, found: Sequence[Piece]) -> bool:
    """Tell whether a text file may be data itself, of which the tables `found` are a small part."""
    if not re.search(_DATA_NAME, text.name) or text.name.lower().endswith((".sql", ".sql.gz")):
        return False
    shown = sum(size_of(piece.source) for piece in found if piece.kind is Kind.TABLE)
    return len(read_start(text.source, 4 * shown + 1)) > 4 * shown


def _beside_genotypes(files: Sequence[Source]) -> list[Source]:
    """Return the data files of a zip, genotypes first, if it has both genotypes and other data."""
    for file in files:
        with suppress(InputError):
            if recognise(file, ReadOptions()) == "genotypes":
                others = [x for x in files if x is not file and _DATA_NAME.search(x.name)]
                return [file, *others] if others else []
    return []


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
            inside = _contents(source) if file < len(self.given) else _Contents([], [], False)
            if inside.has_found_tables:
                self._add(file, inside.files, inside.unread)
                continue
            try:
                leak = self._read_as_table_if_one_line(file)
            except InputError as error:
                self._unpack_or_set_aside(file, inside, error)
                continue
            if inside.files and leak.family == "genotypes" and is_zip(source):
                self._add(file, _beside_genotypes(inside.files), inside.unread)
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

    def _unpack_or_set_aside(self, file: int, inside: _Contents, error: InputError) -> None:
        """Queue the files `inside` an unreadable file, or else note or raise its `error`."""
        files, unread, _ = inside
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
            if file.name == self.sources[container].name and not isinstance(file, UnpackedFile):
                self.names.append(self.names[container])
                continue
            inner = file.name.removeprefix(outer)
            # The tables of a dump, and the like-named files of two archives, keep a longer name.
            has_path = isinstance(file, UnpackedFile | FileGroup) or "!" in inner
            is_clear = has_path and inner not in self.names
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
