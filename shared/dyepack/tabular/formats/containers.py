"""A database, or a workbook of linked sheets, goes out as a folder of tables does.

It is split into a file for each table, and each of those becomes a dataset or passes through. What
is left is its schema, from which a recipient's tables are joined into one file again.
"""

from collections.abc import Sequence
from dataclasses import replace
from posixpath import basename
from urllib.parse import unquote

from dyepack.files.sources import Source
from dyepack.tabular.formats import xlsx
from dyepack.tabular.formats.sqlite import tables as databases


def has_several_tables(source: Source, *, is_alone: bool = False) -> bool:
    """Tell whether a file has to be split. `is_alone` says that it is issued with no folder."""
    if not xlsx.recognises(source):
        return databases.has_several_tables(source)
    from dyepack.tabular.formats.xlsx.linked import has_linked_sheets

    return has_linked_sheets(source, is_alone)


def file_name(table: str) -> str:
    """Return what the file of a table is called, which is one name in a path."""
    signs = "%/\\=\0" + "." * (not table.strip("."))
    return table.translate({ord(sign): f"%{ord(sign):02X}" for sign in signs})


def split_tables(source: Source, folder: str) -> list[Source]:
    """Return a file's schema under its own name, and then a file for each table that has rows.

    `folder` stands before the names of those, and is empty or ends with a slash.
    """
    from dyepack.tabular.formats.xlsx.linked import split_workbook

    split = split_workbook if xlsx.recognises(source) else databases.split_database
    schema, tables = split(source)
    files = {source.name: schema} | {folder + file_name(x): data for x, data in tables.items()}
    return [replace(Source.from_bytes(x, name), limits=source.limits) for name, x in files.items()]


def losses_of(source: Source) -> list[str]:
    """Return a warning if a file's copies lose anything by its being split."""
    from dyepack.tabular.formats.xlsx.linked import has_more_than_values

    if not (xlsx.recognises(source) and has_more_than_values(source)):
        return []
    return [
        f"{source.name} has linked sheets, so its copies have values and their formats alone: no "
        "formulas, charts, pivot tables or comments."
    ]


def join_tables(schema: Source, tables: Sequence[bytes], left_out: Sequence[str] = ()) -> bytes:
    """Return the file that has this `schema`, filled from the copies of its `tables`.

    `left_out` has the paths of the tables that the recipient does not get.
    """
    from dyepack.tabular.formats.xlsx.linked import join_workbook

    join = join_workbook if xlsx.recognises(schema) else databases.join_database
    return join(schema, tables, [unquote(basename(path)) for path in left_out])
