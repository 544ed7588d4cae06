"""`dtmarl train`."""

from collections.abc import Sequence
from typing import Any

from dtmarl.api.call import Result, library_call
from dtmarl.api.settings import checked, compose_request
from dtmarl.config.compose import Composed
from dtmarl.config.given import given_keys
from dtmarl.config.ray_settings import RaySettings
from dtmarl.config.request import Call, Request, read_call
from dtmarl.config.search_space import Space, is_search, space_of
from dtmarl.errors import UserError
from dtmarl.storage.location import Location
from dtmarl.training.folder import (
    METRICS_FILE,
    SWEEP_TABLE,
    Status,
    describe,
)
from dtmarl.training.launch import start_run
from dtmarl.training.settings import TrainSettings
from dtmarl.training.sweep.folder import Trial
from dtmarl.training.sweep.record import SearchSettings
from dtmarl.training.sweep.run import run_sweep
from dtmarl.training.sweep.search.run import run_search, verdict


def train(*overrides: str, **keys: Any) -> Result:
    """Train agents: one run, or with `multirun=True` a sweep of runs.

    Args:
        *overrides: Settings as on the command line, such as "algo=mappo".
        **keys: Settings as values, with a dict for a section: `scenario={"devices": 20}`.
            `config=` names a YAML file of settings. `dtmarl train --help` lists all keys.
            A swept key is given as a string, such as "seed=range(3)", and so is one that
            `search="optuna"` is to search, such as "algo.entropy=interval(0,1)".

    Returns:
        The run's folder, with metrics.csv as its summary; for a sweep, sweep.csv,
        in which a search marks its `best` trial.

    Raises:
        UserError: A setting, a file or the cluster will not do. The message says why.
    """
    with library_call():
        call = read_call("train", overrides, keys)
        if is_search(call):
            return _search(call)
        requests = call.grid()
        if requests[0].swept is not None:
            return _sweep(requests)
        settings = checked_run(compose_request(requests[0]))
        settings.ray.warn_if_unused()
        return run_result(*start_run(settings))


def checked_run(composed: Composed) -> TrainSettings:
    return checked(TrainSettings, composed)


def run_result(location: Location, status: Status) -> Result:
    outcome = describe(status.scores, status.iteration, status.collapse, status.measure)
    text = f"{location}: {outcome}"
    return Result(str(location), location.read(METRICS_FILE) or b"", text)


def sweep_result(trials: Sequence[Trial]) -> Result:
    lines = [f"{each.folder}{each.label}: {_outcome(each)}" for each in trials]
    lines += [verdict(each) for each in trials if each.is_best][:1]
    location = trials[0].folder.parent
    return Result(str(location), location.read(SWEEP_TABLE) or b"", "\n".join(lines))


def _outcome(trial: Trial) -> str:
    if trial.status == "finished":
        measure = trial.run.measure if trial.settings else ""
        return describe(trial.scores, trial.iteration, trial.collapse, measure)
    if trial.status == "failed":
        return f"failed: {trial.error}"
    return f"{trial.status} after {trial.iteration} iterations"


def read_search_call(call: Call) -> tuple[str | None, Space, SearchSettings, RaySettings]:
    """A search's `out`, its space, its own keys and its `ray` keys."""
    space = space_of(call)
    # Composing these finds a misspelt key, and an `out` that would differ between trials.
    first, *others = (compose_request(call.request(point)).values for point in space.corners())
    if any((each["ray"], each["search"]) != (first["ray"], first["search"]) for each in others):
        raise UserError("ray and search belong to the whole search, and cannot use a searched key")
    settings = SearchSettings.parse(first["search"], prefix="search.")
    return first["out"], space, settings, RaySettings.parse(first["ray"], prefix="ray.")


def _search(call: Call) -> Result:
    out, space, settings, ray_settings = read_search_call(call)
    ray_settings.warn_if_unused()
    given = given_keys(call.request(next(space.corners())))
    return sweep_result(run_search(out, space, settings, ray_settings, checked_run, given))


def _sweep(requests: Sequence[Request]) -> Result:
    runs, labels = [], [request.swept or [] for request in requests]
    for request, label in zip(requests, labels, strict=True):
        try:
            runs.append(checked_run(compose_request(request)))
        except UserError as error:
            raise UserError(
                f"{error} (in the trial {' '.join(label)})" if label else str(error)
            ) from None
    first = runs[0]
    if any((each.out, each.ray) != (first.out, first.ray) for each in runs):
        raise UserError("out and ray belong to the whole sweep, and cannot differ between trials")
    first.ray.warn_if_unused()
    given = [given_keys(request) for request in requests]
    return sweep_result(run_sweep(first.out, runs, first.ray, labels, given))
