"""Count which value follows which, and lay those counts over each point's own set of states."""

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
class Counts:
    """How often `value` follows `previous` (−1: anything) under each key. Keys ascend."""

    key: NDArray[np.int64]
    previous: NDArray[np.int64]
    value: NDArray[np.int64]
    count: NDArray[np.int64]


def own_counts(sequences: Sequences, key_of_point: NDArray[np.int64]) -> Counts:
    values, previous = sequences.values.ravel(), sequences.previous
    filled = np.flatnonzero(values >= 0)
    paired = filled[previous[filled] >= 0]
    points = np.concatenate((filled, paired))
    before = np.concatenate((np.full(len(filled), MISSING), previous[paired]))
    return _summed(key_of_point[points], before, values[points], np.ones(len(points)))


def step_keys(sequences: Sequences) -> NDArray[np.int64]:
    """For each point, its step if there are people enough to learn each step apart, or else 0."""
    return sequences.step_of_point * (len(sequences.rows) >= PEOPLE_PER_STEP)


def panel_record(sequences: Sequences) -> Record:
    keys = step_keys(sequences)
    steps = [fold(step.name) for step in sequences.steps] if keys.any() else []
    fields = {"labels": sequences.labels, "steps": steps}
    return Record(PANEL_KIND, _PANEL_VERSION, fields, vars(own_counts(sequences, keys)))


def panel_counts(panel: Record, sequences: Sequences) -> tuple[NDArray[np.int64], Counts]:
    """Each point's key, and the panel's counts of the values that this table has too.

    Steps are kept apart if the panel has every one of them by name, and pooled otherwise.
    """
    panel.require_version(_PANEL_VERSION)
    index = {label: value for value, label in enumerate(sequences.labels)}
    ours = np.array([index.get(label, MISSING) for label in panel.fields["labels"]] + [MISSING])
    if np.count_nonzero(ours >= 0) < 2:
        raise InputError(
            f"{sequences.table.name}: the panel has fewer than two of the values in "
            f"{sequences.marked_name}. Fit it on the same kind of column, or give no panel."
        )
    theirs = Counts(**panel.arrays)
    previous, value = ours[theirs.previous], ours[theirs.value]
    known = (value >= 0) & ((previous >= 0) | (theirs.previous < 0))
    keys = {name: key for key, name in enumerate(panel.fields["steps"])}
    steps = np.array([keys.get(fold(step.name), MISSING) for step in sequences.steps])
    apart = int(sequences.wide and steps.min() >= 0)
    counts = _summed(theirs.key[known] * apart, previous[known], value[known], theirs.count[known])
    return steps[sequences.step_of_point] * apart, counts


def build_model(
    sequences: Sequences, choices: Choices, key_of_point: NDArray[np.int64], counts: Counts
) -> tuple[Model, NDArray[np.bool_]]:
    """The model, and the points that must stay as they are because it has no room for them.

    Points share a table when they have one key, one set of states, and one set before them.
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


def _summed(key: np.ndarray, previous: np.ndarray, value: np.ndarray, count: np.ndarray) -> Counts:
    cells = (key.astype(np.int64) << 16 | previous + 1) << 16 | value
    cells, cell = np.unique(cells, return_inverse=True)
    total = np.bincount(cell, count, len(cells)).astype(np.int64)
    return Counts(cells >> 32, (cells >> 16 & 0xFFFF) - 1, cells & 0xFFFF, total)
