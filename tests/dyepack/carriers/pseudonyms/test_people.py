import re
import uuid

import numpy as np
import pytest

from dyepack.carriers.pseudonyms import people as numbering
from dyepack.carriers.pseudonyms.people import everyone, number_people
from tests.dyepack.carriers.owners import detector_of, keys

KEY, OTHER_KEY = keys("pseudonyms", 2)
SHAPES = {
    "7": r"[1-9]\d{8}",
    "NA12878": r"[1-9]\d{8}",
    "zoë@example.org": r"[1-9]\d{8}",
    "9434765919": r"[1-9]\d{9}",
    "MRN-000012345678": r"MRN-[1-9]\d{11}",
    "1234567890123456789012": r"[1-9]\d{8}",
    "3fa85f64-5717-4562-b3fc-2c963f66afa6": r"[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-8[-0-9a-f]{16}",
    "3FA85F64-5717-4562-B3FC-2C963F66AFA7": r"[0-9A-F]{8}-[-0-9A-F]{27}",
    "507f1f77bcf86cd799439011": r"[0-9a-f]{24}",
}


def test_an_id_keeps_its_shape_where_it_has_room_and_is_found_again():
    people = number_people(list(SHAPES))
    pseudonyms = people.pseudonyms(KEY)
    for pseudonym, pattern in zip(pseudonyms, SHAPES.values(), strict=True):
        assert re.fullmatch(pattern, pseudonym)
    assert uuid.UUID(pseudonyms[6]).version == 4
    assert not set(pseudonyms) & {*SHAPES, *people.pseudonyms(OTHER_KEY)}
    for text in (" ".join(pseudonyms), " ".join(pseudonyms).replace("-", "").upper()):
        assert detector_of(people, text).finding(KEY).found_in[0].count == len(SHAPES)


def test_golden_pseudonyms():
    assert number_people(list(SHAPES)).pseudonyms(KEY) == [
        "944344312",
        "623992459",
        "164597779",
        "3706474544",
        "MRN-339909382402",
        "532543662",
        "5925a01b-c39d-4caa-857a-879009b89d95",
        "D36BAC0D-9026-4E26-8041-93FF65A8994A",
        "831ff9d8904c598f6c3bf3d2",
    ]


def test_a_person_has_one_pseudonym_in_any_file_with_nothing_remembered():
    ids = [f"HG{number:05}" for number in range(3000)]
    whole = dict(zip(ids, number_people(ids).pseudonyms(KEY), strict=True))
    some = ids[:100:-7]
    assert number_people(some).pseudonyms(KEY) == [whole[person] for person in some]
    assert len(set(whole.values())) == len(ids)


def test_ids_that_would_share_a_number_get_two_and_keep_them():
    clash = ["P1", "P900000001"]
    assert len({int(number_people([person]).numbers[0]) for person in clash}) == 1
    both = number_people(clash)
    assert both.numbers[0] != both.numbers[1]
    assert np.array_equal(number_people(clash[::-1]).numbers[::-1], both.numbers)
    assert number_people(clash[1:], [both]).numbers[0] == both.numbers[1]
    first = number_people(clash[1:])
    later = number_people(clash[:1], [first])
    assert later.numbers[0] != first.numbers[0]
    assert everyone([first, later, first]).ids == clash[::-1]


def test_too_many_people_get_more_digits_and_the_earlier_keep_theirs(monkeypatch):
    monkeypatch.setattr(numbering, "MOST_PLAIN", 50)
    first = number_people([str(number) for number in range(40)])
    grown = number_people([str(number) for number in range(60)], [first]).pseudonyms(KEY)
    assert grown[:40] == first.pseudonyms(KEY)
    assert {len(pseudonym) for pseudonym in grown[40:]} == {12}


@pytest.mark.parametrize("person", ["0", "000", "-1", "1.5", "a\nb1", "x" * 5000 + "1", "٣"])
def test_any_id_has_a_pseudonym(person):
    assert re.fullmatch(r"[1-9]\d{8}", number_people([person]).pseudonyms(KEY)[0])
