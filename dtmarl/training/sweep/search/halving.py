"""Asynchronous successive halving (ASHA; Li et al., arXiv:1810.05934), by stopping trials.

Tune's scheduler would end a trial before it has saved, and keeps its rungs in a pickle.
"""

import math
from collections.abc import Sequence

from dtmarl.errors import UserError
from dtmarl.training.settings import TrainSettings
from dtmarl.training.sweep.record import SearchSettings

_FACTOR = 3


def with_rungs(settings: SearchSettings, run: TrainSettings) -> SearchSettings:
    """The settings without their nulls, for a search whose longest trials are like `run`."""
    if not settings.early_stopping:
        return settings
    factor, every = settings.reduction_factor or _FACTOR, run.evaluation.every
    first = settings.first_rung or every * math.ceil(run.iterations / factor**2 / every)
    if first % every:
        raise UserError(
            f"search.first_rung={first} must be a multiple of evaluation.every={every}, "
            "since trials are compared by their validation"
        )
    if first >= run.iterations:
        key = "search.first_rung" if settings.first_rung else "evaluation.every"
        raise UserError(
            f"search.early_stopping would stop nothing: its first rung is at iteration {first}, "
            f"and trials end at {run.iterations}. Lower {key}"
        )
    return settings.replace(reduction_factor=factor, first_rung=first)


def rungs_before(iterations: int, settings: SearchSettings) -> list[int]:
    rungs, rung = [], settings.first_rung or iterations
    while rung < iterations:
        rungs.append(rung)
        rung *= settings.reduction_factor or _FACTOR
    return rungs


def passes(loss: float, earlier: Sequence[float], settings: SearchSettings) -> bool:
    """Whether a trial is in the best share of those that have reached a rung, or is the best."""
    places = max(1, (len(earlier) + 1) // (settings.reduction_factor or _FACTOR))
    return loss < math.inf and sum(other < loss for other in earlier) < places
