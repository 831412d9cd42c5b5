"""Search the text of a trial copy for real ids, in any letter case, padding or separators.

It shares no code with what replaces them. How an id is sought depends on what else it could be:

- An id with letters, such as PT482913, is found wherever it stands, if it has six characters.
- A number of six digits may also be an amount or a position. It counts only if chance would seldom
  give so many matches, or if a place lists nearly every id.
- A short code, such as P17, counts only if a place lists nearly every id.
- Shorter numbers, and words, are not sought here. `cells.py` checks the columns where ids stand.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray
from scipy.special import gammainc

from dyepack.domains.genotypes.people.names import is_generic
from dyepack.releases.checking.cells import as_ids, as_mask
from dyepack.releases.checking.trial import without_padding
from dyepack.tabular.columns import Mask, Rows, fold
from dyepack.tabular.digests import mixed
from dyepack.tabular.labels import Labels, buffers_of, distinct

_SURE_LENGTH = 6
_SHORTEST_CODE = 3
_MOST_DIGITS = 18  # that fit a 64-bit integer
_MOST_WORDS = 8
_BATCH_BYTES = 4 << 20
_NEARLY_ALL, _FEWEST_LISTED = 0.9, 3
_NEIGHBOURS = 4
# How seldom chance must give as many matches: among the numbers in a text, and among values.
_SELDOM_IN_TEXT, _SELDOM_IN_VALUES = 1e-2, 1e-5

_NOT_ASCII = re.compile(r"[^\x00-\x7f]")
_LONG_NUMBER = r"(^|[^0-9A-Za-z])\d([ ._/-]?\d){5}"
_DATE = r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?"
_NO_ID = rf"\b({_DATE})(\b|T)|\d+(:\d+)+(\.\d+)?"
_DECIMAL = r"(^|[^\d.])\d*\.\d+($|[^\d.]|\.$|\.\D)"
_VALUE = r'^[\s"]*[-+]?\d[\d ._/-]*[\s"]*$'
_PLAIN_MEASURE = rf"^([-+]?\d*\.\d*[1-9]\d*|({_DATE})([T ][\d:.+Z-]+)?)$"

type Numbers = NDArray[np.int64]


class Content(Enum):
    """What a place holds, which says how likely a number in it is to be something else."""

    PROSE = auto()  # a name, a header or a note
    CELLS = auto()  # a number by itself is a value, and one among words is in prose
    VALUES = auto()  # every number is a value
    POSITIONS = auto()  # so many numbers that none can be told from an id


@dataclass(frozen=True)
class Place:
    """Some text of a copy."""

    name: str  # for a message, such as "the column notes"
    texts: Labels | Sequence[str]
    content: Content = Content.PROSE
    way_out: str = "Take it out there"


class IdFinder:
    """Tells whether a place holds one of these real ids."""

    def __init__(self, ids: Sequence[str], pseudonyms: Sequence[str]) -> None:
        every = _in_ascii(as_ids(Labels.of(ids)))
        # A pseudonym has a real id's shape, and by chance may be somebody else's id.
        every = _where(every, ~every.among(as_ids(Labels.of(pseudonyms))))
        tight = _tight(every)
        is_long = tight.lengths >= _SURE_LENGTH
        is_digits = as_mask(pc.ascii_is_decimal(tight.array))
        is_number = is_digits & (tight.lengths <= _MOST_DIGITS)
        is_word = as_mask(pc.ascii_is_alpha(every.array))
        self._numbers = np.unique(_as_numbers(_where(tight, is_number & is_long)))
        self._long = _LongIds(_where(every, is_long & ~is_number & ~is_word))
        is_code = ~is_digits & (tight.lengths >= _SHORTEST_CODE) & (is_word | ~is_long)
        self._codes = _where(tight, is_code)

    @property
    def seeks_numbers(self) -> bool:
        """Whether any of the ids is a number that is long enough to search for."""
        return bool(len(self._numbers))

    @property
    def seeks_anything(self) -> bool:
        """Whether any of the ids is distinctive enough to search for."""
        return self.seeks_numbers or bool(len(self._codes) or len(self._long.ids))

    def is_in(self, place: Place) -> bool:
        """Tell whether this text of a copy holds real ids, beyond what chance would explain."""
        texts = Labels.of(place.texts)
        texts = _where(texts, texts.lengths >= (_SHORTEST_CODE if self._codes else _SURE_LENGTH))
        texts = _in_ascii(Labels(distinct(texts.array)[0]))
        return bool(texts) and (
            self._long.are_in(texts)
            or self._lists_the_codes(texts, place.content)
            or self._has_numbers(texts, place.content)
        )

    def _lists_the_codes(self, texts: Labels, content: Content) -> bool:
        """Tell whether the texts list nearly all of the short ids, such as P17."""
        if len(self._codes) < _FEWEST_LISTED or content is Content.POSITIONS:
            return False
        listed = self._codes.among(_tight(texts))
        if content is Content.PROSE:
            listed |= self._codes.among(texts.words()[0])
        return bool(listed.mean() >= _NEARLY_ALL)

    def _has_numbers(self, texts: Labels, content: Content) -> bool:
        """Tell whether more of the numbers in these texts are real ids than chance explains."""
        if not self.seeks_numbers or content is Content.POSITIONS:
            return False
        is_plain = as_mask(pc.ascii_is_decimal(texts.array))
        plain, texts = _where(texts, is_plain), _where(texts, ~is_plain)
        texts = _where(texts, texts.matching(_LONG_NUMBER))
        texts = _where(texts, ~texts.matching(_PLAIN_MEASURE))
        is_value = texts.matching(_VALUE) | (content is Content.VALUES)
        values = np.union1d(_long_numbers(plain), _numbers_in(_where(texts, is_value)))
        in_text = _numbers_in(_where(texts, ~is_value))
        if content is Content.PROSE:
            in_text = np.union1d(in_text, values)
        return self._are_beyond_chance(
            in_text, self._share_of_all, _SELDOM_IN_TEXT
        ) or self._are_ids(values, content)

    def _are_ids(self, values: Numbers, content: Content) -> bool:
        """Tell whether these numbers list nearly all the ids, or match more than chance
        explains.
        """
        found = np.count_nonzero(self._are_known(values))
        whole = max(len(self._numbers), len(values) * (content is Content.CELLS))
        if found >= max(_FEWEST_LISTED, _NEARLY_ALL * whole):
            return True
        # Both ids and amounts may be round.
        uneven = values[values % 100 > 0]
        return self._are_beyond_chance(uneven, self._share_nearby, _SELDOM_IN_VALUES)

    def _are_known(self, numbers: Numbers) -> Mask:
        """Return a mask of the numbers that are real ids."""
        return self._numbers.take(np.searchsorted(self._numbers, numbers), mode="clip") == numbers

    def _are_beyond_chance(
        self, numbers: Numbers, chance: Callable[[Numbers], NDArray[np.float64]], seldom: float
    ) -> bool:
        """Tell whether more of these numbers are ids than Poisson's law makes likely.

        `chance` gives each number's probability of being one, and `seldom` is the p-value to beat.
        """
        found = np.count_nonzero(self._are_known(numbers))
        return bool(found and gammainc(found, chance(numbers).sum()) < seldom)

    def _share_of_all(self, numbers: Numbers) -> NDArray[np.float64]:
        """For each number, the share of all numbers of up to its length that are ids."""
        limits = 10.0 ** np.floor(np.log10(numbers.clip(10 ** (_SURE_LENGTH - 1))) + 1)
        return np.searchsorted(self._numbers, limits) / limits

    def _share_nearby(self, numbers: Numbers) -> NDArray[np.float64]:
        """For each number, the share of the numbers around it that are ids, as in a series."""
        ids, at = self._numbers, np.searchsorted(self._numbers, numbers)
        low, high = ((at + step).clip(0, len(ids) - 1) for step in (-_NEIGHBOURS, _NEIGHBOURS))
        span = np.maximum(ids[high], numbers) - np.minimum(ids[low], numbers)
        return np.maximum((high - low) / span.clip(1), self._share_of_all(numbers))


class _LongIds:
    """Finds ids that no count or word could be, as any run of whole words.

    A hash of each run, without its zeros, picks the few that are worth comparing.
    """

    def __init__(self, ids: Labels) -> None:
        self.ids = ids
        data, edges = buffers_of(_tight(ids).array)
        hashes = _RunHasher(data, edges)
        own, lengths = hashes.of(np.arange(len(ids)), 1), np.diff(hashes.edges)
        self._order = np.argsort(own)
        self._hashes, self._lengths = own[self._order], np.unique(lengths)
        self._needs_letter = bool(ids.matching("[a-z]").all())

    def are_in(self, texts: Labels) -> bool:
        """Tell whether any of the texts holds one of the ids, as a run of whole words."""
        if not self.ids:
            return False
        if self._needs_letter:
            texts = _where(texts, texts.matching("[A-Za-z]"))
        batch = np.cumsum(texts.lengths) // _BATCH_BYTES
        batches = np.split(np.arange(len(texts)), np.flatnonzero(np.diff(batch)) + 1)
        return any(self._are_in_batch(texts.take(some)) for some in batches if len(some))

    def _are_in_batch(self, texts: Labels) -> bool:
        """Tell whether any text in one batch holds one of the ids, as a run of whole words."""
        words, text_of = texts.words()
        data, edges = buffers_of(words.array)
        hashes = _RunHasher(data, edges)
        for count in range(1, min(_MOST_WORDS, len(words)) + 1):
            fits = text_of[count - 1 :] == text_of[: len(words) - count + 1]
            fits &= np.isin(hashes.edges[count:] - hashes.edges[:-count], self._lengths)
            firsts = np.flatnonzero(fits)
            found = hashes.of(firsts, count)
            lows = np.searchsorted(self._hashes, found)
            for at in np.flatnonzero(self._hashes.take(lows, mode="clip") == found):
                run = data[edges[firsts[at]] : edges[firsts[at] + count]].tobytes().decode()
                high = np.searchsorted(self._hashes, found[at], "right")
                if any(_is_spelling(run, id) for id in self.ids.at(self._order[lows[at] : high])):
                    return True
        return False


class _RunHasher:
    """Hashes runs of words by their length and their last eight bytes, leaving out zeros."""

    def __init__(self, data: NDArray[np.uint8], edges: Rows) -> None:
        is_kept = data != ord("0")
        self.edges = np.append(0, np.cumsum(is_kept))[edges]
        padded = np.concatenate((np.zeros(8, np.uint8), data[is_kept]))
        self._before = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))

    def of(self, firsts: Rows, count: int) -> NDArray[np.uint64]:
        """Return the hash of each run of `count` words that starts at one of the words `firsts`."""
        stops = self.edges[firsts + count]
        lengths = stops - self.edges[firsts]
        return mixed(lengths, self._before[stops] >> (8 * (8 - lengths).clip(0)).astype(np.uint64))


def _is_spelling(run: str, id: str) -> bool:
    """Tell whether a run of letters and digits is this id, perhaps with other leading zeros."""
    tight = re.sub("[^a-z0-9]", "", id)
    if sum(map(str.isdigit, tight)) < 3 and is_generic(id):
        return False  # such as Sample1, which a file may say of anything
    bare = without_padding(tight)
    return run == tight or (len(bare) >= _SURE_LENGTH and without_padding(run) == bare)


def _where(texts: Labels, kept: Mask) -> Labels:
    """Return the texts that the mask `kept` flags."""
    return texts if kept.all() else texts.take(np.flatnonzero(kept))


def _tight(texts: Labels) -> Labels:
    """Return ASCII texts in lower case, with only their letters and digits."""
    if as_mask(pc.ascii_is_alnum(texts.array)).all():
        return Labels(pc.ascii_lower(texts.array))
    words, text_of = texts.words()
    lengths = np.bincount(text_of, words.lengths, len(texts)).astype(np.int64)
    return Labels.from_buffers(words.data, lengths)


def _in_ascii(texts: Labels) -> Labels:
    """Spell each letter outside ASCII as two inside it, and each other such sign as a space."""

    def spelled(found: re.Match[str]) -> str:
        high, low = divmod(ord(found[0]) % 676, 26)
        return chr(97 + high) + chr(97 + low) if found[0].isalnum() else " "

    if not (texts.data > 127).any():
        return texts
    return Labels.of(x if x.isascii() else _NOT_ASCII.sub(spelled, fold(x)) for x in texts)


def _as_numbers(digits: Labels) -> Numbers:
    """Parse texts of digits as 64-bit integers."""
    return np.asarray(np.from_dlpack(digits.array.cast("i8")) if len(digits) else (), np.int64)


def _long_numbers(words: Labels) -> Numbers:
    """Return, as integers, those of the words that are numbers of 6 to 18 digits."""
    fits = (words.lengths >= _SURE_LENGTH) & (words.lengths <= _MOST_DIGITS)
    return _as_numbers(_where(words, fits & as_mask(pc.ascii_is_decimal(words.array))))


def _numbers_in(texts: Labels) -> Numbers:
    """Return the distinct whole numbers of six digits or more, also those written in groups."""
    if not texts:
        return np.zeros(0, np.int64)
    plain = pc.replace_substring_regex(texts.array, r"^(\d+)\.0$", r"\1")
    plain = pc.replace_substring_regex(plain, _NO_ID, ";")
    plain = pc.replace_substring_regex(plain, _DECIMAL, ";")
    joined = plain
    for _ in range(2):  # A digit between two separators is part of only one match at a time.
        joined = pc.replace_substring_regex(joined, r"(\d)[ ._/-](\d)", r"\1\2")
    grouped = _long_numbers(Labels(joined).words()[0])
    # Six digits in groups are far more often an amount or a telephone number.
    return np.union1d(_long_numbers(Labels(plain).words()[0]), grouped[grouped >= 10**_SURE_LENGTH])
