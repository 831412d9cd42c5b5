"""The paper's measures of a copy or a leak, and confidence intervals over trials."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dyepack.errors import InputError
from dyepack.states import MISSING, States, as_states

_Z = 1.959964  # for 95% intervals


@dataclass(frozen=True)
class Estimate:
    """A measured value, the ends of its 95% confidence interval, and its number of trials."""

    value: float
    low: float
    high: float
    trials: int


def utility(original: ArrayLike, data: ArrayLike, weights: ArrayLike | None = None) -> float:
    """Score how true to the original a copy or a leak is, from −1 to 1.

    It is the mean of +1 for each point of `data` that is right and −1 for each that is changed or
    left out. `weights` gives each point's importance. Points that the original lacks do not count.
    For a copy this is the owner's utility, and for a leak the attacker's.
    """
    truth, other = _checked_pair(original, data)
    weight = np.ones(len(truth)) if weights is None else np.asarray(weights, float)
    if weight.shape != truth.shape or not (np.isfinite(weight) & (weight >= 0)).all():
        raise InputError(f"weights must be {len(truth)} numbers of 0 or more, one for each point.")
    weight = weight * (truth != MISSING)
    if not weight.any():
        raise InputError("No point of the original has both a value and a weight above 0.")
    return float(2 * weight[truth == other].sum() / weight.sum() - 1)


def estimation_error(original: ArrayLike, leak: ArrayLike) -> float:
    """Return the mean absolute difference between a leak's states and the original's.

    Only the points that both have count. If there are none, the result is NaN.
    """
    truth, other = _checked_pair(original, leak)
    both = (truth != MISSING) & (other != MISSING)
    return float(np.abs(truth - other)[both].mean()) if both.any() else math.nan


def marks_surviving(original: ArrayLike, copy: ArrayLike, leak: ArrayLike) -> float:
    """Return the share of a copy's changes that the leak still shows, or NaN if it has none."""
    truth, marked = _checked_pair(original, copy)
    kept = (marked == _checked_pair(original, leak)[1])[marked != truth]
    return float(kept.mean()) if len(kept) else math.nan


def accuracy(hits: ArrayLike) -> Estimate:
    """Estimate the share of trials in which something happened, with Wilson's interval.

    `hits` has 1 or 0 for each trial. Trials with NaN are left out.
    """
    outcomes = _without_nan(hits)
    trials = len(outcomes)
    if trials == 0:
        return _UNKNOWN
    share, correction = float(outcomes.mean()), _Z**2 / trials
    centre = (share + correction / 2) / (1 + correction)
    half_width = math.sqrt(correction * share * (1 - share) + correction**2 / 4) / (1 + correction)
    low = 0.0 if share == 0 else centre - half_width
    return Estimate(share, low, 1.0 if share == 1 else centre + half_width, trials)


def average(values: ArrayLike) -> Estimate:
    """Estimate the mean of the values that are not NaN, with a normal confidence interval."""
    sample = _without_nan(values)
    if len(sample) == 0:
        return _UNKNOWN
    mean = float(sample.mean())
    half_width = (
        _Z * float(sample.std(ddof=1)) / math.sqrt(len(sample)) if len(sample) > 1 else math.inf
    )
    return Estimate(mean, mean - half_width, mean + half_width, len(sample))


def deviation(values: ArrayLike) -> Estimate:
    """Estimate the standard deviation of the values that are not NaN.

    The interval comes from that of the mean square, so it does not assume normal values.
    """
    sample = _without_nan(values)
    if len(sample) < 2:
        return _UNKNOWN
    square = average((sample - sample.mean()) ** 2 * len(sample) / (len(sample) - 1))
    return Estimate(square.value**0.5, max(square.low, 0) ** 0.5, square.high**0.5, len(sample))


_UNKNOWN = Estimate(math.nan, math.nan, math.nan, 0)


def _without_nan(values: ArrayLike) -> NDArray[np.float64]:
    sample = np.asarray(values, float)
    return sample[~np.isnan(sample)]


def _checked_pair(original: ArrayLike, data: ArrayLike) -> tuple[States, States]:
    """Return both sequences as arrays of states. Raise InputError unless their shapes agree."""
    truth, other = as_states(original, "The original"), as_states(data, "The copy or leak")
    if truth.ndim != 1 or truth.shape != other.shape:
        raise InputError(
            f"The original has shape {truth.shape} and the copy or leak {other.shape}, "
            "but both must be (points,)."
        )
    return truth, other
