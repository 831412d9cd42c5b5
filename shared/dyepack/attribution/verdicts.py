"""From the findings to what the tenant reads. The one rule for `no_match` is here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from dyepack.attribution.search import Inquiry
from dyepack.carriers.contract import Sighting, Workings
from dyepack.releases.catalogue import Catalogue, Release
from dyepack.releases.trials import Finding
from dyepack.schemes.sites.decoder import TOO_ALIKE
from dyepack.wording import counted_units

_READ_AS_TABLE = (
    "It was read as a plain table. To be matched, genotypes need bases, such as AG, in a column "
    "beside an id or a position, and places need columns of latitude and longitude."
)
_ISSUE_AGAIN = (
    "issue it again to the names since then, which gives each the same copy, and retrace."
)
_RESTORED = (
    "This dataset was restored from a backup, and knows no recipient that came after the backup "
    f"was made. If there were any, {_ISSUE_AGAIN}"
)
_NO_COPY = (
    "No copy of this dataset is on record, so there is nobody to trace the leak to. If copies were "
    f"issued and the store has gone back in time, {_ISSUE_AGAIN}"
)
_TOO_SHORT = "The leak has too few of the places where copies differ. More of it would help."


@dataclass(frozen=True)
class Suspect:
    recipient: str
    log10_evidence: float
    issued_at: float


@dataclass(frozen=True)
class Carried:
    """What one carrier gave against one of the accused."""

    recipient: str
    carrier: str
    log10_evidence: float
    summary: str
    workings: Workings
    found_in: Sequence[Sighting]


@dataclass(frozen=True)
class RecipientCoverage:
    """How much of the leak shows the copy of one of the accused."""

    recipient: str
    share: float
    summary: str


@dataclass(frozen=True)
class Attribution:
    verdict: str
    false_accusation: float
    read_as: str
    warnings: Sequence[str]
    accused: Sequence[str] = ()
    ranking: Sequence[Suspect] = ()
    log10_threshold: float | None = None
    dataset: str | None = None
    collection: str | None = None
    owner: str | None = None
    filename: str | None = None
    recipients: int = 0
    points: int = 0
    points_matched: int = 0
    matched_by: str | None = None
    method: str | None = None
    carriers: Sequence[Carried] = ()
    coverage: Sequence[RecipientCoverage] = ()
    leak_size: str | None = None  # such as "300 rows"
    leak_matched: float | None = None  # the share of the leak that has a place in the dataset


def attribute(catalogue: Catalogue, inquiry: Inquiry, findings: Sequence[Finding]) -> Attribution:
    """`no_match` takes a leak that was understood, and that neither is nor may be any dataset."""
    best = strongest(findings)
    if best is None or not (_convicts(best) or best.match.resembles or best.match.doubt):
        matched = max((finding.match.points_matched for finding in findings), default=0)
        warnings = [*_why_no_match(inquiry, bool(matched)), *inquiry.warnings]
        return Attribution(
            "no_match", inquiry.false_accusation, inquiry.read_as, warnings, points_matched=matched
        )

    match, roster, verdict = best.match, best.roster, best.verdict
    numbers = list(dict.fromkeys([*verdict.ranking, *verdict.accused])) if verdict else []
    holders = dict(zip(numbers, roster.holders(catalogue, numbers), strict=True))
    ranked = zip(verdict.ranking, verdict.log10_evidence, strict=True) if verdict else ()
    accused = verdict.accused if verdict else []
    # Releases share their marks, so the leak is put down to one that the accused was given.
    held = roster.dataset_of(accused[0]) if accused else match.datasets[0]
    release = catalogue.release(best.dataset or held)
    warnings = [*match.warnings, *(() if accused else _why_inconclusive(release, best))]
    warnings += verdict.warnings if verdict and accused else ()
    warnings += [
        f"The leak also convicts a recipient of dataset {other.match.datasets[0]}. "
        "Trace it in that dataset to see whom. If one dataset was made from a copy of the other, "
        "that copy's recipient is convicted by any leak of the later one, and may be innocent."
        for other in findings
        if other is not best and _convicts(other)
    ]
    return Attribution(
        "attributed" if accused else "inconclusive",
        inquiry.false_accusation,
        inquiry.read_as,
        [*warnings, *inquiry.warnings],
        [holders[number].recipient for number in accused],
        [Suspect(holders[x].recipient, float(found), holders[x].issued_at) for x, found in ranked],
        verdict.log10_threshold if verdict else None,
        release.id,
        None if release.separate else release.collection,
        release.owner,
        release.filename,
        len(roster),
        match.points,
        match.points_matched,
        match.matched_by,
        verdict.method if verdict else None,
        [Carried(holders[x].recipient, **vars(one)) for x in accused for one in best.carriers[x]],
        [RecipientCoverage(holders[x].recipient, **vars(best.coverage[x])) for x in accused],
        counted_units(match.size.total, match.size.unit) if match.size else None,
        round(match.size.matched, 4) if match.size else None,
    )


def strongest(findings: Sequence[Finding]) -> Finding | None:
    """The one that the attribution rests on."""
    return max(findings, key=_strength, default=None)


def _convicts(finding: Finding) -> bool:
    return bool(finding.verdict and finding.verdict.accused)


def _strength(finding: Finding) -> tuple[float, ...]:
    match, verdict, convicts = finding.match, finding.verdict, _convicts(finding)
    margin = verdict.log10_evidence[0] - (verdict.log10_threshold or 0) if verdict else 0
    # Short of a conviction the margin is mostly luck, so what the leak covers counts first.
    covered = 1.0 if convicts else match.points_matched / max(match.points, 1)
    grade = 2 if match.resembles else int(match.doubt is not None)
    return convicts, grade, bool(len(finding.roster)), covered, margin


def _why_inconclusive(release: Release, finding: Finding) -> Iterator[str]:
    match = finding.match
    if match.doubt:
        yield match.doubt
    if not len(finding.roster):
        yield _NO_COPY
        return
    if finding.verdict:
        for line in finding.verdict.warnings:
            # A plan that was cut down to the leak says nothing of the whole copies.
            yield _TOO_SHORT if line == TOO_ALIKE and finding.plan else line
    elif not match.doubt:
        yield "The leak has none of the places where copies differ. More of it would help."
    fragment = (release.forecast or {}).get("fragment") or {}
    if fragment.get("smallest") and 0 < 2 * match.points_matched < match.points:
        unit = fragment["unit"]
        least = counted_units(fragment["smallest"], unit)
        whole = " and with every variant" * (release.summary["kind"] == "cohort")
        yield f"It takes about {least} of one copy, as issued{whole}, to convict its recipient."
    if release.restored:
        yield _RESTORED


def _why_no_match(inquiry: Inquiry, shares_points: bool) -> Iterator[str]:
    read = f"The leak was read as {inquiry.read_as}."
    searched = "the dataset" if inquiry.datasets == 1 else "any dataset"
    if not inquiry.datasets:
        yield f"No copy of any dataset has been issued, so there is nobody to trace it to. {read}"
    elif shares_points:
        yield (
            f"{read} It shares points with {searched.replace('any', 'a')}, but does not resemble "
            "that data, and carries no recipient's marks. It is most likely someone else's."
        )
    else:
        yield f"{read} It shares no points with {searched}."
        if inquiry.read_as_table:
            yield _READ_AS_TABLE
