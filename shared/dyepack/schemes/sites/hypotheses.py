"""The attacks that the tracer considers: a merge of some copies, then a repair, then noise.

An attack is one of the `MERGES` followed by one of the `channels`. These hypotheses only steer the
weights of the score. The bound holds if every one of them is wrong.
"""

from functools import cache
from math import comb, exp, log2

import numpy as np
from numpy.typing import NDArray

from dyepack.schemes.sites.plan import STURDY_STEP, UNSURE_ODDS, Sites

# What a leak shows at a site.
KEPT, MARKED, NEITHER = 0, 1, 2
LARGEST = 12

# Coalition sizes and merging rules, each with the belief that it starts from.
_SIZES = {2: 0.1, 3: 0.15, 4: 0.2, 5: 0.1, 6: 0.1, 8: 0.15, LARGEST: 0.04}
_ALONE = 0.16
_RULES = {
    "majority": 0.12,
    "leaning majority": 0.15,
    "minority": 0.12,
    "coin": 0.15,
    "interleaving": 0.2,
    "likeliest": 0.09,
    "pooled repair": 0.05,
    "harsh pooled repair": 0.02,
    "unmarked": 0.03,
    "marked": 0.02,
    "blank": 0.05,
}
MERGES = [(1, "interleaving"), *((size, rule) for size in _SIZES for rule in _RULES)]
MERGE_SIZE = np.array([size for size, _ in MERGES])
MERGE_PRIOR = np.array([_ALONE, *(_SIZES[size] * _RULES[rule] for size, rule in MERGES[1:])])

# A merge's outcomes: the three above, then the same for a merge that blanks what it disputes.
OUTCOMES = 6

# Sites are graded by their odds under the best model we have. The cuts are in sixteenths of a bit,
# and each grade's typical odds in bits. A model is sure that a site of grade 0 is a mark.
_GRADE_CUTS, _GRADE_ODDS = (UNSURE_ODDS, -72, -32, 8), (-11.0, -5.7, -3.3, -0.8, 3.0)
GRADES = len(_GRADE_ODDS)
# A site's lean is its grade, and whether its detour is likelier under the first-order model.
LEANS = 2 * GRADES
# Its traits are its grade, and these bits.
_FRAIL, _WEAK, _ODD_ORIGINAL, _UNLIKELY, _PER_GRADE = 1, 2, 4, 8, 16
TRAITS = _PER_GRADE * GRADES
# In bits: the benefit of the doubt that a repair gives to a value that every copy has. It is about
# log2(2 / rate) at the rate that the leakers assume.
GENTLE_REPAIR, HARSH_REPAIR = 6.0, 3.0
_REPAIR_PRIOR = np.array([0.73, 0.04, 0.07, 0.05, 0.04, 0.03, 0.02, 0.01, 0.01])
# Noise at the sites beyond that seen elsewhere, for leakers who aim.
_EXTRA_NOISE = {0.0: 0.85, 0.2: 0.15}
CHANNEL_PRIOR = np.outer(_REPAIR_PRIOR, list(_EXTRA_NOISE.values())).ravel()


def grade_of(sites: Sites) -> NDArray[np.int64]:
    """Grade each site by how plausible the best model finds its mark, from 0 for clearly
    implausible.
    """
    return np.searchsorted(_GRADE_CUTS, sites.doubt, "right")


def lean_of(sites: Sites) -> NDArray[np.int64]:
    """Classify each site by which way colluders who consult a model would decide it."""
    return grade_of(sites) * 2 + (sites.odds > 0)


def traits_of(sites: Sites) -> NDArray[np.int64]:
    """Encode, for each site, the traits that decide whether a repair would undo its mark.

    The cuts are in sixteenths of a bit.
    """
    return (
        (sites.weakest < -48) * _FRAIL
        + (sites.weakest < STURDY_STEP) * _WEAK
        + (sites.weakest_original < STURDY_STEP) * _ODD_ORIGINAL
        + (sites.odds < -32) * _UNLIKELY
        + grade_of(sites) * _PER_GRADE
    )


