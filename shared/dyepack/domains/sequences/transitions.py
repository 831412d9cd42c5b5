"""Count which value follows which in sequences, and build a Markov model from the counts.

Counts are kept apart by a *key*, which is a step of a wide table or a situation in a long one.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.sequences.choices import Choices
from dyepack.domains.sequences.combinations import PEOPLE_PER_STEP
from dyepack.domains.sequences.sequences import Sequences
from dyepack.errors import InputError
from dyepack.models.markov import Model
from dyepack.records import Record
from dyepack.states import MISSING
from dyepack.tabular.columns import fold, groups_of

PANEL_KIND = "tables-panel"
MOST_ENTRIES = 10_000_000

_PANEL_VERSION = 1


@dataclass(frozen=True)
class TransitionCounts:
    """How often `value` follows `previous` under each key, sorted by key.

    Where `previous` is −1, the count is of the value itself, whatever came before it.
    """

    key: NDArray[np.int64]
    previous: NDArray[np.int64]
    value: NDArray[np.int64]
    count: NDArray[np.int64]


def own_counts(sequences: Sequences, key_of_point: NDArray[np.int64]) -> TransitionCounts:
    """Count the table's own values, and which follows which, apart for each `key_of_point`."""
    values, previous = sequences.values.ravel(), sequences.previous
    filled = np.flatnonzero(values >= 0)
    paired = filled[previous[filled] >= 0]
    points = np.concatenate((filled, paired))
    before = np.concatenate((np.full(len(filled), MISSING), previous[paired]))
    return _sum_counts(key_of_point[points], before, values[points], np.ones(len(points)))


def step_keys(sequences: Sequences) -> NDArray[np.int64]:
    """Return each point's group for counting: its marked column's index, or 0 if rows are few."""
    return sequences.step_of_point * (len(sequences.rows) >= PEOPLE_PER_STEP)


def panel_record(sequences: Sequences) -> Record:
    """Return the record that stores a table's transition counts, for use as a panel."""
    keys = step_keys(sequences)
    steps = [fold(step.name) for step in sequences.steps] if keys.any() else []
    fields = {"labels": sequences.labels, "steps": steps}
    return Record(PANEL_KIND, _PANEL_VERSION, fields, vars(own_counts(sequences, keys)))


def panel_counts(panel: Record, sequences: Sequences) -> tuple[NDArray[np.int64], TransitionCounts]:
    """Return each point's group for counting, and the panel's counts of this table's values.

    Each marked column is a group if the panel has all of them by name. Otherwise they are pooled.
    """
    panel.require_version(_PANEL_VERSION)
    index = {label: value for value, label in enumerate(sequences.labels)}
    ours = np.array([index.get(label, MISSING) for label in panel.fields["labels"]] + [MISSING])
    if np.count_nonzero(ours >= 0) < 2:
        raise InputError(
            f"{sequences.table.name}: the panel has fewer than two of the values in "
            f"{sequences.marked_name}. Fit it on the same kind of column, or give no panel."
        )
    theirs = TransitionCounts(**panel.arrays)
    previous, value = ours[theirs.previous], ours[theirs.value]
    known = (value >= 0) & ((previous >= 0) | (theirs.previous < 0))
    keys = {name: key for key, name in enumerate(panel.fields["steps"])}
    steps = np.array([keys.get(fold(step.name), MISSING) for step in sequences.steps])
    apart = int(sequences.wide and steps.min() >= 0)
    counts = _sum_counts(
        theirs.key[known] * apart, previous[known], value[known], theirs.count[known]
    )
    return steps[sequences.step_of_point] * apart, counts


def build_model(
    sequences: Sequences,
    choices: Choices,
    key_of_point: NDArray[np.int64],
    counts: TransitionCounts,
) -> tuple[Model, NDArray[np.bool_]]:
    """Build the Markov model, and flag the points that must stay because it has no counts there.

    `key_of_point` says which of the `counts` each point uses. Points share a transition table if
    they have the same key and the same set of `choices`, and the points before them have the same
    set too.
    """
    own_set = choices.set_of_point
    set_before = np.where(sequences.previous >= 0, np.roll(own_set, 1), MISSING)
    table_of_point = groups_of((key_of_point, own_set, set_before), len(own_set))
    _, example, served = np.unique(table_of_point, return_index=True, return_counts=True)
    first = np.searchsorted(counts.key, key_of_point[example])
    sizes = np.searchsorted(counts.key, key_of_point[example], "right") - first
    rows_needed = np.where(set_before[example] >= 0, choices.sizes[set_before[example]], 0)

    # Many contexts of many values each could ask for billions of entries. The busiest come first.
    busiest = np.argsort(-served, kind="stable")
    left_out = np.zeros(len(sizes), bool)
    left_out[busiest] = np.cumsum((sizes + rows_needed)[busiest]) > MOST_ENTRIES
    sizes[left_out] = 0

    table = np.repeat(np.arange(len(sizes)), sizes)
    entry = np.arange(len(table)) + (first - (np.cumsum(sizes) - sizes))[table]
    before = set_before[example][table]
    state = choices.states(own_set[example][table], counts.value[entry])
    previous = np.where(before >= 0, choices.states(before, counts.previous[entry]), MISSING)
    kept = (state >= 0) & ((previous >= 0) | (counts.previous[entry] < 0))
    model = Model.from_counts(
        choices.sizes[own_set[example]],
        table[kept],
        previous[kept],
        state[kept],
        counts.count[entry[kept]],
    )
    unknown = (np.bincount(table[kept], minlength=len(sizes)) == 0)[table_of_point]
    # The point before goes with it, since the step out of that point cannot be judged.
    entered = unknown & (set_before >= 0) & (sequences.values.ravel() >= 0)
    return model.over(table_of_point), unknown | np.roll(entered, -1)


def _sum_counts(
    key: np.ndarray, previous: np.ndarray, value: np.ndarray, count: np.ndarray
) -> TransitionCounts:
    """Add up the counts of the entries that agree in key, previous value and value."""
    cells = (key.astype(np.int64) << 16 | previous + 1) << 16 | value
    cells, cell = np.unique(cells, return_inverse=True)
    total = np.bincount(cell, count, len(cells)).astype(np.int64)
    return TransitionCounts(cells >> 32, (cells >> 16 & 0xFFFF) - 1, cells & 0xFFFF, total)
