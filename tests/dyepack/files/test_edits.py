from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dyepack.errors import InputError
from dyepack.files.edits import Edit, apply_edits

CONTENT = b"abcdefghijklmnopqrstuvwxyz"
OFFSETS = st.lists(st.integers(0, len(CONTENT)), max_size=10).map(sorted)


@settings(max_examples=300)
@given(OFFSETS, OFFSETS, st.sampled_from([b"", b"123", bytes.upper]))
def test_edits_do_not_depend_on_where_chunks_are_cut(cuts, ends, new):
    chunks = [CONTENT[start:stop] for start, stop in pairwise([0, *cuts, len(CONTENT)])]
    edits = [Edit(start, stop, new) for start, stop in zip(ends[::2], ends[1::2], strict=False)]
    expected = bytearray(CONTENT)
    for start, stop, _ in reversed(edits):
        expected[start:stop] = new(CONTENT[start:stop]) if callable(new) else new
    assert b"".join(apply_edits(chunks, edits)) == expected


def test_a_chunk_with_no_edit_is_passed_on_uncopied():
    chunks = [b"first", b"second", b"third"]
    first, second, third = apply_edits(chunks, [Edit(6, 7, b"E")])
    assert first is chunks[0]
    assert second == b"sEcond"
    assert third is chunks[2]


def test_edits_that_overlap_or_pass_the_end_are_refused():
    with pytest.raises(ValueError, match="out of order"):
        list(apply_edits([CONTENT], [Edit(2, 5, b""), Edit(4, 6, b"")]))
    with pytest.raises(InputError, match="shorter"):
        list(apply_edits([CONTENT], [Edit(20, 27, b"")]))
