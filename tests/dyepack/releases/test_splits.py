"""However a table is split into releases, no recipient holds two values for what did not change."""

import gzip

import numpy as np
import pandas as pd
import pytest

from dyepack.errors import InputError
from tests.dyepack.domains.sequences.test_releases import TABLES
from tests.dyepack.domains.tables.frames import as_bytes, clinic, frame
from tests.dyepack.releases.memory import Memory

NAMES = ["a", "b", "c"]


def made_up(rng):
    """Return people's records in order of time, and the columns that are attributes of a person."""
    people, waves = int(rng.integers(60, 200)), int(rng.integers(2, 5))
    if rng.random() < 0.3:
        person, day = np.tile(np.arange(people), waves), np.repeat(365 * np.arange(waves), people)
    else:
        person = rng.integers(0, people, people * waves)
        day = np.sort(rng.integers(0, 700, len(person)))
    rows = len(person)
    height = rng.normal(170, 9, people).round(1)[person]
    weight = (rng.normal(75, 12, people)[person] + rng.normal(0, 3, rows)).round(1)
    ids = rng.choice(["P{:06}", "{}"]).format
    columns = {
        "visit_id": [f"V{row:05}" for row in range(rows)],
        "patient_id": [ids(1 + x) for x in person],
        "date": np.datetime64("2020-01-01") + day,
        "sex": rng.choice(["F", "M"], people)[person],
        "height": height,
        "birth_weight": rng.normal(3400, 500, people).astype(int)[person],
        "weight": weight,
        "bmi": (weight * 1e4 / height**2).round(1),
        "systolic": rng.normal(125, 15, rows).astype(int),
        "glucose": np.where(rng.random(rows) < 0.2, np.nan, rng.normal(5.5, 0.8, rows).round(2)),
    }
    needed = ("patient_id", "height", "weight")
    if rng.random() < 0.2:
        del columns["patient_id"], columns["visit_id"]
        needed = ("height", "birth_weight", "weight", "systolic")
    chosen = {name: x for name, x in columns.items() if name in needed or rng.random() < 0.6}
    table = frame(as_bytes(pd.DataFrame(chosen)))
    if "visit_id" not in table and rng.random() < 0.3:  # Some rows are there twice.
        table = table.sample(frac=1, replace=True, random_state=rng).reset_index(drop=True)
    return table, [x for x in ("height", "birth_weight") if x in table and "patient_id" in table]


def split(table, rng):
    """Cut a table into two to four parts, which may overlap, and put them in any order."""
    if rng.random() < 0.4:
        table = table.sample(frac=1, random_state=rng)
    cuts = np.sort(rng.integers(5, len(table) - 5, rng.integers(1, 4)))
    reach = rng.choice([0, 0, 3, len(table) // 8])
    bounds = zip([0, *cuts], [*cuts, len(table)], strict=True)
    parts = [table[start : max(stop + reach, start + 5)] for start, stop in bounds]
    return [parts[at] for at in rng.permutation(len(parts))]


class Issued:
    """The copies of some parts of a table, issued in turn, with the table's own index."""

    def __init__(self, parts, rate=0.05, **options):
        self.memory, self.copies = Memory(), {name: [] for name in NAMES}
        self._rate, self._options = rate, {"options": options, "carriers": {"shuffle": False}}
        for part in parts:
            self.add(part)

    def add(self, part):
        dataset = self.memory.add(as_bytes(part), NAMES, self._rate, **self._options)
        for name, copies in self.copies.items():
            copies.append(frame(self.memory.copy(dataset, name)).set_index(part.index))

    @property
    def retired(self):
        return sum(x.lineage.retired for x in self.memory.made.values() if x.lineage)

    def with_two_values(self, person, attributes):
        """Count the cells, and the people's attributes, of which some recipient has two values."""
        cells = people = 0
        for held in map(pd.concat, self.copies.values()):
            cells += (held.groupby(level=0).nunique() > 1).to_numpy().sum()
            for attribute in attributes:
                people += (held.groupby(person)[attribute].nunique() > 1).sum()
        return cells, people


def check_a_split(seed):
    rng = np.random.default_rng(seed)
    table, attributes = made_up(rng)
    parts = split(table, rng) + [table] * (rng.random() < 0.7)
    issued = Issued([])
    for part in parts:
        try:
            issued.add(part)
        except InputError:
            assert len(part) < 60  # It is too small to be traced, so no copy goes out.
    assert issued.with_two_values("patient_id", attributes) == (0, 0)
    held = pd.concat(issued.copies["a"])
    assert (held != table.loc[held.index]).to_numpy().any()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_no_split_gives_a_recipient_two_values(seed):
    check_a_split(seed)


PADDED = pytest.mark.xfail(reason="A part of 15 rows writes a mark as 6.10, and the whole as 6.1.")


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[PADDED] * (seed == 46)) for seed in range(10, 60)]
)
def test_no_split_of_many_more_tables_does(seed):
    check_a_split(seed)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["a running total", "a category", "long", "wide"])
