"""A table of an SQLite database. A copy is rebuilt in memory, so no page keeps an old value."""

import re
import sqlite3
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from dyepack.errors import InputError
from dyepack.files.sources import Source, read_start
from dyepack.tabular.columns import Mask, Rows
from dyepack.tabular.formats.sqlite.constraints import compares_with_id, constrained_columns
from dyepack.tabular.formats.sqlite.database import (
    JOURNAL_BYTES,
    KINDS,
    SAMPLES,
    Database,
    StoredTable,
    drop_dependants,
    opened,
    quoted,
    selecting,
)
from dyepack.tabular.formats.untyped import UntypedTable
from dyepack.tabular.mentions import Mentions
from dyepack.tabular.table import Edits, ExternalReferences, NewValues, Part, PersonIds

_INTEGER = re.compile(r"0|-?[1-9]\d{0,17}", re.ASCII)
_DECIMAL = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?", re.ASCII)
_PRINTABLE = re.compile(rb"[ -~]{6,}")
_MOST_GROWTH = 4  # times the original's size, which only a hostile index or column would pass


class SqliteTable(UntypedTable):
    format_name = "sqlite"

    def __init__(self, source: Source, database: Database, stored: StoredTable) -> None:
        super().__init__(source.name, "SQLite", stored.header, stored.texts)
        self._source, self._database, self._stored = source, database, stored
        self.primary_key, self.references = stored.primary_key, stored.references
        key = stored.primary_key if stored.is_sorted_by_key else ()
        self.sorted_by = [stored.header.index(name) for name in key]

    @property
    def warnings(self) -> Sequence[str]:
        self._require_one_table()
        return ()

    def fixed(self, column: int) -> Mask | None:
        if self.header[column].lower() in self._constrained:
            return np.ones(self.rows, bool)
        blobs = self._stored.kinds[column] == KINDS.index(bytes)
        return blobs if blobs.any() else None

    def external_references(self, people: PersonIds) -> ExternalReferences:
        key = ", ".join(self.header[column] for column in self.sorted_by)
        return ExternalReferences(
            immovable=f"SQLite keeps them in order of the primary key, {key}" if key else None,
            irreplaceable=next(self._ids_left(people), None),
            is_sorted_by_id=bool(key) and self.sorted_by[0] in people.columns,
        )

    def write_file(self, edits: Edits) -> bytes:
        return self.write_file_part(Part(np.arange(self.rows), range(len(self.header)), edits))

    def write_file_part(self, part: Part) -> bytes:
        self._require_one_table()
        try:
            with opened(self._source) as connection:
                self._refill(connection, part.edits)
                self._keep_columns(connection, part.columns)
                connection.execute("VACUUM")
                copy = bytearray(connection.serialize())
        except (sqlite3.Error, MemoryError, ValueError) as error:
            raise InputError(
                f"{self.name}: SQLite cannot write a copy of the table {self._stored.name} "
                f"({str(error)[:200]}). Change that in its schema, or export the table as CSV."
            ) from error
        copy[JOURNAL_BYTES] = read_start(self._source, JOURNAL_BYTES.stop)[JOURNAL_BYTES]
        return bytes(copy)

    def _refill(self, connection: sqlite3.Connection, edits: Edits) -> None:
        """Empty the table, and insert its rows again with the edits. Rowids count from 1 anew."""
        run, name, header = connection.execute, self._stored.name, self._stored.header
        tables = {entry.name for entry in self._database.schema}
        [(pages,)] = run("PRAGMA page_count")
        run(f"PRAGMA max_page_count = {_MOST_GROWTH * pages + 10_000}")
        run("BEGIN")
        # Columns with no type hold each value just as it is stored, even text that is not valid.
        columns = ", ".join(f"c{column}" for column in range(len(header)))
        run(f"CREATE TEMP TABLE cells ({columns})")
        run(f"INSERT INTO temp.cells {selecting(name, header)}")
        for new in self.changes(edits, self._are_text):
            values = zip(self._typed(new), (new.rows + 1).tolist(), strict=True)
            connection.executemany(
                f"UPDATE temp.cells SET c{new.column} = ? WHERE rowid = ?", values
            )
        order = np.arange(self.rows) if edits.order is None else edits.order
        run("CREATE TEMP TABLE places (old)")
        connection.executemany("INSERT INTO temp.places VALUES (?)", zip((order + 1).tolist()))
        for emptied in (name, *tables.intersection(SAMPLES)):
            run(f"DELETE FROM main.{quoted(emptied)}")
        if "sqlite_sequence" in tables and {*self.sorted_by} & {x.column for x in edits.cells}:
            run("DELETE FROM main.sqlite_sequence WHERE name = ?", [name])  # the largest real id
        run(
            f"INSERT OR ABORT INTO main.{quoted(name)} ({', '.join(map(quoted, header))}) "
            f"SELECT {columns} FROM temp.places CROSS JOIN temp.cells ON cells.rowid = old "
            "ORDER BY places.rowid"
        )
        run("COMMIT")

    def _keep_columns(self, connection: sqlite3.Connection, kept: Sequence[int]) -> None:
        """Drop the other columns, and any index, view or trigger whose definition names one."""
        others = [name for at, name in enumerate(self._stored.header) if at not in kept]
        # A generated column could be worked out from one that is left out.
        others = [*reversed(self._stored.generated), *others] if others else []
        drop_dependants(connection, others)
        table = quoted(self._stored.name)
        try:
            for name in others:
                connection.execute(f"ALTER TABLE {table} DROP {quoted(name)}")
        except sqlite3.OperationalError:  # A constraint names the column, and so has to go.
            header = [self._stored.header[at] for at in kept]
            connection.execute(f"CREATE TEMP TABLE kept AS {selecting(self._stored.name, header)}")
            connection.execute(f"DROP TABLE main.{table}")
            connection.execute(f"CREATE TABLE main.{table} AS SELECT * FROM temp.kept")

    def _are_text(self, column: int, rows: Rows) -> Mask:
        """Return a mask of these rows in which a column's cell is stored as text."""
        return self._stored.kinds[column][rows] == KINDS.index(str)

    def _typed(self, new: NewValues) -> Iterator[int | float | str | bytes | None]:
        """Yield each new value in the storage class of the old one, where that can hold it."""
        kinds = self._stored.kinds[new.column][new.rows].tolist()
        for text, kind in zip(new.values, map(KINDS.__getitem__, kinds), strict=True):
            if not text:
                yield None
            elif kind is bytes:
                yield bytes.fromhex(text)
            elif kind is str or not _DECIMAL.fullmatch(text):
                yield text
            else:
                yield int(text) if kind is int and _INTEGER.fullmatch(text) else float(text)

    @cached_property
    def _constrained(self) -> set[str]:
        """The names, in lower case, of the columns in which a mark could break a constraint."""
        return constrained_columns(self._stored, self._database.schema)

    def _require_one_table(self) -> None:
        """Refuse a database in which anything but this table could hold its values or ids."""
        for entry in self._database.schema:
            if entry.type == "table" and not entry.is_stored:
                raise InputError(
                    f"{self.name} has a virtual table, {entry.name}, whose contents a copy could "
                    "not keep in step with the data. Drop it, or export the data as CSV."
                )
        if len(names := [table.name for table in self._database.tables]) > 1:
            raise InputError(
                f"{self.name} has {len(names)} tables with rows ({', '.join(names[:4])}"
                f"{', …' * (len(names) > 4)}). Such a database is a study, and not one "
                "table: issue it by itself, or in a folder."
            )

    def _ids_left(self, people: PersonIds) -> Iterator[str]:
        """Yield a clause for each place in which a copy with pseudonyms would keep a real id."""
        stored, mentions = self._stored, Mentions.of(people.ids)
        named = {self.header[column].lower() for column in people.columns}
        ids = {id.lower() for id in people.ids}
        for entry in self._database.schema:
            picks_people = entry.type != "table" and compares_with_id(entry.sql, named, ids)
            if picks_people or mentions.are_in(entry.sql):
                yield f"the {entry.type} {entry.name} has an id in its definition"
        for column, table, target in stored.references:
            ends = {column.lower(), (target or next(iter(stored.primary_key), "")).lower()}
            if table.lower() == stored.name.lower() and ends & named and ends - named:
                yield f"a foreign key joins {' and '.join(sorted(ends))}, of which one would stay"
        for at in set(range(len(self.header))) - set(people.columns):
            blobs = stored.texts[at].at(np.flatnonzero(stored.kinds[at] == KINDS.index(bytes)))
            texts = (text for blob in blobs for text in _PRINTABLE.findall(bytes.fromhex(blob)))
            if any(mentions.are_in(text.decode()) for text in texts):
                yield f"a blob in {self.header[at]} holds an id"
