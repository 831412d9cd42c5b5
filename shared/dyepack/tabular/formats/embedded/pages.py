"""Read PDF documents and pictures, from the positions of the words on their pages.

PDFium, Pillow and Tesseract find the words, in a process of their own.
"""

import base64
import shutil
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from statistics import median
from typing import Any

from dyepack.errors import InputError
from dyepack.files.archives import UnreadFile
from dyepack.files.sources import Source
from dyepack.tabular.formats import isolated
from dyepack.tabular.formats.embedded import FoundTable, FoundText, Part, plain, read_all, stacked
from dyepack.tabular.formats.embedded.printed import (
    Line,
    Word,
    aligned_tables,
    side_by_side,
    spans_of,
)
from dyepack.tabular.formats.embedded.values import is_number

IS_TEXT = False

_SMALLEST_WIDTH, _SMALLEST_HEIGHT, _LARGEST_ICON = 64, 12, 128  # in pixels
_LEAST_ROWS_TO_JOIN = 10
_LINE_SPACING = 1.3  # times the height of a line, at most, inside one cell
_NO_TESSERACT = "only when Tesseract is installed (tesseract-ocr)."

type _Box = tuple[float, float, float, float, str]  # a word's left, right, middle and height


def parts(source: Source) -> Iterator[Part]:
    """Yield the words and the tables of a PDF document or a picture, and any attached files."""
    data = read_all(source)
    is_pdf = b"%PDF-" in data[:1024]
    if not is_pdf and _is_icon(data):
        return
    if not is_pdf and not shutil.which("tesseract"):
        raise InputError(f"{source.name} is a picture, which is read {_NO_TESSERACT}")
    found = isolated.run_once("pdf" if is_pdf else "picture", data, source)
    if found is None:
        what = "a PDF document" if is_pdf else "a picture"
        raise InputError(f"{source.name} is {what} that is damaged, encrypted or too large.")
    pages = [_lines(boxes) for boxes in found["pages"] if boxes]
    text = "\n".join(" ".join(word.text for word in line) for page in pages for line in page)
    yield FoundText("", text)
    tables = [table for page in pages for table in aligned_tables(page, "")]
    delimited = [x for x in plain.tables_in_text(text, "") if not tables]
    yield from _across_pages([*side_by_side(tables), *delimited])
    for name, content in found["files"]:
        yield Source.from_bytes(base64.b64decode(content), name)
    if count := found["unread"]:
        why = "They are illegible, damaged or too many."
        why = why if shutil.which("tesseract") else f"They are read {_NO_TESSERACT}"
        yield UnreadFile("", f"{source.name} has pictures that were not read ({count}). {why}")


def _is_icon(data: bytes) -> bool:
    """Tell from its header whether a PNG or GIF picture is too small to show any data."""
    if data.startswith(b"\x89PNG") and len(data) > 24:
        width, height = int.from_bytes(data[16:20]), int.from_bytes(data[20:24])
    elif data.startswith(b"GIF8") and len(data) > 10:
        width, height = (int.from_bytes(data[at : at + 2], "little") for at in (6, 8))
    else:
        return False
    is_icon = width == height <= _LARGEST_ICON
    return is_icon or width < _SMALLEST_WIDTH or height < _SMALLEST_HEIGHT


def _lines(boxes: Sequence[_Box]) -> list[Line]:
    """Put the words of a page into lines, from the top, and measure them in characters."""
    unit = median((right - left) / len(text) for left, right, _, _, text in boxes) or 1
    lines: list[list[Word]] = []
    levels: list[float] = []
    for left, right, middle, height, text in sorted(boxes, key=lambda box: box[2]):
        if not levels or middle - levels[-1] > 0.3 * max(height, unit):
            lines.append([])
            levels.append(middle)
        lines[-1].append(Word(left / unit, right / unit, text))
    reach = _LINE_SPACING * median(box[3] for box in boxes)
    return _unwrapped([sorted(line) for line in lines], levels, reach)


def _unwrapped(lines: list[Line], levels: list[float], reach: float) -> list[Line]:
    """Give each row of a table the short lines onto which its long cells run, above and below.

    `levels` has each line's height on the page, and such a line is within `reach` of its row.
    """
    numbers = [sum(is_number(word.text) for word in line) for line in lines]
    home = list(range(len(lines)))
    for at, line in enumerate(lines):
        near = [x for x in range(max(at - 2, 0), min(at + 3, len(lines))) if x != at]
        for other in sorted(near, key=lambda x: round(abs(levels[x] - levels[at]), 1)):
            is_row = numbers[other] > max(2, 2 * numbers[at]) and len(lines[other]) > 2 * len(line)
            if is_row and home[other] == other and abs(levels[other] - levels[at]) <= reach:
                home[at] = other
                break
    rows: list[list[Line]] = [[] for _ in lines]
    for at, line in enumerate(lines):
        rows[home[at]].append(line)
    return [row[0] if len(row) == 1 else _as_one_line(row) for row in rows if row]


def _as_one_line(lines: Sequence[Line]) -> Line:
    """Join the words that stand above one another, in the order in which they are read."""
    spans = spans_of(lines)
    starts, texts = [start for start, _ in spans], [""] * len(spans)
    for word in (word for line in lines for word in line):
        before = texts[at := bisect_right(starts, word.start) - 1]
        texts[at] = before + " " * (bool(before) and not before.endswith("-")) + word.text
    return [Word(start, end, text) for (start, end), text in zip(spans, texts, strict=True)]


def _across_pages(tables: Sequence[FoundTable]) -> Iterator[FoundTable]:
    """Join the parts of a table that pages cut apart: first downwards, and then sideways."""
    down: list[FoundTable] = []
    for table in tables:
        rows: list[Any] = list(table.rows)
        above: list[Any] = list(down[-1].rows) if down and not table.header else []
        if above and rows and len(above[0]) == len(rows[0]):
            down[-1] = down[-1]._replace(rows=above + rows)
        else:
            down.append(table._replace(rows=rows))
    joined: list[FoundTable] = []
    for table in stacked(down):
        rows = list(table.rows)
        last = joined[-1] if joined else None
        if last and last.header and table.header and len(rows) >= _LEAST_ROWS_TO_JOIN:
            beside = list(last.rows)
            if len(beside) == len(rows):
                both = [[*left, *right] for left, right in zip(beside, rows, strict=True)]
                joined[-1] = FoundTable("", [*last.header, *table.header], both)
                continue
        joined.append(table)
    return iter(joined)
