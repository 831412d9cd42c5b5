import hashlib
import hmac

import numpy as np
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from dyepack.errors import InputError
from dyepack.randomness import Stream, derive_key

KEY = bytes(range(16))


def test_golden_vectors():
    """If these change, copies that were handed out can no longer be traced."""
    stream = Stream(KEY, "golden", b"\x01")
    assert derive_key(KEY, "golden", b"\x01").hex()[:32] == "ffe8ca6efd44a48a2c016f2fce2e1300"
    assert stream.words(3).tolist() == [1870761244, 607076642, 8175850]
    assert stream.order(8).tolist() == [4, 2, 0, 6, 3, 7, 1, 5]
    assert stream.rows(np.array([10**9]), 3, "<u2").tolist() == [[54491, 39037, 65475]]


def test_a_key_is_hkdf_of_its_labels():
    secret = hmac.digest(bytes(32), KEY, hashlib.sha256)
    info = b"dyepack/1" + b"\0\0\0\2ab" + b"\0\0\0\1c"
    assert derive_key(KEY, "ab", "c") == hmac.digest(secret, info + b"\1", hashlib.sha256)
    assert derive_key(KEY, "ab", "c") != derive_key(KEY, "a", "bc")


@pytest.mark.parametrize("width", [1, 8, 13, 200_000])
@pytest.mark.parametrize("numbers", [[0, 1, 2], [5, 5, 3], list(range(0, 24, 2)), []])
def test_rows_are_slices_of_one_aes_stream(numbers, width):
    stride = -(-width // 8) * 8
    cipher = Cipher(algorithms.AES(derive_key(KEY, "rows")), modes.CTR(bytes(16)))
    whole = np.frombuffer(cipher.encryptor().update(bytes(24 * stride * 2)), "<u2")
    rows = Stream(KEY, "rows").rows(np.array(numbers, np.int64), width, "<u2")
    assert np.array_equal(rows, whole.reshape(24, stride)[numbers, :width])


@pytest.mark.parametrize("key", [b"short", "a string of more than 16 letters", None])
def test_a_weak_key_is_refused(key):
    with pytest.raises(InputError, match="16 bytes or more"):
        Stream(key)
