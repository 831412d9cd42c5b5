"""A pack: many files of a scan, sent as one upload.

    b"DYSCAN1\n" | the header's length (8 bytes, little-endian) | JSON header | the files' bytes

The header also has what only the client knows: what it could not read, and what it left out.
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, BinaryIO, NamedTuple

from dyepack.errors import InputError
from dyepack.files.sources import CHUNK_BYTES, Source, size_of

_MAGIC = b"DYSCAN1\n"
_LONGEST_HEADER = 1 << 30


class Location(NamedTuple):
    """Where a file was found."""

    path: str
    commit: str | None = None  # the first that had it, for a file in a repository's history


class Skipped(NamedTuple):
    """Something that could not be read. The reason is a whole sentence."""

    path: str
    reason: str
    commit: str | None = None


class Tally(NamedTuple):
    """What some contents count for in a scan, whether or not they turn out to hold anything."""

    files: int = 0
    # The files that share the false-accusation bound: those that may hold data, and the others
    # that have numbers with the shape of a pseudonym.
    data: int = 0
    ids: int = 0

    def plus(self, other: Sequence[int]) -> Tally:
        """Add two tallies."""
        return Tally(self.files + other[0], self.data + other[1], self.ids + other[2])


class Entry(NamedTuple):
    """One content in a pack."""

    size: int
    locations: Sequence[Location]
    algorithm: str = "sha1"  # of the digest by which the client would know it again
    # For the main file of a fileset: the name and size of each companion, whose bytes follow it.
    companions: Sequence[tuple[str, int]] = ()

    @property
    def length(self) -> int:
        """How many bytes of the pack it takes."""
        return self.size + sum(size for _, size in self.companions)


@dataclass
class PackHeader:
    """What a pack holds."""

    entries: list[Entry] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    # The listed files, and what the contents that were cleared earlier add to them.
    tally: Tally = field(default_factory=Tally)

    def to_bytes(self) -> bytes:
        """Return all of the pack that comes before its files."""
        text = json.dumps(vars(self)).encode()
        return _MAGIC + len(text).to_bytes(8, "little") + text

    @classmethod
    def read(cls, pack: Source) -> tuple[PackHeader, int]:
        """Return a pack's header and the offset of its first file, or refuse the pack."""
        refusal = InputError(f"{pack.name} is not a whole pack. Send other files as `file`.")
        with pack.open() as stream:
            start = stream.read(len(_MAGIC) + 8)
            length = int.from_bytes(start[len(_MAGIC) :], "little")
            if not start.startswith(_MAGIC) or length > _LONGEST_HEADER:
                raise refusal
            text = stream.read(length)
        try:
            fields = json.loads(text)
            header = cls(
                [_entry(*entry) for entry in fields["entries"]],
                [Skipped(str(path), str(why), at) for path, why, at in fields["skipped"]],
                Tally(*map(_count, fields["tally"])),
            )
        except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
            raise refusal from error
        offset = len(start) + length
        if offset + sum(entry.length for entry in header.entries) != size_of(pack):
            raise refusal
        return header, offset


def _entry(size: Any, locations: Any, algorithm: Any, companions: Any) -> Entry:
    """Check an entry that was read from JSON."""
    if not locations or algorithm not in ("sha1", "sha256"):
        raise ValueError
    places = [Location(str(path), commit and str(commit)) for path, commit in locations]
    return Entry(_count(size), places, algorithm, [(str(x), _count(n)) for x, n in companions])


def _count(value: Any) -> int:
    """Check a number that was read from JSON."""
    if int(value) < 0:
        raise ValueError
    return int(value)


def blob_digest(stream: BinaryIO, size: int, algorithm: str = "sha1") -> str:
    """Return git's name for the `size` bytes of a stream."""
    digest = hashlib.new(algorithm, b"blob %d\0" % size)
    while chunk := stream.read(CHUNK_BYTES):
        digest.update(chunk)
    return digest.hexdigest()
