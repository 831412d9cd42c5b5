"""A keyed permutation of the numbers that have so many digits: FF1, of NIST SP 800-38G.

The library makes every pseudonym, and confirms every one that is found. `sift` does the same for
whole arrays, which only says where to look. The golden vectors in the tests pin the result.
"""

from collections.abc import Callable

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from fastfpe import ff1
from numpy.typing import NDArray

Numbers = NDArray[np.int64]

_DECIMAL = "0123456789"
_ROUNDS = 10
_AT_ONCE = 1 << 13
_FEW = 48  # up to this many, the library is the quicker


def permute(key: bytes, digits: int, numbers: Numbers, *, back: bool = False) -> Numbers:
    """Encipher `numbers` of so many `digits` with FF1 under `key`, or decipher them with `back`.

    A result that starts with a zero is enciphered again, until it does not.
    """
    step, secret = ff1.decrypt if back else ff1.encrypt, key.hex()

    def once(some: Numbers) -> Numbers:
        spelt = map(f"%0{digits}d".__mod__, some.tolist())
        return np.array([int(step(secret, "", _DECIMAL, text)) for text in spelt], np.int64)

    return _walk(once, digits, numbers)


def sift(key: bytes, digits: int, numbers: Numbers, *, back: bool = False) -> Numbers:
    """Encipher `numbers` of so many `digits` with FF1 under `key`, or decipher them with `back`.

    It gives what `permute` does, far faster for a large array, for up to 18 digits.
    """
    if len(numbers) <= _FEW:
        return permute(key, digits, numbers, back=back)
    aes = Cipher(algorithms.AES(key), modes.ECB()).encryptor()
    left_digits = digits // 2
    sizes = np.uint64(10**left_digits), np.uint64(10 ** (digits - left_digits))
    half_bytes = -(-(int(sizes[1]) - 1).bit_length() // 8)
    header = bytes([1, 2, 1, 0, 0, 10, _ROUNDS, left_digits, 0, 0, 0, digits, 0, 0, 0, 0])
    chained = np.frombuffer(aes.update(header), ">u8")

    def scrambled(turn: int, half: NDArray[np.uint64]) -> NDArray[np.uint64]:
        blocks = np.empty((len(half), 2), ">u8")
        blocks[:, 0] = chained[0]
        blocks[:, 1] = half ^ (chained[1] ^ np.uint64(turn << 8 * half_bytes))
        hashed = np.frombuffer(aes.update(blocks.reshape(-1).view(np.uint8).data), ">u8")
        return _remainder(hashed[::2].astype(np.uint64), sizes[turn % 2])

    def once(some: Numbers) -> Numbers:
        if len(some) <= _FEW:
            return permute(key, digits, some, back=back)
        if len(some) > _AT_ONCE:
            return np.concatenate([*map(once, np.array_split(some, len(some) // _AT_ONCE + 1))])
        left, right = np.divmod(some.astype(np.uint64), sizes[1])
        for turn in reversed(range(_ROUNDS)) if back else range(_ROUNDS):
            size = sizes[turn % 2]
            if back:
                left, right = _remainder(right + size - scrambled(turn, left), size), left
            else:
                left, right = right, _remainder(left + scrambled(turn, right), size)
        return (left * sizes[1] + right).astype(np.int64)

    return _walk(once, digits, numbers)


def _walk(once: Callable[[Numbers], Numbers], digits: int, numbers: Numbers) -> Numbers:
    """Apply the cipher `once` to each number, and again to each result that has too few digits."""
    result = once(numbers)
    outside = np.flatnonzero(result < 10 ** (digits - 1))
    while len(outside):
        result[outside] = once(result[outside])
        outside = outside[result[outside] < 10 ** (digits - 1)]
    return result


def _remainder(values: NDArray[np.uint64], size: np.uint64) -> NDArray[np.uint64]:
    """Compute `values % size` by division, which NumPy does far faster."""
    return values - values // size * size
