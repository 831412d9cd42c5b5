"""Turn the findings of a leak's trials into the verdict that the tenant reads."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from dyepack.attribution.accusations import Accusation, Accusations, Conviction, accuse
from dyepack.attribution.search import SearchSummary
from dyepack.carriers.contract import Sighting, Workings
from dyepack.releases.catalogue import Catalogue, Release
from dyepack.releases.trials import TrialResult
from dyepack.schemes.sites.decoder import TOO_ALIKE
from dyepack.tabular.column_maps import ColumnMap
from dyepack.wording import counted_units

# For a leak that was read as a table, by a tenant who has no tables.
_COLUMNS_NEEDED = {
    "genotypes": "genotypes need bases, such as AG, in a column beside an id or a position",
    "locations": "places need columns of latitude and longitude",
}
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
# Pseudonyms alone point to a dataset if luck gives some recipient as many less often than this.
_LUCKY_PSEUDONYMS = 0.05
_MOST_MAPS = 500


@dataclass(frozen=True)
class Suspect:
    """One entry of a verdict's ranking. Only those in `Attribution.accused` are convicted."""

    recipient: str
    log10_evidence: float
    issued_at: float


@dataclass(frozen=True)
class CarrierEvidence:
    """What one carrier gave against one of the accused."""

    recipient: str
    carrier: str
    log10_evidence: float
    summary: str
    workings: Workings
    found_in: Sequence[Sighting]
    dataset: str  # of the recipient's copy


@dataclass(frozen=True)
class RecipientCoverage:
    """How much of the leak shows the copy of one of the accused."""

    recipient: str
    share: float
    summary: str


@dataclass(frozen=True)
class Attribution:
    """The verdict on one leak. The OpenAPI document describes each field."""

    verdict: str
    false_accusation: float
    read_as: str
    warnings: Sequence[str]
    accused: Sequence[str] = field(default_factory=list)
    ranking: Sequence[Suspect] = field(default_factory=list)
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
    carriers: Sequence[CarrierEvidence] = field(default_factory=list)
    coverage: Sequence[RecipientCoverage] = field(default_factory=list)
    leak_size: str | None = None  # such as "300 rows"
    leak_matched: float | None = None  # the share of the leak that has a place in the dataset
    maps: Sequence[ColumnMap] = field(default_factory=list)  # undone in the leak's columns


def attribute(
    catalogue: Catalogue, search: SearchSummary, findings: Sequence[TrialResult]
) -> Attribution:
    """Return the one verdict on a leak, from `findings`, the results of all of its trials."""
    findings = _strongest_first(search, findings)
    accusations = accuse(catalogue, findings, search.files > 1)
    if accusations.accused:
        return _attributed(catalogue, search, accusations)
    if likely := [finding for finding in findings if _points_to_its_dataset(finding)]:
        return _inconclusive(catalogue, search, likely[0])
    return _of_no_dataset(search, findings)


def stated_convictions(
    catalogue: Catalogue, search: SearchSummary, findings: Sequence[TrialResult]
) -> list[Conviction]:
    """Return, for each recipient whom `attribute` accuses, the conviction that it states.

    A recipient may be convicted in several trials, of which a verdict states one. The arguments are
    as for `attribute`.
    """
    accusations = accuse(catalogue, _strongest_first(search, findings), search.files > 1)
    return [one.conviction for one in accusations.accused]


def _strongest_first(search: SearchSummary, findings: Sequence[TrialResult]) -> list[TrialResult]:
    """Return the trials' results, strongest first.

    If every file of the leak is a registered original, their convictions are removed.
    """
    if len(search.originals) == search.files:
        findings = [replace(x, verdict=None) if _convicts(x) else x for x in findings]
    return sorted(findings, key=_strength, reverse=True)


