"""The operator's settings. Each field is read from the environment as DYEPACK_<FIELD>."""

import base64
import os
import secrets
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from dyepack.errors import InputError, require_range

_KEY_BYTES = 32
_MAKE_A_KEY = "Make one with `openssl rand -base64 32`, and keep it safe."


@dataclass(frozen=True)
class ServiceSettings:
    redis_url: str = field(repr=False)
    master_key: bytes = field(repr=False)
    blobs: str  # a folder, or s3://bucket/prefix
    redis_replicas: int = 0  # replicas that must confirm new recipients before an issuance ends
    s3_endpoint_url: str | None = None
    disk_reserve_bytes: int = 32 << 20  # left free, because Redis exits when its disk fills
    max_upload_bytes: int = 256 << 30
    max_unpacked_bytes: int = 1 << 40
    requests_per_second: float = 0.0  # for each tenant; here and in the quotas, 0 is no limit
    storage_quota_bytes: int = 0
    job_quota: int = 10_000  # unfinished jobs
    job_retention_days: float = 0.0  # for ended jobs other than attributions; 0 is for ever
    lease_seconds: float = 8.0
    max_attempts: int = 5
    task_seconds: float = 6 * 3600.0  # a task that runs longer is killed, as a failed attempt
    shard_size: int = 125_000  # the most recipients in one task
    allow_private_webhooks: bool = False
    webhook_retry_delays: tuple[float, ...] = (5, 60, 300, 1800, 7200, 18000, 36000, 50400, 72000)
    metrics_token: str | None = field(default=None, repr=False)
    public_url: str | None = None
    max_lines: int = 250_000_000
    max_held_bytes: int = 1 << 30
    max_held_cells: int = 20_000_000
    standby: bool = True  # each worker keeps one more process, for tenants that others would starve

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if type(value) in (int, float):
                require_range(_variable(name), value, _LEAST.get(name, 0))
        for delay in self.webhook_retry_delays:
            require_range(_variable("webhook_retry_delays"), delay, 0)

    @property
    def scratch(self) -> str:
        """The folder for large files with no name: that of the blobs, unless they are remote."""
        return tempfile.gettempdir() if "://" in self.blobs else self.blobs

    @classmethod
    def from_env(cls, env: Mapping[str, str] = os.environ) -> ServiceSettings:
        values: dict[str, Any] = {"master_key": _master_key(env)}
        for setting in fields(cls):
            text = env.get(_variable(setting.name), "").strip()
            if text and setting.name not in values:
                read, expected = _READERS.get(setting.type, (str, "text"))
                try:
                    values[setting.name] = read(text)
                except ValueError, KeyError:
                    raise InputError(
                        f"{_variable(setting.name)} must be {expected}, not {text!r}."
                    ) from None
        for name, example in _REQUIRED.items():
            if name not in values:
                raise InputError(f"{_variable(name)} is not set. Set it to {example}.")
        return cls(**values)


def new_master_key() -> str:
    return base64.urlsafe_b64encode(secrets.token_bytes(_KEY_BYTES)).decode()


def parse_master_key(text: str) -> bytes:
    """Read 32 bytes written in hex, or in either alphabet of base64."""
    text = text.strip()
    try:
        if len(text) == 2 * _KEY_BYTES:
            key = bytes.fromhex(text)
        else:
            standard = text.rstrip("=").replace("-", "+").replace("_", "/")
            key = base64.b64decode(standard + "=", validate=True)
    except ValueError:
        key = b""
    if len(key) != _KEY_BYTES:
        raise InputError(f"A master key is 32 random bytes, in base64 or hex. {_MAKE_A_KEY}")
    return key


def _master_key(env: Mapping[str, str]) -> bytes:
    text, path = env.get("DYEPACK_MASTER_KEY"), env.get("DYEPACK_MASTER_KEY_FILE")
    if text and path:
        raise InputError("Set DYEPACK_MASTER_KEY or DYEPACK_MASTER_KEY_FILE, not both.")
    if path:
        try:
            return parse_master_key(Path(path).read_text(errors="replace"))
        except OSError as error:
            raise InputError(
                f"The master key in {path} cannot be read: {error.strerror}."
            ) from None
    if not text:
        raise InputError(
            f"Neither DYEPACK_MASTER_KEY nor DYEPACK_MASTER_KEY_FILE holds a key. {_MAKE_A_KEY}"
        )
    return parse_master_key(text)


def _variable(name: str) -> str:
    return f"DYEPACK_{name.upper()}"


_REQUIRED = {
    "redis_url": "an address such as redis://:PASSWORD@HOST:6379/0",
    "blobs": "a folder, or s3://BUCKET/PREFIX",
}
_LEAST = dict.fromkeys(
    ("max_upload_bytes", "max_unpacked_bytes", "max_attempts", "task_seconds", "shard_size"), 1.0
) | {"lease_seconds": 0.5, "max_lines": 1, "max_held_bytes": 1, "max_held_cells": 10_000}
_SWITCH = dict.fromkeys(("1", "true", "yes", "on"), True) | dict.fromkeys(
    ("0", "false", "no", "off"), False
)
_READERS: dict[object, tuple[Callable[[str], object], str]] = {
    int: (int, "a whole number"),
    float: (float, "a number"),
    bool: (lambda text: _SWITCH[text.lower()], "true or false"),
    tuple[float, ...]: (
        lambda text: tuple(map(float, text.split(","))),
        "numbers with commas between them",
    ),
}
