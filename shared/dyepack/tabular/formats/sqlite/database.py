"""Open an SQLite file in memory, where its triggers and views are off, and read its tables."""

import re
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from dyepack.errors import InputError, NoRowsError
from dyepack.files.encodings import decode
from dyepack.files.sources import Source, read_chunks, require_held
from dyepack.tabular.formats.caching import once_per_file
from dyepack.tabular.labels import Labels
from dyepack.tabular.table import require_cells

# SQLite's storage classes, as Python gives them. A cell's kind is an index into this.
KINDS = (type(None), int, float, str, bytes)
JOURNAL_BYTES = slice(18, 20)  # of the header, which say whether there is a write-ahead log
SAMPLES = ("sqlite_stat2", "sqlite_stat3", "sqlite_stat4")  # sqlite_stat1 has only counts

_SETTINGS = {
    sqlite3.SQLITE_DBCONFIG_DEFENSIVE: True,
    sqlite3.SQLITE_DBCONFIG_TRUSTED_SCHEMA: False,
    sqlite3.SQLITE_DBCONFIG_ENABLE_TRIGGER: False,
    sqlite3.SQLITE_DBCONFIG_ENABLE_VIEW: False,
    sqlite3.SQLITE_DBCONFIG_ENABLE_FKEY: False,
}
_PRAGMAS = ("temp_store = MEMORY", "secure_delete = ON", "cell_size_check = ON")
_BATCH_CELLS = 1 << 18
# The expressions of indexes and constraints could take any time. Real files need far less.
_SECONDS, _SECONDS_PER_BYTE = 30, 1e-5
_STEPS_BETWEEN_CHECKS = 1000


class SchemaEntry(NamedTuple):
    """A table, index, view or trigger."""

    type: str
    name: str
    table: str
    sql: str
    is_stored: bool  # A view, a trigger and a virtual table have no pages of their own.


@dataclass(frozen=True)
class StoredTable:
    """A table's cells, in the order in which the file keeps its rows, with no generated column."""

    name: str
    header: Sequence[str]
    texts: Sequence[Labels]  # A blob is in hex.
    kinds: Sequence[NDArray[np.uint8]]
    generated: Sequence[str]
    primary_key: Sequence[str]
    is_sorted_by_key: bool  # as with INTEGER PRIMARY KEY or WITHOUT ROWID
    unique: frozenset[str]  # the columns of every unique index
    unique_indexes: frozenset[str]
    references: Sequence[tuple[str, str, str | None]]  # a column, the table and column it names


@dataclass(frozen=True)
class Database:
    """What a file holds."""

    schema: Sequence[SchemaEntry]
    tables: Sequence[StoredTable]  # those with rows, the largest first


@contextmanager
def opened(source: Source, extra_bytes: int = 0) -> Iterator[sqlite3.Connection]:
    """Load a database into memory. Nothing that is done to it reaches a disk.

    `extra_bytes` is how much will be added to it, which its limits of time and length allow for.
    """
    data = bytearray()
    for chunk in read_chunks(source):
        data += chunk
        require_held(len(data), source)
    data[JOURNAL_BYTES] = b"\1\1"  # A database in memory can have no log.
    size = len(data) + extra_bytes
    deadline = time.thread_time() + _SECONDS + _SECONDS_PER_BYTE * size
    with closing(sqlite3.connect(":memory:", autocommit=True)) as connection:
        connection.deserialize(data)
        for setting, is_on in _SETTINGS.items():
            connection.setconfig(setting, is_on)
        connection.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, min(size + (1 << 20), 10**9))
        connection.set_progress_handler(
            lambda: time.thread_time() > deadline, _STEPS_BETWEEN_CHECKS
        )
        connection.text_factory = decode
        for pragma in _PRAGMAS:
            connection.execute(f"PRAGMA {pragma}")
        yield connection


@contextmanager
def reading(source: Source) -> Iterator[sqlite3.Connection]:
    """Open a database as `opened` does, and turn any failure into a refusal of the file."""
    try:
        with opened(source) as connection:
            yield connection
    except (sqlite3.Error, MemoryError, UnicodeError) as error:
        raise InputError(
            f"{source.name} is an SQLite database that cannot be read: {str(error)[:200]}. "
            "Is it damaged, or was the download cut short?"
        ) from error


def schema_in(connection: sqlite3.Connection) -> list[SchemaEntry]:
    """List the tables, indexes, views and triggers of an open database."""
    listed = "SELECT type, name, tbl_name, coalesce(sql, ''), rootpage FROM main.sqlite_master"
    return [
        SchemaEntry(str(type), str(name), str(table), str(sql), bool(page))
        for type, name, table, sql, page in connection.execute(listed)
    ]


def read_schema(source: Source) -> list[SchemaEntry]:
    """List the tables, indexes, views and triggers of a file."""
    with reading(source) as connection:
        return schema_in(connection)


def own_tables(schema: Sequence[SchemaEntry]) -> list[str]:
    """Name the tables that hold data, and not SQLite's own records."""
    names = (entry.name for entry in schema if entry.type == "table" and entry.is_stored)
    return [name for name in names if not name.startswith("sqlite_")]


