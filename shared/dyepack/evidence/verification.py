"""Check a bundle or a receipt, with no store, no network and no secret. It loads no JIT.

The test of each recipient's marks is checked against what that recipient's receipts committed to.
"""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from dyepack.carriers.combination import MARKS, combine
from dyepack.carriers.registry import less_deduction, recheck
from dyepack.errors import require_range
from dyepack.evidence import signing
from dyepack.evidence.archives import unpack
from dyepack.evidence.bundles import VERDICT, Accused, Bundle, Holding
from dyepack.evidence.commitments import SiteList
from dyepack.evidence.receipts import Receipt
from dyepack.evidence.refusals import Unsound, well_formed
from dyepack.evidence.signing import PublicKey, as_utf8
from dyepack.records import Record
from dyepack.tracing.exhibits import Exhibit, JointExhibit
from dyepack.tracing.verdict import log10_threshold
from dyepack.wording import counted, score

_RECEIPT_BYTES = 1 << 16
_MOST_JOINT_SITES = 1 << 16  # each takes kilobytes to check, and no trace uses so many
_TOLERANCE = 2e-3  # in log10
_PAPERS_METHOD = "replay likelihood ratio"
_OWN_KEY = (
    "Who signed it: the key came with the bundle, and anybody can make one. Get the sender's key "
    "by another way, and give it as `public_key`."
)
_THE_LEAK = (
    "That the leak is genuine: whoever holds the data can make any recipient's copy, and so "
    "forge a leak. The bundle has only the leak's SHA-256."
)
_THE_TRIAL = (
    "The number of recipients, the carriers and tests that shared the bound, the coverage, the "
    "times, the chain of custody and the report's wording. A receipt that the recipient kept "
    "confirms its time."
)
_OF_CARRIER = {
    MARKS: "That the weights in the test of marks follow from the leak, and were chosen without "
    "looking at the marks of the recipient tested.",
    "pseudonyms": "The count of the recipient's pseudonyms in the leak, as counting takes a key.",
    "order": "The ranks of the leak's rows in the recipient's order, as ranking takes a key.",
}


@dataclass
class Verification:
    """The result for a bundle or a receipt that holds: what was checked, and what was not."""

    key_id: str
    key_was_given: bool
    attribution: Mapping[str, Any] | None = None  # None for a receipt by itself
    receipts: list[Receipt] = field(default_factory=list)
    # By accused and carrier, in log10. None where it could not be worked out again.
    evidence: dict[str, dict[str, float | None]] = field(default_factory=dict)
    recomputed: list[str] = field(default_factory=list)
    on_trust: list[str] = field(default_factory=list)  # what was taken on the signer's word


def verify(stream: BinaryIO, key: PublicKey | None = None) -> Verification:
    """Check the bundle or receipt in `stream`, and return what was checked and what was not.

    Raise `Unsound`, with the cause, unless it holds. Without the sender's public `key`, a bundle is
    checked with the key that it contains.
    """
    if as_utf8(head := stream.read(_RECEIPT_BYTES)).lstrip().startswith(b"{"):
        if not key:
            raise Unsound("A receipt holds no key. Give its sender's, as `public_key`.")
        with well_formed("The receipt"):
            receipt = read_receipt(head, key, "The receipt")
        return Verification(key.id, True, receipts=[receipt], recomputed=["Its signature."])
    archive = unpack(stream, key)
    bundle = Bundle.from_members(archive.members)
    found = Verification(archive.key.id, key is not None, bundle.attribution)
    found.recomputed.append(
        f"The manifest's signature, and the digests of all {len(archive.members)} other members."
    )
    with well_formed(VERDICT):
        evidence = _check_verdict(bundle, found)
    for accused in bundle.accused:
        with well_formed(f"The case against {accused.recipient}"):
            _CaseCheck(bundle, accused, archive.key, found).check(evidence[accused.recipient])
    found.on_trust += [_THE_LEAK, _THE_TRIAL] if bundle.accused else ["The whole of the verdict."]
    found.on_trust = list(dict.fromkeys([_OWN_KEY] * (key is None) + found.on_trust))
    return found


