"""The differences between a table and a copy that has its rows in the same order."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from dyepack.domains.contract import Difference
from dyepack.files.sources import NO_LIMITS, Source
from dyepack.tabular.formats.registry import open_stored_table
from dyepack.tabular.schema import Schema


def between_tables(source: Source, copy: Iterable[bytes], schema: Schema) -> Iterator[Difference]:
    """Yield each cell that a copy has changed, with the id of its row if the table has one.

    `source` is the original, and `copy` the chunks of the copy's bytes.
    """
    assert schema.dialect is not None
    # Every row is compared: 0.1.0 may have marked one that is taken for a total today.
    schema = replace(schema, dialect=replace(schema.dialect, skipped_rows=()))
    other = replace(Source.from_bytes(b"".join(copy)), limits=NO_LIMITS)
    ours, theirs = (open_stored_table(file, schema) for file in (source, other))
    changed = list(ours.changed_cells(theirs))
    ids: dict[int, str] = {}
    if schema.keys and (named := (*schema.keys.naming, *schema.keys.of_row)):
        rows = sorted({cell.row for cell in changed} - {-1})
        ids = dict(zip(rows, ours.written(named[0], np.array(rows, np.int64)), strict=True))
    return (Difference(place, ids.get(row, ""), *rest) for place, row, *rest in changed)
