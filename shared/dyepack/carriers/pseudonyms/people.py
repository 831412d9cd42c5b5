"""Each person's number, which every recipient's permutation turns into a pseudonym.

A number follows from the id alone, so it is the same in every file and after a rollback. Only when
two ids would share one does the later take another, which is why numbers are stored.
"""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from dyepack.carriers.pseudonyms.permutation import Numbers, permute
from dyepack.carriers.pseudonyms.shapes import (
    IN_BLOCK,
    PLAIN,
    WIDE,
    digits_of,
    shape_of,
    size_of,
    space_of,
    spell,
)
from dyepack.randomness import derive_key
from dyepack.tabular.identity import key_of, split_key

# Past one number in a thousand, chance hits would drown three true ones.
MOST_PLAIN = size_of(space_of(PLAIN)) // 1000
BLOCK_SPACE = space_of(IN_BLOCK)
_MOST_IN_BLOCK = size_of(BLOCK_SPACE) // 2
_BEFORE_AN_ID = ("\0", key_of("kind", "")[-1])
_LAST_NUMBER = re.compile(r"(?s)(.*[^0-9]|)(0*)([0-9]{1,18})([^0-9]*)")


@dataclass(frozen=True)
class People:
    """A file's people: each one's real id, the shape of its pseudonyms, and its number."""

    ids: Sequence[str]  # as `RowIndex.keys` has them, so each kind of key is numbered apart
    shapes: Sequence[str]
    shape: NDArray[np.int32]  # for each id, an index into `shapes`
    numbers: Numbers  # distinct within a space
    # A large table may have more ids than it lists, which all have their `usual_number`.
    unlisted: int = 0
    is_wide: bool = False  # whether those have 12 digits in place of 9
    # Runs of numbers that are mostly theirs, as rows of a space, a first number and the one after.
    series: Numbers = field(default_factory=lambda: np.zeros((0, 3), np.int64))

    @property
    def spaces(self) -> NDArray[np.int64]:
        """The space of each person's pseudonyms, as `shapes.space_of` gives it."""
        return np.array([space_of(shape) for shape in self.shapes], np.int64)[self.shape]

    def by_space(self) -> dict[int, Numbers]:
        """Group the people's numbers by space, for the pseudonyms that leaks are searched for."""
        spaces, sought = self.spaces, set(map(space_of, self.shapes)) - {BLOCK_SPACE}
        return {space: self.numbers[spaces == space] for space in sought}

    def permuted(self, key: bytes) -> Numbers:
        """Encipher each person's number under one recipient's `key`."""
        result, spaces = np.empty_like(self.numbers), self.spaces
        for space in {space_of(shape) for shape in self.shapes}:
            own = spaces == space
            result[own] = permute(key, digits_of(space), self.numbers[own]) + offset_of(key, space)
        return result

    def spelt(self, numbers: Numbers) -> list[str]:
        """Write each person's enciphered number as text, in the shape of its pseudonym."""
        if len(self.shapes) == 1:
            return spell(self.shapes[0], numbers)
        texts = np.empty(len(numbers), object)
        for index, shape in enumerate(self.shapes):
            texts[self.shape == index] = spell(shape, numbers[self.shape == index])
        return list(texts)

    def take(self, places: Sequence[int]) -> People:
        """Return the people at these places in the list."""
        ids, index = [self.ids[at] for at in places], np.array(places, np.int64)
        return People(ids, self.shapes, self.shape[index], self.numbers[index])

    def pseudonyms(self, key: bytes) -> list[str]:
        """List each person's pseudonym for the recipient with this `key`."""
        return self.spelt(self.permuted(key))


def offset_of(key: bytes, space: int) -> int:
    """Return what a recipient's enciphered numbers are raised by: its block, or else 0."""
    if space != BLOCK_SPACE:
        return 0
    return (100 + int.from_bytes(derive_key(key, "block")) % 900) * 10**BLOCK_SPACE


def number_people(
    ids: Sequence[str],
    known: Iterable[People] = (),
    *,
    is_wide: bool = False,
    in_block: str | None = None,
) -> People:
    """Give each of a file's `ids` a number and a shape of pseudonym.

    `known` are the people of the owner's other files, oldest first, who keep the numbers they have.
    With `is_wide`, the owner is known to have too many people for nine digits.
    New ids of the kind `in_block` get that shape in place of the plain one, while it has room.
    """
    known = list(known)
    had, is_wide = _entries(known, set(ids)), is_wide or any(file.is_wide for file in known)
    # The owner may have many more ids than this file, so theirs stay in arrays.
    before, taken = _numbers_by_shape(known), set[tuple[int, int]]()
    in_space = {
        space: np.sort(
            np.concatenate([x for shape, x in before.items() if space_of(shape) == space])
        )
        for space in set(map(space_of, before))
    }

    def is_taken(space: int, number: int) -> bool:
        if (
            (own := in_space.get(space)) is not None
            and number <= own[-1]
            and own[own.searchsorted(number)] == number
        ):
            return True
        return (space, number) in taken

    new = {person: shape_of(split_key(person)[1]) for person in sorted(ids) if person not in had}
    if in_block:
        rows = [x for x, shape in new.items() if shape == PLAIN and split_key(x)[0] == in_block]
        room = _MOST_IN_BLOCK - len(before.get(IN_BLOCK, ()))
        new |= dict.fromkeys(rows if len(rows) <= room else (), IN_BLOCK)
    plain = len(before.get(PLAIN, ())) + list(new.values()).count(PLAIN)
    offsets: dict[tuple[str, ...], int] = {}
    for person, shape in new.items():
        shape = WIDE if shape == PLAIN and (is_wide or plain > MOST_PLAIN) else shape
        space, attempt = space_of(shape), 0
        size = size_of(space)
        stem, count = _split(person)
        if stem not in offsets:
            offsets[stem] = _hashed(stem)
        number = size // 9 + (offsets[stem] + count) % size
        while is_taken(space, number):
            attempt += 1
            number = size // 9 + _hashed((person, str(attempt))) % size
        taken.add((space, number))
        had[person] = shape, number
    return _people(ids, had)


