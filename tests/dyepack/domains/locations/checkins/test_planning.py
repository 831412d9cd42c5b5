"""A check-in moves to a real place nearby, and takes that place's description with it."""

import json

import numpy as np
import pytest

from dyepack.domains.locations import examples
from dyepack.errors import InputError
from tests.dyepack.domains.locations import converters as c
from tests.dyepack.domains.locations.issuing import Dataset

CSV = examples.checkins(6, 100).encode()
PANEL = examples.checkins(20, 100, seed=2).encode()
ROWS = c.from_csv(CSV)


def place(row):
    return row.lat, row.lon, row.cells[1:]


def all_marked(dataset):
    return c.from_csv(dataset.render(dataset.random_states(1)))


@pytest.mark.parametrize("panel", [None, PANEL])
def test_every_state_is_a_real_place_nearby(panel):
    dataset = Dataset(CSV, panel=panel, max_detour=400)
    assert (dataset.summary.kind, dataset.summary.people) == ("checkins", 6)
    assert dataset.render(dataset.markable.original) == CSV
    assert ("No panel" in " ".join(dataset.warnings)) == (panel is None)
    real, own = set(map(place, c.from_csv(panel or CSV))), set(map(place, ROWS))
    for state in range(1, 5):
        states = np.where(dataset.markable.model.states > state, state, 0)
        copy = c.from_csv(dataset.render(states))
        moved = [(old, new) for old, new in zip(ROWS, copy, strict=True) if old != new]
        assert len(moved) == np.count_nonzero(states) > 50
        assert all(place(new) in real for _, new in moved)
        assert all(4 <= c.metres_between(old, new) <= 400 for old, new in moved)
        assert all((old.time, old.cells[0]) == (new.time, new.cells[0]) for old, new in moved)
        assert any(place(new) not in own for _, new in moved) == bool(panel)


def test_a_panels_names_are_written_in_the_files_manner():
    odd = PANEL.replace(b",Mill Cafe,", ',"Caf\xe9 ""Mill""; <&>",'.encode())
    name = 'Caf\xe9 "Mill"; <&>'
    assert name in {dict(row.cells)["venue"] for row in all_marked(Dataset(CSV, panel=odd))}
    dataset = Dataset(c.to_geojson_points(ROWS), panel=odd)
    features = json.loads(dataset.render(dataset.random_states(1)))["features"]
    assert name in {feature["properties"]["venue"] for feature in features}
    points = "".join(
        f'<wpt lat="{row.lat}" lon="{row.lon}"><name>{row.cells[2][1]}</name></wpt>' for row in ROWS
    )
    dataset = Dataset(f"<gpx>{points}</gpx>", panel=odd.replace(b",venue,", b",name,"))
    assert 'Caf\xe9 "Mill"; &lt;&amp;&gt;'.encode() in dataset.render(dataset.random_states(1))


def test_a_panel_without_a_column_gives_only_places_that_the_file_describes():
    dataset = Dataset(CSV, panel=c.to_csv(c.bare(c.from_csv(PANEL))))
    copy = all_marked(dataset)
    assert copy != ROWS
    assert set(map(place, copy)) <= set(map(place, ROWS))
    assert "does not give each place's venue_id, venue, category" in dataset.warnings[0]


def test_a_column_is_known_to_describe_the_place_by_its_content():
    dataset = Dataset(CSV.replace(b"venue_id,venue,category", b"a,b,c"))
    assert set(map(place, all_marked(dataset))) <= {
        (*row[:2], tuple(zip("abc", (value for _, value in row.cells[1:]), strict=True)))
        for row in ROWS
    }


def test_a_mark_never_hands_a_row_to_another_person():
    # Nobody shares a place, so the unnamed id column looks as if it described the place.
    apart = [c.moved(row, 20 * int(row.cells[0][1][1:]), 0) for row in ROWS]
    data = c.to_csv(apart).replace(b"user", b"acct")
    copy = all_marked(Dataset(data))
    assert [row[:2] for row in copy] != [row[:2] for row in apart]
    assert [row.cells[0][1] for row in copy] == [row.cells[0][1] for row in ROWS]


def test_transitions_come_from_the_panel_and_each_person_starts_afresh():
    home, shop, other = "1.00000,1.00000", "1.01000,1.00000", "1.01100,1.00000"
    habit = "user,lat,lon\n" + f"p,{home}\np,{shop}\n" * 100 + f"q,{other}\n" * 100
    mine = f"user,lat,lon\na,{home}\na,{shop}\nb,{shop}\nb,{home}\n"
    model = Dataset(mine, panel=habit.encode()).markable.model
    assert model.states.tolist() == [1, 2, 2, 1]
    assert model.probability(1, 0, 1) == pytest.approx(4 / 108)
    assert model.probability(2, 0, 1) == model.probability(2, 1, 1) == 0.5


def test_protected_places_neither_lose_nor_gain_a_visit():
    def gyms(rows):
        return [row for row in rows if row.cells[-1][1] == "Gym"]

    def central(rows):
        return [row for row in rows if c.metres_between(row, c.Fix(46.2, 7.6)) < 990]

    copy = all_marked(Dataset(CSV, protect="Category = gym\ncircle 46.2 7.6 1000"))
    assert copy != ROWS
    assert gyms(copy) == gyms(ROWS) != []
    assert central(copy) == central(ROWS) != []
    assert gyms(all_marked(Dataset(CSV, panel=PANEL, protect="category=Gym"))) == gyms(ROWS)


def test_check_ins_are_told_from_tracks_by_content():
    walk = c.from_gpx(examples.walk(3000).encode())
    assert Dataset(c.to_csv(c.bare(ROWS))).summary.kind == "checkins"
    assert Dataset(c.to_csv(walk[:200])).summary.kind == "track"
    ship = [fix._replace(cells=(("name", "Ada"), ("point_id", fix.time))) for fix in walk[::30]]
    assert Dataset(c.to_csv(ship)).summary.kind == "track"
    laps = [f._replace(time=t.time) for f, t in zip(walk[:600:15] * 3, walk, strict=False)]
    assert Dataset(c.to_csv(laps)).summary.kind == "track"


def test_panels_that_cannot_serve_are_refused():
    with pytest.raises(InputError, match="is a track"):
        Dataset(CSV, panel=examples.walk(50).encode())
    with pytest.raises(InputError, match="no place within 500 m"):
        Dataset(CSV, panel=PANEL.replace(b",46.", b",12."))


def test_places_too_far_apart_to_swap_are_said_to_be():
    dataset = Dataset(examples.checkins(2, 30), max_detour=4)
    assert dataset.markable.protected.all()
    assert "Raise `max_detour`" in dataset.warnings[-1]
