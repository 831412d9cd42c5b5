"""Match a leak's rows to the original's, given columns that are taken to be the same."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dyepack.states import States
from dyepack.tabular.columns import Rows, places_in, spread
from dyepack.tabular.pairing import Pair

_SAMPLE_ROWS = 300
_MOST_SEEDS = 8
_MOST_KEYS = 6
_MOST_COMPARISONS = 2_000_000_000
_COMPARISONS_AT_ONCE = 1 << 24
# One cell's lead could be a single mark.
_LEAST_LEAD = 2


@dataclass(frozen=True)
class Join:
    """Rows that the keys cannot tell apart share a group."""

    match: Rows  # for each of their rows: ours, where the keys leave only one; else −1
    our_group: Rows
    their_group: Rows  # −1 where none of our rows fits, or where one alone does


def key_guesses(pairs: Sequence[Pair]) -> Iterator[list[Pair]]:
    """Sets of columns that may identify a row, the likeliest first.

    Names can lie and small numbers fit many columns, so each guess has yet to prove itself.
    """
    named = sorted((pair for pair in pairs if pair.same_name), key=lambda pair: -pair.bits)
    if named:
        yield named
    seeds = sorted(pairs, key=lambda p: (-_values_shared(p), not p.same_name, p.bits))
    for seed in seeds[:_MOST_SEEDS]:
        yield _extended(seed, pairs)
    yield named[1:]  # Ids may have been dealt out anew.
    yield []


def join(keys: Sequence[Pair], our_rows: int, their_rows: int) -> Join:
    ours, theirs = np.zeros(our_rows, np.int64), np.zeros(their_rows, np.int64)
    match = np.full(their_rows, -1)
    keys = sorted(keys, key=lambda pair: -pair.bits)
    for key in keys:
        ours, theirs = _split(ours, theirs, key.our_cells(), key.their_cells())
        sizes, example = np.bincount(ours), np.empty(our_rows, np.int64)
        example[ours] = np.arange(our_rows)
        alone = (theirs >= 0) & (sizes[theirs] == 1)
        match[alone], theirs[alone] = example[theirs[alone]], -1
        if theirs.max() < 0:
            break
    # One edited cell does not lose a row, but a stranger's row with the same amount is let go.
    agreeing = sum(key.bits * (key.our_cells(match) == key.their_cells()) for key in keys)
    match[np.asarray(agreeing < 0.5 * sum(key.bits for key in keys))] = -1
    return Join(match, ours, theirs)


def confirmed(pairs: Sequence[Pair], match: Rows) -> list[Pair]:
    """The pairs that agree on the matched rows, with each column in one pair at most."""
    rows = np.flatnonzero(match >= 0)
    rows = rows[spread(len(rows), 10 * _SAMPLE_ROWS)]
    merits = {}
    for pair in pairs if len(rows) else ():
        agreement = np.mean(pair.our_cells(match[rows]) == pair.their_cells(rows))
        chance = pair.shares @ pair.shares
        if agreement - chance >= 0.7 * (1 - chance):
            merits[pair] = (agreement, pair.same_name, pair.bits)
    return one_each(sorted(merits, key=merits.__getitem__, reverse=True))


def one_each(pairs: Sequence[Pair]) -> list[Pair]:
    """The first pair of each column."""
    kept: list[Pair] = []
    for pair in pairs:
        if _is_free(pair, kept):
            kept.append(pair)
    return kept


def share_found(keys: Sequence[Pair]) -> float:
    """Of their rows, those that equal some row of ours in all of these columns."""
    ours, theirs = (np.zeros(len(c.codes), np.int64) for c in (keys[0].ours, keys[0].theirs))
    for key in keys:
        ours, theirs = _split(ours, theirs, key.our_cells(), key.their_cells())
    return float(np.mean(theirs >= 0))


def in_order(joined: Join, file_order: Rows) -> tuple[Rows, Rows]:
    """Their rows and ours, paired in turn within each group that has as many of both.

    `file_order` is our rows in the order to try. The caller judges whether that order was kept.
    """
    sizes = np.bincount(joined.our_group)
    waiting = np.flatnonzero(joined.their_group >= 0)
    whole = np.bincount(joined.their_group[waiting], minlength=len(sizes)) == sizes
    theirs = waiting[whole[joined.their_group[waiting]]]
    ours = file_order[whole[joined.our_group[file_order]]]
    return (
        theirs[np.argsort(joined.their_group[theirs], kind="stable")],
        ours[np.argsort(joined.our_group[ours], kind="stable")],
    )


def nearest(joined: Join, ours: States, theirs: States) -> tuple[Rows, float]:
    """Match each waiting row to the one in its group whose steps are clearly the most alike.

    Also give how far the nearest rows stand out, from 0 (no nearer than the next) to 1 (equal).
    """
    match = np.full(len(theirs), -1)
    our_order, their_order = np.argsort(joined.our_group), np.argsort(joined.their_group)
    our_groups, their_groups = joined.our_group[our_order], joined.their_group[their_order]
    budget, lead, distance = _MOST_COMPARISONS, 0, 0
    for group in np.unique(their_groups[their_groups >= 0]).tolist():
        candidates = our_order[slice(*np.searchsorted(our_groups, (group, group + 1)))]
        rows = their_order[slice(*np.searchsorted(their_groups, (group, group + 1)))]
        steps = ours[candidates]
        at_once = max(_COMPARISONS_AT_ONCE // steps.size, 1)
        for start in range(0, len(rows) if len(candidates) > 1 else 0, at_once):
            block = rows[start : start + at_once]
            if (budget := budget - len(block) * steps.size) < 0:
                break
            cells = theirs[block, None]
            differing = ((cells != steps) & (cells >= 0)).sum(axis=2, dtype=np.int32)
            best, second = np.partition(differing, 1, axis=1)[:, :2].T
            clear = (second - best >= _LEAST_LEAD) | ((best == 0) & (second > 0))
            match[block[clear]] = candidates[differing[clear].argmin(axis=1)]
            lead, distance = lead + int((second - best).sum()), distance + int(second.sum())
    return match, lead / max(distance, 1)


def by_tally(ours: States, theirs: States) -> Rows:
    """Match rows that alone have so many of each value, whatever the order of their columns."""
    match = np.full(len(theirs), -1)
    if ours.shape[1] != theirs.shape[1]:
        return match
    tallies = np.sort(np.concatenate((ours, theirs)), axis=1)
    _, example, tally = np.unique(tallies, axis=0, return_index=True, return_inverse=True)
    our_tally, their_tally = tally[: len(ours)], tally[len(ours) :]
    alone = np.bincount(our_tally, minlength=len(example))[their_tally] == 1
    match[alone] = example[their_tally[alone]]
    return match


def _values_shared(pair: Pair) -> int:
    return int(np.count_nonzero(pair.their_numbers >= 0))


def _is_free(pair: Pair, taken: Sequence[Pair]) -> bool:
    return all(pair.ours is not other.ours and pair.theirs is not other.theirs for other in taken)


def _split(ours: Rows, theirs: Rows, our_cells: Rows, their_cells: Rows) -> tuple[Rows, Rows]:
    """Both sides' groups, divided by one more column."""
    width = int(max(our_cells.max(), their_cells.max())) + 1
    if not ours.any() and np.bincount(our_cells).all():
        return our_cells, np.where(
            (theirs >= 0) & (their_cells <= our_cells.max()), their_cells, -1
        )
    keys, ours = np.unique(ours * width + our_cells, return_inverse=True)
    wanted = np.where((theirs >= 0) & (their_cells >= 0), theirs * width + their_cells, -1)
    return ours, places_in(keys, wanted)


