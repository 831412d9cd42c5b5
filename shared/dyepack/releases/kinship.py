"""Find the stored datasets that are about the same people or rows as a new file."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.contract import Earlier, Original, Succession
from dyepack.domains.registry import family_of, succeed, tokens_of
from dyepack.releases.catalogue import Catalogue, Release
from dyepack.schemes.contract import Plan
from dyepack.schemes.sites.plan import SitesPlan
from dyepack.states import Marks

# The index cannot see that two files name the same people, so the latest are tried as well.
_LATEST = 8
_PATIENCE = 16  # the likeliest datasets that are tried in vain, before the rest are left


@dataclass(frozen=True)
class Kin:
    """One release of a related collection, with the new file laid over it."""

    release: Release
    succession: Succession

    @property
    def overlaps(self) -> bool:
        return bool(self.succession.seen.any())

    @property
    def has_changes(self) -> bool:
        """Whether the new file may differ from this release at a site, or lacks one."""
        states, points = self.succession.states, self.succession.points
        return not (len(states) and np.minimum(states, points).min() >= 0)

    @property
    def can_pass_on(self) -> bool:
        return self.release.settings["scheme"] == "sites" and not self.release.separate


def find_kin(catalogue: Catalogue, original: Original, but: str | None = None) -> list[Kin]:
    """One for each related collection: those with copies out first, and then the newest."""
    index, family = catalogue.index(), family_of(original.layout.kind)
    newest = [hint for hint in index.newest(family) if hint.dataset != but]
    hints = newest[:_LATEST]
    if len(newest) > _LATEST:
        likeliest = index.hints(family, tokens_of(original.layout))
        hints += [hint for hint in likeliest if not hint.ruled_out]
    found: dict[str, Kin] = {}
    tried, misses = {but}, 0
    for hint in hints:
        known = found.get(hint.collection)
        if hint.dataset in tried or (known and known.overlaps):
            continue
        tried.add(hint.dataset)
        release = catalogue.release(hint.dataset)
        if succession := lay_over(catalogue, original, release):
            if not known or succession.seen.any():
                found[hint.collection] = Kin(release, succession)
        elif (misses := misses + 1) >= _LATEST + _PATIENCE:
            break
    age = {hint.collection: -place for place, hint in enumerate(reversed(newest))}
    out = {x: any(release.recipients for release in catalogue.collection(x)) for x in found}
    return [
        found[x] for x in sorted(found, key=lambda x: (not found[x].overlaps, not out[x], age[x]))
    ]


def lay_over(
    catalogue: Catalogue,
    original: Original,
    release: Release,
    taken: NDArray[np.bool_] | None = None,
) -> Succession | None:
    """Its sites are in the order of the plan's `site_points`."""
    sites = _site_marks(catalogue.plan(release))
    order = np.argsort(sites.points, kind="stable")
    ascending = Marks(sites.points[order], sites.states[order])
    earlier = Earlier(catalogue.layout(release), catalogue.source(release), ascending)
    taken = np.zeros(len(original.markable.original), bool) if taken is None else taken
    if (found := succeed(original, earlier, taken)) is None:
        return None
    back = np.argsort(order)
    return replace(found, points=found.points[back], states=found.states[back])


def _site_marks(plan: Plan) -> Marks:
    if isinstance(plan, SitesPlan):
        return Marks(plan.site_points.point, plan.site_points.state)
    return Marks(np.empty(0, np.int64), np.empty(0, np.int16))
