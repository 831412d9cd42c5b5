"""Draw candidate points by key, all over the common variants, and judge them in one pass.

A candidate has one other genotype that it may take. Its *level* is the least of three chances: of
the step into that genotype, of the step out of it, and of it against the true one, given both
neighbours. The scheme sees the level as the point's only transition, so `min_plausibility` holds
for all three. Everything that decides a candidate is a whole number.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.filesets import packed
from dyepack.domains.genotypes.filesets.fileset import PackedBlock
from dyepack.domains.genotypes.filesets.large.constraints import MarkConstraints
from dyepack.domains.genotypes.filesets.large.counting import (
    CERTAIN,
    GenotypeCounter,
    GenotypeCounts,
    Sketcher,
)
from dyepack.domains.genotypes.parsing.bases import AltCounts, Codes
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.models.markov import Model
from dyepack.randomness import Stream
from dyepack.states import MISSING

_LEVELS, _LEAST_LEVEL = 40, 2
_STATE_SHARE = 50  # neither genotype may be rarer than one in so many
# A person's candidates come by chance, so more are drawn than each can keep.
_SPARE_PERCENT = 125
_MOST_DRAWS = 1 << 20  # at once
_NEIGHBOURS, _PHASING_PEOPLE = 8, 256
# A candidate is one number: its person, its row, its table and its phase.
_PERSON_SHIFT, _ROW_SHIFT = 40, 10
NO_TABLE = 0  # of a point that was not judged


def table_number(true: np.ndarray, other: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Number the model's table for points whose `true` genotype may become `other`.

    `level` is the chance of that change, in fortieths.
    """
    return (true * 3 + other) * _LEVELS + level


def candidate_model(tables: np.ndarray) -> Model:
    """Build the model in which each point has the table that `tables` numbers."""
    true, other, level = np.unravel_index(np.arange(9 * _LEVELS), (3, 3, _LEVELS))
    counts = np.zeros((len(level), 4, 3), np.int32)
    counts[np.arange(len(level)), 0, other] = level
    counts[np.arange(len(level)), 0, true] = _LEVELS - level
    counts[NO_TABLE, 0] = 1
    return Model.from_dense(counts).over(tables)


@dataclass(frozen=True)
class DrawnCandidates:
    """Every person's candidates. Each array is (people, width), padded with missing states."""

    rows: NDArray[np.int32]
    states: AltCounts
    tables: NDArray[np.int16]
    second_first: NDArray[np.bool_]


