"""Keyed randomness that is the same on every machine and in every release.

Every choice that decides a mark starts as bytes of AES-256 in counter mode, under a key derived
with HKDF-SHA256, and becomes a choice by integer arithmetic. Changing anything here loses the
means to trace issued copies; the golden vectors in the tests stand guard.
"""

import hmac
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from numpy.typing import NDArray

from dyepack.errors import InputError

MIN_KEY_BYTES = 16
SEED = np.dtype("V12")
_BLOCK = 16
_SEED_WORDS = np.dtype([("high", "u8"), ("low", "u4")])
_ZEROS = memoryview(bytes(1 << 18))

Seeds = NDArray[np.void]
# The library's recipients are numbers. The service's are seeds, which follow from their names.
Recipients = NDArray[np.int64] | Seeds


def derive_key(key: bytes, *labels: str | bytes) -> bytes:
    """Derive a 32-byte key for one purpose. Keys for different `labels` are independent."""
    if not isinstance(key, bytes | bytearray) or len(key) < MIN_KEY_BYTES:
        raise InputError(
            f"The key must be {MIN_KEY_BYTES} bytes or more, such as secrets.token_bytes(32)."
            + (" Give bytes, not a str." if isinstance(key, str) else "")
        )
    parts = [label.encode() if isinstance(label, str) else label for label in labels]
    info = b"dyepack/1" + b"".join(len(part).to_bytes(4, "big") + part for part in parts)
    return HKDF(hashes.SHA256(), 32, salt=None, info=info).derive(bytes(key))


def seeds_of(secret: bytes, names: Iterable[str]) -> Seeds:
    """Derive the seed of each recipient's name from the owner's `secret`.

    No record is needed to find a seed, so no lost write can give it to another name.
    """
    key = derive_key(secret, "seeds")
    digests = (hmac.digest(key, name.encode(), "sha256")[: SEED.itemsize] for name in names)
    return np.frombuffer(b"".join(digests), SEED)


