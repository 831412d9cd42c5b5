"""The tables in a file that is read only as a leak, as another process finds them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import pyarrow as pa

from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.tabular.formats import isolated
from dyepack.tabular.formats.arrow import ArrowTable, below_header, of_texts
from dyepack.tabular.formats.caching import once_per_file
from dyepack.tabular.formats.fixed_width import read_whole
from dyepack.tabular.table import Table

if TYPE_CHECKING:
    from dyepack.tabular.formats.leak_only import Kind


class _Sheet(NamedTuple):
    data: pa.Table
    has_names: bool


class LeakOnlyTable(ArrowTable):
    """A table that cannot be written back. Registering one says what to save it as."""

    def __init__(self, found: ArrowTable, kind: Kind) -> None:
        super().__init__(found.name, kind.name, found.data, has_header=found.has_header)
        self._kind = kind

    @property
    def warnings(self) -> Sequence[str]:
        raise InputError(
            f"{self.name} is {self._kind.name} (.{self._kind.extension}), which is read only as a "
            f"leak. To issue copies, save it as {self._kind.save_as}."
        )


def read_table(source: Source, kind: Kind) -> Table:
    """Return the file's table, which in a spreadsheet is its largest sheet."""
    if not (tables := _tables(source, kind)):
        raise InputError(f"{source.name} is {kind.name} with no cells filled in.")
    largest = max(tables, key=lambda table: table.data.num_rows * len(table.header))
    found = largest if largest.has_header else below_header(largest)
    assert isinstance(found, ArrowTable)
    return LeakOnlyTable(found, kind)


def read_sheets(source: Source, kind: Kind) -> list[Table] | None:
    """Return all the cells of each sheet, or None if the file is no spreadsheet."""
    return [table for table in _tables(source, kind) if not table.has_header] or None


def _tables(source: Source, kind: Kind) -> list[ArrowTable]:
    """Return each of the file's tables, read once in another process, or raise InputError."""
    outcomes = _outcomes(source)
    if kind not in outcomes:
        outcomes[kind] = _run_reader(source, kind.extension)
    if (sheets := outcomes[kind]) is None:
        raise InputError(
            f"{source.name} looks like {kind.name}, but it is damaged, encrypted or too large to "
            f"read. Open it in the program that made it, and save it as {kind.save_as} or CSV."
        )
    return [ArrowTable(source.name, kind.name, x.data, has_header=x.has_names) for x in sheets]


@once_per_file
def _outcomes(source: Source) -> dict[Kind, list[_Sheet] | None]:
    """Return the place to keep what the reader gave, since even a failure is costly to repeat."""
    return {}


def _run_reader(source: Source, extension: str) -> list[_Sheet] | None:
    """Return the sheets that the reader finds, or None if it fails or passes a limit."""
    if (sheets := isolated.run(extension, read_whole(source), source)) is None:
        return None
    return [_Sheet(of_texts(x["names"], x["columns"]), bool(x["names"])) for x in sheets]
