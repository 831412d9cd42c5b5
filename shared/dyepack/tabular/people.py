"""Decide which columns hold ids, and which of them says whose each row is.

Ordinary tables, sequences, trails and workbooks all ask here. What the owner stated is trusted
first, then the earlier release. Otherwise every column is ranked by its values and its name.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from enum import IntEnum
from functools import lru_cache

import numpy as np

from dyepack.errors import InputError
from dyepack.tabular.columns import BLANKS, Column, groups_of, names_of
from dyepack.tabular.identity import IdColumns, IdNames, counts_rows
from dyepack.tabular.naming import find_columns, require_unmarked
from dyepack.tabular.ordering import STEP_WORDS
from dyepack.tabular.roles import (
    FEW_VALUES,
    ID_WORDS,
    Role,
    holds_tokens,
    is_named_as_id,
    role_of,
    stands_together,
    vocabulary,
)
from dyepack.tabular.table import Table


class Rank(IntEnum):
    """How surely a column says whose each row is. The highest rank in a table wins."""

    NONE = 0
    ROW_ID = 1  # a unique id of an event or of nothing in particular, such as visit_id
    GROUP_ID = 2  # an id whose rows stand together, or that has one row for each date
    UNIQUE_ID = 3  # any other unique column that is named as an id, such as ResponseId
    SAME_TRAITS = 4  # an id whose rows agree in sex or date of birth
    DEVICE = 5  # named for something that an individual carries or drives
    HOLDER = 6  # named for what is usually one person's, such as an account, or just "id"
    PERSON = 7  # named for a person


_NOUNS = {
    Rank.PERSON: "client customer employee individual member participant patient person "
    "respondent student subj subject worker",
    Rank.HOLDER: "account animal case eid hhid household iid mrn nhs owner pid seqn ssn uid user",
    Rank.DEVICE: "bird collar device driver imei mmsi tag taxi tracker vehicle",
}
_NOUN_RANKS = {noun: rank for rank, nouns in _NOUNS.items() for noun in nouns.split()}
_ID_ENDING = "|".join(sorted(ID_WORDS | vocabulary("code identifier name no num number")))
_FILLER = f"(?:{_ID_ENDING}|anon|local|study|unique)"
# A name made of nouns and words for "id", run together. An abbreviation counts only before an id
# word, as in ptid. The u is CDISC's, for "unique".
_PERSON_NAME = re.compile(
    rf"u?{_FILLER}*(?:(?:({'|'.join(_NOUN_RANKS)})|(?:cust|emp|pat|pt)(?={_ID_ENDING})){_FILLER}*)+"
)
_LONGEST_NAME = 40
_EVENTS = vocabulary(
    "admission assignment encounter entry event line measurement obs observation order reading "
    "result row sample seq submission trans transaction trial visit"
)
_SHARED_THINGS = vocabulary(
    "arm batch category center centre city class clinic cohort concept country department drug "
    "facility group hospital item location merchant product provider region school site source "
    "state station status store test type unit ward"
)
_TRAITS = vocabulary("birthdate birthday dob gender sex yob")
_ANSWERS = vocabulary("yes no y n true false 0 1") | BLANKS
_SAMPLE_ROWS = 20_000


def find_ids(
    table: Table,
    stated: str | None = None,
    steps: Sequence[Column] = (),
    earlier: IdNames | None = None,
    no_ids: Collection[Column] = (),
) -> IdColumns:
    """Find the columns of a table that identify people and rows.

    `stated` is the owner's `id_column`, and `earlier` names the id columns of the release before.
    `steps` are the columns that are marked as a sequence. If there is just one, each person must
    have several rows, and an InputError asks the owner when two columns could say whose they are.
    `no_ids` are the columns that the owner gave another role.
    """
    columns = [column for column in table.columns if column not in steps]
    in_sequence = len(steps) == 1
    ranks = rank_columns(columns, in_sequence=in_sequence)
    ranks = {column: rank for column, rank in ranks.items() if column not in no_ids}
    best = list(ranks)[:1]
    kept = earlier.found_in(columns) if earlier else None
    if kept and any(column in no_ids for column in kept.people):
        kept = None
    kinds = earlier.kinds_in(columns) if earlier else {}
    other_keys: list[Column] = []
    if stated is not None:
        people = require_unmarked(
            table, find_columns(table, stated, "id_column"), steps, "id_column"
        )
        if not steps:  # The rows of one sequence agree in all of the stated columns.
            people, other_keys = people[:1], people[1:]
    elif kept:
        people = kept.people
    else:
        people = best
        if in_sequence:
            _require_one_owner(table, ranks)

    named = [c for c in columns if names_a_person(c) and (c in ranks or not _has_few_values(c))]
    named = [column for column in named if column not in no_ids]
    ids = [c for c in columns if c in (*people, *other_keys, *named) or role_of(c) == Role.ID]
    if not kept or people != kept.people:
        key = _find_row_key(columns, people, ids, other_keys)
        second_ids = [c for c in named if stated is None and _is_second_id(c, people)]
        return IdColumns(people, key, ids, [*other_keys, *second_ids], kinds)
    # The earlier choice keeps each recipient's pseudonyms and order. In case it was a wrong guess,
    # today's best guess gets pseudonyms too.
    missed = [column for column in best if people and not stated and column not in people]
    still_holds = not kept.of_row or _tells_rows_apart(kept.of_row)
    key = kept.of_row if still_holds else _find_row_key(columns, people, ids, other_keys)
    replaced = [*kept.also_replaced, *other_keys, *missed]
    return IdColumns(people, key, ids, replaced, dict.fromkeys(missed, "") | kinds)


def settled_ids(columns: Sequence[Column], kinds: Mapping[Column, str]) -> IdColumns:
    """Return the id columns of a study's table, whose keys are given with the row's own first."""
    keys = list(kinds)
    ids = [*keys, *(c for c in columns if c not in kinds and role_of(c) == Role.ID)]
    # In a small file even the id of a drug may be unique, by chance.
    of_row = _find_row_key(columns, keys[:1], keys or ids, keys[1:])
    return IdColumns(keys[:1], of_row, ids, keys[1:], kinds, are_settled=True)


def rank_columns(columns: Sequence[Column], *, in_sequence: bool = False) -> dict[Column, Rank]:
    """Return the columns that could say whose each row is, likeliest first, with their ranks.

    With `in_sequence`, the rows are the steps of sequences or trails, so an id must recur.
    """
    traits = [c for c in columns if c.words & _TRAITS or {"birth", "date"} <= c.words]
    rank = _rank_in_sequence if in_sequence else _rank_in_records
    ranks = {column: rank(column, columns, traits) for column in columns}

    def preference(column: Column) -> tuple[int, ...]:
        """Among equal ranks, prefer many values, recurring ids, and specific names of ids."""
        is_name, is_bare = "name" in column.words, column.words == {"id"}
        return -ranks[column], _has_few_values(column), column.is_unique, is_name, is_bare

    return {c: ranks[c] for c in sorted(filter(ranks.__getitem__, columns), key=preference)}


@lru_cache(maxsize=4096)
def rank_of_name(name: str) -> Rank:
    """Tell what a name alone suggests: PERSON, HOLDER, DEVICE, or NONE."""
    letters = "".join(filter(str.isalpha, name.casefold()))
    if letters == "id":
        return Rank.HOLDER
    match = _PERSON_NAME.fullmatch(letters) if len(letters) <= _LONGEST_NAME else None
    return _NOUN_RANKS.get(match[1], Rank.PERSON) if match else Rank.NONE


def names_a_person(column: Column) -> bool:
    """Tell whether a column is named as ids of people are, and is no yes-or-no question."""
    return _rank_by_name(column) >= Rank.HOLDER


def _rank_by_name(column: Column) -> Rank:
    """Return the rank of a column's name, or NONE if its values cannot be ids."""
    rank = rank_of_name(column.name)
    if not rank or column.blank.all():
        return Rank.NONE
    is_answer = len(column.labels) <= 3 and set(column.labels) <= _ANSWERS
    has_fractions = column.numbers is not None and (column.numbers % 1 > 0).any()
    return Rank.NONE if has_fractions or (is_answer and not is_named_as_id(column)) else rank


