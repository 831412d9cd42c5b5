"""Send the contents of a listing in packs, less those that an earlier scan has cleared.

So a scan that was broken off goes on where it stopped, and a second one sends what has changed.
"""

import hashlib
import io
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from itertools import batched
from typing import BinaryIO

from dyepack.domains.genotypes.filesets.members import group_filesets
from dyepack.errors import InputError
from dyepack.files.packs import Entry, PackHeader, Skipped, Tally
from dyepack.files.sources import FileGroup, Source
from dyepack.files.streams import ByteRange, concatenate
from dyepack.progress import Progress, silent
from dyepack_client.gateway import Gateway
from dyepack_client.scanning.listing import Content, Listing
from dyepack_client.uploads import send_in_parts

_DIGESTS_AT_ONCE = 20_000
_PACK_BYTES = 48 << 20
# Packs double in size after every so many, since a tenant may have only 1,000 uploads waiting.
_PACKS_OF_A_SIZE = 80
_HELD_BYTES = 8 << 20  # A larger file on disk is read only as it is sent.
_OF_A_FILESET = re.compile(r"(?i)\.(bed|bim|fam|[pb]gen|pvar(\.zst)?|psam|sample|ped|map)$")


@dataclass
class _Pack:
    """A pack that is being filled. It has what `send_in_parts` needs of a file."""

    header: PackHeader = field(default_factory=PackHeader)
    ranges: list[ByteRange] = field(default_factory=list)
    digests: list[str] = field(default_factory=list)
    name = text_name = "A pack of files"

    @cached_property
    def _whole(self) -> list[ByteRange]:
        return [ByteRange.of(self.header.to_bytes()), *self.ranges]

    @property
    def size(self) -> int:
        return sum(part.size for part in self._whole)

    @property
    def stamp(self) -> str:
        return hashlib.sha256(self.header.to_bytes() + "".join(self.digests).encode()).hexdigest()

    def open(self) -> BinaryIO:
        return concatenate(self._whole)


def send_listing(gateway: Gateway, listing: Listing, progress: Progress) -> list[str]:
    """Upload what a scan of the listing needs, and return the ids of the uploads."""
    companions = _filesets(listing)
    known = [digest for digest in listing.contents if digest not in companions]
    cleared, tally = set(), Tally(listing.files)
    for digests in batched(known, _DIGESTS_AT_ONCE, strict=False):
        answer = gateway.post("/v1/cleared", {"digests": digests})
        cleared.update(answer["cleared"])
        tally = tally.plus(answer["tally"])
    wanted = [content for content in listing if content.digest not in cleared]
    first = _Pack(PackHeader([], list(listing.skipped), tally))
    uploads, sent, sending = list[str](), 0, None
    # One pack travels while the next is read.
    with ThreadPoolExecutor(1) as aside:
        for pack in _packs(first, wanted, companions):
            uploads += [sending.result()] if sending else []
            progress(sent / max(len(wanted), 1), f"{sent:,} of {len(wanted):,} new contents")
            sending = aside.submit(send_in_parts, gateway, pack, silent)
            sent += len(pack.header.entries)
        assert sending
        return [*uploads, sending.result()]


def _filesets(listing: Listing) -> dict[str, list[tuple[str, Content]]]:
    """Return, by the digest of each main file of a fileset, its companions with their paths.

    Of several versions of a companion, that of the same commit is taken, or else the latest.
    """
    versions: dict[str, dict[str | None, Content]] = {}
    for content in listing:
        for path, commit in content.commits.items():
            if _OF_A_FILESET.search(path):
                versions.setdefault(path, {})[commit] = content
    found = {}
    for group in group_filesets([Source(path, io.BytesIO) for path in versions]):
        if isinstance(group, FileGroup) and len(group.files) > 1:
            for commit, main in versions[group.name].items():
                found[main.digest] = [
                    (x.name, versions[x.name].get(commit) or next(iter(versions[x.name].values())))
                    for x in group.files[1:]
                ]
    return found


def _packs(
    pack: _Pack, contents: Sequence[Content], companions: dict[str, list[tuple[str, Content]]]
) -> Iterator[_Pack]:
    """Fill `pack` and further ones with the contents, and yield each when it is full."""
    count, size, held = 0, 0, list[bytes]()

    def end_held() -> None:
        pack.ranges.append(ByteRange.of(b"".join(held)))
        held.clear()

    for content in contents:
        others = companions.get(content.digest, [])
        try:
            parts = [_bytes_of(one) for one in (content, *(other for _, other in others))]
        except (InputError, OSError) as error:
            pack.header.skipped += [Skipped(x, str(error), at) for x, at in content.locations]
            continue
        sizes = [len(part) if isinstance(part, bytes) else part.size for part in parts]
        for part in parts:
            if isinstance(part, bytes):
                held.append(part)
            else:
                end_held()
                pack.ranges.append(part)
        named = [(path, own) for (path, _), own in zip(others, sizes[1:], strict=True)]
        algorithm = "sha1" if len(content.digest) == 40 else "sha256"
        pack.header.entries.append(Entry(sizes[0], content.locations, algorithm, named))
        pack.digests += [content.digest, *(other.digest for _, other in others)]
        if (size := size + sum(sizes)) >= _PACK_BYTES << count // _PACKS_OF_A_SIZE:
            end_held()
            yield pack
            pack, count, size = _Pack(), count + 1, 0
    if not count or pack.header.entries or pack.header.skipped:
        end_held()
        yield pack


def _bytes_of(content: Content) -> bytes | ByteRange:
    """Read a content, unless it is a large file on disk, for which a range is returned."""
    with content.open() as stream:
        size = stream.seek(0, io.SEEK_END)
        if size > _HELD_BYTES and not isinstance(stream, io.BytesIO):
            return ByteRange(content.open, 0, size)
        stream.seek(0)
        return stream.read()
