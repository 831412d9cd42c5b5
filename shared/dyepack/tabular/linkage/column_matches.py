"""Given some matched rows, decide which columns are the same, and weigh each row's evidence."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from dyepack.tabular.column_maps import ColumnMap
from dyepack.tabular.columns import Column, Floats, Rows, fold, spread
from dyepack.tabular.linkage.column_pairs import ColumnPair, is_flag
from dyepack.tabular.linkage.joins import agreeing_pairs
from dyepack.tabular.roles import FEW_VALUES, scale_of
from dyepack.tabular.scales import Scale

# Numbers are near if matched rows differ by less than this share of what any two rows differ by.
_NEAR = 0.5
_MISMATCH_BITS = 4.0  # what a cell that disagrees counts against its row
_CHANCE_BITS = 1.45  # the mean of −log2 of a uniform probability
_SAMPLE_ROWS, _ENOUGH_TO_COMPARE = 400, 30
# With more pairs of columns than this, each column is compared with only a few likely others.
_MOST_PAIRS, _LIKELY, _SCREENED_ROWS = 40_000, 8, 10


@dataclass(frozen=True, eq=False)
class ColumnMatch:
    """A column that both tables have. Its cells are equal if it has a `pair`, and else near."""

    original: Column
    leak: Column
    values: Floats  # of each of the leak's labels, as the original's keys are; NaN for a blank
    pair: ColumnPair | None = None
    error: float = 1.0  # how far a leaked cell typically lies from the original's; 0 for none
    map: ColumnMap | None = None  # what was undone to give `values`

    @classmethod
    def exact(cls, pair: ColumnPair) -> ColumnMatch:
        """Match two columns whose cells are equal."""
        keys = pair.leak_keys
        if keys is pair.leak.text_keys:  # Codes may be paired as text, but marks are numbers.
            own = np.empty(len(pair.original_keys))
            own[pair.original_ids] = pair.original.keys
            keys = np.where(pair.leak_ids >= 0, own[pair.leak_ids], keys)
        values = np.where(pair.leak.blank, np.nan, keys)
        return cls(pair.original, pair.leak, values, pair)

    @property
    def same_name(self) -> bool:
        """Whether the two columns have the same heading."""
        return self.original.is_named_as(self.leak)

    def original_values(self, rows: Rows | slice = slice(None)) -> Floats:
        """Return the values in these rows of the original."""
        scale = None if self.pair else scale_of(self.original)
        return (scale.values if scale else self.original.keys)[self.original.codes[rows]]

    def leak_values(self, rows: Rows | slice = slice(None)) -> Floats:
        """Return the values in these rows of the leak, with NaN for a blank."""
        return self.values.take(self.leak.codes[rows])


def columns_in(matches: Iterable[ColumnMatch]) -> set[Column]:
    """Return the columns of both tables that take part in these matches."""
    return {column for match in matches for column in (match.original, match.leak)}


def match_columns(
    original: Sequence[Column],
    leak: Sequence[Column],
    pairs: Sequence[ColumnPair],
    matched_rows: Rows,
    markable: Collection[Column],
) -> list[ColumnMatch]:
    """Return the pairs of columns whose cells are equal, or else near, in the matched rows.

    `pairs` are the candidates that share values, and `matched_rows` has the original's row for each
    leaked row, or −1. Measurements in `markable` columns are matched as near even if all those seen
    are equal, since a mark may have moved others.
    """
    rows, matches = np.flatnonzero(matched_rows >= 0), []
    for pair in agreeing_pairs([pair for pair in pairs if not pair.rounded], matched_rows):
        may_differ = pair.original in markable or pair.agreement(rows, matched_rows) <= 0.9
        if not (measurement_scale(pair.original) and may_differ):
            matches.append(ColumnMatch.exact(pair))
    taken = columns_in(matches)
    original, leak = ([c for c in side if c not in taken] for side in (original, leak))
    near = _near_columns(original, leak, matched_rows)
    near.sort(key=lambda each: (not (each[0] < 0.05 and each[1].same_name), each[0]))
    return matches + _first_of_each_column(match for _, match in near)


def match_by_distribution(original: Sequence[Column], leak: Sequence[Column]) -> list[ColumnMatch]:
    """Guess, with no row matched yet, which columns of numbers are the same, by their quantiles.

    The same heading counts for much, and the same position for a little.
    """
    levels = np.linspace(0.05, 0.95, 19)
    found: list[tuple[float, ColumnMatch]] = []
    reach = _LIKELY if len(original) * len(leak) > _MOST_PAIRS else len(original) + len(leak)
    named = {fold(column.name): at for at, column in enumerate(original) if column.name}
    for place, column in enumerate(leak):
        likeliest = named.get(fold(column.name), place)
        tried = range(max(likeliest - reach, 0), min(likeliest + reach + 1, len(original)))
        for values in column.amounts.values() if not is_flag(column) else ():
            if np.isnan(cells := values[column.codes]).all():
                continue
            quantiles = np.nanquantile(cells, levels)
            for other_place in tried:
                if scale := measurement_scale(other := original[other_place]):
                    match = ColumnMatch(other, column, values, error=0.1 * scale.spread)
                    gap = np.abs(quantiles - scale.sample[(levels * len(scale.sample)).astype(int)])
                    bonus = match.same_name + 0.1 * (place == other_place)
                    found.append((gap.mean() / scale.spread - bonus, match))
    found.sort(key=lambda each: each[0])
    return _first_of_each_column(match for cost, match in found if cost < 0.4)


def row_evidence(
    matches: Sequence[ColumnMatch], matched_rows: Rows, enough: float = np.inf
) -> Floats:
    """Return, for each leaked row, by how many bits its match beats the best that chance gives.

    `matches` are the columns to compare, and `matched_rows` has the original's row for each leaked
    row, or −1. A row that is not matched gets −∞. One that is sure to reach `enough` may get any
    figure from there up.
    """
    rows = np.flatnonzero(matched_rows >= 0)
    bits = np.full(len(matched_rows), -np.inf)
    bits[rows] = -np.log2(len(matches[0].original.codes)) if matches else -np.inf
    if enough < np.inf:
        matches = sorted(matches, key=lambda match: (not match.pair, -len(match.original.labels)))
    for done, match in enumerate(matches):
        if enough < np.inf:
            rows = rows[bits[rows] < enough + _MISMATCH_BITS * (len(matches) - done)]
        if not len(rows):
            break
        leaked = match.leak_values(rows)
        if pair := match.pair:
            cells = pair.original_cells(matched_rows[rows])
            rarity = -np.log2(pair.frequencies[cells])
            gain = np.where(cells == pair.leak_cells(rows), rarity, -_MISMATCH_BITS)
        elif not (match.error and (scale := scale_of(match.original))):
            own = match.original.codes[matched_rows[rows]]
            rarity = -np.log2(np.bincount(match.original.codes)[own] / len(match.original.codes))
            gain = np.where(leaked == match.original.keys[own], rarity, -_MISMATCH_BITS)
        else:
            distance = np.abs(leaked - match.original_values(matched_rows[rows]))
            share = scale.share_near(np.nan_to_num(leaked), np.nan_to_num(distance))
            gain = -np.log2(share) - _CHANCE_BITS * (distance > 0)
            gain[~(distance < 8 * match.error + scale.step)] = -_MISMATCH_BITS
        bits[rows] += np.where(np.isnan(leaked), 0, gain)
    return bits


def measurement_scale(column: Column) -> Scale | None:
    """Return the scale of a column that holds many different numbers, or None for any other."""
    scale = scale_of(column)
    return scale if scale and scale.spread and len(column.labels) > FEW_VALUES else None


def _first_of_each_column(matches: Iterable[ColumnMatch]) -> list[ColumnMatch]:
    """Drop every match that has a column which an earlier match has taken."""
    kept, taken = [], set[Column]()
    for match in matches:
        if match.original not in taken and match.leak not in taken:
            kept.append(match)
            taken |= {match.original, match.leak}
    return kept


def _near_columns(
    original: Sequence[Column], leak: Sequence[Column], matched_rows: Rows
) -> list[tuple[float, ColumnMatch]]:
    """List a distance and a match for each pair of numeric columns that are near in matched rows.

    A distance of 0 means equal, and 1 means as far apart as two rows taken at random.
    """
    rows = np.flatnonzero(matched_rows >= 0)
    rows = rows[spread(len(rows), _SAMPLE_ROWS)]
    readings = [(column, values) for column in leak for values in column.amounts.values()]
    if not readings or not len(rows):
        return []
    cells = np.array([values[column.codes[rows]] for column, values in readings])
    # A column of flags lies near any measurement in the few rows where that is 0 or 1.
    flags = np.array([is_flag(column) for column, _ in readings])
    found, is_wide = [], len(original) * len(readings) > _MOST_PAIRS
    by_row, named = cells.T.copy(), {fold(c.name): at for at, (c, _) in enumerate(readings)}
    for column in original:
        if (scale := scale_of(column)) is None or not (usual := _usual_gap(scale)):
            continue
        own = scale.values[column.codes[matched_rows[rows]]]
        tried = np.arange(len(readings))
        if is_wide:
            tried = _likely_readings(by_row, own, usual, named.get(fold(column.name), 0))
        tried = tried[~flags[tried]] if measurement_scale(column) else tried
        gaps = np.abs(cells[tried] - own)
        known = ~np.isnan(gaps)
        distance = np.minimum(gaps, 2 * usual).sum(axis=1, where=known) / usual
        distance = (distance + 1e-9) / np.maximum(known.sum(axis=1), 1e-12)
        for at in np.flatnonzero(distance < _NEAR).tolist():
            # Small numbers lie near a column that is mostly 0, whichever rows are matched.
            by_chance = np.fmin(np.abs(np.roll(cells[tried[at]], len(rows) // 2) - own), 2 * usual)
            if len(rows) >= _ENOUGH_TO_COMPARE and distance[at] > _NEAR * by_chance.mean() / usual:
                continue
            error = max(np.quantile(gaps[at, known[at]], 0.8), 0.03 * scale.spread, scale.step / 2)
            match = ColumnMatch(column, *readings[int(tried[at])], error=float(error))
            found.append((float(distance[at]), match))
    return found


def _likely_readings(cells: Floats, own: Floats, usual: float, namesake: int) -> Rows:
    """Return the few columns of `cells` that may be near `own`, which has a value for each row.

    That is the `namesake` alone if it is close, and else those too that are nearest in a few rows.
    Two cells taken at random differ by `usual`.
    """
    rows = np.flatnonzero(~np.isnan(own))
    if np.fmin(np.abs(cells[rows, namesake] - own[rows]), usual).sum() < 0.1 * usual * len(rows):
        return np.array([namesake])
    distance = np.zeros(cells.shape[1])
    for row in rows[spread(len(rows), _SCREENED_ROWS)].tolist():
        distance += np.fmin(np.abs(cells[row] - own[row]), usual)
    return np.union1d(
        np.argpartition(distance, min(_LIKELY, len(distance) - 1))[:_LIKELY], [namesake]
    )


def _usual_gap(scale: Scale) -> float:
    """Return the mean difference between two cells taken at random, with outliers capped."""
    some = scale.sample[spread(len(scale.sample), 60)]
    return float(np.minimum(np.abs(some - some[:, None]), 3 * scale.spread).mean())
