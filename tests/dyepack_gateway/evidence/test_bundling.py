"""Bundles that a real service made, and what `verify` says when they are tampered with."""

import io
import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from dyepack.evidence.archives import pack, unpack
from dyepack.evidence.bundles import Bundle
from dyepack.evidence.commitments import SiteList
from dyepack.records import Record
from dyepack.tracing.exhibits import Exhibit
from dyepack_client import Client, File, Unsound, verify
from dyepack_state.catalogue.datasets import get_dataset
from dyepack_state.catalogue.seeds import seed_of
from dyepack_state.custody.receipts import signing_key
from tests.dyepack.domains.tables.frames import as_bytes, clinic
from tests.dyepack_gateway.stack import Stack, genome

pytestmark = pytest.mark.end_to_end

NAMES = ["lab-a", "lab-b", "lab-c"]
STRICT = {"false_accusation": 1e-5}  # the marks' key is new in each run


class Sender:
    def __init__(self, stack, folder):
        http, self.folder = stack.client(), folder
        self.store, self.tenant = stack.store, http.key.tenant
        self.client = stack.enter_context(Client(stack.gateway.url, http.secret))
        self.pem, self.key = self.client.public_key().encode(), signing_key(self.store, self.tenant)

    def issue(self, content, name, to=NAMES, **options):
        copies = self.client.issue(File(name, content), to, self.folder, **options)
        return copies.dataset, {copy.recipient: copy.path.read_bytes() for copy in copies}

    def trace(self, leak):
        found = self.client.trace(leak, bundle=self.folder / "bundle.zip", **STRICT)
        return found, (self.folder / "bundle.zip").read_bytes()

    def forged(self, bundle):
        """As a sender who lies would sign it."""
        return pack(bundle.to_members(), self.key)


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("stack")) as running, running.worker():
        yield running


@pytest.fixture
def sender(stack, tmp_path):
    return Sender(stack, tmp_path)


@pytest.fixture(scope="module")
def case(stack, tmp_path_factory):
    """A sender, its verdict on one whole copy, and the bundle."""
    sender = Sender(stack, tmp_path_factory.mktemp("case"))
    person, panel = genome()
    _, copies = sender.issue(person, "me.vcf", panel=File("panel.vcf", panel), rate=0.1)
    return sender, *sender.trace(copies["lab-b"])


def members_of(packed):
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(members, method=zipfile.ZIP_STORED):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def opened(packed):
    return Bundle.from_members(unpack(io.BytesIO(packed), None).members)


def cause(packed, pem=None):
    with pytest.raises(Unsound) as refused:
        verify(packed, pem)
    return str(refused.value)


def table(rows):
    weights = np.random.default_rng(0).normal(75, 12, (2000, 2))[rows]
    lines = (
        f"P{1000 + 7 * n},{a:.2f},{b + 90:.1f}\n" for n, (a, b) in zip(rows, weights, strict=True)
    )
    return ("patient_id,weight,height\n" + "".join(lines)).encode()


def test_it_gives_the_same_accused_and_evidence_and_says_on_what(case):
    sender, found, packed = case
    checked = verify(packed, sender.pem)
    assert checked.attribution == found.raw and found.accused == ["lab-b"]
    stated = pytest.approx(found.ranking[0].log10_evidence, abs=1e-3)
    assert checked.evidence == {"lab-b": {"marks": stated}}
    assert "biases and marks at all" in " ".join(checked.recomputed)
    assert "forge a leak" in " ".join(checked.on_trust)
    assert "came with the bundle" not in " ".join(checked.on_trust)
    assert "came with the bundle" in verify(packed).on_trust[0]
    report = members_of(packed)["report.html"].decode()
    assert report.index(">Issued<") < report.index(">Downloaded<") < report.rindex(">Traced<")


def test_it_holds_no_key_and_no_other_recipients_seed(case):
    sender, found, packed = case
    dataset = get_dataset(sender.store, sender.tenant, found.dataset)
    secrets = [bytes.fromhex(dataset.key), bytes.fromhex(dataset.secret)]
    secrets += [seed_of(dataset, name).tobytes() for name in ("lab-a", "lab-c")]
    content = b"".join(members_of(packed).values())
    assert seed_of(dataset, "lab-b").tobytes().hex().encode() in content
    assert not [x for x in secrets if x in content or x.hex().encode() in content]


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_repacking_changes_nothing(case, method):
    sender, _, packed = case
    members = {f"./case 7/{name}": x for name, x in reversed(members_of(packed).items())}
    assert verify(zipped({"case 7/": b"", **members}, method), sender.pem) == verify(
        packed, sender.pem
    )


