"""Haplotype repair: undo the marks that a panel of other people's genomes finds unlikely."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dyepack.attacks.copying import copied_genotypes, fit_switches
from dyepack.attacks.inputs import as_copies
from dyepack.errors import InputError, require_range
from dyepack.models.markov import Model
from dyepack.states import States

_GENOTYPES = np.arange(3)
_DIFFER = 1e-3  # how often an allele differs from the one it was copied from
_SAME = 1 - _DIFFER
# From the genotype of the copied pair (rows) to the person's own (columns).
_MUTATION = np.array(
    [
        [_SAME**2, 2 * _SAME * _DIFFER, _DIFFER**2],
        [_SAME * _DIFFER, _SAME**2 + _DIFFER**2, _SAME * _DIFFER],
        [_DIFFER**2, 2 * _SAME * _DIFFER, _SAME**2],
    ]
)


class HaplotypeRepair:
    """A leaker who removes marks by comparing a genome with a phased panel's haplotypes.

    It fits a diploid Li–Stephens model once, to the panel in `model`. Time and memory grow with the
    square of the number of haplotypes, so at most `most_haplotypes` are used.
    """

    def __init__(self, model: Model, most_haplotypes: int = 400) -> None:
        require_range("most_haplotypes", most_haplotypes, 2, whole=True)
        self._model, self._points = model, points_in_panel(model)
        if model.haplotypes is None or len(self._points) == 0:
            raise InputError(
                "Haplotype repair needs a model fitted on phased alleles, (people, points, 2)."
            )
        count, tables = model.haplotypes.count, model.transitions.table[self._points]
        used = np.linspace(0, count - 1, min(count, most_haplotypes)).astype(np.int64)
        self._alleles = np.ascontiguousarray(model.haplotypes.at(tables)[:, used])
        unlinked = np.diff(model.transitions.row_start)[tables] == 1
        # A point is unlinked too if the panel lacks the one before, but no sequence starts there.
        starts = unlinked & (np.diff(self._points, prepend=-1) == 1)
        starts[0] = True
        self._switch = fit_switches(self._alleles, starts, _DIFFER)

    def posterior(self, copies: ArrayLike, rate: float) -> NDArray[np.float64]:
        """Return the chance of each true genotype at each point, as an array of (points, 3).

        `copies` is one copy, or several that colluders pool. `rate` is the share of the points that
        the leaker believes to be marked.
        """
        require_range("rate", rate, 0, 0.5, ends="(]")
        held = as_copies(np.atleast_2d(np.asarray(copies)), self._model)
        votes = (held[:, :, None] == _GENOTYPES).sum(axis=0)
        # Colluders' marks are not independent, so their votes are averaged and not multiplied.
        shares = votes / np.maximum(votes.sum(axis=1, keepdims=True), 1)
        chances = shares * (1 - rate) + (1 - shares) * rate / 2
        emission = chances[self._points] @ _MUTATION.T
        prior = copied_genotypes(self._alleles, self._switch, emission) @ _MUTATION
        # A file that lists only variants cannot write one of the three genotypes.
        chances[self._points] *= prior * (self._model.states[self._points, None] > _GENOTYPES)
        return chances / chances.sum(axis=1, keepdims=True)

    def repair(self, copies: ArrayLike, rate: float) -> States:
        """Return a leak with the likeliest true genotype at each point.

        `copies` is one copy, or several that colluders pool. `rate` is the share of the points that
        the leaker believes to be marked. One above the true rate erases more marks, and a much
        higher one also erases true values. Missing values stay missing, and points that the panel
        lacks stay as they are.
        """
        held = as_copies(np.atleast_2d(np.asarray(copies)), self._model)
        best = self.posterior(held, rate).argmax(axis=1)
        called = np.isin(held, _GENOTYPES).any(axis=0)
        return np.where(called, best, held.max(axis=0)).astype(np.int16)


def points_in_panel(model: Model) -> NDArray[np.intp]:
    """Return the indices of the model's points for which its panel has real haplotypes.

    A point that the file has and the panel lacks is recognised by its placeholders: made-up counts
    for every state, and haplotypes that are all 0.
    """
    if model.haplotypes is None:
        return np.empty(0, np.intp)
    transitions = model.transitions
    rows = transitions.row_start[:-1]
    states_seen = np.diff(transitions.entry_start)[rows]
    covered = (states_seen == 1) | ((states_seen > 1) & model.haplotypes.bits.any(axis=1))
    return np.flatnonzero(covered[transitions.table])
