"""Read a table as a spec states it: its header rows, its missing codes and its columns' roles.

A statement that agrees with the guess changes nothing, so a spec that was not edited gives the same
copies as none. Any other statement is obeyed, or refused with its cause.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dyepack.domains.contract import ColumnRole, Original, ReadOptions, Request, StatedColumn
from dyepack.errors import InputError, SpecError, SpecFault
from dyepack.files.sources import Source
from dyepack.tabular.blanks import with_blanks
from dyepack.tabular.columns import BLANKS, Column, fold
from dyepack.tabular.formats.registry import peek_table, require_rows
from dyepack.tabular.identity import IdColumns
from dyepack.tabular.naming import Names, columns_named, find_columns
from dyepack.tabular.people import find_ids, names_a_person, settled_ids
from dyepack.tabular.roles import Role, role_of, scale_of
from dyepack.tabular.table import Table, require_columns
from dyepack.tabular.values import read_number

UNCHANGED = (Role.ID, Role.TEXT, Role.DATE, Role.CATEGORY)  # unless `mark` names the column
NO_FORMULA = "no formula is found"

_NAMES_SHOWN = 20


class StatedTable(NamedTuple):
    """A table whose columns have the roles that were stated, or that its last release had."""

    table: Table
    ids: IdColumns
    stated: Mapping[Column, StatedColumn]


def open_as_stated(source: Source, options: ReadOptions) -> Table:
    """Return a file's table, with the stated header rows and missing codes."""
    table = peek_table(source)
    require_columns(table)
    try:
        table = table.with_header_rows(options.header_rows)
    except InputError as error:
        raise SpecError([SpecFault(("header_rows",), str(error))]) from None
    require_rows(table)
    if not options.missing:
        return table
    return table.with_columns([_with_codes(x, options.missing) for x in table.columns])


def read_as_stated(request: Request) -> StatedTable:
    """Open an ordinary table, give its columns their roles, and find its ids."""
    options = request.options
    table = open_as_stated(request.source, options)
    if faults := list(faults_in(table, options)):
        raise SpecError(faults)
    stated = _by_place(table.header, options.columns)
    roles = {at: _role_in(x) for at, x in stated.items()}
    earlier = {
        at: role
        for at, role in _by_place(table.header, {**request.earlier_roles, **options.roles}).items()
        if not roles.get(at) and not _why_not(table.column(at), StatedColumn(role))
    }
    given = earlier | {at: role for at, role in roles.items() if role}
    marked = dict(read_mark_option(table, options.mark)) if given else {}
    for at, role in list(given.items()):
        column = table.column(at)
        if marked.get(column):  # `mark` makes it a measurement, and the guess stays as it is.
            del given[at]
        elif role == Role.DATE and at not in earlier and role_of(column) == Role.MEASUREMENT:
            del given[at]  # It may be a count of days, which the profile finds after the ids.
        elif role == Role.ATTRIBUTE and column not in marked and scale_of(column):
            given[at] = Role.MEASUREMENT

    def ids_of(table: Table) -> IdColumns:
        no_ids = {table.column(at) for at, role in roles.items() if role and role != Role.ID}
        return find_ids(table, options.id_column, earlier=request.earlier_ids, no_ids=no_ids)

    table = _with_roles(table, {at: role for at, role in given.items() if role != Role.ID})
    if options.in_study:
        table, ids = _with_settled_keys(table, options, given)
        return StatedTable(table, ids, {table.column(at): x for at, x in stated.items()})
    ids = ids_of(table)
    # A column may be an id by its name alone. Then its role already is what was stated.
    more = {
        at: x for at, x in given.items() if x == Role.ID and table.column(at) not in ids.columns
    }
    if more:
        table = _with_roles(table, more)
        ids = ids_of(table)
    kinds = {table.column(at): x for at, x in _by_place(table.header, options.kinds).items()}
    # A key that had pseudonyms under another name for its kind keeps those pseudonyms.
    kinds |= {c: kind for c, kind in ids.kinds.items() if kind and kinds.get(c) != ""}
    ids = replace(ids, kinds={**ids.kinds, **kinds})
    return StatedTable(table, ids, {table.column(at): x for at, x in stated.items()})


def _with_settled_keys(
    table: Table, options: ReadOptions, roles: Mapping[int, str]
) -> tuple[Table, IdColumns]:
    """Return a study's table with its keys as the plan states them, and its id columns.

    `roles` are those that the owner or the last release gave, by position.
    """
    own = Names(table.header).places(options.id_column)[:1] if options.id_column else []
    kinds = _by_place(table.header, options.keys)
    table = _with_roles(table, {**roles, **dict.fromkeys(kinds, Role.ID)})
    columns = table.columns
    for at, kind in kinds.items():
        nobody = {x + end for x in options.placeholders.get(kind, ()) for end in ("", ".0")}
        if found := nobody and columns[at].texts.at(
            np.flatnonzero(columns[at].texts.among(nobody))
        ):
            columns[at] = replace(columns[at], blanks={*columns[at].blanks, *found})
    keys = {columns[at]: kinds[at] for at in sorted(kinds, key=lambda at: (at not in own, at))}
    return table.with_columns(columns), settled_ids(columns, keys)


