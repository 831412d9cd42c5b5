"""What ends a link, and what a deletion and an erasure leave on record, over real HTTP."""

import io
import json
import time
import zipfile
from contextlib import contextmanager

import pytest

from dyepack.domains.tables.examples import visits
from dyepack_client import Client, NotFound, verify
from dyepack_state import redis_keys
from dyepack_state.access.api_keys import create_key
from dyepack_state.access.links import Link, read_link, sign_link
from dyepack_state.backup.restoring import restore_backup
from dyepack_state.backup.saving import save_backup
from dyepack_state.catalogue.datasets import filenames_of, get_dataset
from dyepack_state.custody import shares, steps
from dyepack_state.custody.kept import kept_records
from dyepack_state.settings import ServiceSettings
from dyepack_state.store import Store
from tests.dyepack_gateway.stack import Stack, refusal, upload
from tests.end_to_end.running import Cli
from tests.servers import RedisServer, environment

pytestmark = pytest.mark.end_to_end

TERMS, YES = "For study 7 only.", {"accept": "yes"}


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("stack")) as running, running.worker():
        yield running


@pytest.fixture
def user(stack, client):
    """The Python client, with the same key as `client`."""
    with Client(stack.gateway.url, client.secret) as connected:
        yield connected


def add_release(client, name, rows, **options):
    """Register the first rows of a table, issue them to lab-a and lab-b, and return the id."""
    content = "".join(",".join(row) + "\n" for row in visits(400)[:rows]).encode()
    form = {"owner": "clinic", "rate": 0.2, **options}
    dataset = client.run("/v1/datasets", files=upload(content, name), data=form)["dataset"]
    client.run(f"/v1/datasets/{dataset}/issuances", json={"recipients": ["lab-a", "lab-b"]})
    return dataset


def make_page(client, *datasets, name="lab-a", **offer):
    body = {"recipients": [name], "datasets": datasets[1:], **offer}
    return client.ok("POST", f"/v1/datasets/{datasets[0]}/shares", json=body)["items"][0]


def make_direct(client, dataset, name="lab-a"):
    return client.ok("POST", f"/v1/datasets/{dataset}/links", json={"recipient": name})


def statuses(stack, *links):
    stranger = stack.stranger()
    return [stranger.get(link["url"]).status_code for link in links]


def trace(client, leak):
    job = client.ended(client.post("/v1/attributions", files=upload(leak, "leak.csv")))
    assert job["result"]["accused"] == ["lab-a"]
    return job["id"]


def bundle_of(client, verdict):
    bundle = client.get(f"/v1/attributions/{verdict}/bundle").content
    with zipfile.ZipFile(io.BytesIO(bundle)) as archive:
        return bundle, {name: archive.read(name) for name in archive.namelist()}


def stored_kinds(stack, tenant):
    """The kinds of backed-up record that the tenant has for single owners, datasets and jobs."""
    names = stack.store.redis.scan_iter(f"{redis_keys.KEPT}*:{tenant}:*")
    return {name.split(b":")[2].decode() for name in names}


@contextmanager
def restored_copy(stack, folder):
    save_backup(stack.store, backup := io.BytesIO())
    with RedisServer(folder / "redis") as redis:
        master = {name: value for name, value in stack.env.items() if "MASTER" in name}
        store = Store(ServiceSettings.from_env(environment(redis.url, folder) | master))
        restore_backup(store, backup)
        yield store
        store.close()


