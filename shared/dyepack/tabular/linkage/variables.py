"""Pair a leak's columns with the original's, whatever increasing or decreasing map lies between.

Such a map keeps a column's ties and its rank correlations, and the usual ones keep its shape. A
one-hot column is paired with one category of a column in the same way.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dyepack.tabular.columns import Column, Floats, Mask, Rows, fold, spread
from dyepack.tabular.identity import counts_rows
from dyepack.tabular.linkage.maps import FORMS

_SAMPLE_ROWS = 6000
_MOST_CATEGORIES, _MOST_CODES = 256, 40  # of a column of words or dates, and of one of numbers
_MOST_FLAGS = 1200
_BLOCK, _MOST_COMPARED = 800, 2000  # variables of the leak, and of the original, at once
_LEVELS = np.linspace(0.01, 0.99, 33)
_ROUNDS = 8
_LEAST_CORRELATION = 0.6
# In nats: what the same heading counts for, and what a map with no formula and a decreasing one
# count against a pair.
_SAME_NAME, _NO_FORMULA, _DECREASING = 12.0, 2.0, 1.0
_IMPOSSIBLE = -1e3


@dataclass(frozen=True, eq=False)
class Variable:
    """A column read as one number for each row, or as a flag for one of its values."""

    column: Column
    values: Floats  # for each label, with NaN for a blank; words count in alphabetical order
    is_text: bool = False
    label: int | None = None  # of a flag: the label at which it is 1

    @property
    def is_flag(self) -> bool:
        """Whether it says only if a row has one value."""
        return self.label is not None

    def at(self, rows: Rows | slice = slice(None)) -> Floats:
        """Return its numbers in these rows."""
        return self.values[self.column.codes[rows]]

    @cached_property
    def sample(self) -> Floats:
        """A sorted sample of its cells that are not blank."""
        cells = self.at(_sampled(self.column))
        return np.sort(cells[~np.isnan(cells)])

    def ranks(self, cells: Floats) -> Floats:
        """Return the share of its cells below each of these, with ties counted by half."""
        if self.is_flag:
            return cells
        sides = (np.searchsorted(self.sample, cells, side) for side in ("left", "right"))
        return np.where(np.isnan(cells), np.nan, sum(sides) / (2 * len(self.sample)))

    def quantiles(self, levels: Floats) -> Floats:
        """Return its value at each of these shares of its cells."""
        return _quantiles(self.sample, levels)

    @cached_property
    def commonest(self) -> float:
        """The value that most of its cells have, which may be what blanks were filled with."""
        values, counts = np.unique(self.sample, return_counts=True)
        return float(values[counts.argmax()])

    def without(self, value: float) -> Variable:
        """Return the variable with one value taken for a blank."""
        values = np.where(self.values == value, np.nan, self.values)
        return Variable(self.column, values, self.is_text)


class Pairing(NamedTuple):
    """A variable of the original, and the variable of the leak that was made from it."""

    original: Variable
    leak: Variable
    is_increasing: bool
    strength: float  # in nats if it is judged by distributions, and else a correlation


def leak_variables(columns: Sequence[Column]) -> list[Variable]:
    """Read each column that varies as a variable. One with just two numbers is a flag."""
    found = []
    for variable in _whole_columns(columns):
        low, high = variable.sample[[0, -1]]
        if variable.column.amounts and np.isin(variable.sample, (low, high)).all():
            flags = np.where(np.isnan(variable.values), np.nan, variable.values == high)
            variable = Variable(variable.column, flags, label=int(np.nanargmax(flags)))
        found.append(variable)
    return found


def original_variables(columns: Sequence[Column], leak: Sequence[Variable]) -> list[Variable]:
    """Read each column as a variable, and if the `leak` has flags, each category as one too."""
    found, flags = list(_whole_columns(columns)), list[Variable]()
    if any(variable.is_flag for variable in leak):
        for column in sorted((x.column for x in found), key=lambda column: len(column.labels)):
            count = len(column.labels)
            most = _MOST_CODES if column.amounts else _MOST_CATEGORIES
            if count <= most and len(flags) + count <= _MOST_FLAGS:
                flags += [Variable(column, row, label=at) for at, row in enumerate(np.eye(count))]
    return found + flags


def pair_by_distributions(original: Sequence[Variable], leak: Sequence[Variable]) -> list[Pairing]:
    """Guess, with no row matched yet, which variables are the same.

    Each pair is first judged alone, and then by whether its two variables correlate alike with
    those of the other likely pairs.
    """
    original, leak = next(_blocks(original, leak))
    sizes = [len(side[0].column.codes) for side in (original, leak)]
    # The variance of a statistic between the two samples. A whole leak has every row, and none.
    variance = sum(1 / min(size, _SAMPLE_ROWS) - 1 / max(sizes) for size in sizes) + 1e-5
    (ours, our_flags), (theirs, their_flags) = _sampled_ranks(original), _sampled_ranks(leak)
    alone, filled = np.full((2, len(leak), len(original)), _IMPOSSIBLE), np.zeros((0, 0), bool)
    shares = np.nanmean(theirs[their_flags], axis=1), np.nanmean(ours[our_flags], axis=1)
    alone[0][np.ix_(their_flags, our_flags)] = _likeness_of_shares(*shares, variance)
    if not their_flags.all():
        true, leaked = ([x for x in side if not x.is_flag] for side in (original, leak))
        likeness, filled = _likeness_of_columns(true, leaked, variance)
        alone[np.ix_((0, 1), ~their_flags, ~our_flags)] = likeness
    alone += _SAME_NAME * _same_names(original, leak)
    alone[:, ~_may_pair(original, leak)] = _IMPOSSIBLE
    gains = _with_correlations(alone, _correlations(ours), _correlations(theirs), variance)
    pairings = []
    for row, column in _best_pairs(gains.max(axis=0), 1):
        one, own = original[column], leak[row]
        if not own.is_flag and filled[np.sum(~their_flags[:row]), np.sum(~our_flags[:column])]:
            own = own.without(own.commonest)
        up, down = gains[:, row, column]
        pairings.append(Pairing(one, own, bool(up >= down), float(max(up, down))))
    return pairings


def pair_by_rows(
    original: Sequence[Variable], leak: Sequence[Variable], original_rows: Rows, leak_rows: Rows
) -> list[Pairing]:
    """Pair the variables that rise or fall together in some matched rows."""
    pairings, taken = [], set[Variable]()
    for ours, theirs in _blocks(original, leak):
        sides = (ours, original_rows), (theirs, leak_rows)
        cells = [np.array([x.at(rows) for x in side]) for side, rows in sides]
        ranks = [
            np.array([x.ranks(row) for x, row in zip(side, values, strict=True)])
            for (side, _), values in zip(sides, cells, strict=True)
        ]
        # Noise scrambles the ranks of a value that most rows share, but not the values.
        by_rank, by_value = _cross_correlations(*ranks), _cross_correlations(*cells)
        flags = np.array([x.is_flag for x in theirs])[:, None]
        strength = np.where(flags, by_rank, np.maximum(np.abs(by_rank), np.abs(by_value)))
        merit = strength + 1e-3 * np.abs(by_value) + 0.1 * _same_names(ours, theirs)
        merit[~_may_pair(ours, theirs)] = 0
        for row, column in _best_pairs(merit - _LEAST_CORRELATION, 0):
            if ours[column] not in taken:
                taken.add(ours[column])
                rises = bool(by_rank[row, column] + by_value[row, column] > 0)
                pairings.append(Pairing(ours[column], theirs[row], rises, strength[row, column]))
    return pairings


def _sampled(column: Column) -> Rows:
    """Return the rows from which a column's distribution is taken."""
    return spread(len(column.codes), _SAMPLE_ROWS)


