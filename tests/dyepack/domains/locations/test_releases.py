"""A new release writes each old fix's mark as the earlier one did."""

import lzma
from pathlib import Path

import numpy as np
import pytest

from dyepack.compat.layouts import load_layout
from dyepack.domains.contract import EarlierRelease
from dyepack.domains.locations import examples, reader
from dyepack.domains.registry import Leak
from dyepack.files.sources import Source
from dyepack.releases.inheritance import inherit_from
from dyepack.states import Marks
from tests.dyepack.domains.locations import converters as c
from tests.dyepack.domains.locations.issuing import Dataset


def walkers():
    """Three people out at the same times, with speeds and running distances."""
    rows = []
    for person in range(3):
        walk, so_far = c.from_gpx(examples.walk(300, seed=person + 1).encode()), 0
        for before, fix in zip([walk[0], *walk], walk, strict=False):
            so_far += (step := c.metres_between(before, fix))
            cells = {"user": f"p{person}", "speed": f"{step / 8:.3f}", "distance": f"{so_far:.2f}"}
            rows.append(fix._replace(cells=(*cells.items(),)))
    return rows


ROWS = {"track": walkers(), "checkins": c.from_csv(examples.checkins(3, 300).encode())}
both = pytest.mark.parametrize("kind", ROWS)


class Release(Dataset):
    """Every third point is a site, and the one recipient here carries every mark."""

    def __init__(self, data, *earlier, **options):
        super().__init__(data, key=bytes([len(earlier)]) * 32, **options)
        read, states = self.original, np.zeros(len(self.markable.original), np.int16)
        taken = np.zeros(len(states), bool)
        for release in earlier:
            found = inherit_from(read, release.earlier(), taken)
            read, more = found.original, len(found.seen) - len(taken)
            taken, states = np.pad(taken, (0, more)), np.pad(states, (0, more))
            live = (found.states > 0) & ~taken[found.points]
            states[found.points[live]] = found.states[live]
            taken |= found.seen
        self.markable, self.seen = read.markable, taken
        self.layout = load_layout(read.layout.to_record().to_bytes())
        self.states = np.where(taken, states, self.random_states(1 / 3, seed=len(earlier)))
        assert not (self.markable.protected & (self.states > 0)).any()
        assert (self.states < self.markable.model.states).all()
        self.copy = self.render(self.states)

    def earlier(self):
        return EarlierRelease(
            self.layout, self.source, Marks.between(self.markable.original, self.states)
        )


def by_identity(data):
    return {(row.cells[0], row.time): row for row in c.from_csv(data)}


def differing(one, other):
    one, other = by_identity(one), by_identity(other)
    assert len(one.keys() & other.keys()) >= 100
    return [key for key in one.keys() & other.keys() if one[key] != other[key]]


CHANGES = {
    "grown at the end": lambda rows: ([r for i, r in enumerate(rows) if i % 300 < 170], rows),
    "a person added": lambda rows: (rows[300:], rows),
    "a person withdrawn": lambda rows: (rows, rows[:300] + rows[600:]),
    "people reordered": lambda rows: (rows, rows[600:] + rows[:600]),
    "a subset": lambda rows: (rows, rows[300:420]),
}


@both
@pytest.mark.parametrize("change", CHANGES)
def test_old_rows_are_the_same_in_both_copies(kind, change):
    before, after = map(c.to_csv, CHANGES[change](ROWS[kind]))
    first = Release(before)
    second = Release(after, first)
    assert len(differing(after, second.copy)) > 10
    assert differing(first.copy, second.copy) == []
    assert (~second.seen).any() or len(after) <= len(before)
    found = second.align(second.copy).states
    assert (found == second.states)[second.states > 0].all()


@both
def test_a_release_inherits_from_all_before_it(kind):
    rows = ROWS[kind]
    first = Release(c.to_csv(rows[:600]))
    second = Release(c.to_csv(rows[300:450] + rows[600:]), first)
    third = Release(c.to_csv(rows), second, first)
    assert differing(first.copy, third.copy) == differing(second.copy, third.copy) == []


@both
def test_a_corrected_or_protected_fix_loses_its_mark_and_no_other_does(kind):
    rows = [row._replace(cells=row.cells[:1]) for row in ROWS[kind]]
    first = Release(c.to_csv(rows))
    old = c.from_csv(first.copy)
    corrected, protected = [i for i in range(900) if old[i] != rows[i]][10:40:15]
    rows[corrected] = c.moved(rows[corrected], 6, 0)
    second = Release(c.to_csv(rows), first, protect=str(protected + 1))
    new = c.from_csv(second.copy)
    assert second.seen.all()
    assert [new[corrected], new[protected]] == [rows[corrected], rows[protected]]
    changed = {i for i in range(900) if new[i] != old[i]} - {corrected, protected}
    assert all(old[i][:2] == rows[protected][:2] for i in changed)


