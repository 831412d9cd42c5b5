"""The rule by which a new release keeps its marks, so that a recipient cannot compare its copies.

1. When several earlier releases have a point, the newest one decides: a site or no site, and each
   recipient's draw there.
2. A site is retired if the point's true value has changed, or the point is now protected.
3. Points that no release has had get a new layer of sites.

The rule is the same for all kinds of data. Each domain gives only a `PointMatch`: which points
correspond, and how an inherited value is written.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.contract import EarlierRelease, Original, PointMatch
from dyepack.domains.registry import match_points
from dyepack.errors import InputError
from dyepack.releases.catalogue import Catalogue, Lineage, Release
from dyepack.schemes.contract import Markable, as_markable
from dyepack.schemes.settings import Settings
from dyepack.schemes.sites.placement import HIGHEST_USEFUL_BIAS, Placer, RateTooHighError
from dyepack.schemes.sites.plan import SitesPlan, identify_sites
from dyepack.states import MISSING, Marks, States

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class InheritedSites:
    """What a new file inherits from one earlier release."""

    original: Original  # the new file, now able to write each inherited mark as it was written
    seen: Mask  # for each new point: the earlier release had it, whatever its value
    # The rest have an entry for each of `EarlierRelease.sites`.
    points: NDArray[np.int64]  # its point in the new file, or −1
    states: States  # the state that writes its mark there, or −1 if it is not inherited
    retired: Mask
    partial: bool  # as in `PointMatch`


def inherit_from(original: Original, earlier: EarlierRelease, taken: Mask) -> InheritedSites | None:
    """Return the sites that a new file inherits from one earlier release, and those retired.

    It is None if that release is about other people. `taken` flags the points that newer releases
    have decided already.
    """
    match = match_points(original, earlier, is_first=not taken.any())
    return _apply_rule(match, taken) if match else None


def _apply_rule(match: PointMatch, taken: Mask) -> InheritedSites:
    """Return which of a matched release's sites a new file inherits, and which are retired.

    `taken` flags the points that newer releases have decided already.
    """
    # A point carries one site, even if two of the earlier release's points are now one.
    decides = np.zeros(len(match.points), bool)
    decides[np.unique(match.points, return_index=True)[1]] = True
    decides &= (match.points >= 0) & ~_resized(taken, len(match.seen))[match.points]
    inherited = decides & match.unchanged & ~match.protected
    original, states = match.write(inherited)
    inherited &= states >= 0
    seen = match.seen.copy()
    seen[match.points[decides]] = True
    states = np.where(inherited, states, MISSING).astype(np.int16)
    return InheritedSites(original, seen, match.points, states, decides & ~inherited, match.partial)


@dataclass(frozen=True)
class Inheritance:
    """What a new file inherits from all earlier releases together."""

    original: Original  # the new file, able to write the inherited marks
    seen: Mask  # for each point: an earlier release had it
    plans: Sequence[SitesPlan] = ()  # the inherited sites, at the new file's points
    parents: Sequence[Release] = ()  # the releases that decided any point, newest first
    retired: int = 0  # sites
    covers: Sequence[str] = field(default_factory=list)  # as in `Lineage`

    def with_new_layer(self, settings: Settings, key: bytes) -> tuple[SitesPlan, Lineage]:
        """Return the whole plan, of inherited sites and new ones on new points, and a count of
        each.
        """
        empty = SitesPlan.empty(self.original.markable.original, settings).layered(key)
        inherited = empty.with_sites_of(self.plans)
        added = self._new_layer(inherited, settings, key)
        plan = inherited.with_sites_of([added.layered(key)])
        lineage = Lineage(
            follows=self.parents[0].id,
            inherited=len(inherited.sites.bias),
            added=len(added.sites.bias),
            retired=self.retired,
            new_points=int(np.count_nonzero(~self.seen)),
            covers=self.covers,
        )
        return replace(plan, typical_states=self.plans[0].typical_states), lineage

    def _new_layer(self, inherited: SitesPlan, settings: Settings, key: bytes) -> SitesPlan:
        """Place new sites on the points that no earlier release had."""
        read, points = self.original.markable, inherited.site_points.point
        barred = read.protected | self.seen
        # Two marks side by side are plausible only if they were placed together.
        barred[np.clip(np.concatenate((points - 1, points + 1)), 0, len(barred) - 1)] = True
        markable = as_markable(read.original, read.model, barred, read.extent)
        if markable.protected.all() or not settings.rate:
            return SitesPlan.empty(read.original, settings)
        rate = settings.rate * float(np.mean(~self.seen))
        return plan_what_fits(markable, replace(settings, rate=rate), key)


def inherit(
    catalogue: Catalogue,
    original: Original,
    matches: Mapping[str, PointMatch],
    replacing: str | None = None,
    is_private: bool = False,
) -> Inheritance | None:
    """Return the sites that a new file inherits from related releases and their collections.

    It is None if no release shares a point. `matches` has the related releases by id, in order of
    precedence, each with its match to `original`. `replacing` is a dataset of this very file, which
    is passed over. A file that `is_private` inherits only from private releases, since the sites of
    any other were chosen by looking at the true values.
    """
    found = Inheritance(original, np.zeros(len(original.markable.original), bool))
    for release in _deciding_releases(catalogue, list(matches), replacing):
        if release.is_private != is_private:
            continue
        match = None if found.parents else matches.get(release.id)
        match = match or match_release(catalogue, found.original, release, not found.parents)
        if not (match and match.overlaps):
            continue
        plan = catalogue.plan(release)
        assert isinstance(plan, SitesPlan)
        if match.seen.sum() >= len(plan.original) and match.has_every_site and not match.partial:
            found = replace(found, covers=[*found.covers, release.id])
        if match.decides_more or (match.seen & ~_resized(found.seen, len(match.seen))).any():
            found = _with_release(found, release, plan, _apply_rule(match, found.seen))
            if found.seen.all() and not match.leaves_more:
                break
    return found if found.parents else None


def match_release(
    catalogue: Catalogue, original: Original, release: Release, is_first: bool = True
) -> PointMatch | None:
    """Match a new file's points to a stored release's; None if it is about other people.

    `is_first` says that the file has inherited nothing yet, so that it may still be read again.
    """
    return match_points(original, as_earlier(catalogue, release), is_first)


def as_earlier(catalogue: Catalogue, release: Release) -> EarlierRelease:
    """Return what a domain needs of a stored release, to match a new file to it."""
    sites, site_ids = Marks(np.empty(0, np.int64), np.empty(0, np.int16)), None
    if isinstance(plan := catalogue.plan(release), SitesPlan):
        site, point, state = plan.site_points
        order = _by_point(plan)
        sites = Marks(point[order], state[order])
        site_ids = identify_sites(plan, release.key)[site[order]]
    layout, source = catalogue.layout(release), catalogue.source(release)
    return EarlierRelease(layout, source, sites, site_ids, release.has_sound_roles)


def plan_what_fits(markable: Markable, settings: Settings, key: bytes) -> SitesPlan:
    """Place sites at the given rate if there is room, and otherwise as many as fit.

    It is for a part of a larger whole, which need not convict by itself.
    """
    placer = Placer(markable, settings.min_plausibility, key)
    with suppress(InputError):
        try:
            return placer.plan(settings)
        except RateTooHighError as error:
            most = HIGHEST_USEFUL_BIAS * error.covered / placer.points
        return replace(placer.plan(replace(settings, rate=most)), settings=settings)
    return SitesPlan.empty(markable.original, settings)


def _deciding_releases(
    catalogue: Catalogue, related: Sequence[str], replacing: str | None
) -> Iterator[Release]:
    """Yield the releases of these datasets' collections that may decide a point, newest first.

    `replacing` is a dataset of the new file itself, which is passed over.
    """
    covered = {replacing}
    for dataset in related:
        for release in catalogue.collection(catalogue.release(dataset).collection)[::-1]:
            # A newer release that has all of this one's points has made the same decisions.
            # An exact release decides nothing: whoever holds it has the true values anyway.
            if release.id not in covered and not release.wanted.get("exact"):
                yield release
            if release.lineage and release.id != replacing:
                covered.update(release.lineage.covers)


def _with_release(
    newer: Inheritance, release: Release, plan: SitesPlan, sites: InheritedSites
) -> Inheritance:
    """Add the sites inherited from one more release to those inherited from newer ones."""
    in_plan_order = np.argsort(_by_point(plan))
    points, states = sites.points[in_plan_order], sites.states[in_plan_order]
    moved = plan.layered(release.key).moved(sites.original.markable.original, points, states)
    retired = np.unique(plan.site_points.site[sites.retired[in_plan_order]])
    return Inheritance(
        sites.original,
        _resized(newer.seen, len(sites.seen)) | sites.seen,
        [*newer.plans, moved],
        [*newer.parents, release],
        newer.retired + len(retired),
        newer.covers,
    )


def _by_point(plan: SitesPlan) -> NDArray[np.int64]:
    """Return the indexes that sort a plan's `site_points` by point."""
    return np.argsort(plan.site_points.point, kind="stable")


def _resized(points: Mask, count: int) -> Mask:
    """Return the mask `points`, cut or padded with False to the length `count`."""
    return np.pad(points, (0, max(count - len(points), 0)))[:count]
