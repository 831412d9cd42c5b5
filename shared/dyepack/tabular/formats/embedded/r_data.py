"""Read the data in R's .rds and .RData files, once their compression is undone.

The format is described in "R Internals", section 1.8. Functions and byte code are read past, and
never run. The `rdata` library would need pandas, and a second to load for each file.
"""

import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from dyepack.files.archives import UnreadFile
from dyepack.files.encodings import decode
from dyepack.files.sources import Source
from dyepack.tabular.formats.embedded import Part, read_all
from dyepack.tabular.formats.embedded.values import Frame, parts_in, spelled

IS_TEXT = False

_SYMBOL, _LIST, _ENVIRONMENT, _LANGUAGE, _CHARACTERS, _LOGICAL = 1, 2, 4, 6, 9, 10
_STRINGS, _BYTE_CODE, _POINTER, _WEAK_REFERENCE, _RAW, _S4 = 16, 21, 22, 23, 24, 25
_ALTERNATIVE, _REPEAT, _FIRST_OF_REPEATS, _REFERENCE = 238, 243, 244, 255
_PAIRS, _BUILT_IN, _LISTS = {_LIST, 3, 5, _LANGUAGE, 17}, {7, 8}, {_STRINGS, 19, 20}
_WITH_ATTRIBUTES, _PACKAGES = {239, 240}, {247, 248, 249}
_CONSTANTS = {241, 242, 250, 251, 252, 253, 254}
_NUMBERS = {_LOGICAL: "i4", 13: "i4", 14: "f8", 15: "c16", _RAW: "u1"}
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_MISSING = -(1 << 31)
_MOST_COUNTED = 50_000_000  # items of all the sequences that are stored as their ends alone


def parts(source: Source) -> Iterator[Part]:
    """Yield the data frames, matrices and other values in a file, as far as any damage."""
    reader, values = _Reader(read_all(source)), dict[Any, Any]()
    try:
        value = reader.file(values)
    except ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError:
        yield from parts_in(values)
        yield UnreadFile("", f"{source.name} is a file of R's that is damaged or ends early.")
    else:
        yield from parts_in(value)


class _Reader:
    """Reads the items of one file, in any of R's three encodings: XDR, native and ASCII."""

    def __init__(self, data: bytes) -> None:
        self._stream, self._is_workspace = io.BytesIO(data), data.startswith(b"RD")
        if self._is_workspace:
            self._stream.readline()
        encoding = self._stream.readline()[:1]
        self._is_ascii, self._order = encoding == b"A", "<" if encoding == b"B" else ">"
        self._references: list[Any] = []
        self._counted = 0

    def file(self, objects: dict[Any, Any]) -> Any:
        """Return the file's value. A workspace's `objects` are filled in as they are read."""
        version, _, _ = self._numbers("i4", 3)
        if version == 3:
            self._text()
        return self._pairs(self._int(), objects) if self._is_workspace else self._item()

    def _item(self, flags: int | None = None) -> Any:
        """Read one item, as a list, a dict, an array, a frame or a single value."""
        flags = self._int() if flags is None else flags
        kind = flags & 255
        if kind in _CONSTANTS:
            return None
        if kind in _PAIRS:
            return self._pairs(flags, {})
        if kind == _REFERENCE:
            return self._references[(flags >> 8 or self._int()) - 1]
        if kind == _ALTERNATIVE:
            return _with_attributes(self._expanded(self._item(), self._item()), self._item())
        if kind in (_SYMBOL, _ENVIRONMENT, *_PACKAGES):
            return self._referred_to(kind)
        value = self._content(kind)
        return _with_attributes(value, self._item()) if flags & _HAS_ATTRIBUTES else value

    def _pairs(self, flags: int, found: dict[Any, Any]) -> dict[Any, Any]:
        """Read a linked list into `found`, by each entry's tag or else by its position."""
        while flags & 255 in _PAIRS:
            if flags & _HAS_ATTRIBUTES:
                self._item()
            tag = self._item() if flags & _HAS_TAG else None
            found[tag if isinstance(tag, str) else len(found)] = self._item()
            flags = self._int()
        if (last := self._item(flags)) is not None:
            found[len(found)] = last
        return found

    def _referred_to(self, kind: int) -> Any:
        """Read a symbol, an environment or a package's name, which later items may refer to."""
        if kind == _SYMBOL:
            self._references.append(name := self._item())
            return name
        self._int()
        self._references.append(values := dict[Any, Any]())
        if kind == _ENVIRONMENT:
            outer, frame, table, _ = (self._item() for _ in range(4))
            for names in (frame, *(table or ())):
                values.update(names or {})
            values[""] = outer
        else:
            for _ in range(self._int()):
                self._item()
        return values

    def _content(self, kind: int) -> Any:
        """Read what an item of this kind has before its attributes."""
        if kind == _CHARACTERS or kind in _BUILT_IN:
            return self._text()
        if kind in _LISTS:
            items = [self._item() for _ in range(self._length())]
            return np.fromiter(items, object, len(items)) if kind == _STRINGS else items
        if kind in _NUMBERS:
            numbers = self._numbers(_NUMBERS[kind], self._length())
            if kind == _LOGICAL:
                return np.array([False, True, None])[np.where(numbers == _MISSING, 2, numbers != 0)]
            return numbers
        if kind == _BYTE_CODE:
            self._int()
            self._skip_byte_code()
        elif kind in (_POINTER, _WEAK_REFERENCE):
            self._references.append(None)
            for _ in range(2 * (kind == _POINTER)):
                self._item()
        elif kind != _S4:
            raise ValueError
        return None

    def _expanded(self, about: dict[Any, Any], state: Any) -> Any:
        """Return a vector that R stored in short: as a range, wrapped, or as numbers for text."""
        if about[0].startswith("compact"):
            length, start, step = map(int, state)
            self._counted += abs(length)
            if self._counted > _MOST_COUNTED:
                raise OverflowError
            return start + step * np.arange(length)
        values = state[0]
        if about[0] == "deferred_string":
            return np.array([spelled(x) for x in values.tolist()], object)
        return values

    def _skip_byte_code(self) -> None:
        """Read past a compiled function."""
        self._item()
        for _ in range(self._int()):
            if (kind := self._int()) == _BYTE_CODE:
                self._skip_byte_code()
            else:
                self._skip_expression(kind)

    def _skip_expression(self, kind: int) -> None:
        """Read past one of the constants of a compiled function."""
        while kind in (_LIST, _LANGUAGE, _FIRST_OF_REPEATS, *_WITH_ATTRIBUTES):
            if kind == _FIRST_OF_REPEATS:
                _, kind = self._int(), self._int()
            for _ in range(1 + (kind in _WITH_ATTRIBUTES)):
                self._item()
            self._skip_expression(self._int())
            kind = self._int()
        if kind == _REPEAT:
            self._int()
        else:
            self._item()

    def _int(self) -> int:
        """Read one integer."""
        if self._is_ascii:
            return int(self._stream.readline().replace(b"NA", b"%d" % _MISSING))
        if len(data := self._stream.read(4)) < 4:
            raise ValueError
        return int.from_bytes(data, "big" if self._order == ">" else "little", signed=True)

    def _length(self) -> int:
        """Read the length of a vector, which takes two more integers if it is very long."""
        length = self._int()
        return abs(self._int() << 32 | self._int()) if length < 0 else length

    def _numbers(self, code: str, count: int) -> Any:
        """Read so many numbers of the NumPy type with this code."""
        if not self._is_ascii:
            dtype = np.dtype(self._order + code)
            return np.frombuffer(self._stream.read(count * dtype.itemsize), dtype, count)
        if code == "i4":
            return np.array([self._int() for _ in range(count)], code)
        lines = (self._stream.readline() for _ in range(count * (1 + (code == "c16"))))
        if code == "u1":
            return np.array([int(line, 16) for line in lines], code)
        return np.array([float(line.replace(b"NA", b"nan")) for line in lines]).view(code)

    def _text(self) -> str | None:
        """Read a string, or None for a missing one."""
        if (size := self._int()) < 0:
            return None
        if not self._is_ascii:
            return decode(self._stream.read(size))
        line = self._stream.readline().rstrip(b"\r\n")
        return decode(re.sub(rb"\\([0-3][0-7]{2}|.)", _unescaped, line))


