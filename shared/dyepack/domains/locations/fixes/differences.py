"""What a copy changes in a trail. This module loads no JIT."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from dyepack.domains.contract import Difference
from dyepack.domains.locations.fixes.positions import Positions
from dyepack.files.edits import Edit
from dyepack.files.text import TextFile
from dyepack.tabular.formats.csv.delimited import cell_value

# The last key, attribute or tag before a value.
_FIELD = re.compile(rb"""(?s).*(?:"([^"]+)"\s*:|\s([\w:-]+)\s*=|<([\w:-]+)[^<>]*>)""")
_LOOK_BACK = 120
_LONG_LINE = 400


def in_markup(text: TextFile, positions: Positions, edits: Sequence[Edit]) -> Iterator[Difference]:
    """For XML and JSON, whose values are found by their offsets. The edits ascend."""
    content = text.read()
    ends = np.flatnonzero(np.frombuffer(content, np.uint8) == text.newline[-1])
    axes = {
        start: (f"position {at + 1}", axis)
        for axis, starts in zip(("latitude", "longitude"), positions.spans[:, :, 0].T, strict=True)
        for at in np.flatnonzero(np.isin(starts, [edit.start for edit in edits])).tolist()
        for start in [int(starts[at])]
    }
    for start, stop, replacement in edits:
        old = content[start:stop]
        new = replacement(old) if callable(replacement) else replacement
        if new == old:
            continue
        line = int(np.searchsorted(ends, start))
        byte = start - (int(ends[line - 1]) if line else -1)
        where = f"line {line + 1}" + f", byte {byte}" * (byte > _LONG_LINE)
        field = _FIELD.match(content[max(start - _LOOK_BACK, 0) : start])
        name = text.decode(field[field.lastindex or 0]) if field else ""
        yield Difference(where, *axes.get(start, ("", name)), cell_value(old), cell_value(new))
