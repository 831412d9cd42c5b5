"""The data that trials mark: the shipped genomes, or the user's own data."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from dyepack.attacks import HaplotypeRepair
from dyepack.data import CEU_VCF
from dyepack.domains.genotypes.arrays import Genotypes, read_genotypes
from dyepack.errors import InputError
from dyepack.evaluation.tables import Measurements
from dyepack.models.fitting import fit_model
from dyepack.models.markov import Model
from dyepack.schemes.contract import Markable
from dyepack.states import States


@dataclass(frozen=True)
class Subject:
    """The data that one trial marks, and what its leakers have to attack it with."""

    markable: Markable
    repair: Callable[[], HaplotypeRepair]  # the leaker's haplotype model, fitted when first needed
    other_repair: Callable[[], HaplotypeRepair] | None = None  # the same, on a panel of its own
    stranger: States | None = None  # someone else's data at the same points
    measurements: Measurements | None = None


class Subjects(Protocol):
    """A supply of subjects for trials. It is sent to other processes, so it must pickle."""

    @property
    def points(self) -> int:
        """The length of each subject's data."""

    def subject(self, number: int) -> Subject:
        """Return the data to mark and attack in the trials of the key with this number."""


@dataclass(frozen=True, eq=False)
class Genomes:
    """Subjects that are the people of a phased panel, taken in turn.

    The haplotypes that a leaker repairs with never include the subject's own. `other_panel` gives
    the leaker a second panel, of different people.
    """

    alleles: NDArray[np.int8] = field(repr=False)  # (people, points, 2)
    leave_out: bool = False  # whether the owner is left out of the public model too
    other_panel: NDArray[np.int8] | None = field(default=None, repr=False)

    @property
    def points(self) -> int:
        """The number of SNPs in each genome."""
        return self.alleles.shape[1]

    def subject(self, number: int) -> Subject:
        """Return the genome with this number as a `Subject`, starting again after the last."""
        person = number % len(self.alleles)
        others = np.delete(self.alleles, person, axis=0)
        original = self.alleles[person].sum(axis=1, dtype=np.int16)
        model = fit_model(others) if self.leave_out else self._model
        return Subject(
            Markable(original, model, np.zeros(self.points, bool)),
            cache(lambda: HaplotypeRepair(fit_model(others))),
            None if self.other_panel is None else lambda: self._other_repair,
            others[number // len(self.alleles) % len(others)].sum(axis=1, dtype=np.int16),
        )

    @cached_property
    def _model(self) -> Model:
        """The public model, fitted on everybody in the panel."""
        return fit_model(self.alleles)

    @cached_property
    def _other_repair(self) -> HaplotypeRepair:
        """Haplotype repair, fitted on the leaker's own panel of other people."""
        assert self.other_panel is not None
        return HaplotypeRepair(fit_model(self.other_panel))


@dataclass(frozen=True, eq=False)
class OwnData:
    """Subjects that are all the same sequence, the user's. The leaker has the owner's model."""

    markable: Markable = field(repr=False)
    most_haplotypes: int
    measurements: Measurements | None = None

    @property
    def points(self) -> int:
        """The length of the sequence."""
        return len(self.markable.original)

    def subject(self, number: int) -> Subject:
        """Return the user's data, whatever the number."""
        return Subject(self.markable, lambda: self._repair, measurements=self.measurements)

    @cached_property
    def _repair(self) -> HaplotypeRepair:
        """Haplotype repair, fitted on the owner's panel."""
        return HaplotypeRepair(self.markable.model, self.most_haplotypes)


def ceu_alleles() -> NDArray[np.int8]:
    """Read the 99 phased CEU genomes that ship with dyepack, as (people, points, 2)."""
    return read_genotypes(CEU_VCF).alleles


def other_people(path: Path, count: int) -> NDArray[np.int8]:
    """Read `count` people who are not in the shipped CEU file from the phased VCF at `path`.

    It returns their alleles at the CEU file's SNPs. They are picked evenly from the file's samples,
    which are often sorted by population.
    """
    try:
        panel = read_genotypes(path)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    ceu = read_genotypes(CEU_VCF)
    if not panel.phased:
        raise InputError(f"{path.name} is not phased, so it cannot serve as a haplotype panel.")
    row_of = {snp: row for row, snp in enumerate(_snps(panel))}
    rows = [row_of[snp] for snp in _snps(ceu) if snp in row_of]
    if len(rows) < len(ceu.positions):
        raise InputError(
            f"{path.name} has {len(rows):,} of the {len(ceu.positions):,} SNPs of {CEU_VCF.name}. "
            "Give a panel of chromosome 20, on GRCh37, that has them all."
        )
    others = np.flatnonzero(~np.isin(panel.samples, ceu.samples))
    if len(others) < count:
        raise InputError(
            f"{path.name} has {len(others)} people who are not in {CEU_VCF.name}, "
            f"but the leaker's panel needs {count}."
        )
    return panel.alleles[others[np.arange(count) * len(others) // count]][:, rows]


def _snps(genotypes: Genotypes) -> list[tuple[int, int, str, str]]:
    """Return each SNP as a tuple of its chromosome, position and two alleles."""
    columns = genotypes.chromosomes, genotypes.positions, genotypes.ref, genotypes.alt
    return list(zip(*(column.tolist() for column in columns), strict=True))
