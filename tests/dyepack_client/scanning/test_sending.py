import pytest

from dyepack.errors import InputError
from dyepack.files.packs import PackHeader
from dyepack.files.sources import Source
from dyepack_client.scanning import sending
from dyepack_client.scanning.listing import Listing


def packs_of(path):
    with Listing([path]) as listing:
        packs = sending._packs(sending._Pack(), list(listing), sending._filesets(listing))
        return [pack.open().read() for pack in packs]


def contents_of(pack):
    header, offset = PackHeader.read(Source.from_bytes(pack))
    for entry in header.entries:
        yield entry, pack[offset : (offset := offset + entry.length)]


def test_every_content_is_in_one_pack_whatever_its_size(tmp_path, monkeypatch):
    monkeypatch.setattr(sending, "_PACK_BYTES", 300)
    monkeypatch.setattr(sending, "_HELD_BYTES", 100)
    files = {f"file {size}": b"%d" % (size % 10) * size for size in (0, 1, 99, 205, 33, 1007, 8)}
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    packs = packs_of(tmp_path)
    found = [(x.locations[0].path, data) for pack in packs for x, data in contents_of(pack)]
    assert len(packs) > 1 and sorted(found) == sorted(files.items())
    for damaged in (packs[0][:-1], packs[0] + b"x", packs[0][:30], packs[0].replace(b"[", b"{")):
        with pytest.raises(InputError, match="not a whole pack"):
            PackHeader.read(Source.from_bytes(damaged))


def test_a_fileset_travels_with_its_companions(tmp_path):
    for name, data in {"a.bed": b"\x6c\x1b\x01", "a.bim": b"variants", "a.fam": b"people"}.items():
        (tmp_path / name).write_bytes(data)
    for path in (tmp_path, tmp_path / "a.bed"):
        (main, data), *others = contents_of(*packs_of(path))
        assert main.companions == [("a.bim", 8), ("a.fam", 6)] and len(others) == 2
        assert data == b"\x6c\x1b\x01variantspeople"
