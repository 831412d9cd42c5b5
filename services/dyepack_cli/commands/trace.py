"""`dyepack trace`."""

from pathlib import Path

import click

from dyepack.errors import require_range
from dyepack.wording import counted
from dyepack_cli import options
from dyepack_cli.atomic import atomic_file
from dyepack_cli.client import Json
from dyepack_cli.connection import connect
from dyepack_cli.destinations import check_outputs
from dyepack_cli.submissions import trace_leak
from dyepack_cli.terminal import note, print_json, print_table, say, warn
from dyepack_cli.wording import describe_time


@click.command()
@click.argument("leak", type=options.INPUT_FILE)
@click.option("--dataset", type=options.TEXT, metavar="ID", help="Look in this dataset alone.")
@click.option(
    "--false-accusation",
    type=float,
    metavar="A",
    help="The most that the chance of naming any innocent may be. Default: 0.001.",
)
@click.option("--report", type=options.OUTPUT_FILE, help="Write the evidence report, as HTML.")
@options.json_option
@options.data_dir_option
def trace(
    leak: Path,
    dataset: str | None,
    false_accusation: float | None,
    report: Path | None,
    as_json: bool,
    data_dir: Path | None,
) -> None:
    """Find whose copy LEAK came from. It exits 0 whatever the verdict."""
    if false_accusation is not None:
        require_range("--false-accusation", false_accusation, 0, 1, ends="()")
    check_outputs([report] if report else [], [leak])
    with connect(data_dir) as gateway:
        attribution = trace_leak(gateway, leak, dataset, false_accusation)
        if as_json:
            warn(attribution["warnings"])
            print_json(attribution)
        else:
            print_verdict(attribution)
        if report:
            page = gateway.report(attribution["id"])
            report.parent.mkdir(parents=True, exist_ok=True)
            with atomic_file(report, 0o666) as file:
                file.write(page)
            note(f"The evidence report is in {report}.")


def print_verdict(attribution: Json) -> None:
    """Only the accused are named: somebody tops the ranking even when nobody leaked."""
    if attribution["verdict"] == "attributed":
        _print_accused(attribution)
        warn(attribution["warnings"])
        return
    if attribution["verdict"] == "no_match":
        say("No match: this file is not from any dataset that was searched.", bold=True)
    else:
        say("Inconclusive: the evidence convicts nobody.", bold=True)
        say(_describe_match(attribution))
        if attribution["ranking"] and attribution["log10_threshold"] is not None:
            strongest = max(entry["log10_evidence"] for entry in attribution["ranking"])
            say(
                f"The strongest evidence against anyone is 10^{strongest:.1f}, and it takes "
                f"10^{attribution['log10_threshold']:.1f} to convict."
            )
    for reason in attribution["warnings"]:
        say(reason)


def _print_accused(attribution: Json) -> None:
    accused = attribution["accused"]
    whose = "the copy" if len(accused) == 1 else "the copies"
    say(f"Attributed: this leak came from {whose} issued to {', '.join(accused)}.", bold=True)
    say(
        f"The chance that this trace names any innocent recipient is at most "
        f"{attribution['false_accusation']:g}."
    )
    say(_describe_match(attribution) + "\n")
    rows = [
        (
            entry["recipient"],
            f"10^{entry['log10_evidence']:.1f}",
            f"10^{attribution['log10_threshold']:.1f}",
            describe_time(entry["issued_at"]),
        )
        for entry in attribution["ranking"]
        if entry["recipient"] in accused
    ]
    print_table(("accused", "evidence", "to convict", "copy issued"), rows)


def _describe_match(attribution: Json) -> str:
    return (
        f"It matches {attribution['points_matched']:,} of the {attribution['points']:,} points of "
        f"{attribution['filename']}, by {attribution['matched_by']} (dataset "
        f"{attribution['dataset']}, {counted(attribution['recipients'], 'recipient')})."
    )
