"""Test the false-accusation bound, by counting the traces that name an innocent."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.stats import binom

from dyepack.attacks.measurements import TRANSFORMS
from dyepack.domains.contract import Request
from dyepack.domains.registry import read_original
from dyepack.domains.tables.examples import visits
from dyepack.evaluation import measures
from dyepack.evaluation.leaks import CORRELATIONS, MERGED_CORRELATIONS, RULES, Attack
from dyepack.evaluation.plots import Plot, Subplot
from dyepack.evaluation.report import Report, format_interval, format_value, make_report, make_table
from dyepack.evaluation.run import Run
from dyepack.evaluation.subjects import Genomes, OwnData, ceu_alleles
from dyepack.evaluation.tables import Measurements
from dyepack.evaluation.trials import Case, Results, run_trials
from dyepack.files.sources import Source
from dyepack.schemes.settings import Settings

TRACES, QUICK_TRACES = 20_000, 500
BOUNDS = (0.05, 0.001)
ACCUSING = (
    Settings("sites", 0.1),
    Settings("sites", 0.1, privacy_overlap=0.5),
    Settings("paper", 0.1),
    Settings("hybrid", 0.1, privacy_overlap=0.5),
    Settings("algorithm1", 0.1),
    Settings("naive", 0.1),
)
_POINTS, _RECIPIENTS = 1000, 100
# The most chance of reporting a failure when every trace keeps to its bound.
_FALSE_ALARM = 1e-3

CHEAP_ATTACKS = (
    Attack("the original", 0),
    Attack("the original", 0, 0.1),
    Attack("a stranger", 0),
    Attack("one copy"),
    Attack("one copy", flips=0.5),
    Attack("subset", strength=0.9),
    *(Attack(name, 1, 0.2, 0.25) for name in CORRELATIONS),
    *(Attack(rule, 3, 0.1) for rule in RULES),
    *(Attack(rule, 8) for rule in ("majority", "minority", "interleaving")),
    *(Attack(name, 3, 0.1, 0.1) for name in MERGED_CORRELATIONS),
)
# These cost more than all the others together, so they run under one key in `_COSTLY_EVERY`.
_COSTLY_EVERY = 5
COSTLY_ATTACKS = (
    Attack("haplotype repair"),
    Attack("majority, then haplotype repair", 3, 0.1),
    Attack("haplotype repair, then informed blanking", strength=0.1),
    Attack("haplotype repair", 3, 0.1),
    Attack("informed blanking", strength=0.3),
    Attack("informed redrawing", strength=0.3),
)
# These are made on a table, with `sites`, and are as costly. Its moves are about 4% of a standard
# deviation, so the noise is twice and three times the moves.
TABLE_ATTACKS = (
    *(Attack(name) for name in TRANSFORMS),
    *(Attack(name, strength=0.9) for name in ("standardising", "logarithms")),
    *(Attack("added noise", strength=share) for share in (0.08, 0.12)),
)
_TABLE_ROWS = 600


def evaluate_calibration(run: Run) -> Report:
    """Test the false-accusation bound of every scheme that accuses, under every attack.

    `run` holds the evaluation's settings, and `run.trials` is the number of traces for each scheme
    and bound. The `failures` of the returned report say where a bound was exceeded.
    """
    return calibrate(run, ACCUSING, (*CHEAP_ATTACKS, *COSTLY_ATTACKS, *TABLE_ATTACKS))


def calibrate(run: Run, schemes: Sequence[Settings], attacks: Sequence[Attack]) -> Report:
    """Return a report of how often each scheme names an innocent under these attacks.

    `run` holds the evaluation's settings. Each key serves at most one trace of each attack, so the
    traces of one attack are independent.
    """
    every = {
        attack: _COSTLY_EVERY if attack in COSTLY_ATTACKS + TABLE_ATTACKS else 1
        for attack in attacks
    }
    counted = [attack for attack in attacks if attack not in TABLE_ATTACKS] or attacks
    keys = math.ceil(run.size(TRACES, QUICK_TRACES) / sum(1 / every[x] for x in counted))
    genomes = Genomes(ceu_alleles()[:, :_POINTS], leave_out=True)
    table = _table() if set(attacks) & set(TABLE_ATTACKS) else genomes
    cases = [
        Case(
            table if attack in TABLE_ATTACKS else genomes,
            settings,
            attack,
            _RECIPIENTS,
            false_accusation=bound,
            trials=math.ceil(keys / every[attack]),
        )
        for settings in schemes
        for bound in BOUNDS
        for attack in attacks
        if attack not in TABLE_ATTACKS or settings == ACCUSING[0]
    ]
    results = run_trials(cases, keys, run)
    groups: dict[tuple[str, float], list[Case]] = defaultdict(list)
    for case in cases:
        groups[_label(case), case.false_accusation].append(case)
    failures = {
        group: list(bound_violations(results, each, len(cases))) for group, each in groups.items()
    }
    summary = make_table(
        "calibration",
        "Traces that name an innocent",
        f"{len(attacks)} kinds of leak, under {keys:,} keys, with {_RECIPIENTS} recipients "
        f"and {_POINTS:,} SNPs, or a table of {_TABLE_ROWS} rows, at rate 0.1. "
        "An excess counts only if it is too large to be chance. "
        "The last two columns are means over all the attacks.",
        (
            *("scheme", "α", "traces", "naming an innocent", "share", "within α"),
            *("most for one attack", "convicts", "attacker's utility"),
        ),
        (_summary_row(results, group, bool(failures[name])) for name, group in groups.items()),
    )
    labels = list(dict.fromkeys(map(_label, cases)))
    subplots = [_subplot(results, [groups[x, bound] for x in labels], bound) for bound in BOUNDS]
    plot = Plot("calibration", summary.title, "scheme", labels, subplots)
    return make_report(results, [summary], [plot], (x for own in failures.values() for x in own))


def _summary_row(results: Results, cases: list[Case], has_failed: bool) -> tuple[str, ...]:
    """Return the table's row for the cases of one scheme at one bound.

    `has_failed` says whether they named innocents more often than the bound allows.
    """
    named = pooled_values(results, cases, "innocent_named")
    worst = max(cases, key=lambda case: results.values(case, "innocent_named").sum())
    most = int(results.values(worst, "innocent_named").sum())
    return (
        _label(cases[0]),
        f"{cases[0].false_accusation:g}",
        f"{len(named):,}",
        f"{named.sum():,.0f}",
        format_interval(measures.accuracy(named), 5),
        "NO" if has_failed else "yes",
        f"{most} of {worst.trials:,}: {worst.attack}" if most else "none",
        format_value(measures.accuracy(pooled_values(results, cases, "convicts"))),
        format_value(measures.average(pooled_values(results, cases, "utility"))),
    )


def _subplot(results: Results, cases_by_scheme: list[list[Case]], bound: float) -> Subplot:
    """Plot each scheme's share of traces that name an innocent, beside the bound."""
    named = (pooled_values(results, cases, "innocent_named") for cases in cases_by_scheme)
    series = {"all attacks": [measures.accuracy(each) for each in named]}
    return Subplot(f"share of traces, at α = {bound:g}", series, span=None, bound=bound)