def test_a_rotation_ends_a_keys_links_only_when_asked_and_not_before_its_grace(stack, client, user):
    dataset = add_release(client, "jan.csv", 50)
    kept, ended, later = issuers = [stack.client(client.key.tenant) for _ in range(3)]
    links = {x: (make_page(x, dataset), make_direct(x, dataset)) for x in issuers}
    user.keys.rotate(kept.key.id)
    user.keys.rotate(ended.key.id, revoke_links=True)
    user.keys.rotate(later.key.id, 3600, revoke_links=True)
    assert [statuses(stack, *links[x]) for x in issuers] == [[200, 200], [404, 404], [200, 200]]

    keys = {key.id: key for key in user.keys}
    for link in links[ended]:
        assert user.link(link["id"]).revoked_at == keys[ended.key.id].expires_at
    for link in links[later]:
        assert user.link(link["id"]).expires_at == keys[later.key.id].links_expire_at

    # A second rotation shortens the grace, and the end that was asked for comes with it.
    user.keys.rotate(later.key.id)
    user.keys.revoke(kept.key.id)
    assert statuses(stack, *links[kept], *links[later]) == [404] * 4


def test_direct_links_are_listed_with_pages_and_revoked_one_by_one(stack, client, user):
    dataset = add_release(client, "jan.csv", 50)
    first, page, last = (make(client, dataset) for make in (make_direct, make_page, make_direct))
    assert [link.raw for link in user.links(dataset)] == [last, page | {"kind": "page"}, first]
    assert [share.id for share in user.shares(dataset)] == [page["id"]]
    two = client.ok("GET", f"/v1/datasets/{dataset}/links", params={"limit": 2})
    rest = client.ok("GET", f"/v1/datasets/{dataset}/links", params={"cursor": two["next"]})
    assert (two["total"], rest["items"], rest["next"]) == (3, [first], None)

    user.revoke_share(first["id"])
    assert statuses(stack, first, page, last) == [404, 200, 200]
    assert [link.state for link in user.links(dataset)] == ["active", "waiting", "revoked"]
    stored = shares.get_share(stack.store, client.key.tenant, last["id"])
    as_page = f"/share/{shares.ticket_of(stack.store, stored)}"
    assert stack.stranger().get(as_page).status_code == 404


def test_all_of_a_recipients_links_end_together_with_those_of_earlier_releases(stack, client, user):
    january, february = add_release(client, "jan.csv", 50), add_release(client, "feb.csv", 80)

    def unlisted(dataset, name):
        """A token as 0.1.0 and 0.2.0 made it: it has no id, and nothing is stored."""
        link = Link(client.key.tenant, dataset, name, client.key.id, time.time() + 600)
        return {"url": f"/v1/links/{sign_link(stack.store, link)}"}

    own = [make_page(client, january), make_page(client, january), make_direct(client, january)]
    own.append(unlisted(january, "lab-a"))
    elsewhere = [make_page(client, february), unlisted(february, "lab-a")]
    others = [make_page(client, january, name="lab-b"), unlisted(january, "lab-b")]
    assert statuses(stack, *own) == [200] * 4 and len(user.working_links("lab-a")) == 4

    revoked = user.revoke_links("lab-a", dataset=january)
    assert [(x.id, x.state) for x in revoked] == [(x["id"], "revoked") for x in own[2::-1]]
    assert statuses(stack, *own, *elsewhere) == [404] * 4 + [200] * 2
    assert len(user.revoke_links("lab-a")) == 1
    fresh = user.direct_link(january, "lab-a").raw
    assert statuses(stack, *elsewhere, *others, fresh) == [404] * 2 + [200] * 3
    assert [x.details["count"] for x in user.audit(action="links", recipient="lab-a")] == [1, 3]
    with pytest.raises(NotFound, match="recipient"):
        user.revoke_links("lab_a")


def test_the_command_says_which_links_remain_and_ends_them_all(stack, client):
    dataset = add_release(client, "jan.csv", 50)
    page, direct = make_page(client, dataset), make_direct(client, dataset)
    cli = Cli(DYEPACK_URL=stack.gateway.url, DYEPACK_API_KEY=client.secret)
    assert "lab-a still has 1 working link" in cli.run("revoke", page["id"]).stderr
    rows = [line.split()[:4] for line in cli.run("list", "links", dataset).stdout.splitlines()]
    assert rows[1:] == [
        [direct["id"], "lab-a", "direct", "active"],
        [page["id"], "lab-a", "page", "revoked"],
    ]
    assert "Revoked 1 link for lab-a" in cli.run("revoke", "--to", "lab-a").stdout
    assert statuses(stack, page, direct) == [404, 404]


