"""Make one plan and one leak for a trial, from a leak that is laid over several releases.

The leak alone decides which sites are kept, so the test on them keeps its bound.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dyepack.schemes.sites.layers import Origins
from dyepack.schemes.sites.plan import SitesPlan
from dyepack.states import MISSING, States

Part = tuple[SitesPlan, States]

# Which sites a leak lacks can be evidence, as colluders blank those where they differ. But a leak
# that lacks most of a large plan is an excerpt, and its cost should follow its own size.
_SMALL_PLAN = 8192
_EXCERPT = 0.25
_MOST_SITES = 100_000


def trimmed(plan: SitesPlan, key: bytes, leak: States) -> Part:
    """Cut a large `plan` down to sites that the `leak` has, and the leak down to match.

    Both come back unchanged if the plan is small, or the leak has much of it.
    """
    present, sites = np.flatnonzero(_present(plan, leak)), len(plan.sites.bias)
    if sites <= _SMALL_PLAN or _EXCERPT * sites <= len(present) <= _MOST_SITES:
        return plan, leak
    kept = np.zeros(sites, bool)
    kept[present[:: -(-len(present) // _MOST_SITES) or 1]] = True
    site, point, _ = plan.site_points
    shown = leak >= 0
    shown[point] = kept[site]
    points = np.flatnonzero(shown)
    places = np.searchsorted(points, point)
    return _placed(plan.layered(key), plan.original[points], places, kept), leak[points]


def joined(parts: Sequence[Part]) -> Part:
    """Join the plans and leaks of several releases, end to end, into one plan and one leak.

    A site that several releases have counts once, in a release where the leak shows it.
    """
    present = [_present(*part) for part in parts]
    identity = Origins.joined([plan.origins for plan, _ in parts if plan.origins]).identity
    part_of = np.repeat(np.arange(len(parts)), [len(own) for own in present])
    shown = np.concatenate(present)
    fullest = np.array([-own.sum() for own in present])[part_of]
    order = np.lexsort((part_of, fullest, ~shown))
    kept = np.zeros(len(identity), bool)
    kept[order[np.unique(identity[order], return_index=True)[1]]] = True

    used = np.unique(part_of[kept & shown]).tolist() or [0]
    original = np.concatenate([parts[index][0].original for index in used])
    plans, offset = [], 0
    for index in used:
        plan, own = parts[index][0], kept[part_of == index]
        site, point, _ = plan.site_points
        # What the leak shows at a site that counts elsewhere is no noise.
        original[offset + point[~own[site]]] = MISSING
        plans.append(_placed(plan, original, offset + point, own))
        offset += len(plan.original)
    return plans[0].with_sites_of(plans[1:]), np.concatenate([parts[index][1] for index in used])


def _placed(
    plan: SitesPlan, original: States, points: NDArray[np.int64], kept: NDArray[np.bool_]
) -> SitesPlan:
    """Move the `kept` sites of a plan, and no others, to these `points` of another `original`."""
    site, _, state = plan.site_points
    return plan.moved(original, np.where(kept[site], points, -1), state)


def _present(plan: SitesPlan, leak: States) -> NDArray[np.bool_]:
    """Tell, for each site of the `plan`, whether the `leak` has a value there."""
    site, point, _ = plan.site_points
    return np.bincount(site[leak[point] >= 0], minlength=len(plan.sites.bias)) > 0
