"""The kinds of table and plot in which the paper's experiments are reported.

Each class lists the `cases` that it needs. Once those have been run, it turns the results into a
table. "Accuracy" is the paper's word for how often the top suspect is guilty.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dyepack.evaluation.leaks import CORRELATIONS, MERGED_CORRELATIONS, Attack
from dyepack.evaluation.plots import Plot, Subplot
from dyepack.evaluation.report import ABSENT, Table, format_interval, format_value, make_table
from dyepack.evaluation.subjects import Genomes
from dyepack.evaluation.trials import TRACER, Case, Results
from dyepack.schemes.settings import Settings


@dataclass(frozen=True)
class Sweep:
    """An experiment that varies one setting in steps, and measures several schemes at each."""

    name: str
    title: str
    note: str
    varied: str
    steps: Sequence[float]
    series: Mapping[str, Callable[[Any], Case]]  # for each label, its case at a step
    # The accuracy that the paper's text states, by step; words where it gives no plain number.
    stated: Mapping[float, float | str] = field(default_factory=dict)
    stated_utility: Mapping[float, float] = field(default_factory=dict)
    with_error: bool = False  # whether the estimation error is shown too

    def cases(self) -> Iterator[Case]:
        """Yield a case for each scheme compared, at each value of the setting that varies."""
        return (case_at(step) for case_at in self.series.values() for step in self.steps)

    def table(self, results: Results) -> Table:
        """Tabulate each series' accuracy at each step, beside what the paper states."""
        rows = (
            (
                f"{step:,g}",
                self._stated(step),
                *(
                    format_accuracy(results, at(step), self.with_error)
                    for at in self.series.values()
                ),
            )
            for step in self.steps
        )
        header = (self.varied, "the paper states", *self.series)
        return make_table(self.name, self.title, self.note, header, rows)

    def plot(self, results: Results) -> Plot:
        """Plot the accuracy and the attacker's utility against the setting that varies."""

        def series(measure: str) -> dict[str, list]:
            return {
                label: [results.estimate(at(step), measure) for step in self.steps]
                for label, at in self.series.items()
            }

        numbers = {step: v for step, v in self.stated.items() if not isinstance(v, str)}
        panels = [
            Subplot("top suspect is guilty", series("top"), numbers),
            Subplot("attacker's utility", series("utility"), self.stated_utility, None),
        ]
        if self.with_error:
            panels.append(Subplot("estimation error", series("estimation_error"), span=None))
        return Plot(self.name, self.title, self.varied, self.steps, panels)

    def _stated(self, step: float) -> str:
        """Format the accuracy and the utility that the paper states when the setting is `step`."""
        parts = [str(self.stated[step])] if step in self.stated else []
        if step in self.stated_utility:
            parts.append(f"U {self.stated_utility[step]}")
        return ", ".join(parts) or ABSENT


def format_accuracy(results: Results, case: Case, with_error: bool = False) -> str:
    """Format a case's accuracy with its interval, then the attacker's utility as "U".

    With `with_error`, the estimation error follows as "E".
    """
    text = f"{format_interval(results.estimate(case, 'top'))}, U "
    text += format_value(results.estimate(case, "utility"))
    if with_error:
        text += f", E {format_value(results.estimate(case, 'estimation_error'), 3)}"
    return text


# For each number of recipients, the share of flips that brings the accuracy down to each level.
_LEVELS = (0.99, 0.9)
_FLIPS_NEEDED = {10: (0.52, 0.57), 100: (0.50, 0.54), 1000: (0.46, 0.51), 10_000: (0.44, 0.49)}
_FLIP_STEPS = tuple(step / 100 for step in range(39, 61, 3))
_DETECTORS = {"paper": "similarity", "sites": TRACER}


class FlipsNeeded:
    """The paper's table of how much of a copy a lone leaker must flip to lower the accuracy."""

    def __init__(self, genomes: Genomes, rate: float) -> None:
        self._genomes, self._rate = genomes, rate

    def cases(self) -> Iterator[Case]:
        """Yield a case for each scheme, number of recipients and share of flips."""
        for scheme in _DETECTORS:
            for recipients in _FLIPS_NEEDED:
                yield from self._flipping_cases(scheme, recipients)

    def table(self, results: Results) -> Table:
        """Tabulate the share of flips at which the accuracy falls to 0.99 and to 0.9."""
        rows = (
            (
                f"{recipients:,}",
                f"{level:g}",
                f"{stated:.2f}",
                *(
                    _flips_at_level(results, self._flipping_cases(scheme, recipients), level)
                    for scheme in _DETECTORS
                ),
            )
            for recipients, needed in _FLIPS_NEEDED.items()
            for level, stated in zip(_LEVELS, needed, strict=True)
        )
        return make_table(
            "flips-needed",
            "The flips that bring the accuracy down",
            "One leaker. Each figure is interpolated between shares 0.03 apart, and its interval "
            "is where the ends of the accuracy's interval cross the same level.",
            ("recipients", "accuracy", "the paper states", "paper, similarity", "sites"),
            rows,
        )

    def plot(self, results: Results) -> Plot:
        """Plot the accuracy against the share of flips, for each number of recipients."""

        def panel(scheme: str) -> Subplot:
            series = {
                f"{count:,} recipients": [
                    results.estimate(case, "top") for case in self._flipping_cases(scheme, count)
                ]
                for count in _FLIPS_NEEDED
            }
            return Subplot(f"{scheme}: top suspect is guilty", series)

        title = "Flipping, by the number of recipients"
        return Plot("flips-needed", title, "flips", _FLIP_STEPS, [panel("paper"), panel("sites")])

    def _flipping_cases(self, scheme: str, recipients: int) -> list[Case]:
        """Return one scheme's cases for this many recipients, in order of rising flips."""
        settings, detector = Settings(scheme, self._rate), _DETECTORS[scheme]
        return [
            Case(self._genomes, settings, Attack("one copy", flips=share), recipients, detector)
            for share in _FLIP_STEPS
        ]


