"""A mark does not show: in dosages, in a family, on X, or at a rare or protected variant."""

import sqlite3

import numpy as np
import pytest
from bgen import BgenReader, BgenWriter

from dyepack.domains.contract import Arrangement
from tests.dyepack.domains.genotypes import samples
from tests.dyepack.domains.genotypes.filesets import tools

PEOPLE, ROWS = 256, 120  # at 256, the numbers of samples in a .pgen grow by a byte


def write_vcf(path, cells, keys="GT", chromosome="1", infos=None):
    rows = [
        f"{chromosome} {9_000_000 + 100 * at} rs{at + 1} A G . . {infos[at] if infos else '.'} "
        f"{keys} {' '.join(row)}"
        for at, row in enumerate(cells)
    ]
    meta = [
        f"##contig=<ID={chromosome}>",
        '##INFO=<ID=AF,Number=A,Type=Float,Description="From dosages">',
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        '##FORMAT=<ID=DS,Number=A,Type=Float,Description="Dosage">',
        '##FORMAT=<ID=HDS,Number=2,Type=Float,Description="Haploid dosages">',
    ]
    path.write_bytes(samples.vcf(*rows, people=len(cells[0]), meta=meta))
    return path


@pytest.fixture(scope="module")
def doses():
    """(rows, people, 2). Rows differ in how many calls are in doubt, and so in their encoding."""
    rng = np.random.default_rng(0)
    alleles = rng.random((ROWS, PEOPLE, 2)) < rng.uniform(0.05, 0.6, (ROWS, 1, 1))
    doubted = rng.random((ROWS, PEOPLE, 1)) < rng.choice([0, 0.02, 0.5, 1], (ROWS, 1, 1))
    return np.abs(
        alleles - doubted * rng.exponential(0.02, alleles.shape).round(3).clip(0.001, 0.3)
    )


@pytest.fixture(scope="module")
def imputed(doses, program, tmp_path_factory):
    program("plink2")
    cells = [[f"{a:.0f}|{b:.0f}:{a + b:.3f}:{a:.3f},{b:.3f}" for a, b in row] for row in doses]
    infos = [f"AF={row.mean():.4f}" for row in doses]
    return write_vcf(tmp_path_factory.mktemp("imputed") / "x.vcf", cells, "GT:DS:HDS", "1", infos)


def dosages_in(main):
    rows = tools.as_vcf(main, "vcf-dosage=HDS-force")[1]
    fields = [[cell.split(":") for cell in row[9:]] for row in rows]
    halves = np.array([[cell[2].split(",") for cell in row] for row in fields], float)
    return np.array([[cell[0] for cell in row] for row in fields]), halves, [x[7] for x in rows]


@pytest.mark.parametrize(
    "making", [("dosage=DS", "--make-pgen", "vzs"), ("dosage=HDS", "--make-pgen")]
)
def test_a_pgens_dosages_follow_its_marks(imputed, making, tmp_path):
    tools.plink2(imputed, tmp_path / "x", *making)
    dataset = tools.Dataset(tmp_path / "x.pgen")
    marks = dataset.marks()
    copy = dataset.copy(marks, tmp_path / "copy")
    assert tools.plink2(copy, tmp_path / "checked", "--validate") == []
    (_, before, _), (calls, after, infos) = dosages_in(dataset.main), dosages_in(copy)
    marked = dataset.cells(marks, [f"rs{at + 1}" for at in range(ROWS)])
    assert np.count_nonzero((before != after).any(axis=2)) == len(marks)
    assert (tools.counts(calls[marked]) == marks.states).all()
    doubts = np.abs(after[marked].sum(axis=1) - marks.states)
    assert doubts.max() <= 0.1 and 0.2 < np.mean(doubts > 0) < 0.6
    is_phased = np.char.count(calls[marked], "|") > 0
    assert (np.char.startswith(calls[marked], "1") == (after[marked][:, 0] > 0.5))[is_phased].all()
    listed = dataset.layout.differences(dataset.source, marks)
    dosages = [sum(map(float, x.copy.split("|"))) for x in listed if x.column.endswith("dosage")]
    assert sum(dosage % 1 > 0 for dosage in dosages) == pytest.approx(np.sum(doubts > 0), abs=3)
    stated = [float(info.removeprefix("AF=")) for info in infos]
    np.testing.assert_allclose(stated, after.mean(axis=(1, 2)), atol=2e-4)

    order, lineup = np.arange(PEOPLE)[::-1], dataset.layout.lineup(dataset.source)
    pieces = dataset.layout.render_arranged(dataset.source, marks, lineup, Arrangement(None, order))
    assert (dosages_in(tools.save(pieces, copy, tmp_path / "turned"))[1] == after[:, order]).all()


