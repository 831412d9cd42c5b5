import io
import random
import resource
import zipfile
from dataclasses import replace

import boto3
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dyepack_state import redis_keys
from dyepack_state.blobs.encryption import CHUNK_BYTES, Encryptor, open_decrypted
from dyepack_state.errors import Damaged, DiskFull, StoreError
from dyepack_state.opening import open_store
from tests.dyepack_state.records import add_dataset, blob_files

pytest_plugins = ["tests.servers"]

KEY = bytes(range(32))
DATA = random.Random(0).randbytes(3 * CHUNK_BYTES)
near_a_seam = st.builds(
    lambda n, off: max(n * CHUNK_BYTES + off, 0), st.integers(0, 3), st.integers(-2, 2)
)


def encrypted(*pieces):
    sealed = io.BytesIO()
    encryptor = Encryptor(KEY, sealed.write)
    for piece in pieces:
        encryptor.write(piece)
    encryptor.finish()
    return sealed.getvalue()


@given(near_a_seam, near_a_seam, st.lists(st.tuples(near_a_seam, near_a_seam), max_size=4))
def test_a_stream_reads_like_the_plain_bytes(size, cut, reads):
    data = DATA[:size]
    stream = open_decrypted(KEY, io.BytesIO(encrypted(data[:cut], data[cut:])), "It")
    assert stream.read() == data
    assert stream.seek(0, io.SEEK_END) == len(data)
    for start, count in reads:
        stream.seek(start)
        assert stream.read(count) == data[start : start + count]


def test_the_format_of_this_release_still_opens():
    sealed = bytes.fromhex("445950420171afda8c25975b9ac9d3c0a9f8096120be59225acc667b")
    assert open_decrypted(KEY, io.BytesIO(sealed), "It").read() == b"dyepack"


@pytest.mark.parametrize(
    "harm",
    [
        lambda x: x[:100] + bytes([x[100] ^ 1]) + x[101:],
        lambda x: x[:-16],
        lambda x: x[: 5 + CHUNK_BYTES + 16] + x[-16:],
        lambda x: x[:5] + x[5 + CHUNK_BYTES + 16 :],
        lambda x: b"",
    ],
)
def test_damage_is_never_read_as_data(harm):
    with pytest.raises(Damaged):
        open_decrypted(KEY, io.BytesIO(harm(encrypted(DATA))), "It").read()


def test_no_plain_byte_reaches_the_disk(store):
    writer = store.blobs.writer()
    writer.write(b"rs123 AG\n" * 100_000)
    (draft,) = blob_files(store)
    assert draft.stat().st_size > CHUNK_BYTES and b"rs123" not in draft.read_bytes()
    blob = writer.commit()
    (file,) = blob_files(store)
    assert b"rs123" not in file.read_bytes() and file.stat().st_mode & 0o077 == 0
    assert store.blobs.read(blob) == b"rs123 AG\n" * 100_000
    with store.blobs.open(store.blobs.put(b"short")) as stream:
        assert not zipfile.is_zipfile(stream)


def test_only_loose_blobs_are_deleted_and_only_when_due(store, tenant):
    dataset = add_dataset(store, tenant)
    abandoned = store.blobs.writer()
    abandoned.write(DATA)
    store.blobs.discard(dataset.plan.id)
    store.blobs.sweep()
    assert len(blob_files(store)) == 4
    (loose,) = store.redis.zrange(redis_keys.LOOSE_BLOBS, 0, -1)
    store.redis.zadd(redis_keys.LOOSE_BLOBS, {loose: 1})
    store.blobs.sweep()
    assert len(blob_files(store)) == 3 and store.blobs.read(dataset.plan) == b"the plan"


def test_a_write_into_the_reserve_is_refused_and_loses_nothing(store):
    earlier = store.blobs.put(b"earlier")
    with pytest.raises(DiskFull, match="Free some space"):
        open_store(replace(store.settings, disk_reserve_bytes=1 << 60)).blobs.put(b"more")
    assert len(blob_files(store)) == 1 and store.blobs.read(earlier) == b"earlier"


def test_a_write_that_the_system_cuts_short_leaves_nothing(store):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (CHUNK_BYTES, limits[1]))
    try:
        with pytest.raises(DiskFull):
            store.blobs.put(DATA)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not blob_files(store)


def test_s3(store, s3_url):
    settings = replace(store.settings, blobs="s3://bucket/in/here/", s3_endpoint_url=s3_url)
    with pytest.raises(StoreError, match="bucket absent cannot be used"):
        open_store(replace(settings, blobs="s3://absent"))
    blobs, client = open_store(settings).blobs, boto3.client("s3", endpoint_url=s3_url)

    large = DATA * 12
    small, big = blobs.put(b"small"), blobs.put(large)
    assert blobs.read(small) == b"small" and blobs.read(big) == large
    with blobs.open(big) as stream:
        stream.seek(-10, io.SEEK_END)
        assert stream.read() == large[-10:]
    stored = {x["Key"] for x in client.list_objects_v2(Bucket="bucket")["Contents"]}
    assert stored == {f"in/here/{small.id}", f"in/here/{big.id}"}

    blobs.writer().write(large)
    assert client.list_multipart_uploads(Bucket="bucket")["Uploads"]
    for loose in store.redis.zrange(redis_keys.LOOSE_BLOBS, 0, -1):
        blobs.discard(loose.decode())
    assert "Uploads" not in client.list_multipart_uploads(Bucket="bucket")
    with pytest.raises(Damaged, match="missing"):
        blobs.read(small)
