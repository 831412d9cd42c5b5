"""What a scheme provides: a plan, which is stored, and an engine, which works on it in bulk."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dyepack.errors import InputError
from dyepack.models.markov import Model
from dyepack.randomness import Numbered, Recipients, Seeds
from dyepack.records import Record
from dyepack.schemes.extent import SEQUENCE, Extent
from dyepack.schemes.settings import Settings
from dyepack.states import Marks, States, as_states
from dyepack.tracing.verdict import Shortlist, Verdict


@dataclass(frozen=True)
class Markable:
    """An original as states, with the model of what is plausible and the points that may not
    change.
    """

    original: States
    model: Model
    protected: NDArray[np.bool_]  # points that no scheme may change
    extent: Extent = SEQUENCE


def as_markable(
    original: ArrayLike, model: Model, protected: ArrayLike = (), extent: Extent = SEQUENCE
) -> Markable:
    """Check a caller's original, model and `protected` points, and return them as a `Markable`.

    `protected` is a mask or a list of points. Points that are missing, or unknown to the model, are
    protected too.
    """
    if not isinstance(model, Model):
        raise InputError("The second argument is a model: make one with dyepack.fit_model(panel).")
    states = as_states(original, "The original").copy()
    if states.shape != (model.points,):
        raise InputError(
            f"The original has shape {states.shape}, but the model has {model.points} points."
        )
    mask = (states < 0) | (states >= model.states)
    chosen = np.asarray(protected)
    if chosen.dtype == bool and chosen.shape == states.shape:
        mask |= chosen
    elif chosen.size:
        if chosen.dtype.kind not in "iu" or chosen.min() < 0 or chosen.max() >= len(states):
            raise InputError(
                f"protected must be a mask of {len(states)} booleans, "
                f"or a list of points from 0 to {len(states) - 1}."
            )
        mask[chosen] = True
    return Markable(states, model, mask, extent)


class Plan(ABC):
    """A scheme's stored choices for one dataset. With the key, it rebuilds and
    traces every copy.
    """

    kind: ClassVar[str]  # the kind of its record
    original: States
    settings: Settings
    warnings: tuple[str, ...] = ()  # what the owner should hear before issuing; not stored
    numbered: Numbered | None = None  # for a dataset of release 0.1.0; the store supplies it

    @property
    def capacity_bits(self) -> float:
        """How many bits tell one copy from another; infinite if the scheme cannot say."""
        return math.inf

    @abstractmethod
    def marks(self, key: bytes, recipient: int | np.void) -> Marks:
        """Compute the marks of one `recipient`, given as a number or a seed, with
        no compiled code.
        """

    @abstractmethod
    def to_record(self) -> Record:
        """Put the plan into a record for the store."""

    @classmethod
    @abstractmethod
    def from_record(cls, record: Record) -> Self:
        """Load a plan that `to_record` stored."""


class Engine(ABC):
    """Makes copies and traces leaks. Its arguments have been checked by `Fingerprinter`."""

    plan: Plan
    _seeds: Callable[[NDArray[np.int64]], Seeds] | None = None

    @abstractmethod
    def __init__(self, plan: Plan, key: bytes) -> None:
        """Prepare to make and trace the copies of this `plan` under this `key`."""

    def among(self, seeds: Callable[[NDArray[np.int64]], Seeds]) -> Self:
        """Return a copy of this engine in which a recipient's number stands for the seed that
        `seeds` gives.
        """
        named = copy.copy(self)
        named._seeds = seeds
        return named

    def recipients(self, numbers: NDArray[np.int64]) -> Recipients:
        """Turn recipients' `numbers` into their seeds, if the engine has seeds. Ask in bulk: it may
        read the store.
        """
        return numbers if self._seeds is None else self._seeds(numbers)

    @classmethod
    @abstractmethod
    def make_plan(cls, markable: Markable, settings: Settings, key: bytes) -> Plan:
        """Choose where a file's copies may differ. `settings` has a rate, or an epsilon."""

    @abstractmethod
    def copies(self, numbers: NDArray[np.int64], dtype: np.dtype) -> np.ndarray:
        """Make the copies of these recipients, as an array (recipients, points) of
        int8 or int16.
        """

    @abstractmethod
    def changed(self, numbers: NDArray[np.int64]) -> NDArray[np.int64]:
        """Count the points that each of these recipients' copies changes, in bounded memory."""

    @abstractmethod
    def shortlist(self, leak: States, numbers: range) -> Shortlist:
        """Score the recipients with these `numbers` against a `leak`, and return the most suspect.

        Memory is bounded. A score depends on the leak and that recipient alone, so shards agree
        however they are cut.
        """

    @abstractmethod
    def conclude(
        self, leak: States, shortlist: Shortlist, recipients: int, false_accusation: float
    ) -> Verdict:
        """Return the verdict on a `leak`, from the merged `shortlist` of all the recipients.

        `recipients` is how many there are, and `false_accusation` is the bound.
        """