def _extended(seed: Pair, pairs: Sequence[Pair]) -> list[Pair]:
    """The seed, and then the columns that best narrow down a sample of rows without losing any."""
    their_rows = spread(len(seed.theirs.codes), _SAMPLE_ROWS)
    our_rows = np.arange(len(seed.ours.codes))
    keys, ours, theirs = [seed], seed.our_cells(), seed.their_cells(their_rows)
    while len(keys) < _MOST_KEYS:
        their_rows, theirs = their_rows[theirs >= 0], theirs[theirs >= 0]
        if not len(theirs) or np.mean(np.bincount(ours)[theirs] == 1) > 0.9:
            break
        wanted = np.isin(ours, theirs)
        our_rows, ours = our_rows[wanted], ours[wanted]
        best, best_score = None, (0.5, False, 0.0)
        for pair in pairs:
            if _is_free(pair, keys):
                split = _split(ours, theirs, pair.our_cells(our_rows), pair.their_cells(their_rows))
                kept = round(float(np.mean(split[1] >= 0)), 2)
                score = (kept, pair.same_name, _values_shared(pair) / len(pair.shares) * pair.bits)
                if score > best_score:
                    best, best_score = (pair, split), score
        if best is None:
            break
        keys.append(best[0])
        ours, theirs = best[1]
    return keys