@both
@pytest.mark.parametrize("change", [list, c.untimed, c.rounded])
def test_the_same_data_in_another_format(kind, change):
    rows = ROWS[kind][:300]
    first = Release(c.to_csv(rows))
    second = Release(c.to_geojson_points(change(rows)), first)
    new = Dataset(second.copy).layout.positions.degrees
    old = np.array([row[:2] for row in c.from_csv(first.copy)])
    assert np.abs(old - [row[:2] for row in rows]).max() > 2e-5
    assert np.abs(new - old).max() < (1.1e-5 if change is c.rounded else 1e-9)


def test_a_thinned_release_does_not_stand_for_the_one_before_it():
    walk = c.from_gpx(examples.walk(600).encode())
    first = Release(c.to_csv(walk[:400]))
    thinned = Release(c.to_csv(walk[::2]), first)
    untaken = np.zeros(len(thinned.original.markable.original), bool)
    assert inherit_from(thinned.original, first.earlier(), untaken).partial
    assert Release(c.to_csv(walk), thinned, first).copy.startswith(first.copy)


def test_new_fixes_among_old_ones_join_their_detour():
    walk = [c.moved(c.Fix(50, 8, f"{1_700_000_000 + i}"), 1.3 * i, 0.2 * i) for i in range(900)]
    first = Release(c.to_csv(walk[::2]))
    copy = c.from_csv(Release(c.to_csv(walk), first).copy)
    assert copy[::2] == c.from_csv(first.copy)
    moves = np.array(list(map(c.metres_between, walk, copy)))
    assert moves.max() > 2
    assert np.abs(np.diff(moves)).max() < 1


@pytest.mark.parametrize("name", ["track", "checkins"])
def test_a_release_that_version_1_stored_is_inherited(name):
    stored = Path(__file__).with_name("stored")
    first = Release.__new__(Release)
    first.source = Source.from_path(stored / f"{name}.csv")
    first.layout = load_layout(lzma.decompress((stored / f"{name}-1.layout.xz").read_bytes()))
    sites = Marks(np.array([2, 3, 9]), np.ones(3, np.int16))
    first.earlier = lambda: EarlierRelease(first.layout, first.source, sites)
    copy = b"".join(first.layout.render(first.source, sites))
    data = (stored / f"{name}.csv").read_bytes()
    assert Release(data, first).copy == copy != data


def test_the_same_people_at_other_times_join_and_inherit_nothing():
    rows = ROWS["checkins"]
    first = Release(c.to_csv([row for i, row in enumerate(rows) if i % 300 < 150]))
    later = Dataset(c.to_csv([row for i, row in enumerate(rows) if i % 300 >= 150])).original
    assert not inherit_from(later, first.earlier(), np.zeros(450, bool)).seen.any()


def test_other_people_and_other_days_are_no_release():
    town = Release(examples.checkins(3, 300))
    strangers = Dataset(examples.checkins(3, 300, seed=9)).original
    assert inherit_from(strangers, town.earlier(), np.zeros(900, bool)) is None
    walk, other = Release(examples.walk(300)), Dataset(examples.walk(300, seed=2)).original
    assert inherit_from(other, walk.earlier(), np.zeros(other.summary.points, bool)) is None


@both
def test_a_leak_shares_tokens_with_its_dataset_alone(kind):
    first = Release(c.to_csv(ROWS[kind]))
    leak = c.rounded(c.bare(c.from_csv(first.copy)[100:200]))

    def shared(fixes):
        tokens = Leak(Source.from_bytes(c.to_gpx(fixes))).aligner("locations").tokens()
        return np.isin(tokens, reader.tokens(first.layout)).mean()

    assert shared(leak) > 0.5
    assert shared([c.moved(fix, 9e4, 0) for fix in leak]) == 0


@pytest.mark.slow
def test_real_check_ins_with_no_times_keep_their_marks(corpus):
    rows = c.from_csv((corpus / "sequences" / "foursquare_nyc_checkins.csv.gz").read_bytes())
    first = Release(c.to_csv(rows[:4000]))
    second = Release(c.to_csv(rows[4000:6000] + rows[1000:4000]), first)
    assert second.seen.sum() == 3000
    assert second.copy.splitlines()[2001:] == first.copy.splitlines()[1001:]
