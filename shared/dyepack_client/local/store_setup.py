"""What a data folder's store needs once: a master key and a first tenant.

Neither is ever made afresh beside earlier data. A new key or an empty store would look healthy,
and give the recipients of old copies different ones.
"""

import os
from pathlib import Path

from dyepack.errors import InputError
from dyepack_client.atomic import atomic_file
from dyepack_client.local.folder import DataFolder, Remembered
from dyepack_client.local.stores import open_checked, open_unchecked
from dyepack_client.watching import log
from dyepack_state.settings import ServiceSettings, new_master_key

FIRST_TENANT = "local"


def key_is_in_environment() -> bool:
    return bool(os.environ.get("DYEPACK_MASTER_KEY") or os.environ.get("DYEPACK_MASTER_KEY_FILE"))


def environment(folder: DataFolder, redis_url: str) -> dict[str, str]:
    """The services' settings, where the caller's environment does not give them."""
    blobs = _outside_blobs(folder) or str(folder.blobs)
    key = {} if key_is_in_environment() else {"DYEPACK_MASTER_KEY_FILE": str(folder.master_key)}
    return {"DYEPACK_REDIS_URL": redis_url, "DYEPACK_BLOBS": blobs, **key}


def settings(folder: DataFolder, redis_url: str, key: str | None = None) -> ServiceSettings:
    return ServiceSettings.from_env(with_key({**os.environ, **environment(folder, redis_url)}, key))


def with_key(variables: dict[str, str], key: str | None) -> dict[str, str]:
    override = {"DYEPACK_MASTER_KEY": key, "DYEPACK_MASTER_KEY_FILE": ""} if key else {}
    return variables | override


def write_key(path: Path, key: str) -> None:
    with atomic_file(path) as file:
        file.write(f"{key.strip()}\n".encode())


def ensure_master_key(folder: DataFolder, redis_url: str) -> None:
    if folder.next_master_key.exists():
        raise InputError("A rotation was cut short. Run `dyepack rotate-master-key` to finish it.")
    if key_is_in_environment():
        return
    if os.path.lexists(folder.master_key):
        _warn_if_only_the_key_is_left(folder, redis_url)
        return
    key = new_master_key()
    is_new = not folder.holds_data()
    if is_new and not folder.has_embedded_redis():
        with open_unchecked(settings(folder, redis_url, key)) as store:
            is_new = store.is_empty()
    if not is_new:
        raise InputError(
            f"{folder.master_key} is missing, but there is data that was encrypted with it. Put "
            "the key back, or give it in DYEPACK_MASTER_KEY_FILE. No new key was made."
        )
    write_key(folder.master_key, key)


def _warn_if_only_the_key_is_left(folder: DataFolder, redis_url: str) -> None:
    """This is no error, since an operator may put a new key in the folder before its first use."""
    if folder.remembered.exists():
        return  # `ensure_first_tenant` refuses a folder that has this file and an empty store
    with open_unchecked(settings(folder, redis_url)) as store:
        if store.is_empty():
            log.warning(
                "%s has a master key but no store, so it starts empty. The key alone does not "
                "bring back copies that were issued with it: they cannot be traced, and their "
                "recipients would get different ones. If there are any, issue nothing here, and "
                "run `dyepack restore` on your backup with this key and a new `data_dir`.",
                folder.path,
            )


def ensure_first_tenant(folder: DataFolder, redis_url: str) -> None:
    """Leave a working API key in the folder, with the addresses of the stores that it is for."""
    from dyepack_state.access.api_keys import authenticate, create_key
    from dyepack_state.access.tenants import create_tenant, find_tenant

    before, chosen = folder.recall(), settings(folder, redis_url)
    with open_unchecked(chosen) as store:
        if before.api_key and store.is_empty():
            where = folder.redis if folder.has_embedded_redis() else f"Redis at {store.address}"
            raise InputError(
                f"{folder.path} has been used before, but {where} holds none of its records. Put "
                "them back, run `dyepack restore`, or start afresh in another `data_dir`."
            )
    with open_checked(chosen) as store:
        for warning in store.warnings:
            log.warning(warning)
        api_key = before.api_key
        if not (api_key and authenticate(store, api_key)):
            tenant = find_tenant(store, FIRST_TENANT) or create_tenant(store, FIRST_TENANT)
            api_key = create_key(store, tenant.id, name="command line")[1]
    outside_redis = None if folder.has_embedded_redis() else redis_url
    if (now := Remembered(api_key, outside_redis, _outside_blobs(folder))) != before:
        folder.remember(now)


def _outside_blobs(folder: DataFolder) -> str | None:
    if blobs := os.environ.get("DYEPACK_BLOBS"):
        return blobs if "://" in blobs else os.path.abspath(blobs)
    return folder.recall().blobs
