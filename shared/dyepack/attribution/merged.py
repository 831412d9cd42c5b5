"""Align a leak that merges several of a study's tables and has dropped their ids.

One table's columns may be too few to place its rows. But once the rows are placed in another table,
the keys there can be put back. That uses the leak and the originals alone, so the bound holds.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dyepack.carriers.combination import MARKS
from dyepack.domains.contract import Aligner, Alignment, Layout
from dyepack.errors import DamageError, InputError
from dyepack.releases.catalogue import Catalogue, Release
from dyepack.tabular.columns import Column


def align_by_keys(
    catalogue: Catalogue, leak: Aligner, collection: str, found: Mapping[str, Alignment]
) -> Iterator[tuple[Release, Alignment]]:
    """Yield the further tables of a study that the leak fits once it has their keys again.

    `found` has, by dataset, the sure alignments that it has with the `collection` as it stands.
    """
    tables = [x for x in catalogue.collection(collection) if x.options.get("keys")]
    placed = {_name_of(x) for x in tables if x.id in found}
    left = [x for x in tables[::-1] if _name_of(x) not in placed and MARKS in x.carriers]
    keys: dict[str, Column] = {}
    for release in (x for x in tables if x.id in found and left):
        _add_keys(keys, catalogue.layout(release), found[release.id])
    tried: dict[str, set[str]] = {}
    while waiting := [x for x in left if _known_kinds(x, keys) > tried.get(x.id, set())]:
        release = waiting[0]
        tried[release.id] = _known_kinds(release, keys)
        with suppress(InputError, DamageError):
            layout = catalogue.layout_to_align(release)
            if alignment := _align(leak, layout, keys):
                left.remove(release)
                _add_keys(keys, layout, alignment)
                yield release, alignment


def _name_of(release: Release) -> tuple[str, ...]:
    """Return what the partitions and releases of one table have in common: its columns."""
    return tuple(column["name"] for column in release.summary.get("columns", ()))


def _known_kinds(release: Release, keys: Mapping[str, Column]) -> set[str]:
    """Return those of a table's kinds of key that the leak has been given."""
    return set(release.options["keys"].values()).intersection(keys)


def _key_columns(layout: Layout) -> dict[str, Column]:
    """Return a table's own column of each kind of key, which is the first of that kind."""
    found: dict[str, Column] = {}
    for keys, columns in layout.key_tables():
        for kind, column in zip(keys.kinds or [""] * len(columns), columns, strict=True):
            found.setdefault(kind, column)
    return found


def _add_keys(keys: dict[str, Column], layout: Layout, alignment: Alignment) -> None:
    """Fill in `keys`, by kind, with the ids of the rows that the leak's rows were matched to."""
    if (rows := alignment.units) is None:
        return
    for kind, column in _key_columns(layout).items():
        known = keys.get(kind) or Column("", [""], np.zeros(len(rows), np.int32))
        if len(known.codes) == len(rows):
            is_new = (known.codes == 0) & (rows >= 0) & ~column.blank[column.codes[rows]]
            used, codes = np.unique(column.codes[rows[is_new]], return_inverse=True)
            number = {label: at for at, label in enumerate(known.labels)}
            added = [number.setdefault(x, len(number)) for x in column.texts.at(used)]
            filled = known.codes.copy()
            filled[is_new] = np.array(added, np.int32)[codes]
            keys[kind] = Column("", list(number), filled)


def _align(leak: Aligner, layout: Layout, keys: Mapping[str, Column]) -> Alignment | None:
    """Align the leak, given its `keys`, with a table. Return None unless that shows marks."""
    own = _key_columns(layout)
    more = [replace(keys[kind], name=own[kind].name) for kind in own if kind in keys]
    keyed = leak.with_columns(more) if more else None
    found = keyed.align(layout) if keyed else None
    if not (found and found.resembles and found.points_matched):
        return None
    columns = [name for name in found.columns if all(name != column.name for column in more)]
    return replace(found, columns=columns, columns_matched=len(columns), whole=False)
