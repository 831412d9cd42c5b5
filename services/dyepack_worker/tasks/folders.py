"""Unpack an uploaded zip into a study's files, beside those of its last issue that stay."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import islice
from posixpath import basename
from typing import BinaryIO

from dyepack.domains.genotypes.filesets.members import group_filesets, is_zip_of_several
from dyepack.errors import InputError
from dyepack.evidence.digests import CopyDigest
from dyepack.files import trees, zips
from dyepack.files.sources import FileGroup, Source, read_chunks
from dyepack.files.stored_zips import stream_zip
from dyepack.tabular.formats.containers import has_several_tables, losses_of, split_tables
from dyepack_state.blobs.storage import Blob
from dyepack_state.catalogue.copies import as_source
from dyepack_state.catalogue.datasets import find_datasets
from dyepack_state.catalogue.studies import (
    Study,
    StudyEntry,
    datasets_in,
    each_study,
    files_of,
    latest_study,
)
from dyepack_state.jobs.requests import DatasetRequest
from dyepack_state.store import Store

_LATEST_COMPARED = 8


def is_study(store: Store, request: DatasetRequest) -> bool:
    """Tell whether a request is for a study: a folder, a zip of several files, or a database."""
    if request.study is not None and request.more:
        raise InputError("A study is sent as one zip. Send `file` once.")
    if request.study is not None or request.more:
        return not request.more
    file = as_source(store, request.file)
    return is_zip_of_several(file) or has_several_tables(file, is_alone=True)


class Folder:
    """The files of a study, each stored as a blob. A fileset is one file, by its main path."""

    def __init__(self, store: Store, tenant: str, owner_id: str, request: DatasetRequest) -> None:
        """List the files. None is stored until `unpack` is called."""
        self._store, self._tenant = store, tenant
        sent = as_source(store, request.file)
        self._is_database = request.study is None and has_several_tables(sent, is_alone=True)
        tree = trees.Tree([sent], []) if self._is_database else trees.read_tree(sent)
        self.warnings = trees.left_out_warning(tree.left_out)
        self.root, self._sent = (
            _without_root(tree.files) if request.study is None else (request.study, tree.files)
        )
        self.name = self.root or request.file.name.removesuffix(".gz").rsplit(".", 1)[0]
        self.databases: dict[str, str] = {}  # by each one's path: what its tables' start with
        self._sent = [part for file in self._sent for part in self._parts_of(file)]
        self._omitted = request.unchanged
        paths = [*(x.name for x in self._sent if x.name not in self.databases), *self._omitted]
        if causes := list(trees.path_faults([f"{self.name}/{path}" for path in paths])):
            raise trees.refusal(self.name, causes)
        self.earlier = latest_study(store, tenant, owner_id, self.name)
        self.earlier = self.earlier or _with_these_paths(store, tenant, owner_id, paths)
        self._before = {x.path: x for x in files_of(store, self.earlier)} if self.earlier else {}
        self.digests: dict[str, Mapping[str, str]] = {}
        self.unchanged: dict[str, StudyEntry] = {}
        self._new: dict[str, Blob] = {}

    def _parts_of(self, file: Source) -> list[Source]:
        """Return a file, or the schema and the tables of a database that has several."""
        if not has_several_tables(file):
            return [file]
        self.warnings = [*self.warnings, *losses_of(file)]
        self.databases[file.name] = "" if self._is_database else f"{file.name}/"
        return split_tables(file, self.databases[file.name])

    def unpack(self) -> None:
        """Store each file that the last issue did not have."""
        stored = {path: entry for entry in self._before.values() for path in entry.digests}
        lacking = [
            f"{path} was not sent, and the last issue of {self.name} does not have it. Send it."
            for path, digest in self._omitted.items()
            if not (x := stored.get(path)) or x.digests[path] != digest or not self._exists(x)
        ]
        if lacking:
            raise trees.refusal(self.name, lacking)
        omitted = (Source(x, partial(self._open_stored, stored[x], x)) for x in self._omitted)
        files = group_filesets(sorted([*self._sent, *omitted], key=lambda file: file.name))
        small: dict[str, Blob] = {}
        for file in sorted(files, key=lambda file: file.name):
            members = file.files if isinstance(file, FileGroup) else (file,)
            digests = {x.name: self._omitted.get(x.name, "") for x in members}
            entry, blob = self._before.get(file.name), None
            if not (entry and entry.digests == digests):
                blob, digests = self._store_file(members)
            self.digests[file.name] = digests
            if entry and entry.digests == digests and self._exists(entry):
                self.unchanged[file.name] = entry
                self._discard(blob)
            elif blob and (twin := small.get(blob.sha256) or self._passed.get(blob.sha256)):
                self._discard(blob)
                self._new[file.name] = replace(twin, name=file.name)
            elif blob:
                self._new[file.name] = small[blob.sha256] = blob

    @property
    def is_as_before(self) -> bool:
        """Whether the folder has just the files of the last issue."""
        return not self._new and len(self.unchanged) == len(self._before)

    @property
    def new_blobs(self) -> list[Blob]:
        return list(self._new.values())

    def blob(self, path: str) -> Blob:
        """Return the blob of the file at this path, under that name."""
        return self._new.get(path) or replace(self._blob_of(self.unchanged[path]), name=path)

    def sources(self) -> list[Source]:
        return [as_source(self._store, self.blob(path)) for path in self.digests]

    def discard(self) -> None:
        """Delete the files that were stored for this folder, and that no record has taken."""
        for blob in self._new.values():
            self._discard(blob)

    @cached_property
    def _originals(self) -> dict[str, Blob]:
        found = find_datasets(self._store, self._tenant, datasets_in(self._before.values()))
        return {id: dataset.original for id, dataset in found.items()}

    @cached_property
    def _passed(self) -> dict[str, Blob]:
        """The files that passed through the last issue, by digest. Empty ones are all alike."""
        return {x.blob.sha256: x.blob for x in self._before.values() if x.blob}

    def _exists(self, entry: StudyEntry) -> bool:
        """Tell whether a file of the last issue is still stored. Its dataset may be deleted."""
        return bool(entry.blob) or (entry.is_stored and entry.dataset in self._originals)

    def _blob_of(self, entry: StudyEntry) -> Blob:
        return entry.blob or self._originals[entry.dataset or ""]

    def _open_stored(self, entry: StudyEntry, path: str) -> BinaryIO:
        """Open one path of a file that the last issue had."""
        source = as_source(self._store, self._blob_of(entry))
        if len(entry.digests) > 1:
            members = zips.list_zip(source)
            source = zips.member_source(source, members[list(entry.digests).index(path)])
        return source.open()

    def _store_file(self, members: Sequence[Source]) -> tuple[Blob, dict[str, str]]:
        """Store a file, or a fileset as one zip. Return it with the SHA-256 of each path."""
        pieces: Iterable[bytes] = read_chunks(members[0])
        if len(members) > 1:
            pieces = stream_zip((basename(x.name), read_chunks(x)) for x in members)
        writer, digest = self._store.blobs.writer(), CopyDigest(zip_too=False)
        try:
            for piece in pieces:
                writer.write(piece)
                if len(members) > 1:
                    digest.update(piece)
            blob = writer.commit(members[0].name)
        except BaseException:
            writer.discard()
            raise
        digests = [own for own, _ in digest.files.values()] or [blob.sha256]
        return blob, {x.name: own for x, own in zip(members, digests, strict=True)}

    def _discard(self, blob: Blob | None) -> None:
        if blob:
            self._store.blobs.discard(blob.id)


def _without_root(files: Sequence[Source]) -> tuple[str, Sequence[Source]]:
    """Return the one folder that holds all of a zip's files, if any, and their paths in it."""
    root, slash, _ = files[0].name.partition("/") if files else ("", "", "")
    if not slash or "=" in root or not all(x.name.startswith(f"{root}/") for x in files):
        return "", files
    return root, [replace(x, name=x.name.removeprefix(f"{root}/")) for x in files]


def _with_these_paths(
    store: Store, tenant: str, owner_id: str, paths: Sequence[str]
) -> Study | None:
    """Find a recent study of another name that had most of these paths, as last quarter's has."""
    for study in islice(each_study(store, tenant, owner_id), _LATEST_COMPARED):
        had = {path for entry in files_of(store, study) for path in entry.digests}
        if 2 * len(had.intersection(paths)) > min(len(had), len(paths)):
            return study
    return None
