"""Split any text into words and numbers, and hash each so that its spelling does not matter.

75.30, 7.53e1 and 75.300003 get one hash, and so do 2024-03-01 and 01/03/2024. An original's cells
and a scanned file go through the same code, so a cell is found in whatever format it leaked.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dyepack.kernels import njit

# What stands before a word, and what the word may be. They are bits of `Words.flags`.
NEW_LINE, NEW_RECORD, SMALL, LONG_NUMBER, HEX, DEGREES, GENOTYPE, RSID = (1 << x for x in range(8))

_OTHER, _DIGIT, _LETTER = range(3)
_CLASS = np.full(256, _OTHER, np.uint8)
_CLASS[48:58] = _DIGIT
_CLASS[65:91] = _CLASS[97:123] = _CLASS[128:] = _LETTER
_IS_HEX, _IS_BASE, _IS_FENCE = (
    np.isin(np.arange(256), list(signs))
    for signs in (b"0123456789abcdefABCDEF", b"ACGT", b';\t"|\r\n')
)
_POWERS = 10 ** np.arange(19, dtype=np.int64)
_KEPT_DIGITS, _KEPT_DECIMALS = 5, 2  # which survive a 32-bit float and a printed data frame
_FNV_PRIME = np.uint64(0x100000001B3)
_GOLDEN, _SCATTER = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD6E8FEB86659FD93)


class Words(NamedTuple):
    """The words of a text, in order."""

    hashes: NDArray[np.uint32]  # keyed, and never 0
    starts: NDArray[np.int32]
    flags: NDArray[np.uint8]
    values: NDArray[np.int64]  # a LONG_NUMBER itself; DEGREES in thousandths; the length of a HEX
    counts: NDArray[np.int64]  # of the words with each bit of `flags`

    def count(self, flag: int) -> int:
        """Count the words that have this flag."""
        return int(self.counts[flag.bit_length() - 1])

    def values_with(self, flag: int) -> NDArray[np.int64]:
        """Return the values of the words that have this flag."""
        return self.values[self.flags & flag > 0]


def split_words(text: bytes, key: int) -> Words:
    """Return the words of a text of under 2 GB, hashed under a `key` of 63 bits."""
    # The padding lets the kernel look a few bytes around any word.
    return Words(*_split(np.frombuffer(b"\n\n" + text + b"\n\n\n\n", np.uint8), key))


@njit(cache=True)
def _split(data: NDArray[np.uint8], key: int) -> tuple[np.ndarray, ...]:
    """Return the fields of `Words` for a padded text."""
    end = len(data) - 4
    hashes, starts = np.empty(end, np.uint32), np.empty(end, np.int32)
    flags, values, counts = np.empty(end, np.uint8), np.empty(end, np.int64), np.zeros(8, np.int64)
    at, count, before = 2, 0, 0
    while at < end:
        sign = data[at]
        is_fraction = sign == 46 and _CLASS[data[at + 1]] == _DIGIT and not _CLASS[data[at - 1]]
        if _CLASS[sign] == _OTHER and not is_fraction:
            if sign == 92 and (data[at + 1] == 110 or data[at + 1] == 116):  # \n or \t, as in JSON
                at += 1
                before |= NEW_LINE * (data[at] == 110)
            elif sign == 10 or sign == 13:
                before |= NEW_LINE
            elif _ends_record(data, at):
                before |= NEW_RECORD
            at += 1
            continue
        stop, state, flag, value = _next_word(data, at)
        hashes[count] = max(_mix(state ^ np.uint64(key)) >> np.uint64(32), np.uint64(1))
        starts[count], flags[count], values[count] = at - 2, flag | before, value
        if flag > SMALL:
            for bit in range(3, 8):
                counts[bit] += flag >> bit & 1
        at, count, before = stop, count + 1, 0
    return hashes[:count], starts[:count], flags[:count], values[:count], counts


@njit(inline="always")
def _ends_record(data: NDArray[np.uint8], at: int) -> bool:
    """Tell whether a sign ends a JSON object, one of a list of tuples, or a row of HTML."""
    sign = data[at]
    if sign == 41 or sign == 93:  # ),( and ],[ with or without a space
        following = data[at + 3] if data[at + 2] == 32 else data[at + 2]
        return data[at + 1] == 44 and (following == 40 or following == 91)
    return sign == 125 or (sign == 47 and data[at + 1] == 116 and data[at + 2] == 114)


@njit(inline="always")
def _mix(state: np.uint64) -> np.uint64:
    """Scatter the bits of a number."""
    state = (state ^ state >> np.uint64(32)) * _SCATTER
    state = (state ^ state >> np.uint64(32)) * _GOLDEN
    return state ^ state >> np.uint64(32)


@njit(inline="always")
def _next_word(data: NDArray[np.uint8], start: int) -> tuple[int, np.uint64, int, int]:
    """Read the word at `start`. Return its end, its hash before the key, its flags and value."""
    stop, changes, first_change, state = start, 0, 0, _GOLDEN
    kind = _CLASS[data[start]]
    while _CLASS[data[stop]]:
        if _CLASS[data[stop]] != kind:
            kind, changes = _CLASS[data[stop]], changes + 1
            first_change = first_change or stop
        stop += 1
    if stop - start == 8 or stop - start >= 16:
        hex_stop = _hex_end(data, start)
        if hex_stop >= stop and (changes or hex_stop > stop):
            for at in range(start, hex_stop):
                if data[at] != 45:
                    state = (state ^ np.uint64(data[at] | 32)) * _FNV_PRIME
            return hex_stop, state, HEX, hex_stop - start
    starts_with_letter = _CLASS[data[start]] == _LETTER
    if not starts_with_letter and changes < 3:
        return _next_number(data, start)
    # The digits of PT00123 are a number of their own, but a run like base64 is one word.
    stop = first_change if starts_with_letter and changes == 1 else stop
    plain = 0
    for at in range(start, stop):
        if data[at] < 128:
            state, plain = (state ^ np.uint64(data[at] | 32)) * _FNV_PRIME, plain + 1
    # Accents depend on the encoding, so they count only where little else is left.
    for at in range(start, stop if plain < 3 else start):
        if data[at] >= 128:
            state = (state ^ np.uint64(data[at])) * _FNV_PRIME
    flag = 0
    if stop - start <= 2:
        flag = GENOTYPE * (_IS_BASE[data[start]] and _IS_BASE[data[stop - 1]])
        flag |= RSID * (changes == 1 and data[start] == 114 and data[start + 1] == 115)
    return stop, state, flag, 0


@njit(inline="always")
def _hex_end(data: NDArray[np.uint8], start: int) -> int:
    """Return the end of a UUID or of 16 or more hex digits at `start`, or else 0."""
    at, digits = start, 0
    while _IS_HEX[data[at]]:
        at, digits = at + 1, digits + 1
        if data[at] == 45 and 8 <= digits <= 20 and digits % 4 == 0 and data[start + 8] == 45:
            at += 1
    is_uuid = digits == 32 and at - start == 36
    return at if is_uuid or (digits >= 16 and at - start == digits) else 0


@njit(inline="always")
def _digits(data: NDArray[np.uint8], at: int, number: int) -> tuple[int, int, int]:
    """Append the digits at `at` to `number`. Return their end, it, and how many fitted in it."""
    taken = 0
    while _CLASS[data[at]] == _DIGIT:
        if number < _POWERS[17]:
            number, taken = 10 * number + (data[at] - 48), taken + 1
        at += 1
    return at, number, taken


@njit(inline="always")
def _next_number(data: NDArray[np.uint8], start: int) -> tuple[int, np.uint64, int, int]:
    """Read a number, a date or a time, and return what `_next_word` does."""
    at, number, _ = _digits(data, start, 0)
    sign, decimals = data[at], 0
    if (44 <= sign <= 47 or sign == 58) and _CLASS[data[at + 1]] == _DIGIT:  # one of ,-./:
        if sign != 44:
            middle, second, _ = _digits(data, at + 1, 0)
            if data[middle] == sign and _CLASS[data[middle + 1]] == _DIGIT and at - start <= 4:
                stop, third, _ = _digits(data, middle + 1, 0)
                step = 1 << 40 if sign == 58 else 0  # A date's parts may come in any order.
                state = _mix(np.uint64(number + 1)) + _mix(np.uint64(second + step + 1))
                return stop, state + _mix(np.uint64(third + 2 * step + 1)), 0, 0
        if sign == 46 or (sign == 44 and _has_decimal_comma(data, start, at)):
            at, number, decimals = _digits(data, at + 1, number)
    flag = DEGREES * (4 <= decimals <= 18 and number // 360 < _POWERS[decimals])
    value = number // _POWERS[decimals - 3] if flag else 0
    if data[at] | 32 == 101:  # an exponent
        signed = data[at + 1] == 43 or data[at + 1] == 45
        stop, exponent, taken = _digits(data, at + 1 + signed, 0)
        if 0 < taken <= 3:
            at, decimals = stop, decimals + (exponent if data[at + 1] == 45 else -exponent)
    while decimals < 0 and number < _POWERS[17]:
        number, decimals = 10 * number, decimals + 1
    number, decimals = _without_zeros(number, decimals)
    if decimals == 0 and number >= _POWERS[7]:
        flag, value = LONG_NUMBER, number
    elif decimals == 0 and number < 100:
        flag = SMALL | GENOTYPE * (number <= 2)
    dropped = 0
    while decimals - dropped > _KEPT_DECIMALS and number >= _POWERS[_KEPT_DIGITS + dropped]:
        dropped += 1
    if dropped:
        number = (number + _POWERS[dropped] // 2) // _POWERS[dropped]
        number, decimals = _without_zeros(number, decimals - dropped)
    return at, np.uint64(number) + np.uint64(decimals + 1000) * _GOLDEN, flag, value


@njit(inline="always")
def _without_zeros(number: int, decimals: int) -> tuple[int, int]:
    """Drop the zeros that end a number's decimals."""
    while decimals > 0 and number % 10 == 0:
        number, decimals = number // 10, decimals - 1
    return number, decimals


@njit(inline="always")
def _has_decimal_comma(data: NDArray[np.uint8], start: int, comma: int) -> bool:
    """Tell whether digits with one comma fill a cell that other signs than commas delimit."""
    left = data[start - 2] if data[start - 1] == 45 else data[start - 1]
    if not _IS_FENCE[left]:
        return False
    right = data[_digits(data, comma + 1, 0)[0]]
    return _IS_FENCE[right] and not (left == 10 and (right == 10 or right == 13))
