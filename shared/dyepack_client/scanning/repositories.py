"""Read every object of a local git repository, with no use of git, its hooks or its config.

Objects are listed from the object store and not from refs, so stashes, reflogs, deleted branches
and files that were only ever staged are all covered.
"""

import mmap
import os
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from heapq import heappop, heappush
from pathlib import Path
from typing import Any, NamedTuple

from dyepack.errors import InputError

_COMMIT, _TREE, _BLOB, _TAG, _OFFSET_DELTA, _NAME_DELTA = 1, 2, 3, 4, 6, 7
_TYPES = {b"commit": _COMMIT, b"tree": _TREE, b"blob": _BLOB, b"tag": _TAG}
_FOLDER, _LINK, _SUBMODULE = 0o040000, 0o120000, 0o160000
_KIND_BITS = 0o170000
# A few trees that each name the next many times would otherwise stand for billions of paths.
_MOST_PLACES_OF_A_TREE = 16
_LARGEST_OBJECT = 2 << 30
_SHA256 = re.compile(rb"(?im)^\s*objectformat\s*=\s*sha256")
_COMMIT_TIME = re.compile(rb"(?m)^committer .*> (\d+) ")


class Version(NamedTuple):
    """One content that a path has had."""

    id: str
    path: str | None  # None if no commit, tree or index names it
    commit: str | None  # the first that had it


def is_repository(folder: Path) -> bool:
    """Tell whether a folder is a bare repository, or the .git of a working tree."""
    return os.path.isfile(folder / "HEAD") and os.path.isdir(folder / "objects")


def linked_repository(file: Path) -> Path | None:
    """Return the repository that a .git file points to, as in a submodule or a worktree."""
    with suppress(OSError, ValueError):
        with file.open("rb") as stream:
            target = stream.read(4096).removeprefix(b"gitdir:").strip()
        folder = file.parent / os.fsdecode(target)
        if os.path.isfile(folder / "commondir"):
            folder /= os.fsdecode((folder / "commondir").read_bytes().strip())
        return folder.resolve() if is_repository(folder) else None
    return None


