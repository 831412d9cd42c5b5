"""Check the arrays that an attack is given, because compiled kernels do not check bounds."""

from numpy.typing import ArrayLike

from dyepack.errors import InputError
from dyepack.models.markov import Model
from dyepack.states import States, as_states


def as_copy(copy: ArrayLike, model: Model) -> States:
    """Return one copy as an array of states. Raise InputError unless it fits the model."""
    states = as_states(copy, "The copy")
    if states.shape != (model.points,):
        raise InputError(
            f"The copy has shape {states.shape}, but the model has {model.points} points."
        )
    return states


def as_copies(copies: ArrayLike, model: Model) -> States:
    """Return colluders' copies as a (colluders, points) array, or raise InputError."""
    states = as_states(copies, "The copies")
    if states.ndim != 2 or len(states) == 0 or states.shape[1] != model.points:
        raise InputError(
            f"The copies have shape {states.shape}, but it must be (colluders, {model.points}): "
            "one row for each colluder, and one column for each of the model's points."
        )
    return states
