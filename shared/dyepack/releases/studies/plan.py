"""What was decided about a study, as a record to store. This module loads no JIT.

A `StudyFile` may have real ids in it, as its path may, so it is stored as the files themselves are.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal, Self

from dyepack.carriers.arranging import Carriers
from dyepack.carriers.contract import carrier_key
from dyepack.domains.views import View
from dyepack.errors import InputError
from dyepack.releases.options import StatedOptions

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
    digest: str
    # It is registered as a dataset, or passes into every copy as it is, or is in no copy.
    action: Action
    reason: str = ""  # why it is not registered, such as "a vocabulary"
    tables: Sequence[str] = ()  # the names of the tables that it holds, or is a partition of
    options: Mapping[str, Any] = field(default_factory=dict)  # of the fields of `ReadOptions`
    mentioned: Sequence[str] = ()  # keys that stand in its path or its text, and in no key column
    path_keys: Mapping[str, str] = field(default_factory=dict)  # by a folder's name, its key
    # For an empty partition with keys in its path: the file whose dataset has their pseudonyms.
    named_by: str | None = None

    def stated(self, common: StatedOptions) -> StatedOptions:
        """Return what to register the file with, given what holds for the whole study."""
        return replace(common, options=self.options, mentioned=self.mentioned)

    def is_hidden(self, view: View) -> bool:
        """Tell whether the file lies in the folder of somebody whom a view does not show."""
        return bool(view.hides(list(self.path_keys.values())).any())

    def copy_path(self, carriers: Carriers | None, secret: bytes, seed: bytes) -> str:
        """Return the file's path in one recipient's copy, with pseudonyms for any ids in it.

        `carriers` are those of the file's dataset, or of `named_by`. `secret` is the owner's.
        """
        if not (carriers and carriers.people):
            return self.path
        people, names = carriers.people, []
        for name in self.path.split("/"):
            if (key := self.path_keys.get(name)) is None:
                names.append(carriers.renamed(name, secret, seed))
            elif key in people.ids:
                own = people.take([people.ids.index(key)])
                pseudonym = own.pseudonyms(carrier_key(secret, "pseudonyms", seed))[0]
                names.append(f"{name.partition('=')[0]}={pseudonym}")
            else:
                raise InputError(
                    "A file has the same content as another, so the id in its folder's name has "
                    "no pseudonym. Give that id a column in the files."
                )
        return "/".join(names)


@dataclass(frozen=True)
class StudyPlan:
    """A study's keys, and what becomes of each of its files."""

    keys: Sequence[StudyKey]
    files: Sequence[StudyFile]
    carriers: Mapping[str, bool]  # of the fields of `Wanted`: as stated, or as the last release had
    # By table: the columns that stay unmarked, since a value in another table follows from them.
    kept: Mapping[str, Sequence[str]] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    basis: str = (
        ""  # a hash of the spec and the options. While it holds, no partition is read twice.
    )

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
        """Return the plan as JSON values."""
        return asdict(self)

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> Self:
        """Load what `to_fields` returned."""
        keys = [StudyKey(**key) for key in fields["keys"]]
        return cls(**{**fields, "keys": keys, "files": [StudyFile(**x) for x in fields["files"]]})
