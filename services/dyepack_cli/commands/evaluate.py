"""`dyepack evaluate`. It runs on this machine, and needs no stack."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dyepack.schemes.settings import Settings
from dyepack_cli import options
from dyepack_cli.terminal import note, print_json, print_table, progress_bar, say, warn
from dyepack_client.destinations import check_outputs
from dyepack_client.errors import ServiceError
from dyepack_client.options import PlanOptions, columns_of, picked, threat_of

if TYPE_CHECKING:
    from dyepack.evaluation import Report, Run


class _Experiments(click.Group):
    """A first argument that names no experiment is the user's own file."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if args and args[0] not in (*self.commands, *ctx.help_option_names):
            args = ["file", *args]
        return super().parse_args(ctx, args)


@click.group(
    cls=_Experiments,
    subcommand_metavar="paper|targets|coalitions|calibration|privacy|FILE [OPTIONS]",
)
def evaluate() -> None:
    """Rerun the experiments, or attack your own FILE."""


def _experiment(measure: Callable[..., "Report"]) -> click.Command:
    """Make a command of a function that takes a `Run` and returns a `Report`."""

    @evaluate.command(cls=options.GroupedHelp)
    @click.option("--out", type=options.FOLDER, help="Write CSV files and plots here.")
    @click.option("--quick", is_flag=True, help="Few trials, for a first look.")
    @click.option("--trials", type=click.IntRange(1), help="The number of trials in each cell.")
    @click.option("--seed", type=click.IntRange(0), default=0, help="Default: 0.")
    @click.option("--processes", type=click.IntRange(1), help="Default: one for each core.")
    @options.json_option
    @functools.wraps(measure)
    def command(
        out: Path | None,
        quick: bool,
        trials: int | None,
        seed: int,
        processes: int | None,
        as_json: bool,
        **own: Any,
    ) -> None:
        from dyepack.evaluation import Run

        check_outputs([out / "tables.md"] if out else [], [])
        with progress_bar("Evaluating") as progress:
            run = Run(quick=quick, seed=seed, trials=trials, processes=processes, progress=progress)
            report = measure(run=run, **own)
        _print_report(report, as_json)
        if out:
            note(f"Wrote {len(report.write(out))} files to {out}.")
        if report.failures:
            raise ServiceError(" ".join(report.failures))

    return command


def _print_report(report: "Report", as_json: bool) -> None:
    if as_json:
        print_json(report.to_json())
        return
    for table in report.tables:
        say(table.title, bold=True)
        print_table(table.header, table.rows)
        say(f"{table.note}\n" if table.note else "")


@_experiment
def paper(run: "Run") -> "Report":
    """Rerun every table and figure of the paper's evaluation."""
    from dyepack.evaluation import evaluate_paper

    return evaluate_paper(run)


@_experiment
@click.option(
    "--leaker-panel",
    type=options.INPUT_FILE,
    help="A phased VCF of other people, for the leaker who repairs haplotypes.",
)
def targets(run: "Run", leaker_panel: Path | None) -> "Report":
    """Measure the default scheme against the strongest attacks."""
    from dyepack.evaluation import evaluate_targets

    return evaluate_targets(run, leaker_panel)


@_experiment
def coalitions(run: "Run") -> "Report":
    """Measure joint decoding: whom it names, framing, and the capacity limit."""
    from dyepack.evaluation import evaluate_coalitions

    return evaluate_coalitions(run)


@_experiment
def calibration(run: "Run") -> "Report":
    """Count the innocents named, against the bound. It exits 1 if the bound is exceeded."""
    from dyepack.evaluation import evaluate_calibration

    return evaluate_calibration(run)


@_experiment
def privacy(run: "Run") -> "Report":
    """Compare private copies (--epsilon) with the paper's hybrid scheme."""
    from dyepack.evaluation import evaluate_privacy

    return evaluate_privacy(run)


@_experiment
@click.argument("path", metavar="FILE", type=options.INPUT_FILE)
@options.flags_of(PlanOptions, without={"model"})
def file(run: "Run", path: Path, **flags: Any) -> "Report":
    """Run every attack on copies of your own FILE. The word `file` may be left out."""
    from dyepack.domains.contract import ReadOptions, Request
    from dyepack.domains.registry import read_original, read_panel
    from dyepack.evaluation import evaluate_original
    from dyepack.evaluation.tables import Measurements
    from dyepack.files.sources import Source

    given = options.given(flags)
    settings, threat = picked(Settings, given), threat_of(given)
    panel = None
    if "panel" in given:
        panel = read_panel(Source.from_path(given["panel"]), picked(ReadOptions, columns_of(given)))
    original = read_original(
        Request(
            Source.from_path(path),
            key=f"evaluation with seed {run.seed}".encode(),
            options=picked(ReadOptions, given),
            panel=panel.record if panel else None,
            protect=Source.from_path(given["protect"]) if "protect" in given else None,
            pedigree=Source.from_path(given["pedigree"]) if "pedigree" in given else None,
        )
    )
    if panel:
        warn(panel.warnings, about=given["panel"].name)
    warn(original.warnings, about=path.name)
    measurements = Measurements.of(original.layout, Source.from_path(path))
    return evaluate_original(original.markable, settings, threat, run, measurements)
