"""Read a leaked fileset or large VCF. Only the genotypes that are compared get read."""

import numpy as np

from dyepack.domains.genotypes.filesets.fileset import Fileset
from dyepack.domains.genotypes.filesets.htslib.streamed import StreamedVcf, is_large_vcf
from dyepack.domains.genotypes.filesets.members import FilesetFiles
from dyepack.domains.genotypes.filesets.opening import bcf_text, open_binary_fileset
from dyepack.domains.genotypes.leaks.genotypes import InMemoryLeak, LeakedGenotypes, described
from dyepack.domains.genotypes.parsing.bases import AltCounts, Codes, base_set, recounted
from dyepack.domains.genotypes.parsing.calls import require_genotypes
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.variants.identity import index_variants
from dyepack.domains.genotypes.vcf import reading as vcf
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.files.text import open_text


class LeakedFileset(LeakedGenotypes):
    """A leak whose genotypes stay in the file until they are asked for."""

    def __init__(self, fileset: Fileset) -> None:
        self._fileset, variants = fileset, fileset.listing.variants
        self.samples, self.people = fileset.sample_list.names, fileset.people
        self.read_as = described(f"a {fileset.format} file", self.people, len(variants))
        has_bases = base_set(variants.alleles) > 0
        require_genotypes(bool(has_bases.any()), fileset.name)
        self._rows, variants = np.flatnonzero(has_bases), variants.keep(has_bases)
        self.identity, _ = index_variants(variants)
        self._alleles = variants.alleles
        self.bases = base_set(variants.alleles) * np.uint8(not fileset.listing.coded)

    def table(self, rows: Offsets, alleles: Codes) -> AltCounts:
        return self._recount(self._fileset.part(None, self._rows[rows], True), rows, alleles).T

    def part(self, people: Offsets, rows: Offsets, alleles: Codes) -> AltCounts:
        return self._recount(self._fileset.part(people, self._rows[rows], True), rows, alleles).T

    def pick(self, people: Offsets, rows: Offsets, alleles: Codes) -> AltCounts:
        states = self._fileset.pick(people, self._rows[rows], True)
        return self._recount(states[:, None], rows, alleles)[:, 0]

    def _recount(self, states: AltCounts, rows: Offsets, alleles: Codes) -> AltCounts:
        """Convert the file's `states`, (rows, people), to counts of the second of `alleles`."""
        if self._fileset.listing.coded:
            return states
        return recounted(states, self._alleles[rows], alleles, 2)


def read_fileset_leak(members: FilesetFiles, ragged: list[int] | None) -> LeakedGenotypes:
    """Open a leaked PLINK, BGEN or BCF fileset. `ragged` collects skipped lines' numbers."""
    if members.kind != "bcf":
        return LeakedFileset(open_binary_fileset(members))
    text = bcf_text(members)
    if is_large_vcf(text):
        return LeakedFileset(StreamedVcf(text, ragged))
    calls = vcf.read_calls(text, vcf.read_header(text), ragged)
    require_genotypes(bool(calls.is_called().any()), text.name)
    return InMemoryLeak(calls, "a BCF")


def read_large_vcf_leak(leak: Source, ragged: list[int] | None) -> LeakedGenotypes | None:
    """Open a leaked VCF that is too large for memory. Return None for any other file.

    If `ragged` is a list, bad lines are skipped and their numbers added to it.
    """
    try:
        text = open_text(leak)
        is_large = vcf.is_vcf(text) and is_large_vcf(text)
    except InputError:
        return None
    return LeakedFileset(StreamedVcf(text, ragged)) if is_large else None
