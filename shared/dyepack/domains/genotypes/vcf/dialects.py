"""Rewrite a sample whose fields go by other names: local alleles, AP1 and AP2, or no GT.

The cell is translated to the standard fields, rewritten by `samples`, and translated back.
"""

from collections.abc import Callable

from dyepack.domains.genotypes.parsing.numerals import format_like, parse_numbers
from dyepack.domains.genotypes.vcf.samples import Fields, fields_of

# Each local field's usual name, and what it has a value for: each allele, ALT or genotype.
_LOCAL = {"LAD": "R", "LADF": "R", "LADR": "R", "LEC": "A"} | dict.fromkeys(
    ("LPL", "LPP", "LGL", "LGP"), "G"
)
_HAPLOTYPES = ("AP1", "AP2")
REWRITTEN = {"LAA", *_LOCAL, *_HAPLOTYPES}
NO_LOCAL_ALLELES = ("", ".")
_PHRED_FOR_A_READ = 3, 20  # against a heterozygote, and against the other homozygote


def to_standard_fields(keys: str, cell: str, genotype: str) -> tuple[str, str]:
    """Return a sample's FORMAT `keys` and `cell` in standard fields, with `genotype` as GT.

    Local alleles' fields, such as LAD and LPL, become AD and PL. AP1 and AP2 give HDS.
    """
    own = fields_of(keys, cell)
    fields = {"GT": genotype} | {key: value for key, value in own.items() if key != "GT"}
    if set(_HAPLOTYPES) <= own.keys() and "HDS" not in own:
        fields["HDS"] = ",".join(own[key] for key in _HAPLOTYPES)
    if "LAA" in own:
        depth = int(
            sum(parse_numbers(own.get("LAD", "")) or parse_numbers(own.get("DP", "")) or [30])
        )
        for key in own.keys() & _LOCAL.keys():
            value = fields.pop(key)
            if own["LAA"] in NO_LOCAL_ALLELES:
                value = _with_alt(key, value, depth)
            fields[key if key[1:] in own else key[1:]] = value
    return ":".join(fields), ":".join(fields.values())


def rewrite_via_standard_fields(
    keys: str,
    cell: str,
    genotype: str,
    rewrite: Callable[[str, str], str],
    no_local_alleles: str | None,
) -> str:
    """Return a sample's cell with a new `genotype`, and other fields to match.

    `keys` is its FORMAT. `rewrite` takes the keys and cell from `to_standard_fields`, and returns
    the new cell. `no_local_alleles` is what the file writes as the LAA of a 0/0.
    """
    own = fields_of(keys, cell)
    usual_keys, usual = to_standard_fields(keys, cell, genotype)
    fields = fields_of(usual_keys, rewrite(usual_keys, usual))
    _reconcile_haplotype_dosages(fields, fields_of(usual_keys, usual))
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
    """Return a local field, such as LAD, of a call that lists only REF, with ALT's values added.

    `depth` is the call's number of reads, from which likelihoods are made up.
    """
    if _LOCAL[key] == "A":
        return "0"
    if len(parse_numbers(value)) != 1:
        return value
    if _LOCAL[key] == "R":
        return f"{value},0"
    phreds = (depth * phred for phred in _PHRED_FOR_A_READ)
    others = {"LGL": (f"{-p / 10:g}" for p in phreds), "LGP": ("0", "0")}.get(key, map(str, phreds))
    return ",".join((value, *others))


def _without_alt(key: str, value: str, empty: str) -> str:
    """Reduce a local field, such as LAD, to what it holds in a call that lists only REF.

    `empty` is how the file writes a list with no values.
    """
    if _LOCAL[key] == "A":
        return empty
    if _LOCAL[key] == "R" and (reads := parse_numbers(value)):
        return f"{sum(reads):.0f}"
    return value.partition(",")[0]


def _reconcile_haplotype_dosages(fields: Fields, before: Fields) -> None:
    """Make the two HDS values add up to DS again, in place, if they did `before` the mark."""

    def excess(cell: Fields) -> float:
        both, whole = parse_numbers(cell.get("HDS", "")), parse_numbers(cell.get("DS", ""))
        return whole[0] - sum(both) if len(both) == 2 and whole else 0

    if abs(excess(before)) < 0.005 < abs(gap := excess(fields)):
        parts = fields["HDS"].split(",")
        at = min(range(2), key=lambda at: float(parts[at]) * (1 if gap > 0 else -1))
        parts[at] = format_like(fields["DS"], float(parts[at]) + gap)
        fields["HDS"] = ",".join(parts)
