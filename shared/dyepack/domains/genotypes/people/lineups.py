"""A cohort's people, as pseudonyms and the order carrier need them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from hashlib import blake2b

import numpy as np

from dyepack.domains.contract import Lineup

_WORD = re.compile(r"[^\W_]+")
_MOST_WORDS = 8  # in one id


def lineup_of(samples: Sequence[str], others: Iterable[str] = ()) -> Lineup:
    """`others` are named in the file but have no genotypes, such as a parent."""
    ids = [name for name in dict.fromkeys((*samples, *others)) if name]
    places = {name: place for place, name in enumerate(ids)}
    digests = b"".join(blake2b(name.encode(), digest_size=8).digest() for name in samples)
    person = np.array([places.get(name, -1) for name in samples], np.int64)
    return Lineup(ids, person, np.frombuffer(digests, "<u8"))


def renamed(text: str, names: Mapping[str, str]) -> str:
    """With each name replaced wherever it stands apart from letters and digits, as in a path."""
    words = [word.span() for word in _WORD.finditer(text)]
    parts: list[str] = []
    done = 0
    for at, (start, _) in enumerate(words):
        for _, stop in reversed(words[at : at + _MOST_WORDS]):
            if start >= done and text[start:stop] in names:
                parts += text[done:start], names[text[start:stop]]
                done = stop
    return "".join((*parts, text[done:]))
