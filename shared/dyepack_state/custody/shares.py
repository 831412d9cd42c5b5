"""Shares: the links through which a recipient gets its copies.

A share is a page that offers some datasets on terms, or a direct link that downloads one at once.
It is stored with its first dataset, its *home*, whose id is part of its own, and is listed under
them all. SHARES holds the sealed record under the share's id, the times under "ID accepted" and
"ID revoked", and the terms once for all who were offered them. It outlives a deleted home for as
long as one of its pages has another dataset to serve.

The address of a page holds a ticket: the tenant's id, the share's, and a digest of the two under
the tenant's key. The address of a direct link holds a token: see access/links.py.
"""

import base64
import hashlib
import hmac
import re
import secrets
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import batched
from math import inf

from dyepack_state import redis_keys
from dyepack_state.access.api_keys import ApiKey, get_key
from dyepack_state.access.links import Link, sign_link
from dyepack_state.catalogue.datasets import Dataset, delete_dataset, get_dataset
from dyepack_state.catalogue.deleted import DeletedDataset, find_deleted
from dyepack_state.catalogue.studies import Study, datasets_of
from dyepack_state.custody.steps import Step, add_steps, entry_of, key_of
from dyepack_state.database.pages import Page, newest_first
from dyepack_state.errors import NotFound
from dyepack_state.store import Store
from dyepack_state.webhooks.events import SHARE_ACCEPTED, Event

STATES = ("waiting", "accepted", "expired", "revoked")
LINK_STATES = (*STATES, "active")  # a direct link needs no acceptance, so it is just active
_ID = re.compile(r"shr_([0-9a-f]{24})[0-9a-f]{16}")
_TICKET = re.compile(r"[\w-]{64}", re.ASCII)
_LISTINGS_AT_ONCE = 500

type _Home = Dataset | DeletedDataset


@dataclass(frozen=True)
class Share:
    id: str
    tenant: str
    recipient: str
    datasets: Sequence[str]  # as they were offered, so a file's number on the page never changes
    sender: str
    terms_sha256: str | None
    key: str  # the id of the API key that made it
    created_at: float
    expires_at: float  # or when its key's links will end, if that is sooner
    accepted_at: float | None = None
    revoked_at: float | None = None  # or when its key's links ended
    token: str | None = field(default=None, repr=False)  # only a direct link has one
    deleted: Sequence[str] = ()  # those of its datasets that have been deleted since
    study: str | None = None  # if it leads to a study, whose datasets these are

    @property
    def state(self) -> str:
        if self.revoked_at:
            return "revoked"
        if self.expires_at <= time.time():
            return "expired"
        if self.token:
            return "active"
        return "accepted" if self.accepted_at else "waiting"

    @property
    def works(self) -> bool:
        return self.state not in ("expired", "revoked")

    @property
    def served(self) -> list[str]:
        """The ids of its datasets that have not been deleted."""
        return [id for id in self.datasets if id not in self.deleted]


def create_shares(
    store: Store,
    datasets: Sequence[Dataset],
    recipients: Sequence[str],
    *,
    sender: str,
    terms: str | None,
    seconds: float,
    key: str,
    study: str | None = None,
) -> list[Share]:
    """Make each recipient a page that offers these datasets, for `seconds`, as API key `key`."""
    home, now, ids = datasets[0], time.time(), [dataset.id for dataset in datasets]
    digest = hashlib.sha256(terms.encode()).hexdigest() if terms else None
    shares = [
        Share(
            _new_id(home),
            home.tenant,
            name,
            ids,
            sender,
            digest,
            key,
            now,
            now + seconds,
            study=study,
        )
        for name in recipients
    ]
    name = _terms_field(home, digest or "")
    stored_terms = (name, key_of(home).seal(terms.encode(), name)) if terms else ("", b"")
    _save(store, home, shares, redis_keys.SHARE_LIST, stored_terms)
    return shares


def create_direct_link(
    store: Store,
    dataset: Dataset,
    recipient: str,
    *,
    seconds: float,
    key: str,
    study: Study | None = None,
) -> Share:
    """Make a link that downloads a recipient's copy at once, for `seconds`, as API key `key`."""
    id, now, tenant = _new_id(dataset), time.time(), dataset.tenant
    token = sign_link(store, Link(tenant, dataset.id, recipient, key, now + seconds, id))
    ids = (
        [dataset.id, *(x.id for x in datasets_of(store, study) if x.id != dataset.id)]
        if study
        else [dataset.id]
    )
    share = Share(
        id,
        tenant,
        recipient,
        ids,
        "",
        None,
        key,
        now,
        now + seconds,
        token=token,
        study=study.id if study else None,
    )
    _save(store, dataset, [share], redis_keys.LINK_LIST)
    return share


def get_share(store: Store, tenant: str, share: str) -> Share:
    if found := _load(store, tenant, [share]):
        return found[0]
    raise NotFound("share")


