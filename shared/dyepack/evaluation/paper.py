"""Every table and figure of the evaluation in Yilmaz and Ayday's paper, with `sites` beside it.

The stated figures are those that the paper's text and tables give; none is read off a plot.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dyepack.evaluation import measures
from dyepack.evaluation.leaks import CORRELATIONS, Attack
from dyepack.evaluation.paper_tables import FlipsNeeded, PaperDiscrepancies, Sweep, format_accuracy
from dyepack.evaluation.report import (
    ABSENT,
    Report,
    Table,
    format_interval,
    format_value,
    make_report,
    make_table,
)
from dyepack.evaluation.run import Run
from dyepack.evaluation.subjects import Genomes, ceu_alleles
from dyepack.evaluation.trials import TRACER, Case, Results, run_trials
from dyepack.schemes.settings import Settings

TRIALS, QUICK_TRIALS = 990, 20
# Making the plans is half the work, so each serves two trials with different leakers.
_TRIALS_PER_KEY = 2
_POINTS, _RATE, _FLIPS = 1000, 0.1, 0.1

_DEVIATIONS = {0: 10.17, 0.25: 4.20, 0.5: 2.31, 0.75: 1.68}
_BY_RATE = dict(
    zip(
        (step / 100 for step in range(2, 20, 2)),
        (0.24, 0.6, 0.88, 0.94, 0.98, 0.99, 0.99, 1, 1),
        strict=True,
    )
)
_RECIPIENT_STEPS = (50, 100, 150, 200, 250)
_BY_RECIPIENTS = {
    2: (0.995, 0.992, 0.99, 0.989, 0.981),
    3: (0.824, 0.759, 0.69, 0.667, 0.614),
    4: (0.606, 0.504, 0.411, 0.344, 0.343),
}
_BY_POINTS = {1000: 0.759, 2000: 0.914, 3000: 0.973, 4000: 0.993, 5000: 0.997}


def evaluate_paper(run: Run) -> Report:
    """Reproduce every table and figure of the paper's evaluation, with `sites` beside it.

    `run` holds the evaluation's settings, such as its seed and its number of trials.
    """
    alleles = ceu_alleles()
    experiments = _PaperExperiments(alleles)
    sweeps = [*experiments.lone_leaker(), *experiments.colluders(), experiments.privacy()]
    cases = [case for sweep in sweeps for case in sweep.cases()]
    flips, discrepancies = (
        FlipsNeeded(experiments.genomes[_POINTS], _RATE),
        PaperDiscrepancies(alleles, _POINTS),
    )
    cases += [*experiments.other_cases(), *flips.cases(), *discrepancies.cases()]
    trials = run.size(TRIALS, QUICK_TRIALS)
    results = run_trials(cases, trials, run, _TRIALS_PER_KEY)
    flipping, subset, *others = (sweep.table(results) for sweep in sweeps)
    tables = [experiments.marks(results), flipping, subset, flips.table(results), *others]
    tables += [experiments.randomized_response(results), discrepancies.table(results)]
    return make_report(
        results,
        (replace(each, note=f"{each.note} {trials:,} trials.") for each in tables),
        [*(sweep.plot(results) for sweep in sweeps), flips.plot(results)],
    )


class _PaperExperiments:
    """The paper's experiments, defined on a phased panel's `alleles`."""

    def __init__(self, alleles: NDArray[np.int8]) -> None:
        self.genomes = {points: Genomes(alleles[:, :points]) for points in _BY_POINTS}

    def case(
        self,
        scheme: str,
        attack: Attack,
        recipients: int,
        detector: str = "combined",
        points: int = _POINTS,
        rate: float | None = _RATE,
        **settings: Any,
    ) -> Case:
        """Return a case on the first `points` SNPs, with any further `settings` of the scheme.

        The paper's schemes rank the recipients with `detector`, and `sites` uses our own tracing.
        """
        detector = TRACER if scheme == "sites" else detector
        chosen = Settings(scheme, rate, **settings)
        return Case(self.genomes[points], chosen, attack, recipients, detector)

    def lone_leaker(self) -> Iterator[Sweep]:
        """Yield the experiments in which one recipient leaks its copy."""

        def detectors(attack: Callable[[float], Attack]) -> dict[str, Callable[[float], Case]]:
            return {
                "paper, similarity": lambda p: self.case("paper", attack(p), 1000, "similarity"),
                "paper, probabilistic": lambda p: self.case(
                    "paper", attack(p), 1000, "probabilistic"
                ),
                "sites": lambda p: self.case("sites", attack(p), 1000),
            }

        yield Sweep(
            "flipping",
            "Flipping",
            "One leaker among 1,000 recipients.",
            "flips",
            (0.2, 0.39, 0.46, 0.51, 0.54, 0.6),
            detectors(lambda share: Attack("one copy", flips=share)),
            {0.46: 0.99, 0.51: 0.9},
        )
        yield Sweep(
            "subset",
            "A subset",
            "One leaker among 1,000 recipients. The paper says only that flipping is stronger.",
            "left out",
            (0.5, 0.7, 0.8, 0.9, 0.95),
            detectors(lambda share: Attack("subset", strength=share)),
        )
        for name, reading in CORRELATIONS.items():
            yield Sweep(
                f"correlation-{reading}",
                f"The correlation attack, judging pairs as {reading}",
                "One leaker among 1,000 recipients, with 20% flips.",
                "τc",
                (0.01, 0.05, 0.1, 0.15, 0.2, 0.25),
                _series_by_scheme(
                    lambda scheme, tau, name=name: self.case(
                        scheme, Attack(name, 1, 0.2, tau), 1000
                    ),
                    ("paper", "naive", "sites"),
                ),
                {**dict.fromkeys((0.01, 0.05, 0.1, 0.15, 0.2), 1), 0.25: 0.98},
                {0.25: 0.263},
            )
        for name, reading in CORRELATIONS.items():
            yield Sweep(
                f"rate-{reading}",
                f"The rate, against the correlation attack judging pairs as {reading}",
                "One leaker among 1,000 recipients, with τc = 0.25 and 20% flips.",
                "rate",
                tuple(_BY_RATE),
                _series_by_scheme(
                    lambda scheme, rate, name=name: self.case(
                        scheme, Attack(name, 1, 0.2, 0.25), 1000, rate=rate
                    )
                ),
                _BY_RATE,
            )

    def colluders(self) -> Iterator[Sweep]:
        """Yield the experiments in which several recipients merge their copies."""
        yield Sweep(
            "majority",
            "Majority",
            "10 recipients, and no flips.",
            "colluders",
            (2, 3, 4, 5, 6),
            _series_by_scheme(lambda scheme, n: self.case(scheme, Attack("majority", n), 10)),
        )
        yield Sweep(
            "probabilistic-majority",
            "Probabilistic majority",
            "10 recipients, and 10% flips. For standalone Boneh-Shaw codes (c = 10, r = 5) and two "
            "colluders, the paper states 0.55.",
            "colluders",
            (2, 3, 4, 5, 6),
            {
                **_series_by_scheme(lambda scheme, n: self.case(scheme, _majority_attack(n), 10)),
                "boneh-shaw": lambda n: self.case(
                    "boneh-shaw", _majority_attack(n), 10, "boneh-shaw", block_size=5
                ),
            },
            {2: "above 0.99"},
        )
        for n, stated in _BY_RECIPIENTS.items():
            yield Sweep(
                f"recipients-{n}-colluders",
                f"The number of recipients, with {n} colluders",
                "Probabilistic majority, and 10% flips.",
                "recipients",
                _RECIPIENT_STEPS,
                _series_by_scheme(
                    lambda scheme, count, n=n: self.case(scheme, _majority_attack(n), count)
                ),
                dict(zip(_RECIPIENT_STEPS, stated, strict=True)),
            )
        yield Sweep(
            "flips-after-merging",
            "Flips after merging",
            "Probabilistic majority of 3 among 100 recipients.",
            "flips",
            (0, 0.05, 0.1, 0.15, 0.2),
            _series_by_scheme(
                lambda scheme, flips: self.case(scheme, _majority_attack(3, float(flips)), 100)
            ),
            {0: 0.97, 0.05: "below 0.9", 0.1: 0.759},
            {0: 0.87, 0.05: 0.75},
        )
        yield Sweep(
            "points",
            "The length of the data",
            "Probabilistic majority of 3 among 100 recipients, and 10% flips. r grows with the "
            "length.",
            "points",
            tuple(_BY_POINTS),
            _series_by_scheme(
                lambda scheme, points: self.case(scheme, _majority_attack(3), 100, points=points)
            ),
            dict(_BY_POINTS.items()),
        )

    def privacy(self) -> Sweep:
        """Return the experiment that varies the share of marks that all copies have in common."""
        return Sweep(
            "privacy-overlap",
            "The privacy overlap",
            "Probabilistic majority of 3 among 10 recipients, and 10% flips.",
            "λ",
            (0, 0.25, 0.5, 0.75, 0.9, 1),
            _series_by_scheme(
                lambda scheme, overlap: self.case(
                    scheme, _majority_attack(3), 10, privacy_overlap=overlap
                ),
                ("hybrid", "sites"),
            ),
            {1: "about 0.3"},
            with_error=True,
        )

    def other_cases(self) -> Iterator[Case]:
        """Yield the cases that the tables `marks` and `randomized_response` need."""
        yield self._randomized_response_case()
        yield self._unattacked_case("sites", 0.5)
        for adjustment in _DEVIATIONS:
            yield from (
                self._unattacked_case(scheme, adjustment) for scheme in ("algorithm1", "paper")
            )

    def marks(self, results: Results) -> Table:
        """Tabulate the mean and the spread of the number of changed points in a copy."""

        def row(scheme: str, adjustment: float) -> list[str]:
            case = self._unattacked_case(scheme, adjustment)
            steered = scheme != "sites"
            return [
                scheme,
                f"{adjustment:g}" if steered else ABSENT,
                f"{_DEVIATIONS[adjustment]:.2f}" if steered else ABSENT,
                format_interval(measures.deviation(results.values(case, "changed")), 2),
                format_interval(results.estimate(case, "changed"), 1),
                format_value(results.estimate(case, "owner_utility"), 3),
            ]

        rows = [row(scheme, value) for scheme in ("algorithm1", "paper") for value in _DEVIATIONS]
        return make_table(
            "marks",
            "Changed points in a copy",
            "The paper expects a mean of 100, and states an owner's utility of 0.8.",
            ("scheme", "θ", "the paper's deviation", "deviation", "mean", "owner's utility"),
            [*rows, row("sites", 0.5)],
        )

    def randomized_response(self, results: Results) -> Table:
        """Tabulate how well a leak is traced when all recipients get the same noisy copy."""
        return make_table(
            "randomized-response",
            "Randomized response",
            "One copy for all 10 recipients; probabilistic majority of 3, and 10% flips.",
            ("ε", "the paper states", "randomized-response"),
            [
                (
                    "2.89",
                    "0.3, E 0.279",
                    format_accuracy(results, self._randomized_response_case(), with_error=True),
                )
            ],
        )

    def _unattacked_case(self, scheme: str, adjustment: float) -> Case:
        """Return the case in which one copy leaks unchanged, at the rate adjustment θ."""
        return self.case(scheme, Attack("one copy"), 10, rate_adjustment=adjustment)

    def _randomized_response_case(self) -> Case:
        """Return the case in which all 10 recipients get one noisy copy, and three collude."""
        return self.case("randomized-response", _majority_attack(3), 10, rate=None, epsilon=2.89)


def _series_by_scheme(
    case: Callable[..., Case], schemes: tuple[str, ...] = ("paper", "sites")
) -> dict[str, Callable[[Any], Case]]:
    """Return, by scheme's name, a function from a step to `case(scheme, step)`.

    A step is one value of the setting that a `Sweep` varies.
    """
    return {scheme: partial(case, scheme) for scheme in schemes}


def _majority_attack(colluders: int, flips: float = _FLIPS) -> Attack:
    """Return the paper's collusion attack: a probabilistic majority, then random flips."""
    return Attack("probabilistic majority", colluders, flips)
