"""Join the convictions of several trials into one list of accused, each with its files.

The trials' shares of the bound add up to the whole, so all whom they convict may be named at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dyepack.carriers import contract
from dyepack.carriers.contract import Coverage, Sighting
from dyepack.carriers.pseudonyms.detector import PseudonymDetector
from dyepack.releases.catalogue import Catalogue
from dyepack.releases.trials import TrialResult

_TELLING_EVIDENCE = 3  # in log10; a carrier with less, and not the most, points to no file


@dataclass(frozen=True)
class Conviction:
    """One recipient whom one trial convicts."""

    recipient: str
    issued_at: float
    finding: TrialResult
    number: int  # in the finding's roster
    collection: str

    @property
    def log10_evidence(self) -> float:
        """The evidence of all the trial's carriers together."""
        verdict = self.finding.verdict
        assert verdict
        return float(verdict.log10_evidence[list(verdict.ranking).index(self.number)])

    @property
    def log10_threshold(self) -> float:
        """The evidence that it took to convict in this trial."""
        assert self.finding.verdict
        return self.finding.verdict.log10_threshold or 0

    @property
    def dataset(self) -> str:
        """A release that the recipient was given: of those, the one that fits the leak best."""
        return self.finding.dataset or self.finding.roster.dataset_of(self.number)

    @property
    def telling_carriers(self) -> list[contract.Finding]:
        """The findings of the carriers that gave strong evidence, or else of the strongest."""
        carriers = self.finding.carriers[self.number]
        least = min(_TELLING_EVIDENCE, max(one.log10_evidence for one in carriers))
        return [one for one in carriers if one.log10_evidence >= least]

    @property
    def files(self) -> dict[str, Sighting]:
        """The leak's files whose contents convict, as a dict by name."""
        found: dict[str, Sighting] = {}
        for one in self.telling_carriers:
            tested = [Sighting(name, count, ()) for name, count in self.finding.match.files.items()]
            is_of_ids = one.carrier == PseudonymDetector.carrier
            found |= {place.file: place for place in (one.found_in if is_of_ids else tested)}
        return found


@dataclass(frozen=True)
class Accusation:
    """All that a verdict says against one recipient."""

    conviction: Conviction  # the one whose evidence is stated, and can be checked
    carriers: Sequence[contract.Finding]  # that conviction's, with all of the recipient's files
    coverage: Coverage


@dataclass(frozen=True)
class Accusations:
    """Whom a verdict names, under one threshold."""

    accused: Sequence[Accusation] = ()
    log10_threshold: float = 0  # all of them reach it, and none was convicted under a higher one
    warnings: Sequence[str] = ()


def accuse(
    catalogue: Catalogue, findings: Sequence[TrialResult], several_files: bool
) -> Accusations:
    """Return everybody whom the trials convict, with their evidence and one threshold.

    `findings` are the trials' results, strongest first. `several_files` says whether the leak has
    more than one file.
    """
    convictions = [one for finding in findings for one in _convictions(catalogue, finding)]
    convictions, rivals = _one_collection_for_each_file(convictions, several_files)
    of_recipient: dict[str, list[Conviction]] = {}
    for one in convictions:
        of_recipient.setdefault(one.recipient, []).append(one)
    threshold = max((own[0].log10_threshold for own in of_recipient.values()), default=0)
    accused, warnings = [], []
    for own in of_recipient.values():
        if stated := [x for x in own if x.log10_threshold <= threshold <= x.log10_evidence]:
            files = _files_of(own, convictions) if several_files else []
            accused.append(Accusation(stated[0], _with_files(stated[0], files), _coverage(own)))
        else:
            warnings.append(f"Trace {', '.join(own[0].files)} alone: it may convict somebody else.")
    warnings += [
        f"The same data also convicts a recipient of dataset {one.dataset}. Trace it in that "
        "dataset to see whom. If one dataset was made from a copy of the other, that copy's "
        "recipient is convicted by any leak of the later one, and may be innocent."
        for one in rivals
        if one.recipient not in of_recipient
    ]
    return Accusations(accused, threshold, list(dict.fromkeys(warnings)))


def _convictions(catalogue: Catalogue, finding: TrialResult) -> list[Conviction]:
    """List a conviction for each recipient whom `finding`, the result of one trial, accuses."""
    numbers = list(finding.verdict.accused) if finding.verdict else []
    holders = finding.roster.holders(catalogue, numbers)
    collection = catalogue.release(finding.match.datasets[0]).collection
    return [
        Conviction(holder.recipient, holder.issued_at, finding, number, collection)
        for number, holder in zip(numbers, holders, strict=True)
    ]


def _one_collection_for_each_file(
    convictions: Sequence[Conviction], several_files: bool
) -> tuple[list[Conviction], list[Conviction]]:
    """Return the convictions to keep, and those to set aside, as two lists.

    One is set aside if an earlier conviction, in another collection, rests on all of its files. A
    file can be a copy of two collections' data only if one of those was made from the other.
    """
    kept: list[Conviction] = []
    rivals: list[Conviction] = []
    for one in convictions:
        elsewhere = [other for other in kept if other.collection != one.collection]
        taken = {file for other in elsewhere for file in other.files}
        is_rival = elsewhere and (not several_files or one.files.keys() <= taken)
        (rivals if is_rival else kept).append(one)
    return kept, rivals


def _files_of(own: Sequence[Conviction], everybodys: Sequence[Conviction]) -> list[Sighting]:
    """List the leak's files that convict one recipient.

    `own` are that recipient's convictions, and `everybodys` are those of all recipients. A trial of
    several files does not say which of them did. So it counts only if no single file of its
    collection convicts the recipient, and then without the files that convict others.
    """
    alone = [one for one in everybodys if len(one.finding.match.files) <= 1]
    taken = {file for one in alone for file in one.files}
    files: dict[str, Sighting] = {}
    for one in own:
        if len(one.finding.match.files) <= 1:
            files |= one.files
        elif not any((x.recipient, x.collection) == (one.recipient, one.collection) for x in alone):
            files |= {name: place for name, place in one.files.items() if name not in taken}
    return [files[name] for name in sorted(files)]


def _with_files(conviction: Conviction, files: Sequence[Sighting]) -> list[contract.Finding]:
    """Return each carrier's finding in a conviction, adding `files` to the strong ones."""
    telling, carriers = conviction.telling_carriers, []
    for one in conviction.finding.carriers[conviction.number]:
        # Pseudonyms list their own files, with the lines.
        if one in telling and (one.carrier != PseudonymDetector.carrier or len(telling) == 1):
            listed = {place.file for place in one.found_in}
            more = (place for place in files if place.file not in listed)
            one = replace(one, found_in=(*one.found_in, *more))
        carriers.append(one)
    return carriers


def _coverage(own: Sequence[Conviction]) -> Coverage:
    """Add up how much of the leak shows one recipient's copies, over the collections.

    `own` are that recipient's convictions, strongest first. The first in each collection counts.
    """
    first_in = {one.collection: one for one in reversed(own)}
    parts = [one.finding.coverage[one.number] for one in reversed(first_in.values())]
    share = min(round(sum(part.share for part in parts), 4), 1)
    return Coverage(share, ", and ".join(part.summary for part in parts))
