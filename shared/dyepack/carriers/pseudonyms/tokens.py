"""Every token of a leak that could be a pseudonym, and where it stands. No key is used."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dyepack.carriers.pseudonyms.permutation import Numbers
from dyepack.carriers.pseudonyms.spellings import find_numbers
from dyepack.carriers.pseudonyms.texts import Text, Texts
from dyepack.files.sources import Source

_MOST_IN_A_FILE = 1 << 20
_MOST_IN_ALL = 1 << 22
_MOST_GUESSES = 1 << 16  # in a file; a rounded number counts as all that it may stand for
_MOST_BLOCKS, _GUESSED_BLOCKS = 512, 8  # of a file; each is about a megabyte
_LONGEST_LINE = 2000
_LONGEST_TOKEN, _LONGEST_KEPT = 200, 1 << 16
# Each byte that may be part of a token becomes a 0, so that a block can end on another.
_INSIDE = bytes.maketrans(b"123456789abcdefABCDEF.-+", b"0" * 24)


@dataclass(frozen=True)
class Tokens:
    """The numbers in a leak that could be pseudonyms, and where each stands."""

    files: Sequence[str]
    # For each space, a row for each token: its number, file and line. The line is 0 in a binary
    # file. Tokens that were read plainly come first, in the leak's order, and guesses after them.
    of_space: Mapping[int, NDArray[np.int64]]
    texts: int  # how many of the files are text
    warnings: tuple[str, ...] = ()
    lines: int = 0  # in all the files, where a very long line counts as several


def find_tokens(leaks: Iterable[Source], spaces: Collection[int]) -> Tokens:
    """Find every number in the `leaks` that has the shape of a pseudonym in one of the `spaces`."""
    files: list[str] = []
    plain: dict[int, list[NDArray[np.int64]]] = {space: [] for space in spaces}
    guessed: dict[int, list[NDArray[np.int64]]] = {space: [] for space in spaces}
    unread, texts, total, line_count = [], 0, 0, 0
    for leak in leaks:
        parts = Texts(leak)
        for text in parts:
            sure = guesses = 0
            for done, (block, line) in enumerate(_blocks(text)):
                if done > _MOST_BLOCKS or sure > _MOST_IN_A_FILE or total > _MOST_IN_ALL:
                    parts.unread.append(text.name)
                    break
                line_count += _count_lines(block)
                for space in spaces:
                    found = find_numbers(block, space, guessing=done < _GUESSED_BLOCKS)
                    if not len(found):
                        continue
                    lines = (line + _breaks_before(block, found[:, 0])) * (not text.binary)
                    rows = np.column_stack((found[:, 1], np.full(len(found), len(files)), lines))
                    loose = found[:, 3] > 0
                    widths = found[loose, 2] - found[loose, 1] + 1
                    plain[space].append(rows[~loose])
                    guessed[space].append(_spread(rows[loose], widths, _MOST_GUESSES - guesses))
                    sure, guesses = sure + len(plain[space][-1]), guesses + len(guessed[space][-1])
                    total += len(plain[space][-1]) + len(guessed[space][-1])
            files.append(text.name)
            texts += not text.binary
        unread += parts.unread
    of_space = {
        space: np.concatenate([np.empty((0, 3), np.int64), *plain[space], *guessed[space]])
        for space in spaces
    }
    return Tokens(files, of_space, texts, _warnings(list(dict.fromkeys(unread))), line_count)


def tokens_in(files: Iterable[Source], wanted: Mapping[int, Numbers]) -> dict[int, Numbers]:
    """Return those of the `wanted` numbers that stand anywhere in the text of these `files`.

    Both `wanted` and the result are dicts by space.
    """
    ascending = {space: np.sort(tokens) for space, tokens in wanted.items()}
    # The count of readings that cover each token is the running sum of these steps.
    steps = {space: np.zeros(len(tokens) + 1, np.int64) for space, tokens in wanted.items()}
    for text in (text for file in files for text in Texts(file)):
        for done, (block, _) in enumerate(_blocks(text)):
            for space, tokens in ascending.items():
                found = find_numbers(block, space, guessing=done < _GUESSED_BLOCKS)
                np.add.at(steps[space], np.searchsorted(tokens, found[:, 1]), 1)
                np.add.at(steps[space], np.searchsorted(tokens, found[:, 2], "right"), -1)
    return {space: ascending[space][np.cumsum(steps[space])[:-1] > 0] for space in wanted}


def _count_lines(block: bytes) -> int:
    """Count the lines of a block of text, taking a very long line for several."""
    lines = block.count(b"\n") + (bool(block) and not block.endswith(b"\n"))
    return max(lines, len(block) // _LONGEST_LINE)


def _blocks(text: Text) -> Iterator[tuple[bytes, int]]:
    """Yield a text in blocks that cut no token, each with the number of its first line."""
    line, left = 1, b""
    for chunk in text.chunks:
        block = left + chunk
        cut = block.rfind(b"\n") + 1
        if len(block) - cut > _LONGEST_KEPT:
            tail = block[-_LONGEST_TOKEN:].translate(_INSIDE).removesuffix(b"\r")
            cut = len(block) - _LONGEST_TOKEN + len(tail.rstrip(b"0"))
        block, left = _with_feeds(block[:cut]), block[cut:]
        yield block, line
        line += block.count(b"\n")
    yield _with_feeds(left), line


def _with_feeds(block: bytes) -> bytes:
    """Turn every line ending in a block into a line feed."""
    return block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block


def _breaks_before(block: bytes, offsets: NDArray[np.int64]) -> NDArray[np.int64]:
    """Count the line breaks in a block before each of these `offsets`."""
    return np.searchsorted(np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n")), offsets)


def _spread(rows: NDArray[np.int64], widths: NDArray[np.int64], room: int) -> NDArray[np.int64]:
    """Expand each rounded token into all the numbers that it may stand for, up to `room` rows.

    `rows` has each token's lowest number, file and line, and `widths` how many numbers it covers.
    """
    widths = widths * (np.cumsum(widths) <= room)
    spread = np.repeat(rows, widths, axis=0)
    spread[:, 0] += np.arange(len(spread)) - np.repeat(np.cumsum(widths) - widths, widths)
    return spread


def _warnings(unread: Sequence[str]) -> tuple[str, ...]:
    """Warn that the `unread` files were not wholly searched, if there are any."""
    if not unread:
        return ()
    return (
        f"Not all of {', '.join(unread[:3])}{' and others' * (len(unread) > 3)} was searched for "
        "pseudonyms: it is damaged, encrypted or very large. Trace the rest of it alone.",
    )
