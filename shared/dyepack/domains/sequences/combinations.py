"""Keep marks to combinations of values that the table already has.

A row's *context* is its values in the other categorical columns. Ids, amounts and dates seldom
recur, so of those only this much counts: whether the cell is blank, and whether it is negative.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.sequences.sequences import Sequences
from dyepack.errors import InputError
from dyepack.tabular.columns import Column, groups_of, names_of
from dyepack.tabular.ordering import STEP_WORDS, TIME_WORDS
from dyepack.tabular.roles import FEW_VALUES, vocabulary

# Fewer rows than this say too little about each step of a wide table, so the steps are pooled.
PEOPLE_PER_STEP = 30

_AMOUNT_WORDS = vocabulary(
    "amount balance cost credit debit fee income price salary sum total value weight"
)
_CODE_WORDS = frozenset(("category", "class", "code", "kind", "mcc", "status", "symbol", "type"))
_NEGATIVE = re.compile(r"[^\w(−–-]{0,4}([a-z]{3} )?[(−–-]\W?\d|.*\d ?(-|dr)$")
_MOST_NUMBERED_CATEGORIES = 100
_ROWS_PER_CATEGORY = 5
_STRAY_CELLS = 20


@dataclass(frozen=True)
class Contexts:
    """What the unmarked columns hold in each row, which limits the values that a mark may write."""

    categorical: list[Column]
    traits: Mapping[Column, NDArray[np.integer]]  # what counts of each column, in sequence order
    of_row: NDArray[np.int64]  # equal for rows that agree in all the traits


def find_contexts(sequences: Sequences) -> Contexts:
    """Find the unmarked columns that are categorical, and number each row by its context.

    Rows have one context if they agree in those columns, and in which other cells are blank or
    negative.
    """
    categorical = [column for column in sequences.others if _is_categorical(column, sequences)]
    traits = {}
    for column in sequences.others:
        trait = column.codes if column in categorical else _blank_or_negative(column)[column.codes]
        if trait.min() < trait.max():
            traits[column] = trait[sequences.rows]
    return Contexts(categorical, traits, groups_of(traits.values(), len(sequences.rows)))


def allowed_values(
    sequences: Sequences, contexts: Contexts, situation: NDArray[np.int64], *, own_panel: bool
) -> NDArray[np.uint8]:
    """Return for each point a row of packed bits, one for each value that a mark may write there.

    A value is allowed if the table has it at a point with the same number in `situation`, from
    `situations`. `own_panel` says that transitions are learnt from this table, and not from a
    separate panel.
    """
    values, step = sequences.values.ravel(), sequences.step_of_point
    width = len(sequences.steps)

    def seen_with(groups: NDArray[np.int64]) -> NDArray[np.uint8]:
        return _seen_with(groups, values, len(sequences.labels))

    allowed = seen_with(situation)
    if sequences.wide and len(sequences.rows) >= PEOPLE_PER_STEP:
        # Few people share a whole context, so a step is held to each column in turn.
        allowed &= seen_with(step)
        for trait in contexts.traits.values():
            allowed &= seen_with(np.repeat(trait.astype(np.int64), width) * width + step)
    if own_panel and not sequences.wide:
        # The model has no counts for a value that never comes before the next row's context,
        # and would take any step out of it as plausible.
        followed = np.roll(sequences.previous >= 0, -1) & np.roll(values >= 0, -1)
        allowed[followed] &= seen_with(np.where(followed, np.roll(situation, -1) + 1, 0))[followed]
    allowed[values < 0] = np.packbits(np.arange(len(sequences.labels)) == 0)
    return allowed


def situations(sequences: Sequences, contexts: Contexts) -> NDArray[np.int64]:
    """Number the points, so that those between which a value could be copied share a number.

    Their rows are alike in the other columns and, in long form, in being first or last of a
    sequence. That keeps a value such as "opened" or "closed" out of the middle.
    """
    if sequences.wide:
        return np.repeat(contexts.of_row, len(sequences.steps))
    last = np.roll(sequences.first, -1)
    return groups_of((contexts.of_row, sequences.first, last), len(last))


def require_markable(sequences: Sequences, contexts: Contexts, markable: NDArray[np.bool_]) -> None:
    """Refuse a table whose other columns leave no other value to write, and name those columns.

    `markable` flags the points that have a choice of values.
    """
    rows, steps = np.nonzero(sequences.values >= 0)

    def exceptions(groups: NDArray[np.integer]) -> int:
        """Count the cells that do not hold the commonest value of their row's group."""
        cells = groups[rows].astype(np.int64) << 16 | sequences.values[rows, steps]
        cells, counts = np.unique(cells, return_counts=True)
        firsts = np.flatnonzero(np.diff(cells >> 16, prepend=-1))
        return len(rows) - int(np.maximum.reduceat(counts, firsts).sum())

    refusal = f"{sequences.table.name}: {sequences.marked_name} cannot be marked."
    odd = exceptions(contexts.of_row)
    if not markable.any() and 2 * contexts.of_row.max() > len(rows):
        raise InputError(
            f"{refusal} Few rows share their values in {names_of(list(contexts.traits))}, so any "
            "mark would make a combination that the table never has. Give more rows, or take out "
            "some of those columns."
        )
    if contexts.traits and odd <= min(_STRAY_CELLS, len(rows) // 1000):
        alone = [column for column, trait in contexts.traits.items() if exceptions(trait) == odd]
        extent = f"In all but {odd} of its {len(rows):,} cells it is" if odd else "It is fully"
        raise InputError(
            f"{refusal} {extent} decided by {names_of(alone[:1] or list(contexts.traits))}, so a "
            f"mark would make a combination that the table {'hardly ever' if odd else 'never'} "
            "has. Name another column, or take out the columns that decide it."
        )
    if not markable.any():
        raise InputError(
            f"{refusal} The table is too short or too regular to show a second value for any "
            "place in a sequence. Give more rows."
        )


def revealing_columns(
    sequences: Sequences, contexts: Contexts, markable: NDArray[np.bool_]
) -> list[Column]:
    """Find other columns that give marks away: rows with equal values have equal marked values."""
    if sequences.wide:
        return []
    rows, values = sequences.rows[markable], sequences.values[markable, 0]
    shares = np.bincount(values) / len(values)
    found = []
    for column in sequences.others:
        if column in contexts.categorical or column in sequences.ids.people:
            continue
        order = np.argsort(column.codes[rows], kind="stable")
        codes = column.codes[rows][order]
        recurs = (np.diff(codes) == 0) & ~column.blank[codes[1:]]
        differing = np.count_nonzero(np.diff(values[order])[recurs])
        by_chance = recurs.sum() * (1 - shares @ shares)
        if 5 * recurs.sum() > len(rows) and by_chance > 20 + 10 * differing:
            found.append(column)
    return found


def _is_categorical(column: Column, sequences: Sequences) -> bool:
    """Tell whether an unmarked column holds categories, and not ids, amounts, dates or text."""
    distinct = len(column.labels)
    if column.times or column in sequences.order_columns:
        return False
    if column.numbers is not None and not column.words & _CODE_WORDS:
        counts_steps = column.words & STEP_WORDS and distinct > 31
        if counts_steps or column.words & (_AMOUNT_WORDS | TIME_WORDS):
            return False
        fractions = (column.numbers % 1 > 0).any()
        if distinct > (FEW_VALUES if fractions else _MOST_NUMBERED_CATEGORIES):
            return False
    if distinct <= FEW_VALUES:
        # Even as the id: an "account" of two values may be savings and current.
        return not column.is_unique
    if column in sequences.ids.people or _is_another_id(column, sequences):
        return False
    if column.words & (_AMOUNT_WORDS | TIME_WORDS) and not column.words & _CODE_WORDS:
        return False
    # Counted by rows, since a few common payees may stand among many that appear once.
    sizes = np.bincount(column.codes) * ~column.blank
    return bool(2 * sizes[sizes >= _ROWS_PER_CATEGORY].sum() > sizes.sum())


def _is_another_id(column: Column, sequences: Sequences) -> bool:
    """Tell whether a column has exactly one value for each person, as a second id has."""
    if not sequences.ids.people or len(column.labels) != sequences.people:
        return False
    codes = (other.codes for other in (column, *sequences.ids.people))
    return bool(groups_of(codes, len(column.codes)).max() + 1 == sequences.people)


def _blank_or_negative(column: Column) -> NDArray[np.int64]:
    """Return for each of a column's labels 2 if it is blank, 1 if it is negative, and else 0."""
    negative = np.array([bool(_NEGATIVE.match(label)) for label in column.labels])
    return np.where(column.blank, 2, negative)


def _seen_with(
    groups: NDArray[np.int64], values: NDArray[np.int16], count: int
) -> NDArray[np.uint8]:
    """Return for each point packed bits that say which of `count` values occur in its group."""
    bits = np.zeros((groups.max() + 1, -(-count // 8)), np.uint8)
    filled = values >= 0
    bit = (0x80 >> (values[filled] & 7)).astype(np.uint8)
    np.bitwise_or.at(bits, (groups[filled], values[filled] >> 3), bit)
    return bits[groups]
