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
class Candidate:
    """A dataset that a file may have come from, as far as the index can tell."""

    dataset: str
    collection: str
    ruled_out: bool  # the two share few tokens or none
    similar_size: bool = False  # the file has enough tokens to be most of the dataset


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
    """Return a dataset's entry in the index, which holds a keyed sample of its `tokens`.

    `family` is its domain. `file` and `content` are the digests of its bytes, as sent and unpacked.
    `spaces` are those of its pseudonyms.
    """
    hashed = _hashed(key, tokens)
    lowest = np.full(_KEPT, _PADDING, np.uint64)
    lowest[: len(hashed)] = hashed[:_KEPT]
    tags = (_tag(key, text) for text in (file, content, owner))
    fields = (family, collection, *tags, sum(1 << x for x in set(spaces)), len(hashed), lowest)
    return np.array([fields], _SKETCH).tobytes()


class Index:
    """The sketches of some datasets, searched by digest, by shape of pseudonym or by tokens."""

    def __init__(self, key: bytes, sketches: Mapping[str, bytes]) -> None:
        """Open `sketches`, which map dataset ids to entries made under `key`, oldest first."""
        self._key = key
        self.datasets = list(sketches)
        self._row_of = {dataset: row for row, dataset in enumerate(sketches)}
        self._rows = np.frombuffer(b"".join(sketches.values()), _SKETCH)

    def only(self, datasets: Collection[str]) -> Index:
        """Return an index of those of its datasets that are among these."""
        kept = (x for x in self._row_of.items() if x[0] in datasets)
        return Index(self._key, {name: self._rows[row].tobytes() for name, row in kept})

    def in_collection(self, collection: str) -> list[str]:
        """List the datasets of one collection, oldest first."""
        rows = np.flatnonzero(self._rows["collection"] == collection.encode())
        return [self.datasets[row] for row in rows]

    @property
    def families(self) -> list[str]:
        """The kinds of data that the datasets hold: genotypes, locations or tables."""
        return [family.decode() for family in np.unique(self._rows["family"])]

    def with_digest(self, digest: str) -> list[str]:
        """List the datasets whose file, as sent or unpacked, most likely has this digest."""
        tag = _tag(self._key, digest)
        rows = np.flatnonzero((self._rows["file"] == tag) | (self._rows["content"] == tag))
        return [self.datasets[row] for row in rows]

    def spaces(self) -> list[int]:
        """List the spaces (shapes) of the pseudonyms that any dataset has given out."""
        bits = int(np.bitwise_or.reduce(self._rows["spaces"]))
        return [space for space in range(bits.bit_length()) if bits >> space & 1]

    def pseudonymised(self, spaces: Collection[int] | None = None) -> dict[int, list[str]]:
        """Group by owner, oldest first, the datasets with pseudonyms of these spaces, or of any."""
        bits = sum(1 << space for space in (self.spaces() if spaces is None else spaces))
        found: dict[int, list[str]] = {}
        for row in np.flatnonzero(self._rows["spaces"] & bits).tolist():
            found.setdefault(int(self._rows["owner"][row]), []).append(self.datasets[row])
        return found

    def share_within(self, dataset: str, other: str) -> float:
        """Estimate the share of one dataset's tokens that another has too. It is 0 if unknown."""
        if dataset not in self._row_of or other not in self._row_of:
            return 0.0
        own, others = (self._rows["lowest"][self._row_of[name]] for name in (dataset, other))
        # The other sketch says nothing of tokens above its highest.
        comparable = own[(own <= others[-1]) & (own != _PADDING)]
        return float(np.isin(comparable, others).mean()) if len(comparable) else 0.0

    def newest(self, family: str) -> list[Candidate]:
        """List all the datasets of one domain as candidates, newest first."""
        rows = np.flatnonzero(self._rows["family"] == family.encode())[::-1]
        return self._candidates(rows, np.zeros(len(rows), bool), 0)

    def likeliest(self, family: str, tokens: Tokens) -> list[Candidate]:
        """List all the datasets of one domain, those likeliest to hold these tokens first."""
        rows = np.flatnonzero(self._rows["family"] == family.encode())[::-1]
        hashed = _hashed(self._key, tokens)
        if not len(hashed):
            return self.newest(family)
        sizes = self._rows["size"][rows]
        hits, tries = _compare(self._rows["lowest"][rows], hashed)
        ruled_out = (hits == 0) & (tries >= _ENOUGH_TO_RULE_OUT) & (sizes > 0)
        # Either may be a part of the other. One hit in two tries counts for less than 50 in 100.
        sampled = np.minimum(tries, np.minimum(sizes, _KEPT)) + 2
        share = hits / sampled
        # One collection's releases differ by less than the sample's noise: size tells them apart.
        collections, collection = np.unique(self._rows["collection"][rows], return_inverse=True)
        noise, (best, least_of_best) = sampled**-0.5, np.zeros((2, len(collections)))
        np.maximum.at(least_of_best, collection, share - noise / 2)
        np.maximum.at(best, collection, share)
        as_good = (hits > 0) & (share + noise > least_of_best[collection])
        share = np.where(as_good, best[collection], share)
        size_gap = np.where(hits > 0, np.abs(np.log((sizes + 1) / (len(hashed) + 1))), 0)
        order = np.lexsort((size_gap, ruled_out, -share))
        return self._candidates(rows[order], ruled_out[order], len(hashed))

    def _candidates(
        self, rows: NDArray[np.int64], ruled_out: NDArray[np.bool_], tokens: int
    ) -> list[Candidate]:
        """Describe the datasets in these rows as candidates for a file with so many `tokens`."""
        names = self._rows["collection"][rows].tolist()
        similar = self._rows["size"][rows] <= 2 * tokens
        columns = rows.tolist(), names, ruled_out.tolist(), similar.tolist()
        return [
            Candidate(self.datasets[row], collection.decode(), out, similar_size)
            for row, collection, out, similar_size in zip(*columns, strict=True)
        ]


def _compare(sketches: Tokens, hashed: Tokens) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Count, for each sketch, the `hashed` tokens that it has, and those low enough to be in it."""
    # Tokens above every sketch's highest are many, and would only slow the search.
    low = hashed[: np.searchsorted(hashed, sketches[:, -1].max(initial=0), "right") + 1]
    hits = (low[np.minimum(np.searchsorted(low, sketches), len(low) - 1)] == sketches).sum(1)
    return hits, np.searchsorted(low, sketches[:, -1], "right")


def _hashed(key: bytes, tokens: Tokens) -> Tokens:
    """Return the keyed hashes of the tokens, in ascending order and without repeats."""
    encryptor = Cipher(algorithms.AES(derive_key(key, "sketch")), modes.ECB()).encryptor()
    hashed = np.empty(len(tokens), np.uint64)
    for start in range(0, len(tokens), _AT_ONCE):
        blocks = np.repeat(tokens[start : start + _AT_ONCE].astype("<u8"), 2)
        encrypted = encryptor.update(blocks.view(np.uint8).data)
        hashed[start : start + _AT_ONCE] = np.frombuffer(encrypted, "<u8")[::2]
    hashed.sort()
    return hashed[np.diff(hashed, prepend=~hashed[:1]) != 0]


def _tag(key: bytes, digest: str) -> np.uint64:
    """Return a keyed hash of a digest or a name, which can be stored in the clear."""
    return np.frombuffer(derive_key(key, "sketch tag", digest), "<u8")[0]
