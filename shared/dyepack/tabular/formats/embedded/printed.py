"""Find the tables that were printed as text, by pandas, Polars, R, a database's shell or a person.

A table is a run of lines that either split evenly at one delimiter, or whose words stand below one
another. The words of a PDF page or a picture come with their positions, and are read the same way.
"""

import csv
import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from dyepack.tabular.formats.embedded import FoundTable
from dyepack.tabular.formats.embedded.values import is_number, with_header

_WORD = re.compile(r"\S+")
# What marks a line as output, a comment or a quotation, as knitr's ## and reprex's #> do.
_PREFIX = re.compile(r"^ *(?:#>|##|#|>|//)(?= )", re.M)
_BARS = str.maketrans(dict.fromkeys("│┆┃║┊", "|"))
_RULE = re.compile(r"[\s|+:=\-─-╿]*[=\-─-╿]{3}[\s|+:=\-─-╿]*|\s*\\(hline|(top|mid|bottom)rule)\s*")
_NOTE = re.compile(r"[\s#]*(A tibble|Groups|(…|\.\.\.) with|[\u2139i] \d|\[\d+ rows x)")
_OMITTED = {"...", "..", "…", "⋮", "⋯", "⋱", "---", "...."}
_TYPE = re.compile(
    r"<[\w+\[\],: ]+>|[iuf](8|16|32|64|128)|str|bool|cat|enum|null|date|time|(datetime|list)\[.*"
    r"|u?int(8|16|32|64)|varchar|double|float|boolean|timestamp|decimal.*"
)
_DELIMITERS = {"|": 1, "\t": 1, " & ": 1, ";": 2, ",": 2}  # and how many a line needs
_QUOTES = re.compile(r"""^[^,]*[=(] *[rf]?(?:"{3}|'{3})|(?:"{3}|'{3})\)*$""")
_TOLERANCE = 0.6  # in characters, between the edges of words that line up


class Word(NamedTuple):
    """A word on a line. Its edges are measured in characters."""

    start: float
    end: float
    text: str


type Line = Sequence[Word]


def tables_in_lines(text: str, name: str) -> Iterator[FoundTable]:
    """Yield the tables that are printed in a text, with the blocks of a wrapped one joined."""
    text = _PREFIX.sub(lambda x: " " * len(x[0]), text)
    lines = [x for x in text.splitlines() if not _RULE.fullmatch(x[:200]) and not _NOTE.match(x)]
    return side_by_side(_tables_in(lines, name))


def _tables_in(lines: list[str], name: str) -> Iterator[FoundTable]:
    """Yield the tables in some lines: those with a delimiter, and those in the lines between."""
    start = at = 0
    for shape, group in groupby(map(_cells, lines), lambda x: (x[0], len(x[1]))):
        rows = [cells for _, cells in group]
        at += len(rows)
        if shape[0] and len(rows) > 1 + (shape[0] != "|") and (table := tidy(name, rows)):
            yield from aligned_tables(map(_words, lines[start : at - len(rows)]), name)
            yield table
            start = at
    yield from aligned_tables(map(_words, lines[start:]), name)


def _cells(line: str) -> tuple[str, list[str]]:
    """Return the delimiter of a line and its cells. Both are empty if it has no delimiter."""
    line = line if line.isascii() else line.translate(_BARS)
    for delimiter, least in _DELIMITERS.items():
        if line.count(delimiter) < least:
            continue
        if delimiter == "|":
            return delimiter, line.strip().removeprefix("|").removesuffix("|").split("|")
        if delimiter == " & ":
            if line.rstrip().endswith("\\\\"):
                return delimiter, line.rstrip("\\ ").split(delimiter)
            continue
        if '"""' in line or "'''" in line:  # where a string in code opens or closes
            line = _QUOTES.sub("", line)
        if delimiter == "," and (line.lstrip().startswith(("(", "[", "{")) or " = " in line):
            break  # Lists in code are read with their brackets.
        try:
            return delimiter, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            break
    return "", []


def _words(line: str) -> Line:
    """Return the words of a line of text."""
    return [
        Word(x.start(), x.end(), x[0])
        for x in _WORD.finditer(line.expandtabs().removesuffix(" \\"))
    ]


