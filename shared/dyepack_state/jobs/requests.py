"""What each kind of job is asked.

`options`, `settings` and `threat` hold the fields of ReadOptions, Settings and Threat that the
caller stated, and no others: a setting left out is not a request for its default.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from dyepack_state.blobs.storage import Blob

_BLOB_LISTS = ("more", "files", "packs")


@dataclass(frozen=True)
class ModelRequest:
    kind: ClassVar[str] = "model"
    file: Blob
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class DatasetRequest:
    kind: ClassVar[str] = "dataset"
    file: Blob
    owner: str
    model: str | None = None
    protect: Blob | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    threat: Mapping[str, Any] = field(default_factory=dict)  # only `smallest_leak`
    separate: bool = False
    more: Sequence[Blob] = ()  # further files, which are issued together with `file`
    carriers: Mapping[str, bool] = field(default_factory=dict)  # of the fields of Wanted
    pedigree: Blob | None = None
    spec: Mapping[str, Any] = field(default_factory=dict)  # of the fields of TableSpecs
    study: str | None = None  # the name of the folder that `file` is a zip of
    unchanged: Mapping[str, str] = field(default_factory=dict)  # SHA-256 by path, if not in the zip


@dataclass(frozen=True)
class DescriptionRequest(DatasetRequest):
    """Asks what the same request for a dataset would do."""

    kind: ClassVar[str] = "description"


@dataclass(frozen=True)
class PlanRequest:
    kind: ClassVar[str] = "plan"
    file: Blob
    model: str | None = None
    protect: Blob | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    threat: Mapping[str, Any] = field(default_factory=dict)
    pedigree: Blob | None = None


@dataclass(frozen=True)
class IssuanceRequest:
    kind: ClassVar[str] = "issuance"
    dataset: str
    recipients: Sequence[str]
    leave_out: bool = False  # those who are to get nothing of the dataset, in place of refusing


@dataclass(frozen=True)
class HoldersRequest:
    kind: ClassVar[str] = "holders"
    owner: str
    ids: Sequence[str]


@dataclass(frozen=True)
class WithdrawalRequest(HoldersRequest):
    kind: ClassVar[str] = "withdrawal"
    caller: Mapping[str, str]  # the `key`, `via` and `request_id` of its entry in the audit log


@dataclass(frozen=True)
class AttributionRequest:
    kind: ClassVar[str] = "attribution"
    file: Blob
    dataset: str | None = None
    false_accusation: float = 1e-3
    more: Sequence[Blob] = ()  # further files of the same leak


@dataclass(frozen=True)
class ScanRequest:
    kind: ClassVar[str] = "scan"
    files: Sequence[Blob] = ()  # files and archives, as they are
    packs: Sequence[Blob] = ()  # see dyepack.files.packs
    false_accusation: float = 1e-3


JobRequest = (
    ModelRequest
    | DatasetRequest
    | PlanRequest
    | IssuanceRequest
    | AttributionRequest
    | ScanRequest
    | HoldersRequest
)
KINDS: dict[str, type[JobRequest]] = {
    request.kind: request
    for request in (
        ModelRequest,
        DatasetRequest,
        DescriptionRequest,
        PlanRequest,
        IssuanceRequest,
        AttributionRequest,
        ScanRequest,
        HoldersRequest,
        WithdrawalRequest,
    )
}


def uploads(request: JobRequest) -> dict[str, Blob]:
    if isinstance(request, ScanRequest):
        return {blob.id: blob for blob in (*request.files, *request.packs)}
    more = {f"file {number}": blob for number, blob in enumerate(getattr(request, "more", ()), 2)}
    return {name: x for name, x in vars(request).items() if isinstance(x, Blob)} | more


def request_to_fields(request: JobRequest) -> dict[str, Any]:
    fields = {name: vars(x) if isinstance(x, Blob) else x for name, x in vars(request).items()}
    return fields | {x: [vars(blob) for blob in fields[x]] for x in _BLOB_LISTS if x in fields}


def request_from_fields(kind: str, fields: Mapping[str, Any]) -> JobRequest:
    values = dict(fields)
    blobs = ("file", "protect", "pedigree")
    values |= {name: Blob(**fields[name]) for name in blobs if fields.get(name)}
    values |= {x: [Blob(**blob) for blob in fields[x]] for x in _BLOB_LISTS if x in fields}
    return KINDS[kind](**values)
