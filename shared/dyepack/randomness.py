"""Keyed randomness that is the same on every machine and in every release.

Every choice that decides a mark starts as bytes of AES-256 in counter mode, under a key derived
with HKDF-SHA256, and becomes a choice by integer arithmetic. Changing anything here loses the
means to trace issued copies; the golden vectors in the tests stand guard.
"""

import numpy as np
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from numpy.typing import NDArray

from dyepack.errors import InputError

MIN_KEY_BYTES = 16
_BLOCK = 16
_ZEROS = memoryview(bytes(1 << 18))


def derive_key(key: bytes, *labels: str | bytes) -> bytes:
    """A 32-byte key for one purpose. Keys for different labels are independent."""
    if not isinstance(key, bytes | bytearray) or len(key) < MIN_KEY_BYTES:
        raise InputError(
            f"The key must be {MIN_KEY_BYTES} bytes or more, such as secrets.token_bytes(32)."
            + (" Give bytes, not a str." if isinstance(key, str) else "")
        )
    parts = [label.encode() if isinstance(label, str) else label for label in labels]
    info = b"dyepack/1" + b"".join(len(part).to_bytes(4, "big") + part for part in parts)
    return HKDF(hashes.SHA256(), 32, salt=None, info=info).derive(bytes(key))


class Stream:
    """An endless run of secret random bytes, read at any place. Reading does not advance it."""

    def __init__(self, key: bytes, *labels: str | bytes) -> None:
        self._cipher = algorithms.AES(derive_key(key, *labels))

    def words(self, count: int) -> NDArray[np.uint32]:
        """The first `count` 32-bit words."""
        return self.rows(np.zeros(1, np.int64), count, "<u4")[0]

    def order(self, count: int) -> NDArray[np.int64]:
        """A permutation of range(count)."""
        return np.argsort(self.rows(np.zeros(1, np.int64), count, "<u8")[0], kind="stable")

    def rows(self, numbers: NDArray[np.int64], width: int, dtype: str) -> np.ndarray:
        """Row n, of `width` values, for each n in `numbers`. A recipient's row is its seed.

        Rows start on a cipher block and never overlap, so they are independent.
        """
        size = np.dtype(dtype).itemsize
        blocks = -(-width * size // _BLOCK)
        stride = blocks * _BLOCK
        # The cipher asks for one spare block at the end of its output.
        buffer = np.empty(len(numbers) * stride + _BLOCK, np.uint8)
        starts = np.flatnonzero(np.diff(numbers, prepend=-2) != 1).tolist()
        if len(starts) > 8 and blocks < 512:
            self._fill_scattered(buffer, numbers, blocks)
        else:
            for start, stop in zip(starts, [*starts[1:], len(numbers)], strict=False):
                first_block = int(numbers[start]) * blocks
                self._fill_run(buffer[start * stride :], first_block, (stop - start) * stride)
        return buffer[:-_BLOCK].view(dtype).reshape(len(numbers), stride // size)[:, :width]

    def _fill_run(self, out: NDArray[np.uint8], first_block: int, size: int) -> None:
        counter = modes.CTR(first_block.to_bytes(_BLOCK, "big"))
        encryptor = Cipher(self._cipher, counter).encryptor()
        for done in range(0, size, len(_ZEROS)):
            encryptor.update_into(_ZEROS[: size - done], out[done:].data)

    def _fill_scattered(
        self, out: NDArray[np.uint8], numbers: NDArray[np.int64], blocks: int
    ) -> None:
        """Counter mode by hand: one call encrypts the counters of many separate rows."""
        counters = np.zeros((len(numbers), blocks, 2), ">u8")
        counters[:, :, 1] = numbers[:, None] * blocks + np.arange(blocks)
        encryptor = Cipher(self._cipher, modes.ECB()).encryptor()
        encryptor.update_into(counters.reshape(-1).view(np.uint8).data, out.data)
