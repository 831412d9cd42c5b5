"""Make the fields beside a marked genotype agree with it.

Every caller has its own way with likelihoods and read counts, and a formula of ours would show.
So the values come from a *donor*: a real call of the same file that has the new genotype and about
the same depth. A file that has no such call gets the old values, rearranged.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence

from dyepack.domains.genotypes.parsing.numerals import format_like, parse_numbers

# By `donor_kind`, the depths in ascending order and the cell that has each.
Donors = Mapping[str, tuple[Sequence[int], Sequence[str]]]
Fields = dict[str, str]

_BEST_OF = {"PL": min, "PP": min, "LPL": min, "GL": max, "GP": max}  # one value for each genotype
_DOSAGES = {"DS": 1.0, "EC": 1.0, "VAF": 0.5, "VAF1": 0.5, "AF": 0.5, "BAF": 0.5}  # for each ALT
_HAPLOTYPE_DOSAGES = ("HDS", "ADS")
_READ_LISTS = ("AD", "LAD", "ADF", "ADR", "F1R2", "F2R1")  # REF, then ALT
_READ_PAIRS = (("RO", "AO"), ("QR", "QA"))
_STRAND_TABLES = ("SB", "DP4")  # REF forward and reverse, then ALT
_BORROWED = (*_BEST_OF, *_DOSAGES, *_HAPLOTYPE_DOSAGES, "GQ")
REWRITTEN = {"GT", "PGT", *_BORROWED, *_READ_LISTS, *_STRAND_TABLES, "RO", "AO", "QR", "QA"}
_GQ_CAP, _PL_CAP = 99, 255


def fields_of(keys: str, cell: str) -> Fields:
    """Return a dict from the FORMAT `keys`, in upper case, to the values in a sample's cell."""
    return dict(zip(keys.upper().split(":"), cell.split(":"), strict=False))


def alt_share(fields: Fields) -> float | None:
    """Return the share of a call's reads that have ALT, or None if it has no read counts."""
    reads = parse_numbers(fields.get("AD", "")) or parse_numbers(
        f"{fields.get('RO')},{fields.get('AO')}"
    )
    return reads[1] / (reads[0] + reads[1]) if len(reads) > 1 and reads[0] + reads[1] > 0 else None


def depth_of(fields: Fields) -> int:
    """Return a call's number of reads, from AD or else DP, or 0."""
    return int(sum(parse_numbers(fields.get("AD", "")) or parse_numbers(fields.get("DP", ""))))


def donor_kind(fields: Fields, copies: int) -> str:
    """Return a key that is equal for calls that can lend each other likelihoods and dosages.

    They have the same number of ALT alleles, `copies`, and the same fields with as many values.
    """
    shape = (f"{key}{len(parse_numbers(fields[key]))}" for key in _BORROWED if key in fields)
    return f"{copies} {' '.join(shape)}"


def fields_agree(fields: Fields, copies: int, ploidy: int = 2) -> bool:
    """Tell whether a call's likelihoods, dosages and reads all point to `copies` ALT alleles."""
    for key, best in _BEST_OF.items():
        values = parse_numbers(fields.get(key, ""))
        if len(values) > ploidy and (
            values[copies] != best(values) or values.count(best(values)) > 1
        ):
            return False
    dosages = [
        value / _value_per_alt_allele(key, ploidy)
        for key in _DOSAGES
        for value in parse_numbers(fields.get(key, ""))[:1]
    ]
    share = alt_share(fields)
    if share is not None and abs(ploidy * share - copies) >= (0.5 if copies % ploidy else 0.2):
        return False
    return all(abs(dosage - copies) < 0.5 for dosage in dosages)


def _value_per_alt_allele(key: str, ploidy: int) -> float:
    """Return what one ALT allele adds to a field: 1 to a dosage, 1/ploidy to a fraction."""
    return 1 if _DOSAGES[key] == 1 else 1 / ploidy


