"""One figure of the paper: a setting is varied, and several schemes are measured at each step."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dyepack.evaluation.plots import Panel, Plot
from dyepack.evaluation.report import ABSENT, Table, figure, interval, table
from dyepack.evaluation.trials import Case, Results


@dataclass(frozen=True)
class Sweep:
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
        return (case_at(step) for case_at in self.series.values() for step in self.steps)

    def table(self, results: Results) -> Table:
        rows = (
            (
                f"{step:,g}",
                self._stated(step),
                *(cell(results, at(step), self.with_error) for at in self.series.values()),
            )
            for step in self.steps
        )
        header = (self.varied, "the paper states", *self.series)
        return table(self.name, self.title, self.note, header, rows)

    def plot(self, results: Results) -> Plot:
        def series(measure: str) -> dict[str, list]:
            return {
                label: [results.estimate(at(step), measure) for step in self.steps]
                for label, at in self.series.items()
            }

        numbers = {step: v for step, v in self.stated.items() if not isinstance(v, str)}
        panels = [
            Panel("top suspect is guilty", series("top"), numbers),
            Panel("attacker's utility", series("utility"), self.stated_utility, None),
        ]
        if self.with_error:
            panels.append(Panel("estimation error", series("estimation_error"), span=None))
        return Plot(self.name, self.title, self.varied, self.steps, panels)

    def _stated(self, step: float) -> str:
        parts = [str(self.stated[step])] if step in self.stated else []
        if step in self.stated_utility:
            parts.append(f"U {self.stated_utility[step]}")
        return ", ".join(parts) or ABSENT


def cell(results: Results, case: Case, with_error: bool = False) -> str:
    """The accuracy with its interval, then the attacker's utility."""
    text = f"{interval(results.estimate(case, 'top'))}, U "
    text += figure(results.estimate(case, "utility"))
    if with_error:
        text += f", E {figure(results.estimate(case, 'estimation_error'), 3)}"
    return text
