"""Take variables out of an SPSS dictionary, with all that it says about them."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace

from dyepack.tabular.formats.fixed_width import Cursor
from dyepack.tabular.formats.spss import dictionary as records
from dyepack.tabular.formats.spss.dictionary import Dictionary, Extension, LabelSet

_DISPLAY, _ATTRIBUTES = 11, 18
# The extensions that name no variable: the machine's, the product's, counts and the encoding.
_GENERAL = {records.MACHINE, 4, 10, 16, 17, records.ENCODING}
_ATTRIBUTE_LIST = re.compile(rb"([^:/]+):(?:[^(/]+\((?:'.*?'\n)*\))*")


def with_fields(old: Dictionary, kept: Sequence[int], cursor: Cursor) -> Dictionary:
    """Return the dictionary with only these fields. Sets of variables are left out."""
    new_place = {at: place for place, at in enumerate(kept)}
    label_sets = [
        LabelSet(labels, own)
        for labels, fields in old.label_sets
        if (own := [new_place[at] for at in fields if at in new_place])
    ]
    extensions = [
        each._replace(data=data)
        for each in old.extensions
        if (data := _kept_data(each, old, kept, cursor))
    ]
    fields = [old.fields[at] for at in kept]
    new = replace(old, fields=fields, label_sets=label_sets, extensions=extensions)
    slots = {old.starts[at] + 1: start + 1 for at, start in zip(kept, new.starts, strict=False)}
    header = old.header._replace(slots=new.starts[-1], weight=slots.get(old.header.weight, 0))
    return replace(new, header=header)


def _kept_data(each: Extension, old: Dictionary, kept: Sequence[int], cursor: Cursor) -> bytes:
    """Return what an extension says about the kept fields, which is nothing if it is not known."""
    short, long = [old.fields[at].name.rstrip() for at in kept], old.pairs(records.LONG_NAMES)
    names = {long.get(name, name).lower() for name in short}
    match each.kind:
        case records.LONG_NAMES:
            return b"\t".join(b"%s=%s" % (name, long[name]) for name in short if name in long)
        case records.LONG_WIDTHS:
            widths = old.pairs(each.kind)
            return b"".join(b"%s=%s\0\t" % (x, widths[x]) for x in short if x in widths)
        case records.STRING_LABELS:
            return b"".join(_entries(records.string_labels, cursor.within(each.data), names))
        case records.STRING_MISSING:
            return b"".join(_entries(records.string_missing, cursor.within(each.data), names))
    if each.kind == _DISPLAY:
        size = len(each.data) // len(old.fields)
        return b"".join(each.data[at * size : (at + 1) * size] for at in kept)
    if each.kind == _ATTRIBUTES:
        return b"/".join(x[0] for x in _ATTRIBUTE_LIST.finditer(each.data) if x[1].lower() in names)
    return each.data if each.kind in _GENERAL else b""


def _entries(
    read: Callable[[Cursor], Iterator[tuple]], record: Cursor, names: Collection[bytes]
) -> Iterator[bytes]:
    """Yield the bytes of those entries in a record that are about a variable in `names`."""
    start = 0
    for name, *_ in read(record):
        if name.lower() in names:
            yield record.data[start : record.at]
        start = record.at
