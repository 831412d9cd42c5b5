"""Find the tables in text of no special format: code, Markdown, HTML, a log or a SQL dump.

Most text has none. Tests that run at the speed of memory pick the paragraphs that are rich in
digits, and only those are parsed.
"""

import binascii
import csv
import json
import re
import string
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from dyepack.files.archives import UnreadFile
from dyepack.files.encodings import find_encoding
from dyepack.files.sources import Source, read_chunks, read_start
from dyepack.files.text import open_text
from dyepack.tabular.formats.embedded import FoundTable, Part, sql_dumps, stacked
from dyepack.tabular.formats.embedded.literals import tables_in_code
from dyepack.tabular.formats.embedded.markup import read_page, tables_on
from dyepack.tabular.formats.embedded.printed import tables_in_lines
from dyepack.tabular.formats.embedded.values import tables_in

IS_TEXT = True

_START_BYTES, _LONG_BYTES, _MOST_BYTES = 1 << 16, 1 << 18, 64 << 20
_MOST_PRINTED = 4 << 20  # characters of one text that are parsed as printed tables or as code
# The formats of genotypes and positions, and JSON, which have readers of their own.
_DATA = re.compile(
    r"""\s*+(?:##fileformat|\[Header]|[\[{]\s*+[\[{]?\s*+"|(?:<[?!][^>]*+>\s*+)*+"""
    r"<(?:\w+:)?(?:gpx|kml|TrainingCenter))"
)
# Digits become 0, letters become a, opening brackets become round, and closing ones a comma.
_CLASSES = bytes.maketrans(
    f"{string.digits}{string.ascii_letters}_[{{)]}}".encode(), b"0" * 10 + b"a" * 53 + b"((,,,"
)
_NUMBER = re.compile(rb"0(?<![a0.]0)")
# An assignment, a fence around code, a tag or a terminal's colour, which no file of data has.
_NOT_DATA = re.compile(r"""^ *(?:[\w.$ ]+(?:=|<-) *[\w.]*[\[({"']|```|<|\.\.)|\x1b""", re.M)
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_MARKUP = re.compile(r"<(?:table|pre|TABLE|PRE)[\s>]")
_PICTURE = re.compile(
    r"data:(?:image/(?!svg)|application/|text/csv)[\w.+-]*;base64,([A-Za-z0-9+/\s]{200,})"
)
_LEAST_NUMBERS, _MOST_LETTERS_A_NUMBER, _LEAST_CELLS = 8, 30, 12
# In the classes of characters: a header above a row with a label, a list of numbers after its name,
# and a field of a record on a line of its own.
_BLOCK = re.compile(rb"\n[#> ]* [a`0][a0.` -]++\\?(?:\n[#> ]*+[a<][a0<> ]*+)?\n[#> ]*+0++ ++[a0-]")
_LABELLED_ROW = re.compile(rb"\n[#> ]*+0++ ")
_COLUMN = re.compile(rb"\((?:\s*+-?0[0.]*+a?[,:]){5}")
_NAME_BEFORE = re.compile(rb"[:=]\s*[a.]*\(?$")
_FIELD = re.compile(rb""": ["'-]?0[0.]*+["']?,\n""")
_LEAST_SCATTERED = 15  # numbers
_COLUMNS_IN_JSON = re.compile(r'\s*+\{\s*+"[^"]*+"\s*+:\s*+(\{\s*+"[^"]*+"\s*+:|\[)\s*+[-\d"]')


def parts(source: Source) -> Iterator[Part]:
    """Yield the tables in a text file, and the files that it holds in base 64.

    A file that is one table, or other data, gives nothing: it is read as it is.
    """
    return _parts(source, all_tables=True)


def parts_to_search(source: Source) -> Iterator[Part]:
    """Do as `parts` does, less the tables whose rows are lines of the text. That is far quicker."""
    return _parts(source, all_tables=False)


def _parts(source: Source, *, all_tables: bool) -> Iterator[Part]:
    """Yield the parts of a text file: with `all_tables`, or those whose rows are scattered."""
    encoding = find_encoding(read_start(source, _START_BYTES), source.name)
    chunks = encoding.to_content(read_chunks(source), source.name)
    content = bytearray(next(chunks))
    head, is_long = content[:_START_BYTES].decode(errors="replace"), len(content) > _LONG_BYTES
    if sql_dumps.is_dump(head):
        yield from sql_dumps.tables_in_dump(open_text(source))
        return
    is_json = not all_tables and _COLUMNS_IN_JSON.match(head)
    if not is_json and (_DATA.match(head) or (is_long and _is_one_table(head))):
        return
    while len(content) <= _MOST_BYTES and (chunk := next(chunks, b"")):
        content += chunk
    if len(content) > _MOST_BYTES and (is_json or _MARKUP.search(head)):
        yield UnreadFile("", f"{source.name} is too long for all its tables to be read.")
    text = content.decode("cp1252" if encoding.codec == "cp1252" else "utf-8", "replace")
    if is_json:
        yield from _tables_in_json(text)
        return
    if (all_tables or _has_scattered_rows(text)) and not _is_one_table(head):
        yield from stacked(tables_in_text(text, "", all_tables=all_tables))
    for number, found in enumerate(_PICTURE.finditer(text) if ";base64," in text else (), 1):
        data = "".join(found[1].split())
        padding = "A" * (len(data) % 4 == 1) + "=="  # One character alone makes no byte.
        yield Source.from_bytes(binascii.a2b_base64(data + padding), f"picture {number}")


