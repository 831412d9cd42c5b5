"""Find the values that are tied to another table's, where a mark in either would show.

Each table is marked by itself, so tied columns stay unmarked. They are found in three ways: a
formula or a band over joined rows, the same value for the same id, and a total of many rows.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations, product

import numpy as np

from dyepack.domains.tables.attributes import REPEATED
from dyepack.domains.tables.constraints import find_constraints
from dyepack.domains.tables.formulas import find_formulas
from dyepack.domains.tables.numeric import NumericColumns
from dyepack.releases.studies.candidates import Candidate, Hashes
from dyepack.releases.studies.keys import KeyFinder
from dyepack.tabular.columns import Column, Floats, Rows, fold, places_in, spread
from dyepack.tabular.digests import mixed
from dyepack.tabular.ordering import STEP_WORDS
from dyepack.tabular.roles import FEW_VALUES, Role, role_of, scale_of
from dyepack.wording import listed

_SAMPLE_ROWS = 3000
_MOST_COLUMNS = 40  # of one table, that are compared with those of other names in another
_MOST_FACTORS = 8
_MOST_STEPS = 3  # from a table, through others, to one whose columns are joined to it
_OBEYING = 0.7


@dataclass(frozen=True)
class Tie:
    """Some columns of several tables, each of which tells what another should be."""

    cause: str  # as a clause
    markable: Sequence[Candidate]  # those of them that could otherwise be marked


@dataclass(frozen=True)
class _Join:
    """For each row of one table, the one row of another that it belongs to."""

    table: str
    to_table: str
    rows: Rows  # −1 where there is none


def find_ties(finder: KeyFinder, data: Collection[str], marked: Collection[Column]) -> list[Tie]:
    """Find the ties between a study's tables.

    `data` names the tables that take marks, and `marked` are the columns that `mark` names.
    """
    return list(_TieFinder(finder, data, marked))


class _TieFinder:
    """Iterates over the ties between a study's tables."""

    def __init__(self, finder: KeyFinder, data: Collection[str], marked: Collection[Column]):
        self._finder = finder
        is_key = {x for group in finder.links if group.is_personal for x in group.members}
        self._values = {
            name: [
                x for x in columns if x not in is_key and not x.is_named_as_id and len(x.ids) > 1
            ]
            for name, columns in finder.columns.items()
        }
        self._markable = {
            x
            for name in data
            for x in self._values[name]
            if x.column in marked or role_of(x.column) == Role.MEASUREMENT
        }

    def __iter__(self) -> Iterator[Tie]:
        if not self._markable:
            return
        joins = {(join.table, join.to_table): join for join in self._joins()}
        for ours, theirs in self._shared_keys():
            yield from self._repeats(ours, theirs) if ours.table < theirs.table else ()
        for join in joins.values():
            yield from self._totals(join)
        for table in dict.fromkeys(name for name, _ in joins):
            yield from self._formulas(table, list(joins.values()))

    def _tie(self, cause: str, columns: Sequence[Candidate]) -> Iterator[Tie]:
        """Yield the tie of these columns, unless none of them could be marked."""
        if markable := [column for column in columns if column in self._markable]:
            yield Tie(cause, markable)

    def _shared_keys(self) -> Iterator[tuple[Candidate, Candidate]]:
        """Yield a column of one table and one of another, for each key that both have."""
        for group in self._finder.links:
            first = {x.table: x for x in sorted(group.members, key=lambda x: np.sum(x.cells > 0))}
            for ours, theirs in permutations(first.values(), 2):
                if group.is_personal or group.home in (ours, theirs):
                    yield ours, theirs

    def _joins(self) -> Iterator[_Join]:
        """Yield each join by a key, alone or with a date or a visit's number of the same name."""
        for ours, theirs in self._shared_keys():
            if theirs.is_unique:
                yield _Join(ours.table, theirs.table, ours.rows_in(theirs))
                continue
            steps = {fold(x.name): x for x in self._finder.columns[theirs.table] if _is_step(x)}
            for step in self._finder.columns[ours.table] if steps else ():
                if (same := steps.get(fold(step.name))) and same is not theirs:
                    pairs, firsts = np.unique(_paired(theirs.cells, same.column), return_index=True)
                    found = places_in(pairs, _paired(ours.cells, step.column))
                    if len(pairs) > 0.9 * len(theirs.cells) and (found >= 0).any():
                        yield _Join(
                            ours.table, theirs.table, np.where(found < 0, -1, firsts[found])
                        )
                        break

    def _repeats(self, ours: Candidate, theirs: Candidate) -> Iterator[Tie]:
        """Find the columns that have the same value for the same id, far more than by chance."""
        shared = np.intersect1d(ours.ids, theirs.ids)
        shared = shared[spread(len(shared), _SAMPLE_ROWS // 10)]
        rows = [np.flatnonzero(np.isin(key.cells, shared)) for key in (ours, theirs)]
        ids, other_ids = ours.cells[rows[0]], theirs.cells[rows[1]]
        # Chance is what a value would match among the rows of another id.
        strangers = np.roll(shared, len(shared) // 2)[np.searchsorted(shared, ids)]
        for one, other in self._pairs(ours.table, theirs.table) if len(shared) > 2 else ():
            column, known = one.column.take(rows[0]), _paired(other_ids, other.column.take(rows[1]))
            filled = ~column.blank[column.codes]
            hits, chance = (np.isin(_paired(x, column), known)[filled] for x in (ids, strangers))
            # A baseline repeats only one of a person's many values, so people are counted.
            people = min(
                len(np.unique(ids[filled])),
                len(np.unique(other_ids[~other.column.blank[other.column.codes[rows[1]]]])),
            )
            found, expected = (len(np.unique(ids[filled][x])) for x in (hits, chance))
            if found - expected > max(REPEATED * (people - expected), 3 * np.sqrt(expected), 2):
                yield from self._tie(f"{one.place} repeats {other.place}", [one, other])

    def _pairs(self, table: str, other: str) -> Iterator[tuple[Candidate, Candidate]]:
        """Yield the pairs of two tables' columns that could have the same values."""
        ours, theirs = (
            [x for x in self._values[name] if x in self._markable or scale_of(x.column)]
            for name in (table, other)
        )
        by_name = {fold(x.name): x for x in self._values[other]}
        named = [(x, by_name[fold(x.name)]) for x in self._values[table] if fold(x.name) in by_name]
        for pair in dict.fromkeys((*named, *product(ours[:_MOST_COLUMNS], theirs[:_MOST_COLUMNS]))):
            if self._markable.intersection(pair):
                yield pair

    def _totals(self, join: _Join) -> Iterator[Tie]:
        """Find the columns that are the sum or the mean of a column, or a product, in many rows."""
        rows, size = np.flatnonzero(join.rows >= 0), self._finder.tables[join.to_table].rows
        parents = join.rows[rows]
        if len(np.unique(parents)) == len(parents):
            return
        results, parts = (
            {
                x: numbers
                for x in self._values[name][:_MOST_COLUMNS]
                if (numbers := _numbers(x)) is not None
            }
            for name in (join.to_table, join.table)
        )
        products = combinations(parts, 2) if len(parts) <= _MOST_FACTORS else ()
        for factors in (*zip(parts), *products):
            if not self._markable.intersection((*factors, *results)):
                continue
            values = np.prod([parts[factor][rows] for factor in factors], axis=0)
            counts = np.bincount(parents, ~np.isnan(values), size)
            sums = np.bincount(parents, np.nan_to_num(values), size)
            for (result, stated), (name, total) in product(
                results.items(), (("sum", sums), ("mean", sums / counts.clip(1)))
            ):
                if _is_total(result, stated[counts > 1], total[counts > 1]):
                    of = " times ".join(factor.place for factor in factors)
                    yield from self._tie(
                        f"{result.place} is the {name} of {of}", [result, *factors]
                    )

    def _formulas(self, table: str, joins: Sequence[_Join]) -> Iterator[Tie]:
        """Find the formulas and bands in a table's rows, with the rows that they belong to."""
        rows = _rows_reached(table, spread(self._finder.tables[table].rows, _SAMPLE_ROWS), joins)
        own: dict[Column, Candidate] = {}
        for name, found in rows.items():
            for x in self._values[name][:_MOST_COLUMNS]:
                own[_taken(x.column, found)] = x
        if not self._markable.intersection(own.values()):
            return
        roles = {column: role_of(x.column) for column, x in own.items()}
        numbers = NumericColumns(roles, np.arange(len(rows[table])))
        for formula in find_formulas(numbers, hidden_factors=False):
            result, *sources = (own[column] for column in (formula.result, *formula.sources))
            if any(source.table != result.table for source in sources):
                cause = f"{result.place} follows from {listed([x.place for x in sources])}"
                yield from self._tie(cause, [result, *sources])
        for column in (x for x in numbers.scales if own[x] in self._markable):
            near = [other for other in own if own[other].table == own[column].table]
            first = np.unique(rows[own[column].table], return_index=True)[1]
            for band in find_constraints(numbers, column, first, near).bands:
                cause = f"{own[band].place} tells the range of {own[column].place}"
                yield from self._tie(cause, [own[column]])


def _is_step(column: Candidate) -> bool:
    """Tell whether a column may say which of a person's visits a row is of."""
    return bool(column.column.words & STEP_WORDS) or role_of(column.column) == Role.DATE


def _paired(ids: Hashes, column: Column) -> Hashes:
    """Hash each row's id together with its value in a column."""
    return mixed(column.keys[column.codes], ids)


def _numbers(column: Candidate) -> Floats | None:
    """Return each row's number, or None for a column of anything else."""
    scale = scale_of(column.column) if role_of(column.column) not in (Role.ID, Role.DATE) else None
    return scale.values[column.column.codes] if scale else None


def _is_total(result: Candidate, stated: Floats, computed: Floats) -> bool:
    """Tell whether most values of the column `result` are the computed ones, once rounded."""
    scale, known = scale_of(result.column), ~np.isnan(stated) & (computed != 0)
    if not scale or known.sum() < FEW_VALUES or np.ptp(computed[known]) <= 2 * scale.step:
        return False
    gaps = np.abs(stated - computed)[known]
    return bool(np.mean(gaps <= 0.51 * scale.step + 1e-7 * np.abs(stated[known])) >= _OBEYING)


def _rows_reached(table: str, rows: Rows, joins: Sequence[_Join]) -> dict[str, Rows]:
    """Follow the joins from some rows of a table. Return the rows reached, by table, or −1."""
    reached = {table: rows}
    for _ in range(_MOST_STEPS):
        for join in [x for x in joins if x.table in reached]:
            if join.to_table not in reached:
                found = np.append(join.rows, -1)[reached[join.table]]
                reached |= {join.to_table: found} if np.sum(found >= 0) > FEW_VALUES else {}
    return reached


def _taken(column: Column, rows: Rows) -> Column:
    """Return the cells of a column in these rows, with a blank for −1."""
    used, codes = np.unique(np.where(rows >= 0, column.codes[rows], -1), return_inverse=True)
    labels = [""] * int(used[0] < 0) + column.texts.at(used[used >= 0])
    return Column(column.name, labels, codes.astype(np.int32), blanks=column.blanks)
