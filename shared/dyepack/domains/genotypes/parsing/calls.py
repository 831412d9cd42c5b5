"""The genotypes of a file, or of a block of one, whatever its format."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.parsing.bases import (
    NO_CALL,
    SET_OF_CALL,
    Codes,
    base_set,
    recounted,
    states_of,
)
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.errors import InputError

MOST_GENOTYPES = 500_000_000


@dataclass(frozen=True)
class Calls:
    """A file's variants and genotypes, in its own order.

    Rows with no usable call are kept, since they can make another row's id ambiguous.
    """

    calls: Codes  # (rows, people)
    alleles: Codes  # (rows, 2): REF and ALT, where the file gives them
    loci: Offsets
    writable: NDArray[np.bool_]  # whether a mark could be written in the row
    spans: Offsets  # (rows, 2): offsets in the content, as the layout wants them
    id_keys: Offsets
    id_rows: Offsets
    samples: tuple[str, ...] = ()
    # Where two bases cannot spell a genotype, as it is not diploid or its alleles are not given:
    # the copies of the second allele. `calls` then holds the nearest that they can.
    copies: NDArray[np.int8] | None = None
    ploidy: int = 2
    numbered: Codes | None = None  # a row's chromosome, if it is written as 23 to 26; otherwise 0
    flipped: NDArray[np.bool_] | None = None  # the row is written on the minus strand

    def __len__(self) -> int:
        """Return the number of variants."""
        return len(self.calls)

    @property
    def people(self) -> int:
        """The number of people."""
        return self.calls.shape[1]

    def is_called(self) -> NDArray[np.bool_]:
        """Flag the rows in which at least one person has a call."""
        return self.calls.min(axis=1) != NO_CALL

    def bases(self) -> Codes:
        """Return for each row the bases in its alleles and calls, as a set in four bits."""
        if self.copies is not None:
            return base_set(self.alleles)
        return np.bitwise_or.reduce(SET_OF_CALL[self.calls], axis=1) | base_set(self.alleles)

    def states_at(
        self, rows: Offsets | slice, alleles: Codes, cells: Any = None
    ) -> NDArray[np.int8]:
        """Count the second of `alleles` in each call at `rows`, as (rows, people).

        `cells` is a NumPy index that picks only some people in those rows.
        """
        cells = rows if cells is None else cells
        if self.copies is None:
            return states_of(self.calls[cells], alleles)
        return recounted(self.copies[cells], self.alleles[rows], alleles, self.ploidy)

    def keep(self, kept: NDArray[np.bool_]) -> Calls:
        """Return only the rows for which `kept` is true."""
        if kept.all():
            return self
        ids = kept[self.id_rows]
        arrays: dict[str, Any] = {name: array[kept] for name, array in self.by_row().items()}
        id_rows = (np.cumsum(kept) - 1)[self.id_rows[ids]]
        return replace(self, **arrays, id_keys=self.id_keys[ids], id_rows=id_rows)

    def select_people(self, people: Offsets) -> Calls:
        """Return only these people, in this order."""
        return replace(
            self,
            calls=self.calls[:, people],
            copies=None if self.copies is None else self.copies[:, people],
            samples=tuple(self.samples[at] for at in people.tolist()) if self.samples else (),
        )

    def by_row(self) -> dict[str, np.ndarray]:
        """Return by name the arrays that have an entry for each row."""
        return {name: array for name in _BY_ROW if (array := getattr(self, name)) is not None}


_BY_ROW = ("calls", "alleles", "loci", "writable", "spans", "copies", "numbered", "flipped")


def join_calls(blocks: Iterable[Calls], name: str, most: int = MOST_GENOTYPES) -> Calls:
    """Join the blocks of the file called `name`. Refuse no rows, or over `most` genotypes."""
    parts, id_rows, rows = [], [], 0
    for block in blocks:
        parts.append(block)
        id_rows.append(block.id_rows + rows)
        rows += len(block)
        if rows * block.people > most:
            raise InputError(
                f"{name} has more than the limit of {most:,} genotypes (rows × people). "
                "Split it, by chromosome for instance."
            )
    if not rows:
        raise InputError(f"{name} has no genotypes: there is no row below its header.")
    fields = (*parts[0].by_row(), "id_keys")
    arrays: dict[str, Any] = {
        field: np.concatenate([getattr(part, field) for part in parts]) for field in fields
    }
    return replace(parts[0], **arrays, id_rows=np.concatenate(id_rows))


def require_genotypes(any_called: bool, name: str) -> None:
    """Refuse the file called `name` unless it has a usable genotype."""
    if not any_called:
        raise InputError(
            f"{name} has no genotypes that dyepack can use: no row has a call of two single bases. "
            "No-calls, indels, symbolic alleles and haploid calls among diploid ones do not count."
        )
