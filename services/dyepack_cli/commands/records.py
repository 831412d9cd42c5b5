"""The commands that keep a tenant's records: `fit`, `list`, `delete` and `erase`."""

import json
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import click

from dyepack.errors import InputError
from dyepack.wording import counted
from dyepack_cli import options
from dyepack_cli.clients import client_for
from dyepack_cli.commands.sharing import links, shares
from dyepack_cli.commands.withdrawals import withdrawals
from dyepack_cli.terminal import note, print_json, print_table, say, warn
from dyepack_cli.wording import describe_summary, describe_time
from dyepack_client.options import ColumnOptions
from dyepack_client.results import Answer, Deletion, Erasure, Json


@click.command()
@click.argument("panel", type=options.INPUT_FILE)
@options.flags_of(ColumnOptions)
@options.json_option
@options.data_dir_option
def fit(panel: Path, as_json: bool, data_dir: Path | None, **flags: Any) -> None:
    """Fit PANEL once, to use with --model from then on."""
    with client_for(data_dir) as client:
        fitted = client.fit(panel, **options.given(flags))
    warn(fitted.warnings, about=panel.name)
    if as_json:
        print_json(fitted.raw)
    else:
        say(f"{panel.name}: {describe_summary(fitted.summary.raw)}.")
        say(f"Use it with --model {fitted.model}", bold=True)


@click.group("list", short_help="List datasets, recipients, links and other records.")
def list_() -> None:
    """List datasets, studies, collections, recipients, links, models, or the audit log."""


list_.add_command(shares)
list_.add_command(links)
list_.add_command(withdrawals)


@list_.command()
@options.json_option
@options.data_dir_option
def datasets(as_json: bool, data_dir: Path | None) -> None:
    """List the files that have been registered."""
    header = ("dataset", "owner", "file", "scheme", "recipients", "collection")

    def row(item: Json) -> Iterable[object]:
        facts = item["id"], item["owner"], item["filename"], item["settings"]["scheme"]
        return *facts, f"{item['recipients']:,}", item.get("collection") or "separate"

    with client_for(data_dir) as client:
        _list(client.datasets(), header, row, as_json)


@list_.command()
@options.json_option
@options.data_dir_option
def studies(as_json: bool, data_dir: Path | None) -> None:
    """List the folders that have been issued, once for each time that they had changed."""

    def row(item: Json) -> Iterable[object]:
        facts = item["id"], item["owner"], item["name"], describe_time(item["created_at"])
        return *facts, f"{item['files']:,}", f"{item['recipients']:,}"

    with client_for(data_dir) as client:
        _list(
            client.studies(),
            ("study", "owner", "name", "date", "files", "recipients"),
            row,
            as_json,
        )


@list_.command()
@options.json_option
@options.data_dir_option
def collections(as_json: bool, data_dir: Path | None) -> None:
    """List each collection's releases, oldest first."""
    with client_for(data_dir) as client:
        found = client.collections()
    if as_json:
        items = [vars(x) | {"releases": [release.raw for release in x.releases]} for x in found]
        print_json({"items": items})
    elif not found:
        note("There is no collection yet.")
    else:
        header = ("collection", "owner", "release", "dataset", "file", "recipients")
        rows = (
            (x.id, x.owner, number, release.dataset, release.filename, f"{release.recipients:,}")
            for x in found
            for number, release in enumerate(x.releases, 1)
        )
        print_table(header, rows)


@list_.command()
@click.argument("dataset", type=options.TEXT)
@options.json_option
@options.data_dir_option
def recipients(dataset: str, as_json: bool, data_dir: Path | None) -> None:
    """List who has a copy of DATASET, and since when."""

    def row(item: Json) -> Iterable[object]:
        return item["recipient"], describe_time(item["issued_at"])

    with client_for(data_dir) as client:
        _list(client.recipients(dataset), ("recipient", "issued"), row, as_json)


@list_.command()
@options.json_option
@options.data_dir_option
def models(as_json: bool, data_dir: Path | None) -> None:
    """List the panels that have been fitted."""

    def row(item: Json) -> Iterable[object]:
        return item["id"], item["filename"], describe_summary(item["summary"])

    with client_for(data_dir) as client:
        _list(client.models(), ("model", "file", "holds"), row, as_json)


