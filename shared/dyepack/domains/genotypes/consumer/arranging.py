"""Give the samples of an Illumina report pseudonyms and a new order."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from dyepack.domains.contract import Arrangement, Lineup
from dyepack.domains.genotypes.consumer.columns import SnpColumns, find_columns
from dyepack.domains.genotypes.parsing.cells import cells_of, rewrite_line, whole_lines
from dyepack.domains.genotypes.people.names import index_samples, replace_names
from dyepack.files.text import TextFile


def index_report_samples(text: TextFile, samples: tuple[str, ...]) -> Lineup | None:
    """List a report's samples for pseudonyms and shuffling, or return None if it names none."""
    columns = find_columns(text)
    if not samples or columns is None or columns.sample is None:
        return None
    others = (name for at, name in enumerate(columns.header) if at != columns.sample)
    telltales = tuple(text.decode(name) for name in others if name.lower().startswith(b"sample"))
    name = text.decode(columns.header[columns.sample]) if columns.header else columns.sample + 1
    source = f"the column {name}"
    return replace(index_samples(samples), id_source=source, telltales=telltales)


def rename_and_reorder(
    text: TextFile, content: Iterable[bytes], lineup: Lineup, arrangement: Arrangement
) -> Iterator[bytes]:
    """Yield the marked `content` of `text` with the sample names and order of `arrangement`.

    Each sample's lines stay together.
    """
    columns, line_end = find_columns(text), text.newline[-1:]
    assert columns is not None
    names = dict(zip(lineup.ids, arrangement.ids or (), strict=False))
    long_names = {name: new for name, new in names.items() if not name.isdigit()}
    units = {lineup.ids[at]: unit for unit, at in enumerate(lineup.person.tolist()) if at >= 0}
    above, below, people = bytearray(), bytearray(), [bytearray() for _ in lineup.person]
    ending, closed, started = text.newline, True, False
    for block in whole_lines(content, line_end):
        closed = block.endswith(line_end)
        for line in (block if closed else block + ending).split(line_end)[:-1]:
            name = _sample_name_in(text, line, columns)
            if name is None or name not in units:
                words = text.decode(line)
                line = (
                    line if (new := replace_names(words, long_names)) == words else text.encode(new)
                )
                (below if started else above).extend(line + line_end)
                continue
            if names:
                change = partial(_rename_sample, columns, names[name])
                line = rewrite_line(line, columns.delimiter.decode(), columns.count, change)
            people[0 if arrangement.order is None else units[name]].extend(line + line_end)
            started = True
    order = np.arange(1) if arrangement.order is None else arrangement.order
    *parts, last = filter(None, (above, *(people[unit] for unit in order.tolist()), below))
    yield from map(bytes, parts)
    yield bytes(last if closed else last.removesuffix(ending))


def _sample_name_in(text: TextFile, line: bytes, columns: SnpColumns) -> str | None:
    """Return the sample that a line belongs to, or None if it is not a row of genotypes."""
    cells = line.split(columns.delimiter)
    if len(cells) != columns.count:
        cells = cells_of(line, columns.delimiter, columns.count)
    if len(cells) != columns.count or columns.sample is None:
        return None
    return text.decode(cells[columns.sample].strip(b' "\r'))


def _rename_sample(columns: SnpColumns, new: str, cells: list[str]) -> None:
    """Write the name `new` in the sample column, and in other sample columns that repeat it."""
    assert columns.sample is not None
    old = cells[columns.sample]
    for at, name in enumerate(columns.header):
        if at == columns.sample or (cells[at] == old and name.lower().startswith(b"sample")):
            cells[at] = new
