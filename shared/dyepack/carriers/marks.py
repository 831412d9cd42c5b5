"""The carrier that changes values. A scheme chooses the marks, and scores a leak by them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dyepack.carriers.combination import MARKS
from dyepack.carriers.contract import (
    DEDUCTED,
    Carrier,
    CopyChanges,
    Coverage,
    Detector,
    Finding,
    Suspects,
)
from dyepack.domains.contract import LeakSize
from dyepack.schemes.contract import Engine, Plan
from dyepack.schemes.sites.plan import BIAS_SCALE, SitesPlan
from dyepack.states import Marks, States, ungraded
from dyepack.tracing.exhibits import ScoreExhibit
from dyepack.tracing.verdict import Shortlist, Verdict
from dyepack.wording import counted

# The scheme spends at most 0.9 of the bound. This much more is for files that hold marks.
_SHARE_FOR_RETURNED_MARKS = 0.09
# A copy's marks are about half of its evidence, and the sites that it left alone are the rest.
_EVIDENCE_PER_RETURNED_MARK = 3
_MISREAD = 0.002  # the chance that a site reads wrongly, which keeps every likelihood above 0
_BIAS_LEVELS = 32
_ALREADY_REGISTERED = (
    "The leak has marked values that a registered file has too. They may have come back with a "
    "recipient's results, so they do not show who leaked it."
)


@dataclass(frozen=True)
class MarksCarrier(Carrier):
    """A dataset's plan of marks, with the key that makes each recipient's draws."""

    name = MARKS

    plan: Plan
    key: bytes

    def apply(self, changes: CopyChanges, secret: bytes, seed: np.void) -> CopyChanges:
        return replace(changes, marks=self.plan.marks(self.key, seed))


@dataclass(frozen=True)
class ReturnedMarks:
    """The sites of one dataset at which another registered file has the marked value.

    The owner may have pasted them from a recipient's copy. Only sites that the leak has count.
    """

    dataset: str
    marks: Marks  # one point of each such site
    bias: NDArray[np.int32]  # the chance of carrying each, out of BIAS_SCALE
    sites: int  # how many sites the leak and the file both have

    def deduction(self, own: Marks) -> float:
        """Compute the log10 evidence to take off a recipient whose copy has the `own` marks.

        docs/bound.md derives it, under "Data that came back".
        """
        carried = _carries(own, self.marks)
        count = min(int(carried.sum()), self.sites // 2 + 1)
        if not count:
            return 0.0
        log_factorials = [math.lgamma(x + 1) for x in (self.sites, count, self.sites - count)]
        log10_patterns = (log_factorials[0] - sum(log_factorials[1:])) / math.log(10)
        proved = log10_patterns + math.log10(count * (count + 1) / _SHARE_FOR_RETURNED_MARKS)
        if carried.all():
            return proved
        # Corrections hit marked values by chance, and must not cost every recipient the full sum.
        odds = (BIAS_SCALE - self.bias) / self.bias
        weights = np.clip(np.rint(4 * np.sqrt(odds)), 1, 63).astype(np.int8)
        held = ScoreExhibit(self.bias, carried.astype(np.uint8), 0.0, weights).log10_evidence()
        return min(proved, _EVIDENCE_PER_RETURNED_MARK * max(held, 0.0))


@dataclass(frozen=True)
class MarksDetector(Detector):
    """Tests whose marks a leak shows, with the engine of the dataset's scheme."""

    carrier = MARKS

    engine: Engine  # which numbers recipients as the suspects do
    key: bytes
    leak: States
    returned: Sequence[tuple[MarksCarrier, ReturnedMarks]] = ()  # each with its dataset's marks

    def shortlist(self, suspects: Suspects, numbers: range) -> Shortlist:
        return self.engine.shortlist(self.leak, numbers)

    def judge(self, suspects: Suspects, shortlist: Shortlist, false_accusation: float) -> Verdict:
        verdict = self.engine.conclude(self.leak, shortlist, suspects.count, false_accusation)
        if not self.returned or verdict.log10_threshold is None:
            return verdict
        evidence = {
            number: max(found - self._deduction(suspects, number), 0.0) if found > 0 else found
            for number, found in zip(verdict.ranking, verdict.log10_evidence, strict=True)
        }
        ranking = sorted(evidence, key=lambda number: -evidence[number])
        accused = [x for x in ranking if evidence[x] >= verdict.log10_threshold]
        return replace(
            verdict,
            ranking=ranking,
            log10_evidence=[evidence[number] for number in ranking],
            accused=accused,
            warnings=(_ALREADY_REGISTERED,)
            if verdict.accused and not accused
            else verdict.warnings,
        )

    def explain(self, suspects: Suspects, number: int) -> Finding:
        deducted = self._deduction(suspects, number)
        summary = f"{counted(int(np.count_nonzero(self.leak >= 0)), 'value')} compared."
        return Finding(MARKS, 0.0, summary, {DEDUCTED: deducted} if deducted else {})

    def coverage(self, suspects: Suspects, number: int, size: LeakSize | None) -> Coverage:
        plan = self.engine.plan
        own = plan.marks(self.key, suspects.seeds(np.array([number]))[0])
        places, bias = possible_marks(plan, self.leak)
        seen = plain_states(plan, self.leak)[places.points]
        clear = (seen == places.states) | (seen == plan.original[places.points])
        shown, carried = seen == places.states, _carries(own, places)
        if not isinstance(plan, SitesPlan):
            # Any point may be marked, so the leak's changes alone do not list the copy's.
            clear, shown = self.leak >= 0, self.leak != plan.original
            carried = np.isin(np.arange(len(clear)), own.points)
            bias = np.full(len(clear), BIAS_SCALE // 2, np.int32)
        return Coverage.of_matched(_copied_share(shown[clear], carried[clear], bias[clear]), size)

    def _deduction(self, suspects: Suspects, number: int) -> float:
        """Return the log10 evidence to take off one suspect for data that came back."""
        (seed,) = suspects.seeds(np.array([number]))
        return sum(
            returned.deduction(carrier.plan.marks(carrier.key, seed))
            for carrier, returned in self.returned
        )


def plain_states(plan: Plan, leak: States) -> States:
    """Return a leak's states at the plan's points, with the likelier state for each grade."""
    return ungraded(leak) if isinstance(plan, SitesPlan) and plan.takes_grades else leak


def possible_marks(plan: Plan, file: States) -> tuple[Marks, NDArray[np.int32]]:
    """Return the marks that a file could show, one for each site, and the bias of each.

    `file` holds its states at the plan's points. The paper's schemes have no sites, so there the
    marks are the file's differences from the original.
    """
    if not isinstance(plan, SitesPlan):
        points = np.flatnonzero((file >= 0) & (file != plan.original))
        bias = max(round((plan.settings.rate or 0) * BIAS_SCALE), 1)
        return Marks(points, file[points]), np.full(len(points), bias, np.int32)
    site, point, state = plan.site_points
    usable = (file[point] >= 0) & (state != plan.original[point])
    usable &= plan.sites.bias[site] < BIAS_SCALE
    # Of a site's several points, take one at which the file has the mark, if there is any.
    order = np.flatnonzero(usable)
    order = order[np.argsort(file[point[order]] != state[order], kind="stable")]
    chosen = order[np.unique(site[order], return_index=True)[1]]
    return Marks(point[chosen], state[chosen]), plan.sites.bias[site[chosen]]


def _carries(own: Marks, asked: Marks) -> NDArray[np.bool_]:
    """Tell which of the `asked` marks are among a recipient's `own`."""
    return np.isin(asked.points << 16 | asked.states, own.points << 16 | own.states)


def _copied_share(
    shown: NDArray[np.bool_], carried: NDArray[np.bool_], bias: NDArray[np.int32]
) -> float:
    """Estimate the share of the sites that came from one copy, by maximum likelihood.

    `shown` says where the leak has the mark, and `carried` where the copy has it. Each other site
    is from the original or from another copy, in a proportion that is fitted too.
    """
    level = bias.astype(np.int64) * _BIAS_LEVELS // BIAS_SCALE
    kinds = 4 * level + 2 * carried + shown
    counts = np.bincount(kinds, minlength=4 * _BIAS_LEVELS).reshape(_BIAS_LEVELS, 2, 2)
    shares = np.linspace(0, 1, 101)
    share, others = shares[:, None, None, None], np.linspace(0, 1, 21)[:, None, None]
    level_bias = ((np.arange(_BIAS_LEVELS) + 0.5) / _BIAS_LEVELS)[:, None]
    chance = share * np.arange(2) + (1 - share) * others * level_bias
    chance = chance.clip(_MISREAD, 1 - _MISREAD)
    likelihood = counts[..., 1] * np.log(chance) + counts[..., 0] * np.log1p(-chance)
    return float(shares[likelihood.sum(axis=(2, 3)).max(axis=1).argmax()])
