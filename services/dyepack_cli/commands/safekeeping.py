"""The operator's commands that keep the store safe: `backup`, `restore`, `rotate-master-key`."""

import os
import sys
import time
from pathlib import Path

import click

from dyepack.errors import InputError
from dyepack.wording import counted
from dyepack_cli import options
from dyepack_cli.atomic import atomic_file
from dyepack_cli.destinations import check_outputs
from dyepack_cli.local import store_setup
from dyepack_cli.local.folder import DataFolder
from dyepack_cli.operating import Target, operating, operator_store
from dyepack_cli.stores import open_unchecked
from dyepack_cli.terminal import note, progress_bar, say
from dyepack_state.backup.archive import Contents
from dyepack_state.backup.restoring import restore_backup
from dyepack_state.backup.saving import save_backup
from dyepack_state.blobs.folder import sync_folder
from dyepack_state.settings import new_master_key, parse_master_key

_LONGEST_KEY_FILE = 1024
_STANDARD_OUTPUT = Path("-")


@click.command()
@click.argument("file", type=options.OUTPUT_FILE)
@options.data_dir_option
def backup(file: Path, data_dir: Path | None) -> None:
    """Write the whole store to FILE, encrypted; - is standard output.

    dyepack may be running meanwhile. The master key is not in FILE, and a restore needs it.
    """
    if file == _STANDARD_OUTPUT:
        if sys.stdout.isatty():
            raise InputError("A backup is not text. Redirect it to a file, or name one.")
        with operator_store(data_dir) as (target, store), progress_bar("Backing up"):
            contents = save_backup(store, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        note(f"Backed up {_describe(contents)}.")
    else:
        key_in_file = os.environ.get("DYEPACK_MASTER_KEY_FILE")
        check_outputs([file], [Path(key_in_file) if key_in_file else None])
        with operator_store(data_dir) as (target, store):
            if target.folder and target.folder.keeps(file):
                raise InputError(f"{file} is part of the data folder. Write the backup elsewhere.")
            file.parent.mkdir(parents=True, exist_ok=True)
            with progress_bar("Backing up"), atomic_file(file) as output:
                contents = save_backup(store, output)
        say(f"Backed up {_describe(contents)} to {file}.")
    key = target.key_file or "the master key"
    note(f"It is useless without {key}. Keep a copy of that too, in another place.")


@click.command()
@click.argument("file", type=options.INPUT_FILE)
@click.option(
    "--master-key-file",
    type=options.INPUT_FILE,
    help="The key that the backup was made under, if the data folder no longer has it.",
)
@options.data_dir_option
def restore(file: Path, master_key_file: Path | None, data_dir: Path | None) -> None:
    """Fill an empty store from the backup in FILE."""
    key = _read_key(master_key_file) if master_key_file else None
    with operating(data_dir, alone=True, new=True) as target:
        key_file = target.key_file
        is_keyless = key_file is not None and not key_file.exists()
        if is_keyless and not key:
            raise InputError(
                f"There is no {key_file}. Give the master key that the backup was made under, "
                "with --master-key-file."
            )
        if key and not is_keyless and target.settings().master_key != parse_master_key(key):
            raise InputError(
                f"{master_key_file} is not the key in {key_file or 'the environment'}, which is "
                "never overwritten. Restore into a new --data-dir, with no key in the environment."
            )
        with (
            open_unchecked(target.settings(key)) as store,
            file.open("rb") as source,
            progress_bar("Restoring"),
        ):
            contents = restore_backup(store, source)
        if is_keyless and key_file and key:
            store_setup.write_key(key_file, key)
        if target.folder:
            store_setup.ensure_first_tenant(target.folder, target.redis_url)
    say(f"Restored {_describe(contents)} from {file}.")


@click.command("rotate-master-key")
@click.option(
    "--new-key-file",
    type=options.OUTPUT_FILE,
    help="For a key that is given in the environment: the new key, made here if FILE is absent.",
)
@options.data_dir_option
def rotate_master_key(new_key_file: Path | None, data_dir: Path | None) -> None:
    """Put the store under a new master key. If it is cut short, run it again."""
    with operating(data_dir, alone=True) as target:
        if target.folder and target.key_file:
            if new_key_file:
                raise InputError(f"The new key is made in {target.key_file}: drop --new-key-file.")
            retired = _rotate_in_folder(target, target.folder)
            say(f"The new master key is in {target.key_file}. The old one is in {retired}.")
        elif new_key_file:
            _rotate(target, new_key_file)
            say(f"The new master key is in {new_key_file}. Restart every service with it.")
        else:
            raise InputError("Say where the new key is, or is to be made, with --new-key-file.")
    note("Earlier backups open with the old key alone. Make a new backup before you destroy it.")


def _rotate_in_folder(target: Target, folder: DataFolder) -> Path:
    _rotate(target, folder.next_master_key)
    retired = folder.master_key.with_suffix(f".key.retired-{time.time_ns() // 10**6}")
    store_setup.write_key(retired, _read_key(folder.master_key))
    folder.next_master_key.replace(folder.master_key)
    sync_folder(folder.path)
    return retired


def _rotate(target: Target, new_key_file: Path) -> None:
    with open_unchecked(target.settings()) as store:
        if not new_key_file.exists():
            store.keyring.check()
            # On disk before anything is encrypted with it.
            store_setup.write_key(new_key_file, new_master_key())
        store.keyring.rotate(parse_master_key(_read_key(new_key_file)))


def _read_key(path: Path) -> str:
    with path.open(errors="replace") as file:
        key = file.read(_LONGEST_KEY_FILE).strip()
    try:
        parse_master_key(key)
    except InputError:
        raise InputError(f"{path} is not a master key: 32 bytes, in base64 or hex.") from None
    return key


def _describe(contents: Contents) -> str:
    return (
        f"{counted(contents.tenants, 'tenant')}, {counted(contents.datasets, 'dataset')} and "
        f"{counted(contents.recipients, 'copy', 'copies')}"
    )
