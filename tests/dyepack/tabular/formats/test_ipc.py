import io
import random
from contextlib import suppress
from dataclasses import replace

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from dyepack.errors import InputError
from dyepack.files.sources import Limits, Source
from dyepack.tabular.formats.ipc.messages import measure
from dyepack.tabular.formats.registry import open_table
from tests.dyepack.releases.memory import Memory
from tests.dyepack.tabular.formats.studies import Copies, people


def saved(table, new=pa.ipc.new_file, codec="zstd", **more):
    sink = io.BytesIO()
    with new(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression=codec), **more) as file:
        file.write_table(table, max_chunksize=100)
    return sink.getvalue()


@pytest.mark.parametrize(("kind", "codec"), [("file", "lz4"), ("stream", "zstd"), ("file", None)])
def test_a_copy_keeps_its_schema_batches_and_compression(kind, codec):
    table = pa.Table.from_pandas(people().astype({"note": "category", "height": "float32"}))
    copies = Copies(saved(table, getattr(pa.ipc, f"new_{kind}"), codec))
    data = copies.marked()
    copy = getattr(pa.ipc, f"open_{kind}")(data).read_all()
    assert copy.schema.equals(table.schema, check_metadata=True)
    assert [len(batch) for batch in copy.to_batches()] == [100, 100, 40]
    assert measure(pa.py_buffer(data), kind == "stream").codec == codec
    assert {x for x in copy.column_names if copy[x] != table[x]} == {"height", "weight"}
    assert copies.marks_found_in(data) == 1


def test_polars_reads_its_own_types_with_no_real_id_left():
    frame = pl.DataFrame(people(60).to_dict("list"))
    frame = frame.with_columns(
        pl.col("patient_id").cast(pl.Enum([*frame["patient_id"], "PT-1999"])),
        pl.col("note").cast(pl.Categorical),
        links=pl.concat_list("a long link to " + pl.col("patient_id")),
    )
    frame.write_ipc(original := io.BytesIO())
    data, real = Copies(original.getvalue()).arranged()
    copy = pl.read_ipc(data).reverse()
    assert b"PT-1" not in data
    assert [real[id] for id in copy["patient_id"]] == frame["patient_id"].to_list()
    assert copy["links"].to_list() == [[f"a long link to {id}"] for id in copy["patient_id"]]
    assert copy.drop("patient_id", "links").equals(frame.drop("patient_id", "links"))
    assert pa.ipc.open_file(data).schema.field("card").type == pa.string_view()


def test_pandas_index_and_metadata_get_pseudonyms_and_a_copy_is_traced():
    frame = people(60).drop(columns="patient_id")
    frame.index = pd.RangeIndex(700_000, 700_060, name="patient_id")
    data = saved(pa.Table.from_pandas(frame), codec=None, metadata={"note": "see 700003"})
    memory, carriers = Memory(), {"pseudonyms": True, "shuffle": True, "exact": True}
    copy = memory.copy(memory.add(data, ["a", "b"], rate=None, carriers=carriers), "b")
    read = pd.read_feather(io.BytesIO(copy))
    assert read.index.name == "patient_id" and not read.index.isin(frame.index).any()
    mentioned = int(pa.ipc.open_file(copy).metadata[b"note"].split()[1])
    assert read.loc[mentioned].equals(frame.loc[700_003])
    assert list(memory.trace(copy).accused) == ["b"]


def shared_text():
    return pa.DictionaryArray.from_arrays([0] * 100, ["x" * 50_000])


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        (lambda: pa.array(["x" * 2_000_000]), "limit of 1,000,000 bytes"),
        (shared_text, "limit of 1,000,000 bytes"),
        (lambda: pa.repeat(pa.scalar("x" * 50_000, pa.string_view()), 100), "limit of 1,000,000"),
        (lambda: pa.ListArray.from_arrays([0, 1 << 27], pa.nulls(1 << 27)), "limit of a table"),
        (lambda: pa.array([[1]], pa.list_view(pa.int8())), "column x: its type, list_view"),
        (lambda: pa.array([], pa.int8()), "no rows"),
    ],
)
def test_a_file_that_cannot_be_held_is_refused(column, cause):
    source = Source.from_bytes(saved(pa.table({"x": column()})))
    with pytest.raises(InputError, match=cause):
        open_table(replace(source, limits=Limits(held_bytes=10**6)))


@pytest.mark.parametrize("new", [pa.ipc.new_file, pa.ipc.new_stream])
def test_a_damaged_file_is_read_or_refused(new):
    data, chance = saved(pa.table(people(30).astype({"note": "category"})), new), random.Random(1)
    with pytest.raises(InputError, match="Arrow file that is damaged or ends early"):
        open_table(Source.from_bytes(data[:-100]))
    with pytest.raises(InputError, match="first version of Feather"):
        open_table(Source.from_bytes(b"FEA1" + bytes(40)))
    for _ in range(50):
        damaged = bytearray(data)
        damaged[chance.randrange(8, len(data))] = chance.randrange(256)
        with suppress(InputError):
            assert open_table(Source.from_bytes(bytes(damaged))).columns
