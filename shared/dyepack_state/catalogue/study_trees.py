"""A recipient's copy of a study: which files it has, and their paths. This module loads no JIT."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from dyepack.domains.views import View
from dyepack.errors import NotGiven
from dyepack.files.sources import read_chunks
from dyepack.randomness import seeds_of
from dyepack.releases.portions import Portion
from dyepack.releases.studies.paths import PathId, renamed_paths
from dyepack.tabular.identity import split_key
from dyepack_state.catalogue import copies
from dyepack_state.catalogue.datasets import Dataset, find_datasets
from dyepack_state.catalogue.owners import owner_by_id
from dyepack_state.catalogue.portions import Portions, study_scope, table_scope
from dyepack_state.catalogue.recipients import find_copies
from dyepack_state.catalogue.studies import (
    Study,
    StudyEntry,
    datasets_in,
    datasets_of,
    files_of,
    numbers_of,
    study_copies,
)
from dyepack_state.catalogue.withdrawals import withdrawals_of
from dyepack_state.errors import NotFound
from dyepack_state.store import Store


@dataclass(frozen=True)
class CopyFile:
    """One file or fileset in a recipient's copy of a study."""

    entry: StudyEntry
    folder: str  # the name of the study's folder in this copy
    paths: Sequence[str]  # in that folder
    dataset: Dataset | None = None
    view: View | None = None  # of its dataset
    # For a database: the tables that the recipient gets, and the paths of the others.
    tables: Sequence[CopyFile] = ()
    left_out: Sequence[str] = ()

    @property
    def parts(self) -> Sequence[CopyFile]:
        """The file itself, or the tables that a database is joined from."""
        return self.tables or [self]

    @property
    def view_digest(self) -> str | None:
        return copies.view_digest(self.dataset, self.view) if self.dataset and self.view else None


