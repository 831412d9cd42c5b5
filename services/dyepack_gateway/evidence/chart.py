"""Where each recipient's evidence lies against the threshold. Places are percentages of the width.

Somebody always tops a ranking, so those who are not accused are never put in order of evidence.
A few are listed by name. A crowd shares one row, as unnamed dots.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dyepack.wording import score

MOST_NAMED = 20
# The threshold has a fixed place, so that weak evidence stays readable beside very strong evidence.
THRESHOLD_PLACE = 40.0


@dataclass(frozen=True)
class Row:
    label: str
    accused: bool
    score: str
    bar: float | None = None
    dots: tuple[tuple[float, int], ...] = ()  # each one's place, and its height in the row


@dataclass(frozen=True)
class Chart:
    threshold: str
    threshold_place: float
    rows: tuple[Row, ...]
    caption: str


@dataclass(frozen=True)
class _Scale:
    threshold: float
    strongest: float

    @property
    def squeezed(self) -> bool:
        return self.strongest * THRESHOLD_PLACE > self.threshold * 100

    def place(self, evidence: float) -> float:
        if evidence <= self.threshold or not self.squeezed:
            return round(max(evidence, 0) / self.threshold * THRESHOLD_PLACE, 2)
        beyond = math.log(evidence / self.threshold, self.strongest / self.threshold)
        return round(THRESHOLD_PLACE + beyond * (100 - THRESHOLD_PLACE), 2)

    def score(self, evidence: float) -> str:
        if evidence < self.threshold:
            # Rounding must not make a score that fell short look as if it reached the threshold.
            evidence = min(evidence, round(self.threshold, 1) - 0.1)
        return score(max(0.0, evidence))

    def row(self, entry: Mapping[str, Any], accused: bool) -> Row:
        evidence = entry["log10_evidence"]
        return Row(entry["recipient"], accused, self.score(evidence), self.place(evidence))


def chart_of(attribution: Mapping[str, Any]) -> Chart | None:
    """None without a threshold: such a ranking could only be misread."""
    ranking, threshold = attribution["ranking"], attribution["log10_threshold"]
    if not ranking or threshold is None:
        return None
    scale = _Scale(threshold, max(entry["log10_evidence"] for entry in ranking))
    accused = set(attribution["accused"])
    others = [entry for entry in ranking if entry["recipient"] not in accused]
    rows = [scale.row(entry, True) for entry in ranking if entry["recipient"] in accused]
    notes = ["Only a score that reaches the threshold accuses anyone."]
    if len(others) > MOST_NAMED:
        rows.append(_crowd(others, scale, bool(accused)))
        notes.append("Each dot is one recipient who is not accused.")
    elif others:
        others.sort(key=lambda entry: entry["recipient"].casefold())
        rows += [scale.row(entry, False) for entry in others]
        notes.append("Those not accused are in alphabetical order.")
    if not accused:
        notes.append("Somebody always scores highest, even when nobody has leaked anything.")
    if attribution["recipients"] > len(ranking):
        notes.append(
            f"All {attribution['recipients']:,} recipients were tested. The ranking, and so the "
            f"chart, holds only the top {len(ranking):,}; none of the rest is accused."
        )
    if scale.squeezed:
        notes.append("Past the threshold the scale is squeezed, to fit.")
    return Chart(scale.score(threshold), THRESHOLD_PLACE, tuple(rows), " ".join(notes))


def _crowd(entries: Sequence[Mapping[str, Any]], scale: _Scale, beside_accused: bool) -> Row:
    evidence = sorted(entry["log10_evidence"] for entry in entries)
    return Row(
        f"{len(entries):,} {'others' if beside_accused else 'recipients'}",
        accused=False,
        score=f"up to {scale.score(evidence[-1])}",
        # Heights mean nothing. They are scattered so that equal scores do not hide each other.
        dots=tuple((scale.place(x), 20 + index * 37 % 61) for index, x in enumerate(evidence)),
    )