def number_in_study(
    ids: Sequence[str],
    known: Iterable[People] = (),
    *,
    is_wide: bool = False,
    in_block: str | None = None,
) -> People:
    """Number a file's `ids` as `number_people` does, but alike however each table spells them.

    One table may have 007 where another has 7, or P01 for p01.
    """
    known = list(known)
    plain = list(map(_without_zeros, ids))
    wanted, spelling = {person.casefold() for person in plain}, dict[str, str]()
    for file in known:
        if not wanted.isdisjoint(folded := _folded(file.ids)):
            for key, person in zip(folded, file.ids, strict=True):
                if key in wanted:
                    spelling.setdefault(key, person)
    plain = [spelling.setdefault(person.casefold(), person) for person in plain]
    people = number_people(plain, known, is_wide=is_wide, in_block=in_block)
    return People(ids, people.shapes, people.shape, people.numbers)


def _without_zeros(person: str) -> str:
    """Return an id without the zeros that pad it, if it is a whole number."""
    kind, id = split_key(person)
    return key_of(kind, id.lstrip("0") or "0") if id[:1] == "0" and id.isdigit() else person


def _folded(ids: Sequence[str]) -> list[str]:
    """Return many ids without their padding zeros and their letter case."""
    text = "\0".join(ids)
    if text.count("\0") != len(ids) - 1 or any(f"{x}0" in f"\0{text}" for x in _BEFORE_AN_ID):
        return [_without_zeros(person).casefold() for person in ids]
    return text.casefold().split("\0")


def _numbers_by_shape(files: Sequence[People]) -> dict[str, Numbers]:
    """Return the distinct numbers in these files, sorted, for each shape that has any."""
    parts = defaultdict[str, list[Numbers]](list)
    for file in files:
        order = np.argsort(file.shape, kind="stable")
        ends = np.searchsorted(file.shape[order], np.arange(1, len(file.shapes)))
        for shape, numbers in zip(file.shapes, np.split(file.numbers[order], ends), strict=False):
            parts[shape] += [numbers] * bool(len(numbers))
    return {shape: np.unique(np.concatenate(own)) for shape, own in parts.items() if own}


def usual_number(person: str, is_wide: bool) -> tuple[str, int]:
    """Return the shape and the number that an id gets, unless another id has that number."""
    shape = shape_of(split_key(person)[1])
    shape = WIDE if shape == PLAIN and is_wide else shape
    size, (stem, count) = size_of(space_of(shape)), _split(person)
    return shape, size // 9 + (_hashed(stem) + count) % size


def everyone(files: Iterable[People]) -> People:
    """Merge the people of several `files` into one list, with each id once."""
    had = _entries(files)
    return _people(list(had), had)


def hash_ids(ids: Sequence[str]) -> NDArray[np.uint64]:
    """Hash each id to 64 bits, with no key."""
    return np.array([_hashed((person,)) >> 32 for person in ids], np.uint64)


def _split(person: str) -> tuple[tuple[str, ...], int]:
    """Return the text around an id's last run of digits, as a tuple, and that run as a number.

    Ids that differ only in this serial number get numbers that differ by it, and never collide.
    """
    if parts := _LAST_NUMBER.fullmatch(person):
        return (parts[1], parts[2], parts[4]), int(parts[3])
    return (person,), 0


def _hashed(parts: tuple[str, ...]) -> int:
    """Hash some strings to one 96-bit number."""
    text = "\0".join(parts).encode(errors="surrogatepass")
    return int.from_bytes(hashlib.blake2b(text, digest_size=12).digest())


def _entries(files: Iterable[People], only: set[str] | None = None) -> dict[str, tuple[str, int]]:
    """Map each id in these `files` to its shape and number, taken from the first file with it.

    With `only`, the other ids are left out.
    """
    had: dict[str, tuple[str, int]] = {}
    for file in files:
        if only is not None:
            common = only.intersection(file.ids).difference(had)
            file = file.take(
                [at for at, id in enumerate(file.ids) if id in common] if common else []
            )
        shapes = map(file.shapes.__getitem__, file.shape.tolist())
        for person, shape, number in zip(file.ids, shapes, file.numbers.tolist(), strict=True):
            had.setdefault(person, (shape, number))
    return had


def _people(ids: Sequence[str], had: dict[str, tuple[str, int]]) -> People:
    """Build the `People` for some `ids`. `had` maps each id to its shape and number."""
    shapes: dict[str, int] = {}
    shape = [shapes.setdefault(had[person][0], len(shapes)) for person in ids]
    numbers = np.array([had[person][1] for person in ids], np.int64)
    return People(ids, list(shapes), np.array(shape, np.int32), numbers)
