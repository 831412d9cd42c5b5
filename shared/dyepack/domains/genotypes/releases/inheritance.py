"""Carry an earlier release's sites over to a new file, in any two formats."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.contract import Earlier, Original, Succession
from dyepack.domains.genotypes.parsing.bases import convert_ploidy, swap_alleles
from dyepack.domains.genotypes.releases.correspondence import Correspondence, correspond
from dyepack.domains.genotypes.variants.layout import GenotypeLayout, InheritedMarks
from dyepack.domains.genotypes.variants.points import DenseGrid, GenotypeGrid
from dyepack.states import MISSING, Marks


def succession(original: Original, earlier: Earlier, taken: NDArray[np.bool_]) -> Succession | None:
    layout, before, sites = original.layout, earlier.layout, earlier.sites
    assert isinstance(layout, GenotypeLayout) and isinstance(before, GenotypeLayout)
    found = correspond(layout.points, before.points, before.names(earlier.source))
    if found is None:
        return None
    old_people, old_rows = before.points.cells(sites.points)
    people, rows = found.people[old_people], found.rows[old_rows]
    here = np.flatnonzero((people >= 0) & (rows >= 0))
    original = layout.including(original, people[here], rows[here])
    layout = original.layout
    assert isinstance(layout, GenotypeLayout)
    grid, swapped = layout.points, found.swapped[old_rows]
    points = np.full(len(sites), -1)
    points[here] = grid.points_at(people[here], rows[here])

    def translated(states: np.ndarray) -> np.ndarray:
        return swap_alleles(
            convert_ploidy(states, before.points.ploidy, grid.ploidy), swapped, grid.ploidy
        )

    states = translated(sites.states).astype(np.int16)
    unchanged = translated(before.points.original[sites.points]) == grid.original[points]
    states[(points < 0) | ~unchanged | (states == grid.original[points])] = MISSING
    here = np.flatnonzero(states >= 0)
    states[here[~layout.can_write(points[here], states[here])]] = MISSING

    taken = np.pad(taken, (0, len(grid.original) - len(taken)))
    here = np.flatnonzero((states >= 0) & ~taken[points])
    written = before.written(earlier.source, Marks(sites.points[here], sites.states[here]))
    inherited = InheritedMarks(points[here], found.alleles[old_rows[here]], swapped[here], written)
    protected = original.markable.protected.copy()
    protected[layout.beside(points[here])] = True
    protected[points[here]] = False
    original = replace(
        original,
        layout=layout.inheriting(inherited),
        markable=replace(original.markable, protected=protected),
    )
    return Succession(original, _seen(grid, found), points, states)


def _seen(grid: GenotypeGrid, found: Correspondence) -> NDArray[np.bool_]:
    had_person, had_row = np.zeros(grid.people, bool), np.zeros(len(grid.alleles), bool)
    had_person[found.people[found.people >= 0]] = had_row[found.rows[found.rows >= 0]] = True
    if isinstance(grid, DenseGrid):
        return np.outer(had_person, had_row).ravel()
    people, rows = grid.cells(np.arange(len(grid.original)))
    return had_person[people] & had_row[rows]
