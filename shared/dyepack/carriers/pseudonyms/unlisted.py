"""Pseudonyms for a table with more ids than can be listed.

An id's number follows from the id alone, as `people.py` works it out. So only the exceptions are
listed: ids that an earlier file numbered, that would share a number, or that have two spellings.
Finding those takes sorting all the ids on the disk, once by id and once by number.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dyepack.carriers.pseudonyms.people import (
    MOST_PLAIN,
    People,
    everyone,
    number_in_study,
    number_people,
    offset_of,
    usual_number,
)
from dyepack.carriers.pseudonyms.permutation import Numbers, sift
from dyepack.carriers.pseudonyms.shapes import HEX, PLAIN, digits_of, size_of, space_of, spell
from dyepack.domains.contract import EveryKey, RowIndex
from dyepack.domains.views import View
from dyepack.errors import InputError
from dyepack.tabular.columns import Mask, Rows
from dyepack.tabular.digests import mixed
from dyepack.tabular.formats.cell_keys import folded
from dyepack.tabular.formats.csv.scanning import trimmed
from dyepack.tabular.identity import key_of, split_key
from dyepack.tabular.labels import Labels, buffers_of, cut_at, distinct, pieces
from dyepack.tabular.sorting import RowSorter, as_array

_DIGITS = b"0123456789"
_NOT_DIGITS = bytes(set(range(256)) - set(_DIGITS))
_MOST_DIGITS = 18
_HELD_CELLS_FOR_AN_ID = 20
# Numbers this close together form a series, which a leak is tested against as a whole.
_WIDEST_GAP, _SHORTEST_SERIES, _MOST_SERIES = 32, 64, 100_000
_MOST_OF_SPACE = 0.002  # that series may cover, or chance hits would drown true ones


class Renamer:
    """Gives one recipient's pseudonyms for any of a table's keys, listed or not."""

    def __init__(self, people: People, key: bytes) -> None:
        self._people, self._key = people, key
        self._listed = folded(Labels.of(people.ids))

    def listed(self) -> Labels:
        """Return the pseudonym of each listed key."""
        return self(Labels.of(self._people.ids))[0]

    def __call__(self, keys: Labels) -> tuple[Labels, Numbers]:
        """Return each key's pseudonym, and the number that it spells."""
        people, places = self._people, folded(keys).positions_in(self._listed)
        others = np.flatnonzero(places < 0)
        shapes, shape, numbers = usual_numbers(keys.take(others), people.is_wide)
        every_shape, every_number = people.shape[places], people.numbers[places]
        every_shape[others], every_number[others] = shape + len(people.shapes), numbers
        shapes, parts, order = [*people.shapes, *shapes], [Labels.of([]).array], [others[:0]]
        for index in np.unique(every_shape).tolist():
            own, space = np.flatnonzero(every_shape == index), space_of(shapes[index])
            every_number[own] = sift(self._key, digits_of(space), every_number[own])
            every_number[own] += offset_of(self._key, space)
            parts.append(_spelled(shapes[index], every_number[own]))
            order.append(own)
        return Labels(pa.concat_arrays(parts)).take(np.argsort(np.concatenate(order))), every_number


def usual_numbers(keys: Labels, is_wide: bool) -> tuple[list[str], Rows, Numbers]:
    """Return the shapes that keys have, each key's index in those, and its `usual_number`.

    Keys that differ only in their last run of digits are worked out together.
    """
    data, edges = buffers_of(keys.array)
    stops = trimmed(data, edges[:-1], edges[1:], b"", _NOT_DIGITS)[1]
    starts = trimmed(data, edges[:-1], stops, b"", _DIGITS)[1]
    starts = trimmed(data, starts, np.maximum(stops - 1, starts), b"0", b"")[0]
    counted = np.flatnonzero((stops > starts) & (stops - starts <= _MOST_DIGITS))
    starts, stops, counts = starts[counted], stops[counted], np.zeros(len(keys), np.int64)
    if len(counted):
        counts[counted] = np.from_dlpack(Labels(pieces(data, starts, stops)).array.cast("i8"))
        counts[counted] -= 10 ** (stops - starts) // 9  # The pattern below has ones for its digits.
    steps = np.zeros(len(data) + 1, np.int8)
    steps[starts] = 1
    steps[stops] -= 1
    masked = np.where(np.cumsum(steps[:-1], dtype=np.int8), np.uint8(ord("1")), data)
    patterns, pattern = distinct(cut_at(masked, edges))
    found = [usual_number(key, is_wide) for key in Labels(patterns)]
    shapes = {shape: at for at, shape in enumerate(dict.fromkeys(shape for shape, _ in found))}
    shape = np.array([shapes[shape] for shape, _ in found], np.int64)[pattern]
    sizes = np.array([size_of(space_of(x)) for x in shapes], np.int64)[shape]
    firsts = np.array([number for _, number in found], np.int64)[pattern]
    numbers = sizes // 9 + (firsts - sizes // 9 + counts) % sizes
    return list(shapes), shape, np.asarray(numbers, np.int64)


