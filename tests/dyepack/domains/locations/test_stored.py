"""Layouts that this release stored must render the same copies in every later one."""

import hashlib
import lzma
from pathlib import Path

import numpy as np
import pytest

from dyepack.compat.layouts import load_layout
from dyepack.domains.registry import Leak
from dyepack.files.sources import Source
from dyepack.states import Marks

STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize(
    ("name", "digest"),
    [
        ("track", "19045cfb7370c5348a39764de942e7cc0570bad297ae22252c5a8c51b4ae4dfa"),
        ("checkins", "43dcf914f2ef5f6b7824654b967f3b7dcf6726168a1b91fd2986821299df9804"),
    ],
)
def test_a_version_1_layout_renders_and_aligns(name, digest):
    layout = load_layout(lzma.decompress((STORED / f"{name}-1.layout.xz").read_bytes()))
    marks = Marks(np.array([2, 3, 9]), np.ones(3, np.int16))
    copy = b"".join(layout.render(Source.from_path(STORED / f"{name}.csv"), marks))
    assert hashlib.sha256(copy).hexdigest() == digest
    states = Leak(Source.from_bytes(copy)).align(layout).states
    assert np.flatnonzero(states).tolist() == [2, 3, 9]
