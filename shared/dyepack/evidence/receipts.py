"""What a receipt says. Times are ISO 8601, in UTC, and digests are SHA-256, in hex."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Receipt:
    """The signed statement that one copy was handed to one recipient."""

    tenant: str
    dataset: str
    filename: str
    recipient: str
    time: str  # when this was made: as the copy left, or as it was accepted
    issued_at: str
    copy_sha256: str
    copy_bytes: int
    files: Mapping[str, str]  # the digest of each file of a fileset, by name
    plan_commitment: str
    seed_commitment: str
    late: bool  # release 0.1.0 had issued this copy already, with no receipt
    share: str | None = None  # these three are for a copy that was accepted on its page
    accepted_at: str | None = None
    terms_sha256: str | None = None
