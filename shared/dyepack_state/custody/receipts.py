"""Receipts: made when a copy's digest is first known, and signed whenever one is asked for."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from dyepack.evidence.commitments import Openings
from dyepack.evidence.digests import CopyDigest
from dyepack.evidence.receipts import Receipt
from dyepack.wording import timestamp
from dyepack_state.catalogue.copies import copy_name, open_copy, plan_of, view_digest, view_of
from dyepack_state.catalogue.datasets import Dataset, get_dataset
from dyepack_state.catalogue.recipients import Copy
from dyepack_state.catalogue.seeds import seed_of
from dyepack_state.custody.shares import Share
from dyepack_state.custody.steps import Step, add_steps, steps_of
from dyepack_state.recent import Recent
from dyepack_state.store import Store

if TYPE_CHECKING:
    from dyepack.evidence.signing import SigningKey

_openings: Recent[Openings] = Recent(2)


def signing_key(store: Store, tenant: str) -> "SigningKey":
    """It follows from the tenant's key, which a rotation wraps anew and nothing ever replaces."""
    from dyepack.evidence.signing import SigningKey

    return SigningKey(store.keyring.tenant(tenant).digest("signing key", b""))


def signed_receipt(store: Store, tenant: str, receipt: Mapping[str, Any]) -> bytes:
    from dyepack.evidence.signing import RECEIPT

    return signing_key(store, tenant).sign(receipt, RECEIPT)


def receipts_of(store: Store, dataset: Dataset, recipient: str) -> list[Mapping[str, Any]]:
    """Oldest first."""
    return [step.receipt for step in steps_of(store, dataset, recipient) if step.receipt]


def latest_receipt(
    steps: Sequence[Step], share: Share | None, view: str | None = None
) -> Mapping[str, Any] | None:
    """For this page, or for the copy as it leaves with none. `view` is the copy's `view_digest`."""
    own = [
        x.receipt for x in steps if x.receipt and (x.share, x.view) == (share and share.id, view)
    ]
    return own[-1] if own else None


def predates_receipts(dataset: Dataset, copy: Copy) -> bool:
    return copy.place < dataset.numbered


def receipt_step(
    store: Store,
    dataset: Dataset,
    copy: Copy,
    share: Share | None,
    digest: CopyDigest,
    view: str | None,
) -> Step:
    now, (sha256, size) = time.time(), digest.of_copy(is_zipped=share is not None)
    if not dataset.recipients:
        # It was read before its first recipient, when its plan could still be replaced.
        dataset = get_dataset(store, dataset.tenant, dataset.id)
    openings = openings_of(store, dataset)
    receipt = Receipt(
        *(dataset.tenant, dataset.id, copy_name(store, dataset, copy.recipient), copy.recipient),
        *(timestamp(now), timestamp(copy.issued_at)),
        copy_sha256=sha256,
        copy_bytes=size,
        files={name: own for name, (own, _) in digest.files.items()},
        plan_commitment=openings.of_plan.commitment,
        seed_commitment=openings.of_seed(seed_of(dataset, copy.recipient)).commitment,
        late=predates_receipts(dataset, copy),
        share=share.id if share else None,
        accepted_at=timestamp(share.accepted_at) if share and share.accepted_at else None,
        terms_sha256=share.terms_sha256 if share else None,
    )
    return Step("receipt", now, receipt.share, receipt=asdict(receipt), view=view)


def ensure_receipt(store: Store, dataset: Dataset, copy: Copy, share: Share) -> Mapping[str, Any]:
    """An accepted share's receipt. If no download has given the digest, this renders the copy."""
    shown = view_digest(dataset, view := view_of(store, dataset, copy.recipient))
    if found := latest_receipt(steps_of(store, dataset, copy.recipient), share, shown):
        return found
    digest = CopyDigest()
    for piece in open_copy(store, dataset, copy.recipient, view):
        digest.update(piece)
    step = receipt_step(store, dataset, copy, share, digest, shown)
    add_steps(store, dataset, copy.recipient, step)
    return latest_receipt(steps_of(store, dataset, copy.recipient), share, shown) or {}


def openings_of(store: Store, dataset: Dataset) -> Openings:
    key, stored = bytes.fromhex(dataset.key), bytes.fromhex(dataset.plan.sha256)
    return _openings.get(dataset.plan.id, lambda: Openings(plan_of(store, dataset), key, stored))
