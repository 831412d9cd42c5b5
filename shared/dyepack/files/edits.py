"""Replace spans of a stream of bytes, leaving all else as it is."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from dyepack.errors import InputError


class Edit(NamedTuple):
    """New bytes for the span from `start` to `stop`, or a function from its old bytes to new."""

    start: int
    stop: int
    replacement: bytes | Callable[[bytes], bytes]


def apply_edits(
    chunks: Iterable[bytes], edits: Iterable[tuple[int, int, bytes | Callable[[bytes], bytes]]]
) -> Iterator[bytes]:
    """Yield `chunks` with the edits made. The edits must be in order, and must not overlap."""
    remaining = iter(chunks)
    chunk = b""
    view = memoryview(chunk)
    offset = done = 0  # where the chunk starts in the content, and how much of it is dealt with
    pieces: list[bytes | memoryview] = []
    for start, stop, replacement in edits:
        if not offset + done <= start <= stop:
            raise ValueError(f"The edit of bytes {start} to {stop} is out of order.")
        while stop - offset > len(chunk):
            cut = min(start - offset, len(chunk))
            if pieces or done < cut:
                yield b"".join((*pieces, view[done:cut])) if pieces else chunk[:cut]
            following = next(remaining, None)
            if following is None:
                raise InputError("The file is shorter than the one that was registered.")
            chunk = chunk[cut:] + following
            view, offset, done, pieces = memoryview(chunk), offset + cut, 0, []
        start -= offset
        pieces.append(view[done:start])
        done = stop - offset
        pieces.append(replacement(chunk[start:done]) if callable(replacement) else replacement)
    if pieces:
        yield b"".join((*pieces, view[done:]))
    yield from remaining
