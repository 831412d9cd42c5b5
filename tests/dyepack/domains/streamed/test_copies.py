"""Copies of large tables, and their leaks."""

import io
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dyepack.domains.streamed.layout import StreamedLayout
from dyepack.domains.views import View
from dyepack.errors import InputError
from dyepack.files.sources import Limits
from dyepack.randomness import seeds_of
from dyepack.releases.identities import mapping_csv
from dyepack.releases.portions import Population, Portion
from dyepack.releases.rendering import render_view
from dyepack.tabular import table
from tests.dyepack.domains.streamed.tables import FORMATS, catalogue, load, save, visits
from tests.dyepack.releases.memory import Memory

BOTH = {"pseudonyms": True, "shuffle": True}
NAMES = ["a", "b", "c"]
FRAME = visits()


@cache
def issued(format, *carriers):
    memory = catalogue()
    wanted = dict.fromkeys(carriers, True)
    dataset = memory.add(save(FRAME, format), NAMES, rate=0.2, carriers=wanted)
    assert isinstance(memory.layout(memory.release(dataset)), StreamedLayout)
    return memory, dataset, load(memory.copy(dataset, "b"), format)


def real_ids(memory, dataset, name):
    release, people = memory.release(dataset), memory.made[dataset].carriers.people
    every = memory.layout(release).lineup(memory.source(release)).every_key
    large = [(people, every, [View()])] if people.unlisted else []
    listing = pd.read_csv(io.BytesIO(b"".join(mapping_csv([people], memory.secret, name, large))))
    assert listing.pseudonym.is_unique and listing.id.is_unique
    return dict(zip(listing.pseudonym, listing.id, strict=True))


def part(memory, dataset, view):
    release = memory.release(dataset)
    stored = memory.source(release), memory.layout(release), memory.plan(release), release.key
    seed = seeds_of(memory.secret, ["b"])[0]
    return b"".join(render_view(*stored, memory.carriers(release), memory.secret, seed, view))


@pytest.mark.parametrize("format", FORMATS)
def test_a_copy_differs_in_the_listed_changes_alone(format):
    memory, dataset, copy = issued(format)
    release = memory.release(dataset)
    assert release.summary["details"]["rows"] == len(FRAME)
    marks = memory.plan(release).marks(release.key, seeds_of(memory.secret, ["b"])[0])
    listed = list(memory.layout(release).differences(memory.source(release), marks))
    expected, above = FRAME.copy(), 2 if "csv" in format else 1
    for change in listed:
        row = int(change.where.split()[1]) - above
        assert expected.loc[row, ["patient_id", change.column]].tolist() == [
            change.id,
            float(change.original),
        ]
        expected.loc[row, change.column] = float(change.copy)
    assert len(listed) > 100 and copy.equals(expected)
    assert (copy.height != FRAME.height).any()
    assert copy.groupby("patient_id").height.nunique().max() == 1


@pytest.mark.parametrize("format", FORMATS)
def test_a_whole_copy_and_a_fifth_of_it_are_traced(format):
    memory, _, copy = issued(format)
    assert memory.trace(save(copy, format)).accused == ["b"]
    assert memory.trace(save(copy[3000:4800].drop(columns="patient_id"))).accused == ["b"]


def test_the_original_and_a_stranger_convict_nobody():
    memory, dataset, _ = issued("csv")
    assert not memory.trace(save(FRAME)).accused
    assert memory.trace(save(FRAME[:20])).dataset == dataset
    assert memory.trace(save(visits(seed=1, first=500_000))).verdict == "no_match"


@pytest.mark.slow
@pytest.mark.parametrize("format", FORMATS)
def test_ids_and_order_are_those_of_a_table_in_memory(format):
    memory, dataset, copy = issued(format, *BOTH)
    assert memory.made[dataset].carriers.people.unlisted
    held = Memory()
    other = load(held.copy(held.add(save(FRAME), NAMES, carriers=BOTH), "b"))
    assert copy.patient_id.astype(int).equals(other.patient_id) and copy.date.equals(other.date)
    copy = copy.assign(patient_id=copy.patient_id.astype(int).map(real_ids(memory, dataset, "b")))
    by = ["date", "patient_id"]
    plain = issued(format)[2].sort_values(by, ignore_index=True)
    assert copy.sort_values(by, ignore_index=True).equals(plain)


