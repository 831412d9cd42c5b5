"""Ids that stand in other text: a note, a link, a formula's string or a file's metadata."""

import re
from collections.abc import Iterable, Mapping
from functools import cached_property

_WORD = re.compile(r"[^\W_]+")
_SURE_LENGTH = 6
_MOST_WORDS = 8


def is_distinctive(id: str) -> bool:
    """Tell whether an id cannot be mistaken for a count, an age or a word."""
    return len(id) >= (_SURE_LENGTH if id.isdigit() or id.isalpha() else 3)


class Mentions:
    """Finds and replaces distinctive ids inside other text."""

    def __init__(self, renamed: Mapping[str, str]) -> None:
        self.renamed = {old: new for old, new in renamed.items() if is_distinctive(old)}
        self._shortest = min(map(len, self.renamed), default=0)
        counts = {len(_WORD.findall(id)) for id in self.renamed}
        self._counts = sorted((n for n in counts if 0 < n <= _MOST_WORDS), reverse=True)

    @cached_property
    def _lowered(self) -> dict[str, str]:
        """The ids that are also sought in other letter cases, as a file's name may have them."""
        sure = (id for id in self.renamed if len(id) >= _SURE_LENGTH and not id.isalpha())
        return {id.lower(): self.renamed[id] for id in sure}

    @classmethod
    def of(cls, ids: Iterable[str]) -> Mentions:
        """Return a finder that only tells whether a text holds one of these ids."""
        return cls(dict.fromkeys(ids, ""))

    def are_in(self, text: str) -> bool:
        return self.replaced(text) != text

    def in_data(self, text: str) -> str:
        """Replace ids in a cell of another column, where digits alone or E11 are just a code."""
        return text if text.isdigit() or len(text) < _SURE_LENGTH else self.replaced(text)

    def replaced(self, text: str) -> str:
        """Return the text with each id that stands as whole words replaced by its pseudonym."""
        if text in self.renamed or not self._counts or len(text) < self._shortest:
            return self.renamed.get(text, text)
        words, pieces, done = [word.span() for word in _WORD.finditer(text)], [], 0
        for at, (start, _) in enumerate(words):
            if start < done or re.fullmatch(r"\d\.\d", text[max(start - 2, 0) : start + 1]):
                continue
            for stop in (words[at + n - 1][1] for n in self._counts if at + n <= len(words)):
                found = text[start:stop]
                if (new := self.renamed.get(found, self._lowered.get(found.lower()))) is not None:
                    pieces += [text[done:start], new]
                    done = stop
                    break
        return "".join(pieces) + text[done:]