@list_.command()
@click.option("--action", type=options.TEXT, help="Such as copy.downloaded, or key for all key.*.")
@click.option("--dataset", type=options.TEXT, metavar="ID")
@click.option("--recipient", type=options.TEXT, metavar="NAME")
@click.option("--since", type=options.TEXT, metavar="TIME", help="Such as 2026-03-01; in UTC.")
@click.option("--until", type=options.TEXT, metavar="TIME", help="Only what came before this.")
@options.json_option
@options.data_dir_option
def audit(as_json: bool, data_dir: Path | None, **filters: str | None) -> None:
    """List who did what, newest first."""

    def row(item: Json) -> Iterable[object]:
        files = {"files": [*names.values()]} if (names := item.get("filenames")) else {}
        details = json.dumps(item["details"] | files, ensure_ascii=False)
        return item["action"], describe_time(item["at"]), item["key"], item["via"], details

    with client_for(data_dir) as client:
        _list(client.audit(**filters), ("entry", "time", "key", "via", "details"), row, as_json)


@click.command()
@click.argument("dataset", type=options.TEXT)
@click.option("--yes", is_flag=True, help="Do not ask first.")
@options.data_dir_option
def delete(dataset: str, yes: bool, data_dir: Path | None) -> None:
    """Destroy one DATASET, or a study. Its other releases keep their marks."""
    with client_for(data_dir) as client:
        _confirm(_describe_deletion(client.preview_deletion(dataset)), "Delete it?", yes)
        client.delete(dataset)
    say(f"Deleted {dataset}. Backups made before now still hold it.")


@click.command()
@click.argument("owner", type=options.TEXT)
@click.option("--yes", is_flag=True, help="Do not ask first.")
@options.data_dir_option
def erase(owner: str, yes: bool, data_dir: Path | None) -> None:
    """Destroy OWNER's key, files and results. Their copies can never be traced again."""
    if not yes:  # if nobody can answer, refuse before a stack is started
        _require_terminal(f"No copy of {owner}'s data could ever be traced again.")
    with client_for(data_dir) as client:
        _confirm(_describe_erasure(client.preview_erasure(owner)), "Erase it?", yes)
        client.erase(owner)
    say(f"Erased {owner}. Backups made before now still hold their data.")


def _describe_deletion(found: Deletion) -> str:
    if not found.recipients:
        return f"No copy of {found.filename} has been issued."
    lines = [f"{found.filename} was issued to {counted(found.recipients, 'recipient')}."]
    if found.untraceable:
        more = found.untraceable - len(found.names)
        names = ", ".join(found.names) + f" and {more:,} more" * bool(more)
        lines.append(f"Once it is deleted, the copies of {names} can no longer be traced.")
    if kept := found.recipients - found.untraceable:
        lines.append(
            f"The copies of the {counted(kept, 'recipient')} with another release of it can then "
            "be traced only by the data that the remaining releases share."
        )
    return " ".join(lines)


def _describe_erasure(found: Erasure) -> str:
    lost = f"{counted(found.datasets, 'dataset')} and {counted(found.verdicts, 'verdict')}"
    if found.deleted_datasets:
        lost += f", and what is left of {counted(found.deleted_datasets, 'deleted dataset')}"
    return f"This destroys {lost}. No copy of {found.owner}'s data could ever be traced again."


def _confirm(cost: str, question: str, yes: bool) -> None:
    """Say what a command will destroy, and ask first unless the user has said `yes` already."""
    if yes:
        say(cost)
        return
    _require_terminal(cost)
    note(cost)
    click.confirm(question, abort=True, err=True)


def _require_terminal(cost: str) -> None:
    if not sys.stdin.isatty():
        raise InputError(f"{cost} Pass --yes if that is what you want.")


def _list(
    records: Iterable[Answer],
    header: Sequence[str],
    row: Callable[[Json], Iterable[object]],
    as_json: bool,
) -> None:
    items = [record.raw for record in records]
    if as_json:
        print_json({"items": items})
    elif items:
        print_table(header, (tuple(row(item)) for item in items))
    else:
        note(f"There is no {header[0]} yet.")