def test_a_few_rows_are_traced_by_their_ids_or_their_order():
    memory, _, copy = issued("csv", *BOTH)
    for leak, carrier in (
        (copy[500:506][["patient_id"]], "pseudonyms"),
        (copy[500:520].drop(columns="patient_id"), "order"),
    ):
        found = memory.trace(save(leak))
        assert found.accused == ["b"]
        assert max(found.carriers, key=lambda x: x.log10_evidence).carrier == carrier


def test_ids_that_would_share_a_number_get_different_pseudonyms(monkeypatch):
    from dyepack.carriers.pseudonyms import people

    monkeypatch.setattr(people, "_hashed", lambda parts: hash(parts) % 10**6 * parts[-1].isdigit())
    frame = visits(each=1)
    frame["patient_id"] = [f"{'PQ'[x < 300]}{100_000 + x % 8700}" for x in range(len(frame))]
    frame.loc[5000, "patient_id"] = frame.patient_id[4000].lower()
    memory = catalogue()
    dataset = memory.add(save(frame), NAMES, carriers={"pseudonyms": True})
    copy = load(memory.copy(dataset, "a"))
    assert copy.patient_id.nunique() == len(frame) - 1
    back = copy.patient_id.map(real_ids(memory, dataset, "a"))
    assert sorted(back.str.upper()) == sorted(frame.patient_id.str.upper())


def test_each_kind_of_key_has_the_pseudonyms_that_it_has_in_a_small_table():
    frame = visits(each=6).assign(visit_id=np.arange(9000) + 1)
    options = {"options": {"id_column": "patient_id,visit_id"}, "carriers": {"pseudonyms": True}}
    copies = [
        load(memory.copy(memory.add(save(frame), NAMES, **options), "a"))
        for memory in (catalogue(), Memory())
    ]
    assert copies[0][["patient_id", "visit_id"]].equals(copies[1][["patient_id", "visit_id"]])


def test_an_id_in_a_note_is_replaced_or_refused():
    frame = visits(each=6).assign(note="seen by the nurse")
    frame.loc[8123, "note"] = "sister of P000007"
    memory = catalogue()
    copy = memory.copy(memory.add(save(frame), NAMES, carriers=BOTH), "a")
    assert b"sister of" in copy and b"P000007" not in copy
    frame["patient_id"] = visits(each=1).patient_id
    with pytest.raises(InputError, match="a real id is left in column note"):
        catalogue().add(save(frame), carriers=BOTH)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("carriers", [(), tuple(BOTH)])
def test_a_view_is_a_part_of_the_whole_copy(format, carriers):
    memory, dataset, whole = issued(format, *carriers)
    people = [f"P{x:06d}" for x in range(0, 3000, 7)]
    view = View(people, people[:5], ["glucose"])
    ids = whole.patient_id
    ids = ids.astype(int).map(real_ids(memory, dataset, "b")) if carriers else ids
    expected = whole[ids.isin(people[5:])][["patient_id", "glucose"]].reset_index(drop=True)
    assert load(part(memory, dataset, view), format).equals(expected)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_all_that_is_no_data_stays_where_it_is(encoding):
    frame = FRAME.assign(ward=FRAME.ward.replace({"north": 'nörth "A"\nwing'}))
    header, *rows = frame.to_csv(index=False, lineterminator="\r\n").split("\r\n")[:-1]
    lines = ["# export", header, *rows[:4000], '# 5" gap', "", header, *rows[4000:], "Total,,,,,9"]
    memory, data = catalogue(), "\r\n".join(lines).encode(encoding)
    dataset = memory.add(data, NAMES, carriers={"shuffle": True, "exact": True}, rate=None)
    copy = memory.copy(dataset, "a").decode(encoding).split("\r\n")
    assert sorted(copy) == sorted(lines) and copy != lines
    assert [copy[at] for at in (0, 1, 4002, 4003, 4004, -1)] == [x for x in lines if x[:1] != "P"]


