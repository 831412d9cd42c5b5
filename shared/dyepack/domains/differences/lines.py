"""The differences between two texts that have the same lines, cell by cell."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from dyepack.domains.contract import Difference
from dyepack.files.text import TextFile
from dyepack.tabular.formats.csv.delimited import cell_value


def between_lines(
    text: TextFile,
    copy: Iterable[bytes],
    split: Callable[[bytes], list[bytes]],
    header: Sequence[str],
    id_of: Callable[[list[bytes]], bytes],
) -> Iterator[Difference]:
    """Yield each cell that differs between `text` and `copy`, the chunks of a copy's content.

    `split` cuts a line into cells, `header` names them, and `id_of` gives a row's id from its
    cells. Neither file is held whole.
    """
    ours, theirs = (_lines(pieces, text.newline[-1:]) for pieces in (text.chunks(), copy))
    for number, (old, new) in enumerate(zip(ours, theirs, strict=True), 1):
        if old == new:
            continue
        cells = split(old)
        where, id = f"line {number}", cell_value(id_of(cells))
        for at, (was, now) in enumerate(zip(cells, split(new), strict=True)):
            if was != now:
                name = header[at] if at < len(header) else f"column {at + 1}"
                yield Difference(where, id, name, cell_value(was), cell_value(now))


def _lines(pieces: Iterable[bytes], line_end: bytes) -> Iterator[bytes]:
    """Yield each line in these chunks without `line_end`, and then whatever follows the last."""
    start: list[bytes] = []
    for piece in pieces:
        *whole, rest = piece.split(line_end)
        if whole:
            yield b"".join((*start, whole[0]))
            yield from whole[1:]
            start = []
        start.append(rest)
    yield b"".join(start)
