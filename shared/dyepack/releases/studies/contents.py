"""Sort a study's files into tables, other data and documents."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from posixpath import basename, dirname, join, normpath
from typing import Any, Literal, NamedTuple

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
from dyepack.tabular.columns import fold
from dyepack.tabular.formats import sqlite, xlsx
from dyepack.tabular.formats.containers import file_name
from dyepack.tabular.formats.registry import first_part, is_large, is_text, open_stream, peek_table
from dyepack.tabular.formats.sqlite.table import SqliteTable
from dyepack.tabular.formats.streams import TableStream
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


class ForeignKey(NamedTuple):
    """A column that a file declares to refer to a column of a table."""

    table: str
    column: str
    to_table: str
    to_column: str | None  # None for the table's primary key


@dataclass(frozen=True, eq=False)
class OpenedFile:
    """One file of a study, and what it was found to be."""

    source: Source
    content: Literal["tables", "trail", "genotypes", "document", "empty", "outdated"]
    tables: Mapping[str, Table] = field(default_factory=dict)  # by their names in the study
    samples: RowIndex | None = None
    foreign_keys: Sequence[ForeignKey] = ()
    stream: TableStream | None = (
        None  # of a large table, whose entry in `tables` has its first rows
    )


def open_file(source: Source, options_of: Callable[[str], Mapping[str, Any]]) -> OpenedFile:
    """Find what a file holds, or raise InputError if its data is damaged.

    `options_of` gives the options with which to read a table, by its name.
    """
    path = source.name
    read = ReadOptions(**options_of(path))
    is_container = sqlite.recognises(source) or xlsx.recognises(source)  # whose name says nothing
    if _OUTDATED.search(path) and not is_container:
        return OpenedFile(source, "outdated")
    if not size_of(source):
        return OpenedFile(source, "empty")
    is_table = bool(_TABLE.search(path)) or is_container
    if _DOCUMENT.search(path) and not is_table:
        declared = _in_package(source) if basename(path) == "datapackage.json" else ()
        return OpenedFile(source, "document", foreign_keys=list(declared))
    refuse_lone_companion(path)
    if is_table and not is_large(source) and _has_no_rows(source):
        return OpenedFile(source, "empty")
    try:
        family = recognise(source, read)
    except InputError:
        if not is_table:
            return OpenedFile(source, "document")
        family = "tables"
    if family == "genotypes":
        return OpenedFile(source, "genotypes", samples=_samples_in(source))
    if family == "tables" and is_large(source):
        table = open_as_stated(first_part(source, read.header_rows), read)
        stream = open_stream(source, header_rows=read.header_rows)
        return OpenedFile(source, "tables", {path: table}, stream=stream)
    if family == "tables":
        table = open_as_stated(source, read)
        return OpenedFile(source, "tables", {path: table}, foreign_keys=list(_in_database(table)))
    try:
        table = peek_trail_table(source).with_header_rows(read.header_rows)
    except InputError:
        return OpenedFile(source, "trail" if _is_track(path) else "document")
    return OpenedFile(source, "trail", {path: table} if is_table else {})


def is_document(path: str) -> bool:
    """Tell whether a file is named as a README, a script or the like is, and not as data is."""
    return bool(_DOCUMENT.search(path)) and not _TABLE.search(path)


def is_outdated(path: str) -> bool:
    """Tell whether a file is an index or a checksum, which would be wrong for a copy."""
    return bool(_OUTDATED.search(path))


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


def _in_database(table: Table) -> Iterator[ForeignKey]:
    """Yield the foreign keys of a table that `split_tables` has taken out of its database."""
    if isinstance(table, SqliteTable):
        for column, to_table, to_column in table.references:
            yield ForeignKey(
                table.name, column, join(dirname(table.name), file_name(to_table)), to_column
            )


def _in_package(source: Source) -> Iterator[ForeignKey]:
    """Yield the foreign keys in a Frictionless datapackage.json."""

    def listed(names: Any) -> list[str]:
        return [names] if isinstance(names, str) else list(names)

    def tables_of(resource: Any) -> list[str]:
        paths = listed(resource.get("path", ()))
        return [normpath(join(dirname(source.name), path)) for path in paths]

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
