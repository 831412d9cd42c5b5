"""`dyepack issue`."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from dyepack.domains.genotypes.filesets.members import is_zip_of_several
from dyepack.files.sources import Source
from dyepack.wording import counted, listed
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
from dyepack_client.results import Json, Registered
from dyepack_client.studies import study_warnings
from dyepack_client.watching import naming_files

_ROWS_SHOWN = 50


@click.command(cls=options.GroupedHelp)
@click.argument("files", metavar="PATH...", nargs=-1, required=True, type=options.FILE_OR_FOLDER)
@click.option("--to", multiple=True, type=options.TEXT, metavar="NAME", help="A recipient.")
@click.option("--to-file", type=options.INPUT_FILE, help="Recipients, one a line.")
@click.option("--out", type=options.FOLDER, help="Copies go to OUT/NAME/.")
@options.flags_of(IssueOptions)
@options.json_option
@options.data_dir_option
def issue(files: tuple[Path, ...], as_json: bool, data_dir: Path | None, **flags: Any) -> None:
    """Write each recipient its own copy of each PATH.

    A folder is a study of linked tables, and so is a zip of several data files.

    A recipient always gets the same copy, however often it is issued, and keeps its marks in later
    releases of the same data. Without --exact a copy has changed values: it is not for diagnosis.
    """
    if not (flags["out"] or flags["spec"]):
        raise click.UsageError("Missing option '--out'.")
    registered_so_far: list[Registered] = []
    shown: list[str] = []

    studies: list[Registered] = []
    lone = [x for x in files if not (x.is_dir() or is_zip_of_several(Source.from_path(x)))]

    def warn_before_copying(registered: Registered) -> None:
        if registered.study:
            studies.append(registered)
            shown.extend(said := study_warnings(registered))
            warn(said)
            return
        registered_so_far.append(registered)
        if len(registered_so_far) == len(lone):
            pairs = zip(lone, registered_so_far, strict=True)
            shown.extend(said := naming_files((file.name, x.warnings) for file, x in pairs))
            warn(said)

    with client_for(data_dir) as client:
        copies = client.issue(files, on_registered=warn_before_copying, **options.given(flags))
    lone = lone if registered_so_far else []  # A database may turn out to be a study.
    is_one_file = len(files) == len(lone) == 1
    named = naming_files([(lone[0].name, copies.warnings)]) if is_one_file else copies.warnings
    warn(line for line in named if line not in shown)
    releases = [x for x in registered_so_far if x.lineage]
    if as_json:
        written = [asdict(copy) | {"path": str(copy.path)} for copy in copies]
        fields = ("dataset", "filename", "collection", "lineage", "carriers")
        datasets = [{name: x.raw.get(name) for name in fields} for x in copies.datasets]
        for release in releases:
            note(describe_lineage(release))
        print_json(
            {
                "dataset": copies.dataset,
                "datasets": datasets,
                "copies": written,
                "effects": copies.effects,
                **({"studies": [study.raw for study in copies.studies]} if studies else {}),
                **({"shares": [share.raw for share in copies.shares]} if copies.shares else {}),
            }
        )
        return
    for registered in studies:
        _print_study(registered)
    for file, registered in zip(lone, registered_so_far, strict=True):
        say(f"{file.name}: {describe_summary(registered.summary.raw)}.")
        if details := describe_details(registered.summary.details):
            say(f"({details})")
        if columns := registered.summary.columns:
            say("")
            print_table(ROLE_HEADINGS, describe_roles(columns))
            say("")
        if registered in releases:
            say(describe_lineage(registered))
    noun = "dataset" + "s" * (len(files) > 1) if lone else "studies" if studies[1:] else "study"
    ids = ", ".join([*(x.id for x in copies.studies), *(x.dataset for x in registered_so_far)])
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


def _print_study(registered: Registered) -> None:
    """Print a study's keys, and what copies do to each table that this issue has registered."""
    study, tables = registered.study, dict[str, list[Json]]()
    assert study
    files = counted(study.files, "file")
    say(f"{study.name}: a study of {files}, dated {study.created_at:%Y-%m-%d}.")
    if keys := [(kind, listed(columns, 3)) for kind, columns in study.keys.items()]:
        say("")
        print_table(("key", "columns"), keys)
    for file in registered.datasets:
        tables.setdefault(file["table"], []).append(file)
    rows = []
    for table, parts in tables.items():
        holds = (
            describe_summary(parts[0]["summary"])
            if len(parts) == 1
            else f"{len(parts):,} partitions"
        )
        carriers = dict.fromkeys(carrier for file in parts for carrier in file["carriers"])
        columns = (column for file in parts for column in file["summary"]["columns"])
        marked = list(dict.fromkeys(column["name"] for column in columns if column["changes"]))
        rows.append((table, holds, ", ".join(carriers) or "none", listed(marked, 4)))
    if rows:
        say("")
        print_table(("new or changed", "holds", "carriers", "columns that may change"), rows)
    say("")
