"""Given some matched rows: which of a leak's columns are the original's, and how sure that is."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from dyepack.tabular import matching
from dyepack.tabular.columns import Column, Floats, Rows, spread
from dyepack.tabular.pairing import Pair
from dyepack.tabular.roles import FEW_VALUES, scale_of
from dyepack.tabular.scales import Scale

# Differences between matched rows, as a share of those between any two.
_NEAR = 0.5
_MISFIT_BITS = 4.0
# The mean of −log2 of a uniform chance.
_CHANCE_BITS = 1.45


@dataclass(frozen=True, eq=False)
class Twin:
    """One column in both files. It has a `pair` if its cells are equal, and else they are near."""

    ours: Column
    theirs: Column
    values: Floats  # for each of their labels, in the terms of our keys; NaN for a blank
    pair: Pair | None = None
    error: float = 1.0  # how far a cell typically lies from ours

    @classmethod
    def of(cls, pair: Pair) -> Twin:
        return cls(
            pair.ours, pair.theirs, np.where(pair.theirs.blank, np.nan, pair.their_keys), pair
        )

    @property
    def same_name(self) -> bool:
        return self.ours.is_named_as(self.theirs)

    def our_values(self, rows: Rows | slice = slice(None)) -> Floats:
        scale = None if self.pair else scale_of(self.ours)
        return (scale.values if scale else self.ours.keys)[self.ours.codes[rows]]

    def their_values(self, rows: Rows | slice = slice(None)) -> Floats:
        return self.values[self.theirs.codes[rows]]


def find_twins(
    ours: Sequence[Column],
    theirs: Sequence[Column],
    pairs: Sequence[Pair],
    match: Rows,
    changing: Collection[Column],
) -> list[Twin]:
    """Numbers in the `changing` columns are never taken to be equal, even if those seen are."""
    equal = matching.confirmed([pair for pair in pairs if not pair.rounded], match)
    twins = []
    for pair in equal:
        rows = np.flatnonzero(match >= 0)
        exact = np.mean(pair.our_cells(match[rows]) == pair.their_cells(rows)) > 0.9
        if not (_measured(pair.ours) and (pair.ours in changing or not exact)):
            twins.append(Twin.of(pair))
    taken = {column for twin in twins for column in (twin.ours, twin.theirs)}
    near = [
        (-(distance < 0.05 and twin.same_name), distance, index, twin)
        for index, (distance, twin) in enumerate(
            _near([c for c in ours if c not in taken], [c for c in theirs if c not in taken], match)
        )
    ]
    for *_, twin in sorted(near):
        if not {twin.ours, twin.theirs} & taken:
            twins.append(twin)
            taken |= {twin.ours, twin.theirs}
    return twins


def likely_twins(ours: Sequence[Column], theirs: Sequence[Column]) -> list[Twin]:
    """With no row matched: columns of numbers that are spread alike, by name or else in turn."""
    levels = np.linspace(0.05, 0.95, 19)
    found: list[tuple[float, int, Twin]] = []
    for place, their in enumerate(theirs):
        for values in their.amounts.values():
            cells = values[their.codes]
            if np.isnan(cells).all():
                continue
            quantiles = np.nanquantile(cells, levels)
            for our_place, our in enumerate(ours):
                if scale := _measured(our):
                    twin = Twin(our, their, values, error=0.1 * scale.spread)
                    gap = np.abs(quantiles - scale.sample[(levels * len(scale.sample)).astype(int)])
                    cost = gap.mean() / scale.spread - twin.same_name - 0.1 * (place == our_place)
                    found.append((cost, len(found), twin))
    twins: list[Twin] = []
    for cost, _, twin in sorted(found):
        if cost < 0.4 and all(t.ours != twin.ours and t.theirs != twin.theirs for t in twins):
            twins.append(twin)
    return twins


def evidence(twins: Sequence[Twin], match: Rows) -> Floats:
    """For each of their rows, by how many bits its match beats the best that chance would give."""
    rows = np.flatnonzero(match >= 0)
    bits = np.full(len(match), -np.inf)
    bits[rows] = -np.log2(len(twins[0].ours.codes)) if twins else -np.inf
    for twin in twins:
        theirs = twin.their_values(rows)
        if pair := twin.pair:
            cells = pair.our_cells(match[rows])
            gain = np.where(
                cells == pair.their_cells(rows), -np.log2(pair.shares[cells]), -_MISFIT_BITS
            )
        else:
            scale, distance = scale_of(twin.ours), np.abs(theirs - twin.our_values(match[rows]))
            assert scale is not None
            share = scale.share_near(np.nan_to_num(theirs), np.nan_to_num(distance))
            gain = -np.log2(share) - _CHANCE_BITS * (distance > 0)
            gain[~(distance < 8 * twin.error + scale.step)] = -_MISFIT_BITS
        bits[rows] += np.where(np.isnan(theirs), 0, gain)
    return bits


def _near(
    ours: Sequence[Column], theirs: Sequence[Column], match: Rows
) -> list[tuple[float, Twin]]:
    rows = np.flatnonzero(match >= 0)
    rows = rows[spread(len(rows), 400)]
    ways = [(column, values) for column in theirs for values in column.amounts.values()]
    if not ways or not len(rows):
        return []
    cells = np.array([values[column.codes[rows]] for column, values in ways])
    found = []
    for column in ours:
        if (scale := scale_of(column)) is None or not (usual := _usual_gap(scale)):
            continue
        gaps = np.abs(cells - scale.values[column.codes[match[rows]]])
        known = ~np.isnan(gaps)
        distance = np.minimum(gaps, 2 * usual).sum(axis=1, where=known) / usual
        distance = (distance + 1e-9) / np.maximum(known.sum(axis=1), 1e-12)
        for way in np.flatnonzero(distance < _NEAR).tolist():
            error = max(
                np.quantile(gaps[way, known[way]], 0.8), 0.03 * scale.spread, scale.step / 2
            )
            found.append((float(distance[way]), Twin(column, *ways[way], error=float(error))))
    return found


def _usual_gap(scale: Scale) -> float:
    """Between two cells taken at random, with outliers drawn in."""
    some = scale.sample[spread(len(scale.sample), 60)]
    return float(np.minimum(np.abs(some - some[:, None]), 3 * scale.spread).mean())


def _measured(column: Column) -> Scale | None:
    scale = scale_of(column)
    return scale if scale and scale.spread and len(column.labels) > FEW_VALUES else None
