"""`dtmarl train`."""

from collections.abc import Sequence
from typing import Any

from dtmarl.api.call import Result, library_call
from dtmarl.api.settings import checked, compose_request
from dtmarl.config.request import Request, read_request
from dtmarl.errors import UserError
from dtmarl.storage.location import Location
from dtmarl.training.folder import (
    METRICS_FILE,
    SWEEP_TABLE,
    Status,
    describe,
)
from dtmarl.training.launch import start_run
from dtmarl.training.leftovers import refuse_to_overwrite
from dtmarl.training.settings import TrainSettings
from dtmarl.training.sweep.folder import Trial
from dtmarl.training.sweep.run import run_sweep


def train(*overrides: str, **keys: Any) -> Result:
    """Train placement agents: one run, or with `multirun=True` a sweep of runs.

    Args:
        *overrides: Settings as on the command line, such as "algo=mappo".
        **keys: Settings as values, with a dict for a section: `scenario={"devices": 20}`.
            `config=` names a YAML file of settings. `dtmarl train --help` lists all keys.
            A swept key is given as a string, such as "seed=range(3)".

    Returns:
        The run's folder, with metrics.csv as its summary; for a sweep, sweep.csv.

    Raises:
        UserError: A setting, a file or the cluster will not do. The message says why.
    """
    with library_call():
        requests = read_request("train", overrides, keys)
        if requests[0].swept is not None:
            return _sweep(requests)
        settings = checked(TrainSettings, compose_request(requests[0]))
        settings.ray.warn_if_unused()
        return run_result(*start_run(settings))


def run_result(location: Location, status: Status) -> Result:
    text = f"{location}: {describe(status.scores, status.iteration, status.collapse)}"
    return Result(str(location), location.read(METRICS_FILE) or b"", text)


def sweep_result(trials: Sequence[Trial]) -> Result:
    lines = (
        f"{each.folder}{each.label}: {describe(each.scores, each.iteration, each.collapse)}"
        for each in trials
    )
    location = trials[0].folder.parent
    return Result(str(location), location.read(SWEEP_TABLE) or b"", "\n".join(lines))


def _sweep(requests: Sequence[Request]) -> Result:
    runs, labels = [], [request.swept or [] for request in requests]
    for request, label in zip(requests, labels, strict=True):
        try:
            runs.append(checked(TrainSettings, compose_request(request)))
        except UserError as error:
            raise UserError(
                f"{error} (in the trial {' '.join(label)})" if label else str(error)
            ) from None
    first = runs[0]
    if any((each.out, each.ray) != (first.out, first.ray) for each in runs):
        raise UserError("out and ray belong to the whole sweep, and cannot differ between trials")
    if first.out is not None:
        refuse_to_overwrite(Location.of(first.out))
    first.ray.warn_if_unused()
    return sweep_result(run_sweep(first.out, runs, first.ray, labels))
