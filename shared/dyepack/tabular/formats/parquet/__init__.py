"""Parquet files, through Arrow. A copy is written anew, so its statistics are its own."""

from collections.abc import Iterator

from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.tabular.schema import Dialect
from dyepack.tabular.table import Table, is_too_large_to_hold


def recognises(source: Source) -> bool:
    """Tell whether a file is Parquet, by the letters at its start and its end.

    A text may start with those letters too, but it goes on with more text.
    """
    with source.open() as stream:
        start = stream.read(5)
        if start[:4] not in (b"PAR1", b"PARE"):
            return False
        stream.seek(-4, 2)
        return start in (b"PAR1", b"PAR1\x15") or stream.read() == start[:4]


def read(source: Source, dialect: Dialect | None) -> Table:
    """Return a Parquet file's table, as the stored `dialect` says, or else by guessing."""
    from dyepack.tabular.formats.parquet.table import ParquetTable

    return ParquetTable(source, dialect)


def rows_as_text(source: Source) -> Iterator[bytes]:
    """Yield a Parquet file's header and rows as tab-separated text, a batch at a time."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    from dyepack.tabular.formats.arrow import as_lines
    from dyepack.tabular.labels import buffers_of

    try:
        with source.open() as stream:
            file = pq.ParquetFile(stream)
            yield ("\t".join(file.schema_arrow.names) + "\n").encode()
            for batch in file.iter_batches(8192, use_threads=False):
                batch.validate(full=True)
                if batch.num_columns:
                    yield buffers_of(as_lines(pa.Table.from_batches([batch])))[0].tobytes()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{source.name} is Parquet, but damaged or encrypted.") from error


def is_large(source: Source) -> bool:
    """Tell from its footer whether a file is to be streamed."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with source.open() as stream:
            footer = pq.read_metadata(stream)
    except pa.ArrowException, OSError, ValueError:
        return False  # Reading it will say what is wrong.
    size = sum(footer.row_group(at).total_byte_size for at in range(footer.num_row_groups))
    return is_too_large_to_hold(footer.num_rows, footer.num_columns, size, source)
