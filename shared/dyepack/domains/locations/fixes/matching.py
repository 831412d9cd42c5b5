"""Which fixes or check-ins of two files are the same ones.

A fix is whose it is and its time, else its position. Names may change between releases, and a
conversion may drop them, so "whose" is learnt: two lines are one person's if they share fixes.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from dyepack.domains.locations.fixes.hashes import Digests, hash_pairs
from dyepack.domains.locations.fixes.positions import Positions
from dyepack.domains.locations.fixes.sequences import distinct_positions
from dyepack.domains.locations.sphere import Floats, Ints, Mask, wrap_longitudes

Cells = NDArray[np.uint32]  # (columns, fixes): digests of the cells that no mark changes

_FINEST = 1e-7  # degrees: conversions pass through units about this small
_FEWEST = 3  # shared fixes; two walks from one door may share the first
_CELLS = 1000  # in a degree
_AT_HOME = 0.4
_ZONE = 900  # seconds: time zones differ by multiples of this


@dataclass(frozen=True)
class FixMatches:
    """Both arrays run over the new file's `order`."""

    earlier: Ints  # the same fix, as an index into the earlier `order`, or −1
    same: Mask  # it is there, and its position has not been corrected


def match_fixes(
    new: Positions, old: Positions, cells: tuple[Cells, Cells] | None = None
) -> FixMatches | None:
    """None if the two share no fixes, or no more than strangers might."""
    places = number_places(
        new.degrees[new.order], old.degrees[old.order], rounding_tolerance(new, old)
    )
    fewest = min(_FEWEST, *map(len, places))
    anchors = _once_in_both(*places)
    labels = _labels(new.times[new.order], old.times[old.order], cells, anchors)
    by_label, by_path = _Pairs(*places), _Pairs(*places)
    for ours, theirs in labels:
        by_label.add(
            hash_pairs(places[0], ours), hash_pairs(places[1], theirs), (ours != 0, theirs != 0)
        )
    paths = [_paths(*side) for side in zip(places, (new.starts, old.starts), strict=True)]
    by_path.add(paths[0][0], paths[1][0], usable=(_moving(places[0]), _moving(places[1])))
    labelled = by_label.count >= max(fewest, by_path.count / 2)
    # People retrace their steps, so the path overrules the times only if it is most of a file.
    needed = max(fewest, min(map(len, places)) / 2 if labels else 0)
    if not labelled and by_path.count < needed:
        return None
    pairs = by_label if labelled else by_path
    bare = (labels[0][0] == 0, labels[0][1] == 0) if labelled else None
    for ours, theirs in zip(*paths, strict=True):
        pairs.add(ours, theirs, bare)
    same = pairs.earlier >= 0
    if labelled:
        lines = np.cumsum(old.starts)
        whose = _nearest_known(np.where(same, lines[pairs.earlier], -1), new.starts)
        usable = (labels[0][0] != 0) & (whose >= 0), labels[0][1] != 0
        pairs.add(hash_pairs(whose, labels[0][0]), hash_pairs(lines, labels[0][1]), usable=usable)
    return FixMatches(pairs.earlier, same)


def same_people(new: Positions, old: Positions) -> bool:
    """Whether two files with no fix in common follow the same individuals at other times.

    Ids such as 1, 2, 3 are anybody's, so each must also keep to where it was before.
    """
    if new.names is None or old.names is None or new.person is None or old.person is None:
        return False
    haunts = []
    for side, names in ((new, new.names[new.person]), (old, old.names[old.person])):
        cells = np.round(wrap_longitudes(side.degrees[side.order]) * _CELLS).astype(np.int64)
        haunts.append(hash_pairs(hash_pairs(names[side.order], cells[:, 0]), cells[:, 1]))
    returned = np.isin(new.names[new.person[new.order]], old.names)
    return bool(returned.any() and np.isin(haunts[0][returned], haunts[1]).mean() > _AT_HOME)


def rounding_tolerance(new: Positions, old: Positions) -> Floats:
    """How far apart, in degrees, two files may write one position."""
    steps = [[float(format.step) for format in side.formats] for side in (new, old)]
    return np.maximum(0.75 * np.max(steps, axis=0), _FINEST * (steps[0] != steps[1]))


def number_places(new: Floats, old: Floats, within: Floats) -> tuple[Ints, Ints]:
    """A number for each position, which those that are the same in both files share."""
    sides = [wrap_longitudes(degrees) / within for degrees in (new, old)]
    firsts, places = zip(*map(distinct_positions, sides), strict=True)
    # The file that is rounded more has fewer places where they overlap, and it names them.
    found = [
        KDTree(sides[1 - i][firsts[1 - i]]).query(
            sides[i][firsts[i]], p=np.inf, distance_upper_bound=1
        )[1]
        for i in (0, 1)
    ]
    near = [found[i] < len(firsts[1 - i]) for i in (0, 1)]
    finer = int(near[1].sum() > near[0].sum())
    own = len(firsts[1 - finer]) + np.arange(len(firsts[finer]))
    renamed = np.where(near[finer], found[finer], own)[places[finer]]
    return (places[0], renamed) if finer else (renamed, places[1])


