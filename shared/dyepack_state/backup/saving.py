"""Back up a store while it runs, in steps that are each too short to hold Redis up.

The keys are read at different times, so a record that is made or deleted meanwhile may be caught in
part. The scripts list those in COMINGS, and the backup says to omit them. Any other record is there
from start to end, with its key and its entries in every index, and a scan is sure to find them. So
a backup is the store as it was at the start, less what was deleted meanwhile.

Jobs come first, so that every dataset that their results name is there. A dataset is read together
with the number of its recipients. Recipients, audit entries and blobs never change, so they can be
copied last; deleting blobs is paused meanwhile.
"""

import json
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from itertools import chain, islice
from typing import Any, BinaryIO, NamedTuple

from dyepack_state import redis_keys
from dyepack_state.backup.archive import ArchiveWriter, Contents
from dyepack_state.errors import StoreError
from dyepack_state.keys.sealing import new_id
from dyepack_state.store import Store

_BATCH = 2000  # even, so that a field stays with its value
_KEYS_AT_ONCE = 500
_PIECE_BYTES = 1 << 20
_PAUSE_SECONDS = 600
_DATASET = redis_keys.DATASET.partition("%s")[0].encode()


def save_backup(store: Store, file: BinaryIO) -> Contents:
    """Write everything but the master key. The caller syncs `file`, or discards it on an error."""
    backup = _Backup(store, ArchiveWriter(file, store.keyring.master_key))
    try:
        return backup.save()
    finally:
        store.scripts.call("end_backup", backup.id)


def held_blobs(name: bytes, values: Sequence[bytes]) -> tuple[str, str] | None:
    """The tenant and the `blobs` field, if this is a record that holds blobs."""
    if b"blobs" not in values[::2] or len(values) % 2:
        return None
    parts = name.removeprefix(redis_keys.KEPT.encode()).split(b":")
    return (parts[1].decode(), as_mapping(values)[b"blobs"].decode()) if parts[2:] else None


def as_mapping(values: Sequence[bytes]) -> dict[bytes, bytes]:
    return dict(zip(values[::2], values[1::2], strict=True))


class _Holder(NamedTuple):
    """A record that holds blobs, such as a dataset."""

    owner: bytes
    blobs: str
    recipients: int


