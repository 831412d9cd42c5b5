"""A release keeps what earlier ones decided, so that a recipient cannot compare its copies.

1. A point that an earlier release had keeps the newest such release's decision, site or no site,
   and each recipient's draw there.
2. A site is retired at a point whose true value has changed, or that is now protected.
3. Points that no release has had get a new layer.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.contract import Original
from dyepack.errors import InputError
from dyepack.releases.catalogue import Catalogue, Lineage, Release
from dyepack.releases.kinship import Kin, lay_over
from dyepack.schemes.contract import Markable, as_markable
from dyepack.schemes.settings import Settings
from dyepack.schemes.sites.placement import HIGHEST_USEFUL_BIAS, Placer, RateTooHighError
from dyepack.schemes.sites.plan import SitesPlan


@dataclass(frozen=True)
class Inheritance:
    original: Original  # whose layout can write the inherited marks
    seen: NDArray[np.bool_]
    plans: Sequence[SitesPlan]  # the sites that are kept, over the new file
    givers: Sequence[Release]  # those that decided any point, the one that it follows first
    retired: int
    covers: Sequence[str]

    def extended(self, settings: Settings, key: bytes) -> tuple[SitesPlan, Lineage]:
        """The whole plan, with a new layer at `settings.rate` on the points that are new."""
        states = self.original.markable.original
        base = SitesPlan.empty(states, settings).layered(key)
        inherited = base.with_sites_of(self.plans)
        own = self._new_layer(inherited, settings, key)
        plan = inherited.with_sites_of([own.layered(key)])
        lineage = Lineage(
            self.givers[0].id,
            len(inherited.sites.bias),
            len(own.sites.bias),
            self.retired,
            int(np.count_nonzero(~self.seen)),
            self.covers,
        )
        return replace(plan, typical_states=self.plans[0].typical_states), lineage

    def _new_layer(self, inherited: SitesPlan, settings: Settings, key: bytes) -> SitesPlan:
        read, points = self.original.markable, inherited.site_points.point
        barred = read.protected | self.seen
        # Two marks side by side are plausible only if they were placed together.
        barred[np.clip(np.concatenate((points - 1, points + 1)), 0, len(barred) - 1)] = True
        markable = as_markable(read.original, read.model, barred, read.extent)
        if markable.protected.all() or not settings.rate:
            return SitesPlan.empty(read.original, settings)
        rate = settings.rate * float(np.mean(~self.seen))
        return plan_what_fits(markable, replace(settings, rate=rate), key)


def plan_what_fits(markable: Markable, settings: Settings, key: bytes) -> SitesPlan:
    """For a part of a larger whole: at the rate if it has room, else with fewer sites."""
    placer = Placer(markable, settings.min_plausibility, key)
    with suppress(InputError):
        try:
            return placer.plan(settings)
        except RateTooHighError as error:
            most = HIGHEST_USEFUL_BIAS * error.covered / placer.points
        return replace(placer.plan(replace(settings, rate=most)), settings=settings)
    return SitesPlan.empty(markable.original, settings)


def inherit(
    catalogue: Catalogue, original: Original, kin: Sequence[Kin], but: str | None = None
) -> Inheritance | None:
    """None if no earlier release has any of its points."""
    seen = np.zeros(len(original.markable.original), bool)
    plans: list[SitesPlan] = []
    givers: list[Release] = []
    retired, covers, covered = 0, [], {but}
    known = {one.release.id: one.succession for one in kin}
    for release in (x for one in kin for x in catalogue.collection(one.release.collection)[::-1]):
        # What a covered release has, the one that covers it has decided already.
        # An exact release decides nothing: whoever holds it has the true values anyway.
        passed_over = release.id in covered or release.wanted.get("exact", False)
        covered.update(release.lineage.covers if release.lineage and release.id != but else ())
        if passed_over or seen.all():
            continue
        found = None if givers else known.get(release.id)
        found = found or lay_over(catalogue, original, release, seen)
        if found is None or not found.seen.any():
            continue
        plan = catalogue.plan(release)
        assert isinstance(plan, SitesPlan)
        whole = found.seen.sum() >= len(plan.original) and not found.partial
        if whole and (found.points >= 0).all():
            covers.append(release.id)
        # A family may add points for the inherited sites, or read the file as another kind.
        seen = np.pad(seen, (0, max(len(found.seen) - len(seen), 0)))[: len(found.seen)]
        if not (found.seen & ~seen).any():
            continue
        original, states = found.original, found.original.markable.original
        own = np.zeros(len(found.points), bool)
        own[np.unique(found.points, return_index=True)[1]] = True
        own &= (found.points >= 0) & ~seen[found.points]
        kept = own & (found.states >= 0) & (found.states != states[found.points])
        points = np.where(kept, found.points, -1)
        plans.append(plan.layered(release.key).moved(states, points, found.states))
        retired += len(np.unique(plan.site_points.site[own & ~kept]))
        givers.append(release)
        seen = seen | found.seen
        seen[found.points[own]] = True
    return Inheritance(original, seen, plans, givers, retired, covers) if givers else None
