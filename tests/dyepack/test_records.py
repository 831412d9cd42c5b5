import numpy as np
import pytest

from dyepack.errors import InputError
from dyepack.records import Record

RECORD = Record(
    "sample",
    1,
    {"name": "ü"},
    {"odd": np.arange(3, dtype=">i2"), "grid": np.eye(3)[::2], "none": np.empty((0, 3), bool)},
)


def test_a_record_comes_back_whole():
    back = Record.from_bytes(RECORD.to_bytes())
    assert (back.kind, back.version, back.fields) == ("sample", 1, {"name": "ü"})
    assert back.arrays.keys() == RECORD.arrays.keys()
    assert all(np.array_equal(back.arrays[name], array) for name, array in RECORD.arrays.items())


def test_the_stored_form_is_fixed():
    stored = Record("k", 1, arrays={"a": np.array([1, 258], np.int16)}).to_bytes()
    header = b'{"arrays": [["a", "<i2", [2]]], "fields": {}, "kind": "k", "version": 1}'
    assert stored == b"DYPKH\0\0\0" + header + b"\1\0\2\1\0\0\0\0"


@pytest.mark.parametrize("length", [0, 6, 40, -20])
def test_a_cut_record_is_refused(length):
    with pytest.raises(InputError, match=r"not a dyepack record|cut short"):
        Record.from_bytes(RECORD.to_bytes()[:length])


def test_a_later_format_asks_for_an_upgrade():
    with pytest.raises(InputError, match="Upgrade dyepack"):
        Record("plan", 2).require_version(1)
