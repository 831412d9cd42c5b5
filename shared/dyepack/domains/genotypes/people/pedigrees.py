"""Find parents and children: from a pedigree, or from the genotypes."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.tabular.formats.registry import open_as_text

Trios = Offsets  # (trios, 3): a child and its two parents, of whom one may be −1
PedigreeRow = tuple[str, str, str, str]  # a family, a child, and its parents

NO_TRIOS: Trios = np.zeros((0, 3), np.int64)

_PEDIGREE = re.compile(r"^##PEDIGREE=<(.*)>", re.M)
_ENTRY = re.compile(r'(\w+)\s*=\s*"?([^,"]*)')
_COLUMNS = (
    ("fid", "family", "familyid"),
    ("iid", "id", "individual", "individualid", "sample", "sampleid", "child", "proband", "kid"),
    ("pat", "father", "fatherid", "paternalid", "dad", "sire"),
    ("mat", "mother", "motherid", "maternalid", "mom", "dam"),
)

_MOST_PEOPLE = 20_000  # every pair is compared
_GENOTYPES_TO_COMPARE, _MOST_ROWS = 20_000_000, 8000
_PEOPLE_AT_ONCE = 512
_FEWEST_HETEROZYGOTES = 30
# Opposite homozygotes for each heterozygote: about 0.2 between strangers, 0.05 between siblings,
# and only errors between a parent and a child.
_PARENTAL, _NEAR = 0.015, 0.035
_MOST_CANDIDATES, _MOST_TRIOS = 40, 8  # for one child; past that, nobody could tell the true ones
_USUAL_CANDIDATES = 5  # for each person, themselves included
_LONG_SPAN = 10_000_000  # bases; strangers share no haplotype so long


def read_pedigree(source: Source) -> list[PedigreeRow]:
    """Read a .fam, .ped or .psam, or any table whose header names the child, father and mother."""
    text = open_as_text(source)
    lines = [line for line in text.decode(text.read()).splitlines() if line.strip(' \t,;"')]
    rows = [_split_cells(line) for line in lines]
    columns: Sequence[int | None] = (
        (0, 1, 2, 3) if max(map(len, rows), default=0) > 3 else (None, 0, 1, 2)
    )
    for row in rows[:50]:
        names = [re.sub(r"[^a-z]", "", cell.lower()) for cell in row]
        named = [next((names.index(n) for n in known if n in names), None) for known in _COLUMNS]
        is_header = None not in named[2:] or row[0].startswith("#")
        if is_header and named[1] is not None and not any(map(str.isdigit, row)):
            columns = named
            break
    last = max(column or 0 for column in columns)
    rows = [row for row in rows if len(row) > last and not row[0].startswith("#")]
    found = [["" if at is None else row[at] for at in columns] for row in rows]
    if not found:
        raise InputError(
            f"{source.name} is not a pedigree: no line gives a person, a father and a mother. "
            "Give a .fam, whose columns are the family and then those three."
        )
    return [(family, child, father, mother) for family, child, father, mother in found]


def _split_cells(line: str) -> list[str]:
    """Split a line at tabs, commas or semicolons, or else at spaces, and strip quotes."""
    delimiter = next((mark for mark in "\t,;" if line.count(mark) > 1), None)
    return [cell.strip(' "') for cell in line.split(delimiter, 40)]


def read_vcf_pedigree(header: str) -> Iterator[PedigreeRow]:
    """Yield a child and its parents for each ##PEDIGREE line in a VCF's header."""
    for line in _PEDIGREE.findall(header):
        entries = {key.lower(): value.strip() for key, value in _ENTRY.findall(line)}
        child = entries.get("child", entries.get("id", ""))
        yield "", child, entries.get("father", ""), entries.get("mother", "")


def stated_trios(pedigree: Iterable[PedigreeRow], samples: Sequence[str]) -> Trios:
    """Return a pedigree's trios as rows of three indexes into `samples`: a child and parents.

    An absent parent is -1. Samples may be named FID_IID.
    """
    places = {name: place for place, name in enumerate(samples) if name not in ("", "0")}

    def place_of(family: str, name: str) -> int:
        spellings = (f"{family}_{name}", f"{name}_{name}", f"0_{name}", name)
        return next((places[spelling] for spelling in spellings if spelling in places), -1)

    trios = np.array([[place_of(row[0], n) for n in row[1:]] for row in pedigree], np.int64)
    return clean_trios(trios.reshape(-1, 3))


