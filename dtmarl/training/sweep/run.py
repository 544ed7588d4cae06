"""Training several runs as a sweep, and continuing one."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from dtmarl.config.entries import leaves
from dtmarl.config.ray_settings import RaySettings
from dtmarl.config.repeated import Repeat, other_settings, require_same
from dtmarl.errors import Interrupted, UserError
from dtmarl.runtime.progress import note
from dtmarl.runtime.resources import require_resources
from dtmarl.runtime.session import is_private
from dtmarl.runtime.signals import stop_request
from dtmarl.storage.location import Location
from dtmarl.storage.lock import exclusive
from dtmarl.training.checks import CheckedRun, check_inputs
from dtmarl.training.folder import (
    continued,
    new_location,
    placeless,
    require_code,
    resume_hint,
    write_settings,
)
from dtmarl.training.leftovers import DYING_TRIAL_WAIT_S, refuse_to_overwrite
from dtmarl.training.preflight import check_nodes
from dtmarl.training.settings import TrainSettings
from dtmarl.training.sweep.folder import (
    Trial,
    create_sweep,
    has_begun,
    read_search,
    read_trials,
    write_table,
)
from dtmarl.training.sweep.plan import Plan


def run_sweep(
    out: str | Path | None,
    runs: Sequence[TrainSettings],
    ray_settings: RaySettings,
    overrides: Sequence[Sequence[str]] | None = None,
    given: Sequence[Collection[str]] | None = None,
) -> list[Trial]:
    """Train `runs` in the folder or URI `out`, continuing if it already holds them.

    Returns the trials in the order of `runs`, and only if all have finished: failures raise a
    `UserError` that lists them, and a signal `Interrupted`.
    `overrides` label the trials; by default they are the keys in which the runs differ.
    `given` are the keys that were asked for in each run, by default all. In the others, a sweep
    that has begun keeps its saved values.
    """
    given = given or [_flattened(run).keys() for run in runs]
    if out is not None and has_begun(place := Location.of(out)) and not read_search(place):
        with exclusive(place) as folder:
            trials = read_trials(folder)
            changed = _repeated(folder, trials, runs, given)
            continue_plan(Plan(folder, trials), changed, ray_settings)
            return _all_finished(folder, trials)

    overrides = differences(runs) if overrides is None else overrides
    checked = _check_new_runs(runs, overrides)
    if out is not None:
        refuse_to_overwrite(Location.of(out))
    # The trials are made only once Ray can run them.
    with ray_settings.session(max(run.gpus for run in runs)):
        check_resources(runs)
        with exclusive(new_location(out, "sweep")) as folder:
            check_cluster(folder, runs)
            create_sweep(folder, checked, overrides, given)
            train_plan(Plan(folder, trials := read_trials(folder)))
            return _all_finished(folder, trials)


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
        continue_plan(Plan(folder, trials), changed, ray_settings)
        return _all_finished(folder, trials)


def differences(runs: Sequence[TrainSettings]) -> list[list[str]]:
    """For each run, `key=value` for the keys that all have but not with the same value."""
    flat = [_flattened(placeless(run)) for run in runs]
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


def _flattened(run: TrainSettings) -> dict[str, Any]:
    """Without the layout, for which the names of its files stand."""
    values = run.model_dump(mode="json", exclude={"scenario": {"layout"}})
    return dict(leaves(values, is_leaf=lambda key: False))


def _check_new_runs(
    runs: Sequence[TrainSettings], overrides: Sequence[Sequence[str]]
) -> list[CheckedRun]:
    """Runs that differ only in their seed are checked once."""
    if not runs:
        raise UserError("a sweep needs at least one trial")
    alike: dict[str, CheckedRun] = {}
    checked = {}
    for run, label in zip(runs, overrides, strict=True):
        if (text := placeless(run).model_dump_json(exclude={"seed"})) not in alike:
            alike[text] = check_inputs(run)
        # Two copies of one run would pass for two seeds, and narrow the intervals.
        if (text, run.seed) in checked:
            raise UserError(f"the sweep holds the same trial twice: {' '.join(label)}".rstrip(": "))
        first = alike[text]
        checked[text, run.seed] = CheckedRun(first.run.replace(seed=run.seed), first.warm_start)
    return list(checked.values())


def lasting(run: TrainSettings) -> dict[str, Any]:
    """The settings that stay as they were given, once the run is created and continued."""
    free: dict[str, Any] = {"iterations": True, "runners": True}
    if run.warm_start:  # the actor's size then comes from that file
        free["algo"] = {"actor", "critic_width"}
    return placeless(run).model_dump(mode="json", exclude=free)


def _repeated(
    folder: Location,
    trials: Sequence[Trial],
    runs: Sequence[TrainSettings],
    given: Sequence[Collection[str]],
) -> dict[str, TrainSettings]:
    """Each trial's saved settings, with `iterations` and `runners` if they are given."""
    if len(trials) != len(runs):
        raise other_settings(folder, "sweep", [f"{len(trials)} trials, now {len(runs)}"])
    repeats, changed = [], {}
    for trial, run, keys in zip(trials, runs, given, strict=True):
        if not trial.settings:
            continue
        saved, now = lasting(trial.run), lasting(run)
        if (iterations := run.iterations if "iterations" in keys else None) is None:
            saved["iterations"], now["iterations"] = trial.run.iterations, run.iterations
        repeats.append(Repeat(saved, now, {*keys, *trial.given}))
        changed[trial.name] = trial.run, iterations, run.runners if "runners" in keys else None
    require_same(folder, "sweep", repeats)
    return {name: continued(*each) for name, each in changed.items()}


