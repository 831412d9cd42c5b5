"""Haplotype repair: undo the marks that a panel of other people's genomes finds unlikely."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dyepack.attacks.copying import copied_genotypes, fit_switches
from dyepack.attacks.inputs import as_copies
from dyepack.errors import InputError, require_range
from dyepack.models.markov import Model
from dyepack.states import States

_GENOTYPES = np.arange(3)
_MISMATCH = 1e-3  # how often an allele differs from the one it was copied from


class HaplotypeRepair:
    """A leaker's diploid Li–Stephens model, fitted once on a model with a phased panel.

    Time and memory grow with the square of the haplotypes, so only `most_haplotypes` are used.
    """

    def __init__(self, model: Model, most_haplotypes: int = 400) -> None:
        if model.haplotypes is None:
            raise InputError(
                "Haplotype repair needs a model fitted on phased alleles, (people, points, 2)."
            )
        require_range("most_haplotypes", most_haplotypes, 2, whole=True)
        self._model = model
        transitions = model.transitions
        count = model.haplotypes.count
        used = np.linspace(0, count - 1, min(count, most_haplotypes)).astype(np.int64)
        self._alleles = np.ascontiguousarray(model.haplotypes.at(transitions.table)[:, used])
        self._known = transitions.row_total[transitions.row_start[transitions.table]] > 0
        starts = (np.diff(transitions.row_start)[transitions.table] == 1) & self._known
        starts[0] = True
        self._switch = fit_switches(self._alleles, starts, _MISMATCH)
        keep, change = 1 - _MISMATCH, _MISMATCH
        # From the genotype of the copied pair (rows) to the person's own (columns).
        self._mutation = np.array(
            [
                [keep**2, 2 * keep * change, change**2],
                [keep * change, keep**2 + change**2, keep * change],
                [change**2, 2 * keep * change, keep**2],
            ]
        )

    def posterior(self, copies: ArrayLike, rate: float) -> NDArray[np.float64]:
        """The chance of each true genotype, as (points, 3), if a share `rate` were marked."""
        seen = self._likelihood(as_copies(np.atleast_2d(copies), self._model), rate)
        copied = copied_genotypes(self._alleles, self._switch, seen @ self._mutation.T)
        chances = copied @ self._mutation * seen
        return chances / chances.sum(axis=1, keepdims=True)

    def repair(self, copies: ArrayLike, rate: float) -> States:
        """The likeliest genotype at each point, from one copy or from several pooled.

        The true `rate` gives the best data. A higher one erases more marks, and more of the truth.
        Missing values stay missing, and points that the panel lacks stay as they are.
        """
        held = as_copies(np.atleast_2d(copies), self._model)
        best = self.posterior(held, rate).argmax(axis=1)
        called = self._known & np.isin(held, _GENOTYPES).any(axis=0)
        return np.where(called, best, held.max(axis=0)).astype(np.int16)

    def _likelihood(self, held: States, rate: float) -> NDArray[np.float64]:
        require_range("rate", rate, 0, 0.5, ends="(]")
        votes = (held[:, :, None] == _GENOTYPES).sum(axis=0) * self._known[:, None]
        # Colluders' marks are not independent, so their votes are averaged and not multiplied.
        shares = votes / np.maximum(votes.sum(axis=1, keepdims=True), 1)
        return shares * (1 - rate) + (1 - shares) * rate / 2
