"""Match each leaked row to the row of the original under which it is likeliest.

A *cost* is minus the logarithm of a likelihood, counted from that of a cell that agrees exactly.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dyepack.kernels import njit
from dyepack.tabular.columns import Floats, Rows, groups_of, spread

_CANDIDATES = 8
_MARGIN = 9.0  # a row that costs this much more than the best is no candidate
_MARKED, _AVERAGED = 1.0, 3.5  # the costs of a cell at its marked value, and on the way there
_MOST_TERMS, _MOST_CELLS = 40, 20_000_000
# Pairs of rows: up to the first number all are compared, and never more than the second.
_ALL_PAIRS, _MOST_PAIRS = 4_000_000, 300_000_000
_TRUSTED = 5.0  # columns in which a mismatch costs this much narrow the search
_CLEAR = 4.0  # a difference in cost that chance seldom gives


@dataclass(frozen=True, eq=False)
class Term:
    """How one column's leaked cells follow from the original's. Blanks are NaN."""

    original: Floats  # for each row of the original
    marked: Floats  # the same: what a mark would write, or NaN
    leaked: Floats  # for each leaked row, in the original's units
    error: Floats  # for each leaked row: the standard deviation, which is 0 for a category
    mismatch: float  # the cost of a cell that is far off
    blanked: float  # the cost of a blank where the original has a value

    @property
    def bits(self) -> float:
        """How well the column tells rows apart, in bits."""
        some = spread(len(self.leaked), 500)
        ordered, reach = np.sort(self.leaked[some]), 2 * self.error[some]
        low = np.searchsorted(ordered, self.leaked[some] - reach)
        near = np.searchsorted(ordered, self.leaked[some] + reach, "right") - low
        return float(-np.log2(near.clip(1) / len(some)).mean())


class Matches(NamedTuple):
    """The likeliest row of the original for each of some leaked rows."""

    rows: Rows  # −1 if no row is near
    chances: Floats  # that it is the right one
    costs: Floats


class RowMatcher:
    """Finds leaked rows among the `distinct` rows of the original, by the columns in `terms`."""

    def __init__(self, terms: Sequence[Term], distinct: Rows) -> None:
        bits = {term: term.bits for term in terms}
        most = min(max(_MOST_CELLS // len(distinct), 8), _MOST_TERMS)
        self._terms = terms = sorted(terms, key=lambda term: -bits[term])[:most]
        self.bits, self._distinct = sum(bits[term] for term in terms), distinct
        self._original = np.column_stack([term.original[distinct] for term in terms])
        self._marked = np.column_stack([term.marked[distinct] for term in terms])
        self._limits = np.array([(term.mismatch, term.blanked) for term in terms])

    def match(self, leak_rows: Rows) -> Matches:
        """Match these leaked rows. Unless the leak repeats rows, no two take the same one."""
        leaked, errors = self._cells(leak_rows)
        found, costs = self._candidates(leaked, errors)
        best = costs[found[:, 0] >= 0, 0]
        usual = np.quantile(best, 0.3) if len(best) else 0.0
        # Beyond this cost, a row is likelier to be somebody else's.
        foreign = usual + 3 * np.sqrt(usual) + 1.5 * self._limits[:, 0].max()
        odds = np.exp((foreign - costs).clip(max=30))
        chances = odds / (odds.sum(axis=1, keepdims=True) + 1)
        sure = found[chances[:, 0] > 0.99, 0]
        if len(np.unique(sure)) > 0.97 * len(sure):
            chances = _one_to_one(found, odds)
        each, pick = np.arange(len(found)), chances.argmax(axis=1)
        rows = np.where(found[each, pick] >= 0, self._distinct[found[each, pick]], -1)
        return Matches(rows, chances[each, pick], costs[:, 0])

    def against_chance(self, leak_rows: Rows, matches: Matches) -> tuple[int, int]:
        """Count the rows that fit clearly better, and clearly worse, than somebody else's would.

        The measure of somebody else is the matched row of the original itself, against all the
        other rows. That allows for columns that depend on each other, as no formula would.
        """
        own = np.searchsorted(self._distinct, matches.rows).clip(max=len(self._distinct) - 1)
        leaked, errors = self._cells(leak_rows)
        cells = np.where(np.isnan(leaked), np.nan, self._original[own])
        found, costs = self._candidates(cells, errors)
        others = np.where(found == own[:, None], np.inf, costs).min(axis=1)
        lost = matches.rows < 0
        with np.errstate(invalid="ignore"):
            lead = np.minimum(others, costs[:, 0] + _MARGIN) - matches.costs
        # Each row of the original counts once, however many leaked rows were matched to it.
        better = len(np.unique(own[~lost & (lead > _CLEAR)]))
        return better, int(np.count_nonzero(lost | (lead < -_CLEAR)))

    def _cells(self, leak_rows: Rows) -> tuple[Floats, Floats]:
        """Return these leaked rows' values and errors, each as (rows, terms)."""
        leaked = np.column_stack([term.leaked[leak_rows] for term in self._terms])
        return leaked, np.column_stack([term.error[leak_rows] for term in self._terms])

    def _candidates(self, leaked: Floats, errors: Floats) -> tuple[Rows, Floats]:
        """Return the cheapest few rows of the original for each leaked one, and their costs."""
        count = len(self._distinct)
        found = np.full((len(leaked), _CANDIDATES), -1)
        costs, left = np.full(found.shape, np.inf), np.ones(len(leaked), bool)
        if count * len(leaked) > _ALL_PAIRS:
            self._compare(leaked, errors, *self._windows(leaked, errors), _MOST_PAIRS, found, costs)
            # A row may lie outside its window because just one of its cells was changed.
            left = ~(costs[:, 0] <= np.sort(costs[:, 0])[len(costs) // 3] + _TRUSTED)
            left |= found[:, 0] < 0
        starts, most = np.zeros(len(leaked), np.int64), _MOST_PAIRS // 10
        self._compare(leaked, errors, np.arange(count), starts, left * count, most, found, costs)
        return found, costs

    def _compare(
        self,
        leaked: Floats,
        errors: Floats,
        order: Rows,
        starts: Rows,
        stops: Rows,
        most: int,
        found: Rows,
        costs: Floats,
    ) -> None:
        """Run `_search`, on only as many of the leaked rows as the `most` comparisons allow."""
        if (pairs := int((stops - starts).sum())) > most:
            asked = np.flatnonzero(stops > starts)
            stops[np.delete(asked, spread(len(asked), len(asked) * most // pairs))] = 0
        weights = 1 / np.maximum(errors, 1e-100)
        tables = self._original, self._marked, self._limits
        _search(*tables, leaked, weights, order, starts, stops, found, costs)

    def _windows(self, leaked: Floats, errors: Floats) -> tuple[Rows, Rows, Rows]:
        """Return an order of the original's rows, and the stretch of it to search for each row.

        A stretch has the rows with the same categories, and near in the best number.
        """
        count, rows = len(self._distinct), np.arange(len(self._distinct))
        exact = ~errors.any(axis=0)
        trusted = (
            exact & (self._limits.min(axis=1) >= _TRUSTED) & np.isnan(self._marked).all(axis=0)
        )
        both = np.concatenate((self._original[:, trusted], leaked[:, trusted]))
        codes = (np.unique(cells, return_inverse=True)[1] for cells in both.T)
        groups = 4.0 * groups_of(codes, len(both))
        axis = int(np.argmax(~trusted))
        values = np.concatenate((self._original[:, axis], self._marked[:, axis]))
        low, high = np.nanmin(values), np.nanmax(values)

        def place(cells: Floats) -> Floats:
            return np.nan_to_num(((cells - low) / (high - low + 1e-300)).clip(0, 1), nan=2)

        entries = np.append(rows, count + np.flatnonzero(~np.isnan(values[count:])))
        keys = groups[entries % count] + place(values[entries])
        order, reach = np.argsort(keys), 4 * errors[:, axis]
        first, last = (groups[count:] + place(leaked[:, axis] + gap) for gap in (-reach, reach))
        starts, stops = keys[order].searchsorted(first), keys[order].searchsorted(last, "right")
        return entries[order] % count, starts, stops


def _one_to_one(found: Rows, odds: Floats) -> Floats:
    """Return each candidate's chance, given that no two leaked rows are the same original row.

    This is belief propagation for matchings (Williams and Lau, 2014).
    """
    free = np.ones_like(odds)
    for _ in range(25):
        beliefs = odds * free
        claims = odds / (1 + (beliefs.sum(axis=1, keepdims=True) - beliefs).clip(0))
        rivals = np.bincount(found.ravel() + 1, claims.ravel())[found + 1] - claims
        free = 1 / (1 + rivals.clip(0))
    beliefs = odds * free
    return beliefs / (1 + beliefs.sum(axis=1, keepdims=True))


@njit(cache=True)
def _search(
    original: Floats,
    marked: Floats,
    limits: Floats,
    leaked: Floats,
    weights: Floats,
    order: Rows,
    starts: Rows,
    stops: Rows,
    found: Rows,
    costs: Floats,
) -> None:
    """Fill `found` and `costs` with each leaked row's cheapest rows in its stretch of `order`.

    `weights` are the reciprocals of the errors, and `limits` has each term's two highest costs.
    """
    last = found.shape[1] - 1
    for row in range(len(leaked)):
        for other in order[starts[row] : stops[row]]:
            cost, enough = 0.0, min(costs[row, last], costs[row, 0] + _MARGIN)
            for term in range(leaked.shape[1]):
                cell, plain = leaked[row, term], original[other, term]
                if np.isnan(cell):
                    cost += 0.0 if np.isnan(plain) else limits[term, 1]
                elif cell != plain:
                    least, moved = limits[term, 0], marked[other, term]
                    near = 0.5 * ((cell - plain) * weights[row, term]) ** 2
                    if near < least:
                        least = near
                    near = 0.5 * ((cell - moved) * weights[row, term]) ** 2 + _MARKED
                    if near < least:
                        least = near
                    if (cell - plain) * (cell - moved) < 0 and least > _AVERAGED:
                        least = _AVERAGED
                    cost += least
                if cost >= enough:
                    break
            if cost < enough and not (found[row] == other).any():
                at = last
                while at and costs[row, at - 1] > cost:
                    found[row, at], costs[row, at] = found[row, at - 1], costs[row, at - 1]
                    at -= 1
                found[row, at], costs[row, at] = other, cost
