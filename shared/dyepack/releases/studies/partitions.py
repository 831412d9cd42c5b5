"""Partitioned Parquet: many files that are one table, with some columns in their folders' names."""

import io
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import unquote

from dyepack.domains.contract import ReadOptions, Request
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.releases.reading import read
from dyepack.tabular.columns import fold
from dyepack.tabular.roles import Role

if TYPE_CHECKING:
    import pyarrow.parquet as pq

_PARQUET = re.compile(r"(.*)\.(parquet|parq|pq)", re.I)
_PART = re.compile(r"(part|data|chunk)[-_.]?\d.*|[\d_-]+(\..*)?|[\da-f-]{32,}.*", re.I)
_NAMED = re.compile(r"(?!(part|data|chunk|file)\b)\D+", re.I)
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_WHOLE_NUMBER = re.compile(r"0|-?[1-9]\d{0,17}")
_LARGEST_MOVE = re.compile(r":[\d.,]+$")
_SAMPLED_ROWS = 500_000
_ENOUGH_ROWS = 200  # to find a table's roles, its formulas and its groups of rows


def partitioned_table(path: str) -> str | None:
    """Name the table that a file is a partition of, or return None if it is none.

    The name is the path of the table's folder, or "." for the study's own. A file with a name of
    its own, as in `site=3/labs.parquet`, is a partition of `labs.parquet`.
    """
    *folders, file = path.split("/")
    if not (named := _PARQUET.fullmatch(file)):
        return None
    if values_in_path(path):
        above = folders[: next(at for at, name in enumerate(folders) if "=" in name)]
        return "/".join([*above, *[file] * bool(_NAMED.fullmatch(named[1]))]) or "."
    return ("/".join(folders) or ".") if _PART.fullmatch(named[1]) else None


def values_in_path(path: str) -> list[tuple[str, str, str | None]]:
    """List the folders in a path that are named as `site=3` is, each with its column and value."""
    parts = ((name, *name.split("=", 1)) for name in path.split("/")[:-1] if "=" in name)
    return [
        (x, unquote(column), None if y in ("", _NO_VALUE) else unquote(y)) for x, column, y in parts
    ]


def count_rows(partition: Source) -> int:
    """Return a partition's number of rows, from its footer."""
    with _opened(partition) as file:
        return file.metadata.num_rows


