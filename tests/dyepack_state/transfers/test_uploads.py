import hashlib
import io
import random
from dataclasses import replace

import pytest
from botocore.exceptions import ClientError

from dyepack.progress import silent
from dyepack_state import redis_keys
from dyepack_state.access.tenants import update_tenant
from dyepack_state.blobs.encryption import CHUNK_BYTES, PARTED_STRIDE, encrypt_part, open_decrypted
from dyepack_state.errors import Damaged, DiskFull, NotFound, QuotaExceeded
from dyepack_state.opening import open_store
from dyepack_state.transfers import uploads
from tests.dyepack_state.records import blob_files

pytest_plugins = ["tests.servers"]

KEY = bytes(32)
DATA = random.Random(0).randbytes(uploads.PART_BYTES + 5)


def put(store, tenant, upload, number, data=DATA):
    part = data[number * upload.part_bytes :][: upload.part_bytes]
    uploads.put_part(store, tenant, upload.id, number, len(part), io.BytesIO(part).read)


def sealed(size):
    return b"".join(encrypt_part(KEY, io.BytesIO(DATA).read, 0, size, size))


def opened(data):
    return open_decrypted(KEY, io.BytesIO(data), "It").read()


@pytest.mark.parametrize(
    "size", [1, CHUNK_BYTES - 1, CHUNK_BYTES, CHUNK_BYTES + 1, 2 * CHUNK_BYTES]
)
def test_parts_read_as_the_plain_bytes_and_never_share_a_nonce(size):
    assert opened(sealed(size)) == DATA[:size]
    assert sealed(size)[5:17] != sealed(size)[5:17]


def test_parts_that_are_cut_moved_or_missing_are_never_read_as_data():
    whole = sealed(3 * CHUNK_BYTES)
    a, b, c = (whole[n * PARTED_STRIDE :][:PARTED_STRIDE] for n in range(3))
    for harmed in (a + b, b + a + c, a + bytes(len(b)) + c, whole[:-1], a + b[:9], a[:5]):
        with pytest.raises(Damaged):
            opened(harmed)


@pytest.mark.parametrize("backend", ["folder", "s3"])
def test_an_upload_becomes_a_blob(store, tenant, backend, request):
    if backend == "s3":
        url = request.getfixturevalue("s3_url")
        store = open_store(replace(store.settings, blobs="s3://bucket", s3_endpoint_url=url))
    upload = uploads.start_upload(store, tenant, "a", len(DATA), "v1")
    put(store, tenant, upload, 1)
    put(store, tenant, upload, 0)
    blob = uploads.finish_upload(store, tenant, upload.id)
    # As if the gateway had died just after joining the parts.
    assert store.redis.hdel(redis_keys.UPLOAD % (tenant, upload.id), "joined")
    assert uploads.finish_upload(store, tenant, upload.id) == blob
    assert store.blobs.read(blob) == DATA
    assert uploads.hashed(store, tenant, blob, silent).sha256 == hashlib.sha256(DATA).hexdigest()
    assert uploads.hashed(store, tenant, blob, pytest.fail).sha256 != blob.sha256


def test_a_late_second_try_at_a_part_cannot_change_the_blob(store, tenant):
    upload, blobs = uploads.start_upload(store, tenant, "a", 5, "v1"), []

    def overtaken(size):
        put(store, tenant, upload, 0, b"first")
        blobs.append(uploads.finish_upload(store, tenant, upload.id))
        return b"later"

    uploads.put_part(store, tenant, upload.id, 0, 5, overtaken)
    assert store.blobs.read(blobs[0]) == b"first"


def test_an_upload_that_was_swept_or_lost_starts_afresh(store, tenant):
    for lose in (store.blobs.discard, store.blobs.backend.delete):
        upload = uploads.start_upload(store, tenant, "a", len(DATA), "v1")
        assert upload.missing == [0, 1]
        put(store, tenant, upload, 1)
        lose(blob_files(store)[0].stem)
        with pytest.raises(NotFound, match="upload"):
            put(store, tenant, upload, 0)
    assert not blob_files(store) and not store.redis.keys(redis_keys.UPLOAD % ("*", "*"))


def test_uploads_that_wait_are_held_to_the_quota_and_the_disk(store, tenant):
    update_tenant(store, tenant, storage_quota_bytes=100)
    store = open_store(replace(store.settings, max_upload_bytes=100))
    first = uploads.start_upload(store, tenant, "a", 60, "v1")
    with pytest.raises(QuotaExceeded):
        uploads.start_upload(store, tenant, "b", 60, "v1")
    uploads.delete_upload(store, tenant, first.id)
    uploads.start_upload(store, tenant, "b", 60, "v1")
    with pytest.raises(DiskFull, match="no room for 1,125,899,906,842,624 more bytes"):
        uploads.start_upload(store, tenant, "c", 1 << 50, "v1")
    assert len(blob_files(store)) == 1


@pytest.mark.parametrize("may_list", [True, False])
def test_an_upload_recovers_when_two_tries_at_a_part_overlap(store, tenant, s3_url, may_list):
    """The bucket keeps the try that ended last, and Redis has the other's receipt."""
    store = open_store(replace(store.settings, blobs="s3://bucket", s3_endpoint_url=s3_url))
    backend, data = store.blobs.backend, DATA[:1000]
    write_part = backend.write_part

    def overtaken(*arguments):
        receipt = write_part(*arguments)
        backend.write_part = write_part
        put(store, tenant, upload, 0, data)
        return receipt

    upload = uploads.start_upload(store, tenant, "a", len(data), "v1")
    backend.write_part = overtaken
    put(store, tenant, upload, 0, data)
    if not may_list:
        backend._client().meta.events.register("before-call.s3.ListParts", access_denied)
        with pytest.raises(NotFound):  # at which the client sends the file afresh
            uploads.finish_upload(store, tenant, upload.id)
        upload = uploads.start_upload(store, tenant, "a", len(data), "v1")
        put(store, tenant, upload, *upload.missing, data)
    assert store.blobs.read(uploads.finish_upload(store, tenant, upload.id)) == data


def access_denied(**_):
    raise ClientError({"Error": {"Code": "AccessDenied"}}, "ListParts")
