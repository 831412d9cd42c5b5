"""Choose the sites among the detours, and give each its secret bias. All in whole numbers."""

from functools import cached_property

import numpy as np
from numba import njit
from numpy.typing import NDArray

from dyepack.errors import InputError
from dyepack.randomness import Stream
from dyepack.schemes.contract import Markable
from dyepack.schemes.settings import Settings
from dyepack.schemes.sites.detours import Detours, find_detours
from dyepack.schemes.sites.haplotype_odds import WINDOW, window_odds
from dyepack.schemes.sites.plan import BIAS_SCALE, Sites, SitesPlan

# Sites take these biases in turn, out of BIAS_SCALE, before all are scaled to meet the rate.
BIASES = np.array([3900, 5900, 9200, 13100, 19700, 26200, 34100, 44600])
# When sites are scarce, the biases rise to meet the rate, but their mean stays under this.
HIGHEST_MEAN_BIAS = BIAS_SCALE * 4 // 5

# In percent: the share of sites put where a leaker's model is unsure, so that repair leaves them.
# The others go anywhere, so that blanking the unsure points does not remove every mark.
UNSURE_PERCENT = 70
# In `log_units`.
UNSURE_ODDS = -6 * 16
SURE_ENOUGH = 0
SHUFFLE = 2 * 16
EXTRA_POINT_COST = 3 * 16

DETOURS_PER_SITE = 24
MOST_HAPLOTYPE_WINDOWS = 1024


