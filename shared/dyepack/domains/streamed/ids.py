"""The ids in each batch of a large table, and the hash that identifies each of its rows."""

import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import compress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dyepack.domains.views import is_among
from dyepack.tabular.columns import BLANKS, Column, Mask, Rows, fold
from dyepack.tabular.digests import Digests, mixed
from dyepack.tabular.formats.cell_keys import DigestSet, as_texts, cell_keys, folded
from dyepack.tabular.formats.streams import Batch, TableStream
from dyepack.tabular.identity import key_of, split_key
from dyepack.tabular.keys import columns_by_kind
from dyepack.tabular.labels import Labels, distinct
from dyepack.tabular.schema import Schema


class IdCells:
    """One column of ids in one batch."""

    def __init__(self, cells: pa.Array, blanks: Sequence[str], zero_is_nobody: bool) -> None:
        texts, codes = distinct(as_texts(cells).array)
        if pc.any(pc.ends_with(texts, ".0")).as_py():
            texts = pc.replace_substring_regex(texts, r"^(\d+)\.0$", r"\1")
        ids = Labels(texts)
        nobody = {*BLANKS, *(x.removesuffix(".0") for x in blanks), *["0"] * zero_is_nobody}
        short = np.flatnonzero(ids.lengths <= max(map(len, nobody)))
        is_id = np.ones(len(ids), bool)
        is_id[short] = ~folded(ids.take(short)).among(nobody)
        self.is_empty: Mask = (ids.lengths == 0)[codes]
        self.ids = ids.take(np.flatnonzero(is_id))  # each spelling once
        # For each row, its index in `ids`, or −1 if it names nobody.
        self.index: Rows = np.where(is_id, np.cumsum(is_id) - 1, -1)[codes]


def id_cells(
    batch: Batch, schema: Schema, has_zero: Sequence[str] = ()
) -> Iterator[tuple[int, str, IdCells]]:
    """Yield each column that gets pseudonyms: its place, the kind of its ids, and its cells.

    In a column such as the mother's, 0 means nobody unless that kind of id is in `has_zero`.
    """
    assert schema.keys is not None
    batch.cells(schema.keys.naming)
    for kind, places in columns_by_kind(schema.keys).items():
        for at in places:
            zero_is_nobody = not (schema.keys.are_settled or at == places[0] or kind in has_zero)
            yield at, kind, IdCells(batch.cells([at])[0], schema.columns[at].blanks, zero_is_nobody)


def every_key(stream: TableStream, schema: Schema) -> Iterator[Labels]:
    """Yield all the table's ids as `RowIndex.keys` spells them, in batches, with repeats."""
    assert schema.keys is not None
    for batch in stream.batches():
        stream.progress(batch.done, "numbering the ids")
        yield from (as_keys(kind, cells.ids) for _, kind, cells in id_cells(batch, schema))


def key_columns(batch: Batch, schema: Schema) -> list[Column]:
    """Return a batch's columns that get pseudonyms, in the order of `KeyColumns.naming`."""
    assert schema.keys is not None
    found = {at: cells for at, _, cells in id_cells(batch, schema)}
    return [
        Column("", ["", *folded(found[at].ids)], (found[at].index + 1).astype(np.int32))
        for at in schema.keys.naming
    ]


def as_keys(kind: str, ids: Labels) -> Labels:
    """Join ids to their kind, as `key_of` does."""
    prefix, nothing = Labels.of([key_of(kind, ""), ""]).array
    return Labels(pc.binary_join_element_wise(prefix, ids.array, nothing)) if kind else ids


def identity_of(batch: Batch, columns: Sequence[int]) -> Digests:
    """Hash each row's cells in these columns, as `row_identity` does for a table in memory."""
    digests = np.zeros(len(batch), np.uint64)
    for at, keys in zip(columns, batch.keys(columns), strict=True):
        name = fold(batch.stream.header[at]).encode(errors="replace")
        digests += mixed(keys, zlib.crc32(name) * (len(columns) > 1))
    return digests


class KeyList:
    """A list of keys, in which ids are looked up by what they say."""

    def __init__(self, keys: Collection[str]) -> None:
        self._keys = Labels.of(keys)
        self._digests = mixed(cell_keys(Labels.of(split_key(x)[1] for x in keys).array), 0)
        self._all = DigestSet([self._digests])

    def named(self, batches: Iterable[Labels]) -> list[str]:
        """Return those of a table's keys that the list has, as the table spells them."""
        found: dict[str, None] = {}
        for keys in batches:
            ids = (
                Labels(pc.replace_substring_regex(keys.array, "^.*\x1f", ""))
                if ((keys.data == 0x1F).any())
                else keys
            )
            likely = keys.at(self._all.found_among(mixed(cell_keys(ids.array), 0)))
            found |= dict.fromkeys(likely)
        return list(compress(found, is_among(list(found), list(self._keys))))

    def names(self, kind: str, ids: Labels) -> Mask:
        """Flag the `ids` of one kind that the list has, as `is_among` judges it."""
        found = np.zeros(len(ids), bool)
        if len(self._all):
            digests = mixed(cell_keys(ids.array), 0)
            likely: Rows = self._all.found_among(digests)
            listed = self._keys.at(np.flatnonzero(np.isin(self._digests, digests[likely])))
            found[likely] = is_among(list(as_keys(kind, ids.take(likely))), listed)
        return found


class Leaders:
    """Gives a row whose own id is empty the value of the row above, across batches.

    Reports often give a person's id on the first row alone. That is not so if the table's very
    first row has none.
    """

    def __init__(self) -> None:
        self._last: np.ndarray | None = None
        self._applies = True

    def filled(self, values: np.ndarray, is_empty: Mask) -> np.ndarray:
        """Return one value for each row of the next batch, which is its leading row's."""
        if self._last is None and len(values):
            self._applies, self._last = not is_empty[0], values[:1]
        if self._applies and self._last is not None and len(values):
            leaders = np.maximum.accumulate(np.where(is_empty, 0, np.arange(1, len(values) + 1)))
            values = np.append(self._last, values)[leaders]
            self._last = values[-1:]
        return values
