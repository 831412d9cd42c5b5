"""A folder on its way to the gateway, as one zip of the files that the gateway does not have."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dyepack.domains.genotypes.filesets.members import is_zip_of_several
from dyepack.errors import InputError
from dyepack.files import trees
from dyepack.files.sources import Source
from dyepack.files.stored_zips import VirtualZip
from dyepack_client.digests import Digests
from dyepack_client.files import Data, File, as_file, stamp_of
from dyepack_client.gateway import Gateway, record_path
from dyepack_client.results import Registered
from dyepack_client.watching import naming_files


@dataclass(frozen=True)
class Folder(File):
    """A folder's files, by their paths in it. It reads as a zip of them."""

    files: dict[str, Path] = field(default_factory=dict, repr=False)
    left_out: Sequence[str] = ()
    causes: Sequence[str] = ()  # why it cannot be issued

    def __post_init__(self) -> None:
        paths = [Path(os.devnull) if x.endswith("/") else y for x, y in self.files.items()]
        object.__setattr__(self, "parcel", VirtualZip(paths, list(self.files)))

    @property
    def stamp(self) -> str:
        return stamp_of(self.paths, list(self.files))


def as_originals(data: Data | Sequence[Data]) -> list[File]:
    """Return what is to be issued as files, and as a `Folder` for each path that is one."""
    several: Any = data if isinstance(data, list | tuple) else [data]
    if not several:
        raise InputError("Give at least one file.")
    return [read_folder(Path(x).expanduser()) if _is_folder(x) else as_file(x) for x in several]


def is_study(file: File) -> bool:
    """Tell whether this goes out as a study: a folder, or a zip of several data files."""
    if file.parcel:
        return isinstance(file, Folder)
    return is_zip_of_several(Source(file.name, file.open))


def read_folder(given: Path) -> Folder:
    """List a folder's files, and note all that stands in the way of issuing it."""
    root, files = given.resolve(), dict[str, Path]()
    left_out: list[str] = []
    causes: list[str] = []

    def visit(folder: Path, prefix: str) -> None:
        try:
            names = sorted(os.listdir(folder))
        except OSError as error:
            causes.append(f"{given / prefix} cannot be read: {error.strerror}.")
            return
        count = len(files)
        for name in names:
            path, inside = folder / name, prefix + name
            if trees.litter_in(name):
                left_out.append(inside)
            elif cause := _why_unfit(path, root):
                causes.append(f"{given / inside} {cause}")
            elif not path.is_dir():
                files[inside] = path
            elif path.is_symlink():
                left_out.append(f"{inside} (a link to another of its folders)")
            elif len(files) <= trees.MOST_FILES:
                visit(path, inside + "/")
        if prefix and len(files) == count:
            files[prefix] = folder

    visit(root, "")
    causes += (faults := list(trees.path_faults(list(files))))
    if not causes and all(path.endswith("/") for path in files):
        causes.append(f"{given} is a folder with no file in it.")
    name = Path(os.path.abspath(given)).name or "study"
    normal = {} if faults else {trees.normal_path(x): path for x, path in files.items()}
    return Folder(name, root, normal, left_out, causes)


def paths_in(options: Mapping[str, Any]) -> list[Path | None]:
    """Return the paths of the files that these options name, and that their spec names."""
    names = ("protect", "pedigree", "panel", "to_file")
    given = [options[x] for x in names if isinstance(options.get(x), str | os.PathLike)]
    paths: list[Path | None] = [Path(path).expanduser() for path in given]
    if spec := options.get("spec"):
        paths += [spec.file.path, *spec.people_paths().values()]
    return paths


def without(folder: Folder, paths: Iterable[Path | None]) -> Folder:
    """Leave out of a folder the files that say how to issue it, such as its spec."""
    unwanted = {path.resolve() for path in paths if path}
    gone = [x for x, path in folder.files.items() if unwanted and path.resolve() in unwanted]
    files = {x: path for x, path in folder.files.items() if x not in gone}
    return Folder(folder.name, folder.content, files, [*folder.left_out, *gone], folder.causes)


def form_files(gateway: Gateway, folder: Folder, owner: str) -> dict[str, File]:
    """Return the `file` and `unchanged` of a form. What the last issue had is not sent again."""
    known = dict(_last_issued(gateway, owner, folder.name))
    with Digests(Path(str(folder.content))) as digests:
        unchanged = {
            x: known[x]
            for x, path in folder.files.items()
            if x in known and path.is_file() and digests.of(path) == known[x]
        }
    files = {x: path for x, path in folder.files.items() if x not in unchanged}
    listing = File("unchanged.json", json.dumps(unchanged).encode())
    return {"file": Folder(folder.name, folder.content, files), "unchanged": listing}


def study_warnings(registered: Registered) -> list[str]:
    """Return the warnings of a study's registration, each with the name of what it is about."""
    assert registered.study
    by_file = [(x["path"], x["warnings"]) for x in registered.datasets]
    return naming_files([(registered.study.name, registered.study.warnings), *by_file])


def _last_issued(gateway: Gateway, owner: str, name: str) -> Iterator[tuple[str, str]]:
    """Yield each path of the latest study with this name, with the SHA-256 that it had."""
    page = gateway.get("/v1/studies", owner=owner, name=name, limit=1)
    for study in page["items"]:
        for file in gateway.get(f"{record_path('studies', study['id'])}/files")["items"]:
            yield from file["digests"].items() if file["is_stored"] else ()


def _is_folder(data: Data) -> bool:
    return isinstance(data, str | os.PathLike) and os.path.isdir(os.path.expanduser(data))


def _why_unfit(path: Path, root: Path) -> str | None:
    """Say why something in a folder cannot go into its copies, as the rest of a sentence."""
    if path.is_symlink():
        if not path.exists():
            return "is a symbolic link that leads nowhere. Remove it."
        if not (target := path.resolve()).is_relative_to(root):
            return (
                f"is a symbolic link that leads out of the folder, to {target}. Remove it, or put "
                "a copy in its place."
            )
        if trees.litter_in(target.relative_to(root).as_posix()):
            return f"is a symbolic link to {target}, which is left out. Put a copy in its place."
    if not (path.is_dir() or path.is_file()):
        return "is a pipe, a socket or a device. Remove it."
    return None if os.access(path, os.R_OK) else "cannot be read. Check its permissions."
