"""What holds for Stata, SPSS and SAS transport files alike."""

import gzip
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from dyepack.domains.contract import ReadOptions, Request
from dyepack.domains.registry import Leak, read_original
from dyepack.errors import InputError
from dyepack.files.sources import Limits, Source
from dyepack.states import Marks
from dyepack.tabular.formats.registry import open_table
from dyepack.tabular.table import Edits
from tests.dyepack.releases.memory import Memory
from tests.dyepack.tabular.formats.studies import Copies
from tests.dyepack.tabular.formats.surveys import (
    FORMATS,
    REFUSED,
    dta,
    in_pandas,
    read,
    sav,
    survey,
)

MAIN = ["dta 118", "sav", "xpt 5"]
WIDTHS = {
    "variable_display_width",
    "readstat_variable_types",
    "original_variable_types",
    "variable_storage_width",
}


def formats(*quick):
    """Every format, of which all but these are left to `make verify`."""
    marks = {name: () if name in quick else pytest.mark.slow for name in FORMATS}
    return pytest.mark.parametrize("format", [pytest.param(x, marks=marks[x]) for x in FORMATS])


def roles(copies):
    return {column.name: column.role for column in copies.original.summary.columns}


@formats(*MAIN)
def test_a_copy_differs_only_in_its_marks(format):
    copies = Copies(data := FORMATS[format](survey(150)))
    (old, about), (new, about_copy) = read(data), read(copy := copies.marked())
    assert about_copy == about
    changed = old.compare(new).stack(level=0).dropna(how="all")
    assert {"height", "weight", "income"} <= {name for _, name in changed.index}
    assert sorted(changed.index) == sorted(
        (int(x.where.split()[1]) - 1, x.column) for x in copies.differences()
    )
    assert (changed.other / changed.self).between(0.9, 1.1).all()
    assert copies.marks_found_in(copy) == 1
    if format != "xpt 8":  # which pandas does not read
        assert [*map(str, in_pandas(copy).dtypes)] == [*map(str, in_pandas(data).dtypes)]
    assert b"".join(open_table(copies.source).write(Edits())) == data


@formats("dta 114", "xpt 8")
@pytest.mark.parametrize(
    "ids", [None, [f"PT-{at}" for at in range(4000, 4060)]], ids=["int", "str"]
)
def test_only_the_ids_and_the_notes_that_name_them_widen(format, ids):
    frame = survey(60, ids).assign(remark="")
    frame.loc[3, "remark"] = "see PT-4007"
    copy, real = Copies(data := FORMATS[format](frame)).arranged()
    (old, about), (new, about_copy) = read(data), read(copy)
    new = new[::-1].reset_index(drop=True)
    assert [real[x if ids else f"{x:.0f}"] for x in new.pid] == list(map(str, frame.pid))
    assert new.remark[3] == f"see {new.pid[7] if ids else 'PT-4007'}"
    assert new.drop(columns=["pid", "remark"]).equals(old.drop(columns=["pid", "remark"]))
    assert not ids or b"PT-4" not in copy
    for each in (about, about_copy):
        for key in WIDTHS:
            del each[key]["pid"], each[key]["remark"]
    assert about_copy == about


@pytest.mark.parametrize(
    ("format", "leaked"),
    [
        ("dta 118", lambda copy: copy.drop(columns="pid").sort_values("weight")),
        ("sav", lambda copy: copy[["pid"]].sample(20, random_state=0)),
        ("xpt 5", lambda copy: copy[["sex", "job", "town", "seen"]]),
    ],
    ids=["marks", "pseudonyms", "order"],
)
def test_each_carrier_convicts(format, leaked):
    memory, carriers = Memory(), {"pseudonyms": True, "shuffle": True}
    copy = memory.copy(memory.add(FORMATS[format](survey()), "ab", 0.2, carriers=carriers), "b")
    for leak in (gzip.compress(copy), leaked(in_pandas(copy)).to_csv(index=False).encode()):
        assert list(memory.trace(leak).accused) == ["b"]


