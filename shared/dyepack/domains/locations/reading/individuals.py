"""Tell a trail's individuals apart, by a column's name or by what the column does to the path."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.locations.reading import names
from dyepack.domains.locations.reading.trail import LINE_NAME, PositionRole, Trail
from dyepack.domains.locations.sphere import Floats, Ints, distance
from dyepack.tabular.columns import Column, groups_of
from dyepack.tabular.identity import row_identity
from dyepack.tabular.people import Rank, rank_columns, rank_of_name
from dyepack.tabular.roles import Role, role_of

_FEWEST_FIXES = 4  # of an individual, on average
_JUMP = 20  # times the usual step
_MOSTLY = 0.8
_SHORTER = 0.25
_SAMPLE = 20_000


def with_individuals(trail: Trail, named: Sequence[str] = ()) -> Trail:
    """Return the trail with its individuals found, and each one's trips as separate `lines`.

    `named` are the columns that the owner's `id_column` names.
    """
    points = np.flatnonzero(trail.roles == PositionRole.POINT)
    if not len(points) or trail.roles[trail.listed[0]] != PositionRole.POINT:
        # The file keeps its lines apart already, so only their owners are left to find.
        labels = [n for n in trail.columns if names.is_person(n) or names.is_tag(n)]
        labels += [n for n in trail.columns if n == LINE_NAME and len(trail.columns[n].written) > 1]
        return replace(trail, whose=tuple(named or labels[:1]))
    columns = {name: column.cells.take(points) for name, column in trail.columns.items()}
    candidates = {name: c for name, c in columns.items() if _may_be_an_id(name, c)}
    people = list(named) or _named_for_individuals(columns, candidates)
    trips = [name for name in columns if names.is_trip(name) and name not in people]
    if not named:
        lines = _number_rows([columns[name] for name in people + trips], len(points))
        path = trail.degrees[points], trail.times[points], lines
        found = _explains_leaps(candidates, *path) or _shortens_path(candidates, *path)
        people, trips = (people, trips + found) if people else (found, trips)
    lines = trail.lines.copy()
    lines[points] = _number_rows([columns[name] for name in people + trips], len(points))
    count = int(_number_rows([columns[name] for name in people], len(points)).max()) + 1
    if count == 1 and not named and (respondents := _respondents(columns)):
        # Their positions stay one line, since a line of one position could take no mark.
        people, count = respondents[:1], len(columns[respondents[0]].labels)
    whose = tuple(people or trips[:1])
    return replace(trail, lines=lines, people=count, whose=whose, naming=(*people, *trips))


def individuals_of(trail: Trail) -> tuple[Ints, NDArray[np.uint64]]:
    """Return the number of each position's individual, and a hash of each individual's id."""
    columns = [replace(trail.columns[name].cells, name="") for name in trail.whose]
    person = _number_rows(columns, len(trail.degrees))
    firsts = np.unique(person, return_index=True)[1]
    return person, row_identity([column.take(firsts) for column in columns])


def _may_be_an_id(name: str, column: Column) -> bool:
    """Tell whether a column's values recur enough to be ids, and are no venues or measurements."""
    recurs = 2 <= len(column.labels) <= len(column.codes) / _FEWEST_FIXES
    if not recurs or names.is_venue(name) or names.quantity_of(name) is not None:
        return False
    return not (column.numbers is not None and (column.numbers % 1 > 0).any())


def _named_for_individuals(columns: dict[str, Column], candidates: Collection[str]) -> list[str]:
    """Return the name of the likeliest column of individuals' ids, in a list of one or none.

    It goes by the columns' names. `candidates` are those whose values could be ids.
    """
    certain = [name for name in columns if names.is_person(name)]
    named = [
        name for name in columns if name in certain or (name in candidates and rank_of_name(name))
    ]
    ranked = rank_columns([replace(columns[name], name=name) for name in named], in_sequence=True)
    return ([column.name for column in ranked] or certain)[:1]


def _respondents(columns: dict[str, Column]) -> list[str]:
    """Return the names of id columns whose people have one position each, as a survey's do."""
    return [
        name
        for name, column in columns.items()
        if rank_of_name(name) == Rank.PERSON or names.is_household(name)
        if 2 * len(column.labels) > len(column.codes) and role_of(column) == Role.ID
    ]


def _number_rows(columns: Sequence[Column], rows: int) -> Ints:
    """Give rows that agree in these columns the same number, from 0 in order of appearance."""
    groups = groups_of((column.codes for column in columns), rows)
    return np.unique(groups, return_index=True)[1].argsort().argsort()[groups]


def _explains_leaps(
    columns: dict[str, Column], degrees: Floats, times: Floats, lines: Ints
) -> list[str]:
    """Find a column whose value changes just where a path jumps in place or time.

    `lines` numbers each position's path so far. Return the column's name in a list, or an empty
    list.
    """
    steps, joined = distance(degrees[:-1], degrees[1:]), np.diff(lines) == 0
    if not (steps > 0).any():
        return []
    waits = np.diff(times)
    backwards = waits > 0 if (waits < 0).sum() > (waits > 0).sum() else waits < 0
    leaps = backwards | (steps > _JUMP * np.median(steps[steps > 0]))
    explained = {}
    for name, column in columns.items():
        changes = np.diff(column.codes) != 0
        at = changes & joined
        if at.any() and changes.sum() < len(column.labels) and leaps[at].mean() >= _MOSTLY:
            explained[name] = leaps[at].sum()
    return [max(explained, key=explained.__getitem__)] if explained else []


def _shortens_path(
    columns: dict[str, Column], degrees: Floats, times: Floats, lines: Ints
) -> list[str]:
    """Find a column that splits interleaved positions into paths of much shorter steps.

    `lines` numbers each position's path so far. Return the column's name in a list, or an empty
    list.
    """
    degrees, times, lines = degrees[:_SAMPLE], np.nan_to_num(times[:_SAMPLE]), lines[:_SAMPLE]
    moves = np.count_nonzero(distance(degrees[:-1], degrees[1:]))
    # Where people return to places, a place's own column would shorten the steps too.
    if not moves or len(np.unique(degrees, axis=0)) < moves / 2:
        return []

    def usual_step(groups: Ints) -> float:
        order = np.lexsort((times, groups))
        lengths = distance(degrees[order[:-1]], degrees[order[1:]])[np.diff(groups[order]) == 0]
        return float(np.mean(np.sqrt(lengths))) ** 2 if len(lengths) else np.inf

    steps = {
        name: usual_step(groups_of((lines, column.codes[:_SAMPLE]), len(lines)))
        for name, column in columns.items()
    }
    best = min(steps, key=steps.__getitem__, default=None)
    return [best] if best is not None and 0 < steps[best] < _SHORTER * usual_step(lines) else []