@pytest.mark.parametrize("gone", [0, 1], ids=["first", "second"])
def test_a_page_serves_its_other_files_after_one_is_deleted(stack, client, user, gone, tmp_path):
    datasets = [add_release(client, "jan.csv", 50), add_release(client, "feb.csv", 80)]
    left, tenant, recipient = datasets[1 - gone], client.key.tenant, stack.stranger()
    page, revoked = (make_page(client, *datasets, terms=TERMS) for _ in "12")
    alone = make_page(client, datasets[gone], name="lab-b", terms="Other terms.")
    user.revoke_share(revoked["id"])
    before = user.link(revoked["id"]).revoked_at
    user.delete(datasets[gone])

    listed = [(x.state, x.datasets, x.revoked_at) for x in user.shares(left)]
    assert listed == [("revoked", [left], before), ("waiting", [left], None)]
    assert statuses(stack, page, revoked, alone) == [200, 404, 404]
    text = recipient.get(page["url"]).text
    assert [name in text for name in ("jan.csv", "feb.csv")] == [gone == 1, gone == 0]
    assert TERMS in text and "withdrawn 1 other file." in text
    recipient.post(page["url"], data=YES)
    assert recipient.get(f"{page['url']}/files/{gone + 1}").status_code == 404
    copy = client.get(f"/v1/datasets/{left}/copies/lab-a").content
    assert recipient.get(f"{page['url']}/files/{2 - gone}").content == copy
    assert recipient.get(f"{page['url']}/receipts/{2 - gone}").is_success

    # Two pages, a time for each, and their terms: nothing of the page that had only one file.
    assert stack.store.redis.hlen(redis_keys.SHARES % (tenant, datasets[0])) == 5
    with restored_copy(stack, tmp_path) as store:
        found = shares.redeem(store, page["url"].rpartition("/")[2])
        assert (found.served, shares.terms_of(store, found)) == ([left], TERMS)

    user.delete(left)
    assert statuses(stack, page) == [404]
    assert stored_kinds(stack, tenant) == {"owner", "owner-deleted", "deleted"}
    assert not stack.store.redis.hexists(redis_keys.DELETED % (tenant, datasets[0]), "key")


def test_erasure_ends_a_page_that_outlived_its_first_file(stack, client, user):
    datasets = add_release(client, "jan.csv", 50), add_release(client, "feb.csv", 80)
    links = make_page(client, *datasets), make_direct(client, datasets[1])
    user.delete(datasets[0])
    assert statuses(stack, *links) == [200, 200]
    user.erase("clinic")
    assert statuses(stack, *links) == [404, 404] and not stored_kinds(stack, client.key.tenant)


