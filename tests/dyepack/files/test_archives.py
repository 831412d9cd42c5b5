import bz2
import gzip
import io
import lzma
import random
import subprocess
import sys
import tarfile
import zipfile
from compression import zstd
from contextlib import suppress
from dataclasses import replace

import pytest

from dyepack.errors import InputError
from dyepack.files import archives
from dyepack.files.archives import ArchiveWalker
from dyepack.files.sources import Limits, Source, read_chunks, read_start, size_of
from dyepack.files.text import open_text
from tests.dyepack.files.archives import tarred, zipped

ROWS = b"".join(b"%d,%d\n" % (row, row * row) for row in range(300))
COMPRESSORS = {"gzip": gzip, "bzip2": bz2, "xz": lzma, "Zstandard": zstd}
PACKERS = {
    **{name: (module.compress, "") for name, module in COMPRESSORS.items()},
    "zip": (lambda data: zipped({"z": data}), "!z"),
    "stored zip": (lambda data: zipped({"s": data}, zipfile.ZIP_STORED), "!s"),
    "tar": (lambda data: tarred({"./t": data}), "!t"),
}


def read(file):
    return b"".join(read_chunks(file))


def walked(data, **limits):
    walker = ArchiveWalker(replace(Source.from_bytes(data, "leak"), limits=Limits(**limits)))
    files = list(walker)
    return {x.name: read(x) for x in files}, {x.name: x.reason for x in walker.unread}


@pytest.mark.parametrize("outer", PACKERS)
def test_every_format_opens_inside_every_other(outer):
    pack, outer_name = PACKERS[outer]
    for inner, inner_name in PACKERS.values():
        assert walked(pack(inner(ROWS))) == ({f"leak{outer_name}{inner_name}": ROWS}, {})


def test_a_file_says_where_it_came_from_and_a_workbook_stays_whole():
    book = zipped({"xl/workbook.xml": b"<a/>"})
    packed = zipped({"old.tar.xz": lzma.compress(tarred({"staff.xlsx": book}))})
    (file,) = ArchiveWalker(Source.from_bytes(packed, "repo.zip"))
    assert file.origin == ("repo.zip", "old.tar.xz", "staff.xlsx")
    assert (file.name, size_of(file), read(file)) == ("!".join(file.origin), len(book), book)


@pytest.mark.parametrize("name", COMPRESSORS)
def test_streams_end_to_end_are_one_file_and_one_that_is_cut_short_is_reported(name):
    compress, long = COMPRESSORS[name].compress, b"0\n" * 1_200_000
    assert walked(compress(long) + compress(ROWS) + bytes(8)) == ({"leak": long + ROWS}, {})
    files, unread = walked(tarred({"cut": compress(ROWS)[:40], "whole": ROWS}))
    assert files == {"leak!whole": ROWS}
    assert f"leak!cut: the {name} data ends early" in unread["leak!cut"]


def test_each_part_that_cannot_be_read_is_named_with_its_cause():
    locked = bytearray(zipped({"secret": ROWS, "open": ROWS}))
    locked[locked.index(b"PK\1\2") + 8] |= 1
    torn = bytearray(tarred({"first": b"1", "second": b"2"}))
    torn[1024] ^= 1
    deep = ROWS
    for _ in range(archives.MOST_LAYERS):
        deep = gzip.compress(deep)
    files, unread = walked(tarred({"a.zip": locked, "b.tar": torn, "c": deep, "d": b"PK\3\4"}))
    assert list(files) == ["leak!a.zip!open", "leak!b.tar!first"]
    causes = {"a.zip!secret": "encrypted", "b.tar": "damaged", "c": "8 times", "d": "damaged"}
    assert list(unread) == [f"leak!{name}" for name in causes]
    assert all(cause in unread[f"leak!{name}"] for name, cause in causes.items())


def test_an_archive_of_another_format_is_reported_and_given_as_it_is():
    files, unread = walked(tarred({"a.7z": b"7z\xbc\xaf'\x1c"}))
    assert list(files) == ["leak!a.7z"] and "7-Zip or RAR" in unread["leak!a.7z"]


def test_links_in_a_tar_are_not_followed():
    link = tarfile.TarInfo("link")
    link.type, link.linkname = tarfile.SYMTYPE, "rows"
    assert walked(link.tobuf() + tarred({"rows": ROWS})) == ({"leak!rows": ROWS}, {})


def test_a_walk_stops_at_its_limits_and_says_so(monkeypatch):
    packed = gzip.compress(tarred(dict.fromkeys("ab", bytes(2 << 20))))
    walker = ArchiveWalker(
        Source("leak", lambda: io.BytesIO(zipped({"1": packed, "2": packed})), Limits())
    )
    monkeypatch.setattr(archives, "MOST_LISTED_BYTES", 6 << 20)
    assert [file.name for file in walker] == ["leak!1!a", "leak!1!b", "leak!2!a"]
    assert "leak!2 was not read to its end" in walker.unread[0].reason
    monkeypatch.setattr(archives, "MOST_FILES", 2)
    files, unread = walked(tarred(dict.fromkeys("abc", b"1")))
    assert len(files) == 2 and "over 2 files" in unread["leak"]
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        walked(lzma.compress(bytes(3 << 20), preset=0), unpacked_bytes=2 << 20)


def test_reading_a_compressed_tar_in_order_unpacks_it_once():
    packed = gzip.compress(tarred({str(n): ROWS * 20 for n in range(100)}), 1)
    opened = []
    source = Source("leak", lambda: opened.append(1) or io.BytesIO(packed))
    for file in ArchiveWalker(source):
        assert read(file) == ROWS * 20 and read_start(file, 4) == b"0,0\n"
    assert len(opened) < 8


def test_damage_anywhere_is_never_a_crash():
    rng = random.Random(1)
    for pack, _ in PACKERS.values():
        for inner in (tarred, zipped):
            whole = pack(inner({"a" * 120: ROWS[:50], "b": ROWS[:50]}))
            for _ in range(40):
                data = bytearray(whole)
                data[rng.randrange(min(len(data), 2600))] ^= 1 << rng.randrange(8)
                with suppress(InputError):
                    files, unread = walked(bytes(data))
                    assert files or unread


@pytest.mark.parametrize("name", ["tar", "bzip2", "xz", "Zstandard"])
def test_an_original_is_refused_in_a_container_that_a_copy_cannot_have(name):
    with pytest.raises(InputError, match=f"data is packed with {name}, .* cannot give a copy back"):
        open_text(Source.from_bytes(PACKERS[name][0](ROWS), "data"))


def test_archives_need_only_the_standard_library():
    program = (
        "import sys, gzip; sys.modules.update(numpy=None, zlib_ng=None)\n"
        "from dyepack.files import archives, sources, stored_zips\n"
        "data = b''.join(stored_zips.stream_zip([('a', [gzip.compress(b'rows')])]))\n"
        "(file,) = archives.ArchiveWalker(sources.Source.from_bytes(data))\n"
        "print(sources.read_start(file, 9).decode())"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "rows\n"