@pytest.mark.parametrize(
    ("layout", "compression", "phased", "bits"),
    [(1, "zlib", False, 16), (2, "zstd", False, 11), (2, None, True, 16), (2, "zlib", False, 8)],
)
def test_a_bgens_probabilities_follow_its_marks(doses, layout, compression, phased, bits, tmp_path):
    main, names = tmp_path / "x.bgen", [f"p{at}" for at in range(PEOPLE)]
    with BgenWriter(main, PEOPLE, names, compression, layout) as writer:
        for at, (a, b) in enumerate(doses.transpose(0, 2, 1)):
            chances = (
                (1 - a, a, 1 - b, b) if phased else ((1 - a) * (1 - b), a + b - 2 * a * b, a * b)
            )
            chances, ploidy = np.stack(chances, axis=1), np.full(PEOPLE, 2)
            chances[at] = np.nan
            if layout == 2 and not phased and at % 2:
                ploidy[0], chances[0] = 1, (1, 0, np.nan)
            where = ("", f"rs{at + 1}", "1", 100 + at, ["A", "G"])
            writer.add_variant(*where, chances, ploidy if layout == 2 else 2, phased, bits)

    def read(path):
        with BgenReader(path) as reader:  # by the offsets in the index
            return np.array([reader.with_rsid(f"rs{x + 1}")[0].probabilities for x in range(ROWS)])

    dataset = tools.Dataset(main)
    marks = dataset.marks()
    copy = dataset.copy(marks, tmp_path / "copy")
    before, after = np.nan_to_num(read(main)), np.nan_to_num(read(copy))
    marked = dataset.cells(marks, [f"rs{at + 1}" for at in range(ROWS)])
    assert np.count_nonzero((before != after).any(axis=2)) == len(marks)
    doubts = np.abs(after[marked] @ ([0, 1, 0, 1] if phased else [0, 1, 2]) - marks.states)
    assert doubts.max() <= 0.1 + 1e-6 and 0.2 < np.mean(doubts > 1e-6) < 0.6
    assert after.min() > -1e-6
    index = sqlite3.connect(f"{copy}.bgi")
    told = index.execute("SELECT file_size, first_1000_bytes FROM Metadata").fetchone()
    index.close()
    assert told == (copy.stat().st_size, copy.read_bytes()[:1000])

    order, lineup = np.arange(PEOPLE)[::-1], dataset.layout.lineup(dataset.source)
    pieces = dataset.layout.render_arranged(dataset.source, marks, lineup, Arrangement(None, order))
    turned = read(tools.save(pieces, copy, tmp_path / "turned"))
    assert (np.nan_to_num(turned) == after[:, order]).all()


def as_cells(alleles):
    return [[f"{a}/{b}" for a, b in row] for row in np.sort(alleles.astype(int)).tolist()]


