import gzip
import io
import pickle
import tarfile
import zipfile
from dataclasses import replace

import openpyxl
import pandas
import pytest

from dyepack.carriers.pseudonyms.tokens import find_tokens
from dyepack.files.sources import Limits, Source

ID = 523456781


def tokens(data, name="leak", space=9):
    return find_tokens([Source.from_bytes(data, name)], [space])


def places(found):
    return [(found.files[file], line) for number, file, line in found.of_space[9] if number == ID]


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return packed.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        "523456781",
        '"   523456781  61.5\\n",',
        "<td>523456781</td>",
        "INSERT INTO t VALUES (523456781,'a');",
        "X523456781.bam",
        "sample.523456781_523456781",
        "523456781.0",
        "5.23456781e+08",
        "5.23456781E8",
        "5.234567810000000000e+08",
        "5.234568e+08",
        "5,23457E+08",
        "523456768.0",
        "523,456,781",
        "523\u202f456\u202f781",
        "?ids=1%20523456781",
        "\\u00a0523456781",
        "\x1b[1;36m523456781\x1b[0m",
    ],
)
def test_an_id_is_read_however_it_was_printed(text):
    assert ("leak", 2) in places(tokens(f"first line\n{text}".encode()))


@pytest.mark.parametrize(
    "text", ["0.523456781", "1523456781", "5234567812", "5.2e+08", "052345678"]
)
def test_what_is_no_id_is_not_tried(text):
    assert not len(tokens(text.encode()).of_space[9])


def test_a_long_id_is_read_after_a_spreadsheet_has_rounded_it():
    assert 52345678123456789 in tokens(b"52345678123456700", space=17).of_space[17][:, 0]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_lines_are_counted_in_any_encoding(ending, encoding):
    text = ending.join(["é", "", f"{ID}", "x", f"{ID}"])
    assert places(tokens(text.encode(encoding))) == [("leak", 3), ("leak", 5)]


@pytest.mark.parametrize("shift", range(-2, 12))
def test_no_token_or_line_ending_is_cut_where_a_chunk_ends(shift):
    text = b" " * ((1 << 20) - shift) + b"%d\r\n%d" % (ID, ID)
    assert places(tokens(text)) == [("leak", 1), ("leak", 2)]


def test_every_file_of_an_archive_is_searched():
    line, book, sheet, tar = b"a\n%d\n" % ID, openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.active.title = "people"
    book.active.append([ID, "a"])
    book.save(sheet)
    with tarfile.open(fileobj=tar, mode="w:gz") as archive:
        member = tarfile.TarInfo("old/ids.txt")
        member.size = len(line)
        archive.addfile(member, io.BytesIO(line))
    files = {
        "README.md": line,
        "empty": b"",
        "logs/run.log.gz": gzip.compress(line),
        "inner.zip": zipped({"a.sql": line}),
        "old.tar.gz": tar.getvalue(),
        "book.xlsx": sheet.getvalue(),
        "rows.parquet": pandas.DataFrame({"a": [[1], [2]], "id": [7.0, ID]}).to_parquet(),
        "ids.pickle": pickle.dumps([str(ID)]),
    }
    found = tokens(zipped(files))
    assert places(found) == [
        ("README.md", 2),
        ("logs/run.log.gz", 2),
        ("inner.zip!a.sql", 2),
        ("old.tar.gz!old/ids.txt", 2),
        ("book.xlsx, sheet people", 1),
        ("rows.parquet", 3),
        ("ids.pickle", 1),
    ]
    assert not found.warnings


def test_a_damaged_member_is_named_and_the_rest_is_searched():
    cut = gzip.compress(bytes(range(256)) * 99)[:-20]
    found = tokens(zipped({"cut.gz": cut, "bad.zip": b"PK\3\4 no", "ids.txt": b"%d" % ID}))
    assert places(found) == [("ids.txt", 1)]
    assert "cut.gz, bad.zip" in found.warnings[0]


def test_the_search_stops_at_the_limit_of_unpacked_bytes():
    bomb = Source.from_bytes(gzip.compress(gzip.compress(b" " * (9 << 20) + b"%d" % ID)), "bomb")
    found = find_tokens([replace(bomb, limits=Limits(unpacked_bytes=3 << 20))], [9])
    assert not places(found) and "bomb" in found.warnings[0]
