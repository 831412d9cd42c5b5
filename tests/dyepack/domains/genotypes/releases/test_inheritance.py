"""A recipient's copies of two releases must not differ where the originals do not."""

import io
import random
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from dyepack.domains.contract import EarlierRelease
from dyepack.domains.stored import load_layout
from dyepack.files.sources import Source
from dyepack.releases.inheritance import inherit_from
from dyepack.states import Marks
from tests.dyepack.domains.genotypes import conversions as to
from tests.dyepack.domains.genotypes.samples import Dataset, case, ceu, others, person

ROWS = 1200


def release(people, rows=slice(None), data=None):
    meta, header, body = to.parse(data or ceu(ROWS))
    columns = [*range(9), *(9 + p for p in people)]
    return to.write(
        meta, [header[c] for c in columns], [[r[c] for c in columns] for r in body[rows]]
    )


def follow(first, data, panel=None, protect=None, layout=None):
    """What is inherited, and both releases with every site marked."""
    sites = Marks.between(first.original, first.marked(0.1))
    second = Dataset(data, panel, protect, key=b"the key of another release")
    earlier = EarlierRelease(layout or first.layout, first.source, sites)
    found = inherit_from(second.read, earlier, np.zeros(len(second.original), bool))
    if found is None:
        return None, None, None
    second.layout = load_layout(found.original.layout.to_record().to_bytes())
    states, kept = second.original.copy(), found.states >= 0
    states[found.points[kept]] = found.states[kept]
    return found, first.render(first.marked(0.1)), second.render(states)


def cells(data):
    _, header, rows = to.parse(data)
    return {(n, r[2]): cell for r in rows for n, cell in zip(header[9:], r[9:], strict=True)}


@pytest.fixture(scope="module")
def first():
    return Dataset(release(range(60), slice(900)))


@pytest.mark.parametrize(
    ("people", "rows"),
    [
        (range(80), slice(None)),
        (random.Random(0).sample(range(80), 50), slice(200, None)),
        (range(5), slice(900)),
        ([17], slice(900)),
    ],
    ids=["grown", "reordered and withdrawn", "a subset", "one person"],
)
@pytest.mark.parametrize("version", [1, 2])
def test_shared_cells_are_the_same_in_both_copies(first, people, rows, version):
    layout = first.layout
    if version == 1:
        layout = replace(layout, points=replace(layout.points, samples=()))
    data = release(people, rows)
    found, *copies = follow(first, data, layout=layout)
    (before, after), truth = map(cells, copies), cells(data)
    shared = before.keys() & after.keys()
    assert found.seen.sum() == len(shared)
    assert all(before[key] == after[key] for key in shared)
    assert sum(after[key] != truth[key] for key in truth) == (found.points >= 0).sum() > 20


def test_renamed_people_are_known_by_their_genotypes(first):
    order = [40, 70, 3, 22]
    found, before, after = follow(first, to.keep_samples(ceu(900), order))
    assert found.seen.reshape(4, -1).all(axis=1).tolist() == [True, False, True, True]
    assert to.keep_samples(after, [0, 2, 3]) == to.keep_samples(before, [40, 3, 22])


@pytest.mark.parametrize(
    "convert",
    [
        lambda data: to.map_rows(data, to.swap_alleles),
        lambda data: to.map_rows(data, to.flip_strand),
        to.shuffled,
    ],
    ids=["swapped", "other strand", "shuffled"],
)
def test_the_same_data_written_otherwise_gets_the_same_marks(first, convert):
    _, before, after = follow(first, convert(release(range(60), slice(900))))
    assert after == convert(before)


@pytest.mark.parametrize("convert", [to.to_23andme, to.to_ancestry])
def test_a_consumer_file_with_no_panel_takes_the_marks_of_a_vcf(convert):
    mine = Dataset(person(0, ROWS), others(ROWS))
    _, before, after = follow(mine, convert(person(0, ROWS)))
    assert after == convert(before) != convert(person(0, ROWS))


def test_a_corrected_or_protected_point_is_seen_and_retired(first):
    def corrected(row):
        return [*row[:9], *["./."] * 59, row[-1]] if int(row[1]) < 1_020_000 else row

    data = to.map_rows(release(range(60), slice(900)), corrected)
    found, _, after = follow(first, data, protect=b"20\t1019999\t1040000\n")
    changed = [a for a, b in zip(to.parse(after)[2], to.parse(data)[2], strict=True) if a != b]
    assert found.seen.all() and (found.points >= 0).all() and (found.states < 0).sum() > 100
    assert all(int(row[1]) > 1_040_000 or row[9:-1] == ["./."] * 59 for row in changed)


def test_likelihoods_and_the_order_of_alleles_are_inherited():
    rng = random.Random(1)

    def called(cell):
        copies, depth = cell.count("1"), rng.randrange(20, 40)
        likelihoods = ",".join(str(abs(copies - c) * rng.randrange(60, 300)) for c in range(3))
        alt = depth * copies // 2
        return f"{cell.replace('|', '/')}:{depth - alt},{alt}:{likelihoods}"

    data = to.map_rows(ceu(150), lambda row: [*row[:8], "GT:AD:PL", *map(called, row[9:49])])
    data = release(range(40), data=data)
    _, *copies = follow(
        Dataset(release(range(30), data=data)), release(range(39, 9, -1), data=data)
    )
    before, after = map(cells, copies)
    shared = before.keys() & after.keys()
    assert all(before[key] == after[key] for key in shared)
    truth = cells(data)
    assert sum(after[key] != truth[key] for key in shared) > 50


def test_another_chromosome_of_the_same_people_joins_with_nothing_seen(first):
    found, *_ = follow(first, release(range(60), slice(900, None)))
    assert not found.seen.any() and (found.points < 0).all()


def test_strangers_do_not_join(first):
    assert follow(first, release(range(60, 99), slice(900)))[0] is None
    mine = Dataset(person(0, ROWS).replace(b"person0", b"SAMPLE"), others(ROWS))
    for stranger in person(1, ROWS), release([0], slice(ROWS, None), person(0, 2 * ROWS)):
        assert follow(mine, stranger.replace(b"person0", b"SAMPLE"))[0] is None
    numbered = Dataset(to.keep_samples(ceu(ROWS), range(30)))
    assert follow(numbered, to.keep_samples(ceu(ROWS), range(30, 60)))[0] is None


def test_a_release_keeps_the_very_cells_that_0_1_0_issued():
    with zipfile.ZipFile(io.BytesIO(case("issued_by_0_1_0.zip"))) as stored:
        original, record, copy = (
            stored.read(f"local_alleles/{part}") for part in ("original.vcf", "layout", "copy.vcf")
        )
    layout, second = load_layout(record), Dataset(release(range(19, 4, -1), data=original))
    sites = Marks.between(layout.points.original, Dataset(copy).original)
    earlier = EarlierRelease(layout, Source.from_bytes(original), sites)
    found = inherit_from(second.read, earlier, np.zeros(len(second.original), bool))
    second.layout, states, kept = found.original.layout, second.original.copy(), found.states >= 0
    states[found.points[kept]] = found.states[kept]
    assert kept.sum() > 50 and cells(second.render(states)).items() <= cells(copy).items()
