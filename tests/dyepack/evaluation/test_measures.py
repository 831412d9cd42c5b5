import math

import numpy as np
import pytest
from scipy import stats

from dyepack.errors import InputError
from dyepack.evaluation.measures import (
    accuracy,
    average,
    deviation,
    estimation_error,
    marks_surviving,
    utility,
)


def test_a_tenth_changed_leaves_a_utility_of_four_fifths():
    assert utility([0] * 10, [1] + [0] * 9) == pytest.approx(0.8)


def test_utility_weighs_points_and_counts_one_left_out_as_wrong():
    assert utility([0, 1, 2], [0, -1, 1], weights=[6, 1, 1]) == pytest.approx(0.5)


def test_points_that_the_original_lacks_do_not_count():
    assert utility([-1, 1], [-1, 0]) == -1
    assert estimation_error([-1, 2, 2, 1], [2, 0, -1, 1]) == 1


def test_marks_surviving_counts_only_the_same_value():
    assert marks_surviving([0, 0, 0, 0, 0], [1, 1, 1, 1, 0], [1, 2, 0, -1, 1]) == 0.25
    assert math.isnan(marks_surviving([0], [0], [1]))


@pytest.mark.parametrize("weights", [[1], [1, -1], [0, 0], [1, math.nan]])
def test_unusable_weights_are_refused(weights):
    with pytest.raises(InputError, match="weight"):
        utility([0, 1], [0, 1], weights)


def test_unequal_lengths_are_refused():
    with pytest.raises(InputError, match="shape"):
        utility([0, 1], [0])


@pytest.mark.parametrize(("hits", "trials"), [(0, 20), (1, 3), (607, 990), (990, 990)])
def test_accuracy_has_wilsons_interval(hits, trials):
    found = accuracy([1] * hits + [0] * (trials - hits) + [math.nan])
    expected = stats.binomtest(hits, trials).proportion_ci(method="wilson")
    assert (found.value, found.trials) == (pytest.approx(hits / trials), trials)
    assert (found.low, found.high) == pytest.approx(tuple(expected), abs=1e-6)


@pytest.mark.parametrize(("measure", "truth"), [(average, 5), (deviation, 2)])
def test_intervals_cover_the_truth_about_95_times_in_100(measure, truth):
    samples = np.random.default_rng(0).normal(5, 2, (600, 400))
    covered = [found.low <= truth <= found.high for found in map(measure, samples)]
    assert 0.92 < np.mean(covered) < 0.98
