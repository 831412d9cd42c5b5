"""A copy may give a trail's individuals other ids, and a table's another order."""

import gzip
import json

import numpy as np
import pytest

from dyepack.domains.contract import Arrangement
from dyepack.states import Marks
from tests.dyepack.domains.locations import converters as c
from tests.dyepack.domains.locations.issuing import Dataset
from tests.dyepack.domains.locations.test_releases import ROWS, both

NEW = ["900000001", "900000002", "900000003"]


def copies(data, order=None):
    """The lineup, a marked copy, and the same under the new ids."""
    dataset = Dataset(data)
    lineup, states = dataset.layout.lineup(dataset.source), dataset.random_states(0.2)
    marks = Marks.between(dataset.markable.original, states)
    arrangement = Arrangement([f"90000000{i + 1}" for i in range(len(lineup.ids))], order)
    pieces = dataset.layout.render_arranged(dataset.source, marks, lineup, arrangement)
    return lineup, dataset.render(states), b"".join(pieces)


@both
def test_each_individuals_rows_take_its_new_id_and_place(kind):
    data = c.to_csv(ROWS[kind])
    lineup, marked, copy = copies(data, np.array([2, 0, 1]))
    assert (len(lineup.ids), lineup.person.tolist()) == (3, [0, 1, 2])
    assert lineup.ordered_by
    for old, new in zip(lineup.ids, NEW, strict=True):
        marked = marked.replace(f",{old},".encode(), f",{new},".encode())
    head, *rows = marked.splitlines()
    assert copy.splitlines() == [head, *rows[600:], *rows[:600]]
    found = Dataset(data).align(copy)
    assert found.resembles
    assert list(dict.fromkeys(found.units.tolist())) == [2, 0, 1]


def as_lines(rows):
    people = (rows[:300], rows[300:600], rows[600:])
    features = [
        json.loads(c.to_geojson_line(own)) | {"properties": {"animal": f"Bird{i}"}}
        for i, own in enumerate(people)
    ]
    return json.dumps({"title": "Bird0 and others", "features": features}).encode()


def as_tracks(rows):
    tracks = (
        c.to_gpx(rows[300 * i :][:300])[19:-6].replace(b"<trk>", b"<trk><name>Bird%d</name>" % i)
        for i in range(3)
    )
    return b"<gpx><desc>Bird1's flight</desc>%b</gpx>" % b"".join(tracks)


def as_points(rows):
    return c.to_geojson_points(rows).replace(b'"user": "p', b'"user": "Bird')


@pytest.mark.parametrize("write", [as_lines, as_tracks, as_points])
def test_ids_are_replaced_everywhere_in_json_and_gpx(write):
    lineup, marked, copy = copies(write(ROWS["track"]))
    assert list(lineup.ids) == ["Bird0", "Bird1", "Bird2"]
    assert len(lineup.person) == 1
    for old, new in zip(lineup.ids, NEW, strict=True):
        marked = marked.replace(old.encode(), new.encode())
    assert copy == marked


def test_a_trail_that_names_nobody_has_no_lineup():
    dataset = Dataset(c.to_gpx(ROWS["track"][:99]))
    assert dataset.layout.lineup(dataset.source) is None


def test_the_fishers_names_go_from_both_columns_and_their_tags_are_pointed_out(corpus):
    lineup, marked, copy = copies((corpus / "trails" / "movebank_fishers.csv.gz").read_bytes())
    assert gzip.decompress(marked).count(b"Leroy") > 600
    assert not any(name in gzip.decompress(copy) for name in (b"Leroy", b"Ricky"))
    assert "tag.local.identifier" in lineup.telltales
