"""Bring an older store to today's version, and rebuild what a backup leaves out.

Datasets of version 1 are converted. Version 3 only adds records, but 0.2.0 must refuse it, since it
would hand out whole copies with no regard to shares and withdrawals.

Each step can be repeated, and run by several processes at once. UPGRADING is set in the same step
as the new version, and cleared last, so whoever opens the store after a kill carries on.
"""

import logging

from dyepack_state import redis_keys
from dyepack_state.catalogue.datasets import dataset_ids, get_dataset, own_collection
from dyepack_state.catalogue.recipients import fill_seeds
from dyepack_state.errors import Damaged, NotFound
from dyepack_state.store import STORE_VERSION, Store

log = logging.getLogger(__name__)


def upgrade(store: Store, restored: bool = False) -> None:
    store.redis.mset({redis_keys.VERSION: STORE_VERSION, redis_keys.UPGRADING: 1})
    for tenant in (name.decode() for name in store.redis.hvals(redis_keys.TENANT_NAMES)):
        ids = dataset_ids(store, tenant)
        for start in range(0, len(ids), 1000):
            batch, pipe = ids[start : start + 1000], store.redis.pipeline(transaction=False)
            for name in batch:
                given = (tenant, name, own_collection(name), int(restored))
                store.scripts.call("upgrade_dataset", *given, client=pipe)
            for name, lacks_seeds in zip(batch, pipe.execute(), strict=True):
                if lacks_seeds:
                    _sow(store, tenant, name)
    store.redis.delete(redis_keys.UPGRADING)


def _sow(store: Store, tenant: str, dataset: str) -> None:
    try:
        fill_seeds(store, get_dataset(store, tenant, dataset))
    except Damaged, NotFound:
        # It gives its own error when it is used, and must not keep the others from being traced.
        log.warning("a dataset could not be upgraded", extra={"dataset": dataset})
