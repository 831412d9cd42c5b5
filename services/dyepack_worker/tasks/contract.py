"""What a task is given and what it returns. All of it must be serialisable as JSON."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dyepack.progress import Progress
from dyepack_state.blobs.storage import Blob
from dyepack_state.jobs.leases import Fields, Lease
from dyepack_state.store import Store


@dataclass(frozen=True)
class Finished:
    """The result with which a job ends."""

    result: Mapping[str, Any]
    owner_id: str | None = None  # whom the result is about, if that was not known at submission
    dossier: bytes = b""  # for a verdict that accuses; it is kept as long as the job is


@dataclass(frozen=True)
class FanOut:
    """A request to go on with a job as several shards, which any worker may run."""

    shared: Fields
    inputs: Sequence[Fields]  # one for each shard
    step: str
    blobs: Sequence[Blob] = ()  # kept until the job ends


@dataclass(frozen=True)
class Task:
    """The functions that run one kind of job. Only a job that fans out needs more than one."""

    start: Callable[[Lease, Any, Progress], Finished | FanOut]
    # These two take the tenant and what is shared, then one shard's input or all their outputs.
    shard: Callable[[Store, str, Fields, Fields], Fields] | None = None
    merge: Callable[[Store, str, Fields, Sequence[Fields]], Finished | FanOut] | None = None
    # From a shard's input, the output to use if its workers keep dying. Without it the job fails.
    given_up: Callable[[Fields], Fields] | None = None
