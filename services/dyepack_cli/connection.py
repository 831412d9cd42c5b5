"""The one way to a gateway: DYEPACK_URL, or else the stack on the data folder."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dyepack.errors import InputError
from dyepack_cli.client import Gateway


@contextmanager
def connect(data_dir: Path | None) -> Iterator[Gateway]:
    url = os.environ.get("DYEPACK_URL", "").strip()
    api_key = os.environ.get("DYEPACK_API_KEY", "").strip()
    if not url:
        with connect_locally(data_dir, api_key) as gateway:
            yield gateway
    elif not api_key:
        raise InputError(
            "DYEPACK_URL is set, but DYEPACK_API_KEY is not. `dyepack tenant create` makes a key."
        )
    else:
        with Gateway(url, api_key) as gateway:
            yield gateway


@contextmanager
def connect_locally(data_dir: Path | None, api_key: str = "") -> Iterator[Gateway]:
    """Without a key, act as the data folder's first tenant."""
    from dyepack_cli.local.folder import DataFolder
    from dyepack_cli.local.stack import Stack

    stack = Stack(DataFolder(data_dir))
    with stack.in_use() as addresses:
        key = api_key or stack.folder.recall().api_key or ""
        renew_key = None if api_key else stack.renew_api_key
        with Gateway(addresses.url, key, diagnose=stack.diagnose, renew_key=renew_key) as gateway:
            yield gateway
