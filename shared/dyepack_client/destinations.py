"""Where a command may write: inside --out, one folder a recipient, and never onto its input."""

import hashlib
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from dyepack.errors import InputError
from dyepack_client.atomic import LONGEST_NAME, atomic_file, require_short_names

_TAG = "%~"
_PIECE_BYTES = 1 << 20
# Separators, control characters, names of dots alone, and a % that would read as our own.
_UNSAFE = re.compile(r"[/\\\x00-\x1f\x7f]|\A\.+\Z|%(?=[0-9A-Fa-f]{2}|~)")


def copy_paths(out: Path, recipients: Iterable[str], filename: str) -> dict[str, Path]:
    """`out/NAME/filename` for each recipient, with no two folders alike on any file system.

    Names that differ only by case or Unicode form are one folder on macOS and Windows, where the
    copies may well be moved. The later of two such names gets a tag, here and in later runs.
    """
    require_short_names(out)
    present = set(os.listdir(out)) if out.is_dir() else set()
    taken = {_folded(entry) for entry in present}
    paths = {}
    for recipient in dict.fromkeys(recipients):
        name = _UNSAFE.sub(lambda found: "".join(f"%{ord(c):02X}" for c in found[0]), recipient)
        tagged = _tagged(name, recipient)
        clashes = name not in present and _folded(name) in taken
        if clashes or tagged in present or len(name.encode()) > LONGEST_NAME:
            name = tagged
        taken.add(_folded(name))
        folder = out / name
        if folder.is_symlink() or (folder.exists() and not folder.is_dir()):
            kind = "a symbolic link" if folder.is_symlink() else "a file"
            raise InputError(
                f"{folder} is {kind}, so the copy for {recipient} cannot go there. "
                "Remove it, or choose another `out`."
            )
        paths[recipient] = folder / filename
    return paths


def check_outputs(outputs: Iterable[Path], inputs: Iterable[Path | None]) -> None:
    """Refuse, before any work is done, a path that cannot be written or that is an input."""
    sources = [source for source in inputs if source and source.exists()]
    for path in outputs:
        require_short_names(path)
        if path.is_dir():
            raise InputError(f"{path} is a folder. Remove it, or choose another place.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file. Choose another place.")
        if path.exists() and any(path.samefile(source) for source in sources):
            raise InputError(f"Writing {path} would overwrite an input. Choose another place.")
        parent = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
        if not (parent.is_dir() and os.access(parent, os.W_OK | os.X_OK)):
            raise InputError(f"{parent} is not a folder that you can write to.")


@contextmanager
def output_file(path: Path, mode: int = 0o600) -> Iterator[BinaryIO]:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_file(path, mode) as file:
        yield file


@contextmanager
def noting_replacement(paths: Sequence[Path], replaced: list[Path]) -> Iterator[None]:
    """Add the first path to `replaced` if the block puts other content in any file that existed."""
    with ExitStack() as opened:
        # An open file stays readable after another has been renamed over it.
        readable = (path for path in paths if path.is_file() and os.access(path, os.R_OK))
        earlier = {path: opened.enter_context(path.open("rb")) for path in readable}
        yield
        if any(_differs(old, path) for path, old in earlier.items()):
            replaced.append(paths[0])


def replacement_warning(replaced: Sequence[Path]) -> str:
    more = f" (and {len(replaced) - 1:,} more)" * (len(replaced) > 1)
    return (
        f"A different file was at {replaced[0]}{more}, and has been replaced. If it was the copy "
        "of another file of this name, issue that file again with another `out`: its copies will "
        "be the same as before."
    )


def _differs(old: BinaryIO, path: Path) -> bool:
    if os.fstat(old.fileno()).st_size != path.stat().st_size:
        return True
    with path.open("rb") as new:
        while piece := old.read(_PIECE_BYTES):
            if piece != new.read(_PIECE_BYTES):
                return True
    return False


def _folded(name: str) -> str:
    visible = "".join(c for c in name if unicodedata.category(c) != "Cf")
    folded = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", visible).casefold())
    return folded.rstrip(". ")  # Windows drops these


def _tagged(name: str, recipient: str) -> str:
    tag = _TAG + hashlib.sha256(recipient.encode()).hexdigest()[:16]
    return name.encode()[: LONGEST_NAME - len(tag)].decode(errors="ignore") + tag
