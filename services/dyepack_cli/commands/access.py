"""The operator's commands that let people in: `tenant` and `sign-in`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dyepack_cli import options
from dyepack_cli.clients import operator_for
from dyepack_cli.terminal import note, print_json, print_table, say

if TYPE_CHECKING:
    from dyepack_client.local.operator import TenantKey


@click.group()
def tenant() -> None:
    """Create tenants, and set their limits."""


@tenant.command()
@click.argument("name", type=options.TEXT)
@options.json_option
@options.data_dir_option
def create(name: str, as_json: bool, data_dir: Path | None) -> None:
    """Create a tenant, and print its first API key."""
    _print_new_key(operator_for(data_dir).create_tenant(name), as_json)


@tenant.command("new-key")
@click.argument("name", type=options.TEXT)
@options.json_option
@options.data_dir_option
def new_key(name: str, as_json: bool, data_dir: Path | None) -> None:
    """Print a new API key for a tenant that has lost its own."""
    _print_new_key(operator_for(data_dir).new_key(name), as_json)


@tenant.command()
@click.argument("name", type=options.TEXT)
@click.option("--storage-quota-bytes", type=int, metavar="N", help="The most it may store.")
@click.option("--job-quota", type=int, metavar="N", help="The most unfinished jobs it may have.")
@click.option("--requests-per-second", type=float, metavar="N", help="Its rate limit.")
@options.data_dir_option
def limit(name: str, data_dir: Path | None, **limits: Any) -> None:
    """Set a tenant's own limits, in place of the deployment's. 0 is no limit."""
    operator_for(data_dir).limit(name, **options.given(limits))
    say(f"Changed the limits of {name}.")


@tenant.command("list")
@options.json_option
@options.data_dir_option
def list_(as_json: bool, data_dir: Path | None) -> None:
    """List the tenants, and what they use."""
    items = [
        {"tenant": one.tenant, "name": one.name, **vars(one.usage)}
        for one in operator_for(data_dir).tenants()
    ]
    if as_json:
        print_json({"items": items})
    else:
        columns = ("tenant", "name", "stored_bytes", "unfinished_jobs")
        header = [column.replace("_", " ") for column in columns]
        print_table(header, ([item[column] for column in columns] for item in items))


@click.command("sign-in")
@options.data_dir_option
def sign_in(data_dir: Path | None) -> None:
    """Print a one-time link to the console. It signs in as DYEPACK_API_KEY, if that is set."""
    say(operator_for(data_dir).sign_in())


def _print_new_key(key: "TenantKey", as_json: bool) -> None:
    if as_json:
        print_json(vars(key))
    else:
        say(f"Tenant: {key.name} ({key.tenant})")
        say(f"API key: {key.api_key}")
        note("The key has every scope. It is shown only this once.")
