"""Starting a search, continuing one, and naming its best trial."""

from collections.abc import Collection
from contextlib import closing
from typing import Any

from dtmarl.config.ray_settings import RaySettings
from dtmarl.config.repeated import Repeat, other_settings, require_same
from dtmarl.config.search_space import Point, Space
from dtmarl.errors import UserError
from dtmarl.runtime.progress import note, warn
from dtmarl.storage.location import Location
from dtmarl.storage.lock import exclusive
from dtmarl.storage.paths import CONFIG_FILE
from dtmarl.training.checks import check_inputs
from dtmarl.training.folder import continued, new_location, resume_hint
from dtmarl.training.leftovers import clear_failed_start, refuse_to_overwrite
from dtmarl.training.scores import digits
from dtmarl.training.settings import ResumeSettings, TrainSettings
from dtmarl.training.sweep.folder import Trial, has_begun, read_search, read_trials
from dtmarl.training.sweep.record import SearchRecord, SearchSettings
from dtmarl.training.sweep.run import (
    check_cluster,
    check_resources,
    continue_plan,
    problems,
    train_plan,
)
from dtmarl.training.sweep.search.drawing import Check, draw_valid, variants
from dtmarl.training.sweep.search.fairness import check_comparable, check_searched_keys
from dtmarl.training.sweep.search.halving import with_rungs
from dtmarl.training.sweep.search.plan import Search
from dtmarl.training.sweep.search.sampler import require_optuna
from dtmarl.training.validation import Validation


def run_search(
    out: str | None,
    space: Space,
    settings: SearchSettings,
    ray_settings: RaySettings,
    check: Check,
    given: Collection[str],
) -> list[Trial]:
    """Search in the folder or URI `out`, continuing if it already holds this search.

    `given` are the keys that the command sets.
    Raises a `UserError` unless a trial is the best, and `Interrupted` after a signal.
    """
    if "seed" in given and isinstance(settings.seeds, tuple):
        raise UserError("seed has no effect beside a list in search.seeds; leave it out")
    record, point, run = first_draw(space, settings, check)
    record.given = sorted(key for key in given if key.startswith("search."))
    if out is not None and has_begun(place := Location.of(out)) and read_search(place):
        with exclusive(place) as folder:
            saved = _record_in(folder)
            _check_same_search(folder, saved, record)
            if "search.parallel" in given:
                saved.settings = saved.settings.replace(parallel=settings.parallel)
            total = (settings if "search.trials" in given else saved.settings).trials
            runners = run.runners if "runners" in given and "runners" not in space.axes else None
            return _continue(folder, saved, total, runners, ray_settings, check)

    if out is not None:
        refuse_to_overwrite(Location.of(out))
    with ray_settings.session(run.gpus):
        check_resources([run])
        with exclusive(new_location(out, "search")) as folder:
            check_cluster(folder, [run])
            clear_failed_start(folder)
            search = Search(folder, [], record, check)
            search.add(point, run)
            train_plan(search)
            return _concluded(search)


def resume_search(
    place: Location, request: ResumeSettings, trials: int | None, check: Check
) -> list[Trial]:
    """Train the trials that have not ended, and draw the rest. It ends as `run_search` does."""
    with exclusive(place) as folder:
        record = _record_in(folder)
        if request.iterations is not None:
            raise UserError(
                "a search has drawn and pruned its trials for their length, so iterations cannot "
                "change. search.trials=N adds trials, and `dtmarl train --config "
                f"{folder / (record.best or 'TRIAL') / CONFIG_FILE} iterations=N` trains longer"
            )
        if request.runners is not None and "runners" in record.space.axes:
            raise UserError("runners is one of the searched keys, and cannot change")
        total = trials or record.settings.trials
        return _continue(folder, record, total, request.runners, request.ray, check)


