"""Run every attack on copies of the user's own data."""

import math
from collections.abc import Iterator
from dataclasses import replace

from dyepack.attacks.haplotypes import points_in_panel
from dyepack.evaluation.leaks import CORRELATIONS, RULES, Attack
from dyepack.evaluation.plots import Plot, Subplot
from dyepack.evaluation.report import Report, format_interval, format_value, make_report, make_table
from dyepack.evaluation.run import Run
from dyepack.evaluation.subjects import OwnData
from dyepack.evaluation.tables import Measurements
from dyepack.evaluation.trials import Case, Results, run_trials
from dyepack.planning.forecasts import Threat
from dyepack.planning.planner import fewest_marks
from dyepack.schemes.contract import Markable, as_markable
from dyepack.schemes.settings import Settings

TRIALS, QUICK_TRIALS = 200, 20
_TRIALS_PER_KEY = 5
_FEWEST_KEYS = 4  # all the trials of one key run in one process
_MOST_HAPLOTYPES = 200
_LEAST_SUSPECTED = 0.05
# Long data gets fewer trials. These are the points that all the trials of one attack may cover,
# the points that one trace may replay, and the pairs of haplotypes that all repairs may visit.
_TRIAL_POINTS = 2 * 10**7
_REPLAYED_POINTS = 10**7
_REPAIR_STEPS, _QUICK_REPAIR_STEPS = 3 * 10**10, 3 * 10**9
_WRITTEN_BYTES = 10**7  # the same for the leaks that are written as files


