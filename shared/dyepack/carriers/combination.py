"""One verdict, under one bound, from all the carriers that were tried. docs/bound.md proves it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dyepack.carriers.products import log10_product_rarity
from dyepack.tracing.verdict import SHORTLIST_SIZE, Shortlist, Verdict, log10_threshold

MARKS = "marks"
# The shares of the bound. The carriers split the first, and each is judged alone on its part.
_ALONE, _TOGETHER = 0.75, 0.25


@dataclass(frozen=True)
class Joint:
    """The recipients ranked by the evidence of all the carriers together."""

    ranking: list[int]  # recipient numbers, most suspect first
    accused: list[int]
    log10_evidence: list[float]  # for each in `ranking`
    of_carrier: dict[str, list[float]]  # what each carrier gave, for each in `ranking`
    log10_threshold: float


def combine(evidence: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return each recipient's log10 evidence from all the carriers together.

    `evidence` has a row for each recipient and a column for each carrier. A carrier that gave
    nothing still needs its column of zeros: leaving it out, after seeing that, would void the
    bound.
    """
    carriers = evidence.shape[1]
    if carriers == 1:
        return evidence[:, 0]
    alone = evidence.max(axis=1) + np.log10(_ALONE / carriers)
    together = log10_product_rarity(evidence.sum(axis=1), carriers) + np.log10(_TOGETHER)
    return np.maximum(np.maximum(alone, together), 0)


def join(shortlists: Mapping[str, Shortlist], recipients: int, false_accusation: float) -> Joint:
    """Rank recipients by the evidence of all carriers together, and say who is accused.

    `shortlists` has each carrier's best log10 evidence, by the carrier's name, and `recipients` is
    how many were tested. A recipient whom a carrier did not list has no evidence from that carrier.
    """
    numbers = np.unique(np.concatenate([found.numbers for found in shortlists.values()]))
    evidence = np.zeros((len(numbers), len(shortlists)))
    for column, found in enumerate(shortlists.values()):
        evidence[np.searchsorted(numbers, found.numbers), column] = np.maximum(found.scores, 0)
    joint = combine(evidence)
    order = np.lexsort((numbers, -evidence.sum(axis=1), -joint))[:SHORTLIST_SIZE]
    threshold = log10_threshold(recipients, false_accusation)
    return Joint(
        numbers[order].tolist(),
        numbers[order[joint[order] >= threshold]].tolist(),
        joint[order].tolist(),
        dict(zip(shortlists, evidence[order].T.tolist(), strict=True)),
        threshold,
    )


def join_verdicts(
    verdicts: Mapping[str, Verdict], recipients: int
) -> tuple[Verdict, dict[str, list[float]]]:
    """Join the `verdicts` of each carrier alone, by name, into one under the same bound.

    Also returns the log10 evidence that each carrier gave, for each recipient in the ranking.
    `recipients` is how many were tested.
    """
    if len(verdicts) > 1:
        # A scheme with no bound gives no p-value, so it stays out.
        verdicts = {name: x for name, x in verdicts.items() if x.log10_threshold is not None}
    if verdicts.keys() == {MARKS}:
        return verdicts[MARKS], {MARKS: verdicts[MARKS].log10_evidence}
    false_accusation = next(iter(verdicts.values())).false_accusation
    shortlists = {name: _checkable_evidence(verdict) for name, verdict in verdicts.items()}
    joint = join(shortlists, recipients, false_accusation)
    # Why a carrier convicts nobody matters only if no other carrier does.
    telling = [x for x in verdicts.values() if x.accused or not joint.accused]
    verdict = Verdict(
        joint.ranking,
        joint.accused,
        joint.log10_evidence,
        joint.log10_threshold,
        false_accusation,
        "; ".join(x.method for x in verdicts.values()),
        tuple(line for x in telling for line in x.warnings),
    )
    return verdict, joint.of_carrier


def _checkable_evidence(verdict: Verdict) -> Shortlist:
    """Return a verdict's ranking and evidence as a shortlist.

    If the verdict has exhibits, recipients without one are left out: their evidence is too slight
    to matter.
    """
    ranking, evidence = np.array(verdict.ranking, np.int64), np.array(verdict.log10_evidence)
    kept = np.isin(ranking, list(verdict.exhibits or verdict.ranking))
    return Shortlist(ranking[kept], evidence[kept])
