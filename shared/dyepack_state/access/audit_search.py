"""Read the audit log: filter its entries, and say which datasets and files they concern.

An entry is written when a job is accepted, before anybody knows which dataset the job will make or
match, and it never holds a file's name, because the log outlives an owner's erasure. Both are
looked up when the log is read.
"""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf

from dyepack_state import redis_keys
from dyepack_state.access.audit import AuditEntry, entries_at
from dyepack_state.catalogue.datasets import filenames_of, get_dataset
from dyepack_state.catalogue.recipients import find_copies
from dyepack_state.database.pages import read_cursor
from dyepack_state.errors import NotFound
from dyepack_state.jobs.records import find_jobs, get_job
from dyepack_state.store import Store

MOST_SEARCHED = 20_000  # entries, for one page
_AT_ONCE = 2000
# Entries are in order of time only as far as the gateways' clocks agree.
_SKEW_SECONDS = 900
_JOBS_THAT_FIND_DATASETS = ("dataset.submitted", "leak.traced")


@dataclass(frozen=True)
class AuditFilter:
    action: str | None = None  # in full, or the part before the dot
    dataset: str | None = None
    recipient: str | None = None
    since: float = -inf
    until: float = inf  # it is left out


@dataclass(frozen=True, kw_only=True)
class NamedEntry(AuditEntry):
    """An entry with the file name of each dataset that it concerns, by the dataset's id."""

    filenames: Mapping[str, str]


@dataclass(frozen=True)
class Findings:
    items: list[AuditEntry]  # a page may be short, or empty, and not be the last
    next: str | None
    total: int | None  # None if that would take more searching than a page may


def search_audit(
    store: Store, tenant: str, wanted: AuditFilter, limit: int = 100, cursor: str | None = None
) -> Findings:
    """Newest first."""
    places = range(store.redis.llen(redis_keys.AUDIT % tenant))

    def place_of(moment: float) -> int:
        if abs(moment) == inf:
            return len(places) if moment > 0 else 0
        return bisect_left(places, moment, key=lambda n: entries_at(store, tenant, n, n + 1)[0].at)

    first, end = place_of(wanted.since - _SKEW_SECONDS), place_of(wanted.until + _SKEW_SECONDS)
    below = min(read_cursor(cursor), end) if cursor else end
    is_counted = end - first <= MOST_SEARCHED
    stop = end if is_counted else below
    floor = max(first, stop - MOST_SEARCHED)
    found: list[tuple[int, AuditEntry]] = []
    while stop > floor and (is_counted or len(found) <= limit):
        start = max(floor, stop - _AT_ONCE)
        entries = entries_at(store, tenant, start, stop)
        if wanted.dataset:
            entries = _with_outcomes(store, tenant, entries)
        placed = enumerate(entries, start)
        found += reversed([x for x in placed if _matches(store, tenant, x[1], wanted)])
        stop = start
    page = [x for x in found if x[0] < below]
    following = page[limit - 1][0] if len(page) > limit else stop if stop > first else None
    return Findings(
        [entry for _, entry in page[:limit]],
        None if following is None else str(following),
        len(found) if is_counted else None,
    )


def with_files(store: Store, tenant: str, entries: Sequence[AuditEntry]) -> list[NamedEntry]:
    """Add to each entry the datasets that its job made or matched, and its datasets' file names."""
    entries = _with_outcomes(store, tenant, entries)
    names = filenames_of(store, tenant, (id for entry in entries for id in _datasets_in(entry)))
    return [
        NamedEntry(**vars(x), filenames={id: names[id] for id in _datasets_in(x) if id in names})
        for x in entries
    ]


def _with_outcomes(store: Store, tenant: str, entries: Sequence[AuditEntry]) -> list[AuditEntry]:
    """Add the datasets that each registration made and each trace matched, if its job is kept."""
    ids = [x.details.get("job", "") for x in entries if x.action in _JOBS_THAT_FIND_DATASETS]
    results = {job.id: job.result for job in find_jobs(store, tenant, ids)}

    def completed(entry: AuditEntry) -> AuditEntry:
        result = results.get(entry.details.get("job", "")) or {}
        found = [x["dataset"] for x in (result, *result.get("datasets", ())) if x.get("dataset")]
        found += [result["study"]["id"]] if found and "study" in result else []
        if not found:
            return entry
        datasets = list(dict.fromkeys([*_datasets_in(entry), *found]))
        more = {"datasets": datasets} if len(datasets) > 1 else {}
        return replace(entry, details={**entry.details, "dataset": datasets[0], **more})

    return [completed(entry) for entry in entries]


def _datasets_in(entry: AuditEntry) -> list[str]:
    return [id for id in (entry.details.get("dataset"), *entry.details.get("datasets", ())) if id]


def _matches(store: Store, tenant: str, entry: AuditEntry, wanted: AuditFilter) -> bool:
    details = entry.details
    return (
        wanted.since <= entry.at < wanted.until
        and wanted.action in (None, entry.action, entry.action.partition(".")[0])
        and wanted.dataset in (None, *_datasets_in(entry))
        and (
            wanted.recipient in (None, details.get("recipient"), *details.get("recipients", ()))
            or _was_issued_unnamed(store, tenant, entry, wanted.recipient or "")
        )
    )


def _was_issued_unnamed(store: Store, tenant: str, entry: AuditEntry, name: str) -> bool:
    """An issuance's entry names only its first few. The others got their copies while it ran."""
    details = entry.details
    if entry.action == "copies.issued" and details["count"] > len(details["recipients"]):
        with suppress(NotFound):
            for copy in find_copies(store, get_dataset(store, tenant, details["dataset"]), [name]):
                job = get_job(store, tenant, details["job"])
                return (job.started_at or inf) <= copy.issued_at <= (job.finished_at or inf)
    return False
