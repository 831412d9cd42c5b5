"""What leakers do to their copies, simulated on arrays.

An attack takes one copy, of shape (points,), or several, of shape (colluders, points), with the
public model and a NumPy `Generator`. It returns the leak as a new array of int16, with −1 where the
leak leaves a point out.
"""

from collections.abc import Callable, Mapping
from types import MappingProxyType

from numpy.random import Generator
from numpy.typing import ArrayLike

from dyepack.attacks.haplotypes import HaplotypeRepair
from dyepack.attacks.informed import InformedLeaker
from dyepack.attacks.merging import blanking, coin, interleaving, majority, minority, unequal_shares
from dyepack.attacks.noise import READINGS, Reading, correlation, flip, subset
from dyepack.attacks.paths import likeliest_path, probabilistic_majority
from dyepack.models.markov import Model
from dyepack.states import States

MergingRule = Callable[[ArrayLike, Model, Generator, float], States]
"""`(copies, model, rng, rate) -> leak`; `rate` is the colluders' guess at the marking rate."""

MERGING_RULES: Mapping[str, MergingRule] = MappingProxyType(
    {
        "probabilistic majority": probabilistic_majority,
        "majority": majority,
        "minority": minority,
        "coin": coin,
        "interleaving": interleaving,
        "likeliest path": likeliest_path,
    }
)
"""The planner prepares for the worst of these rules. To add noise, pass a leak to `flip`."""

__all__ = [
    "MERGING_RULES",
    "READINGS",
    "HaplotypeRepair",
    "InformedLeaker",
    "MergingRule",
    "Reading",
    "blanking",
    "coin",
    "correlation",
    "flip",
    "interleaving",
    "likeliest_path",
    "majority",
    "minority",
    "probabilistic_majority",
    "subset",
    "unequal_shares",
]