def drop_dependants(connection: sqlite3.Connection, names: Sequence[str]) -> None:
    """Drop every index, view and trigger that names one of these, or a view that is dropped."""
    names = list(names)
    for name in names:
        pattern = re.compile(rf"(?i)(?<!\w){re.escape(name)}(?!\w)")
        for entry in schema_in(connection):
            if entry.type != "table" and pattern.search(entry.sql):
                connection.execute(f"DROP {entry.type} IF EXISTS main.{quoted(entry.name)}")
                names += [entry.name] * (entry.type == "view")


@once_per_file
def read_database(source: Source) -> Database:
    """Return a file's schema and tables, or refuse it if it is damaged, empty or too large."""
    with reading(source) as connection:
        schema, reader = schema_in(connection), _TableReader(source, connection)
        tables = [reader.read(name) for name in own_tables(schema)]
    filled = [table for table in tables if table.texts and len(table.texts[0])]
    if not filled:
        raise NoRowsError(
            f"{source.name} is an SQLite database with no rows. If a -wal file lies beside it, "
            "close the program that has it open, and give it again."
        )
    return Database(schema, sorted(filled, key=lambda x: -len(x.texts) * len(x.texts[0])))


def quoted(name: str) -> str:
    """Return a name as SQL writes it."""
    return '"{}"'.format(name.replace('"', '""'))


def selecting(table: str, columns: Sequence[str], database: str = "main") -> str:
    """Return the query for a table's rows in the file's order, which an index would change."""
    return f"SELECT {', '.join(map(quoted, columns))} FROM {database}.{quoted(table)} NOT INDEXED"


class _TableReader:
    """Reads tables, and refuses the file once they pass the limits between them."""

    def __init__(self, source: Source, connection: sqlite3.Connection) -> None:
        self._source, self._connection = source, connection
        self._cells = self._bytes = 0

    def read(self, name: str) -> StoredTable:
        """Read a table. SQLite's manual gives the order of each pragma's columns."""
        self._require_sound(name)
        columns = self._pragma("table_xinfo", name)
        header = [column[1] for column in columns if not column[6]]
        generated = [column[1] for column in columns if column[6]]
        key = [column[1] for column in sorted(columns, key=lambda x: x[5]) if column[5]]
        indexes = self._pragma("index_list", name)
        unique = frozenset(index[1] for index in indexes if index[2])
        indexed = (column[2] for index in unique for column in self._pragma("index_info", index))
        # A key that is the rowid has no index, and a table with no rowid is its own key's index.
        has_own_index = any(index[3] == "pk" for index in indexes)
        is_sorted = bool(key) and (not has_own_index or bool(self._pragma("index_info", name)))
        references = [(x[3], x[2], x[4]) for x in self._pragma("foreign_key_list", name)]
        texts, kinds = self._columns(name, header)
        return StoredTable(
            name,
            header,
            texts,
            kinds,
            generated,
            key,
            is_sorted,
            frozenset(filter(None, indexed)),
            unique,
            references,
        )

    def _require_sound(self, name: str) -> None:
        """Refuse a table whose pages are damaged, since rows could be lost or repeated unseen."""
        self._connection.execute("PRAGMA ignore_check_constraints = ON")
        # An index may need a collation or a function that only the owner's program has.
        with suppress(sqlite3.OperationalError):
            if self._pragma("quick_check", name) != [("ok",)]:
                raise sqlite3.DatabaseError(f"the table {name} fails SQLite's own check")

    def _pragma(self, pragma: str, name: str) -> list[Any]:
        """Run a PRAGMA on the table or index with this `name`, and return its rows."""
        return self._connection.execute(f"PRAGMA main.{pragma}({quoted(name)})").fetchall()

    def _columns(
        self, name: str, header: Sequence[str]
    ) -> tuple[list[Labels], list[NDArray[np.uint8]]]:
        """Read a table's columns, and return each one's cells as text and their storage classes."""
        texts: list[list[pa.Array]] = [[Labels.of([]).array] for _ in header]
        kinds = [bytearray() for _ in header]
        for batch in self._batches(selecting(name, header)):
            for column, values in enumerate(zip(*batch, strict=True)):
                texts[column].append(Labels.of(map(_as_text, values)).array)
                kinds[column].extend(map(KINDS.index, map(type, values)))
        return [Labels(pa.concat_arrays(x)) for x in texts], [np.frombuffer(x, "u1") for x in kinds]

    def _batches(self, query: str) -> Iterator[list[Any]]:
        """Yield a query's rows in lists, and refuse the file once they pass the limits.

        Each row is measured, since one long default value can stand in every row.
        """
        batch: list[Any] = []
        for row in self._connection.execute(query):
            self._cells += max(len(row), 4)
            self._bytes += sum([len(value) for value in row if type(value) in (str, bytes)])
            require_held(self._bytes, self._source)
            require_cells(self._cells, 0, self._source.name)
            batch.append(row)
            if len(batch) * len(row) > _BATCH_CELLS:
                yield batch
                batch = []
        yield batch


def _as_text(value: Any) -> str:
    """Write a cell's value as text: a blob in hex, and NULL as nothing."""
    return "" if value is None else value.hex() if isinstance(value, bytes) else str(value)
