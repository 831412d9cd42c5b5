"""The places outside a copy's data in which an id may stand: names, metadata and other files."""

import base64
import json
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pyarrow as pa
from lxml import etree

from dyepack.errors import InputError, NoRowsError
from dyepack.files import gzips, zips
from dyepack.files.archives import ArchiveWalker
from dyepack.files.encodings import decode
from dyepack.files.sources import Limits, Source, read_chunks, read_start, size_of
from dyepack.files.text import open_text
from dyepack.releases.checking.ids import Content, Place
from dyepack.tabular.formats import parquet
from dyepack.tabular.formats.arrow_values import as_plain_text
from dyepack.tabular.labels import Labels

_RESAVE = "Take it out there, or save the data alone as CSV"
_GZIP_HEADER_BYTES = 1 << 17
_MOST_XML_BYTES = 64 << 20
_CELL_ENDS = re.compile(r"[\r\n\t,;|]")
_PRINTABLE = re.compile(rb"[ -~]{6,}")
_SHEET_ROWS = re.compile(rb"<(\w+:|)sheetData>.*</\1sheetData>", re.S)
_FORMULA = re.compile(rb"<(?:\w+:)?f(?: [^<>]*)?>([^<]+)<")
_QUOTED = re.compile(r'"([^"]+)"')
_ADDRESS = re.compile(r"(\$?[A-Z]{1,3}\$?\d{1,7}[: ]?)+")
_ADDRESS_NAMES = {"r", "ref", "sqref", "activeCell", "topLeftCell", "r1", "r2"}
_FORMULA_NAMES = {"f", "formula", "formula1", "formula2", "definedName"}


def places_in_packing(copy: Source, data: Collection[str]) -> Iterator[Place]:
    """Yield the names in a copy's zip or gzip, and the text of members not named in `data`.

    A member that cannot be read raises InputError.
    """
    yield from _gzip_name(copy)
    if not zips.is_zip(copy):
        return
    with zips.open_archive(copy) as archive:
        members, comment = archive.infolist(), archive.comment
    comments = [decode(text) for text in (comment, *(x.comment for x in members))]
    yield Place("a comment in the zip", comments)
    names = [member.filename for member in members]
    yield Place("the name of a file in the zip", names, way_out="Rename the files")
    for member in members:
        file = zips.member_source(copy, member)
        yield from _gzip_name(file)
        if member.filename not in data and not member.is_dir():
            yield from places_in_file(file)


def _gzip_name(file: Source) -> Iterator[Place]:
    """Yield the name and comment in a file's gzip header, if any, as text to search for ids."""
    start = read_start(file, _GZIP_HEADER_BYTES)
    if start.startswith(gzips.MAGIC) and (fields := (start[3] & 0b11000).bit_count()):
        first = 12 + int.from_bytes(start[10:12], "little") if start[3] & 4 else 10
        texts = [decode(text) for text in start[first:].split(b"\0", fields)[:fields]]
        yield Place("the name that gzip stored", texts, way_out="Compress it with gzip -n")


def places_in_file(source: Source) -> Iterator[Place]:
    """Yield the text of a file that no reader of data has looked at, however it is packed."""
    walker = ArchiveWalker(replace(source, limits=Limits()))
    for file in walker:
        yield Place(f"the name of a file in {source.name}", [file.name], way_out="Rename it")
        if zips.is_zip(file):
            yield from places_in_packing(file, ())
        elif parquet.recognises(file):
            with suppress(NoRowsError):
                table = pa.Table.from_batches(parquet.read(file, None).batches())
                for name, column in zip(table.column_names, table.columns, strict=True):
                    texts = Labels(as_plain_text(column.combine_chunks()))
                    yield Place(f"{file.name}, column {name}", texts, Content.CELLS)
            yield from places_in_parquet_footer(file)
        elif size_of(file):
            yield from _places_in_bytes(file)
    if walker.unread:
        raise InputError(walker.unread[0].reason)


def _places_in_bytes(file: Source) -> Iterator[Place]:
    """Yield the text of a file that is not packed, a piece at a time unless it is small XML."""
    try:
        text = open_text(file)
        if text.head.lstrip().startswith(b"<") and size_of(file) <= _MOST_XML_BYTES:
            with suppress(etree.LxmlError):
                lists = _texts_in_xml(text.read())
                yield from (Place(file.name, texts, Content.CELLS, _RESAVE) for texts in lists)
                return
        for block in text.blocks():
            yield Place(file.name, _CELL_ENDS.split(decode(block)), Content.VALUES, _RESAVE)
    except InputError:  # Binary formats keep text as plain bytes, or with a zero after each letter.
        for chunk in read_chunks(file):
            runs = (*_PRINTABLE.findall(chunk), *_PRINTABLE.findall(chunk.replace(b"\0", b"")))
            yield Place(file.name, [run.decode() for run in runs], Content.POSITIONS, _RESAVE)


