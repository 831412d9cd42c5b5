"""A BCF's .csi, made while the file is written (the CSIv1 specification of hts-specs).

htslib indexes only a file that it can open by name, and a copy is never one on the server.
"""

import struct
from array import array
from collections.abc import Iterable, Iterator

import numpy as np

from dyepack.files.gzips import deflate_blocks

_SHIFT, _DEPTH = 14, 6  # the smallest bin has 2^14 bases, and the largest 2^32
_TOTALS_BIN = (8 ** (_DEPTH + 1) - 1) // 7 + 1
_PLACE = struct.Struct("<8xiii")


class CsiBuilder:
    """Builds a BCF's .csi from its records, and from the BGZF blocks that hold them."""

    def __init__(self, header: bytes, contigs: int) -> None:
        self._contigs = contigs
        self._places, self._edges = array("q"), array("q", [len(header)])
        self._packed_edges, self._unpacked_edges = array("q", [0]), array("q", [0])

    def see_record(self, record: bytes) -> None:
        """Note the position and length of the next binary record."""
        self._places.extend(_PLACE.unpack_from(record))
        self._edges.append(self._edges[-1] + len(record))

    def watch(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        """Pass on `pieces`, each of whole BGZF blocks, and note where every block lies."""
        for piece in pieces:
            at = 0
            while at < len(piece):
                size = int.from_bytes(piece[at + 16 : at + 18], "little") + 1
                at += size
                unpacked = int.from_bytes(piece[at - 4 : at], "little")
                self._packed_edges.append(self._packed_edges[-1] + size)
                self._unpacked_edges.append(self._unpacked_edges[-1] + unpacked)
            yield piece

    def finish(self) -> Iterator[bytes]:
        """Yield the compressed index, once the whole BCF has been written."""
        unpacked, edges = np.array(self._unpacked_edges)[:-1], np.array(self._edges)
        blocks = np.searchsorted(unpacked, edges, "right") - 1
        offsets = np.array(self._packed_edges)[blocks] << 16 | edges - unpacked[blocks]
        contigs, starts, lengths = np.array(self._places, np.int64).reshape(-1, 3).T
        starts = np.maximum(starts, 0)
        count = max(self._contigs, int(contigs.max(initial=-1)) + 1)
        order = np.argsort(contigs, kind="stable")
        parts = [b"CSI\1" + struct.pack("<4i", _SHIFT, _DEPTH, 0, count)]
        for own in np.split(order, np.searchsorted(contigs[order], np.arange(1, count))):
            lasts = starts[own] + np.maximum(lengths[own], 1) - 1
            parts.append(_contig_bins(starts[own], lasts, offsets[own], offsets[own + 1]))
        yield from deflate_blocks([*parts, bytes(8)])


def _contig_bins(
    firsts: np.ndarray, lasts: np.ndarray, begins: np.ndarray, ends: np.ndarray
) -> bytes:
    """Encode one contig's bins, from each record's first and last base and virtual offsets."""
    if not len(firsts):
        return bytes(4)
    # A record goes into the smallest bin that holds it.
    up = sum((firsts >> _SHIFT + 3 * x != lasts >> _SHIFT + 3 * x) * 1 for x in range(_DEPTH))
    shifts = _SHIFT + 3 * np.asarray(up)
    bins = (8 ** (_DEPTH - up) - 1) // 7 + (firsts >> shifts)
    overlapping = begins[np.searchsorted(np.maximum.accumulate(lasts), firsts >> shifts << shifts)]
    runs = np.flatnonzero(np.diff(bins, prepend=-1))
    chunks: dict[tuple[int, int], list[int]] = {}
    for first, stop in zip(runs, [*runs[1:], len(bins)], strict=True):
        key = (int(bins[first]), int(overlapping[first]))
        chunks.setdefault(key, []).extend((begins[first], ends[stop - 1]))
    chunks[_TOTALS_BIN, 0] = [begins[0], ends[-1], len(bins), 0]
    return struct.pack("<i", len(chunks)) + b"".join(
        struct.pack(f"<IQi{len(offsets)}Q", *key, len(offsets) // 2, *offsets)
        for key, offsets in chunks.items()
    )
