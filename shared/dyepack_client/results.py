"""What the calls return. Fields are named as in the API, whose whole answer is in `raw`."""

from collections.abc import Iterator, Sequence
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from datetime import datetime
from functools import cache
from pathlib import Path
from types import UnionType
from typing import Any, Literal, cast, get_args, get_origin, get_type_hints, overload

from dyepack.planning.forecasts import Forecast
from dyepack_client.watching import naming_files

Json = dict[str, Any]


@dataclass(frozen=True)
class Answer:
    raw: Json = field(repr=False, compare=False, kw_only=True)


@dataclass(frozen=True)
class ColumnRole:
    name: str
    role: str  # id, text, date, category, measurement, derived or attribute
    changes: bool
    largest_move: float | None
    note: str
    by: list[str] = field(default_factory=list)  # the columns that group a long table's rows


@dataclass(frozen=True)
class Summary(Answer):
    kind: str
    format: str
    points: int
    markable_points: int
    people: int
    details: Json
    columns: list[ColumnRole] = field(default_factory=list)  # of an ordinary table


@dataclass(frozen=True)
class Fitted(Answer):
    model: str
    summary: Summary
    warnings: list[str]


@dataclass(frozen=True)
class Model(Fitted):
    filename: str
    created_at: datetime


@dataclass(frozen=True)
class Lineage(Answer):
    """What a release took over from earlier ones. The counts are of sites."""

    follows: str
    inherited: int
    added: int
    retired: int
    new_points: int


@dataclass(frozen=True)
class RecipientShare(Answer):
    """What a spec gives one recipient, and how well that is traced."""

    recipient: str
    tables: list[str]
    people: int
    forecast: Json | None  # for its marks alone: marks, convicts, smallest and advice
    warnings: list[str]


@dataclass(frozen=True)
class Study(Answer):
    """A folder as it went out on one date. Its id is taken wherever a dataset's is."""

    id: str
    name: str
    created_at: datetime
    # A verdict gives only the fields above.
    owner: str = ""
    follows: str | None = None  # the study that its folder was before
    files: int = 0
    recipients: int = 0
    # Only a registration gives these: each key's columns, and the warnings about no one file.
    keys: dict[str, list[str]] = field(default_factory=dict, repr=False)
    warnings: list[str] = field(default_factory=list, repr=False)


@dataclass(frozen=True)
class Registered(Answer):
    dataset: str
    collection: str | None  # None if it is separate
    lineage: Lineage | None  # None if no earlier release has any of its points
    filename: str
    summary: Summary
    settings: Json
    forecast: Forecast | None  # if the planner chose the rate
    warnings: list[str]
    carriers: list[str] = field(default_factory=lambda: ["marks"], kw_only=True)
    datasets: list[Json] = field(default_factory=list, repr=False, kw_only=True)  # see `each`
    path: str | None = field(default=None, kw_only=True)  # in its study
    table: str | None = field(default=None, kw_only=True)  # its name in that study's spec
    id_in_name: bool = field(default=False, kw_only=True)  # so copies have names of their own
    shares: list[RecipientShare] = field(default_factory=list, kw_only=True)  # of all the files
    study: Study | None = field(default=None, kw_only=True)  # `each` then has its new files only

    @property
    def each(self) -> list[Registered]:
        """One for each file that was registered together. This one's fields are the first's."""
        return [parse(Registered, one) for one in self.datasets or [self.raw]]


@dataclass(frozen=True)
class Dataset(Registered):
    owner: str
    model: str | None
    recipients: int
    created_at: datetime

    @property
    def id(self) -> str:
        return self.dataset


@dataclass(frozen=True)
class Collection:
    id: str
    owner: str
    releases: list[Dataset]  # oldest first


@dataclass(frozen=True)
class Deletion(Answer):
    dataset: str
    filename: str
    recipients: int
    other_releases: int
    untraceable: int  # how many of its recipients hold no other release
    names: list[str]  # the first 100 of those


