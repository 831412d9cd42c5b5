"""Check the copies of a large table, which are too large to read back whole.

The trial copy is made of the sample, by the code that streams the table, and is read back as any
table's is. With pseudonyms, the rest of the table is then searched for ids that would stay.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from dyepack.domains.streamed.ids import Leaders, id_cells
from dyepack.domains.streamed.layout import StreamedLayout
from dyepack.releases.checking.cells import joined
from dyepack.releases.checking.ids import Content, IdFinder, Place
from dyepack.releases.checking.trial import Trial
from dyepack.tabular.formats.cell_keys import as_texts
from dyepack.tabular.formats.streams import Batch
from dyepack.tabular.labels import Labels, distinct
from dyepack.tabular.table import PersonIds

_BATCHES = 7
_SURE_LENGTH = 6
_MOST_FORMS = 20
_WAY_OUT = "Take that column out, or name it with `id_column` if it holds ids"
_RARE = "a field that few records have"
_UUID = r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"


def of_sample(trial: Trial) -> Trial:
    """Return the trial of a file that has only the sample's rows, in several batches."""
    layout, arrangement = trial.layout, trial.arrangement
    assert isinstance(layout, StreamedLayout)
    count, excerpt = len(layout.rows), layout.sample_file(trial.source)
    whole = replace(layout, rows=np.arange(count), skipped=(), batch_rows=count // _BATCHES + 1)
    keys = arrangement.rank(layout.identities) if arrangement.rank else None
    if arrangement.is_sorted_by_pseudonym and arrangement.rename and trial.lineup:
        numbers = arrangement.rename(Labels.of(trial.lineup.keys))[1]
        keys = np.append(numbers, np.iinfo(np.int64).max)[trial.lineup.person]
    if keys is not None:
        for at in layout.key_columns.naming[:1] if layout.key_columns else ():
            own = layout.columns[at]
            keys = Leaders().filled(keys, (own.texts.lengths == 0)[own.codes])
        arrangement = replace(arrangement, order=np.argsort(keys, kind="stable"))
    source = replace(excerpt, scratch=trial.source.scratch)
    return replace(trial, source=source, layout=whole, arrangement=arrangement)


def search_all_rows(trial: Trial, finder: IdFinder, has_unlisted: bool) -> None:
    """Refuse a large table if a copy would keep a real id outside its columns of ids.

    `finder` knows the listed ids, which a copy replaces wherever they stand. If the table
    `has_unlisted` ids, those are replaced only in their own columns.
    """
    layout, lineup = trial.layout, trial.lineup
    assert isinstance(layout, StreamedLayout) and lineup and layout.key_columns
    stream, keys = layout.open(trial.source), layout.key_columns
    people = PersonIds(keys.naming, lineup.ids, trial.arrangement.ids, lineup.kinds, keys.kinds)
    lookalike = _pattern_of(Labels.of(lineup.ids)) if has_unlisted else None
    worded = [
        at
        for at, column in enumerate(layout.schema.columns)
        if at not in keys.naming and re.search("text|string|binary", column.type)
    ]
    is_json = stream.dialect.format == "json"
    for batch in stream.batches() if worded or is_json or layout.skipped else ():
        stream.progress(batch.done, "looking for ids in other columns")
        names = (f"column {stream.header[at] or at + 1}" for at in worded)
        cells = [*zip(names, batch.cells(worded), strict=True)]
        if is_json:
            cells.append((_RARE, _rare_fields(trial, batch)))
        own: IdFinder | None = None
        for name, texts in _left_in(cells, people):
            place = Place(name, texts, Content.CELLS)
            if has_unlisted and not own:
                own = IdFinder(_ids_in(batch, layout), trial.arrangement.ids or ())
            is_like = lookalike and texts.matching(lookalike).any()
            if is_like or finder.is_in(place) or (own and own.is_in(place)):
                raise trial.id_left(place.name, _WAY_OUT)
    outside = Place("the header, notes or totals", Labels.of(stream.outside()), Content.CELLS)
    is_like = lookalike and Labels.of(outside.texts).matching(lookalike).any()
    if is_like or finder.is_in(outside):
        raise trial.id_left(outside.name)


def _left_in(
    columns: list[tuple[str, pa.Array]], people: PersonIds
) -> Iterator[tuple[str, Labels]]:
    """Yield each column's distinct texts that could hold an id, less the ids that are replaced."""
    for name, cells in columns:
        texts = Labels(distinct(as_texts(cells).array)[0])
        texts = texts.take(np.flatnonzero((texts.lengths >= _SURE_LENGTH) & texts.matching(r"\d")))
        if len(texts):
            suspects = people.mentions.suspects(texts)
            replaced = Labels.of(map(people.mentions.in_data, texts.at(suspects)))
            yield name, joined([texts.take(np.delete(np.arange(len(texts)), suspects)), replaced])


def _ids_in(batch: Batch, layout: StreamedLayout) -> Labels:
    """Return the ids in a batch's own columns of ids."""
    return joined(cells.ids for _, _, cells in id_cells(batch, layout.schema))


def _rare_fields(trial: Trial, batch: Batch) -> pa.Array:
    """Return the strings of JSON records that are in no column. Refuse a plain id there."""
    layout = trial.layout
    assert isinstance(layout, StreamedLayout) and layout.key_columns
    ids = PersonIds(layout.key_columns.naming, list(_ids_in(batch, layout)))
    table = batch.stream.table(batch.records)
    if table.external_references(ids).irreplaceable:
        raise trial.id_left(_RARE, "Take that field out")
    return Labels.of(table.other_texts()).array


def _pattern_of(ids: Labels) -> str | None:
    """Return a pattern for text that has the form of these ids, if that could be nothing else.

    A UUID that fills its cell may be the id of anything.
    """
    some = ids.at(np.arange(0, len(ids), len(ids) // 2000 + 1))
    has_uuids = any(re.fullmatch(_UUID, id, re.I) for id in some)
    codes = (re.fullmatch(r"([A-Za-z]+[-_]?)(\d{5,})", id) for id in some)
    forms = sorted({rf"{code[1]}\d{{{len(code[2])}}}" for code in codes if code})[:_MOST_FORMS]
    whole_words = [rf"(^|[^0-9a-z]){form}($|[^0-9a-z])" for form in forms]
    parts = [*whole_words, *[rf".{_UUID}|{_UUID}."] * has_uuids]
    return f"(?i){'|'.join(parts)}" if parts else None