def first_draw(
    space: Space, settings: SearchSettings, check: Check
) -> tuple[SearchRecord, Point, TrainSettings]:
    """A new record, and its first trial. This finds what mistakes it can before Ray starts."""

    def settings_of(point: Point) -> TrainSettings:
        check_inputs(run := check(space.compose(point)))
        return run

    check_searched_keys(space, settings.seeds is not None)
    require_optuna()
    record = SearchRecord(measure="cost", settings=settings, space=space)
    drawn = draw_valid(record, settings_of)
    assert drawn is not None
    point, run = drawn
    others = list(variants(space, point, check))
    for other in others:
        check_comparable(run, other, settings.early_stopping)
    with closing(Validation(run)) as validation:
        if validation.has_rivals:
            raise UserError(
                "the agents' rewards are opposed, so their mean return cannot rank the trials. Say "
                "whose return to follow with evaluation.agent=NAME, or insist with "
                "evaluation.agent=mean"
            )
    record.measure = run.measure
    record.settings = with_rungs(settings, max([run, *others], key=lambda each: each.iterations))
    return record, point, run


def verdict(best: Trial) -> str:
    measure = best.run.measure if best.settings else "score"
    score = digits(best.mean_score or 0.0) + f", the mean of {best.seeds} seeds" * (best.seeds > 1)
    return f"best: {best.folder}{best.label}: validation {measure} {score}"


def _record_in(folder: Location) -> SearchRecord:
    if (record := read_search(folder)) is None:
        raise UserError(f"{folder} holds no search")
    return record


def _check_same_search(folder: Location, saved: SearchRecord, asked: SearchRecord) -> None:
    free = {"parallel", "trials"} if "search.trials" in asked.given else {"parallel"}

    def described(record: SearchRecord, corner: Point) -> tuple[dict[str, Any], set[str]]:
        composed = record.space.compose(corner)
        own = {"search": record.settings.model_dump(exclude=free), "runners": None}
        return composed.values | own, composed.typed | composed.filed | set(record.given)

    old, new = (
        {key: set(axis) if isinstance(axis, list) else (axis, axis.is_whole) for key, axis in axes}
        for axes in (saved.space.axes.items(), asked.space.axes.items())
    )
    if changed := [f"the range of {key}" for key in old | new if old.get(key) != new.get(key)]:
        raise other_settings(folder, "search", changed)
    repeats = []
    for corner in saved.space.corners():
        (then, given_then), (now, given_now) = described(saved, corner), described(asked, corner)
        repeats.append(Repeat(then, now, given_then | given_now))
    require_same(folder, "search", repeats)


def _continue(
    folder: Location,
    record: SearchRecord,
    total: int,
    runners: int | None,
    ray_settings: RaySettings,
    check: Check,
) -> list[Trial]:
    if total < (drawn := len(record.points())):
        raise UserError(f"search.trials={total} is below the {drawn} already drawn")
    record.settings = record.settings.replace(trials=total)
    search = Search(folder, read_trials(folder), record, check, runners)
    if search.undrawn:
        require_optuna()
    search.take_stock()
    changed = {t.name: continued(t.run, None, runners) for t in search.trials if t.settings}
    continue_plan(search, changed, ray_settings)
    return _concluded(search)


def _concluded(search: Search) -> list[Trial]:
    search.save()
    folder, trials = search.folder, search.trials
    best = [verdict(trial) for trial in trials if trial.is_best][:1]
    if search.problem:
        heading = f"the search ended after {len(trials)} trials: {search.problem}"
        raise UserError("\n".join([heading, *best, f"once put right, {resume_hint(folder)}"]))
    unfinished = ("failed", "pending", "stopped")
    if not best:
        heading = f"none of the {len(trials)} trials in {folder} finished with a score:"
        raise UserError("\n".join([heading, *problems(trials, (*unfinished, "pruned"))]))
    if lines := problems([trial for trial in trials if not trial.is_given_up], unfinished):
        heading = f"{len(lines)} of {len(trials)} trials did not finish, and might be better:"
        warn("\n".join([heading, *lines, f"once put right, {resume_hint(folder)}"]))
    if (drawn := len(search.record.points())) < search.record.settings.trials:
        note(f"the search has tried all {drawn} valid combinations")
    note(
        "the best of many validation scores flatters its trial: before you report a number, "
        "train its values with new seeds and evaluate those"
    )
    return trials
