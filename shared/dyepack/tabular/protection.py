"""The rows that a list of ids protects."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.tabular.columns import BLANKS, Column, fold, names_of
from dyepack.tabular.formats.csv.delimited import cell_value
from dyepack.tabular.formats.registry import open_as_text
from dyepack.tabular.roles import ID_WORDS
from dyepack.tabular.table import Table


def protected_rows(
    listing: Source, table: Table, people: Sequence[Column], marked: Sequence[Column]
) -> tuple[NDArray[np.bool_], list[str]]:
    """Return a mask of the rows that must not be marked, and a list of any warnings.

    `listing` is a file of ids, of people or of rows; one that is both protects both. `people` are
    the columns that say whose each row is, and `marked` are those to be marked.
    """
    others = [column for column in table.columns if column not in marked]
    row_ids = [c for c in others if c.is_unique and (c.words & ID_WORDS or c is others[0])]
    columns = list(dict.fromkeys((*people, *row_ids)))
    if not columns:
        raise InputError(
            f"{listing.name} lists ids to protect, but no column of {table.name} is known "
            f"to hold ids. Name one with `id_column`. Its columns are {names_of(others)}."
        )
    labels = [[_plain(label) for label in column.labels] for column in columns]
    known = set().union(*labels)
    listed = _read_ids(listing, known) - ({fold(column.name) for column in others} - known)
    if not listed & known:
        raise InputError(
            f"None of the ids in {listing.name} is in {names_of(columns)} of "
            f"{table.name}, so nothing would be protected. List one id on each line."
        )
    protected = np.zeros(table.rows, bool)
    for column, ids in zip(columns, labels, strict=True):
        protected |= np.array([label in listed for label in ids])[column.codes]
    warning = (
        f"{len(listed - known):,} of the {len(listed):,} ids in {listing.name} are not in "
        f"{names_of(columns)}, so they protect nothing."
    )
    return protected, [warning] if listed - known else []


def _read_ids(listing: Source, known: set[str]) -> set[str]:
    """Return the ids in a list, split in whichever way finds some of the `known` ids."""
    ids = set()
    for line in open_as_text(listing).read().splitlines():
        # An id may hold spaces or commas, so a line is split only if it is no id as a whole.
        for separators in (rb"\n", rb"[,;\t]", rb"[,;\s]"):
            found = {_plain(fold(cell_value(cell))) for cell in re.split(separators, line)}
            if found & known:
                break
        if found & known or not line.startswith(b"#"):
            ids |= found
    return ids - BLANKS


def _plain(label: str) -> str:
    """Return a whole number without the zeros that a spreadsheet adds or removes."""
    number = re.fullmatch(r"(\d+)(?:[.,]0+)?", label)
    return number[1].lstrip("0") or "0" if number else label
