"""A search ranks its trials, so all must be scored on the same task."""

from dtmarl.config.search_space import Space
from dtmarl.errors import UserError
from dtmarl.runtime.progress import warn
from dtmarl.training.settings import TrainSettings

_TASK = ("scenario", "task", "scheduling", "env", "evaluation")
_ONLY_FOR_TRAINING = ("scenario.discount", "env.actions", "scheduling.places")
_MACHINERY = ("ray", "checkpoints", "gpus")


def check_searched_keys(space: Space, has_seeds: bool) -> None:
    for key in space.axes:
        section = key.partition(".")[0]
        if section in _MACHINERY or key in ("evaluation.every", "env.timeout_s"):
            raise UserError(f"{key} cannot be searched, as it improves no score; give one value")
        if section in _TASK and key not in _ONLY_FOR_TRAINING:
            raise UserError(
                f"{key} cannot be searched: it changes what validation measures, so the easiest "
                "task would win. Run a search for each value, or a grid without search=optuna"
            )
    if "seed" in space.axes and has_seeds:
        raise UserError("search.seeds sets the trials' seeds, so seed cannot be searched too")
    if "seed" in space.axes:
        warn(
            "a search draws one seed for each trial, so its best trial may only be the luckiest. "
            "search.seeds=N ranks the trials by their mean over N seeds instead"
        )


def check_comparable(run: TrainSettings, other: TrainSettings, has_rungs: bool) -> None:
    """An experiment, a `${...}` or an edited table can change the task too."""
    ours, theirs = (_task(each, has_rungs) for each in (run, other))
    if differing := [key for key in ours if ours[key] != theirs[key]]:
        raise UserError(
            f"{differing[0]} differs between the trials of the search, so their validation "
            "scores cannot be compared; give it one value"
        )


def _task(run: TrainSettings, has_rungs: bool) -> dict[str, object]:
    sections = {name: getattr(run, name) for name in _TASK}
    task = {"task": sections.pop("task")}
    task |= {f"{name}.{key}": value for name, each in sections.items() for key, value in each}
    free = [*_ONLY_FOR_TRAINING, "env.timeout_s", *["evaluation.every"] * (not has_rungs)]
    return {key: value for key, value in task.items() if key not in free}
