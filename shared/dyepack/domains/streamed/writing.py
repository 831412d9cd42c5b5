"""Write a copy of a large table in one pass of batches, sorted on the disk if its rows move."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from dyepack.domains.contract import Arrangement, RowIndex
from dyepack.domains.streamed.ids import IdCells, KeyList, Leaders, as_keys, id_cells, identity_of
from dyepack.domains.views import View
from dyepack.tabular.columns import Mask
from dyepack.tabular.formats.streams import Batch, TableStream
from dyepack.tabular.identity import split_key
from dyepack.tabular.labels import Labels, taken
from dyepack.tabular.schema import Schema
from dyepack.tabular.sorting import Keys, RowSorter
from dyepack.tabular.table import Edits, NewValues, Part, PersonIds

_FEW_MISSING = 0.1  # With more empty ids, a row belongs to the person above it.
_NOBODY = np.iinfo(np.int64).max  # Rows with no id come last.


class CopyWriter:
    """Makes one copy. `marked` gives the new values of a batch's marked cells."""

    def __init__(
        self,
        stream: TableStream,
        schema: Schema,
        identity: Sequence[int],
        marked: Callable[[Batch], list[NewValues]],
        lineup: RowIndex | None,
        arrangement: Arrangement,
        view: View,
    ) -> None:
        """`identity` are the columns by which rows are shuffled."""
        assert schema.keys is not None
        self._stream, self._schema, self._keys = stream, schema, schema.keys
        self._identity, self._marked, self._arrangement = identity, marked, arrangement
        self._people, self._has_zero = PersonIds(), list[str]()
        if lineup:
            naming, kinds = self._keys.naming, self._keys.kinds
            self._people = PersonIds(naming, lineup.ids, arrangement.ids, lineup.kinds, kinds)
            self._has_zero = [x for x in set(kinds or [""]) if "0" in self._people.ids_of(x)]
        self._view, self._hider = view, _Hider(view)
        keys = {*self._keys.people, *self._keys.naming}
        self._shown = view.columns_of(stream.header, keys, stream.source.name)
        self._order_leaders, self._view_leaders = Leaders(), Leaders()

    def pieces(self) -> Iterator[bytes]:
        """Yield the copy's bytes."""
        copies = map(self._copy_of, self._stream.batches())
        records, keys = next(copies)
        like = self._types_of(records)
        if keys is None:
            yield from self._stream.write(like, _chained(records, (x for x, _ in copies)))
            return
        with RowSorter(self._stream.source) as sorter:
            for records, keys in _chained((records, keys), copies):  # noqa: B020
                assert keys is not None
                sorter.add(_spelled_out(records, like.schema), keys)
            yield from self._stream.write(like, (x for x, _ in sorter.sorted()))

    def _copy_of(self, batch: Batch) -> tuple[pa.Table, Keys | None]:
        """Return a batch as the copy has it, and the key by which each row is sorted, if any."""
        arrangement, cells = self._arrangement, self._marked(batch)
        if not batch.first:
            self._first_row = batch.records.slice(0, 1)
        if arrangement.rank:
            batch.cells([*self._identity, *self._keys.naming])
        is_plain = not (arrangement.rank or arrangement.rename) and self._view.is_whole
        ids = [] if is_plain else list(id_cells(batch, self._schema, self._has_zero))
        keys = arrangement.rank(identity_of(batch, self._identity)) if arrangement.rank else None
        written = [column.ids for _, _, column in ids]
        for place, (at, kind, column) in enumerate(ids if arrangement.rename else ()):
            assert arrangement.rename
            written[place], numbers = arrangement.rename(as_keys(kind, column.ids))
            rows = np.flatnonzero(column.index >= 0)
            cells = [new for new in cells if new.column != at]
            cells += [NewValues(at, rows, written[place].take(column.index[rows]))] * bool(
                len(rows)
            )
            if arrangement.is_sorted_by_pseudonym and not place:
                keys = np.append(numbers, _NOBODY)[column.index]
        if keys is not None and ids:
            keys = self._order_leaders.filled(keys, ids[0][2].is_empty)
        edits = Edits(sorted(cells, key=lambda new: new.column), None, self._people)
        records = self._stream.edited(batch.records, edits)
        if self._view.is_whole:
            return records, keys
        part = self._part(len(batch), ids, written)
        return self._stream.part(records, part), None if keys is None else keys[part.rows]

    def _part(
        self, rows: int, ids: Sequence[tuple[int, str, IdCells]], written: Sequence[Labels]
    ) -> Part:
        """Return what the view shows of a batch, whose `ids` the copy spells as `written`.

        A row goes with its own person. One of a table that names no person goes with any key.
        A row that does not say whose it is belongs to no list of people.
        """
        hidden, gone = {}, dict.fromkeys(self._withdrawn())
        for (at, kind, column), texts in zip(ids, written, strict=True):
            flags = self._hider.hides(kind, column.ids)
            hidden[at] = np.append(flags, False)[column.index]
            gone |= dict.fromkeys(texts.at(np.flatnonzero(flags)) if self._has_text else ())
        is_dropped = np.any([np.zeros(rows, bool), *hidden.values()], axis=0)
        if ids and not ids[0][1]:
            first, _, own_ids = ids[0]
            is_nobody = (own_ids.index < 0) & (self._view.people is not None)
            is_dropped = self._view_leaders.filled(hidden[first] | is_nobody, own_ids.is_empty)
            if own_ids.is_empty.mean() < _FEW_MISSING:
                is_dropped = is_dropped | is_nobody
        blanks = [
            NewValues(at, own, [""] * len(own))
            for at in sorted(hidden)
            if len(own := np.flatnonzero(hidden[at] & ~is_dropped))
        ]
        people = PersonIds(self._keys.naming, list(gone), [""] * len(gone))
        return Part(np.flatnonzero(~is_dropped), self._shown, Edits(blanks, None, people))

    @property
    def _has_text(self) -> bool:
        """Whether a column that is shown could mention somebody who is not."""
        others = set(self._shown) - set(self._keys.naming)
        return any(self._schema.columns[at].role in ("text", "id") for at in others)

    def _withdrawn(self) -> Sequence[str]:
        """Return the ids of those who withdrew, as the copy would spell them."""
        keys, rename = list(self._view.without), self._arrangement.rename
        return rename(Labels.of(keys))[0] if rename and keys else [split_key(x)[1] for x in keys]

    def _types_of(self, first: pa.Table) -> pa.Table:
        """Return no rows, with the types and categories that all of a copy must have.

        `first` is the copy's first batch, which need not have the longest pseudonyms.
        """
        if not self._stream.has_types:
            return first
        fields, arrays = list(first.schema), [x.combine_chunks() for x in first.columns]
        widened = self._with_every_shape().schema if self._arrangement.rename else None
        moves = self._arrangement.rank or self._arrangement.is_sorted_by_pseudonym
        for place, at in enumerate(self._shown):
            kind, holds_ids = fields[place].type, at in self._keys.naming
            if widened and holds_ids:
                kind = widened.field(at).type
            categories = pa.nulls(0, kind)
            if pa.types.is_dictionary(kind):
                # Categories in order of appearance would tell the original's order.
                seen = np.from_dlpack(arrays[place].indices.drop_null().unique())
                tells_order = moves and not kind.ordered and (np.diff(seen) > 0).all()
                if holds_ids:
                    kind = pa.dictionary(pa.int32(), kind.value_type, kind.ordered)
                categories = pa.nulls(0, kind) if holds_ids or tells_order else arrays[place][:0]
            is_nullable = fields[place].nullable or (holds_ids and not self._view.is_whole)
            fields[place] = fields[place].with_type(kind).with_nullable(is_nullable)
            arrays[place] = categories
        entries = widened.metadata if widened and self._view.is_whole else first.schema.metadata
        return pa.Table.from_arrays(arrays, schema=pa.schema(fields, entries))

    def _with_every_shape(self) -> pa.Table:
        """Return rows that hold the greatest pseudonym of each length, in each column of ids."""
        kinds, examples = self._keys.kinds or [""] * len(self._keys.naming), []
        for kind in kinds:
            own = sorted(self._people.renamed_of(kind).values())
            examples.append(list({(len(x), x.isdigit()): x for x in own}.values()))
        rows = taken(self._first_row, np.zeros(max(map(len, examples)), np.int64))
        cells = [
            NewValues(at, np.arange(len(texts)), texts)
            for at, texts in zip(self._keys.naming, examples, strict=True)
            if texts
        ]
        return self._stream.edited(rows, Edits(cells, None, self._people))


class _Hider:
    """Tells which ids a view hides, comparing in full only those that its lists may name."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._lists = [KeyList(keys) for keys in (view.without, view.people or ())]

    def hides(self, kind: str, ids: Labels) -> Mask:
        """Flag the distinct `ids` of one kind that are not shown."""
        is_limited = self._view.people is not None and kind in self._view.kinds
        withdrew, is_listed = (listed.names(kind, ids) for listed in self._lists)
        return withdrew | (is_limited & ~is_listed)


def _spelled_out(records: pa.Table, like: pa.Schema) -> pa.Table:
    """Return records with the types in `like`, but with plain values for any categories."""
    kinds = (kind.value_type if pa.types.is_dictionary(kind) else kind for kind in like.types)
    return pa.table([*map(pa.ChunkedArray.cast, records.columns, kinds)], names=like.names)


def _chained[T](first: T, rest: Iterator[T]) -> Iterator[T]:
    """Yield one item and then the rest, letting go of the first."""
    yield first
    del first
    yield from rest
