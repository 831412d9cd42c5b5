"""Read the data in a pickle without loading it, and NumPy's own .npy files.

The opcodes are followed on symbols: a global is only its name, and a call is only a note of its
arguments. Nothing that the pickle names is imported or called. The notes that stand for NumPy's
arrays and pandas' frames are then decoded by the code here, from their bytes.
"""

import ast
import io
import math
import pickletools
import re
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any, BinaryIO

import numpy as np

from dyepack.files.archives import UnreadFile
from dyepack.files.sources import Source
from dyepack.tabular.formats.embedded import FoundText, Part, plain, read_all
from dyepack.tabular.formats.embedded.values import Frame, parts_in, spelled

IS_TEXT = False

_MOST_STEPS = 20_000_000
_MOST_ITEMS = 100_000_000  # that are decoded, counting each time that one array is used again
_SHORTEST_FILE = 200  # of bytes that may be a file of their own, as Polars keeps its frames
_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False}
_TUPLES = {"EMPTY_TUPLE": 0, "TUPLE1": 1, "TUPLE2": 2, "TUPLE3": 3}
_DTYPE = re.compile(r"[<>|=]?[biufcUSMm]\d{1,6}(\[\w{1,2}])?")
_ARROW_TYPES = {"float": "f4", "double": "f8", "halffloat": "f2", "date32[day]": "i4"} | {
    f"{sign}int{8 * size}": f"{sign or 'i'}{size}" for sign in ("", "u") for size in (1, 2, 4, 8)
}
# What a pickle that is not as its producer would write it can cause here.
_FAULTS = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)


@dataclass(eq=False, slots=True)
class _Call:
    """An object that the pickle would make. A dict is one too, so that no key is ever hashed."""

    function: Any  # the last part of a global's name, or another call
    arguments: Any = ()
    state: Any = None
    items: list[Any] = field(default_factory=list)
    pairs: list[Any] = field(default_factory=list)  # keys and values in turn


def parts(source: Source) -> Iterator[Part]:
    """Yield the tables and other values of each pickle in a file, as far as any damage."""
    data = read_all(source)
    stream, decoder, values = io.BytesIO(data), _Decoder(), []
    if data.startswith(b"\x93NUMPY"):
        values.append(decoder.npy(stream))
    while stream.tell() < len(data) and decoder.is_whole:
        values.append(decoder.value(decoder.follow(stream)))
        if not data[stream.tell() : stream.tell() + 8].strip(b"\0\r\n"):
            break
    for part in parts_in(values[0] if len(values) == 1 else values):
        yield part
        if isinstance(part, FoundText):
            yield from plain.tables_in_text(part.text, "text")
    for number, file in enumerate(decoder.files.values(), 1):
        yield Source.from_bytes(file, f"bytes {number}")
    if not decoder.is_whole:
        yield UnreadFile("", f"{source.name} is a pickle that is damaged, or only partly known.")


