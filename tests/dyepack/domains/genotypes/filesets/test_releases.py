"""A recipient's copies agree across releases, whatever their formats and sizes."""

import numpy as np
import pytest

from dyepack.domains.contract import Request
from dyepack.domains.genotypes.filesets import sizes
from dyepack.errors import InputError
from dyepack.planning.forecasts import Threat
from dyepack.releases.budgets import shared_budgets
from dyepack.releases.registration import register
from dyepack.schemes.settings import Settings
from dyepack.schemes.stored import load_plan
from tests.dyepack.domains.genotypes import conversions
from tests.dyepack.domains.genotypes.filesets import tools
from tests.dyepack.releases.memory import Memory

NAMES = ["a", "b", "c"]


def sent(main):
    with tools.source_of(main).open() as stream:
        return stream.read()


def calls_of(main):
    names, ids, calls = tools.genotypes(main)
    return {(names[at], ids[row]): call for (row, at), call in np.ndenumerate(calls)}


@pytest.mark.parametrize(
    ("first", "second", "most_held"),
    [
        pytest.param("vcf", "pgen", (10**6, 10**6), marks=pytest.mark.slow),
        ("bed", "bed", (1000, 1000)),
        pytest.param("bcf", "pgen", (10**6, 1000), marks=pytest.mark.slow),
        pytest.param("pgen", "vcf", (1000, 10**6), marks=pytest.mark.slow),
    ],
)
def test_a_release_keeps_the_marks(cohort, first, second, most_held, monkeypatch, tmp_path):
    meta, header, rows = conversions.parse(cohort["vcf"].read_bytes())
    earlier = conversions.write(meta, header[:79], [row[:79] for row in rows[:450]])
    header, *rows = (row[:9] + row[:18:-1] for row in (header, *rows))
    later = conversions.write(meta, header, rows)
    memory, copies, originals = Memory(), [], []
    for at, (data, format) in enumerate(((earlier, first), (later, second))):
        monkeypatch.setattr(sizes, "MOST_HELD_GENOTYPES", most_held[at])
        (tmp_path / f"{at}.vcf").write_bytes(data)
        main = tools.convert(tmp_path / f"{at}.vcf", format, tmp_path / str(at))
        dataset = memory.add(sent(main), NAMES, rate=0.005)
        copies.append(tools.save([memory.copy(dataset, "b")], main, tmp_path / f"copy{at}"))
        originals.append(calls_of(main))
    one, other = map(calls_of, copies)
    shared = one.keys() & other.keys()
    assert sum(one[cell] != originals[0][cell] for cell in shared) > 80
    assert [cell for cell in shared if one[cell] != other[cell]] == []
    assert sum(other[cell] != originals[1][cell] for cell in other.keys() - shared) > 50
    assert [list(memory.trace(sent(copy)).accused) for copy in copies] == [["b"], ["b"]]


def test_a_womans_marks_on_x_stay_where_her_sex_cannot_be_told(cohort, either_path, tmp_path):
    meta, header, rows = conversions.parse(cohort["vcf"].read_bytes())
    on_x = [["X", *row[1:]] for row in rows]
    (tmp_path / "x.vcf").write_bytes(conversions.write(meta, header, on_x))
    main = tools.convert(tmp_path / "x.vcf", "bed", tmp_path / "x")
    (tmp_path / "x.fam").write_text("".join(f"0 {name} 0 0 2 -9\n" for name in header[9:]))
    memory = Memory()
    memory.add(sent(main), NAMES, rate=0.005)
    later = memory.add(conversions.write(meta, header, on_x[:100]), NAMES, rate=0.005)
    lineage = memory.releases[later].lineage
    assert lineage.inherited > 50 and lineage.retired == 0


def test_a_rate_is_a_share_of_all_the_genotypes(cohort, sampled):
    request = Request(tools.source_of(cohort["bed"]), tools.KEY)
    plan = load_plan(register(request, Settings(rate=0.004)).plan)
    assert len(plan.original) < 99 * 600 / 4
    marks = np.mean([len(plan.marks(tools.KEY, recipient)) for recipient in range(20)])
    assert marks == pytest.approx(0.004 * 99 * 600, rel=0.05)
    with pytest.raises(InputError, match=r"of its 59,400 points .* at most 0\.0"):
        register(request, Settings(rate=0.3))


@pytest.mark.slow
def test_files_with_few_candidates_each_plan_for_a_person_together(program, monkeypatch, tmp_path):
    """As with half a million people, of whom one file can hold only a few candidates each."""
    monkeypatch.setattr(sizes, "candidates_for_each", lambda people: 17)
    monkeypatch.setattr(sizes, "MOST_HELD_GENOTYPES", 1000)
    monkeypatch.setattr("dyepack.releases.budgets._MOST_POINTS", 1000)
    dummy = ("--dummy", 2000, 2200, "acgt", "--seed", 1, "--threads", 1, "--memory", 640)
    tools.run(program("plink2"), *dummy, "--make-bed", "--out", tmp_path / "all")
    requests = []
    for at in range(11):
        part = ("--from", f"snp{200 * at}", "--to", f"snp{200 * at + 199}", "--make-bed")
        tools.plink2(tmp_path / "all.bed", tmp_path / str(at), *part)
        requests.append(Request(tools.source_of(tmp_path / f"{at}.bed"), tools.KEY))
    (budget,) = shared_budgets(requests, [100] * 11, Settings(), Threat())
    assert budget.forecast.shortfall is None and budget.forecast.fragment.smallest == 1
    assert 12 < budget.rate * 2200 < 20  # marks for each person
