"""Write a mark into a report that gives each genotype several times, as Illumina's do.

There may be a pair of alleles for each strand, the letters A and B, and the two intensities that
the genotype was called from. Like a VCF's, this rendering must never change for a stored layout.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from hashlib import blake2b

from dyepack.domains.genotypes.parsing.cells import Cells, rewrite_line
from dyepack.domains.genotypes.parsing.numerals import numbers, spelled_like
from dyepack.domains.genotypes.parsing.precedents import Precedent, follow

_BASES = "ACGT"
_OTHER_STRAND = str.maketrans(_BASES, _BASES[::-1])
_SHARES = ("theta", "ballelefreq")  # each runs from 0 for AA to 1 for BB
_INTENSITIES = (("x", "y"), ("xraw", "yraw"))
_MOST_DONORS = 1000

Signals = Mapping[str, str]


@dataclass(frozen=True)
class ReportManner:
    delimiter: str
    columns: int
    groups: Sequence[Sequence[int]]  # the first is the one that was read
    letters: Sequence[int]
    signals: Mapping[str, int]
    donors: Sequence[Sequence[Signals]]  # real signals, for 0, 1 and 2 copies of B
    salt: str


def signal_donors(cells: Cells, signals: Mapping[str, int]) -> list[list[Signals]]:
    donors: list[list[Signals]] = [[], [], []]
    for row in range(min(len(cells), 10 * _MOST_DONORS) if signals else 0):
        values = {name: cells.text(row, at).decode("latin-1") for name, at in signals.items()}
        share = _share_of_b(values)
        if share is not None and abs(2 * share - round(2 * share)) < 0.3:
            donors[round(2 * share)].append(values)
    return [kind[:_MOST_DONORS] for kind in donors]


def _share_of_b(signals: Signals) -> float | None:
    shares = [share for name in _SHARES[::-1] for share in numbers(signals.get(name, ""))[:1]]
    shares += [s for x, y in _INTENSITIES if (s := _share_of(signals, x, y)) is not None]
    return min(max(shares[0], 0), 1) if shares else None


def _share_of(signals: Signals, x: str, y: str) -> float | None:
    both = numbers(f"{signals.get(x)},{signals.get(y)}")
    return both[1] / sum(both) if len(both) == 2 and sum(both) > 0 else None


def rewrite_report_row(
    manner: ReportManner,
    place: int,
    bases: tuple[int, int],
    line: bytes,
    precedent: Precedent | None = None,
) -> bytes:
    change = partial(_rewrite_cells, manner, place, _BASES[bases[0]] + _BASES[bases[1]], precedent)
    return rewrite_line(line, manner.delimiter, manner.columns, change)


def _rewrite_cells(
    manner: ReportManner, place: int, new: str, precedent: Precedent | None, cells: list[str]
) -> None:
    old = _genotype(cells, manner.groups[0])
    signals = {name: cells[column] for name, column in manner.signals.items()}
    allele_b = _allele_b(
        old, new, _genotype(cells, manner.letters) if manner.letters else "", signals
    )
    if manner.letters:
        new = "".join(sorted(new, key=allele_b.__eq__))
        _write(cells, manner.letters, "".join("AB"[base == allele_b] for base in new))
    for group in manner.groups:
        echo = _genotype(cells, group)
        # An A/T heterozygote has the same bases on both strands, but not in the same order.
        flipped = echo == old.translate(_OTHER_STRAND) or set(echo) != set(old)
        _write(cells, group, new.translate(_OTHER_STRAND) if flipped else new)
    if signals:
        dice = blake2b(f"{manner.salt} {place}".encode(), digest_size=4).digest()
        copies = new.count(allele_b)
        donors = manner.donors[copies] or [{}]
        donor = donors[int.from_bytes(dice, "big") % len(donors)]
        inherited = follow(precedent, signals) if precedent else {}
        for name, value in (_borrowed(signals, donor, copies / 2) | inherited).items():
            cells[manner.signals[name]] = value


def _genotype(cells: list[str], group: Sequence[int]) -> str:
    return (cells[group[0]][0] + cells[group[-1]][-1]).upper()


def _write(cells: list[str], group: Sequence[int], genotype: str) -> None:
    letters = genotype.lower() if cells[group[0]].islower() else genotype
    cells[group[0]] = letters[0] + cells[group[0]][1:]
    cells[group[-1]] = cells[group[-1]][:-1] + letters[1]


def _allele_b(old: str, new: str, letters: str, signals: Signals) -> str:
    """Which base Illumina calls B. It is none of them if the row has only A, before and after."""
    if not letters and old[0] == old[1]:
        letters = "BB" if (_share_of_b(signals) or 0) > 0.5 else "AA"
    if not letters:
        return old[0] if old[0] in "CG" and old[1] in "AT" else old[1]
    return old[letters.index("B")] if "B" in letters else new.replace(old[0], "")[:1] or "-"


def _borrowed(signals: Signals, donor: Signals, share: float) -> dict[str, str]:
    """The donor's balance between the alleles, at this row's own total intensity."""
    values = {
        name: donor.get(name) or spelled_like(signals[name], share)
        for name in _SHARES
        if numbers(signals.get(name, ""))
    }
    for x, y in _INTENSITIES:
        if _share_of(signals, x, y) is not None:
            total = float(signals[x]) + float(signals[y])
            of_b = _share_of(donor, x, y)
            part = total * (share if of_b is None else of_b)
            part = part if "." in signals[x] + signals[y] else round(part)
            values[x], values[y] = (
                spelled_like(signals[x], total - part),
                spelled_like(signals[y], part),
            )
    return values
