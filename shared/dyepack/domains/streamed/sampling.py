"""Draw the sample of a large table, in one pass.

Rows are chosen by a keyed hash, so nobody can tell which rows may have marks. All the rows of one
person are chosen together, and so are equal rows, since a mark must change those alike.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from dyepack.domains.contract import Request
from dyepack.domains.streamed.finding import finder_of_sites
from dyepack.domains.tables.stated import StatedTable
from dyepack.errors import InputError
from dyepack.randomness import derive_key
from dyepack.tabular.columns import Rows, groups_of
from dyepack.tabular.digests import Digests, mixed
from dyepack.tabular.formats.cell_keys import DigestSet, cell_keys
from dyepack.tabular.formats.registry import open_as_text
from dyepack.tabular.formats.streams import Batch, TableStream
from dyepack.tabular.identity import counts_rows
from dyepack.tabular.labels import Labels, taken
from dyepack.tabular.table import NARROWEST

_SHARE_OF_HELD_CELLS = 20
_FEWEST_ROWS = 1000
# With more rows for each person, a sample has too few people to reach every part of the table.
_MOST_ROWS_TOGETHER = 256
_VARIED_COLUMNS = 3
_MOST_PROTECTED = 200  # ids of a list, whose rows show that the list is of this table


@dataclass(frozen=True)
class Sample:
    """Some rows of a large table."""

    records: pa.Table
    rows: Rows  # their numbers, ascending
    total_rows: int
    # The columns that chose them: the sample has every row with the same cells in these. There are
    # none if the rows cannot be told apart, and were chosen by their numbers.
    chosen_by: Sequence[int]


def draw_sample(request: Request, stream: TableStream, first: StatedTable) -> Sample:
    """Draw a sample by the first of the `ways_to_choose` that gives enough different rows.

    `first` is the table of the first rows.
    """
    width, held = max(len(stream.header), NARROWEST), request.source.limits.held_cells
    size = max(held // _SHARE_OF_HELD_CELLS // width, min(_FEWEST_ROWS, held // 2 // width), 1)
    for columns in _ways_to_choose(first):
        also = _wanted_units(request, stream, columns)
        sample = _draw(request, stream, columns, size, also)
        units = np.unique(units_of(Batch(stream, sample.records, 0), columns)) if sample else ()
        if sample and len(units) * _MOST_ROWS_TOGETHER >= min(size, sample.total_rows):
            return sample
    sample = _draw(request, stream, (), size, DigestSet([]))
    assert sample
    return sample


def units_of(batch: Batch, columns: Sequence[int]) -> Digests:
    """Hash each row's cells in these columns, or else its number."""
    units = np.zeros(len(batch), np.uint64)
    for keys in batch.keys(columns):
        units = mixed(keys, units)
    return units if columns else mixed(batch.first + np.arange(len(batch)), 0)


def _ways_to_choose(first: StatedTable) -> list[list[int]]:
    """List the sets of columns by which to choose rows: the person, the row's key, its cells."""
    columns, rows = first.table.columns, first.table.rows
    named = [x for x in first.ids.people[:1] if x.blank[x.codes].mean() < 0.1]
    content = [column for column in columns if not counts_rows(column)]
    varied = sorted(content, key=lambda column: -len(column.labels))[:_VARIED_COLUMNS]
    ways: list[list[int]] = []
    for way, least in (
        (named, rows / _MOST_ROWS_TOGETHER),
        (first.ids.of_row, 0),
        (varied, 0.9 * rows),
        (content, rows / 2),
    ):
        if way and groups_of((column.codes for column in way), rows).max() + 1 >= least:
            places = sorted(map(columns.index, way))
            ways += [places] * (places not in ways)
    return ways


def _wanted_units(request: Request, stream: TableStream, columns: Sequence[int]) -> DigestSet:
    """Return the hashes of rows that the sample must have, whatever the key says.

    They are those that earlier releases have marked, and some of those to protect.
    """
    parts = []
    if request.protect is not None and len(columns) == 1:
        text = open_as_text(request.protect)
        words = re.findall(r'[^\s,;"]+', text.decode(text.head))[:_MOST_PROTECTED]
        parts.append(mixed(cell_keys(Labels.of(words).array), 0))
    finders = [*filter(None, (finder_of_sites(x, stream) for x in request.earlier_releases))]
    for batch in stream.batches([x for f in finders for x in f.first_columns]) if finders else ():
        request.progress(batch.done, "finding the rows of earlier releases")
        rows = np.unique(np.concatenate([finder.rows_in(batch) for finder in finders]))
        parts += [units_of(batch.take(rows), columns)] if len(rows) else []
    return DigestSet(parts)


def _draw(
    request: Request, stream: TableStream, columns: Sequence[int], size: int, also: DigestSet
) -> Sample | None:
    """Return the `size` rows whose keyed hashes are lowest, and those whose hashes are in `also`.

    Return None if the lowest hash alone has too many rows.
    """
    key = derive_key(request.key, "tables", "sample")
    cipher = Cipher(algorithms.AES(key), modes.ECB()).encryptor()
    records, rows, draws = list[pa.Table](), np.zeros(0, np.int64), np.zeros(0, np.int64)
    limit, total = np.iinfo(np.int64).max, 0

    def thin() -> None:
        nonlocal records, rows, draws, limit
        if len(drawn := draws[draws >= 0]) > size:
            limit = np.partition(drawn, size)[size]
        kept = np.flatnonzero(draws < limit)
        records, rows, draws = [taken(pa.concat_tables(records), kept)], rows[kept], draws[kept]

    for batch in stream.batches(columns):
        request.progress(batch.done, "reading the rows")
        blocks = np.zeros((len(batch), 2), "<u8")
        units = blocks[:, 0] = units_of(batch, columns)
        own = np.frombuffer(cipher.update(blocks.reshape(-1).view(np.uint8).data), "<i8")[::2]
        own = own & np.iinfo(np.int64).max
        own[also.found_among(units) if len(also) else []] = -1
        kept, total = np.flatnonzero(own < limit), total + len(batch)
        records.append(taken(batch.records, kept))
        rows, draws = np.append(rows, batch.first + kept), np.append(draws, own[kept])
        if np.count_nonzero(draws >= 0) > 1.5 * size:
            thin()
        if len(rows) > size * _SHARE_OF_HELD_CELLS // 2:
            raise InputError(
                f"{request.source.name} is too large to hold, and over {len(rows):,} of its rows "
                "go with the marks of earlier releases, which is too many to keep. Split it, or "
                "give `separate`, and give no recipient both."
            )
    thin()
    return Sample(records[0].combine_chunks(), rows, total, columns) if len(rows) else None
