"""Align a leak's files with the datasets that they may be from. No recipient's marks are seen."""

import re
from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dyepack.attribution.leak_files import LeakFiles
from dyepack.attribution.merged import align_by_keys
from dyepack.carriers.combination import MARKS
from dyepack.domains.contract import Alignment, LeakSize
from dyepack.errors import DamageError, InputError
from dyepack.files.sources import size_of
from dyepack.releases.catalogue import Catalogue, Release
from dyepack.releases.sketches import Candidate
from dyepack.states import MISSING, States

# How alike a file and a dataset are.
SHARES_POINTS, MAY_BE_IT, RESEMBLES = range(3)

_MOST_MISSES = 8  # Once a file is found, the search stops after so many datasets that do not match.
_LEAST_UNCHANGED = 0.8  # of a release, for a later one to be opened in its place
_TURN = 7  # points; a prime, so that turns do not fall in step with a table's columns
_KEPT_BYTES = 64 << 20


@dataclass(frozen=True)
class FileMatch:
    """One file of a leak, aligned with one dataset."""

    file: int  # its index in `LeakFiles.sources`
    dataset: str
    alignment: Alignment

    @property
    def likeness(self) -> int:
        """How alike the file and the dataset are: SHARES_POINTS, MAY_BE_IT or RESEMBLES."""
        if self.alignment.resembles:
            return RESEMBLES
        return MAY_BE_IT if self.alignment.doubt and not self.alignment.weak else SHARES_POINTS

    @property
    def quality(self) -> tuple[int, bool, bool, float]:
        """A key that is highest for the dataset that accounts for most of the file.

        Of the tables in a merge, one whose marked columns the file has comes first.
        """
        size = self.alignment.size
        cells = size.matched * self.alignment.columns_matched if size else 0
        return self.likeness, self.alignment.whole, self.alignment.points_matched > 0, cells