def number_all(
    lineup: RowIndex,
    known: Sequence[People],
    *,
    in_study: bool = False,
    in_block: str | None = None,
) -> tuple[RowIndex, People]:
    """Number a large table's ids as `number_people` would, given the row index of its sample.

    Return that index with all the ids that must be listed, the sample's first, and their `People`.
    """
    assert lineup.every_key is not None
    source, earlier = lineup.every_key.source, everyone(known)
    number = partial(number_in_study if in_study else number_people, known=known)
    most = min(MOST_PLAIN, source.limits.held_cells // _HELD_CELLS_FOR_AN_ID)
    listed = _Listing(lineup, 3 * most + len(lineup.ids) + len(earlier.ids), source.name)
    with _by_id(lineup.every_key) as ids:
        kinds = Counter[str]()
        for keys, _ in _distinct(ids):
            kinds.update(_kinds_of(keys))
        if kinds.total() <= most:
            for keys, _ in _distinct(ids):
                listed.add(keys)
            return listed.lineup(), number(listed.keys, in_block=in_block)
        # The kinds with few ids, such as people beside their visits, are still listed whole.
        small = sorted(kinds, key=kinds.__getitem__)
        small = small[: int(np.searchsorted(np.cumsum([kinds[x] for x in small]), most, "right"))]
        had, plain, shapes = folded(Labels.of(earlier.ids)), 0, set[tuple[str, str]]()
        for keys, is_respelled in _distinct(ids):
            is_known, (own, shape, _) = folded(keys).among(had), usual_numbers(keys, False)
            kind_names, kind = _kind_codes(keys)
            is_listed = is_known | is_respelled | np.isin(kind_names, small)[kind]
            is_listed |= keys.among([key_of(name, "0") for name in kinds])
            if in_study:  # There 007 is 7.
                is_listed |= keys.matching(r"(^|\x1f)0\d+$")
            for at in np.unique(kind * len(own) + shape, return_index=True)[1].tolist():
                is_listed[at] |= (one := (kind_names[kind[at]], own[shape[at]])) not in shapes
                shapes.add(one)
            listed.add(keys.take(np.flatnonzero(is_listed)))
            plain += int((np.equal(own, PLAIN)[shape] & ~is_known).sum())
        plain += int(np.equal([*earlier.shapes, ""], PLAIN)[earlier.shape].sum())
        is_wide = bool(plain > MOST_PLAIN) or any(people.is_wide for people in known)
        with RowSorter(source) as numbered:
            for keys, _ in _distinct(ids):
                own, shape, numbers = usual_numbers(keys, is_wide)
                spaces = np.array([*map(space_of, own)], np.int64)[shape]
                numbered.add(pa.table([keys.array, as_array(spaces)], ["key", "space"]), numbers)
            people = _without_collisions(numbered, listed, known, partial(number, is_wide=is_wide))
    unlisted = kinds.total() - len(listed.keys)
    return listed.lineup(), replace(people, unlisted=unlisted, is_wide=is_wide)


def unlisted_keys(
    files: Sequence[tuple[EveryKey, Sequence[View]]], listed: Sequence[str]
) -> Iterator[Labels]:
    """Yield each key that any view of some large tables shows, once, unless it is `listed`."""

    def shown() -> Iterator[Labels]:
        for file, views in files:
            is_whole = any(view.people is None and not view.without for view in views)
            for keys in file.batches():
                hidden = [] if is_whole else [view.hides(list(keys)) for view in views]
                yield keys.take(np.flatnonzero(~np.all(hidden, axis=0))) if hidden else keys

    known = folded(Labels.of(listed))
    with _by_id(EveryKey(files[0][0].source, shown)) as ids:
        for keys, _ in _distinct(ids):
            yield keys.take(np.flatnonzero(~folded(keys).among(known)))


class _Listing:
    """The keys to list, each once whatever its letter case."""

    def __init__(self, lineup: RowIndex, most: int, name: str) -> None:
        self._lineup, self._most, self._name = lineup, most, name
        self.keys = list(lineup.keys)
        self._seen = set(folded(Labels.of(self.keys)))

    def add(self, keys: Labels) -> bool:
        """List these keys, and tell whether any of them is new."""
        before = len(self.keys)
        for key, plain in zip(keys, folded(keys), strict=True):
            if plain not in self._seen:
                self._seen.add(plain)
                self.keys.append(key)
        if len(self.keys) > self._most:
            raise InputError(
                f"Over {self._most:,} of its ids have several spellings, or would share a "
                "pseudonym, which is the limit for a large table. Number them anew."
            )
        return len(self.keys) > before

    def lineup(self) -> RowIndex:
        """Return the sample's row index, with all the listed ids."""
        kinds, ids = zip(*map(split_key, self.keys), strict=True)
        return replace(self._lineup, ids=ids, kinds=kinds if self._lineup.kinds else ())


def _without_collisions(
    numbered: RowSorter,
    listed: _Listing,
    known: Sequence[People],
    number: Callable[[list[str]], People],
) -> People:
    """List ids until no unlisted one has the number of another, and return the listed people.

    `numbered` has every id under its usual number, and `number` numbers the listed ones.
    """
    while True:
        people = number(listed.keys)
        both = [people, *known]
        taken = np.unique(np.concatenate([mixed(x.numbers, x.spaces) for x in both]))
        has_grown, series = False, list[np.ndarray]()
        for rows, numbers in numbered.sorted(whole_keys=True):
            spaces = np.from_dlpack(rows.column(1).combine_chunks())
            digests = mixed(numbers, spaces)
            collides = taken.take(np.searchsorted(taken, digests), mode="clip") == digests
            equal = np.flatnonzero(np.diff(numbers) == 0)
            collides[equal] = collides[equal + 1] = True
            keys = Labels(rows.column(0).combine_chunks())
            has_grown |= listed.add(keys.take(np.flatnonzero(collides)))
            series += [_series(space, numbers[spaces == space]) for space in np.unique(spaces)]
        if not has_grown:
            return replace(people, series=_longest(np.concatenate(series)))


def _series(space: int, numbers: Numbers) -> np.ndarray:
    """Return the runs of close numbers, as rows of their space, first number and the one after."""
    breaks = np.flatnonzero(np.diff(numbers) > _WIDEST_GAP) + 1
    firsts, lasts = np.append(0, breaks), np.append(breaks, len(numbers)) - 1
    runs = np.column_stack((np.full(len(firsts), space), numbers[firsts], numbers[lasts] + 1))
    return runs[lasts - firsts >= _SHORTEST_SERIES]


def _longest(series: np.ndarray) -> np.ndarray:
    """Keep the longest series, in order, and none of a space that they would crowd."""
    series = series[np.sort(np.argsort(series[:, 1] - series[:, 2], kind="stable")[:_MOST_SERIES])]
    for space in np.unique(series[:, 0]).tolist():
        own = series[:, 0] == space
        if (series[own, 2] - series[own, 1]).sum() > _MOST_OF_SPACE * size_of(space):
            series = series[~own]
    return series


def _by_id(every: EveryKey) -> RowSorter:
    """Return all of a table's keys, sorted so that the spellings of one id stand together."""
    sorter = RowSorter(every.source)
    for keys in every.batches():
        sorter.add(pa.table([keys.array], ["key"]), folded(keys).digests().view(np.int64))
    return sorter


def _distinct(ids: RowSorter) -> Iterator[tuple[Labels, Mask]]:
    """Yield each id once, as it is first spelled, and whether it has other spellings."""
    for rows, digests in ids.sorted(whole_keys=True):
        keys = Labels(rows.column(0).combine_chunks())
        if (np.diff(digests) != 0).all():
            yield keys, np.zeros(len(keys), bool)
            continue
        spellings = Labels(distinct(keys.array)[0])
        id = distinct(folded(spellings).array)[1]
        _, firsts, counts = np.unique(id, return_index=True, return_counts=True)
        yield spellings.take(firsts), counts > 1


def _kind_codes(keys: Labels) -> tuple[list[str], Rows]:
    """Return the kinds that some keys have, and each key's index among those."""
    data, edges = buffers_of(keys.array)
    marks = np.flatnonzero(data == ord(key_of(" ", "")[-1]))
    stops = edges[:-1].copy()
    stops[np.searchsorted(edges, marks, "right") - 1] = marks
    names, codes = distinct(pieces(data, edges[:-1], stops))
    return list(Labels(names)), codes.astype(np.int64)


def _kinds_of(keys: Labels) -> dict[str, int]:
    """Count the keys of each kind."""
    names, codes = _kind_codes(keys)
    return dict(zip(names, np.bincount(codes).tolist(), strict=True))


def _spelled(shape: str, numbers: Numbers) -> pa.Array:
    """Write numbers as `spell` does, as an Arrow array."""
    if space_of(shape) == HEX:
        return Labels.of(spell(shape, numbers)).array
    prefix, nothing = Labels.of([shape.rstrip("@#"), ""]).array
    return pc.binary_join_element_wise(prefix, as_array(numbers).cast("large_string"), nothing)
