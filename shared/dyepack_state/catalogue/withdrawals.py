"""The people who have withdrawn from an owner's data.

WITHDRAWALS has a field for each withdrawal, under its id: the real ids and the time, sealed by the
owner's key. The audit log and the webhook's event have only that id and a count.
"""

import json
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from dyepack_state import redis_keys
from dyepack_state.access.audit import AuditEntry, seal_entry
from dyepack_state.errors import NotFound
from dyepack_state.store import Store
from dyepack_state.webhooks.events import WITHDRAWAL_RECORDED, Event


@dataclass(frozen=True)
class Withdrawal:
    id: str
    people: Sequence[str] = field(repr=False)  # as the owner's files spell their ids
    created_at: float


def record_withdrawal(
    store: Store, tenant: str, owner_id: str, people: Sequence[str], entry: AuditEntry
) -> None:
    """Store a withdrawal with its audit `entry` and its event, in one step. A repeat adds none."""
    key, place = store.keyring.owner(owner_id), redis_keys.WITHDRAWALS % (tenant, owner_id)
    id = "wdr_" + key.digest("withdrawal", json.dumps(sorted(people)).encode())[:12].hex()
    entry = replace(entry, details={**entry.details, "withdrawal": id, "count": len(people)})
    event = Event.new(tenant, WITHDRAWAL_RECORDED, {"withdrawal": id})
    record = key.seal_record(vars(Withdrawal(id, sorted(people), time.time())), f"{place} {id}")
    told = seal_entry(store, tenant, entry), event.to_bytes()
    if not store.scripts.call("record_withdrawal", tenant, owner_id, id, record, *told):
        raise NotFound("owner")


def withdrawals_of(store: Store, tenant: str, owner_id: str) -> list[Withdrawal]:
    """Return an owner's withdrawals, oldest first."""
    place = redis_keys.WITHDRAWALS % (tenant, owner_id)
    if not (stored := dict(store.redis.hscan_iter(place, count=1000))):
        return []
    key = store.keyring.owner(owner_id)
    found = (key.unseal_record(sealed, f"{place} {id.decode()}") for id, sealed in stored.items())
    return sorted((Withdrawal(**fields) for fields in found), key=lambda x: x.created_at)


def times_of(withdrawals: Sequence[Withdrawal]) -> dict[str, float]:
    """Return when each person first withdrew, from withdrawals that are listed oldest first."""
    return {person: one.created_at for one in reversed(withdrawals) for person in one.people}
