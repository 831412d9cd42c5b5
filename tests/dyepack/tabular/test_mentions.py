import pytest

from dyepack.tabular.identity import find_placeholders
from dyepack.tabular.labels import Labels
from dyepack.tabular.mentions import Mentions, find_lookalikes, suspects_in


@pytest.mark.parametrize(
    ("id", "text", "expected"),
    [
        ("9995387719", "NHS no 999 538 7719, 2 visits", "NHS no X, 2 visits"),
        ("9995387719", "3 999-538-7719 2", "3 X 2"),
        ("9995387719", "scan_0009995387719.nii", "scan_X.nii"),
        ("9995387719", "NHS9995387719", "NHSX"),
        ("999 538 7719", "see 9995387719.", "see X."),
        ("123-45-6789", "ssn 123 45 6789", "ssn X"),
        ("0001234567", "mother of 1234567", "mother of X"),
        ("PT-000123", "as pt 123 and PT000123, or pt_0123v2", "as X and X, or Xv2"),
        ("PT482913", "PT-482913 and PT 482 913", "X and X"),
        ("S1-200-3100", "s1_200_3100", "X"),
    ],
)
def test_an_id_is_replaced_however_it_is_padded_or_spaced(id, text, expected):
    mentions = Mentions({id: "X"})
    assert mentions.replaced(text) == expected
    assert list(mentions.suspects(Labels.of(["no figures", text]))) == [1]
    assert suspects_in(text, ["zzzz", id]) == [1]
    assert Mentions({id: "X"}, loosely=False).replaced(text) == text


@pytest.mark.parametrize(
    ("id", "text"),
    [
        ("20240301", "seen on 2024-03-01"),
        ("1032024", "seen on 01/03/2024"),
        ("120180", "BP 120/180"),
        ("1234567", "1234.567 and 0.1234567, 1,234,567 or rs1234567"),
        ("1234567", "12345678 and 91234567"),
        ("P-0001", "grade P1"),
        ("PT-000123", "pt 1234, opt 123"),
    ],
)
def test_dates_amounts_and_codes_are_not_taken_for_ids(id, text):
    assert Mentions({id: "X"}).replaced(text) == text


def test_a_spelling_that_fits_two_ids_is_given_to_neither():
    mentions = Mentions({"AB-1-123": "X", "AB-11-23": "Y"})
    assert mentions.replaced("AB-11-23, AB 1123") == "Y, AB 1123"


def test_only_ids_that_stand_apart_mean_nobody():
    def among(numbers, *more):
        return find_placeholders([*map(str, numbers), *more])

    assert among(range(1, 200), "999", "-9", "-1") == ["999", "-9", "-1"]
    assert among(range(10**6, 10**6 + 50), "0", "9999") == ["0", "9999"]
    assert among(range(1000)) == among(range(7, 20_000, 700), "9999") == among([], "9999") == []
    assert among(range(-(10**9), 10**9, 10**7 + 1)) == []  # signed hashes


def test_further_ids_are_known_by_their_form():
    text = "PT-100008, PT-100001, XPT-100009, PT-1000; 500004, 0.500005 and 900000"
    assert find_lookalikes(text, ["PT-100001", "PT-100002"]) == ["PT-100008"]
    assert find_lookalikes(text, ["500001", "500009"]) == ["500004"]
    assert find_lookalikes(text, ["1", "2"]) == []
