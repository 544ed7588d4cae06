"""Asking Optuna for values. Its study is rebuilt from the record each time, and never stored."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

import numpy as np

from dtmarl.config.grammar import Axis, Interval
from dtmarl.config.search_space import Point
from dtmarl.errors import UserError
from dtmarl.training.scores import badness
from dtmarl.training.sweep.record import Draw, SearchRecord


def require_optuna() -> None:
    if find_spec("optuna") is None:
        raise UserError(
            "search=optuna needs Optuna, which is in the extra `search`: "
            "pip install 'dtmarl[search]', or in a clone pip install '.[search]'"
        )


def loss_of(score: float, measure: str) -> float:
    """Lower is better."""
    return badness({measure: score}, measure)


def untried(record: SearchRecord) -> float:
    return record.space.size - len(record.draws) - len(record.rejected)


def propose(record: SearchRecord) -> Point:
    """An `untried` point. It follows from the record alone, so an interruption changes nothing."""
    import optuna

    # To TPE, values that were rejected are as bad as those that diverged.
    rejected = (Draw(values=each.values, diverged=each.reason) for each in record.rejected)
    history = [*record.draws.values(), *rejected]
    tried = [draw.values for draw in history]
    axes = {key: _distribution(axis) for key, axis in sorted(record.space.axes.items())}
    seed = int(np.random.SeedSequence([record.settings.seed, len(history)]).generate_state(1)[0])
    with _quiet():
        point = None
        if sum(draw.has_ended for draw in record.draws.values()) >= record.settings.random_trials:
            tpe = optuna.samplers.TPESampler(
                seed=seed, n_startup_trials=0, multivariate=True, constant_liar=True
            )
            study = optuna.create_study(sampler=tpe, direction="minimize")
            study.add_trials(_as_trial(draw, axes, record.measure) for draw in history)
            point = study.ask(axes).params
        at_random = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed))
        while point is None or point in tried:  # among few values, TPE repeats its favourite
            point = at_random.ask(axes).params
    return {key: point[key] for key in record.space.axes}


def _distribution(axis: Axis) -> Any:
    from optuna import distributions

    if not isinstance(axis, Interval):
        return distributions.CategoricalDistribution(axis)
    if axis.is_whole:
        return distributions.IntDistribution(int(axis.low), int(axis.high), log=axis.log)
    return distributions.FloatDistribution(axis.low, axis.high, log=axis.log)


def _as_trial(draw: Draw, axes: dict[str, Any], measure: str) -> Any:
    """TPE would ignore a failed trial and return to it, but ranks one pruned at once as last."""
    from optuna.trial import TrialState, create_trial

    if draw.score is not None and np.isfinite(draw.score):
        loss = loss_of(draw.score, measure)
        return create_trial(params=draw.values, distributions=axes, value=loss)
    rungs = {at: loss_of(score, measure) for at, score in draw.rungs.items() if draw.pruned}
    state = TrialState.PRUNED if draw.has_ended else TrialState.RUNNING
    return create_trial(
        params=draw.values, distributions=axes, state=state, intermediate_values=rungs
    )


@contextmanager
def _quiet() -> Iterator[None]:
    import optuna

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)
