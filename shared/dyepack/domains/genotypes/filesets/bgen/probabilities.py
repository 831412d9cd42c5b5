"""Change a few people's probabilities in a BGEN variant, or the order of all, bit for bit.

The `bgen` library reads them, but its writer rounds every value again and needs a folder on disk.
"""

from math import comb

import numpy as np

from dyepack.domains.genotypes.filesets.doses import moved_chances, moved_haplotypes
from dyepack.domains.genotypes.filesets.fileset import Patches
from dyepack.domains.genotypes.parsing.cells import Offsets

_PLOIDIES_AT, _PLOIDY = 8, 63


def rewritten(
    data: bytes, layout: int, people: int, patches: Patches, order: Offsets | None
) -> bytes:
    """It raises ValueError or IndexError if the data is damaged."""
    if not len(patches) and order is None:
        return data
    if layout == 1:
        chances = np.frombuffer(data, "<u2").reshape(people, 3).copy()
        chances[patches.people] = moved_chances(chances[patches.people] * 1.0, patches.states)
        return (chances if order is None else chances[order]).tobytes()
    ploidies = np.frombuffer(data, np.uint8, people, _PLOIDIES_AT)
    start = _PLOIDIES_AT + people + 2
    alleles, (phased, bits) = int.from_bytes(data[4:6], "little"), data[start - 2 : start]
    counts = [
        ploidy * (alleles - 1) if phased else comb(ploidy + alleles - 1, ploidy) - 1
        for ploidy in range(int((ploidies & _PLOIDY).max()) + 1)
    ]
    widths = np.array([min(count * bits, 1 << 32) for count in counts])[ploidies & _PLOIDY]
    starts = widths.cumsum() - widths
    body = bytearray(data[start:])
    if widths.sum() > 8 * len(body):
        raise ValueError("The probabilities end early.")
    _patch(body, starts[patches.people].tolist(), bits, bool(phased), patches)
    if order is None:
        return data[:start] + body
    front = data[:_PLOIDIES_AT] + ploidies[order].tobytes() + data[start - 2 : start]
    return front + _in_order(np.frombuffer(body, np.uint8), starts, widths, order)


def _patch(body: bytearray, starts: list[int], bits: int, phased: bool, patches: Patches) -> None:
    """A diploid at two alleles has two values either way, and the rest follows from them."""
    scale = (1 << bits) - 1

    def window(start: int) -> tuple[slice, int]:
        at = slice(start // 8, -(-(start + 2 * bits) // 8))
        return at, int.from_bytes(body[at], "little")

    words = [window(start)[1] >> start % 8 for start in starts]
    old = np.array([(word & scale, word >> bits & scale) for word in words], float).reshape(-1, 2)
    if phased:  # each haplotype's chance of the first allele
        new = (1 - moved_haplotypes(1 - old / scale, patches.haplotypes())) * scale
    else:
        new = moved_chances(np.column_stack((old, scale - old.sum(axis=1))), patches.states)[:, :2]
    changes = (old.astype(np.int64) ^ np.rint(new).astype(np.int64)).tolist()
    for start, (first, second) in zip(starts, changes, strict=True):
        at, word = window(start)
        word ^= (first | second << bits) << start % 8
        body[at] = word.to_bytes(at.stop - at.start, "little")


def _in_order(body: np.ndarray, starts: Offsets, widths: Offsets, order: Offsets) -> bytes:
    if widths.min() == widths.max() and widths[0] % 8 == 0:
        return body[: widths.sum() // 8].reshape(len(order), -1).take(order, axis=0).tobytes()
    starts, widths = starts[order], widths[order]
    sources = np.arange(widths.sum()) + (starts - (widths.cumsum() - widths)).repeat(widths)
    return np.packbits(np.unpackbits(body, bitorder="little")[sources], bitorder="little").tobytes()