def _flips_at_level(results: Results, cases: list[Case], level: float) -> str:
    """Format the share of flips at which accuracy falls below `level`, and the utility there.

    `cases` are in order of rising flips. The share is interpolated, and has its interval.
    """
    estimates = [results.estimate(case, "top") for case in cases]

    def share(curve: list[float]) -> float:
        below = np.flatnonzero(np.array(curve) < level)
        if len(below) == 0 or below[0] == 0:
            return -np.inf if len(below) else np.inf
        at = below[0]
        return np.interp(level, (curve[at], curve[at - 1]), (_FLIP_STEPS[at], _FLIP_STEPS[at - 1]))

    def words(found: float) -> str:
        if np.isfinite(found):
            return f"{found:.2f}"
        return f"<{_FLIP_STEPS[0]}" if found < 0 else f">{_FLIP_STEPS[-1]}"

    value, low, high = (
        share([getattr(found, end) for found in estimates]) for end in ("value", "low", "high")
    )
    text = f"{words(value)} ({words(low)}–{words(high)})"
    if np.isfinite(value):
        utilities = [results.estimate(case, "utility").value for case in cases]
        text += f", U {np.interp(value, _FLIP_STEPS, utilities):z.2f}"
    return text


_COMMON = 0.05
# The attack, the recipients, the detector, and what the paper states.
_CASES_TO_COMPARE = (
    (Attack("one copy", flips=0.46), 1000, "similarity", "0.99"),
    (Attack("one copy", flips=0.46), 1000, "probabilistic", "slightly lower"),
    *((Attack(name, 1, 0.2, 0.25), 1000, "combined", "0.98, U 0.263") for name in CORRELATIONS),
    (Attack("probabilistic majority", 3, 0.1), 100, "combined", "0.759"),
    *((Attack(name, 3, 0.1, 0.1), 100, "combined", "0.759") for name in MERGED_CORRELATIONS),
)


class PaperDiscrepancies:
    """A table that explores why our figures differ from the paper's.

    It repeats some of the paper's cases with each reading of its attacks, both on the first
    `points` SNPs of `alleles` and on the first `points` common ones.
    """

    def __init__(self, alleles: NDArray[np.int8], points: int) -> None:
        frequency = alleles.mean(axis=(0, 2))
        common = np.minimum(frequency, 1 - frequency) >= _COMMON
        self._rare = 1 - common[:points].mean()
        self._choices = {
            f"the first {points:,} SNPs": Genomes(alleles[:, :points]),
            f"the first {points:,} common SNPs": Genomes(alleles[:, common][:, :points]),
        }

    def cases(self) -> Iterator[Case]:
        """Yield each case to compare, on each set of SNPs."""
        for attack, recipients, detector, _ in _CASES_TO_COMPARE:
            yield from self._on_each_snp_set(attack, recipients, detector)

    def table(self, results: Results) -> Table:
        """Tabulate the accuracy on each set of SNPs, beside what the paper states."""
        rows = (
            (
                *(str(attack), f"{recipients:,}", detector, stated),
                *(
                    format_accuracy(results, case)
                    for case in self._on_each_snp_set(attack, recipients, detector)
                ),
            )
            for attack, recipients, detector, stated in _CASES_TO_COMPARE
        )
        return make_table(
            "gaps",
            "Other SNPs and other readings",
            "Not in the paper: the scheme `paper` alone. A SNP is common if its rarer allele has "
            f"a frequency of {_COMMON:.0%} or more; {self._rare:.0%} of the first SNPs are not.",
            ("attack", "recipients", "detector", "the paper states", *self._choices),
            rows,
        )

    def _on_each_snp_set(self, attack: Attack, recipients: int, detector: str) -> Iterator[Case]:
        """Yield one case of the scheme `paper` for each of the two sets of SNPs."""
        for genomes in self._choices.values():
            yield Case(genomes, Settings("paper", 0.1), attack, recipients, detector)