def test_any_member_altered_removed_or_added_is_named(case):
    sender, _, packed = case
    members = members_of(packed)
    assert len(members) >= 11
    for name, content in members.items():
        middle = len(content) // 2
        flipped = content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]
        for altered in (flipped, content + b"\n", b""):
            assert name in cause(zipped(members | {name: altered}), sender.pem)
            assert cause(zipped(members | {name: altered}))
        assert name in cause(zipped({x: members[x] for x in members if x != name}))
    for name in ("extra.txt", "./verdict.json", "inner/manifest.json"):
        assert "added" in cause(zipped(members | {name: b"{}"}))


def test_another_tenants_key_is_refused(case, sender):
    own, _, packed = case
    assert "another tenant" in cause(packed, sender.pem)
    assert "another tenant" in cause(sender.forged(opened(packed)), own.pem)
    assert "A receipt of lab-b was not signed" in cause(sender.forged(opened(packed)))


def test_a_signed_verdict_that_the_evidence_does_not_support_is_refused(case):
    sender, _, packed = case
    bundle = opened(packed)
    said, (accused,) = bundle.attribution, bundle.accused
    (top, second, third), (marks,) = said["ranking"], said["carriers"]
    assert verify(sender.forged(bundle))

    def with_verdict(**changes):
        return cause(sender.forged(replace(bundle, attribution=said | changes)))

    more = {"log10_evidence": top["log10_evidence"] + 1}
    assert "together give" in with_verdict(ranking=[top | more, second, third])
    assert "workings give" in with_verdict(ranking=[top | more], carriers=[marks | more])
    assert "needs a threshold" in with_verdict(log10_threshold=3)
    assert "needs a threshold" in with_verdict(false_accusation=1e-9)
    assert "takes 999" in with_verdict(log10_threshold=999)
    assert "has a case" in with_verdict(accused=["lab-b", "lab-a"])
    assert "inconclusive" in with_verdict(verdict="inconclusive")
    assert "damaged" in with_verdict(ranking=7)
    renamed = json.loads(json.dumps(said).replace("lab-b", "lab-z"))
    framed = replace(bundle, attribution=renamed, accused=[replace(accused, recipient="lab-z")])
    assert "for another recipient" in cause(sender.forged(framed))


def test_a_test_that_departs_from_the_receipt_is_refused(case):
    sender, _, packed = case
    bundle = opened(packed)
    (accused,) = bundle.accused
    (holding,) = accused.holdings
    plan, seed = holding.openings
    exhibit = Exhibit.from_record(Record.from_bytes(accused.case.exhibit))
    sites = SiteList.from_bytes(accused.case.sites)

    def with_accused(said=bundle.attribution, **changes):
        changed = replace(bundle, attribution=said, accused=[replace(accused, **changes)])
        return cause(sender.forged(changed))

    def with_test(exhibit, sites):
        test = {"exhibit": exhibit.to_record().to_bytes(), "sites": sites.to_bytes()}
        return with_accused(case=replace(accused.case, **test))

    def with_openings(openings):
        return with_accused(holdings=[replace(holding, openings=openings)])

    first, twice = np.arange(len(sites)) == 0, np.arange(-1, len(sites))
    assert "marks in the test" in with_test(replace(exhibit, bits=exhibit.bits ^ first), sites)
    lower = replace(exhibit, bias=exhibit.bias - first)
    assert "sites that it lists" in with_test(lower, sites)
    assert "receipt for dataset" in with_test(lower, replace(sites, bias=sites.bias - first))
    assert "counts a site twice" in with_test(exhibit.on(twice), sites.take(twice))
    assert "no committed plan" in with_test(exhibit, replace(sites, layers=["00"]))
    assert "plan in the bundle" in with_openings((replace(plan, sites=sites.to_bytes()[:-8]), seed))
    assert "marks in the bundle" in with_openings((plan, replace(seed, bits=bytes(len(seed.bits)))))
    assert "does not open" in with_openings(None)
    assert "seed that was scored" in with_accused(case=replace(accused.case, seed="00" * 12))
    assert "no evidence" in with_accused(case=None)
    papers = bundle.attribution | {"method": "replay likelihood ratio 1"}
    assert "workings give 0" in with_accused(papers, case=replace(accused.case, exhibit=b""))