def _unescaped(found: re.Match[bytes]) -> bytes:
    """Return the byte for an escape in R's ASCII encoding."""
    code = found[1]
    return bytes([int(code, 8)]) if len(code) == 3 else {b"n": b"\n", b"t": b"\t"}.get(code, code)


def _with_attributes(value: Any, attributes: Any) -> Any:
    """Return a value as its attributes say to take it: as a frame, a factor, dates or a matrix."""
    attributes = attributes if isinstance(attributes, dict) else {}
    classes, names = ([*_unnamed(attributes.get(x, ()))] for x in ("class", "names"))
    if value is None:  # The slots of an S4 object are its attributes.
        return attributes or None
    if isinstance(value, list):
        if "data.frame" in classes and (frame := _frame(names, value, attributes)):
            return frame
        return dict(zip(names, value, strict=True)) if len({*names}) == len(value) else value
    if not isinstance(value, np.ndarray):
        return value
    if "factor" in classes:
        levels = np.append(_unnamed(attributes["levels"]), np.array(None))
        return levels[np.where((value > 0) & (value < len(levels)), value - 1, -1)]
    if "integer64" in classes:
        value = value.view(value.dtype.byteorder + "i8")
        return np.where(value == -(1 << 63), None, value)
    if value.dtype.kind in "if" and not {"Date", "POSIXct"}.isdisjoint(classes):
        seconds = np.where(value == _MISSING, np.nan, value) * (86400 if "Date" in classes else 1)
        return np.where(np.abs(seconds) < 1e12, seconds, np.nan).astype("M8[s]")
    if len(shape := _unnamed(attributes.get("dim", ()))) == 2 and value.size:
        columns = list(value.reshape(shape[1], shape[0]))
        rows, header = _listed(attributes.get("dimnames", (None, None)))
        if header is None:
            header = [f"V{number + 1}" for number in range(len(columns))]
        return _frame(list(header), columns, {"row.names": rows})
    return Frame(["", "value"], [names, value]) if len(names) == len(value) > 1 else value


def _unnamed(value: Any) -> Any:
    """Return a vector without any names of its entries, or the last column of a matrix."""
    return value.columns[-1] if isinstance(value, Frame) else value


def _listed(value: Any) -> list[Any]:
    """Return the entries of one of R's lists, whether or not they have names."""
    return list(value.values() if isinstance(value, dict) else value)


def _frame(names: list[Any], columns: list[Any], attributes: dict[Any, Any]) -> Frame | None:
    """Return a data frame, with its rows' names if they are text. None if it is not flat."""
    header, flat = [], []
    rows = attributes.get("row.names")
    if isinstance(rows, np.ndarray) and rows.dtype == object:
        names, columns = ["", *names], [rows, *columns]
    for name, column in zip(names, columns, strict=True):
        column = _unnamed(column)
        if isinstance(column, np.ndarray) and column.dtype.kind == "i":
            is_missing = column == _MISSING
            column = np.where(is_missing, np.array(None), column) if is_missing.any() else column
        header.append(name)
        flat.append(column if isinstance(column, np.ndarray) else _listed(column or ()))
    return Frame(header, flat) if len({*map(len, flat)}) == 1 else None