@pytest.mark.parametrize("format", ["bed", "pgen"])
def test_no_mark_makes_a_mendel_error(program, format, either_path, tmp_path):
    program("plink2")
    rng, rows, families = np.random.default_rng(0), 40, 50
    parents = rng.random((rows, 2 * families, 2)) < 0.4
    passed = np.take_along_axis(parents, rng.integers(0, 2, (rows, 2 * families, 1)), axis=2)
    alleles = np.hstack((parents, passed.reshape(rows, families, 2)))
    main = tools.convert(write_vcf(tmp_path / "x.vcf", as_cells(alleles)), format, tmp_path / "x")
    lines = [f"f{at // 2} p{at} 0 0 {1 + at % 2} -9\n" for at in range(2 * families)]
    lines += [
        f"f{at} p{2 * families + at} p{2 * at} p{2 * at + 1} 1 -9\n" for at in range(families)
    ]
    main.with_suffix(".fam" if format == "bed" else ".psam").write_text("".join(lines))
    dataset = tools.Dataset(main)
    marks = dataset.marks(0.7)
    states = tools.counts(tools.genotypes(dataset.copy(marks, tmp_path / "copy"))[2])
    father, mother, child = states[:, 0:100:2], states[:, 1:100:2], states[:, 100:]
    assert np.count_nonzero(child != alleles[:, 100:].sum(axis=2)) > 20
    assert (child >= father // 2 + mother // 2).all()
    assert (child <= (father + 1) // 2 + (mother + 1) // 2).all()

    lineup = dataset.layout.lineup(dataset.source)
    renamed = Arrangement([name.replace("p", "9") for name in lineup.ids])
    copy = tools.save(
        dataset.layout.render_arranged(dataset.source, marks, lineup, renamed),
        main,
        tmp_path / "new",
    )
    roll = copy.with_suffix(".fam" if format == "bed" else ".psam").read_text()
    assert roll == "".join(lines).replace("p", "9")


def test_a_man_gets_no_heterozygote_on_x(program, either_path, tmp_path):
    program("plink2")
    alleles = np.random.default_rng(0).random((100, 100, 2)) < 0.4
    alleles[:, :50, 1] = alleles[:, :50, 0]
    main = tools.convert(write_vcf(tmp_path / "x.vcf", as_cells(alleles)), "bed", tmp_path / "x")
    bim = main.with_suffix(".bim")
    bim.write_text("".join("23" + line[1:] for line in bim.read_text().splitlines(keepends=True)))
    main.with_suffix(".fam").write_text(
        "".join(f"0 p{x} 0 0 {1 + x // 50} -9\n" for x in range(100))
    )
    dataset = tools.Dataset(main)
    assert dataset.layout.points.cells(dataset.marks(1).points)[0].min() == 50


def test_candidates_are_common_plausible_and_spread(cohort, sampled):
    _, ids, calls = tools.genotypes(cohort["vcf"])
    states = tools.counts(calls)
    dataset = tools.Dataset(cohort["bed"], protect="\n".join(ids[:100]).encode())
    marks = dataset.marks(1)
    rows, people = dataset.cells(marks, ids)
    assert rows.min() >= 100
    assert (dataset.markable.original[marks.points] == states[rows, people]).all()
    minor = np.minimum(states.mean(axis=1), 2 - states.mean(axis=1)) / 2
    assert minor[rows].min() >= 0.01
    assert len(set(people)) == 99 and len(set(rows)) > np.count_nonzero(minor[100:] > 0.05) / 2
    for row, person, state in zip(rows, people, marks.states, strict=True):
        before, after = (states[at] == states[at, person] for at in (row - 1, row + 1))
        assert np.mean(states[row, before] == state) >= 0.05
        assert np.mean(after[states[row] == state]) >= 0.05
    assert np.diff(np.sort(people * 10_000 + rows)).min() > 1


def test_a_new_heterozygote_of_a_large_cohort_is_phased_by_its_neighbours(
    program, sampled, tmp_path
):
    program("plink2")
    rng = np.random.default_rng(0)
    founders = (rng.random((10, 200, 2)) < 0.5).repeat(12, axis=0)
    alleles = (founders ^ (rng.random(founders.shape) < 0.12)).astype(int)
    cells = [[f"{a}|{b}" for a, b in row] for row in alleles]
    main = tools.convert(write_vcf(tmp_path / "x.vcf", cells), "pgen", tmp_path / "x")
    dataset = tools.Dataset(main)
    marks = dataset.marks(1)
    _, ids, calls = tools.genotypes(dataset.copy(marks, tmp_path / "copy"))
    marked = dataset.cells(marks, ids)
    telling = (marks.states == 1) & (founders[marked].sum(axis=1) == 1)
    assert telling.sum() > 100
    assert np.mean(((calls[marked] == "1|0") == founders[marked][:, 0])[telling]) > 0.9
