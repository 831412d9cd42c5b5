"""Write a recipient's copy of a study as a folder, which appears whole or not at all.

The new tree is built beside its place, and then takes that place in one step. A file that has not
changed is linked into it, and so is neither fetched nor written again.
"""

import ctypes
import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from dyepack.errors import InputError
from dyepack.files.folders import sync_folder
from dyepack.files.trees import path_faults
from dyepack.progress import Progress, silent
from dyepack.wording import counted
from dyepack_client.atomic import require_short_names
from dyepack_client.digests import Digests
from dyepack_client.errors import ServiceError
from dyepack_client.filesets import fetch_fileset
from dyepack_client.gateway import Gateway, Json, record_path
from dyepack_client.partial import require_room

_CURRENT_FOLDER, _EXCHANGE = -100, 2  # AT_FDCWD and RENAME_EXCHANGE, of Linux's renameat2
_SET_ASIDE = ".dyepack-replaced"


def check_folder_outputs(places: Collection[Path], folder: Path) -> None:
    """Refuse, before any work is done, places for the copies of `folder` that will not do."""
    for place in places:
        require_short_names(place)
        if place.is_symlink() or (place.exists() and not place.is_dir()):
            raise InputError(f"{place} is not a folder. Remove it, or choose another `out`.")
        if place.resolve().is_relative_to(folder) or folder.is_relative_to(place.resolve()):
            raise InputError(
                f"The copy {place} and the folder {folder} would lie one inside the other. Choose "
                "an `out` outside the folder."
            )
        parent = next(x for x in place.absolute().parents if os.path.lexists(x))
        if not (parent.is_dir() and os.access(parent, os.W_OK | os.X_OK)):
            raise InputError(f"{parent} is not a folder that you can write to.")


def write_tree(
    gateway: Gateway, study: str, recipient: str, folder: Path, mode: int, progress: Progress
) -> tuple[Path, list[str]]:
    """Write a recipient's copy of a study into `folder`. Return its path, and any warning."""
    route = record_path("studies", study)
    tree = gateway.get(f"{route}/tree", recipient=recipient)
    files, paths = tree["items"], [path for file in tree["items"] for path in file["paths"]]
    if fault := next(path_faults([f"{tree['name']}/{path}" for path in paths]), None):
        raise ServiceError(f"The gateway gave a tree that cannot be written. {fault}")
    place = folder / tree["name"]
    with _building(place) as new, Digests(place) as digests:
        kept = [file for file in files if _is_at(place, file, digests)]
        strays = _strays(place, paths)
        if len(kept) == len(files) and place.is_dir() and not strays:
            return place, []
        wanted = {file["number"] for file in files} - {file["number"] for file in kept}
        require_room({new / x["paths"][0]: x["size"] for x in files if x["number"] in wanted})
        for done, file in enumerate(files):
            progress(done / len(files), file["paths"][0])
            if file["number"] in wanted:
                _fetch(gateway, f"{route}/files/{file['number']}", recipient, file, new, mode)
            else:
                _link(place, new, file["paths"])
        for stray in _strays(new, paths):  # of an earlier try, which was cut short
            shutil.rmtree(new / stray) if stray.endswith("/") else (new / stray).unlink()
        for parent, _, _ in os.walk(new):
            sync_folder(Path(parent))
        warnings = _set_aside(place, strays) if strays else []
        _exchange(new, place)
        shutil.rmtree(new, ignore_errors=True)
        for file in kept:
            for path, digest in zip(file["paths"], file["sha256"], strict=True):
                digests.remember(place / path, digest)
    return place, warnings