def test_parquet_keeps_its_types_and_its_index():
    frame = visits(each=1).drop(columns="patient_id").astype({"ward": "category", "cost": "f4"})
    frame["date"] = pd.to_datetime(frame.date)
    frame.index = pd.RangeIndex(100_001, 109_001, name="patient_id")
    memory = catalogue()
    dataset = memory.add(frame.to_parquet(row_group_size=4000), NAMES, carriers=BOTH)
    copy = pd.read_parquet(io.BytesIO(memory.copy(dataset, "a")))
    copy.index = copy.index.map(real_ids(memory, dataset, "a"))
    assert copy.dtypes.equals(frame.dtypes)
    assert copy.sort_index()[["date", "ward"]].equals(frame[["date", "ward"]])


def test_a_narrow_column_of_ids_is_widened_for_all_batches():
    data = pa.Table.from_pandas(visits(each=1).assign(patient_id=np.arange(1, 9001, dtype="i2")))
    pq.write_table(data, file := io.BytesIO())
    memory = catalogue()
    dataset = memory.add(file.getvalue(), NAMES, carriers={"pseudonyms": True})
    ids = load(memory.copy(dataset, "a"), "parquet").patient_id
    assert ids.min() >= 10**8 and ids.is_unique


@pytest.mark.parametrize(
    ("format", "message"),
    [("csv", "line 7001: the row has 2 columns"), ("jsonl", "line 7001: a large file of JSON")],
)
def test_a_damaged_row_is_refused_by_its_line(format, message):
    lines = save(FRAME, format).split(b"\n")
    lines[7000] = lines[7000][:12]
    with pytest.raises(InputError, match=message):
        catalogue().add(b"\n".join(lines))


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_a_table_past_the_limits_is_refused(format, monkeypatch):
    monkeypatch.setattr(table, "MOST_ROWS", 8000)
    with pytest.raises(InputError, match="the limit of a table, 8,000 rows"):
        catalogue().add(save(FRAME, format))


def test_rows_that_cannot_be_told_apart_are_not_marked():
    memory = Memory(limits=replace(Limits(), held_cells=40_000))
    with pytest.raises(InputError, match="no measurement"):
        memory.add(b"a,b\n" + b"1,2\n" * 9000, rate=None)


def test_people_are_found_outside_the_sample():
    frame = visits(each=3).assign(visit_id=np.arange(9000) + 1)
    memory = catalogue()
    release = memory.release(memory.add(save(frame), options={"id_column": "patient_id,visit_id"}))
    layout, source = memory.layout(release), memory.source(release)
    people = [f"P{x:06d}" for x in range(50)]
    population = Population.of(layout, layout.lineup(source), "table", "owner", "a.csv", False)
    assert sorted(population.named([*map(str.lower, people), "P999999"])) == people
    assert population.view(Portion(), View(without=people)).without == people


@pytest.mark.parametrize("spell", [int, "P{:06d}".format], ids=["numbers", "codes"])
def test_a_column_of_other_peoples_ids_gets_their_pseudonyms(spell):
    referrers = np.random.default_rng(3).integers(1, 9001, 9000)
    frame = visits(each=1).assign(
        patient_id=[*map(spell, range(1, 9001))], referred_by=[*map(spell, referrers)]
    )
    memory = catalogue()
    dataset = memory.add(save(frame), NAMES, carriers={"pseudonyms": True})
    copy, real = load(memory.copy(dataset, "a")), real_ids(memory, dataset, "a")
    pairs = zip(copy.patient_id.map(real), copy.referred_by.map(real), strict=True)
    assert dict(pairs) == dict(zip(frame.patient_id, frame.referred_by, strict=True))


@pytest.mark.slow
def test_a_wide_table_with_no_header_or_ids_is_streamed():
    frame = pd.DataFrame(np.random.default_rng(4).normal(50, 9, (600, 220)).round(2))
    memory = catalogue()
    dataset = memory.add(frame.to_csv(index=False, header=False).encode(), NAMES, rate=0.05)
    assert memory.release(dataset).summary["details"]["sampled_rows"] < 100
    assert memory.trace(memory.copy(dataset, "c")).accused == ["c"]
