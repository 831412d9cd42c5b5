"""Lay a leaked table over a table of sequences, by what its cells hold.

Each guess at the columns that identify a row gives a matching of rows. That shows which other
columns are the same, and those give a better matching. The guess that leaves the marked columns
most like the original wins. All this looks at the leak and the original, never at anyone's marks.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.contract import Alignment, LeakSize
from dyepack.domains.sequences.layout import SequenceLayout
from dyepack.domains.sequences.steps import StepColumns, beyond_chance
from dyepack.domains.tables.findings import alignment_of, is_whole, left_out
from dyepack.states import MISSING, States
from dyepack.tabular import matching
from dyepack.tabular.columns import Column, Rows, names_of
from dyepack.tabular.linking import Link, match_rows
from dyepack.tabular.pairing import Pair, Readings, pair_up

# Agreement with the original, from 0 (by chance) to 1 (in every cell).
_RESEMBLING, _CONVINCING = 0.25, 0.5
_LEAST_STANDING_OUT = 0.3
_FEWEST_TELLING_CELLS = 10
_MOST_ROUNDS = 3


def align_sequences(layout: SequenceLayout, theirs: Sequence[Column]) -> Alignment | None:
    overlay = _Overlay(layout, theirs)
    found = overlay.align()
    if found and found.resembles:
        return found
    # The marked columns may say too little to vouch for a match: they are few, gone, or alike.
    unknown = np.full(len(layout.values), np.nan)
    marked = {layout.columns[place]: unknown for place in layout.changeable}
    link = match_rows(layout.columns, theirs, [marked])
    return overlay.linked(link) if link.sure or link.possible else found


@dataclass(frozen=True)
class _Attempt:
    keys: Sequence[Pair]
    match: Rows  # for each of their rows: ours, or −1
    values: States  # the leak's, in the shape of the original's
    excess: float  # how many more cells agree than would by chance
    possible: float  # how many more could
    also_by: str = ""
    stands_out: bool = True

    @property
    def likeness(self) -> float:
        return self.excess / max(self.possible, 1)


class _Overlay:
    """One leak over one original."""

    def __init__(self, layout: SequenceLayout, columns: Sequence[Column]) -> None:
        self._layout, self._theirs = layout, [Readings(column) for column in columns]
        self._values = layout.values
        self._steps = StepColumns(layout, self._theirs)
        self._their_rows = len(columns[0].codes)

    def align(self) -> Alignment | None:
        if not self._steps.columns:
            return None
        ours = [Readings(column) for column in self._layout.other_columns()]
        pairs = [pair for our in ours for their in self._theirs if (pair := pair_up(our, their))]
        # A column under the very name of a marked one is no key, whatever it holds.
        pairs = [pair for pair in pairs if not self._steps.is_named(pair.theirs)]
        attempts: list[_Attempt] = []
        most = min(self._their_rows, len(self._values))
        for keys in matching.key_guesses(pairs):
            for _ in range(_MOST_ROUNDS):
                if any(set(keys) == set(attempt.keys) for attempt in attempts):
                    break
                attempts.append(self._attempt(keys))
                keys = matching.confirmed(pairs, attempts[-1].match) or keys
            last = attempts[-1]
            found = np.count_nonzero(last.match >= 0)
            if last.stands_out and last.likeness > _CONVINCING and found >= 0.95 * most:
                break
        convincing = [attempt for attempt in attempts if attempt.likeness >= _RESEMBLING]
        trusted = [attempt for attempt in convincing if attempt.stands_out]
        if trusted:
            return self._report(max(trusted, key=lambda a: (a.excess, not a.also_by, len(a.keys))))
        return self._report(max(attempts, key=lambda a: (a.stands_out, (a.match >= 0).sum())))

    def linked(self, link: Link) -> Alignment:
        layout, values = self._layout, np.full_like(self._values, MISSING)
        if self._steps.columns:
            marked = [layout.columns[place] for place in layout.changeable]
            taken = [twin.theirs for twin in link.twins if twin.ours not in marked]
            match = np.where(link.rows >= 0, np.argsort(layout.file_rows)[link.rows], -1)
            values = self._lay([], match, taken).values
        states, columns = self._states(values), [each.column for each in self._theirs]
        return alignment_of(
            layout, columns, link, states, (states >= 0) & (values == self._values).ravel()
        )

    def _states(self, values: States) -> States:
        values = np.where(self._values >= 0, values, MISSING).ravel()
        return self._layout.states(np.arange(len(values)), values)

    def _attempt(self, keys: Sequence[Pair]) -> _Attempt:
        joined = matching.join(keys, len(self._values), self._their_rows)
        taken = [key.theirs for key in keys]
        plain = self._lay(keys, joined.match, taken)
        if joined.their_group.max() < 0:
            return plain
        in_file = np.argsort(self._layout.file_rows)
        for order in (in_file, np.arange(len(in_file)), in_file[::-1]):
            theirs, ours = matching.in_order(joined, order)
            match = np.full(self._their_rows, -1)
            match[theirs] = ours
            # Judged within groups: rows that agree in every key agree in much else besides.
            kept = self._lay(keys, match, taken, joined.our_group)
            if kept.likeness > _CONVINCING and kept.possible >= _FEWEST_TELLING_CELLS:
                whole = self._lay(keys, np.maximum(joined.match, match), taken)
                return replace(whole, also_by="their order")
        return plain if self._values.shape[1] == 1 else self._by_steps(joined, plain)

    def _by_steps(self, joined: matching.Join, plain: _Attempt) -> _Attempt:
        keys, taken = plain.keys, [key.theirs for key in plain.keys]

        def nearest(known: Rows) -> tuple[Rows, float]:
            cells = self._steps.cells(self._steps.assign(known, taken))
            return matching.nearest(joined, self._values, cells)

        match, standing_out = nearest(joined.match)
        if standing_out < _CONVINCING:
            # The steps may have been both renamed and moved.
            known = matching.by_tally(self._values, self._steps.cells(self._steps.free(taken)))
            if known.max() >= 0 and (other := nearest(known))[1] > standing_out:
                match, standing_out = other
        if match.max() < 0:
            return plain
        # A stranger's nearest row is much like it too, but hardly more so than the next nearest.
        stands_out = standing_out >= _LEAST_STANDING_OUT or (
            plain.likeness > _CONVINCING and plain.possible >= _FEWEST_TELLING_CELLS
        )
        whole = self._lay(keys, np.maximum(joined.match, match), taken)
        return replace(whole, also_by="their steps", stands_out=stands_out)

    def _lay(
        self, keys: Sequence[Pair], match: Rows, taken: list[Column], groups: Rows | None = None
    ) -> _Attempt:
        cells = self._steps.cells(self._steps.assign(match, taken))
        values = np.full_like(self._values, MISSING)
        # Of a row that the leak has twice, the first is kept.
        ours, theirs = np.unique(match, return_index=True)
        values[ours[ours >= 0]] = cells[theirs[ours >= 0]]
        excess, possible = beyond_chance(self._values, values, self._strata(groups))
        return _Attempt(keys, match, values, excess, possible)

    def _strata(self, groups: Rows | None) -> NDArray[np.int64]:
        """Points that any table of this shape would fill alike: one step, one set of choices."""
        rows, steps = self._values.shape
        sets = self._layout.choices.set_of_point.reshape(rows, steps)
        return (sets if groups is None else groups[:, None]) * np.int64(steps) + np.arange(steps)

    def _report(self, attempt: _Attempt) -> Alignment | None:
        ours, values = self._values.ravel(), attempt.values.ravel()
        states = self._states(attempt.values)
        matched = states >= 0
        if not matched.any():
            return None
        keys = names_of([key.ours for key in attempt.keys])
        rows = np.where(attempt.match >= 0, self._layout.file_rows[attempt.match], -1)
        placed = len(attempt.keys) + len(self._layout.step_names)
        sure = attempt.stands_out and attempt.excess >= 3 * attempt.possible**0.5
        return Alignment(
            states,
            int(matched.sum()),
            "rows, by " + " and ".join(filter(None, (keys, attempt.also_by))),
            float(np.mean(values[matched] == ours[matched])),
            bool(sure and attempt.likeness >= _RESEMBLING),
            left_out(rows),
            whole=is_whole([each.column for each in self._theirs], rows, placed),
            units=self._layout.units(rows),
            size=LeakSize.of_rows(rows, len(rows)),
        )
