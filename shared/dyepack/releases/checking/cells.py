"""Compare one column of a trial copy with the original's, whatever format they were read from."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dyepack.releases.checking.trial import Trial
from dyepack.tabular.columns import Mask, fold
from dyepack.tabular.labels import Labels
from dyepack.tabular.table import NewValues

CHANGED = "a value has changed that should not have, or has moved to another row"
UNMARKED = "a marked value is not the one that was planned"


@dataclass(frozen=True)
class ColumnPair:
    """One column of the original and of the copy, both with their rows in the original's order."""

    place: Callable[[int], str]  # says where a row's cell is, for a message
    original: Labels
    copy: Labels
    planned: NewValues | None = None
    holds_ids: bool = False
    computed: Mask | None = None  # cells that follow from others, as a formula's does
    type: pa.DataType | None = None  # where the file declares one, and rounds values to fit it
    kind: str = ""  # of the ids that it holds, as `RowIndex.kinds` names them


class CellChecker:
    """Refuses a column in which anything but the planned cells and the ids has changed."""

    def __init__(self, trial: Trial) -> None:
        self._trial = trial

    def check(self, pair: ColumnPair) -> None:
        """Raise WrongCopy unless one column of the copy is the original's, changed as planned."""
        unexplained = ~are_equal(pair.original, pair.copy)
        computed = np.zeros_like(unexplained) if pair.computed is None else pair.computed
        if pair.holds_ids and self._trial.has_pseudonyms:
            unexplained &= ~self._renamed(pair, unexplained)
        elif pair.planned:
            self._check_planned(pair, pair.planned, computed)
            unexplained[pair.planned.rows] = False
        rows = np.flatnonzero(unexplained & ~computed)
        seen = set()
        for row, *texts in zip(rows, pair.original.at(rows), pair.copy.at(rows), strict=True):
            if (both := tuple(texts)) not in seen and not self._trial.is_renaming(*both):
                raise self._trial.wrong_data(pair.place(int(row)), CHANGED)
            seen.add(both)

    def _check_planned(self, pair: ColumnPair, planned: NewValues, computed: Mask) -> None:
        """Raise WrongCopy unless each `planned` value is in the copy. `computed` rows are
        spared.
        """
        wanted, found = Labels.of(planned.values), pair.copy.take(planned.rows)
        odd = np.flatnonzero(~are_equal(wanted, found) & ~computed[planned.rows])
        for at, want, have in zip(odd, wanted.at(odd), found.at(odd), strict=True):
            if not (_is_same_value(want, have, pair.type) or self._trial.is_renaming(want, have)):
                raise self._trial.wrong_data(pair.place(int(planned.rows[at])), UNMARKED)

    def _renamed(self, pair: ColumnPair, changed: Mask) -> Mask:
        """Flag the cells that have their own id's pseudonym. Refuse one that has kept its id."""
        assert self._trial.lineup
        kinds, same = self._trial.lineup.kinds, np.flatnonzero(~changed)
        original = as_ids(pair.original)
        if len(same):
            own = np.flatnonzero(np.array(kinds) == pair.kind) if kinds else None
            ids = self._ids if own is None else self._ids.take(own)
            if len(kept := same[original.take(same).among(ids)]):
                raise self._trial.id_left(pair.place(int(kept[0])))
        person = as_ids(pair.copy).positions_in(self._pseudonyms)
        return (person >= 0) & are_equal(self._ids.take(person.clip(0)), original)

    @cached_property
    def _ids(self) -> Labels:
        """The file's real ids, in the form in which ids are compared."""
        assert self._trial.lineup
        return as_ids(Labels.of(self._trial.lineup.ids))

    @cached_property
    def _pseudonyms(self) -> Labels:
        """The trial copy's pseudonym for each id, in the form in which ids are compared."""
        return as_ids(Labels.of(self._trial.arrangement.ids or ()))


def are_equal(ours: Labels, theirs: Labels) -> Mask:
    """Flag the rows in which two columns of one length have the same text."""
    return as_mask(pc.equal(ours.array, theirs.array))


def as_mask(flags: pa.Array) -> Mask:
    """Return Arrow's flags as NumPy's. `to_numpy` would load pandas wherever that is installed."""
    return np.from_dlpack(flags.cast("u1")).astype(bool)


def as_ids(cells: Labels) -> Labels:
    """Return cells as ids are compared: in lower case, with no padding, and with 7 for 7.0."""
    plain = pc.utf8_lower(pc.utf8_trim(cells.array, ' \t"'))
    if pc.any(pc.ends_with(plain, ".0")).as_py():
        plain = pc.replace_substring_regex(plain, r"^(\d+)\.0$", r"\1")
    return Labels(plain)


def joined(columns: Iterable[Labels]) -> Labels:
    """Return several lists of texts as one."""
    return Labels(pa.concat_arrays([Labels.of([]).array, *(each.array for each in columns)]))


def _is_same_value(wanted: str, found: str, kind: pa.DataType | None) -> bool:
    """Tell whether a cell holds the planned value, as nearly as a column of this type can."""
    wanted, found = (fold(x).strip('" ').removesuffix(" 00:00:00") for x in (wanted, found))
    relative, step = {"halffloat": 1e-3, "float": 2e-7}.get(str(kind), 1e-14), 0.0
    if kind is not None and (pa.types.is_integer(kind) or pa.types.is_decimal(kind)):
        step = 10.0 ** -getattr(kind, "scale", 0)
    try:
        return wanted == found or math.isclose(
            float(wanted), float(found), rel_tol=relative, abs_tol=0.501 * step
        )
    except ValueError:
        return False
