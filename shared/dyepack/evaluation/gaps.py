"""Why our figures differ from the paper's: its cases on other SNPs and in other readings."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from dyepack.evaluation.leaks import CORRELATIONS, MERGED_CORRELATIONS, Attack
from dyepack.evaluation.report import Table, table
from dyepack.evaluation.subjects import Genomes
from dyepack.evaluation.sweeps import cell
from dyepack.evaluation.trials import Case, Results
from dyepack.schemes.settings import Settings

_COMMON = 0.05
# The attack, the recipients, the detector, and what the paper states.
_ROWS = (
    (Attack("one copy", flips=0.46), 1000, "similarity", "0.99"),
    (Attack("one copy", flips=0.46), 1000, "probabilistic", "slightly lower"),
    *((Attack(name, 1, 0.2, 0.25), 1000, "combined", "0.98, U 0.263") for name in CORRELATIONS),
    (Attack("probabilistic majority", 3, 0.1), 100, "combined", "0.759"),
    *((Attack(name, 3, 0.1, 0.1), 100, "combined", "0.759") for name in MERGED_CORRELATIONS),
)


class Gaps:
    def __init__(self, alleles: NDArray[np.int8], points: int) -> None:
        frequency = alleles.mean(axis=(0, 2))
        common = np.minimum(frequency, 1 - frequency) >= _COMMON
        self._rare = 1 - common[:points].mean()
        self._choices = {
            f"the first {points:,} SNPs": Genomes(alleles[:, :points]),
            f"the first {points:,} common SNPs": Genomes(alleles[:, common][:, :points]),
        }

    def cases(self) -> Iterator[Case]:
        for attack, recipients, detector, _ in _ROWS:
            yield from self._across(attack, recipients, detector)

    def table(self, results: Results) -> Table:
        rows = (
            (
                *(str(attack), f"{recipients:,}", detector, stated),
                *(cell(results, case) for case in self._across(attack, recipients, detector)),
            )
            for attack, recipients, detector, stated in _ROWS
        )
        return table(
            "gaps",
            "Other SNPs and other readings",
            "Not in the paper: the scheme `paper` alone. A SNP is common if its rarer allele has "
            f"a frequency of {_COMMON:.0%} or more; {self._rare:.0%} of the first SNPs are not.",
            ("attack", "recipients", "detector", "the paper states", *self._choices),
            rows,
        )

    def _across(self, attack: Attack, recipients: int, detector: str) -> Iterator[Case]:
        for genomes in self._choices.values():
            yield Case(genomes, Settings("paper", 0.1), attack, recipients, detector)