def faults_in(table: Table, options: ReadOptions) -> Iterator[SpecFault]:
    """Yield each column that is not there, and each role that a column's values cannot have."""
    yield from _unknown_columns(table.name, table.header, options.columns)
    names = Names(table.header)
    for name, stated in options.columns.items():
        places = names.places(name)
        if len(places) == 1 and (cause := _why_not(table.column(places[0]), stated)):
            yield SpecFault(("columns", name), f"{name} {cause}")


def as_stated(original: Original, request: Request) -> Original:
    """Return a file of any kind that has been read, or refuse it if a statement does not hold."""
    options, name, summary = request.options, request.source.name, original.summary
    faults = []
    if summary.kind != "table":
        is_trail_in_rows = original.layout.table_schema() is not None
        if options.header_rows is not None and not is_trail_in_rows:
            faults.append(SpecFault(("header_rows",), f"{name} is no table, so it has no header."))
        if set(map(fold, options.missing)) - BLANKS:
            cause = f"{name} is {summary.format}, which takes no missing codes."
            faults.append(SpecFault(("missing",), cause))
    if options.kinds and (schema := original.layout.table_schema()) and schema.dialect:
        replaced, header = schema.keys.naming if schema.keys else (), Names(schema.dialect.header)
        for key in (x for x in options.kinds if not set(header.places(x)) & set(replaced)):
            cause = f"{name} is {summary.format}, whose one key is the person. Leave out {key}."
            faults.append(SpecFault(("keys",), cause))
    if options.columns and not summary.columns:
        cause = f"{name} is {summary.format}, which has no columns with roles."
        raise SpecError([*faults, SpecFault(("columns",), cause)])
    names, unexplained = Names([column.name for column in summary.columns]), []
    faults += _unknown_columns(name, names.header, options.columns)
    for label, stated in options.columns.items():
        for found in (summary.columns[at] for at in names.places(label)[:1]):
            if unmet := why_unmet(stated, found, is_table=summary.kind == "table"):
                faults.append(SpecFault(("columns", label), f"{label} {unmet}"))
            elif found.note == NO_FORMULA:
                unexplained.append(label)
    if faults:
        raise SpecError(faults)
    if not unexplained:
        return original
    warning = (
        f"No formula is found for {', '.join(unexplained)}, which the spec calls derived, so it "
        "stays as it is. If it follows from columns that change, it shows their marks: keep those."
    )
    return replace(original, warnings=(warning, *original.warnings))


def why_unmet(stated: StatedColumn, found: ColumnRole, *, is_table: bool = True) -> str | None:
    """Say how a column, as it was read, differs from what is stated, in words after its name."""
    role = _role_in(stated) or found.role
    if not is_table:
        is_harmless = not found.changes and Role.ID not in (role, found.role) and role in UNCHANGED
        if stated.most or stated.by or not (role == found.role or is_harmless):
            return (
                f"is a column of a trail, where its role is {found.role} and cannot be changed. A "
                "trail takes keys, keep and max_detour."
            )
        return None
    if role == Role.ATTRIBUTE and found.role not in (Role.ATTRIBUTE, Role.DERIVED):
        return "is no attribute: a measurement that is the same in all the rows of one id."
    # An attribute is a measurement, or a marked category, that repeats with an id.
    is_moved = found.role == Role.ATTRIBUTE and role == (
        Role.CATEGORY if found.changes and not found.largest_move else Role.MEASUREMENT
    )
    if role == found.role or is_moved:
        return None
    if found.role == Role.DERIVED:
        return (
            f"is derived ({found.note}), and moves with what it follows from, or a mark would "
            "show. Call it derived, or list it under keep so that it never changes."
        )
    if found.role == Role.ID:
        return f"is named as a key, so its role is id and not {role}. Change one of the two."
    return f"is marked as a {found.role}, so its role cannot be {role}. Change one of the two."


def read_mark_option(table: Table, marks: Sequence[str]) -> Iterator[tuple[Column, float | None]]:
    """Yield each column that `mark` names, with the largest move given after a colon, or None."""
    for listing in marks:
        # A comma may also be part of a name, or of a number.
        is_one_name = columns_named(table, re.sub(r":[\d.,]+$", "", listing))
        for item in [listing] if is_one_name else listing.split(","):
            names, _, number = item.rpartition(":")
            most = read_number(number.strip()) if names and not columns_named(table, item) else None
            if most is not None and most <= 0:
                raise InputError(f"The largest move in `mark={item}` must be above 0.")
            for column in find_columns(table, item if most is None else names, "mark"):
                yield column, most


