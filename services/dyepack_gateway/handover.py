"""A copy leaves, by whichever route: it is audited, and its custody and its receipt are kept."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

from flask import Response, request

from dyepack.errors import NotGiven
from dyepack.evidence.digests import CopyDigest
from dyepack_gateway import downloads
from dyepack_gateway.access import Caller
from dyepack_state.access.audit import seal_entry
from dyepack_state.catalogue.copies import copy_name, open_copy, view_digest, view_of
from dyepack_state.catalogue.datasets import Dataset
from dyepack_state.catalogue.recipients import Copy, find_copies
from dyepack_state.catalogue.study_trees import CopyFile, RecipientTree
from dyepack_state.custody.receipts import latest_receipt, predates_receipts, receipt_step
from dyepack_state.custody.shares import Share
from dyepack_state.custody.steps import Step, add_download, add_steps, steps_of
from dyepack_state.custody.study_receipts import open_file, open_zip
from dyepack_state.errors import NotFound
from dyepack_state.webhooks.events import COPY_DOWNLOADED, Event


def copy_of(caller: Caller, dataset: Dataset, recipient: str) -> Copy:
    if copies := find_copies(caller.store, dataset, [recipient]):
        return copies[0]
    raise NotFound("recipient")


def send_copy(
    caller: Caller,
    dataset: Dataset,
    recipient: str,
    share: Share | None = None,
    direct_link: str | None = None,
) -> Response:
    """Reply with a recipient's copy, and record the download.

    `share` is the page that it is fetched from, and `direct_link` the id of the link, if either is.
    """
    store, copy = caller.store, copy_of(caller, dataset, recipient)
    steps, is_zipped = steps_of(store, dataset, recipient), share is not None
    shown = view_digest(dataset, view := view_of(store, dataset, recipient))
    known = latest_receipt(steps, share, shown)
    # Each write waits for the disk, so a receipt that is ready in time goes with the download.
    pending: list[Step] | None = []

    def keep_receipt(digest: CopyDigest) -> None:
        # A library that writes copies may give other bytes after an upgrade.
        if not known or known["copy_sha256"] != digest.of_copy(is_zipped)[0]:
            step = receipt_step(store, dataset, copy, share, digest, shown)
            if pending is None:
                add_steps(store, dataset, recipient, step)
            else:
                pending.append(step)

    # A receipt for a copy that is out already would pass for one made before any leak.
    is_due = request.method != "HEAD" and (share or not predates_receipts(dataset, copy))
    witness = downloads.Witness(keep_receipt, None if known else CopyDigest(is_zipped))
    response = downloads.send(
        (dataset.id, dataset.plan.id, recipient, shown),
        lambda: open_copy(store, dataset, recipient, view),
        copy_name(store, dataset, recipient),
        witness=witness if is_due else None,
    )
    if not _sends_file(response):
        return response
    receipts, pending = pending or [], None
    _record_download(
        caller, response, dataset.id, {shown: [dataset]}, recipient, share, direct_link, receipts
    )
    return response


def send_study(
    caller: Caller,
    tree: RecipientTree,
    share: Share | None = None,
    direct_link: str | None = None,
    database: CopyFile | None = None,
) -> Response:
    """Reply with a recipient's copy of a study as one zip, and record it as `send_copy` does.

    A study that is a database goes as that file, and so does any `database` that is given.
    """
    database = database or tree.database
    parts, by_view = (
        database.parts if database else tree.parts,
        dict[str | None, dict[str, Dataset]](),
    )
    for file in parts:
        if file.dataset:
            by_view.setdefault(file.view_digest, {})[file.dataset.id] = file.dataset
    if not (by_view or (database and tree.datasets)):
        raise NotGiven("Nothing of this study is left in this recipient's share.")
    files = tuple((x.entry.number, x.dataset and x.dataset.plan.id, x.view_digest) for x in parts)
    store = caller.store
    response = downloads.send(
        (tree.study.id, tree.recipient, share and share.id, files, bool(database)),
        lambda: (
            open_file(store, tree, database, share) if database else open_zip(store, tree, share)
        ),
        database.paths[0].rpartition("/")[2] if database else tree.filename,
    )
    if _sends_file(response):
        datasets = {view: list(own.values()) for view, own in by_view.items()}
        _record_download(
            caller, response, tree.study.id, datasets, tree.recipient, share, direct_link
        )
    return response


def _record_download(
    caller: Caller,
    response: Response,
    id: str,
    by_view: Mapping[str | None, Sequence[Dataset]],
    recipient: str,
    share: Share | None,
    direct_link: str | None,
    receipts: Sequence[Step] = (),
) -> None:
    """Audit the download of the dataset or study `id`, and add it to each dataset's custody."""
    start, page = response.content_range.start or 0, share.id if share else None
    about = {"dataset": id, **({"share": page} if page else {})}
    optional = {"link": direct_link, "from_byte": start}
    details = about | {"recipient": recipient} | {name: x for name, x in optional.items() if x}
    entry = seal_entry(caller.store, caller.tenant, caller.entry("copy.downloaded", details))
    is_news = caller.via == "link" and not start
    event = Event.new(caller.tenant, COPY_DOWNLOADED, about) if is_news else None
    download = Step(
        "downloaded",
        time.time(),
        page,
        caller.via,
        key=caller.key.id,
        link=direct_link,
        from_byte=start,
    )
    for view, datasets in by_view.items():
        step = replace(download, view=view)
        add_download(caller.store, datasets, recipient, step, entry, receipts=receipts, event=event)
        entry, event = b"", None


def record_list_download(
    caller: Caller,
    response: Response,
    content: Literal["changes", "ids"],
    datasets: Sequence[Dataset],
    recipient: str,
    **details: str,
) -> None:
    """Record that the sender fetched the list of a recipient's changes or pseudonyms.

    A leak that is made from such a list is traced to the recipient, so it belongs in the custody of
    the recipient's copies. `details` go in the audit log.
    """
    if _sends_file(response):
        entry = caller.entry(f"{content}.downloaded", details | {"recipient": recipient})
        step = Step("downloaded", time.time(), via=caller.via, key=caller.key.id, content=content)
        sealed = seal_entry(caller.store, caller.tenant, entry)
        add_download(caller.store, datasets, recipient, step, sealed)


def _sends_file(response: Response) -> bool:
    """Status 202 says that the file is still being rendered."""
    return request.method != "HEAD" and response.status_code != 202
