"""Run cases over many trials. Each trial marks data, attacks the copies and traces the leak.

All the cases of a trial share one person and one key, and those with the same settings share one
plan and one set of copies.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dyepack.carriers.marks import plain_states
from dyepack.evaluation import measures
from dyepack.evaluation.leaks import Attack, Coalition
from dyepack.evaluation.measures import Estimate
from dyepack.evaluation.run import Run, seeded_generator
from dyepack.evaluation.subjects import Subject, Subjects
from dyepack.fingerprinter import Fingerprinter
from dyepack.planning.planner import fewest_marks
from dyepack.schemes.noise import with_noise
from dyepack.schemes.replay.detectors import HeldCopies
from dyepack.schemes.settings import Settings
from dyepack.schemes.sites.accomplices import WIDTH
from dyepack.schemes.sites.engine import SitesEngine
from dyepack.states import States
from dyepack.tracing.verdict import Shortlist, Verdict

TRACER = "tracer"
_UNISSUED = 1 << 39  # recipients' numbers from here on belong to nobody, and give forged copies


@dataclass(frozen=True)
class Case:
    """One experiment: whose data is marked and how, the attack, and how the leak is traced."""

    subjects: Subjects
    settings: Settings
    attack: Attack
    recipients: int
    detector: str = TRACER  # or one of the paper's detectors, which rank and never accuse
    false_accusation: float = 1e-3
    trials: int | None = None  # fewer than the other cases', for a costly one
    scored: int | None = None  # score only so many recipients, under the threshold for them all
    search_width: int | None = None  # for `sites`: how many sets of colluders the search keeps


class Outcome(NamedTuple):
    """The measures from one trial of one case. A measure that does not apply is NaN."""

    top: float  # 1 if the top suspect is guilty
    convicts: float  # 1 if a guilty recipient is accused
    innocent_named: float  # 1 if an innocent recipient is accused
    utility: float  # of the leak, to the attacker
    estimation_error: float
    marks_surviving: float
    changed: float  # points changed in a leaker's copy
    owner_utility: float
    named: float = math.nan  # how many of the guilty are accused
    evidence: float = math.nan  # the mean log10 evidence against a guilty recipient


_Measured = tuple[float, float, float, float, float]
_SHARES = ("top", "convicts", "innocent_named")


class Results:
    """The outcomes of all the trials of each case. Iterating over it gives the cases."""

    def __init__(self, outcomes: Mapping[Case, NDArray[np.float64]]) -> None:
        self._outcomes = outcomes

    def __iter__(self) -> Iterator[Case]:
        return iter(self._outcomes)

    def values(self, case: Case, measure: str) -> NDArray[np.float64]:
        """Return a case's value in each trial, for the field of `Outcome` named by `measure`."""
        return self._outcomes[case][:, Outcome._fields.index(measure)]

    def estimate(self, case: Case, measure: str) -> Estimate:
        """Return a measure's mean over a case's trials, with its confidence interval."""
        summary = measures.accuracy if measure in _SHARES else measures.average
        return summary(self.values(case, measure))


def run_trials(cases: Iterable[Case], trials: int, run: Run, trials_per_key: int = 1) -> Results:
    """Run every case `trials` times, or fewer if it says so, and return the outcomes.

    `run` gives the seed and the processes. A new key, person and plan are used after every
    `trials_per_key` trials.
    """
    runner = _TrialRunner(tuple(dict.fromkeys(cases)), trials, trials_per_key, run.seed)
    keys = run.map(runner, math.ceil(trials / trials_per_key), "simulating leaks")
    return Results(
        {
            case: np.concatenate([outcomes[index] for outcomes in keys])
            for index, case in enumerate(runner.cases)
        }
    )


@dataclass(frozen=True)
class _TrialRunner:
    """A picklable function that runs all the trials that share one key."""

    cases: tuple[Case, ...]
    trials: int
    trials_per_key: int
    seed: int

    def __call__(self, number: int) -> list[NDArray[np.float64]]:
        """Run the trials of the key with this number, and return each case's outcomes."""
        first = number * self.trials_per_key
        groups: dict[Subjects, dict[Settings, list[Case]]] = defaultdict(lambda: defaultdict(list))
        for case in self.cases:
            if first < (case.trials or self.trials):
                groups[case.subjects][case.settings].append(case)
        key = seeded_generator(self.seed, "key", number).bytes(32)
        outcomes: dict[Case, list[Outcome]] = {case: [] for case in self.cases}
        for subjects, by_settings in groups.items():
            subject = subjects.subject(number)
            for settings, cases in by_settings.items():
                marked = _MarkedSubject(subject, settings, key, cases)
                for trial in range(first, min(first + self.trials_per_key, self.trials)):
                    current = _Trial(
                        marked, int(seeded_generator(self.seed, "trial", trial).integers(1 << 62))
                    )
                    for case in cases:
                        if trial < (case.trials or self.trials):
                            outcomes[case].append(current.outcome(case))
        return [np.array(rows).reshape(-1, len(Outcome._fields)) for rows in outcomes.values()]


