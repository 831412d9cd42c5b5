"""Tell whether a leak has more people or columns than the accused was given.

The evidence is only that the accused's copy had a part in the leak. What it never had came from
somewhere else, and the reader of a verdict must hear that.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from dyepack.domains.contract import Alignment, Layout
from dyepack.domains.tables.base_layout import TableLayout
from dyepack.domains.views import is_among
from dyepack.releases.portions import Population
from dyepack.tabular.columns import fold, groups_of
from dyepack.tabular.identity import split_key
from dyepack.wording import counted_units, listed

# Without ids, up to this share of a leak's people may have been matched wrongly.
_MISMATCHED = 0.05


@dataclass(frozen=True)
class LeakContents:
    """The part of one dataset that a leak was found to have."""

    dataset: str
    people: Sequence[str]  # by their real ids, or their records' keys if it names no person
    columns: Sequence[str]  # beside the keys
    has_ids: bool  # whether its people were matched by their real ids

    @classmethod
    def of(
        cls, dataset: str, layout: Layout, population: Population, alignment: Alignment
    ) -> LeakContents:
        keys = {population.header[at] for at in population.key_columns if population.header}
        has_ids = not keys.isdisjoint(alignment.columns)
        people: list[str] = []
        if population.lineup and alignment.units is not None:
            units = alignment.units[alignment.units >= 0]
            if isinstance(layout, TableLayout) and not has_ids:
                units = _told_apart(layout, alignment.columns, units)
            person = np.unique(population.lineup.person[units])
            people = [population.keys[at] for at in person[person >= 0].tolist()]
        return cls(dataset, people, [x for x in alignment.columns if x not in keys], has_ids)


@dataclass
class Given:
    """All that the accused were issued, in any release."""

    people: set[str] = field(default_factory=set)  # those of the leak's
    columns: set[str] = field(default_factory=set)
    kinds: set[str] = field(default_factory=set)  # of data, such as "cohort"

    def add(self, people: Sequence[str], shared: Collection[str] | None) -> None:
        """Note those of the leak's `people` who are in a share. None is a share of everybody."""
        self.people.update(people if shared is None else compress(people, is_among(people, shared)))


def excess_warnings(
    accused: Sequence[str], leak: Sequence[LeakContents], given: Given, files: Sequence[str]
) -> Iterator[str]:
    """Yield a warning if the leak has more than was `given`. `files` are never given at all."""
    keys = {key for part in leak for key in part.people}
    people = {key for key in keys if not split_key(key)[0]}
    sure = {person for part in leak if part.has_ids for person in part.people}
    more: list[str] = []
    for unit, own in ("person", people), ("record", keys - people):
        extra = own - given.people
        if not more and (extra & sure or len(extra) > _MISMATCHED * len(own)):
            more.append(f"{len(extra):,} of its {counted_units(len(own), unit)}")
    known = set(map(fold, given.columns))
    if columns := [x for part in leak for x in part.columns if fold(x) not in known]:
        names = list(dict.fromkeys(columns))
        more.append(f"the column{'s' * (len(names) > 1)} {listed(names)}")
    if files:
        more.append(f"data of {listed(files)}")
    if more:
        yield (
            f"The leak has more than {listed(accused)} {'was' if len(accused) == 1 else 'were'} "
            f"given: {'; '.join(more)}. Unless that was worked out from the rest, the leak has "
            "another source too."
        )


def _told_apart(layout: TableLayout, names: Sequence[str], units: np.ndarray) -> np.ndarray:
    """Keep the matched rows that no other row equals in the columns that the leak has."""
    rows = np.arange(len(layout.columns[0].codes))
    groups = groups_of((x.codes for x in layout.columns if x.name in names), len(rows))
    alone = layout.units(rows[np.bincount(groups)[groups] == 1])
    return units[np.isin(units, alone)] if alone is not None else units
