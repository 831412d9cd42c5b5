"""Whatever a file is, the walk goes on, and nothing that was not read passes in silence."""

import gzip
import io
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pypdfium2
import pytest

from dyepack.files.sources import Limits, Source
from dyepack.tabular.pieces import Kind, unpack
from tests.dyepack.files.archives import tarred, zipped
from tests.dyepack.releases.memory import Memory
from tests.dyepack.tabular.formats.embedded import forms
from tests.dyepack.tabular.formats.embedded.reading import pieces_of, tables_of, unread_in

FRAME = forms.staff(30)


def test_each_piece_says_where_it_came_from():
    book = forms.saved(FRAME.to_excel)
    inside = {"a.py": b"x = 1", "db.sql": forms.dump(FRAME).encode(), "b.xlsx": book, "c": b""}
    pieces = pieces_of(gzip.compress(tarred(inside)), "old.tgz")
    assert [(x.kind, x.path, x.name.removeprefix(x.path)) for x, _ in pieces] == [
        (Kind.TEXT, "old.tgz!a.py", ""),
        (Kind.TEXT, "old.tgz!db.sql", ""),
        (Kind.TABLE, "old.tgz!db.sql", "!codes"),
        (Kind.TABLE, "old.tgz!db.sql", "!staff"),
        (Kind.DATA, "old.tgz!b.xlsx", ", sheet Sheet1"),
    ]
    assert f"\t{FRAME.employee_id[29]}\t{FRAME.age[29]}\t" in pieces[-1][1]


@pytest.mark.parametrize("protocol", range(6))
def test_nothing_that_a_pickle_names_is_imported_or_called(tmp_path, protocol):
    class Touches:
        def __reduce__(self):
            return subprocess.call, (["touch", str(tmp_path / "called")],)

    assert len(tables_of(pickle.dumps([Touches(), FRAME], protocol))["file"]) == 31
    assert not unread_in(b"cthis\ns\np0\n.")
    assert not (tmp_path / "called").exists() and "this" not in sys.modules


def test_a_pickle_that_repeats_or_holds_itself_is_read_once_or_listed():
    doubled, circle = ["a"], []
    for _ in range(100):
        doubled = [doubled, doubled]
    circle += [circle, {"me": circle}, 123456789]
    assert "123456789" in pieces_of(pickle.dumps((doubled, circle)))[0][1]
    assert "more than can be read" in unread_in(pickle.dumps([["1" * 10**5] * 10**4] * 10))[0]
    assert unread_in(b"\x80\x02" + b"]" * 10**5 + b"a" * (10**5 - 1) + b".")


def test_an_array_of_pointers_is_never_made_from_a_pickles_bytes():
    class Pointers:
        def __reduce__(self):
            return np._core.numeric._frombuffer, (b"\1" * 64, np.dtype(object), (8,), "C")

    assert "only partly known" in unread_in(pickle.dumps(Pointers()))[0]


@pytest.mark.parametrize("array", [np.arange(12).reshape(3, 4), np.asfortranarray(np.eye(3))])
def test_numpys_own_files_are_read(array):
    (rows,) = tables_of(forms.saved(lambda file: np.savez_compressed(file, array))).values()
    assert np.array_equal(np.array(rows[1:], float), array)


def test_json_that_is_kept_by_column_is_searched_by_row():
    row = f"\n7\t{FRAME.employee_id[7]}\t{FRAME.age[7]}\t"
    assert any(row in text for _, text in pieces_of(FRAME.to_json()))


def test_code_that_opens_as_sql_does_is_no_dump():
    assert not unread_in("use std::io;\nfn first<'a>(x: &str) {}\n")


def test_a_bomb_is_listed():
    source = Source.from_bytes(gzip.compress(b"1,2\n" * (1 << 20)), "a.gz")
    pieces = unpack(replace(source, limits=Limits(unpacked_bytes=1 << 21)))
    sizes = [(sum(map(len, x.chunks())), x.unread) for x in pieces]
    assert sizes[0][0] <= 1 << 21 and "unpacks to more than" in sizes[-1][1]


@pytest.mark.parametrize(
    "data",
    [
        pickle.dumps(FRAME),
        forms.FORMS["notebook"](FRAME).encode(),
        forms.office(FRAME, "docx"),
        forms.saved(FRAME.to_excel),
        FRAME.to_parquet(),
        b"X\n\0\0\0\2" + bytes(8) + b"\0\0\0\x0e\0\0\0\x40" + bytes(512),
        b"%PDF-1.7\n" + bytes(500),
        forms.screenshot("123456789 987654321"),
        b"PACK\0\0\0\2" + bytes(range(256)),
    ],
    ids=["pickle", "notebook", "docx", "xlsx", "Parquet", "R", "PDF", "PNG", "unknown"],
)
def test_a_file_that_is_cut_short_is_listed_and_the_walk_goes_on(data):
    pieces = pieces_of(zipped({"bad": data[: len(data) // 2], "good": b"text"}), "a.zip")
    assert {x.path for x, _ in pieces if x.unread and x.may_hold_data} == {"a.zip!bad"}
    assert any(text == "text" for _, text in pieces)


def scanned(picture):
    document, image = pypdfium2.PdfDocument.new(), forms.Image.open(io.BytesIO(picture))
    page, shown = document.new_page(*image.size), pypdfium2.PdfImage.new(document)
    shown.set_bitmap(pypdfium2.PdfBitmap.from_pil(image))
    shown.set_matrix(pypdfium2.PdfMatrix().scale(*image.size))
    page.insert_obj(shown)
    page.gen_content()
    return forms.saved(document.save)


def test_a_scanned_page_is_read(program):
    program("tesseract")
    assert "123456789" in pieces_of(scanned(forms.screenshot("The id is 123456789")))[0][1]


def test_pictures_are_listed_as_unread_without_tesseract(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    picture = forms.screenshot("The id is 987654321")
    for data in picture, scanned(picture), forms.FILES_INSIDE["picture in a notebook"](FRAME):
        (reason,) = unread_in(data)
        assert "only when Tesseract is installed" in reason


def test_a_trace_of_a_document_with_no_table_says_so():
    (memory := Memory()).add(forms.staff().to_csv().encode(), "ab", rate=0.1)
    with pytest.raises(ValueError, match="file has no table in it"):
        memory.trace(pickle.dumps({"rate": 0.5}))
