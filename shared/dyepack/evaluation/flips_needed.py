"""The paper's table of how much one leaker must flip, for each number of recipients."""

from collections.abc import Iterator

import numpy as np

from dyepack.evaluation.leaks import Attack
from dyepack.evaluation.plots import Panel, Plot
from dyepack.evaluation.report import Table, table
from dyepack.evaluation.subjects import Genomes
from dyepack.evaluation.trials import TRACER, Case, Results
from dyepack.schemes.settings import Settings

# For each number of recipients, the share of flips that brings the accuracy down to each level.
_LEVELS = (0.99, 0.9)
_FLIPS_NEEDED = {10: (0.52, 0.57), 100: (0.50, 0.54), 1000: (0.46, 0.51), 10_000: (0.44, 0.49)}
_FLIP_STEPS = tuple(step / 100 for step in range(39, 61, 3))
_DETECTORS = {"paper": "similarity", "sites": TRACER}


class FlipsNeeded:
    def __init__(self, genomes: Genomes, rate: float) -> None:
        self._genomes, self._rate = genomes, rate

    def cases(self) -> Iterator[Case]:
        for scheme in _DETECTORS:
            for recipients in _FLIPS_NEEDED:
                yield from self._flipped(scheme, recipients)

    def table(self, results: Results) -> Table:
        rows = (
            (
                f"{recipients:,}",
                f"{level:g}",
                f"{stated:.2f}",
                *(
                    _crossing(results, self._flipped(scheme, recipients), level)
                    for scheme in _DETECTORS
                ),
            )
            for recipients, needed in _FLIPS_NEEDED.items()
            for level, stated in zip(_LEVELS, needed, strict=True)
        )
        return table(
            "flips-needed",
            "The flips that bring the accuracy down",
            "One leaker. Each figure is interpolated between shares 0.03 apart, and its interval "
            "is where the ends of the accuracy's interval cross the same level.",
            ("recipients", "accuracy", "the paper states", "paper, similarity", "sites"),
            rows,
        )

    def plot(self, results: Results) -> Plot:
        def panel(scheme: str) -> Panel:
            series = {
                f"{count:,} recipients": [
                    results.estimate(case, "top") for case in self._flipped(scheme, count)
                ]
                for count in _FLIPS_NEEDED
            }
            return Panel(f"{scheme}: top suspect is guilty", series)

        title = "Flipping, by the number of recipients"
        return Plot("flips-needed", title, "flips", _FLIP_STEPS, [panel("paper"), panel("sites")])

    def _flipped(self, scheme: str, recipients: int) -> list[Case]:
        settings, detector = Settings(scheme, self._rate), _DETECTORS[scheme]
        return [
            Case(self._genomes, settings, Attack("one copy", flips=share), recipients, detector)
            for share in _FLIP_STEPS
        ]


def _crossing(results: Results, cases: list[Case], level: float) -> str:
    """Where the accuracy first falls below `level`, with the attacker's utility there."""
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
