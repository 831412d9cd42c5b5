"""`dyepack guard`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from dyepack.wording import counted, listed
from dyepack_cli import options
from dyepack_cli.commands.scan import STATUS, print_skipped
from dyepack_cli.terminal import print_json, print_table, progress_bar, say, warn

if TYPE_CHECKING:
    from dyepack_client.guarding.guard import Guarded

_PATH = click.Path(path_type=Path)


@click.command(short_help="As a recipient, check that no file holds your copy's ids.")
@click.argument("paths", metavar="[PATH]...", nargs=-1, type=_PATH)
@click.option(
    "--copy",
    type=_PATH,
    required=True,
    multiple=True,
    envvar="DYEPACK_COPY",
    help="The file or the study's folder that you were sent. The default is DYEPACK_COPY.",
)
@click.option("--staged", is_flag=True, help="Search only what the next commit adds or changes.")
@click.option("--id-column", multiple=True, help="A column of ids, if it is not found by itself.")
@options.json_option
def guard(
    paths: tuple[Path, ...],
    copy: tuple[Path, ...],
    staged: bool,
    id_column: tuple[str, ...],
    as_json: bool,
) -> None:
    """Look for the ids of your own copy under PATH, and in its git history.

    It needs no store, key or network, and prints no id. It exits 3 if something was found, 4 if
    nothing was but some file could not be read, and otherwise 0.
    """
    from dyepack_client.guarding.guard import guard

    with progress_bar("Looking for the copy's ids") as progress:
        found = guard(paths, copy=copy, staged=staged, id_column=id_column, progress=progress)
    skipped = [one._asdict() for one in found.skipped]
    if as_json:
        findings = [one._asdict() for one in found.findings]
        print_json(vars(found) | {"findings": findings, "skipped": skipped})
    else:
        _print_findings(found)
        print_skipped(skipped)
    warn(found.warnings)
    raise click.exceptions.Exit(STATUS[found.outcome])


def _print_findings(found: "Guarded") -> None:
    """Print the files that hold ids, and what was looked for."""
    files = counted(found.files, "file")
    headlines = {
        "found": f"Ids of your copy are in {len(found.findings):,} of {files}.",
        "incomplete": f"No ids of your copy were found in {files}, but not all could be read.",
        "clean": f"Clean: no ids of your copy are in {files}.",
    }
    say(headlines[found.outcome], bold=True)
    say(f"Looked for {counted(found.ids, 'id')}, from {listed(found.id_columns, 4)}.")
    if found.findings:
        say()
        rows = (
            (x.path, (x.commit or "")[:12], f"{x.ids:,}", ", ".join(map(str, x.lines)))
            for x in found.findings
        )
        print_table(("file", "first commit", "ids", "first lines"), rows)
    if any(one.commit for one in found.findings):
        say("\nDeleting a file leaves it in the history. Rewrite that before you publish it.")
