import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dyepack.domains.contract import EarlierRelease
from dyepack.releases.inheritance import inherit_from
from tests.dyepack.tabular.formats.studies import PEOPLE, Copies, people, read_people, workbook


def parquet(frame, **manner):
    table, sink = pa.Table.from_pandas(frame), io.BytesIO()
    table = table.replace_schema_metadata({**table.schema.metadata, b"source": b"the clinic"})
    pq.write_table(table, sink, **manner)
    return sink.getvalue()


def typed():
    frame, random = people(), np.random.default_rng(3)
    return frame.assign(
        postcode=pd.Categorical(frame.postcode, sorted({*frame.postcode, "0"})[::-1], True),
        seen=frame.seen.dt.tz_localize("Europe/Paris"),
        height=frame.height.astype("float32"),
        cells=pd.array([None, *random.integers(2000, 9000, PEOPLE - 1)], "Int16"),
        cost=[Decimal(int(cents)) / 100 for cents in random.integers(1000, 90_000, PEOPLE)],
        drugs=[["a", "b"][: at % 3] for at in range(PEOPLE)],
        raw=[bytes([255, at % 3]) for at in range(PEOPLE)],
    )


@pytest.mark.parametrize(
    "manner",
    [
        {"compression": "zstd", "row_group_size": 100},
        {"compression": {"weight": "gzip"}, "use_dictionary": False, "write_statistics": False},
    ],
)
def test_a_copy_keeps_the_schema_and_the_manner_and_has_its_own_statistics(manner):
    copies = Copies(parquet(typed(), **manner))
    copy = copies.marked()
    ours, theirs = (pq.ParquetFile(io.BytesIO(data)) for data in (copies.data, copy))
    assert ours.schema.equals(theirs.schema)
    assert ours.schema_arrow.equals(theirs.schema_arrow, check_metadata=True)
    before, after = ours.read(), theirs.read()
    changed = {name for name in before.column_names if not before[name].equals(after[name])}
    assert changed == {"height", "weight", "cells", "cost"}
    for group in range(ours.num_row_groups):
        for at, name in enumerate(before.column_names):
            old, new = (file.metadata.row_group(group).column(at) for file in (ours, theirs))
            for trait in ("compression", "num_values", "is_stats_set", "has_dictionary_page"):
                assert getattr(old, trait) == getattr(new, trait)
            if name in changed and new.is_stats_set:
                values = theirs.read_row_group(group)[name].drop_null().to_pylist()
                assert (new.statistics.min, new.statistics.max) == (min(values), max(values))
    assert copy == copies.marked() and copies.marks_found_in(copy) == 1
    assert copies.marks_found_in(after.to_pandas().to_csv(index=False).encode()) == 1


@pytest.mark.parametrize(
    ("kind", "wider"),
    [("int16", "int64"), ("Int16", "Int64"), ("float32", "float64"), ("category", "category")],
)
def test_a_column_of_ids_widens_to_hold_pseudonyms(kind, wider):
    frame = people(ids=list(range(1, PEOPLE + 1))).astype({"patient_id": kind})
    if kind == "category":
        frame = people().astype({"patient_id": kind})
        frame.loc[3, "note"] = "A twin of PT-1004."
    copy, real = Copies(parquet(frame, compression="none")).arranged()
    after = pd.read_parquet(io.BytesIO(copy))[::-1].reset_index(drop=True)
    assert after.patient_id.dtype == wider and b"PT-1" not in copy
    ids = after.patient_id.astype(int).astype(str).map(real)
    assert ids.tolist() == [str(id).removesuffix(".0") for id in frame.patient_id]
    assert after.weight.equals(frame.weight) and after.card.equals(frame.card)


@pytest.mark.parametrize("earlier", ["csv", "xlsx"])
def test_a_release_in_another_format_inherits_the_marks(earlier):
    frame = people()
    old = Copies(frame.to_csv(index=False).encode() if earlier == "csv" else workbook(frame))
    new = Copies(parquet(frame))
    taken = np.zeros(len(new.states), bool)
    found = inherit_from(new.original, EarlierRelease(old.layout, old.source, old.marks), taken)
    assert (found.states >= 0).all()
    order = np.argsort(found.points)
    marks = type(old.marks)(found.points[order], found.states[order])
    after = pd.read_parquet(io.BytesIO(b"".join(found.original.layout.render(new.source, marks))))
    before = (
        pd.read_csv(io.BytesIO(old.marked())) if earlier == "csv" else read_people(old.marked())
    )
    assert after.weight.tolist() == before.weight.tolist() != frame.weight.tolist()
