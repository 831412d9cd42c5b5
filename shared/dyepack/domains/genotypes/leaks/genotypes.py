"""The interface through which alignment reads a leak of genotypes, whatever its format."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.parsing.bases import Codes
from dyepack.domains.genotypes.parsing.calls import Calls
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.variants.identity import VariantIndex, index_variants
from dyepack.wording import counted


class LeakedGenotypes(ABC):
    """A leak's genotypes, as people by variants (its *rows*).

    Each method takes `alleles`, (rows, 2), and returns counts of the second allele, with -1 for a
    missing call.
    """

    identity: VariantIndex
    bases: Codes  # the set that each row names; where it is empty, a state counts either allele
    samples: tuple[str, ...]  # the people's names, if the file gives any
    people: int
    read_as: str
    ploidy: int = 2

    @abstractmethod
    def table(self, rows: Offsets, alleles: Codes) -> NDArray[np.int8]:
        """Count the second of `alleles` for everybody at `rows`, as (people, rows)."""

    @abstractmethod
    def pick(self, people: Offsets, rows: Offsets, alleles: Codes) -> NDArray[np.int8]:
        """Count the second of `alleles[i]` for each pair of `people[i]` and `rows[i]`."""

    @abstractmethod
    def part(self, people: Offsets, rows: Offsets, alleles: Codes) -> NDArray[np.int8]:
        """Count the second of `alleles` for `people` at `rows`, as (people, rows)."""


class InMemoryLeak(LeakedGenotypes):
    """A leak that is held whole and indexed once, to be compared with many datasets."""

    def __init__(self, calls: Calls, format: str = "genotypes") -> None:
        self.read_as = described(format, calls.people, len(calls))
        if len(calls.id_keys) or calls.loci.any():
            calls = calls.keep(calls.is_called())
        self.identity, repeated = index_variants(calls)
        if repeated.any():
            calls = calls.keep(~_exact_repeats(calls, repeated))
            self.identity, _ = index_variants(calls)
        self._calls, self.ploidy = calls, calls.ploidy
        self.bases, self.samples, self.people = calls.bases(), calls.samples, calls.people

    def table(self, rows: Offsets, alleles: Codes) -> NDArray[np.int8]:
        return self._calls.states_at(rows, alleles).T

    def pick(self, people: Offsets, rows: Offsets, alleles: Codes) -> NDArray[np.int8]:
        return self._calls.states_at(rows, alleles, (rows[:, None], people[:, None]))[:, 0]

    def part(self, people: Offsets, rows: Offsets, alleles: Codes) -> NDArray[np.int8]:
        return self._calls.states_at(rows, alleles, np.ix_(rows, people)).T


def described(format: str, people: int, variants: int) -> str:
    """Describe a leak for the user, as in "a VCF of 5 people and 900 variants"."""
    return f"{format} of {counted(people, 'person', 'people')} and {counted(variants, 'variant')}"


def _exact_repeats(calls: Calls, repeated: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Flag the `repeated` rows that equal an earlier row in id, locus and every genotype."""
    ids = np.zeros(len(calls), np.int64)
    ids[calls.id_rows] = calls.id_keys
    rows = np.flatnonzero(repeated)
    names = np.column_stack((calls.loci[rows], ids[rows])).view(np.uint8)
    said = calls.calls if calls.copies is None else calls.copies.view(np.uint8)
    whole = np.hstack((names, said[rows]))
    _, first = np.unique(whole.view(f"V{whole.shape[1]}"), return_index=True)
    again = repeated.copy()
    again[rows[first]] = False
    return again
