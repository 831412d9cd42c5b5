"""Find the stored datasets that are about the same people or rows as a new file."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from dyepack.domains.contract import EarlierRelease, Original, PointMatch, Summary
from dyepack.domains.registry import family_of, tokens_of
from dyepack.releases.catalogue import Catalogue, Release
from dyepack.releases.inheritance import as_earlier, match_release
from dyepack.releases.options import column_names, has_same_columns
from dyepack.tabular.folding import fold

# The index cannot see that two files name the same people, so the latest are tried as well.
_LATEST = 8
_MOST_MISSES = _LATEST + 16  # The search stops after this many datasets that are not related.


@dataclass(frozen=True)
class RelatedRelease:
    """A stored release that is about the same people or rows as a new file."""

    release: Release
    match: PointMatch

    @property
    def overlaps(self) -> bool:
        """Whether the two share values, and not only people."""
        return self.match.overlaps

    @property
    def has_changes(self) -> bool:
        """Whether the new file may differ from this release at a site, or lacks one."""
        match = self.match
        return not (len(match.points) and match.has_every_site and match.unchanged.all())

    @property
    def can_pass_on(self) -> bool:
        """Whether a later file may inherit this release's marks and options."""
        return self.release.settings["scheme"] == "sites" and not self.release.separate


def find_related(
    catalogue: Catalogue, original: Original, replacing: str | None = None
) -> list[RelatedRelease]:
    """Return one release of each collection that is related to a new file, in order of precedence.

    Collections that share values with it come first, then those with copies out, then the newest.
    `replacing` is a dataset of this very file, which is passed over.
    """
    index, family = catalogue.index(), family_of(original.layout.kind)
    newest = [hint for hint in index.newest(family) if hint.dataset != replacing]
    hints = newest[:_LATEST]
    if len(newest) > _LATEST:
        likeliest = index.likeliest(family, tokens_of(original.layout))
        hints += [hint for hint in likeliest if not hint.ruled_out]
    found: dict[str, RelatedRelease] = {}
    tried, misses = {replacing}, 0
    for hint in hints:
        known = found.get(hint.collection)
        if hint.dataset in tried or (known and known.overlaps):
            continue
        tried.add(hint.dataset)
        release = catalogue.release(hint.dataset)
        if match := match_release(catalogue, original, release):
            if not known or match.overlaps:
                found[hint.collection] = RelatedRelease(release, match)
        elif (misses := misses + 1) >= _MOST_MISSES:
            break
    age = {hint.collection: -place for place, hint in enumerate(reversed(newest))}

    def precedence(collection: str) -> tuple[bool, bool, int]:
        has_copies_out = any(release.recipients for release in catalogue.collection(collection))
        return not found[collection].overlaps, not has_copies_out, age[collection]

    return [found[collection] for collection in sorted(found, key=precedence)]


def tables_to_sample_for(
    catalogue: Catalogue, summary: Summary, replacing: str | None
) -> list[EarlierRelease]:
    """Return the earlier tables whose marked rows a large table's sample must have.

    They are the latest that share two of its columns. Any other file, by its `summary`, has none.
    """
    if "sampled_rows" not in summary.details:
        return []
    names = {fold(column.name) for column in summary.columns}
    hints = (x for x in catalogue.index().newest("tables") if x.dataset != replacing)
    releases = (catalogue.release(hint.dataset) for hint in hints)
    alike = (x for x in releases if len(names.intersection(map(fold, column_names(x)))) > 1)
    return [as_earlier(catalogue, release) for release in islice(alike, _MOST_MISSES)]


def release_to_follow(related: Sequence[RelatedRelease], summary: Summary) -> Release | None:
    """Return the release whose options a file takes over: it shares values, or else its columns."""
    names = [column.name for column in summary.columns]
    for one in related:
        if one.can_pass_on and (one.overlaps or has_same_columns(one.release, summary.kind, names)):
            return one.release
    return None
