"""PLINK's list of variants: a .bim, or a .pvar, whose INFO must follow the marks."""

from collections.abc import Iterator, Sequence
from compression import zstd

import numpy as np

from dyepack.domains.genotypes.filesets.fileset import VariantLabel
from dyepack.domains.genotypes.filesets.variants import (
    VariantColumns,
    VariantList,
    read_variant_list,
)
from dyepack.domains.genotypes.parsing.cells import CellBlock, cells_of, read_cells
from dyepack.errors import InputError
from dyepack.files.archives import decompress
from dyepack.files.edits import Edit, apply_edits
from dyepack.files.encodings import archive_format
from dyepack.files.sources import Source, read_start, require_held
from dyepack.files.text import open_text

_NAMES = (b"CHROM", b"POS", b"ID", b"REF", b"ALT")
# By the number of columns.
_BIM = {5: VariantColumns(0, 2, 1, 4, 3), 6: VariantColumns(0, 3, 1, 5, 4)}


class VariantFile:
    """A .bim, .pvar or .pvar.zst file."""

    def __init__(self, source: Source) -> None:
        self._compressed = archive_format(read_start(source, 512)) == "Zstandard"
        self._text = text = open_text(_unpacked(source) if self._compressed else source)
        header, row = b"", b""
        for line in (line for block in text.blocks() for line in block.splitlines()):
            if line.upper().startswith(b"#CHROM"):
                header = line[1:].upper()
            elif line.strip() and not line.startswith(b"#"):
                row = line
                break
        self._delimiter = b"\t" if b"\t" in row.strip() else b" "
        names = header.split()
        self._width = max(len(cells_of(row, self._delimiter)), len(names))
        self._info = names.index(b"INFO") if b"INFO" in names else None
        if names and set(_NAMES) <= set(names):
            self._columns = VariantColumns(*map(names.index, _NAMES))
        elif not names and self._width in _BIM:
            self._columns = _BIM[self._width]
        else:
            raise InputError(
                f"{source.name} is not a list of variants. A .bim has a chromosome, an id, "
                "centimorgans, a position and two alleles, parted by spaces or tabs. A .pvar has "
                "#CHROM, POS, ID, REF and ALT."
            )

    @property
    def has_info(self) -> bool:
        """Whether the file has an INFO column, which marks may have to change."""
        return self._info is not None

    def read(self) -> VariantList:
        """Parse every variant in the file."""
        return read_variant_list(self._blocks(), self._columns, self._text.name, self._text.head)

    def _blocks(self) -> Iterator[CellBlock]:
        return read_cells(self._text, self._delimiter, self._width)

    def labels(self) -> Iterator[VariantLabel]:
        """Yield each variant's id, position and alleles as text."""
        columns = self._columns
        wanted = (columns.id, columns.chromosome, columns.position, columns.first, columns.second)
        for cells in self._blocks():
            texts = (cells.texts(np.arange(len(cells)), column) for column in wanted)
            yield from (
                VariantLabel(*map(self._text.decode, row)) for row in zip(*texts, strict=True)
            )

    def infos(self) -> list[str]:
        """Return every row's INFO cell."""
        assert self._info is not None
        columns = (cells.texts(np.arange(len(cells)), self._info) for cells in self._blocks())
        return [info.decode("latin-1") for column in columns for info in column]

    def with_infos(self, infos: Sequence[str]) -> Iterator[bytes]:
        """Yield the file with these INFO cells, which are not read until the first piece is."""
        pieces = self._text.pack(apply_edits(self._text.chunks(), self._edits(infos)))
        if not self._compressed:
            yield from pieces
            return
        compressor = zstd.ZstdCompressor()
        yield from map(compressor.compress, pieces)
        yield compressor.flush()

    def _edits(self, infos: Sequence[str]) -> Iterator[Edit]:
        at, remaining = self._info, iter(infos)
        for cells in self._blocks():
            spans = np.stack((cells.starts[:, at], cells.stops[:, at]), axis=1) + cells.offset
            for (start, stop), info in zip(spans.tolist(), remaining, strict=False):
                yield Edit(start, stop, info.encode("latin-1"))


def _unpacked(source: Source) -> Source:
    """Decompress a .pvar.zst into memory, within the limit on what may be held."""
    pieces, size = [], 0
    for piece in decompress(source, "Zstandard"):
        pieces.append(piece)
        size += len(piece)
        require_held(size, source)
    return Source.from_bytes(b"".join(pieces), source.name)
