import numpy as np
import pytest

from dyepack.carriers.arranging import Carriers
from dyepack.carriers.choice import Wanted, choose
from dyepack.domains.contract import RowIndex
from dyepack.errors import InputError
from dyepack.records import Record
from tests.dyepack.carriers.owners import SECRET, seed

PSEUDONYMS = Wanted(pseudonyms=True)


def lineup(person, **more):
    ids = [f"P{number}" for number in range(max(person) + 1)]
    return RowIndex(ids, np.array(person), np.arange(len(person), dtype=np.uint64), **more)


def arranged(choice, recipient=0):
    stored = Carriers.from_record(Record.from_bytes(choice.carriers.to_record().to_bytes()))
    return stored.arrangement(SECRET, seed(recipient))


@pytest.mark.parametrize("ordered_by", [None, "site"])
@pytest.mark.parametrize("step", [1, -1])
def test_a_file_in_order_of_its_ids_is_sorted_by_pseudonym(ordered_by, step):
    file = lineup([*np.repeat(range(50), 2)[::step], -1], ordered_by=ordered_by)
    copy = arranged(choose(file, PSEUDONYMS))
    ids = [copy.ids[person] for person in file.person[copy.order[:-1]]]
    assert ids == sorted(ids) and copy.order[-1] == 100
    assert (np.diff(copy.order[:-1])[::2] == 1).all()


def test_rows_in_order_of_time_keep_it_unless_a_shuffle_is_asked_for():
    file = lineup(np.random.default_rng(0).permutation(200), ordered_by="time")
    assert arranged(choose(file, PSEUDONYMS)).order is None
    assert choose(file, Wanted(), marks_fall_short=True).carriers is None
    shuffled = choose(file, Wanted(shuffle=True))
    assert sorted(arranged(shuffled).order) == list(range(200)) != list(arranged(shuffled).order)
    assert list(arranged(shuffled).order) != list(arranged(shuffled, 1).order)
    assert "in order of time" in shuffled.warnings[0]


def test_an_order_that_nobody_asked_for_keeps_each_persons_rows_together():
    file = lineup(np.repeat(range(150), 3))
    assert choose(file, Wanted()).carriers is None
    choice = choose(file, Wanted(), marks_fall_short=True)
    blocks = arranged(choice).order.reshape(150, 3)
    assert (np.diff(blocks) == 1).all() and (np.diff(blocks[:, 0]) < 0).any()
    assert "Any 11 people's rows" in choice.warnings[0]


def test_the_owner_hears_what_pseudonyms_do_not_hide():
    notes = " ".join(choose(lineup(range(9), telltales=("email",)), PSEUDONYMS).warnings)
    assert "not anonymisation" in notes and "do not hide email" in notes


def test_what_cannot_be_carried_is_refused():
    with pytest.raises(InputError, match="Add `pseudonyms`, `shuffle`"):
        Wanted(exact=True)
    with pytest.raises(InputError, match="`id_column`"):
        choose(lineup([-1] * 20), PSEUDONYMS)
    for file in (None, lineup(range(3))):
        with pytest.raises(InputError, match="7 or more"):
            choose(file, Wanted(shuffle=True))
