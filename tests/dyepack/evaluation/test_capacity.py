import numpy as np
import pytest

from dyepack.evaluation.capacity import Channel, bits_per_site, capacity, worst_case_rate


def test_two_colluders_with_no_noise_leave_a_quarter_of_a_bit_a_site():
    limit = worst_case_rate(Channel(2, 0), np.array([0.5]), np.array([1.0]))
    assert limit.bits_per_mark * 0.5 == pytest.approx(0.25)
    assert limit.rule == pytest.approx([0, 0.5, 1], abs=1e-3)


def test_one_leaker_is_a_channel_that_swaps_and_erases():
    swapped = 0.05 / 0.95
    entropy = -swapped * np.log2(swapped) - (1 - swapped) * np.log2(1 - swapped)
    for joint in True, False:
        found = bits_per_site(Channel(1, 0.1), np.array([0.5]), np.array([0.0, 1.0]), joint)
        assert found == pytest.approx(0.95 * (1 - entropy))


def test_no_biases_guarantee_more_than_the_capacity():
    channel, rng = Channel(3, 0.1), np.random.default_rng(0)
    best = capacity(channel).bits_per_mark
    tried = [worst_case_rate(channel, rng.uniform(0.05, 0.9, 2), rng.random(2)) for _ in range(30)]
    assert 0.85 * best < max(limit.bits_per_mark for limit in tried) <= best * 1.001
    assert capacity(channel, joint=False).bits_per_mark < best
    assert capacity(channel._replace(informed=False)).bits_per_mark > best
