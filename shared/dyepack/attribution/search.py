"""Which collections a leak may have come from. No recipient's marks are looked at."""

import io
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dyepack.attribution.leak_files import data_files_beside_genotypes, data_files_in
from dyepack.carriers.combination import MARKS
from dyepack.carriers.contract import KeyedDetector
from dyepack.domains.contract import Alignment, LeakSize
from dyepack.domains.registry import Leak
from dyepack.errors import DamageError, InputError
from dyepack.files.sources import Source
from dyepack.progress import Progress, silent
from dyepack.releases.catalogue import Catalogue, Release
from dyepack.releases.probing import OwnerDetector, PseudonymSearch, order_detector
from dyepack.releases.returned import without_returned_data
from dyepack.releases.sketches import Hint, Index
from dyepack.releases.trials import Match, Trial
from dyepack.states import MISSING, States

# Once a leak has been found, so many more of the likeliest datasets are tried in vain.
_PATIENCE = 8
_TURN = 7  # points; a prime, so that turns do not fall in step with a table's columns
_KEPT_BYTES = 64 << 20
_MOST_WARNINGS = 10  # about parts of archives that were left unread
# The part of the bound for pseudonyms of owners whose data the leak was not laid over, when it
# resembles another's, and when it only shares points with another's.
_ASIDE, _BESIDE = 0.1, 0.5


@dataclass(frozen=True)
class Inquiry:
    """What was searched, whatever was found."""

    false_accusation: float
    read_as: str
    read_as_table: bool
    datasets: int  # how many there were to look in
    warnings: Sequence[str]


@dataclass(frozen=True)
class _Fit:
    file: int
    dataset: str
    alignment: Alignment

    @property
    def grade(self) -> int:
        return 2 if self.alignment.resembles else int(self.alignment.doubt is not None)


