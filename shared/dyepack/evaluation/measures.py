"""The paper's measures, and the intervals that go with them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dyepack.errors import InputError
from dyepack.states import MISSING, States, as_states

_Z = 1.959964  # for 95% intervals


@dataclass(frozen=True)
class Estimate:
    """A figure and its 95% interval."""

    value: float
    low: float
    high: float
    trials: int


def utility(original: ArrayLike, data: ArrayLike, weights: ArrayLike | None = None) -> float:
    """The weighted mean of +1 for each point that is right and −1 for each changed or left out.

    Of a copy, it is the owner's utility; of a leak, the attacker's. Points that the original
    lacks do not count.
    """
    truth, other = _pair(original, data)
    worth = np.ones(len(truth)) if weights is None else np.asarray(weights, float)
    if worth.shape != truth.shape or not (np.isfinite(worth) & (worth >= 0)).all():
        raise InputError(f"weights must be {len(truth)} numbers of 0 or more, one for each point.")
    worth = worth * (truth != MISSING)
    if not worth.any():
        raise InputError("No point of the original has both a value and a weight above 0.")
    return float(2 * worth[truth == other].sum() / worth.sum() - 1)


def estimation_error(original: ArrayLike, leak: ArrayLike) -> float:
    """The mean distance between states, over the points that both have; NaN if there are none."""
    truth, other = _pair(original, leak)
    both = (truth != MISSING) & (other != MISSING)
    return float(np.abs(truth - other)[both].mean()) if both.any() else math.nan


def marks_surviving(original: ArrayLike, copy: ArrayLike, leak: ArrayLike) -> float:
    """The share of a copy's changed points that the leak still shows; NaN if it changes none."""
    truth, marked = _pair(original, copy)
    kept = (marked == _pair(original, leak)[1])[marked != truth]
    return float(kept.mean()) if len(kept) else math.nan


def accuracy(hits: ArrayLike) -> Estimate:
    """How often something held, such as the top suspect being guilty, with Wilson's interval."""
    outcomes = _measured(hits)
    trials = len(outcomes)
    if trials == 0:
        return _UNKNOWN
    share, pull = float(outcomes.mean()), _Z**2 / trials
    centre = (share + pull / 2) / (1 + pull)
    reach = math.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    low = 0.0 if share == 0 else centre - reach
    return Estimate(share, low, 1.0 if share == 1 else centre + reach, trials)


def average(values: ArrayLike) -> Estimate:
    """The mean, with its normal interval."""
    sample = _measured(values)
    if len(sample) == 0:
        return _UNKNOWN
    mean = float(sample.mean())
    reach = _Z * float(sample.std(ddof=1)) / math.sqrt(len(sample)) if len(sample) > 1 else math.inf
    return Estimate(mean, mean - reach, mean + reach, len(sample))


def deviation(values: ArrayLike) -> Estimate:
    """The standard deviation. Its interval comes from that of the mean square, so fits any tail."""
    sample = _measured(values)
    if len(sample) < 2:
        return _UNKNOWN
    square = average((sample - sample.mean()) ** 2 * len(sample) / (len(sample) - 1))
    return Estimate(square.value**0.5, max(square.low, 0) ** 0.5, square.high**0.5, len(sample))


_UNKNOWN = Estimate(math.nan, math.nan, math.nan, 0)


def _measured(values: ArrayLike) -> NDArray[np.float64]:
    sample = np.asarray(values, float)
    return sample[~np.isnan(sample)]


def _pair(original: ArrayLike, data: ArrayLike) -> tuple[States, States]:
    truth, other = as_states(original, "The original"), as_states(data, "The copy or leak")
    if truth.ndim != 1 or truth.shape != other.shape:
        raise InputError(
            f"The original has shape {truth.shape} and the copy or leak {other.shape}, "
            "but both must be (points,)."
        )
    return truth, other
