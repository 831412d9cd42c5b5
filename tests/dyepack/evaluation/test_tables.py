import numpy as np

from dyepack import Fingerprinter
from dyepack.domains.contract import Request
from dyepack.domains.registry import read_original
from dyepack.evaluation.tables import Measurements
from dyepack.files.sources import Source
from dyepack.states import ungraded


def test_attacks_on_measurements_go_through_a_file_and_are_traced():
    rng = np.random.default_rng(0)
    rows = (
        f"p{row},{rng.normal(170, 9):.2f},{'' if row % 50 == 7 else f'{rng.normal(70, 12):.2f}'}\n"
        for row in range(1200)
    )
    source = Source.from_bytes(("id,height,weight\n" + "".join(rows)).encode(), "t.csv")
    original = read_original(Request(source, bytes(16)))
    markable, table = original.markable, Measurements.of(original.layout, source)
    fp = Fingerprinter(
        markable.original, markable.model, bytes(16), rate=0.05, protected=markable.protected
    )
    copies = fp.copies([3, 14, 15])
    free, carriers = ~markable.protected, copies.sum(axis=0)

    averaged = table.leak(copies, "averaging", 0, rng)
    assert np.array_equal(averaged[free], (carriers > 0)[free])
    assert np.array_equal(table.leak(copies, "medians", 0, rng)[free], (carriers > 1)[free])
    assert sorted(fp.trace(averaged, 100).accused) == [3, 14, 15]
    noisy = table.leak(copies[:1], "added noise", 0.01, rng)
    assert (ungraded(noisy) != copies[0])[free].any() and fp.trace(noisy, 100).accused == [3]
