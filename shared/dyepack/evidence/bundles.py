"""What a bundle holds, member by member. docs/evidence.md describes the format. It loads no JIT."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from dyepack.evidence.commitments import PlanOpening, SeedOpening
from dyepack.evidence.dossiers import CaseEvidence
from dyepack.evidence.refusals import Unsound, well_formed

VERDICT, REPORT, INDEX, README = "verdict.json", "report.html", "accused.json", "README.txt"
_JSON_BYTES = 32 << 20
_README = """\
This is the evidence for one trace of a leak by dyepack. Open report.html to read it.

To check it, install dyepack, and ask the sender for its public key by some other way:

    dyepack verify BUNDLE.zip --public-key KEY.pem

That needs no network. It says what it worked out again, and what it took on the signer's word.
The bundle names recipients and holds their marks, so treat it as personal data.
"""


@dataclass(frozen=True)
class Holding:
    """A dataset that was issued to one of the accused, with its receipts and terms."""

    dataset: str
    receipts: Sequence[bytes] = ()  # signed, oldest first
    openings: tuple[PlanOpening, SeedOpening] | None = None
    terms: Sequence[bytes] = ()


@dataclass(frozen=True)
class Accused:
    """All that a bundle holds about one accused recipient."""

    recipient: str
    case: CaseEvidence | None  # None in a verdict of release 0.1.0
    holdings: Sequence[Holding]
    custody: Sequence[Mapping[str, Any]] = ()
    remarks: Sequence[str] = ()  # why a receipt is lacking


@dataclass(frozen=True)
class Bundle:
    """The contents of a bundle: a verdict, its report, and the evidence against each accused."""

    attribution: Mapping[str, Any]
    report: bytes = field(repr=False)
    tested: Sequence[str]  # the datasets whose sites were
    accused: Sequence[Accused]

    def to_members(self) -> dict[str, bytes]:
        """Return the bundle's files, as a dict from each name in the zip to its bytes."""
        members = {README: _README.encode(), VERDICT: _json(self.attribution), REPORT: self.report}

        def put(name: str, content: bytes) -> str:
            members[name] = content
            return name

        def holding(folder: str, one: Holding) -> dict[str, Any]:
            openings = None
            if one.openings:
                plan, seed = one.openings
                openings = {
                    "plan_salt": plan.salt.hex(),
                    "plan_sha256": plan.stored.hex(),
                    "sites": put(f"plans/{one.dataset}.sites", plan.sites),
                    "seed_salt": seed.salt.hex(),
                    "seed": seed.seed.hex(),
                    "bits": put(f"{folder}/{one.dataset}.bits", seed.bits),
                }
            receipts = [
                put(f"receipts/{folder.rpartition('/')[2]}-{one.dataset}-{at}.json", signed)
                for at, signed in enumerate(one.receipts, 1)
            ]
            terms = [put(f"terms/{hashlib.sha256(x).hexdigest()}.txt", x) for x in one.terms]
            return {"dataset": one.dataset, "receipts": receipts, "terms": terms, "opens": openings}

        def accused(folder: str, one: Accused) -> dict[str, Any]:
            case = one.case
            parts = {"exhibit": case.exhibit, "sites": case.sites} if case and case.exhibit else {}
            return {
                "recipient": one.recipient,
                "seed": case and case.seed,
                "marks": {name: put(f"{folder}/marks.{name}", x) for name, x in parts.items()},
                "copies": [holding(folder, x) for x in one.holdings],
                "custody": one.custody,
                "remarks": one.remarks,
            }

        entries = [accused(f"accused/{at}", one) for at, one in enumerate(self.accused, 1)]
        return members | {INDEX: _json({"tested": self.tested, "accused": entries})}

    @classmethod
    def from_members(cls, members: Mapping[str, bytes]) -> Self:
        """Read a bundle from `members`, its files by name. Raise Unsound if malformed."""

        def holding(entry: Mapping[str, Any]) -> Holding:
            openings = None
            if opens := entry["opens"]:
                names = "plan_salt", "plan_sha256", "seed_salt", "seed"
                plan_salt, stored, seed_salt, seed = (bytes.fromhex(opens[x]) for x in names)
                plan = PlanOpening(plan_salt, stored, members[opens["sites"]])
                openings = plan, SeedOpening(seed_salt, seed, members[opens["bits"]])
            receipts, terms = ([members[x] for x in entry[kind]] for kind in ("receipts", "terms"))
            return Holding(entry["dataset"], receipts, openings, terms)

        def accused(entry: Mapping[str, Any]) -> Accused:
            marks = {part: members[name] for part, name in entry["marks"].items()}
            case = (
                CaseEvidence(entry["recipient"], entry["seed"], **marks) if entry["seed"] else None
            )
            holdings, remarks = (
                list(map(holding, entry["copies"])),
                list(map(str, entry["remarks"])),
            )
            return Accused(entry["recipient"], case, holdings, entry["custody"], remarks)

        if large := [x for x in (VERDICT, INDEX) if len(members.get(x, b"")) > _JSON_BYTES]:
            raise Unsound(f"{large[0]} is too large to be a bundle's.")
        with well_formed(VERDICT):
            attribution = dict(json.loads(members[VERDICT]))
        with well_formed(INDEX):
            index = json.loads(members[INDEX])
            entries = list(map(accused, index["accused"]))
            return cls(attribution, members[REPORT], index["tested"], entries)


def _json(value: object) -> bytes:
    """Encode a value as indented JSON."""
    return json.dumps(value, indent=1).encode() + b"\n"