@pytest.mark.slow
def test_a_later_wave_inherits_its_marks_in_any_format():
    frame, memory = survey(500), Memory()
    files = dta(frame[:400]), FORMATS["zsav"](frame[:450]), FORMATS["xpt 5"](frame)
    first, *later = (
        read(memory.copy(memory.add(data, "ab", rate=0.2), "a"))[0][:400] for data in files
    )
    assert (first.weight.fillna(0) != frame.weight[:400].fillna(0)).sum() > 20
    for copy in later:
        for name in ("age", "height", "weight", "income"):
            np.testing.assert_allclose(copy[name], first[name], rtol=1e-6)


def test_a_labelled_code_is_a_category():
    frame = survey()
    assert roles(Copies(frame.to_csv(index=False).encode()))["job"] == "measurement"
    for data in (dta(frame), sav(frame)):
        found = roles(Copies(data))
        assert [found[x] for x in ("job", "income", "seen")] == ["category", "measurement", "date"]


@pytest.mark.parametrize(
    "saved",
    [
        lambda x: sav(x, missing_ranges={"age": [{"lo": 48, "hi": 50}, 55]}),
        lambda x: dta(x, value_labels={"age": dict.fromkeys([48, 49, 50, 55], "other")}),
    ],
)
def test_a_code_among_measurements_is_neither_marked_nor_made(saved):
    frame = survey(1000)

    def touched(data):
        found = Copies(data, mark=["age:3"]).differences()
        return {int(value) for x in found for value in (x.original, x.copy)}

    assert touched(frame.to_csv(index=False).encode()) >= {48, 49, 50, 55}
    assert touched(saved(frame)) & set(range(46, 57)) == {46, 47, 51, 52, 53, 54, 56}


def test_a_marked_category_neither_gains_nor_loses_a_missing_code():
    frame = survey(1200).assign(vote=np.random.default_rng(0).choice([1, 2, 3, REFUSED], 1200))
    frame["party"] = frame.vote.map({1: "red", 2: "blue", 3: "none", REFUSED: "n/k"})
    data = sav(frame, missing_ranges={"vote": [REFUSED], "party": ["none"]})
    new = read(Copies(data, mark=["vote"]).marked())[0]
    assert (
        set(frame.vote[new.vote != frame.vote]) == set(new.vote[new.vote != frame.vote]) == {1, 2}
    )


@pytest.mark.parametrize(
    ("saved", "cause"),
    [
        (lambda x: dta(x, value_labels={"pid": {1003: "Ann"}}), "ids in pid have value labels"),
        (lambda x: sav(x, missing_ranges={"pid": [{"lo": 9e3, "hi": 1e99}]}), "range of missing"),
        (lambda x: sav(x.assign(pid=x.pid + 4e15)), "only text can hold"),
        (lambda x: dta(x.assign(pid=x.pid + 7e5, dose_701003=1)), "dose_701003 has an id"),
    ],
)
def test_pseudonyms_that_cannot_be_given_are_refused_with_the_cause(saved, cause):
    with pytest.raises(InputError, match=cause):
        Memory().add(saved(survey(60)), carriers={"pseudonyms": True})


