"""A bundle's container: a zip, whose signed manifest has the digest of every other member.

Only names and contents count, so it may be unpacked and packed again in any way.
"""

import hashlib
import io
import lzma
import os
import re
import struct
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import BinaryIO
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

from dyepack.evidence import signing
from dyepack.evidence.refusals import Unsound, well_formed
from dyepack.evidence.signing import PublicKey, SigningKey

MANIFEST, PUBLIC_KEY = "manifest.json", "public-key.pem"
MOST_BYTES = 512 << 20
MOST_MEMBERS = 20_000
_MANIFEST_BYTES = 8 << 20
_DIRECTORY_BYTES = 400 * MOST_MEMBERS
_TAIL_BYTES = (1 << 16) + 128  # a zip's comment, and the records before it
_DAMAGE = (
    *(BadZipFile, zlib.error, lzma.LZMAError, struct.error, EOFError, OSError),
    *(OverflowError, ValueError, NotImplementedError, RuntimeError),
)


@dataclass(frozen=True)
class Archive:
    """The checked contents of a bundle's zip, and the key that signed them."""

    members: Mapping[str, bytes]  # all but the manifest
    key: PublicKey


def pack(members: Mapping[str, bytes], key: SigningKey) -> bytes:
    """Zip the `members`, by name, with a manifest of their digests that is signed with `key`."""
    members = {PUBLIC_KEY: key.public.pem, **members}
    listed = {
        name: {"sha256": hashlib.sha256(content).hexdigest(), "bytes": len(content)}
        for name, content in members.items()
    }
    manifest, packed = key.sign({"members": listed}, signing.MANIFEST), io.BytesIO()
    with ZipFile(packed, "w") as archive:
        for name, content in {MANIFEST: manifest, **members}.items():
            entry = ZipInfo(name)
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, content, ZIP_DEFLATED, 6 if len(content) < 1 << 22 else 1)
    return packed.getvalue()


def unpack(stream: BinaryIO, trusted: PublicKey | None) -> Archive:
    """Return the files of a bundle's zip and its key, or raise Unsound if any was altered.

    They must match the signed manifest. `trusted` is the sender's public key. Without it, the
    signature is checked with the key in the bundle.
    """
    try:
        _require_modest(stream)
        with ZipFile(stream) as archive:
            return _unpack(archive, _entries(archive), trusted)
    except Unsound:
        raise
    except _DAMAGE as error:
        raise Unsound(
            "This is not a bundle or a receipt, or it is damaged or cut short. Ask for it again."
        ) from error


def _unpack(archive: ZipFile, entries: dict[str, ZipInfo], trusted: PublicKey | None) -> Archive:
    """Check the manifest's signature and each file's digest, and return the files and the key.

    `entries` are the zip's files by name, and `trusted` is the sender's public key, if given.
    """
    for name in MANIFEST, PUBLIC_KEY:
        if name not in entries:
            raise Unsound(f"{name} is missing. It was removed, or this is not a dyepack bundle.")
        if entries[name].file_size > _MANIFEST_BYTES:
            raise Unsound(f"{name} is too large to be a bundle's: it has been altered.")
    with well_formed(PUBLIC_KEY):
        key = trusted or PublicKey.from_pem(_read(archive, entries[PUBLIC_KEY]), "It")
    signed = _read(archive, entries.pop(MANIFEST))
    listed = key.open(signed, signing.MANIFEST, MANIFEST)["members"]
    with well_formed(MANIFEST):
        if not signing.is_as_signed(signed):
            raise Unsound(f"{MANIFEST} has been altered since it was signed.")
        expected = {name: (x["bytes"], x["sha256"]) for name, x in listed.items()}
    if added := sorted(entries.keys() - expected.keys()):
        raise _added(added[0])
    if removed := sorted(expected.keys() - entries.keys()):
        raise Unsound(f"{removed[0]} is missing: the signed manifest lists it, and it was removed.")
    members = {}
    for name, (size, sha256) in expected.items():
        members[name] = _read(archive, entries[name]) if entries[name].file_size == size else b""
        if (entries[name].file_size, hashlib.sha256(members[name]).hexdigest()) != (size, sha256):
            raise Unsound(f"{name} has been altered: it does not match the signed manifest.")
    return Archive(members, key)


