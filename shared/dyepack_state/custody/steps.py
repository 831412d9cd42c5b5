"""What has happened to each copy since it was issued: acceptances, receipts and downloads.

CUSTODY has a field for each recipient, with a line for each acceptance and receipt: a tag, a space,
and the step sealed by the dataset's key, in base64. A step whose tag is there already is not added
again. A copy may be downloaded any number of times, so each download has a line in a field of its
own, "FIELD 1", "FIELD 2" and so on, and "FIELD count" says how many there are.

Release 0.2.0 recorded only the first download by each route, among the acceptances and receipts.
"""

import base64
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import batched
from typing import Any, Literal

from dyepack_state import redis_keys
from dyepack_state.catalogue.datasets import Dataset
from dyepack_state.catalogue.deleted import DeletedDataset
from dyepack_state.errors import NotFound
from dyepack_state.keys.sealing import Key
from dyepack_state.store import Store
from dyepack_state.webhooks.events import Event

MOST_DOWNLOADS_LISTED = 1000  # of one copy
_DATASETS_AT_ONCE = 500


@dataclass(frozen=True)
class Step:
    """One event in a copy's custody. The fields from `via` to `from_byte` describe a download."""

    kind: Literal["accepted", "downloaded", "receipt"]
    at: float
    share: str | None = None  # the recipient's page on which it happened
    via: str | None = None  # "key", "session" or "link"
    terms_sha256: str | None = None
    receipt: Mapping[str, Any] | None = None
    key: str | None = None  # the API key that was used, or that made the link; None in 0.2.0
    link: str | None = None  # the direct link that was used
    content: Literal["copy", "changes", "ids"] = "copy"
    from_byte: int = 0
    view: str | None = None  # the `view_digest` of a copy that left out people or columns


def add_steps(
    store: Store, dataset: Dataset, recipient: str, *steps: Step, event: Event | None = None
) -> None:
    """Record acceptances or receipts for a recipient's copy, with a webhook event if given."""
    entries = [part for step in steps for part in entry_of(dataset, recipient, step)]
    told = event.to_bytes() if event else ""
    if not store.scripts.call("add_steps", dataset.tenant, dataset.id, told, *entries):
        raise NotFound("dataset")


def add_download(
    store: Store,
    datasets: Sequence[Dataset],
    recipient: str,
    download: Step,
    audit_entry: bytes,
    *,
    receipts: Sequence[Step] = (),
    event: Event | None = None,
) -> None:
    """Record a download in the custody of the recipient's copy of each dataset.

    Every write waits for the disk, so the sealed `audit_entry`, any new `receipts` for the first
    dataset and the webhook `event` are written in the same step.
    """
    once = [audit_entry, event.to_bytes() if event else "", len(receipts)]
    once += [part for step in receipts for part in entry_of(datasets[0], recipient, step)]
    for batch in batched(datasets, _DATASETS_AT_ONCE, strict=False):
        entries = [part for dataset in batch for part in entry_of(dataset, recipient, download)]
        if not store.scripts.call("add_download", batch[0].tenant, *once, *entries):
            raise NotFound("dataset")
        once = ["", "", 0]


def steps_of(store: Store, dataset: Dataset, recipient: str) -> list[Step]:
    """Return the acceptances and receipts of a recipient's copy, oldest first."""
    field = _field(dataset, recipient)
    lines = store.redis.hget(redis_keys.CUSTODY % (dataset.tenant, dataset.id), field) or b""
    return _open_lines(dataset, field, lines.splitlines())


def downloads_of(store: Store, dataset: Dataset, recipient: str) -> tuple[list[Step], int]:
    """Return the downloads of a recipient's copy, oldest first, and how many were left out.

    If there are more than MOST_DOWNLOADS_LISTED, those in the middle are left out.
    """
    place, field = redis_keys.CUSTODY % (dataset.tenant, dataset.id), _field(dataset, recipient)
    count, half = int(store.redis.hget(place, f"{field} count") or 0), MOST_DOWNLOADS_LISTED // 2
    every = range(1, count + 1)
    numbers = [*every[:half], *every[half:][-half:]]
    lines = store.redis.hmget(place, [f"{field} {n}" for n in numbers]) if numbers else []
    # A backup may hold the count of a download that came while it ran, without its line.
    return _open_lines(dataset, field, filter(None, lines)), count - len(numbers)


def entry_of(dataset: Dataset, recipient: str, step: Step) -> tuple[str, str, str]:
    """Return a step as the Lua scripts take it: the dataset's id, the field and the line."""
    key, field = key_of(dataset), _field(dataset, recipient)
    same = step.kind, step.share, step.via, step.receipt and step.receipt["copy_sha256"]
    tag = key.digest("step", repr((field, *same, *filter(None, [step.view]))).encode())[:12].hex()
    # Redis holds every step in memory, so fields that have their default value are left out.
    stated = {x.name: value for x in fields(step) if (value := getattr(step, x.name)) != x.default}
    sealed = base64.b64encode(key.seal_record(stated, f"{dataset.id} {field}")).decode()
    return dataset.id, field, f"{tag} {sealed}\n"


def key_of(dataset: Dataset | DeletedDataset) -> Key:
    """Return the key that seals a dataset's shares and steps."""
    return Key(bytes.fromhex(dataset.key))


def _open_lines(dataset: Dataset, field: str, lines: Iterable[bytes]) -> list[Step]:
    key, context = key_of(dataset), f"{dataset.id} {field}"
    return [Step(**key.unseal_record(base64.b64decode(x.split()[1]), context)) for x in lines]


def _field(dataset: Dataset, recipient: str) -> str:
    return key_of(dataset).digest("custody", recipient.encode())[:16].hex()
