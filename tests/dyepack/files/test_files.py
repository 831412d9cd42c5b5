import gzip
import io
import subprocess
import zipfile
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dyepack.errors import InputError
from dyepack.files.gzips import deflate_blocks
from dyepack.files.sources import Limits, Source
from dyepack.files.text import open_text
from dyepack.files.zips import zip_members
from tests.dyepack.files.archives import DATE, unzipped, zipped

TEXT = "id,café\n" + "".join(f"{row},ü{row % 7}\n" for row in range(300))
CONTENT = TEXT.encode()


def bgzipped(data):
    return b"".join(deflate_blocks([data]))


def opened(data, **limits):
    return open_text(replace(Source.from_bytes(data, "data.txt"), limits=Limits(**limits)))


CONTAINERS = {
    "plain": (bytes, bytes),
    "gzip": (gzip.compress, gzip.decompress),
    "gzip members": (lambda d: gzip.compress(d[:1]) + gzip.compress(d[1:]), gzip.decompress),
    "gzip padded": (lambda d: gzip.compress(d) + bytes(512), gzip.decompress),
    "bgzf": (bgzipped, gzip.decompress),
    "zip": (lambda d: zipped({"a": d}), lambda d: unzipped(d)["a"]),
    "zip stored": (lambda d: zipped({"a": d}, zipfile.ZIP_STORED), lambda d: unzipped(d)["a"]),
    "zip of gzip": (
        lambda d: zipped({"a": gzip.compress(d)}),
        lambda d: gzip.decompress(unzipped(d)["a"]),
    ),
}


@given(
    st.sampled_from(sorted(CONTAINERS)),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.lists(st.text("ab1, é€", max_size=9), min_size=1, max_size=30),
)
def test_a_file_is_packed_as_it_was_saved(container, codec, newline, lines):
    pack, unpack = CONTAINERS[container]
    typed = newline.join(["some,header", *lines])
    text = opened(pack(typed.encode(codec)))
    assert text.decode(text.read()) == typed
    assert text.container == container.split()[0]
    assert text.newline == newline.encode()
    assert unpack(b"".join(text.pack(text.chunks()))) == typed.encode(codec)


@pytest.mark.parametrize("container", ["plain", "gzip", "bgzf", "zip"])
def test_a_long_file_streams_in_whole_lines_with_characters_across_chunks(container):
    pack, unpack = CONTAINERS[container]
    typed = "1,𝒜é𝒜\r\n" * 90_000 + "end"
    text = opened(pack(typed.encode("utf-16")))
    blocks = list(text.blocks())
    assert len(blocks) > 2
    assert all(block.endswith(b"\r\n") for block in blocks[:-1])
    assert b"".join(blocks) == typed.encode()
    assert unpack(b"".join(text.pack(blocks))) == typed.encode("utf-16")


def test_a_gzip_copy_keeps_the_name_and_date():
    data = io.BytesIO()
    with gzip.GzipFile("genome.txt", "wb", fileobj=data, mtime=1234567) as packed:
        packed.write(CONTENT)
    copy = b"".join(opened(data.getvalue()).pack([b"other"]))
    assert copy[:21] == data.getvalue()[:21]
    assert gzip.decompress(copy) == b"other"


def test_a_zip_copy_keeps_the_vendors_papers_but_no_checksum_of_the_original():
    members = {"README.txt": b"hi", "dna/me.txt": CONTENT, "__MACOSX/dna/._me.txt": b"\0\5"}
    text = opened(zipped({**members, "me.txt.md5": b"0f"}))
    assert text.read() == CONTENT
    copy = b"".join(text.pack([b"other"]))
    assert copy == b"".join(text.pack([b"other"]))
    assert list(unzipped(copy).items()) == list({**members, "dna/me.txt": b"other"}.items())
    assert zipfile.ZipFile(io.BytesIO(copy)).getinfo("dna/me.txt").date_time == DATE


def test_each_data_file_of_a_zip_can_be_read():
    source = Source.from_bytes(zipped({"a.ped": b"ped", "a.map": b"map", "readme": b"-"}))
    found = {member.name: open_text(member).read() for member in zip_members(source)}
    assert found == {"a.ped": b"ped", "a.map": b"map"}
    assert zip_members(Source.from_bytes(CONTENT)) == []