class _Backup:
    def __init__(self, store: Store, archive: ArchiveWriter) -> None:
        self.id = new_id("backup")
        self._store = store
        self._archive = archive
        self._renewed_at = float("inf")
        self._holders: dict[bytes, _Holder] = {}
        self._lists: set[bytes] = set()
        self._omitted: set[bytes] = set()

    def save(self) -> Contents:
        redis = self._store.redis
        self._save_jobs()
        made_at = self._renew(is_first=True)
        # First, as a tenant's first salt follows from its entry until the salt is stored.
        ring = redis_keys.KEYRING.encode()
        self._save_keys([ring])
        for names in _batches(redis.scan_iter(redis_keys.KEPT + "*", count=_BATCH), _KEYS_AT_ONCE):
            self._save_keys([name for name in names if name != ring])
        # After the counts of recipients, so that none is saved without the limits of its share.
        for template in redis_keys.PORTIONS, redis_keys.OWNER_PORTIONS:
            found = redis.scan_iter(template % ("*", "*"), count=_BATCH)
            for names in _batches(found, _KEYS_AT_ONCE):
                self._save_keys(names)
        tenants = {tenant for _, tenant in redis.hscan_iter(redis_keys.TENANT_NAMES)}
        self._omit(id for id, at in redis.zscan_iter(redis_keys.COMINGS) if at >= made_at)
        # Were the key rotated meanwhile, this backup would open with one key and need another.
        self._store.keyring.check()

        for name, holder in self._kept():
            if name.startswith(_DATASET):
                *_, tenant, dataset = name.split(b":")
                self._save_recipients(tenant, dataset, holder.recipients)
        kept = list(self._kept())
        blobs = {blob for _, holder in kept for blob in json.loads(holder.blobs)}
        for blob_id in sorted(blobs):
            with self._store.blobs.backend.open(blob_id) as sealed:
                while piece := sealed.read(_PIECE_BYTES):
                    self._add(b"blob", blob_id.encode(), piece)
        for tenant in (tenants := tenants - self._omitted):
            self._save_audit(tenant)
        counts = [holder.recipients for name, holder in kept if name.startswith(_DATASET)]
        contents = Contents(len(tenants), len(counts), sum(counts), len(blobs), made_at)
        self._renew()
        self._add(b"end", json.dumps(asdict(contents)).encode())
        self._archive.finish()
        return contents

    def _save_keys(self, names: list[bytes]) -> None:
        while names:
            rows = self._store.scripts.call("read_keys", *names)
            for name, (kind, milliseconds, values, recipients) in zip(names, rows, strict=False):
                # A scan may give a key twice, and these two kinds cannot be restored twice.
                if name in self._holders or name in self._lists:
                    continue
                if kind == b"list":
                    self._lists.add(name)
                elif kind == b"hash" and values and (held := held_blobs(name, values)):
                    owner = as_mapping(values).get(b"owner", b"")
                    self._holders[name] = _Holder(owner, held[1], recipients)
                for piece in _batches(self._large(name, kind) if values is None else values):
                    self._add(b"key", name, kind, b"%d" % milliseconds, *piece)
            names = names[len(rows) :]

    def _large(self, name: bytes, kind: bytes) -> Iterable[bytes]:
        redis = self._store.redis
        match kind:
            case b"hash":
                return chain.from_iterable(redis.hscan_iter(name, count=_BATCH))
            case b"zset":
                pairs = redis.zscan_iter(name, count=_BATCH, score_cast_func=bytes)
                return chain.from_iterable(pairs)
            case b"set":
                return redis.sscan_iter(name, count=_BATCH)
        # A queue, read from its end: as its head is taken, an item may be read twice, not missed.
        starts = reversed(range(0, redis.llen(name), _BATCH))
        pages = [redis.lrange(name, start, start + _BATCH - 1) for start in starts]
        return chain.from_iterable(reversed(pages))

    def _omit(self, ids: Iterable[bytes]) -> None:
        if new := set(ids) - self._omitted:
            new |= {name.rpartition(b":")[2] for name, x in self._holders.items() if x.owner in new}
            self._omitted |= new
            for batch in _batches(new):
                self._add(b"omit", *batch)

    def _kept(self) -> Iterator[tuple[bytes, _Holder]]:
        return (x for x in self._holders.items() if self._omitted.isdisjoint(x[0].split(b":")))

    def _save_jobs(self) -> None:
        prefix = redis_keys.JOB.partition("%s")[0].encode()
        for names in _batches(self._store.redis.scan_iter(prefix + b"*", count=_BATCH), 200):
            pipe = self._store.redis.pipeline(transaction=False)
            for name in names:
                pipe.hgetall(name)
            for name, fields in zip(names, pipe.execute(), strict=True):
                if fields:
                    ids = name.removeprefix(prefix).split(b":")
                    self._archive.add(b"job", *ids, *chain.from_iterable(fields.items()))

    def _save_audit(self, tenant: bytes) -> None:
        name = redis_keys.AUDIT % tenant.decode()
        for start in range(0, self._store.redis.llen(name), _BATCH):
            entries = self._store.redis.lrange(name, start, start + _BATCH - 1)
            self._add(b"key", name.encode(), b"list", b"-1", *entries)

    def _save_recipients(self, tenant: bytes, dataset: bytes, count: int) -> None:
        redis, ids = self._store.redis, (tenant.decode(), dataset.decode())
        for start in range(0, count, _BATCH):
            stop = min(start + _BATCH, count)
            pipe = redis.pipeline(transaction=False)
            pipe.getrange(redis_keys.CHANGED % ids, 4 * start, 4 * stop - 1)
            pipe.hmget(redis_keys.RECIPIENTS % ids, list(map(str, range(start, stop))))
            changed, entries = pipe.execute()
            if not all(entries):
                if redis.exists(redis_keys.DATASET % ids):
                    raise StoreError(
                        f"The recipients of dataset {ids[1]} are damaged, so no backup was made. "
                        "Keep your earlier backups, and restore from one."
                    )
                owner = self._holders[(redis_keys.DATASET % ids).encode()].owner
                self._omit([dataset if redis.hexists(redis_keys.KEYRING, owner) else owner])
                return
            self._add(b"copies", tenant, dataset, *entries)
            self._add(b"changed", tenant, dataset, changed.ljust(4 * len(entries), b"\0"))

    def _add(self, *parts: bytes) -> None:
        if time.monotonic() > self._renewed_at + _PAUSE_SECONDS / 10:
            self._renew()
        self._archive.add(*parts)

    def _renew(self, is_first: bool = False) -> float:
        now = self._store.scripts.call("renew_backup", self.id, _PAUSE_SECONDS, int(is_first))
        if not now:
            raise StoreError("The backup stalled, or Redis went back in time. Run it again.")
        self._renewed_at = time.monotonic()
        return float(now)


def _batches(items: Iterable[Any], size: int = _BATCH) -> Iterator[list[Any]]:
    items = iter(items)
    while batch := list(islice(items, size)):
        yield batch
