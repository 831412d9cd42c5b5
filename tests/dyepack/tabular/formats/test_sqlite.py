import random
import re
import sqlite3
from contextlib import closing, suppress
from dataclasses import replace

import pandas as pd
import pytest

from dyepack.errors import InputError
from dyepack.files.sources import Limits, Source
from dyepack.tabular.formats.registry import open_leaked_tables, open_table
from dyepack.tabular.table import Edits
from tests.dyepack.releases.memory import Memory
from tests.dyepack.tabular.formats.studies import Copies, people

COLUMNS = "patient_id TEXT, note, height REAL, weight NUMERIC"
EXTRAS = """
    CREATE INDEX by_weight ON visits (weight DESC, patient_id, height, note);
    CREATE TABLE log (what);
    CREATE VIEW tall AS SELECT * FROM visits WHERE height > 180;
    CREATE TRIGGER added AFTER INSERT ON visits BEGIN INSERT INTO log VALUES (new.weight); END;
    CREATE TRIGGER kept BEFORE DELETE ON visits BEGIN SELECT raise(FAIL, 'no'); END;
    ANALYZE;
    PRAGMA user_version = 7;
"""


def database(columns=COLUMNS, after="", before="", rows=240, ids=None, ending=""):
    frame = people(rows, ids).assign(note=lambda x: "see " + x.patient_id.astype(str))
    with closing(sqlite3.connect(":memory:", autocommit=True)) as file:
        file.executescript(f"{before}; CREATE TABLE visits ({columns}) {ending}")
        file.executemany(
            "INSERT INTO visits (patient_id, note, height, weight) VALUES (?, ?, ?, ?)",
            frame[["patient_id", "note", "height", "weight"]].itertuples(index=False),
        )
        file.executescript(after)
        return file.serialize()


def query(data, sql="SELECT * FROM visits NOT INDEXED"):
    with closing(sqlite3.connect(":memory:")) as file:
        file.deserialize(data)
        return pd.read_sql(sql, file)


def test_a_copy_keeps_its_schema_and_has_no_old_id_in_any_page():
    deleted = """
        PRAGMA secure_delete = OFF; CREATE TABLE old AS SELECT * FROM visits; DROP TABLE old;
        DELETE FROM visits WHERE rowid % 9 = 0;
        PRAGMA writable_schema = ON; CREATE TABLE IF NOT EXISTS sqlite_stat4 (tbl, idx, neq, nlt,
        ndlt, sample); INSERT INTO sqlite_stat4 VALUES ('x', 'x', 1, 1, 1, 'PT-1001');
    """
    columns = f"{COLUMNS} CHECK (weight BETWEEN 1 AND 400), twice AS (2 * weight) STORED"
    data = database(columns, deleted + EXTRAS, "PRAGMA page_size = 1024")
    assert data.count(b"PT-1008") > 1  # Its row was deleted.
    copies = Copies(data)
    copy, real = copies.arranged(copies.marks)
    assert b"PT-" not in copy and copy == copies.arranged(copies.marks)[0]
    for sql in (
        "SELECT type, name, sql FROM sqlite_master ORDER BY name",
        "SELECT * FROM pragma_integrity_check, pragma_user_version, pragma_page_size",
        "SELECT * FROM log",
    ):
        assert query(copy, sql).equals(query(data, sql))
    assert query(copy, "PRAGMA freelist_count").squeeze() == 0
    new = query(copy, "SELECT rowid, * FROM visits ORDER BY rowid")
    assert new.rowid.tolist() == [*range(1, len(new) + 1)]
    assert (new.note == "see " + new.patient_id).all() and (new.twice == 2 * new.weight).all()
    old, marked = query(data), query(copies.marked())
    assert new.patient_id.map(real).tolist() == old.patient_id.tolist()[::-1]
    assert new.weight.tolist() == marked.weight.tolist()[::-1] != old.weight.tolist()[::-1]
    assert copies.marks_found_in(copies.marked()) == 1


def test_other_values_and_a_write_ahead_log_stay_as_they_are(tmp_path):
    odd = "UPDATE visits SET note = CASE rowid % 4 WHEN 0 THEN x'00ff' WHEN 1 THEN 1e999 WHEN 2 "
    data = bytearray(database(after=odd + "THEN CAST(x'e900ff' AS TEXT) END"))
    sql = "SELECT typeof(note), hex(note), typeof(height) FROM visits"
    before, data[18:20] = query(data, sql), b"\2\2"
    (tmp_path / "copy.db").write_bytes(Copies(bytes(data)).marked())
    with closing(sqlite3.connect(tmp_path / "copy.db")) as copy:
        assert pd.read_sql(sql, copy).equals(before)
        assert copy.execute("PRAGMA journal_mode").fetchone() == ("wal",)


