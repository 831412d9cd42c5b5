"""The part of its whole copy that a recipient is given. This module loads no JIT."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from dyepack.errors import InputError
from dyepack.tabular.columns import Mask, fold
from dyepack.tabular.identity import split_key

_WHOLE_NUMBER = re.compile(r"0*(\d+?)(?:\.0+)?")


@dataclass(frozen=True)
class View:
    """Which people and columns a copy shows.

    One rule covers everybody who is not shown: their rows or samples are left out, and references
    to them are blank. Keys are real ids, each joined to its kind by `key_of`, so a person's is just
    the id. The keys of a person's records, such as visits, reach tables that name no person.
    """

    people: Collection[str] | None = None  # the keys to show; None shows all
    without: Collection[str] = ()  # the keys of those who withdrew, whatever `people` says
    columns: Sequence[str] | None = None  # the names of those to show, beside the keys
    kinds: Collection[str] = ("",)  # the kinds of key that `people` limits

    @property
    def is_whole(self) -> bool:
        """Whether the view leaves nothing out of any file."""
        return self.people is None and not self.without and self.columns is None

    def hides(self, keys: Sequence[str]) -> Mask:
        """Flag those of a file's keys that the view does not show."""
        hidden = is_among(keys, self.without)
        if self.people is not None:
            is_limited = np.array([split_key(key)[0] in self.kinds for key in keys], bool)
            hidden |= is_limited & ~is_among(keys, self.people)
        return hidden

    def columns_of(self, header: Sequence[str], keys: Collection[int], name: str) -> list[int]:
        """Return the places of the columns to show, in the table called `name`."""
        wanted = set(map(fold, header if self.columns is None else self.columns))
        shown = [at for at, column in enumerate(header) if at in keys or fold(column) in wanted]
        if not shown:
            raise InputError(f"{name} has none of the columns that were to be given.")
        return shown


def is_among(keys: Sequence[str], listed: Collection[str]) -> Mask:
    """Flag those of a file's distinct `keys` that a list names.

    A listed key that the file spells in no such way may differ from it in letter case, padding,
    leading zeros or a spreadsheet's ".0".
    """
    exact = set(listed)
    found = np.array([key in exact for key in keys], bool)
    if loose := {_plain(key) for key in exact.difference(keys)}:
        found |= np.array([_plain(key) in loose for key in keys], bool)
    return found


def _plain(key: str) -> tuple[str, str]:
    """Return a key's kind, and its id in a spelling that all its other spellings share."""
    kind, id = split_key(key)
    number = _WHOLE_NUMBER.fullmatch(id := fold(id))
    return kind, number[1] if number else id
