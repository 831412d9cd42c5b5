import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.tabular.formats.fixed_width import Cursor
from dyepack.tabular.formats.registry import open_table
from dyepack.tabular.formats.stata import sections
from dyepack.tabular.table import Edits, NewValues
from tests.dyepack.releases.memory import Memory
from tests.dyepack.tabular.formats.studies import Copies
from tests.dyepack.tabular.formats.surveys import dta, read, survey

IDS = [f"PT-{at}" for at in range(4000, 4060)]


def parsed(data):
    return sections.read_sections(Cursor(Source.from_bytes(data), "Stata"))


def amended(data, **changes):
    """The file with what pandas cannot write, such as notes and a sort order."""
    return sections.join_sections(replace(parsed(data), **changes))


def written(data, **edits):
    return b"".join(open_table(Source.from_bytes(data)).write(Edits(**edits)))


@pytest.mark.parametrize("version", [114, 118])
def test_no_id_stays_in_labels_notes_or_padding(version):
    frame = survey(60, IDS).assign(code=["x" * 12, *["y"] * 59], partner=np.arange(60) % 2)
    data = dta(
        frame,
        version,
        data_label="All but PT-4001",
        variable_labels={"age": "Age (PT-4002 guessed)"},
        value_labels={"partner": {0: "PT-4003", 1: "none"}},
    )
    notes = [(b"_dta", b"note0", b"1"), (b"_dta", b"note1", b"PT-4004 withdrew")]
    notes.append((b"_dta", b"datasignature_si", b"60:11(1234):5678:9012"))
    data = amended(data, characteristics=[sections.Characteristic(*x) for x in notes])
    # Stata leaves what a string held before behind its zero byte.
    data = data.replace(b"y" + bytes(11), b"y\0PT-4005\0\0\0")
    data = data.replace(b"weight" + bytes(9), b"weight\0PT-4006\0")
    copy, real = Copies(data).arranged()
    assert data.count(b"PT-400") > 70 and b"PT-4" not in copy and b"datasignature" not in copy
    new, (values, about) = {old: new for new, old in real.items()}, read(copy)
    assert about["file_label"] == f"All but {new['PT-4001']}"
    assert about["column_names_to_labels"]["age"] == f"Age ({new['PT-4002']} guessed)"
    assert about["variable_value_labels"]["partner"] == {0: new["PT-4003"], 1: "none"}
    assert about["notes"] == [f"{new['PT-4004']} withdrew"]
    assert list(values.code[::-1]) == list(frame.code)


def test_long_strings_keep_no_trace_of_the_original_order():
    frame = survey(60).assign(story=[f"story {at % 40} " * (at % 5) for at in range(60)])
    there, back = (dta(x, convert_strl=["story", "town"]) for x in (frame, frame[::-1]))
    ours = parsed(written(there, order=np.arange(60)[::-1]))
    theirs = parsed(written(back, order=np.arange(60)))
    assert ours.long_strings == theirs.long_strings
    assert np.array_equal(ours.records, theirs.records)


def test_the_record_of_being_sorted_stays_true():
    frame = survey(60).sort_values(["town", "weight"])
    data = amended(dta(frame), sorted_by=[7, 5])
    weight = NewValues(5, np.array([2]), [str(frame.weight.iloc[2] + 0.001)])
    assert parsed(written(data, cells=[weight])).sorted_by == [7, 5]
    assert parsed(written(data, cells=[replace(weight, values=["99"])])).sorted_by == [7]
    assert parsed(written(data, order=np.arange(60)[::-1])).sorted_by == []

    memory = Memory()
    data = amended(dta(survey(60)), sorted_by=[0])
    copy = memory.copy(memory.add(data, "a", carriers={"pseudonyms": True}), "a")
    assert parsed(copy).sorted_by == [0] and read(copy)[0].pid.is_monotonic_increasing


@pytest.mark.parametrize(
    ("kind", "missing", "wider"),
    [
        ("i1", bytes([103]), "int32"),
        ("<i2", (32743).to_bytes(2, "little"), "int32"),
        ("<f4", (0x7F001000).to_bytes(4, "little"), "double"),
    ],
)
def test_a_widened_id_keeps_its_kinds_of_missing_value(kind, missing, wider):
    file = parsed(dta(survey(60, np.arange(20, 80).astype(kind))))
    records = file.records.copy()
    records[0, : len(missing)] = list(missing)
    data = sections.join_sections(replace(file, records=records))
    values, about = read(Copies(data, id_column="pid").arranged(reverse=False)[0])
    assert list(values.pid[:3]) == ["b", 900_000_000, 899_992_081]
    assert about["readstat_variable_types"]["pid"] == wider


def test_text_in_an_old_code_page_keeps_its_bytes():
    frame = survey(60, IDS).assign(remark="Zwilling von PT-4007, Köln")
    copy, _ = Copies(dta(frame, 114)).arranged()
    assert set(pd.read_stata(io.BytesIO(copy)).remark) == {"Zwilling von 899944567, Köln"}
    assert "Köln".encode() not in copy


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (lambda x: dta(x, data_label="PT-4001 " * 10), "its label would be longer than the 80"),
        (lambda x: dta(x.assign(remark="PT-4001 " * 30), 114), "a value of remark would be"),
    ],
)
def test_a_text_with_no_room_for_its_pseudonyms_is_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        Memory().add(data(survey(60, IDS)), carriers={"pseudonyms": True})
