"""Read a file with the options of the release that it follows, and say which options it lacks."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from dyepack.domains.contract import Original, ReadOptions, Request
from dyepack.errors import InputError, SpecError
from dyepack.progress import Progress
from dyepack.releases import warnings
from dyepack.releases.catalogue import Catalogue, Release
from dyepack.releases.duplicates import content_digest
from dyepack.releases.options import (
    OF_ONE_FILE,
    StatedOptions,
    column_names,
    has_same_columns,
    missing_columns,
    read_options_after,
    settings_after,
    stated_rate,
)
from dyepack.releases.reading import read
from dyepack.releases.schema_changes import roles_to_keep
from dyepack.tabular.formats.registry import first_part, peek_table
from dyepack.tabular.identity import IdNames

_ONLY_IN_A_SPEC = ("header_rows", "missing", "columns")
_MOST_COMPARED = 100  # of the owner's latest datasets, in search of one with the same columns
_LIMITS = ("keep", "mark", "max_detour", *_ONLY_IN_A_SPEC)


@dataclass(frozen=True)
class Reading:
    """A file that has been read for marking, with the options that it was read by."""

    request: Request
    options: StatedOptions
    original: Original
    followed: Release | None = None  # the release whose options were taken over
    lists_from: str | None = None  # the release whose protected points and pedigree it may use
    misfit: str = ""  # why some of that release's options could not be used


def read_as_next_release(
    catalogue: Catalogue,
    first: Reading,
    earlier: Sequence[Release],
    replacing: str | None,
    progress: Progress,
) -> Reading:
    """Return the reading `first` with the options of the release `earlier[0]` taken over.

    The file is read again if they change anything. The collections of all of `earlier` are asked
    about columns that this release lacks, but for the dataset that the file is `replacing`.
    """
    stated, followed = first.options, earlier[0]
    first = _with_earlier_header(first, followed, progress)
    given = replace(
        first.request,
        earlier_ids=_ids_to_keep(catalogue, first, followed),
        earlier_roles=roles_to_keep(catalogue, followed, first.original.summary),
    )
    collections = map(catalogue.collection, dict.fromkeys(x.collection for x in earlier))
    others = [x for some in collections for x in some[::-1] if x.id not in (followed.id, replacing)]
    options = read_options_after(stated.options, [followed, *others], _table_columns(first))
    with_lists = replace(
        given,
        protect=given.protect or catalogue.protect(followed),
        pedigree=given.pedigree or catalogue.pedigree(followed),
    )
    stated = replace(stated, settings=settings_after(stated.settings, followed))
    reading = replace(first, options=stated, followed=followed)
    for request, tried in _attempts(with_lists, given, options, stated.options):
        has_lists = (
            request.protect is with_lists.protect and request.pedigree is with_lists.pedigree
        )
        try:
            request, tried, original = _read_what_holds(first, request, tried, progress)
        except InputError as error:
            reading = replace(reading, misfit=reading.misfit or str(error))
        else:
            stated, lists_from = replace(stated, options=tried), followed.id if has_lists else None
            return Reading(request, stated, original, followed, lists_from, reading.misfit)
    return reading


def lost_options_warnings(
    catalogue: Catalogue | None,
    reading: Reading,
    carriers: Mapping[str, bool],
    replacing: str | None,
) -> list[str]:
    """Return a warning of options that the owner gave for the last such file, and now lacks.

    `carriers` are the file's options for pseudonyms, order and exact values. `replacing` is a
    dataset of this very file, which is passed over. Columns that seem renamed get a warning too.
    """
    if not catalogue or not (
        earlier := reading.followed or _similar(catalogue, reading, replacing)
    ):
        return []
    name, found = reading.request.source.name, []
    lost = [x for x, is_on in earlier.wanted.items() if is_on and x not in carriers]
    if not carriers.get("exact"):
        lost += _lost_marking_options(catalogue, reading, earlier)
    elif earlier.options.get("id_column") and "id_column" not in reading.options.options:
        lost.append("id_column")
    if not reading.followed:
        return [warnings.nothing_inherited(name, earlier, lost)] if lost else []
    if lost:
        found.append(warnings.options_not_kept(name, earlier, lost, reading.misfit))
    names = _table_columns(reading)
    if set(names) - set(column_names(earlier)) and (missing := missing_columns(earlier, names)):
        found.append(warnings.columns_not_found(name, earlier, missing))
    return found


def _with_earlier_header(first: Reading, followed: Release, progress: Progress) -> Reading:
    """Read a table again with the header rows that were stated before, which name its columns."""
    count, request = followed.options.get("header_rows"), first.request
    if count is None or request.options.header_rows is not None or not _table_columns(first):
        return first
    with suppress(InputError):
        if (table := peek_table(first_part(request.source))).with_header_rows(count) is not table:
            request = replace(request, options=replace(request.options, header_rows=count))
            return replace(first, request=request, original=read(request, progress))
    return first


def _read_what_holds(
    first: Reading, request: Request, options: Mapping[str, Any], progress: Progress
) -> tuple[Request, Mapping[str, Any], Original]:
    """Read a file with these options, less any inherited role that no longer fits it.

    Return the request and the options that were used, and the file as read. If the request is that
    of the `first` reading, its result is reused.
    """
    while True:
        request = replace(request, options=ReadOptions(**options))
        if request == first.request:
            return request, options, first.original
        try:
            return request, options, read(request, progress)
        except SpecError as error:
            stated, columns = first.request.options.columns, options.get("columns", {})
            faulty = {x.path[1] for x in error.faults if len(x.path) > 1} - stated.keys()
            if not faulty & columns.keys():
                raise
            options = {**options, "columns": {x: columns[x] for x in columns if x not in faulty}}


def _ids_to_keep(catalogue: Catalogue, first: Reading, followed: Release) -> IdNames | None:
    """Return the names of the id columns behind the `followed` release's pseudonyms or order.

    It is None if that has neither, or if the `first` reading of the new file found the same ones.
    """
    if first.request.options.in_study or not catalogue.carriers(followed):
        return None
    names = catalogue.layout(followed).id_names(catalogue.source(followed))
    return names if names != first.original.layout.id_names(first.request.source) else None


def _attempts(
    with_lists: Request, given: Request, options: Mapping[str, Any], stated: Mapping[str, Any]
) -> Iterator[tuple[Request, Mapping[str, Any]]]:
    """Yield a request and options for each way to read a file, from all inherited to none.

    `with_lists` is the `given` request with the earlier protected points and pedigree. `options`
    are the `stated` ones with those inherited.
    """
    limits = {name: value for name, value in options.items() if name in _LIMITS}
    choices = [options, {**stated, **limits}, stated]
    for request in [with_lists] + [given] * (with_lists != given):
        yield from ((request, x) for at, x in enumerate(choices) if x not in choices[:at])


def _table_columns(reading: Reading) -> list[str]:
    """Return the names of the file's columns if it is an ordinary table, and otherwise none."""
    summary = reading.original.summary
    return [column.name for column in summary.columns] if summary.kind == "table" else []


