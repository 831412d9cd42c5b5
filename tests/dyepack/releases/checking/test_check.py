"""The check passes a right copy of every kind of data, and refuses one with a fault put in."""

import gzip
import io
from dataclasses import replace
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dyepack.domains.contract import ReadOptions, Request
from dyepack.domains.genotypes.filesets.samples import SampleFile
from dyepack.domains.locations.examples import checkins
from dyepack.domains.stored import load_layout
from dyepack.domains.tables.examples import transactions, visits
from dyepack.files.sources import Source
from dyepack.randomness import seeds_of
from dyepack.releases import registration
from dyepack.releases.checking import filesets, genotype_text, trial
from dyepack.releases.checking.check import check_copies, make_trial
from dyepack.releases.checking.trial import WrongCopy
from dyepack.releases.inheritance import plan_what_fits
from dyepack.releases.options import StatedOptions
from dyepack.schemes.stored import load_plan
from dyepack.states import Marks
from dyepack.tabular.formats.arrow import ArrowTable
from dyepack.tabular.formats.csv.table import CsvTable
from dyepack.tabular.formats.xlsx import moving
from dyepack.tabular.table import NewValues
from tests.dyepack.domains.genotypes import conversions, samples
from tests.dyepack.domains.genotypes.filesets import tools
from tests.dyepack.releases.memory import Memory
from tests.end_to_end.pinned_formats import locations
from tests.end_to_end.pinned_formats.cases import delimited, zipped
from tests.end_to_end.pinned_formats.tables import parquet, workbook

KEY = b"a key for the tests"
VISITS = visits(100)


def cohort():
    meta, header, rows = conversions.parse(samples.ceu(120))
    return conversions.write(meta, header[:29], [row[:29] for row in rows])


def report():
    _, header, rows = conversions.parse(cohort())
    lines = [
        ["[Data]"],
        ["SNP Name", "Sample ID", "Allele1 - Plus", "Allele2 - Plus", "Chr", "Position"],
    ]
    for at, name in enumerate(header[9:], 9):
        for row in rows:
            lines.append([row[2], name, *(row[3 + int(x)] for x in row[at][::2]), *row[:2]])
    return delimited(lines, "\t")


def people_apart():
    people = {row[1]: [row[1], row[3], row[4]] for row in VISITS}
    return workbook({"People": [*people.values()], "Visits": [x[:3] + x[8:] for x in VISITS]})


TEXTS = {
    "csv": lambda: delimited(VISITS),
    "spaces": lambda: delimited([[x or "NA" for x in row] for row in VISITS], " "),
    "xlsx": lambda: workbook({"Visits": VISITS}),
    "sheets": people_apart,
    "parquet": lambda: parquet(VISITS),
    "sequences": lambda: delimited(transactions(10, 30)),
    "trail": lambda: delimited(locations._trail_rows()),
    "checkins": lambda: checkins(9, 16).encode(),
    "gpx": lambda: locations._named_tracks()["named.gpx"],
    "geojson": lambda: locations._named_tracks()["named.geojson"],
    "vcf": cohort,
    "report": report,
}
KINDS = [*TEXTS, *tools.FORMATS]
KEEPING_ORDER = ("gpx", "geojson")


class Registered:
    def __init__(self, source, rate=0.1, shuffle=True, **options):
        terms = StatedOptions(
            options, {"rate": rate}, carriers={"pseudonyms": True, "shuffle": shuffle}
        )
        request = Request(source, KEY, ReadOptions(**options))
        with pytest.MonkeyPatch.context() as patch:  # These files are too small to convict.
            patch.setattr(registration, "traceable_plan", plan_what_fits)
            made = registration.Registrar(request, terms).register(None)
        self.source, self.carriers = source, made.carriers
        self.layout, self.plan = load_layout(made.layout), load_plan(made.plan)

    def check(self, arranged=True):
        check_copies(self.source, self.layout, self.plan, KEY, self.carriers if arranged else None)


@pytest.fixture(scope="module")
def registered(tmp_path_factory, program):
    @cache
    def register(kind):
        if kind in TEXTS:
            source = Source.from_bytes(TEXTS[kind]())
        else:
            program("plink2"), program("bcftools")
            (vcf := tmp_path_factory.mktemp(kind) / "plain.vcf").write_bytes(cohort())
            source = tools.source_of(tools.convert(vcf, kind, vcf.with_name("cohort")))
        options = {"column": "kind"} if kind == "sequences" else {}
        rate = 0.04 if kind in (*tools.FORMATS, "vcf", "report") else 0.2
        return Registered(source, rate, kind not in KEEPING_ORDER, **options)

    return register


