import io

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.releases.specs import TableSpecs
from dyepack.releases.studies.folders import FolderPlan, FolderPlanner
from dyepack.releases.studies.partitions import partitioned_table


def partition(day, rows=150, **more):
    rng = np.random.default_rng(day)
    people = rng.integers(0, 60, rows)
    columns = {
        "patient_id": [f"PT{7000 + x}" for x in people],
        "height_cm": 150 + (people * 37 % 400) / 10,
        "glucose": rng.normal(100, 15, rows).round(1),
    }
    pq.write_table(pa.table(columns | more), saved := io.BytesIO())
    return Source.from_bytes(saved.getvalue(), f"labs/day={day}/part-0.parquet")


def plan(files, **before):
    return FolderPlanner(files, "clinic", TableSpecs(), {}, {"pseudonyms": True}, **before).plan()


@pytest.mark.parametrize(
    ("path", "table"),
    [
        ("labs/year=2026/month=1/0a1b-0.parquet", "labs"),
        ("labs/part-00003-x.snappy.parquet", "labs"),
        ("site=3/data.parquet", "."),
        ("site=3/visits.parquet", "visits.parquet"),
        ("tables/01_person.parquet", None),
        ("labs/day=1/_SUCCESS", None),
    ],
)
def test_a_partition_is_known_by_its_path(path, table):
    assert partitioned_table(path) == table


def test_a_new_partition_gets_the_tables_roles_and_old_ones_are_not_opened():
    files = [partition(day) for day in (1, 2, 3)]
    first, changes = plan(files)
    unread = [
        Source(file.name, lambda: pytest.fail("An old partition was opened.")) for file in files
    ]
    _, [change] = plan(
        [*unread[:2], files[2], partition(4, rows=3)],
        earlier=FolderPlan.from_fields(first.to_fields()),
        unchanged={change.file.path: change.basis for change in changes},
    )
    options = change.file.options
    assert (change.table, options["keys"]) == ("labs", {"patient_id": ""})
    assert options["roles"] == changes[0].file.options["roles"]
    # A person's height is in other partitions too, where a mark could not follow it.
    assert (options["roles"]["glucose"], options["keep"]) == ("measurement", ["height_cm"])


def test_partitions_whose_types_disagree_are_refused():
    with pytest.raises(InputError, match="partitions of labs do not have one schema"):
        plan([partition(1), partition(2, rows=1, glucose=["high"])])
