"""Choose which carriers a file gets besides marks, and tell its owner what that means."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dyepack.carriers.arranging import Carriers, Order
from dyepack.carriers.order.detector import ENOUGH_ROWS
from dyepack.carriers.pseudonyms.people import (
    MOST_PLAIN,
    People,
    hash_ids,
    number_in_study,
    number_people,
)
from dyepack.carriers.pseudonyms.shapes import WIDE, describe, shape_of
from dyepack.domains.contract import RowIndex
from dyepack.errors import InputError
from dyepack.wording import counted

# With fewer, even a whole copy's order could not convict its only recipient at the default bound.
FEWEST_UNITS = 7
NOT_ANONYMISATION = "This is not anonymisation: the other values can still identify a person."
_PAIRS_COMPARED = 2000
_MOSTLY = 0.7
_TO_FREE_ROWS = "Change that, or save the data as CSV."


@dataclass(frozen=True)
class Wanted:
    """The carriers that the owner asks for, under the names of their options."""

    pseudonyms: bool = False
    shuffle: bool = False
    exact: bool = False

    def __post_init__(self) -> None:
        """Refuse `exact` alone, which would make every copy the same."""
        if self.exact and not (self.pseudonyms or self.shuffle):
            raise InputError(
                "With `exact` no value changes, so every copy would be the same. "
                "Add `pseudonyms`, `shuffle` or both."
            )


@dataclass(frozen=True)
class Choice:
    """The carriers chosen for a file, if any, and the warnings that go with them."""

    carriers: Carriers | None
    warnings: tuple[str, ...] = ()


def can_shuffle(lineup: RowIndex | None) -> bool:
    """Tell whether a file has enough rows that may change places for its order to convict.

    `lineup` is the file's row index, or None if it has none.
    """
    if lineup is None or lineup.immovable:
        return False
    return len(np.unique(lineup.identity)) >= FEWEST_UNITS


def choose(
    lineup: RowIndex | None,
    wanted: Wanted,
    known: Iterable[People] = (),
    *,
    marks_fall_short: bool = False,
    has_marks: bool = True,
    lines_up_with: str | None = None,
    in_study: bool = False,
    row_key: str | None = None,
) -> Choice:
    """Choose a file's pseudonyms and order of rows, and return them with warnings.

    `lineup` is the file's row index, and `known` are the people of the owner's other files, oldest
    first. With `marks_fall_short`, rows may be shuffled unasked. `lines_up_with` names a file that
    may be joined to this by position. Raise InputError if what the owner `wanted` cannot be done.
    `in_study` and `row_key` are as in `ReadOptions`.
    """
    _refuse_what_cannot_be_done(lineup, wanted)
    if lineup is None:
        return Choice(None)
    order: Order = "kept"
    notes: list[str] = []
    if wanted.shuffle:
        order, (lineup, notes) = "keyed", _shuffle_as_asked(lineup, lines_up_with)
    elif marks_fall_short and not lineup.ordered_by and can_shuffle(lineup):
        is_last_resort = not (has_marks or wanted.pseudonyms)
        order, lineup, notes = _shuffle_unasked(lineup, is_last_resort, lines_up_with)
    if order == "kept" and wanted.pseudonyms:
        order, more = _sort_by_pseudonym(lineup, lines_up_with)
        notes += more
    people = None
    if wanted.pseudonyms and lineup.is_sample:
        from dyepack.carriers.pseudonyms.unlisted import number_all  # It loads Arrow.

        lineup, people = number_all(lineup, list(known), in_study=in_study, in_block=row_key)
    elif wanted.pseudonyms:
        people = (number_in_study if in_study else number_people)(
            lineup.keys, known, in_block=row_key
        )
    if people:
        notes += _notes_on_pseudonyms(lineup, people, order)
    if wanted.exact:
        ways = ["drops the ids"] * wanted.pseudonyms + ["sorts the rows"] * wanted.shuffle
        notes.append(f"No value is changed, so a leaker who {' and '.join(ways)} is not traced.")
    if people is None and order == "kept":
        return Choice(None, tuple(notes))
    return Choice(Carriers(lineup, people, order), tuple(notes))


def _refuse_what_cannot_be_done(lineup: RowIndex | None, wanted: Wanted) -> None:
    """Raise InputError if the file's ids cannot all be replaced, or its rows moved, as asked."""
    if wanted.pseudonyms and not (lineup and lineup.ids):
        raise InputError(
            "It has no ids of people for `pseudonyms` to replace. If a column holds them, name it "
            "with `id_column`."
        )
    if wanted.pseudonyms and lineup and lineup.irreplaceable:
        raise InputError(
            f"`pseudonyms` cannot replace every id, since {lineup.irreplaceable}. Change that, or "
            "save the data as CSV."
        )
    if wanted.shuffle and lineup and lineup.immovable:
        raise InputError(
            f"`shuffle` cannot move its rows, since {lineup.immovable}. {_TO_FREE_ROWS}"
        )
    if wanted.shuffle and not can_shuffle(lineup):
        raise InputError(
            f"`shuffle` needs {FEWEST_UNITS} or more rows or people that can change places, and it "
            "has fewer. One person's genome or trail has to keep its order."
        )


