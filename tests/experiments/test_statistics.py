import numpy as np
import pytest
from scipy import stats

from dtmarl.experiments.statistics import excess_interval, mean_interval


def test_the_interval_of_a_mean_is_students():
    values = [0.3, 0.5, 0.4, 0.9]
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert mean_interval(values) == pytest.approx((0.525, *expected))


def test_one_sample_has_a_mean_but_no_interval():
    assert mean_interval([2.0]).columns("x") == {"x": 2.0, "x_low": None, "x_high": None}
    assert excess_interval([3.0], [2.0]).columns("x") == {"x": 0.5, "x_low": None, "x_high": None}


def test_no_samples_are_an_error():
    with pytest.raises(ValueError, match="one value per sample"):
        mean_interval([])


def test_the_excess_is_a_ratio_of_means_and_undefined_over_zero():
    assert excess_interval([2, 3], [1, 3]).mean == pytest.approx(0.25)
    assert excess_interval([1, 1], [0, 0]).columns("x")["x"] is None


def test_the_interval_of_an_excess_covers_the_truth_95_times_in_100():
    rng = np.random.default_rng(0)
    references = rng.uniform(0.2, 0.6, (2000, 20))
    samples = references + rng.normal(0.1, 0.02, references.shape)
    intervals = map(excess_interval, samples, references)
    covered = [interval.low < 0.25 < interval.high for interval in intervals]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.015)