class Survey:
    """The detours of a sequence. A long one is sampled, window by window in a secret order."""

    def __init__(self, markable: Markable, settings: Settings, key: bytes) -> None:
        self._markable, self._settings, self._key = markable, settings, key
        self.points = len(markable.original)
        windows = Stream(key, "sites", "windows").order(-(-self.points // WINDOW))
        open_points = np.add.reduceat(~markable.protected, np.arange(0, self.points, WINDOW))
        self._windows = windows[open_points[windows] > 0]
        self._doubts: dict[int, NDArray[np.int64]] = {}

    def plan(self, settings: Settings) -> SitesPlan:
        assert settings.rate is not None
        budget = round(settings.rate * self.points * BIAS_SCALE)
        shared_budget = round(budget * settings.privacy_overlap)
        wanted = shared_budget // BIAS_SCALE + max((budget - shared_budget) // BIASES.mean(), 1)
        detours, doubt, chosen = self._choose(int(wanted))
        chosen = chosen[Stream(self._key, "sites", "biases").order(len(chosen))]
        lengths = detours.length[chosen].astype(np.int64)
        if budget > lengths.sum() * HIGHEST_MEAN_BIAS:
            # Choosing by preference leaves gaps that choosing the longest first does not.
            detours, doubt, chosen = self._densest
            chosen = chosen[Stream(self._key, "sites", "biases").order(len(chosen))]
            lengths = detours.length[chosen].astype(np.int64)
        if not len(chosen) or budget > lengths.sum() * HIGHEST_MEAN_BIAS:
            raise self._too_few(settings.rate)
        shared = int(np.searchsorted(np.cumsum(lengths) * BIAS_SCALE, shared_budget, "right"))
        if settings.privacy_overlap == 1:
            chosen, lengths = chosen[: max(shared, 1)], lengths[: max(shared, 1)]
            shared = len(chosen)
        bias = np.full(len(chosen), BIAS_SCALE, np.int32)
        left = budget - int(lengths[:shared].sum()) * BIAS_SCALE
        bias[shared:] = _biases(lengths[shared:], left)
        order = np.argsort(detours.start[chosen])
        chosen = chosen[order]
        sites = Sites(
            detours.start[chosen],
            detours.states[chosen],
            bias[order],
            detours.odds[chosen],
            detours.weakest[chosen],
            detours.weakest_original[chosen],
            doubt[chosen].astype(np.int16),
        )
        model = self._markable.model.transitions
        typical = int(np.median(model.states[model.table[sites.start]]))
        return SitesPlan(self._markable.original, settings, sites, typical)

    def room(self, wanted: int) -> int:
        """How many points the sites cover, if they are asked to cover `wanted`."""
        detours, _, chosen = self._choose(wanted)
        return int(detours.length[chosen].sum())

    def _choose(self, wanted: int) -> tuple[Detours, NDArray[np.int64], NDArray[np.int64]]:
        """Detours that do not touch, and that cover `wanted` points if they can."""
        detours, doubt = self._look(wanted * DETOURS_PER_SITE)
        draws = Stream(self._key, "sites", "choice").words(len(doubt)).astype(np.int64)
        extra = detours.length.astype(np.int64) - 1
        merit = np.minimum(doubt, SURE_ENOUGH) - extra * EXTRA_POINT_COST + draws % SHUFFLE
        unsure = np.flatnonzero(doubt >= UNSURE_ODDS)
        unsure = unsure[np.argsort(-merit[unsure], kind="stable")]
        anywhere = np.argsort(extra << 32 | draws, kind="stable")
        taken = np.zeros(self.points, bool)
        first = self._take(detours, unsure, wanted * UNSURE_PERCENT // 100, taken)
        rest = self._take(detours, anywhere, wanted - int(detours.length[first].sum()), taken)
        return detours, doubt, np.concatenate((first, rest))

    @cached_property
    def _densest(self) -> tuple[Detours, NDArray[np.int64], NDArray[np.int64]]:
        detours, doubt = self._look(np.iinfo(np.int64).max)
        order = np.lexsort((detours.start, -detours.length))
        return detours, doubt, self._take(detours, order, self.points, np.zeros(self.points, bool))

    def _take(
        self, detours: Detours, order: NDArray[np.int64], wanted: int, taken: NDArray[np.bool_]
    ) -> NDArray[np.int64]:
        kept = _take_apart(detours.start[order], detours.length[order], self._linked, wanted, taken)
        return order[kept]

    @cached_property
    def _linked(self) -> NDArray[np.bool_]:
        model = self._markable.model.transitions
        return np.append((np.diff(model.row_start) > 1)[model.table], False)

    def _look(self, enough: int) -> tuple[Detours, NDArray[np.int64]]:
        """At least `enough` detours if there are so many, and the best model's odds of each."""
        parts, found, done = [], 0, 0
        while not parts or (found < enough and done < len(self._windows)):
            step = min(max(done // 2, 128), 4096)
            starts = (self._windows[done : done + step, None] * WINDOW + np.arange(WINDOW)).ravel()
            starts = starts[starts < self.points]
            parts.append(find_detours(self._markable, starts, self._settings.min_plausibility))
            found, done = found + len(parts[-1].start), done + step
        detours = Detours(*map(np.concatenate, zip(*parts, strict=True)))
        return detours, self._doubt(detours)

    def _doubt(self, detours: Detours) -> NDArray[np.int64]:
        model = self._markable.model
        if model.haplotypes is None:
            return detours.odds.astype(np.int64)
        doubt = np.full(len(detours.start), UNSURE_ODDS - 1)
        windows = detours.start // WINDOW
        edges = np.flatnonzero(np.diff(windows, prepend=-1, append=-1)).tolist()
        for first, stop in zip(edges[:MOST_HAPLOTYPE_WINDOWS], edges[1:], strict=False):
            if first not in self._doubts:
                self._doubts[first] = window_odds(
                    model.haplotypes,
                    model.transitions.table,
                    self._markable.original,
                    Detours(*(field[first:stop] for field in detours)),
                )
            doubt[first:stop] = self._doubts[first]
        return doubt

    def _too_few(self, rate: float) -> InputError:
        detours, _, chosen = self._densest
        covered = int(detours.length[chosen].sum())
        if not covered:
            return no_room(self.points)
        highest = covered * HIGHEST_MEAN_BIAS // BIAS_SCALE / self.points
        return InputError(
            f"rate {rate:g} is more than this data can carry: only {covered:,} of its "
            f"{self.points:,} points can be changed plausibly. The rate must be above 0 and at "
            f"most {np.floor(highest * 1e6) / 1e6:g}."
        )


def no_room(points: int) -> InputError:
    return InputError(
        f"The data is too short or too predictable to mark: none of its {points:,} points can be "
        "changed plausibly. Give more data, a larger panel, or a lower min_plausibility."
    )


def _biases(lengths: NDArray[np.int64], budget: int) -> NDArray[np.int64]:
    """BIASES in turn, with their odds all scaled alike so that the mean marks meet the budget."""
    level = np.arange(len(lengths)) % len(BIASES)
    points = np.bincount(level, lengths, len(BIASES)).astype(np.int64)

    def scaled(factor: int) -> NDArray[np.int64]:
        carried = BIASES * factor
        total = carried + (BIAS_SCALE - BIASES) * BIAS_SCALE
        return np.clip(carried * BIAS_SCALE // total, 1, BIAS_SCALE - 1)

    low, high = 1, 1 << 28
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if scaled(middle) @ points <= budget else (low, middle - 1)
    return scaled(low)[level]


@njit(cache=True)
def _take_apart(
    starts: NDArray[np.int64],
    lengths: NDArray[np.int8],
    linked: NDArray[np.bool_],
    wanted: int,
    taken: NDArray[np.bool_],
) -> NDArray[np.bool_]:
    """Take detours in order, until they cover `wanted` points, skipping any that would touch.

    Two may be neighbours where the model does not link their points.
    """
    kept = np.zeros(len(starts), np.bool_)
    for index, start in enumerate(starts):
        if wanted <= 0:
            break
        stop = start + lengths[index]
        free = True
        for point in range(start - (start > 0 and linked[start]), stop + linked[stop]):
            free &= not taken[point]
        if free:
            for point in range(start, stop):
                taken[point] = True
            kept[index] = True
            wanted -= lengths[index]
    return kept
