"""What an operator does to the store itself, with no gateway: tenants, backups, the master key."""

import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from dyepack.errors import InputError
from dyepack.files.folders import sync_folder
from dyepack_client.destinations import check_outputs, output_file
from dyepack_client.errors import NotFound
from dyepack_client.files import Place
from dyepack_client.local import store_setup
from dyepack_client.local.folder import DataFolder
from dyepack_client.local.operating import Target, operating, operator_store
from dyepack_client.local.stores import open_unchecked
from dyepack_client.watching import Bars, log, no_bars
from dyepack_state.access import api_keys, tenants
from dyepack_state.access.signin import make_signin_token
from dyepack_state.backup.archive import Contents
from dyepack_state.backup.restoring import restore_backup
from dyepack_state.backup.saving import save_backup
from dyepack_state.database import purging
from dyepack_state.settings import new_master_key, parse_master_key
from dyepack_state.store import Store

_LONGEST_KEY_FILE = 1024
_PURGE_SECONDS = 60  # after which the workers see to it


@dataclass(frozen=True)
class TenantKey:
    tenant: str
    name: str
    api_key: str = field(repr=False)  # it has every scope, and is shown this once


@dataclass(frozen=True)
class TenantUse:
    tenant: str
    name: str
    usage: tenants.Usage


@dataclass(frozen=True)
class Rotation:
    key_file: Path
    retired: Path | None  # the old key, if it was the data folder's to keep


class Operator:
    """The store that DYEPACK_REDIS_URL and DYEPACK_BLOBS name, or else a data folder's."""

    def __init__(self, data_dir: Place | None = None, *, progress: Bars = no_bars) -> None:
        data_dir = data_dir or os.environ.get("DYEPACK_DATA_DIR")
        self._data_dir = Path(data_dir) if data_dir else None
        self._bars = progress

    def create_tenant(self, name: str) -> TenantKey:
        with operator_store(self._data_dir, new=True) as (target, store):
            if target.folder and not target.folder.announced() and os.environ.get("DYEPACK_URL"):
                log.warning("This tenant is in %s, and not at DYEPACK_URL.", target.folder.path)
            return _new_key(store, tenants.create_tenant(store, name))

    def new_key(self, name: str) -> TenantKey:
        with operator_store(self._data_dir) as (_, store):
            return _new_key(store, _find(store, name))

    def limit(self, name: str, **limits: Any) -> None:
        """Set `storage_quota_bytes`, `job_quota` or `requests_per_second`. 0 is no limit."""
        if not limits:
            raise InputError("Give at least one limit. `dyepack tenant limit --help` lists them.")
        with operator_store(self._data_dir) as (_, store):
            tenants.update_tenant(store, _find(store, name).id, **limits)

    def tenants(self) -> list[TenantUse]:
        with operator_store(self._data_dir) as (_, store):
            return [
                TenantUse(one.id, one.name, tenants.usage(store, one.id))
                for one in tenants.list_tenants(store)
            ]

    def sign_in(self, api_key: str | None = None) -> str:
        """A one-time link to the console."""
        with operator_store(self._data_dir) as (target, store):
            running = target.folder and target.folder.announced()
            url = store.settings.public_url or (running.url if running else None)
            if not url:
                advice = "Run `dyepack up`" if target.folder else "Set DYEPACK_PUBLIC_URL"
                raise InputError(f"There is no console to sign in to. {advice}.")
            remembered = target.folder.recall().api_key if target.folder else None
            api_key = api_key or os.environ.get("DYEPACK_API_KEY") or remembered
            return sign_in_link(store, url, api_key)

    def backup(self, file: Place | BinaryIO) -> Contents:
        """Write the whole store, encrypted. The master key is not in it, and a restore needs it."""
        output: AbstractContextManager[BinaryIO]
        with operator_store(self._data_dir) as (target, store):
            if isinstance(file, str | os.PathLike):
                path, key_in_file = Path(file), os.environ.get("DYEPACK_MASTER_KEY_FILE")
                check_outputs([path], [Path(key_in_file) if key_in_file else None])
                if target.folder and target.folder.keeps(path):
                    raise InputError(
                        f"{path} is part of the data folder. Write the backup elsewhere."
                    )
                output = output_file(path)
            else:
                output = nullcontext(file)
            with self._bars("Backing up"), output as opened:
                contents = save_backup(store, opened)
                opened.flush()
        key = target.key_file or "the master key"
        log.info("A backup is useless without %s. Keep a copy of that too, in another place.", key)
        return contents

    def restore(self, file: Place | BinaryIO, master_key_file: Place | None = None) -> Contents:
        """Fill an empty store from a backup."""
        key = _read_key(Path(master_key_file)) if master_key_file else None
        with operating(self._data_dir, alone=True, new=True) as target:
            key_file = target.key_file
            is_keyless = key_file is not None and not key_file.exists()
            if is_keyless and not key:
                raise InputError(
                    f"There is no {key_file}. Give the master key that the backup was made "
                    "under, with `master_key_file`."
                )
            if key and not is_keyless and target.settings().master_key != parse_master_key(key):
                raise InputError(
                    f"{master_key_file} is not the key in {key_file or 'the environment'}, which "
                    "is never overwritten. Restore into a new `data_dir`, with no key in the "
                    "environment."
                )
            with (
                open_unchecked(target.settings(key)) as store,
                _rereadable(file, target) as source,
                self._bars("Restoring"),
            ):
                contents = restore_backup(store, source)
            if is_keyless and key_file and key:
                store_setup.write_key(key_file, key)
            if target.folder:
                store_setup.ensure_first_tenant(target.folder, target.redis_url)
        return contents

    def rotate_master_key(self, new_key_file: Place | None = None) -> Rotation:
        """Put the store under a new master key. If it is cut short, call it again."""
        with operating(self._data_dir, alone=True) as target:
            if target.folder and (key_file := target.key_file):
                if new_key_file:
                    raise InputError(f"The new key is made in {key_file}: drop `new_key_file`.")
                return Rotation(key_file, _rotate_in_folder(target, target.folder))
            if not new_key_file:
                raise InputError("Say where the new key is, or is to be made, with `new_key_file`.")
            _rotate(target, Path(new_key_file))
            return Rotation(Path(new_key_file), None)


