"""What a webhook tells. An event carries ids, and never a name or a data value."""

import json
import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

from dyepack_state.errors import require_version
from dyepack_state.keys.sealing import new_id

JOB_SUCCEEDED = "job.succeeded"
JOB_FAILED = "job.failed"
LEAK_ATTRIBUTED = "leak.attributed"
LEAK_FOUND = "leak.found"  # by a scan, whether or not anybody is accused
SHARE_ACCEPTED = "share.accepted"
COPY_DOWNLOADED = "copy.downloaded"  # by its recipient, through a link
WITHDRAWAL_RECORDED = "withdrawal.recorded"
TEST = "webhook.test"
# Those that an endpoint can ask for.
TYPES = (
    JOB_SUCCEEDED,
    JOB_FAILED,
    LEAK_ATTRIBUTED,
    LEAK_FOUND,
    SHARE_ACCEPTED,
    COPY_DOWNLOADED,
    WITHDRAWAL_RECORDED,
)

_VERSION = 1


@dataclass(frozen=True)
class Event:
    id: str  # sent as webhook-id, the same in every attempt
    tenant: str
    type: str
    data: Mapping[str, str]
    created_at: float

    @classmethod
    def new(cls, tenant: str, type: str, data: Mapping[str, str]) -> Event:
        return cls(new_id("msg"), tenant, type, data, time.time())

    @classmethod
    def from_bytes(cls, stored: bytes) -> Event:
        fields = json.loads(stored)
        require_version("An event", fields.pop("version"), _VERSION)
        return cls(**fields)

    def to_bytes(self) -> bytes:
        return json.dumps({"version": _VERSION, **vars(self)}).encode()

    def payload(self) -> bytes:
        timestamp = datetime.fromtimestamp(self.created_at, UTC).isoformat()
        return json.dumps({"type": self.type, "timestamp": timestamp, "data": self.data}).encode()