def two_rows_swapped(marks, lineup, arrangement):
    order = arrangement.order.copy()
    order[[0, -1]] = order[[-1, 0]]
    return marks, lineup, replace(arrangement, order=order)


def two_pseudonyms_swapped(marks, lineup, arrangement):
    first, second, *others = arrangement.ids
    return marks, lineup, replace(arrangement, ids=[second, first, *others])


def an_id_left(marks, lineup, arrangement):
    return marks, lineup, replace(arrangement, ids=[lineup.ids[0], *arrangement.ids[1:]])


def a_mark_lost(marks, *others):
    return Marks(marks.points[1:], marks.states[1:]), *others


@pytest.mark.parametrize(
    "fault", [two_rows_swapped, two_pseudonyms_swapped, an_id_left, a_mark_lost]
)
@pytest.mark.parametrize("kind", KINDS)
def test_a_writer_that_disobeys_is_refused(registered, kind, fault, monkeypatch):
    if fault is two_rows_swapped and kind in KEEPING_ORDER:
        pytest.skip("XML and JSON keep their order.")
    dataset = registered(kind)
    write = type(dataset.layout).render_arranged
    monkeypatch.setattr(
        type(dataset.layout),
        "render_arranged",
        lambda layout, source, *wanted: write(layout, source, *fault(*wanted)),
    )
    with pytest.raises(WrongCopy, match="a real id is left" if fault is an_id_left else "value"):
        dataset.check()


@pytest.mark.parametrize("kind", KINDS)
def test_a_cell_that_was_not_planned_is_refused(registered, kind, monkeypatch):
    dataset = registered(kind)
    dataset.check(arranged=False)
    write = type(dataset.layout).render

    def with_a_stray_mark(layout, source, marks):
        others = (dataset.plan.marks(KEY, seed) for seed in seeds_of(KEY, "abcdefgh"))
        stray = next(x for x in others if not np.isin(x.points, marks.points).all())
        at = np.flatnonzero(~np.isin(stray.points, marks.points))[0]
        place = np.searchsorted(marks.points, stray.points[at])
        points = np.insert(marks.points, place, stray.points[at])
        return write(
            layout, source, Marks(points, np.insert(marks.states, place, stray.states[at]))
        )

    monkeypatch.setattr(type(dataset.layout), "render", with_a_stray_mark)
    with pytest.raises(WrongCopy, match="has changed that should not have"):
        dataset.check(arranged=False)


@pytest.mark.parametrize(
    ("kind", "place"),
    [("csv", "column sex, at line 6"), ("parquet", "column sex, at row 5"), ("xlsx", "Visits!D6")],
)
def test_a_refusal_names_the_place_and_the_way_out(registered, kind, place, monkeypatch):
    dataset, table = registered(kind), CsvTable if kind == "csv" else ArrowTable
    write, stray = table.write, NewValues(3, np.array([4]), ["X"])
    monkeypatch.setattr(
        table, "write", lambda x, to: write(x, replace(to, cells=[*to.cells, stray]))
    )
    with pytest.raises(WrongCopy, match=f"in {place}, a value .* Save the data as .*shuffle=false"):
        dataset.check()


def test_a_sheet_whose_ids_move_without_their_rows_is_refused(registered, monkeypatch):
    dataset, move = registered("sheets"), moving.move

    def move_but_for_one_column(book, moves):
        sexes = book.sheets[0].columns[2]
        move(book, moves)
        book.sheets[0].columns[2] = sexes

    monkeypatch.setattr(moving, "move", move_but_for_one_column)
    with pytest.raises(WrongCopy, match="People!B"):
        dataset.check()


@pytest.mark.parametrize("kind", ["bed", "pgen", "bgen"])
def test_samples_that_stay_while_their_genotypes_move_are_refused(registered, kind, monkeypatch):
    dataset, rewrite = registered(kind), SampleFile.rewrite
    monkeypatch.setattr(SampleFile, "rewrite", lambda file, ids, _: rewrite(file, ids, None))
    with pytest.raises(WrongCopy, match="samples"):
        dataset.check()


