"""The interquartile mean (IQM) over training seeds, with 95% percentile-bootstrap intervals."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from dtmarl.experiments.statistics import CONFIDENCE, Interval
from dtmarl.network.batch import Floats

_RESAMPLES = 5_000


def middle_half(values: Floats) -> NDArray[np.intp]:
    """The seeds that the IQM averages: all but the lowest and highest quarter, rounded down."""
    cut = len(values) // 4
    return np.argsort(values, kind="stable")[cut : len(values) - cut]


def iqm_interval(values: Floats) -> Interval:
    """For one value per seed."""

    def iqm(sample: Floats, axis: int = -1) -> Any:
        return stats.trim_mean(sample, 0.25, axis=axis)

    return Interval(float(iqm(values)), *_limits((np.sort(values),), iqm, vectorized=True))


def compared_interval(
    costs: Floats, references: Floats, compare: Callable[[float, float], float]
) -> Interval:
    """`compare` the IQM of `costs` with the same seeds' mean of `references`.

    Both are (seeds, episodes). A comparison depends on the luck of the episodes as well, so they
    are resampled along with the seeds, and stay paired.
    """
    references = np.broadcast_to(references, costs.shape)

    def statistic(seeds: NDArray[Any], episodes: NDArray[Any]) -> float:
        cells = np.ix_(seeds.astype(int), episodes.astype(int))
        means = costs[cells].mean(axis=1)
        kept = middle_half(means)
        return compare(means[kept].mean(), references[cells][kept].mean())

    places = tuple(np.arange(size) for size in costs.shape)
    return Interval(float(statistic(*places)), *_limits(places, statistic, vectorized=False))


def _limits(
    samples: tuple[NDArray[Any], ...], statistic: Callable[..., Any], vectorized: bool
) -> tuple[float, float]:
    if min(map(len, samples)) < 2:
        return math.nan, math.nan
    low, high = stats.bootstrap(
        samples,
        statistic,
        vectorized=vectorized,
        n_resamples=_RESAMPLES,
        batch=None if vectorized else 50,
        confidence_level=CONFIDENCE,
        method="percentile",
        rng=np.random.default_rng(0),  # the same data always give the same interval
    ).confidence_interval
    return float(low), float(high)
