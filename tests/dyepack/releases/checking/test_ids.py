"""Which spellings of an id are found, and which numbers and words are let be."""

from random import Random

import pytest

from dyepack.releases.checking.ids import Content, IdFinder, Place

SERIES = [str(100_001 + n) for n in range(2000)]
SCATTERED = [str(Random(n).randrange(10**9, 10**10)) for n in range(2000)] + ["4850773456"]
CODES = [f"E{n}" for n in range(10, 99)]


def finds(ids, *texts, content=Content.CELLS):
    return IdFinder(ids, []).is_in(Place("here", texts, content))


@pytest.mark.parametrize(
    ("id", "text"),
    [
        ("PT482913", "see pt482913."),
        ("PT482913", "/scans/PT-482-913_t1.nii"),
        ("PT482913", "PT 00482913"),
        ("PT-000123", "twin of pt000123"),
        ("Zoë-4471", "ZOË 4471 rang"),
        ("Пац-4471", "см. пац 4471"),
        ("0a1b2c3d-1234-4abc-8def-0123456789ab", "urn:0A1B2C3D12344ABC8DEF0123456789AB"),
        ("4850773456", "NHS 485 077 3456"),
        ("4850773456", "485-077-3456"),
        ("4850773456", "004850773456"),
        ("4850773456", "4850773456.0"),
        ("485 077 3456", "[12,4850773456]"),
    ],
)
def test_an_id_is_found_however_it_is_spelled(id, text):
    assert finds([id, *SCATTERED[:50], "AB123456"], "nothing", text, "1234567")


@pytest.mark.parametrize(
    ("ids", "text"),
    [
        (["PT482913"], "XPT482913 PT4829130 PT482931"),
        (["P00012"], "see p 12"),
        (["17", "4471"], "aged 17, and 4471 steps"),
        (["Martin"], "Martin Street"),
        (["Sample1"], "the first is sample 1"),
        (CODES, "E11"),
        (["20200115"], "seen on 2020-01-15"),
        (["123045"], "at 12:30:45, or 12.3045 and 0.123045"),
        (SERIES, "100234"),
        (SERIES, "paid 100 234 in all"),
        (SERIES, "call 555-100-234"),
    ],
)
def test_what_could_be_something_else_is_let_be(ids, text):
    assert not finds(ids, text)


def test_amounts_that_fall_among_a_series_of_ids_are_let_be():
    assert not finds(SERIES, *map(str, range(90_000, 110_000, 3)))
    assert not finds(SERIES, *map(str, range(90_000, 110_000)))


@pytest.mark.parametrize("ids", [SERIES, CODES])
def test_a_list_of_nearly_all_the_ids_is_found(ids):
    assert finds(ids, *ids[3:])


def test_a_series_of_ids_is_found_among_words():
    assert finds(SERIES, "twin of 100234")
    assert finds(SERIES, "100234", content=Content.PROSE)


def test_a_pseudonym_that_is_someone_elses_id_is_let_be():
    place = Place("here", ["see 482913777"])
    assert IdFinder(["482913777", "482913778"], ["111111111", "222222222"]).is_in(place)
    assert not IdFinder(["482913777", "482913778"], ["111111111", "482913777"]).is_in(place)
