import hashlib
import random
import threading
from dataclasses import replace

import pytest

from dyepack.domains.contract import SizedCopy
from dyepack_state.errors import Damaged, DiskFull
from dyepack_state.settings import ServiceSettings
from dyepack_state.transfers.spools import Spools

PIECE = random.Random(0).randbytes(1 << 20)


@pytest.fixture
def settings(tmp_path):
    return ServiceSettings("unused", bytes(32), str(tmp_path))


@pytest.mark.parametrize("count", [0, 2, 11])
def test_a_slow_copy_is_rendered_once_for_all_who_ask(settings, tmp_path, count):
    spools, go = Spools(settings), threading.Event()

    def render():
        assert go.wait(30)
        yield from [PIECE] * count

    spool = spools.open("a", render)
    assert not spool.wait(0) and spools.open("a", pytest.fail) is spool
    go.set()
    assert spool.wait(30) and spool.size == count * len(PIECE)
    assert spool.sha256 == hashlib.sha256(PIECE * count).hexdigest()
    assert not list(tmp_path.iterdir())
    assert b"".join(spool.pieces(5)) == (PIECE * count)[5:]
    assert spools.open("a", render) is not spool


def test_a_fault_late_in_rendering_comes_before_any_byte_is_sent(settings):
    def render():
        yield from [PIECE] * 10
        raise Damaged("It is damaged.")

    with pytest.raises(Damaged):
        Spools(settings).open("a", render).wait(30)
    with pytest.raises(DiskFull):
        Spools(replace(settings, disk_reserve_bytes=1 << 60)).open("a", render).wait(30)


def test_a_copy_that_knows_its_size_needs_no_spool(settings):
    class Known(SizedCopy):
        size = len(PIECE)

        def pieces(self, start):
            yield PIECE[start:]

    assert b"".join(copy := Spools(settings).open("a", Known)) == PIECE
    assert isinstance(copy, Known)
