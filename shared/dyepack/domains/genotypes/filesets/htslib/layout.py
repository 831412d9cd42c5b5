"""The layout of a BCF. It loads no JIT, and htslib only to make a copy."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from dyepack.domains.genotypes.filesets.opening import bcf_text, members_of
from dyepack.domains.genotypes.vcf.layout import VcfLayout
from dyepack.files.edits import Edit
from dyepack.files.sources import Source, cut_short
from dyepack.files.text import TextFile


@dataclass(frozen=True)
class BcfLayout(VcfLayout):
    """A span starts with the number of the row's line, from 0.

    Offsets would not do: a later htslib may spell a number at another length.
    """

    kind = "genotypes-bcf"

    def text(self, source: Source) -> TextFile:
        return bcf_text(members_of(source))

    def edited(self, text: TextFile, edits: Iterable[Edit]) -> Iterator[bytes]:
        remaining, first = iter(edits), 0
        edit = next(remaining, None)
        for block in text.blocks():
            lines = block.split(b"\n")
            while edit and edit.start < first + len(lines) - 1:
                at, new = edit.start - first, edit.replacement
                lines[at] = new(lines[at]) if callable(new) else new
                edit = next(remaining, None)
            first += len(lines) - 1
            yield b"\n".join(lines)
        if edit:
            raise cut_short(text.name)
