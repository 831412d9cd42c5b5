"""Look for a copy's ids in text, and say how likely as many would be there by chance.

Clean code is full of numbers. Of those with the shape of an id, each is one of the copy's with some
chance p: the share of that shape that the ids take up. So k of them stand within m in a row, among
n, with a chance of at most n C(m − 1, k − 1) p^k. Ids that lie so close together that p is near 1
count only on a line with other cells of their row.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dyepack.carriers.pseudonyms.spellings import find_numbers

_RUNS = (1, 2, 3, 4, 6, 8, 12, 16, 32, 64)  # the values of k that are tried
_FEWEST_DIGITS, _FEWEST_CHARACTERS = 6, 6  # in an id that counts by itself
_MOST_CHANCE, _DENSE = 0.3, 0.01
# These chances are judged and not computed: that a name such as HG00096 is one of the copy's, that
# a UUID is, and that a line with an id has three more of its row's numbers.
_OF_A_NAME, _OF_A_UUID, _OF_A_ROW = 0.03, 1e-15, 1e-3
_MOST_SHAPES, _CELLS_OF_A_ROW, _LONGEST_LINE = 50, 3, 4000
_NUMBER = re.compile(r"(?:[A-Za-z]{0,4}[-_]?(?=\d{9}))?([1-9]\d{0,17})")
_HEX = re.compile(r"(?i)[0-9a-f]{8}[0-9a-f-]{8,}")
_ANY_HEX = rb"[0-9a-f]{8}(?:-?[0-9a-f]{4}){2}(?:-[0-9a-f]{4}-)?[0-9a-f]*"
_WORD = re.compile(rb"[\w.-]+")
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)


class Sighting(NamedTuple):
    """The result of one test of one stretch of a file."""

    log10_chance: float  # that clean text would show as many ids as closely together
    ids: Sequence[Any] = ()
    offsets: Sequence[int] = ()  # where they are


class IdSearch:
    """Searches for one copy's ids."""

    def __init__(self, rows: Mapping[str, str]) -> None:
        """`rows` has each id, with the text of its row."""
        by_digits, by_shape = defaultdict[int, list[int]](list), defaultdict[bytes, set](set)
        for id in rows:
            if number := _NUMBER.fullmatch(id):
                by_digits[len(number[1])].append(int(number[1]))
            elif _HEX.fullmatch(id):
                by_shape[_ANY_HEX].add(_plain(id.encode()))
            elif len(id) >= _FEWEST_CHARACTERS:
                shape = re.sub(rb"\d+", lambda x: rb"\d{%d}" % len(x[0]), id.lower().encode())
                by_shape[shape].add(_plain(id.encode()))
        self._numbers = {
            digits: (ids, chance)
            for digits, own in by_digits.items()
            if digits >= _FEWEST_DIGITS
            and (chance := _share_taken(ids := np.unique(own), digits)) <= _MOST_CHANCE
        }
        self._words = []
        if hexes := by_shape.pop(_ANY_HEX, None):
            self._words.append((_whole_word(_ANY_HEX), hexes, _OF_A_UUID))
        if by_shape:
            pattern = b"|".join(by_shape) if len(by_shape) <= _MOST_SHAPES else rb"\w+(?:-\w+)*"
            self._words.append((_whole_word(pattern), set().union(*by_shape.values()), _OF_A_NAME))
        plain = {d for d, (_, chance) in self._numbers.items() if chance <= _DENSE}
        self._rows = {
            id.lower().encode(): row
            for id, row in rows.items()
            if row and not ((x := _NUMBER.fullmatch(id)) and len(x[1]) in plain)
        }
        alone = sum(len(ids) for ids, *_ in self._numbers.values())
        alone += sum(len(ids) for _, ids, _ in self._words)
        self.need_their_rows = 2 * alone < len(rows)  # whether most ids prove nothing alone

    def in_text(self, text: bytes) -> Iterator[Sighting]:
        """Yield a result for each shape of id that the text has any token of."""
        zeros = text.translate(_ZEROS)
        if b"0" * _FEWEST_DIGITS in zeros:
            for digits, (ids, chance) in self._numbers.items():
                if b"0" * digits in zeros or b"0e+0" in zeros or b"0E+0" in zeros:
                    yield from _among_numbers(
                        find_numbers(text, digits, guessing=False), ids, chance
                    )
        if self._words or self._rows:
            text = text.lower().replace(b"\\n", b"  ").replace(b"\\t", b"  ")
        for pattern, words, chance in self._words:
            found = {_plain(x[0]): x.start() for x in pattern.finditer(text)}
            yield from _tested([*found], [*found.values()], [x in words for x in found], chance)
        if self._rows:
            yield from self._with_their_rows(text)

    def in_bytes(self, data: bytes) -> Iterator[Sighting]:
        """Yield a result for each way in which a binary file may store an array of the ids."""
        for digits, (ids, chance) in self._numbers.items():
            for code in ("<i4", "<i8", "<f8"):
                for start in range(min(size := int(code[2]), len(data))):
                    values = np.frombuffer(data, code, (len(data) - start) // size, start)
                    with np.errstate(invalid="ignore"):
                        values = values[(values >= 10 ** (digits - 1)) & (values < 10**digits)]
                    numbers = values.astype(np.int64)
                    zeros = np.zeros_like(numbers)
                    found = np.column_stack((zeros, numbers, numbers, zeros))
                    yield from _among_numbers(found, ids, chance)

    def masked(self, text: str) -> str:
        """Return a path or a message with dots in place of any id."""
        data = text.encode(errors="replace")
        for pattern, words, _ in self._words:
            for found in reversed([*pattern.finditer(data.lower())]):
                if _plain(found[0]) in words:
                    data = data[: found.start()] + b"..." + data[found.end() :]
        for number in re.findall(rb"\d{%d,18}" % _FEWEST_DIGITS, data):
            ids = self._numbers.get(len(number), [()])[0]
            if number in self._rows or int(number) in ids:
                data = data.replace(number, b"...")
        return data.decode()

    def _with_their_rows(self, text: bytes) -> Iterator[Sighting]:
        """Test the ids that stand on a line with several of the longer numbers of their rows."""
        ids, offsets, hits = [], [], []
        for line in re.finditer(rb"[^\n})\]]{12,%d}" % _LONGEST_LINE, text):
            if line[0].translate(_ZEROS).count(b"0") < 3 * _CELLS_OF_A_ROW:
                continue
            words = _words(line[0])
            if own := [id for id in words if id in self._rows]:
                fitting = (x for x in own if self._cells_shared(x, words) >= _CELLS_OF_A_ROW)
                id = next(fitting, None)
                ids.append(id)
                offsets.append(line.start())
                hits.append(id is not None and id not in ids[-50:-1])
        yield from _tested(ids, offsets, hits, _OF_A_ROW)

    def _cells_shared(self, id: bytes, words: set[bytes]) -> int:
        """Count the `words` that are cells of an id's row, with three characters and a digit."""
        shared = words & _words(self._rows[id].lower().encode(errors="replace")) - {id}
        return sum(len(x) > 2 and b"0" in x.translate(_ZEROS) for x in shared)


def _words(text: bytes) -> set[bytes]:
    """Return the words and numbers of a text, with no ".0" on a whole number."""
    return {word.removesuffix(b".0") for word in _WORD.findall(text)}


def _plain(id: bytes) -> bytes:
    """Return an id in lower case and with no dashes, as it is compared."""
    return id.lower().replace(b"-", b"")


def _whole_word(pattern: bytes) -> re.Pattern[bytes]:
    """Compile a pattern that matches no part of a longer word."""
    return re.compile(rb"(?<![a-z0-9])(?:%s)(?![a-z0-9])" % pattern)


def _share_taken(ids: np.ndarray, digits: int) -> float:
    """Estimate the chance that a number of so many digits is among the ascending `ids`.

    Ids that were given out in turn take up all of their range, which the gaps between them show.
    """
    spread = math.log(2) / float(np.median(np.diff(ids))) if len(ids) > 1 else 0
    return max(len(ids) / (9 * 10 ** (digits - 1)), spread)


def _among_numbers(found: np.ndarray, ids: np.ndarray, chance: float) -> Iterator[Sighting]:
    """Test the tokens that `find_numbers` found: the exact ones, and then the rounded."""
    for is_rounded in (0, 1):
        own = found[found[:, 3] == is_rounded]
        if len(own):
            offsets, low, high, _ = own[np.sort(np.unique(own[:, 1], return_index=True)[1])].T
            nearest = ids.take(np.searchsorted(ids, low), mode="clip")
            widest = int((high - low).max()) + 1
            yield from _tested(
                nearest, offsets, (low <= nearest) & (nearest <= high), chance * widest
            )


def _tested(ids: Any, offsets: Any, hits: Any, chance: float) -> Iterator[Sighting]:
    """Yield the result for some tokens, if any. Each is one of the `hits` with that `chance`."""
    if not len(hits):
        return
    at, best = np.flatnonzero(hits), 0.0
    for count in (x for x in _RUNS if x <= len(at)):
        span = int((at[count - 1 :] - at[: len(at) - count + 1]).min())
        ways = len(_RUNS) * len(hits) * math.comb(span, count - 1)
        best = min(best, math.log10(ways) + count * math.log10(chance))
    yield Sighting(best, [ids[x] for x in at], [int(offsets[x]) for x in at])