def places_in_sheet(name: str, content: bytes) -> Iterator[Place]:
    """Yield a worksheet's text apart from its cells' values: formulas, links, filters, headers."""
    formulas = {decode(x).replace("&quot;", '"') for x in _FORMULA.findall(content)}
    texts = [text for formula in formulas for text in _QUOTED.findall(formula)]
    yield Place(f"a formula on {name}", texts, Content.CELLS)
    for texts in _texts_in_xml(_SHEET_ROWS.sub(b"", content)):
        yield Place(f"a link, filter, rule or page header of {name}", texts, Content.CELLS)


def _texts_in_xml(content: bytes) -> list[list[str]]:
    """Return the texts and attributes of an XML document, in one list for each list that it has."""
    parser = etree.XMLParser(resolve_entities=False, no_network=True, huge_tree=True)
    lists: dict[Any, list[str]] = defaultdict(list)
    for element in etree.fromstring(content, parser).iter():
        if not isinstance(element.tag, str):
            lists["comments"].append(element.text or "")
            continue
        # The values of a chart's series, or of a pivot's field, share the element two levels up.
        holder = element.getparent()
        above = holder.getparent() if holder is not None else None
        if text := (element.text or "").strip():
            is_formula = element.tag.rpartition("}")[2] in _FORMULA_NAMES
            lists[above, element.tag] += _QUOTED.findall(text) if is_formula else [text]
        for name, value in element.items():
            if not (name in _ADDRESS_NAMES and _ADDRESS.fullmatch(value)):
                lists[holder, name].append(value)
    # Short lists go together, or a document with many elements would be as many places.
    short = [text for texts in lists.values() if len(texts) < 3 for text in texts]
    long = sorted((texts for texts in lists.values() if len(texts) >= 3), key=len, reverse=True)
    return [*long[:200], short + [text for texts in long[200:] for text in texts]]


def places_in_parquet_footer(file: Source) -> Iterator[Place]:
    """Yield the names and metadata of a Parquet file, with those in its base64 Arrow schema."""
    import pyarrow.parquet as pq

    with file.open() as stream:
        footer = pq.read_metadata(stream)
    entries = dict(footer.metadata or {})
    schemas = [footer.schema.to_arrow_schema()]
    if packed := entries.pop(b"ARROW:schema", None):
        schemas.append(pa.ipc.read_schema(pa.py_buffer(base64.b64decode(packed))))
    yield from _places_in_metadata(entries, "the file's metadata")
    for schema in schemas:
        yield from places_in_schema(schema)
    paths = [footer.schema.column(at).path for at in range(footer.num_columns)]
    yield Place("the name of a column", paths, way_out="Rename the column")


def places_in_schema(schema: pa.Schema) -> Iterator[Place]:
    """Yield the metadata of an Arrow schema and of its fields, as text to search."""
    yield from _places_in_metadata(schema.metadata or {}, "the file's metadata")
    for field in (inner for outer in schema for inner in _fields_in(outer)):
        if field.metadata:
            yield from _places_in_metadata(field.metadata, f"the metadata of {field.name}")


def _fields_in(field: pa.Field) -> Iterator[pa.Field]:
    """Yield an Arrow field, and every field that is nested in it."""
    yield field
    for at in range(field.type.num_fields):
        yield from _fields_in(field.type.field(at))


def _places_in_metadata(entries: Mapping[bytes, bytes], name: str) -> Iterator[Place]:
    """Yield the keys and values of Parquet metadata, as text to search. `name` says whose it is."""
    yield Place(name, [decode(key) for key in entries], way_out=_RESAVE)
    for key, value in entries.items():
        if key != b"ARROW:schema":
            yield Place(f"{name} ({decode(key)[:40]})", _texts_in(value), way_out=_RESAVE)


def _texts_in(value: bytes) -> list[str]:
    """Return the strings in a value that is JSON, or a list as Polars writes it: 2;ab3;cde."""
    texts, at = [], 0
    while size := re.compile(rb"(\d{1,9});").match(value, at):
        at = size.end() + int(size[1])
        texts.append(decode(value[size.end() : at]))
    if at == len(value):
        return texts
    try:
        return list(_leaves(json.loads(value)))
    except ValueError, RecursionError:
        return [decode(value)]


def _leaves(value: Any) -> Iterator[str]:
    """Yield every key and plain value in parsed JSON, as a string."""
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list):
        for each in value:
            yield from _leaves(each)
    else:
        yield str(value)
