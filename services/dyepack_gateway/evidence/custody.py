"""The chain of custody of the accused's copies: issued, accepted, downloaded, traced."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from dyepack.wording import counted, timestamp
from dyepack_state.access.api_keys import ApiKey, get_key
from dyepack_state.catalogue.datasets import Dataset, get_dataset, releases_of
from dyepack_state.catalogue.recipients import Copy, find_copies
from dyepack_state.custody.kept import CopyRecord, kept_records
from dyepack_state.custody.receipts import predates_receipts
from dyepack_state.custody.steps import Step, downloads_of, steps_of
from dyepack_state.errors import NotFound
from dyepack_state.store import Store

_MOST_RELEASES = 50
_CONTENTS = {
    "copy": "{file}",
    "changes": "The list of this copy’s changes to {file}",
    "ids": "The list of this copy’s pseudonyms in {file}",
}


@dataclass(frozen=True)
class Held:
    """One copy that an accused recipient holds."""

    record: CopyRecord
    dataset: Dataset | None  # None once it is deleted, when the record is one that was kept


@dataclass(frozen=True)
class Link:
    """One line of a chain of custody."""

    at: str
    step: str
    detail: str
    digest: str = ""


@dataclass(frozen=True)
class Chain:
    """All that is on record about the copies of one accused recipient."""

    recipient: str
    held: Sequence[Held]  # the verdict's dataset first, then the newest
    links: Sequence[Link]
    gaps: Sequence[str]  # what is not on record
    no_receipt: Sequence[str]  # why, for each copy that has none


def chains_of(store: Store, tenant: str, attribution: Mapping[str, Any]) -> list[Chain]:
    """Return a chain for each of the accused, over the releases that it got before the trace."""
    if not (names := attribution["accused"]):
        return []
    kept = kept_records(store, tenant, attribution["id"])
    # The accused may hold copies of different owners' datasets.
    dataset_of = dict.fromkeys(names, attribution["dataset"])
    carriers = attribution.get("carriers", ())
    dataset_of |= {one["recipient"]: one["dataset"] for one in carriers if "dataset" in one}
    held: dict[str, list[Held]] = {name: [] for name in names}
    existing = set()
    for named in dict.fromkeys(dataset_of.values()):
        holders = [name for name in names if dataset_of[name] == named]
        collection = attribution.get("collection") if named == attribution["dataset"] else None
        records = [record for record in kept if record.recipient in holders]
        for dataset in _releases(store, tenant, named, collection, records):
            existing.add(dataset.id)
            for copy in find_copies(store, dataset, holders):
                own, issued_at = held[copy.recipient], timestamp(copy.issued_at)
                if len(own) < _MOST_RELEASES and issued_at <= attribution["traced_at"]:
                    own.append(Held(_record_of(store, dataset, copy), dataset))
    # Records are kept just before a deletion. If that was cut short, the dataset is more current.
    for record in kept:
        if record.dataset not in existing:
            held[record.recipient].append(Held(record, None))

    def order(one: Held) -> tuple[bool, float]:
        return one.record.dataset != dataset_of[one.record.recipient], -one.record.registered_at

    api_key = cache(partial(get_key, store, tenant))
    return [
        _chain(name, sorted(own, key=order)[:_MOST_RELEASES], attribution, api_key)
        for name, own in held.items()
    ]


def _releases(
    store: Store, tenant: str, dataset: str, collection: str | None, kept: Sequence[CopyRecord]
) -> list[Dataset]:
    """Return what is left of a dataset's collection: the dataset itself, then the newest first.

    If the dataset is deleted, its collection is that of the `kept` records, or else `collection`.
    """
    try:
        collection = get_dataset(store, tenant, dataset).collection
    except NotFound:
        collection = kept[0].collection if kept else collection
    newest_first = releases_of(store, tenant, collection)[::-1] if collection else []
    return sorted(newest_first, key=lambda release: release.id != dataset)


def _record_of(store: Store, dataset: Dataset, copy: Copy) -> CopyRecord:
    downloads, unlisted = downloads_of(store, dataset, copy.recipient)
    return CopyRecord(
        dataset=dataset.id,
        filename=dataset.filename,
        collection=dataset.collection,
        registered_at=dataset.created_at,
        recipient=copy.recipient,
        issued_at=copy.issued_at,
        predates_receipts=predates_receipts(dataset, copy),
        steps=[*steps_of(store, dataset, copy.recipient), *downloads],
        unlisted_downloads=unlisted,
    )


def _chain(
    name: str,
    held: Sequence[Held],
    attribution: Mapping[str, Any],
    api_key: Callable[[str], ApiKey],
) -> Chain:
    records = [one.record for one in held]
    links = [link for record in records[::-1] for link in _links(record, api_key)]
    no_receipt = [_why_no_receipt(x) for x in records if not any(step.receipt for step in x.steps)]
    if not records:
        # Release 0.2.0 kept nothing at a deletion, nor is anything kept for a trace still running.
        (entry,) = (x for x in attribution["ranking"] if x["recipient"] == name)
        links.append(Link(entry["issued_at"], "Issued", attribution["filename"]))
        no_receipt.append(
            f"There is no receipt: {attribution['filename']} has been deleted, and with it the "
            "record of its copies. The audit log has any acceptance and download."
        )
    more = len(attribution.get("leak_files", ())) - 1
    leak = attribution["leak_filename"] + f" and {counted(more, 'more file')}" * (more > 0)
    links.append(Link(attribution["traced_at"], "Traced", leak))
    gaps = list(_gaps(records)) if records else []
    return Chain(name, held, sorted(links, key=lambda link: link.at), gaps, no_receipt)


def _links(record: CopyRecord, api_key: Callable[[str], ApiKey]) -> Iterator[Link]:
    """Describe the issue of one copy, and each acceptance and download of it."""
    file = record.filename
    yield Link(timestamp(record.issued_at), "Issued", f"{file}, dataset {record.dataset}")
    digests = {(x.share, x.view): x.receipt["copy_sha256"] for x in record.steps if x.receipt}
    for step in sorted(record.steps, key=lambda step: step.at):
        at, terms = timestamp(step.at), step.terms_sha256
        if step.kind == "accepted":
            digest = f"The terms’ SHA-256: {terms}" if terms else "No terms were set."
            yield Link(at, "Accepted", f"{file}, on the recipient’s page", digest)
        elif step.kind == "downloaded":
            what = _CONTENTS[step.content].format(file=file)
            what += ", less some people or columns" * bool(step.view)
            resumed = f", from byte {step.from_byte:,}" if step.from_byte else ""
            copy = digests.get((step.share, step.view)) if step.content == "copy" else None
            digest = f"The copy’s SHA-256, in its receipt: {copy}" if copy else ""
            yield Link(at, "Downloaded", f"{what}, {_by_whom(step, api_key)}{resumed}", digest)


def _by_whom(download: Step, api_key: Callable[[str], ApiKey]) -> str:
    if download.via == "link":
        return f"through the recipient’s link {download.share or download.link or ''}".strip()
    if not download.key:
        return "by the sender"
    name = api_key(download.key).name
    key = f"“{name}” ({download.key})" if name else download.key
    return f"by the sender{' in the console' * (download.via == 'session')}, with the key {key}"


def _gaps(records: Sequence[CopyRecord]) -> Iterator[str]:
    """Say what the chain lacks, so that nobody takes its silence for evidence."""
    steps = [step for record in records for step in record.steps]
    if not any(step.kind == "accepted" for step in steps):
        yield "No acceptance is on record."
    if not any(step.via == "link" for step in steps):
        yield "No download by the recipient is on record, so ask how the copy reached it."
    if unlisted := sum(record.unlisted_downloads for record in records):
        yield f"This list leaves out {counted(unlisted, 'download')}. The audit log has them all."
    if any(record.predates_receipts for record in records) or any(
        step.kind == "downloaded" and not step.key for step in steps
    ):
        yield "An earlier version of dyepack may have left some downloads in the audit log alone."


def _why_no_receipt(record: CopyRecord) -> str:
    cause = "it has never been downloaded in full"
    if record.predates_receipts:
        cause = "release 0.1.0 issued it, and made none"
    return f"The copy of {record.filename} has no receipt: {cause}."
