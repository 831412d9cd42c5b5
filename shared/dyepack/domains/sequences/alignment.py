"""Align a leaked table with a table of sequences, whose marked columns are called steps.

Rows are joined on each of the record linkage's guesses at the key columns. Rows that the keys leave
tied are told apart by their order or by their steps. The guess that makes the steps most like the
original's is taken.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from dyepack.domains.contract import Alignment, LeakSize
from dyepack.domains.sequences.layout import SequenceLayout
from dyepack.domains.sequences.steps import StepColumns, agreement_beyond_chance
from dyepack.domains.tables.diagnostics import (
    describe_link,
    is_wholly_matched,
    unmatched_rows_warning,
)
from dyepack.states import MISSING, States
from dyepack.tabular.columns import Column, Rows, names_of
from dyepack.tabular.linkage import joins
from dyepack.tabular.linkage.column_pairs import ColumnPair, ColumnReadings, pair_by_values
from dyepack.tabular.linkage.linking import Link, unknown_marks
from dyepack.tabular.linkage.nearest import match_by_value_counts, nearest_by_categories
from dyepack.tabular.linkage.transformed import link_leak

# Values of Cohen's kappa, from 0 (agreement by chance) to 1 (in every cell).
_RESEMBLING, _CONVINCING = 0.25, 0.5
_LEAST_STANDING_OUT = 0.3
_FEWEST_TELLING_CELLS = 10
_MOST_ROUNDS = 3


def align_sequences(layout: SequenceLayout, leak: Sequence[Column]) -> Alignment | None:
    """Align a leak's columns with a table of sequences, or return None if they are unrelated."""
    aligner = _SequenceAligner(layout, leak)
    found = aligner.align_by_steps()
    if found and found.resembles:
        return found
    # The steps may say too little to confirm a match: they are few, dropped, or all alike.
    marks = unknown_marks([layout.columns[place] for place in layout.changeable])
    link = link_leak(layout.columns, leak, marks)
    return aligner.align_by_link(link) if link.sure or link.possible else found


@dataclass(frozen=True)
class _RowMatch:
    """One way to match the leak's rows, and how well the steps agree under it."""

    keys: Sequence[ColumnPair]
    rows: Rows  # for each leaked row, the row of `layout.values`, or −1
    values: States  # the leak's steps, in the shape of `layout.values`
    excess: float  # how many more cells agree than would by chance
    most_excess: float  # how many more could
    ties_settled_by: str = ""
    stands_out: bool = True  # rows that were matched by their steps had no close rival

    @property
    def kappa(self) -> float:
        """Cohen's kappa of the leak's steps and the original's."""
        return self.excess / max(self.most_excess, 1)

    @property
    def convinces(self) -> bool:
        """Whether the steps agree well, in enough cells that could have disagreed."""
        return self.kappa > _CONVINCING and self.most_excess >= _FEWEST_TELLING_CELLS

    @property
    def count(self) -> int:
        """How many leaked rows are matched."""
        return int(np.count_nonzero(self.rows >= 0))


