"""Check the test of one recipient's marks against what that recipient's receipts committed to."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from dyepack.evidence import signing
from dyepack.evidence.bundles import Accused, Holding
from dyepack.evidence.commitments import SiteList
from dyepack.evidence.receipts import Receipt
from dyepack.evidence.refusals import Unsound
from dyepack.evidence.signing import PublicKey
from dyepack.tracing.exhibits import Exhibit


@dataclass(frozen=True)
class Promise:
    """The sites and marks that a receipt, made before the trace, committed to for one dataset."""

    dataset: str
    sites: SiteList
    bits: NDArray[np.uint8]


def check_receipts(
    accused: Accused, key: PublicKey, traced_at: str
) -> tuple[list[Receipt], list[Promise]]:
    """Verify the receipts of one of the accused, and open the commitments in them.

    Returns all the receipts, and the opened commitments of those made before `traced_at`.
    """
    receipts, promises = [], []
    for holding in accused.holdings:
        own = [_receipt(signed, key, accused.recipient, holding) for signed in holding.receipts]
        receipts += own
        digests = {hashlib.sha256(terms).hexdigest() for terms in holding.terms}
        if digests - {receipt.terms_sha256 for receipt in own}:
            raise Unsound(f"The bundle has terms that no receipt of {accused.recipient} names.")
        if not holding.openings:
            continue
        plan, seed = holding.openings
        whose = f"{accused.recipient}'s receipt for dataset {holding.dataset}"
        if any(receipt.plan_commitment != plan.commitment for receipt in own):
            raise Unsound(f"The plan in the bundle is not the one that {whose} commits to.")
        if any(receipt.seed_commitment != seed.commitment for receipt in own):
            raise Unsound(f"The marks in the bundle are not those that {whose} commits to.")
        if accused.case and accused.case.seed != seed.seed.hex():
            raise Unsound(f"The seed that was scored is not the one that {whose} commits to.")
        if any(is_before(receipt.time, traced_at) for receipt in own):
            promises.append(
                Promise(holding.dataset, SiteList.from_bytes(plan.sites), seed.carried())
            )
    return receipts, promises


def bound_sites(
    name: str, exhibit: Exhibit, tested: SiteList, promises: Sequence[Promise]
) -> NDArray[np.bool_]:
    """Tell which sites of an `exhibit` a receipt committed to, and raise Unsound if any differs.

    `tested` names the exhibit's sites, and `name` is the recipient's.
    """
    if not np.array_equal(tested.bias, exhibit.bias):
        raise Unsound(f"The biases in the test of {name} are not those of the sites that it lists.")
    if tested.repeats():
        raise Unsound(f"The test of {name} counts a site twice.")
    bound = np.zeros(len(tested), bool)
    for promise in promises:
        places = tested.places_in(promise.sites)
        own = places >= 0
        for what, used, promised in (
            ("biases", exhibit.bias, promise.sites.bias),
            ("marks", exhibit.bits, promise.bits),
        ):
            if wrong := np.count_nonzero(used[own] != promised[places[own]]):
                raise Unsound(
                    f"The {what} in the test of {name} are not those that its receipt for dataset "
                    f"{promise.dataset} commits to: they differ at {wrong:,} of the sites."
                )
        bound |= own
    return bound


def is_before(earlier: str, later: str) -> bool:
    """Tell whether one ISO 8601 time is no later than another."""
    return datetime.fromisoformat(earlier) <= datetime.fromisoformat(later)


def read_receipt(signed: bytes, key: PublicKey, name: str) -> Receipt:
    """Check a `signed` receipt with `key` and read it. `name` stands for it in an error."""
    statement = key.open(signed, signing.RECEIPT, name)
    return Receipt(**{field: statement[field] for field in Receipt.__dataclass_fields__})


def _receipt(signed: bytes, key: PublicKey, name: str, holding: Holding) -> Receipt:
    """Read a signed receipt, and refuse it unless it is for this recipient and dataset."""
    receipt = read_receipt(signed, key, f"A receipt of {name}")
    if (receipt.recipient, receipt.dataset) != (name, holding.dataset):
        raise Unsound(f"A receipt given as {name}'s is for another recipient, or another dataset.")
    return receipt