def _quantiles(ordered: Floats, levels: Floats) -> Floats:
    """Return the element at each share of a sorted array."""
    return ordered[(levels * len(ordered)).astype(np.int64).clip(0, len(ordered) - 1)]


def _whole_columns(columns: Sequence[Column]) -> Iterator[Variable]:
    """Yield a variable for each column that varies, other than the rows' numbers."""
    for column in columns:
        values = next(iter(column.amounts.values() or column.times.values()), None)
        if is_text := values is None:
            values = np.arange(len(column.labels), dtype=float)
            if len(values) <= _SAMPLE_ROWS:
                values[np.argsort(list(column.labels))] = values.copy()
        assert values is not None
        blank = column.blank | ~(np.abs(values) < 1e100)
        variable = Variable(column, np.where(blank, np.nan, values), is_text)
        if (is_text and len(values) > _SAMPLE_ROWS) or not len(sample := variable.sample):
            continue
        if (sample[0] < sample[-1] or (is_text and blank.any())) and not counts_rows(column):
            yield variable


def _blocks(
    original: Sequence[Variable], leak: Sequence[Variable]
) -> Iterator[tuple[Sequence[Variable], Sequence[Variable]]]:
    """Yield the variables of both tables to compare with each other.

    In a very wide table, those are the ones with the same headings or in about the same places.
    """
    names = {fold(x.column.name): x for x in original if not x.is_flag}
    for start in range(0, len(leak), _BLOCK):
        block, near = leak[start : start + _BLOCK], original
        if len(original) > _MOST_COMPARED:
            named = [names[name] for x in block if (name := fold(x.column.name)) in names]
            around = original[max(start - _BLOCK // 4, 0) : start + _BLOCK * 5 // 4]
            near = list(dict.fromkeys([*named, *around]))
        yield near, block


def _same_names(original: Sequence[Variable], leak: Sequence[Variable]) -> Floats:
    """Return 1 for each (leak, original) pair of the same heading, as "sex_f" is for a flag.

    A heading with a word added, such as "log_age", gives ½.
    """

    def words(text: str) -> tuple[str, ...]:
        return tuple(re.findall(r"[^\W_]+", fold(text).removesuffix(".0")))

    places: dict[tuple[str, ...], list[int]] = {}
    for at, variable in enumerate(original):
        name = words(variable.column.name)
        if variable.label is None:
            places.setdefault(name, []).append(at)
            continue
        label = words(variable.column.labels[variable.label])
        places.setdefault(name + (label or ("nan",)), []).append(at)
        if label in (("1",), ("true",), ("yes",)):
            places.setdefault(name, []).append(at)
    same = np.zeros((len(leak), len(original)))
    for row, variable in zip(same, leak, strict=True):
        # The numbers of columns with no header say nothing once columns are dropped.
        if (name := words(variable.column.name)) and not "".join(name).isdigit():
            for part in (name[1:], name[:-1]) if len(name) > 1 and not variable.is_flag else ():
                row[places.get(part, [])] = 0.5 * (not "".join(part).isdigit())
            row[places.get(name, [])] = 1
    return same


def _may_pair(original: Sequence[Variable], leak: Sequence[Variable]) -> Mask:
    """Tell for each (leak, original) pair whether the one can have been made from the other.

    A flag comes from a flag, words from the same words, and numbers from anything but ids.
    """
    flags = np.array([x.is_flag for x in original])
    texts = [at for at, x in enumerate(original) if x.is_text]
    numbered = ~flags & [not x.is_text or len(x.values) <= _MOST_CATEGORIES for x in original]
    known = {at: set(original[at].column.labels) for at in texts if any(x.is_text for x in leak)}
    allowed = np.zeros((len(leak), len(original)), bool)
    for row, variable in zip(allowed, leak, strict=True):
        if variable.is_text:
            column = variable.column
            codes = column.codes[spread(len(column.codes), 200)]
            some = column.texts.at(codes[~column.blank[codes]][:30])
            row[texts] = [2 * sum(x in known[at] for x in some) > len(some) for at in texts]
        else:
            row[:] = flags if variable.is_flag else numbered
    return allowed


def _sampled_ranks(variables: Sequence[Variable]) -> tuple[Floats, Mask]:
    """Return the ranks of the sampled rows, as (variables, rows), and which variables are flags."""
    rows = _sampled(variables[0].column)
    ranks: np.ndarray = np.array([x.ranks(x.at(rows)) for x in variables], np.float32)
    return ranks, np.array([x.is_flag for x in variables])


def _gain(gap: Floats, expected: float | Floats, by_chance: float) -> Floats:
    """Return the log odds that a `gap` is of the `expected` size, not of the size `by_chance`."""
    return np.maximum(np.log(by_chance / expected) - 2 * np.log1p((gap / expected) ** 2 / 3), -3)


def _likeness_of_shares(leak: Floats, original: Floats, variance: float) -> Floats:
    """Return the log odds that each of the `leak`'s shares of rows is each of the `original`'s."""
    gap = np.arcsin(np.sqrt(leak))[:, None] - np.arcsin(np.sqrt(original))
    return _gain(gap, 0.5 * variance**0.5, 0.2)


def _likeness_of_columns(
    original: Sequence[Variable], leak: Sequence[Variable], variance: float
) -> tuple[Floats, Mask]:
    """Return the log odds that two columns are the same, as (direction, leak, original).

    The mask says for each pair whether the leak's commonest value stands for the original's blanks.
    """

    def blanks(samples: Sequence[Floats], rows: int) -> Floats:
        return 1 - np.array([len(sample) for sample in samples]) / rows

    def shapes(quantiles: Floats) -> Floats:
        centred = np.nan_to_num(
            quantiles - quantiles.mean(axis=1, keepdims=True), posinf=0, neginf=0
        )
        return np.nan_to_num(centred / centred.std(axis=1, keepdims=True))

    def ties(samples: Sequence[Floats]) -> Floats:
        edges = [
            [
                np.searchsorted(x, _quantiles(x, _LEVELS), side) / len(x)
                for side in ("left", "right")
            ]
            for x in samples
        ]
        return np.array(edges) - _LEVELS

    def repeats(samples: Sequence[Floats]) -> tuple[Floats, Floats]:
        counts = [np.unique(x, return_counts=True)[1] for x in samples]
        pairs = np.array([x @ (x - 1) / 2 + 0.5 for x in counts])
        return np.log(pairs / np.array([len(x) for x in samples]) ** 2), 1 / pairs

    def gaps(theirs: Floats, ours: Floats) -> Floats:
        theirs, ours = (x.reshape(len(x), -1) for x in (theirs, ours))
        squares = (theirs**2).sum(axis=1)[:, None] + (ours**2).sum(axis=1) - 2 * theirs @ ours.T
        return np.sqrt(squares.clip(0) / ours.shape[1])

    ours, error = [x.sample for x in original], variance**0.5
    our_blanks, our_ties = blanks(ours, len(_sampled(original[0].column))), ties(ours)
    versions = []
    with np.errstate(all="ignore"):
        quantiles = np.array([x.quantiles(_LEVELS) for x in original])
        forms = [shapes(form(quantiles)) for form, _, _ in FORMS.values()]
        whole = [x.sample for x in leak]
        rest = [x.sample[x.sample != x.commonest] if not x.is_text else x.sample for x in leak]
        for theirs in whole, rest:
            their_blanks = blanks(theirs, len(_sampled(leak[0].column)))
            by_blanks = _likeness_of_shares(their_blanks, our_blanks, variance + 1e-4)
            by_blanks[:, our_blanks == 0] = -3 * (their_blanks > 0)[:, None]
            shape, tied = shapes(np.array([_quantiles(x, _LEVELS) for x in theirs])), ties(theirs)
            # How often two cells are equal tells apart columns that have the same shape.
            (own, own_variance), (other, other_variance) = repeats(theirs), repeats(ours)
            doubt = np.sqrt(own_variance[:, None] + other_variance + 20 * variance + 0.01)
            by_repeats = _gain(own[:, None] - other, doubt, 1.5).clip(-1)
            directions = []
            for sign, step in (1, 1), (-1, -1):
                gap = np.array([gaps(sign * shape[:, ::step], form) for form in forms]).min(axis=0)
                by_shape = _gain(gap, 2 * error + 0.02, 0.4)
                by_ties = _gain(gaps(sign * tied[:, ::step, ::step], our_ties), error + 0.003, 0.1)
                likeness = np.maximum(by_shape, by_ties - _NO_FORMULA) + 0.3 * by_ties.clip(0)
                directions.append(likeness + by_repeats + by_blanks - _DECREASING * (sign < 0))
            versions.append(np.array(directions))
    versions[1][:, :, our_blanks == 0] = _IMPOSSIBLE
    versions[1] -= 1
    return np.maximum(*versions), versions[1].max(axis=0) > versions[0].max(axis=0)


def _correlations(ranks: Floats) -> Floats:
    """Return the correlations of a table's variables, with blanks in the middle, and 0 for 1."""
    centred = np.nan_to_num(ranks - np.nanmean(ranks, axis=1, keepdims=True))
    centred /= np.linalg.norm(centred, axis=1, keepdims=True) + 1e-9
    correlations = centred @ centred.T
    np.fill_diagonal(correlations, 0)
    return np.asarray(correlations)


def _with_correlations(alone: Floats, original: Floats, leak: Floats, variance: float) -> Floats:
    """Add to each pair's log odds how alike its two variables correlate with the other pairs'.

    `alone` and the result are (direction, leak, original). The other two are correlation matrices.
    """
    gains = alone = alone.astype(np.float32)
    floor = variance + 1e-4
    for _ in range(_ROUNDS):
        chances = np.exp(gains.clip(-30, 30))
        chances /= chances.sum(axis=(0, 2), keepdims=True) + 1
        chances /= np.maximum(chances.sum(axis=(0, 1), keepdims=True), 1)
        either, signed = chances[0] + chances[1], chances[0] - chances[1]
        pairs = float(either.sum()) + 1e-9
        squares = (leak**2 @ either.sum(axis=1))[:, None] + original**2 @ either.sum(axis=0)
        products = 2 * leak @ signed @ original
        misfit = np.array([squares - products, squares + products]).clip(0)
        fit = np.log((squares / pairs + floor) / (misfit / pairs + floor))
        gains = alone + min(pairs - 1, 8) / 2 * (fit - 0.5)
    return gains


def _cross_correlations(original: Floats, leak: Floats) -> Floats:
    """Return the correlation of each (leak, original) pair of rows, over the cells that both have.

    It is lowered by what few cells could give by chance.
    """

    def parts(cells: Floats) -> tuple[Floats, Floats]:
        known = ~np.isnan(cells)
        mean = np.nansum(cells, axis=1, keepdims=True) / known.sum(axis=1, keepdims=True).clip(1)
        centred = np.nan_to_num(cells - mean)
        return centred / (np.abs(centred).max(axis=1, keepdims=True) + 1e-300), known * 1.0

    (y, has_y), (x, has_x) = parts(original), parts(leak)
    if has_x.all() and has_y.all():
        count, sum_x, sum_y = np.array(x.shape[1]), np.zeros(1), np.zeros(1)
        xx, yy = (x**2).sum(axis=1)[:, None], (y**2).sum(axis=1)
    else:
        count, sum_x, sum_y = (has_x @ has_y.T).clip(1), x @ has_y.T, has_x @ y.T
        xx, yy = x**2 @ has_y.T - sum_x**2 / count, has_x @ (y**2).T - sum_y**2 / count
    scale = np.sqrt(xx.clip(1e-6) * yy.clip(1e-6))
    return np.asarray((x @ y.T - sum_x * sum_y / count) / scale * (1 - 4 / count).clip(0))


def _best_pairs(merit: Floats, least: float) -> list[tuple[int, int]]:
    """Pair rows with columns, one to one, the best first, while their merit is over `least`."""
    rows, columns = np.nonzero(merit > least)
    order = np.argsort(-merit[rows, columns], kind="stable")[: 20 * len(merit)]
    pairs: dict[int, int] = {}
    taken = set[int]()
    for row, column in zip(rows[order].tolist(), columns[order].tolist(), strict=True):
        if row not in pairs and column not in taken:
            pairs[row] = column
            taken.add(column)
    return list(pairs.items())
