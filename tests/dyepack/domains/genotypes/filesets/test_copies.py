"""A copy opens in the field's tools, and differs from the original at its marks alone."""

import numpy as np
import pytest

from dyepack.domains.contract import Arrangement
from dyepack.states import Marks
from tests.dyepack.domains.genotypes import conversions
from tests.dyepack.domains.genotypes.filesets import tools

NO_MARKS = Marks(np.zeros(0, np.int64), np.zeros(0, np.int16))


@pytest.mark.parametrize("format", [*tools.FORMATS, "vcf"])
def test_a_copy_differs_only_at_its_marks(cohort, format, either_path, tmp_path):
    dataset = tools.Dataset(cohort[format])
    marks = dataset.marks()
    copy = dataset.copy(marks, tmp_path / "copy")
    names, ids, before = tools.genotypes(cohort[format])
    copied_names, copied_ids, after = tools.genotypes(copy)
    rows, people = dataset.cells(marks, ids)
    assert (copied_names, copied_ids) == (names, ids)
    assert set(map(tuple, np.argwhere(before != after))) == set(zip(rows, people, strict=True))
    assert (tools.counts(after)[rows, people] == marks.states).all()
    unphased = np.mean(after[rows, people][marks.states == 1] == "0/1")
    assert unphased == 1 if format == "bed" else unphased < 0.05
    warnings = [tools.plink2(x, tmp_path / "checked", "--freq") for x in (cohort[format], copy)]
    assert warnings[0] == warnings[1]


@pytest.mark.parametrize("format", ["pgen", "bcf"])
def test_info_is_true_of_the_copy(cohort, format, either_path, tmp_path):
    dataset = tools.Dataset(cohort[format])
    copy = tools.convert(dataset.copy(dataset.marks(), tmp_path / "copy"), "vcf", tmp_path / "copy")
    again = tmp_path / "again.vcf"
    tools.run("bcftools", "+fill-tags", "-o", again, copy, "--", "-t", "AC,AN,AF,HWE")

    def infos(main):
        rows = tools.as_vcf(main)[1]
        return np.array([[float(x.split("=")[1]) for x in row[7].split(";")] for row in rows])

    assert (infos(copy) != infos(cohort["vcf"])).any(axis=1).sum() > 50
    np.testing.assert_allclose(infos(copy), infos(again), rtol=1e-4)


def test_a_bed_is_patched_in_place_and_can_start_anywhere(cohort, tmp_path):
    dataset = tools.Dataset(cohort["bed"])
    unmarked = dataset.copy(NO_MARKS, tmp_path / "copy")
    for ending in (".bed", ".bim", ".fam"):
        files = (main.with_suffix(ending) for main in (unmarked, cohort["bed"]))
        assert len({file.read_bytes() for file in files}) == 1
    marks = dataset.marks()
    copy = dataset.layout.render(dataset.source, marks)
    whole = b"".join(dataset.layout.render(dataset.source, marks))
    assert copy.size == len(whole)
    for start in (1, 5000, len(whole) - 3):
        assert b"".join(copy.pieces(start)) == whole[start:]


@pytest.mark.parametrize("format", tools.FORMATS)
def test_pseudonyms_replace_every_id_and_the_people_move(cohort, format, tmp_path):
    dataset = tools.Dataset(cohort[format])
    marks, lineup = dataset.marks(), dataset.layout.lineup(dataset.source)
    names, _, marked = tools.genotypes(dataset.copy(marks, tmp_path / "marked"))
    assert list(lineup.ids) == names
    order = np.random.default_rng(0).permutation(len(names))
    pseudonyms = [str(700_000_000 + number) for number in range(len(names))]
    arrangement = Arrangement(pseudonyms, order)
    pieces = dataset.layout.render_arranged(dataset.source, marks, lineup, arrangement)
    size = getattr(pieces, "size", None)
    data = b"".join(pieces)
    assert size in (None, len(data))
    assert not any(name.encode() in data for name in names)
    copy = tools.save([data], cohort[format], tmp_path / "copy")
    new_names, _, calls = tools.genotypes(copy)
    assert new_names == [pseudonyms[at] for at in order]
    assert (calls == marked[:, order]).all()
    assert dataset.align(copy).units.tolist() == order.tolist()


@pytest.mark.parametrize(
    ("format", "beside"), [("bed", None), ("pgen", "INFO/AC"), ("bgen", "NA06984 probabilities")]
)
def test_the_changes_are_listed(cohort, format, beside):
    dataset = tools.Dataset(cohort[format])
    marks = dataset.marks()
    header, rows = tools.as_vcf(cohort["vcf"])
    listed = list(dataset.layout.differences(dataset.source, marks))
    calls = [x for x in listed if x.column in header[9:]]
    assert len(calls) == len(marks) and all(x.original != x.copy for x in listed)
    for where, name, sample, original, _ in calls:
        row = rows[int(where.removeprefix("variant ")) - 1]
        assert name == row[2]
        assert sorted(original.split("/")) == sorted(
            conversions.bases(row, header.index(sample) - 9)
        )
    assert beside in {x.column for x in listed} if beside else listed == calls
