import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dyepack.attribution.scanning.words import DEGREES, HEX, LONG_NUMBER, split_words

UUID = "30144ca3-e9be-4c3e-8501-16ce2f3e3dd5"


def hashes(text, key=1):
    return split_words(text if isinstance(text, bytes) else text.encode(), key).hashes.tolist()


@pytest.mark.parametrize(
    "spellings",
    [
        ["75.3", "75.30", "-75.3", "7.53e1", "7.530000E+01", "75.300003", ";75,3;", '"75,3"'],
        ["1200", "1200.0", "001200", "1.2e3"],
        ["0.123456789", ".123457", "0.12346"],
        ["2024-03-01", "01/03/2024", "3/1/2024", "1.3.2024"],
        ["Müller", "MÜLLER", "müller".encode("cp1252")],
        [UUID, UUID.upper(), UUID.replace("-", "")],
        ["PT-00123", "pt123", r"\tPT 123\n"],
        ["75,3", "75 3", "[75, 3]"],
    ],
)
def test_a_value_has_one_hash_however_it_is_spelled(spellings):
    first, *others = map(hashes, spellings)
    assert first and all(other == first for other in others)


def test_other_values_and_other_keys_give_other_hashes():
    words = "75.3 753 7.53 12345.67 12345.68 10:22:33 33:22:10 123456789 123456780 北京 上海"
    assert len(set(hashes(words))) == len(words.split())
    assert not set(hashes(words)) & set(hashes(words, key=1 << 62))


def test_ids_and_coordinates_are_flagged():
    words = split_words(f"x=123456789.0 1.23456780e8 0.123456789 {UUID} -73.98765".encode(), 1)
    assert words.values_with(LONG_NUMBER).tolist() == [123456789, 123456780]
    assert words.values_with(DEGREES).tolist()[-1] == 73987
    assert words.values_with(HEX).tolist() == [36]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.text("0019.,-e:/\\nrsa) (;é", max_size=80))
def test_any_text_is_split_in_order_and_within_its_bounds(text):
    starts = split_words(text.encode(), 1).starts.tolist()
    assert starts == sorted(set(starts)) and all(0 <= x < len(text.encode()) for x in starts)
