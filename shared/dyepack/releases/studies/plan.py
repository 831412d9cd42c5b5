"""What was decided about a study, as a record to store. This module loads no JIT."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, Self

if TYPE_CHECKING:
    from dyepack.releases.studies.mentions import StudyIds

PERSON = ""  # the kind of key that a person's id is

type Action = Literal["register", "pass", "omit"]


@dataclass(frozen=True)
class StudyKey:
    """One kind of id, such as the visit's, and the columns that hold it."""

    kind: str  # PERSON, or such as "visitid"
    columns: Sequence[Sequence[str]]  # each is a table's name and a column's
    defined_in: str | None  # the table that has a row for each id, if there is one
    is_personal: bool  # If not, it is a shared vocabulary, which keeps its ids.
    placeholders: Sequence[str] = ()  # the ids that mean nobody

    @property
    def name(self) -> str:
        """What a spec calls this key."""
        return self.kind or "person"

    @property
    def places(self) -> list[str]:
        """Its columns as a spec writes them, TABLE:COLUMN."""
        return [f"{table}:{column}" for table, column in self.columns]


@dataclass(frozen=True)
class StudyFile:
    """How one file of a study goes out."""

    path: str  # relative to the folder, with forward slashes
    # It is registered as a dataset, or passes into every copy as it is, or is in no copy.
    action: Action
    reason: str = ""  # why it is not registered, such as "a vocabulary"
    tables: Sequence[str] = ()  # the names of the tables that it holds
    options: Mapping[str, Any] = field(default_factory=dict)  # of the fields of `ReadOptions`
    mentioned: Sequence[str] = ()  # real ids that stand in its text, and in none of its key columns


@dataclass(frozen=True)
class StudyPlan:
    """A study's keys, and what becomes of each of its files."""

    keys: Sequence[StudyKey]
    files: Sequence[StudyFile]
    carriers: Mapping[str, bool]  # of the fields of `Wanted`: as stated, or as the last release had
    # By table: the columns that stay unmarked, since a value in another table follows from them.
    kept: Mapping[str, Sequence[str]] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    ids: StudyIds | None = field(default=None, compare=False, repr=False)  # It is not stored.

    @property
    def registered(self) -> list[StudyFile]:
        """The files that become datasets."""
        return [file for file in self.files if file.action == "register"]

    def spec_keys(self) -> dict[str, list[str]]:
        """Return the `[keys]` of a spec that gives the same keys."""
        keys = {key.name: key.places for key in self.keys if key.is_personal}
        shared = [place for key in self.keys if not key.is_personal for place in key.places]
        return keys | ({"vocabulary": shared} if shared else {})

    def to_fields(self) -> dict[str, Any]:
        """Return the plan as JSON values, to store for the next release. They hold no real id."""
        files = [replace(file, mentioned=()) for file in self.files]
        return {x: v for x, v in asdict(replace(self, files=files, ids=None)).items() if x != "ids"}

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> Self:
        """Load what `to_fields` returned."""
        keys = [StudyKey(**key) for key in fields["keys"]]
        return cls(**{**fields, "keys": keys, "files": [StudyFile(**x) for x in fields["files"]]})
