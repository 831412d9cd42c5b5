import numpy as np
import pandas as pd
import pytest

from dyepack.domains.tables.examples import months, transactions
from dyepack.errors import InputError
from tests.dyepack.domains.tables.frames import as_bytes, clinic, frame
from tests.dyepack.releases.memory import Memory


def of_rows(rows):
    return pd.DataFrame(rows[1:], columns=rows[0])


def ledger():
    table = of_rows(transactions(10, 90))
    totals = table.amount.astype(float).groupby(table.account_id).cumsum()
    return table.assign(balance=totals.map("{:.2f}".format))


TABLES = {
    "ordinary": (clinic(900), {}),
    "no ids": (clinic(900).drop(columns=["visit_id", "patient_id"]), {}),
    "a running total": (ledger(), {}),
    "a category": (clinic(900), {"mark": ["sex"]}),
    "long": (of_rows(transactions(10, 90)), {"column": "kind"}),
    "wide": (of_rows(months(90)), {"column": "2023-01:2025-12"}),
}


class Releases:
    def __init__(self, options):
        self.memory, self._options = Memory(), options

    def copy_of(self, table, **manner):
        self.last = self.memory.add(
            as_bytes(table, **manner), ["a", "b"], 0.05, options=self._options
        )
        self.lineage = self.memory.made[self.last].lineage
        return frame(self.memory.copy(self.last, "a"), **manner).set_index(table.index)


@pytest.mark.slow
@pytest.mark.parametrize("kind", TABLES)
def test_a_recipient_never_holds_two_values_of_one_cell(kind):
    table, options = TABLES[kind]
    releases, third = Releases(options), len(table) // 3
    first = releases.copy_of(table[: 2 * third])
    assert (first != table[: 2 * third]).to_numpy().sum() > 15
    grown = releases.copy_of(table)
    assert grown[: 2 * third].equals(first)
    assert not grown[2 * third :].equals(table[2 * third :])
    assert releases.lineage.inherited and not releases.lineage.retired
    assert releases.memory.trace(as_bytes(grown)).accused == ["a"]

    subset = table.sample(frac=0.3, random_state=0)
    assert releases.copy_of(subset, sep=";").equals(grown.loc[subset.index])
    assert not releases.lineage.added
    again = table[::-1].assign(note="x")
    assert releases.copy_of(again).drop(columns="note").equals(grown[::-1])


def test_a_persons_new_rows_and_a_new_derived_column_move_with_old_marks():
    table, releases = clinic(900), Releases({})
    first = releases.copy_of(table[:600].drop(columns=["bmi", "bmi_class"]))
    second = releases.copy_of(table.drop(columns="bmi_class"))
    assert second[:600][first.columns].equals(first)
    assert second.groupby("patient_id").height_cm.nunique().max() == 1
    height, weight, bmi = (second[x].astype(float) for x in ("height_cm", "weight_kg", "bmi"))
    assert (second.bmi != table.bmi)[:600].sum() > 30
    assert np.mean((weight * 1e4 / height**2 - bmi).abs() > 0.11) < 0.003


@pytest.mark.parametrize("dropped", ["weight_kg", "bmi"])
def test_a_dropped_column_keeps_its_marks_for_when_it_returns(dropped):
    table, releases = clinic(600), Releases({})
    first = releases.copy_of(table)
    fewer = releases.copy_of(table.drop(columns=dropped))
    assert fewer.equals(first[fewer.columns])
    assert releases.copy_of(table[::-1]).equals(first[::-1])


@pytest.mark.parametrize(
    ("kind", "name", "value"), [("ordinary", "cost", "123.45"), ("long", "kind", "cash")]
)
def test_a_corrected_value_retires_its_mark_and_no_other(kind, name, value):
    table, options = TABLES[kind]
    releases = Releases(options)
    first = releases.copy_of(table)
    rows = table.index[(first[name] != table[name]) & (table[name] != value)][:3]
    corrected, expected = table.copy(), first.copy()
    corrected.loc[rows, name] = expected.loc[rows, name] = value
    assert (releases.copy_of(corrected) != expected).to_numpy().sum() <= 4 * (kind == "long")
    assert 1 <= releases.lineage.retired <= 3


@pytest.mark.slow
def test_a_copy_is_refused_as_an_original_and_a_stranger_starts_afresh():
    releases = Releases({})
    copy = releases.copy_of(clinic(600))
    with pytest.raises(InputError, match="carries the marks of a copy"):
        releases.copy_of(copy)
    releases.copy_of(clinic(600, seed=1))
    assert releases.lineage is None
