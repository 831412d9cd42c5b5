import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dyepack.domains.contract import ReadOptions, Request
from dyepack.domains.registry import read_original
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.releases.duplicates import content_digest
from tests.dyepack.files.archives import zipped
from tests.dyepack.tabular.formats.studies import Copies, parts, people, workbook

SHEET = "xl/worksheets/sheet2.xml"
BOOK, TABLE = workbook(people(30)), people(30).to_parquet()


def edited(part, old, new):
    members = parts(BOOK)
    assert old in members[part]
    return zipped({**members, part: members[part].replace(old, new, 1)})


def one_long_text_in_every_row():
    indices, sink = pa.array([0] * 5000, pa.int32()), io.BytesIO()
    table = pa.table({"text": pa.DictionaryArray.from_arrays(indices, ["x" * 500_000])})
    pq.write_table(table, sink, store_schema=False)
    return sink.getvalue()


def entities_in_utf_16():
    text = parts(BOOK)[SHEET].decode().replace("UTF-8", "UTF-16")
    text = text.replace("?>", '?><!DOCTYPE x [<!ENTITY e "text">]>', 1)
    return zipped({**parts(BOOK), SHEET: text.encode("utf-16")})


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: BOOK[:-99], "ends early"),
        (lambda: TABLE[:-99], "ends early"),
        (lambda: b"PARE" + TABLE[4:-4] + b"PARE", "encrypted Parquet"),
        (lambda: b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600), "encrypted Office file"),
        (lambda: edited(SHEET, b"</row>", b""), "damaged workbook"),
        (lambda: edited(SHEET, b't="s"><v>', b't="s"><v>999'), "damaged workbook"),
        (lambda: edited(SHEET, b"</row>", b"</row>" + b" " * (20 << 20)), "times its size"),
        (lambda: edited("xl/charts/chart1.xml", b"</c:f>", b""), "damaged workbook"),
        (entities_in_utf_16, "XML entities"),
        (one_long_text_in_every_row, "more than the limit"),
        (lambda: people(30)[:0].to_parquet(), "no rows"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(make, cause):
    with pytest.raises(InputError, match=f"study.* {cause}"):
        read_original(Request(Source.from_bytes(make(), "study"), bytes(16), ReadOptions()))


def test_a_change_outside_the_table_makes_another_file():
    files = BOOK, edited("xl/sharedStrings.xml", b"A study", b"A trial")
    assert len({content_digest(Source.from_bytes(data)) for data in files}) == 2


@pytest.mark.parametrize("ending", ["xlsx", "parquet"])
@pytest.mark.parametrize("kind", ["trail", "sequences"])
def test_trails_and_sequences_are_marked_in_them_too(kind, ending):

    random, count = np.random.default_rng(0), 1200
    walk = (np.cumsum(random.normal(5e-5, 4e-5, (2, count)), axis=1) + np.c_[[51, 4]]).round(6)
    frame = pd.DataFrame({"user": [f"U-{at // 300}" for at in range(count)]})
    frame["time"] = pd.date_range("2024-05-01", periods=count, freq="5s")
    if kind == "trail":
        frame, options = frame.assign(lat=walk[0], lon=walk[1]), {}
    else:
        frame["state"], options = random.choice(["rest", "walk", "run"], count), {"column": "state"}
    data = io.BytesIO()
    (frame.to_excel if ending == "xlsx" else frame.to_parquet)(data, index=False)
    read = pd.read_excel if ending == "xlsx" else pd.read_parquet
    copies = Copies(data.getvalue(), **options)
    copy = copies.marked()
    before, after = (read(io.BytesIO(file)) for file in (copies.data, copy))
    assert before.dtypes.equals(after.dtypes) and before[["user", "time"]].equals(
        after[["user", "time"]]
    )
    assert (before != after).sum().sum() == len(copies.differences()) > 10
    assert copies.marks_found_in(copy) > 0.9
    renamed, real = copies.arranged()
    assert read(io.BytesIO(renamed)).user.astype(str).map(real).tolist() == sorted(frame.user)[::-1]