class LeakAlignments:
    """The alignments of one leak's files with a catalogue's datasets."""

    def __init__(self, catalogue: Catalogue, files: LeakFiles) -> None:
        self._catalogue, self._files, self._index = catalogue, files, catalogue.index()
        self.of_collection: dict[str, list[FileMatch]] = defaultdict(list)
        self.refusals: dict[str, InputError | DamageError] = {}  # by the dataset not compared
        self._room = _KEPT_BYTES
        self._is_in_leak: dict[str, bool] = {}  # by dataset; see `_is_another_file`

    def __iter__(self) -> Iterator[FileMatch]:
        return (match for matches in self.of_collection.values() for match in matches)

    def add_file(
        self, file: int, first: str | None = None, possible: Container[str] | None = None
    ) -> None:
        """Align the leak's file with this index with the likeliest datasets, and keep the matches.

        The dataset `first` is tried first. Until the file resembles something, every collection is
        opened, as the index may miss it. If a filter has listed the `possible` datasets, unlikely
        others are opened only if the file turns out to resemble something.
        """
        leak, found, complete, misses = self._files.read(file), set[str](), set[str](), 0
        is_named, put_off = False, []
        for family in sorted(self._index.families, key=lambda family: family != leak.family):
            # Check-ins are a table too, but genotypes that have been recognised are nothing else.
            aligner = None if found and leak.family == "genotypes" else leak.aligner(family)
            if aligner is None:
                continue
            candidates = self._index.newest(family)
            if len(candidates) > 1:
                candidates = self._index.likeliest(family, aligner.tokens())
            candidates = list(self._by_path(file, candidates))
            for candidate in self._worth_opening(candidates, first, found):
                is_sibling = candidate.collection in found
                unlikely = candidate.ruled_out or misses >= _MOST_MISSES
                if candidate.collection in complete or (found and unlikely and not is_sibling):
                    continue
                if self._is_another_file(file, candidate.dataset):
                    continue
                if unlikely and not (found or possible is None or candidate.dataset in possible):
                    put_off.append(candidate)
                    continue
                alignment = self._align(file, candidate)
                if alignment and alignment.resembles:
                    # A lone file under a table's name may still be a merge of several tables.
                    is_named |= len(self._files.sources) > 1 and file in self._named_for(
                        candidate.dataset
                    )
                    found.add(candidate.collection)
                    if alignment.whole and self._has_the_marks(candidate):
                        complete.add(candidate.collection)
                    misses = 0
                elif not is_sibling:
                    misses += 1
        for candidate in put_off if found else ():
            self._align(file, candidate)
        # Data that came back in another collection is found by its values, and not through keys.
        if len(found) == 1 and not (complete or is_named) and leak.family == "tables":
            self._add_by_keys(file, *found)

    def _by_path(self, file: int, candidates: Sequence[Candidate]) -> Sequence[Candidate]:
        """Put first the files of studies that have the path of the leak's file with this index."""
        if len(candidates) < 2 or len(self._files.sources) < 2:
            return candidates
        return sorted(candidates, key=lambda x: file not in self._named_for(x.dataset))

    def _named_for(self, dataset: str) -> Sequence[int]:
        """Return the files of the leak that have the path of a study's dataset."""
        return self._files_by_path.get(self._catalogue.release(dataset).path or "", ())

    @cached_property
    def _files_by_path(self) -> dict[str, list[int]]:
        """The files of the leak, by each path that they may have had in a study's folder."""
        found = defaultdict(list)
        for file, source in enumerate(self._files.sources):
            names = re.split("[/!]", source.name)
            for first in range(len(names)):
                found["/".join(names[first:])].append(file)
        return found

    def _is_another_file(self, file: int, dataset: str) -> bool:
        """Tell whether another file of the leak has this dataset's path, and much of its data.

        The dataset is then passed over, so a leaked study is not compared with itself pair by pair.
        """
        named = self._named_for(dataset) if len(self._files.sources) > 1 else ()
        if not named or file in named:
            return False
        if {*self._catalogue.release(dataset).carriers} <= {"pseudonyms"}:
            return True  # Its rows give no evidence, whichever file has them.
        if dataset not in self._is_in_leak:
            release, self._is_in_leak[dataset] = self._catalogue.release(dataset), False
            kept = (x for x in self if (x.file, x.dataset) == (named[0], dataset))
            with suppress(InputError, DamageError):
                found = next((x.alignment for x in kept), None) or self.align(named[0], release)
                needed = release.summary["points"] / 10 * (MARKS in release.carriers)
                self._is_in_leak[dataset] = bool(
                    found and found.resembles and found.points_matched >= needed
                )
        return self._is_in_leak[dataset]

    def _add_by_keys(self, file: int, collection: str) -> None:
        """Keep the matches that a merge of a study's tables has through the keys that it lost."""
        matches, aligner = self.of_collection[collection], self._files.read(file).aligner("tables")
        sure = {x.dataset: x.alignment for x in matches if x.file == file and x.alignment.resembles}
        if aligner and not any(alignment.whole for alignment in sure.values()):
            for release, found in align_by_keys(self._catalogue, aligner, collection, sure):
                matches[:] = [x for x in matches if (x.file, x.dataset) != (file, release.id)]
                matches.append(FileMatch(file, release.id, found))

    def states(self, matches: Sequence[FileMatch]) -> dict[str, States]:
        """Return, for each dataset of these matches, the states that their files show together."""
        by_dataset: dict[str, list[FileMatch]] = defaultdict(list)
        for match in matches:
            by_dataset[match.dataset].append(match)
        merged = {x: _merged(map(self._states_of, own)) for x, own in by_dataset.items()}
        return {dataset: states for dataset, states in merged.items() if states is not None}

    def states_over(self, matches: Sequence[FileMatch], release: Release) -> States | None:
        """Return the leak's states at the points of `release`, or None if no file aligns.

        The files are those of `matches`, and are aligned anew if `release` is not what they
        matched.
        """
        known = {match.file: match for match in matches if match.dataset == release.id}
        files = dict.fromkeys(match.file for match in matches)
        if release.path and not release.lineage:
            # A study's file has sites in common only with the releases that inherit them.
            heirs = {x.file for x in matches if self._catalogue.release(x.dataset).lineage}
            files = {file: None for file in files if file in known or file in heirs}

        def each_files() -> Iterator[States]:
            for file in files:
                with suppress(InputError, DamageError):
                    if file in known:
                        yield self._states_of(known[file])
                    elif found := self.align(file, release):
                        yield found.states

        return _merged(each_files())

    def align(self, file: int, release: Release) -> Alignment | None:
        """Align the leak's file with this index with a dataset. Return None if they don't fit.

        The result is not kept.
        """
        return self._files.read(file).align(self._catalogue.layout_to_align(release))

    def leak_size(self, matches: Sequence[FileMatch]) -> LeakSize | None:
        """Return the size of the whole leak, with the share of it that `matches` cover.

        `matches` has at most one entry for each file. The result is None if none of them has a
        size.
        """
        own = {match.file: size for match in matches if (size := match.alignment.size)}
        if not own:
            return None
        unit = next(iter(own.values())).unit
        others = {x.file: x.alignment.size for x in self if x.likeness == RESEMBLES}
        sizes = {file: x for file, x in (others | own).items() if x and x.unit == unit}
        total, files = sum(size.total for size in sizes.values()), self._files.numbers
        matched = sum(x.matched * x.total for x in own.values() if x.unit == unit) / max(total, 1)
        if len(sizes) < len(files):
            # Files that match nothing have no count of rows, so they count by their bytes.
            weights = {file: size_of(self._files.sources[file]) for file in files}
            share = sum(weights[file] for file in sizes) / sum(weights.values())
            return LeakSize(total, unit, matched * share, 0)
        return LeakSize(total, unit, matched, sum(size.id_places for size in sizes.values()))

    def _worth_opening(
        self, candidates: Sequence[Candidate], first: str | None, found: set[str]
    ) -> Iterator[Candidate]:
        """Yield the candidate datasets in order, less those that a later release contains.

        The dataset `first` leads. A collection's likeliest release is still yielded: in its turn if
        the file may be all of it, and else last, unless its collection has been `found` by then.
        """
        candidates = sorted(candidates, key=lambda candidate: candidate.dataset != first)
        releases, contained, put_off = Counter(x.collection for x in candidates), {}, []
        for candidate in candidates:
            name = candidate.collection
            is_likeliest = name not in contained
            if is_likeliest:
                contained[name] = self._contained_releases(name) if releases[name] > 1 else set()
            may_be_whole = is_likeliest and (candidate.similar_size or candidate.dataset == first)
            if may_be_whole or candidate.dataset not in contained[name]:
                yield candidate
            elif is_likeliest:
                put_off.append(candidate)
        yield from (candidate for candidate in put_off if candidate.collection not in found)

    def _contained_releases(self, collection: str) -> set[str]:
        """Return the ids of a collection's releases that a later one holds nearly unchanged."""
        unchanged: dict[str, float] = {}  # the share of each that the release to be opened has
        for release in self._catalogue.collection(collection)[::-1]:
            if release.lineage and MARKS in release.carriers:
                for older in release.lineage.covers:
                    share = self._index.share_within(older, release.id)
                    if (share := share * unchanged.get(release.id, 1)) >= _LEAST_UNCHANGED:
                        unchanged[older] = share
        return set(unchanged)

    def _has_the_marks(self, candidate: Candidate) -> bool:
        """Tell whether a release has marks, or none in its collection does.

        An exact release fits a leak of a marked one, but cannot trace it.
        """
        if MARKS in (own := self._catalogue.release(candidate.dataset)).carriers:
            return True
        releases = self._catalogue.collection(candidate.collection)
        if own.path:  # A study's other tables are no releases of this one.
            releases = [x for x in releases if x.path in (own.path, None)]
        return not any(MARKS in release.carriers for release in releases)

    def _align(self, file: int, candidate: Candidate) -> Alignment | None:
        """Align the leak's file with this index with a candidate dataset, and return the result.

        An alignment that matches anything is kept. An error is kept in `refusals`, and gives None.
        """
        try:
            found = self.align(file, self._catalogue.release(candidate.dataset))
        except (InputError, DamageError) as error:
            self.refusals[candidate.dataset] = error
            return None
        if found and (found.points_matched or found.resembles or found.doubt):
            # A tenant may have thousands of datasets. Strangers past the limit are aligned again.
            self._room -= 0 if found.resembles else found.states.nbytes
            if self._room < 0 and not found.resembles:
                found = replace(found, states=found.states[:0].copy(), graded=None)
            match = FileMatch(file, candidate.dataset, found)
            self.of_collection[candidate.collection].append(match)
        return found

    def _states_of(self, match: FileMatch) -> States:
        """Return a match's states, aligning again if they were dropped to save memory."""
        if match.alignment.states.size:
            return match.alignment.graded_states
        again = self.align(match.file, self._catalogue.release(match.dataset))
        assert again
        return again.graded_states


def _merged(of_each_file: Iterator[States]) -> States | None:
    """Merge the aligned states of several files into one array, or return None for no files.

    Where files show the same points, each supplies a few points in turn.
    """
    merged = next(of_each_file, None)
    for count, states in enumerate(of_each_file, 2):
        own_turn = np.resize(np.arange(_TURN * count) < _TURN, len(states))
        assert merged is not None
        merged = np.where((merged == MISSING) | (own_turn & (states != MISSING)), states, merged)
    return merged
