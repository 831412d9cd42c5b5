"""Check the default scheme, `sites`, against its goals, with the scheme `paper` beside it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from dyepack.attacks import MERGING_RULES
from dyepack.evaluation.leaks import CORRELATIONS, MERGED_CORRELATIONS, RULES, Attack
from dyepack.evaluation.measures import Estimate
from dyepack.evaluation.plots import Plot, Subplot
from dyepack.evaluation.report import (
    ABSENT,
    Report,
    Table,
    format_interval,
    format_value,
    make_report,
    make_table,
)
from dyepack.evaluation.run import Run
from dyepack.evaluation.subjects import Genomes, ceu_alleles, other_people
from dyepack.evaluation.trials import Case, Results, run_trials
from dyepack.schemes.settings import Settings

TRIALS, QUICK_TRIALS = 990, 20
_OTHER_PEOPLE = 130
_TRIALS_PER_KEY = 2
_FLIPS = 0.1
_MOST_CHANGED = 102
_FLIPPING_GAP = 0.05
_NO_OTHERS = " No panel of other people was given, so repair with one was not tried."


@dataclass(frozen=True)
class _Goal:
    """A goal for `sites`: `measure` must be at least `least` in the worst of these cases."""

    words: str
    measure: str
    cases: Sequence[Case]
    least: float
    stated: str = ABSENT


def evaluate_targets(run: Run, other_panel: str | Path | None = None) -> Report:
    """Report whether `sites` meets each of its goals, and how it fares under further attacks.

    `other_panel` is a phased VCF with the shipped SNPs, for a leaker who has a panel of its own.
    `run` holds the evaluation's settings.
    """
    trials = run.size(TRIALS, QUICK_TRIALS)
    others = None if other_panel is None else other_people(Path(other_panel), _OTHER_PEOPLE)
    alleles = ceu_alleles()
    short = Case(Genomes(alleles[:, :1000]), Settings("sites", 0.1), Attack("one copy"), 250)
    long = Case(Genomes(alleles, True, others), Settings("sites", 0.02), short.attack, 100)
    # A haplotype model costs as much as a hundred other attacks, so those cases get fewer trials.
    fifth, tenth = max(trials // 5, min(trials, 4)), max(trials // 10, min(trials, 2))
    repairs = [Attack("haplotype repair")]
    if others is not None:
        repairs.append(Attack("haplotype repair, other panel"))
    repaired = [replace(long, attack=attack, trials=fifth) for attack in repairs]
    flipped = replace(short, attack=Attack("one copy", flips=0.46), recipients=1000)
    goals = list(_goals(short, repaired))
    sections = {
        "merging": [
            *(_merging_case(short, rule, n) for n in (4, 8) for rule in RULES),
            *(replace(short, attack=Attack(name, 4, _FLIPS, 0.1)) for name in MERGED_CORRELATIONS),
        ],
        "informed": [
            replace(short, attack=attack, trials=tenth) for attack in _informed_attacks(0.1)
        ],
        "haplotypes": [
            *repaired,
            *(
                replace(long, attack=attack, trials=tenth)
                for attack in _informed_attacks_on_genomes()
            ),
        ],
    }
    cases = [flipped, *(case for goal in goals for case in goal.cases)]
    cases += [case for section in sections.values() for case in section]
    results = run_trials(
        [each for case in cases for each in (case, *_paper_cases(case))],
        trials,
        run,
        _TRIALS_PER_KEY,
    )
    goals_table = _goals_table(results, goals, flipped)
    return make_report(
        results,
        [
            replace(goals_table, note=goals_table.note + (_NO_OTHERS if others is None else "")),
            *(_attacks_table(results, name, section) for name, section in sections.items()),
        ],
        [_attacks_plot(results, name, section) for name, section in sections.items()],
    )


def _merging_case(case: Case, rule: str, colluders: int) -> Case:
    """Return the case with its attack replaced by a merging rule and random flips."""
    return replace(case, attack=Attack(rule, colluders, _FLIPS))


def _goals(short: Case, repaired: list[Case]) -> Iterator[_Goal]:
    """Yield the goals. `short` is the base case on 1,000 SNPs; `repaired` are the repair cases."""
    rule = "probabilistic majority"
    tops = ((2, 0.995, "0.981"), (3, 0.995, "0.614"), (4, 0.99, "0.343"), (8, 0.9, ABSENT))
    for n, least, stated in tops:
        yield _Goal(f"{rule}, n = {n}: top", "top", [_merging_case(short, rule, n)], least, stated)
    for n, least in ((2, 0.99), (3, 0.95), (4, 0.6)):
        yield _Goal(
            f"{rule}, n = {n}: convicts", "convicts", [_merging_case(short, rule, n)], least
        )
    for n, least in ((4, 0.9), (8, 0.5)):
        cases = [_merging_case(short, each, n) for each in MERGING_RULES]
        yield _Goal(f"worst of six merging rules, n = {n}: top", "top", cases, least)
    readings = [replace(short, attack=Attack(name, 1, 0.2, 0.25)) for name in CORRELATIONS]
    words = "correlation, τc = 0.25, 20% flips, the worse reading: top"
    yield _Goal(words, "top", readings, 0.95, "0.98")
    yield _Goal("haplotype repair: marks surviving", "marks_surviving", repaired[:1], 0.5)
    for case in repaired:
        yield _Goal(f"{case.attack}: convicts", "convicts", [case], 0.97)


def _informed_attacks(rate: float) -> Iterator[Attack]:
    """Yield the attacks that use the scheme or a panel, for short data marked at `rate`."""
    for name in ("informed blanking", "informed redrawing"):
        yield from (Attack(name, strength=round(times * rate, 6)) for times in (1, 3))
    yield Attack("haplotype repair")
    yield Attack("haplotype repair, then informed blanking", strength=rate)
    yield Attack("haplotype repair", 4, _FLIPS)
    yield Attack("majority, then haplotype repair", 4, _FLIPS)


def _informed_attacks_on_genomes() -> Iterator[Attack]:
    """Yield the attacks that use the scheme or a panel, for all the shipped SNPs."""
    yield Attack("haplotype repair", strength=0.2)
    yield Attack("informed blanking", strength=0.05)
    yield Attack("informed redrawing", strength=0.2)
    yield Attack("haplotype repair, then informed blanking", strength=0.05)
    yield Attack("haplotype repair", 3)


def _paper_cases(case: Case) -> tuple[Case, Case]:
    """Return two versions of a case for the scheme `paper`.

    The first is traced by the paper's own detector, and the second by our tracer.
    """
    traced = replace(case, settings=replace(case.settings, scheme="paper"))
    detector = "similarity" if case.attack.name == "one copy" else "combined"
    return replace(traced, detector=detector), traced


def _goals_table(results: Results, goals: list[_Goal], flipped: Case) -> Table:
    """Tabulate each goal, what `sites` reached, whether that is enough, and what `paper` did.

    `flipped` is the case of one leaker with 46% flips, which gives two further rows.
    """

    def row(goal: _Goal, target: str) -> tuple[str, ...]:
        def worst(cases: Sequence[Case]) -> tuple[Case, Estimate]:
            found = ((case, results.estimate(case, goal.measure)) for case in cases)
            return min(found, key=lambda pair: pair[1].value)

        case, found = worst(goal.cases)
        is_worst = len(goal.cases) > 1 and found.value < 1
        detected, traced = (
            worst(cases)[1] for cases in zip(*map(_paper_cases, goal.cases), strict=True)
        )
        return (
            goal.words + (f" ({case.attack.name})" if is_worst else ""),
            goal.stated,
            target,
            format_interval(found),
            _yes_or_no(found.value >= goal.least),
            format_value(results.estimate(case, "utility")),
            format_interval(detected),
            format_interval(traced),
            str(found.trials),
        )

    rival = max(results.estimate(case, "top").value for case in _paper_cases(flipped))
    words = "one leaker, 46% flips, 1,000 recipients: top"
    flipping = _Goal(words, "top", [flipped], rival - _FLIPPING_GAP, "0.99")
    changed, _, papers = (results.estimate(c, "changed") for c in (flipped, *_paper_cases(flipped)))
    return make_table(
        "targets",
        "Targets",
        "The first 1,000 SNPs, the model fitted on all 99 people, rate 0.1, 250 recipients, and "
        "10% flips after merging. Haplotype repair is by one leaker among 100 recipients, on 7,690 "
        "SNPs at rate 0.02, with the owner left out of the panel. Convictions are at α = 0.001.",
        (
            *("case", "the paper states", "target", "sites", "met", "attacker's utility"),
            *("paper, its detector", "paper, our tracer", "trials"),
        ),
        [
            (
                *("changed points in a copy", "100", f"at most {_MOST_CHANGED}"),
                *(format_interval(changed, 1), _yes_or_no(changed.value <= _MOST_CHANGED), ABSENT),
                *(format_interval(papers, 1), format_interval(papers, 1), str(changed.trials)),
            ),
            *(row(goal, f"{goal.least:g}") for goal in goals),
            row(flipping, f"within {_FLIPPING_GAP} of paper"),
        ],
    )


def _yes_or_no(met: bool) -> str:
    return "yes" if met else "NO"


_TITLES = {
    "merging": "Every merging rule",
    "informed": "Leakers who know more, on 1,000 SNPs at rate 0.1",
    "haplotypes": "Leakers who know more, on 7,690 SNPs at rate 0.02",
}


def _attacks_table(results: Results, name: str, cases: list[Case]) -> Table:
    """Tabulate how `sites` and `paper` fare under the attack of each case.

    `name` is the section of the report, a key of `_TITLES`.
    """

    def cells(case: Case) -> tuple[str, ...]:
        return (
            format_interval(results.estimate(case, "convicts"), 2),
            format_value(results.estimate(case, "marks_surviving")),
            format_value(results.estimate(case, "utility"), 3),
        )

    rows = (
        (
            str(case.attack),
            format_value(results.estimate(case, "top"), 3),
            *cells(case),
            " / ".join(
                format_value(results.estimate(each, "top"), 3) for each in _paper_cases(case)
            ),
            *cells(_paper_cases(case)[1]),
            str(results.estimate(case, "top").trials),
        )
        for case in cases
    )
    columns = ("top", "convicts", "marks surviving", "attacker's utility")
    return make_table(
        name,
        _TITLES[name],
        f"{cases[0].recipients} recipients. For `paper`, top is given by its own detector, then by "
        "our tracer.",
        ("attack", *(f"{s}: {column}" for s in ("sites", "paper") for column in columns), "trials"),
        rows,
    )


def _attacks_plot(results: Results, name: str, cases: list[Case]) -> Plot:
    """Plot how `sites` and `paper` fare under the attack of each case.

    `name` is the section of the report, a key of `_TITLES`.
    """
    detected, traced = zip(*map(_paper_cases, cases), strict=True)
    labelled = {"sites": cases, "paper, our tracer": traced, "paper, its detector": detected}

    def panel(words: str, measure: str) -> Subplot:
        series = {
            label: [results.estimate(case, measure) for case in each]
            for label, each in labelled.items()
        }
        return Subplot(words, series)

    panels = [
        panel("top suspect is guilty", "top"),
        panel("convicts", "convicts"),
        panel("attacker's utility", "utility"),
    ]
    return Plot(name, _TITLES[name], "attack", [str(case.attack) for case in cases], panels)