def _shuffle_as_asked(lineup: RowIndex, lines_up_with: str | None) -> tuple[RowIndex, list[str]]:
    """Return the row index by which to shuffle a file, and notes for the owner.

    `lines_up_with` names a file that must be shuffled in step with this one, if any.
    """
    notes = []
    if lineup.ordered_by:
        notes.append(f"The rows were in order of {lineup.ordered_by}, and the copies' are not.")
    if lines_up_with and lineup.is_sample:
        notes.append(f"Its copies will not line up by position with those of {lines_up_with}.")
    elif lines_up_with:
        # A recipient has one key for all files, so equal identities give them the same order.
        lineup = replace(lineup, identity=np.arange(len(lineup.identity), dtype=np.uint64))
        notes.append(f"It is shuffled in step with {lines_up_with}, which has as many rows.")
    return lineup, notes


def _shuffle_unasked(
    lineup: RowIndex, is_last_resort: bool, lines_up_with: str | None
) -> tuple[Order, RowIndex, list[str]]:
    """Decide whether to shuffle a file whose marks fall short, though nobody asked for that.

    It is shuffled if each row says whose it is, or if that `is_last_resort`, but never if it
    `lines_up_with` another file. Return the kind of order, the row index, and notes for the owner.
    """
    blocks = _with_people_as_blocks(lineup)
    why_not = _why_order_matters(lineup, lines_up_with)
    if lineup.is_sample:
        why_not = why_not or "a table of this size is slow to shuffle"
    if not (why_not or can_shuffle(blocks)):
        why_not = "it has too few people to keep each one's rows together"
    if not why_not:
        note = (
            "The values alone cannot meet the threat, so each copy also has its own order of rows. "
            f"{_describe_order_strength(blocks)} Give `shuffle=false` to keep the order."
        )
        return "keyed", blocks, [note]
    if is_last_resort and not lines_up_with:
        note = (
            "The order of rows changes: nothing else can trace this file, so each copy has its own "
            "order. Its rows will not line up with another file's by position. "
            f"{_describe_order_strength(lineup)} If the order matters, do not use these copies."
        )
        return "keyed", lineup, [note]
    note = (
        f"The rows keep their order, since {why_not}. If they may move, give `shuffle`, which "
        "traces smaller leaks than the values can."
    )
    return "kept", lineup, [note]


def _sort_by_pseudonym(lineup: RowIndex, lines_up_with: str | None) -> tuple[Order, list[str]]:
    """Decide whether copies are sorted by pseudonym, and return that order with any notes.

    They are if the original's order could reveal the ids, and the rows may move.
    """
    if lineup.is_sorted_by_id:
        return "by pseudonym", []
    if lineup.ordered_by and not _follows_the_ids(lineup):
        return "kept", []
    if not (why_not := lineup.immovable or _why_order_matters(lineup, lines_up_with)):
        return "by pseudonym", []
    way_out = _TO_FREE_ROWS if lineup.immovable else "If they may move, give `shuffle`."
    return "kept", [
        f"The rows keep their order, since {why_not}. Whoever knows that order can tell whose "
        f"each pseudonym is. {way_out}"
    ]


