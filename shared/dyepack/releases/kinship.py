"""Find the stored datasets that are about the same people or rows as a new file."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dyepack.carriers.combination import MARKS
from dyepack.domains.contract import Earlier, Original, Succession
from dyepack.domains.registry import Leak, family_of, succeed, tokens_of
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.releases.catalogue import Catalogue, Release
from dyepack.releases.probing import PseudonymSearch, order_probe
from dyepack.releases.trials import Match, Trial
from dyepack.schemes.contract import Plan
from dyepack.schemes.sites.plan import SitesPlan
from dyepack.states import Marks

# The index cannot see that two files name the same people, so the latest are tried as well.
_LATEST = 8
_PATIENCE = 16  # the likeliest datasets that are tried in vain, before the rest are left
_FALSE_REFUSAL = 1e-6  # the chance of taking an original for a copy
_MOST_SUSPECTS, _MOST_TOKENS = 100_000, 1024  # to keep registration quick


@dataclass(frozen=True)
class Kin:
    """One release of a related collection, with the new file laid over it."""

    release: Release
    succession: Succession

    @property
    def overlaps(self) -> bool:
        return bool(self.succession.seen.any())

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


def refuse_a_copy(catalogue: Catalogue, source: Source, kin: Kin) -> None:
    """Refuse a file that was made from an issued copy, whose leaks would all convict one name."""
    release, succession = kin.release, kin.succession
    marked = [x for x in catalogue.collection(release.collection) if MARKS in x.carriers]
    if marked and MARKS not in release.carriers:
        refuse_a_copy(catalogue, source, Kin(marked[-1], succession))
    unchanged = (
        len(succession.states) and np.minimum(succession.states, succession.points).min() >= 0
    )
    if unchanged or not any(x.recipients for x in catalogue.collection(release.collection)):
        return
    found = None
    with suppress(InputError):
        found = Leak(source).align(catalogue.layout(release))
    if not found or not found.resembles:
        return
    points = release.summary["points"]
    match = Match([release.id], _FALSE_REFUSAL, points, found.points_matched, "", True)
    order = order_probe(catalogue, {0: {release.id: found.units}})
    trial = Trial.prepare(catalogue, match, {release.id: found.states}, [order] if order else [])
    if _convicts(catalogue, trial):
        raise InputError(
            f"{source.name} carries the marks{' or the order' * bool(order)} of a copy that was "
            f"issued of {release.title}. A leak of any copy made from it would point to that first "
            "recipient. Issue from the original file instead."
        )


def refuse_pseudonyms(catalogue: Catalogue, source: Source) -> None:
    """Refuse a file that holds a recipient's pseudonyms, such as results that have come back."""
    if not catalogue.index().spaces():
        return
    search = PseudonymSearch(catalogue, [source])
    for trial in search.trials(list(search.probes(_MOST_TOKENS)), _FALSE_REFUSAL, None):
        if _convicts(catalogue, trial):
            raise InputError(
                f"{source.name} holds the pseudonyms of one of this owner's recipients. A leak of "
                "any copy made from it could point to that recipient. Put the real ids back first: "
                "dyepack ids writes them."
            )


def _convicts(catalogue: Catalogue, trial: Trial) -> bool:
    most = min(len(trial.roster), _MOST_SUSPECTS, 3 * trial.most_in_a_shard)
    verdict = trial.conclude(catalogue, [trial.shortlist(catalogue, range(most))]).verdict
    return bool(verdict and verdict.accused)


def _site_marks(plan: Plan) -> Marks:
    if isinstance(plan, SitesPlan):
        return Marks(plan.site_points.point, plan.site_points.state)
    return Marks(np.empty(0, np.int64), np.empty(0, np.int16))