def rewrite_sample(
    keys: str, cell: str, old: int, donors: Donors, vary: bool, dice: bytes, ploidy: int = 2
) -> str:
    """Return a sample's cell with its other fields made to agree with its new GT.

    `keys` is its FORMAT, and `old` counts the ALT alleles that it had. Values are borrowed from
    `donors`, real calls of the same file, and `vary` adds a little noise to their likelihoods.
    `dice` holds the random bytes for every choice.
    """
    values = cell.split(":")
    new = values[0].count("1")
    fields = fields_of(keys, cell)
    donor = _choose_donor(fields, new, donors, dice)
    if donor and vary:
        _vary_likelihoods(donor, dice[5:])
    share = alt_share(donor) if donor else None
    if share is None:
        share = 0.42 + dice[4] / 1600 if 2 * new == ploidy else new / ploidy
    _redistribute_all_reads(fields, share)
    if donor:
        fields |= {key: donor[key] for key in _BORROWED if key in donor}
    else:
        _rearrange(fields, old, new, ploidy)
    _update_allele_fractions(fields)
    if ploidy == 2:
        _update_phased_fields(fields)
    names = keys.upper().split(":")
    return ":".join([fields[name] for name in names[: len(values)]] + values[len(names) :])


def _choose_donor(fields: Fields, copies: int, donors: Donors, dice: bytes) -> Fields | None:
    """Return the fields of a real call with `copies` ALT alleles and the nearest depth, or None.

    Its PL is scaled to the depth in `fields`. The random bytes `dice` break ties.
    """
    depths, cells = donors.get(donor_kind(fields, copies), ((), ()))
    if not cells:
        return None
    depth = depth_of(fields)
    at = bisect_left(depths, depth)
    nearest = min(depths[max(at - 1, 0) : at + 1], key=lambda other: abs(other - depth))
    first, stop = bisect_left(depths, nearest), bisect_right(depths, nearest)
    keys, cell = cells[first + int.from_bytes(dice[:4], "big") % (stop - first)].split(" ", 1)
    donor = fields_of(keys, cell)
    # Likelihoods grow with depth. A file that has a call at this very depth needs no scaling.
    if nearest != depth and nearest > 0 and depth > 0 and "PL" in donor:
        _scale_likelihoods(donor, depth / nearest)
    return donor


def _scale_likelihoods(donor: Fields, factor: float) -> None:
    """Multiply the PL of a borrowed call by `factor`, in place, and keep its GQ consistent."""
    old = parse_numbers(donor["PL"])
    if len(old) < 3 or donor.keys() & {"GL", "GP", "PP"}:
        return
    cap = _PL_CAP if _PL_CAP in old else float("inf")
    new = [value if value in (0, cap) else min(max(round(value * factor), 1), cap) for value in old]
    donor["PL"] = ",".join(f"{value:.0f}" for value in new)
    if parse_numbers(donor.get("GQ", "")) == [min(sorted(old)[1], _GQ_CAP)]:
        donor["GQ"] = f"{min(sorted(new)[1], _GQ_CAP):.0f}"


def _vary_likelihoods(donor: Fields, dice: bytes) -> None:
    """Move each homozygote's likelihood by up to 3%, in place, unless that could change GQ.

    `donor` is a borrowed call's fields, and `dice` holds random bytes.
    """
    for key, least in (("PL", 1.1 * _GQ_CAP), ("GL", 0.11 * _GQ_CAP)):
        values = parse_numbers(donor.get(key, ""))
        if len(values) > 2:
            parts = donor[key].split(",")
            for at, die in ((0, dice[0]), (2, dice[1])):
                if abs(values[at]) > least and values[at] != _PL_CAP:
                    moved = values[at] * (0.97 + die / 4250)
                    parts[at] = format_like(parts[at], moved if "." in parts[at] else round(moved))
            donor[key] = ",".join(parts)


def redistribute_reads(value: str, share: float, strands: int = 1) -> str:
    """Return the read counts in `value` with the same totals, but with `share` of them on ALT.

    `value` lists REF's counts and then ALT's, each for so many `strands`.
    """
    counts = value.split(",")
    if len(counts) < 2 * strands or not all(c.isdecimal() and len(c) < 16 for c in counts):
        return value
    for strand in range(strands):
        total = int(counts[strand]) + int(counts[strands + strand])
        alt = round(total * share)
        if 0 < share < 1 and total > 1 and abs(share - 0.5) < 0.25:
            alt = min(max(alt, 1), total - 1)
        counts[strand], counts[strands + strand] = str(total - alt), str(alt)
    return ",".join(counts)


