"""A VCF's genotypes as arrays, for `dyepack.fit_model` and `dyepack.Fingerprinter`."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.marks.panels import LEAST_PHASED_SHARE
from dyepack.domains.genotypes.parsing.bases import LETTERS, NO_CALL, PHASED, is_heterozygous
from dyepack.domains.genotypes.parsing.calls import join_calls, require_genotypes
from dyepack.domains.genotypes.vcf import reading as vcf
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.states import MISSING
from dyepack.tabular.formats.registry import open_as_text


@dataclass(frozen=True)
class Genotypes:
    """The SNPs with two alleles, in the file's order. A call that is not diploid is −1."""

    samples: tuple[str, ...]
    chromosomes: NDArray[np.int64]  # 23, 24 and 26 are X, Y and MT; other names get large numbers
    positions: NDArray[np.int64]
    rsids: NDArray[np.int64]  # the number after "rs", or 0
    ref: NDArray[np.str_]
    alt: NDArray[np.str_]
    alleles: NDArray[np.int8]  # (people, points, 2): 0 for REF and 1 for ALT
    phased: bool  # whether nearly every heterozygote is, so that `alleles` are haplotypes

    @property
    def states(self) -> NDArray[np.int8]:
        """Each person's number of ALT alleles, as (people, points), or -1."""
        return np.maximum(self.alleles[:, :, 0] + self.alleles[:, :, 1], MISSING)

    @property
    def starts(self) -> NDArray[np.int64]:
        """The points that begin a chromosome, for `fit_model`."""
        return np.flatnonzero(np.diff(self.chromosomes, prepend=-1))


def read_genotypes(file: str | Path | Source) -> Genotypes:
    """Read a VCF, plain or compressed."""
    text = open_as_text(file if isinstance(file, Source) else Source.from_path(file))
    if not vcf.is_vcf(text):
        raise InputError(f"{text.name} is not a VCF: it has no ##fileformat or #CHROM line.")
    header = replace(vcf.read_header(text), ploidy=2)
    rows = join_calls((calls for _, calls in vcf.read_blocks(text, header)), text.name)
    rows = rows.keep(rows.writable)
    require_genotypes(bool(rows.is_called().any()), text.name)
    heterozygotes = rows.calls[is_heterozygous(rows.calls)]
    phased = bool((heterozygotes >= PHASED).sum() >= LEAST_PHASED_SHARE * len(heterozygotes))
    calls, alternative = np.ascontiguousarray(rows.calls.T), rows.alleles[:, 1].copy()
    alleles = np.stack((calls >> 2 & 3 == alternative, calls & 3 == alternative), 2).view(np.int8)
    alleles.view(np.int16)[calls == NO_CALL] = MISSING
    rsids = np.zeros(len(rows), np.int64)
    named = rows.id_keys > 0
    rsids[rows.id_rows[named][::-1]] = rows.id_keys[named][::-1]
    ref, alt = LETTERS.view("S1").astype(str)[rows.alleles.T]
    chromosomes, positions = np.divmod(rows.loci, 1 << 32)
    return Genotypes(header.samples, chromosomes, positions, rsids, ref, alt, alleles, phased)