def list_shares(
    store: Store, dataset: Dataset, limit: int = 100, cursor: str | None = None
) -> Page[Share]:
    """List the recipients' pages that offer a dataset, newest first."""
    index = redis_keys.SHARE_LIST % (dataset.tenant, dataset.id)
    return newest_first(store, index, partial(_load, store, dataset.tenant), limit, cursor)


def list_links(
    store: Store, dataset: Dataset, limit: int = 100, cursor: str | None = None
) -> Page[Share]:
    """List the pages and the direct links that lead to a dataset's copies, newest first."""
    ids = dataset.tenant, dataset.id
    indexes = redis_keys.SHARE_LIST % ids, redis_keys.LINK_LIST % ids
    return newest_first(store, indexes, partial(_load, store, dataset.tenant), limit, cursor)


def working_links(store: Store, datasets: Sequence[Dataset], recipient: str) -> list[Share]:
    """Return a recipient's links to any of these datasets that still work, newest first."""
    links = (link for dataset in datasets for link in _each_link(store, dataset))
    found = {link.id: link for link in links if link.recipient == recipient and link.works}
    return sorted(found.values(), key=lambda link: -link.created_at)


def links_to_study(store: Store, study: Study) -> list[Share]:
    """Return the pages and the direct links that lead to a study, newest first."""
    # Such a link is listed under every one of the study's datasets.
    datasets = datasets_of(store, study)[:1]
    return [link for x in datasets for link in _each_link(store, x) if link.study == study.id]


def terms_of(store: Store, share: Share) -> str | None:
    """Return the text of the terms that a page shows, or None if it has none."""
    if not share.terms_sha256:
        return None
    if home := _find_home(store, share.tenant, share.datasets[0]):
        name = _terms_field(home, share.terms_sha256)
        if sealed := store.redis.hget(redis_keys.SHARES % (share.tenant, home.id), name):
            return key_of(home).unseal(sealed, name).decode()
    raise NotFound("share")


def revoke_share(store: Store, share: Share) -> None:
    """Stop one page or direct link from working. Its acceptance and receipts stay."""
    store.scripts.call("revoke_share", share.tenant, share.datasets[0], share.id)


def revoke_links(store: Store, datasets: Sequence[Dataset], recipient: str) -> list[Share]:
    """Revoke all of a recipient's links to these datasets, and return those that were listed.

    This also ends the direct links of releases 0.1.0 and 0.2.0, which are in no list.
    """
    for dataset in datasets:
        name = _unlisted_field(dataset, recipient)
        store.scripts.call("revoke_unlisted_links", dataset.tenant, dataset.id, name)
    links = working_links(store, datasets, recipient)
    for link in links:
        revoke_share(store, link)
    return _load(store, datasets[0].tenant, [link.id for link in links])


def is_revoked(store: Store, dataset: Dataset, link: Link) -> bool:
    """Say whether a direct link was revoked, or has lost its record in a rollback."""
    place = redis_keys.SHARES % (dataset.tenant, dataset.id)
    if link.id is None:
        return bool(store.redis.hexists(place, _unlisted_field(dataset, link.recipient)))
    record, revoked = store.redis.hmget(place, link.id, f"{link.id} revoked")
    return bool(revoked or not record)


def delete_shared_dataset(store: Store, dataset: Dataset) -> None:
    """Delete a dataset with its links. A page that offers other datasets goes on serving those."""
    pages = [link for link in _each_link(store, dataset) if len(link.datasets) > 1]
    is_needed = any(page.datasets[0] == dataset.id and len(page.served) > 1 for page in pages)
    delete_dataset(store, dataset, keep_shares=is_needed)
    for home in find_deleted(store, dataset.tenant, {page.datasets[0] for page in pages}).values():
        if home.key:
            _drop_empty_shares(store, home)


def accept_share(store: Store, share: Share, datasets: Sequence[Dataset]) -> bool:
    """Record that a page's terms were accepted. Return False if they had been accepted before."""
    step = Step("accepted", time.time(), share.id, terms_sha256=share.terms_sha256)
    first, rest = datasets[:_LISTINGS_AT_ONCE], datasets[_LISTINGS_AT_ONCE:]
    entries = (part for x in first for part in entry_of(x, share.recipient, step))
    about = {"share": share.id, "dataset": share.served[0]}
    event = Event.new(share.tenant, SHARE_ACCEPTED, about).to_bytes()
    ids = share.tenant, share.datasets[0], share.id
    answer = store.scripts.call("accept_share", *ids, repr(step.at), event, *entries)
    if answer is None:
        raise NotFound("share")
    for dataset in rest:
        add_steps(store, dataset, share.recipient, replace(step, at=float(answer)))
    return float(answer) == step.at


def ticket_of(store: Store, share: Share) -> str:
    return _ticket(store, bytes.fromhex(share.tenant[4:] + share.id[4:]))