def test_colluders_convicted_by_the_joint_test_are_recomputed_and_bound(sender):
    (person, panel), names = genome(), [f"lab-{n}" for n in range(6)]
    _, copies = sender.issue(person, "me.vcf", names, panel=File("panel.vcf", panel), rate=0.1)
    lines, random = [copies[name].splitlines(True) for name in names], np.random.default_rng(1)
    for _ in range(40):
        merged = zip(*(lines[x] for x in random.permutation(6)[:3]), strict=True)
        kinds = (sorted(set(held)) for held in merged)
        found, packed = sender.trace(b"".join(x[random.integers(len(x))] for x in kinds))
        checked = verify(packed, sender.pem)
        assert list(checked.evidence) == found.accused
        assert " ".join(checked.recomputed).count("marks at all") == len(found.accused)
        exhibits = [Record.from_bytes(x.case.exhibit).kind for x in opened(packed).accused]
        if len(exhibits) > 1 and "joint-exhibit" in exhibits:
            break
    else:
        pytest.fail("No merge needed the joint test.")
    assert len({receipt.plan_commitment for receipt in checked.receipts}) == 1
    assert len({receipt.seed_commitment for receipt in checked.receipts}) == len(exhibits)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_receipt_and_a_key_verify_as_windows_saves_them(case, encoding):
    sender, _, packed = case
    (receipt,) = opened(packed).accused[0].holdings[0].receipts
    saved = (x.decode().replace("\n", "\r\n").encode(encoding) for x in (receipt, sender.pem))
    assert verify(*saved).receipts[0].recipient == "lab-b"
    assert "holds no key" in cause(receipt)
    assert "not of the type" in cause(members_of(packed)["manifest.json"], sender.pem)


def test_every_carrier_of_a_later_release_is_recomputed_and_bound(sender):
    carriers = {"pseudonyms": True, "shuffle": True, "id_column": "patient_id", "rate": 0.2}
    _, first = sender.issue(table(range(600)), "may.csv", **carriers)
    _, second = sender.issue(table(range(300, 900)), "june.csv", NAMES[:2])
    both = [File("may.csv", first["lab-a"]), File("june.csv", second["lab-a"])]
    for leak, name in ((second["lab-b"], "lab-b"), (both, "lab-a"), (first["lab-c"], "lab-c")):
        found, packed = sender.trace(leak)
        checked = verify(packed, sender.pem)
        stated = {x.carrier: pytest.approx(x.log10_evidence, abs=1e-3) for x in found.carriers}
        assert checked.evidence == {name: stated} and len(stated) == 3
        # The newest release has sites that lab-c, who was never given it, has no receipt for.
        assert ("biases and marks at all" in " ".join(checked.recomputed)) == (name != "lab-c")
        assert ("no receipt here covers" in " ".join(checked.on_trust)) == (name == "lab-c")

    bundle = opened(packed)
    ranks = bundle.attribution["carriers"][2]["workings"]["ranks"]
    ranks[::2] = ranks[::2][::-1]
    assert "lab-c's order" in cause(sender.forged(bundle))

    ids = b" ".join(line.split(b",")[0] for line in second["lab-b"].splitlines()[1:9])
    assert list(verify(sender.trace(b"ids: " + ids)[1]).evidence["lab-b"]) == ["pseudonyms"]


def test_a_verdict_that_names_nobody_has_a_bundle_too(case):
    sender, _, _ = case
    for leak, verdict in ((genome()[0], "inconclusive"), (table(range(50)), "no_match")):
        checked = verify(sender.trace(leak)[1], sender.pem)
        assert (checked.attribution["verdict"], checked.evidence) == (verdict, {})


def test_a_verdict_on_files_of_several_owners_has_a_bundle_that_verifies(sender):
    _, genomes = sender.issue(genome()[0], "me.vcf", owner="me", rate=0.1)
    _, tables = sender.issue(as_bytes(clinic(600)), "visits.csv", owner="clinic", rate=0.2)
    files = {"a.vcf": genomes["lab-a"], "b.csv": tables["lab-b"], "c.csv": tables["lab-c"]}
    found, packed = sender.trace(zipped(files))
    shown = {x.recipient: [place.file for place in x.found_in] for x in found.carriers}
    assert shown == {"lab-a": ["a.vcf"], "lab-b": ["b.csv"], "lab-c": ["c.csv"]}
    checked = verify(packed, sender.pem)
    assert sorted(checked.evidence) == NAMES
    assert sum("sites tested are as committed" in line for line in checked.recomputed) == 3
    assert not any("no receipt" in line for line in checked.on_trust)