class Search:
    """Several files are one leak. `dataset` is tried first."""

    def __init__(
        self,
        catalogue: Catalogue,
        files: Sequence[Source],
        false_accusation: float,
        dataset: str | None = None,
        progress: Progress = silent,
    ) -> None:
        self._catalogue, self._files = catalogue, list(files)
        self._unread: list[InputError] = []
        self._unopened: list[str] = []  # why parts of archives were left unread
        self._sole_files: set[Source] = set()  # each is all the data of a file that was given
        self._archives: set[int] = set()  # the files whose members are read in their place
        self._fits: dict[str, list[_Fit]] = defaultdict(list)
        self._refusals: dict[str, InputError | DamageError] = {}
        self._room = _KEPT_BYTES
        self._last: tuple[int, Leak] | None = None
        index, readings, tables = catalogue.index(), [], False
        # The members of an archive are added to the files as it is met.
        for file, source in enumerate(self._files):
            progress(0.3 * file / len(self._files), "reading the leak")
            try:
                leak = self._leak(file)
            except InputError as error:
                count = len(self._files)
                self._set_aside(source, error, given=file < len(files))
                self._archives.update([file] * (len(self._files) > count))
                continue
            if file < len(files) and leak.family == "genotypes":
                self._add_files(*data_files_beside_genotypes(source))
            readings.append(leak.read_as)
            tables |= leak.family == "tables"
            progress(0.3 * (file + 0.5) / len(self._files), "matching the leak")
            self._place(file, index, dataset)
        self._pseudonyms = PseudonymSearch(catalogue, files) if index.spaces() else None
        self._refuse_if_blind()
        tokens = self._pseudonyms.tokens if self._pseudonyms else None
        readings += ["text, which was searched for pseudonyms"] * bool(tokens and self._unread)
        warnings = [f"Dataset {x} could not be compared: {e}" for x, e in self._refusals.items()]
        self.inquiry = Inquiry(
            false_accusation,
            "; ".join(dict.fromkeys(readings)),
            tables,
            len(index.datasets),
            [*warnings, *self._unopened[:_MOST_WARNINGS], *(tokens.warnings if tokens else ())],
        )

    def trials(self) -> Iterator[Trial]:
        best = {name: max(fits, key=lambda fit: fit.grade) for name, fits in self._fits.items()}
        alignments = {name: fit.alignment for name, fit in best.items()}
        bound = self.inquiry.false_accusation
        chosen, pseudonyms = list(share_bound(alignments, bound)), self._pseudonyms
        owners = {x.releases[0].owner: x for x in (pseudonyms.probes() if pseudonyms else ())}
        # An owner's pseudonyms join the trial of its data, or else have one of their own.
        joining: dict[str, OwnerDetector] = {}
        for name in sorted(chosen, key=lambda name: -alignments[name].points_matched):
            owner = self._catalogue.release(best[name].dataset).owner
            if owner in owners and best[name].grade >= (2 if len(chosen) > 1 else 1):
                joining[name] = owners.pop(owner)
        resembles = any(alignments[name].resembles for name in chosen)
        aside = (_ASIDE if resembles else _BESIDE if chosen else 1) * bound * bool(owners)
        if pseudonyms:
            unread = self._unread[0] if self._unread and not resembles else None
            yield from pseudonyms.trials(list(owners.values()), aside, unread)
        for name, share in share_bound(alignments, bound - aside).items():
            fits = [fit for fit in self._fits[name] if fit.grade >= min(best[name].grade, 1)]
            fits.sort(key=lambda fit: (-fit.grade, not fit.alignment.whole))
            leaks: dict[str, States] = {}
            files: Counter[str] = Counter()
            for fit in fits:
                files[fit.dataset] += 1
                known, states = leaks.get(fit.dataset), self._states(fit)
                leaks[fit.dataset] = _merged(known, states, files[fit.dataset])
            own = joining.get(name)
            probes = [x for x in (own.probe if own else None, self._order(name, fits)) if x]
            also = own.releases if own else ()
            trial = Trial.prepare(self._catalogue, self._match(fits, share), leaks, probes, also)
            elsewhere = [x for x in self._resembled() if x.collection != name]
            yield without_returned_data(self._catalogue, trial, self._states_over, elsewhere)

    def _resembled(self) -> list[Release]:
        """List the tenant's datasets that the leak resembles, in any collection."""
        everything = self._catalogue.whole()
        if len(everything.index().datasets) > len(self._catalogue.index().datasets):
            return Search(everything, self._files, self.inquiry.false_accusation)._resembled()
        fits = (fit for fits in self._fits.values() for fit in fits if fit.alignment.resembles)
        return [everything.release(x) for x in dict.fromkeys(fit.dataset for fit in fits)]

    def _states_over(self, release: Release) -> States | None:
        """Give the leak's states over any release of a collection that it fits."""
        merged, fits = None, self._fits[release.collection]
        known = {fit.file: fit for fit in fits if fit.dataset == release.id}
        for count, file in enumerate(dict.fromkeys(fit.file for fit in fits), 1):
            with suppress(InputError, DamageError):
                if file in known:
                    merged = _merged(merged, self._states(known[file]), count)
                elif found := self._leak(file).align(self._catalogue.layout(release)):
                    merged = _merged(merged, found.states, count)
        return merged

    def _order(self, collection: str, fits: Sequence[_Fit]) -> KeyedDetector | None:
        units: dict[int, dict[str, NDArray[np.int64] | None]] = defaultdict(dict)
        for fit in fits:
            units[fit.file][fit.dataset] = fit.alignment.units
        shuffled = [x for x in self._catalogue.collection(collection) if "order" in x.carriers]
        for file, of_dataset in units.items():
            # The release that it fits best may have gone out in its own order, and another not.
            if shuffled and not any(release.id in of_dataset for release in shuffled):
                with suppress(InputError):
                    found = self._leak(file).align(self._catalogue.layout(shuffled[-1]))
                    of_dataset[shuffled[-1].id] = found.units if found else None
        return order_detector(self._catalogue, units)

    def _set_aside(self, source: Source, error: InputError, *, given: bool) -> None:
        """Queue the files inside a leak that could not be read whole, or else note its error."""
        files, unread = data_files_in(source) if given else ([], [])
        if files:
            self._add_files(files, unread)
            if len(files) == 1 and not unread:
                self._sole_files.add(files[0])
            return
        error = InputError(unread[0]) if unread else error
        if (given or source in self._sole_files) and not self._catalogue.index().spaces():
            raise error
        self._unread.append(error)  # It may still hold pseudonyms.

    def _add_files(self, files: Sequence[Source], unread: Sequence[str]) -> None:
        """Queue the files of an archive, and keep the messages about its unread parts."""
        self._files += files
        self._unopened += unread
        self._unread += map(InputError, unread)

    def _place(self, file: int, index: Index, named: str | None) -> None:
        """Until the file resembles something, every dataset is opened: the index may miss it."""
        leak, found, whole, misses = self._leak(file), set[str](), set[str](), 0
        for family in sorted(index.families, key=lambda family: family != leak.family):
            # Check-ins are a table too, but genotypes that have been recognised are nothing else.
            aligner = None if found and leak.family == "genotypes" else leak.aligner(family)
            if aligner is None:
                continue
            hints = index.newest(family)
            if len(hints) > 1:
                hints = index.hints(family, aligner.tokens())
            for hint in sorted(hints, key=lambda hint: hint.dataset != named):
                is_sibling = hint.collection in found
                hopeless = found and not is_sibling and (hint.ruled_out or misses >= _PATIENCE)
                if hint.collection in whole or hopeless:
                    continue
                alignment = self._align(file, hint)
                if alignment and alignment.resembles:
                    found.add(hint.collection)
                    whole.update([hint.collection] * (alignment.whole and self._has_marks(hint)))
                    misses = 0
                elif not is_sibling:
                    misses += 1

    def _has_marks(self, hint: Hint) -> bool:
        """Or else no release has. An exact one fits a leak of a marked one, and cannot trace it."""
        if MARKS in self._catalogue.release(hint.dataset).carriers:
            return True
        return not any(MARKS in x.carriers for x in self._catalogue.collection(hint.collection))

    def _align(self, file: int, hint: Hint) -> Alignment | None:
        try:
            layout = self._catalogue.layout(self._catalogue.release(hint.dataset))
            found = self._leak(file).align(layout)
        except (InputError, DamageError) as error:
            self._refusals[hint.dataset] = error
            return None
        if found and (found.points_matched or found.resembles or found.doubt):
            # A tenant may have thousands of datasets. Strangers past the limit are aligned again.
            self._room -= 0 if found.resembles else found.states.nbytes
            if self._room < 0 and not found.resembles:
                found = replace(found, states=found.states[:0].copy())
            self._fits[hint.collection].append(_Fit(file, hint.dataset, found))
        return found

    def _refuse_if_blind(self) -> None:
        """A dataset that cannot be compared stops no other trace, and never gives no match."""
        grade = max((fit.grade for fits in self._fits.values() for fit in fits), default=0)
        for error in self._refusals.values():
            if isinstance(error, DamageError) and grade < 2:
                raise error
            if isinstance(error, InputError):
                self._unread.append(error)
        tokens = self._pseudonyms.tokens if self._pseudonyms else None
        searched = tokens and (tokens.texts or any(map(len, tokens.of_space.values())))
        if self._unread and not grade and not searched:
            raise self._unread[0]

    def _match(self, fits: Sequence[_Fit], share: float) -> Match:
        # A file's first fit is its best. Its others only add the points that this one lacks.
        firsts = list({fit.file: fit for fit in reversed(fits)}.values())
        datasets = {fit.dataset for fit in firsts}
        points = sum(self._catalogue.release(x).summary["points"] for x in datasets)
        matched = sum(int(fit.alignment.points_matched) for fit in firsts)
        best = fits[0].alignment
        return Match(
            list(dict.fromkeys(fit.dataset for fit in fits)),
            share,
            points,
            min(matched, points),
            best.matched_by,
            bool(best.resembles),
            best.doubt,
            list(dict.fromkeys(line for fit in firsts[::-1] for line in fit.alignment.warnings)),
            self._size(firsts),
        )

    def _size(self, fits: Sequence[_Fit]) -> LeakSize | None:
        """Measure the whole leak, given the best fit of each file that was matched."""
        sizes = {fit.file: size for fit in fits if (size := fit.alignment.size)}
        if not sizes:
            return None
        files = [x for x in range(len(self._files)) if x not in self._archives]
        in_these = 1.0
        if len(sizes) < len(files):
            # Files that match nothing have no count of rows, so they count by their bytes.
            weights = {file: _bytes_in(self._files[file]) for file in files}
            in_these = sum(weights[file] for file in sizes) / sum(weights.values())
        unit = next(iter(sizes.values())).unit
        alike = [size for size in sizes.values() if size.unit == unit]
        total = sum(size.total for size in alike)
        matched = sum(size.matched * size.total for size in alike) / max(total, 1)
        id_places = sum(size.id_places for size in sizes.values()) * (len(sizes) == len(files))
        return LeakSize(total, unit, matched * in_these, id_places)

    def _states(self, fit: _Fit) -> States:
        if fit.alignment.states.size:
            return fit.alignment.states
        layout = self._catalogue.layout(self._catalogue.release(fit.dataset))
        again = self._leak(fit.file).align(layout)
        assert again
        return again.states

    def _leak(self, file: int) -> Leak:
        """One file is in memory at a time."""
        if self._last is None or self._last[0] != file:
            self._last = None
            self._last = file, Leak(self._files[file])
        return self._last[1]


def _bytes_in(file: Source) -> int:
    """Measure a file as it was received."""
    with file.open() as stream:
        return stream.seek(0, io.SEEK_END)


def _merged(known: States | None, states: States, files: int) -> States:
    """Files that have the same points take turns, so that each may convict its own recipient."""
    if known is None:
        return states
    own_turn = np.resize(np.arange(_TURN * files) < _TURN, len(states))
    return np.where((known == MISSING) | (own_turn & (states != MISSING)), states, known)


def share_bound(alignments: Mapping[str, Alignment], false_accusation: float) -> dict[str, float]:
    """The collections to trace the leak in, and the part of the bound that each may spend.

    Those that the leak resembles share it equally. If it resembles none, all that it shares points
    with do, since heavy noise can hide a resemblance and leave the marks. The choice looks at no
    recipient's marks, so the parts add up to a valid bound.
    """
    chosen = [name for name, found in alignments.items() if found.resembles]
    if not chosen:
        chosen = [name for name, found in alignments.items() if found.points_matched]
        chosen += [name for name, found in alignments.items() if not found.points_matched][:1]
    return {name: false_accusation / len(chosen) for name in chosen}
