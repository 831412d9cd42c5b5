"""A whole format of tables: Arrow's own stream of batches, after four letters."""

import pyarrow as pa

from dyepack.tabular.formats.arrow import ArrowTable

MAGIC = b"TOY\0"


def recognises(source):
    with source.open() as stream:
        return stream.read(len(MAGIC)) == MAGIC


def read(source, dialect):
    with source.open() as stream:
        return ToyTable(source.name, "a toy file", load(stream.read()), dialect)


class ToyTable(ArrowTable):
    format_name = "toy"

    def write_file(self, edits):
        return dump(self.edited(edits))


def load(data):
    return pa.ipc.open_stream(data[len(MAGIC) :]).read_all()


def dump(table):
    with pa.ipc.new_stream(sink := pa.BufferOutputStream(), table.schema) as writer:
        writer.write_table(table, 100)
    return MAGIC + sink.getvalue().to_pybytes()
