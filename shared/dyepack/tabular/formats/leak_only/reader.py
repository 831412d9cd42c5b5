"""A program that reads one file with pyreadstat or calamine, and prints its cells as JSON.

Given a damaged file, those libraries may crash, loop or ask for any amount of memory. So they run
in a process of their own, which `table.py` starts. This script imports nothing of dyepack.

Its arguments are the format's extension, and its limits on memory and seconds. The file comes on
standard input. It prints a list of sheets, each with its columns and their names, if it has any.
"""

import io
import json
import resource
import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import zip_longest
from typing import Any


def read_statistics(data: io.BytesIO, extension: str) -> Iterator[dict[str, Any]]:
    """Yield the one table of a SAS or SPSS file, as a dict of its names and columns of text."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{extension}")
    columns, _ = read(data, output_format="dict")
    yield {"names": list(columns), "columns": [[*map(spelled, x)] for x in columns.values()]}


def read_spreadsheet(data: io.BytesIO) -> Iterator[dict[str, Any]]:
    """Yield each sheet as a dict with its columns of text, less empty rows and columns."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(data)
    for name in book.sheet_names:
        rows = [[*map(spelled, row)] for row in book.get_sheet_by_name(name).to_python()]
        columns = zip_longest(*filter(any, rows), fillvalue="")
        yield {"names": None, "columns": [*filter(any, columns)]}


def spelled(value: Any) -> str:
    """Return a cell as text. A missing value is empty, and a whole number has no decimals."""
    if isinstance(value, float):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    return "" if value is None else str(value)


def main(extension: str, memory: str, seconds: str) -> None:
    """Read a file from standard input, and print its sheets as JSON.

    `extension` names its format. `memory`, in bytes, and `seconds` limit this process.
    """
    limits = {resource.RLIMIT_DATA: memory, resource.RLIMIT_CPU: seconds, resource.RLIMIT_CORE: "0"}
    for limit, most in limits.items():
        with suppress(ValueError, OSError):  # A lower limit is set already, or macOS has none.
            resource.setrlimit(limit, (int(most), int(most)))
    data = io.BytesIO(sys.stdin.buffer.read())
    is_spreadsheet = extension in ("xls", "ods")
    sheets = read_spreadsheet(data) if is_spreadsheet else read_statistics(data, extension)
    sys.stdout.write(json.dumps([sheet for sheet in sheets if sheet["columns"]]))


if __name__ == "__main__":
    main(*sys.argv[1:])
