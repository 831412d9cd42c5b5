"""Find the collections that a leak may be from, and share the bound among the trials to be run.

No recipient's marks are looked at, so the shares add up to a valid bound.
"""

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from dyepack.attribution.alignments import MAY_BE_IT, RESEMBLES, FileMatch, LeakAlignments
from dyepack.attribution.leak_files import LeakFiles
from dyepack.attribution.people import PeopleFound
from dyepack.carriers.contract import KeyedDetector
from dyepack.domains.contract import Alignment
from dyepack.errors import DamageError, InputError
from dyepack.files.sources import Source, size_of
from dyepack.progress import Progress, silent
from dyepack.releases.catalogue import Catalogue, Release
from dyepack.releases.detectors import OwnerDetector, PseudonymSearch, order_detector
from dyepack.releases.duplicates import content_digest
from dyepack.releases.returned import without_returned_data
from dyepack.releases.trials import Match, Trial

_MOST_WARNINGS = 10  # of each kind
_QUICK_TO_HASH = 16 << 20  # bytes
# The share of the bound for the pseudonyms of owners whose data the leak does not match: if it
# resembles another owner's data, and if it only shares points with that.
_FOR_PSEUDONYMS_IF_FOUND, _FOR_PSEUDONYMS_IF_UNSURE = 0.1, 0.5
# The share of a collection's bound for trials of single files, if several files resemble it.
_FOR_SINGLE_FILES = 0.2


@dataclass(frozen=True)
class SearchSummary:
    """What a search learned of a leak, apart from its trials. It is stored with a sharded job."""

    false_accusation: float
    read_as: str
    read_as_table: bool
    datasets: int  # how many there were to look in
    warnings: Sequence[str]
    families: Sequence[str] = ()  # the kinds of data that those datasets hold
    files: int = 1
    not_understood: Sequence[str] = ()  # why parts of the leak may hold data that was not seen
    originals: Mapping[str, str] = field(default_factory=dict)  # by file, the dataset that it is