class _Decoder:
    """Turns one file's opcodes into notes, and the notes into lists, dicts, arrays and frames."""

    def __init__(self) -> None:
        self.is_whole = True
        self.files: dict[int, bytes] = {}
        self._known: dict[int, tuple[Any, Any]] = {}  # by a note's id: the note, and its value
        self._steps = self._items = 0

    def follow(self, stream: BinaryIO) -> Any:
        """Follow one pickle's opcodes. After damage, return all that had been built."""
        stack: list[Any] = []
        marks: list[int] = []
        memo: dict[int, Any] = {}
        argument: Any
        try:
            for opcode, argument, _ in pickletools.genops(stream):
                if (name := opcode.name) == "STOP":
                    return stack.pop()
                self._steps += 1
                if self._steps > _MOST_STEPS:
                    break
                if name == "MEMOIZE":
                    memo[len(memo)] = stack[-1]
                elif name.endswith("PUT"):
                    memo[argument % (1 << 32)] = stack[-1]
                elif name.endswith("GET"):
                    stack.append(memo[argument])
                elif name == "MARK":
                    marks.append(len(stack))
                elif pickletools.markobject in opcode.stack_before:
                    marked, stack[marks.pop() :] = stack[marks[-1] :], []
                    _apply_to_marked(name, argument, marked, stack)
                else:
                    _apply(name, argument, stack)
                    if name == "BUILD" and stack[-1].function == "NumpyArrayWrapper":
                        self._read_joblib_array(stack[-1], stream)
        except _FAULTS:
            pass
        self.is_whole = False
        return stack

    def npy(self, stream: BinaryIO) -> Any:
        """Read the array in a .npy file."""
        size = int.from_bytes(stream.read(2 if stream.read(8)[6] == 1 else 4), "little")
        header = ast.literal_eval(stream.read(min(size, 1 << 16)).decode().strip())
        if "O" in re.findall(r"'\|(O)'", repr(header["descr"])):
            return self.value(self.follow(stream))
        described = header["descr"]
        is_plain = isinstance(described, str)
        dtype = _dtype(described) if is_plain else np.dtype([(x, _dtype(y)) for x, y in described])
        return self._array(stream.read(), dtype, header["shape"], header["fortran_order"])

    def value(self, note: Any) -> Any:
        """Return the value that a note stands for. Each note is decoded once."""
        if isinstance(note, bytes | bytearray) and len(note) >= _SHORTEST_FILE:
            self.files[id(note)] = (
                bytes(note) if id(note) not in self.files else self.files[id(note)]
            )
            return None
        if not isinstance(note, _Call | list | tuple):
            return note
        if id(note) not in self._known:
            self._known[id(note)] = note, None  # for a value that holds itself
            try:
                value = self._made_by(note) if isinstance(note, _Call) else [*map(self.value, note)]
            except _FAULTS:
                self.is_whole, value = False, None
                with suppress(*_FAULTS):
                    value = self._plain_object(note) if isinstance(note, _Call) else None
            self._known[id(note)] = note, value
        return self._known[id(note)][1]

    def _made_by(self, call: _Call) -> Any:
        """Return the value of an object, if it is of a known kind, or else what it holds."""
        arguments, state, kind = call.arguments, call.state, _class_of(call)
        match kind:
            case "_reconstruct" if state:
                shape, dtype, is_fortran, data = state[-4:]
                return self._array(data, self._dtype(dtype), shape, is_fortran)
            case "_frombuffer":
                data, dtype, shape, order = arguments[:4]
                return self._array(data, self._dtype(dtype), shape, order == "F")
            case "scalar":
                return self._array(arguments[1], self._dtype(arguments[0]), (1,), False)[0]
            case "DataFrame" | "GeoDataFrame" | "Series" if "_typ" in _fields(state):
                return self._frame(_fields(state))
            case "_new_Index" | "_new_DatetimeIndex" | "_new_PeriodIndex":
                return self._index(call).columns[-1]
            case "_new_IntervalIndex":
                ends = (self._column(_fields(arguments[1])[x]) for x in ("left", "right"))
                return np.array([f"({a}, {b}]" for a, b in zip(*ends, strict=True)], object)
            case "_restore_array":
                return self._arrow_array(*arguments[0])
            case "chunked_array":
                return np.concatenate([self._column(x) for x in arguments[0]] or [np.empty(0)])
            case "_reconstruct_table":
                names = [x.arguments[0] for x in arguments[1].arguments[0]]
                return _checked(Frame(names, [*map(self._column, arguments[0])]))
            case "date" | "datetime" if isinstance(arguments[0], _Call | bytes | str):
                packed = _bytes(arguments[0])
                day = int.from_bytes(packed[:2]), packed[2] & 127, packed[3]
                return str(date(*day) if kind == "date" else datetime(*day, *packed[4:7]))
            case "_unpickle_timestamp":
                unit: Any = {7: "s", 8: "ms", 9: "us"}.get(arguments[3:] and arguments[3], "ns")
                moment = np.datetime64(arguments[0], unit).astype("M8[s]")
                return str(moment).removesuffix("T00:00:00").replace("T", " ")
            case "UUID":
                return str(uuid.UUID(int=_fields(state)["int"]))
            case "encode" | "bytearray" if arguments:
                call.state = _bytes(call)
                return self.value(call.state)
            case "dtype" | "_nat_unpickle":
                return None
            case "Categorical" | "IntegerArray" | "FloatingArray" | "BooleanArray":
                return self._coded_array(call)
        if kind.endswith("Array") and state:  # pandas' other arrays wrap one of NumPy's or Arrow's.
            inside = [*_fields(state).values()] if isinstance(state, _Call) else state
            for value in map(self.value, inside):
                if isinstance(value, np.ndarray):
                    return value
        return self._plain_object(call)

    def _plain_object(self, call: _Call) -> Any:
        """Return what an object holds: its fields, items or arguments, or a list of those."""
        keys = (spelled(self.value(key)) for key in call.pairs[::2])
        pairs = dict(zip(keys, map(self.value, call.pairs[1::2]), strict=False))
        arguments = self.value(call.arguments[2:] if _is_rebuilt(call) else call.arguments)
        if isinstance(arguments, list) and len(arguments) == 1:
            arguments = arguments[0]
        held = (pairs, self.value(call.items), self.value(call.state), arguments)
        filled = [x for x in held if x is not None and not (isinstance(x, list | dict) and not x)]
        return filled[0] if len(filled) == 1 else filled or None

    def _dtype(self, note: _Call) -> np.dtype[Any]:
        """Return the type of an array's items, made from checked parts."""
        code, state = note.arguments[0], note.state
        if isinstance(code, str) and code.startswith("O"):
            return np.dtype(object)
        if state[3]:
            fields = _fields(state[4])
            formats, offsets = zip(*(fields[x][:2] for x in state[3]), strict=True)
            formats = tuple(map(self._dtype, formats))
            described = {"names": state[3], "formats": formats, "offsets": offsets}
            return np.dtype(described | {"itemsize": state[5]})  # type: ignore[call-overload]
        unit = f"[{_bytes(state[8][1][0]).decode()}]" if code[0] in "Mm" else ""
        return _dtype(state[1] + code + unit)

    def _array(self, data: Any, dtype: np.dtype[Any], shape: Any, is_fortran: Any) -> Any:
        """Return an array from its bytes, or from a list of its items. It is never larger."""
        if isinstance(data, list):
            items = [*map(self.value, data)]
            if dtype.names:
                return Frame(dtype.names, [*zip(*items, strict=True)])
            self._spend(len(items))
            return np.fromiter(items, object, len(items)).reshape(shape)
        array = np.frombuffer(_bytes(data), dtype, math.prod(map(int, shape[:32])))
        self._spend(array.size)
        return array.reshape(shape, order="F" if is_fortran else "C")

    def _spend(self, items: int) -> None:
        """Count decoded items, and raise OverflowError once they are too many."""
        self._items += max(items, 0)
        if self._items > _MOST_ITEMS:
            raise OverflowError

    def _column(self, note: Any) -> Any:
        """Return the array that a note stands for, or raise TypeError."""
        if not isinstance(array := self.value(note), np.ndarray):
            raise TypeError
        self._spend(array.size // 4)
        return array

    def _coded_array(self, call: _Call) -> Any:
        """Return the values of pandas' array of categories, or of numbers with a mask."""
        if isinstance(call.state, _Call):
            fields = _fields(call.state)
        else:
            is_first = isinstance(self.value(call.state[0]), np.ndarray)
            fields = {"_codes": call.state[not is_first], "_dtype": call.state[is_first]}
        if "_mask" in fields:
            return np.where(self._column(fields["_mask"]), None, self._column(fields["_data"]))
        about = _fields(fields["_dtype"].state) if "_dtype" in fields else fields
        categories = self._column(about.get("categories") or about["_categories"])
        codes = self._column(fields.get("_codes") or fields["_ndarray"])
        return _decoded(codes, categories)

    def _arrow_array(
        self, kind: _Call, length: int, _: Any, offset: int, buffers: Any, *rest: Any
    ) -> Any:
        """Return the values of an Arrow array, from its buffers."""
        data = [x and _bytes(x.arguments[0]) for x in buffers]
        own, name = slice(offset, offset + length), kind.arguments[0]
        self._spend(length)
        if kind.function == "dictionary":
            name = name.arguments[0]
        if kind.function == "timestamp":
            values = np.frombuffer(data[1], _dtype(f"M8[{name}]"))[own]
        elif name in ("string", "large_string", "binary", "large_binary"):
            edges = np.frombuffer(data[1], "i8" if "large" in name else "i4")[offset:][: length + 1]
            if (np.diff(edges) < 0).any() or (edges < 0).any():
                raise ValueError
            self._spend(len(text := data[2] or b"") // 16)
            spans = zip(edges.tolist(), edges[1:].tolist(), strict=False)
            values = np.array([text[a:b].decode(errors="replace") for a, b in spans], object)
        elif name == "bool":
            values = _bits(data[1])[own]
        elif name == "null":
            return np.full(length, None)
        else:
            values = np.frombuffer(data[1], _ARROW_TYPES[name])[own]
            values = values.astype("M8[D]") if name == "date32[day]" else values
        is_valid = _bits(data[0])[own] if data[0] else np.ones(len(values), bool)
        if kind.function == "dictionary":
            inner = rest[1]
            labels = self._arrow_array(*inner) if isinstance(inner, tuple) else self._column(inner)
            return _decoded(np.where(is_valid, values.astype(int), -1), labels)
        return _decoded(np.where(is_valid, np.arange(len(values)), -1), values)

    def _index(self, call: _Call) -> Frame:
        """Return the levels of a pandas index, under their names."""
        fields = _fields(call.arguments[1])
        if "levels" in fields:
            codes = map(self._column, _listed(fields.get("codes") or fields["labels"]))
            levels = map(_decoded, codes, map(self._column, _listed(fields["levels"])))
            return Frame([*map(self.value, _listed(fields["names"]))], [*levels])
        if "data" in fields:
            return Frame([self.value(fields.get("name"))], [self._column(fields["data"])])
        numbers = range(fields["start"], fields["stop"], fields["step"])
        self._spend(4 * len(numbers))
        array = np.arange(numbers.start, numbers.stop, numbers.step)
        return Frame([self.value(fields.get("name"))], [array])

    def _frame(self, fields: dict[str, Any]) -> Frame:
        """Return a pandas frame or series, with its index unless that only counts the rows."""
        manager = fields.get("_mgr") or fields["_data"]
        if manager.state:  # as before pandas 1.3, and still for a series
            kept = _fields(_fields(manager.state[3])["0.14.1"])
            axes = kept["axes"]
            blocks = [(x["values"], x["mgr_locs"]) for x in map(_fields, kept["blocks"])]
        else:
            axes, blocks = manager.arguments[1], [x.arguments[:2] for x in manager.arguments[0]]
        index = self._index(axes[-1])
        if len(axes) == 1:
            names = [self.value(fields.get("_name") or fields.get("name"))]
            columns = {0: self._column(blocks[0][0])}
        else:
            levels = zip(*self._index(axes[0]).columns, strict=True)
            names, columns = [" ".join(map(spelled, x)).strip() for x in levels], {}
            for values, places in blocks:
                is_slice = places.function == "slice"
                at = range(len(names))[slice(*places.arguments)] if is_slice else self.value(places)
                if isinstance(array := self.value(values), np.ndarray):
                    self._spend(array.size // 4)
                    columns.update(zip(map(int, at), array.reshape(len(at), -1), strict=True))
                else:
                    self.is_whole = False
        first = index.columns[0]
        counts = first.dtype.kind == "i" and np.array_equal(first, np.arange(len(first)))
        if counts and list(index.header) == [None]:
            index = Frame([], [])
        header = [*index.header, *(names[at] for at in sorted(columns))]
        return _checked(Frame(header, [*index.columns, *(columns[at] for at in sorted(columns))]))

    def _read_joblib_array(self, call: _Call, stream: BinaryIO) -> None:
        """Read the array whose bytes joblib writes between two opcodes, as the value of `call`."""
        fields = _fields(call.state)
        dtype, shape = self._dtype(fields["dtype"]), fields["shape"]
        if dtype.hasobject:
            array = self.value(self.follow(stream))
        else:
            if fields.get("numpy_array_alignment_bytes"):
                stream.read(stream.read(1)[0])
            data = stream.read(max(math.prod(map(int, shape[:32])), 0) * dtype.itemsize)
            array = self._array(data, dtype, shape, fields["order"] == "F")
        self._known[id(call)] = call, array


def _apply(name: str, argument: Any, stack: list[Any]) -> None:
    """Follow the opcode called `name`, which does not use the memo or a mark."""
    if name in _TUPLES:
        start = len(stack) - _TUPLES[name]
        stack[start:] = [tuple(stack[start:])]
        return
    match name:
        case "EMPTY_LIST" | "EMPTY_SET":
            stack.append([])
        case "EMPTY_DICT":
            stack.append(_Call("dict"))
        case "APPEND":
            _apply_to_marked("APPENDS", None, [stack.pop()], stack)
        case "SETITEM":
            _apply_to_marked("SETITEMS", None, [stack.pop(-2), stack.pop()], stack)
        case "GLOBAL":
            stack.append(_Call(argument.rpartition(" ")[2]))
        case "STACK_GLOBAL":
            stack[-2:] = [_Call(stack[-1][:200])]
        case "REDUCE" | "NEWOBJ" | "NEWOBJ_EX":
            keywords = stack.pop() if name == "NEWOBJ_EX" else None
            arguments, function = stack.pop(), stack.pop()
            stack.append(_Call(function.function, arguments, keywords))
        case "BUILD":
            state = stack.pop()
            stack[-1].state = state
        case "POP":
            stack.pop()
        case "DUP":
            stack.append(stack[-1])
        case "PROTO" | "FRAME" | "READONLY_BUFFER" | "BINPERSID":
            pass
        case "EXT1" | "EXT2" | "EXT4" | "NEXT_BUFFER":
            stack.append(_Call(""))
        case _:
            stack.append(_CONSTANTS.get(name, argument))


def _apply_to_marked(name: str, argument: Any, marked: list[Any], stack: list[Any]) -> None:
    """Follow the opcode called `name`, given what was on the stack above the last mark."""
    match name:
        case "APPENDS" | "ADDITEMS":
            _listed(stack[-1]).extend(marked)
        case "SETITEMS":
            stack[-1].pairs += marked
        case "LIST" | "FROZENSET":
            stack.append(marked)
        case "TUPLE":
            stack.append(tuple(marked))
        case "DICT":
            stack.append(_Call("dict", pairs=marked))
        case "INST":
            stack.append(_Call(argument.rpartition(" ")[2], marked))
        case "OBJ":
            stack.append(_Call(marked[0].function, marked[1:]))


def _is_rebuilt(call: _Call) -> bool:
    """Tell whether a call is one of those that make an object of the class they are given first."""
    return call.function == "_reconstructor" or str(call.function).startswith("__pyx_unpickle")


def _class_of(call: _Call) -> str:
    """Return the name of the class or function that a call uses, without its module."""
    return str(call.arguments[0].function if _is_rebuilt(call) else call.function)


def _fields(note: Any) -> dict[str, Any]:
    """Return the entries of a dict's note whose keys are text. Any other note has none."""
    pairs = note.pairs if isinstance(note, _Call) else []
    return {k: x for k, x in zip(pairs[::2], pairs[1::2], strict=False) if isinstance(k, str)}


def _listed(note: Any) -> Any:
    """Return the items of a list, or of the note for an object that is a kind of list."""
    if isinstance(note, _Call) and note.arguments and not note.items:
        return note.arguments[-1] if _is_rebuilt(note) else note.items
    return note.items if isinstance(note, _Call) else note


def _bytes(note: Any) -> bytes:
    """Return the bytes that a note stands for. Protocols before the third spell them as text."""
    if isinstance(note, _Call):
        return _bytes(note.arguments[0]) if note.arguments else b""
    if not isinstance(note, str | bytes | bytearray):
        raise TypeError
    return note.encode("latin-1") if isinstance(note, str) else bytes(note)


def _dtype(code: str) -> np.dtype[Any]:
    """Return the NumPy type with this code. One whose items would be pointers is refused."""
    if not _DTYPE.fullmatch(code):
        raise ValueError
    return np.dtype(code)


def _bits(data: bytes) -> Any:
    """Return each bit of Arrow's bitmap as a boolean."""
    return np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little").astype(bool)


def _decoded(codes: Any, labels: Any) -> Any:
    """Return the label for each code. A negative code gives a missing value."""
    if (codes >= 0).all():
        return labels[codes]
    if labels.dtype.kind == "M":
        return np.append(labels, np.datetime64("NaT", "s"))[codes]
    return np.append(np.fromiter(labels, object, len(labels)), np.array(None))[codes]


def _checked(frame: Frame) -> Frame:
    """Return a frame, or raise ValueError unless its columns are flat and of one length."""
    if len({x.shape for x in frame.columns}) > 1 or any(x.ndim != 1 for x in frame.columns):
        raise ValueError
    return frame
