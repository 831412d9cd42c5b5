"""Plots of estimates with their confidence intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dyepack.evaluation.measures import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^vP"


@dataclass(frozen=True)
class Subplot:
    """One measure's part of a plot. `span` is the range of its axis, or None to fit the data."""

    measure: str
    series: Mapping[str, Sequence[Estimate]]  # for each label, an estimate at each of the steps
    stated: Mapping[float, float] = field(default_factory=dict)  # the paper's figures, by step
    span: tuple[float, float] | None = (0, 1)
    bound: float | None = None  # drawn as a line across the rows


@dataclass(frozen=True)
class Plot:
    """Subplots side by side, which show measures at each step of the setting named by `varied`.

    Steps that are numbers give curves, and steps that are names give one row for each.
    """

    name: str
    title: str
    varied: str
    steps: Sequence[float] | Sequence[str]
    panels: Sequence[Subplot]

    def draw(self, path: Path) -> Path:
        """Save the plot as an image at `path`, and return that path."""
        # Slow to import, and not needed by a caller who wants only the figures.
        from matplotlib.figure import Figure

        named = isinstance(self.steps[0], str)
        size = (4 + 3.5 * len(self.panels), 1.6 + 0.3 * len(self.steps)) if named else (10, 4.4)
        figure = Figure(figsize=size, layout="constrained")
        figure.suptitle(self.title)
        all_axes = figure.subplots(1, len(self.panels), sharey=named, squeeze=False)[0]
        for axes, panel in zip(all_axes, self.panels, strict=True):
            (self._draw_rows if named else self._draw_curves)(axes, panel)
            axes.grid(alpha=0.25)
            axes.spines[["top", "right"]].set_visible(False)
        entries = {
            label: handle
            for axes in all_axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=4, frameon=False)
        figure.savefig(path, dpi=120)
        return path

    def _draw_curves(self, axes: "Axes", panel: Subplot) -> None:
        """Draw each series of the subplot `panel` as a line, with its interval as a band."""
        for index, (label, estimates) in enumerate(panel.series.items()):
            value, low, high = _values_and_intervals(estimates)
            marker = _MARKERS[index % len(_MARKERS)]
            axes.plot(self.steps, value, marker=marker, markersize=4, label=label)
            axes.fill_between(self.steps, low, high, color=f"C{index}", alpha=0.15, linewidth=0)
        if panel.stated:
            steps, stated = zip(*panel.stated.items(), strict=True)
            axes.plot(steps, stated, "kx", label="stated in the paper")
        axes.set(xlabel=self.varied, ylabel=panel.measure, ylim=_padded(panel.span))
        if all(isinstance(step, int) for step in self.steps):
            axes.set_xticks(self.steps)

    def _draw_rows(self, axes: "Axes", panel: Subplot) -> None:
        """Draw the subplot `panel` as a row for each named step, with each series' interval."""
        rows = np.arange(len(self.steps))
        for index, (label, estimates) in enumerate(panel.series.items()):
            value, low, high = _values_and_intervals(estimates)
            at = rows + (index - (len(panel.series) - 1) / 2) * 0.7 / len(panel.series)
            axes.plot(value, at, _MARKERS[index % len(_MARKERS)], markersize=4, label=label)
            axes.hlines(at, low, high, color=f"C{index}", alpha=0.5)
        if panel.bound is not None:
            axes.axvline(panel.bound, color="black", linestyle="--", label="the bound")
        axes.set_yticks(rows, [str(step) for step in self.steps])
        axes.set(xlabel=panel.measure, xlim=_padded(panel.span), ylim=(len(rows) - 0.5, -0.5))


def _values_and_intervals(estimates: Sequence[Estimate]) -> np.ndarray:
    """Return three rows: the values, the low ends and the high ends. Infinities become NaN."""
    columns = np.array([(found.value, found.low, found.high) for found in estimates]).T
    return np.where(np.isfinite(columns), columns, np.nan)


def _padded(span: tuple[float, float] | None) -> tuple[float, float] | None:
    """Widen an axis's range by 3% at each end, so that points on the edge are not cut off."""
    return span and (span[0] - 0.03 * (span[1] - span[0]), span[1] + 0.03 * (span[1] - span[0]))
