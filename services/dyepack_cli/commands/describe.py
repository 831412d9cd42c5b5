"""`dyepack describe`."""

from pathlib import Path
from typing import Any

import click

from dyepack_cli import options
from dyepack_cli.clients import client_for
from dyepack_cli.terminal import print_json, say, warn
from dyepack_client.options import IssueOptions


@click.command(cls=options.GroupedHelp)
@click.argument("files", metavar="PATH...", nargs=-1, required=True, type=options.FILE_OR_FOLDER)
@click.option("--to", multiple=True, type=options.TEXT, metavar="NAME", help="A recipient.")
@click.option("--to-file", type=options.INPUT_FILE, help="Recipients, one a line.")
@click.option("--out", type=options.OUTPUT_FILE, help="Write the spec here. Default: print it.")
@options.flags_of(IssueOptions)
@options.json_option
@options.data_dir_option
def describe(files: tuple[Path, ...], as_json: bool, data_dir: Path | None, **flags: Any) -> None:
    """Write what `issue` would do, as a spec to correct.

    Nothing is issued. Give the corrected spec to `issue` as --spec.
    """
    with client_for(data_dir) as client:
        described = client.describe(files, **options.given(flags))
    warn(described.warnings)
    if as_json:
        print_json(described.raw | {"spec": described.spec})
    elif flags["out"]:
        say(f"Wrote {flags['out']}. Correct it, and give it to `dyepack issue` as --spec.")
    else:
        # TOML is UTF-8 whatever the terminal's encoding, since the output may go to a file.
        click.echo(described.spec.encode(), nl=False)
