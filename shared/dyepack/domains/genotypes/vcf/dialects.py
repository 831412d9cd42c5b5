"""Rewrite a sample whose fields go by other names: local alleles, Beagle's pair, or no GT at all.

The cell is put in the usual terms, which `samples` rewrites, and then back in its own.
"""

from collections.abc import Callable

from dyepack.domains.genotypes.parsing.numerals import numbers, spelled_like
from dyepack.domains.genotypes.vcf.samples import Fields, fields_of

# Each local field's usual name, and what it has a value for: each allele, ALT or genotype.
_LOCAL = {"LAD": "R", "LADF": "R", "LADR": "R", "LEC": "A"} | dict.fromkeys(
    ("LPL", "LPP", "LGL", "LGP"), "G"
)
_HAPLOTYPES = ("AP1", "AP2")
REWRITTEN = {"LAA", *_LOCAL, *_HAPLOTYPES}
NO_LOCAL_ALLELES = ("", ".")
_PHRED_FOR_A_READ = 3, 20  # against a heterozygote, and against the other homozygote


def usual_terms(keys: str, cell: str, genotype: str) -> tuple[str, str]:
    """The keys and the cell, starting with this genotype."""
    own = fields_of(keys, cell)
    fields = {"GT": genotype} | {key: value for key, value in own.items() if key != "GT"}
    if set(_HAPLOTYPES) <= own.keys() and "HDS" not in own:
        fields["HDS"] = ",".join(own[key] for key in _HAPLOTYPES)
    if "LAA" in own:
        depth = int(sum(numbers(own.get("LAD", "")) or numbers(own.get("DP", "")) or [30]))
        for key in own.keys() & _LOCAL.keys():
            value = fields.pop(key)
            if own["LAA"] in NO_LOCAL_ALLELES:
                value = _with_alt(key, value, depth)
            fields[key if key[1:] in own else key[1:]] = value
    return ":".join(fields), ":".join(fields.values())


def in_own_terms(
    keys: str,
    cell: str,
    genotype: str,
    rewrite: Callable[[str, str], str],
    no_local_alleles: str | None,
) -> str:
    """`rewrite` takes the usual keys and cell. `no_local_alleles` is the LAA of the file's 0/0."""
    own = fields_of(keys, cell)
    usual_keys, usual = usual_terms(keys, cell, genotype)
    fields = fields_of(usual_keys, rewrite(usual_keys, usual))
    _add_up(fields, fields_of(usual_keys, usual))
    if set(_HAPLOTYPES) <= own.keys() and len(pair := fields["HDS"].split(",")) == 2:
        fields |= dict(zip(_HAPLOTYPES, pair, strict=True))
    if "LAA" in own:
        bare = "1" not in genotype and no_local_alleles is not None
        fields["LAA"] = no_local_alleles or "" if bare else "1"
        for key in own.keys() & _LOCAL.keys():
            value = fields.get(key) or fields[key[1:]]
            fields[key] = _without_alt(key, value, fields["LAA"]) if bare else value
    if "GT" in own and not any(map(str.isdigit, own["GT"])):
        fields["GT"] = own["GT"]
    values = cell.split(":")
    names = keys.upper().split(":")[: len(values)]
    return ":".join([fields[name] for name in names] + values[len(names) :])


def _with_alt(key: str, value: str, depth: int) -> str:
    if _LOCAL[key] == "A":
        return "0"
    if len(numbers(value)) != 1:
        return value
    if _LOCAL[key] == "R":
        return f"{value},0"
    phreds = (depth * phred for phred in _PHRED_FOR_A_READ)
    others = {"LGL": (f"{-p / 10:g}" for p in phreds), "LGP": ("0", "0")}.get(key, map(str, phreds))
    return ",".join((value, *others))


def _without_alt(key: str, value: str, empty: str) -> str:
    if _LOCAL[key] == "A":
        return empty
    if _LOCAL[key] == "R" and (reads := numbers(value)):
        return f"{sum(reads):.0f}"
    return value.partition(",")[0]


def _add_up(fields: Fields, before: Fields) -> None:
    """With no donor, the dosages were set one by one. Make the haplotypes' sum to the whole."""

    def excess(cell: Fields) -> float:
        both, whole = numbers(cell.get("HDS", "")), numbers(cell.get("DS", ""))
        return whole[0] - sum(both) if len(both) == 2 and whole else 0

    if abs(excess(before)) < 0.005 < abs(gap := excess(fields)):
        parts = fields["HDS"].split(",")
        at = min(range(2), key=lambda at: float(parts[at]) * (1 if gap > 0 else -1))
        parts[at] = spelled_like(fields["DS"], float(parts[at]) + gap)
        fields["HDS"] = ",".join(parts)
