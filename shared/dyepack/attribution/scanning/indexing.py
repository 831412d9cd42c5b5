"""What a scan's filter keeps of one dataset: keyed hashes, made from the original alone."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dyepack.attribution.scanning.words import split_words
from dyepack.carriers.pseudonyms.detector import merged_runs
from dyepack.carriers.pseudonyms.people import People
from dyepack.carriers.pseudonyms.permutation import Numbers
from dyepack.domains.locations.layout import LAYOUTS as TRAIL_LAYOUTS
from dyepack.domains.registry import family_of
from dyepack.domains.streamed.layout import StreamedLayout
from dyepack.domains.tables.base_layout import TableLayout
from dyepack.records import Record
from dyepack.releases.catalogue import Catalogue, Release
from dyepack.tabular.columns import Column, Rows, spread
from dyepack.tabular.digests import Digests, mixed
from dyepack.tabular.identity import counts_rows

# Stored indexes of another version are made again. Raise it with any change to how words hash.
VERSION = 2
RARE = 16  # the rarity of a word that one row in 16 has
MOST_COLUMNS = 63
_MOST_CELLS = 8_000_000
_MOST_PLACES = 500_000
_LABELS_AT_ONCE = 1 << 17
_NOT_ALPHANUMERIC = re.compile(r"[\W_]+")


@dataclass(frozen=True)
class DatasetIndex:
    """The hashes by which one dataset's rows, places and pseudonyms are recognised in any text."""

    family: str
    header: Sequence[str] = ()  # the names of all its columns, as `plain_name` gives them
    columns: Sequence[str] = ()  # the names of those in `cells`
    total_rows: int = 0
    shapes: Sequence[str] = ()  # of its pseudonyms
    # By space, the numbers of those who have one, as rows of a run's first and the one after it.
    people: Mapping[int, Numbers] = field(default_factory=dict)
    rows: Rows = field(
        default_factory=lambda: np.empty(0, np.int64)
    )  # the original's rows that are in `cells`
    # (rows, columns): the hash of each cell's rarest word, or 0 for a blank.
    cells: NDArray[np.uint32] = field(default_factory=lambda: np.empty((0, 0), np.uint32))
    # For each cell: how rare it is for a row to have that word, in quarters of a bit.
    rarity: NDArray[np.uint8] = field(default_factory=lambda: np.empty((0, 0), np.uint8))
    places: Digests = field(
        default_factory=lambda: np.empty(0, np.uint64)
    )  # of a trail, as `place_hashes` gives them

    @classmethod
    def of(cls, catalogue: Catalogue, release: Release, key: int) -> Self:
        """Index a dataset under a tenant's `key`. Of a huge table, a sample of rows is kept."""
        layout = catalogue.layout(release)
        schema, parts = layout.table_schema(), dict[str, Any]()
        if schema and schema.dialect and schema.dialect.has_header:
            parts["header"] = [plain_name(name) for name in schema.dialect.header]
        if isinstance(layout, TableLayout):
            parts |= _table_parts(layout.columns, key)
        if isinstance(layout, StreamedLayout):  # Its columns are those of a sample.
            parts["total_rows"] = layout.total_rows
        if isinstance(layout, TRAIL_LAYOUTS):
            parts["places"] = _places(layout.positions.degrees, key)
        if (carriers := catalogue.carriers(release)) and carriers.people:
            parts |= {"shapes": carriers.people.shapes, "people": _runs(carriers.people)}
        return cls(family_of(layout.kind), **parts)

    def thinned(self, step: int) -> Self:
        """Return the index with only one row in so many."""
        arrays = {name: x for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        kept = {name: x[::step].copy() for name, x in arrays.items()}
        people = {space: numbers.copy() for space, numbers in self.people.items()}
        return replace(self, **kept, people=people) if step > 1 else self  # type: ignore[arg-type]

    def to_bytes(self) -> bytes:
        """Encode the index, to be stored."""
        arrays = {name: x for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        fields = {name: x for name, x in vars(self).items() if name not in (*arrays, "people")}
        people = {str(space): numbers for space, numbers in self.people.items()}
        return Record("scan-index", VERSION, fields, arrays | people).to_bytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Load what `to_bytes` gave."""
        record = Record.from_bytes(data)
        people = {int(name): x for name, x in record.arrays.items() if name.isdigit()}
        arrays = {name: x for name, x in record.arrays.items() if not name.isdigit()}
        return cls(**record.fields, **arrays, people=people)  # type: ignore[arg-type]


def plain_name(name: str) -> str:
    """Return a column's name in lower case, with only its letters and digits."""
    return _NOT_ALPHANUMERIC.sub("", name).lower()


def place_hashes(first: np.ndarray, second: np.ndarray, key: int) -> Digests:
    """Hash pairs of coordinates, given in whole thousandths of a degree, in either order."""
    return mixed(first, key) + mixed(second, key)


def _runs(people: People) -> dict[int, Numbers]:
    """Return the numbers of some people as runs, by space, with those that are not listed."""
    series = people.series
    return {
        space: merged_runs(np.vstack([own[:, None] + [0, 1], series[series[:, 0] == space, 1:]]))
        for space, own in people.by_space().items()
    }


def _places(degrees: NDArray[np.float64], key: int) -> Digests:
    """Return the distinct hashes of the squares, about 100 m wide, that a trail passes through."""
    latitude, longitude = degrees[np.isfinite(degrees).all(axis=1) & degrees.any(axis=1)].T
    squares = [
        place_hashes(_thousandths(latitude), _thousandths(spelled), key)
        for spelled in (longitude, longitude % 360)
    ]
    return np.unique(squares)[:_MOST_PLACES]


def _thousandths(degrees: NDArray[np.float64]) -> NDArray[np.int64]:
    """Return coordinates as `Words.values` has them: in whole thousandths, with no sign."""
    return (np.abs(degrees) * 1000).astype(np.int64)


def _table_parts(columns: Sequence[Column], key: int) -> dict[str, object]:
    """Return the fields of a table's index. Its most varied columns are kept."""
    total = len(columns[0].codes)
    varied = [at for at, x in enumerate(columns) if len(x.labels) > 1 and not counts_rows(x)]
    kept = sorted(sorted(varied, key=lambda at: -len(columns[at].labels))[:MOST_COLUMNS])
    if not kept:
        return {}
    rows = spread(total, _MOST_CELLS // len(kept))
    cells = np.column_stack([_cell_hashes(columns[at], rows, key) for at in kept])
    names = [columns[at].name for at in kept]
    parts = {"columns": names, "total_rows": total, "rows": rows}
    return parts | {"cells": cells, "rarity": _rarity(cells)}


def _cell_hashes(column: Column, rows: Rows, key: int) -> NDArray[np.uint32]:
    """Return, for these rows, the hash of the word in each cell that fewest other cells have."""
    labels, codes, counts = np.unique(column.codes[rows], return_inverse=True, return_counts=True)
    hashes, owners = [], []
    for first in range(0, len(labels), _LABELS_AT_ONCE):
        texts = column.texts.take(labels[first : first + _LABELS_AT_ONCE])
        ends = np.cumsum(texts.lengths)
        words = split_words(np.insert(texts.data, ends, ord("\t")).tobytes(), key)
        hashes.append(words.hashes.copy())
        owners.append(first + np.searchsorted(ends + np.arange(len(ends)), words.starts))
    found, owner = np.concatenate(hashes), np.concatenate(owners)
    word = np.unique(found, return_inverse=True)[1]
    # The rarest word of each label comes last, so it is the one that stays.
    order = np.argsort(-np.bincount(word, counts[owner])[word], kind="stable")
    chosen = np.zeros(len(labels), np.uint32)
    chosen[owner[order]] = found[order]
    return np.where(column.blank[labels], 0, chosen)[codes]


def _rarity(cells: NDArray[np.uint32]) -> NDArray[np.uint8]:
    """Return each cell's rarity. It is 0 for a blank, and for a word that its row had already."""
    counted = _firsts_in_row(cells)
    _, word, rows_with = np.unique(cells[counted], return_inverse=True, return_counts=True)
    rarity = np.zeros(cells.shape, np.uint8)
    rarity[counted] = (4 * np.log2(len(cells) / rows_with)).astype(np.uint8)[word]
    # Words that always come together, as a code and its description do, are rare only once.
    rows = mixed(np.nonzero(counted)[0], 0) >> np.uint64(32)
    company = np.zeros(cells.shape, np.uint32)
    company[counted] = (np.bincount(word, rows) % (1 << 32) * (rows_with > 2))[word]
    return np.where((company > 0) & ~_firsts_in_row(company), rarity.clip(0, RARE - 1), rarity)


def _firsts_in_row(values: NDArray[np.uint32]) -> NDArray[np.bool_]:
    """Flag each value that is not 0, and has not stood earlier in its row."""
    order = np.argsort(values, axis=1, kind="stable")
    ascending, firsts = np.take_along_axis(values, order, axis=1), np.empty(values.shape, bool)
    np.put_along_axis(firsts, order, np.diff(ascending, axis=1, prepend=np.uint32(0)) > 0, axis=1)
    return firsts
