"""A leaked table that was exported as JSON or HTML, turned back into delimited text."""

import csv
import io
import json
from dataclasses import replace
from html.parser import HTMLParser
from itertools import chain
from typing import Any

from dyepack.files.sources import Source
from dyepack.files.text import open_text

# Parsed, it takes some ten times its size.
_MOST_BYTES = 64 << 20
_MOST_CELLS = 10_000_000

Lines = list[list[Any]]


def exported_table(source: Source) -> Source | None:
    """None unless most of the file is one table."""
    text = open_text(replace(source, limits=replace(source.limits, line_bytes=_MOST_BYTES)))
    opening, content = text.head.lstrip()[:1], bytearray()
    if opening not in (b"[", b"{", b"<"):
        return None
    for chunk in text.chunks():
        content += chunk
        if len(content) > _MOST_BYTES:
            return None
    try:
        lines = (_from_html if opening == b"<" else _from_json)(text.decode(bytes(content)))
    except ValueError, RecursionError, AssertionError:  # html.parser asserts on bad declarations.
        return None
    if len(lines) < 2 or len(lines[0]) < 2:
        return None
    csv.writer(written := io.StringIO()).writerows(lines)
    table = Source.from_bytes(written.getvalue().encode(errors="replace"), source.name)
    return replace(table, limits=source.limits)


def _from_json(text: str) -> Lines:
    # Numbers stay as they are written.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str)
    try:
        value = decoder.decode(text)
    except json.JSONDecodeError:
        value = [decoder.decode(line) for line in text.split("\n") if line.strip()]
    if not isinstance(value, dict):
        return _of_records(value)
    if all(isinstance(part, dict) for part in value.values()):
        # It is keyed by column and then by row, or the other way about. Rows are the more.
        lines = _of_records(list(value.values()))
        if not lines or len(lines) > len(lines[0]):
            return lines
        return [list(value), *map(list, zip(*lines[1:], strict=True))]
    lists = [part for part in value.values() if isinstance(part, list)]
    longest = max(lists, key=lambda part: (len(part), not _is_flat(part)), default=[])
    if _is_flat(longest):
        is_table = len(lists) == len(value) and all(len(x) == len(longest) for x in lists)
        return _of_records([list(value), *map(list, zip(*lists, strict=True))]) if is_table else []
    has_names = isinstance(longest[0], list) and isinstance(value.get("columns"), list)
    return _of_records([value["columns"], *longest] if has_names else longest)


def _of_records(records: list[Any]) -> Lines:
    if records and all(isinstance(record, dict) for record in records):
        names = list(dict.fromkeys(chain.from_iterable(records)))
        if len(names) * len(records) > _MOST_CELLS:
            return []
        records = [names, *([record.get(name) for name in names] for record in records)]
    return records if all(isinstance(x, list) and _is_flat(x) for x in records) else []


def _is_flat(values: list[Any]) -> bool:
    return not any(isinstance(value, list | dict) for value in values)


def _from_html(text: str) -> Lines:
    page = _Page()
    page.feed(text)
    rows = [["".join(cell).strip() for cell in row] for row in page.rows if row]
    return rows if 2 * sum(map(len, chain.from_iterable(rows))) > page.characters else []


class _Page(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[list[str]]] = []
        self.characters = 0  # that a reader sees
        self._cell: list[str] | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th") and self.rows:
            self._cell = []
            self.rows[-1].append(self._cell)

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "tr", "table"):
            self._cell = None

    def handle_data(self, data: str) -> None:
        if self.lasttag not in ("script", "style"):
            self.characters += len(data.strip())
            if self._cell is not None:
                self._cell.append(data)
