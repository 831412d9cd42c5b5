"""Sort a study's files into tables, other data and documents, and join each table's partitions."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from posixpath import basename, dirname, join, normpath
from typing import Any, Literal, NamedTuple
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from dyepack.domains.contract import ReadOptions, RowIndex
from dyepack.domains.genotypes.filesets.members import find_fileset, refuse_lone_companion
from dyepack.domains.genotypes.filesets.opening import open_binary_fileset
from dyepack.domains.genotypes.vcf.arranging import index_vcf_samples
from dyepack.domains.locations.reading.csv_trails import peek_trail_table
from dyepack.domains.registry import recognise
from dyepack.domains.tables.stated import open_as_stated
from dyepack.errors import InputError, NoRowsError
from dyepack.files.sources import Source, read_chunks, require_held, size_of
from dyepack.files.text import open_text
from dyepack.tabular import labels
from dyepack.tabular.columns import Column, fold
from dyepack.tabular.formats.registry import is_text, peek_table
from dyepack.tabular.labels import Labels
from dyepack.tabular.naming import Names
from dyepack.tabular.table import Table

_PACKED = r"(\.(gz|bgz|zip))?$"
_DOCUMENT = re.compile(
    r"(\.(md|rst|pdf|docx?|odt|rtf|html?|tex|bib|cff|r|rmd|py|ipynb|sas|do|sql|sh|ya?ml|toml|xsl|css"
    r"|png|jpe?g|svg)|(^|/)(readme|licen[cs]e|changelog|citation)[^/]*|datapackage\.json"
    r"|define\.xml|(^|/)_SUCCESS)$",
    re.I,
)
_TABLE = re.compile(
    r"\.(csv|tsv|parquet|pq|xlsx|xlsm|ndjson|jsonl|dta|sav|zsav|xpt|feather|arrow|sqlite3?|db)"
    + _PACKED,
    re.I,
)
_OUTDATED = re.compile(
    r"(\.(tbi|csi|bgi|crc|md5|sha\d+)|(^|/)(_metadata|_common_metadata|(md5|sha\d+)sums?(\.txt)?))$",
    re.I,
)
_PARTITION = re.compile(r"(part|data|chunk)?[-_\d]*\d(-[\da-z]*)*|[\da-f]{32}-\d+", re.I)
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


class ForeignKey(NamedTuple):
    """A column that a file declares to refer to a column of a table."""

    table: str
    column: str
    to_table: str
    to_column: str


@dataclass(frozen=True, eq=False)
class OpenedFile:
    """One file of a study, and what it was found to be."""

    source: Source
    content: Literal["tables", "trail", "genotypes", "document", "empty", "outdated"]
    tables: Mapping[str, Table] = field(default_factory=dict)  # by their names in the study
    samples: RowIndex | None = None
    foreign_keys: Sequence[ForeignKey] = ()


@dataclass(eq=False)
class StudyTable:
    """A table of a study, which may lie in many files."""

    name: str
    parts: list[tuple[str, Table]] = field(default_factory=list)  # each with its file's path

    @property
    def first(self) -> Table:
        """The first of its parts."""
        return self.parts[0][1]

    @property
    def rows(self) -> int:
        """The number of rows in the parts that were read."""
        return sum(table.rows for _, table in self.parts)

    @cached_property
    def columns(self) -> dict[str, Column]:
        """The columns of all its parts by name, with those that only their folders' names give."""
        each = []
        for path, table in self.parts:
            names, codes = Names(table.header), np.zeros(table.rows, np.int32)
            own = {names.label(at): column for at, column in enumerate(table.columns)}
            named = {x: Column(x, [fold(id)], codes) for _, x, id in values_in_path(path)}
            each.append(own | {x: column for x, column in named.items() if x not in own})
        sizes = [table.rows for _, table in self.parts]
        every = dict.fromkeys(name for own in each for name in own)
        return {name: _stacked([own.get(name) for own in each], sizes) for name in every}

    def place_of(self, name: str) -> int | None:
        """Return the place in `columns` of the column with this name, in any letter case."""
        return next(iter(self._names.places(name)), None)

    @cached_property
    def _names(self) -> Names:
        """What finds a column by its name."""
        return Names(list(self.columns))


def tables_in(files: Sequence[OpenedFile]) -> dict[str, StudyTable]:
    """Gather the tables of these files by name, each with its parts."""
    tables: dict[str, StudyTable] = {}
    for file in files:
        for name, table in file.tables.items():
            tables.setdefault(name, StudyTable(name)).parts.append((file.source.name, table))
    return tables


def table_name(path: str) -> str:
    """Return the name of the table that a file holds: its path, or its folder if it is a part."""
    *folders, file = path.split("/")
    is_part = bool(_PARTITION.fullmatch(file.partition(".")[0]))
    if values_in_path(path):
        first = next(at for at, name in enumerate(folders) if "=" in name)
        is_part = is_part or file.endswith(".parquet")
        return "/".join([*folders[:first], *[file] * (not is_part)]) or "."
    return "/".join(folders) if folders and is_part else path