def missing_numbers(codes: Sequence[str]) -> list[float]:
    """Return the missing codes that are numbers, so that -9 also stands for -9.0."""
    numbers = (read_number(fold(code)) for code in codes)
    return [number for number in numbers if number is not None]


def without_codes(column: Column) -> Column:
    """Return a column with only the usual blanks, as a leak of it is read."""
    if BLANKS.issuperset(column.blanks):
        return column
    return replace(column, blanks=BLANKS.intersection(column.blanks))


def _role_in(stated: StatedColumn) -> str | None:
    """Return the role that is stated, or implied: only a measurement has `most` or `by`."""
    return stated.role or (Role.MEASUREMENT if stated.most or stated.by else None)


def _with_codes(column: Column, codes: Sequence[str]) -> Column:
    """Return the column with the stated codes among its blanks."""
    spelled, numbers = set(map(fold, codes)), missing_numbers(codes)
    if "na" in spelled and "na" not in column.blanks:
        column = with_blanks(replace(column, labels=[*map(fold, column.labels)]), BLANKS)
    is_code = column.texts.among(spelled)
    if numbers:
        values = next(iter(column.amounts.values()), None)
        is_code = is_code if values is None else is_code | np.isin(values, numbers)
    found = set(column.texts.at(np.flatnonzero(is_code & ~column.blank)))
    if found and (role_of(column) == Role.ID or names_a_person(column)):
        found = {code for code in found if not code.isdigit()}  # Person 99 is still a person.
    if not found:
        return column
    return replace(column, blanks=found.union(column.blanks))


def _with_roles(table: Table, roles: Mapping[int, str]) -> Table:
    """Return the table with these roles at these places, where the guess differs."""
    columns = table.columns
    for at, role in roles.items():
        # Whether a column is derived or an attribute is found later, by comparing columns.
        if role not in (Role.DERIVED, Role.ATTRIBUTE) and role != role_of(columns[at]):
            columns[at] = replace(columns[at], given_role=role)
    return table if columns == table.columns else table.with_columns(columns)


def _why_not(column: Column, stated: StatedColumn) -> str | None:
    """Say why a column's values cannot be what is stated, in words that follow its name."""
    is_measured = _role_in(stated) == Role.MEASUREMENT
    scale = scale_of(column) if stated.most or is_measured else None
    if is_measured and not scale:
        return "holds no numbers, so it cannot be a measurement."
    if stated.most and not scale:
        return "holds no numbers, so it has no largest move."
    if stated.most and scale and stated.most < scale.step * (1 - 1e-9):
        return (
            f"is written in steps of {scale.step:g}, so it cannot move by {stated.most:g} or less. "
            "Allow a larger move, or list it under keep."
        )
    is_new_date = stated.role == Role.DATE and role_of(column) != Role.DATE
    if is_new_date and not (column.times or column.amounts or column.blank.all()):
        return "holds no dates. To leave it as it is, call it text."
    return None


def _by_place[T](header: Sequence[str], by_name: Mapping[str, T]) -> dict[int, T]:
    """Return the values of `by_name` under their columns' positions, less names not in `header`."""
    names = Names(header)
    return {at: value for name, value in by_name.items() for at in names.places(name)[:1]}


def _unknown_columns(
    file: str, header: Sequence[str], columns: Mapping[str, StatedColumn]
) -> Iterator[SpecFault]:
    """Yield a fault for each name that does not find exactly one column of its own."""
    names, taken = Names(header), dict[int, str]()
    for name, stated in columns.items():
        if cause := why_not_found(file, names, name):
            yield SpecFault(("columns", name), cause)
        elif (first := taken.setdefault(names.places(name)[0], name)) != name:
            yield SpecFault(("columns", name), f"{name!r} and {first!r} are the same column.")
        for other in stated.by or ():
            if cause := why_not_found(file, names, other):
                yield SpecFault(("columns", name, "by"), cause)
            elif names.places(other) == names.places(name):
                yield SpecFault(("columns", name, "by"), f"{name} cannot be grouped by itself.")


def why_not_found(file: str, names: Names, name: str) -> str | None:
    """Say why a name does not find exactly one column of a file, or return None if it does."""
    if len(places := names.places(name)) > 1:
        choices = " or ".join(f'"#{at + 1}"' for at in places)
        return f"{file} has {len(places)} columns named {name!r}. Give a position: {choices}."
    if places:
        return None
    shown = [names.label(at) for at in range(min(len(names.header), _NAMES_SHOWN))]
    more = ", …" * (len(names.header) > _NAMES_SHOWN)
    return f"{file} has no column {name!r}. Its columns are {', '.join(shown)}{more}."
