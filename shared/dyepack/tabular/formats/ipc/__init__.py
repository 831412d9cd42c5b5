"""Arrow's own files and streams, which are also known as Feather. A copy is written anew."""

from dyepack.files.sources import Source, read_start
from dyepack.tabular.schema import Dialect
from dyepack.tabular.table import Table

# A file, a stream, and the first version of Feather. Text has no zero bytes.
_STARTS = (b"ARROW1\0\0", b"\xff\xff\xff\xff", b"FEA1\0\0\0\0")


def recognises(source: Source) -> bool:
    """Tell whether a file is an Arrow file or stream, or Feather, by its first bytes."""
    start = read_start(source, 8)
    return start.startswith(_STARTS) and start.endswith(b"\0")


def read(source: Source, dialect: Dialect | None) -> Table:
    """Return an Arrow file's table, as the stored `dialect` says, or else by guessing."""
    from dyepack.tabular.formats.ipc.table import IpcTable

    return IpcTable(source, dialect)
