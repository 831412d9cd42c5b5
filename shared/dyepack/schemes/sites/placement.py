"""Choose the sites among the detours, and give each its secret bias. All in whole numbers.

There are two kinds of site. *Frequent* ones, which about a third of the recipients carry, outlast
a majority vote, and go where repair is least able to find them. *Rare* ones cost few marks, betray
any merge that keeps a value held by one colluder, and go anywhere, so that blanking the points
that a model is unsure of does not remove them.

A long sequence has its sites in separate windows. Were they bunched, colluders could remove the
marks that they share, and so cannot see, by dropping the few points around those that they can.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dyepack.errors import InputError
from dyepack.kernels import njit
from dyepack.models.lookup import count_in, is_plausible, row_of
from dyepack.models.markov import Transitions, plausibility_units
from dyepack.randomness import Stream
from dyepack.schemes.contract import Markable
from dyepack.schemes.settings import Settings
from dyepack.schemes.sites.detour_finder import DetourFinder, RatedDetours
from dyepack.schemes.sites.detours import Detours
from dyepack.schemes.sites.haplotype_odds import WINDOW
from dyepack.schemes.sites.plan import BIAS_SCALE, STURDY_STEP, UNSURE_ODDS, Sites, SitesPlan
from dyepack.states import MISSING, States
from dyepack.wording import counted

# Out of BIAS_SCALE. The two humps come from a linear programme that maximises what a mark tells
# under the worst merging rule, for 4 and 8 colluders; each is spread out to cover other rules.
FREQUENT_BIASES = np.array([16400, 21600, 26200, 32800])
RARE_BIASES = np.array([2600, 3900, 5900, 8500])
FREQUENT_PERCENT = 40
# With `resist_repair`. Pooled repair seldom leaves a mark unless every copy has it, and only where
# a model is unsure. Such places are few, and at these biases each tells nearly twice as much.
RESISTANT_BIASES = np.array([39300, 43900, 47800, 51100])
# When sites are scarce, the biases rise to meet the rate, but their mean stays under this.
HIGHEST_MEAN_BIAS = BIAS_SCALE * 4 // 5
# Past this bias, more marks make the copies more alike, not less.
HIGHEST_USEFUL_BIAS = 0.45

_DETOURS_PER_SITE = 12
_INDEX_BITS = 29
_MOST_WINDOWS_TO_SPREAD = 1 << 16  # for memory: each window that is looked at keeps its detours
# In `log_units`: the odds that are good enough, a secret shuffle, and the cost of each extra point.
_GOOD_ODDS, _SHUFFLE, _EXTRA_POINT = -48, 32, 32


class Placer:
    """Chooses the sites and biases of one sequence under one key, at any rate."""

    def __init__(self, markable: Markable, min_plausibility: float, key: bytes) -> None:
        self._length = len(markable.original)
        self.points = markable.extent.rated(self._length)
        self._markable, self._key = markable, key
        self._units = plausibility_units(min_plausibility)
        self._finder = DetourFinder(markable, min_plausibility, key)

    def plan(self, settings: Settings) -> SitesPlan:
        """Make the plan whose copies change `settings.rate` of the points, on average."""
        assert settings.rate is not None
        # Marks are counted in parts of BIAS_SCALE.
        budget = round(settings.rate * self.points * BIAS_SCALE)
        shared_budget = round(budget * settings.privacy_overlap)
        frequent = RESISTANT_BIASES if settings.resist_repair else FREQUENT_BIASES
        usual = FREQUENT_PERCENT * frequent + (100 - FREQUENT_PERCENT) * RARE_BIASES
        wanted = (budget - shared_budget) * 100 * len(usual) // int(usual.sum())
        wanted = max(wanted + shared_budget // BIAS_SCALE, 1)
        found, chosen = self._preferred(wanted, settings.is_private)
        if not 0 < _covered(found, chosen) * HIGHEST_MEAN_BIAS >= budget:
            found, chosen = self._densest()
        if not 0 < _covered(found, chosen) * HIGHEST_MEAN_BIAS >= budget:
            raise too_high(settings.rate, _covered(found, chosen), self.points)

        # The sites that every copy carries are taken from the least preferred.
        lengths = found.detours.length[chosen].astype(np.int64)
        from_end = np.cumsum(lengths[::-1]) * BIAS_SCALE
        own = len(chosen) - int(np.searchsorted(from_end, shared_budget, "right"))
        bias = np.full(len(chosen), BIAS_SCALE, np.int32)
        if settings.privacy_overlap == 1:
            own = min(own, len(chosen) - 1)
            chosen, bias = chosen[own:], bias[own:]
        else:
            left = budget - int(lengths[own:].sum()) * BIAS_SCALE
            bias[:own] = self._biases(np.concatenate((frequent, RARE_BIASES)), lengths[:own], left)
        return self._assemble(settings, found, chosen, bias)

    def room(self, wanted: int) -> int:
        """Estimate how many points sites could cover, counting no further than `wanted`."""
        detours = self._finder.detours(wanted * _DETOURS_PER_SITE)
        order = np.argsort(detours.length, kind="stable")
        written = np.full(self._length, MISSING, np.int16)
        return int(detours.length[self._take(detours, order, wanted, written)].sum())

    def useful_marks(self, wanted: float) -> float:
        """Estimate the most marks a copy that are worth making, counting not much past `wanted`."""
        return self.room(math.ceil(wanted * 2.5)) * HIGHEST_USEFUL_BIAS

    def _preferred(self, wanted: int, is_noisy: bool) -> tuple[RatedDetours, NDArray[np.int64]]:
        """Choose detours that cover `wanted` points if they can, the hardest to repair first.

        Return all the detours that were found, and the indexes of those chosen. `is_noisy` says
        that the sequence is a randomized response.
        """
        windows = min(wanted, _MOST_WINDOWS_TO_SPREAD)
        frail = self._markable.extent.frail
        enough = math.inf if len(frail) else wanted * _DETOURS_PER_SITE
        detours, doubt = found = self._finder.look(enough, windows)
        spread = wanted <= self._finder.windows
        draws = Stream(self._key, "sites", "choice").words(len(doubt)).astype(np.int64)
        extra = detours.length.astype(np.int64) - 1
        anywhere = _stable_order(extra << 32 | draws)
        if is_noisy:
            # A detour that is likelier than the noisy values mostly restores the true ones. Any
            # leaker's repair would write it, so it would say nothing of whose copy that was.
            anywhere = anywhere[doubt[anywhere] < 0]
        steps = np.minimum(np.minimum(detours.weakest, detours.weakest_original), STURDY_STEP)
        merit = steps - extra * _EXTRA_POINT
        # Any detour that a haplotype model is unsure of comes before all that it is sure of.
        unsure = (doubt >= UNSURE_ODDS) & (self._markable.model.haplotypes is not None)
        doubted = 1000 + np.minimum(doubt, _GOOD_ODDS) + draws % _SHUFFLE - extra * _EXTRA_POINT
        merit = np.where(unsure, doubted, merit)
        sturdy = anywhere[np.argsort(-merit.astype(np.int16)[anywhere], kind="stable")]
        if spread:
            parts = sturdy[unsure[sturdy]], sturdy[~unsure[sturdy]]
            sturdy = np.concatenate([_in_turns(detours, part) for part in parts])
        written = np.full(self._length, MISSING, np.int16)
        sturdy = _frail_last(detours, sturdy, frail)
        first = self._take(detours, sturdy, wanted * FREQUENT_PERCENT // 100, written)
        if spread:
            # The frequent sites use up their windows' turns. None of them can be taken twice.
            anywhere = _in_turns(detours, np.concatenate((first, anywhere)))
        anywhere = _frail_last(detours, anywhere, frail)
        rest = self._take(detours, anywhere, wanted - _covered(found, first), written)
        return found, np.concatenate((first, rest))

    def _densest(self) -> tuple[RatedDetours, NDArray[np.int64]]:
        """Choose as many detours as fit, longest first, which leaves the fewest gaps.

        Return all the detours that were found, and the indexes of those chosen.
        """
        found = self._finder.look(math.inf)
        order = np.lexsort((found.detours.start, -found.detours.length))
        chosen = self._take(
            found.detours, order, self._length, np.full(self._length, MISSING, np.int16)
        )
        return found, chosen[Stream(self._key, "sites", "densest").order(len(chosen))]

    def _take(
        self, detours: Detours, order: NDArray[np.int64], wanted: int, written: States
    ) -> NDArray[np.int64]:
        """Take detours in this `order`, until they cover `wanted` points, and return their indexes.

        `written` has the states of the detours taken so far, or −1. New ones must fit with those,
        and are added to it.
        """
        model = self._markable.model.transitions
        kept = take_compatible(
            model, self._units, detours.start[order], detours.states[order], wanted, written
        )
        return order[kept]

    def _biases(
        self, biases: NDArray[np.int64], lengths: NDArray[np.int64], budget: int
    ) -> NDArray[np.int64]:
        """Return a bias for each site, from `biases` with their odds scaled to spend the `budget`.

        `lengths` counts each site's points. `budget` is a copy's mean marks, times BIAS_SCALE.
        """
        level = np.empty(len(lengths), np.int64)
        frequent = len(lengths) * FREQUENT_PERCENT // 100
        for name, part, lowest in ("frequent", level[:frequent], 0), ("rare", level[frequent:], 4):
            part[:] = lowest + Stream(self._key, "sites", name).order(len(part)) % 4
        points = np.array([lengths[level == each].sum() for each in range(len(biases))])

        def scaled(factor: int) -> NDArray[np.int64]:
            carried = biases * factor
            total = carried + (BIAS_SCALE - biases) * BIAS_SCALE
            return np.clip(carried * BIAS_SCALE // total, 1, BIAS_SCALE - 1)

        low, high = 1, 1 << 28
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if scaled(middle) @ points <= budget else (low, middle - 1)
        return scaled(low)[level]

    def _assemble(
        self,
        settings: Settings,
        found: RatedDetours,
        chosen: NDArray[np.int64],
        bias: NDArray[np.int32],
    ) -> SitesPlan:
        """Build the plan from the `chosen` detours and their biases, in order of position."""
        detours, model = found.detours, self._markable.model.transitions
        order = np.argsort(detours.start[chosen])
        chosen = chosen[order]
        sites = Sites(
            detours.start[chosen],
            detours.states[chosen],
            bias[order],
            detours.odds[chosen],
            detours.weakest[chosen],
            detours.weakest_original[chosen],
            found.doubt[chosen].astype(np.int16),
        )
        typical_states = int(np.median(model.states[model.table[sites.start]]))
        return SitesPlan(self._markable.original, settings, sites, typical_states)


class RateTooHighError(InputError):
    """The data has too few plausible changes for the rate that was asked."""

    covered = 0  # how many points the sites could cover


def too_high(rate: float, covered: int, points: int) -> InputError:
    """Make the error for a `rate` that sites covering only `covered` of the
    `points` cannot reach.
    """
    if not covered:
        return InputError(
            f"The data is too short or too predictable to mark: it has {counted(points, 'point')}, "
            "and none can be changed plausibly. Give more data, a larger panel, or a lower "
            "`min_plausibility`."
        )
    highest = math.floor(covered * HIGHEST_MEAN_BIAS / BIAS_SCALE / points * 1e6) / 1e6
    error = RateTooHighError(
        f"rate {rate:g} is more than this data can carry: only {covered:,} of its {points:,} "
        f"points can be changed plausibly. The rate must be above 0 and at most {highest:g}."
    )
    error.covered = covered
    return error


def _frail_last(
    detours: Detours, order: NDArray[np.int64], frail: NDArray[np.int64]
) -> NDArray[np.int64]:
    """Rearrange `order` so that the detours that start at `frail` points come after all others."""
    if not len(frail):
        return order
    return order[np.argsort(np.isin(detours.start[order], frail), kind="stable")]


def _in_turns(detours: Detours, order: NDArray[np.int64]) -> NDArray[np.int64]:
    """Rearrange `order` so that each window's first detour comes before any window's second, and so
    on.
    """
    window = detours.start[order] // WINDOW
    counts, turn = np.bincount(window), np.empty(len(order), np.int16)
    turn[_stable_order(window)] = np.arange(len(order)) - np.repeat(
        counts.cumsum() - counts, counts
    )
    return order[np.argsort(turn, kind="stable")]


def _stable_order(keys: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return a stable `argsort` of keys from 0 to 2 ** 34, several times as fast as NumPy does."""
    return np.sort(keys << _INDEX_BITS | np.arange(len(keys))) & (1 << _INDEX_BITS) - 1


