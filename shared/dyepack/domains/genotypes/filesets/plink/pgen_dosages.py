"""The dosages at the end of a .pgen's record.

pgenlib reads them, but it writes them only without phase and with calls of its own choosing. So
they are cut from the original's record, changed here, and put after the calls that pgenlib wrote.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.filesets.doses import moved_dosages, moved_haplotypes
from dyepack.domains.genotypes.filesets.fileset import GenotypeEdits
from dyepack.domains.genotypes.filesets.packed import row_bytes
from dyepack.domains.genotypes.filesets.plink.pgen_frames import DOSAGES, PHASED, PHASED_DOSAGES
from dyepack.domains.genotypes.parsing.bases import AltCounts, Codes, Mask
from dyepack.domains.genotypes.parsing.cells import Offsets

_ONE = 1 << 14  # the dosage of one allele
_LISTED, _FOR_ALL, _FLAGGED = 0x20, 0x40, 0x60  # how a record says who has a dosage
_NO_DOSAGE, _NO_SKEW = 0xFFFF, -0x8000
_LIST_GROUP = 64


@dataclass
class PgenDosages:
    """The dosages in one record of a .pgen."""

    kind: int  # the bits of the record's type that concern them
    who: bytes  # as the record says who has one
    has_value: Mask  # these four are for each person
    values: NDArray[np.uint16]
    has_skew: Mask
    skews: NDArray[np.int16]  # the first haplotype's dosage, less the second's

    @classmethod
    def read(cls, record: bytes, kind: int, states: AltCounts) -> Self:
        """Parse the dosages in a record whose type is `kind` and whose calls are `states`.

        Damage raises ValueError or IndexError.
        """
        data, people = np.frombuffer(record, np.uint8), len(states)
        start = at = _end_of_calls(data, kind, states)
        has_value, has_skew = np.ones(people, bool), np.zeros(people, bool)
        if kind & DOSAGES == _LISTED:
            listed, at = _difflist(data, at, people, with_calls=False)
            has_value = np.bincount(listed, minlength=people) > 0
        elif kind & DOSAGES == _FLAGGED:
            has_value, at = _bits(data, at, people)
        who, count = record[start:at], int(has_value.sum())
        values, skews = np.zeros(people, "<u2"), np.zeros(people, "<i2")
        values[has_value] = np.frombuffer(record, "<u2", count, at)
        if kind & PHASED_DOSAGES:
            at += 2 * count
            if kind & DOSAGES == _FOR_ALL:
                has_skew[:] = True
            else:
                has_skew[has_value], at = _bits(data, at, count)
            skews[has_skew] = np.frombuffer(record, "<i2", int(has_skew.sum()), at)
        return cls(kind & (DOSAGES | PHASED_DOSAGES), who, has_value, values, has_skew, skews)

    def halves(self, states: AltCounts) -> NDArray[np.float64]:
        """Return the dosages, or else calls, of each person's two haplotypes, as (people, 2)."""
        values = np.where(self.has_value & (self.values != _NO_DOSAGE), self.values / _ONE, states)
        implied = np.where(states == 1, 1 - np.abs(1 - values), 0)
        skews = np.where(self.has_skew & (self.skews != _NO_SKEW), self.skews / _ONE, implied)
        return np.stack((values + skews, values - skews), axis=1) / 2

    def format(self, person: int) -> str:
        """Format one person's dosage for the user, by haplotype if it is phased."""
        value, skew = self.values[person] / _ONE, self.skews[person] / _ONE
        if self.has_skew[person] and self.skews[person] != _NO_SKEW:
            return f"{(value + skew) / 2:.4g}|{(value - skew) / 2:.4g}"
        return f"{value:.4g}"

    def apply(self, edits: GenotypeEdits) -> None:
        """Move the edited people's dosages to their new genotypes, in place."""
        people = edits.people
        values, skews = self.values[people] / _ONE, self.skews[people] / _ONE
        halves = np.stack((values + skews, values - skews), axis=1) / 2
        halves = moved_haplotypes(halves, edits.haplotypes())
        phased = self.has_skew[people] & (self.skews[people] != _NO_SKEW)
        moved = np.where(phased, halves.sum(axis=1), moved_dosages(values, edits.states))
        self.values[people] = np.rint(moved * _ONE)
        self.skews[people[phased]] = np.rint((halves[:, 0] - halves[:, 1])[phased] * _ONE)

    def in_order(self, order: Offsets) -> PgenDosages:
        """Return these dosages with the people in `order`."""
        arrays = self.has_value[order], self.values[order], self.has_skew[order], self.skews[order]
        if self.kind & DOSAGES == _FOR_ALL:
            return PgenDosages(self.kind, b"", *arrays)
        return PgenDosages(self.kind | _FLAGGED, _as_bits(arrays[0]), *arrays)

    def to_bytes(self) -> bytes:
        """Encode the dosages as the end of a record."""
        parts = [self.who, self.values[self.has_value].tobytes()]
        if self.kind & PHASED_DOSAGES:
            if self.kind & DOSAGES != _FOR_ALL:
                parts.append(_as_bits(self.has_skew[self.has_value]))
            parts.append(self.skews[self.has_skew].tobytes())
        return b"".join(parts)


