"""List the files under some paths and in their git history, with equal contents once.

This needs no server and no NumPy, since recipients run it too.
"""

import io
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import BinaryIO

from dyepack.domains.genotypes.filesets.members import zip_with_companions
from dyepack.errors import InputError
from dyepack.files.packs import Location, Skipped, blob_digest
from dyepack.files.sources import Source
from dyepack_client.scanning.repositories import Repository, is_repository, linked_repository

LFS_POINTER = b"version https://git-lfs.github.com/spec/v1\n"
_LONGEST_POINTER = 1024


@dataclass(slots=True)
class Content:
    """The bytes that one or more files hold."""

    digest: str  # as git names a blob, so that a history can be listed without being read
    open: Callable[[], BinaryIO]  # It raises InputError if they cannot be read.
    commits: dict[str, str | None] = field(default_factory=dict)  # by path

    @property
    def locations(self) -> list[Location]:
        """The files that hold these bytes."""
        return [Location(*item) for item in self.commits.items()]

    @property
    def source(self) -> Source:
        """The bytes, under the path of the first file that holds them."""
        return Source(next(iter(self.commits)), self.open)


class Listing(ExitStack):
    """All the files under some paths. Contents can be read until it is closed.

    Paths are shown relative to the folder, if only one is given. No link inside a folder is
    followed. `on_file` is told how many files have been listed so far.
    """

    def __init__(
        self,
        paths: Iterable[str | os.PathLike[str]],
        on_file: Callable[[int], None] = lambda count: None,
    ) -> None:
        super().__init__()
        self.contents: dict[str, Content] = {}  # by digest
        self.skipped: list[Skipped] = []
        self.files = 0  # each version of a path counts once
        self._on_file = on_file
        given = list(dict.fromkeys(Path(path).expanduser() for path in paths))
        for path in given:
            if not (os.path.isdir(path) or os.path.isfile(path)):
                cause = "is no file or folder" if os.path.exists(path) else "does not exist"
                raise InputError(f"{path} {cause}.")
        self._roots = [path.resolve() for path in given]
        self._repositories: set[Path] = set()
        for path in given:
            shown = _as_text(path.as_posix() if len(given) > 1 else path.name)
            if not path.is_dir():
                for file in _with_companions(path):
                    self._add_file(
                        str(file), shown.removesuffix(_as_text(path.name)) + _as_text(file.name)
                    )
            else:
                self._add_folder(path, f"{shown}/" if len(given) > 1 and shown != "." else "")

    def __iter__(self) -> Iterator[Content]:
        return iter(self.contents.values())

    def _add_folder(self, root: Path, root_prefix: str) -> None:
        """List a folder's files and repositories. A prefix is what their paths start with."""
        waiting = [(str(root), root_prefix)]
        histories: list[tuple[Path, str]] = []
        while waiting:
            folder, prefix = waiting.pop()
            try:
                entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
            except OSError as error:
                self.skipped.append(Skipped(prefix[:-1] or ".", _cannot_read(error)))
                continue
            if any(x.name == "HEAD" for x in entries) and is_repository(Path(folder)):
                histories.append((Path(folder).resolve(), prefix))
                entries = [entry for entry in entries if entry.name not in ("objects", "index")]
            for entry in entries:
                path = prefix + _as_text(entry.name)
                if entry.is_symlink():
                    self._note_link(entry.path, path)
                elif entry.is_dir():
                    waiting.append((entry.path, f"{path}/"))
                elif entry.name == ".git" and entry.is_file():
                    if linked := linked_repository(Path(entry.path)):
                        histories.insert(0, (linked, f"{path}/"))
                    else:
                        self.skipped.append(Skipped(path, "Its repository is not where it says."))
                elif entry.is_file():  # A pipe or a device holds nothing, and may never end.
                    self._add_file(entry.path, path)
        for git_folder, prefix in histories:
            if git_folder not in self._repositories:
                self._repositories.add(git_folder)
                self._add_history(git_folder, prefix)

    def _note_link(self, link: str, path: str) -> None:
        """List a link as skipped, if what it leads to exists and is not listed anyway."""
        target = Path(os.path.realpath(link))
        if os.path.exists(target) and not any(map(target.is_relative_to, self._roots)):
            reason = "It is a link that leads out of the folder. Scan its target by name."
            self.skipped.append(Skipped(path, reason))

    def _add_file(self, file: str, path: str) -> None:
        """List the `file` on disk, which is shown as `path`."""
        try:
            with open(file, "rb", buffering=0) as stream:
                digest = blob_digest(stream, os.fstat(stream.fileno()).st_size)
        except OSError as error:
            self.skipped.append(Skipped(path, _cannot_read(error)))
        else:
            self._add(digest, partial(open_file, file), Location(path))

    def _add_history(self, git_folder: Path, prefix: str) -> None:
        """List every version of every file in a repository, whose folder is shown as `prefix`."""
        repository = Repository(git_folder)
        self.callback(repository.close)
        # A bare repository has no working tree, so its files are shown inside it.
        tree = prefix.removesuffix(".git/") if f"/{prefix}".endswith("/.git/") else prefix
        for id, path, commit in repository.versions():
            shown = f"{prefix}objects/{id[:2]}/{id[2:]}" if path is None else tree + path
            self._add(id, partial(_open_blob, repository, id), Location(shown, commit))
        if text := repository.messages():
            digest = blob_digest(io.BytesIO(text), len(text))
            self._add(digest, partial(io.BytesIO, text), Location(f"{prefix}commit messages"))
        faults = dict.fromkeys(repository.faults)
        self.skipped += [Skipped(prefix[:-1] or ".", fault) for fault in faults]

    def _add(self, digest: str, opener: Callable[[], BinaryIO], location: Location) -> None:
        """Note that the file at `location` holds the content with this digest."""
        if digest not in self.contents:
            self.contents[digest] = Content(digest, opener)
        commits = self.contents[digest].commits
        self.files += location.path not in commits
        commits[location.path] = commits.get(location.path) or location.commit
        self._on_file(self.files)


