"""Illumina's reports give each genotype several times."""

import random
from collections import Counter

import numpy as np

from tests.dyepack.domains.genotypes import conversions
from tests.dyepack.domains.genotypes.consumer.test_reading import ROWS, report_row
from tests.dyepack.domains.genotypes.samples import Dataset, others, person


def test_every_column_of_an_illumina_report_agrees_with_a_mark():
    names = [f"Allele{n} - {strand}" for strand in ("Top", "AB", "Plus") for n in (1, 2)]
    header = ["SNP Name", "Sample ID", *names, "Chr", "Position", "B Allele Freq", "X", "Y"]
    rng, rows = random.Random(0), conversions.parse(person(0, ROWS))[2]
    lines = [header, *(report_row(row, row[9].count("1"), rng) for row in rows)]
    text = "[Header]\nNum SNPs\t600\n[Data]\n" + "".join("\t".join(line) + "\n" for line in lines)
    dataset = Dataset(text.encode(), others(ROWS))
    states = dataset.marked()
    assert np.count_nonzero(states != dataset.original) > 300
    written = [line.split("\t") for line in dataset.render(states).decode().splitlines()[4:]]
    for row, copies, cells in zip(rows, states.tolist(), written, strict=True):
        assert cells[:10] == report_row(row, copies, rng)[:10]
        frequency, x, y = map(float, cells[10:])
        assert abs(frequency - (1 - copies / 2)) < 0.031 and abs(x + y - 1) < 0.002
        assert abs(y - frequency) < 0.002 and [len(cell) for cell in cells[10:]] == [6, 5, 5]
    assert Counter(cells[10] for cells in written)["0.5000"] < 5
