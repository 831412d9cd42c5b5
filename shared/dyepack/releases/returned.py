"""Keep data that came back from a recipient from counting against that recipient.

Recipients return results, and owners put them into their next file. Every copy of that file then
has some of the first recipient's marks, order or ids, though that recipient leaked nothing.
A file that is plainly a recipient's copy is refused. For the rest, a trace looks at what the
registered files already hold, and deducts it. docs/bound.md explains the deductions.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from dyepack.carriers.combination import MARKS
from dyepack.carriers.marks import ReturnedMarks, plain_states, possible_marks
from dyepack.carriers.order.detector import Identities, OrderDetector
from dyepack.domains.contract import Alignment
from dyepack.domains.registry import Leak, pasted_marks
from dyepack.domains.streamed.layout import StreamedLayout
from dyepack.errors import DamageError, InputError
from dyepack.files.sources import Source
from dyepack.releases.catalogue import Catalogue, Release
from dyepack.releases.detectors import PseudonymSearch, order_detector
from dyepack.releases.trials import Match, Trial
from dyepack.schemes.contract import Plan
from dyepack.schemes.sites.plan import SitesPlan
from dyepack.states import MISSING, Marks, States

_FALSE_REFUSAL = 1e-6  # the chance of taking an original for a copy
_MANY_RETURNED = 0.05  # of the sites
_MOST_SUSPECTS, _MOST_TOKENS = 100_000, 1024  # to keep registration quick
# Lays the original of the first dataset over the second, as if it were a leak of the second.
_LayOver = Callable[[str, str], Alignment | None]


def refuse_a_copy(
    catalogue: Catalogue, source: Source, release: Release, has_changes: bool
) -> None:
    """Refuse a new file that plainly has the marks or order of an issued copy of `release`.

    `has_changes` says whether the file lacks, or has another value at, any site of that release.
    """
    collection = catalogue.collection(release.collection)
    marked = [x for x in collection if MARKS in x.carriers]
    if marked and MARKS not in release.carriers:
        refuse_a_copy(catalogue, source, marked[-1], has_changes)
    if not has_changes or not any(x.recipients for x in collection):
        return
    found = None
    with suppress(InputError):
        found = Leak(source).align(catalogue.layout_to_align(release))
    if not found or not found.resembles:
        return
    points = release.summary["points"]
    match = Match([release.id], _FALSE_REFUSAL, points, found.points_matched, "", True)
    order = order_detector(catalogue, {0: {release.id: found.order}})
    trial = Trial.prepare(
        catalogue, match, {release.id: found.graded_states}, [order] if order else []
    )
    if _convicts(catalogue, trial):
        raise InputError(
            f"{source.name} carries the marks{' or the order' * bool(order)} of a copy that was "
            f"issued of {release.title}. Every recipient would get that first recipient's changes. "
            "Issue from the original file instead."
        )


def refuse_pseudonyms(catalogue: Catalogue, source: Source) -> None:
    """Refuse a new file that plainly holds a recipient's pseudonyms."""
    if not catalogue.index().spaces():
        return
    search = PseudonymSearch(catalogue, [source])
    for trial in search.trials(list(search.detectors(_MOST_TOKENS)), _FALSE_REFUSAL):
        if _convicts(catalogue, trial):
            raise InputError(
                f"{source.name} holds the pseudonyms of one of this owner's recipients, and every "
                "other recipient would get them. Put the real ids back first: dyepack ids writes "
                "them."
            )


def _convicts(catalogue: Catalogue, trial: Trial) -> bool:
    """Tell whether a trial accuses anybody, testing no more recipients than is quick."""
    most = min(len(trial.roster), _MOST_SUSPECTS, 3 * trial.most_in_a_shard)
    verdict = trial.conclude(catalogue, [trial.shortlist(catalogue, range(most))]).verdict
    return bool(verdict and verdict.accused)


def without_returned_data(
    catalogue: Catalogue,
    trial: Trial,
    leak_over: Callable[[Release], States | None],
    elsewhere: Sequence[Release],
) -> Trial:
    """Return the `trial` less the evidence of marks and order that registered files hold.

    `leak_over` gives the leak's states over any release. `elsewhere` are the datasets of other
    collections that the leak resembles. Pseudonyms are deducted when the trial concludes.
    """
    # A leak that resembles many collections convicts in few, and only those need the files read.
    if len(elsewhere) > 1 and len(trial.roster) <= min(_MOST_SUSPECTS, trial.most_in_a_shard):
        verdict = trial.run(catalogue).verdict
        if not (verdict and verdict.accused):
            return trial
    everything = catalogue.whole()

    @cache
    def lay_over(file: str, dataset: str) -> Alignment | None:
        original, release = everything.release(file), everything.release(dataset)
        if original.content and original.content == release.content and file != dataset:
            return None
        # A file that cannot be read against this dataset has nothing of its copies.
        with suppress(InputError, DamageError):
            found = Leak(everything.source(original)).align(everything.layout_to_align(release))
            return found if found and (found.resembles or found.doubt) else None
        return None

    fits = [catalogue.release(dataset) for dataset in trial.match.datasets]
    releases = catalogue.collection(fits[0].collection)
    elsewhere = list({x.content or x.id: x for x in elsewhere}.values())
    changed: dict[str, list[str]] = defaultdict(list)
    for file, release in _files_that_may_hold_marks(releases, fits, elsewhere):
        changed[release.id].append(file.id)
    grown = [x for x in _not_covered(releases) if x.lineage] + elsewhere
    tested = [x.id for x in fits if grown and MARKS in x.carriers]
    returned = []
    for release in map(catalogue.release, dict.fromkeys([*changed, *tested])):
        if (leak := leak_over(release)) is not None and leak.max() >= 0:
            originals = (lay_over(file, release.id) for file in changed[release.id])
            states = [np.where(leak >= 0, x.states, MISSING) for x in originals if x]
            if release.id in tested:
                states.append(_with_pasted_marks(everything, release, leak, grown))
            returned.append(_returned_marks(catalogue.plan(release), release.id, states))
    detectors = [
        x.without_order_of(_orders(everything, x, [*releases, *elsewhere], trial, lay_over))
        if isinstance(x, OrderDetector)
        else x
        for x in trial.detectors
    ]
    returned = [x for x in returned if len(x.marks)]
    # The deduction counts whole marks. It would fall short of what the odds of a noisy leak give.
    is_noisy = any(len(x.marks) > _MANY_RETURNED * x.sites for x in returned)
    tested_leak = (
        plain_states(trial.plan or catalogue.plan(fits[0]), trial.leak) if is_noisy else trial.leak
    )
    return replace(trial, leak=tested_leak, returned=returned, detectors=detectors)


