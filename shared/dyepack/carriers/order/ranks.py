"""Where each row stands in one recipient's order. The golden vectors in the tests pin it."""

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import NDArray

RANK_BITS = 52  # so that a rank survives JSON


def ranks(key: bytes, identity: NDArray[np.uint64]) -> NDArray[np.int64]:
    """Hash each row's `identity` under a recipient's `key` to a uniform number, its rank.

    A rank depends on no other row, so it stays the same in a later release.
    """
    blocks = np.zeros((len(identity), 2), ">u8")
    blocks[:, 1] = identity
    hashed = Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(blocks.tobytes())
    return (np.frombuffer(hashed, ">u8")[::2] >> (64 - RANK_BITS)).astype(np.int64)


def keyed_order(key: bytes, identity: NDArray[np.uint64]) -> NDArray[np.int64]:
    """Give the row numbers in the order of the copy of the recipient with this `key`."""
    return np.argsort(ranks(key, identity), kind="stable")