def _similar(catalogue: Catalogue, reading: Reading, replacing: str | None) -> Release | None:
    """Return the owner's latest dataset with the same columns, whoever its people are, or None.

    The dataset that the file is `replacing` is passed over.
    """
    if reading.request.options.in_study:  # The plan of the study has taken over the options.
        return None
    summary = reading.original.summary
    names = [column.name for column in summary.columns]
    latest = islice((x for x in catalogue.index().datasets[::-1] if x != replacing), _MOST_COMPARED)
    releases = map(catalogue.release, latest)
    return next((x for x in releases if has_same_columns(x, summary.kind, names)), None)


def _lost_marking_options(catalogue: Catalogue, reading: Reading, earlier: Release) -> list[str]:
    """Return the options that shaped an earlier dataset's marks, and do not shape this file's."""
    stated, request = reading.options, reading.request
    lost = [x for x, value in earlier.options.items() if value and x not in stated.options]
    # A release that only lacks the kept columns, or was told to mark them, has lost nothing.
    fits = reading.followed and not reading.misfit
    harmless = {*OF_ONE_FILE, "keep", "columns"} if fits else set(OF_ONE_FILE)
    lost = ["spec" if x in _ONLY_IN_A_SPEC else x for x in lost if x not in harmless]
    lost = list(dict.fromkeys(lost))
    protect = catalogue.protect(earlier)
    if protect and request.protect and reading.followed:
        lost += ["protect"] * (content_digest(protect) != content_digest(request.protect))
    else:
        lost += ["protect"] * bool(protect and not request.protect)
    lost += ["pedigree"] * bool(not request.pedigree and catalogue.pedigree(earlier))
    lost += ["panel"] * bool(earlier.model and request.panel is None)
    if earlier.settings.get("epsilon") and not earlier.is_private:
        lost += ["epsilon"] * ("epsilon" not in stated.settings)
    elif not reading.followed and stated_rate(earlier):
        lost += ["rate"] * (stated.settings.get("rate") is None and not stated.smallest_leak)
    return lost
