"""Read true genotypes for randomized response, without all else that would give them away."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from dyepack.domains.contract import EarlierRelease, Request, TrueValues
from dyepack.domains.genotypes.consumer.layout import ConsumerLayout
from dyepack.domains.genotypes.filesets.members import find_fileset
from dyepack.domains.genotypes.filesets.opening import bcf_text, open_binary_fileset
from dyepack.domains.genotypes.filesets.plink.bed import Bed
from dyepack.domains.genotypes.marks.panels import GenotypePanel, is_rare
from dyepack.domains.genotypes.parsing.bases import Mask, base_set, convert_ploidy, swap_alleles
from dyepack.domains.genotypes.parsing.cells import cells_of, lines_of
from dyepack.domains.genotypes.reader import read_original
from dyepack.domains.genotypes.releases.inheritance import correspond
from dyepack.domains.genotypes.variants.identity import match_variants
from dyepack.domains.genotypes.variants.layout import DenseLayout
from dyepack.domains.genotypes.variants.points import DenseGrid
from dyepack.domains.genotypes.vcf import reading as vcf
from dyepack.domains.genotypes.vcf.layout import VcfLayout
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.files.text import TextFile, open_text
from dyepack.states import MISSING, Marks, States

_OF_THE_VARIANT = (b"END", b"SVTYPE", b"SVLEN")  # the INFO that says nothing of any sample
# In a file of so few people, a list of only their variants would tell their genotypes.
_FEW_PEOPLE = 5
_FEWEST_WITHOUT_VARIANT = 0.01


@dataclass
class TrueGenotypes(TrueValues):
    layout: DenseLayout
    source: Source

    def in_earlier(self, earlier: EarlierRelease, released: States) -> tuple[States, States]:
        old, grid = earlier.layout, self.layout.points
        assert isinstance(old, DenseLayout)
        then = np.full((2, len(self.states)), MISSING, np.int16)
        if found := correspond(grid, old.points, old.points.samples):
            noised = np.flatnonzero(released >= 0)
            people, rows = old.points.cells(noised)
            is_here = (found.people[people] >= 0) & (found.rows[rows] >= 0)
            noised, people, rows = noised[is_here], people[is_here], rows[is_here]
            points = grid.points_at(found.people[people], found.rows[rows])
            both = old.points.original, released.astype(np.int8)
            for new, states in zip(then, both, strict=True):
                counts = convert_ploidy(states[noised], old.points.ploidy, grid.ploidy)
                new[points] = swap_alleles(counts, found.swapped[rows], grid.ploidy)
        return then[0], then[1]

    def write(self, released: States) -> Iterator[bytes]:
        layout, is_written = self.layout, self.covered & (released != self.states)
        if isinstance(layout, ConsumerLayout):
            # The order of a true heterozygote's letters would tell it from a false one.
            first, second = layout.points.alleles.T
            layout, is_written = replace(layout, second_first=first > second), self.covered
        return layout.render(self.source, Marks(np.flatnonzero(is_written), released[is_written]))


def read_true_genotypes(request: Request) -> TrueGenotypes:
    """Read a file's calls alone. The panel and the owner's list choose which are covered."""
    name = request.source.name
    if request.options.sample:
        raise _refusal(name, "its other samples would go out as they are", "Cut it down first")
    source = _calls_alone(request.source)
    layout = read_original(replace(request, source=source)).layout
    if not isinstance(layout, DenseLayout) or not isinstance(grid := layout.points, DenseGrid):
        raise _refusal(name, "it is too large to hold", "Split it, by chromosome or by people")
    if isinstance(layout, ConsumerLayout):
        if type(layout) is not ConsumerLayout or grid.people > 1:
            raise _refusal(name, "a report has other signs of each genotype", "Convert it to VCF")
        if request.panel is None:
            raise _refusal(name, "it shows only the alleles that its person has", "Give a `panel`")
    assert layout.barred is not None
    covered = ~layout.barred & np.tile(_common_rows(request, grid), grid.people)
    if isinstance(layout, VcfLayout) and _lists_only_variants(layout, grid, covered):
        cause = "it has a row, or an ALT allele, only where somebody has a variant"
        raise _refusal(name, cause, "Call it at a fixed list of sites")
    states = grid.original.astype(np.int16)
    return TrueGenotypes(layout, states, covered, grid.ploidy + 1, "genotype", source)


def _calls_alone(source: Source) -> Source:
    """Return a file with unphased calls, and no dosage, likelihood, depth, quality or count."""
    members = find_fileset(source)
    if members and members.kind != "bcf":
        fileset = open_binary_fileset(members)
        if not isinstance(fileset, Bed) or fileset.variant_file.has_info:
            cause = "it may hold dosages, phases or counts beside its calls"
            raise _refusal(source.name, cause, "Convert it with plink2 --make-bed")
        return source
    text = bcf_text(members) if members else open_text(source)
    if not vcf.is_vcf(text):
        return source
    stripped = Source.from_bytes(b"".join(text.pack(_lines_of_calls(text))), source.name)
    return replace(stripped, limits=source.limits)


def _lines_of_calls(text: TextFile) -> Iterator[bytes]:
    """Yield the lines of a VCF whose rows have only their variant and its unphased calls."""
    header = vcf.read_header(text)

    @cache
    def unphased(call: bytes) -> bytes:
        return b"/".join(sorted(call.replace(b"|", b"/").removeprefix(b"/").split(b"/")))

    for line in (line.rstrip(b"\r") for line in lines_of(text)):
        if line.startswith((b"##INFO", b"##FORMAT")):
            if line.partition(b"ID=")[2].partition(b",")[0] not in (b"GT", *_OF_THE_VARIANT):
                continue
        elif line.strip() and not (line.startswith(b"#") or vcf.is_header(line)):
            cells = list(cells_of(line, header.delimiter, header.columns))
            if len(cells) != header.columns or not cells[vcf.FORMAT].startswith(b"GT"):
                raise _refusal(text.name, "a row is cut short or has no GT", "Mend that row")
            kept = (x for x in cells[vcf.INFO].split(b";") if x.split(b"=")[0] in _OF_THE_VARIANT)
            calls = (unphased(cell.partition(b":")[0]) for cell in cells[vcf.FIRST_SAMPLE :])
            cells[vcf.QUAL :] = [b".", b".", b";".join(kept) or b".", b"GT", *calls]
            line = header.delimiter.join(cells)
        yield line + text.newline


def _common_rows(request: Request, grid: DenseGrid) -> Mask:
    """Flag the variants that the owner's panel shows to be common, or all if there is no panel."""
    if request.panel is None:
        return np.ones(len(grid.alleles), bool)
    panel, common = GenotypePanel.from_record(request.panel), np.zeros(len(grid.alleles), bool)
    if found := match_variants(
        panel.identity, panel.alleles, grid.identity, base_set(grid.alleles)
    ):
        counts = panel.counts(found.points, np.zeros(len(found.points), bool))
        common[found.rows] = ~is_rare(counts[:, 0], panel.people)
    return common & grid.in_panel()


def _lists_only_variants(layout: VcfLayout, grid: DenseGrid, covered: Mask) -> bool:
    """Tell whether a VCF's covered rows were chosen by its people's genotypes."""
    rows = grid.states[:, covered.reshape(grid.states.shape).any(axis=0)]
    without = np.count_nonzero((rows <= 0).all(axis=0))
    is_telling = grid.people <= _FEW_PEOPLE and without < _FEWEST_WITHOUT_VARIANT * rows.shape[1]
    return layout.manner.variants_only or is_telling


def _refusal(name: str, cause: str, way_out: str) -> InputError:
    return InputError(f"`epsilon` cannot cover {name}: {cause}. {way_out}.")