def sample_of(table: str, partitions: Sequence[Source]) -> Source:
    """Join the first rows of each partition into one file, with the columns that its path gives."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    from dyepack.tabular.formats.metadata import with_index_column

    most, parts = max(_SAMPLED_ROWS // len(partitions), 1), []
    values = [{x: value for _, x, value in values_in_path(one.name)} for one in partitions]
    texts = {
        x for own in values for x in own if own[x] and not _WHOLE_NUMBER.fullmatch(own[x] or "")
    }
    for partition, own in zip(partitions, values, strict=True):
        with _opened(partition) as file:
            if file.metadata.num_rows <= most:
                rows = with_index_column(file.read(use_threads=False))
            else:
                rows = pa.Table.from_batches([next(file.iter_batches(most, use_threads=False))])
        types = [
            x.with_type(x.type.value_type) if pa.types.is_dictionary(x.type) else x
            for x in rows.schema
        ]
        rows = rows.cast(pa.schema(types)).replace_schema_metadata(None)
        for name in (name for name in own if name not in rows.column_names):
            column = pa.repeat(pa.scalar(own[name], pa.string()), len(rows))
            rows = rows.append_column(name, column if name in texts else column.cast(pa.int64()))
        parts.append(rows)
    try:
        pq.write_table(pa.concat_tables(parts, promote_options="permissive"), saved := io.BytesIO())
    except pa.ArrowException as error:
        raise InputError(
            f"The partitions of {table} do not have one schema: {error}. Write them again with the "
            "same types."
        ) from error
    data = saved.getvalue()
    return Source(table, lambda: io.BytesIO(data), partitions[0].limits)


@dataclass(frozen=True)
class TableRoles:
    """The roles of a partitioned table's columns, which hold in every partition however small."""

    roles: Mapping[str, str]
    kept: Sequence[str]  # the numbers that no partition may change
    needs_rows: bool  # whether it has formulas or groups, which a few rows would not show
    is_settled: bool  # whether enough was seen for them to hold for later partitions too

    @classmethod
    def of(cls, sample: Source, options: Mapping[str, Any], partitions: int) -> Self:
        """Find the roles in a sample of so many `partitions`."""
        summary = read(Request(sample, bytes(32), ReadOptions(**options))).summary
        columns = summary.columns if summary.kind == "table" else ()
        # A person's attribute is repeated in other partitions, where it could not move along.
        kept = [
            x.name
            for x in columns
            if x.role == Role.ATTRIBUTE
            or (x.role in (Role.MEASUREMENT, Role.DERIVED) and not x.changes)
        ]
        is_large = count_rows(sample) >= _ENOUGH_ROWS
        return cls(
            {column.name: str(column.role) for column in columns},
            kept if is_large else [x.name for x in columns if x.role == Role.ATTRIBUTE],
            any(column.by or column.role == Role.DERIVED for column in columns),
            is_large and partitions > 1,
        )

    def options_of(self, partition: Source, options: Mapping[str, Any]) -> dict[str, Any]:
        """Return the options of one partition, given its table's."""
        with _opened(partition) as file:
            header, rows = set(map(fold, file.schema_arrow.names)), file.metadata.num_rows
            header |= {fold(x["name"] or "") for x in _range_indexes(file)}
        lacking = {*map(fold, self.roles), *map(fold, options.get("keys", ()))} - header

        def present[T](by_column: Mapping[str, T]) -> dict[str, T]:
            return {name: x for name, x in by_column.items() if fold(name) not in lacking}

        keys, mark = present(options.get("keys", {})), _without(options.get("mark", ()), lacking)
        keep = _without([*options.get("keep", ()), *self.kept], lacking)
        if (self.needs_rows and rows < _ENOUGH_ROWS) or (options.get("mark") and not mark):
            keep, mark = ["*"], []
        columns = {
            name: column | ({"by": _without(column["by"], lacking)} if "by" in column else {})
            for name, column in present(options.get("columns", {})).items()
            if column.get("role") != Role.ATTRIBUTE
        }
        own = {
            "keys": keys,
            "row_key": None,  # Whether a table has one would depend on the day's sample.
            "id_column": next(iter(keys), None),
            "keep": list(dict.fromkeys(keep)),
            "mark": mark,
            "roles": present(self.roles),
            # A few rows may not bear out what a spec says of the whole table.
            "columns": columns if rows >= _ENOUGH_ROWS else {},
        }
        if rows < _ENOUGH_ROWS and any(x.get("most") for x in columns.values()):
            own |= {"keep": ["*"], "mark": []}
        return {name: x for name, x in {**options, **own}.items() if x not in (None, [], {})}


def _without(entries: Sequence[str], columns: Collection[str]) -> list[str]:
    """Return the entries of an option such as `mark` that name none of these folded `columns`."""
    return [x for x in entries if fold(_LARGEST_MOVE.sub("", x)) not in columns]


def _range_indexes(file: pq.ParquetFile) -> list[dict[str, Any]]:
    """Return the indexes that pandas has kept as a range in the metadata, and not as a column."""
    indexes = (file.schema_arrow.pandas_metadata or {}).get("index_columns", ())
    return [index for index in indexes if isinstance(index, dict)]


@contextmanager
def _opened(partition: Source) -> Iterator[pq.ParquetFile]:
    """Open a partition. Damage that is met while it is open is an InputError."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with partition.open() as stream:
            yield pq.ParquetFile(stream)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(
            f"{partition.name} is not Parquet, or is damaged or encrypted. Write it again."
        ) from error
