"""The entry points of the genotypes domain: recognise a file, and pass it to its reader."""

from dataclasses import replace

from dyepack.domains.contract import (
    Aligner,
    Alignment,
    EarlierRelease,
    Layout,
    Original,
    Panel,
    PointMatch,
    ReadOptions,
    Request,
    Tokens,
)
from dyepack.domains.genotypes.consumer import reading as consumer
from dyepack.domains.genotypes.consumer.columns import find_columns
from dyepack.domains.genotypes.filesets.leaks import read_fileset_leak, read_large_vcf_leak
from dyepack.domains.genotypes.filesets.members import find_fileset
from dyepack.domains.genotypes.filesets.opening import bcf_text
from dyepack.domains.genotypes.filesets.originals import read_any_vcf, read_fileset_original
from dyepack.domains.genotypes.layout import GenotypeLayout
from dyepack.domains.genotypes.leaks import ped as plink
from dyepack.domains.genotypes.leaks.alignment import LeakedCalls, align
from dyepack.domains.genotypes.leaks.genotypes import LeakedGenotypes
from dyepack.domains.genotypes.leaks.mentions import align_mentions, mentions_in
from dyepack.domains.genotypes.leaks.reading import find_numeric_table, read_text_leak, texts_in
from dyepack.domains.genotypes.parsing.calls import Calls, require_genotypes
from dyepack.domains.genotypes.releases.inheritance import match_genotypes
from dyepack.domains.genotypes.releases.tokens import dataset_tokens, leak_tokens
from dyepack.domains.genotypes.vcf import reading as vcf
from dyepack.domains.genotypes.vcf.originals import read_vcf_panel
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.files.text import TextFile, open_text
from dyepack.tabular.formats.registry import is_text, open_as_text

SAMPLE_ROWS = 5000  # of a workbook or another binary table, to tell whether it holds genotypes


def recognises(source: Source, options: ReadOptions) -> bool:
    """Tell whether a file holds genotypes, in any format that is read as an original or a leak."""
    if find_fileset(source):
        return True
    texts = list(texts_in(source, SAMPLE_ROWS))
    if any(map(vcf.is_vcf, texts)):
        return True
    if options.column is not None:
        return False
    has_map = len(texts) > 1 and any(map(plink.is_map, texts))
    return any(
        plink.is_ped(text, has_map)
        or find_columns(text) is not None
        or (options == ReadOptions() and _is_only_numeric_genotypes(text))
        for text in texts
    )


def _is_only_numeric_genotypes(text: TextFile) -> bool:
    """Tell whether a file is a table of genotypes as numbers, with little else in it."""
    return bool((numbers := find_numeric_table(text)) and numbers.is_only_genotypes)


def read_original(request: Request) -> Original:
    """Read a file for registration. Refuse the formats that are read only as leaks."""
    if members := find_fileset(request.source):
        return read_fileset_original(request, members)
    if any(map(plink.is_ped, texts_in(request.source))):
        raise InputError(
            f"{request.source.name} is PLINK text, which is read only as a leak. "
            "To issue copies, convert it to VCF (plink --recode vcf)."
        )
    if not is_text(request.source):
        raise InputError(
            f"{request.source.name} has genotypes, which are read from a binary table "
            "only as a leak. To issue copies, save it as text."
        )
    text = open_text(request.source)
    if not vcf.is_vcf(text) and (columns := find_columns(text)):
        if request.options.sample:
            raise InputError(
                f"{text.name} is consumer DNA, and `sample` is for a VCF. Leave it out."
            )
        return consumer.read_consumer_original(request, text, columns)
    if not vcf.is_vcf(text) and (numbers := find_numeric_table(text)):
        raise InputError(
            f"{text.name} is {numbers.format}, which is read only as a leak. Issue copies of the "
            "VCF or the fileset that it was made from."
        )
    return read_any_vcf(request, text)


def read_panel(source: Source, options: ReadOptions) -> Panel:
    """Read a VCF or a BCF as a reference panel."""
    members = find_fileset(source)
    if members and members.kind == "bcf":
        return read_vcf_panel(bcf_text(members))
    if members or not vcf.is_vcf(text := open_as_text(source)):
        raise InputError(
            f"{source.name} is not a VCF, so it cannot be a panel. A panel of genotypes is a VCF "
            "of many people."
        )
    return read_vcf_panel(text)


def tokens(layout: Layout) -> Tokens:
    """Return the hashes by which the index of datasets finds this one."""
    assert isinstance(layout, GenotypeLayout)
    return dataset_tokens(layout.points)


def match_points(original: Original, earlier: EarlierRelease, is_first: bool) -> PointMatch | None:
    """Match a new file's genotypes to an earlier release's. Return None for other people's.

    `is_first` is not used for genotypes.
    """
    return match_genotypes(original, earlier)


def read_leak(leak: Source, ragged: list[int] | None = None) -> LeakedGenotypes:
    """Open a leak in any format of genotypes. `ragged` collects the numbers of skipped lines."""
    if members := find_fileset(leak):
        return read_fileset_leak(members, ragged)
    if large := read_large_vcf_leak(leak, ragged):
        return large
    calls, format = read_text_leak(leak, ragged)
    require_genotypes(bool(calls.is_called().any()), leak.name)
    return LeakedCalls(calls, format)


class LeakAligner(Aligner):
    """Reads a leak once, and aligns it with any dataset of genotypes."""

    def __init__(self, leak: Source) -> None:
        self._ragged: list[int] = []
        self._leak: LeakedGenotypes | None = None
        try:
            self._leak = read_leak(leak, self._ragged)
            self.read_as = self._leak.read_as
        except InputError:
            if recognises(leak, ReadOptions()):
                raise
            self._mentioned = mentions_in(leak)
            if not any(map(len, self._mentioned)):
                raise

    def tokens(self) -> Tokens:
        return super().tokens() if self._leak is None else leak_tokens(self._leak)

    def align(self, layout: Layout) -> Alignment | None:
        if not isinstance(layout, GenotypeLayout):
            return None
        if self._leak is None:
            return align_mentions(self._mentioned, layout.points)
        found = align(self._leak, layout)
        if found is None or not self._ragged:
            return found
        warning = (
            f"Lines that are not whole rows of genotypes were left out: {len(self._ragged):,}, "
            f"from line {min(self._ragged):,} on."
        )
        return replace(found, warnings=(*found.warnings, warning))


def read_calls(leak: Source, ragged: list[int] | None = None) -> Calls:
    """Read all the genotypes of a leak in a text format.

    If `ragged` is a list, bad lines are skipped and their numbers added to it.
    """
    return read_text_leak(leak, ragged)[0]
