"""Trace a file that has passed the filter, and decide whether it is a finding."""

import csv
import io
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dyepack.attribution.alignments import FileMatch
from dyepack.attribution.people import PeopleFound
from dyepack.attribution.scanning.filter import MatchedRows, Screening
from dyepack.attribution.search import Search, SearchSummary
from dyepack.attribution.verdicts import Attribution, attribute
from dyepack.domains.genotypes.filesets.members import group_filesets
from dyepack.domains.tables.base_layout import TableLayout
from dyepack.errors import InputError
from dyepack.files.archives import ArchiveWalker
from dyepack.files.packs import Tally
from dyepack.files.sources import FileGroup, Source
from dyepack.releases.catalogue import Catalogue
from dyepack.releases.trials import TrialResult
from dyepack.tabular.formats.registry import is_zipped_format
from dyepack.tabular.pieces import whole_lines
from dyepack.wording import counted

_FOR_DATA = 0.75  # of the bound. Files that only have numbers of a pseudonym's shape get the rest.
_LIKELY_BITS = 6
_LONGEST_RECORD, _MOST_RECORDS = 4096, 50_000
_RECORD_END = re.compile(rb"\\n|[\r\n{}]|[)\]], ?[(\[]")
_SPLITTERS = [re.compile(x) for x in (r"\t", ",", ";", r"\|", r"[\s,;|]+")]
_QUOTED = re.compile("'[^']*'|\"[^\"]*\"")
_AROUND_VALUE = re.compile(r"""^.*[^\W\d]["']? ?[=:]\W*?(?=[\w.-])|^[\s"'(\[]+|[\s"')\];]+$""")


def shares_of_bound(bound: float, tally: Tally) -> tuple[float, float]:
    """Return the share of a scan's `bound` for a file that may hold data, and for one that may
    only hold pseudonyms. The shares of all the files in the `tally` add up to the whole.
    """
    part = _FOR_DATA if tally.data and tally.ids else float(bool(tally.data))
    return bound * part / max(tally.data, 1), bound * (1 - part) / max(tally.ids, 1)


def files_by_name(content: Source) -> dict[str, list[Source]]:
    """Return the files in an archive, or a file itself, under the names that screenings give them.

    A fileset's main file comes with its companions. An archive may have several files of one name.
    """
    if isinstance(content, FileGroup):
        return {content.name: [content]}
    files = list(ArchiveWalker(content, is_one_file=is_zipped_format))
    named = defaultdict(list)
    for file in files:
        named[file.name].append(file)
    return named | {x.name: [x] for x in group_filesets(files) if isinstance(x, FileGroup)}


@dataclass(frozen=True)
class Judgement:
    """The outcome of tracing one file of a scan."""

    attribution: Attribution
    summary: SearchSummary
    results: Sequence[TrialResult]
    resemblances: Sequence[FileMatch]
    people: Sequence[PeopleFound]  # by their data; pseudonyms add those of the accused
    is_finding: bool
    doubt: str | None  # why a file that is no finding cannot be cleared either


def judge(catalogue: Catalogue, screening: Screening, bound: float) -> Judgement:
    """Trace a file within its share of the `bound`.

    It is a finding if it convicts somebody, resembles a dataset, or certainly holds rows of one.
    """
    file, rows = screening.file, sorted(screening.rows, key=lambda found: -found.bits)
    first = rows[0].dataset if rows else None
    searched = partial(_search, catalogue, bound, first, screening.datasets)
    search = searched([file])
    people = search.people() if search else []
    seen = {catalogue.release(found.dataset).collection for found in people}
    missed = [
        x for x in rows if x.is_certain and catalogue.release(x.dataset).collection not in seen
    ]
    # The rows stand among other text. No marks have been looked at yet, so this search may take
    # the place of the first.
    if tables := [table for found in missed if (table := _as_table(found))]:
        tries = map(searched, ([file, *tables], tables))
        search = next(filter(None, tries), search)
        people = search.people() if search else []
    # The filter's own matches count where they show more than the search does.
    shown = {(catalogue.release(x.dataset).collection, name) for x in people for name in x.columns}
    people += [
        _people_in(catalogue, found)
        for found in rows
        if found.is_certain
        and {(catalogue.release(found.dataset).collection, x) for x in found.columns} - shown
    ]
    summary = search.summary if search else SearchSummary(bound, "text", False, 0, [])
    results = [trial.run(catalogue) for trial in search.trials()] if search else []
    found = attribute(catalogue, summary, results)
    if people and not found.accused and found.dataset not in {x.dataset for x in people}:
        found = _of_rows_alone(catalogue, found, people[0].dataset, missed)
    doubt = _doubt(screening, found if search else None, results)
    matches = search.resemblances() if search else []
    return Judgement(found, summary, results, matches, people, bool(people or found.accused), doubt)


