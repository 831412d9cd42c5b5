from dataclasses import replace

import numpy as np
import pytest

from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.tabular.formats.fixed_width import Cursor
from dyepack.tabular.formats.registry import open_table
from dyepack.tabular.formats.xpt import members
from dyepack.tabular.table import Edits, NewValues
from tests.dyepack.releases.memory import Memory
from tests.dyepack.tabular.formats.studies import Copies
from tests.dyepack.tabular.formats.surveys import read, survey, xpt


def with_short_numbers(data, size):
    """The file as SAS writes it after a LENGTH statement, which pyreadstat cannot give."""
    [member] = members.read_members(Cursor(Source.from_bytes(data), "SAS"))
    descriptions, columns, offset = [], [], 0
    for each in member.descriptions:
        width = each.width if each.is_text else size
        descriptions.append(each._replace(width=width, offset=offset))
        columns.append(member.records[:, each.offset : each.offset + width])
        offset += width
    return members.write_member(
        replace(member, descriptions=descriptions, records=np.hstack(columns))
    )


def test_every_double_is_written_exactly():
    numbers = [0.0, 1.0, -1.0, 16.0, 0.0625, 0.1, -255.999, 1 / 3, 1e-30, 123456789.123456e20]
    table = open_table(Source.from_bytes(xpt(survey(10))))
    copy = table.write(Edits([NewValues(5, np.arange(10), list(map(repr, numbers)))]))
    assert list(read(b"".join(copy))[0].weight) == numbers


def test_short_numbers_keep_their_length_unless_they_are_ids():
    data = with_short_numbers(xpt(survey()), 4)
    assert {x.column for x in Copies(data).differences()} == {"job", "age", "income"}
    memory = Memory()
    copy = memory.copy(memory.add(data, "a", carriers={"pseudonyms": True}), "a")
    (values, about), widths = read(copy), read(data)[1]["variable_storage_width"]
    assert about["variable_storage_width"] == widths | {"pid": 8}
    assert values.pid.nunique() == 400 and values.pid.min() >= 1e8


def test_ids_are_replaced_in_long_labels():
    label = "Weight in kilograms, as measured twice for all but {}"
    frame = survey(60, [f"PT-{at}" for at in range(4000, 4060)])
    labels = {"weight": label.format("PT-4000"), "age": "Not PT-4000"}
    copy, _ = Copies(xpt(frame, 8, column_labels=labels)).arranged()
    labels = read(copy)[1]["column_names_to_labels"]
    assert (labels["weight"], labels["age"]) == (label.format(900_000_000), "Not 900000000")
    with pytest.raises(InputError, match="the label of age would be longer than the 40"):
        Copies(xpt(frame, column_labels={"age": "PT-4000 " * 5})).arranged()


def test_a_file_of_several_datasets_is_traced_but_not_issued():
    copies, other = Copies(xpt(survey())), xpt(survey(7).assign(pid=1))
    both = other + copies.marked()[240:]
    assert copies.marks_found_in(both) == 1
    with pytest.raises(InputError, match="holds 2 SAS datasets"):
        Copies(both)


def test_a_file_of_proc_cport_is_refused_as_one():
    with pytest.raises(InputError, match="PROC CPORT"):
        open_table(Source.from_bytes(b"**COMPRESSED** " * 6))
