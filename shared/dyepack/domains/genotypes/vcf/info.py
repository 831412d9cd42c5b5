"""Make a row's INFO and QUAL agree with its marks.

A value is rewritten only if it was true of the row's own samples. One that describes other people,
such as a population's frequency, is public: a change to it would point straight at the mark.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from dyepack.domains.genotypes.parsing.numerals import numbers, spelled_like
from dyepack.domains.genotypes.vcf.samples import (
    alt_share,
    fields_of,
    share_out,
)

_FREQUENCIES = ("AF", "MLEAF", "MAF")
_READS = {"AD": 1, "DP4": 2}  # the number of strands in each
_HTSLIB, _GATK = "htslib", "GATK"
_FORMATS = (_HTSLIB, *(f".{digits}{kind}" for kind in "fg" for digits in range(1, 10)), "", _GATK)
REWRITTEN = {"AC", "MLEAC", "MAC", "AC_Het", "AC_Hom", *_FREQUENCIES, *_READS}


def tally(samples: Iterable[str]) -> dict[str, float]:
    """What the INFO keys should be for these cells."""
    alt = total = heterozygous = homozygous = 0
    for genotype, people in Counter(cell.partition(":")[0] for cell in samples).items():
        alleles = re.findall(r"\d+", genotype)
        copies = alleles.count("1")
        total += people * len(alleles)
        alt += people * copies
        if len(alleles) == 2:
            heterozygous += people * (copies == 1)
            homozygous += people * (copies == 2)
    return tally_of(alt, total, heterozygous, homozygous)


def tally_of(alt: int, total: int, heterozygous: int, homozygous: int) -> dict[str, float]:
    """From the numbers of ALT alleles and of all, and of diploids with one ALT and with two."""
    minor, frequency = min(alt, total - alt), alt / max(total, 1)
    counts = {"AN": total, "AC": alt, "MLEAC": alt, "MAC": minor}
    frequencies = {"AF": frequency, "MLEAF": frequency, "MAF": minor / max(total, 1)}
    return counts | frequencies | {"AC_Het": heterozygous, "AC_Hom": 2 * homozygous}


def info_of(info: str) -> dict[str, str]:
    return {key: value for key, _, value in (entry.partition("=") for entry in info.split(";"))}


def rewrite_info(
    info: str, keys: str, before: Sequence[str], after: Sequence[str], frequency_format: str
) -> str:
    if not info_of(info).keys() & REWRITTEN:
        return info
    old, new = tally(before), tally(after)
    share = None
    if len(after) == 1:
        share = alt_share(fields_of(keys, after[0]))
        share = new["AF"] if share is None else share
    return recount(info, old, new, frequency_format, share)


def recount(
    info: str,
    old: Mapping[str, float],
    new: Mapping[str, float],
    frequency_format: str,
    share: float | None = None,
) -> str:
    """From two tallies. `share` is that of the reads with ALT, in a row with one sample."""
    entries = [entry.partition("=") for entry in info.split(";")]
    if numbers(info_of(info).get("AN", "")) not in ([], [old["AN"]]):
        return info

    def rewritten(key: str, value: str) -> str:
        first, comma, rest = value.partition(",")
        if key in _READS and share is not None:
            return share_out(value, share, _READS[key])
        if key not in old or new[key] == old[key] or not is_true(first, old[key]):
            return value
        if key in _FREQUENCIES:
            return _spell(new[key], frequency_format) + comma + rest
        return f"{new[key]}{comma}{rest}"

    return ";".join(key + equals + rewritten(key, value) for key, equals, value in entries)


def is_true(text: str, value: float) -> bool:
    """Whether `text` is `value`, to the digits that it gives."""
    stated = numbers(text)
    digits, _, exponent = text.lower().partition("e")
    if len(stated) != 1:
        return False
    places = len(digits.partition(".")[2]) - int(exponent or 0)
    return abs(stated[0] - value) <= (0.51 * 10.0**-places if places > 0 else 0)


def frequency_format_of(examples: Sequence[tuple[str, float]]) -> str:
    """The format that gives most of these texts from their values."""
    distinct = set(examples)
    return max(_FORMATS, key=lambda form: sum(_spell(v, form) == text for text, v in distinct))


def _spell(frequency: float, form: str) -> str:
    if form == _HTSLIB:
        frequency, form = float(np.float32(frequency)), ".6g"
    if form == _GATK:
        form = ".2f" if frequency in (0, 1) else ".3e" if frequency < 0.01 else ".3f"
    return format(frequency, form)


def rewrite_quality(quality: str, keys: str, before: str, after: str) -> str:
    """Move QUAL as far as the likelihood of 0/0 moved."""
    old, new = (numbers(fields_of(keys, cell).get("PL", "")) for cell in (before, after))
    if not (old and new and len(numbers(quality)) == 1):
        return quality
    return spelled_like(quality, max(float(quality) + new[0] - old[0], 0))
