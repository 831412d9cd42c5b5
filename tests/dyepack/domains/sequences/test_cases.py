"""Tables as people keep them, with footers, twin names and values that look blank."""

import os
from pathlib import Path

import pytest

from dyepack.errors import InputError
from tests.dyepack.domains.sequences.marking import Marked
from tests.dyepack.domains.tables import frames
from tests.dyepack.domains.tables.frames import frame
from tests.dyepack.releases.memory import Memory

CASES = Path(__file__).with_name("cases")


def real(name):
    if not os.environ.get("DYEPACK_CORPUS"):
        pytest.skip("DYEPACK_CORPUS is not set")
    return (Path(os.environ["DYEPACK_CORPUS"]) / "tables" / f"{name}.csv.gz").read_bytes()


def test_a_footer_is_kept():
    data = (CASES / "footer.csv").read_bytes()
    copy = Marked(data, "kind").copy()
    assert copy != data and copy.splitlines()[-1] == b"End of statement"


def test_a_column_is_picked_by_its_position():
    data = (CASES / "two_kinds.csv").read_bytes()
    assert list((frame(data) != frame(Marked(data, "2").copy())).any()) == [
        False,
        True,
        False,
        False,
    ]


def test_na_is_a_region_among_regions_and_else_a_blank_with_a_message():
    data = (CASES / "na_region.csv").read_bytes()
    changes = frame(data).region + frame(Marked(data, "region").copy()).region
    assert changes.value_counts()[["EUNA", "NAEU"]].min() > 200
    with pytest.raises(InputError, match=r"one value only.* NA was read as blank"):
        Marked(data.replace(b"EU", b"Europe"), "region")


def test_a_person_whose_status_never_changes_has_one_in_a_copy():
    marked = frames.Marked(real("nhanes"), column="MaritalStatus")
    old, new = marked.both(compression="gzip")
    assert marked.roles["MaritalStatus"].note == "of ID" and "no sequence" in marked.warnings[0]
    assert (old != new).any().sum() == 1 == new.groupby("ID").MaritalStatus.nunique().max()


@pytest.mark.slow
def test_a_column_with_few_marks_still_matches_its_copies_and_their_first_rows():
    memory = Memory()
    dataset = memory.add(real("adult"), ["a", "b", "c"], None, options={"column": "7"})
    copy = frame(memory.copy(dataset, "b"), compression="gzip", header=None)
    whole, few = (
        memory.trace(x.to_csv(header=False, index=False).encode()) for x in (copy, copy[:20])
    )
    assert whole.accused == ["b"]
    assert (few.verdict, few.dataset) == ("inconclusive", dataset)
