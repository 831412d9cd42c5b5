"""Match a file's genotypes to an earlier release's, in any two formats, and write its marks."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.contract import EarlierRelease, Original, PointMatch
from dyepack.domains.genotypes.parsing.bases import convert_ploidy, swap_alleles
from dyepack.domains.genotypes.releases.correspondence import Correspondence, correspond
from dyepack.domains.genotypes.variants.layout import GenotypeLayout, InheritedMarks
from dyepack.domains.genotypes.variants.points import DenseGrid, GenotypeGrid
from dyepack.states import Marks, States


def match_genotypes(original: Original, earlier: EarlierRelease) -> PointMatch | None:
    """Say which genotypes an earlier release had, or return None if it is about other people."""
    old, sites = earlier.layout, earlier.sites
    assert isinstance(original.layout, GenotypeLayout)
    if not isinstance(old, GenotypeLayout):
        return None
    found = correspond(original.layout.points, old.points, old.names(earlier.source))
    if found is None:
        return None
    old_people, old_variants = old.points.cells(sites.points)
    people, variants = found.people[old_people], found.rows[old_variants]
    present = (people >= 0) & (variants >= 0)
    # A large file has points for only a sample of its genotypes, which may lack these.
    original = original.layout.including(original, people[present], variants[present])
    layout = original.layout
    assert isinstance(layout, GenotypeLayout)
    grid, swapped = layout.points, found.swapped[old_variants]
    points = np.full(len(sites), -1)
    points[present] = grid.points_at(people[present], variants[present])

    def in_new_terms(states: np.ndarray) -> np.ndarray:
        return swap_alleles(
            convert_ploidy(states, old.points.ploidy, grid.ploidy), swapped, grid.ploidy
        )

    states, true_states = in_new_terms(sites.states).astype(np.int16), grid.original[points]
    unchanged = in_new_terms(old.points.original[sites.points]) == true_states
    writable = (points >= 0) & unchanged & (states >= 0) & (states != true_states)
    writable[writable] = layout.can_write(points[writable], states[writable])

    def write(inherited: NDArray[np.bool_]) -> tuple[Original, States]:
        at, alleles = points[inherited], found.alleles[old_variants[inherited]]
        text = old.written(earlier.source, Marks(sites.points[inherited], sites.states[inherited]))
        protected = original.markable.protected.copy()
        protected[layout.beside(at)], protected[at] = True, False
        inheriting = layout.inheriting(InheritedMarks(at, alleles, swapped[inherited], text))
        markable = replace(original.markable, protected=protected)
        return replace(original, layout=inheriting, markable=markable), states

    return PointMatch(_shared_points(grid, found), points, unchanged, ~writable, write)


def _shared_points(grid: GenotypeGrid, found: Correspondence) -> NDArray[np.bool_]:
    """Flag the new file's points whose person and variant the earlier release both had."""
    had_person, had_variant = np.zeros(grid.people, bool), np.zeros(len(grid.alleles), bool)
    had_person[found.people[found.people >= 0]] = had_variant[found.rows[found.rows >= 0]] = True
    if isinstance(grid, DenseGrid):
        return np.outer(had_person, had_variant).ravel()
    people, variants = grid.cells(np.arange(len(grid.original)))
    return had_person[people] & had_variant[variants]
