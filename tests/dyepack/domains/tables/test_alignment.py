from functools import cache

import numpy as np
import pandas as pd
import pytest

from dyepack.errors import InputError
from tests.dyepack.domains.sequences.conversions import as_xlsx, parse
from tests.dyepack.domains.tables.frames import (
    Marked,
    as_bytes,
    clinic,
    frame,
    normal,
    with_ids,
)

NUMBERS = ["height_cm", "weight_kg", "bmi", "systolic", "glucose", "cost"]


def floats(seed=0, columns=6):
    """No id, and columns that are all spread alike."""
    values = np.random.default_rng(seed).normal(50, 10, (600, columns)).round(4)
    return pd.DataFrame(values, columns=[f"m{n}" for n in range(columns)])


TABLES = {
    "clinic": lambda seed: clinic(600, seed),
    "floats": floats,
    "two": lambda seed: floats(seed, 2),
}


@cache
def marked(table):
    return Marked(TABLES[table](0))


def shuffled(table):
    return table.sample(frac=1, random_state=0)


def disguised(table):
    table = shuffled(table).drop(columns=["visit_id", "patient_id"], errors="ignore").iloc[:, ::-1]
    return table.set_axis([f"v{n}" for n in range(table.shape[1])], axis=1)


def numbers(table, change):
    table = table.copy()
    for name in table.columns.intersection([*NUMBERS, *floats().columns]):
        table[name] = change(pd.to_numeric(table[name]))
    return table


def assert_read(table, leak, share, errors=0.0, states=None):
    found, free = marked(table).align(leak), marked(table).free
    states, read = marked(table).states(0.2) if states is None else states, found.states >= 0
    assert found.resembles and not found.doubt
    assert read.sum() == found.points_matched >= share * free.sum()
    assert states[read].mean() > 0.05
    assert np.mean(found.states[read] != states[read]) <= errors
    return found


LEAKS = {
    "as issued": (lambda t: t, 1),
    "shuffled": (shuffled, 1),
    "30 rows": (lambda t: shuffled(t)[:30], 0.04),
    "ids dropped, columns moved and renamed": (disguised, 0.99),
    "no header": (lambda t: as_bytes(disguised(t), header=False), 0.99),
    "through a data frame": (
        lambda t: numbers(shuffled(t), lambda x: x * 1.0).to_csv().encode(),
        1,
    ),
    "as float32": (lambda t: numbers(shuffled(t), lambda x: x.astype("f4").astype("f8")), 0.99),
    "rounded": (
        lambda t: disguised(numbers(t, lambda x: x.map(lambda v: float(f"{v:.4g}")))),
        0.95,
    ),
    "cut": (lambda t: disguised(numbers(t, lambda x: np.trunc(x * 100 + 1e-6) / 100)), 0.95),
    "a workbook": (lambda t: as_xlsx(parse(as_bytes(shuffled(t)))), 1),
    "as HTML": (lambda t: shuffled(t).to_html().encode(), 1),
    "as JSON lines": (lambda t: shuffled(t).to_json(orient="records", lines=True).encode(), 1),
    "transposed": (lambda t: t.T.to_csv().encode(), 1),
    "melted": (lambda t: t.melt(), 1),
    "melted and shuffled": (lambda t: shuffled(t.reset_index(names="n").melt("n")), 1),
    "rows twice": (lambda t: pd.concat([t, t[:50]]), 1),
}


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("leak", LEAKS)
def test_a_leak_shows_its_marks(table, leak):
    convert, share = LEAKS[leak]
    assert_read(table, convert(frame(marked(table).copy(0.2))), share, errors=0.002)


@pytest.mark.parametrize("orient", ["records", "columns", "index", "split", "values", "table"])
def test_a_leak_as_json_shows_its_marks(orient):
    leak = numbers(frame(marked("clinic").copy(0.2)), lambda x: x)
    assert_read("clinic", shuffled(leak).to_json(orient=orient).encode(), 1)


