"""The record of an accused recipient's copy, kept with the verdict when its dataset is deleted.

KEPT_COPIES has a field for each deleted dataset, sealed by the owner's key. It is deleted with the
verdict, so it outlives neither the tenant's retention period nor the owner's erasure. It holds only
what the verdict's bundle discloses: nothing in it makes a copy.
"""

import base64
import json
import zlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from dyepack.evidence.commitments import PlanOpening, SeedOpening
from dyepack_state import redis_keys
from dyepack_state.catalogue.datasets import Dataset
from dyepack_state.custody.steps import Step
from dyepack_state.errors import require_version
from dyepack_state.store import Store

_VERSION = 1


@dataclass(frozen=True)
class CopyRecord:
    """What is on record about one recipient's copy of one dataset."""

    dataset: str
    filename: str
    collection: str
    registered_at: float
    recipient: str
    issued_at: float
    predates_receipts: bool
    steps: Sequence[Step]
    unlisted_downloads: int  # how many were left out of `steps`, because there are too many
    # These two are filled in only when the record is kept. Until then the dataset gives them.
    terms: Sequence[str] = ()
    openings: tuple[PlanOpening, SeedOpening] | None = field(default=None, repr=False)


def keep_records(
    store: Store, dataset: Dataset, verdict: str, records: Sequence[CopyRecord]
) -> None:
    """Store the records of the accused's copies of `dataset` with the verdict that has this id."""
    # All recipients of a dataset have the same plan, whose list of sites may be long.
    plan = next((_encode(x.openings[0]) for x in records if x.openings), None)
    copies = [
        asdict(replace(x, openings=None)) | {"openings": x.openings and _encode(x.openings[1])}
        for x in records
    ]
    packed = zlib.compress(json.dumps([_VERSION, plan, copies]).encode(), 1)
    place = redis_keys.KEPT_COPIES % (dataset.tenant, verdict)
    sealed = store.keyring.owner(dataset.owner_id).seal(packed, place)
    store.scripts.call("keep_copies", dataset.tenant, verdict, f"of {dataset.id}", sealed)


def kept_records(store: Store, tenant: str, verdict: str) -> list[CopyRecord]:
    """Return the records that were kept with this verdict when their datasets were deleted."""
    place = redis_keys.KEPT_COPIES % (tenant, verdict)
    pipe = store.redis.pipeline(transaction=False).hvals(place)
    stored, owner_id = pipe.hget(redis_keys.JOB % (tenant, verdict), "sealer").execute()
    records = []
    for sealed in stored if owner_id else ():
        packed = store.keyring.owner(owner_id.decode()).unseal(sealed, place)
        version, plan, copies = json.loads(zlib.decompress(packed))
        require_version("A verdict's record of a copy", version, _VERSION)
        plan_opening = plan and PlanOpening(**_decode(plan))
        for fields in copies:
            seed = fields["openings"]
            fields["openings"] = seed and (plan_opening, SeedOpening(**_decode(seed)))
            fields["steps"] = [Step(**step) for step in fields["steps"]]
            records.append(CopyRecord(**fields))
    return records


def _encode(opening: PlanOpening | SeedOpening) -> dict[str, str]:
    return {name: base64.b64encode(value).decode() for name, value in asdict(opening).items()}


def _decode(fields: dict[str, Any]) -> dict[str, bytes]:
    return {name: base64.b64decode(value) for name, value in fields.items()}