@dataclass(frozen=True)
class Erasure(Answer):
    """How many records of each kind an owner's erasure destroys."""

    owner: str
    datasets: int
    copies: int
    verdicts: int
    deleted_datasets: int


@dataclass(frozen=True)
class Description(Answer):
    """What `issue` would do with some files."""

    spec: str  # in TOML
    options: Json  # those in force for all the files
    files: list[Json]  # of a study, one for each table
    study: Json | None = None  # its `name`, its `keys`, the files that are `passed` on, `warnings`

    @property
    def warnings(self) -> list[str]:
        whole = [(self.study["name"], self.study["warnings"])] if self.study else []
        return naming_files([*whole, *((x["filename"], x["warnings"]) for x in self.files)])


@dataclass(frozen=True)
class Plan(Answer):
    summary: Summary
    forecast: Forecast
    warnings: list[str]
    filename: str | None = None


@dataclass(frozen=True)
class Recipient(Answer):
    recipient: str
    changed: int | None  # None until the issuance has counted
    issued_at: datetime
    filename: str | None = field(default=None, kw_only=True)  # of its copy, in an `Issuance`


@dataclass(frozen=True)
class AuditEntry(Answer):
    at: datetime
    action: str
    key: str
    via: str  # "key", "session" or "link"
    request_id: str
    details: Json
    filenames: dict[str, str] = field(default_factory=dict)  # of its datasets, by their ids


@dataclass(frozen=True)
class Issuance(Answer):
    dataset: str
    issued: int
    copies: list[Recipient]  # the first 1,000
    effects: dict[str, float]
    warnings: list[str]
    left_out: list[str] = field(default_factory=list)  # names whose share has none of the file


@dataclass(frozen=True)
class Suspect(Answer):
    recipient: str
    log10_evidence: float
    issued_at: datetime


@dataclass(frozen=True)
class Sighting(Answer):
    file: str
    count: int
    lines: list[int]  # the first 20


@dataclass(frozen=True)
class Finding(Answer):
    """What one carrier gave against one of the accused."""

    recipient: str
    carrier: Literal["marks", "pseudonyms", "order"]
    log10_evidence: float
    summary: str
    found_in: list[Sighting]
    workings: Json = field(repr=False)
    dataset: str | None = None  # the one whose copy this is


@dataclass(frozen=True)
class Coverage(Answer):
    """An estimate of how much of a leak shows the copy of one of the accused."""

    recipient: str
    share: float  # from 0 to 1
    summary: str


@dataclass(frozen=True)
class Attribution(Answer):
    """Only `accused` is covered by the bound. Somebody tops `ranking` even when nobody leaked."""

    id: str
    verdict: Literal["attributed", "inconclusive", "no_match"]
    accused: list[str]
    ranking: list[Suspect] = field(repr=False)
    false_accusation: float
    log10_threshold: float | None
    dataset: str | None
    collection: str | None
    owner: str | None
    filename: str | None
    recipients: int
    points: int
    points_matched: int
    matched_by: str | None
    leak_sha256: str
    leak_filename: str
    read_as: str | None
    method: str | None
    version: str
    traced_at: datetime
    scan: str | None = field(default=None, kw_only=True)  # the id of the scan that found the leak
    warnings: list[str]
    carriers: list[Finding] = field(default_factory=list, repr=False)
    leak_files: list[Json] = field(default_factory=list, repr=False)  # each one's name and SHA-256
    coverage: list[Coverage] = field(default_factory=list)
    leak_size: str | None = None
    leak_matched: float | None = None
    maps: list[Json] = field(default_factory=list, repr=False)  # undone in a table's columns
    study: Study | None = None  # that `dataset` is a part of


