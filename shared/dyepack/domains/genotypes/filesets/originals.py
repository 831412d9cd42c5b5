"""Read a fileset or a VCF for registration: whole if it is small, and sampled if it is large."""

from dataclasses import replace
from itertools import count

import numpy as np

from dyepack.domains.contract import Original, Request
from dyepack.domains.genotypes.filesets import packed, sizes
from dyepack.domains.genotypes.filesets.fileset import Fileset
from dyepack.domains.genotypes.filesets.htslib.streamed import StreamedVcf, is_large_vcf
from dyepack.domains.genotypes.filesets.large.layouts import (
    LargeBcfLayout,
    LargeBinaryLayout,
    LargeVcfLayout,
)
from dyepack.domains.genotypes.filesets.large.reading import sample_points
from dyepack.domains.genotypes.filesets.layout import BcfLayout, BinaryLayout
from dyepack.domains.genotypes.filesets.members import FilesetFiles
from dyepack.domains.genotypes.filesets.opening import bcf_text, open_binary_fileset
from dyepack.domains.genotypes.marks.marking import choose_panel, describe_format, prepare_marking
from dyepack.domains.genotypes.parsing.bases import NO_CALL, PHASED, call_of
from dyepack.domains.genotypes.parsing.calls import Calls
from dyepack.domains.genotypes.parsing.cells import CellBlock
from dyepack.domains.genotypes.vcf.layout import VcfLayout
from dyepack.domains.genotypes.vcf.originals import read_vcf_original, small_panel_warnings
from dyepack.domains.genotypes.vcf.phasing import choose_phases
from dyepack.domains.genotypes.vcf.style import StyleLearner
from dyepack.errors import InputError
from dyepack.files.text import TextFile

_BLOCKS_TO_STUDY = 32


def read_fileset_original(request: Request, members: FilesetFiles) -> Original:
    """Read a PLINK, BGEN or BCF fileset for registration."""
    if members.kind == "bcf":
        text = bcf_text(members)
        original = read_any_vcf(request, text)
        if type(original.layout) is VcfLayout:
            summary = replace(original.summary, format="BCF")
            original = replace(
                original, layout=_as_bcf_layout(original.layout, text), summary=summary
            )
    else:
        original = _read_binary_original(request, open_binary_fileset(members))
    if not members.left_out:
        return original
    names = ", ".join(members.left_out[:5]) + ", …" * (len(members.left_out) > 5)
    warning = f"Copies hold the fileset alone, without the zip's other files: {names}."
    return replace(original, warnings=(*original.warnings, warning))


def read_any_vcf(request: Request, text: TextFile) -> Original:
    """Read a VCF for registration: whole if it is small, or else at a sample of its genotypes."""
    if request.options.sample is not None or not is_large_vcf(text):
        return read_vcf_original(request, text)
    cohort = StreamedVcf(text)
    learner, blocks = StyleLearner(cohort.header), count(1)

    def watch(cells: CellBlock, calls: Calls) -> None:
        # The first blocks and then ever fewer show the file's style, at little cost.
        number = next(blocks)
        if number <= _BLOCKS_TO_STUDY or number % (1 << number.bit_length() - 5) == 0:
            learner.see(cells, calls)

    cohort.watch = watch
    found = sample_points(request, cohort)
    cohort.watch = None
    # A candidate never takes a genotype that few have, so none needs the care of `variants_only`.
    style = replace(learner.style(request.key, 0), variants_only=False)
    kind = LargeBcfLayout if cohort.is_bcf else LargeVcfLayout
    layout = kind(found.points, style, found.phases, origin=found.origin)  # type: ignore[arg-type]
    summary = replace(found.summary, format=describe_format(cohort.format, text))
    return Original(found.markable, layout, summary, found.warnings + learner.warnings())


def _as_bcf_layout(layout: VcfLayout, text: TextFile) -> BcfLayout:
    """Convert a VCF's layout to a BCF's, which locates rows by line number and not by offset."""
    ends, start = [], 0
    for chunk in text.chunks():
        ends.append(start + np.flatnonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
        start += len(chunk)
    lines = np.searchsorted(np.concatenate(ends), layout.points.spans[:, :1]) + np.arange(2)
    return replace(BcfLayout(**vars(layout)), points=replace(layout.points, spans=lines))


def _read_binary_original(request: Request, fileset: Fileset) -> Original:
    """Read a PLINK or BGEN fileset for registration."""
    if request.options.sample is not None:
        raise InputError(
            f"{fileset.name} is a {fileset.format} fileset, and `sample` is for a VCF or a BCF. "
            "Leave it out, or cut the fileset down first, with plink2 --keep."
        )
    if sizes.is_large(fileset.people, len(fileset.listing.variants)):
        found = sample_points(request, fileset)
        large = LargeBinaryLayout(found.points, found.phases, origin=found.origin)  # type: ignore[arg-type]
        return Original(found.markable, large, found.summary, found.warnings)
    calls = read_all_calls(fileset)
    panel = choose_panel(request, calls)
    marking = prepare_marking(request, calls, panel, trios=fileset.trios(request.pedigree))
    warnings = list(marking.warnings)
    if panel is not None and request.panel is None:
        marking.details["panel"] = "the cohort itself"
        warnings += small_panel_warnings(panel)
    phases = choose_phases(marking, request.key)
    layout = BinaryLayout(marking.points, phases, barred=marking.barred, families=marking.families)
    return Original(marking.markable, layout, marking.summary(fileset.format), tuple(warnings))


def read_all_calls(fileset: Fileset) -> Calls:
    """Read every genotype of a small fileset into memory, with its phase."""
    variants = fileset.listing.variants
    calls = np.full((len(variants), fileset.people), NO_CALL, np.uint8)
    for block in fileset.blocks(np.arange(len(variants))):
        # For each row: the call of each state, then of a heterozygote in either phase, then none.
        alleles = variants.alleles[block.rows]
        spelt = call_of(alleles[:, [0, 0, 1, 0, 1, 0]], alleles[:, [0, 1, 1, 1, 0, 0]])
        spelt[:, 3:5] |= np.uint8(PHASED) * (spelt[:, 3:5] != NO_CALL)
        spelt[:, 5] = NO_CALL
        kinds = packed.unpack(block.packed, fileset.people)
        if block.phases is not None:
            kinds = np.where(block.phases == 0, kinds, 3 + (block.phases > 0).view(np.int8))
        calls[block.rows] = np.take_along_axis(spelt, kinds, axis=1)
    return replace(variants, calls=calls, samples=fileset.sample_list.names)
