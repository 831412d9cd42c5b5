"""What samples' names say about who is who."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from dyepack.domains.genotypes.parsing.cells import Offsets

# What programs and people call a sample when they have no id for it, with or without a number.
_GENERIC = re.compile(
    r"(?:(?:my|the|un)?(?:sample|samp|person|per|patient|subject|individual|indiv|ind|genome|name"
    r"|named|known|default|anonymous|anon|test|example|dummy|input|output|out|data|sorted|aligned"
    r"|tumou?r|normal|germline|proband|child|father|mother|case|control|donor|me|self|user|id|iid"
    r"|na|none|null|bam|vcf|gt|rg|sm|[a-z])?[\W_]*\d{0,4}[\W_]*){1,3}"
)
_ENOUGH_GENERIC = 5


def is_generic(name: str) -> bool:
    digits = sum(map(str.isdigit, name))
    return len(name) < 24 and digits < 5 and bool(_GENERIC.fullmatch(name.lower()))


def namesakes(ours: Sequence[str], theirs: Sequence[str]) -> tuple[Offsets, Offsets]:
    """The places, here and there, of each name that both have once."""
    here, there = _places(ours), _places(theirs)
    pairs = [(place, there[name]) for name, place in here.items() if name in there]
    both = np.array(pairs, np.int64).reshape(-1, 2)
    return both[:, 0], both[:, 1]


def name_the_same_people(ours: Sequence[str], theirs: Sequence[str]) -> bool:
    """By names alone. Generic ones say so only when there are several, and most are shared."""
    shared = [ours[place] for place in namesakes(ours, theirs)[0].tolist()]
    if len(shared) >= max(_ENOUGH_GENERIC, 0.8 * max(len(ours), len(theirs))):
        return True
    return not all(map(is_generic, shared))


def plain(name: str) -> str:
    """Without the family's id that PLINK puts first, where that is 0 or the name again."""
    half = len(name) // 2
    if name[half : half + 1] == "_" and name[:half] == name[half + 1 :]:
        return name[:half]
    return name.removeprefix("0_")


def _places(names: Sequence[str]) -> dict[str, int]:
    names = list(map(plain, names))
    counts = Counter(names)
    return {name: place for place, name in enumerate(names) if name and counts[name] == 1}