def redeem(store: Store, ticket: str) -> Share:
    """The share, if its link works. A link that once did gets the same answer as one made up."""
    if _TICKET.fullmatch(ticket):
        ids = base64.urlsafe_b64decode(ticket)[:32]
        with suppress(NotFound):
            if hmac.compare_digest(_ticket(store, ids), ticket):
                share = get_share(store, f"ten_{ids[:12].hex()}", f"shr_{ids[12:].hex()}")
                if share.works and not share.token:
                    return share
    raise NotFound("link")


def _ticket(store: Store, ids: bytes) -> str:
    digest = store.keyring.tenant(f"ten_{ids[:12].hex()}").digest("ticket", ids)
    return base64.urlsafe_b64encode(ids + digest[:16]).decode()


def _new_id(home: Dataset) -> str:
    return f"shr_{home.id.partition('_')[2]}{secrets.token_hex(8)}"


def _terms_field(home: _Home, sha256: str) -> str:
    return "terms " + key_of(home).digest("terms", sha256.encode())[:16].hex()


def _unlisted_field(dataset: Dataset, recipient: str) -> str:
    """Name the field of SHARES that is set once a recipient's unlisted links are revoked."""
    return "unlisted " + key_of(dataset).digest("unlisted", recipient.encode())[:16].hex()


def _save(
    store: Store,
    home: Dataset,
    shares: Sequence[Share],
    index: str,
    terms: tuple[str, bytes] = ("", b""),
) -> None:
    """Store shares that offer the same datasets. `terms` is a field's name and its sealed text."""
    key, ids = key_of(home), shares[0].datasets
    for batch in batched(shares, max(_LISTINGS_AT_ONCE // len(ids), 1), strict=False):
        records = (part for x in batch for part in (x.id, key.seal_record(vars(x), x.id)))
        if not store.scripts.call(
            "create_shares", home.tenant, index, " ".join(ids), *terms, *records
        ):
            raise NotFound("dataset")


def _each_link(store: Store, dataset: Dataset) -> Iterator[Share]:
    page = list_links(store, dataset, _LISTINGS_AT_ONCE)
    yield from page.items
    while page.next:
        page = list_links(store, dataset, _LISTINGS_AT_ONCE, page.next)
        yield from page.items


def _drop_empty_shares(store: Store, home: DeletedDataset) -> None:
    """Remove from a deleted dataset's SHARES all but the pages that still have a file to serve."""
    place = redis_keys.SHARES % (home.tenant, home.id)
    names = {name.decode() for name, _ in store.redis.hscan_iter(place, count=_LISTINGS_AT_ONCE)}
    if not (pages := _load(store, home.tenant, list(names))):
        store.scripts.call("forget_shares", home.tenant, home.id)
        return
    needed = {page.id + suffix for page in pages for suffix in ("", " accepted", " revoked")}
    needed |= {_terms_field(home, page.terms_sha256) for page in pages if page.terms_sha256}
    for batch in batched(names - needed, _LISTINGS_AT_ONCE, strict=False):
        store.redis.hdel(place, *batch)


def _find_home(store: Store, tenant: str, id: str) -> _Home | None:
    """Return the dataset with this id, or what is left of it if that can still open its shares."""
    with suppress(NotFound):
        return get_dataset(store, tenant, id)
    deleted = find_deleted(store, tenant, [id]).get(id)
    return deleted if deleted and deleted.key else None


def _load(store: Store, tenant: str, ids: list[str]) -> list[Share]:
    """Return those of these shares that exist, and that have a dataset left to serve."""
    home_of = cache(partial(_find_home, store, tenant))
    api_key = cache(partial(get_key, store, tenant))
    homes = {x: home for x in ids if (at := _ID.fullmatch(x)) and (home := home_of(f"ds_{at[1]}"))}
    pipe = store.redis.pipeline(transaction=False)
    for id, home in homes.items():
        pipe.hmget(redis_keys.SHARES % (tenant, home.id), id, f"{id} accepted", f"{id} revoked")
    shares = []
    for (id, home), (record, accepted, revoked) in zip(homes.items(), pipe.execute(), strict=True):
        if record:
            share = Share(**key_of(home).unseal_record(record, id))
            share = replace(
                share,
                accepted_at=accepted and float(accepted),
                revoked_at=revoked and float(revoked),
                deleted=[x for x in share.datasets if not isinstance(home_of(x), Dataset)],
            )
            shares.append(_ended_with_key(share, api_key(share.key)))
    return [share for share in shares if share.served]


def _ended_with_key(share: Share, key: ApiKey) -> Share:
    """Apply the end of an API key's links, past or future, to a share that the key made."""
    if (ended := key.links_ended_at) is None:
        return replace(share, expires_at=min(share.expires_at, key.links_expire_at or inf))
    is_first = ended < min(share.expires_at, share.revoked_at or inf)
    return replace(share, revoked_at=ended) if is_first else share
