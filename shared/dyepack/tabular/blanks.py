"""Which values of a column mean "no value". NA usually does, but it may be North America."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from dyepack.errors import InputError
from dyepack.tabular.columns import BLANKS, Column, fold, in_order_of_appearance, names_of
from dyepack.tabular.declarations import Declaration

_REGIONS = frozenset("af an anz apac apj as cn emea eu eur kr latam me mea mena oc row sa".split())  # noqa: SIM905
_ONLY_REGIONS = frozenset(("anz", "apac", "apj", "emea", "eu", "eur", "latam", "mea", "mena", "oc"))
_MOST_CODES = 300


def guess_blanks(column: Column) -> frozenset[str]:
    """Return the labels that mean "no value" in this column.

    They are the usual ones, less NA if it stands among regions or other two-letter codes.
    """
    if len(column.labels) > _MOST_CODES or "na" not in column.labels:
        return BLANKS
    others = set(column.labels) - BLANKS
    regions = others & _ONLY_REGIONS and others <= _REGIONS
    codes = len(others) > 2 and all(len(label) == 2 and label.isalpha() for label in others)
    return BLANKS - {"na"} if regions or (codes and "" in column.labels) else BLANKS


def as_declared(column: Column, declared: Declaration | None) -> Column:
    """Return the column with its file's declaration, and with its missing codes read as empty.

    That is how pandas and R read them, so a leak that has passed through either still matches.
    """
    if declared is None:
        return column
    missing = column.texts.among([*map(fold, declared.missing_texts)])
    if declared.missing_ranges and column.numbers is not None:
        missing |= declared.is_missing(column.numbers)
    if not missing.any():
        return replace(column, declared=declared)
    missing |= column.texts.lengths == 0
    merged, firsts = in_order_of_appearance(np.where(missing, -1, np.arange(len(missing))))
    labels = column.texts.at(firsts)
    labels[merged[missing][0]] = ""
    codes = merged[column.codes].astype(np.int32)
    return replace(column, labels=labels, codes=codes, declared=declared)


def with_blanks(column: Column, blanks: Collection[str]) -> Column:
    """Return the column with these labels as its blanks.

    An NA that is a real value gets a label in capitals, which no list of folded blanks contains.
    """
    labels = column.labels
    if "na" not in blanks and len(labels) <= _MOST_CODES:
        labels = ["NA" if label == "na" else label for label in labels]
    return replace(column, labels=labels, blanks=blanks)


def require_two_values(name: str, columns: Sequence[Column], values: int) -> None:
    """Raise InputError if the columns to be marked have under two different values.

    `values` is how many they have, and `name` is the file's.
    """
    if values >= 2:
        return
    words = sorted({w.upper() for c in columns for w in BLANKS & set(c.labels) if w.isalpha()})
    hint = f" {' and '.join(words)} was read as blank: if it is a value, spell it out."
    raise InputError(
        f"{name} has {'one value only' if values else 'no values'} in {names_of(columns)}, "
        "so there is nothing that a mark could change it to. Name another column."
        + (hint if words else "")
    )