@contextmanager
def _building(place: Path) -> Iterator[Path]:
    """Yield where to build the tree for `place`, once no other process is building it."""
    place.parent.mkdir(parents=True, exist_ok=True)
    tag = hashlib.sha256(os.fsencode(place.name)).hexdigest()[:16]
    with ExitStack() as held:
        with suppress(OSError, ImportError):  # Some file systems have no locks, nor has Windows.
            import fcntl

            held.callback(os.close, lock := os.open(place.parent, os.O_RDONLY))
            fcntl.flock(lock, fcntl.LOCK_EX)
        if (new := place.with_name(f".dyepack-{tag}.partial")).is_symlink() or new.is_file():
            new.unlink()
        yield new


def _is_at(place: Path, file: Json, digests: Digests) -> bool:
    """Tell whether the tree at `place` has this file of the copy already, byte for byte."""
    if not file["sha256"]:
        return False
    with suppress(OSError):
        return all(
            (place / x).is_dir()
            if x.endswith("/")
            else (place / x).is_file(follow_symlinks=False) and digests.of(place / x) == digest
            for x, digest in zip(file["paths"], file["sha256"], strict=True)
        )
    return False


def _strays(place: Path, paths: Sequence[str]) -> list[str]:
    """List what lies under `place` and is not among `paths`. A folder's path ends in a slash."""
    wanted = {x[: at + 1] for x in paths for at, letter in enumerate(x) if letter == "/"} | {*paths}
    strays = []
    for parent, folders, names in place.walk():
        prefix = "" if parent == place else f"{parent.relative_to(place).as_posix()}/"
        found = [*names, *(f"{name}/" for name in folders)]
        strays += [prefix + name for name in found if prefix + name not in wanted]
        folders[:] = [name for name in folders if f"{prefix}{name}/" in wanted]
    return sorted(strays)


def _fetch(gateway: Gateway, route: str, recipient: str, file: Json, new: Path, mode: int) -> None:
    places = [new / path for path in file["paths"]]
    if file["paths"][0].endswith("/"):
        places[0].mkdir(parents=True, exist_ok=True)
    elif len(places) > 1:
        fetch_fileset(gateway, route, places, mode, silent, recipient=recipient)
    else:
        gateway.fetch(route, places[0], mode, recipient=recipient)


def _link(old: Path, new: Path, paths: Sequence[str]) -> None:
    """Give the tree `new` these paths of the tree `old`, without copying if the disk allows."""
    for path in paths:
        (new / path.rpartition("/")[0]).mkdir(parents=True, exist_ok=True)
        if not path.endswith("/"):
            (new / path).unlink(missing_ok=True)
            try:
                os.link(old / path, new / path, follow_symlinks=False)
            except OSError:
                shutil.copy2(old / path, new / path, follow_symlinks=False)


def _set_aside(place: Path, strays: Sequence[str]) -> list[str]:
    """Keep what an old tree has beside the copy, outside the recipient's folder, and say so."""
    (home := place.parent.parent / _SET_ASIDE).mkdir(0o700, exist_ok=True)
    aside = Path(tempfile.mkdtemp(prefix="", dir=home))
    for stray in strays:
        if stray.endswith("/"):
            shutil.copytree(place / stray, aside / stray, symlinks=True)
        else:
            _link(place, aside, [stray])
    return [
        f"{place} had {counted(len(strays), 'file or folder', 'files or folders')} that this copy "
        f"has not, such as {strays[0]}. Those are now in {aside}: delete it when you have looked."
    ]


def _exchange(new: Path, place: Path) -> None:
    """Put the tree `new` at `place`, and leave at `new` any tree that was there."""
    if not place.exists():
        new.rename(place)
    else:
        exchange = sys.platform == "linux" and getattr(ctypes.CDLL(None), "renameat2", None)
        ends = (_CURRENT_FOLDER, os.fsencode(new), _CURRENT_FOLDER, os.fsencode(place))
        if not exchange or exchange(*ends, _EXCHANGE):
            # For a moment there is then no tree, but there is never a part of one.
            shutil.rmtree(old := new.with_suffix(".old"), ignore_errors=True)
            place.rename(old)
            new.rename(place)
            old.rename(new)
    sync_folder(place.parent)
