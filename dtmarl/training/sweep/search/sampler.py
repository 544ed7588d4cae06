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

_CANDIDATES = 2000  # so many that the untried points are among them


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
    return record.space.size - len(record.points()) - len(record.rejected)


def propose(record: SearchRecord) -> Point:
    """An `untried` point. It follows from the record alone, so an interruption changes nothing."""
    import optuna

    # To TPE, values that were rejected are as bad as those that diverged.
    rejected = (Draw(values=each.values, diverged=each.reason) for each in record.rejected)
    points = record.points().values()
    history = [*points, *rejected]
    tried = [draw.values for draw in history]
    axes = {key: _distribution(axis) for key, axis in sorted(record.space.axes.items())}
    seed = int(np.random.SeedSequence([record.settings.seed, len(history)]).generate_state(1)[0])
    with _quiet():
        point = None
        if sum(draw.has_ended for draw in points) >= record.settings.random_trials:
            study = optuna.create_study(sampler=_tpe(seed, axes, tried), direction="minimize")
            study.add_trials(_as_trial(draw, axes, record.measure) for draw in history)
            point = study.ask(axes).params
        at_random = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed))
        while point is None or point in tried:
            point = at_random.ask(axes).params
    return {key: point[key] for key in record.space.axes}


def _tpe(seed: int, axes: dict[str, Any], tried: list[Point]) -> Any:
    """TPE draws candidates and takes the most promising, which among few values is mostly one that
    it has tried. This sampler takes the most promising of the others."""
    from optuna.samplers import TPESampler

    known = [{key: axes[key].to_internal_repr(point[key]) for key in axes} for point in tried]

    class Untried(TPESampler):
        def _compute_acquisition_func(self, samples: Any, *estimators: Any) -> Any:
            promise = super()._compute_acquisition_func(samples, *estimators)
            for point in known:
                promise[np.all([samples[key] == point[key] for key in samples], axis=0)] = -np.inf
            return promise

    has_reals = any(getattr(each, "step", 1) is None for each in axes.values())
    candidates: dict[str, Any] = {} if has_reals else {"n_ei_candidates": _CANDIDATES}
    return Untried(
        seed=seed, n_startup_trials=0, multivariate=True, constant_liar=True, **candidates
    )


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
