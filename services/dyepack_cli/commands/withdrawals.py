"""The commands about people: `withdraw`, `holders` and `list withdrawals`."""

from pathlib import Path

import click

from dyepack.wording import counted, counted_units, listed
from dyepack_cli import options
from dyepack_cli.clients import client_for
from dyepack_cli.terminal import note, print_json, print_table, say, warn
from dyepack_cli.wording import describe_time

_ids_argument = click.argument("ids", metavar="[ID]...", nargs=-1, type=options.TEXT)
_from_option = click.option(
    "--from", "from_file", type=options.INPUT_FILE, help="Real ids, one a line."
)


@click.command(short_help="Take people out of later copies, and write notices.")
@_ids_argument
@_from_option
@options.owner_option
@click.option(
    "--out", required=True, type=options.FOLDER, help="Notices go to OUT/NAME/withdrawn.csv."
)
@options.json_option
@options.data_dir_option
def withdraw(
    ids: tuple[str, ...],
    from_file: Path | None,
    owner: str,
    out: Path,
    as_json: bool,
    data_dir: Path | None,
) -> None:
    """Take the people with these real ids out of all later copies. It cannot be undone.

    Each recipient who holds one of them gets a notice, with the ids as it knows them. Copies that
    are out already can still be traced.
    """
    with client_for(data_dir) as client:
        found = client.withdraw(ids, out, from_file=from_file, owner=owner)
    warn(found.warnings)
    if as_json:
        notices = [holder.raw | {"notice": str(holder.notice)} for holder in found.holders]
        print_json(found.raw | {"holders": notices, "warnings": found.warnings})
        return
    people = counted_units(len(found.people), "person")
    say(f"Withdrew {people}, and wrote {counted(len(found.holders), 'notice')}.", bold=True)
    if found.holders:
        say("")
        rows = ((x.recipient, f"{len(x.people):,}", x.notice) for x in found.holders)
        print_table(("recipient", "people", "notice"), rows)


@click.command(short_help="Say which recipients hold a person.")
@_ids_argument
@_from_option
@options.owner_option
@options.json_option
@options.data_dir_option
def holders(
    ids: tuple[str, ...], from_file: Path | None, owner: str, as_json: bool, data_dir: Path | None
) -> None:
    """Say which recipients were issued the people with these real ids, and under which ids."""
    with client_for(data_dir) as client:
        found = client.holders(ids, from_file=from_file, owner=owner)
    warn(found.warnings)
    if as_json:
        print_json(found.raw)
    elif not found.holders:
        say(f"No recipient was issued {listed(found.people)}.")
    else:
        rows = (
            (x.recipient, listed(x.people), listed(x.ids) or "records only", listed(x.filenames))
            for x in found.holders
        )
        print_table(("recipient", "people", "known as", "files"), rows)


@click.command()
@options.owner_option
@options.json_option
@options.data_dir_option
def withdrawals(owner: str, as_json: bool, data_dir: Path | None) -> None:
    """List the people who have withdrawn from an owner's data, newest first."""
    with client_for(data_dir) as client:
        found = client.withdrawals(owner=owner)
    if as_json:
        print_json({"items": [one.raw for one in found]})
    elif not found:
        note("Nobody has withdrawn.")
    else:
        rows = ((x.id, describe_time(x.raw["created_at"]), listed(x.people)) for x in found)
        print_table(("withdrawal", "time", "people"), rows)
