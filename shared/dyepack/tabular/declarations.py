"""What a file itself says about a column's values. It is trusted before any guess."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Declaration:
    """A column's value labels and missing codes, as a statistics file has them."""

    labelled: Mapping[float | str, str] = field(default_factory=dict)  # each value's label
    missing_ranges: Sequence[tuple[float, float]] = ()  # with both ends; a lone code is both
    missing_texts: Collection[str] = ()
    is_time: bool = False  # whether its numbers are shown as dates, months or times of day

    def is_missing(self, numbers: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Flag the numbers that mean "no value"."""
        missing = np.zeros(len(numbers), bool)
        for low, high in self.missing_ranges:
            missing |= (numbers >= low) & (numbers <= high)
        return missing

    def is_code(self, numbers: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Flag the numbers that are no amounts: missing codes, and such as 90 for "90 or over"."""
        labelled = [value for value in self.labelled if not isinstance(value, str)]
        return self.is_missing(numbers) | np.isin(numbers, labelled)


def spelled(code: float | str) -> str:
    """Return a declared value as a table spells it."""
    return code.strip() if isinstance(code, str) else f"{code:.15g}"
