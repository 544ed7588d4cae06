"""95% confidence intervals over independent samples, such as episodes."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

CONFIDENCE = 0.95


class Interval(NamedTuple):
    """An estimate and its limits. They are NaN when one sample leaves the spread unknown."""

    mean: float
    low: float
    high: float

    def columns(self, name: str) -> dict[str, float | None]:
        """`name`, `name_low` and `name_high` for a table, with `None` for what is unknown."""
        cells = {name: self.mean, f"{name}_low": self.low, f"{name}_high": self.high}
        return {key: None if math.isnan(value) else value for key, value in cells.items()}


def mean_interval(samples: ArrayLike) -> Interval:
    """Student's t interval for the mean. For a paired comparison, pass the differences."""
    values = np.asarray(samples, float)
    if values.ndim != 1 or not len(values):
        raise ValueError(f"an interval needs one value per sample, not shape {values.shape}")
    mean, count = float(values.mean()), len(values)
    if count == 1:
        return Interval(mean, math.nan, math.nan)
    quantile = stdtrit(count - 1, (1 + CONFIDENCE) / 2)
    margin = float(quantile * values.std(ddof=1) / math.sqrt(count))
    return Interval(mean, mean - margin, mean + margin)


def excess_interval(samples: ArrayLike, references: ArrayLike) -> Interval:
    """mean(samples) / mean(references) - 1 for paired samples, by the delta method.

    All three values are NaN if the references average zero.
    """
    values, reference = np.asarray(samples, float), np.asarray(references, float)
    if reference.mean() == 0:
        return Interval(math.nan, math.nan, math.nan)
    ratio = float(values.mean() / reference.mean())
    error = mean_interval((values - ratio * reference) / reference.mean())
    margin = error.high - error.mean
    return Interval(ratio - 1, ratio - 1 - margin, ratio - 1 + margin)