@pytest.mark.parametrize(
    "text",
    [
        '{"cells": [{"source": ["x"], "id": 1}, {"source": ["y"], "id": 2}]}',
        '[{"a": 1, "b": 2}, {"a": 3, "b"',
        "<html><p>Far more words than in its cells<tr><td>a<td>b<tr><td>1<td>2</html>",
    ],
)
def test_json_or_html_that_is_no_table_is_not_read_as_one(text):
    with pytest.raises(InputError):
        marked("clinic").align(text.encode())


def test_a_few_rows_of_many_columns_are_not_taken_for_a_table_that_some_of_them_fit():
    def answers(seed, rows, columns):
        rng = np.random.default_rng(seed)
        table = pd.DataFrame((rng.random((rows, columns)) < 0.2) * 1).add_prefix(f"q{seed}_")
        return table.assign(**{f"x{seed}": rng.normal(50, 10, rows).round(1)})

    ours = Marked(answers(0, 400, 12))
    for seed in range(1, 7):
        found = ours.align(answers(seed, 3, 40))
        assert not (found and found.resembles)


def test_a_dropped_source_is_read_from_what_follows_from_it():
    leak = frame(marked("clinic").copy(0.2))[["visit_id", "bmi"]]
    assert_read("clinic", shuffled(leak), 0.15)


@pytest.mark.parametrize("table", ["clinic", "floats"])
def test_noise_and_blanks_lose_few_rows(table):
    rng, copy = np.random.default_rng(0), frame(marked(table).copy(0.2))
    noisy = numbers(copy, lambda x: x + rng.normal(0, 0.01 * x.std(), len(x)))
    assert_read(table, shuffled(noisy.drop(columns="visit_id", errors="ignore")), 0.85, errors=0.12)
    assert_read(table, disguised(copy.mask(rng.random(copy.shape) < 0.05, "")), 0.75, errors=0.002)


def test_an_average_of_copies_shows_every_mark_that_any_had():
    copies = [numbers(frame(marked("floats").copy(0.1, seed)), lambda x: x) for seed in range(4)]
    any_had = np.max([marked("floats").states(0.1, seed) for seed in range(4)], axis=0)
    assert_read("floats", shuffled(sum(copies) / 4), 0.99, states=any_had)


def test_the_rows_come_in_the_leaks_order_whether_or_not_it_has_marks():
    rows = shuffled(clinic())[:6]
    found = marked("clinic").align(rows[["visit_id", "patient_id", "date"]])
    assert found.units.tolist() == rows.index.tolist()
    assert found.doubt and not found.points_matched


@pytest.mark.parametrize("table", TABLES)
def test_a_leak_is_whole_only_if_nothing_in_it_is_new(table):
    copy = frame(marked(table).copy(0.2))
    assert marked(table).align(shuffled(copy)[:99]).whole
    assert not marked(table).align(copy.assign(more=range(7, 607))).whole
    assert (
        not marked(table)
        .align(pd.concat([copy, TABLES[table](1)[:50].assign(**{copy.columns[0]: 3})]))
        .whole
    )


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize(
    "scrap",
    [
        lambda t: t[:1],
        lambda t: t[5:8],
        lambda t: shuffled(t).iloc[:, -1:],
        lambda t: shuffled(numbers(t, lambda x: x.round())),
        lambda t: shuffled(numbers(t, lambda x: x.round(-1))),
    ],
    ids=["one row", "three rows", "one column", "whole numbers", "tens"],
)
def test_a_scrap_of_a_copy_is_never_passed_over(table, scrap):
    found = marked(table).align(scrap(frame(marked(table).copy(0.2))))
    assert found and (found.resembles or found.doubt)


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("convert", [shuffled, disguised, lambda t: t[:20]])
def test_another_table_of_the_same_shape_is_not_taken_for_it(table, convert):
    for seed in (1, 2):
        assert marked(table).align(convert(TABLES[table](seed))) is None


def test_ids_that_count_from_one_do_not_make_a_match():
    ours = Marked(
        with_ids(x=normal(50, 10, 1), kind=lambda rng, rows: rng.choice(["a", "b"], rows))
    )
    theirs = with_ids(other=lambda rng, rows: rng.random(rows).round(2), x=normal(50, 10, 1))
    assert ours.align(theirs) is None
