"""Make a row's INFO and QUAL agree with its marks.

A value is rewritten only if it was true of the row's own samples. One that describes other people,
such as a population's frequency, is public: a change to it would point straight at the mark.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from dyepack.domains.genotypes.parsing.numerals import format_like, parse_numbers
from dyepack.domains.genotypes.vcf.samples import alt_share, fields_of, redistribute_reads

_FREQUENCIES = ("AF", "MLEAF", "MAF")
_READS = {"AD": 1, "DP4": 2}  # the number of strands in each
_HTSLIB, _GATK = "htslib", "GATK"
_FORMATS = (_HTSLIB, *(f".{digits}{kind}" for kind in "fg" for digits in range(1, 10)), "", _GATK)
REWRITTEN = {"AC", "MLEAC", "MAC", "AC_Het", "AC_Hom", *_FREQUENCIES, *_READS}
# The names of values that are sums over the samples, also those of one population, as EUR_AF is.
_SUMS = re.compile(
    r"(?i)(?:^|_)(?:(?:ML|MLE|M)?A[CF]|AN|AD[FR]?|DP4?|NS|GTC|nhomalt|HWE|Exc(?:ess)?Het"
    r"|InbreedingCoeff|MISSING|AVG_CS)(?:_|$)"
)


def without_sums(info: str) -> str:
    """Return an INFO cell without the counts and frequencies of a cohort that has lost samples.

    With the remaining samples, they would give away the genotypes of those who were left out.
    """
    return ";".join(x for x in info.split(";") if not _SUMS.search(x.partition("=")[0])) or "."


def count_alleles(samples: Iterable[str]) -> dict[str, float]:
    """Return AN, AC, AF and the like in a dict, from the GT of a row's sample cells."""
    alt = total = heterozygous = homozygous = 0
    for genotype, people in Counter(cell.partition(":")[0] for cell in samples).items():
        alleles = re.findall(r"\d+", genotype)
        copies = alleles.count("1")
        total += people * len(alleles)
        alt += people * copies
        if len(alleles) == 2:
            heterozygous += people * (copies == 1)
            homozygous += people * (copies == 2)
    return info_counts(alt, total, heterozygous, homozygous)


def info_counts(alt: int, total: int, heterozygous: int, homozygous: int) -> dict[str, float]:
    """Return AN, AC, AF and the like, from counts of alleles and of diploid genotypes."""
    minor, frequency = min(alt, total - alt), alt / max(total, 1)
    counts = {"AN": total, "AC": alt, "MLEAC": alt, "MAC": minor}
    frequencies = {"AF": frequency, "MLEAF": frequency, "MAF": minor / max(total, 1)}
    return counts | frequencies | {"AC_Het": heterozygous, "AC_Hom": 2 * homozygous}


def parse_info(info: str) -> dict[str, str]:
    """Split an INFO cell into its keys and values."""
    return {key: value for key, _, value in (entry.partition("=") for entry in info.split(";"))}


def rewrite_info(
    info: str, keys: str, before: Sequence[str], after: Sequence[str], frequency_format: str
) -> str:
    """Return an INFO cell updated for sample cells that changed from `before` to `after`.

    `keys` is the row's FORMAT, and `frequency_format` how the file writes frequencies.
    """
    if not parse_info(info).keys() & REWRITTEN:
        return info
    old, new = count_alleles(before), count_alleles(after)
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
    """Replace each INFO value that equals its `old` count with the `new` one.

    `share` is the share of the reads that have ALT, in a row with one sample.
    """
    entries = [entry.partition("=") for entry in info.split(";")]
    if parse_numbers(parse_info(info).get("AN", "")) not in ([], [old["AN"]]):
        return info

    def rewritten(key: str, value: str) -> str:
        first, comma, rest = value.partition(",")
        if key in _READS and share is not None:
            return redistribute_reads(value, share, _READS[key])
        if key not in old or new[key] == old[key] or not states_value(first, old[key]):
            return value
        if key in _FREQUENCIES:
            return _format_frequency(new[key], frequency_format) + comma + rest
        return f"{new[key]}{comma}{rest}"

    return ";".join(key + equals + rewritten(key, value) for key, equals, value in entries)


def states_value(text: str, value: float) -> bool:
    """Tell whether the number `text` equals `value`, to as many digits as it gives."""
    stated = parse_numbers(text)
    digits, _, exponent = text.lower().partition("e")
    if len(stated) != 1:
        return False
    places = len(digits.partition(".")[2]) - int(exponent or 0)
    return abs(stated[0] - value) <= (0.51 * 10.0**-places if places > 0 else 0)


def frequency_format_of(examples: Sequence[tuple[str, float]]) -> str:
    """Return the number format that reproduces most of these (text, value) examples."""
    distinct = set(examples)
    return max(
        _FORMATS, key=lambda form: sum(_format_frequency(v, form) == text for text, v in distinct)
    )


def _format_frequency(frequency: float, form: str) -> str:
    """Format a frequency by `form`: a format spec, or "htslib" or "GATK" for their styles."""
    if form == _HTSLIB:
        frequency, form = float(np.float32(frequency)), ".6g"
    if form == _GATK:
        form = ".2f" if frequency in (0, 1) else ".3e" if frequency < 0.01 else ".3f"
    return format(frequency, form)


def rewrite_quality(quality: str, keys: str, before: str, after: str) -> str:
    """Return QUAL, moved as far as the PL of 0/0 moved from the cell `before` to `after`.

    `keys` is the row's FORMAT.
    """
    old, new = (parse_numbers(fields_of(keys, cell).get("PL", "")) for cell in (before, after))
    if not (old and new and len(parse_numbers(quality)) == 1):
        return quality
    return format_like(quality, max(float(quality) + new[0] - old[0], 0))
