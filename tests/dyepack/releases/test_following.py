"""A release keeps the options of the last, or says so, and states its copies' true moves."""

import pytest

from dyepack.domains.locations import examples
from dyepack.releases.duplicates import needs_new_plan
from dyepack.releases.options import StatedOptions
from tests.dyepack.domains.tables.frames import as_bytes, clinic, frame
from tests.dyepack.releases.memory import Memory

TABLE = clinic(900)
STRANGERS = clinic(400, seed=1).assign(patient_id=lambda x: "Q" + x.patient_id, visit_id=range(400))
EXACT = {"pseudonyms": True, "exact": True}


class Owner:
    def __init__(self):
        self.memory = Memory()

    def issue(self, table, rate=0.02, protect=None, carriers=None, **options):
        """Return the columns in which a copy of this table differs from it."""
        self.last = self.memory.add(
            as_bytes(table), "a", rate, protect, options=options, carriers=carriers or {}
        )
        self.made = self.memory.made[self.last]
        self.copy = frame(self.memory.copy(self.last, "a")).set_index(table.index)
        return set(table.columns[(self.copy != table).any()])

    def says(self, words):
        return any(words in line for line in self.made.warnings)


@pytest.mark.parametrize("glucose", ["glucose", "10", "gluc*", "systolic:glucose", "date,Glucose"])
def test_keep_adds_to_what_earlier_releases_kept_wherever_the_column_now_stands(glucose):
    owner = Owner()
    owner.issue(TABLE[:300], keep=[glucose])
    changed = owner.issue(TABLE[TABLE.columns[::-1]], keep=["cost"])
    assert "weight_kg" in changed and not {"glucose", "cost"} & changed
    again = StatedOptions({"keep": ["cost"]})
    assert not needs_new_plan(owner.memory, owner.memory.release(owner.last), again, "t", None)


def test_a_kept_column_is_still_kept_after_a_release_without_it():
    owner = Owner()
    owner.issue(TABLE[:300], keep=["glucose", "cost"])
    assert "cost" not in owner.issue(TABLE[:600].drop(columns="glucose"))
    assert not owner.says("`keep`")
    assert not {"glucose", "cost"} & owner.issue(TABLE)
    owner.issue(TABLE.rename(columns={"glucose": "sugar"}))
    assert owner.says("lacks glucose")


def test_keep_and_mark_overrule_each_other_column_by_column():
    owner = Owner()
    owner.issue(TABLE[:300], mark=["cost:2,glucose"])
    assert owner.issue(TABLE[:600], 0.01, keep=["glucose"]) == {"cost"}
    assert max(x.largest_move or 0 for x in owner.made.summary.columns) <= 2
    assert owner.issue(TABLE, 0.01, mark=["glucose"]) == {"cost", "glucose"}
    assert owner.says("values also change in cost")


def test_new_rows_of_the_same_people_take_over_the_options_and_the_rate():
    owner, table = Owner(), TABLE[["visit_id", "patient_id", "date", "sex", "glucose", "cost"]]
    owner.issue(table[:600], keep=["glucose"])
    assert owner.issue(table[600:], rate=None) == {"cost"}
    assert owner.made.settings.rate == 0.02


def test_an_option_that_does_not_fit_is_named_and_the_others_stay():
    owner = Owner()
    owner.issue(TABLE[:300], protect=b"V00001\n", id_column="patient_id", keep=["cost"])
    assert "cost" not in owner.issue(TABLE[:600].drop(columns="patient_id"))
    assert owner.says("does not keep its `id_column`.")
    owner.issue(TABLE[:700].drop(columns="patient_id"), protect=b"V00002\n")
    assert owner.says("does not keep its `protect`.")


@pytest.mark.parametrize(
    ("first", "lost"),
    [
        (
            {"rate": None, "carriers": EXACT},
            "`pseudonyms` and `exact`. Its copies will have the real",
        ),
        ({"keep": ["cost"], "protect": b"V00001\n"}, "`keep` and `protect`."),
    ],
)
def test_a_file_of_all_new_people_says_first_that_nothing_is_inherited(first, lost):
    owner = Owner()
    owner.issue(TABLE[:300], **first)
    owner.issue(STRANGERS)
    assert owner.made.warnings[0].startswith("Nothing is inherited")
    assert lost in owner.made.warnings[0]


def test_new_people_with_the_same_options_get_no_such_warning():
    owner = Owner()
    for table in TABLE[:300], STRANGERS:
        owner.issue(table, None, carriers=EXACT)
    assert not owner.says("Nothing is inherited")


def test_a_file_that_joins_two_collections_has_pseudonyms_if_either_had():
    owner = Owner()
    owner.issue(STRANGERS, carriers={"pseudonyms": True})
    owner.issue(TABLE[:300])
    both = frame(as_bytes(TABLE[:300]) + as_bytes(STRANGERS, header=False))
    assert "patient_id" in owner.issue(both)


def test_the_stated_moves_are_those_of_the_copies():
    owner = Owner()
    owner.issue(TABLE[:600], 0.05)
    changed = owner.issue(TABLE, 0.01, mark=["cost:0.5"])
    columns = {x.name: x for x in owner.made.summary.columns}
    assert changed == {name for name, x in columns.items() if x.changes}
    moves = (owner.copy.cost.astype(float) - TABLE.cost.astype(float)).abs()
    assert moves[600:].max() <= 0.5 < 2 < moves.max() <= columns["cost"].largest_move + 1e-9
    assert owner.says(f"cost moves by up to {columns['cost'].largest_move:g}, not 0.5")
    assert not owner.says("Only cost has marks")


def test_a_stated_max_detour_gives_way_to_the_inherited_detours():
    memory, walk = Memory(), examples.walk(900)
    memory.add(walk.encode(), "a", 0.2)
    made = memory.made[memory.add(walk.encode() + b"\n", "a", 0.2, options={"max_detour": 2})]
    assert made.summary.details["max_detour"] > 2.5
    assert any("`max_detour` holds only" in line for line in made.warnings)
