"""The one way to a gateway: an address, or else the stack on a data folder."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from dyepack.errors import InputError
from dyepack_client.gateway import Gateway


def connect(
    data_dir: Path | None, url: str | None = None, api_key: str | None = None
) -> AbstractContextManager[Gateway]:
    """What is not given comes from DYEPACK_URL and DYEPACK_API_KEY. An address comes first."""
    url = url or os.environ.get("DYEPACK_URL", "").strip()
    api_key = api_key or os.environ.get("DYEPACK_API_KEY", "").strip()
    if not url:
        return connect_locally(data_dir, api_key)
    if not api_key:
        raise InputError(
            "DYEPACK_URL is set, but DYEPACK_API_KEY is not. `dyepack tenant create` makes a key."
        )
    return Gateway(url, api_key)


@contextmanager
def connect_locally(data_dir: Path | None, api_key: str = "") -> Iterator[Gateway]:
    """Without a key, act as the data folder's first tenant."""
    from dyepack_client.local.folder import DataFolder
    from dyepack_client.local.stack import Stack

    stack = Stack(DataFolder(data_dir))
    with stack.in_use() as addresses:
        key = api_key or stack.folder.recall().api_key or ""
        renew_key = None if api_key else stack.renew_api_key
        with Gateway(addresses.url, key, diagnose=stack.diagnose, renew_key=renew_key) as gateway:
            gateway.is_outdated = stack.was_replaced
            yield gateway