def bound_violations(results: Results, cases: list[Case], all_cases: int) -> Iterator[str]:
    """Yield a message wherever these cases named innocents too often for their bound.

    The bound holds for each attack, so each case is tested by itself as well as all together.
    `all_cases` is the number of cases in the whole evaluation, which share the chance of a false
    alarm.
    """
    bound = cases[0].false_accusation
    for words, chosen in (("all attacks", cases), *((case.attack, [case]) for case in cases)):
        named = pooled_values(results, chosen, "innocent_named")
        if binom.sf(named.sum() - 1, len(named), bound) < _FALSE_ALARM / (2 * all_cases):
            yield (
                f"{_label(cases[0])} named an innocent in {named.sum():,.0f} of "
                f"{len(named):,} traces ({words}), which is beyond the bound of {bound:g}."
            )


def pooled_values(results: Results, cases: Iterable[Case], measure: str) -> np.ndarray:
    """Return one measure's values from all the trials of these cases, in one array."""
    return np.concatenate([results.values(case, measure) for case in cases])


def _label(case: Case) -> str:
    """Name a case's scheme, with its privacy overlap if it has one, and say if it marks a table."""
    settings = case.settings
    overlap = f", λ = {settings.privacy_overlap:g}" if settings.privacy_overlap else ""
    return settings.scheme + overlap + ", a table" * (case.attack in TABLE_ATTACKS)


def _table() -> OwnData:
    """Return a made-up table of clinic visits, whose leaks go through a file and are aligned."""
    text = "".join(",".join(row) + "\n" for row in visits(_TABLE_ROWS))
    source = Source.from_bytes(text.encode(), "visits.csv")
    original = read_original(Request(source, bytes(32)))
    return OwnData(original.markable, 0, Measurements.of(original.layout, source))
