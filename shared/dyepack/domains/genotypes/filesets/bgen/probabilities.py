"""Change a few people's probabilities in a BGEN variant, or the order of all, bit for bit.

The `bgen` library reads them, but its writer rounds every value again and needs a folder on disk.
"""

from math import comb

import numpy as np

from dyepack.domains.genotypes.filesets.doses import moved_haplotypes, moved_probabilities
from dyepack.domains.genotypes.filesets.fileset import GenotypeEdits
from dyepack.domains.genotypes.parsing.cells import Offsets

_PLOIDIES_AT, _PLOIDY = 8, 63


def rewrite_probabilities(
    data: bytes, layout: int, people: int, edits: GenotypeEdits, order: Offsets | None
) -> bytes:
    """Return a variant's decompressed `data` with the edits made and its samples in `order`.

    `layout` is BGEN's, 1 or 2, and `people` the number of samples. Damaged data raises ValueError
    or IndexError.
    """
    if not len(edits) and order is None:
        return data
    if layout == 1:
        chances = np.frombuffer(data, "<u2").reshape(people, 3).copy()
        chances[edits.people] = moved_probabilities(chances[edits.people] * 1.0, edits.states)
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
    _patch(body, starts[edits.people].tolist(), bits, bool(phased), edits)
    if order is None:
        return data[:start] + body
    count = len(order).to_bytes(4, "little")
    front = count + data[4:_PLOIDIES_AT] + ploidies[order].tobytes() + data[start - 2 : start]
    return front + _reorder_samples(np.frombuffer(body, np.uint8), starts, widths, order)


def _patch(
    body: bytearray, starts: list[int], bits: int, phased: bool, edits: GenotypeEdits
) -> None:
    """Rewrite the edited samples' probabilities in `body` to fit their new genotypes.

    Each sample has two values of `bits` bits, at its bit offset in `starts`.
    """
    scale = (1 << bits) - 1

    def window(start: int) -> tuple[slice, int]:
        at = slice(start // 8, -(-(start + 2 * bits) // 8))
        return at, int.from_bytes(body[at], "little")

    words = [window(start)[1] >> start % 8 for start in starts]
    old = np.array([(word & scale, word >> bits & scale) for word in words], float).reshape(-1, 2)
    if phased:  # each haplotype's chance of the first allele
        new = (1 - moved_haplotypes(1 - old / scale, edits.haplotypes())) * scale
    else:
        new = moved_probabilities(np.column_stack((old, scale - old.sum(axis=1))), edits.states)[
            :, :2
        ]
    changes = (old.astype(np.int64) ^ np.rint(new).astype(np.int64)).tolist()
    for start, (first, second) in zip(starts, changes, strict=True):
        at, word = window(start)
        word ^= (first | second << bits) << start % 8
        body[at] = word.to_bytes(at.stop - at.start, "little")


def _reorder_samples(body: np.ndarray, starts: Offsets, widths: Offsets, order: Offsets) -> bytes:
    """Return `body` with its samples in `order`. `starts` and `widths` are in bits."""
    if widths.min() == widths.max() and widths[0] % 8 == 0:
        return body[: widths.sum() // 8].reshape(len(widths), -1).take(order, axis=0).tobytes()
    starts, widths = starts[order], widths[order]
    sources = np.arange(widths.sum()) + (starts - (widths.cumsum() - widths)).repeat(widths)
    return np.packbits(np.unpackbits(body, bitorder="little")[sources], bitorder="little").tobytes()
