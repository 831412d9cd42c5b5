"""From a file, through two colluders and a conversion, to a verdict."""

import pytest

from dyepack import Fingerprinter, InputError
from dyepack.domains.contract import ReadOptions, Request
from dyepack.domains.registry import Leak, read_original
from dyepack.domains.stored import load_layout
from dyepack.domains.tables.examples import write_examples
from dyepack.files.sources import Source
from dyepack.releases.registration import register
from dyepack.releases.rendering import render_copy
from dyepack.schemes.settings import Settings
from dyepack.schemes.stored import load_plan
from tests.dyepack.domains.sequences import conversions

KEY = bytes(range(16))
COLLUDERS = (3, 17)


def assert_convicts(path, column, dropped, save, delimiter=",", rate=None):
    source = Source.from_path(path)
    stored = register(Request(source, KEY, ReadOptions(column=column)), Settings(rate=rate))
    layout, plan = load_layout(stored.layout), load_plan(stored.plan)
    copies = [
        conversions.parse(b"".join(render_copy(source, layout, plan, KEY, number)), delimiter)
        for number in COLLUDERS
    ]
    rows = conversions.merged(*copies)
    assert rows not in copies
    rows = conversions.columns_moved(conversions.shuffled(conversions.without(rows, dropped)))
    found = Leak(Source.from_bytes(save(conversions.columns_renamed(rows)))).align(layout)
    assert found.resembles
    accused = set(Fingerprinter.from_bytes(stored.plan, KEY).trace(found.states, 50).accused)
    assert accused
    assert accused <= set(COLLUDERS)


@pytest.mark.slow
def test_the_examples_are_long_enough_to_convict(tmp_path):
    transactions, months = write_examples(tmp_path)
    assert_convicts(transactions, "kind", "transaction_id", conversions.as_csv)
    assert_convicts(months, "2023-01:2025-12", "id", conversions.as_xlsx)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "column", "dropped", "save", "delimiter"),
    [
        ("berka_transactions.csv.gz", "k_symbol", "trans_id", conversions.as_csv, ";"),
        ("mvad_monthly_states.csv", "Jul.93:Jun.99", "id", conversions.as_xlsx, ","),
        ("foursquare_nyc_checkins.csv.gz", "category", "user", conversions.as_csv, ","),
    ],
)
def test_a_real_table_convicts(corpus, name, column, dropped, save, delimiter):
    assert_convicts(corpus / "sequences" / name, column, dropped, save, delimiter, rate=0.004)


def test_a_real_column_that_the_others_decide_is_refused_for_that_reason(corpus):
    source = Source.from_path(corpus / "sequences" / "berka_transactions.csv.gz")
    with pytest.raises(InputError, match="all but 12 of its 39,639 cells it is decided by type"):
        read_original(Request(source, KEY, ReadOptions(column="operation")))
