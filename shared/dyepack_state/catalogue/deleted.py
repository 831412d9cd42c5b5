"""What is remembered of a deleted dataset, until its owner is erased.

DELETED is a hash for each such dataset. It has `owner` in the clear, and `filename` sealed by the
owner's key, so that the audit log can name the file. It also has the dataset's sealed `key` while a
recipient's page that was stored under that key still serves other datasets.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from dyepack_state import redis_keys
from dyepack_state.store import Store


@dataclass(frozen=True)
class DeletedDataset:
    id: str
    tenant: str
    filename: str
    key: str = field(default="", repr=False)  # empty unless a recipient's page still needs it


def sealed_fields(store: Store, deleted: DeletedDataset, owner_id: str) -> list[str | bytes]:
    """Return the names and values of the hash's fields in turn, as HSET takes them."""
    key, place = store.keyring.owner(owner_id), redis_keys.DELETED % (deleted.tenant, deleted.id)
    fields: list[str | bytes] = ["owner", owner_id]
    for name, text in ("filename", deleted.filename), ("key", deleted.key):
        if text:
            fields += [name, key.seal(text.encode(), f"{place} {name}")]
    return fields


def find_deleted(store: Store, tenant: str, ids: Iterable[str]) -> dict[str, DeletedDataset]:
    """Return, by id, those of these datasets that were deleted and whose owner is not erased."""
    places = {id: redis_keys.DELETED % (tenant, id) for id in ids}
    pipe = store.redis.pipeline(transaction=False)
    for place in places.values():
        pipe.hgetall(place)
    rows = {id: row for id, row in zip(places, pipe.execute(), strict=True) if b"owner" in row}
    keys = store.keyring.find(row[b"owner"].decode() for row in rows.values())
    found = {}
    for id, row in rows.items():
        if key := keys.get(row[b"owner"].decode()):
            filename, dataset_key = (
                key.unseal(sealed, f"{places[id]} {name}").decode()
                if (sealed := row.get(name.encode()))
                else ""
                for name in ("filename", "key")
            )
            found[id] = DeletedDataset(id, tenant, filename, dataset_key)
    return found
