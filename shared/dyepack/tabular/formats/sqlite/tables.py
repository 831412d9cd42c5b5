"""Split a database into a file for each table, and join the copies of those files again.

A database of several tables goes out as a study does, with each table a dataset of its own. Beside
them stands its schema, which is the same database with no rows.
"""

import gzip
import sqlite3
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from dyepack.errors import InputError
from dyepack.files import gzips
from dyepack.files.archives import decompress
from dyepack.files.sources import NO_LIMITS, Source, read_start
from dyepack.files.streams import open_chunks
from dyepack.tabular.formats import sqlite
from dyepack.tabular.formats.sqlite.database import (
    JOURNAL_BYTES,
    SAMPLES,
    drop_dependants,
    opened,
    own_tables,
    quoted,
    reading,
    schema_in,
    selecting,
)


def has_several_tables(source: Source) -> bool:
    """Tell whether a file is a database, perhaps in gzip, in which several tables have rows."""
    with suppress(InputError):  # Reading it will say what is wrong.
        source = _without_gzip(source)
        return sqlite.recognises(source) and len(_filled_tables(source)) > 1
    return False


def split_database(source: Source) -> tuple[bytes, dict[str, bytes]]:
    """Return a database's schema, and by its name a database for each table that has rows."""
    source = _without_gzip(source)
    return _schema_of(source), {name: _one_table(source, name) for name in _filled_tables(source)}


def join_database(schema: Source, tables: Sequence[bytes], left_out: Sequence[str] = ()) -> bytes:
    """Return the database that has this `schema`, filled from the copies of its `tables`.

    `left_out` names the tables that the recipient does not get. They are dropped, and
    so is any view, trigger or index that needs a table or a column that is missing.
    """
    with opened(replace(schema, limits=NO_LIMITS), sum(map(len, tables))) as connection:
        for name in left_out:
            drop_dependants(connection, [name])
            connection.execute(f"DROP TABLE main.{quoted(name)}")
        connection.execute("ATTACH ':memory:' AS part")
        for table in tables:
            connection.deserialize(table, name="part")
            _fill(connection)
        connection.execute("DETACH part")
        copy = bytearray(_packed(connection))
    copy[JOURNAL_BYTES] = read_start(schema, JOURNAL_BYTES.stop)[JOURNAL_BYTES]
    return gzip.compress(copy, 6, mtime=0) if schema.name.endswith(".gz") else bytes(copy)


def _without_gzip(source: Source) -> Source:
    """Return the content of a file that is named and packed as gzip, or else the file."""
    if not (source.name.endswith(".gz") and read_start(source, 2) == gzips.MAGIC):
        return source
    return replace(source, open=partial(open_chunks, partial(decompress, source, "gzip")))


def _filled_tables(source: Source) -> list[str]:
    """Name the tables of a database that have rows."""
    with reading(source) as connection:
        names = own_tables(schema_in(connection))
        run = connection.execute
        return [x for x in names if run(f"SELECT 1 FROM main.{quoted(x)} LIMIT 1").fetchall()]


def _schema_of(source: Source) -> bytes:
    """Return a database with none of its rows, nor SQLite's own samples and largest ids."""
    with reading(source) as connection:
        schema = schema_in(connection)
        for entry in (x for x in schema if x.type == "table" and not x.is_stored):
            raise InputError(
                f"{source.name} has a virtual table, {entry.name}, whose contents a copy could "
                "not keep in step with the data. Drop it, or export the data as CSV."
            )
        records = [
            x.name for x in schema if x.name in (*SAMPLES, "sqlite_stat1", "sqlite_sequence")
        ]
        for name in (*own_tables(schema), *records):
            connection.execute(f"DELETE FROM main.{quoted(name)}")
        data = bytearray(_packed(connection))
    data[JOURNAL_BYTES] = read_start(source, JOURNAL_BYTES.stop)[JOURNAL_BYTES]
    return bytes(data)


def _one_table(source: Source, name: str) -> bytes:
    """Return a database with only one of its tables, and the indexes of that table."""
    with reading(source) as connection:
        connection.execute("PRAGMA secure_delete = OFF")  # The vacuum leaves no free page.
        schema = schema_in(connection)
        for entry in (x for x in schema if x.type in ("view", "trigger")):
            connection.execute(f"DROP {entry.type} IF EXISTS main.{quoted(entry.name)}")
        for other in (x for x in own_tables(schema) if x != name):
            connection.execute(f"DROP TABLE main.{quoted(other)}")
        return _packed(connection)


def _fill(connection: sqlite3.Connection) -> None:
    """Copy the rows of the one table in the attached database into the table of the same name."""
    run = connection.execute
    listed = run("SELECT name FROM part.sqlite_master WHERE type = 'table'").fetchall()
    name = next(name for (name,) in listed if not name.startswith("sqlite_"))
    table = quoted(name)
    every, given = (run(f"PRAGMA {x}.table_xinfo({table})").fetchall() for x in ("main", "part"))
    header = [column[1] for column in given if not column[6]]
    rows = selecting(name, header, "part")
    if missing := {column[1] for column in every} - {column[1] for column in given}:
        drop_dependants(connection, sorted(missing))
        run(f"DROP TABLE main.{table}")
        run(f"CREATE TABLE main.{table} AS {rows}")
    else:
        run(f"INSERT OR ABORT INTO main.{table} ({', '.join(map(quoted, header))}) {rows}")


def _packed(connection: sqlite3.Connection) -> bytes:
    """Return the bytes of an open database, with no free page and so no deleted value."""
    connection.execute("VACUUM")
    return connection.serialize()