def test_a_verdict_keeps_its_evidence_through_deletions_until_erasure(
    stack, client, user, tmp_path
):
    january, february = add_release(client, "jan.csv", 300), add_release(client, "feb.csv", 400)
    tenant, recipient = client.key.tenant, stack.stranger()
    url = make_page(client, january, february, terms=TERMS)["url"]
    recipient.post(url, data=YES)
    verdicts = [trace(client, recipient.get(f"{url}/files/{n}").content) for n in (1, 2)]
    direct = make_direct(client, january, "lab-b")
    before = [bundle_of(client, verdict)[1] for verdict in verdicts]
    for members in before:
        assert TERMS.encode() in members.values() and b"Accepted" in members["report.html"]
        assert any(name.startswith("plans/") for name in members)

    for dataset in (january, february):
        user.delete(dataset)
        for verdict, members in zip(verdicts, before, strict=True):
            bundle, after = bundle_of(client, verdict)
            assert after == members
            assert len(verify(bundle, user.public_key().encode()).receipts) == 2
            assert client.get(f"/v1/attributions/{verdict}/report").content == after["report.html"]
    assert TERMS.encode() not in stack.stored() and b"jan.csv" not in stack.stored()

    with restored_copy(stack, tmp_path) as store:
        original, restored = (kept_records(x, tenant, verdicts[0]) for x in (stack.store, store))
        assert len(original) == len(restored) == 2 and all(x in restored for x in original)
        assert filenames_of(store, tenant, [january]) == {january: "jan.csv"}
        assert read_link(store, direct["url"].rpartition("/")[2]).id == direct["id"]

    entries = list(user.audit(dataset=january))
    assert [x.action for x in entries if x.action.startswith(("dataset", "leak"))] == [
        *("dataset.deleted", "leak.traced", "dataset.submitted")
    ]
    assert {x.filenames[january] for x in entries} == {"jan.csv"}
    assert [x.details["job"] for x in entries if x.action == "leak.traced"] == verdicts[:1]

    counts = {"datasets": 0, "copies": 0, "verdicts": 2, "deleted_datasets": 2}
    assert user.preview_erasure("clinic").raw == {"owner": "clinic", **counts}
    cli = Cli(DYEPACK_URL=stack.gateway.url, DYEPACK_API_KEY=client.secret)
    assert "jan.csv" in cli.run("list", "audit", "--action", "dataset.deleted").stdout
    assert "0 datasets and 2 verdicts" in cli.run("erase", "clinic", "--yes").stdout
    refusal(client.get(f"/v1/attributions/{verdicts[0]}/bundle"), 404)
    assert not stored_kinds(stack, tenant)
    log = [entry.raw for entry in user.audit()]
    assert log[0]["details"]["verdicts"] == 2 and ".csv" not in json.dumps(log)


def test_the_chain_of_custody_lists_every_download_and_who_made_it(stack, client, monkeypatch):
    dataset = add_release(client, "jan.csv", 300, pseudonyms=True)
    tenant, path, query = client.key.tenant, f"/v1/datasets/{dataset}", {"recipient": "lab-a"}
    ana, secret = create_key(stack.store, tenant, name="Ana")
    as_ana, direct = {"Authorization": f"Bearer {secret}"}, make_direct(client, dataset)
    leak = client.get(f"{path}/copy", params=query).content
    client.head(f"{path}/copy", params=query)
    client.get(f"{path}/copy", params=query, headers=as_ana)
    client.get(f"{path}/copy", params=query, headers=as_ana | {"Range": "bytes=1000-"})
    client.get(f"{path}/copy", params={"recipient": "lab-b"})
    statuses(stack, direct, direct)
    client.get(f"{path}/changes", params=query, headers=as_ana)
    client.get("/v1/ids", params=query | {"owner": "clinic"}, headers=as_ana)

    _, members = bundle_of(client, trace(client, leak))
    (accused,) = json.loads(members["accused.json"])["accused"]
    by_ana = f"by the sender, with the key “Ana” ({ana.id})"
    assert [x["detail"] for x in accused["custody"] if x["step"] == "Downloaded"] == [
        f"jan.csv, by the sender, with the key {client.key.id}",
        f"jan.csv, {by_ana}",
        f"jan.csv, {by_ana}, from byte 1,000",
        *[f"jan.csv, through the recipient’s link {direct['id']}"] * 2,
        f"The list of this copy’s changes to jan.csv, {by_ana}",
        f"The list of this copy’s pseudonyms in jan.csv, {by_ana}",
    ]

    monkeypatch.setattr(steps, "MOST_DOWNLOADS_LISTED", 4)
    listed, left_out = steps.downloads_of(
        stack.store, get_dataset(stack.store, tenant, dataset), "lab-a"
    )
    assert ([x.content for x in listed], left_out) == (["copy", "copy", "changes", "ids"], 3)