def _check_verdict(bundle: Bundle, found: Verification) -> dict[str, float]:
    """Check that a verdict accuses just those whose stated evidence reaches a sound threshold.

    Return the stated log10 evidence by recipient, and note the check in `found`, or raise Unsound.
    """
    said = bundle.attribution
    names, threshold = list(said["accused"]), said["log10_threshold"]
    evidence = {x["recipient"]: float(x["log10_evidence"]) for x in said["ranking"]}
    if said["verdict"] not in (["attributed"] if names else ["inconclusive", "no_match"]):
        raise _unsupported(f"it is {said['verdict']}, and accuses {len(names)}")
    if names != [accused.recipient for accused in bundle.accused]:
        raise _unsupported("it does not accuse those against whom the bundle has a case")
    if threshold is None and not names:
        return evidence
    require_range("false_accusation", said["false_accusation"], 0, 1, ends="()")
    require_range("recipients", said["recipients"], max(len(evidence), 1), whole=True)
    needed = log10_threshold(said["recipients"], said["false_accusation"])
    if threshold is None or not threshold >= needed - 1e-9:
        raise _unsupported(f"its bound needs a threshold of {needed:.2f}, which it does not use")
    for name in {*names, *evidence}:
        if (evidence.get(name, 0) >= threshold) != (name in names):
            raise _unsupported(
                f"the evidence against {name} scores {evidence.get(name, 0):.2f}, and it takes "
                f"{threshold:.2f} to convict"
            )
    found.recomputed.append(
        f"That the threshold keeps the bound for {counted(said['recipients'], 'recipient')}, and "
        "that the verdict accuses just those who reach it."
    )
    return evidence


class _CaseCheck:
    """Checks the evidence against one accused recipient, and notes the results in `found`.

    `key` is the public key that must have signed the recipient's receipts.
    """

    def __init__(
        self, bundle: Bundle, accused: Accused, key: PublicKey, found: Verification
    ) -> None:
        self._bundle, self._accused, self._found = bundle, accused, found
        self._name, self._said = accused.recipient, bundle.attribution
        self._receipts, self._promises = check_receipts(accused, key, self._said["traced_at"])

    def check(self, stated: float) -> None:
        """Recompute each carrier's evidence, and raise Unsound unless it adds up to `stated`."""
        self._note_receipts()
        findings = [x for x in self._said.get("carriers", ()) if x["recipient"] == self._name]
        if not self._accused.case:
            if "carriers" in self._said:
                raise _unsupported(f"the bundle has no evidence against {self._name}")
            self._found.evidence[self._name] = {MARKS: None}
            self._note_trusted(
                "all of the evidence. Release 0.1.0 traced this leak, and kept no workings."
            )
            return
        again = self._found.evidence[self._name] = {}
        for finding in findings:
            carrier, claimed = finding["carrier"], float(finding["log10_evidence"])
            figure = self._marks(finding) if carrier == MARKS else self._keyed_carrier(finding)
            # A carrier's evidence counts for nothing against one whom it did not shortlist.
            if carrier in again or not (figure is None or claimed == 0 or _same(figure, claimed)):
                raise _unsupported(
                    f"it gives a score of {claimed:.2f} for {self._name}'s {carrier}, and the "
                    f"bundle's workings give {figure or 0:.2f}"
                )
            again[carrier] = figure
        joint = float(combine(np.array([[x["log10_evidence"] for x in findings] or [0.0]]))[0])
        if not _same(joint, stated):
            raise _unsupported(
                f"it gives a score of {stated:.2f} against {self._name}, and the carriers "
                f"together give {joint:.2f}"
            )
        if len(findings) > 1:
            self._note_recomputed(f"the carriers together, a score of {score(joint)}.")

    def _note_receipts(self) -> None:
        """Record which receipts were verified, and what must be trusted for want of one."""
        self._found.receipts += self._receipts
        traced_at = self._said["traced_at"]
        timely = {x.dataset for x in self._receipts if is_before(x.time, traced_at)}
        opened = {promise.dataset for promise in self._promises}
        if self._said["dataset"] in timely - opened:
            raise Unsound(f"The bundle does not open the commitments in {self._name}'s receipt.")
        if self._receipts:
            self._note_recomputed(
                f"the signature on {counted(len(self._receipts), 'receipt')}"
                + ", and the commitments to the plan and the seed" * bool(opened)
                + "."
            )
        for remark in self._accused.remarks:
            self._note_trusted(remark)
        if not timely:
            self._note_trusted(
                "that the marks were fixed beforehand: no receipt predates the trace."
            )
        if late := [x.time[:10] for x in self._receipts if x.late]:
            self._note_trusted(
                f"that the marks were fixed before {min(late)}. Release 0.1.0 issued the copy "
                "with no receipt, and the first is from that day."
            )

    def _keyed_carrier(self, finding: Mapping[str, Any]) -> float:
        """Recompute and return the log10 evidence of pseudonyms or of order.

        `finding` is that carrier's entry in the verdict, with its workings.
        """
        figure = recheck(finding["carrier"], finding["workings"])
        self._note_recomputed(f"the evidence of {finding['carrier']}, a score of {score(figure)}.")
        self._found.on_trust.append(_OF_CARRIER[finding["carrier"]])
        return figure

    def _marks(self, finding: Mapping[str, Any]) -> float | None:
        """Recompute and return the log10 evidence of marks, or None if that takes the key.

        `finding` is the verdict's entry for marks. The exhibit is checked against the receipts
        first.
        """
        case, claimed = self._accused.case, float(finding["log10_evidence"])
        if not case or not case.exhibit:
            has_sites = any(len(promise.sites) for promise in self._promises)
            if has_sites or _PAPERS_METHOD not in self._said["method"]:
                return 0.0
            self._note_trusted(
                f"the evidence of marks, a score of {score(claimed)}. In the paper's schemes it "
                "can be worked out only with the key that makes every copy."
            )
            return None
        exhibit = Exhibit.from_record(Record.from_bytes(case.exhibit))
        if isinstance(exhibit, JointExhibit):
            require_range("Its sites", exhibit.bias.size, 0, _MOST_JOINT_SITES)
        self._check_commitments(exhibit, SiteList.from_bytes(case.sites), self._promises)
        figure = less_deduction(exhibit.log10_evidence(), finding["workings"])
        self._note_recomputed(f"the evidence of marks, a score of {score(figure)}.")
        self._found.on_trust.append(_OF_CARRIER[MARKS])
        return figure

    def _check_commitments(
        self, exhibit: Exhibit, tested: SiteList, promises: Sequence[Promise]
    ) -> None:
        """Check an exhibit against the receipts, and note how many of its sites they cover.

        `tested` names the exhibit's sites, and `promises` are the sites and marks that the receipts
        committed to. A difference raises Unsound.
        """
        bound = bound_sites(self._name, exhibit, tested, promises)
        count, lacking = np.count_nonzero(bound), np.count_nonzero(~bound)
        if lacking and {x.dataset for x in promises} >= set(self._bundle.tested):
            raise Unsound(f"The test of {self._name} has sites that are in no committed plan.")
        if count:
            share = f"{count:,} of the {len(bound):,}" if lacking else f"all {count:,}"
            self._note_recomputed(
                f"that the biases and marks at {share} sites tested are as committed."
            )
        if lacking:
            rest = max(exhibit.on(np.flatnonzero(bound)).log10_evidence(), 0) if count else 0
            self._note_trusted(
                f"the biases and marks at {counted(int(lacking), 'site')} that no receipt here "
                f"covers. Without them, the evidence of marks has a score of {score(rest)}."
            )

    def _note_recomputed(self, what: str) -> None:
        """Add a line to the list of what was worked out again."""
        self._found.recomputed.append(f"For {self._name}: {what}")

    def _note_trusted(self, what: str) -> None:
        """Add a line to the list of what is taken on the signer's word."""
        self._found.on_trust.append(f"For {self._name}: {what}")


