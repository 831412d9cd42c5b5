"""Search a sequence for detours, and rate each one's plausibility with the best model we have."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dyepack.randomness import Stream
from dyepack.schemes.contract import Markable
from dyepack.schemes.sites.detours import Detours, find_detours
from dyepack.schemes.sites.haplotype_odds import WINDOW, window_odds
from dyepack.schemes.sites.plan import UNSURE_ODDS

# About a second's work. Detours in further windows count as ones that the model is sure of.
_MOST_HAPLOTYPE_WINDOWS = 1024


class RatedDetours(NamedTuple):
    """Detours, each with the odds that the best model gives it against the original."""

    detours: Detours
    doubt: NDArray[np.int64]  # the odds under the haplotype model, or else the first-order one


class DetourFinder:
    """Finds detours in a sequence, window by window in a secret order, only as far as is needed."""

    def __init__(self, markable: Markable, min_plausibility: float, key: bytes) -> None:
        self._markable, self._min_plausibility = markable, min_plausibility
        edges = np.arange(0, len(markable.original), WINDOW)
        windows = Stream(key, "sites", "windows").order(len(edges))
        self._windows = windows[np.logical_or.reduceat(~markable.protected, edges)[windows]]
        self._parts: list[Detours] = []
        self._odds_by_window: dict[int, NDArray[np.int64]] = {}

    @property
    def windows(self) -> int:
        """How many windows have a point that may change."""
        return len(self._windows)

    def detours(self, enough: float, windows: int = 0) -> Detours:
        """Find at least `enough` detours, from at least so many `windows`, if the sequence has
        them.

        Asking for more only adds to the end.
        """
        found = done = parts = 0
        while not parts or ((found < enough or done < windows) and done < self.windows):
            step = min(max(done // 2, 128), 4096)
            if parts == len(self._parts):
                batch = self._windows[done : done + step]
                starts = (batch[:, None] * WINDOW + np.arange(WINDOW)).ravel()
                starts = starts[starts < len(self._markable.original)]
                self._parts.append(find_detours(self._markable, starts, self._min_plausibility))
            found, done, parts = found + len(self._parts[parts].start), done + step, parts + 1
        return Detours(*map(np.concatenate, zip(*self._parts[:parts], strict=True)))

    def look(self, enough: float, windows: int = 0) -> RatedDetours:
        """Find detours as `detours` does, and rate each one's plausibility."""
        detours = self.detours(enough, windows)
        return RatedDetours(detours, self._best_odds(detours))

    def _best_odds(self, detours: Detours) -> NDArray[np.int64]:
        """Rate how much likelier each detour, a short run of changed points, is than the original.

        The log odds are in sixteenths of a bit, from the haplotype model if there is one. Detours
        past the first 1,024 windows are all rated implausible, to save time.
        """
        model = self._markable.model
        if model.haplotypes is None:
            return detours.odds.astype(np.int64)
        doubt = np.full(len(detours.start), UNSURE_ODDS - 1)
        edges = np.flatnonzero(np.diff(detours.start // WINDOW, prepend=-1, append=-1)).tolist()
        for first, stop in pairwise(edges[: _MOST_HAPLOTYPE_WINDOWS + 1]):
            if first not in self._odds_by_window:
                self._odds_by_window[first] = window_odds(
                    model.haplotypes,
                    model.transitions.table,
                    self._markable.original,
                    Detours._make(field[first:stop] for field in detours),
                )
            doubt[first:stop] = self._odds_by_window[first]
        return doubt
