"""What a leak of genotypes offers to be laid over a dataset, whatever its format."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.parsing.bases import Codes
from dyepack.domains.genotypes.parsing.calls import Calls
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.variants.identity import Identity, identify
from dyepack.wording import counted

_CELLS_AT_ONCE = 1 << 22


class Genotyped(ABC):
    """People by variants (its *rows*). The methods' `alleles` are (rows, 2), and give meaning to
    the states that they return: how many copies of the second, or −1.
    """

    identity: Identity
    bases: Codes  # the set that each row names; where it is empty, a state counts either allele
    samples: tuple[str, ...]  # the people's names, if the file gives any
    people: int
    read_as: str
    ploidy: int = 2

    @abstractmethod
    def table(self, rows: Offsets, alleles: Codes) -> NDArray[np.int8]:
        """Everybody's states, as (people, rows)."""

    @abstractmethod
    def pick(self, people: Offsets, rows: Offsets, alleles: Codes) -> NDArray[np.int8]:
        """One state for each pair of a person and a row."""

    def part(self, people: Offsets, rows: Offsets, alleles: Codes) -> NDArray[np.int8]:
        """These people's states, as (people, rows)."""
        states = np.empty((len(people), len(rows)), np.int8)
        step = _CELLS_AT_ONCE // len(people) + 1
        for start in range(0, len(rows), step):
            at = np.arange(start, min(start + step, len(rows))).repeat(len(people))
            picked = self.pick(np.resize(people, len(at)), rows[at], alleles[at])
            states[:, start : start + step] = picked.reshape(-1, len(people)).T
        return states


class HeldCalls(Genotyped):
    """A leak, indexed once, so that a dataset that shares nothing with it costs two searches."""

    def __init__(self, calls: Calls, format: str = "genotypes") -> None:
        self.read_as = described(format, calls.people, len(calls))
        if len(calls.id_keys) or calls.loci.any():
            calls = calls.keep(calls.is_called())
        self.identity, repeated = identify(calls)
        if repeated.any():
            calls = calls.keep(~_said_before(calls, repeated))
            self.identity, _ = identify(calls)
        self._calls, self.ploidy = calls, calls.ploidy
        self.bases, self.samples, self.people = calls.bases(), calls.samples, calls.people

    def table(self, rows: Offsets, alleles: Codes) -> NDArray[np.int8]:
        return self._calls.states_at(rows, alleles).T

    def pick(self, people: Offsets, rows: Offsets, alleles: Codes) -> NDArray[np.int8]:
        return self._calls.states_at(rows, alleles, (rows[:, None], people[:, None]))[:, 0]

    def part(self, people: Offsets, rows: Offsets, alleles: Codes) -> NDArray[np.int8]:
        return self._calls.states_at(rows, alleles, np.ix_(rows, people)).T


def described(format: str, people: int, variants: int) -> str:
    return f"{format} of {counted(people, 'person', 'people')} and {counted(variants, 'variant')}"


def _said_before(calls: Calls, repeated: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Rows that only repeat an earlier one, and so leave no doubt about the point."""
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