def tables_in_text(text: str, name: str, *, all_tables: bool = True) -> Iterator[FoundTable]:
    """Yield the tables in a text: in HTML, in SQL statements, printed, and spelled out in code.

    Without `all_tables`, those that have a row on each line may be left out.
    """
    if _MARKUP.search(text):
        page = read_page(text)
        yield from filter(_is_worth_reading, tables_on(page, name))
        scripts = re.findall(r"<script[^<>]*+>([^<]{200,}+)", text)
        text = "\n\n".join((page.text, *scripts))
    if all_tables:
        yield from sql_dumps.tables_in_statements(text)
    text = _COLOUR.sub("", text) if "\x1b" in text else text
    text = text.replace("\r\n", "\n") if "\r" in text else text
    printed, start, room = [""], 0, _MOST_PRINTED
    for classes in _classes(text).split(b"\n\n"):
        own = ""
        if room > 0 and _is_rich_in_numbers(classes):
            own, room = text[start : start + len(classes)][:room], room - len(classes)
            is_code = _has_lists(classes) if all_tables else _has_scattered_lists(classes)
            in_code = list(tables_in_code(own, name)) if is_code else []
            yield from filter(_is_worth_reading, in_code)
            if in_code or not (all_tables or _BLOCK.search(b"\n" + classes)):
                own = ""
        # Only paragraphs that follow each other can be the blocks of one frame.
        if own:
            printed[-1] += f"\n\n{own}"
        elif printed[-1] and classes.count(b"\n") < 2:
            printed.append("")
        start += len(classes) + 2
    for lines in printed:
        yield from filter(_is_worth_reading, tables_in_lines(lines, name))


def _tables_in_json(text: str) -> Iterator[FoundTable]:
    """Yield the tables in a JSON document that is rich in numbers and may be kept by column."""
    if _is_rich_in_numbers(_classes(text[:_START_BYTES])):
        with suppress(ValueError):
            yield from tables_in(json.loads(text, parse_float=str, parse_int=str))


def _classes(text: str) -> bytes:
    """Return the class of each character of a text, which patterns are quick to search."""
    return text.encode("ascii", "replace").translate(_CLASSES)


def _has_scattered_rows(text: str) -> bool:
    """Tell whether a text may have a table in which the cells of a row are on several lines."""
    if _MARKUP.search(text) or "\x1b[" in text:
        return True
    classes = _classes(text).replace(b"\r", b"")
    if classes.count(b"0") < 2 * _LEAST_SCATTERED:
        return False
    has_blocks = len(list(islice(_LABELLED_ROW.finditer(classes), 4))) == 4
    return (has_blocks and len(_BLOCK.findall(b"\n" + classes)) > 1) or _has_scattered_lists(
        classes
    )


def _has_scattered_lists(classes: bytes) -> bool:
    """Tell whether code, given by its classes, has several columns, or records of many lines."""
    if classes.count(b"0,") < _LEAST_SCATTERED:
        return False
    named = (classes[max(x.start() - 20, 0) : x.start()] for x in _COLUMN.finditer(classes))
    columns = sum(bool(_NAME_BEFORE.search(before)) for before in islice(named, 1000))
    return columns > 2 or len(_FIELD.findall(classes)) >= _LEAST_SCATTERED


def _is_rich_in_numbers(classes: bytes) -> bool:
    """Tell whether a paragraph, given by the class of each character, has numbers for a table."""
    if (digits := classes.count(b"0")) < _LEAST_NUMBERS:
        return False
    least = max(_LEAST_NUMBERS, classes.count(b"a") // _MOST_LETTERS_A_NUMBER)
    return digits >= least and len(_NUMBER.findall(classes)) >= least


def _has_lists(classes: bytes) -> bool:
    """Tell whether a paragraph, given by the class of each character, has numbers in brackets."""
    ends = sum(map(classes.count, (b"0,", b"0',", b'0",', b"0a,")))
    return ends >= _LEAST_NUMBERS and b"(" in classes


def _is_worth_reading(table: FoundTable) -> bool:
    """Tell whether a table that was found in text has enough cells to be matched with anything."""
    return sum(map(len, table.rows)) >= _LEAST_CELLS


def _is_one_table(head: str) -> bool:
    """Tell whether nearly all the first lines of a text have the same number of cells."""
    if head.count("\n\n") > 5 or _NOT_DATA.search(head[:4096]) or " ... " in head:
        return False
    lines = [x for x in head.splitlines()[:300] if x.strip() and not x.startswith("#")]
    if 2 * sum(x.lstrip().startswith(("(", "[", "{", "|", "│")) for x in lines) >= len(lines):
        return not lines and head.count("\n") < 3
    for delimiter in "\t,;| ":
        try:
            rows = csv.reader(lines, delimiter=delimiter)
            widths = Counter(map(len, map(str.split, lines) if delimiter == " " else rows))
        except csv.Error:
            continue
        ((width, count),) = widths.most_common(1)
        if width > 1 and count >= 0.9 * widths.total() - (delimiter == " "):
            return True
    return False
