"""Properties that hold for any file, well formed or not."""

import contextlib
import gzip

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dyepack.domains.genotypes.parsing.cells import NOT_A_NUMBER, cells_of, read_cells
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.files.text import open_text
from tests.dyepack.domains.genotypes.samples import Dataset, common_panel, vcf

PANEL = common_panel(*(f"1 {n} rs{n} A G" for n in range(1, 31)))
CALLS = ["AA", "AG", "GA", "GG", "ag", "A/G", "CT", "--", "00", "A", "DI", ""]
CELLS = ["0/0", "0|1", "1/0", "1|1:3,4:9,0,9", "0/1:.:.", "./.", ".", "1", "0/2", "0/1/1", "|1|1"]


@st.composite
def consumer_files(draw):
    delimiter, quote = draw(st.sampled_from("\t,;")), draw(st.sampled_from(["", '"', " "]))
    calls = ["AG", *draw(st.lists(st.sampled_from(CALLS), max_size=29))]
    rows = [["rsid", "chromosome", "position", "genotype"]]
    rows += draw(st.permutations([[f"rs{n}", "1", str(n), c] for n, c in enumerate(calls, 1)]))
    return "".join(delimiter.join(quote + c + quote for c in row) + "\n" for row in rows).encode()


@st.composite
def vcf_files(draw):
    people = draw(st.integers(1, 3))
    cells = st.lists(st.sampled_from(CELLS), min_size=people, max_size=people).map(" ".join)
    rests = draw(
        st.lists(st.tuples(st.sampled_from(["G", "G", "G,T", "AT", "."]), cells), max_size=29)
    )
    rows = enumerate([("G", " ".join(["0/1"] * people)), *rests], 1)
    return vcf(
        *(f"1 {n} rs{n} A {alt} . . AC=1 GT:AD:PL {c}" for n, (alt, c) in rows), people=people
    )


@given(
    consumer_files() | vcf_files(),
    st.sampled_from([b"\n", b"\r\n", b"\r"]),
    st.booleans(),
    st.sampled_from(["ascii", "utf-8-sig", "utf-16"]),
    st.booleans(),
)
def test_no_marks_give_back_the_file_and_marks_read_back(text, newline, closed, encoding, packed):
    data = (text if closed else text[:-1]).replace(b"\n", newline).decode().encode(encoding)
    dataset = Dataset(gzip.compress(data) if packed else data, None if b"CT" in text else PANEL)
    unpack = gzip.decompress if packed else bytes
    assert unpack(dataset.render(dataset.original)) == data
    if dataset.summary.people == 1:
        states = dataset.marked()
        assert np.array_equal(dataset.align(dataset.render(states)).states, states)


@given(consumer_files() | vcf_files(), st.data())
def test_a_damaged_file_is_read_or_refused(text, data):
    at = data.draw(st.integers(0, len(text)))
    junk = data.draw(st.text('\t\n\r ,;:"#./|-019AGe\xe9', max_size=4)).encode("latin-1")
    damaged = text[:at] + junk + text[at + data.draw(st.integers(0, 20)) :]
    with contextlib.suppress(InputError):
        dataset = Dataset(damaged)
        assert dataset.render(dataset.original) == damaged
        assert (dataset.render(dataset.marked()) != damaged) == bool(len(dataset.free))


@given(st.lists(st.tuples(*[st.text('0123456789a "', max_size=18)] * 2), min_size=1, max_size=20))
def test_whole_columns_read_as_single_lines_do(rows):
    lines = [f"x\t{first}\t{second}".encode() for first, second in rows]
    (cells,) = read_cells(open_text(Source.from_bytes(b"\n".join([*lines, b""]))), b"\t", 3)
    for column in (1, 2):
        texts = [cells_of(line, b"\t", 3)[column] for line in lines]
        numbers = [
            int(text) if text.isdigit() and len(text) <= 16 else NOT_A_NUMBER for text in texts
        ]
        assert cells.texts(np.arange(len(lines)), column) == texts
        assert cells.integers(column).tolist() == numbers
        assert cells.mapped(column, sum).tolist() == list(map(sum, texts))
