"""A SAS transport file as a table. Its numbers are IBM's floats, cut to 2 to 8 bytes."""

import re
import struct
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.tabular.columns import Floats, Mask, Rows
from dyepack.tabular.declarations import Declaration
from dyepack.tabular.formats import fixed_width as fixed
from dyepack.tabular.formats.arrow import as_sheet
from dyepack.tabular.formats.fixed_width import Cells, Clock, Cursor, Rewrite, Variable
from dyepack.tabular.formats.xpt import members
from dyepack.tabular.formats.xpt.members import LABEL_BYTES, Description, Member
from dyepack.tabular.schema import Dialect
from dyepack.tabular.table import Table

_1960 = -3653 * fixed.DAY
_CLOCKS = {
    rb"DATETIME|DATEAMPM|MDYAMPM|([BE]|IS)8601D[TNZ]": Clock(_1960, 1000),
    rb"DATE|(YYMMDD|MMDDYY|DDMMYY)[BCDNPS]?|([BE]|IS)8601DA|WEEKDAT[EX]|WORDDAT[EX]|MONYY": Clock(
        _1960, fixed.DAY
    ),
}
_TIMES = rb"TIME|TIMEAMPM|TOD|HHMM|MMSS|([BE]|IS)8601TM|YEAR|YYQ|YYMM|YYMON|JULIAN"
_MISSING = list(b"._ABCDEFGHIJKLMNOPQRSTUVWXYZ")  # the first byte, with zeros after it
_FRACTION_BITS = 56


class XptTable(fixed.FixedWidthTable):
    """Each variable's `type` is its width."""

    format_name = "xpt"

    def __init__(self, cursor: Cursor, member: Member, of: int, dialect: Dialect | None) -> None:
        self._member, self._datasets, variables, at = member, of, [], 0
        for each in member.descriptions:
            variables.append(self._variable(each, member.records[:, at : at + each.width]))
            at += each.width
        # The file names no encoding. What is not UTF-8 is read byte for byte.
        super().__init__(cursor, "SAS transport", variables, "utf-8", dialect)

    @property
    def warnings(self) -> Sequence[str]:
        if self._datasets > 1:
            raise InputError(
                f"{self.name} holds {self._datasets} SAS datasets, and copies are made of one. "
                "Save each in a transport file of its own."
            )
        return super().warnings

    def fixed(self, column: int) -> Mask | None:
        """Fractions that SAS has cut short, as LENGTH 4 does, could not hold a planned value."""
        variable, kind = self.variables[column], self.data.column(column).type
        return (
            np.ones(self.rows, bool) if variable.type < 8 and pa.types.is_floating(kind) else None
        )

    def with_numbers(self, variable: Variable, rows: Rows, numbers: Floats) -> Variable:
        cells = _to_ibm(numbers)
        # Every copy's pseudonyms get all 8 bytes, though those of one might happen to need fewer.
        if cells[:, variable.type :].any() or variable.digits:
            variable = replace(variable, type=8, cells=_filled_out(variable.cells))
        return variable.patched(rows, numbers, cells[:, : variable.type])

    def pack(self, variables: Sequence[Variable], rewrite: Rewrite) -> bytes:
        member, descriptions, columns, offset = self._member, [], [], 0
        long_texts = {
            number: [name, self.fitted(rewrite(label), max(len(label), 256), "a label"), *formats]
            for number, (name, label, *formats) in member.long_texts.items()
        }
        for old, variable in zip(member.descriptions, variables, strict=True):
            width, shown, cells = variable.type, variable.digits, variable.cells
            if variable.texts is not None:
                if variable.longest > width:
                    width = shown = variable.longest
                if width > (most := max(variable.type, 32_767 if member.is_long else 200)):
                    raise self.too_long(f"a value of {variable.name}", most)
                cells = fixed.padded(variable.texts, width, b" ")
            new = old._replace(width=width, offset=offset)
            if shown and old.format_width:
                shown += old.format_decimals + bool(old.format_decimals)
                new = new._replace(format_width=max(old.format_width, shown))
            if old.number in long_texts:
                label = long_texts[old.number][1]
            else:
                label = rewrite(old.label).rstrip(b" \0")
                self.fitted(label, LABEL_BYTES, f"the label of {variable.name}")
            descriptions.append(_with_label(new, label, member.is_long))
            columns.append(cells)
            offset += width
        copy = replace(
            member,
            label=self.fitted(rewrite(member.label), LABEL_BYTES, "its label"),
            descriptions=descriptions,
            long_texts=long_texts,
            records=np.hstack(columns),
        )
        if rewrite(name := member.before_label[5 * 80 + 8 :][:32]) != name:
            raise self.id_left("the name of its dataset")
        return members.write_member(copy)

    def keep_variables(self, kept: Sequence[int]) -> None:
        self._member = members.with_variables(self._member, kept)

    def _variable(self, description: Description, cells: Cells) -> Variable:
        """Return a variable with its name and values, from its description and its rows' bytes."""
        whole = description.rest[:32].rstrip(b" \0") if self._member.is_long else b""
        name = fixed.decoded(whole or description.short_name.rstrip(b" \0"), "utf-8")
        if description.is_text:
            return Variable(name, fixed.unpadded(cells), type=description.width)
        given = self._member.long_texts.get(description.number, [])[2:3]
        format = (b"".join(given) or description.format).rstrip(b" \0.0123456789").upper()
        clock = next((x for names, x in _CLOCKS.items() if re.fullmatch(names, format)), None)
        declared = Declaration(is_time=bool(clock or re.fullmatch(_TIMES, format)))
        return Variable(name, None, _from_ibm(cells), cells, description.width, declared, clock)


