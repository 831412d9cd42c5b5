"""The families of formats, and the way from a file to the one that reads it.

A family is a package with two modules. `layout` has `LAYOUTS`, its `Layout` classes, and loads no
JIT. `reader` has `recognises(source, options)`, `read_original(request)`, `read_panel(source,
options)` and `LeakAligner`. The kind of each of its records starts with the family's name.
"""

from importlib import import_module
from types import ModuleType

from dyepack.errors import InputError
from dyepack.formats.contract import (
    Aligner,
    Alignment,
    Layout,
    Original,
    Panel,
    ReadOptions,
    Request,
    Source,
)
from dyepack.records import Record

# In the order in which they are asked. Any delimited text is a table, so tables come last.
FAMILIES = ("genotypes", "locations", "tables")


def read_original(request: Request) -> Original:
    family = recognise(request.source, request.options)
    if request.panel is not None and _family_of(request.panel.kind) != family:
        raise InputError(
            f"{request.source.name} holds {family}, but the panel holds "
            f"{_family_of(request.panel.kind)}. Give a panel of the same kind, or none."
        )
    return _module(family, "reader").read_original(request)


def read_panel(source: Source, options: ReadOptions) -> Panel:
    return _module(recognise(source, options), "reader").read_panel(source, options)


def load_layout(data: bytes) -> Layout:
    record = Record.from_bytes(data)
    if _family_of(record.kind) in FAMILIES:
        for layout in _module(_family_of(record.kind), "layout").LAYOUTS:
            if layout.kind == record.kind:
                return layout.from_record(record)
    raise InputError(f"This is a {record.kind} record, not a layout that this release knows.")


def recognise(source: Source, options: ReadOptions) -> str:
    for family in FAMILIES:
        if _module(family, "reader").recognises(source, options):
            return family
    raise InputError(
        f"{source.name} is not a file that dyepack reads: VCF, consumer DNA, GPX, GeoJSON, "
        "Google location history, or a table whose rows have as many cells as its header."
    )


class Leak:
    """A leaked file. Making one raises InputError if it cannot be read as anything."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.family = recognise(source, ReadOptions())
        self._aligners: dict[str, Aligner | None] = {
            self.family: _module(self.family, "reader").LeakAligner(source)
        }

    def align(self, layout: Layout) -> Alignment | None:
        family = _family_of(layout.kind)
        if family not in self._aligners:
            # One file can be two things: check-ins are also a table with a column of categories.
            try:
                self._aligners[family] = _module(family, "reader").LeakAligner(self._source)
            except InputError:
                self._aligners[family] = None
        aligner = self._aligners[family]
        return aligner.align(layout) if aligner else None


def _family_of(kind: str) -> str:
    return kind.partition("-")[0]


def _module(family: str, name: str) -> ModuleType:
    return import_module(f"dyepack.formats.{family}.{name}")
