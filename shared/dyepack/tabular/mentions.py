"""Ids that stand in other text: a note, a link, a formula's string, metadata or a file's name."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from dyepack.tabular.labels import Labels

_WORD = re.compile(r"[^\W_]+")
_RUN = re.compile(r"[^\W\d_]+|\d+")
_NOT_ALPHANUMERIC = re.compile(r"[\W_]+")
_PADDING = re.compile(r"(?<!\d)0+(?=\d)")
_SEPARATOR = re.compile(r"[-_./#:\s\u2010-\u2015]{0,3}")
_DATE_OR_DECIMAL = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d{4})(?!\d).*|\d+\.\d+|.*:.*", re.S
)
_SURE_LENGTH = 6
_MOST_WORDS = 8
_MOST_RUNS = 40
_MOST_FORMS, _MOST_COMPARED = 20, 10_000
_UUID = r"[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}"
# The fewest characters with which a text that is not spelled as an id is still taken for it:
_SURE_MIXED = 5  # letters and digits
_SURE_GROUPED = 7  # digits in groups
_SURE_JOINED = 9  # digits that are joined to letters, as those of rs1234567 are


def is_distinctive(id: str) -> bool:
    """Tell whether an id cannot be mistaken for a count, an age or a word."""
    return len(id) >= (_SURE_LENGTH if id.isdigit() or id.isalpha() else 3)


def suspects_in(text: str, ids: Sequence[str]) -> list[int]:
    """Return the places of the ids that one short text could mention, judging by their ends."""
    letters = _NOT_ALPHANUMERIC.sub("", text).casefold()
    ends = [id[-4:] for id in ids]
    present = {end for end in set(ends) if _last_run(end) in letters}
    return [at for at, end in enumerate(ends) if end in present]


def find_lookalikes(text: str, ids: Sequence[str]) -> list[str]:
    """Return the further ids in a text: those that look like `ids`, as PT-000124 does PT-000123.

    A bare number counts only if it lies among the ids. Ids of many different forms give none.
    """
    sure = [id for id in ids if len(id) >= _SURE_LENGTH and not id.isalpha()]
    forms = {_UUID if re.fullmatch(_UUID, id) else _form_of(id) for id in sure[:_MOST_COMPARED]}
    if not 0 < len(forms) <= _MOST_FORMS:
        return []
    found = re.findall(rf"(?<![^\W_])(?<!\d\.)(?:{'|'.join(forms)})(?![^\W_]|\.\d)", text)
    known, least, most = set(ids), min(sure), max(sure)
    new = (id for id in dict.fromkeys(found) if id not in known)
    return [id for id in new if not id.isdigit() or least <= id <= most]


class Mentions:
    """Finds and replaces distinctive ids inside other text.

    With `loosely`, an id is also found with other separators or leading zeros, as PT-000123 is in
    "pt 123". Copies of the files that 0.2.0 stored are written without that.
    """

    def __init__(self, renamed: Mapping[str, str], *, loosely: bool = True) -> None:
        self._every, self._loosely = renamed, loosely
        self.renamed = {old: new for old, new in renamed.items() if is_distinctive(old)}

    @classmethod
    def of(cls, ids: Iterable[str]) -> Mentions:
        """Return a finder that only tells whether a text holds one of these ids."""
        return cls(dict.fromkeys(ids, ""))

    def are_in(self, text: str) -> bool:
        """Tell whether the text holds any of the ids."""
        return self.replaced(text) != text

    def in_data(self, text: str) -> str:
        """Return a cell of a column that holds no ids, with any ids in it replaced by pseudonyms.

        A cell of digits alone, or a short one such as E11, is just a code and is left as it is.
        """
        return text if text.isdigit() or len(text) < _SURE_LENGTH else self.replaced(text)

    def in_name(self, name: str, *, is_one_person: bool) -> str:
        """Replace ids in a file's name. In one person's file, even a short number is that id."""
        if is_one_person and not self.renamed:
            return _WORD.sub(lambda x: self._every.get(x[0], x[0]), name)
        return self.replaced(name)

    def replaced(self, text: str) -> str:
        """Return the text with each id in it replaced by its pseudonym."""
        if text in self.renamed or not self.renamed:
            return self.renamed.get(text, text)
        pieces, done = [], 0
        for start, stop, new in (*self._as_spelled(text), (len(text), len(text), "")):
            pieces += [self._respelled(text, done, start), new]
            done = stop
        return "".join(pieces)

    def suspects(self, texts: Labels) -> NDArray[np.int64]:
        """Return the indexes of the few `texts` that are worth reading one by one."""
        if (words := self._last_words) is None:
            return np.arange(len(texts))
        found = texts.having_words(words)
        if self._loosely and texts.matching(r"\d").any() and self._skeletons:
            return np.union1d(found, np.flatnonzero(texts.matching(self._loose_pattern)))
        return found

    def _as_spelled(self, text: str) -> Iterator[tuple[int, int, str]]:
        """Yield the start, stop and pseudonym of each id that stands as whole words."""
        words, done = [word.span() for word in _WORD.finditer(text)], 0
        for at, (start, _) in enumerate(words):
            if start < done or _follows_a_point(text, start):
                continue
            for stop in (words[at + n - 1][1] for n in self._counts if at + n <= len(words)):
                found = text[start:stop]
                if (new := self.renamed.get(found, self._lowered.get(found.lower()))) is not None:
                    yield start, stop, new
                    done = stop
                    break

    def _respelled(self, text: str, first: int, last: int) -> str:
        """Return `text[first:last]` with pseudonyms for the ids that it spells in other ways."""
        if not self._loosely:
            return text[first:last]
        runs, pieces, done = [run.span() for run in _RUN.finditer(text, first, last)], [], first
        for at, (start, _) in enumerate(runs):
            if start >= done and (found := self._longest_id(text, runs[at : at + _MOST_RUNS])):
                pieces += [text[done:start], found[1]]
                done = found[0]
        return "".join(pieces) + text[done:last]

    def _longest_id(self, text: str, runs: Sequence[tuple[int, int]]) -> tuple[int, str] | None:
        """Find the longest id that starts at the first of these `runs` of letters or of digits.

        Return the offset at which it ends and its pseudonym, or None if there is none.
        """
        start, previous, joined, found = runs[0][0], runs[0][0], "", None
        for begin, stop in runs:
            if not _SEPARATOR.fullmatch(text, previous, begin):
                break
            joined, previous = _PADDING.sub("", joined + text[begin:stop].casefold()), stop
            if len(joined) > self._longest or joined[:2] not in self._openings:
                break
            if (new := self._skeletons.get(joined)) is not None and _is_sure(text, start, stop):
                found = stop, new
        return found

    @cached_property
    def _counts(self) -> list[int]:
        """The numbers of words that ids have, from the most."""
        counts = {len(_WORD.findall(id)) for id in self.renamed}
        return sorted((n for n in counts if 0 < n <= _MOST_WORDS), reverse=True)

    @cached_property
    def _lowered(self) -> dict[str, str]:
        """The ids that are also sought in other letter cases, as a file's name may have them."""
        sure = (id for id in self.renamed if len(id) >= _SURE_LENGTH and not id.isalpha())
        return {id.lower(): self.renamed[id] for id in sure}

    @cached_property
    def _last_words(self) -> Labels | None:
        """The last word of each id, or None if some id is not made of ASCII words."""
        from dyepack.tabular.labels import Labels

        ids = Labels.of(self.renamed)
        return ids.last_words() if ids.matching(r"^[ -~]*[0-9A-Za-z][ -~]*$").all() else None

    @cached_property
    def _skeletons(self) -> dict[str, str | None]:
        """Each pseudonym, by its id without case, separators or padding; None if ids share that.

        Only ids with a digit are listed.
        """
        found: dict[str, str | None] = {}
        for id, new in self.renamed.items():
            if (skeleton := _skeleton(id)) and not skeleton.isalpha():
                found[skeleton] = None if skeleton in found else new
        return found

    @cached_property
    def _longest(self) -> int:
        """The length of the longest id, without its separators and padding zeros."""
        return max(map(len, self._skeletons), default=0)

    @cached_property
    def _openings(self) -> set[str]:
        """How a text may start, if it is to become an id's skeleton."""
        return {"0", *(skeleton[:n] for skeleton in self._skeletons for n in (1, 2))}

    @cached_property
    def _loose_pattern(self) -> str:
        """A pattern, in RE2's syntax, that any text with a respelled id matches."""
        gap = r"[^0-9a-z]{0,9}"  # A separator may be three characters of three bytes each.
        prefixes = {skeleton.rstrip("0123456789") for skeleton in self._skeletons}
        if len(prefixes) <= _MOST_WORDS and all(x.isascii() and x.isalpha() for x in prefixes):
            return rf"(?i)({'|'.join(map(gap.join, prefixes))}){gap}\d"
        if all(map(str.isdigit, self._skeletons)):
            digits = min(max(min(map(len, self._skeletons)), _SURE_LENGTH), 20)
            apart, joined = (rf"(\d{gap}){{{n}}}" for n in (digits, max(digits, _SURE_JOINED)))
            return rf"(^|[^0-9A-Za-z]){apart}|{joined}"
        return r"\d"


