"""The family's way in: which kind of file this is, and who reads it."""

from dyepack.formats.contract import (
    Aligner,
    Alignment,
    Layout,
    Original,
    Panel,
    ReadOptions,
    Request,
    Source,
)
from dyepack.formats.genotypes import vcf
from dyepack.formats.genotypes.alignment import LeakedCalls
from dyepack.formats.genotypes.calls import join_calls, require_genotypes
from dyepack.formats.genotypes.layout import GenotypeLayout
from dyepack.formats.genotypes.vcf_originals import read_vcf_original, read_vcf_panel
from dyepack.formats.text import zips
from dyepack.formats.text.files import open_text


def recognises(source: Source, options: ReadOptions) -> bool:
    return not zips.is_workbook(source) and vcf.is_vcf(open_text(source))


def read_original(request: Request) -> Original:
    return read_vcf_original(request, open_text(request.source))


def read_panel(source: Source, options: ReadOptions) -> Panel:
    return read_vcf_panel(open_text(source))


class LeakAligner(Aligner):
    def __init__(self, leak: Source) -> None:
        text = open_text(leak)
        calls = join_calls((c for _, c in vcf.read_blocks(text, vcf.read_header(text))), text.name)
        require_genotypes(bool(calls.is_called().any()), leak.name)
        self._leak = LeakedCalls(calls)

    def align(self, layout: Layout) -> Alignment | None:
        return self._leak.align(layout.points) if isinstance(layout, GenotypeLayout) else None
