"""The domains of data, and the way from a file to the domain that reads it.

A domain has layouts, which `stored.py` lists and which load no JIT, and a reader module with
`recognises(source, options)`, `read_original(request)`, `read_panel(source, options)`,
`LeakAligner`, `tokens(layout)` and `match_points(original, earlier, is_first)`. `contract.py`
describes them. The kind of each of a domain's records starts with the domain's name.
"""

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.contract import (
    Aligner,
    Alignment,
    EarlierRelease,
    Layout,
    Original,
    Panel,
    PointMatch,
    ReadOptions,
    Request,
    Tokens,
    TrueValues,
)
from dyepack.domains.genotypes import reader as genotypes
from dyepack.domains.genotypes.filesets.members import refuse_lone_companion
from dyepack.domains.genotypes.true_values import read_true_genotypes
from dyepack.domains.locations import reader as locations
from dyepack.domains.locations.reading.parsing import is_device_file
from dyepack.domains.sequences.true_values import read_true_categories
from dyepack.domains.streamed import reader as tables
from dyepack.domains.streamed.layout import StreamedLayout
from dyepack.domains.tables.layout import OrdinaryLayout
from dyepack.domains.tables.pasted_rows import marks_in_pasted_rows
from dyepack.domains.tables.stated import as_stated
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.states import Marks
from dyepack.tabular.formats import csv
from dyepack.tabular.formats.registry import exported_table, first_part, format_of

# In the order in which they are asked. Any delimited text is a table, so tables come last.
READERS = {"genotypes": genotypes, "locations": locations, "tables": tables}
FAMILIES = tuple(READERS)


def read_original(request: Request) -> Original:
    """Read a file for marking, in whichever domain recognises it."""
    refuse_lone_companion(request.source.name)
    family = recognise(request.source, request.options)
    if family == "tables" and _exports_genotypes(request):
        raise InputError(
            f"{request.source.name} has genotypes, which are read from JSON only as a leak. "
            "To issue copies, save it as a VCF or as delimited text."
        )
    if request.panel is not None and family_of(request.panel.kind) != family:
        raise InputError(
            f"{request.source.name} holds {family}, but the panel holds "
            f"{family_of(request.panel.kind)}. Give a panel of the same kind, or none."
        )
    return as_stated(READERS[family].read_original(request), request)


def read_true_values(request: Request) -> TrueValues:
    """Read a file for randomized response, or refuse it if its values are not from a fixed few."""
    family = recognise(request.source, request.options)
    if family == "genotypes":
        return read_true_genotypes(request)
    if family == "tables" and tables.is_of_sequences(request):
        return read_true_categories(request)
    raise InputError(
        f"`epsilon` cannot cover {request.source.name}: it swaps each value for one of a fixed "
        "few, so it suits genotypes, and a table's categories that `column` names. Positions and "
        "measurements have no such list."
    )


def _exports_genotypes(request: Request) -> bool:
    """Tell whether the file is genotypes that were exported as JSON or HTML."""
    table = exported_table(first_rows_of(request.source), genotypes.SAMPLE_ROWS)
    return table is not None and genotypes.recognises(table, request.options)


def pasted_marks(dataset: Layout, marks: Marks, file: Layout) -> NDArray[np.bool_]:
    """Return a mask of the `marks` of a `dataset` that another `file` has in pasted rows.

    Both are given by their layouts. It is all False unless both are ordinary tables.
    """
    dataset, file = (x.sample if isinstance(x, StreamedLayout) else x for x in (dataset, file))
    if isinstance(dataset, OrdinaryLayout) and isinstance(file, OrdinaryLayout) and len(marks):
        return marks_in_pasted_rows(dataset, marks, file)
    return np.zeros(len(marks), bool)


def read_panel(source: Source, options: ReadOptions) -> Panel:
    """Read a file of other people's data, from which to learn what is plausible."""
    return READERS[recognise(source, options)].read_panel(source, options)


def tokens_of(layout: Layout) -> Tokens:
    """Return hashes of what a dataset holds, which a leak of it would share."""
    return READERS[family_of(layout.kind)].tokens(layout)


def match_points(original: Original, earlier: EarlierRelease, is_first: bool) -> PointMatch | None:
    """Say which points of a new file an earlier release had; None if it is about other people.

    `is_first` says that the file has inherited nothing yet, so that it may still be read again.
    """
    family = family_of(original.layout.kind)
    if family != family_of(earlier.layout.kind):
        return None
    return READERS[family].match_points(original, earlier, is_first)


def recognise(source: Source, options: ReadOptions) -> str:
    """Return the name of the domain that reads a file, or refuse the file."""
    if options.keys:
        return "tables"
    if is_device_file(source):
        return "locations"
    source = first_rows_of(source)
    for family, reader in READERS.items():
        if reader.recognises(source, options):
            return family
    raise InputError(
        f"{source.name} is not a file that dyepack reads: VCF, BCF, PLINK, BGEN, consumer DNA, "
        "GPX, KML, TCX, GeoJSON, Google location history, or a table whose rows have as many cells "
        "as its header."
    )


def first_rows_of(source: Source) -> Source:
    """Return what to look at to recognise a file. Delimited text is never read whole for that."""
    return source if format_of(source) is csv else first_part(source)


class Leak:
    """A leaked file. Making one raises InputError if it cannot be read as anything."""

    def __init__(self, source: Source) -> None:
        try:
            self._read(source)
        except InputError as refusal:
            try:  # JSON and HTML are taken for trails, but may be an exported table of any domain.
                if (table := exported_table(source)) is None:
                    raise
                self._read(table)
            except InputError:
                raise refusal from refusal.__cause__

    def _read(self, source: Source) -> None:
        """Find the domain that recognises the file, and parse it as a leak of that domain."""
        self._source = source
        self.family = recognise(source, ReadOptions())
        if self.family == "tables" and (table := exported_table(first_rows_of(source))):
            # Records in JSON may be genotypes or positions, whose readers take delimited text.
            with suppress(InputError):
                self.family = recognise(table, ReadOptions())
            self._source = table if self.family == "tables" else exported_table(source) or table
        read = source if self.family == "tables" else self._source
        self._aligners: dict[str, Aligner | None] = {
            self.family: READERS[self.family].LeakAligner(read)
        }

    @property
    def read_as(self) -> str:
        """What the leak was taken for, in the user's words."""
        aligner = self._aligners[self.family]
        assert aligner
        return aligner.read_as

    def align(self, layout: Layout) -> Alignment | None:
        """Lay the leak over one dataset's points. Return None if it holds nothing of them."""
        aligner = self.aligner(family_of(layout.kind))
        return aligner.align(layout) if aligner else None

    def aligner(self, family: str) -> Aligner | None:
        """Return the leak as this domain parses it, or None if the domain cannot read it."""
        if family not in self._aligners:
            # One file can be two things: check-ins are also a table with a column of categories.
            try:
                # Only the reader of tables can stream a large one.
                is_streamed = self.family == "tables"
                source = first_part(self._source) if is_streamed else self._source
                self._aligners[family] = READERS[family].LeakAligner(source)
            except InputError:
                self._aligners[family] = None
        return self._aligners[family]


def family_of(kind: str) -> str:
    """Return the domain that a kind of record belongs to."""
    return kind.partition("-")[0]
