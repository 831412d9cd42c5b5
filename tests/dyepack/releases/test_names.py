import pytest

from dyepack.releases.names import folded


@pytest.mark.parametrize(
    "name", ["zürich lab", "ZÜRICH LAB", "Zu\u0308rich Lab", "Zürich\u00a0 Lab", "ZürichLab\u200b"]
)
def test_case_spacing_and_unicode_form_fold_away(name):
    assert folded(name) == folded("Zürich Lab") != folded("Zurich Lab")


def test_wide_letters_fold_as_plain_ones_do():
    assert folded("\uff2c\uff41\uff42 A") == folded("lab a") != folded("lab b")


def test_punctuation_folds_away_except_that_it_keeps_numbers_apart():
    assert {folded(x) for x in ("lab-a", "lab_a", "Lab A.", "lab\u2013a", "(lab)/a")} == {"laba"}
    assert folded("site 1-12") == folded("site_1.12") != folded("site 11-2")
