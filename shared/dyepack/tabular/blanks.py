"""NA is nearly always a blank, and sometimes North America or Namibia."""

from collections.abc import Sequence
from dataclasses import replace

from dyepack.errors import InputError
from dyepack.tabular.columns import BLANKS, Column, names_of

# Labels are folded, so no other has capitals, and this one is not among the blanks.
REAL_NA = "NA"

_REGIONS = frozenset("af an anz apac apj as cn emea eu eur kr latam me mea mena oc row sa".split())  # noqa: SIM905
_ONLY_REGIONS = frozenset(("anz", "apac", "apj", "emea", "eu", "eur", "latam", "mea", "mena", "oc"))
_MOST_CODES = 300


def with_real_na(column: Column) -> Column:
    """NA is a value among the codes of regions, or among other codes where blanks are empty."""
    if len(column.labels) > _MOST_CODES or "na" not in column.labels:
        return column
    others = set(column.labels) - BLANKS
    regions = others & _ONLY_REGIONS and others <= _REGIONS
    codes = len(others) > 2 and all(len(label) == 2 and label.isalpha() for label in others)
    if not regions and not (codes and "" in column.labels):
        return column
    return replace(column, labels=[REAL_NA if label == "na" else label for label in column.labels])


def require_two_values(name: str, columns: Sequence[Column], values: int) -> None:
    if values >= 2:
        return
    words = sorted({w.upper() for c in columns for w in BLANKS & set(c.labels) if w.isalpha()})
    hint = f" {' and '.join(words)} was read as blank: if it is a value, spell it out." * bool(
        words
    )
    raise InputError(
        f"{name} has {'one value only' if values else 'no values'} in {names_of(columns)}, "
        f"so there is nothing that a mark could change it to. Name another column.{hint}"
    )
