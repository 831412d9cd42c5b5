import numpy as np
import pyarrow as pa
import pytest

from dyepack.files.sources import Source
from dyepack.tabular.sorting import RowSorter


@pytest.mark.parametrize("values", [1, 50, 10**12])
def test_rows_come_back_in_stable_order_in_small_batches(values, tmp_path):
    keys = np.random.default_rng(0).integers(-values, values, 20_000)
    with RowSorter(Source("file", open, scratch=str(tmp_path))) as sorter:
        for rows in np.array_split(np.arange(len(keys)), 10):
            sorter.add(pa.table({"row": rows}), keys[rows])
        assert not list(tmp_path.iterdir())
        batches = [rows["row"].to_numpy() for rows, _ in sorter.sorted()]
        whole = [set(some.tolist()) for _, some in sorter.sorted(whole_keys=True)]
    assert np.array_equal(np.concatenate(batches), np.argsort(keys, kind="stable"))
    assert max(map(len, batches)) < 2500
    assert sum(map(len, whole)) == len(set(keys.tolist()))
