"""Open a stored layout of any domain, without loading its readers."""

from dyepack.domains.contract import Layout
from dyepack.domains.genotypes import layout as genotypes
from dyepack.domains.locations import layout as locations
from dyepack.domains.sequences.layout import SequenceLayout
from dyepack.domains.streamed.layout import StreamedLayout
from dyepack.domains.tables.layout import OrdinaryLayout
from dyepack.errors import InputError
from dyepack.records import Record

_TABLES = SequenceLayout, OrdinaryLayout, StreamedLayout
_LAYOUTS: dict[str, type[Layout]] = {
    layout.kind: layout for layout in (*genotypes.LAYOUTS, *locations.LAYOUTS, *_TABLES)
}


def load_layout(data: bytes) -> Layout:
    """Return the layout in a record of this release. `compat.layouts` opens older ones too."""
    record = Record.from_bytes(data)
    return layout_class(record.kind).from_record(record)


def layout_class(kind: str) -> type[Layout]:
    """Return the class of layout that this kind of record holds."""
    if kind not in _LAYOUTS:
        raise InputError(f"This is a {kind} record, not a layout that this release knows.")
    return _LAYOUTS[kind]
