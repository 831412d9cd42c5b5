"""`dyepack scan`."""

from pathlib import Path
from typing import Any

import click

from dyepack.wording import as_flags, scan_headline
from dyepack_cli import options
from dyepack_cli.clients import client_for
from dyepack_cli.terminal import note, print_json, print_table, say, warn
from dyepack_client.options import BoundOptions
from dyepack_client.results import Json

STATUS = {"clean": 0, "found": 3, "incomplete": 4}
_MOST_SKIPPED = 50


@click.command(short_help="Find which of many files hold your data.")
@click.argument(
    "paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path)
)
@options.people_option
@click.option("--report", type=options.OUTPUT_FILE, help="Write the findings as HTML.")
@click.option("--sarif", type=options.OUTPUT_FILE, help="Write the findings as SARIF.")
@click.option(
    "--bundles", type=options.FOLDER, help="Write signed evidence there, for each conviction."
)
@options.flags_of(BoundOptions)
@options.json_option
@options.data_dir_option
def scan(paths: tuple[Path, ...], as_json: bool, data_dir: Path | None, **flags: Any) -> None:
    """Find which files under PATH hold your data, and whose copies they are.

    A PATH is a file, an archive, a folder or a git repository, with all of its history. It exits 3
    if something was found, 4 if nothing was but some file could not be read, and otherwise 0.
    """
    with client_for(data_dir) as client:
        found = client.scan(paths, **options.given(flags))
    if as_json:
        print_json(found.raw)
    else:
        _print_scan(found.raw)
    warn(found.warnings)
    for name in ("report", "sarif", "people", "bundles"):
        if flags[name]:
            note(f"Wrote {flags[name]}.")
    raise click.exceptions.Exit(STATUS[found.outcome])


def _print_scan(scan: Json) -> None:
    """Print a scan's findings, and what it could not clear."""
    say(scan_headline(scan), bold=True)
    if findings := scan["findings"]:
        say()
        print_table(
            ("file", "first commit", "copy issued to", "people", "datasets"),
            (
                (
                    *(one["path"], (one["commit"] or "")[:12]),
                    ", ".join(one["accused"]) or "(nobody is accused)",
                    *(f"{one['people']:,}", ", ".join(one["datasets"])),
                )
                for one in findings
            ),
        )
    if any(one["accused"] for one in findings):
        bound = scan["false_accusation"]
        say(f"\nThe chance that this scan names any innocent recipient is at most {bound:g}.")
    print_skipped(scan["skipped"])


def print_skipped(skipped: list[Json]) -> None:
    """Print the first of the files that could not be read, each with the reason."""
    if skipped:
        say("\nNot cleared:", bold=True)
        for one in skipped[:_MOST_SKIPPED]:
            named = "" if one["reason"].startswith(one["path"]) else f"{one['path']}: "
            say(f"  {named}{as_flags(one['reason'])}")
        if len(skipped) > _MOST_SKIPPED:
            say(f"  and {len(skipped) - _MOST_SKIPPED:,} more, which --json lists.")
