"""The paper's detectors, as full rankings. None has a bound, so none accuses anybody."""

from collections.abc import Iterator
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from dyepack.errors import InputError
from dyepack.schemes.contract import Engine, Plan
from dyepack.schemes.replay.plan import ReplayPlan
from dyepack.states import States

DETECTORS = ("similarity", "probabilistic", "combined", "boneh-shaw")

_CELLS_AT_ONCE = 1 << 25


def rank(engine: Engine, leak: States, recipients: int, detector: str) -> list[int]:
    """Return recipients' numbers, most suspect first, by one of the paper's detectors.

    `recipients` is how many there are. Their copies are made in batches, to bound the memory.
    """
    plan = engine.plan
    _check(plan, detector)
    step = max(_CELLS_AT_ONCE // len(leak), 1)

    def batches() -> Iterator[np.ndarray]:
        for start in range(0, recipients, step):
            yield engine.copies(np.arange(start, min(start + step, recipients)), np.dtype(np.int16))

    if detector == "boneh-shaw":
        return _by_codeword(plan, leak, recipients).tolist()
    if detector == "probabilistic":
        holders = reduce(np.add, (_holders(copies, leak) for copies in batches()))
        return _order(np.concatenate([_guilt(c, leak, holders) for c in batches()])).tolist()
    similarity = np.concatenate([HeldCopies(plan, copies).similarity(leak) for copies in batches()])
    return _by_similarity(plan, leak, similarity, detector).tolist()


class HeldCopies:
    """Every recipient's copy, held in memory to rank many leaks. Row i of `copies` is recipient
    i's.
    """

    def __init__(self, plan: Plan, copies: np.ndarray) -> None:
        self._plan = plan
        self._copies = copies
        self._marks = _row_counts(copies != plan.original.astype(copies.dtype))

    def rank(self, leak: np.ndarray, detector: str = "combined") -> NDArray[np.int64]:
        """Rank all the recipients against a `leak`, most suspect first; a tie goes to the lower
        number.
        """
        _check(self._plan, detector)
        if detector == "boneh-shaw":
            return _by_codeword(self._plan, leak, len(self._copies))
        if detector == "probabilistic":
            return _order(_guilt(self._copies, leak, _holders(self._copies, leak)))
        return _by_similarity(self._plan, leak, self.similarity(leak), detector)

    def similarity(self, leak: np.ndarray) -> NDArray[np.float64]:
        """Compute the share of each copy's marks that the `leak` has; 0 for a copy
        with no marks.
        """
        marked = (leak != self._plan.original) & (leak >= 0)
        found = _row_counts(self._copies == _comparable(leak, marked, self._copies.dtype))
        return found / np.maximum(self._marks, 1)


def boneh_shaw_scores(plan: Plan, leak: np.ndarray) -> NDArray[np.float64]:
    """Score each codeword against a `leak` with Boneh and Shaw's detector.

    It names the codeword at the first block of all ones, or the last codeword if there is no such
    block. The rest follow by how far the share of ones rises at their block.
    """
    if not isinstance(plan, ReplayPlan) or not plan.block_size:
        return np.zeros(plan.settings.codewords)
    ones = _ones(plan, leak)
    scores = np.diff(ones)
    scores[np.argmax(ones[1:] == 1)] = 2
    return scores


def _ones(plan: ReplayPlan, leak: np.ndarray) -> NDArray[np.float64]:
    """The share of ones in each block, among its points that the leak has.

    The first and last codewords lack a block on one side, so a block of zeros stands before the
    first and a block of ones after the last. Codeword i then rises between entries i and i + 1.
    """
    blocks = plan.settings.codewords - 1
    points = np.flatnonzero((plan.roles >= 0) & (leak >= 0))
    ones = np.bincount(plan.roles[points], leak[points] == plan.template[points], blocks)
    seen = np.bincount(plan.roles[points], minlength=blocks)
    return np.concatenate(([0], np.where(seen, ones / np.maximum(seen, 1), 0.5), [1]))


def _by_codeword(plan: Plan, leak: np.ndarray, recipients: int) -> NDArray[np.int64]:
    """Rank recipients by the Boneh-Shaw score of their codeword."""
    return _order(boneh_shaw_scores(plan, leak)[np.arange(recipients) % plan.settings.codewords])


def _by_similarity(
    plan: Plan, leak: np.ndarray, similarity: NDArray[np.float64], detector: str
) -> NDArray[np.int64]:
    """Rank recipients by `similarity`. The combined detector moves up suspects
    whose codeword fits.
    """
    order = _order(similarity)
    if detector == "similarity" or not isinstance(plan, ReplayPlan) or not plan.block_size:
        return order
    best = similarity[order[0]]
    # The small term keeps 1 / (1 / n) from being rounded down to n − 1.
    suspects = order[: int(1 / best + 1e-9)] if best else order
    ones = _ones(plan, leak)
    codeword = suspects % plan.settings.codewords
    fits = (ones[codeword] < 0.5) & (ones[codeword + 1] > 0.5)
    return np.concatenate((suspects[fits], suspects[~fits], order[len(suspects) :]))


def _holders(copies: np.ndarray, leak: np.ndarray) -> NDArray[np.int64]:
    """Count the `copies` that have the leak's state at each point, which is the paper's |V_j|."""
    return (copies == _comparable(leak, leak >= 0, copies.dtype)).sum(axis=0, dtype=np.int32)


def _guilt(copies: np.ndarray, leak: np.ndarray, holders: np.ndarray) -> NDArray[np.float64]:
    """Score each copy by the paper's probabilistic detector, as −log Π(1 − 1/|V_j|).

    That ranks as the paper's 1 − Π does, without rounding to 1. A point held by one recipient alone
    makes its guilt certain. Among several such recipients, the one with more of those points comes
    first. `holders` counts the copies that have the leak's state at each point.
    """
    certain = float(len(leak))  # more than all other points can add up to
    weights = np.where(holders > 1, -np.log1p(-1 / np.maximum(holders, 2)), certain)
    held = copies == _comparable(leak, leak >= 0, copies.dtype)
    return np.einsum("ij,j->i", held, weights)


def _comparable(leak: np.ndarray, wanted: NDArray[np.bool_], dtype: np.dtype) -> np.ndarray:
    """Cast the `leak` to the copies' dtype, with a value that no copy has at the points not
    `wanted`.
    """
    return np.where(wanted & (leak <= np.iinfo(dtype).max), leak, -2).astype(dtype)


def _row_counts(mask: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Count the true values in each row of a `mask`."""
    return np.bitwise_count(np.packbits(mask, axis=1)).sum(axis=1, dtype=np.int64)


def _order(scores: NDArray[np.float64]) -> NDArray[np.int64]:
    """Sort indexes by falling score, with ties in their original order."""
    return np.argsort(-scores, kind="stable")


def _check(plan: Plan, detector: str) -> None:
    """Refuse a `detector` that does not exist, or that this plan's copies cannot support."""
    if detector not in DETECTORS:
        raise InputError(f"There is no detector {detector!r}. Choose from {', '.join(DETECTORS)}.")
    if detector == "boneh-shaw" and not (isinstance(plan, ReplayPlan) and plan.block_size):
        raise InputError("These copies carry no Boneh-Shaw codeword. Choose another detector.")
