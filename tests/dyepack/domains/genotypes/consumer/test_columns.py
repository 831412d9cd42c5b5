import numpy as np
import pytest

from tests.dyepack.domains.genotypes import conversions as to
from tests.dyepack.domains.genotypes.samples import Dataset, calls_in, case


def on_the_plus_strand(data):
    rows = [line.split(",") for line in data.decode().splitlines()[1:]]
    return [(r[0], r[5].translate(to.COMPLEMENT) if r[4] == "-" else r[5]) for r in rows]


@pytest.mark.parametrize("skip", [0, 1], ids=["with its header", "without"])
def test_a_column_of_strands_is_obeyed_and_one_of_alleles_is_no_person(skip):
    data = case("strand_column.csv")
    calls = calls_in(b"".join(data.splitlines(keepends=True)[skip:]))
    assert calls.split() == [call for _, call in on_the_plus_strand(data)]


def test_a_mark_is_written_on_its_rows_strand():
    dataset = Dataset(case("strand_column.csv"))
    states = dataset.marked()
    copy = dataset.render(states)
    rows = [line.split(",") for line in copy.decode().splitlines()[1:]]
    assert len(dataset.free) > 100 and all(set(row[5]) <= set(row[1]) for row in rows)
    leak = "".join(f"{name}\t{call}\n" for name, call in on_the_plus_strand(copy))
    assert np.array_equal(dataset.align(leak.encode()).states, states)
