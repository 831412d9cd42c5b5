"""Find the tables in nested lists and dicts, as pickles, R's files, JSON and code hold them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from dyepack.tabular.formats.embedded import MOST_BYTES, FoundTable, FoundText

_BATCH_CELLS = 1 << 18
_MOST_CELLS = 50_000_000


@dataclass(frozen=True, eq=False)
class Frame:
    """A data frame. Each column is a list or an array, and all have one length."""

    header: Sequence[Any]
    columns: Sequence[Any]


_NESTED = (list, tuple, dict, np.ndarray, Frame)


def tables_in(value: Any, name: str = "") -> Iterator[FoundTable]:
    """Yield each table in a value, named after the keys that lead to it."""
    return (x for x in parts_in(value, name, with_text=False) if isinstance(x, FoundTable))


def parts_in(
    value: Any, name: str = "", *, with_text: bool = True
) -> Iterator[FoundTable | FoundText]:
    """Yield each table in a value, and then all that is in no table, as a line of text each.

    A value that is met again is passed over, so circles and repeats cost nothing.
    """
    waiting, seen, lines, size = [(name, value)], set[int](), list[str](), 0
    while waiting:
        path, value = waiting.pop()
        if id(value) in seen or not (with_text or isinstance(value, _NESTED)):
            continue
        seen.add(id(value))
        if table := _as_table(value, path):
            yield table
            inner = [(path, x) for x in _nested_cells(value)]
        elif isinstance(value, dict):
            inner = [(path, key) for key in value]
            inner += [(f"{path}.{spelled(key)}".lstrip(".")[:100], x) for key, x in value.items()]
        elif isinstance(value, list | tuple):
            inner = [(path, x) for x in value]
        elif isinstance(value, np.ndarray) and value.dtype == object:
            inner = [(path, x) for x in value.ravel()]
        else:
            is_array = isinstance(value, np.ndarray)
            lines.append("\n".join(_texts(value.ravel())) if is_array else spelled(value))
            if (size := size + len(lines[-1])) > MOST_BYTES:
                raise OverflowError
            continue
        waiting += reversed(inner)
    if lines:
        yield FoundText(name, "\n".join(lines))


def spelled(value: Any) -> str:
    """Return a cell as text. A missing value is empty, and a whole number has no decimals."""
    if isinstance(value, str):
        return value
    if isinstance(value, float | np.floating):
        return "" if value != value else str(value).removesuffix(".0")
    if isinstance(value, bytes | bytearray):
        return value.decode(errors="replace")
    if isinstance(value, int) and value.bit_length() > 4096:
        return ""
    return "" if value is None or isinstance(value, _NESTED) else str(value)


def is_number(text: str) -> bool:
    """Tell whether a cell starts as a number or a date does."""
    return text.lstrip("-−+(.$")[:1].isdigit()


def with_header(name: str, rows: Sequence[Sequence[str]]) -> FoundTable:
    """Return rows as a table. The first is the header if it has words where others have numbers."""
    first, last = ([is_number(cell) for cell in row] for row in (rows[0], rows[-1]))
    if 2 * sum(first) <= sum(last) or (not rows[0][0] and rows[-1][0]):
        return FoundTable(name, rows[0], rows[1:])
    return FoundTable(name, None, rows)


def _as_table(value: Any, name: str) -> FoundTable | None:
    """Return a value as a table, or None if it has not the shape of one."""
    if isinstance(value, np.ndarray):
        if value.dtype.names:
            value = Frame(value.dtype.names, [value[x].ravel() for x in value.dtype.names])
        elif value.ndim > 1 and value.size:
            rows = value.reshape(-1, value.shape[-1])
            return FoundTable(name, None, (_texts(row) for row in rows))
    elif isinstance(value, dict):
        return _of_dict(value, name)
    elif isinstance(value, list | tuple):
        return _of_records(value, name)
    if isinstance(value, Frame) and value.columns and len(value.columns[0]):
        return FoundTable(name, [*map(spelled, value.header)], _rows_of(value.columns))
    return None


def _of_dict(value: dict[Any, Any], name: str) -> FoundTable | None:
    """Return the table in a dict of columns, of rows by their keys, or of rows beside names."""
    parts = list(value.values())
    columns: list[Any]
    if isinstance(names := value.get("columns"), list | tuple):
        for rows in (x for x in parts if isinstance(x, list | tuple) and _is_grid(x)):
            if len(rows[0]) == len(names):
                index = value.get("index")
                columns = [*zip(*rows, strict=True)]
                if isinstance(index, list) and len(index) == len(rows):
                    names, columns = ["", *names], [index, *columns]
                return _as_table(Frame(names, columns), name)
    if len(parts) < 2:
        return None
    if all(isinstance(x, dict) for x in parts) and (inner := _keys_of(parts)):
        if len(inner) > len(parts):  # Rows are the more.
            columns = [inner, *([x.get(key) for key in inner] for x in parts)]
            return _as_table(Frame(["", *value], columns), name)
        columns = [list(value), *([x.get(key) for x in parts] for key in inner)]
        return _as_table(Frame(["", *inner], columns), name)
    if not _is_grid(parts):
        return None
    if len(parts) > len(parts[0]) and not all(str(key)[:1].isalpha() for key in value):
        return FoundTable(name, None, ([spelled(k), *_texts(x)] for k, x in value.items()))
    return _as_table(Frame(list(value), parts), name)


def _of_records(records: Sequence[Any], name: str) -> FoundTable | None:
    """Return the table in a list of dicts, or of lists of one length."""
    if records and all(isinstance(x, dict) for x in records) and (keys := _keys_of(records)):
        return _as_table(Frame(keys, [[x.get(key) for x in records] for key in keys]), name)
    if not _is_grid(records):
        return None
    header = with_header(name, [_texts(records[0]), _texts(records[-1])]).header
    return FoundTable(name, header, map(_texts, records[bool(header) :]))


def _keys_of(records: Sequence[dict[Any, Any]]) -> list[Any]:
    """Return all the keys of some dicts, or none unless they would make a table of flat cells."""
    if sum(map(len, records)) > _MOST_CELLS:
        raise OverflowError
    keys = list(dict.fromkeys(chain.from_iterable(records)))
    is_full = len(keys) * len(records) <= 4 * sum(map(len, records))
    return keys if len(keys) > 1 and is_full and _is_flat([*records[0].values()]) else []


def _is_grid(lists: Sequence[Any]) -> bool:
    """Tell whether there are two or more flat lists, all of one length of two or more."""
    if len(lists) < 2 or not all(_is_list(x) and len(x) == len(lists[0]) > 1 for x in lists):
        return False
    if len(lists) * len(lists[0]) > _MOST_CELLS:
        raise OverflowError
    return _is_flat(lists[0]) and _is_flat(lists[-1])


def _is_list(value: Any) -> bool:
    """Tell whether a value is a list, a tuple, or an array of one dimension."""
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)


def _is_flat(values: Any) -> bool:
    """Tell whether most of the first values of a list are single cells."""
    first = values[:100]
    return 2 * sum(isinstance(x, _NESTED) for x in first) < len(first)


def _nested_cells(table: Any) -> Iterator[Any]:
    """Yield the cells of a table that are lists or tables themselves, which its rows leave out."""
    is_dict = isinstance(table, dict)
    for line in table.columns if isinstance(table, Frame) else table.values() if is_dict else table:
        if isinstance(line, np.ndarray) and line.dtype != object:
            continue
        cells = line.values() if isinstance(line, dict) else line if _is_list(line) else ()
        if not (is_dict and "columns" in table):
            yield from (x for x in cells if isinstance(x, _NESTED))


def _rows_of(columns: Sequence[Any]) -> Iterator[Sequence[str]]:
    """Yield the rows of some columns as text, spelling a batch of them at a time."""
    step = max(_BATCH_CELLS // len(columns), 1)
    for start in range(0, len(columns[0]), step):
        yield from zip(*(_texts(x[start : start + step]) for x in columns), strict=True)


def _texts(values: Any) -> list[str]:
    """Return the cells of a list or a flat array as text."""
    if isinstance(values, np.ndarray):
        if values.dtype.kind == "M":
            texts = np.datetime_as_string(values.astype("M8[s]")).tolist()
            return [x.replace("NaT", "").removesuffix("T00:00:00").replace("T", " ") for x in texts]
        if values.dtype.kind in "iu":
            return list(map(str, values.tolist()))
        if values.dtype.kind != "f" or values.itemsize == 8:  # A short float keeps its few digits.
            values = values.tolist()
    return list(map(spelled, values))