def _with_companions(file: Path) -> list[Path]:
    """Return a file with those that it cannot be read without, such as the .fam of a .bed."""
    with suppress(InputError, OSError):
        if fileset := zip_with_companions(file):
            return fileset.paths
    return [file]


def open_file(file: str) -> BinaryIO:
    """Open a file on disk. It is refused if it only points to its content."""
    try:
        stream = open(file, "rb")  # noqa: SIM115
        start = stream.peek(_LONGEST_POINTER)
    except OSError as error:
        raise InputError(_cannot_read(error)) from error
    if start.startswith(LFS_POINTER):
        stream.close()
        raise _pointer_error()
    return stream


def _open_blob(repository: Repository, id: str) -> BinaryIO:
    """Open a file of a repository's history, or the local file that Git LFS keeps for it."""
    data = repository.read(id)
    if not data.startswith(LFS_POINTER):
        return io.BytesIO(data)
    name = data.partition(b"oid sha256:")[2][:64].decode(errors="replace")
    kept = repository.folder / "lfs" / "objects" / name[:2] / name[2:4] / name
    if name.isalnum() and kept.is_file() and not kept.is_symlink():
        return open_file(str(kept))
    raise _pointer_error()


def _pointer_error() -> InputError:
    return InputError(
        "It is a Git LFS pointer, and its content is not here. Run `git lfs fetch --all` and "
        "`git lfs checkout`, and scan again."
    )


def _cannot_read(error: OSError) -> str:
    return f"It could not be read: {error.strerror or error}."


def _as_text(name: str) -> str:
    """Return a file's name with any bytes that are not UTF-8 replaced."""
    return name if name.isascii() else os.fsencode(name).decode(errors="replace")