def aligned_tables(lines: Iterable[Line], name: str) -> Iterator[FoundTable]:
    """Yield the tables whose words stand below one another."""
    for run in _runs(lines):
        # A title or a note may line up by chance, but it runs across the gaps between columns.
        while len(run) > 2 and _spoils(run[0], run[1:]):
            run = run[1:]
        while len(run) > 2 and _spoils(run[-1], run[:-1]):
            run = run[:-1]
        if len(run) > 1 and (table := tidy(name, _split(run))):
            yield table


def _runs(lines: Iterable[Line]) -> Iterator[list[Line]]:
    """Yield each run of lines that line up. A header starts a new run, as when R wraps a frame."""
    run: list[Line] = []
    had_numbers = False
    for line in lines:
        if line and all(x.text in _OMITTED or _TYPE.fullmatch(x.text) for x in line):
            continue
        has_numbers = any(is_number(x.text) for x in line)
        if len(run) == 1 and line and not has_numbers and line[-1].end < run[0][0].start:
            run[0] = [*line, *run[0]]  # pandas puts the index's name on a line of its own.
            continue
        if (run and has_numbers and any(_lines_up(line, x) for x in run[:-4:-1])) or (
            len(run) == 1 and has_numbers and not had_numbers and _may_head(run[0], line)
        ):
            run.append(line)
        elif len(run) > 1 and had_numbers and not has_numbers and _is_rest_of_row(line, run[-1]):
            continue
        else:
            if len(run) > 1:
                yield run
            run = [line] if line else []
        had_numbers = has_numbers
    if len(run) > 1:
        yield run


def _may_head(line: Line, row: Line) -> bool:
    """Tell whether a line of words is as wide as a `row`, and has about a word for each cell."""
    width = row[-1].end - row[0].start
    is_as_wide = abs(line[0].start - row[0].start) + abs(line[-1].end - row[-1].end) < width / 2
    return is_as_wide and len(row) > 2 and len(row) <= 2 * len(line) <= 6 * len(row)


def _is_rest_of_row(line: Line, row: Line) -> bool:
    """Tell whether a line has only the ends of a few cells that were too long for a `row`."""
    return 0 < 3 * len(line) <= len(row) and line[0].start > row[0].end and _lines_up(line, row, 0)


def _lines_up(line: Line, other: Line, least: float = 0.3) -> bool:
    """Tell whether most words of the shorter line share an edge or a centre with the other's."""
    if len(line) > len(other):
        line, other = other, line
    ends, shared = [x.end for x in other], 0
    for start, end, _ in line:
        for x in other[bisect_right(ends, start) :][:6]:
            if x.start >= end:
                break
            left, right = x.start - start, x.end - end
            if min(abs(left), abs(right), abs(left + right)) <= _TOLERANCE:
                shared += 1
                break
    return shared > 0.5 * len(line) and shared >= least * len(other) and shared >= 2 * bool(least)


def spans_of(lines: Sequence[Line]) -> list[list[float]]:
    """Return the stretches from left to right that the words of these lines cover."""
    spans: list[list[float]] = []
    for start, end in sorted({word[:2] for line in lines for word in line}):
        if spans and start < spans[-1][1] + 0.1:
            spans[-1][1] = max(spans[-1][1], end)
        else:
            spans.append([start, end])
    return spans


def _spoils(line: Line, others: Sequence[Line]) -> bool:
    """Tell whether a word of `line` covers a wide gap between the columns of the `others`."""
    spans = spans_of(others[:50])
    gaps = [(a[1], b[0]) for a, b in pairwise(spans) if b[0] - a[1] > 1.5]
    covered = sum(any(x.start <= a and b <= x.end for x in line) for a, b in gaps[:20])
    return 4 * covered > len(gaps[:20])


