"""A leaked fileset, or a large VCF, of which only what a dataset asks for is read."""

import numpy as np

from dyepack.domains.genotypes.filesets.fileset import Fileset
from dyepack.domains.genotypes.filesets.htslib.streamed import StreamedVcf, is_large_vcf
from dyepack.domains.genotypes.filesets.members import FilesetFiles
from dyepack.domains.genotypes.filesets.opening import bcf_text, open_patched
from dyepack.domains.genotypes.filesets.packed import Genotypes
from dyepack.domains.genotypes.leaks.genotyped import Genotyped, HeldCalls, described
from dyepack.domains.genotypes.parsing.bases import Codes, recounted, set_of
from dyepack.domains.genotypes.parsing.calls import join_calls, require_genotypes
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.parsing.species import in_its_species
from dyepack.domains.genotypes.variants.identity import identify
from dyepack.domains.genotypes.vcf import reading as vcf
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.files.text import open_text


class LeakedFileset(Genotyped):
    def __init__(self, fileset: Fileset) -> None:
        self._fileset, variants = fileset, fileset.listing.variants
        self.samples, self.people = fileset.roll.names, fileset.people
        self.read_as = described(f"a {fileset.format} file", self.people, len(variants))
        has_bases = set_of(variants.alleles) > 0
        require_genotypes(bool(has_bases.any()), fileset.name)
        self._rows, variants = np.flatnonzero(has_bases), variants.keep(has_bases)
        self.identity, _ = identify(variants)
        self._alleles = variants.alleles
        self.bases = set_of(variants.alleles) * np.uint8(not fileset.listing.coded)

    def table(self, rows: Offsets, alleles: Codes) -> Genotypes:
        return self._counting(self._fileset.part(None, self._rows[rows], True), rows, alleles).T

    def part(self, people: Offsets, rows: Offsets, alleles: Codes) -> Genotypes:
        return self._counting(self._fileset.part(people, self._rows[rows], True), rows, alleles).T

    def pick(self, people: Offsets, rows: Offsets, alleles: Codes) -> Genotypes:
        states = self._fileset.pick(people, self._rows[rows], True)
        return self._counting(states[:, None], rows, alleles)[:, 0]

    def _counting(self, states: Genotypes, rows: Offsets, alleles: Codes) -> Genotypes:
        """The file's own states, (rows, people), as counts of the second of `alleles`."""
        if self._fileset.listing.coded:
            return states
        return recounted(states, self._alleles[rows], alleles, 2)


def fileset_leak(members: FilesetFiles, ragged: list[int] | None) -> Genotyped:
    if members.kind != "bcf":
        return LeakedFileset(open_patched(members))
    text = bcf_text(members)
    if is_large_vcf(text):
        return LeakedFileset(StreamedVcf(text, ragged))
    blocks = (calls for _, calls in vcf.read_blocks(text, vcf.read_header(text), ragged))
    calls = in_its_species(join_calls(blocks, text.name), text.head)
    require_genotypes(bool(calls.is_called().any()), text.name)
    return HeldCalls(calls, "a BCF")


def large_vcf_leak(leak: Source, ragged: list[int] | None) -> Genotyped | None:
    """None for all else, whose own reader then says what may be wrong with it."""
    try:
        text = open_text(leak)
        is_large = vcf.is_vcf(text) and is_large_vcf(text)
    except InputError:
        return None
    return LeakedFileset(StreamedVcf(text, ragged)) if is_large else None