def _redistribute_all_reads(fields: Fields, share: float) -> None:
    """Put `share` of the reads on ALT in every field of read counts, in place."""
    before = dict(fields)
    for key in fields.keys() & {*_READ_LISTS, *_STRAND_TABLES}:
        fields[key] = redistribute_reads(fields[key], share, 2 if key in _STRAND_TABLES else 1)
    for ref, alt in _READ_PAIRS:
        if ref in fields and alt in fields and "," not in fields[ref]:
            both = redistribute_reads(f"{fields[ref]},{fields[alt]}", share)
            fields[ref], fields[alt] = both.split(",", 1)
    if _sum_of_strands(before) == before.get("AD"):
        fields["AD"] = _sum_of_strands(fields)


def _sum_of_strands(fields: Fields) -> str:
    """Return ADF plus ADR, written as AD would be."""
    strands = zip(
        parse_numbers(fields.get("ADF", "")), parse_numbers(fields.get("ADR", "")), strict=False
    )
    return ",".join(f"{forward + reverse:.0f}" for forward, reverse in strands)


def _rearrange(fields: Fields, old: int, new: int, ploidy: int) -> None:
    """Reorder a call's own likelihoods and reset its dosages, in place, for a new genotype.

    `old` and `new` count the ALT alleles. It is used when no real call can be borrowed from.
    """
    genotypes = range(ploidy + 1)
    for key in fields.keys() & _BEST_OF.keys():
        values, parts = parse_numbers(fields[key]), fields[key].split(",")
        if len(values) > ploidy:
            ranked = sorted(genotypes, key=values.__getitem__, reverse=_BEST_OF[key] is max)
            # The farther a genotype is from the call, the less likely it is.
            places = sorted(genotypes, key=lambda copies: (abs(copies - new), copies != old))
            moved = [parts[ranked[places.index(copies)]] for copies in genotypes]
            fields[key] = ",".join(moved + parts[ploidy + 1 :])
    chances = parse_numbers(fields.get("GP", ""))
    known = len(chances) > ploidy and max(chances) <= 1
    dosage = sum(copies * chances[copies] for copies in genotypes) if known else new
    for key in fields.keys() & _DOSAGES.keys():
        if parse_numbers(fields[key]):
            first, *rest = fields[key].split(",")
            value = dosage if abs(dosage - new) < 0.5 else new
            fields[key] = ",".join(
                (format_like(first, value * _value_per_alt_allele(key, ploidy)), *rest)
            )
    for key in fields.keys() & set(_HAPLOTYPE_DOSAGES):
        if len(parse_numbers(fields[key])) == 2:
            first = fields[key].partition(",")[0]
            fields[key] = ",".join(format_like(first, new > copy) for copy in range(2))


def _update_allele_fractions(fields: Fields) -> None:
    """Set VAF and AF to the share of the reads that have ALT, in place."""
    share = alt_share(fields)
    for key in fields.keys() & {"VAF", "VAF1", "AF"}:
        if (
            share is not None
            and (values := parse_numbers(fields[key]))
            and abs(values[0] - share) > 0.005
        ):
            first, *rest = fields[key].split(",")
            fields[key] = ",".join((format_like(first, share), *rest))


def _update_phased_fields(fields: Fields) -> None:
    """Make PGT and the haplotype dosages follow the order of the alleles in GT, in place."""
    first, second = fields["GT"][-3], fields["GT"][-1]
    if fields.get("PGT", ".") != ".":
        fields["PGT"] = "." if first == second == "0" else f"{first}|{second}"
    for key in fields.keys() & set(_HAPLOTYPE_DOSAGES):
        if len(parse_numbers(fields[key])) == 2 and first != second:
            parts = sorted(fields[key].split(","), key=float, reverse=first > second)
            fields[key] = ",".join(parts)
