"""Read a large table for marking. Its sample is read as an ordinary table, and takes all marks.

A sample hides two things: the rows that it lacks, and which rows stand next to each other. So a
move that the sample allows is dropped if either of those might give it away.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np
import pyarrow as pa

from dyepack.domains.contract import Original, ReadOptions, Request, Summary
from dyepack.domains.streamed.finding import joined_columns, with_rows
from dyepack.domains.streamed.ids import identity_of
from dyepack.domains.streamed.layout import StreamedLayout
from dyepack.domains.streamed.sampling import Sample, draw_sample
from dyepack.domains.tables.attributes import CONSTANT, REPEATED, Key, leaders
from dyepack.domains.tables.cell_edits import CellEdits, cells_of, values_at, without
from dyepack.domains.tables.constraints import prediction_error
from dyepack.domains.tables.layout import OrdinaryLayout
from dyepack.domains.tables.marking import OrdinaryOriginal, markable_of, read_ordinary
from dyepack.domains.tables.profile import TableProfile
from dyepack.domains.tables.stated import StatedTable, read_as_stated
from dyepack.errors import InputError, SpecError, SpecFault
from dyepack.tabular.columns import Column, Mask, fold, groups_of, names_of, spread
from dyepack.tabular.digests import mixed
from dyepack.tabular.formats.cell_keys import DigestSet, as_texts, cell_keys, folded
from dyepack.tabular.formats.registry import open_stream
from dyepack.tabular.formats.streams import Batch, TableStream
from dyepack.tabular.identity import counts_rows
from dyepack.tabular.keys import repeats_people
from dyepack.tabular.labels import Labels, distinct, taken
from dyepack.tabular.ordering import ordered_by
from dyepack.tabular.roles import FEW_VALUES, Role

_FEW_ROWS = 200
_MOST_KEYS = 24
_MOST_REPEATS = 5000
_MOST_OF_ERROR = 0.6  # A mark in a table in memory may be half of the error of a prediction.
_MOST_COMPARED = 200  # columns, for which the first rows are profiled


@dataclass(frozen=True, kw_only=True)
class StreamedOriginal(Original):
    """A large table, with its sample as it was read. That is not stored."""

    sample: OrdinaryOriginal
    people: int

    def with_sample(self, sample: OrdinaryOriginal) -> StreamedOriginal:
        """Return the table whose sample is this one, which has the same rows."""
        layout, extent = self.layout, sample.markable.extent
        assert isinstance(layout, StreamedLayout) and isinstance(sample.layout, OrdinaryLayout)
        points, total = len(sample.markable.original), layout.total_rows
        rows = layout.rows[extent.units_at(np.arange(points), points)].astype(np.int32)
        whole = replace(extent, units=total, unit_of=rows, cells=total * len(layout.columns))
        details = {**sample.summary.details, "rows": total, "sampled_rows": len(layout.rows)}
        return replace(
            self,
            markable=replace(sample.markable, extent=whole),
            layout=replace(layout, sample=sample.layout),
            summary=replace(
                sample.summary, format=self.summary.format, people=self.people, details=details
            ),
            warnings=sample.warnings,
            sample=sample,
        )


def read_streamed(request: Request) -> StreamedOriginal:
    """Read a large table once, and choose the other value that each sampled cell may take."""
    stream, request = _open(request)
    top = replace(request, source=stream.excerpt(stream.first_records()))
    first = _read_first_rows(top)
    drawn = draw_sample(request, stream, first)
    chosen_by = [stream.header[at] for at in drawn.chosen_by]
    stream.with_columns_of(drawn.records)
    excerpt = stream.excerpt(drawn.records)
    sample = _with_every_id(read_ordinary(replace(request, source=excerpt)), request.options)
    if sample.profile.table.rows != len(drawn.rows):
        raise InputError(f"{request.source.name}: its rows are read differently in a sample.")
    sample = _with_relatives(sample, stream)
    sample = _without_doubtful_moves(sample, first, top.options, chosen_by)
    assert isinstance(sample.layout, OrdinaryLayout) and sample.layout.key_columns
    identity = sample.layout.key_columns.of_row or _content_columns(first, stream)
    order = ordered_by(first.table.columns, first.ids)
    layout = StreamedLayout(
        sample.layout,
        drawn.rows,
        identity_of(Batch(stream, drawn.records, 0), identity),
        identity,
        drawn.total_rows,
        stream.batch_rows,
        stream.skipped,
        order.name or "a column with no name" if order else None,
        excerpt=excerpt,
        progress=request.progress,
    )
    summary = Summary("table", f"table, {stream.format}".removesuffix(", "), 0, 0)
    people = _count_people(sample, drawn, chosen_by)
    whole = StreamedOriginal(sample.markable, layout, summary, sample=sample, people=people)
    return whole.with_sample(sample)


def _open(request: Request) -> tuple[TableStream, Request]:
    """Open the table. Return it with the request for its excerpts, whose header is settled."""
    count = request.options.header_rows
    stream = open_stream(request.source)
    if count is None or stream.dialect.format != "csv":
        return stream, request
    try:
        stream = open_stream(request.source, header_rows=count)
    except InputError as error:
        raise SpecError([SpecFault(("header_rows",), str(error))]) from None
    return stream, replace(request, options=replace(request.options, header_rows=None))


def _read_first_rows(request: Request) -> StatedTable:
    """Read the first rows as stated. If the statement needs other rows, keep only its ids."""
    try:
        return read_as_stated(request)
    except SpecError:
        options = ReadOptions(id_column=request.options.id_column)
        return read_as_stated(replace(request, options=options))


def _content_columns(first: StatedTable, stream: TableStream) -> list[int]:
    """Return the places of all the columns but a count of the rows."""
    counts = {column.name for column in first.table.columns if counts_rows(column)}
    every = range(len(stream.header))
    return [at for at in every if stream.header[at] not in counts] or list(every)


def _count_people(sample: OrdinaryOriginal, drawn: Sample, chosen_by: Sequence[str]) -> int:
    """Estimate how many people the whole table has."""
    people, counted = sample.profile.ids.people, sample.summary.people
    if [column.name for column in people] != list(chosen_by) or not people:
        return counted
    return round(counted * drawn.total_rows / len(drawn.rows))


def _with_every_id(sample: OrdinaryOriginal, options: ReadOptions) -> OrdinaryOriginal:
    """Take back the guess that an id such as 9999 means nobody. A sample cannot show that.

    The ids that a study's plan says so of are taken, whether or not the sample has them.
    """
    layout = sample.layout
    assert isinstance(layout, OrdinaryLayout) and layout.key_columns
    columns, keys = list(layout.schema.columns), layout.key_columns
    for at, kind in zip(keys.naming, keys.kinds or repeat(""), strict=False):
        blanks = [x for x in columns[at].blanks if not x.removesuffix(".0").isdigit()]
        stated = options.placeholders.get(kind, ())
        columns[at] = replace(
            columns[at], blanks=[*blanks, *(x + y for x in stated for y in ("", ".0"))]
        )
    # A list of ids to protect names people outside the sample too, which have no marks anyway.
    warnings = tuple(x for x in sample.warnings if not x.endswith("so they protect nothing."))
    layout = replace(layout, schema=replace(layout.schema, columns=columns))
    return replace(sample, layout=layout, warnings=warnings)


def _with_relatives(sample: OrdinaryOriginal, stream: TableStream) -> OrdinaryOriginal:
    """Give pseudonyms to each column that holds the same people's ids, such as a referrer's.

    Most of those people are outside the sample, so the table is read again if a column may be one.
    """
    layout, profile = sample.layout, sample.profile
    assert isinstance(layout, OrdinaryLayout) and layout.key_columns
    keys, columns = layout.key_columns, profile.columns
    if keys.are_settled or not keys.naming:
        return sample
    kinds = dict(zip(keys.naming, keys.kinds or repeat(""), strict=False))
    own, few = columns[keys.naming[0]], spread(profile.table.rows, _FEW_ROWS)
    people = with_rows(own, few)

    def may_hold_people(column: Column) -> bool:
        if column in profile.ids.people or column in profile.ids.kinds or column.times:
            return False
        is_alike = column.amounts or np.isin(column.texts.lengths, own.texts.lengths).mean() > 0.5
        filled = np.flatnonzero(~column.blank[column.codes])
        some = with_rows(column, filled[spread(len(filled), _FEW_ROWS)])
        return bool(is_alike and len(filled)) and repeats_people(some, joined_columns(people, some))

    if not (
        places := [at for at, x in enumerate(columns) if kinds.get(at) != "" and may_hold_people(x)]
    ):
        return sample
    sought = DigestSet([mixed(cell_keys(columns[at].texts.array), 0) for at in places])
    found = [own.texts.array]
    for batch in stream.batches(keys.naming[:1]):
        (cells,) = batch.cells(keys.naming[:1])
        rows = sought.found_among(mixed(cell_keys(cells), 0))
        found.append(distinct(folded(as_texts(taken(cells, rows))).array)[0])
    ids = Labels(distinct(pa.concat_arrays(found))[0])
    everyone = Column(own.name, ids, np.arange(len(ids), dtype=np.int32), blanks=own.blanks)
    kinds |= {at: "" for at in places if repeats_people(columns[at], everyone)}
    keys = replace(keys, naming=list(kinds), kinds=list(kinds.values()) * any(kinds.values()))
    return replace(sample, layout=replace(layout, schema=replace(layout.schema, keys=keys)))


def _without_doubtful_moves(
    sample: OrdinaryOriginal, first: StatedTable, options: ReadOptions, chosen_by: Sequence[str]
) -> OrdinaryOriginal:
    """Return the sample without the points that rows outside it might give away."""
    layout, profile = sample.layout, sample.profile
    assert isinstance(layout, OrdinaryLayout)
    names = {profile.columns[edit.column].name for edit in layout.edits}
    names |= {column.name for column in profile.sources}
    causes = dict.fromkeys(names, "its rows cannot be told apart")
    dropped = np.zeros(layout.points, bool)
    if chosen_by:
        causes = dict(_repeating(profile.columns, profile.roles, names, chosen_by))
        if top := _profile_of(first, options):
            causes |= _repeating(top.columns, top.roles, names, chosen_by)
            causes |= _following_other_rows(top, profile, names)
            for edit in layout.edits:
                dropped[edit.points[_is_doubtful(edit, profile, top, chosen_by)]] = True
    for edit in (x for x in layout.edits if profile.columns[x.column].name in causes):
        dropped[edit.points] = True
    # Nor may an earlier release's marks be inherited there.
    profile.kept.update(column for column in profile.columns if column.name in causes)
    edits = without(layout.edits, dropped)
    cells, changing = cells_of(edits, layout.points), {edit.column for edit in edits}
    roles = list(sample.summary.columns)
    lost = [at for at, role in enumerate(roles) if role.changes and at not in changing]
    for at in lost:
        note = causes.get(roles[at].name, "a mark might show")
        roles[at] = replace(roles[at], changes=False, largest_move=None, note=note)
    warning = (
        f"No value changes in {names_of([profile.columns[at] for at in lost])}: only a sample of a "
        "large table is marked, and its other rows might show the marks."
    )
    return replace(
        sample,
        markable=markable_of(cells == 0, sample.markable.extent),
        layout=layout.keeping(edits),
        summary=replace(
            sample.summary, markable_points=int(np.count_nonzero(cells)), columns=roles
        ),
        warnings=(*sample.warnings, *[warning] * bool(lost)),
    )


def _profile_of(first: StatedTable, options: ReadOptions) -> TableProfile | None:
    """Profile the first rows, which stand next to each other. None if they are too wide."""
    if len(first.table.header) > _MOST_COMPARED:
        return None
    return TableProfile(first.table, first.ids, ReadOptions(missing=options.missing), first.stated)


def _repeating(
    columns: Sequence[Column], roles: dict[Column, Role], names: set[str], chosen_by: Sequence[str]
) -> Iterator[tuple[str, str]]:
    """Yield each of the `names` whose values recur with a key that did not choose the sample.

    A household's income is one: the sample has only some of the rows that would have to change.
    Each comes with the cause in words.
    """
    rows = len(columns[0].codes)
    unit = groups_of((column.codes for column in columns if column.name in chosen_by), rows)
    keys = [
        c for c in columns if roles[c] != Role.MEASUREMENT and FEW_VALUES < len(c.labels) < rows
    ]
    for column in sorted(keys, key=lambda column: -len(column.labels))[:_MOST_KEYS]:
        leader = leaders(column.codes)
        repeats = np.flatnonzero((unit != unit[leader]) & ~column.blank[column.codes])
        key = Key(column, leader, repeats[spread(len(repeats), _MOST_REPEATS)])
        least = REPEATED if roles[column] == Role.ID else CONSTANT
        for other in (c for c in columns if c.name in names and c is not column and len(repeats)):
            if key.agreement(other) >= least:
                yield other.name, f"repeats with {column.name}"


def _following_other_rows(
    top: TableProfile, sample: TableProfile, names: set[str]
) -> Iterator[tuple[str, str]]:
    """Yield each of the `names` that the first rows tie to something that the sample does not."""

    def ties(profile: TableProfile) -> set[tuple[str, str]]:
        found = {(c.name, "total") for x in profile.totals for c in (x.amount, x.result)}
        found |= {(c.name, "formula") for x in profile.formulas for c in (x.result, *x.sources)}
        for column in profile.numbers.with_role(Role.MEASUREMENT):
            if column.name in names and column not in profile.by:
                limits = profile.constraints(column)
                beside = [x for x, offset in (*limits.bounds, *limits.repeats) if offset]
                found |= {(c.name, "neighbour") for x in beside for c in (column, x)}
        return found

    for name, tie in ties(top) - ties(sample):
        if name in names:
            yield name, "in a formula" if tie == "formula" else "tied to the rows beside it"


def _is_doubtful(
    edit: CellEdits, sample: TableProfile, top: TableProfile, chosen_by: Sequence[str]
) -> Mask:
    """Flag the cells whose moves are too large beside the next rows, or that need other tests."""
    column = sample.columns[edit.column]
    same = next((c for c in top.numbers.scales if c.name == column.name), None)
    doubtful = np.zeros(len(edit.rows), bool)
    if column in sample.by:
        if [person.name for person in sample.ids.people] != list(chosen_by):
            tied = {
                name
                for profile in (top, sample)
                for test in profile.tests
                if test.attributes or len(test.fixed_rows)
                for name in _test_names(profile, sample.by[column], test.rows[:1])
            }
            names = _test_names(sample, sample.by[column], edit.rows)
            doubtful = np.array([name in tied for name in names], bool)
    elif same and not edit.follows and sample.roles[column] == Role.MEASUREMENT:
        error = prediction_error(top.numbers, same, top.linked(same) & top.derived.keys())
        old = values_at(column, edit.rows)
        missed_by = np.fmin(error.absolute, error.relative * np.where(old > 0, old, np.nan))
        doubtful = np.abs(edit.values - old) > _MOST_OF_ERROR * missed_by
    return doubtful


def _test_names(
    profile: TableProfile, by: Sequence[Column], rows: np.ndarray
) -> list[tuple[str, ...]]:
    """Return the labels that name the test in these rows of a long table."""
    names = {fold(column.name) for column in by}
    own = [column for column in profile.columns if fold(column.name) in names]
    return list(zip(*(column.texts.at(column.codes[rows]) for column in own), strict=True))