@contextmanager
def _rereadable(file: Place | BinaryIO, target: Target) -> Iterator[BinaryIO]:
    """A backup is checked before it is used, so a pipe is saved first. It stays encrypted."""
    with ExitStack() as files:
        if isinstance(file, str | os.PathLike):
            file = files.enter_context(open(file, "rb"))
        if not file.seekable():
            blobs = os.environ.get("DYEPACK_BLOBS", "")
            roomy = target.folder.path if target.folder else blobs if os.path.isdir(blobs) else None
            pipe, file = file, files.enter_context(tempfile.TemporaryFile(dir=roomy))
            shutil.copyfileobj(pipe, file)
        yield file


def sign_in_link(store: Store, url: str, api_key: str | None) -> str:
    if not (key := api_keys.authenticate(store, api_key or "")):
        raise InputError("Set DYEPACK_API_KEY to a valid key of the tenant to sign in as.")
    return f"{url.rstrip('/')}/#signin={make_signin_token(store, key.tenant, key.id)}"


def _find(store: Store, name: str) -> tenants.Tenant:
    if found := tenants.find_tenant(store, name):
        return found
    raise NotFound(f"There is no tenant named {name}. `dyepack tenant list` shows them.")


def _new_key(store: Store, holder: tenants.Tenant) -> TenantKey:
    _, secret = api_keys.create_key(store, holder.id, name="from the operator")
    return TenantKey(holder.id, holder.name, secret)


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
        if complaint := purging.advance(store.scripts, _PURGE_SECONDS):
            log.warning(complaint)


def _read_key(path: Path) -> str:
    with path.open(errors="replace") as file:
        key = file.read(_LONGEST_KEY_FILE).strip()
    try:
        parse_master_key(key)
    except InputError:
        raise InputError(f"{path} is not a master key: 32 bytes, in base64 or hex.") from None
    return key