def clean_trios(trios: Trios) -> Trios:
    """Drop repeated trios, and those that lack the child or both parents."""
    child, parents = trios[:, :1], trios[:, 1:]
    parents = np.sort(np.where(parents == child, -1, parents), axis=1)
    kept = (child[:, 0] >= 0) & (parents[:, 1] >= 0)
    return np.unique(np.hstack((child, parents))[kept], axis=0)


def infer_trios(states: NDArray[np.int8], loci: Offsets) -> Trios:
    """Find parents and children from autosomal genotypes, (people, rows).

    Return rows of three indexes: a child and its parents, of whom one may be -1. A parent and child
    share an allele at every variant.
    """
    people = len(states)
    if not 1 < people <= _MOST_PEOPLE:
        return NO_TRIOS
    rows = np.flatnonzero(np.count_nonzero(states[:200] == 1, axis=0) > min(people, 200) / 10)
    rows = rows[:: len(rows) // min(_GENOTYPES_TO_COMPARE // people, _MOST_ROWS) + 1]
    if people < 10:  # rows with no heterozygote are the very ones that tell strangers apart
        rows = np.flatnonzero(states.max(axis=0) != states.min(axis=0))
        rows = rows[:: len(rows) // _MOST_ROWS + 1]
    states = states[:, rows]
    # Along a short stretch many strangers share a haplotype, and more still nearly do.
    long = spans_enough_genome(loci[rows])
    pairs, near = _parental_pairs(
        states, people * (_MOST_CANDIDATES if long else _USUAL_CANDIDATES)
    )
    trios = [trio for child in np.unique(pairs[:, 0]) for trio in _trios_of(child, pairs, states)]
    if long or (people >= 10 and 5 * near <= len(pairs)):
        in_trios = {pair for c, *parents in trios for p in parents for pair in ((c, p), (p, c))}
        few = np.bincount(pairs[:, 0], minlength=people) <= _MOST_CANDIDATES
        lone = (pair for pair in pairs[few[pairs].all(axis=1)].tolist() if pair[0] < pair[1])
        trios += [(one, -1, other) for one, other in lone if (one, other) not in in_trios]
    return clean_trios(np.array(trios, np.int64).reshape(-1, 3))


def spans_enough_genome(loci: Offsets) -> bool:
    """Tell whether these loci cover enough of the genome for relatives to be beyond doubt."""
    gaps = np.diff(np.sort(loci))
    return bool(gaps[gaps < 1 << 31].sum() >= _LONG_SPAN)


def _parental_pairs(states: NDArray[np.int8], most: int) -> tuple[Offsets, int]:
    """Return the pairs who could be parent and child, and how many more nearly could.

    Each pair is listed both ways round. The array is empty if there are over `most`.
    """
    none, two = (states == 0).astype(np.float32), (states == 2).astype(np.float32)
    heterozygous = np.count_nonzero(states == 1, axis=1)
    pairs, near = [], 0
    for start in range(0, len(states), _PEOPLE_AT_ONCE):
        at = slice(start, start + _PEOPLE_AT_ONCE)
        fewest = np.minimum(heterozygous[at, None], heterozygous)
        opposite = (none[at] @ two.T + two[at] @ none.T) / np.maximum(fewest, 1)
        opposite[fewest < _FEWEST_HETEROZYGOTES] = 1
        near += int(np.count_nonzero((opposite > _PARENTAL) & (opposite <= _NEAR)))
        found = np.argwhere(opposite <= _PARENTAL) + np.array([start, 0])
        if (most := most - len(found)) < 0:
            return np.zeros((0, 2), np.int64), near
        # A person is not their own parent, nor their twin's.
        differing = [np.count_nonzero(states[one] != states[other]) for one, other in found]
        pairs.append(found[5 * np.array(differing) > heterozygous[found[:, 0]]])
    return np.concatenate(pairs), near


def _trios_of(child: int, pairs: Offsets, states: NDArray[np.int8]) -> list[tuple[int, int, int]]:
    """Return (child, parent, parent) for each couple that explains a child's heterozygotes.

    `pairs` lists who could be parent and child. The result is empty if too many couples fit.
    """
    candidates = pairs[slice(*np.searchsorted(pairs[:, 0], (child, child + 1))), 1]
    if len(candidates) > _MOST_CANDIDATES:
        return []
    theirs = states[candidates][:, states[child] == 1]
    none, two = (theirs == 0).astype(np.float32), (theirs == 2).astype(np.float32)
    fitting = np.argwhere(
        np.triu(none @ none.T + two @ two.T <= 2 * _PARENTAL * theirs.shape[1], 1)
    )
    if len(fitting) > _MOST_TRIOS:
        return []
    return [(int(child), one, other) for one, other in candidates[fitting].tolist()]
