import numpy as np
import pytest

from dyepack.tabular.columns import Column, fold, numbered
from dyepack.tabular.roles import role_of

RNG, ROWS = np.random.default_rng(0), 500
AMOUNTS = RNG.lognormal(8, 0.5, ROWS)
OTHER = np.random.default_rng(1)
JOBS = OTHER.choice(OTHER.integers(10, 990, 70), ROWS)


def ticked(separator, most):
    counts = OTHER.choice([1, 1, 2, most], ROWS)
    return [separator.join(map(str, sorted(OTHER.permutation(9)[:n] + 1))) for n in counts]


def column(name, cells):
    return Column(name, *numbered(fold(str(cell)) for cell in cells))


ROLES = {
    "id": [
        ("", np.arange(ROWS)),
        ("x", RNG.permutation(ROWS) + 5000),
        ("x", RNG.integers(2 * 10**9, 10**10, ROWS)),
        ("x", [f"{n:06}" for n in RNG.integers(0, 10**6, ROWS)]),
        ("x", [f"{n:032x}" for n in RNG.integers(0, 2**62, ROWS)]),
        ("x", RNG.permutation(20 * ROWS)[:ROWS] + 10_000),
        ("record_id", [f"{2000 + n // 9}-{n % 9 + 1}" for n in range(ROWS)]),
        ("pidnum", AMOUNTS.astype(int)),
        ("caseno", AMOUNTS.astype(int)),
        ("ptid", AMOUNTS.astype(int)),
        ("householdID", AMOUNTS.astype(int)),
        ("Invoice No.", AMOUNTS.astype(int)),
        ("zip", RNG.integers(10_000, 99_999, ROWS)),
    ],
    "text": [("x", [f"someone {n}" for n in range(ROWS)])],
    "date": [
        ("x", np.datetime64("2020-01-01") + RNG.integers(0, 999, ROWS)),
        ("x", RNG.integers(1930, 2020, ROWS)),
        ("x", 20200000 + 100 * RNG.integers(1, 13, ROWS) + RNG.integers(1, 29, ROWS)),
        ("birth_date", RNG.integers(20_000, 40_000, ROWS)),
        ("admitted", RNG.integers(43_000, 45_000, ROWS)),
        ("id_issued", np.datetime64("2020-01-01") + np.arange(ROWS)),
        ("hour", RNG.integers(0, 24, ROWS)),
    ],
    "category": [
        ("x", RNG.integers(1, 8, ROWS)),
        ("store", RNG.integers(1, 60, ROWS)),
        ("x", RNG.choice(RNG.integers(10_000, 99_999, 60), ROWS)),
        ("diag_1", RNG.choice(RNG.uniform(100, 900, 60).round(1), ROWS)),
        ("REASONCODE", RNG.choice(AMOUNTS[:60].astype(int), ROWS)),
        ("children", RNG.poisson(2, ROWS)),
        ("x", JOBS),
        ("x", np.where(OTHER.random(ROWS) < 0.3, 0, JOBS)),
        ("x", ticked(",", 2)),
        ("x", ticked(",", 4)),
    ],
    "measurement": [
        ("x", AMOUNTS.round(2)),
        ("x", AMOUNTS.astype(int)),
        ("paid", [f"${amount:,.2f}" for amount in AMOUNTS]),
        ("age", RNG.integers(1, 90, ROWS)),
        ("x", (OTHER.integers(20, 90, ROWS) * 2.54).round().astype(int)),
        ("x", OTHER.integers(10, 70, ROWS) * 5 + (OTHER.random(ROWS) < 0.2) * 2),
        ("x", [f"{n:.2f}".replace(".", ",") for n in OTHER.uniform(1.52, 1.98, ROWS)]),
        ("x", [f"{n:.1f}".replace(".", ",") for n in OTHER.uniform(1, 9, ROWS)]),
        ("salary", RNG.integers(1_000_000, 9_000_000, ROWS)),
        ("lipid", np.where(AMOUNTS > 5000, "<5", AMOUNTS.round(1).astype(str))),
    ],
}


@pytest.mark.parametrize("role", ROLES)
def test_a_column_is_known_by_its_name_or_its_values(role):
    assert [role_of(column(*each)) for each in ROLES[role]] == [role] * len(ROLES[role])


def test_a_key_is_the_same_however_a_value_is_spelled_and_never_changes():
    ways = (["1200.50", "7"], ["1,200.5", "7.0"], ["$1200.5", "7e0"], ["1200,5", "007"])
    assert {tuple(column("x", cells).keys) for cells in ways} == {(1200.5, 7.0)}
    assert column("x", ["a", "a text of some length"]).texts.digests().tolist() == [
        1401382938621575919,
        667052704639821222,
    ]
