"""Each form of leak is traced to whoever made it, and a stranger's trail to nobody."""

import io
from functools import cache

import numpy as np
import openpyxl
import pytest

from dyepack.domains.contract import ReadOptions
from dyepack.domains.locations import examples
from dyepack.domains.locations.reading.parsing import read_trail
from dyepack.files.sources import Source
from dyepack.planning.planner import fewest_marks
from dyepack.schemes.settings import Settings
from tests.dyepack.domains.locations import converters as c
from tests.dyepack.domains.locations.issuing import Dataset

RECIPIENTS, LEAKERS = 100, (7, 31)
READERS = {"track": c.from_gpx, "checkins": c.from_csv}


class Issued:
    def __init__(self, data, rate):
        self.dataset = Dataset(data)
        self.fingerprinter = self.dataset.fingerprinter(rate)
        self.read = READERS[self.dataset.summary.kind]
        self.original = self.read(data)
        self.copies = [self.read(self.dataset.render(self.fingerprinter.copy(n))) for n in LEAKERS]
        assert self.original != self.copies[0] != self.copies[1]

    def accused(self, leak):
        return set(self.fingerprinter.trace(self.dataset.align(leak).states, RECIPIENTS).accused)


@cache
def issued(kind):
    text = examples.walk(1200) if kind == "track" else examples.checkins(10, 120)
    return Issued(text.encode(), 0.1)


both = pytest.mark.parametrize("kind", READERS)

CHANGES = {
    "rounded": c.rounded,
    "stripped of times": c.bare,
    "thinned": lambda fixes: c.rounded(c.bare(c.thinned(fixes, 0.4))),
    "every third": lambda fixes: c.bare(fixes[::3]),
    "cut": lambda fixes: c.bare(fixes[400:900]),
    "reversed": lambda fixes: c.bare(fixes[::-1]),
    "shuffled": lambda fixes: c.rounded(c.shuffled(fixes)),
    "jittered": lambda fixes: c.jittered(c.bare(fixes), 1),
    "shifted": lambda fixes: [c.moved(fix, 2, -1.5) for fix in fixes],
    "in another time zone": lambda fixes: [f._replace(time=f.time[:-1] + "+02:00") for f in fixes],
    "among other data": lambda fixes: [c.moved(fix, 9e4, 0) for fix in fixes * 2] + fixes,
}


@both
@pytest.mark.parametrize("form", c.WRITERS)
def test_a_converted_copy_gives_back_exactly_its_states(kind, form):
    case = issued(kind)
    found = case.dataset.align(c.WRITERS[form](c.rounded(case.copies[0])))
    assert found.states.tolist() == case.fingerprinter.copy(LEAKERS[0]).tolist()
    assert found.resembles
    assert found.points_matched == case.dataset.summary.points
    assert found.agreement == np.mean(found.states == 0)


@both
@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_copy_convicts_its_recipient(kind, change):
    case = issued(kind)
    leak = c.to_csv(CHANGES[change](case.copies[0]))
    assert case.dataset.align(leak).resembles
    assert case.accused(leak) == {LEAKERS[0]}


@both
@pytest.mark.parametrize("merge", [c.picked, c.averaged])
def test_colluders_are_convicted(kind, merge):
    case = issued(kind)
    accused = case.accused(c.to_gpx(c.rounded(c.bare(merge(*case.copies)))))
    assert accused and accused <= set(LEAKERS)


@both
def test_the_original_convicts_nobody(kind):
    case = issued(kind)
    assert case.accused(c.to_csv(case.original)) == set()


@both
@pytest.mark.parametrize("header", [b"", b"p,q\n"])
def test_a_leak_without_its_header_and_with_longitude_first(kind, header):
    case = issued(kind)
    rows = "".join(f"{fix.lon:.6f},{fix.lat:.6f}\n" for fix in case.copies[0])
    assert case.accused(header + rows.encode()) == {LEAKERS[0]}


def test_check_ins_saved_as_a_workbook_with_columns_renamed_and_rows_sorted():
    case, book, saved = issued("checkins"), openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Longitude", "Latitude", "Who", "Timestamp"])
    for row in sorted(case.copies[0]):
        book.active.append([row.lon, row.lat, row.cells[0][1], row.time])
    book.save(saved)
    assert case.accused(saved.getvalue()) == {LEAKERS[0]}


