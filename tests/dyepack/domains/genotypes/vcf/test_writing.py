"""Nothing in a copy may show where its marks are."""

import hashlib
import random
from collections import Counter

import numpy as np
import pytest

from tests.dyepack.domains.genotypes import conversions
from tests.dyepack.domains.genotypes.samples import Dataset, common_panel, others, person, vcf

PANEL_ROWS = 1500


def marked_row(cells, copies, people=1):
    """The cells from QUAL on, after the first person is given so many ALT alleles."""
    filler = "1 200 rs2 A G . . . GT" + " 0/0" * people
    data = vcf(f"1 100 rs1 A G {cells}", filler, people=people)
    dataset = Dataset(data, common_panel("1 100 rs1 A G"), sample="p0")
    assert 0 in dataset.free
    return " ".join(conversions.parse(dataset.render([copies, 0]))[2][0][5:])


@pytest.mark.parametrize(
    ("before", "copies", "after"),
    [
        ("GT:PL 0/0:0,30,300", 2, "GT:PL 1/1:300,30,0"),
        ("GT:PL:GQ 0/0:0,30,300:30", 1, "GT:PL:GQ 0/1:30,0,300:30"),
        ("GT:GL 0/1:-2.45,-0.00,-5.00", 2, "GT:GL 1/1:-5.00,-2.45,-0.00"),
        ("GT:DS:GP 0|0:0.050:0.95,0.05,0.00", 2, "GT:DS:GP 1|1:1.950:0.00,0.05,0.95"),
        ("GT:AD:DP:VAF 0/1:11,9:21:0.450", 2, "GT:AD:DP:VAF 1/1:0,20:21:1.000"),
        ("GT:AD:ADF:ADR 0/1:5,6:2,3:3,3", 0, "GT:AD:ADF:ADR 0/0:11,0:5,0:6,0"),
        ("GT:RO:AO:SB 0/1:5,6:2,3:.", 0, "GT:RO:AO:SB 0/0:5,6:2,3:."),
        ("GT:RO:AO:SB 0/1:5:6:1,4,3,3", 2, "GT:RO:AO:SB 1/1:0:11:0,0,4,7"),
        ("GT:PGT:PID 0|1:0|1:100_A_G", 2, "GT:PGT:PID 1|1:1|1:100_A_G"),
        ("GT:HDS 0|1:0.01,0.98", 2, "GT:HDS 1|1:1.00,1.00"),
        ("GT:AD:PL:DS 0/1:.:.", 0, "GT:AD:PL:DS 0/0:.:."),
        ("GT |0|1", 2, "GT |1|1"),
    ],
)
def test_with_no_call_to_borrow_from_the_fields_are_rearranged(before, copies, after):
    assert marked_row(f"50 PASS . {before}", copies) == f"50 PASS . {after}"


def called_like_gatk(gvcf=False):
    """One person's variants, with the fields that a caller derives from reads."""
    rng = random.Random(1)
    rows = []
    for row in conversions.parse(person(0, PANEL_ROWS))[2]:
        copies, depth = row[9].count("1"), rng.randint(18, 30)
        if not copies:
            block = f"{' '.join(row[:4])} <NON_REF> . . END={row[1]} GT:DP:PL 0/0:{depth}:0,60,900"
            rows += [block] * gvcf
            continue
        alt = depth if copies == 2 else depth // 2 + rng.randint(-3, 3)
        likelihoods = [30 * alt + rng.randint(0, 29), 0, 30 * (depth - alt) + rng.randint(0, 29)]
        if copies == 2:
            likelihoods[1:] = [3 * depth, 0]
        info = ("AC=1;AF=0.500;AN=2", "AC=2;AF=1.00;AN=2")[copies - 1]
        genotype, quality = ("0/1", "1/1")[copies - 1], min(sorted(likelihoods)[1], 99)
        cell = f"{genotype}:{depth - alt},{alt}{',0' * gvcf}:{depth}:{quality}:"
        cell += ",".join(map(str, likelihoods + [900, 800, 999] * gvcf))
        alleles = f"{row[3]} {row[4]}{',<NON_REF>' * gvcf}"
        fixed = f"{' '.join(row[:3])} {alleles} {likelihoods[0] - 8}.64 PASS {info}"
        rows.append(f"{fixed} GT:AD:DP:GQ:PL {cell}")
    return vcf(*rows)