class RecipientTree:
    """What one recipient gets of a study now, given its share and the withdrawals."""

    def __init__(self, store: Store, study: Study, recipient: str) -> None:
        self._store, self.study, self.recipient = store, study, recipient
        self._portions = Portions(store, study.tenant, study.owner_id)
        self._is_limited = bool(self._portions.ever_limited([recipient]))
        withdrawals = withdrawals_of(store, study.tenant, study.owner_id)
        self._withdrawn = {person for withdrawal in withdrawals for person in withdrawal.people}
        self._views: dict[tuple[str, bool], View] = {}

    @classmethod
    def issued(cls, store: Store, study: Study, recipient: str) -> RecipientTree:
        """Return the tree of a recipient who was issued the study. Any other is NotFound."""
        if not study_copies(store, study, [recipient]):
            raise NotFound("recipient")
        return cls(store, study, recipient)

    @cached_property
    def files(self) -> list[CopyFile]:
        """The files in order of their paths, which does not show the order of any real ids."""
        entries = files_of(self._store, self.study)
        files = {file.entry.path: file for file in self._given(entries)}
        for schema in (entry for entry in entries if entry.tables_under is not None):
            paths = (x.path for x in entries if x is not schema)
            own = sorted(path for path in paths if path.startswith(schema.tables_under or ""))
            left_out = [path for path in own if path not in files]
            tables = [files.pop(path) for path in own if path in files]
            if (database := files.pop(schema.path, None)) and tables:
                files[schema.path] = replace(database, tables=tables, left_out=left_out)
        return sorted(files.values(), key=lambda file: list(file.paths))

    @property
    def name(self) -> str:
        """The study's name, with a pseudonym for any id in it."""
        return self.files[0].folder if self.files else self.study.name

    @property
    def database(self) -> CopyFile | None:
        """The one file of a study that is a database, and so goes out with no zip around it."""
        return next((file for file in self.files if file.entry.tables_under == ""), None)

    @property
    def filename(self) -> str:
        """What the whole copy is saved as."""
        return self.database.paths[0] if self.database else f"{self.name}.zip"

    @property
    def parts(self) -> list[CopyFile]:
        """The files, with its tables in place of each database."""
        return [part for file in self.files for part in file.parts]

    @property
    def datasets(self) -> list[Dataset]:
        return list({x.dataset.id: x.dataset for x in self.parts if x.dataset}.values())

    def file(self, number: int) -> CopyFile:
        """Return the file that has this number."""
        entries = files_of(self._store, self.study, {number}.intersection(numbers_of(self.study)))
        if any(entry.tables_under is not None for entry in entries):
            given = iter([file for file in self.files if file.entry.number == number])
        else:
            given = self._given(entries)
        if found := next(given, None):
            return found
        raise NotFound("file")

    def open(self, file: CopyFile) -> Iterator[bytes]:
        """Yield the bytes of a file. A fileset comes as a zip."""
        if file.entry.tables_under is not None:
            return self.joined(file, [self.open(table) for table in file.tables])
        if file.dataset:
            return copies.open_copy(self._store, file.dataset, self.recipient, file.view)
        assert file.entry.blob
        return read_chunks(copies.as_source(self._store, file.entry.blob))

    def joined(self, database: CopyFile, tables: Iterable[Iterator[bytes]]) -> Iterator[bytes]:
        """Yield the bytes of a database, given those of each of its tables."""
        from dyepack.tabular.formats.containers import join_tables  # It loads Arrow.

        assert database.entry.blob
        schema = replace(
            copies.as_source(self._store, database.entry.blob), name=database.entry.path
        )
        yield join_tables(schema, [b"".join(table) for table in tables], database.left_out)

    def names_somebody_hidden(self, entry: StudyEntry) -> bool:
        """Tell whether a file's path has the id of somebody whom the recipient does not get."""
        keys = [id["key"] for id in entry.path_ids]
        if not (keys and (self._is_limited or self._withdrawn)):
            return False
        has_records = any(split_key(key)[0] for key in keys)
        if (question := (entry.table, has_records)) not in self._views:
            self._views[question] = self._view_of(*question)
        return bool(self._views[question].hides(keys).any())

    def _given(self, entries: Sequence[StudyEntry]) -> Iterator[CopyFile]:
        """Yield those of these files that the recipient gets."""
        store, study = self._store, self.study
        datasets = find_datasets(store, study.tenant, ids := datasets_in(entries))
        if len(datasets) < len(ids):
            raise NotFound("study")  # It is being deleted.
        for entry in (x for x in entries if not self.names_somebody_hidden(x)):
            dataset, view = datasets.get(entry.dataset or ""), View()
            if dataset and (self._is_limited or self._withdrawn):
                if not find_copies(store, dataset, [self.recipient]):
                    continue
                try:
                    view = copies.view_of(store, dataset, self.recipient)
                except NotGiven:
                    continue
            if dataset or entry.is_document or self.portion_of(entry.table).is_given:
                path_ids = [PathId(**id) for id in entry.path_ids]
                folder, *paths = renamed_paths(
                    [f"{study.name}/", *entry.digests], path_ids, *self._keys
                )
                yield CopyFile(entry, folder[:-1], paths, dataset, view)

    @cached_property
    def _keys(self) -> tuple[bytes, bytes]:
        """The owner's secret and the recipient's seed."""
        owner = owner_by_id(self._store, self.study.tenant, self.study.owner_id)
        secret = bytes.fromhex(owner.secret)
        return secret, seeds_of(secret, [self.recipient]).tobytes()

    def portion_of(self, table: str) -> Portion:
        """Return what the recipient's share has of a table, as a spec last stated it."""
        if not self._is_limited:
            return Portion()
        name, collection = self.study.name, f"collection {self.study.collection}"
        scopes = [table_scope(name, table), study_scope(name), table_scope(None, table), collection]
        return self._portions.standing(self.recipient, scopes) or Portion()

    def _view_of(self, table: str, with_their_records: bool) -> View:
        """Return the people whom the recipient gets of a table, and perhaps their records."""
        view = View(self.portion_of(table).people, self._withdrawn)
        if not with_their_records:
            return view
        return copies.records_in(self._store, datasets_of(self._store, self.study)).widened(view)