class _Pairs:
    """Pairs fixes by one key after another. Those with equal keys pair off in order."""

    def __init__(self, new: Ints, old: Ints) -> None:
        self.earlier = np.full(len(new), -1)
        self._free = np.ones(len(old), bool)

    @property
    def count(self) -> int:
        return int((self.earlier >= 0).sum())

    def add(self, new: Digests, old: Digests, usable: tuple[Mask, Mask] | None) -> None:
        ours = np.flatnonzero((self.earlier < 0) & (usable[0] if usable else True))
        theirs = np.flatnonzero(self._free & (usable[1] if usable else True))
        _, at, to = np.intersect1d(_counted(new[ours]), _counted(old[theirs]), return_indices=True)
        self.earlier[ours[at]], self._free[theirs[to]] = theirs[to], False


def _counted(keys: Digests) -> Digests:
    """Each key together with how often it has come before."""
    by = keys.argsort(kind="stable")
    before = np.empty(len(keys), np.int64)
    before[by] = np.arange(len(keys)) - np.searchsorted(keys[by], keys[by])
    return hash_pairs(keys, before)


def _once_in_both(new: Ints, old: Ints) -> tuple[Ints, Ints]:
    ours, theirs = (np.flatnonzero(np.bincount(side)[side] == 1) for side in (new, old))
    _, at, to = np.intersect1d(new[ours], old[theirs], return_indices=True)
    return ours[at], theirs[to]


def _labels(
    new: Floats, old: Floats, cells: tuple[Cells, Cells] | None, anchors: tuple[Ints, Ints]
) -> list[tuple[Digests, Digests]]:
    """What tells visits to one place apart, the most exact first. 0 is "has none"."""
    labels = []
    if cells and (columns := _same_columns(*cells, anchors)):
        ours, theirs = np.ones(len(new), np.uint64), np.ones(len(old), np.uint64)
        for i, j in columns:
            ours, theirs = hash_pairs(ours, cells[0][i]), hash_pairs(theirs, cells[1][j])
        labels.append((ours, theirs))
    if not (np.isnan(new).all() or np.isnan(old).all()):
        new = new - _zone_difference(new[anchors[0]] - old[anchors[1]])
        # A conversion may cut or round the fractions of a second.
        for whole in (lambda times: np.round(1000 * times), np.floor, np.round):
            ours, theirs = (
                np.where(
                    np.isnan(times), 0, hash_pairs(np.nan_to_num(whole(times)).astype(np.int64), 1)
                )
                for times in (new, old)
            )
            labels.append((ours, theirs))
    return labels


def _same_columns(new: Cells, old: Cells, anchors: tuple[Ints, Ints]) -> list[tuple[int, int]]:
    """Pairs of columns that agree on the anchors as well as any do, so not a row's number."""
    if not len(new) or not len(old):
        return []
    if len(anchors[0]) < _FEWEST:
        return [(i, i) for i in range(len(new))] if len(new) == len(old) else []
    agree = np.array([(row[anchors[0]] == old[:, anchors[1]]).mean(axis=1) for row in new])
    varied = np.array([np.unique(row, return_counts=True)[1].max() < len(row) / 2 for row in new])
    best = agree[varied].max(initial=0)
    if best < 0.5:
        return []
    return [(i, int(row.argmax())) for i, row in enumerate(agree) if row.max() >= 0.95 * best]


def _zone_difference(differences: Floats) -> float:
    values, counts = np.unique(np.round(differences[~np.isnan(differences)]), return_counts=True)
    if counts.max(initial=0) < max(_FEWEST, len(differences) / 2):
        return 0.0
    usual = float(values[counts.argmax()])
    return usual if usual % _ZONE == 0 else 0.0


def _paths(places: Ints, starts: Mask) -> list[Digests]:
    """Each place with both of its neighbours, with either, and alone."""
    before = np.where(starts, -1, np.roll(places, 1))
    after = np.where(np.roll(starts, -1), -1, np.roll(places, -1))
    alone = hash_pairs(places, 0)
    return [
        hash_pairs(hash_pairs(alone, before), after),
        hash_pairs(alone, before),
        hash_pairs(alone, after),
        alone,
    ]


def _moving(places: Ints) -> Mask:
    return (places != np.roll(places, 1)) | (places != np.roll(places, -1))


def known_neighbours(known: Mask, starts: Mask) -> tuple[Ints, Ints]:
    """For each fix, the last known one and the next, itself included, on its line; or −1."""
    at, lines = np.arange(len(known)), np.cumsum(starts)
    before = np.maximum.accumulate(np.where(known, at, 0))
    after = np.minimum.accumulate(np.where(known, at, at[-1])[::-1])[::-1]
    before, after = (np.where(known[i] & (lines[i] == lines), i, -1) for i in (before, after))
    return before, after


def _nearest_known(values: Ints, starts: Mask) -> Ints:
    before, after = known_neighbours(values >= 0, starts)
    return np.where(before >= 0, values[before], np.where(after >= 0, values[after], -1))
