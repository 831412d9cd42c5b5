"""Copies of Parquet files and workbooks, as pandas, Polars, DuckDB and LibreOffice read them."""

import io
import re
import subprocess
import zipfile

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dyepack.errors import InputError
from tests.dyepack.releases.issued import EXACT, Issued, case, frame

SHUFFLED = {"shuffle": True, "exact": True}


@pytest.fixture
def query(tmp_path):
    """Run a query in DuckDB on a Parquet file, which it calls `file`."""

    def run(data, sql):
        (path := tmp_path / "file.parquet").write_bytes(data)
        with duckdb.connect(config={"threads": 1, "autoinstall_known_extensions": False}) as db:
            db.read_parquet(str(path)).create_view("file")
            return db.execute(sql).fetchall()

    return run


def written(table, **options):
    pq.write_table(table, sink := io.BytesIO(), **options)
    return sink.getvalue()


@pytest.mark.parametrize("carriers", [SHUFFLED, EXACT])
def test_ids_that_pandas_kept_as_a_range_stay_with_their_rows(carriers):
    issued = Issued(data := case("range_index.parquet"), carriers)
    original, copy = (pd.read_parquet(io.BytesIO(x)) for x in (data, issued.copy))
    assert not copy.index.equals(original.index)
    if "pseudonyms" in carriers:
        assert b"100001" not in issued.copy and copy.index.min() > 10**8
        copy = copy.rename(lambda pseudonym: int(issued.real[str(pseudonym)]))
    pd.testing.assert_frame_equal(copy.sort_index(), original)


def test_a_range_stays_in_the_metadata_while_no_row_moves():
    copy = Issued(data := case("range_index.parquet"), {"shuffle": False}, rate=0.05).copy
    assert pl.read_parquet(copy).schema == pl.read_parquet(data).schema
    assert pd.read_parquet(io.BytesIO(copy)).index.identical(
        pd.RangeIndex(100001, 100801, name="patient_id")
    )


def test_the_index_of_a_slice_stays_with_its_rows():
    original = pd.read_parquet(io.BytesIO(case("range_index.parquet"))).reset_index()[100::2]
    copy = pd.read_parquet(io.BytesIO(Issued(original.to_parquet(), SHUFFLED).copy))
    pd.testing.assert_frame_equal(copy.sort_index(), original)


def test_far_dates_in_int96_are_unchanged(query):
    data, sql = case("int96.parquet"), "SELECT patient_id, valid_to::TEXT FROM file ORDER BY 1"
    assert any(date.startswith("9999-12-31") for _, date in query(data, sql))
    assert query(Issued(data, {}, rate=0.05).copy, sql) == query(data, sql)


def test_int96_keeps_early_dates_and_nanoseconds_or_is_refused(query):
    early = pa.array([-62135596800 * 10**6 + n * 10**9 for n in range(20)], pa.timestamp("us"))
    fine = pa.array([10**18 + n for n in range(20)], pa.timestamp("ns"))
    table = pa.table({"id": range(20), "early": early, "fine": fine})
    data = written(table, use_deprecated_int96_timestamps=True)
    copy, sql = Issued(data, SHUFFLED).copy, "SELECT early::TEXT FROM file ORDER BY id"
    assert query(copy, sql) == query(data, sql) and query(data, sql)[0][0].startswith("0001")
    assert (
        sorted(pl.read_parquet(copy, columns=["fine"])["fine"].cast(int))
        == fine.cast("i8").tolist()
    )

    plain = {
        "use_deprecated_int96_timestamps": True,
        "use_dictionary": False,
        "compression": "none",
    }
    both = written(table.drop(["early"]), **plain)
    first = (10**18 % (86400 * 10**9)).to_bytes(8, "little")
    both = re.sub(re.escape(first) + b"(?s:....)", lambda _: bytes(8) + b"\x2c\xfe\x51\0", both)
    with pytest.raises(InputError, match="column fine: it has both nanoseconds"):
        Issued(both, SHUFFLED)


