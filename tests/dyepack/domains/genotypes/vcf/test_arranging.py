"""Pseudonyms and order leave no real id, and no trace of the first order."""

import numpy as np
import pytest

from dyepack.domains.contract import Arrangement
from dyepack.states import Marks
from tests.dyepack.domains.genotypes import conversions as to
from tests.dyepack.domains.genotypes.samples import Dataset, case, ceu


def arrange(dataset, states):
    lineup = dataset.layout.lineup(dataset.source)
    rng = np.random.default_rng(0)
    ids = [str(10**8 + number) for number in rng.permutation(len(lineup.ids))]
    order, marks = rng.permutation(len(lineup.person)), Marks.between(dataset.original, states)
    copy = dataset.layout.render_arranged(dataset.source, marks, lineup, Arrangement(ids, order))
    return b"".join(copy), dict(zip(lineup.ids, ids, strict=True)), order


@pytest.mark.parametrize("newline", [b"\n", b"\r\n"])
def test_a_vcf(newline):
    meta, header, rows = to.parse(ceu(1500))
    child, father = header[9:11]
    meta += [
        f"##PEDIGREE=<ID={child},Father={father},Mother=absent-7>",
        f'##SAMPLE=<ID={father},Description="From /data/{father}.bam">',
        f"##bcftools_viewCommand=view -s {father},{child}",
    ]
    rows[3][7] = f"hiConfDeNovo={child}"
    dataset = Dataset(to.write(meta, header, rows).replace(b"\n", newline))
    states = dataset.marked(0.02)
    copy, names, order = arrange(dataset, states)
    assert "absent-7" in names and not any(name.encode() in copy for name in names)
    assert copy.count(newline) == copy.count(b"\n") == len(meta) + len(rows)
    new_meta, new_header, _ = to.parse(copy)
    assert new_header[9:] == [names[header[9 + at]] for at in order]
    trio = f"ID={names[child]},Father={names[father]},Mother={names['absent-7']}"
    assert f"##PEDIGREE=<{trio}>" in new_meta
    assert (
        to.keep_samples(copy, np.argsort(order)).split(b"\n")[-1000:]
        == (to.keep_samples(dataset.render(states), range(99)).split(b"\n")[-1000:])
    )
    found = dataset.align(copy)
    assert np.mean(found.units == order) > 0.95 and found.resembles


def test_a_final_report():
    dataset = Dataset(case("final_report.txt.gz"))
    states = dataset.marked(0.02)
    copy, names, order = arrange(dataset, states)
    assert copy.count(b"\n") == case("final_report.txt.gz").count(b"\n") and b"\tS0" not in copy
    samples = [line.split(b"\t")[1].decode() for line in copy.splitlines()[6::400]]
    assert samples == [names[f"S{at + 1:02}"] for at in order]
    assert np.array_equal(dataset.align(copy).states, states)
