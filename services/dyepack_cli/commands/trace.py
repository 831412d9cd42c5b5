"""`dyepack trace`."""

from pathlib import Path
from typing import Any

import click

from dyepack.wording import (
    REST_UNEXPLAINED,
    as_flags,
    chance_by_luck,
    counted,
    is_partial,
    percent,
    sighting,
    whose_leak,
)
from dyepack_cli import options
from dyepack_cli.clients import client_for
from dyepack_cli.terminal import note, print_json, print_table, say, warn
from dyepack_cli.wording import describe_time
from dyepack_client.files import File
from dyepack_client.options import TraceOptions
from dyepack_client.results import Json

_LEAK = click.Path(exists=True, allow_dash=True, path_type=Path)


@click.command()
@click.argument("leaks", metavar="LEAK...", nargs=-1, required=True, type=_LEAK)
@options.flags_of(TraceOptions)
@click.option("--report", type=options.OUTPUT_FILE, help="Write the evidence report, as HTML.")
@click.option("--bundle", type=options.OUTPUT_FILE, help="Write signed evidence, as a zip.")
@options.people_option
@options.json_option
@options.data_dir_option
def trace(leaks: tuple[Path, ...], as_json: bool, data_dir: Path | None, **flags: Any) -> None:
    """Find whose copy LEAK came from. Several files are one leak.

    It may be a folder or a zip, or - for standard input. Pseudonyms are found in any text. It exits
    0 whatever the verdict.
    """
    files = [_read_if_piped(leak) for leak in leaks]
    with client_for(data_dir) as client:
        found = client.trace(files, **options.given(flags))
    if as_json:
        warn(found.warnings)
        print_json(found.raw)
    else:
        print_verdict(found.raw)
    if flags["report"]:
        note(f"The evidence report is in {flags['report']}.")
    if flags["people"]:
        note(f"The people whose records it holds are in {flags['people']}.")
    if flags["bundle"]:
        note(f"The bundle is in {flags['bundle']}. Anybody can check it with `dyepack verify`.")


def _read_if_piped(leak: Path) -> Path | File:
    if str(leak) != "-" and not leak.is_fifo():
        return leak
    with click.open_file(str(leak), "rb") as pipe:
        if pipe.isatty():
            note("Paste the leak, then press Ctrl-D.")
        return File("standard input" if str(leak) == "-" else leak.name, pipe.read())


def print_verdict(attribution: Json) -> None:
    """Print a verdict. It names only the accused, since somebody always tops the ranking."""
    if attribution["verdict"] == "attributed":
        _print_accused(attribution)
        warn(attribution["warnings"])
        return
    if attribution["verdict"] == "no_match":
        say("No match: this file is not from any dataset that was searched.", bold=True)
    else:
        say("Inconclusive: the evidence convicts nobody.", bold=True)
        if attribution["dataset"]:
            say(_describe_match(attribution))
        if attribution["ranking"] and attribution["log10_threshold"] is not None:
            strongest = max(entry["log10_evidence"] for entry in attribution["ranking"])
            say(
                f"The strongest evidence has a chance by luck of {chance_by_luck(strongest)}, and "
                f"it takes {chance_by_luck(attribution['log10_threshold'])} to convict."
            )
    for reason in attribution["warnings"]:
        say(as_flags(reason))


def _print_accused(attribution: Json) -> None:
    """Print whose copies a leak came from, how much of it shows each, and on what evidence."""
    accused, coverage = attribution["accused"], attribution.get("coverage", ())
    sentence = whose_leak(accused, coverage)
    if is_partial(coverage):
        say(f"Attributed. {sentence}", bold=True)
        say(REST_UNEXPLAINED)
    else:
        say(f"Attributed: {sentence[0].lower()}{sentence[1:]}", bold=True)
    say(
        f"The chance that this trace names any innocent recipient is at most "
        f"{attribution['false_accusation']:g}."
    )
    say(_describe_match(attribution) + "\n")
    covered = {one["recipient"]: one["summary"] for one in coverage}
    rows = [
        (
            entry["recipient"],
            covered.get(entry["recipient"], "not measured"),
            chance_by_luck(entry["log10_evidence"]),
            describe_time(entry["issued_at"]),
        )
        for entry in attribution["ranking"]
        if entry["recipient"] in accused
    ]
    print_table(("accused", "shown in", "chance by luck", "copy issued"), rows)
    findings = attribution.get("carriers", ())
    if any(finding["carrier"] != "marks" or finding["found_in"] for finding in findings):
        say("\nWhat each carrier gave:")
        for finding in findings:
            who = f"{finding['recipient']}, " * (len(accused) > 1)
            luck = chance_by_luck(finding["log10_evidence"])
            evidence = f"{luck} by luck" if finding["log10_evidence"] >= 1 else "no evidence"
            say(f"  {who}{finding['carrier']}: {evidence}. {finding['summary']}")
            for place in finding["found_in"]:
                say(f"    {sighting(**place)}")


def _describe_match(attribution: Json) -> str:
    """Say which dataset a leak matches, how much of the leak does, and by what."""
    name, dataset = attribution["filename"], attribution["dataset"]
    if study := attribution.get("study"):
        name += f" in the study {study['name']} of {study['created_at'][:10]}"
    if not (attribution["points_matched"] or attribution["accused"]):
        return f"It may be from {name} (dataset {dataset})."
    subject = "It"
    if size := attribution.get("leak_size"):
        subject = f"It has {size}, and {percent(round(1e4 * attribution['leak_matched']), 10_000)}"
        subject += " of it"
    return (
        f"{subject} matches {name}, by {attribution['matched_by']} "
        f"(dataset {dataset}, {counted(attribution['recipients'], 'recipient')})."
    )