def test_the_types_of_duckdb_come_back_the_same(query):
    data = case("duckdb_types.parquet")
    copy = Issued(data, {"shuffle": True}, rate=0.05).copy
    assert query(copy, "DESCRIBE file") == query(data, "DESCRIBE file")
    sql = "SELECT patient_id, visit, stay, j, ts::TEXT, t, l, m, s FROM file ORDER BY 1"
    assert query(copy, sql) == query(data, sql)
    sql = "SELECT count(*) FROM file WHERE stay > INTERVAL 3 DAY"
    assert query(copy, sql) == query(data, sql)


def test_polars_reads_the_pseudonyms_in_an_enum():
    whole = pl.read_parquet(case("polars_enum.parquet"))
    for original in (whole, whole[:100]):  # A part keeps the categories of all the people.
        original.write_parquet(data := io.BytesIO())
        issued = Issued(data.getvalue(), EXACT)
        copy = pl.read_parquet(issued.copy)
        assert "PT-1" not in str(list(copy.schema["patient_id"].categories))
        assert copy.schema["dx"] == original.schema["dx"]
        ids = pl.col("patient_id").cast(str)
        back = copy.with_columns(ids.replace_strict(issued.real)).sort("patient_id")
        assert back.equals(original.with_columns(ids).sort("patient_id"))


def test_ids_in_the_attributes_of_pandas_are_replaced(query):
    issued = Issued(case("pandas_attrs.parquet"), EXACT)
    excluded = [issued.new[id] for id in ("PT-100007", "PT-100008")]
    assert pd.read_parquet(io.BytesIO(issued.copy)).attrs == {"excluded": excluded}
    assert b"PT-1" not in issued.copy
    assert "PT-1" not in str(pq.read_schema(io.BytesIO(issued.copy)).metadata)
    assert "do not hide __index_level_0__" in issued.warnings


def test_charts_and_pivot_caches_are_found_in_any_folder(program, tmp_path):
    issued = Issued(data := case("sdk_layout.xlsx"), {"pseudonyms": True}, rate=0.05)
    with zipfile.ZipFile(io.BytesIO(issued.copy)) as copy:
        parts = {name: copy.read(name).decode() for name in copy.namelist()}
    assert not set(re.findall(r"[\w-]+", "".join(parts.values()))) & set(issued.new)
    assert "pivotCache/pivotCacheRecords1.xml" not in parts
    assert "numCache" not in parts["xl/drawings/charts/chart1.xml"]
    (tmp_path / "copy.xlsx").write_bytes(issued.copy)
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = [program("soffice"), profile, "--headless", "--convert-to", "csv", "copy.xlsx"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    opened = frame((tmp_path / "copy.csv").read_bytes()).iloc[:, 0]
    assert sorted(opened.map(issued.real)) == sorted(pd.read_excel(io.BytesIO(data)).iloc[:, 0])


def test_a_further_key_joins_the_sheets_of_a_copy_or_is_refused():
    def issue(tested):
        visits = {"patient": [n // 2 + 1 for n in range(60)], "visit": range(1, 61)}
        with pd.ExcelWriter(data := io.BytesIO()) as book:
            pd.DataFrame(visits | {"kg": range(50, 110)}).to_excel(
                book, sheet_name="A", index=False
            )
            labs = pd.DataFrame({"visit": tested, "test": [f"T{n}" for n in tested]})
            labs.to_excel(book, sheet_name="Labs", index=False)
        return Issued(data.getvalue(), EXACT, id_column="patient,visit")

    sheets = pd.read_excel(io.BytesIO(issue([3, 3, 8, 8, 40]).copy), sheet_name=None)
    joined = sheets["Labs"].merge(sheets["A"], on="visit")
    assert sorted(joined.kg) == [52, 52, 57, 57, 89] and joined.visit.min() > 10**8
    with pytest.raises(InputError, match="visit on the sheet Labs has some that the main table"):
        issue([3, 3, 8, 8, 77])