def check_resources(runs: Sequence[TrainSettings]) -> None:
    largest, gpus = max(runs, key=lambda run: run.workers), max(run.gpus for run in runs)
    require_resources(f"a trial with a learner and {largest.workers_named}", 1 + largest.workers)
    require_resources(f"gpus={gpus}", cpus=0, gpus=gpus)


def check_cluster(folder: Location, runs: Sequence[TrainSettings]) -> None:
    if not is_private():
        check_nodes({each for run in runs for each in run.code.items()}, folder)


def continue_plan(
    plan: Plan, changed: Mapping[str, TrainSettings], ray_settings: RaySettings
) -> None:
    """Train what is left of a sweep, each trial with its `changed` settings."""
    due = [
        trial
        for trial in plan.trials
        if trial.settings
        and not trial.is_given_up
        and (trial.status != "finished" or changed[trial.name].iterations > trial.run.iterations)
    ]
    runs = [changed[trial.name] for trial in due] + plan.upcoming()
    if not runs:
        write_table(plan.folder, plan.trials)
        return
    for trial in due:
        require_code(trial.folder, trial.run)
    with ray_settings.session(max(run.gpus for run in runs)):
        check_resources(runs)
        check_cluster(plan.folder, runs)
        for trial in due:
            if (run := changed[trial.name]) != trial.settings:
                with exclusive(trial.folder, DYING_TRIAL_WAIT_S) as held:
                    write_settings(held, run)
            trial.settings, trial.error = run, ""
            trial.read_progress()
        train_plan(plan)


def train_plan(plan: Plan) -> None:
    """Raises `Interrupted` if a signal leaves work undone."""
    from dtmarl.training.sweep.tune import tune_trials  # Tune takes seconds to import

    folder, trials = plan.folder, plan.trials
    due = [trial for trial in trials if trial.status in ("pending", "stopped")]
    for trial in due:
        trial.status = "pending"
    write_table(folder, trials)
    note(f"training {len(due) + plan.undrawn} of {len(trials) + plan.undrawn} trials in {folder}")
    with stop_request() as stop:
        try:
            if not due and (drawn := plan.draw()):  # Tune cannot run without a trial
                due = [drawn]
            if due:
                tune_trials(plan, due, stop)
        finally:
            for trial in trials:
                if trial.status in ("pending", "running"):
                    trial.read_progress()
            plan.take_stock()
            write_table(folder, trials)
    is_undone = plan.undrawn or any(trial.status in ("pending", "stopped") for trial in trials)
    if stop.is_made() and is_undone:
        lines = [*problems(trials, ("failed",)), f"saved; {resume_hint(folder)}"]
        raise Interrupted(stop.exit_code, "\n".join(lines))


def _all_finished(folder: Location, trials: list[Trial]) -> list[Trial]:
    if lines := problems(trials, ("failed", "pending", "stopped")):
        heading = f"{len(lines)} of {len(trials)} trials did not finish:"
        raise UserError("\n".join([heading, *lines, f"once put right, {resume_hint(folder)}"]))
    return trials


def problems(trials: Sequence[Trial], statuses: Sequence[str]) -> list[str]:
    return [
        f"  {trial.name}{trial.label}: {trial.error or trial.status}"
        for trial in trials
        if trial.status in statuses
    ]