def _rank_in_records(column: Column, columns: Sequence[Column], traits: Sequence[Column]) -> Rank:
    """Return how surely a column says whose each row is, in an ordinary table.

    `columns` are all of the table's, and `traits` are those of sex or date of birth.
    """
    rank, few = _rank_by_name(column), _has_few_values(column)
    if rank >= Rank.HOLDER:
        return _confirm_rank(column, rank, columns, traits)
    is_id = role_of(column) == Role.ID
    if column.is_unique:
        if not is_id or counts_rows(column):
            return Rank.NONE
        is_named = is_named_as_id(column) and not _nouns(column) & _EVENTS
        return Rank.UNIQUE_ID if is_named else Rank.ROW_ID
    if len(column.labels) < 3 or not _recurs(column) or _nouns(column) & (_SHARED_THINGS | _EVENTS):
        return Rank.NONE
    is_named = is_named_as_id(column) and (is_id or few)
    if not (is_named or (role_of(column) == Role.CATEGORY and holds_tokens(column, 3))):
        return Rank.NONE
    if (agree := _traits_agree(column, traits)) is not None:
        return Rank.SAME_TRAITS if agree else Rank.NONE
    together = is_named and not few and stands_together(column)
    is_panel = is_named and _has_one_row_per_time(column, columns)
    return Rank.GROUP_ID if together or is_panel else Rank.NONE