def _strength(finding: TrialResult) -> tuple[float, ...]:
    """Return a key that is highest for the finding that a verdict should lead with."""
    match, verdict, convicts = finding.match, finding.verdict, _convicts(finding)
    margin = verdict.log10_evidence[0] - (verdict.log10_threshold or 0) if verdict else 0
    likeness = 2 if match.resembles else int(match.doubt is not None)
    of_leak = round(match.size.matched, 1) if match.size else 0
    # Short of a conviction the margin is mostly luck, so what the leak covers counts first.
    of_dataset = 1.0 if convicts else match.points_matched / max(match.points, 1)
    has_copies = bool(len(finding.roster))
    return convicts, likeness, has_copies, len(match.files), of_leak, of_dataset, margin


def _convicts(finding: TrialResult) -> bool:
    """Tell whether a finding accuses anybody."""
    return bool(finding.verdict and finding.verdict.accused)


def _points_to_its_dataset(finding: TrialResult) -> bool:
    """Tell whether a finding that convicts nobody still gives reason to name its dataset."""
    match, verdict = finding.match, finding.verdict
    if match.matched_by == "pseudonyms" and verdict and len(verdict.ranking):
        return verdict.log10_evidence[0] >= math.log10(len(finding.roster) / _LUCKY_PSEUDONYMS)
    return match.resembles or match.doubt is not None


def _trials_of(accused: Sequence[Accusation]) -> list[TrialResult]:
    """List the results of the trials that convict these accused, each once."""
    return list({id(x.conviction.finding): x.conviction.finding for x in accused}.values())


def _attributed(
    catalogue: Catalogue, search: SearchSummary, accusations: Accusations
) -> Attribution:
    """Return the verdict that names the accused. Its dataset is that of the first of them."""
    convictions = [one.conviction for one in accusations.accused]
    names, trials = [one.recipient for one in convictions], _trials_of(accusations.accused)
    release = catalogue.release(convictions[0].dataset)
    verdicts = [trial.verdict for trial in trials if trial.verdict]
    warnings = [line for trial in trials for line in trial.match.warnings]
    warnings += [line for verdict in verdicts for line in verdict.warnings]
    warnings += [
        f"The copy that {one.recipient} was issued is of {catalogue.release(one.dataset).title}."
        for one in convictions
        if one.collection != convictions[0].collection
    ]
    warnings += [*accusations.warnings, *_name_originals(catalogue, search)]
    found = _about(catalogue, search, trials[0], release, list(dict.fromkeys(warnings)))
    convicted = [Suspect(x.recipient, x.log10_evidence, x.issued_at) for x in convictions]
    threshold = accusations.log10_threshold
    others = [x for x in found.ranking if x.recipient not in names and x.log10_evidence < threshold]
    rosters = {frozenset(trial.roster.datasets): len(trial.roster) for trial in trials}
    return replace(
        found,
        verdict="attributed",
        accused=names,
        ranking=sorted([*convicted, *others], key=lambda suspect: -suspect.log10_evidence),
        log10_threshold=threshold,
        recipients=sum(rosters.values()),
        method="; ".join(dict.fromkeys(x for one in verdicts for x in one.method.split("; "))),
        carriers=[
            CarrierEvidence(x.conviction.recipient, **vars(one), dataset=x.conviction.dataset)
            for x in accusations.accused
            for one in x.carriers
        ],
        coverage=[
            RecipientCoverage(x.conviction.recipient, **vars(x.coverage))
            for x in accusations.accused
        ],
    )


def _inconclusive(catalogue: Catalogue, search: SearchSummary, finding: TrialResult) -> Attribution:
    """Return the verdict on a leak that is or may be a dataset's, and convicts nobody.

    `finding` is the result of the trial that points to the dataset.
    """
    match, originals = finding.match, list(_name_originals(catalogue, search))
    if match.files and match.files.keys() <= search.originals.keys():
        release = catalogue.release(search.originals[next(iter(match.files))])
        reasons = [] if len(finding.roster) else [_NO_COPY]
    else:
        release = catalogue.release(finding.dataset or match.datasets[0])
        reasons = [*match.warnings, *_why_inconclusive(release, finding)]
        reasons += () if match.resembles else search.not_understood
    return _about(catalogue, search, finding, release, [*reasons, *originals])


