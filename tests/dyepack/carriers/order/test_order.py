import itertools
import json
import math

import numpy as np
import pytest
from scipy.stats import gamma

from dyepack.carriers.order.detector import OrderDetector
from dyepack.carriers.order.ranks import RANK_BITS, keyed_order, ranks
from dyepack.carriers.order.tails import log10_closeness_rarity, log10_rise_rarity, longest_rise
from dyepack.carriers.registry import load_detector, recheck
from dyepack.tracing.verdict import log10_threshold
from tests.dyepack.carriers.owners import keys

KEYS = keys("order", 1000)
ROWS = np.arange(5000, dtype=np.uint64) * np.uint64(977)
COPY = ROWS[keyed_order(KEYS[77], ROWS)]


def plain_rise(values):
    best = []
    for value in values:
        best.append(
            1 + max((n for n, x in zip(best, values, strict=False) if x < value), default=0)
        )
    return max(best)


def test_golden_ranks():
    assert ranks(KEYS[0], np.array([0, 1, 2**64 - 1], np.uint64)).tolist() == [
        29488367904330,
        4369548986299164,
        1761884689627597,
    ]


def test_the_tail_of_the_longest_rise_is_exact():
    orders = np.array(list(itertools.permutations(range(7))))
    rises = longest_rise(orders)
    assert rises.tolist() == [plain_rise(order) for order in orders.tolist()]
    for rise in range(1, 8):
        assert 10 ** -log10_rise_rarity(7, rise) == pytest.approx((rises >= rise).mean())
    assert 10 ** -log10_rise_rarity(15, 14) == pytest.approx((1 + 14**2) / math.factorial(15))


def test_the_tail_of_closeness_is_a_gamma_tail():
    own = ranks(KEYS[77], COPY[::400])
    depth = -np.log(np.diff(own, prepend=0) / 2**RANK_BITS).sum()
    assert log10_closeness_rarity(own[None])[0] == pytest.approx(-np.log10(gamma.sf(depth, 13)))


def test_the_order_holds_across_releases():
    later = np.concatenate((ROWS[:1000:-2], ROWS + np.uint64(1)))
    ordered = later[keyed_order(KEYS[77], later)]
    assert np.array_equal(ordered[np.isin(ordered, ROWS)], COPY[np.isin(COPY, later)])


@pytest.mark.parametrize(
    "leak",
    [
        pytest.param(COPY[::420], id="12 rows from all over"),
        pytest.param(COPY[::334][[0, 9, 1, 2, 3, 4, 5, 6, 7, 8, 10, 11, 12, 14, 13]], id="2 moved"),
        pytest.param(COPY[:4], id="the first 4"),
        pytest.param(COPY[3000:3005], id="5 adjacent"),
        pytest.param(COPY[::-334], id="upside down"),
        pytest.param(np.repeat(COPY[::334], 3), id="each row thrice"),
        pytest.param(COPY[np.argsort(COPY % 50, kind="stable")], id="grouped by a category"),
    ],
)
def test_a_few_rows_convict_among_a_thousand(leak):
    probe = load_detector(OrderDetector.of(leak).to_record().to_bytes())
    some = KEYS if len(leak) < 100 else KEYS[:100]
    evidence = probe.evidence(some)
    assert np.flatnonzero(evidence >= log10_threshold(1000, 0.001)).tolist() == [77]
    workings = json.loads(json.dumps(probe.finding(KEYS[77]).workings))
    assert recheck("order", workings) == pytest.approx(evidence[77])


def test_one_row_has_no_order():
    assert OrderDetector.of(ROWS[[4, 4]]) is None


@pytest.mark.slow
@pytest.mark.parametrize("leak", [ROWS, ROWS[:3], ROWS[:15], ROWS[:40], COPY[:15]], ids=len)
def test_innocents_stay_within_the_bound(leak):
    evidence = OrderDetector.of(leak).evidence(keys("order", 4100)[100:])
    for chance in (0.2, 0.05, 0.01):
        assert 0 < (evidence >= -np.log10(chance)).mean() <= chance