class CandidateSampler:
    """Draws up to `width` candidate points for each person: genotypes that a mark may change.

    It must be given blocks of all the rows, in order.
    """

    def __init__(self, people: int, width: int, rules: MarkConstraints, key: bytes) -> None:
        self._people, self._width, self._rules, self._key = people, width, rules, key
        self._counter = GenotypeCounter(people)
        self.sketcher = Sketcher(people, rules.loci)
        self.frequencies = np.zeros((len(rules.loci), 3), np.uint8)
        self.common = np.zeros(len(rules.loci), bool)
        self._wanted = people * width * _SPARE_PERCENT // 100
        self._free_left = int(rules.free.sum())
        self._found: list[Offsets] = []
        self._kept = self._offered = self._shown = 0
        self._last = np.zeros((0, packed.row_bytes(people)), np.uint8)

    def add(self, block: PackedBlock) -> None:
        """Draw candidates from the next block, in parts if many are needed from each row."""
        wanted = min(3 * self._wanted // len(self.common), 2 * self._people)  # in each row
        step = max(_MOST_DRAWS // 2 // (wanted + 1), 4 * _NEIGHBOURS)
        for at in (slice(start, start + step) for start in range(0, len(block.rows), step)):
            sides = None if block.phases is None else block.phases[at]
            self._add(PackedBlock(block.rows[at], block.packed[at], sides))

    def _add(self, block: PackedBlock) -> None:
        """Draw and judge candidates in each row whose two neighbours have now been seen."""
        before = len(self._last)
        genotypes = np.concatenate((self._last, block.packed))
        rows = self._shown - before + np.arange(len(genotypes))
        self._shown, self._last = int(rows[-1]) + 1, genotypes[-2:].copy()
        counts = self._counter.count(
            genotypes, np.diff(self._rules.loci[rows] >> 32, prepend=-1) == 0
        )
        self.sketcher.add(rows[before:], block.packed, counts.alone[before:])
        self.frequencies[rows] = 255 * counts.alone // np.maximum(counts.alone.sum(1), 1)[:, None]
        self.common[rows] = counts.is_common(self._people)

        places, people, coins = self._draw(rows, counts)
        tables, states = _judge(genotypes, counts, places, people)
        kept = np.flatnonzero(tables != NO_TABLE)
        kept = kept[
            self._rules.allow(
                people[kept],
                rows[places[kept]],
                states[kept],
                lambda whom, where: packed.states_in(genotypes, where - rows[0], whom),
            )
        ]
        places, people, phases = places[kept], people[kept], coins[kept]
        if block.phases is not None:
            sample = packed.unpack(self._counter.sample(block.packed), _PHASING_PEOPLE)
            leaning = _phase_scores(sample, block.phases, np.maximum(places - before, 0), people)
            phases = np.where(leaning == 0, phases, leaning > 0)
        self._found.append(
            people << _PERSON_SHIFT | rows[places] << _ROW_SHIFT | tables[kept] << 1 | phases
        )
        self._kept += len(kept)

    def _draw(self, rows: Offsets, counts: GenotypeCounts) -> tuple[Offsets, Offsets, Offsets]:
        """Draw random points in these `rows`, as many as are due from them.

        It returns three parallel arrays: indexes into `rows`, people, and a random bit for the
        phase.
        """
        free = np.flatnonzero(self._rules.free[rows[1:-1]]) + 1
        owed = max(self._wanted - self._kept, 0) * len(free) // max(self._free_left, 1)
        self._free_left -= len(free)
        # So far `_kept` of `_offered` draws were of use. Before any were, a third is supposed.
        prior = self._wanted // 256 + 1
        offered = owed * (self._offered + 3 * prior) // (self._kept + prior)
        offered = min(offered, len(free) * self._people * 2)
        common = free[self.common[rows[free]]]
        count = min(offered * len(common) // max(len(free), 1), _MOST_DRAWS)
        self._offered += offered
        words = Stream(self._key, "filesets", "candidates", str(rows[0])).words(2 * count + 2)
        words = words[2:].astype(np.int64)
        # Sorted by row, since memory is read much faster in order.
        drawn = np.bincount(common[words[:count] * len(common) >> 32], minlength=len(rows))
        # No copy may lose an allele, so a row has fewer candidates than the rarer has carriers.
        carriers = counts.alone[:, 1] + counts.alone[:, ::2].min(axis=1)
        drawn = np.minimum(
            drawn, np.maximum(carriers.astype(int) * self._people // counts.people - 1, 0)
        )
        places = np.arange(len(rows)).repeat(drawn)
        words = words[count : count + len(places)]
        return places, words * self._people >> 32, words & 1

    def finish(self) -> DrawnCandidates:
        """Return the candidates, without neighbours and thinned evenly to `width` a person."""
        found = np.concatenate(self._found)
        self._found.clear()
        found.sort()
        # Each was judged beside its neighbours' true genotypes, so no two may be neighbours.
        found = found[np.diff(found >> _ROW_SHIFT, prepend=-2) > 1]
        edges = np.searchsorted(found, np.arange(self._people + 1) << _PERSON_SHIFT)
        counts = np.diff(edges)[:, None]
        steps = np.arange(min(self._width, max(int(counts.max()), 1)))
        places = np.maximum(counts, len(steps)) * steps
        places //= len(steps)
        places += edges[:-1, None]
        chosen = np.append(found, 0).take(places, mode="clip")
        del found, places
        chosen[steps >= counts] = len(self.common) - 1 << _ROW_SHIFT | NO_TABLE << 1
        low = chosen.astype(np.int16) & (1 << _ROW_SHIFT) - 1
        tables = low >> 1
        states = np.where(tables == NO_TABLE, MISSING, tables // (3 * _LEVELS)).astype(np.int8)
        rows = (chosen >> _ROW_SHIFT).astype(np.int32) & (1 << _PERSON_SHIFT - _ROW_SHIFT) - 1
        return DrawnCandidates(rows, states, tables, low & 1 > 0)


def _judge(
    genotypes: Codes, counts: GenotypeCounts, places: Offsets, people: Offsets
) -> tuple[Offsets, AltCounts]:
    """Choose a new genotype for each person in `people`, at that row of `places`.

    It returns each point's `table_number`, or NO_TABLE if the change is implausible, and the new
    genotypes. A homozygote may become heterozygous, and a heterozygote the likelier homozygote.
    """
    before, true, after = (packed.states_in(genotypes, places + x, people) for x in (-1, 0, 1))
    usual = _STATE_SHARE * counts.alone >= counts.people
    into, out = (counts.steps_in() * usual[:, None]).ravel(), counts.steps_out().ravel()
    into_at, out_at = (12 * places + 3 * (state & 3) for state in (before, after))

    def steps(state: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        return into.take(into_at + state), out.take(out_at + state)

    upwards = np.multiply(*steps(2)) > np.multiply(*steps(0))
    other = np.where(true == 1, 2 * upwards.view(np.int8), np.int8(1))
    entering, leaving = steps(other)
    taken, left = entering * leaving, np.multiply(*steps(np.maximum(true, 0)))
    level = np.minimum(entering, leaving) * _LEVELS // CERTAIN
    level = np.minimum(np.minimum(level, _LEVELS * taken // (taken + left + 1)), _LEVELS - 1)
    fit = (level >= _LEAST_LEVEL) & (true >= 0) & usual.ravel().take(3 * places + true)
    return np.where(fit, table_number(true.astype(np.int64), other, level), NO_TABLE), other


def _phase_scores(sample: AltCounts, sides: AltCounts, rows: Offsets, people: Offsets) -> Offsets:
    """Score each point above 0 if a new allele is linked with those on the first haplotype.

    `sample` is some people's genotypes, which show the linkage. `sides` is `PackedBlock.phases`.
    """
    values = np.maximum(sample, 0).astype(np.int64)
    values = values * values.shape[1] - values.sum(axis=1, keepdims=True)
    leaning = np.zeros(len(rows), np.int64)
    for gap in range(1, min(_NEIGHBOURS + 1, len(values))):
        pull = np.einsum("ij,ij->i", values[:-gap], values[gap:]) >> 8
        pull = np.pad(pull * np.abs(pull), gap)
        leaning += pull[rows] * sides[np.maximum(rows - gap, 0), people]
        leaning += pull[rows + gap] * sides[np.minimum(rows + gap, len(values) - 1), people]
    return leaning
