"""Choose which carriers a file gets besides marks, and tell its owner what that means."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dyepack.carriers.arranging import Carriers, Order
from dyepack.carriers.order.detector import ENOUGH_ROWS
from dyepack.carriers.pseudonyms.people import MOST_PLAIN, People, hash_ids, number_people
from dyepack.carriers.pseudonyms.shapes import WIDE, describe, shape_of
from dyepack.domains.contract import Lineup
from dyepack.errors import InputError
from dyepack.wording import counted

# With fewer, even a whole copy's order could not convict its only recipient at the default bound.
FEWEST_UNITS = 7
_FEWEST_BLOCKS = 100
_PAIRS_COMPARED = 2000
_MOSTLY = 0.7
_TO_FREE_ROWS = "Take that out, or put values in place of such formulas."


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


def can_shuffle(lineup: Lineup | None) -> bool:
    """Tell whether a file has enough rows that may change places for its order to convict."""
    if lineup is None or lineup.immovable:
        return False
    return len(np.unique(lineup.identity)) >= FEWEST_UNITS


def choose(
    lineup: Lineup | None,
    wanted: Wanted,
    known: Iterable[People] = (),
    *,
    marks_fall_short: bool = False,
) -> Choice:
    """Choose the pseudonyms and order for a file, or refuse what the owner `wanted` of it.

    `known` are the people of the owner's other files, oldest first. With `marks_fall_short`, rows
    whose order means nothing are shuffled unasked.
    """
    _refuse_what_cannot_be_done(lineup, wanted)
    if lineup is None:
        return Choice(None)
    order, lineup, notes = _choose_order(lineup, wanted, marks_fall_short)
    people = number_people(lineup.ids, known) if wanted.pseudonyms else None
    if people:
        notes += _notes_on_pseudonyms(lineup, people, order)
    if wanted.exact:
        ways = ["drops the ids"] * wanted.pseudonyms + ["sorts the rows"] * wanted.shuffle
        notes.append(f"No value is changed, so a leaker who {' and '.join(ways)} is not traced.")
    if people is None and order == "kept":
        return Choice(None)
    return Choice(Carriers(lineup, people, order), tuple(notes))


def _refuse_what_cannot_be_done(lineup: Lineup | None, wanted: Wanted) -> None:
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


def _choose_order(
    lineup: Lineup, wanted: Wanted, marks_fall_short: bool
) -> tuple[Order, Lineup, list[str]]:
    """Decide whether copies keep the order of rows, sort by pseudonym, or are shuffled.

    Also returns the row index to store, and notes for the owner.
    """
    order: Order = "kept"
    notes = []
    if wanted.shuffle:
        order = "keyed"
        if lineup.ordered_by:
            notes.append(f"The rows were in order of {lineup.ordered_by}, and the copies' are not.")
    elif marks_fall_short and not lineup.ordered_by and can_shuffle(lineup):
        order, lineup = "keyed", _with_people_as_blocks(lineup)
        notes.append(
            "The values alone cannot meet the threat, so each copy also has its own order of rows. "
            f"{_describe_order_strength(lineup)} Give `shuffle=false` to keep the order."
        )
    elif wanted.pseudonyms and (not lineup.ordered_by or _follows_the_ids(lineup)):
        order = "kept" if lineup.immovable else "by pseudonym"
        if lineup.immovable:
            notes.append(
                f"The rows keep their order, since {lineup.immovable}. Whoever knows that order "
                f"can tell whose each pseudonym is. {_TO_FREE_ROWS}"
            )
    return order, lineup, notes


def _describe_order_strength(lineup: Lineup) -> str:
    """Write a sentence on how many shuffled rows it takes to convict."""
    distinct = len(np.unique(lineup.identity))
    if distinct < ENOUGH_ROWS:
        return "With so few rows, that convicts only among a few recipients."
    unit = "people's rows" if lineup.ids else "different rows"
    unit = "rows" if distinct > 0.9 * len(lineup.identity) else unit
    return f"Any {ENOUGH_ROWS} {unit} that are left in that order convict among 1,000 recipients."


def _with_people_as_blocks(lineup: Lineup) -> Lineup:
    """Give each person's adjacent rows one identity, so that an unasked shuffle keeps them
    together.
    """
    person = lineup.person
    blocks = 1 + np.count_nonzero(np.diff(person))
    if not _FEWEST_BLOCKS <= blocks == len(np.unique(person)) < len(person) or person.min() < 0:
        return lineup
    return replace(lineup, identity=hash_ids(lineup.ids)[person])


def _follows_the_ids(lineup: Lineup) -> bool:
    """Tell whether ids mostly rise or fall down the file, so that its order would reveal them."""
    person = lineup.person[lineup.person >= 0]
    changes = np.flatnonzero(np.diff(person))
    changes = changes[:: len(changes) // _PAIRS_COMPARED + 1].tolist()
    pairs = [(lineup.ids[person[at]], lineup.ids[person[at + 1]]) for at in changes]
    as_text = sum(first < second for first, second in pairs)
    as_numbers = sum((len(first), first) < (len(second), second) for first, second in pairs)
    return any(max(x, len(pairs) - x) >= _MOSTLY * len(pairs) > 0 for x in (as_text, as_numbers))


def _notes_on_pseudonyms(lineup: Lineup, people: People, order: Order) -> list[str]:
    """Tell the owner which ids are replaced, and which columns still identify people."""
    shapes = _listed(list(dict.fromkeys(map(describe, people.shapes))))
    notes = [
        f"Each recipient gets its own pseudonyms ({shapes}) for the "
        f"{counted(len(people.ids), 'id')} in {lineup.id_source}"
        f"{', and its copy is sorted by them' * (order == 'by pseudonym')}. "
        "This is not anonymisation: the other values can still identify a person."
    ]
    if WIDE in people.shapes:
        first = people.ids[int(np.argmax(people.shape == people.shapes.index(WIDE)))]
        if shape_of(first) != WIDE:
            notes.append(
                f"Nine digits leave room for {MOST_PLAIN:,} people, and this owner has more, so "
                f"new people's pseudonyms have {len(WIDE)} digits. They need 64-bit integers."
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