def read_tables(source: Source, dialect: Dialect | None) -> list[XptTable]:
    """Return a table for each dataset in a file."""
    cursor = Cursor(source, "SAS transport")
    found = list(members.read_members(cursor))
    return [XptTable(cursor, member, len(found), dialect) for member in found]


def read_sheets(source: Source) -> list[Table] | None:
    """Return the cells of each dataset under its names, or None if the file holds only one."""
    tables = read_tables(source, None)
    return [as_sheet(table) for table in tables] if len(tables) > 1 else None


def _with_label(description: Description, label: bytes, is_long: bool) -> Description:
    """Return the description with the start of a label, and with its length where that is given."""
    rest = description.rest
    if is_long and rest[32:34] not in (b"\0\0", b"  "):
        rest = rest[:32] + struct.pack(">H", len(label)) + rest[34:]
    return description._replace(label=label[:LABEL_BYTES].ljust(LABEL_BYTES), rest=rest)


def _filled_out(cells: Cells) -> Cells:
    """Pad the bytes of numbers that were cut short with zeros, to 8 bytes each."""
    return np.pad(cells, ((0, 0), (0, 8 - cells.shape[1])))


def _from_ibm(cells: Cells) -> Floats:
    """Read floats that have a sign, a power of 16 in 7 bits with 64 added, and a fraction."""
    fraction = fixed.from_cells(_filled_out(cells), ">i8") & (1 << _FRACTION_BITS) - 1
    first = cells[:, 0].astype(np.int32)
    numbers = np.ldexp(fraction.astype(float), 4 * ((first & 127) - 64) - _FRACTION_BITS)
    is_missing = (fraction == 0) & np.isin(first, _MISSING)
    return np.where(is_missing, np.nan, np.where(first > 127, -numbers, numbers))


def _to_ibm(numbers: Floats) -> Cells:
    """Write floats as `_from_ibm` reads them. Their 56 bits hold the 53 of a double exactly."""
    sizes = np.abs(np.nan_to_num(numbers))
    power = -(-np.frexp(sizes)[1] // 4)
    cells = fixed.as_cells(np.ldexp(sizes, _FRACTION_BITS - 4 * power), ">u8")
    cells[:, 0] = np.where(
        sizes > 0, power + 64 + 128 * (numbers < 0), ord(".") * np.isnan(numbers)
    )
    return cells
