"""`dyepack issue`."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from dyepack.wording import counted
from dyepack_cli import options
from dyepack_cli.clients import client_for
from dyepack_cli.terminal import note, print_json, print_table, say, warn
from dyepack_cli.wording import (
    ROLE_HEADINGS,
    SHARE_HEADINGS,
    describe_details,
    describe_facts,
    describe_lineage,
    describe_roles,
    describe_shares,
    describe_summary,
)
from dyepack_client.options import IssueOptions
from dyepack_client.results import Registered
from dyepack_client.watching import naming_files

_ROWS_SHOWN = 50


@click.command(cls=options.GroupedHelp)
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=options.INPUT_FILE)
@click.option("--to", multiple=True, type=options.TEXT, metavar="NAME", help="A recipient.")
@click.option("--to-file", type=options.INPUT_FILE, help="Recipients, one a line.")
@click.option("--out", type=options.FOLDER, help="Copies go to OUT/NAME/.")
@options.flags_of(IssueOptions)
@options.json_option
@options.data_dir_option
def issue(files: tuple[Path, ...], as_json: bool, data_dir: Path | None, **flags: Any) -> None:
    """Write each recipient its own copy of each FILE.

    A recipient always gets the same copy, however often it is issued, and keeps its marks in later
    releases of the same data. Without --exact a copy has changed values: it is not for diagnosis.
    """
    if not (flags["out"] or flags["spec"]):
        raise click.UsageError("Missing option '--out'.")
    registered_so_far: list[Registered] = []
    shown: list[str] = []

    def warn_before_copying(registered: Registered) -> None:
        registered_so_far.append(registered)
        if len(registered_so_far) == len(files):
            pairs = zip(files, registered_so_far, strict=True)
            shown.extend(naming_files((file.name, x.warnings) for file, x in pairs))
            warn(shown)

    with client_for(data_dir) as client:
        copies = client.issue(files, on_registered=warn_before_copying, **options.given(flags))
    named = copies.warnings if len(files) > 1 else naming_files([(files[0].name, copies.warnings)])
    warn(line for line in named if line not in shown)
    releases = [x for x in copies.datasets if x.lineage]
    if as_json:
        listed = [asdict(copy) | {"path": str(copy.path)} for copy in copies]
        fields = ("dataset", "filename", "collection", "lineage", "carriers")
        datasets = [{name: x.raw.get(name) for name in fields} for x in copies.datasets]
        for release in releases:
            note(describe_lineage(release))
        print_json(
            {
                "dataset": copies.dataset,
                "datasets": datasets,
                "copies": listed,
                "effects": copies.effects,
                **({"shares": [share.raw for share in copies.shares]} if copies.shares else {}),
            }
        )
        return
    for file, registered in zip(files, copies.datasets, strict=True):
        say(f"{file.name}: {describe_summary(registered.summary.raw)}.")
        if details := describe_details(registered.summary.details):
            say(f"({details})")
        if columns := registered.summary.columns:
            say("")
            print_table(ROLE_HEADINGS, describe_roles(columns))
            say("")
        if registered in releases:
            say(describe_lineage(registered))
    noun = "dataset" + "s" * (len(files) > 1)
    ids = ", ".join(registered.dataset for registered in copies.datasets)
    say(f"Issued {counted(len(copies), 'copy', 'copies')} of {noun} {ids}.\n", bold=True)
    rows = [(copy.recipient, f"{copy.changed:,}", copy.path) for copy in copies[:_ROWS_SHOWN]]
    print_table(("recipient", "marks", "copy"), rows)
    if len(copies) > _ROWS_SHOWN:
        say(f"… and {len(copies) - _ROWS_SHOWN:,} more; --json lists them all.")
    if copies.shares:
        say("")
        print_table(SHARE_HEADINGS, describe_shares(copies.shares))
    if copies.effects:
        say(f"\nEffect on the data ({describe_facts(copies.effects)})")