def _skeleton(id: str) -> str:
    """Return an id without its letter case, its separators and the zeros that pad its numbers."""
    if id.isascii() and id.isdigit():
        return id.lstrip("0") or "0"
    return _PADDING.sub("", _NOT_ALPHANUMERIC.sub("", id).casefold())


def _form_of(id: str) -> str:
    """Return a pattern that matches this id with any other digits."""
    return re.sub(r"\d", r"\\d", re.escape(id))


def _last_run(text: str) -> str:
    """Return the last letters or digits of a text, as any respelling of it has them."""
    return "".join(_RUN.findall(text)[-1:]).casefold().lstrip("0")


def _follows_a_point(text: str, start: int) -> bool:
    """Tell whether the text at `start` is the digits after a decimal point."""
    return bool(re.fullmatch(r"\d\.\d", text[max(start - 2, 0) : start + 1]))


def _is_sure(text: str, start: int, stop: int) -> bool:
    """Tell whether text that has an id's skeleton is too long and distinct to be anything else."""
    found = text[start:stop]
    plain = _NOT_ALPHANUMERIC.sub("", found)
    joined_before, joined_after = (
        text[max(start - 1, 0) : start].isalnum(),
        text[stop : stop + 1].isalnum(),
    )
    if not plain.isdigit():
        needed = _SURE_LENGTH if joined_before or joined_after else _SURE_MIXED
        return len(plain) >= needed
    if _follows_a_point(text, start) or _DATE_OR_DECIMAL.fullmatch(found):
        return False
    needed = _SURE_LENGTH if found == plain else _SURE_GROUPED
    return len(plain.lstrip("0")) >= (_SURE_JOINED if joined_before or joined_after else needed)