def is_sure(traits: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Tell, from their `traits`, at which sites a model would be sure that a mark is not the true
    value.
    """
    return traits < _PER_GRADE


def outlasts_repair(grade: int, share: float, benefit: float = GENTLE_REPAIR) -> float:
    """Return the chance that haplotype repair leaves a mark that this `share` of the copies carry.

    `grade` is the mark's plausibility, from `grade_of`, and `benefit` is how many bits of trust a
    repair gives to a value that every copy has. The leakers' model is not ours, so its odds scatter
    widely around ours. The curve was fitted to `attacks.HaplotypeRepair` on the shipped genomes,
    for one, three and four copies.
    """
    if 0 < share < 1:
        votes = min(1.4 * log2(share / (1 - share)) - 2.2, benefit)
    else:
        votes = benefit if share else -benefit - 4
    return 0.93 / (1 + exp(-0.5 * (_GRADE_ODDS[grade] + votes)))


def _marked_chance(rule: str, size: int, carriers: int, lean: int) -> float:
    """Give the chance that merging `size` copies by `rule` keeps a mark that so many `carriers`
    have.

    `lean` is the site's class, from `lean_of`.
    """
    grade, likelier = divmod(lean, 2)
    if rule.endswith("pooled repair"):
        return outlasts_repair(
            grade, carriers / size, HARSH_REPAIR if "harsh" in rule else GENTLE_REPAIR
        )
    if carriers in (0, size):
        return carriers / size
    tie = 2 * carriers == size
    return {
        "majority": 0.5 if tie else float(2 * carriers > size),
        "leaning majority": (0.7 if likelier else 0.2) if tie else float(2 * carriers > size),
        "minority": 0.5 if tie else float(2 * carriers < size),
        "coin": 0.5,
        "interleaving": carriers / size,
        "likeliest": 0.95 if likelier else 0.02,
        "unmarked": 0.0,
        "marked": 1.0,
        "blank": 0.0,
    }[rule]


@cache
def merge_outcomes() -> NDArray[np.float32]:
    """Tabulate the chance of each outcome of a merge, as [merge, carriers, lean, outcome].

    Carriers past the size of the coalition count as all of it.
    """
    table = np.zeros((len(MERGES), LARGEST + 1, LEANS, OUTCOMES), np.float32)
    for merge, (size, rule) in enumerate(MERGES):
        for carriers in range(size + 1):
            for lean in range(LEANS):
                marked = _marked_chance(rule, size, carriers, lean)
                outcome: tuple[float, ...] = (1 - marked, marked, 0, 0, 0, 0)
                if rule == "blank":
                    outcome = (0, 0, 0, carriers == 0, carriers == size, 0 < carriers < size)
                table[merge, carriers:, lean] = outcome
    return table


_WAYS = np.array([[comb(n, k) for k in range(LARGEST + 1)] for n in range(LARGEST + 1)])


def merged(biases: NDArray[np.float64], known: int) -> NDArray[np.float32]:
    """Tabulate the chance of each outcome of a merge when `known` of its colluders are known.

    The table is [bias, carriers among the known, lean, merge, outcome]. The coalition's other
    members carry each site with its bias.
    """
    others = np.maximum(MERGE_SIZE - known, 0)[:, None, None]
    count, bias = np.arange(LARGEST + 1 - known), biases[:, None]
    binomial = _WAYS[others, count] * bias**count * (1 - bias) ** np.maximum(others - count, 0)
    outcomes = merge_outcomes()[:, count[:, None] + np.arange(known + 1)]
    mixed = binomial.astype(np.float32) @ outcomes.reshape(len(MERGES), len(count), -1)
    shaped = mixed.reshape(len(MERGES), len(biases), known + 1, LEANS, OUTCOMES)
    return np.ascontiguousarray(shaped.transpose(1, 2, 3, 0, 4))


@cache
def _repairs() -> NDArray[np.float64]:
    """Tabulate how each repair changes what a site shows, as [traits, repair, before, after]."""
    table = np.zeros((TRAITS, len(_REPAIR_PRIOR), 3, 3))
    for traits in range(TRAITS):
        odd = 0.5 if traits & _ODD_ORIGINAL else 0.0
        grade = traits // _PER_GRADE
        # For each repair: the chance that it removes a mark, and that it invents one.
        effects = [
            (0.0, 0.0),  # none
            (0.85 if traits & _FRAIL else 0.05, odd / 3),  # the correlation attack, gently
            (0.85 if traits & _WEAK else 0.15, odd),  # and harshly
            *(  # haplotype repair, gently and harshly
                (1 - outlasts_repair(grade, 1, benefit), outlasts_repair(grade, 0, benefit))
                for benefit in (GENTLE_REPAIR, HARSH_REPAIR)
            ),
            (0.5, 0.0),  # a model that we lack
            (0.7, 0.3) if grade else (0.1, 0.0),  # redrawing where a model is unsure
            # Tossing a coin at the likeliest sites, then at more of them. A mark always draws
            # suspicion, as the way back is likely; an unlikely detour that was not taken does not.
            (0.5, 0.05 if traits & _UNLIKELY else 0.45),
            (0.5, 0.08 if traits & _FRAIL else 0.47),
        ]
        for repair, (removed, invented) in enumerate(effects):
            table[traits, repair, KEPT] = 1 - invented, invented, 0
            table[traits, repair, MARKED] = removed, 1 - removed, 0
    table[:, :, NEITHER, NEITHER] = 1
    return table


def channels(noise: float, states: int) -> NDArray[np.float64]:
    """Tabulate the chance of what a leak shows at a site, after repair and `noise`, given the
    merge.

    The table is [traits, shown, outcome, channel], and assumes that no point is lost. A flip to a
    third state shows neither value, so like a lost point it says nothing; the caller accounts for
    both at once.
    """
    flips = np.array([noise + (1 - noise) * extra for extra in _EXTRA_NOISE])
    wrong = flips / max(states - 1, 1)
    swapped = np.clip(wrong / (wrong + 1 - flips), 0.004, 0.49)
    confusion = np.zeros((len(flips), 3, 3))
    confusion[:, KEPT, KEPT] = confusion[:, MARKED, MARKED] = 1 - swapped
    confusion[:, KEPT, MARKED] = confusion[:, MARKED, KEPT] = swapped
    confusion[:, NEITHER] = 0.01, 0.01, 0.98
    return (
        np.tensordot(_repairs(), confusion, (3, 1))
        .transpose(0, 4, 2, 1, 3)
        .reshape(TRAITS, 3, 3, -1)
    )