def values_in_path(path: str) -> list[tuple[str, str, str]]:
    """List the folders in a path that are named as `site=3` is, each with its column and value."""
    parts = ((name, *name.partition("=")[::2]) for name in path.split("/")[:-1] if "=" in name)
    return [(name, x, "" if id == _NO_VALUE else unquote(id)) for name, x, id in parts]


def open_file(source: Source, options_of: Callable[[str], Mapping[str, Any]]) -> OpenedFile:
    """Find what a file holds, or raise InputError if its data is damaged.

    `options_of` gives the options with which to read a table, by its name.
    """
    path, name = source.name, table_name(source.name)
    read = ReadOptions(**options_of(name))
    if _OUTDATED.search(path):
        return OpenedFile(source, "outdated")
    if not size_of(source):
        return OpenedFile(source, "empty")
    if _DOCUMENT.search(path):
        declared = _in_package(source) if basename(path) == "datapackage.json" else ()
        return OpenedFile(source, "document", foreign_keys=list(declared))
    refuse_lone_companion(path)
    is_table = bool(_TABLE.search(path))
    if is_table and _has_no_rows(source):
        return OpenedFile(source, "empty")
    try:
        family = recognise(source, read)
    except InputError:
        if not is_table:
            return OpenedFile(source, "document")
        family = "tables"
    if family == "genotypes":
        return OpenedFile(source, "genotypes", samples=_samples_in(source))
    if family == "tables":
        return OpenedFile(source, "tables", {name: open_as_stated(source, read)})
    try:
        table = peek_trail_table(source).with_header_rows(read.header_rows)
    except InputError:
        return OpenedFile(source, "trail" if _is_track(path) else "document")
    return OpenedFile(source, "trail", {name: table} if is_table else {})


def _has_no_rows(source: Source) -> bool:
    """Tell whether a table has at most a header."""
    try:
        return not peek_table(source).first_rows(1)
    except NoRowsError:
        return True


def _is_track(path: str) -> bool:
    """Tell whether XML or JSON is named as a track is, and not as settings or metadata are."""
    return bool(re.search(r"\.(gpx|kml|kmz|tcx|fit|geojson)" + _PACKED, path, re.I))


def _samples_in(source: Source) -> RowIndex | None:
    """Return the samples of a fileset or a VCF, or None for other genotypes."""
    if members := find_fileset(source):
        return open_binary_fileset(members).sample_list.lineup()
    if is_text(source) and (text := open_text(source)).head.startswith(b"##fileformat"):
        return index_vcf_samples(text)
    return None


def _in_package(source: Source) -> Iterator[ForeignKey]:
    """Yield the foreign keys in a Frictionless datapackage.json."""

    def listed(names: Any) -> list[str]:
        return [names] if isinstance(names, str) else list(names)

    def tables_of(resource: Any) -> list[str]:
        paths = listed(resource.get("path", ()))
        return [table_name(normpath(join(dirname(source.name), path))) for path in paths]

    require_held(size_of(source), source)
    try:
        resources = json.loads(b"".join(read_chunks(source))).get("resources", ())
        by_name = {resource.get("name"): resource for resource in resources}
        for resource in (x for x in resources if isinstance(x.get("schema"), dict)):
            for key in resource["schema"].get("foreignKeys", ()):
                name = key["reference"].get("resource")
                target = resource if name in (None, "", "self") else by_name.get(name, {})
                pairs = zip(listed(key["fields"]), listed(key["reference"]["fields"]), strict=True)
                for column, to_column in pairs:
                    for table in tables_of(resource):
                        for to_table in tables_of(target):
                            yield ForeignKey(table, fold(column), to_table, fold(to_column))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{source.name} is not a data package whose foreign keys can be read. Mend it, or take "
            "it out."
        ) from error


def _stacked(parts: Sequence[Column | None], sizes: Sequence[int]) -> Column:
    """Return the parts of a column, end to end. A part that is None has so many blanks."""
    first = next(filter(None, parts))
    if len(parts) == 1:
        return first
    filled = [
        x or Column("", [""], np.zeros(n, np.int32)) for x, n in zip(parts, sizes, strict=True)
    ]
    texts, code_of = labels.distinct(pa.concat_arrays([x.texts.array for x in filled]))
    starts = np.cumsum([0, *(len(x.labels) for x in filled)])
    codes = np.concatenate([code_of[x.codes + at] for x, at in zip(filled, starts, strict=False)])
    blanks = {blank for x in filled for blank in x.blanks}
    return Column(
        first.name, Labels(texts), codes, blanks=blanks, declared_type=first.declared_type
    )
