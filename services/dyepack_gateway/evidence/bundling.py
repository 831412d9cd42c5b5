"""A verdict's bundle, from what the store holds, and keeping that when a dataset is deleted."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from dyepack.evidence.archives import MOST_BYTES, pack
from dyepack.evidence.bundles import Accused, Bundle, Holding
from dyepack.evidence.commitments import PlanOpening, SeedOpening, SiteList
from dyepack.evidence.dossiers import Dossier
from dyepack.wording import timestamp
from dyepack_gateway.evidence.custody import Chain, Held, chains_of
from dyepack_gateway.evidence.report import report_html
from dyepack_state.catalogue.datasets import Dataset
from dyepack_state.catalogue.deletion import verdicts_of
from dyepack_state.catalogue.recipients import find_copies
from dyepack_state.catalogue.seeds import seed_of
from dyepack_state.custody.kept import keep_records
from dyepack_state.custody.receipts import openings_of, signed_receipt, signing_key
from dyepack_state.custody.shares import get_share, terms_of
from dyepack_state.errors import Damaged, NotFound
from dyepack_state.jobs.records import get_dossier, get_job
from dyepack_state.store import Store

_MOST_RECEIPTS = 6  # of one copy: the first, and the latest


type _Openings = tuple[PlanOpening, SeedOpening]


def bundle_zip(store: Store, tenant: str, attribution: Mapping[str, Any]) -> bytes:
    """Return a verdict's signed bundle, as a zip."""
    dossier, chains = _dossier(store, tenant, attribution), chains_of(store, tenant, attribution)
    cases = {case.recipient: case for case in dossier.cases}
    opened = _commitments_to_open(store, chains, dossier, attribution)

    def holding(held: Held) -> Holding:
        record = held.record
        signed = [signed_receipt(store, tenant, receipt) for receipt in _receipts(held)]
        terms = [text.encode() for text in _terms(store, held)]
        return Holding(
            record.dataset, signed, opened.get((record.recipient, record.dataset)), terms
        )

    accused = [
        Accused(
            chain.recipient,
            cases.get(chain.recipient),
            [holding(held) for held in chain.held],
            [asdict(link) for link in chain.links],
            chain.no_receipt,
        )
        for chain in chains
    ]
    report = report_html(attribution, chains).encode()
    bundle = Bundle(attribution, report, dossier.datasets, accused)
    return pack(bundle.to_members(), signing_key(store, tenant))


def keep_evidence(store: Store, dataset: Dataset) -> None:
    """Store with each verdict what its report and bundle need of a dataset about to be deleted."""
    for verdict in verdicts_of(store, dataset.tenant, dataset.owner_id):
        # A verdict may expire meanwhile, and a damaged dataset must not be impossible to delete.
        with suppress(NotFound, Damaged):
            attribution = {"id": verdict, **(get_job(store, dataset.tenant, verdict).result or {})}
            copies = find_copies(store, dataset, attribution["accused"])
            if any(timestamp(copy.issued_at) <= attribution["traced_at"] for copy in copies):
                _keep_for_verdict(store, dataset, attribution)


def _keep_for_verdict(store: Store, dataset: Dataset, attribution: Mapping[str, Any]) -> None:
    chains = chains_of(store, dataset.tenant, attribution)
    copies = [held for chain in chains for held in chain.held if held.record.dataset == dataset.id]
    if not copies:
        return
    opened = {}
    with suppress(Damaged):
        dossier = _dossier(store, dataset.tenant, attribution)
        opened = _commitments_to_open(store, chains, dossier, attribution)
    records = [
        replace(
            x.record, terms=_terms(store, x), openings=opened.get((x.record.recipient, dataset.id))
        )
        for x in copies
    ]
    keep_records(store, dataset, attribution["id"], records)


def _dossier(store: Store, tenant: str, attribution: Mapping[str, Any]) -> Dossier:
    stored = get_dossier(store, tenant, attribution["id"])
    return Dossier.from_bytes(stored) if stored else Dossier([], [])


def _commitments_to_open(
    store: Store, chains: Sequence[Chain], dossier: Dossier, attribution: Mapping[str, Any]
) -> dict[tuple[str, str], _Openings]:
    """Choose the copies whose commitments the bundle opens, by recipient and dataset.

    Only a receipt from before the trace counts. The verdict's own dataset is always opened. Another
    is opened if it covers a tested site that no earlier one does, while the bundle has room.
    """
    tested_sites = {case.recipient: case.sites for case in dossier.cases}
    opened: dict[tuple[str, str], _Openings] = {}
    sizes: dict[str, int] = {}
    for chain in chains:
        sites = tested_sites.get(chain.recipient)
        tested = SiteList.from_bytes(sites) if sites else None
        uncovered = np.ones(len(tested) if tested else 0, bool)
        for held in chain.held:
            dataset, receipts = held.record.dataset, _receipts(held)
            is_named = dataset == attribution["dataset"]
            is_timely = receipts and receipts[0]["time"] <= attribution["traced_at"]
            has_room = dataset in sizes or sum(sizes.values()) < MOST_BYTES // 2
            is_candidate = is_timely and (is_named or (uncovered.any() and has_room))
            if not is_candidate or not (openings := _openings(store, held)):
                continue
            listed = openings[0].sites
            covered = tested.places_in(SiteList.from_bytes(listed)) >= 0 if tested else uncovered
            if is_named or (covered & uncovered).any():
                opened[chain.recipient, dataset], sizes[dataset] = openings, len(listed)
                uncovered &= ~covered
    return opened


def _openings(store: Store, held: Held) -> _Openings | None:
    if not held.dataset:
        return held.record.openings
    openings = openings_of(store, held.dataset)
    return openings.of_plan, openings.of_seed(seed_of(held.dataset, held.record.recipient))


def _receipts(held: Held) -> list[Mapping[str, Any]]:
    receipts = [step.receipt for step in held.record.steps if step.receipt]
    return receipts[:1] + receipts[1:][1 - _MOST_RECEIPTS :]


def _terms(store: Store, held: Held) -> Sequence[str]:
    """Return the text of the terms that a copy's receipts name."""
    if not held.dataset:
        return held.record.terms
    shares = {x["terms_sha256"]: x["share"] for x in _receipts(held) if x["terms_sha256"]}
    texts = []
    for share in shares.values():
        with suppress(NotFound):  # release 0.2.0 deleted a page along with its first dataset
            texts.append(terms_of(store, get_share(store, held.dataset.tenant, share)) or "")
    return texts
