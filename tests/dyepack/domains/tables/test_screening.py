"""Wide tables: relations between far columns are kept, and the limit on columns is stated."""

import io

import numpy as np
import pandas as pd
import pytest

from dyepack.domains.tables import constraints
from dyepack.domains.tables.numeric import NumericColumns
from dyepack.domains.tables.screening import likely_sources
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.tabular.formats.registry import open_table
from dyepack.tabular.roles import role_of
from tests.dyepack.domains.tables.frames import Marked, as_bytes


def wide(rows, columns):
    """Unrelated measurements, among which related ones stand far apart."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(50, 10, (rows, columns)).round(2)).add_prefix("x")
    height, weight = rng.normal(170, 9, rows).round(1), rng.normal(78, 12, rows).round(1)
    weight[::15] = np.nan
    paid, age = rng.normal(0, 40, rows).round(2), rng.uniform(20, 80, rows).round(2)
    related = {
        "height": height,
        "paid": paid,
        "age": age,
        "weight": weight,
        "balance": (9000 + paid.cumsum()).round(2),
        "band": np.where(age < 50, "young", "old"),
        "bmi": (weight / (height / 100) ** 2).round(2),
    }
    for at, (name, values) in enumerate(related.items()):
        table.insert(at * columns // 6 + at, name, values)
    table.insert(0, "id", [f"R{row}" for row in range(rows)])
    return table


@pytest.fixture(scope="module")
def marked():
    return Marked(wide(60, 210))


@pytest.mark.slow
def test_relations_between_far_columns_hold_in_a_copy(marked):
    original, copy = (pd.read_csv(io.BytesIO(x)) for x in (marked.data, marked.copy()))
    assert all((original[name] - copy[name]).abs().max() > 0 for name in ("bmi", "paid", "age"))
    assert (copy.weight / (copy.height / 100) ** 2 - copy.bmi).abs().max() < 0.006
    assert (copy.balance.diff() - copy.paid).abs().max() < 0.006
    assert ((copy.age < 50) == (copy.band == "young")).all()
    derived = {name for name, column in marked.roles.items() if column.role == "derived"}
    assert derived == {"bmi", "balance", "band"}


@pytest.mark.slow
@pytest.mark.parametrize("renamed", [False, True])
def test_a_wide_leak_is_read_whatever_its_columns_are_called(marked, renamed):
    leak = pd.read_csv(io.BytesIO(marked.copy(0.1))).sample(frac=1, random_state=0)
    if renamed:
        leak = leak[leak.columns[::-1]].set_axis(range(leak.shape[1]), axis=1).add_prefix("v")
        leak = leak[leak.columns[np.r_[-1, : leak.shape[1] - 1]]]
    states = marked.align(leak).states
    assert np.mean((states == marked.states(0.1))[marked.free]) > 0.95


def test_a_bmi_is_found_among_5000_columns_and_little_else():
    table = wide(60, 5000).drop(columns=["id", "band"])
    found = dict(likely_sources(np.log(table.clip(1).to_numpy())))
    place = table.columns.get_loc
    assert set(found[place("bmi")]) == {place("height"), place("weight")}
    assert len(found) < 10


@pytest.mark.parametrize("rows", [30, 400])
def test_the_screen_of_bands_loses_none(rows, monkeypatch):
    rng = np.random.default_rng(0)
    value = rng.normal(50, 10, rows).round(1)
    table = {"value": value}
    for at in range(80):
        noisy = value + rng.normal(0, at % 5 * at / 100, rows)
        cuts = np.sort(rng.choice(value, 1 + at % 7))
        kinds = np.digitize(noisy, cuts) * 1.0, np.where(noisy > cuts[0], rng.random(rows), np.nan)
        table[f"c{at}"] = np.where(rng.random(rows) < at % 3 / 8, np.nan, kinds[at % 2])
    table["rank"] = -np.exp(value / 20)
    columns = open_table(Source.from_bytes(as_bytes(pd.DataFrame(table)))).columns
    numbers = NumericColumns({column: role_of(column) for column in columns}, np.arange(rows))

    def bands():
        apart = [{*columns} - {other} for other in columns[1:]]
        found = (constraints._find_bands(numbers, columns[0], x, numbers.rows) for x in apart)
        return [(bands, edges.tolist()) for bands, edges in found]

    assert numbers.band_screen
    screened = bands()
    monkeypatch.setattr(numbers, "band_screen", None)
    assert screened == bands()
    assert sum(bool(edges[0]) for _, edges in screened) > 10


def test_a_header_of_megabytes_is_read():
    names = [f"answer {at} " + "to a long question " * 600 for at in range(200)]
    table = pd.DataFrame(np.random.default_rng(0).normal(50, 9, (20, 200)).round(2), columns=names)
    read = open_table(Source.from_bytes(as_bytes(table)))
    assert (list(read.header), read.rows) == ([name.strip() for name in names], 20)


def test_a_table_past_the_limit_on_columns_is_told_so():
    row = b",".join([b"12.5"] * 32_001) + b"\n"
    data = b",".join(b"answer_%d" % at for at in range(32_001)) + b"\n" + row * 3
    with pytest.raises(InputError, match="32,001 columns, which is past the limit of 32,000"):
        Marked(data)
