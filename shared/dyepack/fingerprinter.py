"""The library's main class, which makes copies of one sequence and traces leaks of it."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dyepack.errors import InputError, require_range
from dyepack.models.markov import Model
from dyepack.planning.forecasts import Threat, refuse_both
from dyepack.planning.planner import fewest_marks
from dyepack.schemes.contract import Plan, as_markable
from dyepack.schemes.noise import with_noise
from dyepack.schemes.registry import engine_for
from dyepack.schemes.replay import detectors
from dyepack.schemes.settings import Settings
from dyepack.schemes.stored import load_plan
from dyepack.states import States, as_states
from dyepack.tracing.verdict import Shortlist, Verdict

MAX_RECIPIENTS = 1 << 40


class Fingerprinter:
    """The copies of one original under one key.

    The same arguments give the same copies. `to_bytes` saves the marking plan, which with the key
    traces those copies in every later release, with no need for the panel.

    `protected` is a mask, or a list of points, that is never changed. Without `rate`, the planner
    picks the fewest marks that meet the default `Threat`, with this `smallest_leak`; its pick may
    differ between machines and releases, so keep `to_bytes` or `settings`. Further `settings`
    are those of `dyepack.schemes.settings.Settings`.

    With `epsilon`, every copy is made from one randomized response of the points that are not
    protected. That is then the `original`, and the true values are not kept.
    """

    def __init__(
        self,
        original: ArrayLike,
        model: Model,
        key: bytes,
        scheme: str = "sites",
        rate: float | None = None,
        *,
        protected: ArrayLike = (),
        smallest_leak: int | float | str | None = None,
        **settings: Any,
    ) -> None:
        markable = as_markable(original, model, protected)
        chosen = Settings(scheme, rate, **settings)
        refuse_both(chosen, smallest_leak)
        if chosen.epsilon and chosen.is_private:
            markable = with_noise(markable, chosen.epsilon, key)
        if chosen.needs_rate:
            forecast = fewest_marks(markable, chosen, Threat(smallest_leak=smallest_leak))
            chosen = forecast.applied_to(chosen)
            both = " resist_repair=True," * chosen.resist_repair
            warnings.warn(
                f"The planner chose rate={forecast.rate!r},{both} and may choose otherwise on "
                "another machine or in a later release. To trace these copies, keep to_bytes(), "
                "or give the same from now on.",
                stacklevel=2,
            )
        plan = engine_for(scheme).make_plan(markable, chosen, key)
        dtype = np.asarray(original).dtype
        highest = np.array(model.states.max() - 1)
        if highest.astype(dtype) != highest:
            dtype = np.dtype(np.int16)
        self._start(plan, key, dtype)

    @classmethod
    def from_bytes(cls, plan: bytes, key: bytes) -> Fingerprinter:
        """Reopen what `to_bytes` saved. Copies come back as int16."""
        self = cls.__new__(cls)
        self._start(load_plan(plan), key, np.dtype(np.int16))
        return self

    def _start(self, plan: Plan, key: bytes, dtype: np.dtype) -> None:
        """Set up the engine for a `plan` and `key`, with copies of this `dtype`."""
        self.engine = engine_for(plan.settings.scheme)(plan, key)
        self._dtype = dtype

    def to_bytes(self) -> bytes:
        """Return the marking plan as bytes, to be saved.

        It holds the original and the secret sites: guard it like the key.
        """
        return self.engine.plan.to_record().to_bytes()

    @property
    def original(self) -> States:
        """The unmarked sequence."""
        return self.engine.plan.original

    @property
    def settings(self) -> Settings:
        """The scheme and its parameters, with the rate that the planner chose filled in."""
        return self.engine.plan.settings

    def copy(self, recipient: int) -> np.ndarray:
        """Make the copy of the recipient with this number."""
        return self.copies([recipient])[0]

    def copies(self, recipients: Iterable[int]) -> np.ndarray:
        """Make a copy for each recipient number, as rows of the original's dtype if every state
        fits it.
        """
        working = np.dtype(np.int8 if self._dtype == np.int8 else np.int16)
        return self.engine.copies(_numbers(recipients), working).astype(self._dtype, copy=False)

    def changed(self, recipients: Iterable[int]) -> NDArray[np.int64]:
        """Count the points that each recipient's copy changes."""
        return self.engine.changed(_numbers(recipients))

    def trace(self, leak: ArrayLike, recipients: int, false_accusation: float = 1e-3) -> Verdict:
        """Find whose copy a `leak` came from, among recipients 0 to `recipients` − 1.

        Whatever the leakers did, the chance of accusing any innocent is at most `false_accusation`.
        """
        _check_trace(recipients, false_accusation)
        states = self._leak(leak)
        shortlist = self.engine.shortlist(states, range(recipients))
        return self.engine.conclude(states, shortlist, int(recipients), float(false_accusation))

    def shortlist(self, leak: ArrayLike, shard: range) -> Shortlist:
        """Score a range of recipient numbers against a `leak`, and return the best of them.

        This is the first half of `trace`, and `conclude` is the second.
        """
        if shard.step != 1 or shard.start < 0:
            raise InputError(f"A shard is a run of recipient numbers from 0 up, not {shard}.")
        return self.engine.shortlist(self._leak(leak), shard)

    def conclude(
        self,
        leak: ArrayLike,
        shards: Iterable[Shortlist],
        recipients: int,
        false_accusation: float = 1e-3,
    ) -> Verdict:
        """Reach a verdict from the shortlists of all the `shards`, as the second half of `trace`.

        Any way of cutting the shards gives the same verdict.
        """
        _check_trace(recipients, false_accusation)
        shortlist = Shortlist.merge(shards)
        numbers = shortlist.numbers
        if not 0 < len(numbers) == len(np.unique(numbers)) or numbers.max() >= recipients:
            raise InputError(f"The shards must cover recipients 0 to {recipients - 1}, each once.")
        return self.engine.conclude(
            self._leak(leak), shortlist, int(recipients), float(false_accusation)
        )

    def rank(self, leak: ArrayLike, recipients: int, detector: str = "combined") -> list[int]:
        """Return recipients' numbers, most suspect first, by one of the paper's detectors.

        `recipients` is how many there are, and `detector` is similarity, probabilistic or combined.
        These carry no bound, so the first in the ranking is not accused of anything.
        """
        require_range("recipients", recipients, 1, MAX_RECIPIENTS, whole=True)
        return detectors.rank(self.engine, self._leak(leak), int(recipients), detector)

    def _leak(self, leak: ArrayLike) -> States:
        """Check that a `leak` has a state for each point of the original, and
        convert it to states.
        """
        states = as_states(leak, "The leak")
        if states.shape != self.original.shape:
            raise InputError(
                f"The leak has shape {states.shape}, but the original has {len(self.original)} "
                "points. Align it first, with -1 where a point is missing."
            )
        return states


def _check_trace(recipients: int, false_accusation: float) -> None:
    """Refuse a number of recipients or a bound that is out of range."""
    require_range("recipients", recipients, 1, MAX_RECIPIENTS, whole=True)
    require_range("false_accusation", false_accusation, 0, 1, ends="()")


def _numbers(recipients: Iterable[int]) -> NDArray[np.int64]:
    """Check recipients' numbers, and convert them to an array."""
    if not isinstance(recipients, Iterable):
        raise InputError("Give the recipients' numbers, such as range(10), not their count.")
    if isinstance(recipients, range):
        numbers = np.arange(recipients.start, recipients.stop, recipients.step)
    else:
        numbers = np.asarray(recipients if isinstance(recipients, np.ndarray) else list(recipients))
    if numbers.size and (
        numbers.dtype.kind not in "iu"
        or numbers.ndim != 1
        or numbers.min() < 0
        or numbers.max() >= MAX_RECIPIENTS
    ):
        raise InputError(f"Recipients are whole numbers from 0 to {MAX_RECIPIENTS - 1:,}.")
    return numbers.astype(np.int64)
