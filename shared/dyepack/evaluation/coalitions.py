"""Measure joint decoding: whom it names, whether it is misled, and how near capacity it is."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dyepack.attacks import MERGING_RULES
from dyepack.evaluation import capacity, measures
from dyepack.evaluation.calibration import BOUNDS, bound_violations, pooled_values
from dyepack.evaluation.leaks import Attack
from dyepack.evaluation.report import (
    Report,
    Table,
    format_interval,
    format_value,
    make_report,
    make_table,
)
from dyepack.evaluation.run import Run
from dyepack.evaluation.subjects import Genomes, ceu_alleles
from dyepack.evaluation.trials import Case, Results, run_trials
from dyepack.schemes.settings import Settings
from dyepack.schemes.sites import placement
from dyepack.schemes.sites.plan import BIAS_SCALE

TRIALS, QUICK_TRIALS = 500, 10
_COLLUDERS, _FLIPS, _RECIPIENTS = 4, 0.1, 250
_TRIALS_PER_KEY = 5
_TRACES_PER_TRIAL = 5
MISLEADING = (
    Attack("a forged copy", 0, _FLIPS),
    Attack("coin, with a forged copy", 3, _FLIPS),
    Attack("minority, with two forged copies", 2),
    Attack("majority of nine forged copies", 0),
)


def evaluate_coalitions(run: Run) -> Report:
    """Report on tracing against colluders who merge copies, repair them, or frame someone.

    `run` holds the evaluation's settings, and `run.trials` is the number of trials for each merging
    rule. Each bound is tested on forty times as many traces.
    """
    parts = [part(run) for part in (evaluate_merging, evaluate_pooled_repair, evaluate_framing)]
    return Report(
        tuple(each for part in parts for each in part.tables),
        (),
        tuple(case for part in parts for case in part.cases),
        tuple(failure for part in parts for failure in part.failures),
    )


def evaluate_merging(run: Run) -> Report:
    """Report how many of four colluders are named under each merging rule.

    `run` holds the evaluation's settings, such as its seed and its number of trials.
    """
    short = Genomes(ceu_alleles()[:, :1000])
    cases = [
        Case(short, Settings("sites", 0.1), Attack(rule, _COLLUDERS, _FLIPS), _RECIPIENTS)
        for rule in MERGING_RULES
    ]
    results = run_trials(cases, run.size(TRIALS, QUICK_TRIALS), run, _TRIALS_PER_KEY)

    def row(words: str, chosen: Sequence[Case]) -> tuple[str, ...]:
        # The rules of one trial share its copies, so a trial's mean is what is independent.
        def mean(measure: str) -> measures.Estimate:
            if len(chosen) == 1:
                return results.estimate(chosen[0], measure)
            return measures.average(np.mean([results.values(x, measure) for x in chosen], axis=0))

        named = pooled_values(results, chosen, "innocent_named").sum()
        return (
            words,
            format_interval(mean("convicts")),
            format_interval(mean("named"), 2),
            f"{named:.0f}",
        )

    summary = make_table(
        "coalitions",
        "Four colluders",
        f"1,000 SNPs at rate 0.1, {_RECIPIENTS} recipients, 10% flips and α = 0.001.",
        ("merging rule", "convicts", "colluders named", "traces naming an innocent"),
        [*(row(case.attack.name, [case]) for case in cases), row("mean", cases)],
    )
    return make_report(results, [summary, _capacity_table(results, cases)])


def evaluate_pooled_repair(run: Run) -> Report:
    """Report how many of three colluders are named after they pool and repair their genomes.

    `run` holds the evaluation's settings, such as its seed and its number of trials.
    """
    case = Case(
        Genomes(ceu_alleles(), True), Settings(), Attack("haplotype repair", 3), _RECIPIENTS
    )
    results = run_trials([case], run.size(TRIALS, 2), run, _TRIALS_PER_KEY)
    found = {x: results.estimate(case, x) for x in ("changed", "convicts", "named", "utility")}
    summary = make_table(
        "repair",
        "Three who pool and repair",
        f"7,690 SNPs at the planner's rate, with the owner left out of the panel, {_RECIPIENTS} "
        "recipients and α = 0.001.",
        ("marks", "convicts", "colluders named", "attacker's utility"),
        [
            (
                format_value(found["changed"], 0),
                format_interval(found["convicts"]),
                format_interval(found["named"], 2),
                format_value(found["utility"], 3),
            )
        ],
    )
    return make_report(results, [summary])


def evaluate_framing(run: Run) -> Report:
    """Report how often leaks with forged copies in them get an innocent recipient accused.

    `run` holds the evaluation's settings. In half of the traces the search keeps only one set of
    colluders, so it never leaves its first guess. The bound must hold then too.
    """
    base = Case(Genomes(ceu_alleles()[:, :1000]), Settings("sites", 0.1), MISLEADING[0], 100)
    groups = {
        (bound, words): [
            replace(base, attack=attack, false_accusation=bound, search_width=width)
            for attack in MISLEADING
        ]
        for bound in BOUNDS
        for words, width in (("as shipped", None), ("stuck", 1))
    }
    cases = [case for group in groups.values() for case in group]
    results = run_trials(cases, run.size(TRIALS, QUICK_TRIALS) * _TRACES_PER_TRIAL, run)

    def row(bound: float, words: str) -> tuple[str, ...]:
        named = pooled_values(results, groups[bound, words], "innocent_named")
        share = format_interval(measures.accuracy(named), 5)
        return f"{bound:g}", words, f"{len(named):,}", f"{named.sum():,.0f}", share

    summary = make_table(
        "framing",
        "Leaks built to frame someone",
        "The leakers know the sites and the biases, and merge in copies that they forge. There are "
        "100 recipients, and a new key for each leak of a kind.",
        ("α", "search", "traces", "naming an innocent", "share"),
        (row(*group) for group in groups),
    )
    failures = (
        x for group in groups.values() for x in bound_violations(results, group, len(cases))
    )
    return make_report(results, [summary], (), failures)


def _capacity_table(results: Results, cases: Sequence[Case]) -> Table:
    """Tabulate the theoretical bits per mark, with a note of what the decoder reached."""

    def bits_per_mark(case: Case) -> float:
        marks = results.estimate(case, "changed").value
        return results.estimate(case, "evidence").value / math.log10(2) / marks

    def row(words: str, frequent: np.ndarray | None, joint: bool) -> tuple[str, ...]:
        channels = (capacity.Channel(_COLLUDERS, _FLIPS, informed) for informed in (False, True))
        if frequent is None:
            found = [capacity.capacity(channel, joint) for channel in channels]
        else:
            biases = np.concatenate((frequent, placement.RARE_BIASES)) / BIAS_SCALE
            shares = np.repeat([placement.FREQUENT_PERCENT, 100 - placement.FREQUENT_PERCENT], 4)
            found = [
                capacity.worst_case_rate(channel, biases, shares, joint) for channel in channels
            ]
        return words, "joint" if joint else "alone", *(f"{x.bits_per_mark:.3f}" for x in found)

    worst = min(cases, key=bits_per_mark)
    codes = {
        "the best biases": None,
        "our biases": placement.FREQUENT_BIASES,
        "ours, with resist_repair": placement.RESISTANT_BIASES,
    }
    return make_table(
        "capacity",
        "Bits that a mark tells of one of four colluders, under the worst rule",
        f"The decoder's evidence against a colluder is {bits_per_mark(worst):.3f} bits a mark, "
        f"under {worst.attack.name}.",
        ("code", "decoder", "they cannot tell a mark", "they can"),
        (
            row(words, frequent, joint)
            for words, frequent in codes.items()
            for joint in (True, False)
        ),
    )
