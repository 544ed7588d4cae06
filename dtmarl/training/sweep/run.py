"""Training several runs as a sweep, and continuing one."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from dtmarl.config.ray_settings import RaySettings
from dtmarl.errors import Interrupted, UserError
from dtmarl.runtime.progress import note
from dtmarl.runtime.resources import require_resources
from dtmarl.runtime.session import is_private
from dtmarl.runtime.signals import stop_request
from dtmarl.storage.location import Location
from dtmarl.storage.working_folder import exclusive
from dtmarl.training.folder import (
    check_inputs,
    continued,
    new_location,
    placeless,
    require_code,
    resume_hint,
    write_settings,
)
from dtmarl.training.leftovers import refuse_to_overwrite
from dtmarl.training.preflight import check_nodes
from dtmarl.training.settings import TrainSettings
from dtmarl.training.sweep.folder import Trial, create_sweep, has_begun, read_trials, write_table

_DYING_TRIAL_WAIT_S = 30


def run_sweep(
    out: str | Path | None,
    runs: Sequence[TrainSettings],
    ray_settings: RaySettings,
    overrides: Sequence[Sequence[str]] | None = None,
) -> list[Trial]:
    """Train `runs` in the folder or URI `out`, continuing if it already holds them.

    Returns the trials in the order of `runs`, and only if all have finished: failures raise a
    `UserError` that lists them, and a signal `Interrupted`.
    `overrides` label the trials; by default they
    are the keys in which the runs differ.
    """
    if out is not None and has_begun(place := Location.of(out)):
        with exclusive(place) as folder:
            trials = read_trials(folder)
            _check_same_runs(folder, trials, runs)
            changed = {
                trial.name: continued(trial.run, run.iterations, run.runners)
                for trial, run in zip(trials, runs, strict=True)
                if trial.settings
            }
            return _continue(folder, trials, changed, ray_settings)

    overrides = differences(runs) if overrides is None else overrides
    _check_new_runs(runs, overrides)
    if out is not None:
        refuse_to_overwrite(Location.of(out))
    # The trials are made only once Ray can run them.
    with ray_settings.session(max(run.gpus for run in runs)):
        _check_resources(runs)
        with exclusive(new_location(out, "sweep")) as folder:
            _check_cluster(folder, runs)
            create_sweep(folder, runs, overrides)
            return _train(folder, read_trials(folder))


def resume_sweep(
    place: Location, iterations: int | None, runners: int | None, ray_settings: RaySettings
) -> list[Trial]:
    """Train the trials that have not finished, the failed ones too. It ends as `run_sweep` does."""
    with exclusive(place) as folder:
        trials = read_trials(folder)
        changed = {
            trial.name: continued(trial.run, iterations, runners)
            for trial in trials
            if trial.settings
        }
        return _continue(folder, trials, changed, ray_settings)


def differences(runs: Sequence[TrainSettings]) -> list[list[str]]:
    """For each run, `key=value` for the keys that all have but not with the same value."""
    flat = [dict(_flattened(placeless(run).model_dump(mode="json"))) for run in runs]
    keys = [
        key
        for key in (flat[0] if flat else ())
        if all(key in each for each in flat) and any(each[key] != flat[0][key] for each in flat)
    ]
    if "algo.name" in keys:  # it brings its own defaults, which would only clutter the label
        names = {run.algo.name for run in runs}
        keys = [
            key
            for key in keys
            if key == "algo.name"
            or not key.startswith("algo.")
            or len({(each["algo.name"], str(each[key])) for each in flat}) > len(names)
        ]
    return [[f"{key.removesuffix('.name')}={each[key]}" for key in keys] for each in flat]


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if not isinstance(value, Mapping):
            yield prefix + key, value
        elif key != "layout":  # the names of its files stand for it
            yield from _flattened(value, f"{prefix}{key}.")


def _check_new_runs(runs: Sequence[TrainSettings], overrides: Sequence[Sequence[str]]) -> None:
    if not runs:
        raise UserError("a sweep needs at least one trial")
    seen = set()
    for run, label in zip(runs, overrides, strict=True):
        check_inputs(run)
        # Two copies of one run would pass for two seeds, and narrow the intervals.
        if (text := placeless(run).model_dump_json()) in seen:
            raise UserError(f"the sweep holds the same trial twice: {' '.join(label)}".rstrip(": "))
        seen.add(text)


def _check_same_runs(
    folder: Location, trials: Sequence[Trial], runs: Sequence[TrainSettings]
) -> None:
    def fixed(run: TrainSettings) -> dict[str, Any]:
        free: dict[str, Any] = {"iterations": True, "runners": True}
        if run.warm_start:  # the actor's size then comes from that file
            free["algo"] = {"actor", "critic_width"}
        return placeless(run).model_dump(exclude=free)

    if len(trials) != len(runs) or any(
        trial.settings and fixed(trial.run) != fixed(run)
        for trial, run in zip(trials, runs, strict=True)
    ):
        raise UserError(f"{folder} holds a sweep with other settings; choose another out=")


def _check_resources(runs: Sequence[TrainSettings]) -> None:
    largest, gpus = max(runs, key=lambda run: run.workers), max(run.gpus for run in runs)
    require_resources(f"a trial with a learner and {largest.workers_named}", 1 + largest.workers)
    require_resources(f"gpus={gpus}", cpus=0, gpus=gpus)


def _check_cluster(folder: Location, runs: Sequence[TrainSettings]) -> None:
    if not is_private():
        check_nodes({each for run in runs for each in run.code.items()}, folder)


def _continue(
    folder: Location,
    trials: list[Trial],
    changed: Mapping[str, TrainSettings],
    ray_settings: RaySettings,
) -> list[Trial]:
    due = [
        trial
        for trial in trials
        if trial.settings
        and (trial.status != "finished" or changed[trial.name].iterations > trial.run.iterations)
    ]
    if not due:
        write_table(folder, trials)
        return _all_finished(folder, trials)
    runs = [changed[trial.name] for trial in due]
    for trial in due:
        require_code(trial.folder, trial.run)
    with ray_settings.session(max(run.gpus for run in runs)):
        _check_resources(runs)
        _check_cluster(folder, runs)
        for trial, run in zip(due, runs, strict=True):
            if run != trial.settings:
                with exclusive(trial.folder, _DYING_TRIAL_WAIT_S) as held:
                    write_settings(held, run)
            trial.settings, trial.error = run, ""
            trial.read_progress()
        return _train(folder, trials)


def _train(folder: Location, trials: list[Trial]) -> list[Trial]:
    from dtmarl.training.sweep.tune import tune_trials  # Tune takes seconds to import

    due = [trial for trial in trials if trial.status in ("pending", "stopped")]
    for trial in due:
        trial.status = "pending"
    write_table(folder, trials)
    note(f"training {len(due)} of {len(trials)} trials in {folder}")
    with stop_request() as stop:
        try:
            if due:
                tune_trials(folder, trials, due, stop)
        finally:
            for trial in due:
                if trial.status in ("pending", "running"):
                    trial.read_progress()
            write_table(folder, trials)
    if stop.is_made() and any(trial.status in ("pending", "stopped") for trial in trials):
        lines = [*_problems(trials, ("failed",)), f"saved; {resume_hint(folder)}"]
        raise Interrupted(stop.exit_code, "\n".join(lines))
    return _all_finished(folder, trials)


def _all_finished(folder: Location, trials: list[Trial]) -> list[Trial]:
    if problems := _problems(trials, ("failed", "pending", "stopped")):
        heading = f"{len(problems)} of {len(trials)} trials did not finish:"
        raise UserError("\n".join([heading, *problems, f"once put right, {resume_hint(folder)}"]))
    return trials


def _problems(trials: Sequence[Trial], statuses: Sequence[str]) -> list[str]:
    return [
        f"  {trial.name}{trial.label}: {trial.error or trial.status}"
        for trial in trials
        if trial.status in statuses
    ]
