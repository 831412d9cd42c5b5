"""Choose how many recipients one task handles."""

from dyepack_state.catalogue.datasets import Dataset
from dyepack_state.jobs.leases import MOST_SHARDS
from dyepack_state.store import Store

# The setting `shard_size` is for copies that take this many points' work or less. Larger copies get
# smaller shards, but not so small that a job of ordinary size is split.
_ORDINARY_POINTS = 2000
_FEWEST_RECIPIENTS = 1000
_SITES_PER_MARK = 4


def shard_size(store: Store, dataset: Dataset, total: int, at_most: int = 1 << 62) -> int:
    """Return the most recipients of this dataset in one shard, in a job that has `total` in all."""
    points = dataset.summary["points"]
    if dataset.settings["scheme"] == "sites":
        points *= (dataset.settings["rate"] or 0) * _SITES_PER_MARK
    most = store.settings.shard_size
    size = min(
        at_most, most, max(int(most * _ORDINARY_POINTS / max(points, 1)), _FEWEST_RECIPIENTS)
    )
    # Halved, as packing several datasets into shards may leave each shard half empty.
    return max(size, -(-total // (MOST_SHARDS // 2 - 1)))
