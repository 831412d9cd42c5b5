"""Match the fixes or check-ins of a new release with those of an earlier one.

Two fixes match if they have the same position and the same time or other cells; failing that, the
same neighbours. Ids are not used, since they may change between releases or be dropped.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from dyepack.domains.locations.fixes.hashes import Digests, hash_pairs
from dyepack.domains.locations.fixes.positions import Positions
from dyepack.domains.locations.fixes.sequences import distinct_positions
from dyepack.domains.locations.sphere import Floats, Ints, Mask, wrap_longitudes
from dyepack.tabular.linkage.joins import match_equal_keys

CellHashes = NDArray[np.uint32]  # (columns, fixes): hashes of the cells that no mark changes

_FINEST = 1e-7  # degrees: conversions pass through units about this small
_FEWEST_SHARED = 3  # shared fixes; two walks from one door may share the first
_CELLS_PER_DEGREE = 1000
_SHARE_IN_SAME_AREA = 0.4
_ZONE = 900  # seconds: time zones differ by multiples of this


@dataclass(frozen=True)
class FixMatches:
    """Where each fix of a new release was in an earlier one. Arrays follow the new `order`."""

    earlier: Ints  # the same fix, as an index into the earlier `order`, or −1
    same: Mask  # the fix was matched, and its position has not been corrected


def match_fixes(
    new: Positions, old: Positions, cells: tuple[CellHashes, CellHashes] | None = None
) -> FixMatches | None:
    """Find each of a new release's fixes in an earlier one. Return None if they share too few.

    `cells` holds the hashes of the other columns of both, which tell check-ins apart.
    """
    places = number_places(new.ordered_degrees, old.ordered_degrees, rounding_tolerance(new, old))
    labels = _visit_labels(new.ordered_times, old.ordered_times, cells, _unique_in_both(*places))
    paths = _path_hashes(places[0], new.starts), _path_hashes(places[1], old.starts)
    by_label, by_path = _Pairing(*places), _Pairing(*places)
    for ours, theirs in labels:
        usable = ours != 0, theirs != 0
        by_label.add(hash_pairs(places[0], ours), hash_pairs(places[1], theirs), usable)
    by_path.add(paths[0][0], paths[1][0], (_is_moving(places[0]), _is_moving(places[1])))

    smaller = min(map(len, places))
    fewest = min(_FEWEST_SHARED, smaller)
    labels_agree = by_label.count >= max(fewest, by_path.count / 2)
    # People retrace their steps, so the path overrules the times only if it is most of a file.
    if not labels_agree and by_path.count < max(fewest, smaller / 2 if labels else 0):
        return None
    pairing = by_label if labels_agree else by_path
    unlabelled = (labels[0][0] == 0, labels[0][1] == 0) if labels_agree else None
    for ours, theirs in zip(*paths, strict=True):
        pairing.add(ours, theirs, unlabelled)
    same = pairing.earlier >= 0
    if labels_agree:
        # A fix whose position was corrected still has its label, on the line of its neighbours.
        (ours, theirs), old_lines = labels[0], np.cumsum(old.starts)
        lines = _nearest_known(np.where(same, old_lines[pairing.earlier], -1), new.starts)
        usable = (ours != 0) & (lines >= 0), theirs != 0
        pairing.add(hash_pairs(lines, ours), hash_pairs(old_lines, theirs), usable)
    return FixMatches(pairing.earlier, same)


def same_people(new: Positions, old: Positions) -> bool:
    """Tell whether two files with no fix in common follow the same individuals at other times.

    Ids such as 1, 2, 3 could be anybody's, so the individuals must also keep to their earlier
    areas.
    """
    if new.names is None or old.names is None or new.person is None or old.person is None:
        return False
    areas = []
    for side, names in ((new, new.names[new.person]), (old, old.names[old.person])):
        cells = np.round(wrap_longitudes(side.ordered_degrees) * _CELLS_PER_DEGREE).astype(np.int64)
        areas.append(hash_pairs(hash_pairs(names[side.order], cells[:, 0]), cells[:, 1]))
    returned = np.isin(new.names[new.person[new.order]], old.names)
    return bool(
        returned.any() and np.isin(areas[0][returned], areas[1]).mean() > _SHARE_IN_SAME_AREA
    )


def rounding_tolerance(new: Positions, old: Positions) -> Floats:
    """Return how far apart, in degrees on each axis, two files may write the same position."""
    steps = [[float(format.step) for format in side.formats] for side in (new, old)]
    return np.maximum(0.75 * np.max(steps, axis=0), _FINEST * (steps[0] != steps[1]))


def number_places(new: Floats, old: Floats, within: Floats) -> tuple[Ints, Ints]:
    """Return a place number for each position in `new` and in `old`, as two arrays.

    Positions that are `within` so many degrees on each axis share a number.
    """
    sides = [wrap_longitudes(degrees) / within for degrees in (new, old)]
    firsts, places = zip(*map(distinct_positions, sides), strict=True)
    # The file that is rounded more has fewer places where they overlap, and its numbers are used.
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


class _Pairing:
    """A one-to-one pairing of new fixes with old ones, built up by trying one key after another."""

    def __init__(self, new: Ints, old: Ints) -> None:
        self.earlier = np.full(len(new), -1)
        self._free = np.ones(len(old), bool)

    @property
    def count(self) -> int:
        """The number of new fixes that have been paired so far."""
        return int((self.earlier >= 0).sum())

    def add(self, new: Digests, old: Digests, usable: tuple[Mask, Mask] | None) -> None:
        """Pair the fixes that are still unpaired and whose hashes in `new` and `old` are equal.

        Repeats are paired in order. `usable` flags the fixes of each file to try, or is None for
        all.
        """
        ours = np.flatnonzero((self.earlier < 0) & (usable[0] if usable else True))
        theirs = np.flatnonzero(self._free & (usable[1] if usable else True))
        found = match_equal_keys(old[theirs], new[ours])
        paired = theirs[found[found >= 0]]
        self.earlier[ours[found >= 0]], self._free[paired] = paired, False


def _unique_in_both(new: Ints, old: Ints) -> tuple[Ints, Ints]:
    """Return the indexes, in each file, of the places that both visit exactly once."""
    ours, theirs = (np.flatnonzero(np.bincount(side)[side] == 1) for side in (new, old))
    _, at, to = np.intersect1d(new[ours], old[theirs], return_indices=True)
    return ours[at], theirs[to]


def _visit_labels(
    new: Floats,
    old: Floats,
    cells: tuple[CellHashes, CellHashes] | None,
    anchors: tuple[Ints, Ints],
) -> list[tuple[Digests, Digests]]:
    """Return hashes that tell visits to one place apart, as (new, old) pairs, most exact first.

    They come from the other `cells`, and from the times `new` and `old`. A hash of 0 means that the
    fix has none. `anchors` are fixes that are known to match.
    """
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


def _same_columns(
    new: CellHashes, old: CellHashes, anchors: tuple[Ints, Ints]
) -> list[tuple[int, int]]:
    """Pair the new and old columns that agree best on the `anchors`, which are matching fixes."""
    if not len(new) or not len(old):
        return []
    if len(anchors[0]) < _FEWEST_SHARED:
        return [(i, i) for i in range(len(new))] if len(new) == len(old) else []
    agree = np.array([(row[anchors[0]] == old[:, anchors[1]]).mean(axis=1) for row in new])
    varied = np.array([np.unique(row, return_counts=True)[1].max() < len(row) / 2 for row in new])
    best = agree[varied].max(initial=0)
    if best < 0.5:
        return []
    return [(i, int(row.argmax())) for i, row in enumerate(agree) if row.max() >= 0.95 * best]


def _zone_difference(differences: Floats) -> float:
    """Return the time-zone offset, in seconds, that most of these differences show, or 0."""
    values, counts = np.unique(np.round(differences[~np.isnan(differences)]), return_counts=True)
    if counts.max(initial=0) < max(_FEWEST_SHARED, len(differences) / 2):
        return 0.0
    usual = float(values[counts.argmax()])
    return usual if usual % _ZONE == 0 else 0.0


def _path_hashes(places: Ints, starts: Mask) -> list[Digests]:
    """Hash each fix's place with both neighbours', the one before, the one after, and alone.

    `starts` flags the first fix of each path. The result is a list of those four arrays.
    """
    before = np.where(starts, -1, np.roll(places, 1))
    after = np.where(np.roll(starts, -1), -1, np.roll(places, -1))
    alone = hash_pairs(places, 0)
    return [
        hash_pairs(hash_pairs(alone, before), after),
        hash_pairs(alone, before),
        hash_pairs(alone, after),
        alone,
    ]


def _is_moving(places: Ints) -> Mask:
    """Tell, for each fix, whether it is at another place than the fix before or the fix after."""
    return (places != np.roll(places, 1)) | (places != np.roll(places, -1))


def known_neighbours(known: Mask, starts: Mask) -> tuple[Ints, Ints]:
    """Return each fix's nearest `known` fix at or before it, and at or after it, or −1.

    `starts` marks the first fix of each line, and the search never leaves a line.
    """
    at, lines = np.arange(len(known)), np.cumsum(starts)
    before = np.maximum.accumulate(np.where(known, at, 0))
    after = np.minimum.accumulate(np.where(known, at, at[-1])[::-1])[::-1]
    before, after = (np.where(known[i] & (lines[i] == lines), i, -1) for i in (before, after))
    return before, after


def _nearest_known(values: Ints, starts: Mask) -> Ints:
    """Fill each −1 with the last known value in its path, or else with the next one.

    `starts` flags the first fix of each path.
    """
    before, after = known_neighbours(values >= 0, starts)
    return np.where(before >= 0, values[before], np.where(after >= 0, values[after], -1))
