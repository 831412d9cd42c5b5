"""INFO values that a formula gives from a row's samples: frequencies of dosages, the quality of
imputation, and tests of Hardy–Weinberg equilibrium.

Programs differ in what they mean by a key. So each file shows which formula it follows, if any, and
a mark moves the stated value as far as it moves the formula's.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from dyepack.domains.genotypes.parsing.numerals import numbers
from dyepack.domains.genotypes.vcf.dosages import Doses, doses_in
from dyepack.domains.genotypes.vcf.info import info_of, is_true, tally

Formulas = Mapping[str, Sequence[str]]  # for each key: the name of its formula, and its format

_LEAST_FITTING = 0.9
_ROUNDING = 0.002  # what the dosages' own rounding can add up to
_FORMATS = [f".{digits}{kind}" for digits in range(10) for kind in ("f", "f-", "g", "e")]


class Row:
    """A row's samples. A statistic is NaN where they lack what it needs."""

    def __init__(self, keys: str, cells: Sequence[str], ploidy: int) -> None:
        self._keys, self._cells, self._ploidy = keys, cells, ploidy

    @cached_property
    def _doses(self) -> list[Doses]:
        return list(map(partial(doses_in, self._keys), self._cells))

    @cached_property
    def dosages(self) -> np.ndarray:
        return np.array([cell.whole for cell in self._doses if cell.whole is not None])

    @cached_property
    def tally(self) -> dict[str, float]:
        return tally(self._cells)

    def count(self) -> float:
        return float(self.dosages.sum()) if len(self.dosages) else math.nan

    def frequency(self) -> float:
        return self.count() / max(self._ploidy * len(self.dosages), 1)

    def minor_frequency(self) -> float:
        return 0.5 - abs(0.5 - self.frequency())

    def _of_expected(self, variance: float, alleles: int) -> float:
        frequency = self.frequency()
        return variance / (alleles * frequency * (1 - frequency)) if 0 < frequency < 1 else math.nan

    def haplotype_r2(self) -> float:
        """Minimac's R2 and Beagle's DR2."""
        values = [value for cell in self._doses for value in cell.haplotypes]
        return self._of_expected(float(np.var(values)), 1) if values else math.nan

    def dosage_r2(self) -> float:
        """MaCH's."""
        variance = float(np.var(self.dosages)) if len(self.dosages) else math.nan
        return self._of_expected(variance, self._ploidy)

    def information(self) -> float:
        """IMPUTE's."""
        chances = [cell.chances for cell in self._doses if len(cell.chances) == 3]
        doubts = [one + 4 * two - (one + 2 * two) ** 2 for _, one, two in chances]
        return 1 - self._of_expected(sum(doubts) / len(doubts), 2) if doubts else math.nan

    @cached_property
    def _heterozygotes(self) -> tuple[np.ndarray, int]:
        """In equilibrium, the chance of each number that the alleles allow; and the one seen."""
        counts = self.tally
        minor, people = int(counts["MAC"]), int(counts["AN"]) // 2
        possible = np.arange(minor % 2, minor - 1, 2)
        rare = (minor - possible) // 2
        steps = 4 * rare * (people - possible - rare) / ((possible + 2) * (possible + 1))
        logs = np.append(0, np.cumsum(np.log(np.maximum(steps, 1e-300))))
        chances = np.exp(logs - logs.max())
        return chances / chances.sum(), min(int(counts["AC_Het"]) // 2, len(chances) - 1)

    def equilibrium(self) -> float:
        """The exact test of Wigginton, Cutler and Abecasis (2005), as bcftools gives it."""
        chances, seen = self._heterozygotes
        return min(float(chances[chances <= chances[seen] * (1 + 1e-9)].sum()), 1)

    def excess(self) -> float:
        chances, seen = self._heterozygotes
        return min(float(chances[seen:].sum()), 1)


_FORMULAS: dict[str, Callable[[Row], float]] = {
    "count": Row.count,
    "frequency": Row.frequency,
    "minor frequency": Row.minor_frequency,
    "haplotype r2": Row.haplotype_r2,
    "dosage r2": Row.dosage_r2,
    "information": Row.information,
    "equilibrium": Row.equilibrium,
    "excess": Row.excess,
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
    """From some rows' INFO, FORMAT and samples."""
    return formulas_of([(info_of(info), Row(keys, cells, ploidy)) for info, keys, cells in rows])


def formulas_of(studied: Sequence[tuple[Mapping[str, str], Row]]) -> Formulas:
    found = {}
    for key, names in CANDIDATES.items():
        cases = [(i[key], row) for i, row in studied if len(numbers(i.get(key, ""))) == 1]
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
        of_calls = sum(is_true(text, row.tally.get(key, math.nan)) for text, row in cases)
        if fitting >= _LEAST_FITTING * len(errors[best]) > 0 and of_calls < len(cases):
            found[key] = (best, _format_of(texts))
    return found


def follow_formulas(info: str, original: str, formulas: Formulas, before: Row, after: Row) -> str:
    """`info` with the keys that follow a formula moved from their values in the `original`."""
    stated = info_of(original)
    entries = [entry.partition("=") for entry in info.split(";")]
    for at, (key, equals, _) in enumerate(entries):
        if key in formulas and len(numbers(stated[key])) == 1:
            name, form = formulas[key]
            old, new = _FORMULAS[name](before), _FORMULAS[name](after)
            if not math.isnan(old + new):
                value = new if is_true(stated[key], old) else float(stated[key]) + new - old
                entries[at] = (key, equals, _spell(max(value, 0), form))
    return ";".join(map("".join, entries))


def _format_of(texts: Sequence[str]) -> str:
    """The shortest of the formats that give the most of these texts."""

    def merit(form: str) -> tuple[int, int]:
        return sum(_spell(float(text), form) == text for text in texts), -len(_spell(1 / 70, form))

    return max(_FORMATS, key=merit)


def _spell(value: float, form: str) -> str:
    """A form that ends in a minus drops its trailing zeros."""
    text = format(value, form.removesuffix("-"))
    return text.rstrip("0").rstrip(".") if form.endswith("-") and "." in text else text
