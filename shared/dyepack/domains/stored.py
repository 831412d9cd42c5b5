"""Open a stored layout of any family, without loading its readers."""

from dyepack.domains.contract import Layout
from dyepack.domains.genotypes import layout as genotypes
from dyepack.domains.locations import layout as locations
from dyepack.domains.sequences import layout as tables
from dyepack.errors import InputError
from dyepack.records import Record

_LAYOUTS: dict[str, type[Layout]] = {
    layout.kind: layout for layout in (*genotypes.LAYOUTS, *locations.LAYOUTS, *tables.LAYOUTS)
}


def load_layout(data: bytes) -> Layout:
    record = Record.from_bytes(data)
    if record.kind not in _LAYOUTS:
        raise InputError(f"This is a {record.kind} record, not a layout that this release knows.")
    return _LAYOUTS[record.kind].from_record(record)
