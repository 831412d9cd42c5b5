import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dyepack_gateway.multipart import parts
from dyepack_gateway.problems import Problem


def body_of(contents):
    head = b'--B0und\r\nContent-Disposition: form-data; name="f"; filename="a"\r\n\r\n'
    return b"".join(head + content + b"\r\n" for content in contents) + b"--B0und--\r\n"


def contents_of(*pieces):
    stream = filter(None, pieces)
    return [b"".join(part.chunks) for part in parts(lambda _: next(stream, b""), "B0und")]


TRICKY = [b"\r", b"\n", b"\r\n", b"-", b"--", b"--B0un", b"x", b"y" * 150]


@settings(max_examples=15)
@given(st.lists(st.lists(st.sampled_from(TRICKY), max_size=6).map(b"".join), max_size=3))
def test_content_is_exact_wherever_the_stream_is_cut(contents):
    body = body_of(contents)
    for cut in range(len(body)):
        assert contents_of(body[:cut], body[cut:]) == contents, cut
    assert contents_of(*(bytes([byte]) for byte in body)) == contents


def test_a_body_that_is_cut_short_is_refused():
    body = body_of([b"one", b"two"])
    for cut in range(len(body) - len(b"\r\n")):
        with pytest.raises(Problem, match="cut short"):
            contents_of(body[:cut])
