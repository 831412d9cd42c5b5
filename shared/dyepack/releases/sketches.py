"""An index that says which datasets to open first. This module loads no JIT.

A dataset's sketch is the lowest of its tokens under a keyed hash, which makes it a fair sample of
them. It is made from the original alone, so it has no bearing on the false-accusation bound.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import NDArray

from dyepack.domains.contract import Tokens
from dyepack.randomness import derive_key

_KEPT = 128
_PADDING = np.iinfo(np.uint64).max
# If so many of a file's tokens would be in a sketch, and none is, the two share little or nothing.
_ENOUGH_TO_RULE_OUT = 32
_AT_ONCE = 1 << 18
_SKETCH = np.dtype(
    [
        ("family", "S12"),
        ("collection", "S32"),
        ("file", "<u8"),
        ("content", "<u8"),
        ("owner", "<u8"),
        ("spaces", "<u8"),  # a bit for each space that its pseudonyms have
        ("size", "<u8"),
        ("lowest", "<u8", _KEPT),
    ]
)


@dataclass(frozen=True)
class Hint:
    dataset: str
    collection: str
    ruled_out: bool


def sketch(
    key: bytes,
    family: str,
    collection: str,
    file: str,
    content: str,
    tokens: Tokens,
    owner: str = "",
    spaces: Collection[int] = (),
) -> bytes:
    """`file` and `content` are the digests of its bytes, as sent and unpacked."""
    hashed = _hashed(key, tokens)
    lowest = np.full(_KEPT, _PADDING, np.uint64)
    lowest[: len(hashed)] = hashed[:_KEPT]
    tags = (_tag(key, text) for text in (file, content, owner))
    fields = (family, collection, *tags, sum(1 << x for x in set(spaces)), len(hashed), lowest)
    return np.array([fields], _SKETCH).tobytes()


class Index:
    def __init__(self, key: bytes, sketches: Mapping[str, bytes]) -> None:
        """`sketches` are by dataset, oldest first."""
        self._key = key
        self.datasets = list(sketches)
        self._rows = np.frombuffer(b"".join(sketches.values()), _SKETCH)

    @property
    def families(self) -> list[str]:
        return [family.decode() for family in np.unique(self._rows["family"])]

    def with_digest(self, digest: str) -> list[str]:
        """The datasets whose file, as sent or unpacked, most likely has this digest."""
        tag = _tag(self._key, digest)
        rows = np.flatnonzero((self._rows["file"] == tag) | (self._rows["content"] == tag))
        return [self.datasets[row] for row in rows]

    def spaces(self) -> list[int]:
        """Those that any dataset's pseudonyms have."""
        bits = int(np.bitwise_or.reduce(self._rows["spaces"]))
        return [space for space in range(bits.bit_length()) if bits >> space & 1]

    def pseudonymised(self, spaces: Collection[int] | None = None) -> dict[int, list[str]]:
        """By owner and oldest first, the datasets with pseudonyms of these spaces, or of any."""
        bits = sum(1 << space for space in (self.spaces() if spaces is None else spaces))
        found: dict[int, list[str]] = {}
        for row in np.flatnonzero(self._rows["spaces"] & bits).tolist():
            found.setdefault(int(self._rows["owner"][row]), []).append(self.datasets[row])
        return found

    def newest(self, family: str) -> list[Hint]:
        rows = np.flatnonzero(self._rows["family"] == family.encode())
        return self._hints(rows[::-1], np.zeros(len(rows), bool))

    def hints(self, family: str, tokens: Tokens) -> list[Hint]:
        """All the datasets of a family, those likeliest to hold these tokens first."""
        rows = np.flatnonzero(self._rows["family"] == family.encode())[::-1]
        hashed = _hashed(self._key, tokens)
        if not len(hashed):
            return self.newest(family)
        lowest, sizes = self._rows["lowest"][rows], self._rows["size"][rows]
        # Tokens above every sketch's reach are many, and would only slow the search.
        near = hashed[: np.searchsorted(hashed, lowest[:, -1].max(initial=0), "right") + 1]
        hits = (near[np.minimum(np.searchsorted(near, lowest), len(near) - 1)] == lowest).sum(1)
        tried = np.searchsorted(near, lowest[:, -1], "right")
        # Either may be a part of the other. One hit in two tries counts for less than 50 in 100.
        share = hits / (np.minimum(tried, np.minimum(sizes, _KEPT)) + 2)
        ruled_out = (hits == 0) & (tried >= _ENOUGH_TO_RULE_OUT) & (sizes > 0)
        # One collection's releases differ by less than the sample's noise: size tells them apart.
        collections, collection = np.unique(self._rows["collection"][rows], return_inverse=True)
        best = np.zeros(len(collections))
        np.maximum.at(best, collection, share)
        share = np.where((share > 0.9 * best[collection]), best[collection], share)
        unlike = np.where(hits > 0, np.abs(np.log((sizes + 1) / (len(hashed) + 1))), 0)
        order = np.lexsort((unlike, ruled_out, -share))
        return self._hints(rows[order], ruled_out[order])

    def _hints(self, rows: NDArray[np.int64], ruled_out: NDArray[np.bool_]) -> list[Hint]:
        columns = rows.tolist(), self._rows["collection"][rows].tolist(), ruled_out.tolist()
        return [
            Hint(self.datasets[row], collection.decode(), out)
            for row, collection, out in zip(*columns, strict=True)
        ]


def _hashed(key: bytes, tokens: Tokens) -> Tokens:
    """Ascending, and each once."""
    encryptor = Cipher(algorithms.AES(derive_key(key, "sketch")), modes.ECB()).encryptor()
    hashed = np.empty(len(tokens), np.uint64)
    for start in range(0, len(tokens), _AT_ONCE):
        blocks = np.repeat(tokens[start : start + _AT_ONCE].astype("<u8"), 2)
        encrypted = encryptor.update(blocks.view(np.uint8).data)
        hashed[start : start + _AT_ONCE] = np.frombuffer(encrypted, "<u8")[::2]
    hashed.sort()
    return hashed[np.diff(hashed, prepend=~hashed[:1]) != 0]


def _tag(key: bytes, digest: str) -> np.uint64:
    return np.frombuffer(derive_key(key, "sketch tag", digest), "<u8")[0]
