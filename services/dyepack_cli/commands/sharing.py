"""The commands that hand copies over: `share`, `revoke`, `receipt` and `public-key`."""

import os
import re
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from dyepack.errors import InputError
from dyepack.wording import counted
from dyepack_cli import options
from dyepack_cli.clients import client_for
from dyepack_cli.commands.up import DEFAULT_PORT
from dyepack_cli.terminal import note, print_json, print_table, say, warn
from dyepack_cli.wording import describe_time
from dyepack_client.results import Json

_NEEDS_UP = (
    "Links work only while `dyepack up` runs. For other machines to reach it, put it behind a "
    "proxy, and set DYEPACK_PUBLIC_URL."
)


class _NamesAfterTo(click.Command):
    """`--to a b` is `--to a --to b`. A dataset's id ends the names."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spelt: list[str] = []
        for arg in args:
            is_name = spelt[-2:-1] == ["--to"] and not arg.startswith(("-", "ds_", "stu_"))
            spelt += ["--to", arg] if is_name else [arg]
        return super().parse_args(ctx, spelt)


@click.command(cls=_NamesAfterTo, short_help="Make each recipient a link to accept and download.")
@click.argument("datasets", metavar="DATASET...", nargs=-1, required=True, type=options.TEXT)
@click.option("--to", multiple=True, type=options.TEXT, metavar="NAME...", help="Recipients.")
@click.option("--to-file", type=options.INPUT_FILE, help="Recipients, one a line.")
@click.option("--terms", type=options.INPUT_FILE, help="What they must accept, as plain text.")
@click.option("--days", type=float, metavar="N", help="How long links work. Default: 7; most: 90.")
@click.option("--sender", type=options.TEXT, metavar="NAME", help="Default: the owner.")
@options.json_option
@options.data_dir_option
def share(datasets: Sequence[str], as_json: bool, data_dir: Path | None, **flags: Any) -> None:
    """Make each recipient a link to a page, where it accepts the terms and downloads its copy.

    A name that has no copy of a DATASET yet is issued one.
    """
    lasting = _lasting_address(data_dir)
    with client_for(data_dir) as client:
        shares = [lasting(x.raw) for x in client.share(datasets, **options.given(flags))]
    if as_json:
        print_json({"items": shares})
        return
    print_table(("recipient", "link"), ((x["recipient"], x["url"]) for x in shares))
    note(
        f"Send each link to its recipient alone: whoever has it can download that copy, until "
        f"{describe_time(shares[0]['expires_at'])}. "
        f"The page names the sender as {shares[0]['sender']}."
    )


@click.command()
@click.argument("dataset", type=options.TEXT)
@options.json_option
@options.data_dir_option
def shares(dataset: str, as_json: bool, data_dir: Path | None) -> None:
    """List the recipients' pages for DATASET, and whether each was accepted."""
    lasting = _lasting_address(data_dir)
    with client_for(data_dir) as client:
        items = [lasting(x.raw) for x in client.shares(dataset)]
    if as_json:
        print_json({"items": items})
    elif not items:
        note("There is no share yet.")
    else:
        rows = (
            (x["id"], x["recipient"], x["state"], _when(x["accepted_at"]), _when(x["expires_at"]))
            for x in items
        )
        print_table(("share", "recipient", "state", "accepted", "expires"), rows)


@click.command()
@click.argument("dataset", required=False, type=options.TEXT)
@click.option(
    "--to", type=options.TEXT, metavar="NAME", help="Only this recipient's working links."
)
@options.json_option
@options.data_dir_option
def links(dataset: str | None, to: str | None, as_json: bool, data_dir: Path | None) -> None:
    """List the pages and direct links to DATASET, or those of one recipient that still work."""
    if dataset is None and to is None:
        raise InputError("Give a dataset, or a recipient with `to`.")
    lasting = _lasting_address(data_dir)
    with client_for(data_dir) as client:
        found = (
            client.links(dataset or "") if to is None else client.working_links(to, dataset=dataset)
        )
    items = [lasting(link.raw) for link in found]
    if as_json:
        print_json({"items": items})
    elif not items:
        note("There is no such link.")
    else:
        rows = (
            (
                x["id"],
                x["recipient"],
                x["kind"],
                x["state"],
                _when(x["revoked_at"] or x["expires_at"]),
            )
            for x in items
        )
        print_table(("link", "recipient", "kind", "state", "ends"), rows)


@click.command(short_help="Stop links from working.")
@click.argument("ids", metavar="[LINK]...", nargs=-1, type=options.TEXT)
@click.option("--to", type=options.TEXT, metavar="NAME", help="Stop all of this recipient's links.")
@click.option("--dataset", type=options.TEXT, metavar="ID", help="With --to: only links to this.")
@options.data_dir_option
def revoke(ids: Sequence[str], to: str | None, dataset: str | None, data_dir: Path | None) -> None:
    """Stop each LINK, or all of one recipient's. `dyepack list links` shows their ids."""
    if bool(ids) == (to is not None) or (ids and dataset is not None):
        raise InputError("Give either the ids of links, or `to` with or without `dataset`.")
    with client_for(data_dir) as client:
        if to is not None:
            revoked = counted(len(client.revoke_links(to, dataset=dataset)), "link")
            say(f"Revoked {revoked} for {to}. A copy that was downloaded can still be traced.")
        recipients = []
        for id in ids:
            recipients.append(client.link(id).recipient)
            client.revoke_share(id)
            say(f"Revoked {id}. A copy that was downloaded can still be traced.")
        for name in dict.fromkeys(recipients):
            if others := client.working_links(name):
                command = f"dyepack revoke --to {shlex.quote(name)}"
                working = counted(len(others), "working link")
                note(f"{name} still has {working}. To end all: {command}")


@click.command(short_help="Write the signed receipt for one copy.")
@click.argument("dataset", type=options.TEXT)
@click.option("--to", required=True, type=options.TEXT, metavar="NAME", help="The recipient.")
@click.option("--out", required=True, type=options.OUTPUT_FILE, help="Where to write it.")
@options.data_dir_option
def receipt(dataset: str, to: str, out: Path, data_dir: Path | None) -> None:
    """Write the signed receipt for one copy of DATASET, to keep and to give to its recipient."""
    with client_for(data_dir) as client:
        say(f"The receipt is in {client.receipt(dataset, to, out)}.")


@click.command("public-key", short_help="Print the key that checks receipts and bundles.")
@options.data_dir_option
def public_key(data_dir: Path | None) -> None:
    """Print the key that checks this tenant's receipts and bundles, as PEM."""
    with client_for(data_dir) as client:
        click.echo(client.public_key(), nl=False)


def _lasting_address(data_dir: Path | None) -> Callable[[Json], Json]:
    """A stack that runs for one command takes any port, and a link to that would die with it."""
    if os.environ.get("DYEPACK_URL", "").strip():
        return lambda share: share
    from dyepack_client.local.folder import DataFolder
    from dyepack_client.local.locks import is_held

    if is_held(DataFolder(data_dir).supervisor_lock):
        return lambda share: share
    warn([_NEEDS_UP])
    if os.environ.get("DYEPACK_PUBLIC_URL", "").strip():
        return lambda share: share
    return lambda x: x | {"url": re.sub(r":\d+/", f":{DEFAULT_PORT}/", x["url"], count=1)}


def _when(timestamp: str | None) -> str:
    return describe_time(timestamp) if timestamp else "-"