def test_tabix_indexes_a_bgzf_copy(program, tmp_path):
    rows = b"".join(b"1\t%d\t%d\n" % (start, start + 1) for start in range(30_000))
    original = subprocess.run([program("bgzip")], input=rows, capture_output=True, check=True)
    text = opened(original.stdout)
    copy = tmp_path / "copy.bed.gz"
    copy.write_bytes(b"".join(text.pack(text.chunks())))
    indexing = subprocess.run([program("tabix"), "-p", "bed", copy], capture_output=True)
    assert (indexing.returncode, indexing.stderr) == (0, b"")
    found = subprocess.check_output([program("tabix"), copy, "1:29000-29000"])
    assert found == b"1\t28999\t29000\n"


def encrypted(members):
    data = bytearray(zipped(members))
    data[data.index(b"PK\1\2") + 8] |= 1
    return bytes(data)


REFUSALS = {
    "is empty": [
        b"",
        b" \r\n",
        b"\xef\xbb\xbf",
        b"\xff\xfe",
        gzip.compress(b""),
        zipped({"a": ""}),
    ],
    "cut short": [
        gzip.compress(CONTENT)[:-3],
        b"\x1f\x8b",
        bgzipped(CONTENT)[:-28],
        zipped({"a": CONTENT})[:-30],
        TEXT.encode("utf-16")[:-1],
        CONTENT * 3 + bytes(100),
    ],
    "damaged": [gzip.compress(CONTENT)[:-8] + b"12345678", gzip.compress(CONTENT) + b"trailing"],
    "a PDF": [b"%PDF-1.7\n", zipped({"report.pdf": b"%PDF-1.7\n"})],
    "a BCF": [bgzipped(b"BCF\2\2")],
    "a BAM": [bgzipped(b"BAM\1")],
    "is binary": [bytes(range(256)) * 9],
    "inside an archive": [gzip.compress(zipped({"a": CONTENT}))],
    "encrypted zip": [encrypted({"a": CONTENT}), encrypted({"README": b"hi", "a": CONTENT})],
    "kind of zip compression": [zipped({"a": CONTENT}, zipfile.ZIP_BZIP2)],
    r"2 data files \(a, b\)": [zipped({"a": CONTENT, "b": CONTENT})],
    "no file in it": [zipped({})],
    "Excel workbook": [zipped({"xl/workbook.xml": b"<a/>"})],
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_a_refusal_names_the_file_and_the_cause(cause):
    for data in REFUSALS[cause]:
        with pytest.raises(InputError, match=f"data.txt.*{cause}"):
            opened(data).read()


@pytest.mark.parametrize(
    ("data", "limit", "size", "cause"),
    [
        (CONTENT, "file_bytes", len(CONTENT), "over the size limit"),
        (gzip.compress(CONTENT), "unpacked_bytes", len(CONTENT), "unpacks to more"),
        (zipped({"a": CONTENT}), "unpacked_bytes", len(CONTENT), "unpacks to more"),
        (CONTENT + b"x" * 50 + b"\n" + CONTENT, "line_bytes", 50, "line longer"),
        (CONTENT + b"x" * 3_000_000, "line_bytes", 3_000_000, "line longer"),
        (gzip.compress(CONTENT), "lines", 301, "DYEPACK_MAX_LINES"),
        (gzip.compress(CONTENT), "held_bytes", len(CONTENT), "DYEPACK_MAX_HELD_BYTES"),
    ],
    ids=["file", "gzip", "zip", "line", "line across chunks", "lines", "held"],
)
def test_a_file_at_a_limit_is_read_and_one_past_it_is_refused(data, limit, size, cause):
    assert opened(data, **{limit: size}).read().startswith(CONTENT)
    with pytest.raises(InputError, match=cause):
        opened(data, **{limit: size - 1}).read()


def test_well_compressed_data_is_unpacked_a_little_at_a_time():
    chunks = opened(gzip.compress(b"0\n" * 10_000_000)).chunks()
    assert max(map(len, chunks)) <= 2 << 20


def test_a_reader_is_stopped_early_in_17_gib_of_short_lines():
    data, given = gzip.compress(b"1,2\n" * (1 << 22)) * (17 * 64), 0
    with pytest.raises(InputError, match="limit of 100,000,000 lines"):
        for block in opened(data).blocks():
            given += len(block)
    assert 0 < given < 8 << 20