def _confirm_rank(
    column: Column, rank: Rank, columns: Sequence[Column], traits: Sequence[Column]
) -> Rank:
    """Return the `rank` that a column's name gave it, or a lower one if its values disagree.

    `columns` are all of the table's, and `traits` are those of sex or date of birth.
    """
    few = _has_few_values(column)
    if column.is_unique or (rank == Rank.PERSON and not few):
        return rank
    # "student" may hold the codes of a question, and "customer" may be new or returning.
    may_be_categories = few and not (is_named_as_id(column) or holds_tokens(column, 3))
    if may_be_categories and not _has_one_row_per_time(column, columns):
        return Rank.GROUP_ID if stands_together(column) and holds_tokens(column, 1) else Rank.NONE
    # A household's rows differ in sex, and a few users may be those who typed the data in.
    agree = _traits_agree(column, traits)
    doubtful = agree is False or (few and rank == Rank.HOLDER and not agree)
    return Rank.GROUP_ID if doubtful else rank


def _rank_in_sequence(column: Column, columns: Sequence[Column], traits: Sequence[Column]) -> Rank:
    """Return how surely a column says whose each row is, where a person's rows are a sequence.

    `columns` are all of the table's, and `traits` are those of sex or date of birth.
    """
    rank = _rank_by_name(column)
    if rank >= Rank.HOLDER:
        # In a survey, only a few people may have a second row.
        seldom = len(column.labels) < 0.99 * len(column.codes) and not column.blank.any()
        rank = Rank.DEVICE if column.words == {"id"} else rank
        return rank if seldom or _recurs(column) else Rank.NONE
    if not _recurs(column):
        return Rank.NONE
    is_named = is_named_as_id(column) or column.words == {"name"}
    if rank and (is_named or holds_tokens(column, 1) or stands_together(column)):
        return rank
    if is_named and stands_together(column):
        return Rank.GROUP_ID
    return _rank_in_records(column, columns, traits)


