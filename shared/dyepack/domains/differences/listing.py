"""Differences as CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Iterator
from itertools import islice

from dyepack.domains.contract import Difference
from dyepack.wording import as_cell

_ROWS_AT_ONCE = 10_000


def differences_csv(differences: Iterable[Difference]) -> Iterator[bytes]:
    """Yield the differences as CSV, in pieces."""
    remaining = iter(differences)
    yield ",".join(Difference._fields).encode() + b"\r\n"
    while some := list(islice(remaining, _ROWS_AT_ONCE)):
        text = io.StringIO()
        # All is quoted, or a spreadsheet that splits at semicolons would find cells in a value.
        csv.writer(text, quoting=csv.QUOTE_ALL).writerows(map(as_cell, row) for row in some)
        yield text.getvalue().encode(errors="replace")
