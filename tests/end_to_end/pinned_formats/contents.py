"""What a copy holds, read without dyepack, for formats whose bytes depend on a library's version.

A compressor's output, a Parquet file's footer and the encoding of a .pgen or BGEN may all change
with an upgrade, while the values must not. Everything else is compared byte for byte.
"""

import gzip
import hashlib
import io
import re
import sqlite3
import tempfile
import zipfile
from contextlib import closing
from pathlib import Path

import bgen
import numpy as np
import pgenlib
import pyarrow as pa
import pyarrow.parquet as pq

_FORMULA_RESULT = re.compile(rb"(</f><v>|<f [^>]*/><v>)(-?\d[\d.eE+-]*)(?=</v>)")


def content_digest(name, data):
    """The SHA-256 of the content. For plain text and a .bed, that is the SHA-256 of the bytes."""
    return hashlib.sha256(_content(name, data)).hexdigest()


def _content(name, data):
    if name.endswith(".csi"):
        return gzip.decompress(data)[:4]  # the rest is offsets, which follow the compressor
    if data.startswith(b"\x1f\x8b"):
        is_bgzf = data[12:14] == b"BC"
        return (b"BGZF " if is_bgzf else b"gzip ") + gzip.decompress(data)
    if data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [(x, content_digest(x, archive.read(x))) for x in archive.namelist()]
        return repr(members).encode()
    if data.startswith(b"PAR1"):
        return _parquet(data)
    if name.startswith("xl/worksheets/"):
        # A spreadsheet shows 15 digits, and the calculator's last bits may differ by version.
        return _FORMULA_RESULT.sub(lambda x: b"%b%.14g" % (x[1], float(x[2])), data)
    if name.endswith(".zst"):
        return pa.input_stream(pa.py_buffer(data), compression="zstd").read()
    if read := {".pgen": _pgen, ".bgen": _bgen, ".bgi": _bgen_index}.get(Path(name).suffix):
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "copy")).write_bytes(data)
            return read(path)
    return data


def _parquet(data):
    file = pq.ParquetFile(io.BytesIO(data))
    table = file.read()
    groups = [file.metadata.row_group(x) for x in range(file.num_row_groups)]
    storage = [
        (group.num_rows, [group.column(x).compression for x in range(group.num_columns)])
        for group in groups
    ]
    columns = [(field.name, str(field.type), field.nullable) for field in table.schema]
    rows = [list(map(str, row.values())) for row in table.to_pylist()]
    return repr((columns, table.schema.metadata, storage, rows)).encode()


def _pgen(path):
    with pgenlib.PgenReader(bytes(path)) as reader:
        people, parts = reader.get_raw_sample_ct(), []
        alleles, phased = np.empty(2 * people, np.int32), np.empty(people, np.uint8)
        dosages = np.empty(people, np.float32)
        for variant in range(reader.get_variant_ct()):
            reader.read_alleles_and_phasepresent(variant, alleles, phased)
            reader.read_dosages(variant, dosages)
            parts += [alleles.tobytes(), phased.tobytes(), dosages.tobytes()]
    return b"".join(parts)


def _bgen(path):
    with bgen.BgenReader(str(path), delay_parsing=True) as reader:
        variants = [
            (x.rsid, x.chrom, x.pos, x.alleles, [f"{p:.5f}" for p in x.probabilities.flat])
            for x in reader
        ]
        return repr((list(map(str, reader.samples)), variants)).encode()


def _bgen_index(path):
    """The variants that it lists. Their offsets follow the compressor."""
    with closing(sqlite3.connect(path)) as index:
        listed = index.execute("SELECT rsid, position FROM Variant ORDER BY file_start_position")
        return repr(listed.fetchall()).encode()
