"""Sort more rows than fit in memory, through a scratch file that has no name and is encrypted.

Each batch is sorted, and written in chunks. The chunks of all batches are then read in the order of
their first rows. A row is final once no unread chunk starts before it, so memory holds about one
chunk of each batch, however the keys are distributed.
"""

import os
import tempfile
from collections.abc import Iterator
from typing import Self

import numpy as np
import pyarrow as pa
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import NDArray

from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.tabular.labels import taken

type Keys = NDArray[np.int64]

_CHUNKS_IN_A_BATCH = 128
_FEWEST_ROWS = 16  # in a chunk


class RowSorter:
    """Takes batches of rows with a key for each, and gives them back in order of key.

    Rows with equal keys keep their order. Use it in a `with` block, which ends the scratch file.
    """

    def __init__(self, source: Source) -> None:
        """`source` is the file that the rows are from, which says where scratch files go."""
        self._name, self._folder = source.name, source.scratch
        self._file = tempfile.TemporaryFile(dir=source.scratch, buffering=0)  # noqa: SIM115
        self._cipher = Cipher(algorithms.AES(os.urandom(32)), modes.CTR(bytes(16))).encryptor()
        self._schema = pa.schema([])
        # A row for each chunk: its first key, that row's number, its rows, its offset and size.
        self._chunks: list[NDArray[np.int64]] = []
        self._rows = self._size = self._batch_rows = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, rows: pa.Table, keys: Keys) -> None:
        """Add rows, which must have the same types each time, and no dictionaries."""
        if not len(keys):
            return
        order, count = np.argsort(keys, kind="stable"), len(keys)
        keys, numbers = keys[order], order + self._rows
        columns = [taken(column.combine_chunks(), order) for column in rows.columns]
        columns += map(as_array, (keys, numbers))
        batch = pa.record_batch(columns, names=list(map(str, range(len(columns)))))
        self._schema, self._names = batch.schema, rows.column_names
        self._rows, self._batch_rows = self._rows + count, max(self._batch_rows, count)
        step = max(self._batch_rows // _CHUNKS_IN_A_BATCH, _FEWEST_ROWS)
        starts = np.arange(0, count, step)
        places = [self._write(batch.slice(start, step).serialize()) for start in starts.tolist()]
        sizes = np.minimum(step, count - starts)
        self._chunks.append(np.column_stack((keys[starts], numbers[starts], sizes, places)))

    def sorted(self, *, whole_keys: bool = False) -> Iterator[tuple[pa.Table, Keys]]:
        """Yield the rows and their keys in batches. It may be called again.

        With `whole_keys`, all the rows that have one key come in one batch.
        """
        chunks = np.concatenate([np.zeros((0, 5), np.int64), *self._chunks])
        chunks = chunks[np.lexsort((chunks[:, 1], chunks[:, 0]))]
        wanted, waiting, read = self._batch_rows, [], 0
        for at, (_, _, rows, offset, size) in enumerate(chunks.tolist(), 1):
            waiting.append(pa.ipc.read_record_batch(self._read(offset, size), self._schema))
            if (read := read + rows) < wanted and at < len(chunks):
                continue
            pool, read = pa.concat_batches(waiting), 0
            keys, numbers = (np.asarray(np.from_dlpack(x), np.int64) for x in pool.columns[-2:])
            is_final = np.ones(len(keys), bool)
            if at < len(chunks):
                key, number = chunks[at, :2]
                is_final = (keys < key) | ((keys == key) & (numbers < number) & (not whole_keys))
            final = np.flatnonzero(is_final)
            final = final[np.lexsort((numbers[final], keys[final]))]
            waiting = [taken(pool, np.flatnonzero(~is_final))]
            wanted = max(self._batch_rows, waiting[0].num_rows // 2)  # Those are copied each time.
            if len(final):
                columns = [taken(column, final) for column in pool.columns[:-2]]
                yield pa.table(columns, names=self._names), keys[final]

    def _write(self, data: pa.Buffer) -> tuple[int, int]:
        """Encrypt a chunk onto the end of the file, and return its offset and its size."""
        offset = self._size
        sealed = self._crypt(offset, memoryview(data).cast("B"))
        try:
            if self._file.write(sealed) < len(sealed):
                raise OSError
        except OSError as error:
            raise InputError(
                f"There is no room to sort the rows of {self._name}. Free as much disk as the "
                f"table takes unpacked, in {self._folder or tempfile.gettempdir()}."
            ) from error
        self._size += len(sealed)
        return offset, len(sealed)

    def _read(self, offset: int, size: int) -> pa.Buffer:
        """Read and decrypt one chunk."""
        sealed = os.pread(self._file.fileno(), size, offset)
        return pa.py_buffer(self._crypt(offset, sealed))

    def _crypt(self, offset: int, data: bytes | memoryview) -> bytes:
        """Encrypt or decrypt the chunk at this offset. No two chunks share a counter."""
        self._cipher.reset_nonce(offset.to_bytes(16))
        return self._cipher.update(data)


def as_array(numbers: Keys) -> pa.Array:
    """Return whole numbers as an Arrow array. Unlike `pa.array`, it does not load pandas."""
    data = pa.py_buffer(np.ascontiguousarray(numbers, np.int64))
    return pa.Array.from_buffers(pa.int64(), len(numbers), [None, data])