class Repository:
    """The objects in one git folder. `faults` says what of them could not be listed."""

    def __init__(self, folder: Path) -> None:
        from dulwich.object_format import SHA1, SHA256

        self.folder = folder
        self.faults: list[str] = []
        self._format = SHA1
        with suppress(OSError):
            if (config := folder / "config").is_file() and _SHA256.search(config.read_bytes()):
                self._format = SHA256
        size = self._format.oid_length
        self._tree_entry = re.compile(rb"(?s)([0-7]+) ([^\0]*)\0(.{%d})" % size)
        self._packs: list[Any] = []
        self._types: dict[str, int] = {}
        self._stored_in: dict[str, Any] = {}  # for each object, its pack or its own file
        for store in self._object_folders():
            self._list_packed(store)
            self._list_loose(store)
        if os.path.exists(folder / "shallow"):
            self.faults.append(
                "This is a shallow clone, so its older history is not here to be read. "
                "Run `git fetch --unshallow`, and scan it again."
            )

    def close(self) -> None:
        """Close the pack files."""
        for pack in self._packs:
            with suppress(BufferError):
                pack.close()

    def read(self, id: str) -> bytes:
        """Return an object's content, or raise InputError if it is missing or damaged."""
        if (place := self._stored_in.get(id)) is None:
            raise InputError(
                f"Git object {id} is missing, as in a partial clone. Make a full clone."
            )
        try:
            if isinstance(place, Path):
                stream = zlib.decompressobj()
                data = stream.decompress(place.read_bytes(), _LARGEST_OBJECT)
                if not stream.eof:
                    raise zlib.error
                return data.partition(b"\0")[2]
            return place.get_raw(bytes.fromhex(id))[1]
        except Exception as error:  # dulwich raises many kinds for a damaged pack
            raise InputError(
                f"Git object {id} is damaged, or too large. Check it with `git fsck`."
            ) from error

    def versions(self) -> Iterator[Version]:
        """Yield every file of the history, oldest first, then those that no commit has."""
        visited, places, named = set[tuple[str, str]](), Counter[str](), set[str]()

        def files_under(root: str, commit: str | None) -> Iterator[Version]:
            waiting = [(root, "")]
            while waiting:
                tree, prefix = place = waiting.pop()
                if place in visited or places[tree] >= _MOST_PLACES_OF_A_TREE:
                    continue
                visited.add(place)
                places[tree] += 1
                for mode, name, raw_id in self._tree_entry.findall(self._read_or_note(tree)):
                    kind, id = int(mode, 8) & _KIND_BITS, raw_id.hex()
                    path = prefix + name.decode(errors="replace")
                    if kind == _FOLDER:
                        waiting.append((id, f"{path}/"))
                    elif kind != _SUBMODULE and (id, path) not in visited:
                        visited.add((id, path))
                        named.add(id)
                        if kind != _LINK:
                            yield Version(id, path, commit)

        for commit, tree in self._commits():
            yield from files_under(tree, commit)
        for id, path in self._staged():
            if (id, path) not in visited:
                named.add(id)
                yield Version(id, path, None)
        for tree in [id for id in self._ids(_TREE) if id not in places]:
            if tree not in places:
                yield from files_under(tree, None)
        yield from (Version(id, None, None) for id in self._ids(_BLOB) if id not in named)

    def messages(self) -> bytes:
        """Return the messages of all commits and tags as one text. Data gets pasted there too."""
        objects = map(self._read_or_note, [*self._ids(_COMMIT), *self._ids(_TAG)])
        return b"\n".join(one.partition(b"\n\n")[2] for one in objects)

    def _ids(self, kind: int) -> list[str]:
        """List the objects of one type, in the same order each time."""
        return sorted(id for id, own in self._types.items() if own == kind)

    def _commits(self) -> Iterator[tuple[str, str]]:
        """Yield each commit with its tree: parents first, and otherwise by time."""
        trees, times, parents = {}, {}, {}
        for id in self._ids(_COMMIT):
            header = self._read_or_note(id).partition(b"\n\n")[0]
            if tree := re.match(rb"tree ([0-9a-f]+)\n", header):
                trees[id] = tree[1].decode()
                times[id] = int(time[1]) if (time := _COMMIT_TIME.search(header)) else 0
                parents[id] = [x.decode() for x in re.findall(rb"(?m)^parent (\w+)$", header)]
        order = TopologicalSorter({id: trees.keys() & own for id, own in parents.items()})
        try:
            order.prepare()
        except CycleError:  # Only objects with forged ids can form a circle.
            yield from trees.items()
            return
        ready: list[tuple[int, str]] = []
        while order.is_active():
            for id in order.get_ready():
                heappush(ready, (times[id], id))
            order.done(id := heappop(ready)[1])
            yield id, trees[id]

    def _staged(self) -> list[tuple[str, str]]:
        """List the id and path of each file in the index."""
        from dulwich.index import Index

        # The index only gives names. If it cannot be read, its files are listed without them.
        with suppress(Exception):
            if (file := self.folder / "index").is_file():
                entries: Any = Index(file, object_format=self._format).items()
                files = ((x.sha.decode(), path) for path, x in entries if hasattr(x, "sha"))
                return [
                    (id, path.decode(errors="replace"))
                    for id, path in files
                    if self._types.get(id) == _BLOB
                ]
        return []

    def _read_or_note(self, id: str) -> bytes:
        """Return an object's content, or nothing if it cannot be read, which `faults` then says."""
        try:
            return self.read(id)
        except InputError as error:
            self.faults.append(str(error))
            return b""

    def _object_folders(self) -> list[Path]:
        """List the repository's folder of objects, and those that it borrows objects from."""
        folders = [(self.folder / "objects").resolve()]
        for folder in folders:
            with suppress(OSError, ValueError):
                if (listed := folder / "info" / "alternates").is_file():
                    lines = os.fsdecode(listed.read_bytes()).splitlines()
                    others = [(folder / line).resolve() for line in lines if line]
                    folders += [x for x in dict.fromkeys(others) if x not in folders and x.is_dir()]
        return folders

    def _list_loose(self, store: Path) -> None:
        """Note the type of each object that has a file of its own in `store`."""
        for file in store.glob("[0-9a-f][0-9a-f]/*"):
            id = file.parent.name + file.name
            if len(id) == self._format.hex_length and id not in self._types and file.is_file():
                try:
                    with file.open("rb") as stream:
                        start = zlib.decompressobj().decompress(stream.read(4096), 16)
                    self._types[id] = _TYPES[start.partition(b" ")[0]]
                except OSError, zlib.error, KeyError:
                    self._types[id] = _BLOB  # Whoever reads it learns of the damage.
                self._stored_in[id] = file

    def _list_packed(self, store: Path) -> None:
        """Note the type of each object in the packs of `store`."""
        from dulwich.pack import Pack

        for file in sorted(filter(Path.is_file, store.glob("pack/*.pack"))):
            try:
                self._packs.append(pack := Pack(str(file)[:-5], object_format=self._format))
                offsets = {bytes(id): offset for id, offset, _ in pack.index.iterentries()}
                with (
                    file.open("rb") as stream,
                    mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data,
                ):
                    known: dict[int, int] = {}
                    for id, offset in offsets.items():
                        self._types[id.hex()] = _type_at(data, offset, offsets, known)
                        self._stored_in[id.hex()] = pack
            except Exception:  # dulwich raises many kinds for a damaged pack
                self.faults.append(
                    f"{file.name} is damaged or has no index, so not all of the history was read. "
                    "Clone the repository again."
                )


def _type_at(data: mmap.mmap, offset: int, offsets: dict[bytes, int], known: dict[int, int]) -> int:
    """Return the type of the object at `offset` in a pack, without inflating anything.

    A delta has the type of its base. `offsets` is the pack's index, and `known` a cache by offset.
    """
    chain = []
    while offset not in known:
        chain.append(offset)
        if len(chain) > len(offsets):
            raise ValueError("The deltas form a circle.")
        kind, at = data[offset] >> 4 & 7, offset
        while data[at] & 0x80:  # the object's size
            at += 1
        if kind == _NAME_DELTA:
            offset = offsets[data[at + 1 : at + 1 + len(next(iter(offsets)))]]
        elif kind == _OFFSET_DELTA:
            distance = data[(at := at + 1)] & 0x7F
            while data[at] & 0x80:
                distance = (distance + 1) << 7 | data[(at := at + 1)] & 0x7F
            offset -= distance
        else:
            known[offset] = kind
    known.update(dict.fromkeys(chain, known[offset]))
    return known[offset]
