"""How a pseudonym is spelt. Every one is a number inside, and its shape follows from the id alone.

A shape is a pattern. `#` is a decimal digit, `*` and `^` are hex digits in lower and upper case,
and all else stands for itself. Pseudonyms that are found by the same search share a *space*: the
count of their decimal digits, or `HEX`.
"""

import re

import numpy as np

from dyepack.carriers.pseudonyms.permutation import Numbers

PLAIN = "#" * 9  # with no leading zero, it survives 32-bit integers and spreadsheets
WIDE = "#" * 12
# Nine digits too, of which the first three are the recipient's own. Among ten thousand plain ones,
# two recipients would often have a number in common. No search looks for these.
IN_BLOCK = "@@@" + "#" * 6
HEX = 0
# Which of a hex pseudonym's digits spell its number. A UUID's version stands in the gap.
HEX_PLACES = (*range(12), 13, 14, 15)

_UUID = "********-****-4***-8***-************"
_IS_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.I)
_IS_HEX = re.compile(r"(?=.*[a-f])[0-9a-f]{16,128}", re.I)
_IS_CODE = re.compile(r"([A-Z]{1,4}[-_]?)?([0-9]{10,18})")


def shape_of(person: str) -> str:
    """Choose the pattern of an id's pseudonyms: the id's own if long enough, or nine digits."""
    if len(person) < 10:
        return PLAIN
    if _IS_UUID.fullmatch(person):
        return _UUID.replace("*", "^") if person.isupper() else _UUID
    if code := _IS_CODE.fullmatch(person):
        return (code[1] or "") + "#" * len(code[2])
    if _IS_HEX.fullmatch(person):
        return ("^" if person.isupper() else "*") * len(person)
    return PLAIN


def space_of(shape: str) -> int:
    """Count the decimal digits in a pseudonym's pattern. The count is 0, or `HEX`, for
    hex digits.
    """
    return shape.count("#")


def digits_of(space: int) -> int:
    """Give the length of the decimal number that is enciphered to make a pseudonym.

    `space` is the pseudonym's count of decimal digits, or 0 for hex, which stands for 18 digits.
    """
    return space or 18  # any number of 18 digits fits 15 hex digits


def size_of(space: int) -> int:
    """Count the possible pseudonyms that have `space` decimal digits, or hex digits if it is 0."""
    return 9 * 10 ** (digits_of(space) - 1)


def describe(shape: str) -> str:
    """Put a shape in words for the owner, such as "UUIDs" or "9 digits"."""
    shape = PLAIN if shape == IN_BLOCK else shape
    if space_of(shape) == HEX:
        return "UUIDs" if "-" in shape else f"{len(shape)} hex digits"
    return " and ".join(filter(None, (shape.rstrip("#"), f"{space_of(shape)} digits")))


def spell(shape: str, numbers: Numbers) -> list[str]:
    """Write each of the `numbers` as a pseudonym with the pattern `shape`."""
    if space_of(shape) != HEX:
        return list(map(f"{shape.rstrip('@#')}%d".__mod__, numbers.tolist()))
    alphabet = np.frombuffer(b"0123456789ABCDEF" if "^" in shape else b"0123456789abcdef", np.uint8)
    text = np.tile(np.frombuffer(f"{shape} ".encode(), np.uint8), (len(numbers), 1))
    filler = numbers.astype(np.uint64)
    for place, column in enumerate(at for at, sign in enumerate(shape) if sign != "-"):
        if place in HEX_PLACES:
            text[:, column] = alphabet[numbers >> 4 * (14 - HEX_PLACES.index(place)) & 15]
        elif shape[column] in "*^":
            # The other digits only fill the shape. They follow from the number, and hide nothing.
            filler = (filler ^ filler >> 29) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(place)
            text[:, column] = alphabet[filler >> 60]
    return text.tobytes().decode().split()
