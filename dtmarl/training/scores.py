"""Validation scores: which is the best, and whether a run has collapsed since."""

import math
from collections.abc import Sequence

from dtmarl.storage.outputs import style_for
from dtmarl.training.checkpoints import Row

RIVALS = "rivals"
"""A column that is 1 if the agents' rewards are opposed, so that their mean says nothing."""

# A collapse is a loss above both shares. The second keeps a best score near 0 from making one of
# every wobble.
_SHARE_OF_BEST = 0.2
_SHARE_OF_GAIN = 0.05


def digits(score: float) -> str:
    return format(score, style_for([score]))


def badness(row: Row, measure: str) -> float:
    """Lower is better, for a cost and for a return. A score that is no number is the worst."""
    value = row.get(measure, math.nan)
    return math.inf if math.isnan(value) else value if measure == "cost" else -value


def best_row(rows: Sequence[Row], measure: str) -> Row:
    """The earliest of equals."""
    return min(rows, key=lambda row: badness(row, measure))


def collapse_in(rows: Sequence[Row], measure: str) -> str:
    """How the latest validation fell far behind the best one, as a phrase; empty if it did not."""
    best, last = best_row(rows, measure), rows[-1]
    if RIVALS in last:
        return ""
    start, lowest, end = (badness(row, measure) for row in (rows[0], best, last))
    gain = start - lowest if math.isfinite(start) else 0.0
    if not end - lowest > max(_SHARE_OF_BEST * abs(lowest), _SHARE_OF_GAIN * gain):
        return ""
    then, now = (
        f"{digits(row[measure])} at iteration {row['iteration']:.0f}" for row in (best, last)
    )
    return f"its validation {measure} went from {then} to {now}"
