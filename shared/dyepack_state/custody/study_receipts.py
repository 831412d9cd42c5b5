"""A study's copy as one zip, and its one receipt.

Each of its datasets has a receipt of its own, which a verdict's bundle needs. The study's receipt
is made from those whenever it is asked for, and is not stored.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from dyepack.evidence.digests import CopyDigest
from dyepack.evidence.receipts import Receipt
from dyepack.files.stored_zips import split_zip, stream_zip
from dyepack.wording import timestamp
from dyepack_state.catalogue.recipients import find_copies
from dyepack_state.catalogue.studies import study_copies
from dyepack_state.catalogue.study_trees import CopyFile, RecipientTree
from dyepack_state.custody.receipts import latest_receipt, receipt_step
from dyepack_state.custody.shares import Share
from dyepack_state.custody.steps import add_steps, steps_of
from dyepack_state.store import Store


def open_zip(store: Store, tree: RecipientTree, share: Share | None) -> Iterator[bytes]:
    """Yield a recipient's copy as a zip. Each dataset gets its receipt as it passes."""

    def members() -> Iterator[tuple[str, Iterator[bytes]]]:
        for file in tree.files:
            pieces = open_file(store, tree, file, share)
            contents = split_zip(pieces) if len(file.paths) > 1 else [pieces]
            for path, content in zip(file.paths, contents, strict=True):
                yield f"{tree.name}/{path}" if tree.study.root else path, content

    return stream_zip(members())


def open_file(
    store: Store, tree: RecipientTree, file: CopyFile, share: Share | None
) -> Iterator[bytes]:
    """Yield one file of a recipient's copy. Each of its datasets gets its receipt."""
    parts = (_with_receipt(store, tree, part, share) for part in file.parts)
    return tree.joined(file, parts) if file.tables else next(parts)


def known_digests(store: Store, tree: RecipientTree, file: CopyFile) -> list[str] | None:
    """Return the SHA-256 of each path of a file as the recipient gets it now, if that is known."""
    if file.tables:
        return None
    if not file.dataset:
        return list(file.entry.digests.values())
    receipt = _receipt_of(store, tree, file)
    return _digests_in(file, receipt) if receipt else None


def ensure_receipts(store: Store, tree: RecipientTree, share: Share) -> None:
    """Give each dataset its receipt for an accepted page, rendering those that have none."""
    for file in tree.parts:
        if file.dataset and not _receipt_of(store, tree, file, share):
            for _ in _with_receipt(store, tree, file, share):
                pass


def study_receipt(
    store: Store, tree: RecipientTree, share: Share | None = None
) -> Mapping[str, Any] | None:
    """Return the receipt for a copy, or None unless all of its files have been handed over.

    Its `copy_sha256` is that of the list of its files, as `sha256sum` writes one, in order of path.
    """
    study, files, size, receipts = tree.study, dict[str, str](), 0, list[Mapping[str, Any]]()
    for file in tree.files:
        own = [_receipt_of(store, tree, part, share) for part in file.parts if part.dataset]
        if not all(own):
            return None
        receipts += filter(None, own)
        if file.tables:  # A database is the same whenever it is joined from the same tables.
            database = b"".join(tree.open(file))
            digests, size = [hashlib.sha256(database).hexdigest()], size + len(database)
        elif own:
            digests, size = _digests_in(file, receipts[-1]), size + receipts[-1]["copy_bytes"]
        else:
            digests, size = list(file.entry.digests.values()), size + file.entry.size
        files |= {x: y for x, y in zip(file.paths, digests, strict=True) if not x.endswith("/")}
    if not receipts:
        return None
    files, latest = dict(sorted(files.items())), max(receipts, key=lambda x: x["time"])
    issued_at = timestamp(study_copies(store, study, [tree.recipient])[0].issued_at)
    has_one_page = len({receipt["share"] for receipt in receipts}) == 1
    made = Receipt(
        *(
            study.tenant,
            study.id,
            tree.name,
            tree.recipient,
            max(latest["time"], issued_at),
            issued_at,
        ),
        copy_sha256=_digest_of([f"{digest}  {path}" for path, digest in files.items()]),
        copy_bytes=size,
        files=files,
        plan_commitment=_digest_of([receipt["plan_commitment"] for receipt in receipts]),
        seed_commitment=_digest_of([receipt["seed_commitment"] for receipt in receipts]),
        late=False,
        **{x: latest[x] for x in ("share", "accepted_at", "terms_sha256") if has_one_page},
    )
    return asdict(made) | {"study_date": timestamp(study.created_at)}


def _receipt_of(
    store: Store, tree: RecipientTree, file: CopyFile, share: Share | None = None
) -> Mapping[str, Any] | None:
    """Return a dataset's latest receipt for this page. With none, prefer one made on any page."""
    assert file.dataset
    steps, view = steps_of(store, file.dataset, tree.recipient), file.view_digest
    if share:
        return latest_receipt(steps, share, view)
    alike = [step for step in steps if step.receipt and step.view == view]
    return max(alike[::-1], key=lambda step: bool(step.share)).receipt if alike else None


def _with_receipt(
    store: Store, tree: RecipientTree, file: CopyFile, share: Share | None
) -> Iterator[bytes]:
    """Yield the bytes of a file, and then store its dataset's receipt, if it has a dataset."""
    digest = CopyDigest()
    for piece in tree.open(file):
        digest.update(piece)
        yield piece
    if dataset := file.dataset:
        [copy] = find_copies(store, dataset, [tree.recipient])
        step = receipt_step(store, dataset, copy, share, digest, file.view_digest)
        add_steps(store, dataset, tree.recipient, step)


def _digests_in(file: CopyFile, receipt: Mapping[str, Any]) -> list[str]:
    return list(receipt["files"].values()) if len(file.paths) > 1 else [receipt["copy_sha256"]]


def _digest_of(lines: Sequence[str]) -> str:
    return hashlib.sha256("".join(f"{line}\n" for line in lines).encode()).hexdigest()
