"""A BGEN's .bgi: the SQLite database that bgenix makes, built in memory."""

import sqlite3

from dyepack.domains.genotypes.filesets.bgen.frames import BgenVariant

_TELLING_BYTES = 1000
_TABLES = """
    CREATE TABLE Metadata (
        filename TEXT NOT NULL, file_size INT NOT NULL, last_write_time INT NOT NULL,
        first_1000_bytes BLOB NOT NULL, index_creation_time INT NOT NULL
    );
    CREATE TABLE Variant (
        chromosome TEXT NOT NULL, position INT NOT NULL, rsid TEXT NOT NULL,
        number_of_alleles INT NOT NULL, allele1 TEXT NOT NULL, allele2 TEXT NULL,
        file_start_position INT NOT NULL, size_in_bytes INT NOT NULL,
        PRIMARY KEY (chromosome, position, rsid, allele1, allele2, file_start_position)
    ) WITHOUT ROWID;
"""


class BgiBuilder:
    """Builds the .bgi of the BGEN called `name` while that file is written."""

    def __init__(self, name: str, header: bytes) -> None:
        self._name = name.rpartition("/")[2]
        self._start, self._size = header[:_TELLING_BYTES], len(header)
        # A server may take a download's pieces in one thread after another.
        self._database = sqlite3.connect(":memory:", check_same_thread=False)
        self._database.executescript(_TABLES)

    def add(self, variant: BgenVariant, data: bytes) -> None:
        """Index the next variant, whose whole record is `data`."""
        texts = (variant.chromosome, variant.rsid, *variant.alleles[:2], b"")
        chromosome, rsid, first, second = (text.decode(errors="replace") for text in texts[:4])
        what = (chromosome, variant.position, rsid, len(variant.alleles), first, second)
        self._database.execute(
            "INSERT INTO Variant VALUES (?, ?, ?, ?, ?, ?, ?, ?)", (*what, self._size, len(data))
        )
        self._start += data[: _TELLING_BYTES - len(self._start)]
        self._size += len(data)

    def finish(self) -> bytes:
        """Return the index's bytes. Its times are 0, so that a copy is always the same."""
        self._database.execute(
            "INSERT INTO Metadata VALUES (?, ?, 0, ?, 0)", (self._name, self._size, self._start)
        )
        self._database.commit()
        data = self._database.serialize()
        self._database.close()
        return data