@formats("dta 118", "zsav")
def test_a_damaged_file_is_read_or_refused_in_plain_words(format):
    data, random = FORMATS[format](survey(6)), np.random.default_rng(0)
    for size in range(100, len(data) - 100, len(data) // 7 | 1):
        with pytest.raises(InputError, match="cut short"):
            Leak(Source.from_bytes(data[: size + (size % 80 == 0)]))
    refused = 0
    for _ in range(25):
        damaged = np.frombuffer(data, np.uint8).copy()
        damaged[random.integers(24, len(data), 6)] = random.choice([0, 1, 127, 128, 255], 6)
        try:
            table = open_table(Source.from_bytes(damaged.tobytes()))
            assert len(table.columns) and b"".join(table.write(Edits(order=np.arange(table.rows))))
        except InputError as error:
            assert "GPS" not in str(error)
            refused += 1
    assert 0 < refused < 25


def test_data_that_unpacks_past_the_limit_is_refused():
    frame = survey(300).assign(town="x" * 2000)
    for data in (sav(frame, compress=True), dta(frame, convert_strl=["town"])):
        source = replace(Source.from_bytes(data), limits=Limits(held_bytes=len(data)))
        with pytest.raises(InputError, match="DYEPACK_MAX_HELD_BYTES"):
            open_table(source)


@pytest.mark.parametrize("format", MAIN)
def test_a_compressed_original_is_refused_as_what_it_is(format):
    source = Source.from_bytes(gzip.compress(FORMATS[format](survey(9))))
    with pytest.raises(InputError, match=r"(Stata|SPSS|SAS transport) file inside an archive"):
        read_original(Request(source, bytes(16), ReadOptions()))


@pytest.mark.slow
def test_no_library_is_loaded_to_recognise_or_to_copy_these_files(tmp_path):
    for format in MAIN:
        (tmp_path / format).write_bytes(FORMATS[format](survey(9)))
    script = (
        "import sys, pathlib, numpy;"
        "from dyepack.files.sources import Source;"
        "from dyepack.tabular.formats.registry import is_text, open_table;"
        "from dyepack.tabular.table import Edits;"
        "is_text(Source.from_bytes(b'a,b'));"
        "print(*{'pyarrow', 'pyreadstat', 'python_calamine'} & set(sys.modules));"
        "tables = map(open_table, map(Source.from_path, pathlib.Path(sys.argv[1]).iterdir()));"
        "[b''.join(x.write(Edits(order=numpy.arange(9)))) for x in tables];"
        "print(*{'pandas', 'pyreadstat', 'python_calamine'} & set(sys.modules))"
    )
    assert not subprocess.check_output([sys.executable, "-c", script, tmp_path]).split()


@pytest.mark.slow
def test_real_files_keep_all_that_they_hold(corpus):
    for name in ("card.dta", "iris.sav", "sample_large.sav", "sample.xpt"):
        table = open_table(Source.from_path(path := corpus / "stats" / name))
        copy = b"".join(table.write(Edits(order=np.arange(table.rows)[::-1])))
        (old, about), (new, about_copy) = read(path.read_bytes()), read(copy)
        pd.testing.assert_frame_equal(new[::-1].reset_index(drop=True), old)
        assert about_copy == about


@pytest.mark.parametrize("saved", [dta, sav])
def test_marks_in_a_category_are_found_under_its_labels(saved):
    frame = survey(800)
    data = saved(frame, **({"missing_ranges": {"job": [50]}} if saved is sav else {}))
    copies = Copies(data, mark=["sex"])
    copies.marks = Marks(copies.marks.points[::3], copies.marks.states[::3])
    exported = in_pandas(copies.marked())
    assert set(exported.sex) == {"male", "female"}
    for leak in (exported, read(copies.marked())[0]):
        assert copies.marks_found_in(leak.drop(columns="pid").to_csv().encode()) > 0.95


def test_marks_in_a_category_of_numbers_are_found_in_text_too():
    copies = Copies(survey().to_csv(index=False).encode(), mark=["sex"])
    copies.marks = Marks(copies.marks.points[::2], copies.marks.states[::2])
    assert copies.marks_found_in(copies.marked()) == 1


@pytest.mark.slow
def test_labels_that_are_numbers_do_not_recode_a_leak_that_has_the_codes():
    copies = Copies(dta(survey(), value_labels={"sex": {1: "2", 2: "3"}}), mark=["sex"])
    for leak in (in_pandas(copies.marked()), read(copies.marked())[0]):
        assert copies.marks_found_in(leak.to_csv().encode()) == 1