def _doubt(
    screening: Screening, found: Attribution | None, results: Sequence[TrialResult]
) -> str | None:
    """Say why a file cannot be cleared even if it is no finding, or return None.

    `found` is the verdict of the trials with these `results`, if it could be traced.
    """
    if screening.rows and not (found and found.verdict == "no_match"):
        best = max(screening.rows, key=lambda rows: rows.bits)
        return (
            f"{counted(len(best.matches), 'line')} of it could be rows of dataset {best.dataset}, "
            "but that is too little to be sure. Look at it, or trace it with more of its kind."
        )
    if screening.by_points and not found:
        return "It may hold genotypes or positions, but cannot be read. Trace it, to see why."
    matches = (x.match for x in results if x.match.matched_by != "pseudonyms")
    doubts = [f"It may be from dataset {x.datasets[0]}. {x.doubt}" for x in matches if x.doubt]
    return doubts[0] if doubts and screening.by_points else None


def _search(
    catalogue: Catalogue, bound: float, first: str | None, possible: set[str], files: list[Source]
) -> Search | None:
    """Align some files with the datasets, the one called `first` first. None if none is data."""
    try:
        return Search(catalogue, files, bound, first, possible=possible)
    except InputError:
        return None


def _of_rows_alone(
    catalogue: Catalogue, found: Attribution, dataset: str, rows: Sequence[MatchedRows]
) -> Attribution:
    """Return the verdict on a file in which only the filter could find a dataset's rows."""
    release, count = catalogue.release(dataset), sum(len(one.matches) for one in rows)
    reason = (
        f"It holds {counted(count, 'row')} of {release.title}, in a form that shows no marks. "
        "Save them as a table, and trace that."
    )
    return replace(
        Attribution("inconclusive", found.false_accusation, found.read_as, [reason] * bool(count)),
        dataset=dataset,
        collection=None if release.separate else release.collection,
        owner=release.owner,
        filename=release.filename,
        recipients=release.recipients,
        points=release.summary["points"],
        matched_by="rare cells",
    )


def _people_in(catalogue: Catalogue, found: MatchedRows) -> PeopleFound:
    """Record the people whose rows the filter matched."""
    layout, matches = catalogue.layout(catalogue.release(found.dataset)), found.matches
    where = found.dataset, found.piece.path, found.columns
    units = layout.units(matches["row"]) if isinstance(layout, TableLayout) else None
    if units is None:
        return PeopleFound(*where, "whole")
    return PeopleFound.of_units(*where, units, np.where(matches["rivals"] > 0, 0, found.odds))


def _as_table(found: MatchedRows) -> Source | None:
    """Cut the matched records out of their text, as a CSV file. None if they do not split alike."""
    records, best = _matched_records(found), list[list[str]]()
    # A delimiter between quotes ends no cell.
    lines = [_QUOTED.sub(lambda x: _SPLITTERS[-1].sub("_", x[0]), line) for line in records]
    for splitter in _SPLITTERS:
        rows = [[_AROUND_VALUE.sub("", cell) for cell in splitter.split(x)] for x in lines]
        [(width, count)] = Counter(map(len, rows)).most_common(1) or [(0, 0)]
        if width > 2 and count * width > sum(map(len, best)):
            best = [row for row in rows if len(row) == width]
    if len(best) < 2:
        return None
    header = [f"column {number + 1}" for number in range(len(best[0]))]
    csv.writer(text := io.StringIO()).writerows([header, *best])
    return Source.from_bytes(text.getvalue().encode(), f"{found.piece.name}!matched rows")


def _matched_records(found: MatchedRows) -> Iterator[str]:
    """Yield the line, tuple or object of the text in which each matched row stands."""
    starts, offset = found.matches["start"][found.odds >= _LIKELY_BITS][:_MOST_RECORDS], 0
    for block in whole_lines(found.piece.chunks()):
        first, stop = np.searchsorted(starts, (offset, offset + len(block)))
        for start in (starts[first:stop] - offset).tolist():
            before = _RECORD_END.split(block[max(start - 256, 0) : start])[-1]
            after = _RECORD_END.split(block[start : start + _LONGEST_RECORD], 1)[0]
            yield (before + after).decode(errors="replace").strip(" ,")
        offset += len(block)
