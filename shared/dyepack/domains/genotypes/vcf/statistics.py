"""Update INFO statistics: dosage frequencies, imputation quality and Hardy–Weinberg tests.

Programs differ in what they mean by a key. So each file shows which formula it follows, if any, and
a mark moves the stated value as far as it moves the formula's.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from dyepack.domains.genotypes.parsing.numerals import parse_numbers
from dyepack.domains.genotypes.vcf.dosages import CellDosage, parse_cell_dosage
from dyepack.domains.genotypes.vcf.info import count_alleles, parse_info, states_value

Formulas = Mapping[str, Sequence[str]]  # for each key: the name of its formula, and its format

_LEAST_FITTING = 0.9
_ROUNDING = 0.002  # what the dosages' own rounding can add up to
_FORMATS = [f".{digits}{kind}" for digits in range(10) for kind in ("f", "f-", "g", "e")]


class RowStatistics:
    """Works out statistics from one row's samples. Each is NaN if they lack what it needs."""

    def __init__(self, keys: str, cells: Sequence[str], ploidy: int) -> None:
        self._keys, self._cells, self._ploidy = keys, cells, ploidy

    @cached_property
    def _doses(self) -> list[CellDosage]:
        """Each sample's parsed dosage and genotype probabilities."""
        return list(map(partial(parse_cell_dosage, self._keys), self._cells))

    @cached_property
    def dosages(self) -> np.ndarray:
        """The dosage of each sample that has one."""
        return np.array([cell.whole for cell in self._doses if cell.whole is not None])

    @cached_property
    def tally(self) -> dict[str, float]:
        """AN, AC, AF and the like, counted from the calls."""
        return count_alleles(self._cells)

    def count(self) -> float:
        """Return the sum of the dosages."""
        return float(self.dosages.sum()) if len(self.dosages) else math.nan

    def frequency(self) -> float:
        """Return the frequency of ALT, from the dosages."""
        return self.count() / max(self._ploidy * len(self.dosages), 1)

    def minor_frequency(self) -> float:
        """Return the frequency of the rarer allele, from the dosages."""
        return 0.5 - abs(0.5 - self.frequency())

    def _of_expected(self, variance: float, alleles: int) -> float:
        """Divide `variance` by the variance of so many alleles drawn at the row's frequency."""
        frequency = self.frequency()
        return variance / (alleles * frequency * (1 - frequency)) if 0 < frequency < 1 else math.nan

    def haplotype_r2(self) -> float:
        """Return the quality of imputation as Minimac's R2 and Beagle's DR2 define it."""
        values = [value for cell in self._doses for value in cell.haplotypes]
        return self._of_expected(float(np.var(values)), 1) if values else math.nan

    def dosage_r2(self) -> float:
        """Return the quality of imputation as MaCH defines it."""
        variance = float(np.var(self.dosages)) if len(self.dosages) else math.nan
        return self._of_expected(variance, self._ploidy)

    def information(self) -> float:
        """Return the quality of imputation as IMPUTE's INFO score defines it."""
        chances = [cell.chances for cell in self._doses if len(cell.chances) == 3]
        doubts = [one + 4 * two - (one + 2 * two) ** 2 for _, one, two in chances]
        return 1 - self._of_expected(sum(doubts) / len(doubts), 2) if doubts else math.nan

    @cached_property
    def _heterozygotes(self) -> tuple[np.ndarray, int]:
        """The chance in equilibrium of each count of heterozygotes, and the observed index."""
        counts = self.tally
        minor, people = int(counts["MAC"]), int(counts["AN"]) // 2
        possible = np.arange(minor % 2, minor - 1, 2)
        rare = (minor - possible) // 2
        steps = 4 * rare * (people - possible - rare) / ((possible + 2) * (possible + 1))
        logs = np.append(0, np.cumsum(np.log(np.maximum(steps, 1e-300))))
        chances = np.exp(logs - logs.max())
        return chances / chances.sum(), min(int(counts["AC_Het"]) // 2, len(chances) - 1)

    def equilibrium(self) -> float:
        """Return the exact Hardy–Weinberg p-value of Wigginton, Cutler and Abecasis (2005)."""
        chances, seen = self._heterozygotes
        return min(float(chances[chances <= chances[seen] * (1 + 1e-9)].sum()), 1)

    def excess(self) -> float:
        """Return the one-sided p-value for an excess of heterozygotes."""
        chances, seen = self._heterozygotes
        return min(float(chances[seen:].sum()), 1)


_FORMULAS: dict[str, Callable[[RowStatistics], float]] = {
    "count": RowStatistics.count,
    "frequency": RowStatistics.frequency,
    "minor frequency": RowStatistics.minor_frequency,
    "haplotype r2": RowStatistics.haplotype_r2,
    "dosage r2": RowStatistics.dosage_r2,
    "information": RowStatistics.information,
    "equilibrium": RowStatistics.equilibrium,
    "excess": RowStatistics.excess,
}
_QUALITIES = ("haplotype r2", "dosage r2", "information")
CANDIDATES = {
    "AC": ("count",),
    **dict.fromkeys(("AF", "EAF", "LDAF"), ("frequency",)),
    "MAF": ("minor frequency",),
    **dict.fromkeys(("R2", "DR2", "RSQ", "INFO", "INFO_SCORE"), _QUALITIES),
    "HWE": ("equilibrium",),
    "ExcHet": ("excess",),
}


def find_formulas(rows: Sequence[tuple[str, str, Sequence[str]]], ploidy: int) -> Formulas:
    """Like `detect_formulas`, from the text of some rows' INFO, FORMAT and sample cells."""
    return detect_formulas(
        [(parse_info(info), RowStatistics(keys, cells, ploidy)) for info, keys, cells in rows]
    )


def detect_formulas(studied: Sequence[tuple[Mapping[str, str], RowStatistics]]) -> Formulas:
    """Return by INFO key the name of the formula that it follows, and its number format.

    `studied` holds some rows' parsed INFO and statistics. Keys that follow no formula are left out.
    """
    found = {}
    for key, names in CANDIDATES.items():
        cases = [(i[key], row) for i, row in studied if len(parse_numbers(i.get(key, ""))) == 1]
        if not cases:
            continue
        errors = {
            name: [abs(float(t) - _FORMULAS[name](row)) for t, row in cases] for name in names
        }
        errors = {name: [e for e in values if not math.isnan(e)] for name, values in errors.items()}
        best = min(names, key=lambda name: np.mean(errors[name]) if errors[name] else math.inf)
        texts = [text for text, _ in cases]
        places = max(len(text.partition(".")[2]) for text in texts)
        fitting = sum(error <= 0.51 * 10.0**-places + _ROUNDING for error in errors[best])
        of_calls = sum(states_value(text, row.tally.get(key, math.nan)) for text, row in cases)
        if fitting >= _LEAST_FITTING * len(errors[best]) > 0 and of_calls < len(cases):
            found[key] = (best, _format_of(texts))
    return found


def follow_formulas(
    info: str, original: str, formulas: Formulas, before: RowStatistics, after: RowStatistics
) -> str:
    """Return `info` with each statistic moved as far as its formula moved, `before` to `after`.

    It starts from its value in `original`, the unmarked INFO cell. `formulas` gives each key's
    formula and number format.
    """
    stated = parse_info(original)
    entries = [entry.partition("=") for entry in info.split(";")]
    for at, (key, equals, _) in enumerate(entries):
        if key in formulas and len(parse_numbers(stated[key])) == 1:
            name, form = formulas[key]
            old, new = _FORMULAS[name](before), _FORMULAS[name](after)
            if not math.isnan(old + new):
                value = new if states_value(stated[key], old) else float(stated[key]) + new - old
                entries[at] = (key, equals, _format_statistic(max(value, 0), form))
    return ";".join(map("".join, entries))


def _format_of(texts: Sequence[str]) -> str:
    """Return the shortest of the number formats that reproduce the most of these texts."""

    def merit(form: str) -> tuple[int, int]:
        return sum(_format_statistic(float(text), form) == text for text in texts), -len(
            _format_statistic(1 / 70, form)
        )

    return max(_FORMATS, key=merit)


def _format_statistic(value: float, form: str) -> str:
    """Format a number. A `form` that ends in a minus drops trailing zeros."""
    text = format(value, form.removesuffix("-"))
    return text.rstrip("0").rstrip(".") if form.endswith("-") and "." in text else text