def _is_second_id(column: Column, people: list[Column]) -> bool:
    """Tell whether a column holds another id of each row's person, as SUBJID beside USUBJID."""
    if len(people) != 1 or column in people or "name" in column.name.casefold():
        return False
    if rank_of_name(column.name) != Rank.PERSON or not is_named_as_id(column):
        return False
    pairs = groups_of((people[0].codes, column.codes), len(column.codes)).max() + 1
    return bool(pairs == len(people[0].labels) < 2 * len(column.labels))


def _require_one_owner(table: Table, ranks: dict[Column, Rank]) -> None:
    """Raise InputError if the highest-ranked id columns divide the rows in different ways."""
    highest = max(ranks.values(), default=Rank.NONE)
    tied = [c for c in table.columns if ranks.get(c) == highest and _recurs(c)]
    together = groups_of((column.codes for column in tied), table.rows).max() + 1
    if any(len(column.labels) != together for column in tied):
        raise InputError(
            f"{table.name}: more than one column could say whose row it is "
            f"({names_of(tied)}). Name one with `id_column`."
        )


def _find_row_key(
    columns: Sequence[Column], people: list[Column], ids: list[Column], other_keys: list[Column]
) -> list[Column]:
    """Return the columns that tell all rows apart, or an empty list if none do.

    That is a unique one of the `ids`, or else the `people` columns: alone, with `other_keys`, or
    with a date.
    """
    unique = [column for column in ids if column.is_unique and not counts_rows(column)]
    unique.sort(key=lambda column: not is_named_as_id(column))
    key = [column for column in people if column.is_unique][:1] or unique[:1]
    if key or not people:
        return key
    dates = [column for column in columns if role_of(column) == Role.DATE][:3]
    further = ([], other_keys, *([date] for date in dates))
    return next(filter(_tells_rows_apart, ([*people, *more] for more in further)), [])


def _tells_rows_apart(key: Sequence[Column]) -> bool:
    """Tell whether no two rows agree in all of these columns."""
    rows = len(key[0].codes)
    return bool(groups_of((column.codes for column in key), rows).max() + 1 == rows)


def _nouns(column: Column) -> set[str]:
    """Return the words of a column's name, such that ITEMID has "item" as item_id does."""
    return {word.removesuffix("id") for word in column.words}


def _has_few_values(column: Column) -> bool:
    """Tell whether a column has so few distinct values that they could be categories."""
    return len(column.labels) <= min(FEW_VALUES, len(column.codes) // 2)


def _recurs(column: Column) -> bool:
    """Tell whether a column is hardly ever blank, and has two or more rows a value on average."""
    repeats = 2 * len(column.labels) <= len(column.codes)
    return repeats and bool(column.blank[column.codes].mean() < 0.01)


def _has_one_row_per_time(column: Column, columns: Sequence[Column]) -> bool:
    """Tell whether some column of recurring dates or visits never repeats for one of these ids."""
    rows = np.arange(min(len(column.codes), _SAMPLE_ROWS))
    times = (c for c in columns if c.words & STEP_WORDS or role_of(c) == Role.DATE)
    return any(_recurs(c) and _tells_rows_apart([column.take(rows), c.take(rows)]) for c in times)


def _traits_agree(column: Column, traits: Sequence[Column]) -> bool | None:
    """Tell whether rows with the same id in `column` agree in `traits`; None if unknown.

    `traits` are the columns of sex and date of birth.
    """
    order = np.argsort(column.codes[:_SAMPLE_ROWS], kind="stable")
    ids, agree = column.codes[order], None
    for trait in traits:
        values = trait.codes[order]
        filled = ~column.blank[ids] & ~trait.blank[values]
        same_id, changes = np.diff(ids[filled]) == 0, np.diff(values[filled]) != 0
        if same_id.sum() < FEW_VALUES:
            continue
        if changes[same_id].mean() > 0.1:
            return False
        # The trait must vary between ids, and the column must not just spell the trait otherwise.
        if changes[~same_id].any() and len(column.labels) > 4 and changes[same_id].mean() < 0.02:
            agree = True
    return agree
