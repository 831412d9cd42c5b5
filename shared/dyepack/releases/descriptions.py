"""What is done with a table, in the terms of a spec. It holds no data value but missing codes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import repeat
from typing import Any

from dyepack.domains.contract import ColumnRole, Layout, ReadOptions, StatedColumn
from dyepack.domains.streamed.layout import StreamedLayout
from dyepack.domains.tables.stated import why_unmet
from dyepack.files.sources import Source
from dyepack.tabular.columns import BLANKS, fold
from dyepack.tabular.formats.registry import open_stored_table
from dyepack.tabular.naming import Names
from dyepack.tabular.table import Table

# The options that may only repeat what would be guessed without them.
OF_THE_SCHEMA = ("id_column", "kinds", "header_rows", "missing", "columns")


@dataclass(frozen=True)
class ColumnDescription:
    """One column. Every column here goes by a name that finds it alone, such as "#3"."""

    found: ColumnRole
    stated: StatedColumn


@dataclass(frozen=True)
class TableDescription:
    """How a file is read as a table. All of it is empty for a file that is not held in rows."""

    header: Sequence[str] = ()
    header_rows: int | None = None
    missing: Sequence[str] = ()
    # The columns whose ids are replaced, the row's own person first, each with its kind as in
    # `ReadOptions.kinds`. It is empty if several columns only together say whose row it is.
    keys: Mapping[str, str] = field(default_factory=dict)
    id_column: object = None  # as it was stated
    columns: Sequence[ColumnDescription] = ()

    def unlike(self, options: Mapping[str, Any]) -> Iterator[str]:
        """Yield a clause for each of these options that would have the table read otherwise."""
        asked = ReadOptions(**{x: options[x] for x in OF_THE_SCHEMA if options.get(x) is not None})
        if options.get("id_column") not in (None, self.id_column) and not self._has_keys(options):
            old = self.id_column or ", ".join(self.keys) or "not set"
            yield f"id_column is {old}, not {options['id_column']}"
        header = Names(self.header)
        kinds = {at: kind for name, kind in self.keys.items() for at in header.places(name)}
        for name, kind in asked.kinds.items():
            if [bool(kinds[at]) for at in header.places(name) if at in kinds] != [bool(kind)]:
                yield f"{name} is no key of {kind or 'people'}"
        if asked.header_rows not in (None, self.header_rows):
            yield f"header_rows is {self.header_rows}, not {asked.header_rows}"
        known = (BLANKS - {"na"}).union(map(fold, self.missing))
        if codes := [code for code in asked.missing if fold(code) not in known]:
            yield f"its missing codes do not include {', '.join(codes)}"
        names = Names([column.found.name for column in self.columns])
        for name, stated in asked.columns.items():
            if len(places := names.places(name)) != 1:
                yield f"it has no column {name} with a role"
                continue
            found, old_most = self.columns[places[0]].found, self.columns[places[0]].stated.most
            if stated.role and why_unmet(replace(stated, most=None), found):
                yield f"the role of {name} is {found.role}, not {stated.role}"
            if stated.most not in (None, old_most):
                yield f"the largest move of {name} is {old_most or 'not set'}, not {stated.most}"
            by = [*map(names.places, stated.by or ())]
            if stated.by is not None and by != [*map(names.places, found.by)]:
                yield f"{name} is grouped by {', '.join(found.by) or 'nothing'}"

    def _has_keys(self, options: Mapping[str, Any]) -> bool:
        """Tell whether `id_column` names the same person, and only columns that are replaced."""
        names, given = (
            Names(self.header),
            ReadOptions(id_column=options["id_column"]).id_column or "",
        )
        asked = [*map(names.places, [given] if names.places(given) else given.split(","))]
        keys = [*map(names.places, self.keys)]
        return asked[:1] == keys[:1] and all(places in keys for places in asked)


def describe_table(
    source: Source, layout: Layout, summary: Mapping[str, Any], options: Mapping[str, Any]
) -> TableDescription:
    """Describe a file that has been read with these options, given its layout and its summary."""
    read = ReadOptions(**options)
    columns = _columns([ColumnRole(**x) for x in summary.get("columns", ())], read)
    if not ((schema := layout.table_schema()) and schema.dialect):
        return TableDescription(id_column=options.get("id_column"), columns=columns)
    if isinstance(layout, StreamedLayout):
        source = layout.sample_file(source)
    table = open_stored_table(source, schema)
    names, keys = Names(schema.dialect.header), schema.keys
    kinds = {}
    if keys and len(keys.people) == 1:
        kinds = dict(zip(keys.naming, keys.kinds or repeat(""), strict=False))
    return TableDescription(
        names.header,
        table.header_rows if read.header_rows is None else read.header_rows,
        _missing(table, read.missing),
        {names.label(at): kind for at, kind in kinds.items()},
        options.get("id_column"),
        columns,
    )


def _columns(roles: Sequence[ColumnRole], options: ReadOptions) -> list[ColumnDescription]:
    """Describe each column by its role as found, and by what the options state about it."""
    names = Names([column.name for column in roles])
    stated = {at: x for name, x in options.columns.items() for at in names.places(name)[:1]}

    def described(at: int, column: ColumnRole) -> ColumnDescription:
        own = stated.get(at, StatedColumn())
        by = [names.label(x) for name in column.by for x in names.places(name)[:1]]
        found = replace(column, name=names.label(at), by=tuple(own.by or by))
        return ColumnDescription(found, own)

    return [described(at, column) for at, column in enumerate(roles)]


def _missing(table: Table, stated: Sequence[str]) -> list[str]:
    """Return the stated codes, and the usual ones that occur in the table."""
    usual = {code for column in table.stored_columns for code in column.blanks} & BLANKS
    # In a column of regions NA is a value, and to state it as missing would change that.
    others = (at for at, column in enumerate(table.stored_columns) if "na" not in column.blanks)
    if "na" in usual and any(table.column(at).texts.among(["NA"]).any() for at in others):
        usual.discard("na")
    return [*stated, *sorted(code.upper() for code in usual - {"", *map(fold, stated)})]