def _require_modest(stream: BinaryIO) -> None:
    """Refuse a zip whose size or directory is too large, before zipfile loads all its entries."""
    size = stream.seek(0, os.SEEK_END)
    if size > MOST_BYTES + _DIRECTORY_BYTES:
        raise _too_large(f"has {size:,} bytes")
    stream.seek(max(size - _TAIL_BYTES, 0))
    tail = stream.read()
    if (end := tail.rfind(b"PK\5\6")) >= 0:
        (directory,) = struct.unpack_from("<I", tail, end + 12)
        if end >= 76 and tail[end - 20 : end - 16] == b"PK\6\7":
            (directory,) = struct.unpack_from("<Q", tail, end - 36)
        if size > directory > _DIRECTORY_BYTES:
            raise _too_large(f"has a list of members of {directory:,} bytes")


def _entries(archive: ZipFile) -> dict[str, ZipInfo]:
    """Return the zip's entries by name, without the name of a folder that holds them all.

    Raise Unsound if the zip is too large or encrypted, or has a name twice.
    """
    files = [entry for entry in archive.infolist() if entry.file_size or not entry.is_dir()]
    if len(files) > MOST_MEMBERS:
        raise _too_large(f"has {len(files):,} members")
    if (size := sum(entry.file_size for entry in files)) > MOST_BYTES:
        raise _too_large(f"unpacks to {size:,} bytes")
    if any(entry.flag_bits & 1 for entry in files):
        raise Unsound("The zip is encrypted. Unzip it with its password, and zip it with none.")
    names = [re.sub(r"\A(\./)+", "", entry.filename.replace("\\", "/")) for entry in files]
    folders = [x.removesuffix(MANIFEST) for x in names if x.rpartition("/")[2] == MANIFEST]
    folder, entries = min(folders, key=len, default=""), dict[str, ZipInfo]()
    for name, entry in zip(names, files, strict=True):
        if not name.startswith(folder):
            raise _added(name)
        if entries.setdefault(name.removeprefix(folder), entry) is not entry:
            raise Unsound(f"{name} is in the zip twice: one of them was added.")
    return entries


def _read(archive: ZipFile, entry: ZipInfo) -> bytes:
    """Read one member of the zip, in steps that bound the memory which it can take."""
    # zipfile bounds what it inflates. With other methods, only small sips of input bound that.
    is_bounded = entry.compress_type in (ZIP_STORED, ZIP_DEFLATED)
    try:
        with archive.open(entry) as stream:
            sip = stream.MIN_READ_SIZE = 1 << 20 if is_bounded else 64  # type: ignore[attr-defined]
            content = bytearray()
            while piece := stream.read1(sip):  # type: ignore[attr-defined]
                content += piece
            return bytes(content)
    except _DAMAGE as error:
        raise Unsound(f"{entry.filename} has been altered, or the zip is damaged.") from error


def _added(name: str) -> Unsound:
    """Make the error for a file that is in the zip but not in the manifest."""
    cause = f"{name} was added: the signed manifest does not list it."
    if "__MACOSX/" in name or name.endswith((".DS_Store", "Thumbs.db")):
        cause += " A file manager adds such files. Check the zip as it came, or pack it without."
    return Unsound(cause)


def _too_large(cause: str) -> Unsound:
    """Make the error for a zip that exceeds a bundle's limits."""
    return Unsound(
        f"The zip is too large to be a bundle: it {cause}. A bundle has at most "
        f"{MOST_MEMBERS:,} members and {MOST_BYTES:,} bytes."
    )
