"""An SPSS file as a table: its long strings, labels and missing values, and their copies."""

import struct
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from dyepack.files.sources import Source
from dyepack.tabular.columns import Floats, Rows
from dyepack.tabular.declarations import Declaration
from dyepack.tabular.formats import fixed_width as fixed
from dyepack.tabular.formats.fixed_width import Cells, Clock, Cursor, Rewrite, Variable
from dyepack.tabular.formats.spss import dictionary as records
from dyepack.tabular.formats.spss.compression import SYSTEM_MISSING, read_records, write_records
from dyepack.tabular.formats.spss.dictionary import Extension, Field
from dyepack.tabular.formats.spss.selecting import with_fields
from dyepack.tabular.schema import Dialect

type ValueLabels = dict[float | str, str]

_CLOCK = Clock(-141_428 * fixed.DAY, 1000)  # seconds since 14 October 1582
# The kinds of display format that show a date, and those that show some other time.
_DATES, _TIMES = {20, 22, 23, 24, 28, 29, 30, 38, 39, 41}, {21, 25, 26, 27, 40}
_WIDEST_FIELD, _WIDTH_PER_FIELD = 255, 252
_FREE_TEXTS = {10, 17, 18, 24}  # extensions: notes on the product, attributes, and the data's view


class SpssTable(fixed.FixedWidthTable):
    """Each variable's `type` is its width, as in a `Field`."""

    format_name = "spss"

    def __init__(self, source: Source, dialect: Dialect | None) -> None:
        self._cursor = cursor = Cursor(source, "SPSS")
        self._dictionary = records.read_dictionary(cursor)
        self._double = cursor.order + "f8"
        self._places = list(self._fields_of_variables())
        variables = list(self._read_variables(read_records(cursor, self._dictionary)))
        super().__init__(cursor, "SPSS", variables, self._dictionary.codec, dialect)

    def with_numbers(self, variable: Variable, rows: Rows, numbers: Floats) -> Variable:
        stored = np.where(np.isnan(numbers), SYSTEM_MISSING, numbers)
        return variable.patched(rows, numbers, fixed.as_cells(stored, self._double))

    def pack(self, variables: Sequence[Variable], rewrite: Rewrite) -> bytes:
        old = self._dictionary
        fields, columns = [x._replace(label=x.label and rewrite(x.label)) for x in old.fields], []
        for variable, (places, _) in zip(variables, self._places, strict=True):
            if variable.texts is None:
                fields[places[0]] = _with_room(fields[places[0]], variable.digits)
                columns.append(variable.cells)
                continue
            if (width := variable.longest) > variable.type:
                self._require_free_width(variable)
                fields[places[0]] = _with_room(fields[places[0]], width)._replace(width=width)
            columns += _in_fields(variable, [fields[at] for at in places])
        label_sets = [
            each._replace(labels=[(x, self._label(rewrite(text))) for x, text in each.labels])
            for each in old.label_sets
        ]
        new = replace(
            old,
            fields=fields,
            label_sets=label_sets,
            document=list(_rewritten_lines(old.document, rewrite)),
            extensions=[x._replace(data=self._rewritten(x, rewrite)) for x in old.extensions],
        )
        header, moved = old.header, dict(zip(old.starts, new.starts, strict=True))
        header = header._replace(
            rows=min(header.rows, variables[0].rows),
            slots=moved.get(header.slots, header.slots),
            weight=moved.get(header.weight - 1, header.weight - 1) + 1,
            label=self.fitted(rewrite(header.label).rstrip(b" \0"), 64, "its label").ljust(64),
        )
        start = records.write_dictionary(replace(new, header=header))
        return start + write_records(np.hstack(columns), new, len(start))

    def keep_variables(self, kept: Sequence[int]) -> None:
        if len(kept) < len(self._places):
            fields = [field for at in kept for field in self._places[at][0]]
            self._dictionary = with_fields(self._dictionary, fields, self._cursor)
            self._places = list(self._fields_of_variables())

    def _fields_of_variables(self) -> Iterator[tuple[range, int]]:
        """Yield the indexes of each variable's fields, and its whole width."""
        fields, widths = self._dictionary.fields, self._dictionary.pairs(records.LONG_WIDTHS)
        at = 0
        while at < len(fields):
            given, count, width = widths.get(fields[at].name.rstrip(), b""), 1, fields[at].width
            if given.isdigit() and (whole := int(given[:9])) > _WIDEST_FIELD:
                count, width = -(-whole // _WIDTH_PER_FIELD), whole
                own = [each.width for each in fields[at : at + count]]
                if (
                    len(own) < count
                    or {*own[:-1]} != {_WIDEST_FIELD}
                    or sum(own) < width
                    or 0 in own
                ):
                    raise self._cursor.damaged("a part of a long string is missing")
            yield range(at, at + count), width
            at += count

    def _read_variables(self, data: Cells) -> Iterator[Variable]:
        """Yield each variable with its values, from `data`, which has the bytes of each row."""
        dictionary, within = self._dictionary, self._cursor.within
        names, labelled = dictionary.pairs(records.LONG_NAMES), self._value_labels()
        starts, codec = dictionary.starts, dictionary.codec
        lacking = records.string_missing(within(dictionary.extension(records.STRING_MISSING)))
        missing_by_name = {name.lower(): values for name, values in lacking}
        for places, width in self._places:
            first = dictionary.fields[places[0]]
            name = names.get(first.name.rstrip(), first.name.rstrip())
            missing = self._codes(missing_by_name.get(name.lower(), first.missing), first, codec)
            declared = _declaration(first, labelled[places[0]] or labelled[name.lower()], missing)
            spans = [(8 * starts[at], dictionary.fields[at].width or 8) for at in places]
            cells = np.hstack([data[:, start : start + size] for start, size in spans])
            variable = Variable(fixed.decoded(name, codec), type=width, declared=declared)
            if width:
                yield replace(variable, texts=fixed.unpadded(cells[:, :width]))
                continue
            numbers = fixed.from_cells(cells, self._double).astype(float)
            numbers[numbers == SYSTEM_MISSING] = np.nan
            clock = _CLOCK if first.print_format >> 16 in _DATES else None
            yield replace(variable, numbers=numbers, cells=cells, clock=clock)

    def _value_labels(self) -> dict[int | bytes, ValueLabels]:
        """Return value labels by their field's index, or by a long string's name in lower case."""
        dictionary, codec = self._dictionary, self._dictionary.codec
        found: dict[int | bytes, ValueLabels] = defaultdict(dict)
        for labels, users in dictionary.label_sets:
            if users:
                codes = self._codes([x for x, _ in labels], dictionary.fields[users[0]], codec)
                texts = (fixed.decoded(text, codec) for _, text in labels)
                shared = dict(zip(codes, texts, strict=True))
                found |= dict.fromkeys(users, shared)
        record = self._cursor.within(dictionary.extension(records.STRING_LABELS))
        for name, _, labels in records.string_labels(record):
            found[name.lower()] = {
                fixed.decoded(code, codec).rstrip(): fixed.decoded(text, codec)
                for code, text in labels
            }
        return found

    def _codes(self, stored: Sequence[bytes], field: Field, codec: str) -> list[float | str]:
        """Return a field's labelled or missing values, from their bytes in the dictionary."""
        if field.width:
            return [fixed.decoded(value, codec).rstrip(" \0") for value in stored]
        return [struct.unpack(self._cursor.order + "d", x)[0] for x in stored if len(x) == 8]

    def _require_free_width(self, variable: Variable) -> None:
        """Refuse to widen a string whose width also decides how its labels or parts are stored."""
        declared, most = variable.declared, max(variable.type, _WIDEST_FIELD)
        if declared.labelled or (declared.missing_texts and variable.type <= 8):
            most = max(variable.type, 8)
        if variable.longest > most:
            raise self.too_long(f"a value of {variable.name}", most, "Widen it with ALTER TYPE")

    def _label(self, text: bytes) -> bytes:
        """Return a value label, or raise InputError if it is longer than 255 bytes."""
        return self.fitted(text, 255, "a value label")

    def _rewritten(self, extension: Extension, rewrite: Rewrite) -> bytes:
        """Return an extension's data with ids replaced, or refuse one that cannot take that."""

        def number(value: int) -> bytes:
            return struct.pack(self._cursor.order + "i", value)

        kind, data = extension.kind, extension.data
        if kind == records.STRING_LABELS:
            parts = []
            for name, width, labels in records.string_labels(self._cursor.within(data)):
                parts += [number(len(name)), name, number(width), number(len(labels))]
                texts = chain.from_iterable((x, self._label(rewrite(text))) for x, text in labels)
                parts += [number(len(text)) + text for text in texts]
            return b"".join(parts)
        if extension.item_bytes != 1 or kind in (records.LONG_WIDTHS, records.ENCODING):
            return data
        if (new := rewrite(data)) != data and kind not in _FREE_TEXTS:
            raise self.id_left("a set of variables, or another such part of its dictionary")
        return new


def _declaration(field: Field, labelled: ValueLabels, missing: list[float | str]) -> Declaration:
    """Return what the dictionary says about a variable, whose first field is `field`."""
    numbers = [value for value in missing if not isinstance(value, str)]
    ranges = [(value, value) for value in numbers]
    if field.has_range and len(numbers) > 1:
        ranges[:2] = [(numbers[0], numbers[1])]
    texts = [value for value in missing if isinstance(value, str)]
    return Declaration(labelled, ranges, texts, field.print_format >> 16 in _DATES | _TIMES)


def _in_fields(variable: Variable, fields: Sequence[Field]) -> list[Cells]:
    """Return a string variable's cells in each of its fields, padded to whole slots."""
    cells = fixed.padded(variable.texts, sum(each.width for each in fields), b" ")
    parts = np.hsplit(cells, _WIDEST_FIELD * np.arange(1, len(fields)))
    return [np.pad(x, ((0, 0), (0, -x.shape[1] % 8)), constant_values=ord(" ")) for x in parts]


def _with_room(field: Field, characters: int) -> Field:
    """Return a field whose display formats show this many characters before any decimals."""

    def widened(format: int) -> int:
        decimals, width = format & 255, format >> 8 & 255
        needed = min(characters + decimals + bool(decimals), _WIDEST_FIELD)
        return format + (max(needed - width, 0) << 8) if characters else format

    return field._replace(
        print_format=widened(field.print_format), write_format=widened(field.write_format)
    )


def _rewritten_lines(document: Sequence[bytes], rewrite: Rewrite) -> Iterator[bytes]:
    """Yield a document's lines with ids replaced. One that grows too long is broken at a space."""
    for line in document:
        line = rewrite(line).rstrip()
        while len(line) > records.LINE_BYTES:
            cut = line.rfind(b" ", 0, records.LINE_BYTES) + 1 or records.LINE_BYTES
            yield line[:cut].ljust(records.LINE_BYTES)
            line = line[cut:]
        yield line.ljust(records.LINE_BYTES)