@pytest.mark.parametrize("gvcf", [False, True])
def test_marked_rows_obey_every_rule_that_the_callers_own_rows_do(gvcf):
    data = called_like_gatk(gvcf)
    dataset = Dataset(data, others(PANEL_ROWS))
    assert set(dataset.markable.model.states) == {2} and not dataset.warnings[gvcf:]
    states = dataset.marked()
    copy = dataset.render(states)
    pairs = zip(conversions.parse(data)[2], conversions.parse(copy)[2], strict=True)
    changed = [(old, new) for old, new in pairs if old != new]
    assert len(changed) == len(dataset.free) > 200
    for old, new in changed:
        genotype, reads, depth, quality, likelihoods = new[9].split(":")
        copies = genotype.count("1")
        reads, likelihoods = (list(map(int, field.split(","))) for field in (reads, likelihoods))
        assert genotype in ("0/1", "1/1") and old[9][:3] in ("0/1", "1/1") and new[:5] == old[:5]
        assert sum(reads) == int(depth) == int(old[9].split(":")[2])
        assert reads[0] == 0 if copies == 2 else abs(reads[1] - int(depth) // 2) <= 3
        assert likelihoods[copies] == 0 and int(quality) == min(sorted(likelihoods)[1], 99)
        assert abs(likelihoods[0] - 30 * reads[1]) < 90
        assert copies == 1 or likelihoods[1] == 3 * int(depth)
        assert new[5] == f"{likelihoods[0] - 8}.64"
        assert new[7] == ("AC=1;AF=0.500;AN=2", "AC=2;AF=1.00;AN=2")[copies - 1]
    assert np.array_equal(dataset.align(copy).states, states)


@pytest.mark.parametrize(
    ("spell", "expected"),
    [
        (lambda call: call, {"0|1", "1|0"}),
        (lambda call: "/".join(sorted(call[::2])), {"0/1"}),
        (lambda call: "/".join(sorted(call[::2], reverse=True)), {"1/0"}),
    ],
)
def test_a_new_heterozygote_is_written_as_the_file_writes_them(spell, expected):
    data = conversions.map_rows(person(0, PANEL_ROWS), lambda row: [*row[:9], spell(row[9])])
    dataset = Dataset(data, others(PANEL_ROWS))
    states = np.where(dataset.markable.protected, dataset.original, 1)
    pairs = zip(
        conversions.parse(data)[2], conversions.parse(dataset.render(states))[2], strict=True
    )
    written = Counter(new[9] for old, new in pairs if old != new)
    assert set(written) == expected and min(written.values()) > 0.4 * written.total()


def test_likelihoods_borrowed_from_another_depth_are_scaled():
    cells = ("0/1:10,10:99:300,0,300", "1/1:0,10:30:255,30,0", "0/0:40,0:99:0,120,1200")
    points = [f"1 {n} rs{n} A G" for n in (1, 2, 3)]
    rows = (f"{p} . . . GT:AD:GQ:PL {cell}" for p, cell in zip(points, cells, strict=True))
    dataset = Dataset(vcf(*rows), common_panel(*points))
    written = [row[9] for row in conversions.parse(dataset.render([2, 0, 1]))[2]]
    assert written == ["1/1:0,20:60:255,60,0", "0/0:10,0:30:0,30,300", "0/1:20,20:99:600,0,600"]


def test_borrowed_likelihoods_do_not_show_as_repeats():
    data = called_like_gatk()
    dataset = Dataset(data, others(PANEL_ROWS))
    real = {row[9] for row in conversions.parse(data)[2]}
    states = np.where(dataset.markable.protected, dataset.original, 1)
    marked = {row[9] for row in conversions.parse(dataset.render(states))[2]} - real
    assert len(marked) > 0.95 * np.count_nonzero(states != dataset.original) > 50


def test_two_copies_that_share_a_mark_write_it_alike():
    dataset = Dataset(called_like_gatk(), others(PANEL_ROWS))
    first, second = dataset.marked(0.5, 1), dataset.marked(0.5, 2)
    rows = zip(*(conversions.parse(dataset.render(s))[2] for s in (first, second)), strict=True)
    assert sum(a != b for a, b in rows) == np.count_nonzero(first != second)


def test_fields_that_cannot_be_rewritten_are_named():
    data = vcf("1 100 rs1 A G . . DP=9;QD=3.1;MQRankSum=0.2 GT:DP:ZZ 0/1:9:4")
    assert "as they are: MQRankSum, QD, ZZ." in Dataset(data).warnings[-1]


def test_rendering_is_pinned():
    """A copy that was issued is rendered anew at each download, in every later release."""
    dataset = Dataset(called_like_gatk(), others(PANEL_ROWS))
    copy = dataset.render(
        np.where(dataset.markable.protected, dataset.original, 1 - dataset.original)
    )
    assert hashlib.sha256(copy).hexdigest()[:16] == "c14fcd670faf0f14"