class _MarkedSubject:
    """A subject's data, planned under one key.

    If any of the `cases` uses one of the paper's detectors, it also holds their copies.
    """

    def __init__(self, subject: Subject, settings: Settings, key: bytes, cases: list[Case]) -> None:
        self.subject = subject
        markable = subject.markable
        if settings.needs_rate:
            marked = with_noise(markable, settings.epsilon, key) if settings.epsilon else markable
            settings = fewest_marks(marked, settings).applied_to(settings)
        self.fingerprinter = Fingerprinter(
            markable.original, markable.model, key, protected=markable.protected, **asdict(settings)
        )
        engine = self.fingerprinter.engine
        sizes = {case.recipients for case in cases if case.detector != TRACER}
        self.lineups = {}
        if sizes:
            narrow = np.int8 if markable.model.states.max() < 128 else np.int16
            copies = engine.copies(np.arange(max(sizes)), np.dtype(narrow))
            self.lineups = {size: HeldCopies(engine.plan, copies[:size]) for size in sizes}


class _Accusations(NamedTuple):
    """The fields of an `Outcome` that depend on who is accused. NaN if nobody can be."""

    convicts: float = math.nan
    innocent_named: float = math.nan
    named: float = math.nan
    evidence: float = math.nan


def _accusations(verdict: Verdict, guilty: list[int]) -> _Accusations:
    """Count the guilty whom a verdict accuses, and say whether it accuses an innocent.

    `guilty` has the numbers of those who really leaked. The result also holds the mean evidence
    against them, and is all NaN if the scheme accuses nobody.
    """
    if verdict.log10_threshold is None:
        return _Accusations()
    named = sum(number in guilty for number in verdict.accused)
    against = dict(zip(verdict.ranking, verdict.log10_evidence, strict=True))
    evidence = sum(against.get(number, 0) for number in guilty) / max(len(guilty), 1)
    return _Accusations(named > 0, named < len(verdict.accused), named, evidence)


class _Trial:
    """One trial on a marked subject. Cases that differ only in their tracing see the same leak."""

    def __init__(self, marked: _MarkedSubject, seed: int) -> None:
        self._marked, self._seed = marked, seed
        self._coalitions: dict[tuple[int, int], tuple[list[int], Coalition]] = {}
        self._leaks: dict[tuple[Attack, int], tuple[States, _Measured]] = {}
        self._shortlists: dict[tuple[Attack, int], Shortlist] = {}

    def outcome(self, case: Case) -> Outcome:
        """Make the case's leak, look for its source, and measure what happened."""
        scored = min(case.scored or case.recipients, case.recipients)
        guilty, coalition = self._coalition(case.attack.colluders, scored)
        if (case.attack, scored) not in self._leaks:
            leak = coalition.leak(case.attack)
            self._leaks[case.attack, scored] = leak, self._measure(coalition.copies, leak)
        leak, measured = self._leaks[case.attack, scored]
        accusations = _Accusations()
        if case.detector == TRACER:
            verdict = self._trace(case, leak, scored)
            top_suspect, accusations = verdict.ranking[0], _accusations(verdict, guilty)
        else:
            top_suspect = self._marked.lineups[case.recipients].rank(leak, case.detector)[0]
        convicts, innocent_named, named, evidence = accusations
        if not guilty:
            return Outcome(math.nan, math.nan, innocent_named, *measured)
        return Outcome(top_suspect in guilty, convicts, innocent_named, *measured, named, evidence)

    def _trace(self, case: Case, leak: States, scored: int) -> Verdict:
        """Trace a leak among the first `scored` recipients, under the threshold for them all."""
        fingerprinter = self._marked.fingerprinter
        if isinstance(fingerprinter.engine, SitesEngine):
            fingerprinter.engine.decoder.width = case.search_width or WIDTH
        if (case.attack, scored) not in self._shortlists:
            self._shortlists[case.attack, scored] = fingerprinter.shortlist(leak, range(scored))
        shortlist = self._shortlists[case.attack, scored]
        return fingerprinter.conclude(leak, [shortlist], case.recipients, case.false_accusation)

    def _coalition(self, colluders: int, recipients: int) -> tuple[list[int], Coalition]:
        """Pick that many `colluders` at random, once a trial, from that many `recipients`.

        Return their numbers, and the `Coalition` that holds their copies.
        """
        if (colluders, recipients) not in self._coalitions:
            rng = seeded_generator(self._seed, colluders, recipients)
            guilty = rng.choice(recipients, colluders, replace=False).tolist()
            fingerprinter = self._marked.fingerprinter
            coalition = Coalition(
                self._marked.subject,
                fingerprinter.settings,
                fingerprinter.copies(guilty),
                int(rng.integers(1 << 62)),
                lambda count: fingerprinter.copies(range(_UNISSUED, _UNISSUED + count)),
            )
            self._coalitions[colluders, recipients] = guilty, coalition
        return self._coalitions[colluders, recipients]

    def _measure(self, copies: States, leak: States) -> _Measured:
        """Measure a leak and the first colluder's copy against the original.

        Return the leak's utility, its estimation error, the share of marks that survive, the number
        of points changed in the copy, and the copy's utility.
        """
        original = self._marked.fingerprinter.original
        leak = plain_states(self._marked.fingerprinter.engine.plan, leak)
        of_leak = measures.utility(original, leak), measures.estimation_error(original, leak)
        if len(copies) == 0:
            return *of_leak, math.nan, math.nan, math.nan
        return (
            *of_leak,
            measures.marks_surviving(original, copies[0], leak),
            float(np.count_nonzero(copies[0] != original)),
            measures.utility(original, copies[0]),
        )
