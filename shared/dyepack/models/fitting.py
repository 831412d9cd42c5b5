"""Fit the model on a panel."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dyepack.errors import InputError
from dyepack.models.markov import Haplotypes, Model
from dyepack.states import MISSING, States, as_states

_MOST_DENSE_STATES = 6
_CELLS_AT_ONCE = 1 << 22


def fit_model(
    panel: ArrayLike, *, states: ArrayLike | None = None, starts: ArrayLike = ()
) -> Model:
    """Fit a model of plausible sequences by counting the transitions in a panel of other people.

    `panel` is states (people, points), or phased alleles (people, points, 2) of 0 and 1, whose sum
    is the state; −1 is missing. `states` is the number of states, for all points or for each; by
    default, the panel's largest state plus one. `starts` lists the points that begin a new
    sequence, such as a chromosome, and so do not depend on the point before.
    """
    values = as_states(panel, "The panel")
    if values.size == 0 or values.ndim < 2 or values.shape[2:] not in ((), (2,)):
        raise InputError(
            f"The panel has shape {values.shape}, but it must be (people, points) or, for phased "
            "alleles, (people, points, 2), with at least one person and one point."
        )
    haplotypes = None
    if values.ndim == 3:
        haplotypes = _pack_haplotypes(values)
        values = np.where(values.min(axis=2) < 0, MISSING, values.sum(axis=2, dtype=np.int16))
        states = 3 if states is None else states
    if values.max() < 0:
        raise InputError("Every value in the panel is missing.")
    sizes = _sizes(values, states)
    linked = np.ones(values.shape[1], bool)
    linked[0] = False
    firsts = np.asarray(starts, np.int64)
    if ((firsts < 0) | (firsts >= len(linked))).any():
        raise InputError(f"starts must be points from 0 to {len(linked) - 1}.")
    linked[firsts] = False
    if sizes.min() == sizes.max() <= _MOST_DENSE_STATES:
        return Model.from_dense(_dense_counts(values, int(sizes[0]), linked), haplotypes)
    return Model(_sparse_model(values, sizes, linked).transitions, haplotypes)


def _sizes(values: States, states: ArrayLike | None) -> NDArray[np.int32]:
    """Give the number of states at each point, and refuse `states` that the panel exceeds."""
    needed = values.max(axis=0) + 1
    sizes = np.asarray(needed.max() if states is None else states)
    if sizes.dtype.kind not in "iu" or sizes.shape not in ((), needed.shape):
        raise InputError(
            f"states must be one whole number, or one for each of {len(needed)} points."
        )
    sizes = np.broadcast_to(sizes, needed.shape).astype(np.int32)
    if (sizes < needed).any():
        point = int(np.argmax(sizes < needed))
        raise InputError(
            f"The panel has state {needed[point] - 1} at point {point}, "
            f"but states gives that point only {sizes[point]}."
        )
    return sizes


def _pack_haplotypes(alleles: States) -> Haplotypes:
    """Pack phased `alleles` into bits, filling a missing allele with the commoner one."""
    if alleles.max() > 1:
        raise InputError("Phased alleles must be 0 or 1, or -1 for missing.")
    by_point = alleles.transpose(1, 0, 2).reshape(alleles.shape[1], -1)
    commoner = (by_point == 1).sum(axis=1) > (by_point == 0).sum(axis=1)
    filled = np.where(by_point < 0, commoner[:, None], by_point == 1)
    return Haplotypes(np.packbits(filled, axis=1), by_point.shape[1])


def _dense_counts(values: States, states: int, linked: NDArray[np.bool_]) -> NDArray[np.int32]:
    """Count the panel's transitions into a full array, as (points, 1 + states, states).

    `linked` flags the points that depend on the point before.
    """
    people, points = values.shape
    side = states + 1  # the states, after one place for "missing"
    counts = np.empty((points, side, states), np.int32)
    step = max(_CELLS_AT_ONCE // people, 1)
    for start in range(0, points, step):
        at = np.arange(start, min(start + step, points))
        before = np.where(linked[at], values[:, at - 1], MISSING)
        cells = ((at - start) * side + before + 1) * side + values[:, at] + 1
        pairs = np.bincount(cells.ravel(), minlength=len(at) * side**2).reshape(-1, side, side)
        counts[at] = pairs[:, :, 1:]
        counts[at, 0] = pairs[:, :, 1:].sum(axis=1)
    return counts


def _sparse_model(values: States, sizes: NDArray[np.int32], linked: NDArray[np.bool_]) -> Model:
    """Fit a model that stores only the transitions that the panel has, for data with many states.

    `sizes` counts each point's states, and `linked` flags those that depend on the point before.
    """
    person, point = np.nonzero(values >= 0)
    state = values[person, point]
    previous = values[person, point - 1]
    paired = linked[point] & (previous >= 0)
    return Model.from_counts(
        sizes,
        np.concatenate((point, point[paired])),
        np.concatenate((np.full(len(point), MISSING), previous[paired])),
        np.concatenate((state, state[paired])),
        1,
    )