@dataclass(frozen=True)
class Holder(Answer):
    """A recipient who was issued some of the people who were asked about."""

    recipient: str
    people: list[str]  # by their real ids
    ids: list[str]  # as the recipient knows them
    records: list[Json]  # the id and kind of their records, where it has no id for the person
    datasets: list[str]
    filenames: list[str]
    notice: Path | None = None  # that `withdraw` wrote for it


@dataclass(frozen=True)
class Holders(Answer):
    owner: str
    people: list[str]
    holders: list[Holder]
    warnings: list[str]
    already_withdrawn: list[str] = field(default_factory=list)  # given by a withdrawal alone


@dataclass(frozen=True)
class IssuedShare(Answer):
    """The part of one dataset that a recipient could download from some time on."""

    dataset: str
    filename: str
    since: datetime
    people: int | None  # None for everybody
    columns: list[str] | None  # None for all


@dataclass(frozen=True)
class Withdrawal(Answer):
    id: str
    people: list[str]
    created_at: datetime


@dataclass(frozen=True)
class ScanFinding(Answer):
    """A file that holds the tenant's data, whether or not it convicts anybody."""

    path: str
    commit: str | None  # the first that had it, for a file in a repository's history
    verdict: Literal["attributed", "inconclusive"]
    accused: list[str]
    datasets: list[str]
    people: int
    attribution: str  # its id, for `Client.report` and `Client.bundle`


@dataclass(frozen=True)
class SkippedFile(Answer):
    path: str
    reason: str
    commit: str | None


@dataclass(frozen=True)
class Scan(Answer):
    id: str
    outcome: Literal["found", "incomplete", "clean"]
    files: int
    findings: list[ScanFinding]
    attributions: list[str]  # the id of one for each content that was found
    skipped: list[SkippedFile]
    false_accusation: float
    warnings: list[str]
    scanned_at: datetime


@dataclass(frozen=True)
class Copy:
    recipient: str
    path: Path
    changed: int
    dataset: str


@dataclass(frozen=True)
class Copies(Sequence[Copy]):
    """What `issue` wrote: file by file, in the order of the recipients."""

    copies: list[Copy]
    datasets: list[Registered] = field(repr=False)  # one for each file
    effects: dict[str, float]  # the largest in any copy
    warnings: list[str]
    shares: list[RecipientShare] = field(default_factory=list, kw_only=True)
    studies: list[Study] = field(default_factory=list, kw_only=True)  # one for each folder

    @property
    def dataset(self) -> str:
        """The id of the first study, or else of the first dataset."""
        return self.studies[0].id if self.studies else self.datasets[0].dataset

    @overload
    def __getitem__(self, index: int) -> Copy: ...
    @overload
    def __getitem__(self, index: slice) -> list[Copy]: ...
    def __getitem__(self, index: int | slice) -> Copy | list[Copy]:
        return self.copies[index]

    def __iter__(self) -> Iterator[Copy]:
        return iter(self.copies)

    def __len__(self) -> int:
        return len(self.copies)


def parse[T](kind: type[T], answer: Json) -> T:
    """A gateway of another release may send more fields, or fewer: those get their default."""
    values = {
        name: _value(hint, answer.get(name))
        for name, hint, is_required in _fields(cast(type, kind))
        if name in answer or is_required
    }
    if issubclass(kind, Answer):
        values["raw"] = answer
    return kind(**values)


@cache
def _fields(kind: Any) -> list[tuple[str, Any, bool]]:
    hints = get_type_hints(kind)
    return [
        (x.name, hints[x.name], x.default is MISSING and x.default_factory is MISSING)
        for x in fields(kind)
    ]


def _value(hint: Any, value: Any) -> Any:
    if value is None:
        return None
    if isinstance(hint, UnionType):
        return _value(get_args(hint)[0], value)
    if (container := get_origin(hint)) in (list, tuple):
        return container(_value(get_args(hint)[0], item) for item in value)
    if hint is datetime:
        return datetime.fromisoformat(value)
    return parse(hint, value) if isinstance(hint, type) and is_dataclass(hint) else value