class _SequenceAligner:
    """The alignment of one leak with one table of sequences."""

    def __init__(self, layout: SequenceLayout, leak: Sequence[Column]) -> None:
        self._layout, self._leak, self._values = layout, leak, layout.values
        self._readings = [ColumnReadings(column) for column in leak]
        self._steps = StepColumns(layout, self._readings)
        self._leak_rows = len(leak[0].codes)

    def align_by_steps(self) -> Alignment | None:
        """Align the leak by the guess at key columns under which the marked columns agree best.

        Return None if it has no column that could be a marked one, or shows no point.
        """
        if not self._steps.columns:
            return None
        tried = list(self._row_matches())
        if trusted := [x for x in tried if x.stands_out and x.kappa >= _RESEMBLING]:
            best = max(trusted, key=lambda x: (x.excess, not x.ties_settled_by, len(x.keys)))
        else:
            best = max(tried, key=lambda x: (x.stands_out, x.count))
        return self._describe(best)

    def align_by_link(self, link: Link) -> Alignment:
        """Return the alignment for the rows that record linkage matched, in `link`."""
        layout, values = self._layout, np.full_like(self._values, MISSING)
        if self._steps.columns:
            steps = [layout.columns[place] for place in layout.changeable]
            other_columns = [match.leak for match in link.columns if match.original not in steps]
            rows = np.where(link.rows >= 0, np.argsort(layout.file_rows)[link.rows], -1)
            values = self._read_steps(rows, other_columns)
        states = self._states(values)
        unchanged = (states >= 0) & (values == self._values).ravel()
        return describe_link(layout, self._leak, link, states, unchanged)

    def _row_matches(self) -> Iterator[_RowMatch]:
        """Yield a match of rows for each guess at the key columns, and for its refinements.

        It stops once a match is convincing for nearly all rows.
        """
        original = [ColumnReadings(column) for column in self._layout.other_columns()]
        # A column under the very heading of a step is no key, whatever it holds.
        leak = [each for each in self._readings if not self._steps.is_named_as_step(each.column)]
        pairs = [pair for a in original for b in leak if (pair := pair_by_values(a, b))]
        tried: list[set[ColumnPair]] = []
        enough = 0.95 * min(self._leak_rows, len(self._values))
        for keys in joins.guess_keys(pairs):
            for _ in range(_MOST_ROUNDS):
                if set(keys) in tried:
                    break
                tried.append(set(keys))
                yield (last := self._match_rows(keys))
                keys = joins.agreeing_pairs(pairs, last.rows) or keys
            if last.stands_out and last.kappa > _CONVINCING and last.count >= enough:
                return

    def _match_rows(self, keys: Sequence[ColumnPair]) -> _RowMatch:
        """Match the leak's rows to the original's by the pairs of columns `keys`.

        Ties are settled by the rows' order if it was kept, or else by the marked columns' values.
        """
        joined = joins.join(keys, len(self._values), self._leak_rows)
        by_keys = self._compare(keys, joined.matched_rows)
        if joined.leak_group.max() < 0:
            return by_keys
        file_order = np.argsort(self._layout.file_rows)
        for order in (file_order, np.arange(len(file_order)), file_order[::-1]):
            rows = joins.match_groups_in_order(joined, order)
            # It is judged within groups: rows that agree in every key agree in much else besides.
            if self._compare(keys, rows, joined.original_group).convinces:
                whole = self._compare(keys, np.maximum(joined.matched_rows, rows))
                return replace(whole, ties_settled_by="their order")
        return by_keys if self._values.shape[1] == 1 else self._settle_by_steps(joined, by_keys)

    def _settle_by_steps(self, joined: joins.Join, by_keys: _RowMatch) -> _RowMatch:
        """Return `by_keys` with tied rows matched too, each to the most similar sequence.

        `joined` is the join on the key columns, which left those rows tied.
        """
        key_columns = [key.leak for key in by_keys.keys]

        def nearest(known_rows: Rows) -> tuple[Rows, float]:
            cells = self._steps.cells(self._steps.assign(known_rows, key_columns))
            return nearest_by_categories(joined, self._values, cells)

        rows, standing_out = nearest(joined.matched_rows)
        if standing_out < _CONVINCING:
            # The steps may have been both renamed and moved.
            cells = self._steps.cells(self._steps.unused(key_columns))
            known = match_by_value_counts(self._values, cells)
            if known.max() >= 0 and (other := nearest(known))[1] > standing_out:
                rows, standing_out = other
        if rows.max() < 0:
            return by_keys
        # A stranger's nearest row is much like it too, but hardly more so than the next nearest.
        stands_out = standing_out >= _LEAST_STANDING_OUT or by_keys.convinces
        whole = self._compare(by_keys.keys, np.maximum(joined.matched_rows, rows))
        return replace(whole, ties_settled_by="their steps", stands_out=stands_out)

    def _compare(
        self, keys: Sequence[ColumnPair], rows: Rows, groups: Rows | None = None
    ) -> _RowMatch:
        """Return the match of the leak's rows to these `rows`, with how well marked columns agree.

        `keys` are the pairs of columns that matched them. Chance is reckoned among cells of one
        column that have the same possible marks, or that are in the same one of `groups`.
        """
        values = self._read_steps(rows, [key.leak for key in keys])
        steps = self._values.shape[1]
        alike = self._layout.choices.set_of_point.reshape(-1, steps)
        strata = (alike if groups is None else groups[:, None]) * np.int64(steps) + np.arange(steps)
        return _RowMatch(keys, rows, values, *agreement_beyond_chance(self._values, values, strata))

    def _read_steps(self, rows: Rows, other_columns: Sequence[Column]) -> States:
        """Return the leak's values of the marked columns, placed in the original's rows.

        `rows` is the original's row for each leaked row, or −1. The leak's `other_columns` are not
        used.
        """
        cells = self._steps.cells(self._steps.assign(rows, other_columns))
        values = np.full_like(self._values, MISSING)
        original, first = np.unique(rows, return_index=True)  # Of a repeated row, the first counts.
        values[original[original >= 0]] = cells[first[original >= 0]]
        return values

    def _states(self, values: States) -> States:
        """Turn leaked `values`, shaped as the original's, into each point's state, or −1."""
        values = np.where(self._values >= 0, values, MISSING).ravel()
        return self._layout.states(np.arange(len(values)), values)

    def _describe(self, match: _RowMatch) -> Alignment | None:
        """Turn a match of rows into an alignment, or return None if it shows no point."""
        states = self._states(match.values)
        if not (shown := states >= 0).any():
            return None
        keys = names_of([key.original for key in match.keys])
        rows = np.where(match.rows >= 0, self._layout.file_rows[match.rows], -1)
        columns = len(match.keys) + len(self._layout.step_names)
        significant = match.stands_out and match.excess >= 3 * match.most_excess**0.5
        return Alignment(
            states,
            int(shown.sum()),
            "rows, by " + " and ".join(filter(None, (keys, match.ties_settled_by))),
            float(np.mean(match.values.ravel()[shown] == self._values.ravel()[shown])),
            bool(significant and match.kappa >= _RESEMBLING),
            unmatched_rows_warning(rows),
            whole=is_wholly_matched(self._leak, rows, columns),
            units=self._layout.units(rows),
            columns=[
                *(key.original.name for key in match.keys),
                *compress(self._layout.step_names, shown.reshape(self._values.shape).any(axis=0)),
            ],
            size=LeakSize.of_rows(rows, len(rows)),
            columns_matched=min(columns, len(self._leak)),
        )
