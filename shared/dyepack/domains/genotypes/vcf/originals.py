"""Read a VCF for marking, as one person or as a cohort, or as a panel."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dyepack.domains.contract import Original, Panel, Request, Summary
from dyepack.domains.genotypes.marks.marking import describe_format, prepare_marking
from dyepack.domains.genotypes.marks.panels import (
    FEWEST_FOR_OWN_PANEL,
    GenotypePanel,
    PanelBuilder,
    is_rare,
)
from dyepack.domains.genotypes.parsing.bases import NO_CALL, Codes
from dyepack.domains.genotypes.parsing.calls import Calls, join_calls
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.parsing.species import recode_for_species
from dyepack.domains.genotypes.people.pedigrees import (
    PedigreeRow,
    Trios,
    read_pedigree,
    read_vcf_pedigree,
    stated_trios,
)
from dyepack.domains.genotypes.vcf import reading as vcf
from dyepack.domains.genotypes.vcf.layout import VcfLayout
from dyepack.domains.genotypes.vcf.phasing import choose_phases
from dyepack.domains.genotypes.vcf.style import StyleLearner
from dyepack.errors import InputError
from dyepack.files.text import TextFile
from dyepack.wording import counted

MOST_COHORT_GENOTYPES = 100_000_000
_MOST_IN_A_FAMILY = 32  # in a larger file, only stated relatives are kept beside a chosen sample
_FEWEST_FOR_GOOD_PANEL = 50


def read_vcf_original(request: Request, text: TextFile) -> Original:
    """Read a whole VCF for registration: all its samples, or the one that `sample` names."""
    header = vcf.read_header(text)
    chosen = _chosen_sample(text.name, header, request.options.sample)
    others = len(header.samples) - (chosen is not None)
    builder = None
    if request.panel is None and others >= FEWEST_FOR_OWN_PANEL:
        builder = PanelBuilder(text.name, others)
    learner = StyleLearner(header)
    trios = stated_trios(_pedigree(request, text, header), header.samples)
    relatives, trios = _relatives(trios, len(header.samples), chosen)
    beside: list[Codes] = []

    def blocks() -> Iterator[Calls]:
        for cells, block in vcf.read_blocks(text, header):
            learner.see(cells, block)
            if request.panel is None and builder is None:
                block = replace(block, writable=block.writable & ~vcf.said_to_be_rare(cells))
            block = replace(block, writable=block.writable & ~vcf.has_local_placeholder(cells))
            rest = block
            if chosen is not None and others:
                beside.append(block.select_people(relatives).calls)
                block, rest = _one_and_rest(block, chosen)
            if builder:
                builder.add(rest)
            yield block

    calls = recode_for_species(join_calls(blocks(), text.name, MOST_COHORT_GENOTYPES), text.head)
    panel = builder.finish(calls) if builder else None
    if request.panel is not None:
        panel = GenotypePanel.from_record(request.panel)
    unmarked = np.concatenate(beside) if beside else None
    marking = prepare_marking(request, calls, panel, learner.variants_only, trios, unmarked)
    warnings = [*marking.warnings, *learner.warnings()]
    if chosen is not None and others:
        warnings.append(
            f"Every copy also holds the other {others:,} samples of {text.name}, unmarked. To "
            "share this person alone, cut the file down first, with bcftools view -s."
        )
    if panel is not None and request.panel is None:
        marking.details["panel"] = "the cohort itself" if chosen is None else "the other samples"
        warnings += small_panel_warnings(panel)
    style = learner.style(request.key, chosen or 0)
    phases = choose_phases(marking, request.key)
    layout = VcfLayout(
        marking.points, style, phases, barred=marking.barred, families=marking.families
    )
    summary = marking.summary(describe_format(f"VCF {header.version}".strip(), text))
    return Original(marking.markable, layout, summary, tuple(warnings))


def _chosen_sample(name: str, header: vcf.VcfHeader, sample: str | None) -> int | None:
    """Return the index of `sample` in the file `name`, or None if none was asked for.

    It is an error unless the header has it just once.
    """
    samples = header.samples
    if sample is None:
        return None
    if samples.count(sample) != 1:
        cause = "more than one sample" if sample in samples else "no sample"
        raise InputError(
            f"{name} has {cause} named {sample!r} among its {len(samples):,}. "
            "Choose one from its #CHROM line (bcftools query -l lists them)."
        )
    return samples.index(sample)


def _pedigree(request: Request, text: TextFile, header: vcf.VcfHeader) -> list[PedigreeRow]:
    """Join the pedigree in the VCF's header with the one that the owner gave."""
    stated = list(read_vcf_pedigree(text.decode(vcf.meta_lines(text, header))))
    return stated if request.pedigree is None else stated + read_pedigree(request.pedigree)


