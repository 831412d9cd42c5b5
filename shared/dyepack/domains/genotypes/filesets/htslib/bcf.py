"""Read a BCF as the text of a VCF, and write it back. htslib converts a few megabytes at a time.

So a mark is written in a BCF just as in a VCF. Every record of a copy goes through the text, marked
or not, so that no record's encoding shows a mark.

The .csi is made while the file is written, by the CSIv1 specification of hts-specs.
htslib indexes only a file that it can open by name, and a copy is never one on the server.
"""

import re
import struct
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pysam
from zlib_ng import zlib_ng

from dyepack.domains.genotypes.filesets.htslib.streamed import ConvertedText
from dyepack.domains.genotypes.filesets.members import FilesetFiles
from dyepack.domains.genotypes.filesets.scratch import read_scratch, scratch_path
from dyepack.errors import InputError
from dyepack.files import gzips
from dyepack.files.gzips import deflate_blocks
from dyepack.files.sources import cut_short, read_chunks, require_unpacked_size

_START = b"BCF\2\2"
_HEADER_LENGTH, _RECORD_LENGTHS = struct.Struct("<5xI"), struct.Struct("<II")
_BATCH_BYTES = 4 << 20
_HEAD_BYTES = 1 << 18
_COLUMNS_LINE = re.compile(rb"^#CHROM\t[^\n]*\n", re.M)
_SHIFT, _DEPTH = 14, 6  # the smallest bin has 2^14 bases, and the largest 2^32
_TOTALS_BIN = (8 ** (_DEPTH + 1) - 1) // 7 + 1
_PLACE = struct.Struct("<8xiii")


@dataclass(frozen=True, kw_only=True)
class BcfText(ConvertedText):
    """A BCF that reads as VCF text: the header's lines, and then a line for each record."""

    members: FilesetFiles

    @property
    def description(self) -> str:
        """Empty, since a BCF has no compression or encoding worth telling the user of."""
        return ""

    def chunks(self, drop_samples: bool = False) -> Iterator[bytes]:
        parts = self._parts()
        header = next(parts)
        yield _header_text(header)
        for batch in _batched(parts, len(header)):
            yield self._as_text(header, batch, drop_samples)

    def without_samples(self) -> Iterator[bytes]:
        return self.chunks(drop_samples=True)

    def pack(self, content: Iterable[bytes]) -> Iterator[bytes]:
        """Convert VCF text back into a BCF, with a new index if the original had one."""
        lines = _lines(content)
        text = b"".join(_take_header_lines(lines))
        header = _START + struct.pack("<I", len(text) + 1) + text + b"\0"
        indexer = CsiBuilder(header, text.count(b"##contig="))

        def unpacked() -> Iterator[bytes]:
            yield header
            for batch in _batched(lines, len(text)):
                binary = self._converted([text, *batch], "wb0")
                if binary.startswith(gzips.MAGIC):
                    binary = b"".join(gzips.inflate([binary], self.name, bgzf=True))
                _, *records = _split_records([binary], self)
                for record in records:
                    indexer.see_record(record)
                yield b"".join(records)

        if not self.gzip_starts:
            return self.members.pack({"main": unpacked()})
        main = indexer.watch(gzips.deflate_blocks(unpacked(), _compress_quickly))
        return self.members.pack({"main": main, "index": indexer.finish()})

    def _parts(self) -> Iterator[bytes]:
        """Yield the binary header, and then each binary record."""
        chunks = read_chunks(self.source)
        if self.gzip_starts:
            chunks = gzips.inflate(chunks, self.name, bgzf=gzips.is_bgzf(self.gzip_starts[0]))
        return _split_records(chunks, self)

    def _as_text(self, header: bytes, records: list[bytes], drop_samples: bool) -> bytes:
        """Convert binary records to lines of VCF."""
        text = self._converted([header, *records], "w", drop_samples)
        columns = _COLUMNS_LINE.search(text)
        if columns is None or text.count(b"\n", columns.end()) != len(records):
            raise self._damaged()
        return text[columns.end() :]

    def _converted(self, pieces: list[bytes], mode: str, drop_samples: bool = False) -> bytes:
        """Have htslib convert a small file: to VCF with mode "w", or to BCF with "wb0"."""
        pysam.set_verbosity(0)  # htslib would quote the data in the logs
        try:
            with scratch_path(pieces) as source, scratch_path() as target:
                with pysam.VariantFile(source, drop_samples=drop_samples) as reader:
                    header = reader.header
                    with pysam.VariantFile(target, mode, header=header) as writer:
                        for record in reader:
                            writer.write(record)
                return read_scratch(target)
        except (OSError, ValueError, NotImplementedError) as error:
            raise self._damaged() from error

    def _damaged(self) -> InputError:
        """Return the error for a BCF that htslib cannot read."""
        return InputError(
            f"{self.name} is a BCF that htslib cannot read. Check it with bcftools view, and "
            "download or make it again."
        )


def open_bcf(members: FilesetFiles) -> BcfText:
    """Open a BCF so that it reads as the text of a VCF."""
    start = next(read_chunks(members.main))[:_HEAD_BYTES]
    text = BcfText(members.main, None, (start,) * start.startswith(gzips.MAGIC), members=members)
    return replace(text, head=next(text.chunks())[:_HEAD_BYTES])


def _compress_quickly(block: bytes) -> bytes:
    """Deflate one BGZF block. An upgrade of zlib-ng may change the bytes, but not the content."""
    return zlib_ng.compress(block, 4, -15)


def _header_text(header: bytes) -> bytes:
    """Return the VCF header lines inside a BCF's binary header."""
    return header[len(_START) + 4 :].rstrip(b"\0\n") + b"\n"


def _split_records(chunks: Iterable[bytes], text: BcfText) -> Iterator[bytes]:
    """Yield the header and then each record, from a BCF's decompressed `chunks`.

    `text` is that BCF, and gives the name and the limits.
    """
    held, lengths, total = bytearray(), _HEADER_LENGTH, 0
    for chunk in chunks:
        held += chunk
        total += len(chunk)
        require_unpacked_size(total, text.source)
        while len(held) >= lengths.size:
            size = lengths.size + sum(lengths.unpack_from(held))
            if size > text.source.limits.line_bytes:
                raise InputError(
                    f"{text.name} has a record longer than the limit of "
                    f"{text.source.limits.line_bytes:,} bytes, or is damaged. Check it with "
                    "bcftools view."
                )
            if size > len(held):
                break
            yield bytes(held[:size])
            del held[:size]
            lengths = _RECORD_LENGTHS
    if held or not total:
        raise cut_short(text.name)


def _batched(parts: Iterable[bytes], header_bytes: int) -> Iterator[list[bytes]]:
    """Group records into lists of a few megabytes, or more if the file's header is long."""
    batch, size = [], 0
    for part in parts:
        batch.append(part)
        size += len(part)
        if size >= max(_BATCH_BYTES, 8 * header_bytes):
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _lines(content: Iterable[bytes]) -> Iterator[bytes]:
    """Yield each whole line in these chunks, with its newline."""
    rest = b""
    for chunk in content:
        *whole, rest = (rest + chunk).split(b"\n")
        yield from (line + b"\n" for line in whole)


def _take_header_lines(lines: Iterator[bytes]) -> Iterator[bytes]:
    """Yield lines up to and including #CHROM, and leave the rest in the iterator."""
    for line in lines:
        yield line
        if line.startswith(b"#CHROM"):
            return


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
