"""The numbers in a piece of text that could be pseudonyms, however they were printed."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from dyepack.carriers.pseudonyms.shapes import HEX, HEX_PLACES, digits_of

# A row for each token: its offset, and the lowest and highest numbers that it may stand for, then
# 1 if that reading is only a guess.
Found = NDArray[np.int64]

_MOST_LOST_DIGITS = 3
_DOUBLE_DIGITS = 15
_HEX = re.compile(rb"(?<![0-9a-f])[0-9a-f]{8}-?[0-9a-f]{4}-?[0-9a-f]{4}[0-9a-f]*+")
_EXPONENT = re.compile(rb"e\+?0{0,2}([89]|1[0-7])(?![0-9])")
_MANTISSA = re.compile(rb"(?<![0-9])([1-9])[.,]([0-9]{5,24})\Z")
_ESCAPED = re.compile(rb"(?:\\u[0-9a-f]{2}|\\x|%)[0-9a-f][0-9]([1-9][0-9]{8,17})(?![0-9])")
_GROUPED = re.compile(
    rb"(?<![0-9])[1-9][0-9]{0,2}+([,._' ]|\xc2\xa0|\xe2\x80\xaf)"
    rb"[0-9]{3}(?:\1[0-9]{3}){1,4}(?![0-9])"
)
_NOT_DIGITS = re.compile(rb"[^0-9]")


def find_numbers(text: bytes, space: int, *, guessing: bool = True) -> Found:
    """Find the numbers in `text` that could be pseudonyms of this `space`, in the text's order.

    Each gets a row: its offset, the lowest and highest number that it may stand for, and 1 if that
    is a guess. Without `guessing`, the slower and less likely readings are left out.
    """
    digits, text = digits_of(space), text.lower()
    if space == HEX:
        found = _as_rows(_hex(text))
    else:
        parts = [_whole(text, digits), _as_rows(_with_exponents(text, digits))]
        found = np.concatenate([*parts, _as_rows(_guessed(text if guessing else b"", digits))])
    found = found[(found[:, 2] >= 10 ** (digits - 1)) & (found[:, 1] < 10**digits)]
    found[:, 1:3] = found[:, 1:3].clip(10 ** (digits - 1), 10**digits - 1)
    return found[np.argsort(found[:, 0], kind="stable")]


def _whole(text: bytes, digits: int) -> Found:
    """Find the runs of exactly so many `digits`, except those after a decimal point.

    Each gets a row of `Found`, and a second with a range of values if it may have been rounded.
    """
    data = np.frombuffer(b"  " + text + b"  ", np.uint8)
    is_digit = data - np.uint8(ord("0")) < 10
    starts, stops = np.flatnonzero(is_digit[1:] != is_digit[:-1]).reshape(-1, 2).T + 1
    starts = starts[stops - starts == digits]
    starts = starts[~((data[starts - 1] == ord(".")) & is_digit[starts - 2])]
    figures = data[starts[:, None] + np.arange(digits)] - ord("0")
    numbers = figures @ 10 ** np.arange(digits - 1, -1, -1)
    # A number that a 32-bit float or a spreadsheet can hold may have been rounded to fit one.
    slack = np.zeros(len(numbers), np.int64)
    if digits > _DOUBLE_DIGITS:
        step = 10 ** (digits - _DOUBLE_DIGITS)
        slack[numbers % step == 0] = step
    elif digits <= 10:
        single = numbers.astype(np.float32)
        rounded = (data[starts + digits] == ord(".")) & (single.astype(np.int64) == numbers)
        slack[rounded] = np.spacing(single[rounded]) / 2
    exact = np.column_stack((starts - 2, numbers, numbers, np.zeros_like(starts)))
    loose = np.column_stack((starts - 2, numbers - slack, numbers + slack, np.ones_like(starts)))
    return np.concatenate((exact, loose[slack > 0]))


def _with_exponents(text: bytes, digits: int) -> Iterator[tuple[int, int, int, int]]:
    """Yield the numbers of so many `digits` that are written in scientific notation.

    Each is its offset, the lowest and highest value that it may stand for, and whether digits were
    lost.
    """
    for exponent in _EXPONENT.finditer(text):
        if int(exponent[1]) != digits - 1:
            continue
        if mantissa := _MANTISSA.search(text, max(exponent.start() - 27, 0), exponent.start()):
            figures = mantissa[1] + mantissa[2]
            lost = max(digits - len(figures), 0)
            if lost <= _MOST_LOST_DIGITS:
                number, slack = int(figures[:digits]) * 10**lost, 10**lost // 2
                yield mantissa.start(), number - slack, number + slack, lost > 0


def _guessed(text: bytes, digits: int) -> Iterator[tuple[int, int, int, int]]:
    """Yield the numbers of so many `digits` in groups of three, or after an escape like %20.

    Each is a row of `Found`: its offset, its value twice, and 1 for a guess.
    """
    grouped = ((x.start(), _NOT_DIGITS.sub(b"", x[0])) for x in _GROUPED.finditer(text))
    escaped = ((x.start(), x[1]) for x in _ESCAPED.finditer(text))
    for offset, figures in (*grouped, *escaped):
        if len(figures) == digits:
            yield offset, int(figures), int(figures), 1


def _hex(text: bytes) -> Iterator[tuple[int, int, int, int]]:
    """Yield the number that each UUID or long hex string would hold if it were a pseudonym.

    Each is a row of `Found`: its offset, the number twice, and 0.
    """
    for found in _HEX.finditer(text):
        figures = found[0][:18].replace(b"-", b"")
        number = int(bytes(figures[place] for place in HEX_PLACES), 16)
        yield found.start(), number, number, 0


def _as_rows(found: Iterator[tuple[int, int, int, int]]) -> Found:
    """Gather found tokens into an array with four columns."""
    return np.array(list(found), np.int64).reshape(-1, 4)
