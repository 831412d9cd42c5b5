"""Keep marks from making Mendel errors, which would show them.

A recipient carries any subset of the sites. So in each row at most one member of a trio may be
marked, and only with a genotype that fits the others' true ones.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.parsing.bases import AltCounts, Mask
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.parsing.names import MT, X, Y
from dyepack.domains.genotypes.people.pedigrees import (
    Trios,
    clean_trios,
    infer_trios,
    spans_enough_genome,
)
from dyepack.models.markov import Haplotypes, Model, Transitions

ANY_STATE = 0b111
# The alleles that a parent can pass on, by its state. The last, for −1, serves a missing one.
_GAMETES = ((0,), (0, 1), (1,), (0, 1))
# By the states of the child and its two parents, each of which may be −1.
CONSISTENT = np.array(
    [
        child == 3 or any(a + b == child for a in _GAMETES[one] for b in _GAMETES[other])
        for child, one, other in np.ndindex(4, 4, 4)
    ]
).reshape(4, 4, 4)
# For each role of a trio, by all three states: a bit for each state that it could have instead.
# A true error is left as it is.
_COULD_BE = [
    sum(np.expand_dims(CONSISTENT.take(state, role), role) << state for state in range(3))
    * CONSISTENT
    for role in range(3)
]


@dataclass(frozen=True)
class Families:
    """The trios among a dataset's people, with the genotypes that their marks must fit."""

    trios: Trios
    states: AltCounts  # (people, rows), diploid; the dataset's own people come first
    autosomal: Mask  # for each row; elsewhere a relative's marks are simply left out
    certain: Trios | None = None  # if some of the trios may be chance, the others

    @cached_property
    def _roles(self) -> dict[int, list[tuple[list[int], int]]]:
        """For each person, their trios and their position in each: 0 for the child."""
        roles: dict[int, list[tuple[list[int], int]]] = {}
        for trio in self.trios.tolist():
            for role, person in enumerate(trio):
                if person >= 0:
                    roles.setdefault(person, []).append((trio, role))
        return roles

    def members(self, people: int) -> list[int]:
        """Return the indexes of the people who have a relative, up to the count `people`."""
        return sorted(person for person in self._roles if person < people)

    def relatives(self, person: int) -> list[int]:
        """Return everybody who shares a trio with `person`."""
        others = {other for trio, _ in self._roles.get(person, ()) for other in trio}
        return sorted(others - {person, -1})

    def allowed(self, person: int, rows: Offsets | slice = slice(None)) -> NDArray[np.uint8]:
        """Return for each row a bit mask of the genotypes that fit the person's relatives."""
        allowed = np.full(len(self.autosomal[rows]), ANY_STATE, np.uint8)
        for trio, role in self._roles.get(person, ()):
            child, one, other = (self.states[p, rows] if p >= 0 else -1 for p in trio)
            allowed &= _COULD_BE[role][child, one, other].astype(np.uint8) * self.autosomal[rows]
        return allowed

    def restrict(self, protected: Mask, model: Model) -> Model:
        """Rule out marks that could make a Mendel error.

        Points are added to `protected`, (people, rows), in place. The model is returned without the
        genotypes that may not be written.
        """
        people, rows = protected.shape
        members = self.members(people)
        allowed = {person: self.allowed(person) for person in members}
        for person in members:
            protected[person] |= np.bitwise_count(allowed[person]) < 2
        # Turns come in another order in each row, so that no member is spared throughout.
        turns = {person: _priorities(person, rows) * ~protected[person] for person in members}
        for person in members:
            for relative in self.relatives(person):
                if relative < people:
                    protected[person] |= turns[relative] >= turns[person]
        points, states = [], []
        for person in members:
            at = np.flatnonzero(~protected[person] & (allowed[person] != ANY_STATE))
            points.append(person * rows + at)
            states.append((allowed[person][at] ^ ANY_STATE) >> 1)
        return (
            forbid_states(model, np.concatenate(points), np.concatenate(states))
            if members
            else model
        )

    def fits(self, people: Offsets, rows: Offsets, states: np.ndarray) -> Mask:
        """Flag the marks that make no Mendel error, whichever of the others a copy carries.

        Mark i gives `people[i]` the genotype `states[i]` at `rows[i]`.
        """
        if self.certain is not None:
            return Families(self.certain, self.states, self.autosomal).fits(people, rows, states)
        fits = np.ones(len(people), bool)
        standing: dict[int, dict[int, int]] = {}
        for person in np.intersect1d(people, list(self._roles)).tolist():
            at = np.flatnonzero(people == person)
            fits[at] = self.allowed(person, rows[at]) >> states[at] & 1 > 0
            for place, row in zip(at.tolist(), rows[at].tolist(), strict=True):
                marked = standing.setdefault(row, {})
                if fits[place] and self._fits_with(person, row, int(states[place]), marked):
                    marked[person] = int(states[place])
                else:
                    fits[place] = False
        return fits

    def _fits_with(self, person: int, row: int, state: int, marked: dict[int, int]) -> bool:
        """Tell whether giving `person` the genotype `state` at `row` makes no Mendel error.

        It must hold with and without the relatives' marks there, which `marked` gives by person.
        """
        for trio, role in self._roles[person]:
            true = [int(self.states[p, row]) if p >= 0 else -1 for p in trio]
            ways = [[was, marked.get(p, was)] for p, was in zip(trio, true, strict=True)]
            ways[role] = [state]
            if not CONSISTENT[np.ix_(*ways)].all():
                return False
        return True


