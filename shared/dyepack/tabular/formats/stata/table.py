"""A Stata file as a table: its storage types, missing values, long strings and sort order."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, takewhile
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dyepack.files.sources import Source, require_held
from dyepack.tabular import labels
from dyepack.tabular.columns import Floats, Rows
from dyepack.tabular.declarations import Declaration
from dyepack.tabular.formats import fixed_width as fixed
from dyepack.tabular.formats.fixed_width import Cells, Clock, Cursor, Rewrite, Variable
from dyepack.tabular.formats.stata import sections
from dyepack.tabular.formats.stata.sections import DOUBLE, FLOAT, LONG, LONG_STRING, NUMBERS
from dyepack.tabular.mentions import Mentions
from dyepack.tabular.schema import Dialect
from dyepack.tabular.table import PersonIds

_1960 = -3653 * fixed.DAY
_CLOCKS = {rb"%-?t?d": Clock(_1960, fixed.DAY), rb"%-?t[cC]": Clock(_1960, 1)}
_LABEL_CHARACTERS = 80
_EXTENDED_MISSING = 26  # .a to .z, which version 113 brought
# The bits of the missing value ".", and how far those of .a lie above them.
_FLOAT_MISSING = {FLOAT: (0x7F00_0000, 1 << 11), DOUBLE: (0x7FE << 52, 1 << 40)}


class StataTable(fixed.FixedWidthTable):
    format_name = "stata"

    def __init__(self, source: Source, dialect: Dialect | None) -> None:
        cursor = Cursor(source, "Stata")
        self._file = sections.read_sections(cursor)
        # A file of before version 118 names no encoding. What is not UTF-8 is read byte for byte.
        super().__init__(cursor, "Stata", list(self._read_variables(cursor)), "utf-8", dialect)

    def with_numbers(self, variable: Variable, rows: Rows, numbers: Floats) -> Variable:
        filled = numbers[~np.isnan(numbers)]
        if not self._holds(variable.type, filled, exactly=bool(variable.digits)):
            is_long = variable.type != FLOAT and self._holds(LONG, filled, exactly=True)
            wider = LONG if is_long else DOUBLE
            cells = self._stored(wider, variable.numbers, self._missing_kinds(variable))
            variable = replace(variable, type=wider, cells=cells)
        cells = self._stored(variable.type, numbers, np.zeros(len(rows), np.int64))
        return variable.patched(rows, self._numbers(variable.type, cells), cells)

    def pack(self, variables: Sequence[Variable], rewrite: Rewrite) -> bytes:
        file, long_strings = self._file, dict[tuple[int, int], tuple[int, bytes]]()
        types, formats, columns = [], [], []
        for at, variable in enumerate(variables):
            type, cells, shown = variable.type, variable.cells, variable.digits
            if type == LONG_STRING:
                cells = self._references(at, variable.texts, long_strings)
            elif variable.texts is not None:
                if variable.longest > type:
                    type = shown = variable.longest
                if type > file.version.widest_string:
                    raise self.too_long(f"a value of {variable.name}", file.version.widest_string)
                cells = fixed.padded(variable.texts, type, b"\0")
            types.append(type)
            formats.append(_with_room(file.formats[at], shown))
            columns.append(cells)
        copy = replace(
            file,
            label=self._label(file.label, rewrite, "its label"),
            types=types,
            sorted_by=self._still_sorted_by(variables),
            formats=formats,
            variable_labels=[
                self._label(label, rewrite, f"the label of {name}")
                for name, label in zip(self.header, file.variable_labels, strict=True)
            ],
            characteristics=[
                each._replace(text=rewrite(each.text))
                for each in file.characteristics
                if not each.name.startswith(b"datasignature")  # a checksum of the original
            ],
            records=np.hstack(columns),
            long_strings=dict(sorted(long_strings.items(), key=lambda item: item[0][::-1])),
            label_sets=[
                each._replace(labels=[(value, rewrite(text)) for value, text in each.labels])
                for each in file.label_sets
            ],
        )
        return sections.join_sections(copy)

    def keep_variables(self, kept: Sequence[int]) -> None:
        file = self._file
        lists = ("types", "names", "formats", "label_set_names", "variable_labels")
        own: dict[str, Any] = {name: [getattr(file, name)[at] for at in kept] for name in lists}
        gone = {*file.names} - {*own["names"]}
        unused = {*file.label_set_names} - {*own["label_set_names"]}
        self._file = replace(
            file,
            **own,
            sorted_by=[kept.index(key) for key in takewhile(kept.__contains__, file.sorted_by)],
            characteristics=[each for each in file.characteristics if each.owner not in gone],
            label_sets=[each for each in file.label_sets if each.name not in unused],
        )

    def obstacle(self, people: PersonIds) -> str | None:
        file, mentions = self._file, Mentions.of(people.ids)
        if any(kind == sections.BINARY for kind, _ in file.long_strings.values()):
            return "a long string (strL) holds binary data, which cannot be searched for ids"
        names = [*file.label_set_names, *(x.name for x in file.label_sets)]
        names += [each.name for each in file.characteristics]
        for name in (fixed.decoded(name, self.codec) for name in names):
            if mentions.are_in(name):
                return f"the name {name}, of value labels or a characteristic, has an id in it"
        for each in file.label_sets:
            is_unused = each.name not in file.label_set_names
            if is_unused and any(mentions.are_in(str(value)) for value, _ in each.labels):
                return f"the unused value labels {fixed.decoded(each.name, self.codec)} list ids"
        return super().obstacle(people)

    def _label(self, label: bytes, rewrite: Rewrite, what: str) -> bytes:
        """Rewrite a label, which has at most 80 characters. From version 118 they are UTF-8."""
        wide = len(label) - len(fixed.decoded(label, "utf-8"))
        most = min(_LABEL_CHARACTERS + wide, self._file.version.label_bytes - 1)
        return self.fitted(rewrite(label), max(most, len(label)), what)

    def _read_variables(self, cursor: Cursor) -> Iterator[Variable]:
        """Yield each of the file's variables, with its values and what is declared of them."""
        file, spelled_out = self._file, 0
        labelled: dict[bytes, dict[float | str, str]] = {
            name: {value: fixed.decoded(text, "utf-8") for value, text in labels}
            for name, labels in file.label_sets
        }
        edges = list(accumulate(map(sections.width_of, file.types), initial=0))
        for at, type in enumerate(file.types):
            name, format = fixed.decoded(file.names[at], "utf-8"), file.formats[at]
            cells = file.records[:, edges[at] : edges[at + 1]]
            if type == LONG_STRING:
                contents, codes = self._long_strings(cursor, cells)
                spelled_out += int(np.array([*map(len, contents)], np.int64)[codes].sum())
                require_held(spelled_out, cursor.source)
                yield Variable(name, labels.taken(labels.packed(contents), codes), type=type)
            elif type not in NUMBERS:
                yield Variable(name, fixed.unpadded(cells, ends_at_zero=True), type=type)
            else:
                is_time = bool(re.match(rb"%-?[td]", format))
                declared = Declaration(labelled.get(file.label_set_names[at], {}), is_time=is_time)
                clock = next((x for start, x in _CLOCKS.items() if re.match(start, format)), None)
                yield Variable(name, None, self._numbers(type, cells), cells, type, declared, clock)

    def _still_sorted_by(self, variables: Sequence[Variable]) -> list[int]:
        """Return as many of the original's sort keys as a copy's rows still follow.

        Stata trusts this list without looking, so a false one would give wrong merges.
        """
        keys, tied = self._file.sorted_by, np.ones(max(variables[0].rows - 1, 0), bool)
        for count, variable in enumerate(variables[key] for key in keys):
            if variable.texts is None:
                ranks = self._stored_values(variable.type, variable.cells)
            else:
                ranks = np.from_dlpack(pc.rank(variable.texts, tiebreaker="dense"))
            if not (ranks[1:] >= ranks[:-1])[tied].all():
                return keys[:count]
            tied &= ranks[1:] == ranks[:-1]
        return keys

    def _stored_values(self, type: int, cells: Cells) -> np.ndarray:
        """Return numbers as Stata sorts them, with the missing values above all others."""
        return fixed.from_cells(cells, self._file.order + NUMBERS[type])

    def _first_missing(self, type: int) -> float:
        """Return the lowest value of a storage type that means "missing"."""
        if type in _FLOAT_MISSING:
            return 2.0**127 if type == FLOAT else 2.0**1023
        return np.iinfo(NUMBERS[type]).max - _EXTENDED_MISSING * (self._file.version.number >= 113)

    def _numbers(self, type: int, cells: Cells) -> np.ndarray:
        """Return the numbers that these cells of a storage `type` hold, with NaN if missing."""
        with np.errstate(invalid="ignore"):
            values = self._stored_values(type, cells).astype("f4" if type == FLOAT else "f8")
            return np.where(values < self._first_missing(type), values, np.nan)

    def _missing_kinds(self, variable: Variable) -> Rows:
        """Return 1 to 26 where a variable holds .a to .z, and 0 elsewhere."""
        type, size = variable.type, variable.cells.shape[1]
        bits = fixed.from_cells(variable.cells, f"{self._file.order}i{size}").astype(np.int64)
        first, step = _FLOAT_MISSING.get(type, (int(self._first_missing(type)), 1))
        kinds = ((bits - first) // step).clip(0, _EXTENDED_MISSING)
        return np.where(np.isnan(variable.numbers), kinds, 0)

    def _holds(self, type: int, numbers: Floats, *, exactly: bool) -> bool:
        """Tell whether a storage `type` can hold all these numbers.

        With `exactly`, a float must also keep every digit of a whole number.
        """
        if type in _FLOAT_MISSING:
            return type == DOUBLE or not exactly or bool((np.abs(numbers) < 2**24).all())
        lowest = -np.iinfo(NUMBERS[type]).max
        return bool(((numbers >= lowest) & (numbers < self._first_missing(type))).all())

    def _stored(self, type: int, numbers: np.ndarray, missing_kinds: Rows) -> Cells:
        """Return the cells for these numbers. A NaN becomes the missing value of its kind."""
        order, is_missing = self._file.order, np.isnan(numbers)
        cells = fixed.as_cells(np.where(is_missing, 0, numbers), order + NUMBERS[type])
        first, step = _FLOAT_MISSING.get(type, (int(self._first_missing(type)), 1))
        bits = first + step * missing_kinds[is_missing]
        cells[is_missing] = fixed.as_cells(bits, f"{order}i{cells.shape[1]}")
        return cells

    @property
    def _variable_bytes(self) -> int:
        """Of the 8 bytes that refer to a long string, those that give its variable."""
        return {117: 4, 118: 2, 119: 3}[self._file.version.number]

    def _long_strings(self, cursor: Cursor, cells: Cells) -> tuple[list[bytes], Rows]:
        """Return the long strings that these cells refer to, and each cell's index among them."""
        found, codes = np.unique(fixed.from_cells(cells, "V8"), return_inverse=True)
        split, contents = self._variable_bytes, []
        for reference in found.tolist():
            variable, row = (
                int.from_bytes(part, "little" if self._file.order == "<" else "big")
                for part in (reference[:split], reference[split:])
            )
            if (variable or row) and (variable, row) not in self._file.long_strings:
                raise cursor.damaged("a long string (strL) is missing")
            contents.append(self._file.long_strings[variable, row][1] if variable or row else b"")
        return contents, codes

    def _references(
        self, at: int, texts: pa.Array, long_strings: dict[tuple[int, int], tuple[int, bytes]]
    ) -> Cells:
        """Add a variable's texts to `long_strings`, and return the cells that refer to them.

        A string is filed under the first row that has it. The original's numbers would tell where
        each row came from, and which values were changed.
        """
        found, codes = labels.distinct(texts)
        rows = np.unique(codes, return_index=True)[1] + 1
        binary = {x for kind, x in self._file.long_strings.values() if kind == sections.BINARY}
        for row, content in zip(rows.tolist(), found.to_pylist(), strict=True):
            if content:
                kind = sections.BINARY if content in binary else sections.TEXT
                long_strings[at + 1, row] = kind, content
        is_filled, bits = np.diff(labels.buffers_of(found)[1]) > 0, 8 * self._variable_bytes
        if self._file.order == "<":
            references = rows << bits | at + 1
        else:
            references = rows | (at + 1) << 64 - bits
        return fixed.as_cells((references * is_filled)[codes], self._file.order + "u8")


def _with_room(format: bytes, width: int) -> bytes:
    """Return a display format that shows this many characters. %g keeps two for sign and point."""
    if not (match := re.fullmatch(rb"(%[-~]?0?)(\d+)(s|[.,]\d+[fg]c?)", format)) or not width:
        return format
    return b"%s%d%s" % (match[1], max(int(match[2]), width + 2 * (b"g" in match[3])), match[3])
