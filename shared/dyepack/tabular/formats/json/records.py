"""Find the records in a JSON file, and the place of every value in and around them."""

import json
import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field

from dyepack.errors import InputError
from dyepack.files.encodings import decode
from dyepack.files.sources import Source, require_held
from dyepack.files.text import TextFile
from dyepack.tabular.formats.caching import once_per_file
from dyepack.tabular.formats.documents import open_with_long_lines
from dyepack.tabular.formats.json.tokens import CLOSE, OPEN, SCALAR, JsonTokens
from dyepack.tabular.table import require_cells

# The names and array positions that lead to a value. None stands for any of the later positions.
Path = tuple[str | int | None, ...]

MOST_ITEMS = 100  # of an array in a record, that have a position of their own
RECORD, OUTSIDE = 0, 1  # the roots of all paths: a record, and the document around the records
_MOST_PATHS = 1_000_000
_NOTEBOOK = re.compile(rb'"(?:cell_type|nbformat)"\s*+:|"cells"\s*+:\s*+\[\s*+\{\s*+"source"')
_LIST_OF_OBJECTS = re.compile(rb"\s*+\[\s*+\{")


@once_per_file
def find_records(source: Source) -> Sequence[str] | None:
    """Return the names that lead to a file's list of records, or None if it has no such list.

    There are no names for JSON lines or a bare array. In a file that is one object, the records are
    the array of objects that makes up most of it. A damaged file is judged by its sound part.
    """
    text = open_with_long_lines(source)
    if text.head.lstrip().startswith(b"["):
        return () if _LIST_OF_OBJECTS.match(text.head) else None
    keys: list[bytes] = []  # of the open objects and arrays
    # The array that is open, if only objects lie around it.
    depth = start = items = end = 0
    best: tuple[int, list[bytes]] = (0, [])
    try:
        for kind, key, offset, written in JsonTokens(text, source.limits):
            if not keys and end:
                return ()
            end = offset + 1
            if depth and len(keys) == depth and kind != CLOSE:
                items = items + 1 if written == b"{" and items >= 0 else -1
            if kind == OPEN:
                keys.append(key)
                if not depth and written == b"[":
                    depth, start, items = len(keys), offset, 0
            elif kind == CLOSE:
                if len(keys) == depth:
                    best, depth = max(best, ((end - start) * (items > 1), keys[1:])), 0
                keys.pop()
    except InputError:
        if not keys and end:
            return ()
        best = max(best, ((end - start) * (items > 1), keys[1:depth])) if depth else best
    if 2 * best[0] <= end or _NOTEBOOK.search(text.head):
        return None
    return [unescaped(key) for key in best[1]]


@dataclass
class Values:
    """Where a file's records lie, and each string, number and literal in it, in order."""

    # Each path is known by its index here, where its parent's index and its last step are listed.
    steps: list[tuple[int, str | int | None]] = field(default_factory=lambda: [(-1, ""), (-1, "")])
    path: array[int] = field(default_factory=lambda: array("i"))
    starts: array[int] = field(default_factory=lambda: array("q"))
    stops: array[int] = field(default_factory=lambda: array("q"))
    record_starts: array[int] = field(default_factory=lambda: array("q"))
    record_stops: array[int] = field(default_factory=lambda: array("q"))
    # The path and length of each array outside the records, and whether it ends with an object.
    other_lists: list[tuple[int, int, bool]] = field(default_factory=list)
    damage: InputError | None = None  # why the rest of the file was not read

    def path_of(self, index: int) -> tuple[int, Path]:
        """Return the root of a path, and the steps from there."""
        found = []
        while index > OUTSIDE:
            index, step = self.steps[index]
            found.append(step)
        return index, tuple(reversed(found))


def locate_values(text: TextFile, names: Sequence[str]) -> Values:
    """Read a file whose records are in the list that `names` lead to, as far as it is sound."""
    values = Values()
    try:
        _walk(text, tuple(names), values)
    except InputError as error:
        values.damage = InputError(str(error))
    return values


def _walk(text: TextFile, names: Path, values: Values) -> None:
    """Add every record and value to `values`. It is one loop, since it runs for each token."""
    source, tokens = text.source, JsonTokens(text, text.source.limits)
    known: dict[tuple[int, bytes | int], int] = {}
    add_path, add_start, add_stop = values.path.append, values.starts.append, values.stops.append
    # For each open array or object: its path, and for an array how many items it has had.
    around: list[tuple[int, int]] = []
    in_list = -1  # stands for a path while the list of records is the innermost open value
    path, items, previous = OUTSIDE if names else in_list, -1, b""
    for kind, key, offset, written in tokens:
        if kind == CLOSE:
            if path == RECORD:
                values.record_stops.append(offset + 1)
                _require_room(source, offset, len(values.path), len(values.record_stops))
            elif items > 1 and len(values.record_starts) == len(values.record_stops):
                values.other_lists.append((path, items, previous == b"}"))
            (path, items), previous = around.pop(), written
            continue
        if path != in_list:
            step = key if items < 0 else min(items, MOST_ITEMS)
            if (inner := known.get((path, step))) is None:
                inner = known[path, step] = _add_path(values, known, path, step)
                if inner > _MOST_PATHS:
                    tokens.refuse(offset, f"there are over {_MOST_PATHS:,} different fields.")
            items += items >= 0
        elif written == b"{":
            inner = RECORD
            values.record_starts.append(offset)
        elif written == b"[" and not around:
            inner = in_list
        else:
            tokens.refuse(offset, "this item is not an object, as every record must be.")
        if kind == SCALAR:
            add_path(inner)
            add_start(offset)
            add_stop(offset + len(written))
            previous = written
            if not len(values.path) & 0xFFFF:
                _require_room(source, offset, len(values.path), 0)
            continue
        around.append((path, items))
        if names and len(around) == 1:
            inner = OUTSIDE
        elif len(around) == len(names) + 1 > 1 and values.path_of(inner) == (OUTSIDE, names):
            inner = in_list
        path, items = inner, 0 if written == b"[" else -1


def _add_path(
    values: Values, known: dict[tuple[int, bytes | int], int], parent: int, step: bytes | int
) -> int:
    """Return the index of a new path. A name is the same with or without escapes in it."""
    if isinstance(step, int):
        values.steps.append((parent, step if step < MOST_ITEMS else None))
        return len(values.steps) - 1
    name = unescaped(step)
    plain = parent, name.replace("\\", "\\\\").encode(errors="surrogatepass")
    if plain not in known:
        known[plain] = len(values.steps)
        values.steps.append((parent, name))
    return known[plain]


def _require_room(source: Source, size: int, cells: int, rows: int) -> None:
    """Raise InputError if so many bytes, `cells` or `rows` are past the limits of a table."""
    require_held(size, source)
    require_cells(cells, rows, source.name)


def unescaped(inside: bytes) -> str:
    """Return the text of a JSON string, given the bytes between its quotes."""
    text = decode(inside)
    try:
        return json.loads(f'"{text}"', strict=False) if "\\" in text else text
    except ValueError:
        return text