@pytest.mark.parametrize(
    ("more", "after", "free"),
    [
        (", CHECK (weight IS NULL OR (weight >= 0.5 AND weight < 4e2))", "", ["height", "weight"]),
        (', CHECK ("Weight" < height)', "", []),
        (" CHECK (weight <> 0) /* CHECK (height <> 0) */", "", ["height"]),
        (", UNIQUE (note, height)", "", ["weight"]),
        ("", "CREATE UNIQUE INDEX one ON visits (note, round(weight))", ["height"]),
        (", third AS (height / 3) CHECK (third > 0)", "", ["weight"]),
    ],
)
def test_no_mark_can_break_a_constraint(more, after, free):
    table = open_table(Source.from_bytes(database(COLUMNS + more, after, rows=9)))
    assert [table.header[at] for at in (2, 3) if table.fixed(at) is None] == free


@pytest.mark.parametrize(
    ("key", "ending", "carriers"),
    [
        ("", "", {"shuffle": False}),
        ("INT PRIMARY KEY", "", {"shuffle": True, "exact": True}),
        ("INTEGER PRIMARY KEY AUTOINCREMENT", "", {"pseudonyms": True, "exact": True}),
        ("TEXT PRIMARY KEY DESC", "WITHOUT ROWID", {"pseudonyms": True, "exact": True}),
    ],
)
def test_each_carrier_traces_a_copy_among_other_tables(key, ending, carriers):
    ids, memory = [*range(700_000, 700_060 if carriers.get("exact") else 700_300)], Memory()
    data = database(COLUMNS.replace("TEXT", key), rows=len(ids), ids=ids, ending=ending)
    rate = None if carriers.get("exact") else 0.2
    copy = memory.copy(memory.add(data, ["a", "b"], rate=rate, carriers=carriers), "b")
    assert query(copy, "PRAGMA integrity_check").squeeze() == "ok"
    if "AUTOINCREMENT" in key:
        assert (
            query(copy, "SELECT seq FROM sqlite_sequence").squeeze() == query(copy).patient_id.max()
        )
    with closing(sqlite3.connect(":memory:")) as leak:
        leak.deserialize(copy)
        pd.DataFrame({"a": range(700), "b": "x"}).to_sql("larger", leak)
        assert list(memory.trace(leak.serialize()).accused) == ["b"]


@pytest.mark.parametrize(
    ("file", "carrier", "cause"),
    [
        ({"after": "CREATE TABLE more AS SELECT 1"}, "shuffle", r"2 tables with rows \(visits, m"),
        ({"after": "CREATE VIRTUAL TABLE words USING fts5(note)"}, "shuffle", "virtual table"),
        ({"columns": f"n INTEGER PRIMARY KEY, {COLUMNS}"}, "shuffle", "primary key, n"),
        ({"after": "CREATE VIEW v AS SELECT 'PT-1003'"}, "pseudonyms", "view v has an id"),
        (
            {
                "ids": [*range(1, 61)],
                "after": "CREATE VIEW v AS SELECT * FROM visits WHERE patient_id IN (99, 7)",
            },
            "pseudonyms",
            "view v has an id",
        ),
        ({"after": "UPDATE visits SET note = CAST(note AS BLOB)"}, "pseudonyms", "blob in note"),
        (
            {"columns": f"{COLUMNS}, twin REFERENCES visits (patient_id)"},
            "pseudonyms",
            "foreign key joins patient_id and twin",
        ),
        (
            {"columns": f"{COLUMNS}, CHECK (patient_id LIKE 'PT-10__')"},
            "pseudonyms",
            "CHECK constraint failed",
        ),
    ],
)
def test_a_copy_that_could_not_be_right_is_refused(file, carrier, cause):
    with pytest.raises(InputError, match=cause):
        Memory().add(database(rows=60, **file), rate=None, carriers={carrier: True, "exact": True})


def test_a_view_is_never_run_and_a_long_default_counts_in_every_row():
    endless = "CREATE VIEW v AS WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n) "
    data = database(
        after=f"{endless} SELECT * FROM n; ALTER TABLE visits ADD x DEFAULT '{'x' * 9000}'"
    )
    assert [table.rows for table in open_leaked_tables(Source.from_bytes(data))] == [240]
    with pytest.raises(InputError, match="limit of 1,000,000 bytes"):
        open_table(replace(Source.from_bytes(data), limits=Limits(held_bytes=10**6)))


def test_a_damaged_database_is_read_or_refused():
    data, chance = (
        database(after=EXTRAS, before="PRAGMA page_size = 512", rows=60),
        random.Random(1),
    )
    for cut in (data[:16], data[:100], data[:-600]):
        with pytest.raises(InputError, match=r"SQLite database .*cut short") as refusal:
            open_table(Source.from_bytes(cut))
        assert not re.search("GPX|latitude", str(refusal.value))
    for _ in range(60):
        damaged = bytearray(data)
        for _ in range(4):
            damaged[chance.randrange(16, len(data))] = chance.randrange(256)
        with suppress(InputError):
            table = open_table(Source.from_bytes(bytes(damaged)))
            assert len(query(b"".join(table.write(Edits())), "SELECT 1 FROM visits")) == table.rows
