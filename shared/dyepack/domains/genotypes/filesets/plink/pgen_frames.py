"""Read and write a .pgen's header, which locates its records, as PLINK's pgen_spec describes.

pgenlib decodes and encodes the records, but only in a file of its own. With this, any run of
records becomes such a file, and the runs that it writes become one file again.
"""

import io
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import BinaryIO

import numpy as np

from dyepack.domains.genotypes.filesets.members import PLINK_MAGIC
from dyepack.domains.genotypes.filesets.packed import row_bytes
from dyepack.domains.genotypes.parsing.bases import Codes
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.errors import InputError
from dyepack.files.sources import cut_short, read_exactly

# The bits of a record's type, past the three that say how its calls are compressed.
MULTIALLELIC, PHASED, DOSAGES, PHASED_DOSAGES = 0x08, 0x10, 0x60, 0x80
GROUP = 1 << 16  # the header lists so many records at a time, and the first of them stands alone

_START = struct.Struct("<2sBIIB")
_USUAL = 0x10
_FIXED_WIDTH = {2: (0, 0), 3: (0x40, 2), 4: (0xC0, 4)}  # the type, and further bytes a person
_ALL_TRUSTED, _LISTED = 1, 3  # how the header says which REF alleles are provisional


@dataclass(frozen=True)
class PgenIndex:
    """The type and length of every record in a .pgen."""

    people: int
    types: Codes
    lengths: Offsets
    start: int = 0  # of the first record
    provisional: int = _ALL_TRUSTED
    provisional_bits: bytes = b""

    @cached_property
    def offsets(self) -> Offsets:
        """Where each record starts in the file, and where the last one ends."""
        return self.start + np.append(0, np.cumsum(self.lengths))

    @cached_property
    def bases(self) -> Offsets:
        """For each record, the record that it is stored as a difference from, or itself."""
        own = np.arange(len(self.types))
        return np.maximum.accumulate(np.where(self.types & 6 == 2, 0, own))

    def header(self) -> bytes:
        """Encode the header of a .pgen that holds these records."""
        wide = bool((self.types > 15).any())
        length_bytes = max(-(-int(self.lengths.max()).bit_length() // 8), 1)
        control = self.provisional << 6 | wide << 2 | length_bytes - 1
        body = []
        for first in range(0, len(self.types), GROUP):
            types = self.types[first : first + GROUP]
            if not wide:
                types = np.pad(types, (0, len(types) % 2))
                types = types[::2] | types[1::2] * np.uint8(16)
            lengths = self.lengths[first : first + GROUP].astype("<u4").view(np.uint8)
            body += [types.tobytes(), lengths.reshape(-1, 4)[:, :length_bytes].tobytes()]
            body.append(self.provisional_bits[first // 8 : (first + GROUP) // 8])
        groups = self.offsets[:-1:GROUP] - self.start
        groups = groups + _START.size + 8 * len(groups) + sum(map(len, body))
        start = _START.pack(PLINK_MAGIC, _USUAL, len(self.types), self.people, control)
        return b"".join((start, groups.astype("<u8").tobytes(), *body))

    def read(self, stream: BinaryIO, rows: Sequence[int], name: str) -> list[bytes]:
        """Read the raw records at `rows` from the file called `name`."""
        records = []
        for row in rows:
            stream.seek(int(self.offsets[row]))
            records.append(read_exactly(stream, int(self.lengths[row]), name))
        return records


def read_pgen_index(stream: BinaryIO, name: str) -> PgenIndex:
    """Parse a .pgen's header. Refuse an unknown storage mode, or a file that is cut short."""
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    _, mode, count, people, control = _START.unpack(read_exactly(stream, _START.size, name))
    if (mode != _USUAL and mode not in _FIXED_WIDTH) or control & 8:
        raise InputError(
            f"{name} is stored in a mode ({mode:#04x}) that dyepack does not read. "
            "Write it again with plink2 --make-pgen."
        )
    if not 0 < count <= size:
        raise cut_short(name)
    listed = control >> 6 == _LISTED
    if mode == _USUAL:
        groups = np.frombuffer(read_exactly(stream, 8 * -(-count // GROUP), name), "<u8")
        parts = [
            _read_group(stream, min(count - first, GROUP), control, name)
            for first in range(0, count, GROUP)
        ]
        types, lengths, bits = (np.concatenate(part) for part in zip(*parts, strict=True))
        start, flags = int(groups[0]), bits.tobytes()
    else:
        kind, more = _FIXED_WIDTH[mode]
        types = np.full(count, kind, np.uint8)
        lengths = np.full(count, row_bytes(people) + more * people)
        flags = read_exactly(stream, listed * -(-count // 8), name)
        start = stream.tell()
    if start + int(lengths.sum()) > size:
        raise cut_short(name)
    return PgenIndex(people, types, lengths, start, control >> 6, flags)


def _read_group(
    stream: BinaryIO, count: int, control: int, name: str
) -> tuple[Codes, Offsets, Codes]:
    """Read the types, lengths and provisional-REF bits of the header's next `count` records.

    `control` is the header's byte that says how they are stored. `name` is the file's, for errors.
    """

    def take(size: int) -> Codes:
        return np.frombuffer(read_exactly(stream, size, name), np.uint8)

    if control & 4:
        types = take(count)
    else:
        halves = take(-(-count // 2))
        types = np.stack((halves & 15, halves >> 4), axis=1).ravel()[:count]
    length_bytes = (control & 3) + 1
    lengths = take(count * length_bytes).reshape(count, -1) @ 256 ** np.arange(length_bytes)
    take(count * (control >> 4 & 3))  # numbers of alleles, which the .pvar gives too
    return types, lengths, take((control >> 6 == _LISTED) * -(-count // 8))
