"""The model of check-ins: how likely each nearby place is after each state of the one before."""

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.locations.checkins.places import Places
from dyepack.domains.locations.sphere import Ints, Mask
from dyepack.models.markov import Model

_PRIOR_MOVES = 8  # the weight of the places' popularity, against the moves that were seen
_UNIT = 64  # counts in the model for one move seen


def fit_moves(
    visited: Ints, starts: Mask, nearby: Ints, in_panel: Ints, panel: Places, own_moves: bool
) -> Model:
    """One table for each place, and one for each pair of places between which the panel has moves.

    Row 0 shares out _PRIOR_MOVES by the root of each state's visits, and another row adds the
    panel's moves to that. Most pairs of places are never seen, and popularity then decides; a habit
    that the panel shows often leaves no plausible alternative.
    """
    weights = np.sqrt(np.append(panel.visits, 1)[in_panel[nearby]]) * (nearby >= 0)
    prior = np.ceil(weights / weights.sum(axis=1, keepdims=True) * _PRIOR_MOVES * _UNIT)
    joined = np.flatnonzero(~starts)
    pairs, pair_of = np.unique(
        visited[joined - 1] * len(nearby) + visited[joined], return_inverse=True
    )
    before, place = np.divmod(pairs, len(nearby))
    states = np.where(nearby >= 0, in_panel[nearby], -1)
    moves = _seen_moves(states[before], states[place], panel, own_moves)

    linked = np.flatnonzero(moves.any(axis=(1, 2)))
    places = np.concatenate((np.arange(len(nearby)), place[linked]))
    counts = np.zeros((len(places), 1 + nearby.shape[1], nearby.shape[1]), np.int32)
    counts[:, 0] = prior[places]
    rows = counts[len(nearby) :, 1:]
    rows += moves[linked] * _UNIT
    rows += counts[len(nearby) :, :1] * rows.any(axis=2, keepdims=True)
    sizes = (nearby >= 0).sum(axis=1, dtype=np.int32)[places]
    model = Model(Model.from_dense(counts).transitions._replace(states=sizes))
    table_of_pair, table_of_point = place.copy(), visited.copy()
    table_of_pair[linked] = len(nearby) + np.arange(len(linked))
    table_of_point[joined] = table_of_pair[pair_of]
    return model.over(table_of_point)


def _seen_moves(origins: Ints, ends: Ints, panel: Places, own_moves: bool) -> NDArray[np.int32]:
    """For each pair of places, the panel's moves from each state of one to each of the other."""
    moves = np.empty((*origins.shape, ends.shape[1]), np.int32)
    for previous in range(origins.shape[1]):
        moves[:, previous] = panel.count_moves(origins[:, previous, None], ends).clip(max=1 << 20)
    if own_moves:
        moves[:, 0, 0] -= 1  # a move is no evidence for itself
    return moves
