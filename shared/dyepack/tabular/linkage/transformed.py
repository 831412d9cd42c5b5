"""Link a leak whose columns were standardised, logged, ranked, made one-hot or given noise.

From a first guess, it fits each column's map on the matched rows, and matches the rows under those
maps, in turn. Only the leak and the original are read.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dyepack.tabular.column_maps import ColumnMap
from dyepack.tabular.columns import Column, Floats, Rows, fold, spread
from dyepack.tabular.identity import counts_rows, row_identity
from dyepack.tabular.linkage import joins
from dyepack.tabular.linkage.column_matches import ColumnMatch, columns_in
from dyepack.tabular.linkage.likelihood import Matches, RowMatcher, Term
from dyepack.tabular.linkage.linking import Link, identifying_columns, link_rows
from dyepack.tabular.linkage.maps import FORMS, IDENTITY, Cells, Curve, Map, fit_map
from dyepack.tabular.linkage.nearest import PossibleMark
from dyepack.tabular.linkage.variables import (
    Pairing,
    Variable,
    leak_variables,
    original_variables,
    pair_by_distributions,
    pair_by_rows,
)

_FEWEST_ROWS = 12
_SAMPLE_ROWS, _PAIRING_ROWS, _FITTING_ROWS, _MOST_ROWS = 400, 2500, 50_000, 100_000
_MOST_ROUNDS, _COLUMNS_CHECKED = 8, 100
_NEARLY_ALL, _ALL = 0.97, 0.995
_SAME_COLUMN = 0.9  # the least correlation, for columns with different headings
_GUESSED_MISMATCH = 3.5  # the cost of a cell that is far off, while the columns are only guessed
_FIRM = 8.0  # the log odds of a pair of columns that chance seldom gives
_FEWEST_COLUMNS = 4  # for a sure link that has no marked column


def link_leak(
    original: Sequence[Column], leak: Sequence[Column], marks: Sequence[PossibleMark] = ()
) -> Link:
    """Link a leak as `link_rows` does, then undo any maps of its columns and allow for noise."""
    link = link_rows(original, leak, marks)
    if min(len(original[0].codes), len(leak[0].codes)) < _FEWEST_ROWS:
        return link
    return _Undoer(original, leak, marks, link).link()


@dataclass(frozen=True)
class _Fit:
    """One column of the original, as the leak shows it."""

    match: ColumnMatch
    term: Term
    sources: Sequence[Column]  # the leak's columns: several, if they are one-hot
    is_certain: bool = True


class _Undoer:
    """The search for maps and rows that explain more of a leak than its `plain` link does."""

    def __init__(
        self,
        original: Sequence[Column],
        leak: Sequence[Column],
        marks: Sequence[PossibleMark],
        plain: Link,
    ) -> None:
        self._original, self._leak, self._plain = original, leak, plain
        self._size, self._leak_size = len(original[0].codes), len(leak[0].codes)
        self._marks: dict[Column, list[Floats]] = defaultdict(list)
        for mark in marks:
            for column, values in mark.items():
                self._marks[column].append(values)
        self._distinct: dict[frozenset[Column], Rows] = {}

    def link(self) -> Link:
        """Return the first sure link that a start leads to, or else the likeliest."""
        plain = self._plain
        if plain.sure and self._is_explained():
            return plain
        likeliest = None
        for keys, fits in self._starts():
            if plain.sure and np.mean(plain.rows >= 0) >= _ALL:
                return self._as_link(plain, fits)
            found = self._refine(keys, fits)
            if found and found.sure:
                return found
            likeliest = likeliest or found
        return plain if plain.sure or not likeliest or plain.possible > plain.weak else likeliest

    def _is_explained(self) -> bool:
        """Tell whether the plain link leaves nothing that maps or likelihoods could add."""
        plain, taken = self._plain, columns_in(self._plain.columns)
        spare = (c for c in self._leak if c not in taken and c.amounts and not counts_rows(c))
        if any(c not in taken for c in self._marks) and any(spare):
            return False
        rows = self._some(np.flatnonzero(plain.rows >= 0), _SAMPLE_ROWS)
        is_complete = np.mean(plain.rows >= 0) >= _NEARLY_ALL
        near = [match for match in plain.columns if not match.pair]
        for match in (near[at] for at in spread(len(near), _COLUMNS_CHECKED)):
            own = plain.rows[rows]
            leaked, values = match.leak_values(rows), match.original_values(own)
            cells = Cells(leaked, values, self._marked(match.original, own))
            cells = cells[np.isfinite(leaked + values)]
            if len(cells) >= _FEWEST_ROWS and not cells.are_unchanged(exactly=not is_complete):
                return False
        return True

    def _starts(self) -> Iterator[tuple[list[ColumnMatch], list[_Fit]]]:
        """Yield first guesses: from the rows that equal cells match, and then from distributions.

        Each has the columns that are known to be equal, and the fits of those and of others.
        """
        plain, rows = self._plain, self._plain.rows
        keys = [x for x in plain.columns if x.pair and x.original not in self._marks]
        if not plain.sure:
            keys = [ColumnMatch.exact(pair) for pair in plain.keys]
            rows = joins.join(plain.keys, self._size, self._leak_size).matched_rows
        if len(matched := np.flatnonzero(rows >= 0)) >= _FEWEST_ROWS:
            some = self._some(matched, _SAMPLE_ROWS)
            keys = [x for x in keys if x.pair and x.pair.agreement(some, rows) >= _NEARLY_ALL]
            fits = self._fit(keys, matched, rows[matched])
            if plain.sure or self._shows_values(keys, fits):
                yield keys, fits
        if not plain.sure and (fits := self._guess()):
            yield [], fits

    def _refine(self, keys: list[ColumnMatch], fits: list[_Fit]) -> Link | None:
        """Match rows and fit maps in turn, on a sample and then on all rows, or return None."""
        sample, earlier = spread(self._leak_size, _SAMPLE_ROWS), None
        for turn in range(_MOST_ROUNDS):
            if not fits or (matcher := self._matcher(fits)).bits < np.log2(self._size) / 2:
                return None
            found = matcher.match(sample)
            if turn:
                better, worse = matcher.against_chance(sample, found)
                is_hopeless = turn > 1 and better <= worse and not self._plain.sure
                if is_hopeless or np.mean(found.rows == earlier) >= _NEARLY_ALL:
                    break
            fits, earlier = self._fit(keys, *_likeliest(sample, found)), found.rows
        is_sure = better >= max(0.2 * len(sample), 3 * worse, _FEWEST_ROWS)
        is_possible = better > max(0.1 * len(sample), 1.5 * worse)
        if not (self._plain.sure or (is_possible and self._shows_values(keys, fits))):
            return None
        rows = spread(self._leak_size, _MOST_ROWS)
        found = matcher.match(rows)
        if not (fits := self._fit(keys, *_likeliest(rows, found))):
            return None
        found = self._matcher(fits).match(rows)
        matched, chances = np.full(self._leak_size, -1), np.ones(self._leak_size)
        if self._plain.sure:
            matched[:] = self._plain.rows
        rows, found = rows[found.rows >= 0], Matches._make(x[found.rows >= 0] for x in found)
        matched[rows], chances[rows] = np.where(found.chances > 0.5, found.rows, -1), found.chances
        is_sure |= self._plain.sure
        link = Link(matched, (), is_sure, not is_sure, weak=not is_sure, chances=chances)
        return self._as_link(link, fits) if matched.max() >= 0 else None

    def _as_link(self, link: Link, fits: Sequence[_Fit]) -> Link:
        """Return the `link` with the columns of these fits, and those that the plain link adds."""
        columns = [fit.match for fit in fits if fit.is_certain]
        taken = columns_in(columns) | {x for fit in fits if fit.is_certain for x in fit.sources}
        if self._plain.sure:
            columns += [x for x in self._plain.columns if not {x.original, x.leak} & taken]
        return replace(link, columns=columns)

    def _shows_values(self, keys: Sequence[ColumnMatch], fits: Sequence[_Fit]) -> bool:
        """Tell whether more agrees than the `keys`, since any two tables may have the same ids."""
        found = {fit.match.original for fit in fits if fit.is_certain}
        names = {fold(column.name) for column in self._leak if column.name}
        disagreeing = sum(
            fold(x.column.name) in names and x.column not in found
            for x in self._variables[0]
            if not x.is_flag
        )
        found -= columns_in(keys)
        is_telling = len(found) >= _FEWEST_COLUMNS or not found.isdisjoint(self._marks)
        return is_telling and disagreeing <= len(found)

    @cached_property
    def _variables(self) -> tuple[list[Variable], list[Variable]]:
        """The variables of the original, and those of the leak."""
        leak = leak_variables(self._leak)
        return original_variables(self._original, leak), leak

    def _guess(self) -> list[_Fit]:
        """Guess the columns and their maps from distributions: equal ranks have equal values."""
        if not all(self._variables):
            return []
        pairings, none = pair_by_distributions(*self._variables), np.zeros(0, np.int64)
        # Some flags of any two tables are alike, and a search for rows is slow.
        firm = {x.original.column for x in pairings if x.strength > _FIRM}
        if len(firm) < _FEWEST_COLUMNS and not any(x[0].column in self._marks for x in pairings):
            return []
        doubt = 0.02 + 0.7 * abs(1 / self._leak_size - 1 / self._size) ** 0.5  # of a rank

        def guessed(pairing: Pairing) -> _Fit:
            one, own = pairing.original, pairing.leak
            ranks = own.ranks(own.values)
            ranks = np.nan_to_num(ranks if pairing.is_increasing else 1 - ranks)
            low, values, high = (one.quantiles(ranks + side * doubt) for side in (-1, 0, 1))
            errors = (high - low) / 2 + 0.02 * one.sample.std()
            if np.isin(own.sample, one.values).mean() > _NEARLY_ALL and pairing.is_increasing:
                values, errors = own.values, errors * 0
            values = np.where(np.isnan(own.values), np.nan, values)
            return self._numbers(pairing, values, errors, None, none, none)

        numbers = [guessed(x) for x in pairings if not (x.leak.is_flag or x.leak.is_text)]
        return numbers + self._categories(pairings, none, none)

    def _fit(self, keys: Sequence[ColumnMatch], rows: Rows, own: Rows) -> list[_Fit]:
        """Pair the columns and fit their maps, if the leaked `rows` are the original's `own`."""
        fits, taken = [], columns_in(keys)
        for key in keys:
            assert key.pair
            true, leaked = (
                x.astype(float) for x in (key.pair.original_cells(), key.pair.leak_cells())
            )
            term = _term(true, leaked, np.full(self._size, np.nan), None, rows, own)
            fits.append(_Fit(key, term, [key.leak]))
        original, leak = ([x for x in side if x.column not in taken] for side in self._variables)
        if not (original and leak and len(rows)):
            return fits
        some = spread(len(rows), _PAIRING_ROWS)
        pairings = pair_by_rows(original, leak, own[some], rows[some])
        some = spread(len(rows), _FITTING_ROWS)
        rows, own = rows[some], own[some]
        numbers = (x for x in pairings if not (x.leak.is_flag or x.leak.is_text))
        fits += filter(None, (self._mapped(pairing, rows, own) for pairing in numbers))
        taken = {fit.match.original for fit in fits}
        return fits + self._categories([x for x in pairings if x[0].column not in taken], rows, own)

    def _mapped(self, pairing: Pairing, rows: Rows, own: Rows) -> _Fit | None:
        """Fit the map of one pair of columns of numbers. None if too few rows have both."""
        one, leak = pairing.original, pairing.leak
        leaked, values = leak.at(rows), one.at(own)
        # A model's input has no blanks, but one number wherever the original has one.
        fillers = np.sort(leaked[np.isnan(values)])
        filler = fillers[len(fillers) // 2] if len(fillers) else np.nan
        if 2 * np.count_nonzero(fillers == filler) > len(fillers):
            leak = leak.without(filler)
            leaked = leak.at(rows)
        marked = self._marked(one.column, own) if not one.is_text else values * np.nan
        cells = Cells(leaked, values, marked)[~np.isnan(leaked + values)]
        if len(cells) < 5:
            return None
        fitted = fit_map(cells, pairing.is_increasing)
        restored = fitted.restore(leak.values)
        errors = cells.errors_at(restored, fitted)
        found = (
            None if fitted is IDENTITY and not one.is_text else _describe(fitted, one, pairing.leak)
        )
        return self._numbers(pairing, restored, errors, found, rows, own)

    def _numbers(
        self,
        pairing: Pairing,
        values: Floats,
        errors: Floats,
        found: ColumnMap | None,
        rows: Rows,
        own: Rows,
    ) -> _Fit:
        """Return the fit of two columns, from each leaked label's restored value and its error."""
        one, leak = pairing.original, pairing.leak.column
        marked = self._marked(one.column) if not one.is_text else np.full(self._size, np.nan)
        term = _term(one.at(), values[leak.codes], marked, errors[leak.codes], rows, own)
        if one.is_text:  # Its categories were numbered.
            order = np.argsort(one.values)
            place = np.searchsorted(one.values[order], np.rint(values)).clip(max=len(order) - 1)
            values = np.where(np.isnan(values), np.nan, one.column.keys[order[place]])
        match = ColumnMatch(one.column, leak, values, error=float(errors.max()) + 1e-300, map=found)
        is_certain = pairing.strength >= _SAME_COLUMN or match.same_name
        return _Fit(match, term, [leak], is_certain)

    def _categories(self, pairings: Sequence[Pairing], rows: Rows, own: Rows) -> list[_Fit]:
        """Return a fit for each column of words, and for each that flags were made from."""
        flags: dict[Column, list[Pairing]] = defaultdict(list)
        found: dict[Column, tuple[ColumnMatch, list[Column]]] = {}
        for pairing in pairings:
            column, leak = pairing.original.column, pairing.leak.column
            if pairing.leak.is_text:
                values = np.where(leak.blank, np.nan, leak.keys)
                found[column] = ColumnMatch(column, leak, values, error=0), [leak]
            elif pairing.leak.is_flag and (not len(rows) or pairing.strength > 0.75):
                flags[column].append(pairing)
        for column in (x for x in flags if x not in found):
            found[column] = _from_flags(column, flags[column]), [x[1].column for x in flags[column]]
        fits = []
        for column, (match, sources) in found.items():
            # A category that the leak never shows may be one whose flag was left out.
            values = np.where(np.isin(column.keys, match.values), column.keys, np.nan)[column.codes]
            term = _term(values, match.leak_values(), self._marked(column), None, rows, own)
            fits.append(_Fit(match, term, sources))
        return fits

    def _matcher(self, fits: Sequence[_Fit]) -> RowMatcher:
        """Return a matcher of rows by these fits. Of equal rows, the first stands for all."""
        columns = identifying_columns(self._original, [fit.match.original for fit in fits])
        if (key := frozenset(columns)) not in self._distinct:
            self._distinct[key] = np.sort(np.unique(row_identity(columns), return_index=True)[1])
        return RowMatcher([fit.term for fit in fits], self._distinct[key])

    def _marked(self, column: Column, rows: Rows | slice = slice(None)) -> Floats:
        """Return what a mark would write in these rows of a column, or NaN."""
        values = np.full(len(column.codes[rows]), np.nan)
        for other in self._marks.get(column, ()):
            values = np.where(np.isnan(values), other[rows], values)
        return values

    @staticmethod
    def _some(rows: Rows, most: int) -> Rows:
        """Return up to `most` of these rows."""
        return rows[spread(len(rows), most)]


def _likeliest(leak_rows: Rows, found: Matches) -> tuple[Rows, Rows]:
    """Return the leaked rows to fit maps on, and their matches: the likely, or the best third."""
    kept = (found.chances >= min(0.5, np.quantile(found.chances, 2 / 3))) & (found.rows >= 0)
    return leak_rows[kept], found.rows[kept]


def _from_flags(column: Column, pairings: Sequence[Pairing]) -> ColumnMatch:
    """Put one-hot columns together again, as the original's `column` that they were made from."""
    labels = [x.original.label for x in pairings if x.original.label is not None]
    codes = np.full(len(pairings[0].leak.column.codes), len(labels), np.int32)
    for code, pairing in reversed(list(enumerate(pairings))):
        codes[pairing.leak.at() == 1] = code
    # A row with no flag has the one category that has none, if there is just one.
    others = np.setdiff1d(np.flatnonzero(~column.blank), labels)
    is_implied = len(others) == 1 and not column.blank.any()
    values = np.append(column.keys[labels], column.keys[others] if is_implied else np.nan)
    values[:-1][column.blank[labels]] = np.nan
    first = pairings[0].leak.column
    leak = Column(first.name, list(map(str, range(len(values)))), codes)
    if len(labels) == 1 and column.amounts and set(first.keys) <= set(column.keys):
        return ColumnMatch(column, leak, values, error=0)
    words = f"{len(labels)} columns, each a flag for one category" if labels[1:] else "one flag"
    return ColumnMatch(
        column, leak, values, error=0, map=ColumnMap(column.name, None, "one-hot", words)
    )


def _term(
    original: Floats, leaked: Floats, marked: Floats, errors: Floats | None, rows: Rows, own: Rows
) -> Term:
    """Return a column's term, with the costs of misfits by how often the matched rows have them.

    The leaked `rows` are the original's `own`, and there are none while the columns are guessed.
    `errors` is None for categories.
    """
    errors = np.zeros(len(leaked)) if errors is None else errors
    if not len(rows):
        return Term(original, marked, leaked, errors, _GUESSED_MISMATCH, _GUESSED_MISMATCH / 2)
    cells, is_blank = Cells(leaked[rows], original[own], marked[own]), np.isnan(leaked[rows])
    far = np.count_nonzero(~is_blank & (cells.errors(cells.leaked) > 3 * errors[rows]))
    blanked = np.count_nonzero(is_blank & ~np.isnan(cells.original))
    costs = -np.log((np.array([far, blanked]) + 0.5) / (len(rows) + 1))
    return Term(original, marked, leaked, errors, min(costs[0] + 2, 9), min(costs[1], 9))


def _describe(fitted: Map, original: Variable, leak: Variable) -> ColumnMap:
    """Say what map took a column of the `original` to one of the `leak`."""
    cells = leak.sample
    if original.is_text:
        kind = "numbered"
    elif isinstance(fitted, Curve):
        is_ranks = np.corrcoef(cells, leak.ranks(cells))[0, 1] > 0.9995
        kind = "ranked" if is_ranks else "mapped by a curve"
    elif fitted.form != "x":
        kind = FORMS[fitted.form][2]
    elif abs(cells.mean()) + abs(cells.std() - 1) < 0.02:
        kind = "standardised"
    else:  # The leak may be a sample of what was scaled.
        scaled = fitted.restore(np.array([0.0, 1.0]))
        values = original.sample
        known = {
            "standardised": (values.mean(), values.mean() + values.std()),
            "scaled to 0–1": (values[0], values[-1]),
        }
        close = (x for x in known if np.abs(scaled - known[x]).max() < 0.15 * np.ptp(scaled))
        kind = next(close, "converted")
    return ColumnMap(original.column.name, leak.column.name or None, kind, str(fitted))