def test_check_ins_with_nothing_left_but_their_places():
    case = issued("checkins")
    leak = c.to_csv(c.shuffled(c.bare(case.copies[0])))
    found, copy = case.dataset.align(leak), case.fingerprinter.copy(LEAKERS[0])
    assert "only rarely visited places" in found.warnings[0]
    assert found.points_matched > 100
    assert (found.states == copy)[found.states >= 0].mean() > 0.85


def test_a_track_that_retraces_its_own_fixes_is_matched_by_order():
    out = c.bare(c.from_gpx(examples.walk(200).encode()))
    dataset = Dataset(c.to_gpx(out + out[-2::-1] + out[1:]))
    states = dataset.random_states(0.2)
    copy = c.rounded(c.from_gpx(dataset.render(states)))
    assert dataset.align(c.to_csv(copy)).states.tolist() == states.tolist()
    found = dataset.align(c.to_csv(copy[::2])).states
    assert (found >= 0).mean() > 0.45
    assert (found == states)[found >= 0].all()


def test_another_walk_along_the_same_path_does_not_resemble_it():
    case = issued("track")
    shares = np.random.default_rng(0).random(len(case.original)).tolist()
    between = [
        c.Fix(a.lat + share * (b.lat - a.lat), a.lon + share * (b.lon - a.lon))
        for a, b, share in zip(case.original, case.original[1:], shares, strict=False)
    ]
    for metres in (0.3, 3):
        leak = c.to_gpx(c.jittered(between, metres))
        assert not case.dataset.align(leak).resembles
        assert case.accused(leak) == set()


def test_other_people_in_the_same_town_do_not_resemble_it():
    case, leak = issued("checkins"), examples.checkins(10, 120, seed=5).encode()
    assert not case.dataset.align(leak).resembles
    assert case.accused(leak) == set()


@both
def test_a_trail_from_elsewhere_shares_no_point(kind):
    case = issued(kind)
    assert case.dataset.align(c.to_csv([c.moved(f, 9e4, 0) for f in case.original])) is None
    assert case.dataset.align(b"lat,lon,kind\nx,x,shop\nx,x,park\n") is None


def test_a_real_track_convicts_two_colluders_after_a_conversion(corpus):
    case = Issued((corpus / "gpx" / "korita-zbevnica.gpx").read_bytes(), 0.2)
    leak = c.to_geojson_line(c.rounded(c.untimed(c.picked(*case.copies))))
    assert case.accused(leak) == set(LEAKERS)


@pytest.mark.slow
@pytest.mark.slow
def test_real_check_ins_convict_two_colluders_after_a_conversion(corpus):
    case = Issued((corpus / "sequences" / "foursquare_nyc_checkins.csv.gz").read_bytes(), 0.01)
    summary, positions = case.dataset.summary, case.dataset.layout.positions
    assert (summary.kind, summary.points, summary.people) == ("checkins", 66_962, 193)
    assert (summary.details["places"], summary.details["sequences"]) == (15_212, 3079)
    assert positions.degrees.tolist() == [[row.lat, row.lon] for row in case.original]
    real = {(*row[:2], row.cells[-1]) for row in case.original}
    assert {(*row[:2], row.cells[-1]) for row in case.copies[0]} <= real
    assert [row.cells[:-1] for row in case.copies[0]] == [row.cells[:-1] for row in case.original]
    leak = c.to_gpx(c.rounded(c.picked(*case.copies)[20_000:45_000]))
    assert case.accused(leak) == set(LEAKERS)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["trails/athens_vehicles.csv.gz", "trails/geolife.plt.gz"])
def test_the_smallest_leak_that_is_forecast_convicts_as_a_file(corpus, name):
    dataset, draw = Dataset((corpus / name).read_bytes()), np.random.default_rng(0)
    forecast = fewest_marks(dataset.markable, Settings())
    fingerprinter, rows = dataset.fingerprinter(forecast.rate), forecast.fragment.smallest
    convicted = 0
    for leaker in range(6):
        copy = Source.from_bytes(dataset.render(fingerprinter.copy(leaker)))
        fixes = read_trail(copy, ReadOptions()).degrees.round(5).tolist()
        first = draw.integers(len(fixes) - rows + 1)
        found = dataset.align(c.to_csv([c.Fix(*fix) for fix in fixes[first : first + rows]]))
        convicted += list(fingerprinter.trace(found.states, 1000).accused) == [leaker]
    assert convicted >= 5