class Search:
    """The search for the datasets of one leak, of any number of files. Making one runs it."""

    def __init__(
        self,
        catalogue: Catalogue,
        files: Sequence[Source],
        false_accusation: float,
        dataset: str | None = None,
        progress: Progress = silent,
        possible: Container[str] | None = None,
    ) -> None:
        """Read the leak's `files`, and align them with the catalogue's datasets.

        `false_accusation` is the bound that the trials will share, and `dataset` is tried first.
        `possible` are the datasets that a scan's filter could not rule out. Raise InputError if
        nothing of the leak can be searched.
        """
        index = catalogue.index()
        self._catalogue, self._files = catalogue, LeakFiles(files, any_text=bool(index.spaces()))
        self._alignments = LeakAlignments(catalogue, self._files)
        readings, tables, not_understood, originals = [], False, [], dict[str, str]()
        for file in self._files.read_each():
            progress(0.3 * (file + 0.5) / len(self._files.sources), "matching the leak")
            self._alignments.add_file(file, dataset, possible)
            leak = self._files.read(file)
            readings.append(leak.read_as)
            tables |= leak.family == "tables"
            not_understood += self._why_not_understood(file)
            originals |= self._as_original(file)
        given = self._files.given
        self._pseudonyms = PseudonymSearch(catalogue, given) if index.spaces() else None
        self._require_something_searched(bool(readings))
        if self._pseudonyms and self._files.unread:
            readings.append("text, which was searched for pseudonyms")
        self.summary = SearchSummary(
            false_accusation,
            "; ".join(dict.fromkeys(readings)),
            tables,
            len(index.datasets),
            list(self._warnings()),
            index.families,
            len(self._files.numbers),
            [*not_understood, *self._why_unread()][:_MOST_WARNINGS],
            originals,
        )

    def resemblances(self) -> list[FileMatch]:
        """List the alignments in which one of the leak's files resembles a dataset."""
        return [match for match in self._alignments if match.likeness == RESEMBLES]

    def trials(self) -> Iterator[Trial]:
        """Yield the trials to run. Their shares of the bound add up to no more than the whole."""
        of_collection = self._alignments.of_collection
        best = {name: max(own, key=lambda x: x.likeness) for name, own in of_collection.items()}
        alignments = {name: match.alignment for name, match in best.items()}
        bound = self.summary.false_accusation
        chosen = {name: best[name] for name in share_bound(alignments, bound)}
        with_data, alone = self._place_pseudonym_tests(chosen)
        if self._pseudonyms and alone:
            found = any(match.likeness == RESEMBLES for match in chosen.values())
            part = _FOR_PSEUDONYMS_IF_FOUND if found else _FOR_PSEUDONYMS_IF_UNSURE if chosen else 1
            yield from self._pseudonyms.trials(alone, part * bound)
            bound -= part * bound
        for name, share in share_bound(alignments, bound).items():
            yield from self._trials_in(name, share, with_data.get(name))

    def people(self) -> list[PeopleFound]:
        """Say whose records each file holds, in every dataset that it resembles, best first."""
        matches = sorted(self.resemblances(), key=lambda match: match.quality, reverse=True)
        return [
            PeopleFound.of_alignment(
                self._catalogue.release(x.dataset), self._files.names[x.file], x.alignment
            )
            for x in matches
        ]

    def _place_pseudonym_tests(
        self, chosen: Mapping[str, FileMatch]
    ) -> tuple[dict[str, OwnerDetector], list[OwnerDetector]]:
        """Pair each owner's test of pseudonyms with a collection of its that the leak matches.

        `chosen` has the best match of each collection to be tried. Return the paired tests by
        collection, and a list of the others, which need trials of their own.
        """
        tests = self._pseudonyms.detectors() if self._pseudonyms else ()
        by_owner, with_data = {test.releases[0].owner: test for test in tests}, {}
        needed = RESEMBLES if len(chosen) > 1 else MAY_BE_IT
        for name, match in sorted(chosen.items(), key=lambda x: -x[1].alignment.points_matched):
            owner = self._catalogue.release(match.dataset).owner
            if owner in by_owner and match.likeness >= needed:
                with_data[name] = by_owner.pop(owner)
        return with_data, list(by_owner.values())

    def _trials_in(
        self, collection: str, bound: float, pseudonyms: OwnerDetector | None
    ) -> Iterator[Trial]:
        """Yield a trial of all the files that match a collection, and if several do, one of each.

        The trials share `bound`, and `pseudonyms` is the owner's test of those, if any. Together
        the files convict where each is too small. Apart they show whose copy each is.
        """
        matches = self._alignments.of_collection[collection]
        matches = sorted(matches, key=lambda match: match.quality, reverse=True)
        matches = [x for x in matches if x.likeness >= min(matches[0].likeness, MAY_BE_IT)]
        # An original would only dilute the marks of the copies beside it.
        names, originals = self._files.names, self.summary.originals
        matches = [x for x in matches if names[x.file] not in originals] or matches
        files = sorted({match.file for match in matches if match.likeness == RESEMBLES})
        files = files if len(files) > 1 else []
        elsewhere = [x for x in self._resembled if x.collection != collection]

        def without_returned(trial: Trial, own: Sequence[FileMatch]) -> Trial:
            states_over = partial(self._alignments.states_over, own)
            return without_returned_data(self._catalogue, trial, states_over, elsewhere)

        share = bound * (1 - _FOR_SINGLE_FILES if files else 1)
        joint = without_returned(self._trial(collection, matches, share, pseudonyms), matches)
        yield joint
        for file in files:
            own = [match for match in matches if match.file == file]
            trial = self._trial(collection, own, bound * _FOR_SINGLE_FILES / len(files), None)
            # Marks that came back are slow to look for, and one file has none that all have not.
            yield without_returned(trial, own if joint.returned else [])

    def _trial(
        self,
        collection: str,
        matches: Sequence[FileMatch],
        bound: float,
        pseudonyms: OwnerDetector | None,
    ) -> Trial:
        """Prepare one trial of the files in `matches`, which are sorted with the best first.

        `bound` is the trial's share of the bound, and `pseudonyms` the owner's test of those, if
        any.
        """
        detectors = (pseudonyms.detector if pseudonyms else None), self._order(collection, matches)
        return Trial.prepare(
            self._catalogue,
            self._describe(matches, bound),
            self._alignments.states(matches),
            [detector for detector in detectors if detector],
            pseudonyms.releases if pseudonyms else (),
        )

    def _describe(self, matches: Sequence[FileMatch], bound: float) -> Match:
        """Return one `Match` that sums up how the files in `matches` fit their collection.

        `bound` is the trial's share of the false-accusation bound, and is only recorded.
        """
        # A file's first match is its best. Its others only add the points that this one lacks.
        firsts = list({match.file: match for match in reversed(matches)}.values())[::-1]
        datasets = {match.dataset for match in firsts}
        points = sum(self._catalogue.release(x).summary["points"] for x in datasets)
        matched = sum(int(match.alignment.points_matched) for match in firsts)
        best = matches[0].alignment
        return Match(
            list(dict.fromkeys(match.dataset for match in matches)),
            bound,
            points,
            min(matched, points),
            best.matched_by,
            bool(best.resembles),
            None if best.weak else best.doubt,
            list(dict.fromkeys(line for match in firsts for line in match.alignment.warnings)),
            self._alignments.leak_size(firsts),
            {self._files.names[match.file]: _units_matched(match.alignment) for match in firsts},
            maps=list(dict.fromkeys(x for match in firsts for x in match.alignment.maps)),
        )

    def _order(self, collection: str, matches: Sequence[FileMatch]) -> KeyedDetector | None:
        """Make the test of the order of rows, or return None if no release was shuffled."""
        units: dict[int, dict[str, NDArray[np.int64] | None]] = defaultdict(dict)
        for match in matches:
            units[match.file][match.dataset] = match.alignment.order
        shuffled = [x for x in self._catalogue.collection(collection) if "order" in x.carriers]
        for file, of_dataset in units.items():
            # The release that fits best may have kept its order, while another was shuffled.
            if shuffled and not any(release.id in of_dataset for release in shuffled):
                with suppress(InputError):
                    found = self._alignments.align(file, shuffled[-1])
                    of_dataset[shuffled[-1].id] = found.order if found else None
        return order_detector(self._catalogue, units)

    @cached_property
    def _resembled(self) -> list[Release]:
        """The tenant's datasets that the leak resembles, also outside the collection searched."""
        everything = self._catalogue.whole()
        if len(everything.index().datasets) > len(self._catalogue.index().datasets):
            return Search(everything, self._files.given, self.summary.false_accusation)._resembled
        datasets = (match.dataset for match in self._alignments if match.likeness == RESEMBLES)
        return [everything.release(dataset) for dataset in dict.fromkeys(datasets)]

    def _as_original(self, file: int) -> dict[str, str]:
        """Return {the file's name: a dataset} if the file is that dataset's original, else {}."""
        found = [x.alignment for x in self._alignments if x.file == file and x.likeness]
        source = self._files.sources[file]
        has_changes = all(one.points_matched and one.agreement < 1 for one in found)
        if not found or (has_changes and size_of(source) > _QUICK_TO_HASH):
            return {}
        with suppress(InputError):
            digest = content_digest(source)
            releases = map(self._catalogue.release, self._catalogue.index().with_digest(digest))
            if same := [release for release in releases if release.content == digest]:
                issued = max(same[::-1], key=lambda release: bool(release.recipients))
                return {self._files.names[file]: issued.id}
        return {}

    def _why_not_understood(self, file: int) -> list[str]:
        """Return a sentence on why a file that matches nothing may hold data all the same.

        It comes in a list, which is empty if there is no such reason. `file` is the file's index.
        """
        if any(match.likeness for match in self._alignments):
            return []
        leak, name = self._files.read(file), self._files.names[file]
        aligner = leak.aligner(leak.family)
        if file in self._files.single_lines:
            reason: str | None = "it is a single line. More of it would help"
        elif any(match.alignment.weak for match in self._alignments if match.file == file):
            reason = "its values could be from many tables. More columns, or headings, would help"
        else:
            reason = aligner.why_not_understood() if aligner else None
        return [f"{name} matches no dataset, but cannot be cleared: {reason}."] if reason else []

    def _why_unread(self) -> Iterator[str]:
        """Say why each part of the leak was not read as data, or not compared with a dataset."""
        searched = "Only pseudonyms were looked for in" if self._pseudonyms else "Nobody can clear"
        for error in (*self._files.unread, *self._alignments.refusals.values()):
            yield f"{searched} what could not be read as data. {error}"

    def _warnings(self) -> Iterator[str]:
        """Yield what the reader of any verdict should know was left out of the search."""
        for dataset, error in self._alignments.refusals.items():
            yield f"Dataset {dataset} could not be compared: {error}"
        yield from self._files.unopened[:_MOST_WARNINGS]
        yield from self._pseudonyms.tokens.warnings if self._pseudonyms else ()

    def _require_something_searched(self, read_as_data: bool) -> None:
        """Raise the first error met, if a damaged dataset may be the leak's or nothing was
        searched.

        `read_as_data` says whether any of the leak's files could be read as data.
        """
        likeness = max((match.likeness for match in self._alignments), default=0)
        refusals = list(self._alignments.refusals.values())
        for error in refusals:
            if isinstance(error, DamageError) and likeness < RESEMBLES:
                raise error
        tokens = self._pseudonyms.tokens if self._pseudonyms else None
        if likeness or (tokens and (tokens.texts or any(map(len, tokens.of_space.values())))):
            return
        if errors := refusals if read_as_data else self._files.unread:
            raise errors[0]


def _units_matched(alignment: Alignment) -> int:
    """Count the rows, people, positions or variants of a file that were matched."""
    return round(alignment.size.matched * alignment.size.total) if alignment.size else 0


def share_bound(alignments: Mapping[str, Alignment], false_accusation: float) -> dict[str, float]:
    """Choose the collections to trace a leak in, and return each one's share of the bound.

    `alignments` has the leak's best alignment with each collection. Those that the leak resembles
    share the bound equally. If it resembles none, all that it shares points with do, since heavy
    noise can hide a resemblance and leave the marks.
    """
    chosen = [name for name, found in alignments.items() if found.resembles]
    if not chosen:
        chosen = [name for name, found in alignments.items() if found.points_matched]
        chosen += [name for name, found in alignments.items() if not found.points_matched][:1]
    return {name: false_accusation / len(chosen) for name in chosen}