def _end_of_calls(data: Codes, kind: int, states: AltCounts) -> int:
    """Return the offset at which calls and phases end, in a record whose type is `kind`."""
    people, compression = len(states), kind & 7
    at = row_bytes(people)
    if compression:
        after_bits = 1 + -(-people // 8) if compression == 1 else 0
        at = _difflist(data, after_bits, people, with_calls=True)[1]
    if kind & PHASED:
        flags, at = _bits(data, at, 1 + int(np.count_nonzero(states == 1)))
        if flags[0]:  # only some heterozygotes are phased, and their phases follow
            at += -(-int(flags[1:].sum()) // 8)
    return at


def _difflist(data: Codes, at: int, people: int, with_calls: bool) -> tuple[Offsets, int]:
    """Parse the pgen "difflist" at offset `at`. Return the samples that it names, and its end."""
    (count,), at = _varints(data, at, 1)
    if not 0 <= count <= people:
        raise ValueError("A list is longer than the number of samples.")
    if not count:
        return np.zeros(0, np.int64), at
    groups, id_bytes = -(-count // _LIST_GROUP), -(-people.bit_length() // 8)
    firsts = data[at : at + groups * id_bytes].reshape(groups, id_bytes) @ 256 ** np.arange(
        id_bytes
    )
    at += groups * id_bytes + groups - 1 + with_calls * row_bytes(count)
    steps, at = _varints(data, at, count - groups)
    table = np.zeros((groups, _LIST_GROUP), np.int64)
    table[:, 0] = firsts
    table[:, 1:] = np.pad(steps, (0, table[:, 1:].size - len(steps))).reshape(groups, -1)
    listed = table.cumsum(axis=1).ravel()[:count]
    if not 0 <= listed.min() <= listed.max() < people:
        raise ValueError("A list names a sample that is not there.")
    return listed, int(at)


def _varints(data: Codes, at: int, count: int) -> tuple[Offsets, int]:
    """Parse `count` variable-length integers at offset `at`, and return them and their end."""
    if not count:
        return np.zeros(0, np.int64), at
    stops = np.flatnonzero(data[at : at + 5 * count] < 0x80)[:count] + 1
    starts, size = np.append(0, stops[:-1]), int(stops[count - 1])
    places = np.arange(size) - starts.repeat(stops - starts)
    return np.add.reduceat((data[at : at + size] & 0x7F) << 7 * places, starts), at + size


def _bits(data: Codes, at: int, count: int) -> tuple[Mask, int]:
    """Parse `count` bit flags at offset `at`, and return them and their end."""
    stop = at + -(-count // 8)
    return np.unpackbits(data[at:stop], count=count, bitorder="little").view(bool), stop


def _as_bits(flags: Mask) -> bytes:
    """Pack flags into bytes, lowest bit first."""
    return np.packbits(flags, bitorder="little").tobytes()
