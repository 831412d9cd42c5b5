"""A database of several tables is split, issued as a study, and joined again."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

from dyepack.domains.views import View
from dyepack.errors import InputError
from tests.dyepack.releases.studies.issuing import Study, connect, joined, planned, split

SCHEMA = """
CREATE TABLE people (id TEXT PRIMARY KEY, sex TEXT, height REAL) WITHOUT ROWID;
CREATE TABLE stays (
    n INTEGER PRIMARY KEY AUTOINCREMENT, who TEXT NOT NULL REFERENCES PEOPLE, ward INTEGER,
    pulse REAL, double_pulse AS (2 * pulse), FOREIGN KEY (ward) REFERENCES wards (code));
CREATE TABLE "bills/paid" (stay INTEGER REFERENCES stays (n), amount REAL, note TEXT);
CREATE TABLE wards (code INTEGER PRIMARY KEY, name TEXT);
CREATE TABLE unused (x);
CREATE INDEX by_pulse ON stays (pulse);
CREATE VIEW per_ward AS SELECT name, count(*) FROM stays JOIN wards ON ward = code GROUP BY name;
CREATE TRIGGER log AFTER INSERT ON stays BEGIN INSERT INTO unused VALUES (new.who); END;
"""
BILLS = """SELECT sex, name FROM people JOIN stays ON who = id JOIN "bills/paid" ON stay = n
    JOIN wards ON ward = code"""


def database(more=""):
    random = np.random.default_rng(1)
    with closing(sqlite3.connect(":memory:", autocommit=True)) as connection:
        connection.executescript(SCHEMA + more)
        run = connection.execute
        for code in range(1, 6):
            run("INSERT INTO wards VALUES (?, ?)", (code, f"ward {code}"))
        for n in range(61):
            height = round(random.normal(170, 9), 1)
            run("INSERT INTO people VALUES (?, ?, ?)", (f"PT{48000 + n}", "FM"[n % 2], height))
        for n in range(180):
            stay = f"PT{48000 + n % 60}", n % 5 + 1, round(random.normal(70, 9), 1)
            run("INSERT INTO stays (who, ward, pulse) VALUES (?, ?, ?)", stay)
            bill = n + 1, round(random.normal(900, 90), 2), f"paid by PT{48000 + n % 60}"
            run('INSERT INTO "bills/paid" VALUES (?, ?, ?)', bill)
        connection.executescript(
            "DELETE FROM unused; DELETE FROM people WHERE id = 'PT48060'; ANALYZE"
        )
        return connection.serialize()


def rows(data, query):
    with connect(data) as connection:
        return sorted(connection.execute(query), key=repr)


@pytest.fixture(scope="module")
def study():
    return Study(split(database()), rate=0.2)


def test_a_copy_has_the_same_schema_and_joins_and_no_real_id(study):
    original, copy = database(), joined(study.copy("a"))
    for query in (
        BILLS,
        "SELECT * FROM per_ward",
        "SELECT sql FROM sqlite_master",
        "SELECT * FROM unused",
    ):
        assert rows(copy, query) == rows(original, query)
    assert rows(copy, "PRAGMA integrity_check") == [("ok",)]
    assert rows(copy, "PRAGMA freelist_count") == [(0,)]
    assert not rows(copy, "PRAGMA foreign_key_check")
    assert b"PT48" not in copy
    assert rows(copy, "SELECT min(n) > 180 FROM stays") == [(1,)]
    payers = (
        """SELECT count(*) FROM stays JOIN "bills/paid" ON stay = n AND note = 'paid by ' || who"""
    )
    assert rows(copy, payers) == [(180,)]
    assert copy == joined(study.copy("a"))


def test_every_table_takes_marks_and_the_joined_file_is_traced(study):
    copy = joined(study.copy("a"))
    for query in (
        "SELECT height FROM people",
        "SELECT pulse FROM stays",
        'SELECT amount FROM "bills/paid"',
    ):
        assert rows(copy, query) != rows(database(), query)
    assert study.memory.trace(copy).accused == ["a"]


def test_a_withdrawal_reaches_a_table_that_names_only_the_stay(study):
    copy = joined(study.copy("a", View(without=["PT48007"])))
    assert len(rows(copy, BILLS)) == len(rows(copy, 'SELECT * FROM "bills/paid"')) == 177


def test_tables_and_columns_that_are_not_given_are_gone(study):
    files = study.copy("a") | {
        "study.db/stays": study.copy("a", View(columns=["pulse", "sex"]))["study.db/stays"]
    }
    copy = joined(files, ["study.db/wards", "study.db/bills%2Fpaid"])
    names = {name for (name,) in rows(copy, "SELECT name FROM sqlite_master")}
    assert not names & {"wards", "bills/paid", "per_ward"}
    assert rows(copy, "SELECT name FROM pragma_table_xinfo('stays')") == [
        ("n",),
        ("pulse",),
        ("who",),
    ]
    assert len(rows(copy, "SELECT * FROM stays JOIN people ON who = id")) == 180


def test_a_view_that_picks_out_a_record_is_refused():
    with pytest.raises(InputError, match=r"real ids in the view odd of study\.db"):
        planned(split(database("CREATE VIEW odd AS SELECT * FROM stays WHERE n IN (3, 7);")))