def _why_order_matters(lineup: RowIndex, lines_up_with: str | None) -> str | None:
    """Say, as a clause, why a row might mean something else in another place; None if it cannot."""
    if lines_up_with:
        return f"they may line up by position with those of {lines_up_with}"
    return None if lineup.is_labelled else "not every row has an id that says whose it is"


def _describe_order_strength(lineup: RowIndex) -> str:
    """Write a sentence on how many shuffled rows it takes to convict."""
    distinct = len(np.unique(lineup.identity))
    if distinct < ENOUGH_ROWS:
        return "With so few rows, that convicts only among a few recipients."
    unit = "people's rows" if lineup.ids else "different rows"
    unit = "rows" if distinct > 0.9 * len(lineup.identity) else unit
    return f"Any {ENOUGH_ROWS} {unit} that are left in that order convict among 1,000 recipients."


def _with_people_as_blocks(lineup: RowIndex) -> RowIndex:
    """Return the row index with one identity for all of a person's rows, if they are adjacent.

    A shuffle that was not asked for then keeps them together.
    """
    person = lineup.person
    is_known = person >= 0
    blocks = np.count_nonzero(np.diff(person, prepend=-1)[is_known])
    if not blocks == len(np.unique(person[is_known])) < is_known.sum():
        return lineup
    identity = np.where(is_known, hash_ids(lineup.keys)[person], lineup.identity)
    return replace(lineup, identity=identity)


def _follows_the_ids(lineup: RowIndex) -> bool:
    """Tell whether ids mostly rise or fall down the file, so that its order would reveal them."""
    person = lineup.person[lineup.person >= 0]
    changes = np.flatnonzero(np.diff(person))
    changes = changes[:: len(changes) // _PAIRS_COMPARED + 1].tolist()
    pairs = [(lineup.ids[person[at]], lineup.ids[person[at + 1]]) for at in changes]
    as_text = sum(first < second for first, second in pairs)
    as_numbers = sum((len(first), first) < (len(second), second) for first, second in pairs)
    return any(max(x, len(pairs) - x) >= _MOSTLY * len(pairs) > 0 for x in (as_text, as_numbers))


def _notes_on_pseudonyms(lineup: RowIndex, people: People, order: Order) -> list[str]:
    """Return notes for the owner on which ids are replaced, and what still identifies people."""
    shapes = _listed(list(dict.fromkeys(map(describe, people.shapes))))
    notes = [
        f"Each recipient gets its own pseudonyms ({shapes}) for the "
        f"{counted(len(people.ids) + people.unlisted, 'id')} in {lineup.id_source}"
        f"{', and its copy is sorted by them' * (order == 'by pseudonym')}. " + NOT_ANONYMISATION
    ]
    if WIDE in people.shapes:
        first = lineup.ids[int(np.argmax(people.shape == people.shapes.index(WIDE)))]
        if shape_of(first) != WIDE:
            notes.append(
                f"Nine digits leave room for {MOST_PLAIN:,} people, and this owner has more, so "
                f"new people's pseudonyms have {len(WIDE)} digits. They need 64-bit integers."
            )
    if lineup.placeholders:
        notes.append(
            f"Ids that seem to mean nobody are not replaced: {_listed(lineup.placeholders)}. If "
            "one is a person's, give that person another id."
        )
    if lineup.telltales:
        notes.append(
            f"Pseudonyms do not hide {_listed(lineup.telltales)}, which may tell who a person is, "
            "or their real id. Take out what the recipients must not see."
        )
    return notes


def _listed(names: Sequence[str]) -> str:
    """Join the first six names with commas, for a message."""
    return ", ".join(names[:6]) + " and others" * (len(names) > 6)