@pytest.mark.parametrize("kind", ["bed", "pgen", "bgen"])
def test_a_large_fileset_is_tried_at_its_first_variants(registered, kind, monkeypatch):
    dataset = registered(kind)
    monkeypatch.setattr(filesets, "MOST_TRIED_GENOTYPES", 20 * 50)
    whole = make_trial(dataset.source, dataset.layout, dataset.plan, KEY, dataset.carriers)
    assert 0 < len(filesets.with_first_variants(whole).marks) < len(whole.marks)
    dataset.check()
    test_a_writer_that_disobeys_is_refused(registered, kind, a_mark_lost, monkeypatch)


@pytest.mark.parametrize("kind", ["vcf", "bcf", "report"])
def test_a_long_text_of_genotypes_is_tried_at_its_first_lines(registered, kind, monkeypatch):
    dataset = registered(kind)
    monkeypatch.setattr(genotype_text, "MOST_TRIED_BYTES", 6000)
    whole = make_trial(dataset.source, dataset.layout, dataset.plan, KEY, dataset.carriers)
    assert 0 < len(genotype_text.with_first_lines(whole).marks) < len(whole.marks)
    dataset.check()
    test_a_writer_that_disobeys_is_refused(registered, kind, a_mark_lost, monkeypatch)


def test_an_id_beside_the_data_is_refused():
    id = VISITS[1][1].lower()
    files = {"visits.csv": delimited(VISITS), "README.txt": f"Ask about {id[:3]}-{id[3:]}."}
    with pytest.raises(WrongCopy, match=r"left in README.txt\. Take it out") as refusal:
        Registered(Source.from_bytes(zipped(files)))
    assert id not in str(refusal.value).lower()
    files["README.txt"] = gzip.compress(files["README.txt"].encode())
    with pytest.raises(WrongCopy, match=r"left in README\.txt"):
        Registered(Source.from_bytes(zipped(files)))


def test_the_trial_copy_is_no_recipients():
    memory = Memory()
    name = memory.add(delimited(visits(300)), ["trial", ""], carriers={"pseudonyms": True})
    release = memory.release(name)
    stored = memory.source(release), memory.layout(release), memory.plan(release)
    copy = make_trial(*stored, release.key, memory.carriers(release)).render().open().read()
    assert not memory.trace(copy).accused
    assert list(memory.trace(memory.copy(name, "trial")).accused) == ["trial"]


def test_a_large_copy_is_read_back_from_a_scratch_file(registered, monkeypatch):
    monkeypatch.setattr(trial, "MOST_HELD_BYTES", 100)
    for kind in ("csv", "xlsx", "parquet"):
        registered(kind).check()
    test_a_writer_that_disobeys_is_refused(registered, "csv", an_id_left, monkeypatch)


def test_an_id_that_is_joined_to_a_word_is_no_changed_value():
    rows = [[*VISITS[0], "scan"], *([*row, f"T1{row[1]}left, visit 2"] for row in VISITS[1:])]
    dataset = Registered(Source.from_bytes(delimited(rows)))
    copy = make_trial(dataset.source, dataset.layout, dataset.plan, KEY, dataset.carriers).render()
    assert VISITS[1][1].encode() not in copy.open().read()


@pytest.mark.parametrize("is_compliant", [True, False])
def test_no_type_of_parquet_is_refused(is_compliant):
    table, count = pq.read_table(io.BytesIO(parquet(VISITS))), len(VISITS) - 1
    numbers = pa.array(range(count))
    kinds = (pa.uint64(), pa.duration("s"), pa.timestamp("ns", "Europe/Oslo"), pa.decimal256(40, 2))
    more = [
        *(numbers.cast(kind) for kind in kinds),
        pa.nulls(count),
        pa.array([float("nan"), float("inf"), None, -0.0] * (count // 4)),
        pa.array(np.arange(count, dtype=np.float16)),
        pa.array([bytes([255, n]) for n in range(count)], pa.binary(2)),
        pa.array([[n, None] for n in range(count)], pa.large_list(pa.int8())),
        pa.array([[0.5, float("nan")]] * count, pa.list_(pa.float32(), 2)),
        pa.array([[("k", n)] for n in range(count)], pa.map_(pa.string(), pa.int32())),
        pa.array([{"who": [row[1]], "n": 1} for row in VISITS[1:]]),
    ]
    for at, column in enumerate(more):
        table = table.append_column(f"extra {'abcdefghijklm'[at]}", column)
    pq.write_table(table, data := io.BytesIO(), use_compliant_nested_type=is_compliant)
    dataset = Registered(Source.from_bytes(data.getvalue()))
    assert dataset.carriers.names == ["pseudonyms", "order"]
