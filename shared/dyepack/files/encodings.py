"""Tell text from binary, and one encoding from another, by a file's first bytes."""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from dyepack.errors import InputError

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_UNPACK = "Unpack it, and give the file inside, plain or with gzip."
_UNPACK_WHOLLY = "Unpack it, and give the file inside."
_EXPORT = "Export the data as text."
_BINARIES = (
    (rb"%PDF-", "a PDF document", "Give the raw data, not a report."),
    (rb"BCF[\x02\x04]", "a BCF file", "Convert it to VCF with bcftools view."),
    (rb"BAM\x01", "a BAM file of reads", "Give a VCF of the calls."),
    (rb"CRAM[\x01-\x04]", "a CRAM file of reads", "Give a VCF of the calls."),
    (rb"(TBI|CSI)\x01", "an index", "Give the file that it indexes."),
    (rb"\x6c\x1b[\x00\x01]", "a PLINK .bed file", "Convert it with plink --recode vcf."),
    (rb"\xd0\xcf\x11\xe0", "an old or encrypted Office file", "Save it as .xlsx with no password."),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"PAR1\x15", "a Parquet file inside an archive", _UNPACK),
    (rb"ARROW1\x00", "an Arrow file inside an archive", _UNPACK_WHOLLY),
    (rb"SQLite format 3\x00", "an SQLite database inside an archive", _UNPACK_WHOLLY),
    (rb"<stata_dta>|[l-s][\x01\x02]\x01", "a Stata file inside an archive", _UNPACK),
    (rb"\$FL[23]@", "an SPSS file inside an archive", _UNPACK),
    (rb"HEADER RECORD\*{7}", "a SAS transport file inside an archive", _UNPACK),
    (rb".{8}\.FIT", "a FIT activity", "Export it as GPX."),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "an image", "Give the data itself."),
)
_ARCHIVES = {
    "tar": rb".{257}ustar(\x00|  \x00)",  # first, since it starts with any file's name
    "zip": rb"PK\x03\x04|PK\x05\x06",
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ",
    "Zstandard": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}
# A scan asks about millions of files, and nearly all match no signature.
_ANY_ARCHIVE = re.compile(b"|".join(_ARCHIVES.values()), re.S)
_ANY_BINARY = re.compile(b"|".join(signature for signature, *_ in _BINARIES), re.S)
_CONTROLS = bytes([*range(9), *range(14, 26), *range(28, 32)])
_SAMPLE_BYTES = 4096


@dataclass(frozen=True)
class Encoding:
    """A text file's Python codec, and the byte-order mark that it starts with, if any."""

    codec: str
    bom: bytes = b""

    @property
    def wide(self) -> bool:
        """Whether this is UTF-16 or UTF-32, which readers are given as UTF-8."""
        return self.codec.startswith(("utf-16", "utf-32"))

    @property
    def description(self) -> str:
        """The encoding's name for messages. It is empty for plain UTF-8."""
        if self.wide:
            return self.codec[:6].upper()
        if self.codec == "cp1252":
            return "Windows-1252"
        return "UTF-8 with a byte-order mark" if self.bom else ""

    def to_content(self, chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
        """Yield a file's bytes without the byte-order mark, and with UTF-16 or UTF-32 as UTF-8.

        `name` is the file's, for errors.
        """
        first = next(chunks, b"")[len(self.bom) :]
        if not self.wide:
            yield first
            yield from chunks
            return
        decoder = codecs.getincrementaldecoder(self.codec)()
        try:
            yield decoder.decode(first).encode()
            yield from (decoder.decode(chunk).encode() for chunk in chunks)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError as error:
            raise InputError(
                f"{name} starts as {self.description} but has a broken character. "
                "Was the download cut short?"
            ) from error

    def from_content(self, content: Iterable[bytes]) -> Iterator[bytes]:
        """Undo `to_content`: restore the byte-order mark and the file's own encoding."""
        if self.bom:
            yield self.bom
        if self.wide:
            yield from (text.encode(self.codec) for text in codecs.iterdecode(content, "utf-8"))
        else:
            yield from content


def archive_format(start: bytes) -> str | None:
    """Name the archive or compression format of a file from its first 512 bytes, if it has one."""
    if not _ANY_ARCHIVE.match(start):
        return None
    return next(name for name, magic in _ARCHIVES.items() if re.match(magic, start, re.S))


def find_encoding(start: bytes, name: str) -> Encoding:
    """Detect the encoding from a file's first bytes. A binary file is refused as what it is."""
    for bom, codec in _BOMS.items():
        if start.startswith(bom):
            return Encoding(codec, bom)
    if packing := archive_format(start):
        packing += " inside an archive" * (packing in ("zip", "gzip"))
        raise InputError(
            f"{name} is packed with {packing}, which dyepack opens only in a leak, because it "
            f"cannot give a copy back that way. {_UNPACK}"
        )
    for signature, kind, advice in _BINARIES if _ANY_BINARY.match(start) else ():
        if re.match(signature, start, re.S):
            raise InputError(f"{name} looks like {kind}, which dyepack does not read. {advice}")
    sample = start[:_SAMPLE_BYTES]
    even, odd = (sample[::2].count(0), sample[1::2].count(0)) if 0 in sample else (0, 0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) <= max(even, odd) / 20:
        return Encoding("utf-16-le" if odd > even else "utf-16-be")
    if len(sample.translate(None, _CONTROLS)) < 0.98 * len(sample):
        raise InputError(f"{name} is binary, not text. {_EXPORT}")
    try:
        if not start.isascii():
            codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return Encoding("cp1252")
    return Encoding("utf-8")


def decode(data: bytes) -> str:
    """Decode bytes as UTF-8 if they are valid, and as Windows-1252 otherwise."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "backslashreplace")  # Values in other code pages stay apart.