@dataclass(frozen=True, eq=False)
class Numbered:
    """The recipients whom release 0.1.0 numbered, and whose draws still follow from that."""

    seeds: Seeds  # in the order of issue
    series: tuple[tuple[int, bytes], ...]  # each run's first place, and the key of its numbers

    def places(self, seeds: Seeds) -> NDArray[np.int64]:
        """Find where each of these `seeds` is in `self.seeds`, or −1."""
        order, ascending = self._sorted
        high = seeds.view(_SEED_WORDS)["high"]
        at = np.minimum(np.searchsorted(ascending, high), len(order) - 1)
        places = np.where(ascending[at] == high, order[at], -1)
        low = self.seeds.view(_SEED_WORDS)["low"][places]
        for clash in np.flatnonzero((places >= 0) & (low != seeds.view(_SEED_WORDS)["low"])):
            places[clash] = np.flatnonzero(self.seeds == seeds[clash]).max(initial=-1)
        return places

    def numbers(self, seeds: Seeds) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Return, for each seed, its series and its number in that series, as two arrays.

        A series is a run of recipients whom release 0.1.0 numbered under one key. A seed in none
        gets the series −1.
        """
        places, firsts = self.places(seeds), np.array([first for first, _ in self.series])
        series = np.searchsorted(firsts, places, "right") - 1
        return series, places - firsts[series]

    @cached_property
    def _sorted(self) -> tuple[NDArray[np.int64], NDArray[np.uint64]]:
        """The order that sorts the seeds by their high words, and those words in that order."""
        high = np.ascontiguousarray(self.seeds.view(_SEED_WORDS)["high"])
        order = np.argsort(high)
        return order, high[order]


def residues(recipients: Recipients, modulus: int, numbered: Numbered | None) -> NDArray[np.int64]:
    """Give each recipient a fixed number below `modulus`, which depends on no other recipient.

    `numbered` lists the recipients whom release 0.1.0 numbered, whose results follow from those
    numbers.
    """
    if recipients.dtype != SEED:
        return recipients.astype(np.int64) % modulus
    own = (recipients.view(_SEED_WORDS)["high"].view("<u8") % modulus).astype(np.int64)
    if numbered is None:
        return own
    series, numbers = numbered.numbers(recipients.view(SEED))
    return np.where(series >= 0, numbers % modulus, own)


class Stream:
    """An endless run of secret random bytes, which can be read at any place and never advances."""

    def __init__(self, key: bytes, *labels: str | bytes, numbered: Numbered | None = None) -> None:
        self._cipher = algorithms.AES(derive_key(key, *labels))
        self._numbered = numbered
        self._series = [Stream(own, *labels) for _, own in numbered.series] if numbered else []

    def words(self, count: int) -> NDArray[np.uint32]:
        """Read the stream's first `count` 32-bit words."""
        return self.rows(np.zeros(1, np.int64), count, "<u4")[0]

    def order(self, count: int) -> NDArray[np.int64]:
        """Draw a permutation of range(count) from the start of the stream."""
        return np.argsort(self.rows(np.zeros(1, np.int64), count, "<u8")[0], kind="stable")

    def rows(self, numbers: Recipients, width: int, dtype: str) -> np.ndarray:
        """Read each recipient's own row of `width` random values of type `dtype`.

        Rows start on a cipher block and never overlap, so they are independent. Numbered rows lie
        end to end. A seed is the high 96 bits of the counter, and its blocks count in the rest.
        """
        blocks = -(-width * np.dtype(dtype).itemsize // _BLOCK)
        return self.blocks(numbers, blocks).view(dtype)[:, :width]

    def blocks(
        self, recipients: Recipients, count: int, chosen: NDArray[np.int64] | None = None
    ) -> NDArray[np.uint8]:
        """Read each recipient's row of `count` cipher blocks, or only the `chosen` blocks of it."""
        if self._numbered is None or recipients.dtype != SEED:
            return self._blocks(recipients, count, chosen)
        series, numbers = self._numbered.numbers(recipients.view(SEED))
        out = np.empty((len(series), (count if chosen is None else len(chosen)) * _BLOCK), np.uint8)
        for index in np.unique(series):
            own = series == index
            stream, rows = (self, recipients) if index < 0 else (self._series[index], numbers)
            if own.all():
                return stream._blocks(rows, count, chosen)
            out[own] = stream._blocks(rows[own], count, chosen)
        return out

    def run(self, numbers: range, count: int) -> Iterator[NDArray[np.uint8]]:
        """Yield the rows of `count` blocks for consecutive recipient `numbers`, a few at a time.

        Each array reuses the memory of the one before.
        """
        stride = count * _BLOCK
        step = max(len(_ZEROS) // stride, 1)
        zeros = _ZEROS if stride <= len(_ZEROS) else memoryview(bytes(stride))
        buffer = np.empty(step * stride + _BLOCK, np.uint8)
        counter = modes.CTR((numbers.start * count).to_bytes(_BLOCK, "big"))
        encryptor = Cipher(self._cipher, counter).encryptor()
        for done in range(0, len(numbers), step):
            size = min(step, len(numbers) - done) * stride
            encryptor.update_into(zeros[:size], buffer.data)
            yield buffer[:size].reshape(-1, stride)

    def _blocks(
        self, recipients: Recipients, count: int, chosen: NDArray[np.int64] | None
    ) -> NDArray[np.uint8]:
        """Return each recipient's row of `count` cipher blocks, or only the `chosen` blocks.

        Unlike `blocks`, it reads them all from this stream, and none from those of release 0.1.0.
        """
        stride = (count if chosen is None else len(chosen)) * _BLOCK
        # The cipher asks for one spare block at the end of its output.
        buffer = np.empty(len(recipients) * stride + _BLOCK, np.uint8)
        named = recipients.dtype == SEED
        starts = np.flatnonzero(np.diff(recipients, prepend=-2) != 1) if not named else None
        runs = range(len(recipients)) if starts is None else starts.tolist()
        if chosen is not None or (len(runs) > 8 and count < 512):
            wanted = np.arange(count) if chosen is None else chosen
            self._fill_scattered(buffer, recipients, count, wanted)
        else:
            for start, stop in zip(runs, [*runs[1:], len(recipients)], strict=False):
                own = recipients[start]
                first = int.from_bytes(own.tobytes()) << 32 if named else int(own) * count
                self._fill_run(buffer[start * stride :], first, (stop - start) * stride)
        return buffer[:-_BLOCK].reshape(len(recipients), stride)

    def _fill_run(self, out: NDArray[np.uint8], first_block: int, size: int) -> None:
        """Write `size` consecutive bytes of the stream into `out`, from the cipher block
        `first_block`.
        """
        counter = modes.CTR(first_block.to_bytes(_BLOCK, "big"))
        encryptor = Cipher(self._cipher, counter).encryptor()
        for done in range(0, size, len(_ZEROS)):
            encryptor.update_into(_ZEROS[: size - done], out[done:].data)

    def _fill_scattered(
        self, out: NDArray[np.uint8], recipients: Recipients, count: int, chosen: NDArray[np.int64]
    ) -> None:
        """Write the `chosen` blocks of many recipients' rows into `out`, in one cipher call.

        Each recipient's whole row has `count` cipher blocks.
        """
        heads = np.zeros((len(recipients), _BLOCK), np.uint8)
        if recipients.dtype == SEED:
            heads[:, : SEED.itemsize] = recipients[:, None].view(np.uint8)
        counters = np.repeat(heads.view("V16"), len(chosen), axis=1)
        if recipients.dtype == SEED:
            # Written in the machine's own byte order, which spares swapping every counter.
            counters.view("u4")[:, 3::4] = chosen.astype(">u4").view("u4")
        else:
            counters.view(">u8")[:, 1::2] = recipients.astype(np.int64)[:, None] * count + chosen
        encryptor = Cipher(self._cipher, modes.ECB()).encryptor()
        encryptor.update_into(counters.reshape(-1).view(np.uint8).data, out.data)
