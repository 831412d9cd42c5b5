"""A table in a binary file, shown to the readers as tab-separated text.

So every family reads it, and finds its columns, as it would a text file. What a copy changes in
that text is written back into the file's own cells.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dyepack.domains.contract import Difference
from dyepack.tabular import labels
from dyepack.tabular.columns import Mask, Rows
from dyepack.tabular.table import Edits, ExternalReferences, PersonIds


class Sheet(ABC):
    """Its rows are counted from 0, below the header."""

    format: str  # in the user's words

    def __init__(self, header: Sequence[str] | None, columns: Sequence[pa.Array]) -> None:
        self.has_header = header is not None
        self.header = tuple(map(str, range(1, len(columns) + 1)) if header is None else header)
        top = as_lines([labels.Labels.of([name]).array for name in header])[0] if header else b""
        body, starts = as_lines(columns)
        self.content, self.starts = top + body, starts[:-1] + len(top)

    def inspect(self) -> Sequence[str]:
        """The warnings for an original. It is refused here if copies could not be made of it."""
        return ()

    def fixed(self, column: int) -> Mask | None:
        return None

    def external_references(self, named: PersonIds) -> ExternalReferences:
        return ExternalReferences()

    @abstractmethod
    def write(self, changes: Edits) -> bytes: ...

    @abstractmethod
    def differences(self, copy: Self, ids: Mapping[int, str]) -> Iterator[Difference]:
        """`ids` names the rows."""


def as_lines(columns: Sequence[pa.Array]) -> tuple[bytes, Rows]:
    """Columns of strings as tab-separated text, and the offsets between its lines."""
    tab, end, nothing = labels.Labels.of(["\t", "\n", ""]).array
    cells = [_quoted(pc.fill_null(column.cast(pa.large_string()), nothing)) for column in columns]
    cells[-1] = pc.binary_join_element_wise(cells[-1], end, nothing)
    data, edges = labels.buffers_of(pc.binary_join_element_wise(*cells, tab))
    return data.tobytes(), edges


def _quoted(cells: pa.Array) -> pa.Array:
    data = labels.buffers_of(cells)[0]
    if not np.any(data <= ord("\r")) and not np.any((data == ord('"')) | (data == ord("#"))):
        return cells
    quote, nothing = labels.Labels.of(['"', ""]).array
    cells = pc.replace_substring(cells, "\0", " ")
    doubled = pc.replace_substring(cells, '"', '""')
    quoted = pc.binary_join_element_wise(quote, doubled, quote, nothing)
    return pc.if_else(pc.match_substring_regex(cells, '["\t\r\n]|^#'), quoted, cells)