def find_families(
    stated: Trios, states: AltCounts, unmarked: AltCounts | None, loci: Offsets
) -> Families | None:
    """Combine the `stated` trios with those evident in the genotypes. Return None if none.

    `states` is (people, rows). `unmarked` holds the genotypes of further people, who are never
    marked.
    """
    states = states if unmarked is None else np.vstack((states, unmarked))
    autosomal = ~np.isin(loci >> 32, (X, Y, MT))
    evident = infer_trios(states if autosomal.all() else states[:, autosomal], loci[autosomal])
    trios = clean_trios(np.vstack((stated, evident)))
    if not len(trios):
        return None
    return Families(
        trios, states, autosomal, None if spans_enough_genome(loci[autosomal]) else stated
    )


def _priorities(person: int, rows: int) -> NDArray[np.uint16]:
    """Return a person's pseudo-random priority, above 0, for each of so many `rows`.

    Among relatives, only the one with the highest priority may be marked in a row.
    """
    words = np.arange(rows, dtype=np.uint32) + np.uint32(person * 0x9E3779B1 & 0xFFFFFFFF)
    for _ in range(2):
        words = (words ^ words >> 15) * np.uint32(0x2C1B3C6D)
    return (words >> 16 | 1).astype(np.uint16)


def forbid_states(model: Model, points: Offsets, states: np.ndarray) -> Model:
    """Return a model in which `states[i]` is impossible at `points[i]`, and is otherwise equal."""
    old = model.transitions
    wanted, which = np.unique(old.table[points].astype(np.int64) << 2 | states, return_inverse=True)
    tables = wanted >> 2
    rows, row_table = _expand_ranges(old.row_start, tables)
    entries, entry_row = _expand_ranges(old.entry_start, rows)
    kept = old.entry_state[entries] != (wanted & 3)[row_table[entry_row]]
    table = old.table.copy()
    table[points] = len(old.states) + which

    def extended(starts: np.ndarray, owners: Offsets, count: int) -> NDArray[np.int32]:
        more = starts[-1] + np.cumsum(np.bincount(owners, minlength=count))
        return np.concatenate((starts, more), dtype=np.int32, casting="unsafe")

    transitions = Transitions(
        table,
        np.concatenate((old.states, old.states[tables])),
        extended(old.row_start, row_table, len(tables)),
        np.concatenate((old.row_total, old.row_total[rows])),
        extended(old.entry_start, entry_row[kept], len(rows)),
        np.concatenate((old.entry_state, old.entry_state[entries[kept]])),
        np.concatenate((old.entry_count, old.entry_count[entries[kept]])),
    )
    if (known := model.haplotypes) is None:
        return Model(transitions)
    bits = np.concatenate((known.bits, known.bits[tables]))
    return Model(transitions, Haplotypes(bits, known.count))


def _expand_ranges(starts: np.ndarray, chosen: Offsets) -> tuple[Offsets, Offsets]:
    """Return every index in the `chosen` ranges of `starts`, and which range each came from."""
    lengths = (starts[chosen + 1] - starts[chosen]).astype(np.int64)
    owners = np.repeat(np.arange(len(chosen)), lengths)
    return np.arange(len(owners)) + (starts[chosen] - np.cumsum(lengths) + lengths)[owners], owners