def evaluate_original(
    markable: Markable,
    settings: Settings,
    threat: Threat,
    run: Run,
    measurements: Measurements | None = None,
) -> Report:
    """Mark the user's own data, run every attack on the copies, and report how each is traced.

    `markable` is the data with its model, and `run` holds the evaluation's settings. `threat` gives
    the number of recipients and colluders, the noise after merging, and the bound. If `settings`
    has no rate, the planner picks one for that threat. With `measurements`, a table's numbers are
    also averaged, rounded and so on. No key here is ever used for a real copy.
    """
    markable = as_markable(markable.original, markable.model, markable.protected, markable.extent)
    if settings.needs_rate:
        run.progress(0.0, "choosing the number of marks")
        settings = fewest_marks(markable, settings, threat).applied_to(settings)
    trials, scored = _affordable_size(markable, settings, threat, run)
    base = Case(
        OwnData(markable, _MOST_HAPLOTYPES, measurements),
        settings,
        Attack("one copy"),
        threat.recipients,
        false_accusation=threat.false_accusation,
        scored=scored,
    )
    cases = [replace(base, attack=attack) for attack in _plain_attacks(threat)]
    informed, about_repair = _informed_cases(base, markable, threat, trials, run)
    cases += informed
    if measurements:
        written = min(trials, run.trials or max(_WRITTEN_BYTES // len(measurements.file), 4))
        cases += [replace(base, attack=x, trials=written) for x in _measurement_attacks(threat)]
    cases = list(dict.fromkeys(cases))
    results = run_trials(cases, trials, run, min(_TRIALS_PER_KEY, math.ceil(trials / _FEWEST_KEYS)))
    note = [_describe_copies(results, base, threat), about_repair]
    if scored < threat.recipients:
        note.append(
            f"Replaying copies of so many points is slow, so each trace scored {scored:,} "
            "recipients, under the threshold for them all. Top and innocents are among those."
        )
    return _report(results, cases, " ".join(note))


def _affordable_size(
    markable: Markable, settings: Settings, threat: Threat, run: Run
) -> tuple[int, int]:
    """Return how many trials to run and how many recipients to score. Long data gets fewer."""
    points = len(markable.original)
    affordable, scored = max(_TRIAL_POINTS // points, 8), threat.recipients
    if settings.scheme != "sites":
        # These schemes are traced by weighing every point, and not only the sites.
        affordable = max(affordable // 10, 4)
        scored = min(scored, max(_REPLAYED_POINTS // points, 2 * threat.colluders))
    return run.size(min(TRIALS, affordable), min(QUICK_TRIALS, affordable // 4)), scored


def _informed_cases(
    base: Case, markable: Markable, threat: Threat, trials: int, run: Run
) -> tuple[list[Case], str]:
    """Return the cases of leakers who know the scheme or have a panel, and a note about repair.

    Each case is `base` with another attack. `run` holds the evaluation's settings.
    """
    if len(markable.original) * trials > _TRIAL_POINTS // 10:
        trials = math.ceil(trials / 4)
    share = min(max(3 * (base.settings.rate or 0.1), _LEAST_SUSPECTED), 1)
    cases = [
        replace(base, attack=Attack(name, strength=share), trials=trials)
        for name in ("informed blanking", "informed redrawing")
    ]
    repairs, note = _repair_trials(markable, trials, run)
    if repairs:
        cases += [
            replace(base, attack=attack, trials=repairs)
            for attack in (
                Attack("haplotype repair"),
                Attack("haplotype repair, then informed blanking", strength=share),
                Attack("haplotype repair", threat.colluders, threat.noise),
            )
        ]
    return cases, note


def _plain_attacks(threat: Threat) -> Iterator[Attack]:
    """Yield the attacks that need no knowledge of the scheme and no haplotype panel."""
    yield from (Attack("one copy", flips=share) for share in (0.0, threat.noise, 0.3))
    yield from (Attack("subset", strength=share) for share in (0.5, 0.9))
    yield from (Attack(name, 1, threat.noise, 0.25) for name in CORRELATIONS)
    yield from (Attack(rule, threat.colluders, threat.noise) for rule in RULES)
    yield Attack("the original", 0)


def _measurement_attacks(threat: Threat) -> Iterator[Attack]:
    """Yield the attacks that work on a table's numbers."""
    yield from (Attack(x, threat.colluders) for x in ("averaging", "medians", "picking at random"))
    yield from (Attack("added noise", strength=share) for share in (0.01, 0.05))
    yield from (Attack("rounding", strength=digits) for digits in (5, 2))
    yield Attack("standardising")


def _repair_trials(markable: Markable, most: int, run: Run) -> tuple[int, str]:
    """Return how many trials of haplotype repair to run, up to `most`, and a note about it.

    The number is 0 if the data has no phased panel, or is too long. `run` holds the evaluation's
    settings.
    """
    haplotypes = markable.model.haplotypes
    covered = len(points_in_panel(markable.model))
    if haplotypes is None or not covered:
        return 0, "Haplotype repair was not tried: it is for genotypes with a phased panel."
    used = min(haplotypes.count, _MOST_HAPLOTYPES)
    affordable = (_QUICK_REPAIR_STEPS if run.quick else _REPAIR_STEPS) // (covered * used**2)
    if run.trials is None and not affordable:
        return 0, "Haplotype repair is slow on so many points: give the number of trials to run it."
    return most if run.trials else min(most, affordable), (
        f"Haplotype repair used {used} of the panel's haplotypes. If the panel holds the owner, as "
        "a cohort's does, it shows more than a real leaker could do."
    )


def _describe_copies(results: Results, base: Case, threat: Threat) -> str:
    """Say in words how much a copy changes, and under what bound recipients are accused.

    The figures are those of the case `base`.
    """
    words = (
        f"The scheme {base.settings.scheme} changes {results.estimate(base, 'changed').value:,.0f} "
        f"of {base.subjects.points:,} points in a copy, for an owner's utility of "
        f"{format_value(results.estimate(base, 'owner_utility'), 4)}. There are "
        f"{threat.recipients:,} recipients"
    )
    if results.estimate(base, "convicts").trials:
        return f"{words}, and convictions are at α = {threat.false_accusation:g}."
    return f"{words}. This scheme has no bound, so it accuses nobody."


def _report(results: Results, cases: list[Case], note: str) -> Report:
    """Return a report with one table and one plot, each with a row for every attack."""
    rows = (
        (
            str(case.attack),
            format_value(results.estimate(case, "top")),
            format_interval(results.estimate(case, "convicts"), 2),
            format_value(results.estimate(case, "innocent_named"), 3),
            format_value(results.estimate(case, "marks_surviving")),
            format_value(results.estimate(case, "utility"), 3),
            str(results.estimate(case, "utility").trials),
        )
        for case in cases
    )
    header = (
        *("attack", "top", "convicts", "innocent named"),
        *("marks surviving", "attacker's utility", "trials"),
    )
    scheme = cases[0].settings.scheme
    panels = [
        Subplot(words, {scheme: [results.estimate(case, measure) for case in cases]}, span=span)
        for words, measure, span in (
            ("top suspect is guilty", "top", (0, 1)),
            ("convicts", "convicts", (0, 1)),
            ("attacker's utility", "utility", (-1, 1)),
        )
    ]
    title = "Attacks on this data"
    plot = Plot("attacks", title, "attack", [str(case.attack) for case in cases], panels)
    return make_report(results, [make_table("attacks", title, note, header, rows)], [plot])
