"""The names of samples: match them between files, and replace them with pseudonyms."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from hashlib import blake2b

import numpy as np

from dyepack.domains.contract import RowIndex
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.tabular.identity import find_placeholders

# What programs and people call a sample when they have no id for it, with or without a number.
_GENERIC = re.compile(
    r"(?:(?:my|the|un)?(?:sample|samp|person|per|patient|subject|individual|indiv|ind|genome|name"
    r"|named|known|default|anonymous|anon|test|example|dummy|input|output|out|data|sorted|aligned"
    r"|tumou?r|normal|germline|proband|child|father|mother|case|control|donor|me|self|user|id|iid"
    r"|na|none|null|bam|vcf|gt|rg|sm|[a-z])?[\W_]*\d{0,4}[\W_]*){1,3}"
)
_ENOUGH_GENERIC = 5


def is_generic(name: str) -> bool:
    """Tell whether a sample's name is a placeholder, such as "sample1", that identifies nobody."""
    digits = sum(map(str.isdigit, name))
    return len(name) < 24 and digits < 5 and bool(_GENERIC.fullmatch(name.lower()))


def match_names(ours: Sequence[str], theirs: Sequence[str]) -> tuple[Offsets, Offsets]:
    """Return two parallel arrays: the indexes of each name that both lists have just once."""
    here, there = _unique_name_indexes(ours), _unique_name_indexes(theirs)
    pairs = [(place, there[name]) for name, place in here.items() if name in there]
    both = np.array(pairs, np.int64).reshape(-1, 2)
    return both[:, 0], both[:, 1]


def name_the_same_people(ours: Sequence[str], theirs: Sequence[str]) -> bool:
    """Tell whether two lists share a distinctive name, or else most of several generic ones."""
    shared = [ours[place] for place in match_names(ours, theirs)[0].tolist()]
    if len(shared) >= max(_ENOUGH_GENERIC, 0.8 * max(len(ours), len(theirs))):
        return True
    return not all(map(is_generic, shared))


def without_family_id(name: str) -> str:
    """Drop the family id that PLINK puts before a name, if it is 0 or the name again."""
    half = len(name) // 2
    if name[half : half + 1] == "_" and name[:half] == name[half + 1 :]:
        return name[:half]
    return name.removeprefix("0_")


def _unique_name_indexes(names: Sequence[str]) -> dict[str, int]:
    """Map each name that occurs once, without PLINK's family id, to its index."""
    names = list(map(without_family_id, names))
    counts = Counter(names)
    return {name: place for place, name in enumerate(names) if name and counts[name] == 1}


_WORD = re.compile(r"[^\W_]+")
_MOST_WORDS = 8  # in one id


def index_samples(
    samples: Sequence[str], others: Iterable[str] = (), *, all_are_people: bool = False
) -> RowIndex:
    """Return the RowIndex of these sample names, from which a copy renames and shuffles them.

    `others` are further ids to replace, of people with no genotypes, such as parents. Ids that mean
    nobody are left out, unless `all_are_people`.
    """
    names = [name for name in dict.fromkeys((*samples, *others)) if name]
    nobody = dict.fromkeys(() if all_are_people else find_placeholders(names))
    ids = [name for name in names if name not in nobody]
    places = {name: place for place, name in enumerate(ids)}
    digests = b"".join(blake2b(name.encode(), digest_size=8).digest() for name in samples)
    person = np.array([places.get(name, -1) for name in samples], np.int64)
    return RowIndex(ids, person, np.frombuffer(digests, "<u8"), placeholders=tuple(nobody))


def replace_names(text: str, names: Mapping[str, str]) -> str:
    """Return `text` with each key of `names` replaced by its value, except inside a word."""
    words = [word.span() for word in _WORD.finditer(text)]
    parts: list[str] = []
    done = 0
    for at, (start, _) in enumerate(words):
        for _, stop in reversed(words[at : at + _MOST_WORDS]):
            if start >= done and text[start:stop] in names:
                parts += text[done:start], names[text[start:stop]]
                done = stop
    return "".join((*parts, text[done:]))