def _covered(found: RatedDetours, chosen: NDArray[np.int64]) -> int:
    """Count the points that the `chosen` detours cover."""
    return int(found.detours.length[chosen].sum())


@njit(cache=True)
def take_compatible(
    model: Transitions,
    units: int,
    starts: NDArray[np.int64],
    states: States,
    wanted: int,
    written: States,
) -> NDArray[np.bool_]:
    """Take detours in order, into `written`, until they cover `wanted` points; return a mask.

    None overlap. Two are neighbours only if the step from one to the other is plausible too, so any
    set of the sites is plausible. `units` is the minimum plausibility, in `plausibility_units`.
    """
    kept = np.zeros(len(starts), np.bool_)
    for index, start in enumerate(starts):
        if wanted <= 0:
            break
        stop, fits = start, True
        while stop - start < states.shape[1] and states[index, stop - start] >= 0:
            fits &= written[stop] < 0
            stop += 1
        before = written[start - 1] if start else np.int16(MISSING)
        after = written[stop] if stop < len(written) else np.int16(MISSING)
        steps = (start, before, states[index, 0]), (stop, states[index, stop - start - 1], after)
        for point, previous, state in steps:
            if previous >= 0 and state >= 0:
                row = row_of(model, point, previous)
                fits &= is_plausible(count_in(model, row, state), model.row_total[row], units)
        if fits:
            for point in range(start, stop):
                written[point] = states[index, point - start]
            kept[index] = True
            wanted -= stop - start
    return kept
