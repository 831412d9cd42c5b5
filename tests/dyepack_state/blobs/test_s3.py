"""A bucket that is stricter than AWS, or behind a line that breaks."""

import random
from dataclasses import replace
from urllib.parse import urlsplit

from dyepack_state.opening import open_store
from tests.proxies import Line, Nginx

pytest_plugins = ["tests.servers"]

MB = 1 << 20
DATA = random.Random(0).randbytes(9 * MB)
CHECKSUM_HEADERS = ("checksum_crc32", "sdk_checksum_algorithm", "checksum_algorithm", "trailer")


def blobs_at(store, url):
    return open_store(replace(store.settings, blobs="s3://bucket", s3_endpoint_url=url)).blobs


def test_a_store_that_refuses_checksum_headers_works(store, s3_url, program, tmp_path):
    sent = "".join(f"$http_x_amz_{name}" for name in (*CHECKSUM_HEADERS, "checksum_mode"))
    location = (
        f'location / {{ set $sent "{sent}"; if ($sent) {{ return 400; }} '
        f"client_max_body_size 0; proxy_pass {s3_url}; }}"
    )
    with Nginx(program("nginx"), tmp_path, location) as strict:
        blobs = blobs_at(store, strict.url)
        for data in (b"small", DATA):
            assert blobs.read(blobs.put(data)) == data


def test_a_read_that_breaks_resumes_where_it_was(store, s3_url):
    blob = blobs_at(store, s3_url).put(DATA)
    with Line(urlsplit(s3_url).port) as line:
        blobs = blobs_at(store, line.url)
        line.cuts["down"] = [3 * MB, 6 * MB, 8 * MB]
        assert blobs.read(blob) == DATA
        assert not line.cuts["down"] and line.passed["down"] < 2 * len(DATA)
