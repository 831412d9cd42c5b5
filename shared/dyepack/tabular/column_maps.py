"""What a verdict says of a column that the leak has in other terms than the original."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ColumnMap:
    """A map from a column of the original to the leak, which was fitted and undone."""

    column: str  # the original's heading
    leak_column: str | None  # None if it has no heading, or the leak has several such columns
    kind: str  # such as "standardised", "logged" or "one-hot"
    formula: str  # the leak's value for the original's x, such as "-2.84 + 0.0736 × x"
