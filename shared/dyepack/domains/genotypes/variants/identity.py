"""Which row of one file is which row of another: by id and by locus, never by row number."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.parsing.calls import Calls
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.parsing.names import UNPLACED
from dyepack.domains.genotypes.parsing.species import as_human

_NONE = -1


class Index(NamedTuple):
    """Ascending keys that each belong to one row alone."""

    keys: Offsets
    rows: NDArray[np.int32]

    def find(self, keys: Offsets) -> tuple[NDArray[np.bool_], NDArray[np.int32]]:
        """Which of `keys` are here, and their rows."""
        if not len(self.keys):
            return np.zeros(len(keys), bool), self.rows
        at = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        found = self.keys[at] == keys
        return found, self.rows[at[found]]


@dataclass(frozen=True)
class Identity:
    count: int
    ids: Index
    loci: Index

    def select(self, rows: Offsets) -> Identity:
        """The identity of these rows, numbered in this order."""
        numbers = np.full(self.count, _NONE, np.int32)
        numbers[rows] = np.arange(len(rows), dtype=np.int32)

        def renumbered(index: Index) -> Index:
            new = numbers[index.rows]
            return Index(index.keys[new >= 0], new[new >= 0])

        return Identity(len(rows), renumbered(self.ids), renumbered(self.loci))

    @cached_property
    def human_loci(self) -> Index:
        """The loci as they are read before a file shows its species."""
        keys = as_human(self.loci.keys)
        if keys is self.loci.keys:
            return self.loci
        keys, first, counts = np.unique(keys, return_index=True, return_counts=True)
        return Index(keys[counts == 1], self.loci.rows[first[counts == 1]])

    def to_arrays(self) -> dict[str, np.ndarray]:
        return dict(zip(_ARRAYS, (*self.ids, *self.loci), strict=True))

    @classmethod
    def from_arrays(cls, count: int, arrays: Mapping[str, np.ndarray]) -> Identity:
        ids, id_rows, loci, locus_rows = (arrays[name] for name in _ARRAYS)
        return cls(count, Index(ids, id_rows), Index(loci, locus_rows))


_ARRAYS = ("ids", "id_rows", "loci", "locus_rows")


def identify(calls: Calls) -> tuple[Identity, NDArray[np.bool_]]:
    """The rows' identity, and which of them share an id or a locus with another row."""
    repeated = np.zeros(len(calls), bool)

    def index(keys: Offsets, rows: Offsets) -> Index:
        if (keys[1:] < keys[:-1]).any():
            order = np.argsort(keys)
            keys, rows = keys[order], rows[order]
        same = np.flatnonzero(keys[1:] == keys[:-1])
        if len(same):
            alone = np.ones(len(keys), bool)
            alone[same] = alone[same + 1] = False
            repeated[rows[~alone]] = True
            keys, rows = keys[alone], rows[alone]
        return Index(keys, rows.astype(np.int32))

    placed = np.flatnonzero(calls.loci != UNPLACED)
    ids, loci = index(calls.id_keys, calls.id_rows), index(calls.loci[placed], placed)
    return Identity(len(calls), ids, loci), repeated


class Pairing(NamedTuple):
    ours: Offsets  # ascending
    theirs: Offsets
    by: str


def pairings(ours: Identity, theirs: Identity) -> list[Pairing]:
    """The ways to pair the rows of two files.

    There are two when ids and positions disagree. Then either the build is another or the ids were
    made up, and only the alleles can tell which.
    """
    by_id = _partners(ours.count, ours.ids, theirs.ids)
    if ours.human_loci is ours.loci or theirs.human_loci is theirs.loci:
        by_locus = _partners(ours.count, ours.human_loci, theirs.human_loci)
    else:
        by_locus = _partners(ours.count, ours.loci, theirs.loci)
    named = np.count_nonzero(by_id >= 0)
    if 2 * np.count_nonzero((by_id == by_locus) & (by_id >= 0)) > named:
        taken = np.zeros(theirs.count + 1, bool)
        taken[by_id] = taken[_NONE] = True
        added = (by_id < 0) & ~taken[by_locus]
        ways = {"id and position": np.where(added, by_locus, by_id)}
    else:
        has_positions = len(ours.loci.keys) and len(theirs.loci.keys)
        ways = {"id, in another build" if has_positions else "id": by_id, "position": by_locus}
    found = (_one_to_one(partners, theirs.count, by) for by, partners in ways.items())
    return [pairing for pairing in found if len(pairing.ours)]


def _partners(count: int, ours: Index, theirs: Index) -> Offsets:
    """Their row for each of ours. A row whose ids lead to several has none."""
    if len(ours.keys) <= len(theirs.keys):
        found, their_rows = theirs.find(ours.keys)
        our_rows = ours.rows[found]
    else:
        found, our_rows = ours.find(theirs.keys)
        their_rows = theirs.rows[found]
    partners = np.full(count, _NONE, np.int64)
    partners[our_rows] = their_rows
    partners[our_rows[partners[our_rows] != their_rows]] = _NONE
    return partners


def _one_to_one(partners: Offsets, their_count: int, by: str) -> Pairing:
    ours = np.flatnonzero(partners >= 0)
    theirs = partners[ours]
    alone = np.bincount(theirs, minlength=their_count)[theirs] == 1
    return Pairing(ours[alone], theirs[alone], by)