def _of_no_dataset(search: SearchSummary, findings: Sequence[TrialResult]) -> Attribution:
    """Return the verdict on a leak of which nothing points to a dataset.

    It is "no_match" only if all of the leak was understood or there are no datasets, and else
    "inconclusive".
    """
    matched = max((finding.match.points_matched for finding in findings), default=0)
    if search.not_understood and search.datasets:
        verdict, reasons = "inconclusive", list(search.not_understood)
    else:
        verdict, reasons = "no_match", list(_why_no_match(search, bool(matched)))
    warnings = [*reasons, *(x for x in search.warnings if not any(x in y for y in reasons))]
    return Attribution(
        verdict, search.false_accusation, search.read_as, warnings, points_matched=matched
    )


def _about(
    catalogue: Catalogue,
    search: SearchSummary,
    finding: TrialResult,
    release: Release,
    warnings: Sequence[str],
) -> Attribution:
    """Return an inconclusive verdict that names `release`, with one trial's ranking.

    `finding` is that trial's result. The search's own warnings follow the given `warnings`.
    """
    match, verdict, ranking = finding.match, finding.verdict, []
    if verdict:
        holders = finding.roster.holders(catalogue, verdict.ranking)
        scored = zip(holders, verdict.log10_evidence, strict=True)
        ranking = [Suspect(x.recipient, float(evidence), x.issued_at) for x, evidence in scored]
    return Attribution(
        "inconclusive",
        search.false_accusation,
        search.read_as,
        [*warnings, *search.warnings],
        ranking=ranking,
        log10_threshold=verdict.log10_threshold if verdict else None,
        dataset=release.id,
        collection=None if release.separate else release.collection,
        owner=release.owner,
        filename=release.filename,
        recipients=len(finding.roster),
        points=match.points,
        points_matched=match.points_matched,
        matched_by=match.matched_by,
        method=verdict.method if verdict else None,
        leak_size=counted_units(match.size.total, match.size.unit) if match.size else None,
        maps=list(match.maps[:_MOST_MAPS]),
        leak_matched=round(match.size.matched, 4) if match.size else None,
    )


def _name_originals(catalogue: Catalogue, search: SearchSummary) -> Iterator[str]:
    """Yield a sentence for each of the leak's files that is a registered original."""
    for file, dataset in search.originals.items():
        yield (
            f"{file} is the original of {catalogue.release(dataset).title}, byte for byte once "
            "unpacked. It is no recipient's copy, so look at who had the original."
        )


def _why_inconclusive(release: Release, finding: TrialResult) -> Iterator[str]:
    """Yield the reasons why a leak of `release` convicts nobody, and what would help."""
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
        least = counted_units(fragment["smallest"], fragment["unit"])
        whole = " and with every variant" * (release.summary["kind"] == "cohort")
        yield f"It takes about {least} of one copy, as issued{whole}, to convict its recipient."
    if release.restored:
        yield _RESTORED


def _why_no_match(search: SearchSummary, overlaps: bool) -> Iterator[str]:
    """Yield what the leak was read as, and how it differs from the datasets.

    `overlaps` says whether it has some dataset's variants, places or rows, with other values.
    """
    read = f"The leak was read as {search.read_as}."
    if not search.datasets:
        yield f"No copy of any dataset has been issued, so there is nobody to trace it to. {read}"
    elif overlaps:
        yield (
            f"{read} It can be compared with {'the' if search.datasets == 1 else 'a'} dataset, but "
            "does not resemble that data, and carries no recipient's marks. It is most likely "
            "someone else's."
        )
    else:
        yield f"{read} Nothing in it is from {'the' if search.datasets == 1 else 'any'} dataset."
        if search.read_as_table and search.families and "tables" not in search.families:
            needed = ", and ".join(_COLUMNS_NEEDED[family] for family in search.families)
            yield f"It was read as a plain table. To be matched, {needed}."