def _split(run: Sequence[Line]) -> list[list[str]]:
    """Cut lines into cells at the gaps that all of them share."""
    spans = spans_of(run)
    starts, gaps = [start for start, _ in spans], [b[0] - a[1] for a, b in pairwise(spans)]
    columns = [[""] * len(run) for _ in starts]
    for row, line in enumerate(run):
        for word in line:
            cells = columns[bisect_right(starts, word.start) - 1]
            cells[row] = f"{cells[row]} {word.text}".lstrip()
    # Spaces inside cells may line up too. They leave a column with no name, or one with no cells.
    at, has_names = len(columns) - 1, 2 * sum(is_number(x.text) for x in run[0]) < len(run[0])
    while at > 0:
        name, *cells = columns[at]
        if not (name and any(cells)) and not _OMITTED.intersection(cells):
            # A name may also stand beside its cells, if only one of the two is set flush right.
            goes_right = at < len(gaps) and (
                gaps[at] < gaps[at - 1] or (bool(name) and not columns[at + 1][0])
            )
            gap = at - 1 + goes_right
            if not any(cells) or (gaps[gap] <= 1.5 and has_names):
                pairs = zip(columns[gap], columns.pop(gap + 1), strict=True)
                columns[gap] = [f"{left} {right}".strip() for left, right in pairs]
                del gaps[gap]
        at -= 1
    return [list(row) for row in zip(*columns, strict=True)]


def tidy(name: str, printed: Sequence[Sequence[str]]) -> FoundTable | None:
    """Return printed rows as a table, or None if they are not one with numbers in it.

    What a printer adds is taken out: rows of types, and the dots for omitted rows and columns.
    """
    width = max(map(len, printed), default=0)
    rows = [[_bare(cell) for cell in row] + [""] * (width - len(row)) for row in printed]
    while len(rows) > 2 and not any(map(is_number, rows[1])) and _goes_on(rows):
        extra = [x if x not in _OMITTED and not _TYPE.fullmatch(x) else "" for x in rows.pop(1)]
        rows[0] = [top + more for top, more in zip(rows[0], extra, strict=True)]
    rows = [row for row in rows if any(x and x not in _OMITTED for x in row[1:])]
    columns = [x for x in zip(*rows, strict=True) if any(y and y not in _OMITTED for y in x[1:])]
    if len(rows) < 2 or len(columns) < 2:
        return None
    numeric = sum(2 * sum(map(is_number, x[1:50])) > len(x[1:50]) for x in columns)
    if not numeric and (len(rows) < 5 or len(columns) < 3):
        return None
    cells = [*zip(*columns, strict=True)]
    return with_header(name, cells) if numeric else FoundTable(name, cells[0], cells[1:])


def _goes_on(rows: Sequence[Sequence[str]]) -> bool:
    """Tell whether the second row belongs to the header: as types, or as names for its blanks."""
    filled = [(top, x) for top, x in zip(rows[0], rows[1], strict=True) if x]
    if all(not top or x in _OMITTED or _TYPE.fullmatch(x) for top, x in filled):
        return True
    return any("---" in row for row in rows[1:6])  # Polars wraps long names above its types.


def _bare(cell: str) -> str:
    """Return a cell without the spaces, the quotes or the bold type around it."""
    cell = cell.strip()
    for mark in ('"', "**", "`", "'") if cell[:1] in "\"*`'" else ():
        if len(cell) > len(mark) and cell.startswith(mark) and cell.endswith(mark):
            return cell[len(mark) : -len(mark)]
    return cell


def side_by_side(tables: Iterable[FoundTable]) -> Iterator[FoundTable]:
    """Join each table to the one before, if it has other columns for the same labels of rows."""
    last: FoundTable | None = None
    for table in tables:
        if last and last.header and table.header and _continues(last, table):
            rows = [[*a, *b[1:]] for a, b in zip(last.rows, table.rows, strict=True)]
            last = FoundTable(last.name, [*last.header, *table.header[1:]], rows)
            continue
        if last:
            yield last
        last = table
    if last:
        yield last


def _continues(left: FoundTable, right: FoundTable) -> bool:
    """Tell whether two tables with headers are blocks of one frame that was too wide to print."""
    assert left.header and right.header
    is_other = left.header[0] == right.header[0] and not {*left.header} & {*right.header[1:]}
    return is_other and [row[0] for row in left.rows] == [row[0] for row in right.rows]
