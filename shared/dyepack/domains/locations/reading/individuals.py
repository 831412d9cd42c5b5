"""Whose each row or point is: by a column's name, or by what the column does to the path."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.locations.reading import names
from dyepack.domains.locations.reading.trail import LINE_NAME, PositionRole, Trail
from dyepack.domains.locations.sphere import Floats, Ints, distance
from dyepack.tabular.columns import Column, groups_of
from dyepack.tabular.identity import row_identity
from dyepack.tabular.people import names_a_person

_FEWEST_FIXES = 4  # of an individual, on average
_JUMP = 20  # times the usual step
_MOSTLY = 0.8
_SHORTER = 0.25
_SAMPLE = 20_000


def with_individuals(trail: Trail, named: Sequence[str] = ()) -> Trail:
    """The trail with a line for each person's each trip. `named` is the owner's id_column."""
    points = np.flatnonzero(trail.roles == PositionRole.POINT)
    if not len(points) or trail.roles[trail.listed[0]] != PositionRole.POINT:
        # Lines are apart already. What is left to find is where each says whose it is.
        labels = [n for n in trail.columns if names.is_person(n) or names.is_tag(n)]
        labels += [n for n in trail.columns if n == LINE_NAME and len(trail.columns[n].written) > 1]
        return replace(trail, whose=tuple(named or labels[:1]))
    columns = {name: column.cells.take(points) for name, column in trail.columns.items()}
    candidates = {
        name: column
        for name, column in columns.items()
        if _FEWEST_FIXES * len(column.labels) <= len(points) and _may_be_an_id(name, column)
    }
    people = list(named) or [name for name in columns if names.is_person(name)][:1]
    people = people or [name for name, c in candidates.items() if _is_named_so(name, c)][:1]
    trips = [name for name in columns if names.is_trip(name) and name not in people]
    if not named:
        lines = _numbered([columns[name] for name in people + trips], len(points))
        found = _separating(candidates, trail.degrees[points], trail.times[points], lines)
        people, trips = (people, trips + found) if people else (found, trips)
    lines = trail.lines.copy()
    lines[points] = _numbered([columns[name] for name in people + trips], len(points))
    count = _numbered([columns[name] for name in people], len(points)).max() + 1
    whose = tuple(people or trips[:1])
    return replace(trail, lines=lines, people=int(count), whose=whose, naming=(*people, *trips))


def individuals_of(trail: Trail) -> tuple[Ints, NDArray[np.uint64]]:
    """Whose each position is, and a digest of each one's id, the same in every format."""
    columns = [replace(trail.columns[name].cells, name="") for name in trail.whose]
    person = _numbered(columns, len(trail.degrees))
    firsts = np.unique(person, return_index=True)[1]
    return person, row_identity([column.take(firsts) for column in columns])


def _may_be_an_id(name: str, column: Column) -> bool:
    if names.is_venue(name) or names.quantity_of(name) is not None or len(column.labels) < 2:
        return False
    return not (column.numbers is not None and (column.numbers % 1 > 0).any())


def _is_named_so(name: str, column: Column) -> bool:
    return names.is_tag(name) or names_a_person(replace(column, name=name))


def _numbered(columns: Sequence[Column], rows: int) -> Ints:
    """In order of appearance."""
    groups = groups_of((column.codes for column in columns), rows)
    return np.unique(groups, return_index=True)[1].argsort().argsort()[groups]


def _separating(
    columns: dict[str, Column], degrees: Floats, times: Floats, lines: Ints
) -> list[str]:
    """The column, if any, without which these lines would leap from one individual to another."""
    steps, joined = distance(degrees[:-1], degrees[1:]), np.diff(lines) == 0
    if not (steps > 0).any():
        return []
    waits = np.diff(times)
    against = waits > 0 if (waits < 0).sum() > (waits > 0).sum() else waits < 0
    leaps = against | (steps > _JUMP * np.median(steps[steps > 0]))
    in_blocks = {}
    for name, column in columns.items():
        changes = np.diff(column.codes) != 0
        at = changes & joined
        if at.any() and changes.sum() < len(column.labels) and leaps[at].mean() >= _MOSTLY:
            in_blocks[name] = leaps[at].sum()
    if in_blocks:
        return [max(in_blocks, key=in_blocks.__getitem__)]

    degrees, times, lines = degrees[:_SAMPLE], np.nan_to_num(times[:_SAMPLE]), lines[:_SAMPLE]
    # People return to places, and then a place's own column would shorten the path too.
    if len(np.unique(degrees, axis=0)) < np.count_nonzero(steps[:_SAMPLE]) / 2:
        return []

    def path(groups: Ints) -> float:
        order = np.lexsort((times, groups))
        lengths = distance(degrees[order[:-1]], degrees[order[1:]])[np.diff(groups[order]) == 0]
        return float(np.mean(np.sqrt(lengths))) ** 2 if len(lengths) else np.inf

    paths = {n: path(groups_of((lines, c.codes[:_SAMPLE]), len(lines))) for n, c in columns.items()}
    best = min(paths, key=paths.__getitem__, default=None)
    return [best] if best is not None and 0 < paths[best] < _SHORTER * path(lines) else []
