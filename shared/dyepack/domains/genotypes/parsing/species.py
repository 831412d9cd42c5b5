"""Chromosomes 23 to 26, which are X, Y, PAR and MT in people and autosomes in many other species.

A file is read with the human meaning. If it then shows itself to be another species', those four
get codes of their own. Loci are compared in both ways, since an excerpt may not show its species.
"""

import re
from dataclasses import replace

import numpy as np

from dyepack.domains.genotypes.parsing.bases import NO_CALL, is_heterozygous
from dyepack.domains.genotypes.parsing.calls import Calls
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.parsing.names import LAST_POSITION, MT, UNPLACED, X, Y

_AUTOSOME = 1 << 29  # added to the number
_HUMAN = np.array([X, Y, X, MT])
_CONTIG = re.compile(rb"^##contig=<ID=(?:chr)?(?:2[7-9]|[3-9]\d)[,>]", re.M | re.I)
_FEWEST_HETEROZYGOTES = 10


def recode_for_species(calls: Calls, head: bytes = b"") -> Calls:
    """Make chromosomes 23 to 26 autosomes if the calls, or the file's `head`, are not human."""
    numbered = calls.numbered
    if numbered is None or not numbered.any() or not _is_not_human(calls, numbered, head):
        return calls
    return _as_autosomes(calls)


def recode_like(part: Calls, file: Calls) -> Calls:
    """Make chromosomes 23 to 26 autosomes in `part` if they are in the whole `file`."""
    return part if as_human(file.loci) is file.loci else _as_autosomes(part)


def _as_autosomes(calls: Calls) -> Calls:
    """Return `calls` with chromosomes 23 to 26 as autosomes, and not as X, Y, PAR and MT."""
    numbered = calls.numbered
    assert numbered is not None
    own = (_AUTOSOME + numbered.astype(np.int64)) << 32 | calls.loci & LAST_POSITION
    return replace(calls, loci=np.where((numbered > 0) & (calls.loci != UNPLACED), own, calls.loci))


def as_human(loci: Offsets) -> Offsets:
    """Return loci with chromosomes 23 to 26 read as X, Y, PAR and MT, whatever the species."""
    number = (loci >> 32) - _AUTOSOME
    numbered = (number >= X) & (number <= MT)
    if not numbered.any():
        return loci
    human = _HUMAN.take(number - X, mode="clip") << 32 | loci & LAST_POSITION
    return np.where(numbered, human, loci)


def _is_not_human(calls: Calls, numbered: np.ndarray, head: bytes) -> bool:
    """Tell whether a file's chromosomes, or heterozygotes on 24 and 26, show another species.

    `numbered` is each row's chromosome if written as 23 to 26, or 0. `head` is the file's first
    bytes.
    """
    chromosomes = calls.loci >> 32
    if _CONTIG.search(head) or ((chromosomes > MT) & (chromosomes < 100)).any():
        return True
    if (numbered == X).any() and np.count_nonzero((chromosomes == X) & (numbered == 0)) > 100:
        return bool((numbered == X + 2).any() or not (numbered == MT).any())
    single = calls.calls[(numbered == Y) | (numbered == MT)]
    heterozygous = np.count_nonzero(is_heterozygous(single))
    called = np.count_nonzero(single != NO_CALL)
    return bool(heterozygous >= _FEWEST_HETEROZYGOTES and 10 * heterozygous >= called)