def _files_that_may_hold_marks(
    releases: Sequence[Release], fits: Sequence[Release], elsewhere: Sequence[Release]
) -> Iterator[tuple[Release, Release]]:
    """Yield pairs of a registered file and a marked dataset whose marks that file may hold.

    `releases` are one collection, oldest first, and `fits` are those that the leak was laid over.
    """
    for place, file in enumerate(releases):
        # A release that inherited every site has the true value at each of them.
        if file.lineage is None or file.lineage.retired:
            yield from ((file, release) for release in _marked_and_not_covered(releases[:place]))
    for file in elsewhere:
        yield from ((file, release) for release in _marked_and_not_covered(fits))


def _marked_and_not_covered(releases: Sequence[Release]) -> list[Release]:
    """Keep the releases that have marks, less those whose rows another of them has too."""
    return [x for x in _not_covered(releases) if MARKS in x.carriers]


def _not_covered(releases: Sequence[Release]) -> list[Release]:
    """Keep the releases whose rows no other of them has all of."""
    covered = {dataset for x in releases if x.lineage for dataset in x.lineage.covers}
    return [x for x in releases if x.id not in covered]


def _with_pasted_marks(
    catalogue: Catalogue, release: Release, leak: States, files: Sequence[Release]
) -> States:
    """Return the original states of `release`, with the marks that `files` hold in pasted rows.

    Points that the `leak` lacks are −1.
    """
    plan = catalogue.plan(release)
    states = np.where(leak >= 0, plan.original, MISSING).astype(np.int16)
    marks, _ = possible_marks(plan, leak)
    for file in files:
        with suppress(DamageError):
            held = pasted_marks(catalogue.layout(release), marks, catalogue.layout(file))
            states[marks.points[held]] = marks.states[held]
    return states


def _returned_marks(plan: Plan, dataset: str, files: Iterable[States]) -> ReturnedMarks:
    """Return the marks of a dataset's `plan` that any of these `files` has, each mark once.

    Each file is given as its states at the dataset's points.
    """
    held_in_any, present = plan.original.copy(), np.zeros(len(plan.original), bool)
    for file in files:
        marks, _ = possible_marks(plan, file)
        points = marks.points[file[marks.points] == marks.states]
        held_in_any[points] = file[points]
        present |= file >= 0
    states = np.where(present, held_in_any, MISSING)
    marks, bias = possible_marks(plan, states)
    held = states[marks.points] == marks.states
    # In the paper's schemes any point may be marked, with any of the other states.
    choices = int(present.sum()) * max(int(states.max()), 1)
    sites = len(held) if isinstance(plan, SitesPlan) else choices
    return ReturnedMarks(dataset, Marks(marks.points[held], marks.states[held]), bias[held], sites)


def _orders(
    catalogue: Catalogue,
    detector: OrderDetector,
    files: Sequence[Release],
    trial: Trial,
    lay_over: _LayOver,
) -> Iterator[Identities]:
    """Yield the order of rows of each registered file, as the row hashes that `detector` tests.

    `lay_over` aligns one file with another, for a file whose stored hashes are not those.
    """
    stored: Mapping[str, Identities] = {
        file.id: carriers.lineup.identity
        for file in files
        if (carriers := catalogue.carriers(file))
    }
    shared = {x: int(np.isin(detector.identity, own).sum()) for x, own in stored.items()}
    shuffled = [file for file in files if OrderDetector.carrier in file.carriers]
    tested = max(shuffled, key=lambda file: shared[file.id])
    for file in files:
        # A file with other columns may know the same rows by other identities.
        is_leaked = file.id in trial.match.datasets or file.collection != tested.collection
        if "sampled_rows" in file.summary["details"]:
            # The first release of all cannot be in the order of a copy.
            if len(files) > 1:
                layout = catalogue.layout(file)
                assert isinstance(layout, StreamedLayout)
                yield layout.order_of(catalogue.source(file), detector.identity)
        elif file.id in stored and not (is_leaked and 2 * shared[file.id] < shared[tested.id]):
            yield stored[file.id]
        elif (found := lay_over(file.id, tested.id)) and (own := catalogue.carriers(tested)):
            yield own.identities(found.order)
