"""Write a mark into a report that gives each genotype several times, as Illumina's do.

There may be a pair of alleles for each strand, the letters A and B, and the two intensities
(*signals*) that the genotype was called from. This rendering must never change for a stored layout.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from hashlib import blake2b

from dyepack.domains.genotypes.parsing.cells import CellBlock, rewrite_line
from dyepack.domains.genotypes.parsing.numerals import format_like, parse_numbers
from dyepack.domains.genotypes.parsing.previous_values import PreviousValues, reuse_values

_BASES = "ACGT"
_OTHER_STRAND = str.maketrans(_BASES, _BASES[::-1])
_SHARES = ("theta", "ballelefreq")  # each runs from 0 for AA to 1 for BB
_INTENSITIES = (("x", "y"), ("xraw", "yraw"))
_MOST_DONORS = 1000

Signals = Mapping[str, str]


@dataclass(frozen=True)
class ReportStyle:
    """What registration learnt about a report's columns. Its field names are stored."""

    delimiter: str
    columns: int
    groups: Sequence[Sequence[int]]  # the first is the one that was read
    letters: Sequence[int]
    signals: Mapping[str, int]
    donors: Sequence[Sequence[Signals]]  # real signals, for 0, 1 and 2 copies of B
    salt: str


def signal_donors(cells: CellBlock, signals: Mapping[str, int]) -> list[list[Signals]]:
    """Collect real rows' intensities for marks to borrow: for 0, 1 and 2 copies of allele B.

    `signals` gives each intensity column's index by name. The result is three lists of rows'
    values.
    """
    donors: list[list[Signals]] = [[], [], []]
    for row in range(min(len(cells), 10 * _MOST_DONORS) if signals else 0):
        values = {name: cells.text(row, at).decode("latin-1") for name, at in signals.items()}
        share = _share_of_b(values)
        if share is not None and abs(2 * share - round(2 * share)) < 0.3:
            donors[round(2 * share)].append(values)
    return [kind[:_MOST_DONORS] for kind in donors]


def _share_of_b(signals: Signals) -> float | None:
    """Return the share of a row's signal that is from allele B, or None if it has no signal."""
    shares = [share for name in _SHARES[::-1] for share in parse_numbers(signals.get(name, ""))[:1]]
    shares += [s for x, y in _INTENSITIES if (s := _intensity_share(signals, x, y)) is not None]
    return min(max(shares[0], 0), 1) if shares else None


def _intensity_share(signals: Signals, x: str, y: str) -> float | None:
    """Return y / (x + y) for the two named intensities, or None if they are missing or 0."""
    both = parse_numbers(f"{signals.get(x)},{signals.get(y)}")
    return both[1] / sum(both) if len(both) == 2 and sum(both) > 0 else None


def rewrite_report_row(
    style: ReportStyle,
    place: int,
    bases: tuple[int, int],
    line: bytes,
    previous: PreviousValues | None = None,
) -> bytes:
    """Return `line` with the genotype `bases` in all its columns, and signals to match.

    `place` is the line's offset, which seeds the choice of signals. `previous` is what an earlier
    release wrote for this mark.
    """
    change = partial(_rewrite_cells, style, place, _BASES[bases[0]] + _BASES[bases[1]], previous)
    return rewrite_line(line, style.delimiter, style.columns, change)


def _rewrite_cells(
    style: ReportStyle, place: int, new: str, previous: PreviousValues | None, cells: list[str]
) -> None:
    """Do the work of `rewrite_report_row` on a line's cells, in place."""
    old = _read_genotype(cells, style.groups[0])
    signals = {name: cells[column] for name, column in style.signals.items()}
    allele_b = _allele_b(
        old, new, _read_genotype(cells, style.letters) if style.letters else "", signals
    )
    if style.letters:
        new = "".join(sorted(new, key=allele_b.__eq__))
        _write_genotype(cells, style.letters, "".join("AB"[base == allele_b] for base in new))
    for group in style.groups:
        repeat = _read_genotype(cells, group)
        # An A/T heterozygote has the same bases on both strands, but not in the same order.
        flipped = repeat == old.translate(_OTHER_STRAND) or set(repeat) != set(old)
        _write_genotype(cells, group, new.translate(_OTHER_STRAND) if flipped else new)
    if signals:
        dice = blake2b(f"{style.salt} {place}".encode(), digest_size=4).digest()
        copies = new.count(allele_b)
        donors = style.donors[copies] or [{}]
        donor = donors[int.from_bytes(dice, "big") % len(donors)]
        inherited = reuse_values(previous, signals) if previous else {}
        for name, value in (_borrow_signals(signals, donor, copies / 2) | inherited).items():
            cells[style.signals[name]] = value


def _read_genotype(cells: list[str], group: Sequence[int]) -> str:
    """Return the two letters in a `group` of one or two columns."""
    return (cells[group[0]][0] + cells[group[-1]][-1]).upper()


def _write_genotype(cells: list[str], group: Sequence[int], genotype: str) -> None:
    """Write two letters into a `group` of one or two columns, in place, keeping the case."""
    letters = genotype.lower() if cells[group[0]].islower() else genotype
    cells[group[0]] = letters[0] + cells[group[0]][1:]
    cells[group[-1]] = cells[group[-1]][:-1] + letters[1]


def _allele_b(old: str, new: str, letters: str, signals: Signals) -> str:
    """Return the base that Illumina calls B, or "-" if the row has only A before and after.

    `old` and `new` are the genotype's bases, and `letters` is the old one as A and B, or "".
    """
    if not letters and old[0] == old[1]:
        letters = "BB" if (_share_of_b(signals) or 0) > 0.5 else "AA"
    if not letters:
        return old[0] if old[0] in "CG" and old[1] in "AT" else old[1]
    return old[letters.index("B")] if "B" in letters else new.replace(old[0], "")[:1] or "-"


def _borrow_signals(signals: Signals, donor: Signals, share: float) -> dict[str, str]:
    """Return `signals` with the donor row's balance of alleles, at their own total intensity.

    `share` is the share of allele B to use where the donor has no value.
    """
    values = {
        name: donor.get(name) or format_like(signals[name], share)
        for name in _SHARES
        if parse_numbers(signals.get(name, ""))
    }
    for x, y in _INTENSITIES:
        if _intensity_share(signals, x, y) is not None:
            total = float(signals[x]) + float(signals[y])
            of_b = _intensity_share(donor, x, y)
            part = total * (share if of_b is None else of_b)
            part = part if "." in signals[x] + signals[y] else round(part)
            values[x], values[y] = (
                format_like(signals[x], total - part),
                format_like(signals[y], part),
            )
    return values
