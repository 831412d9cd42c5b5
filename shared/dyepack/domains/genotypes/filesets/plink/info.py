"""Make a .pvar's INFO follow the marks, by the rules that a VCF's follows."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from dyepack.domains.genotypes.filesets.doses import Floats
from dyepack.domains.genotypes.parsing.bases import AltCounts
from dyepack.domains.genotypes.vcf import info as vcf_info
from dyepack.domains.genotypes.vcf.statistics import RowStatistics, detect_formulas, follow_formulas

_FREQUENCIES = {"AF", "MLEAF", "MAF"}


class ArrayRowStatistics(RowStatistics):
    """A row's statistics from arrays. `halves` is the haplotypes' dosages, as (people, 2)."""

    def __init__(self, states: AltCounts, halves: Floats | None = None) -> None:
        super().__init__("", (), 2)
        self._states, self._halves = states, halves

    @cached_property
    def tally(self) -> dict[str, float]:
        none, one, two = (int(np.count_nonzero(self._states == state)) for state in range(3))
        return vcf_info.info_counts(one + 2 * two, 2 * (none + one + two), one, two)

    @cached_property
    def dosages(self) -> np.ndarray:
        dosages = self._states if self._halves is None else self._halves.sum(axis=1)
        return dosages[dosages >= 0]

    def haplotype_r2(self) -> float:
        if self._halves is None:
            return math.nan
        return self._of_expected(float(np.var(self._halves[self._halves >= 0])), 1)


class InfoUpdater:
    """Keeps a .pvar's INFO cells true as the genotypes of a copy are changed."""

    def __init__(self, infos: list[str], studied: Sequence[tuple[int, ArrayRowStatistics]]) -> None:
        """`infos` is every row's INFO, changed in place. `studied` rows show the file's style."""
        self.infos = infos
        stated = [(vcf_info.parse_info(infos[at]), row) for at, row in studied]
        self._formulas = detect_formulas(stated)
        self._format = vcf_info.frequency_format_of(
            [
                (info[key], row.tally[key])
                for info, row in stated
                for key in info.keys() & _FREQUENCIES
                if vcf_info.states_value(info[key], row.tally[key])
            ]
        )

    def add(self, at: int, before: ArrayRowStatistics, after: ArrayRowStatistics) -> None:
        """Update the INFO of row `at`, whose genotypes changed from `before` to `after`."""
        if (info := self.infos[at]) != ".":
            recounted = vcf_info.recount(info, before.tally, after.tally, self._format)
            self.infos[at] = follow_formulas(recounted, info, self._formulas, before, after)
