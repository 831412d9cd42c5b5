"""Compare private copies with the paper's hybrid scheme: what a vote recovers, and who is named."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from dyepack.evaluation import measures
from dyepack.evaluation.leaks import RULES, Attack, Coalition
from dyepack.evaluation.plots import Plot, Subplot
from dyepack.evaluation.report import Report, format_interval, make_table
from dyepack.evaluation.run import Run, seeded_generator
from dyepack.evaluation.subjects import Genomes, Subject, ceu_alleles
from dyepack.fingerprinter import Fingerprinter
from dyepack.planning.planner import fewest_marks
from dyepack.schemes.noise import with_noise
from dyepack.schemes.settings import Settings

_VOTERS, _COLLUDERS, _RECIPIENTS = 15, 4, 1000
_ERROR_AT_2 = round(2 / (math.exp(2) + 2), 3)  # of randomized response, with three genotypes
_SCHEMES = {
    **{f"private, ε = {x}": Settings(epsilon=x) for x in (1, 2, 4)},
    **{
        f"hybrid, λ = {x:g}": Settings("hybrid", _ERROR_AT_2, privacy_overlap=x)
        for x in (0, 0.5, 0.9)
    },
}
_ERRORS = ("wrong in the shared release", "wrong in one copy", f"wrong after a vote of {_VOTERS}")
_CONVICTS = f"one of {_COLLUDERS} convicted"


def evaluate_privacy(run: Run) -> Report:
    """Measure the error of copies and of their vote, and convictions, on the shipped genomes."""
    subjects = Genomes(ceu_alleles(), leave_out=True)
    run.progress(0.0, "choosing the number of marks")
    schemes = [_planned(subjects.subject(0), x, run.seed) for x in _SCHEMES.values()]
    trials = _Trials(subjects, schemes, run.seed)
    outcomes = np.array(run.map(trials, run.size(60, 4), "simulating leaks"))
    found = []
    for own in outcomes.swapaxes(0, 1):  # (trials, errors and then a conviction for each rule)
        errors, convictions = np.hsplit(own, [len(_ERRORS)])
        worst = convictions[:, convictions.mean(axis=0).argmin()]
        found.append([*map(measures.average, errors.T), measures.accuracy(worst)])
    names = (*_ERRORS, _CONVICTS)
    title = "Privacy and tracing together"
    note = (
        f"{trials.subjects.points:,} SNPs, {_RECIPIENTS:,} recipients and {len(outcomes)} trials. "
        "The planner chose each private rate for the first person. Convictions are under the "
        "worst merging rule. hybrid changes as many genotypes as ε = 2, and has no guarantee."
    )
    rows = [[name, *map(format_interval, own)] for name, own in zip(_SCHEMES, found, strict=True)]
    series = {name: [own[at] for own in found] for at, name in enumerate(names)}
    panels = [
        Subplot("share of genotypes", {name: series[name] for name in _ERRORS}, span=(0, 0.5)),
        Subplot(_CONVICTS, {"": series[_CONVICTS]}),
    ]
    cases = [
        asdict(settings)
        | {x: y.value if y.trials else None for x, y in zip(names, own, strict=True)}
        for settings, own in zip(schemes, found, strict=True)
    ]
    table = make_table("privacy", title, note, ("scheme", *names), rows)
    return Report((table,), (Plot("privacy", title, "scheme", [*_SCHEMES], panels),), tuple(cases))


def _planned(subject: Subject, settings: Settings, seed: int) -> Settings:
    """Return the settings with the rate that the planner chooses, if they have an epsilon."""
    if not settings.epsilon:
        return settings
    shared = with_noise(subject.markable, settings.epsilon, seeded_generator(seed).bytes(32))
    return fewest_marks(shared, settings).applied_to(settings)


@dataclass(frozen=True)
class _Trials:
    """A picklable function that tries every scheme on one person, under one key."""

    subjects: Genomes
    schemes: Sequence[Settings]
    seed: int

    def __call__(self, number: int) -> list[list[float]]:
        subject = self.subjects.subject(number)
        return [self._outcome(subject, settings, number) for settings in self.schemes]

    def _outcome(self, subject: Subject, settings: Settings, number: int) -> list[float]:
        """Return the three errors, and then whether a colluder is convicted under each rule."""
        rng, true = seeded_generator(self.seed, "privacy", number), subject.markable
        key, seed = rng.bytes(32), int(rng.integers(1 << 62))
        made = Fingerprinter(true.original, true.model, key, **asdict(settings))
        holders = rng.choice(_RECIPIENTS, _VOTERS, replace=False).tolist()
        copies = made.copies(holders)
        vote = Coalition(subject, settings, copies, seed).leak(Attack("majority", _VOTERS))
        errors = [float(np.mean(x != true.original)) for x in (made.original, copies[0], vote)]
        colluders = Coalition(subject, settings, copies[:_COLLUDERS], seed)
        leaks = (colluders.leak(Attack(rule, _COLLUDERS)) for rule in RULES)
        accused = (set(made.trace(leak, _RECIPIENTS).accused) for leak in leaks)
        convictions = [float(bool(x.intersection(holders[:_COLLUDERS]))) for x in accused]
        return [errors[0] if settings.epsilon else math.nan, *errors[1:], *convictions]
