"""Which cells 0.2.0 took for the table of a workbook or a Parquet file. Never change it.

That release printed the cells as tab-separated text, and guessed about the text.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
import pyarrow as pa

from dyepack.compat.text_guess import BLANKS, old_column, old_table, open_old_text, split_old_text
from dyepack.errors import InputError
from dyepack.files.sources import NO_LIMITS, Source
from dyepack.files.text import TextFile
from dyepack.tabular import labels
from dyepack.tabular.columns import Column, Rows, fold, magnitude, spread
from dyepack.tabular.formats.arrow import ArrowTable, as_lines, of_texts
from dyepack.tabular.formats.csv.delimited import DelimitedText
from dyepack.tabular.formats.csv.table import CsvTable
from dyepack.tabular.formats.xlsx.blocks import Block, filled_columns, filled_rows
from dyepack.tabular.formats.xlsx.book import Book
from dyepack.tabular.formats.xlsx.joining import JoinedSheets
from dyepack.tabular.formats.xlsx.references import areas_in
from dyepack.tabular.schema import numbered_header

_ID_WORDS, _NUMBERED, _PEOPLE, _IDS, _STEMS, _CODES, _TIMES, _NO_IDS, _MEASURES = (
    frozenset(words.split())
    for words in (
        "id uid pid uuid guid key ref reference nr",
        "no num number",
        "account case client customer employee household individual member owner participant "
        "patient person respondent student subject user",
        "id uid pid uuid guid key ref reference nr barcode eid fid iban identifier idx iid isbn "
        "mrn nhs nummer passport rowname rownames seqn serial sku ssn unnamed",
        "case cust emp hh item order pat patient person pt rec row site store study subj unit user "
        "usubj",
        "cat category class cluster cod code codes county cpt diag diagnosis district drg dx fax "
        "fips geoid grp icd isco loinc mcc mobile naics ndc phone pin plz port postal postcode psu "
        "sic snomed status stratum strata symbol tel telephone tract type version zip zipcode",
        "born date datetime dob epoch timestamp ts year yr yob datum jahr yyyymm yyyymmdd",
        "easting lat latitude lng lon long longitude northing",
        "age amount area balance bmi charge charges cost count distance duration expenditure fare "
        "fee height income length mass pay percent pop population pressure price rate ratio "
        "revenue salary sales score spend total value volume wage weight wgt wt",
    )
)
_CALENDAR = {"day", "doy", "hour", "minute", "month", "quarter", "week", "weekday"}


def printed_table(table: ArrowTable) -> tuple[CsvTable, Rows]:
    """Return the text that 0.2.0 read a table as, and where its rows are in `table.data`."""
    top = _printed(of_texts(None, [[x] for x in table.header]))[0] if table.has_header else b""
    body, starts = _printed(table.data)
    text = TextFile(_source(top + body))
    header = tuple(table.header), table.has_header, max(len(top) - 1, 0)
    printed = old_table(DelimitedText(text, b"\t", *header))
    return printed, np.searchsorted(starts + len(top), printed.spans(0)[0], "right") - 1


class OldWorkbook:
    """The tables that 0.2.0 found on a workbook's sheets, one a sheet, joined as it did.

    A `Block` is the rows and columns of one such table.
    """

    def __init__(self, book: Book) -> None:
        self._tables: dict[Block, CsvTable] = {}
        for sheet in range(len(book.sheets)):
            self._find_block(book, sheet)
        blocks = [block for block in self._tables if not block.has_pivot_table] or [*self._tables]
        main = self._main(blocks)
        others = [block for block in blocks if block is not main and block.typed_cells]
        person = self._person(main) if others else None
        self.joined = joined = JoinedSheets(blocks, main, person)
        header = [*map(fold, main.header)] if main.has_header else None
        for block in sorted(others, key=lambda block: [*map(fold, block.header)] != header):
            key, is_alike = None, [*map(fold, block.header)] == header
            if person is not None:
                key = self._key(block, set(joined.texts[person]), [main.header[person]])
            if key is not None and block.is_unique(key) and not (is_alike and joined.stacked[1:]):
                joined.add_columns(block, key)
            elif is_alike and not joined.beside:
                joined.add_rows(block)

    def id_columns(self, ids: set[str], names: Sequence[str]) -> list[list[int]]:
        """Return [sheet, column] for each sheet, besides the main rows, that lists these `ids`.

        `names` are the headings of the main table's id columns.
        """
        others = [x for x in self.joined.blocks if x not in self.joined.stacked and ids]
        keys: dict[Block, int] = {}
        for _ in range(2):
            more = {text for block, key in keys.items() for text in block.texts[key]}
            known = ids | {text for text in more if fold(text) not in BLANKS}
            keys = {x: key for x in others if (key := self._key(x, known, names)) is not None}
        return [[block.sheet, key] for block, key in keys.items()]

    def _find_block(self, book: Book, number: int) -> None:
        """Find the table on the sheet with this `number`, if it has one, and remember it."""
        sheet = book.sheets[number]
        steps = groupby(enumerate(filled_columns(sheet)), lambda pair: pair[1] - pair[0])
        runs = [[column for _, column in run] for _, run in steps]
        ends = [
            max(row for c in run for row, x in sheet.columns[c].items() if x.value or x.formula)
            for run in runs
        ]
        kept = (run for run, end in zip(runs, ends, strict=True) if end > 30 or 2 * end > max(ends))
        columns = [column for run in kept for column in run]
        if not (rows := filled_rows(book, sheet, columns)):
            return
        texts = [[book.text_of(sheet.at(row, column)) for row in rows] for column in columns]
        content, starts = _printed(of_texts(None, texts))
        try:
            found = split_old_text(text := open_old_text(_source(content)))
            if found.delimiter != b"\t" or len(found.header) != len(columns):
                names = tuple(column[0] for column in texts)
                found = DelimitedText(text, b"\t", names, True, text.head.find(b"\n"))
                if names[0][:1].isdigit():
                    found = DelimitedText(text, b"\t", numbered_header(len(names)), False, 0)
            if not (table := old_table(found)).rows:
                return
        except InputError:
            return
        rows = [rows[at] for at in np.searchsorted(starts, table.spans(0)[0], "right") - 1]
        block = Block(book, number, columns, rows, table.header, table.has_header)
        self._tables[replace(block, rows=rows[: _first_total(block)])] = table

    def _main(self, blocks: Sequence[Block]) -> Block:
        """Choose the sheet's table to which the others are joined.

        It is the visible one with the most typed cells, unless a longer one has the same people's
        rows.
        """
        main, *others = sorted(blocks, key=lambda x: (x.worksheet.hidden, -x.typed_cells))
        if others and (person := self._person(main)) is not None and main.is_unique(person):
            ids = set(main.texts[person])
            for block in (x for x in others if x.typed_cells and len(x.rows) > len(main.rows)):
                key = self._key(block, ids, [main.header[person]])
                covers = key is not None and 2 * len(ids & set(block.texts[key])) >= len(ids)
                if covers and key == self._person(block):
                    return block
        return main

    def _person(self, block: Block) -> int | None:
        """Return the index of the column that says whose each row of a table is, or None."""
        table = self._tables[block]
        columns = [old_column(table, at) for at in range(len(table.header))]
        personal = [
            c
            for c in columns
            if _names_a_person(c) and len(c.labels) > min(12, table.rows // 2)
            if not (c.numbers is not None and (c.numbers % 1 > 0).any())
        ]
        unique = (c for c in columns if c.is_unique and not _counts_rows(c) and _holds_ids(c))
        found = [c for c in personal if not c.is_unique] or personal
        found = found or sorted(unique, key=lambda c: not _is_named_as_id(c))
        return columns.index(found[0]) if found else None

    def _key(self, block: Block, ids: Collection[str], names: Sequence[str]) -> int | None:
        """Return the index of the column of a sheet's table that best holds these `ids`, or None.

        `names` are the headings of the main table's id columns.
        """
        shares = {}
        for at, texts in enumerate(block.texts):
            own = {text for text in texts if fold(text) not in BLANKS}
            if not 2 * len(known := [text for text in own if text in ids]) >= len(own) > 0:
                continue
            column = old_column(self._tables[block], at)
            same_name = fold(column.name) in map(fold, names)
            is_specific = column.words - {"id"} or 2 * len(known) >= len(ids)
            are_long = all(len(x) >= (6 if x.isdigit() or x.isalpha() else 3) for x in known)
            if are_long or (is_specific and (same_name or _names_a_person(column))):
                shares[at] = (len(known) / len(own), same_name, len(known))
        return max(shares, key=shares.__getitem__, default=None)


def _printed(data: pa.Table) -> tuple[bytes, Rows]:
    """Return a table as tab-separated text, and the offset at which each row starts."""
    content, edges = labels.buffers_of(as_lines(data))
    return content.tobytes(), edges[:-1]


def _source(content: bytes) -> Source:
    """Wrap bytes as a file with no limit on its size."""
    return replace(Source.from_bytes(content), limits=NO_LIMITS)


def _first_total(block: Block) -> int | None:
    """Return the index of the first row near a table's end that totals the others, or None."""
    sheet, rows = block.worksheet, block.rows
    middle = rows[len(rows) // 2]
    for at in range(max(len(rows) - 30, len(rows) // 2 + 1), len(rows)):
        for column in block.columns:
            cell, usual = sheet.at(rows[at], column), sheet.at(middle, column)
            if cell and cell.formula and not (usual and usual.formula):
                spans = (a for a in areas_in(cell.formula) if not a.sheet)
                if "SUBTOTAL(" in cell.formula or any(a.top < middle <= a.bottom for a in spans):
                    return at
    return None


def _names_a_person(column: Column) -> bool:
    """Tell whether a column's heading says that it holds people's ids or names."""
    answers = {"yes", "no", "y", "n", "true", "false", "0", "1", *BLANKS}
    if len(column.labels) <= 3 and set(column.labels) <= answers:
        return False
    if not (words := {word.removesuffix("id") or word for word in column.words - _ID_WORDS}):
        return bool(column.words & {"id", "uid", "pid"})
    return bool(words & _PEOPLE) and words <= _PEOPLE | _ID_WORDS | _NUMBERED | {"name", "code"}


def _is_named_as_id(column: Column) -> bool:
    """Tell whether a column's heading says that it holds ids of any kind."""
    name = "".join(filter(str.isalpha, column.name.casefold()))
    if column.words & _IDS or (name.endswith("id") and name.startswith(tuple(_STEMS))):
        return True
    return any(name.removesuffix(end) in _STEMS | _IDS for end in _NUMBERED if end in name)


def _counts_rows(column: Column) -> bool:
    """Tell whether a column, unnamed or named as an index, rises by 1 in each row."""
    if not column.words <= {"unnamed", "index", "rownames", "row", "x"} or column.numbers is None:
        return False
    return bool((np.diff(column.numbers[column.codes]) == 1).all())


def _holds_ids(column: Column) -> bool:
    """Tell whether 0.2.0 took a column for ids, given that all its values differ."""
    values = next(iter(column.amounts.values()), np.full(len(column.labels), np.nan))[column.codes]
    values, filled = values[np.abs(values) < 1e100], np.flatnonzero(~column.blank)
    is_whole = not len(values) or np.mean(values % 1 == 0) > 0.95
    if len(filled) and is_whole and _is_named_as_id(column):
        return True
    if not len(values):
        tokens = (re.fullmatch(r"(?=.*\d)[^ @]{2,}", x) for x in column.texts.at(filled[:50]))
        return bool(len(filled)) and not column.times and all(tokens)
    words, name = column.words, column.name.casefold()
    is_measured = bool(words & _MEASURES)
    is_excluded = words & _NO_IDS or _tells_time(words, values, bool(is_whole))
    if len(filled) <= 12 or (is_excluded and not is_measured):
        return False
    is_code = name.rstrip("0123456789_ .").endswith(("code", "phone", *(words & _CODES)))
    padded = (re.fullmatch(r"[0+]\d+", x) for x in column.texts.at(spread(len(column.labels), 200)))
    if is_code or (words & _CODES and not is_measured) or any(padded):
        return True
    if not is_whole or is_measured or values.min() < 0:
        return False
    return name.rstrip(" .").endswith(tuple(words & _NUMBERED)) or _looks_serial(values)


def _tells_time(words: frozenset[str], values: np.ndarray, is_whole: bool) -> bool:
    """Tell whether numbers are dates or times, by their `values` and the heading's `words`.

    `is_whole` says that nearly all are whole numbers.
    """
    low, high = np.quantile(values, (0.02, 0.98), method="nearest")
    if words & _TIMES and (low > 1000 or len(words) == 1 or words & {"date", "birth"}):
        return True
    if words and words <= _CALENDAR | {"of", "the", "time", "t"}:
        even = np.linspace(values.min(), values.max(), len(values))
        if np.abs(np.sort(values) - even).max() <= 0.12 * np.ptp(values) + is_whole:
            return True
    is_date = (
        low > 19e6 and high < 21e6 and (values % 100).max() <= 31
    ) or 1850 <= low <= high <= 2100
    return bool(("time" in words and low > 1e8) or (is_whole and is_date))


def _looks_serial(values: np.ndarray) -> bool:
    """Tell whether whole numbers look like serial numbers: ascending, dense or very long."""
    sample = np.sort(values[spread(len(values), 20_000)])
    multiples = (1000, 500, 250, 100, 50, 25, 20, 10, 5, 4, 2, 1)
    step = next(m for m in multiples if np.mean(np.rint(sample) % m == 0) > 0.95)
    if np.mean(np.diff(values) >= 0) > 0.98 or np.ptp(sample) / step + 1 < 2 * len(values):
        return True
    low, middle = sample[len(sample) // 50], sample[len(sample) // 2]
    is_long = low >= 1e6 and (middle >= 1e8 or not np.ptp(magnitude(np.array([low, sample[-1]]))))
    return step == 1 and bool(is_long or np.count_nonzero(np.diff(sample) == 1) >= 15)
