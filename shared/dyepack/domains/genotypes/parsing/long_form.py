"""Files with a line for each person and SNP, such as Illumina's final reports."""

from dataclasses import replace

import numpy as np

from dyepack.domains.genotypes.parsing.bases import NO_CALL
from dyepack.domains.genotypes.parsing.calls import MOST_GENOTYPES, Calls
from dyepack.domains.genotypes.parsing.cells import CellBlock, Offsets
from dyepack.errors import InputError
from dyepack.files.text import TextFile
from dyepack.states import MISSING

_SCATTER = 0x2545F4914F6CDD1D  # so that no other id and locus give the same sum


class PersonPivot:
    """Turns a file with a line for each person and SNP into a column for each person."""

    def __init__(self, text: TextFile, column: int | None, certain: bool = True) -> None:
        """`column` is the index of the column of people's names, or None.

        If it is not `certain` that they are names, they count only if some SNP has several lines.
        """
        self._text, self._column, self._certain = text, column, certain
        self._places: dict[bytes, int] = {}
        self._people: list[Offsets] = []

    def see(self, cells: CellBlock) -> None:
        """Note which person each line of a block belongs to."""
        if self._column is not None:
            places = self._places
            self._people.append(
                cells.mapped(self._column, lambda name: places.setdefault(name, len(places)))
            )

    def by_person(self, lines: Calls) -> tuple[Calls, Offsets | None]:
        """Turn `lines`, which has a row for each line, into calls with a column for each person.

        Also return each genotype's index in `lines`, or -1. That array is None if there is one
        person.
        """
        if self._column is None:
            return lines, None
        used, people = _number_by_first_appearance(np.concatenate(self._people))
        names = list(self._places)
        samples = tuple(self._text.decode(names[at]) for at in np.concatenate(self._people)[used])
        if len(samples) == 1:
            return replace(lines, samples=samples), None
        keys = lines.loci.copy()
        keys[lines.id_rows] = lines.id_keys * _SCATTER + lines.loci[lines.id_rows]
        first, rows = _number_by_first_appearance(keys)
        if len(first) == len(lines) and not self._certain:
            return lines, None
        if len(first) * len(samples) > MOST_GENOTYPES:
            raise InputError(
                f"{self._text.name} has {len(samples):,} samples and {len(first):,} SNPs, which "
                f"is more than the limit of {MOST_GENOTYPES:,} genotypes. Split it."
            )
        table = np.full((len(first), len(samples)), -1)
        table[rows, people] = np.arange(len(lines))
        # Where a person has two lines for one SNP, marking either would show.
        spoilt = (table[rows, people] != np.arange(len(lines))) | ~lines.writable
        if lines.flipped is not None:
            spoilt |= lines.flipped != lines.flipped[first][rows]
        is_first = np.zeros(len(lines), bool)
        is_first[first] = True
        calls = replace(
            lines.keep(is_first),
            calls=np.append(lines.calls, np.uint8(NO_CALL))[table],
            copies=None
            if lines.copies is None
            else np.append(lines.copies, np.int8(MISSING))[table],
            writable=np.bincount(rows, spoilt) == 0,
            samples=samples,
        )
        return calls, table


def _number_by_first_appearance(keys: Offsets) -> tuple[Offsets, Offsets]:
    """Return where each distinct key first appears, and every key's number in that order."""
    _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[numbers]
