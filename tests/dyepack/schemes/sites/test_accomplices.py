from itertools import product

import numpy as np
import pytest

from dyepack.schemes.sites import accomplices
from dyepack.schemes.sites.accomplices import AccompliceSearch
from dyepack.schemes.sites.decoder import ROUND_SHARES, Decoder
from dyepack.schemes.sites.weighing import LeakWeigher

COALITION = [3, 14, 15, 92]


def plain_gains(logs, longer, cell, attack, members, bits, starts, carried, rows):
    gains = np.full((len(rows), len(attack)), -np.inf)
    for (index, row), scenario in product(enumerate(rows), range(len(attack))):
        if row not in members[scenario]:
            carriers = bits[members[scenario]].sum(axis=0, dtype=int)
            after = longer[carriers + bits[row], attack[scenario], cell]
            gains[index, scenario] = (after - logs[carriers, attack[scenario], cell]).sum()
    return gains


def plain_fill(outcomes, merge, channel, seats, known, lean, channels, table):
    for attack, most in enumerate(seats):
        for carriers in range(most + 1):
            merged = outcomes[merge[attack], known + carriers, lean]
            table[carriers, attack] = (merged * channels[:, :, channel[attack]]).sum(axis=1)


def search_of(fp, leak, numbers, change=lambda bits: None):
    plan = fp.engine.plan
    bits = np.unpackbits(fp.engine.bits(numbers).view(np.uint8), axis=1, bitorder="little")
    bits = bits[:, : len(plan.sites.bias)].copy()
    change(bits)
    scales = LeakWeigher(plan)
    belief = scales.believe(scales.read(leak), bits[:0])
    return AccompliceSearch(belief, np.arange(bits.shape[1]), bits, 250, width=16)


def test_the_kernels_have_their_plain_twins(fp, merged, monkeypatch):
    leak, numbers = merged(COALITION, "coin"), np.array([*COALITION, *range(100, 120)])
    compiled = search_of(fp, leak, numbers).guilt()
    assert compiled[:4].sum() > 3 and compiled[4:].sum() < 0.5
    monkeypatch.setattr(accomplices, "gains_of", plain_gains)
    monkeypatch.setattr(accomplices, "_fill_seats", plain_fill)
    assert search_of(fp, leak, numbers).guilt() == pytest.approx(compiled, abs=1e-3)


def test_what_is_expected_of_a_suspect_does_not_depend_on_its_row(fp, merged):
    leak, bias = merged(COALITION, "coin"), fp.engine.plan.sites.bias
    others = np.delete(np.arange(100), 14)

    def expected(changed_row):
        def change(bits):
            if changed_row is not None:
                bits[changed_row] ^= 1

        return search_of(fp, leak, np.arange(100), change).expected(others, bias)[1]

    assert np.array_equal(expected(14), expected(None))
    assert not np.array_equal(expected(15), expected(None))


def test_a_suspects_test_is_the_same_wherever_it_stands_on_the_shortlist(fp, merged):
    leak, others = merged(COALITION, "coin"), np.delete(np.arange(100), 14)

    def chances(place):
        bits = fp.engine.bits(np.insert(others, place, 14))
        tests = fp.engine.decoder.joint_tests(leak, bits, np.zeros(100, bool), 250)
        return dict(tests)[place].chances

    assert np.array_equal(chances(0), chances(99))


@pytest.mark.slow
@pytest.mark.parametrize("width", [1, accomplices.WIDTH])
def test_the_bound_holds_when_the_search_is_stuck_or_a_leak_frames_someone(fp, merged, width):
    """Every innocent is tested, with no shortlist and no choice of suspects to hide behind."""
    rng, plan = np.random.default_rng(width), fp.engine.plan
    levels = []
    for trial in range(150):
        coalition = 1000 + 4 * trial + np.arange(4)
        leak = merged(coalition, "coin", trial)
        if trial % 2:
            # They know the sites and the biases, and give an unknown victim the likeliest bits.
            site, point, state = plan.site_points
            framed = rng.random(len(plan.sites.bias))[site] < 0.3
            likely = np.where(plan.sites.bias[site] > 20_000, state, plan.original[point])
            leak[point[framed]] = likely[framed]
        innocents = 5000 + 6 * trial + np.arange(6)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("dyepack.schemes.sites.decoder._WORTH_TESTING", 0)
            bits = fp.engine.bits(np.concatenate((coalition, innocents)))
            decoder = Decoder(plan, rng.bytes(16))
            decoder.width = width
            tests = decoder.joint_tests(leak, bits, np.zeros(10, bool), 250)
            levels += [test.log10_evidence() for row, test in tests if row >= 4]
    assert len(levels) > 600
    for level in 0.3, 1, 2:
        allowed = ROUND_SHARES[1] * 10**-level * len(levels)
        assert (np.array(levels) >= level).sum() < allowed + 3 * allowed**0.5


def test_nobody_else_is_looked_for_when_the_convicted_explain_the_leak(fp, merged, monkeypatch):
    monkeypatch.setattr("dyepack.schemes.sites.decoder.AccompliceSearch", None)
    assert fp.trace(merged([7]), 250).accused == [7]
    with pytest.raises(TypeError):
        fp.trace(merged(COALITION, "coin"), 250)