def _same(one: float, other: float) -> bool:
    """Tell whether two figures of log10 evidence agree, to within rounding."""
    return math.isfinite(one) and math.isclose(one, other, rel_tol=1e-6, abs_tol=_TOLERANCE)


def _unsupported(cause: str) -> Unsound:
    """Make the error for a signed verdict that its evidence does not support."""
    return Unsound(f"The verdict is signed, but the evidence does not support it: {cause}.")


@dataclass(frozen=True)
class Promise:
    """The sites and marks that a receipt, made before the trace, committed to for one dataset."""

    dataset: str
    sites: SiteList
    bits: NDArray[np.uint8]


def check_receipts(
    accused: Accused, key: PublicKey, traced_at: str
) -> tuple[list[Receipt], list[Promise]]:
    """Verify the receipts of one accused recipient, and what their commitments stood for.

    Return all the receipts, and for each dataset with a receipt from before the time `traced_at`,
    the sites and marks committed to. Raise Unsound if anything does not match.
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
    """Return a mask of an exhibit's sites that a receipt committed to.

    `tested` names those sites, `promises` are the committed sites and marks, and `name` is the
    recipient's. Raise Unsound if a bias or a mark differs from what was committed to.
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
    """Read a signed receipt, and refuse it unless it is for this recipient and dataset.

    `name` is the recipient's, and `holding` gives the dataset.
    """
    receipt = read_receipt(signed, key, f"A receipt of {name}")
    if (receipt.recipient, receipt.dataset) != (name, holding.dataset):
        raise Unsound(f"A receipt given as {name}'s is for another recipient, or another dataset.")
    return receipt