def _relatives(trios: Trios, people: int, chosen: int | None) -> tuple[Offsets, Trios]:
    """Return the other samples that may be the `chosen` one's family, and its trios.

    The trios are renumbered: that sample is 0, and those others follow. With none chosen, there are
    no others and `trios` is unchanged. `people` is the number of samples.
    """
    if chosen is None:
        return np.zeros(0, np.int64), trios
    trios = trios[(trios == chosen).any(axis=1)]
    others = np.setdiff1d(np.arange(people) if people <= _MOST_IN_A_FAMILY else trios, (chosen, -1))
    places = np.full(people + 1, -1)
    places[chosen], places[others] = 0, np.arange(len(others)) + 1
    return others, places[trios]


def _one_and_rest(block: Calls, chosen: int) -> tuple[Calls, Calls]:
    """Split a block into the `chosen` person's calls and everybody else's.

    Rows in which that person alone has a variant are made unwritable.
    """
    one, others = (
        block.select_people(np.array([chosen])),
        block.select_people(np.delete(np.arange(block.people), chosen)),
    )
    own, rest = one.calls, others.calls
    reference = block.alleles[:, :1] * 5
    called = rest != NO_CALL
    # Were this person the only carrier, a mark could leave a row that no one has a reason for.
    others_lack_it = called.any(axis=1) & ~(called & (rest & 15 != reference)).any(axis=1)
    sole_carrier = others_lack_it & (own & 15 != reference)[:, 0]
    return replace(one, writable=block.writable & ~sole_carrier), others


def read_vcf_panel(text: TextFile) -> Panel:
    """Read a VCF as a reference panel. One with no common allele is refused."""
    header = vcf.read_header(text)
    builder = PanelBuilder(text.name, len(header.samples))
    for _, block in vcf.read_blocks(text, header):
        builder.add(block)
    panel = builder.finish()
    if panel is None:
        raise InputError(
            f"{text.name} has no genotypes at SNPs with two alleles, so it cannot be a panel."
        )
    points = len(panel.alleles)
    counts = panel.counts(np.arange(points), np.zeros(points, bool))
    common = int(np.count_nonzero(~is_rare(counts[:, 0], panel.people)))
    if not common:
        raise InputError(
            f"{text.name} cannot be a panel: among its "
            f"{counted(panel.people, 'person', 'people')}, no allele is seen often enough to "
            f"be known as common. Give a VCF of {_FEWEST_FOR_GOOD_PANEL} people or more."
        )
    warnings = small_panel_warnings(panel)
    if not panel.phased:
        warnings.append(
            "The panel is not phased, so marks cannot be chosen to survive a leaker who repairs "
            "a copy with haplotypes. A phased panel is stronger."
        )
    described_as = describe_format(f"VCF {header.version}".strip(), text)
    details = {"phased": "yes" if panel.phased else "no"}
    summary = Summary("genotypes", described_as, points, common, panel.people, details)
    return Panel(panel.to_record(), summary, tuple(warnings))


def small_panel_warnings(panel: GenotypePanel) -> list[str]:
    """Return a list of one warning if a panel has too few people, or else an empty list."""
    if panel.people >= _FEWEST_FOR_GOOD_PANEL:
        return []
    return [
        f"The panel has only {panel.people} people, so it gives rough frequencies and few points "
        f"are known to be common. A panel of {_FEWEST_FOR_GOOD_PANEL} or more is better."
    ]