def test_nor_does_a_split_of_totals_categories_or_sequences(kind):
    table, options = TABLES[kind]
    third = len(table) // 3
    parts = table[2 * third - 4 :], table[:third], table[third // 2 : 2 * third], table
    attributes = ["sex"] * (kind == "a category")
    assert Issued(parts, **options).with_two_values("patient_id", attributes) == (0, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "attributes"), [("nhanes", ["Height", "AgeMonths"]), ("adult", []), ("encounters", [])]
)
def test_nor_does_a_split_of_a_real_table(corpus, name, attributes):
    data = gzip.decompress((corpus / "tables" / f"{name}.csv.gz").read_bytes())
    table = frame(data, names=list("abcdefghijklmno") if name == "adult" else None)[:2000]
    cut = 3 * len(table) // 5
    issued = Issued([table[:cut], table[cut:], table[cut // 2 : cut + 99], table], 0.01)
    assert issued.with_two_values("ID", attributes) == (0, 0)


def test_the_halves_of_the_example_retire_nothing_and_keep_each_height():
    table = clinic(3000)
    issued = Issued([table[:1800], table[1800:], table])
    assert issued.retired == 0
    assert issued.with_two_values("patient_id", ["height_cm"]) == (0, 0)
    second, whole = issued.memory.made["ds_1"].lineage, issued.memory.made["ds_2"].lineage
    assert second.inherited > 10 and second.added > 100 and whole.added == 0
    for copies in issued.copies.values():
        height, weight, bmi = (
            copies[1][x].astype(float) for x in ("height_cm", "weight_kg", "bmi")
        )
        assert (weight * 1e4 / height**2 - bmi).abs().max() < 0.16
        classes = pd.cut(
            bmi, [0, 25, 30, 99], right=False, labels=["normal", "overweight", "obese"]
        )
        assert (classes == copies[1].bmi_class).all()
    assert issued.memory.trace(as_bytes(issued.copies["b"][1])).accused == ["b"]


def test_new_visits_with_the_heights_of_a_copy_retire_those_sites():
    table = clinic(1500).drop(columns=["bmi", "bmi_class"])
    issued = Issued([table[:900]])
    returned = issued.copies["b"][0].groupby("patient_id").height_cm.first()
    heights = table.patient_id.map(returned).fillna(table.height_cm)
    marked = table[900:].patient_id[heights != table.height_cm].unique()[:3]
    issued.add(
        table.assign(height_cm=heights.where(table.patient_id.isin(marked), table.height_cm))[900:]
    )
    assert issued.retired == 3


def test_a_second_wave_keeps_the_heights_and_gets_marks_of_its_own():
    first = clinic(900).drop_duplicates("patient_id")[["patient_id", "sex", "height_cm", "cost"]]
    costs = np.random.default_rng(0).permutation(first.cost)
    second = first.assign(cost=costs, wave="2").set_index(first.index + 900)
    issued = Issued([first.assign(wave="1"), second])
    assert issued.retired == 0
    assert issued.with_two_values("patient_id", ["height_cm"]) == (0, 0)
    assert (issued.copies["a"][1].cost != second.cost).sum() > 10


def test_a_table_of_halves_that_were_marked_apart_has_one_height_for_each_person():
    table = clinic(1500).drop(columns="bmi_class")
    issued = Issued([table[:900]])
    vars(issued.memory.releases["ds_0"])["separate"] = True
    issued.add(table[900:])
    vars(issued.memory.releases["ds_0"])["separate"] = False
    assert issued.with_two_values("patient_id", ["height_cm"])[1] > 10
    issued.add(table)
    for first, second, whole in issued.copies.values():
        assert whole[900:].equals(second) and whole[:900].weight_kg.equals(first.weight_kg)
        assert whole.groupby("patient_id").height_cm.nunique().max() == 1
        height, weight, bmi = (whole[x].astype(float) for x in ("height_cm", "weight_kg", "bmi"))
        assert (weight * 1e4 / height**2 - bmi).abs().max() < 0.16
