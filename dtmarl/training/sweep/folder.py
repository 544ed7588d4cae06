"""A sweep folder: a run folder for each trial, their list, and the table of how they stand.

How far a trial has come is always read from its own folder. The table is only a report.
"""

import csv
import io
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal

from dtmarl.env.episodes import OF_AGENT
from dtmarl.errors import UserError
from dtmarl.policies.learned.file import SavedPolicy
from dtmarl.redaction import redacted
from dtmarl.runtime.progress import muted
from dtmarl.storage.folders import SWEEP
from dtmarl.storage.location import Location
from dtmarl.storage.outputs import csv_text
from dtmarl.storage.paths import CHECKPOINTS
from dtmarl.storage.working_folder import working_folder
from dtmarl.training.checkpoints import Row, iteration_of
from dtmarl.training.checks import CheckedRun, with_warm_start
from dtmarl.training.folder import (
    SWEEP_TABLE,
    create_run,
    read_metrics,
    read_settings,
    scores_in,
)
from dtmarl.training.leftovers import (
    clear_failed_start,
    holds_training,
    refuse_to_overwrite,
    trial_folders,
)
from dtmarl.training.scores import collapse_in
from dtmarl.training.settings import TrainSettings
from dtmarl.training.sweep.record import Draw, SearchRecord

_NAME = re.compile(r"\w[\w.-]*")


@dataclass
class Trial:
    name: str
    overrides: list[str]  # the `key=value` that set it apart from the other trials
    folder: Location
    settings: TrainSettings | None = None  # None if its folder cannot be read
    status: Literal["pending", "running", "stopped", "pruned", "failed", "finished"] = "pending"
    node: str = ""
    iteration: int = 0
    scores: Row = field(default_factory=dict)  # on the validation episodes, once finished
    error: str = ""
    collapse: str = ""  # from `collapse_in`, once finished
    draw: Draw | None = None  # in a search
    is_best: bool = False  # of a search
    seeds: int = 1  # with which a search trains these values
    mean_score: float | None = None  # over those
    given: Collection[str] = ()  # in a grid, the keys that the first command set

    @property
    def is_given_up(self) -> bool:
        """Whether a search has no use for more of it."""
        return self.draw is not None and (self.draw.pruned or bool(self.draw.diverged))

    @property
    def run(self) -> TrainSettings:
        assert self.settings is not None
        return self.settings

    @property
    def label(self) -> str:
        """What follows the trial's name in a message."""
        return f" ({' '.join(self.overrides)})" if self.overrides else ""

    def read_progress(self) -> None:
        """A run writes its checkpoint last, so a final one vouches for the policy and metrics."""
        saved = [iteration_of(name) for name in (self.folder / CHECKPOINTS).files()]
        newest = max((each for each in saved if each is not None), default=None)
        try:
            rows = read_metrics(self.folder)
        except UserError:
            rows = []  # training writes the file anew from the checkpoint
        measured = int(rows[-1]["iteration"]) if rows else 0
        # A finished run's checkpoints may have been deleted to save space.
        self.iteration = measured if newest is None else newest
        self.stand(min(measured, self.iteration) >= self.run.iterations)
        if self.status == "finished":
            self.scores, self.collapse = scores_in(rows[-1]), collapse_in(rows, self.run.measure)

    def stand(self, is_finished: bool) -> None:
        """Take the status of a trial that is not training."""
        self.scores, self.collapse = {}, ""
        if is_finished:
            self.status = "finished"
        elif self.draw and self.draw.diverged:
            self.fail(self.draw.diverged)
        elif self.draw and self.draw.pruned:
            self.status = "pruned"
        else:
            self.status = "stopped" if self.iteration else "pending"

    def fail(self, error: str) -> None:
        self.status, self.scores, self.error = "failed", {}, redacted(" ".join(error.split()))


def has_begun(folder: Location) -> bool:
    """Whether the folder holds a sweep that is to be continued rather than started anew."""
    return SWEEP.marks(folder) and holds_training(folder)


def create_sweep(
    folder: Location,
    runs: Sequence[CheckedRun],
    overrides: Sequence[Sequence[str]],
    given: Sequence[Collection[str]] = (),
) -> None:
    """The caller holds `folder`. The list of trials goes last: with it the sweep is complete."""
    names = [_name(index, each.run) for index, each in enumerate(runs)]
    clear_failed_start(folder)
    for name in names:
        refuse_to_overwrite(folder / name)
    for name, each in zip(names, runs, strict=True):
        _create_trial(folder / name, each.run, each.warm_start)
    keys = {name: " ".join(sorted(each)) for name, each in zip(names, given, strict=False)}
    write_list(folder, dict(zip(names, overrides, strict=True)), given=keys)


def create_next_trial(folder: Location, index: int, run: TrainSettings) -> Location:
    """A run folder that is not listed yet. One that a kill left unlisted makes way for it."""
    with muted():  # the checks have said what there is to say
        run, saved, _ = with_warm_start(run)
    for stray in trial_folders(folder):
        if stray.name.startswith(f"{index:03d}_"):
            if holds_training(stray):
                raise UserError(f"{stray} is no trial of this search; move it elsewhere")
            for file in stray.files():
                stray.remove(file)
            if not stray.is_uri:
                with suppress(OSError):
                    stray.path.rmdir()
    _create_trial(place := folder / _name(index, run), run, saved)
    return place


def _name(index: int, run: TrainSettings) -> str:
    return f"{index:03d}_{run.algo.label}_seed{run.seed}"


def _create_trial(place: Location, run: TrainSettings, saved: SavedPolicy | None) -> None:
    if not place.is_uri:
        place.path.mkdir(exist_ok=True)
    with working_folder(place) as working:
        create_run(working.path, run, saved)
        working.publish()


def write_list(
    folder: Location,
    overrides: Mapping[str, Sequence[str]],
    search: SearchRecord | None = None,
    given: Mapping[str, str] | None = None,
) -> None:
    """A search's record shares the file with the list, so that no kill can set the two at odds."""
    trials = {name: list(map(redacted, each)) for name, each in overrides.items()}
    values: dict[str, Any] = {"trials": trials}
    if given:
        values["given"] = given
    if search:
        values["search"] = search.model_dump(exclude_defaults=True)
    SWEEP.write(folder, values, flow=None if search else False)


def read_search(folder: Location) -> SearchRecord | None:
    """`None` if the sweep is a grid."""
    return SWEEP.read(folder, _search_in)


def _search_in(values: Mapping[str, Any]) -> SearchRecord | None:
    listed = values["trials"]
    if not isinstance(listed, dict) or not all(
        _NAME.fullmatch(str(name)) and isinstance(each, list) for name, each in listed.items()
    ):
        raise UserError("trials must map folders to overrides")
    if "search" not in values:
        return None
    search = SearchRecord.parse(values["search"], prefix="search.")
    if list(search.draws) != list(listed):
        raise UserError("trials and search.draws must name the same folders")
    return search


def read_trials(folder: Location) -> list[Trial]:
    """Every trial as its folder shows it. One that cannot be read has failed."""
    values, search = SWEEP.read(folder, lambda values: (values, _search_in(values)))
    table = (folder.read(SWEEP_TABLE) or b"").decode("utf-8-sig", errors="replace")
    reported = {row.get("trial"): row for row in csv.DictReader(io.StringIO(table, newline=""))}
    trials = []
    for name, overrides in values["trials"].items():
        row = reported.get(name, {})
        trial = Trial(str(name), list(map(str, overrides)), folder / str(name))
        trial.node = row.get("node") or ""
        if isinstance(given := values.get("given"), dict):
            trial.given = str(given.get(name, "")).split()
        if search:
            trial.draw = search.draws[name]
        try:
            trial.settings = read_settings(trial.folder)
            trial.read_progress()
        except UserError as error:
            trial.fail(str(error))
        if trial.status in ("pending", "stopped") and row.get("status") == "failed":
            trial.fail(row.get("error") or "")
        trials.append(trial)
    if search:
        mark_best(trials, search)
    return trials


def mark_best(trials: Sequence[Trial], search: SearchRecord) -> None:
    """With `search.seeds`, the trials of all seeds are marked."""
    points = search.points()
    scores = {each.key: each.score for each in points.values()}
    best = points[search.best].key if search.best in points else None
    for trial in trials:
        key = search.draws[trial.name].key
        trial.is_best, trial.mean_score = key == best, scores[key]
        trial.seeds = search.settings.seed_count


def write_table(folder: Location, trials: Sequence[Trial]) -> None:
    has_return = any("return" in trial.scores for trial in trials)
    rows = (
        {
            "trial": trial.name,
            "overrides": " ".join(trial.overrides),
            "status": trial.status,
            "node": trial.node,
            "iteration": trial.iteration,
            "cost": trial.scores.get("cost"),
            "error": trial.error,
            **({"return": trial.scores.get("return")} if has_return else {}),
            **{name: value for name, value in trial.scores.items() if name.startswith(OF_AGENT)},
            "collapsed": bool(trial.collapse) if trial.status == "finished" else None,
            **({"best": trial.is_best, **trial.draw.values} if trial.draw else {}),
            **({"mean_score": trial.mean_score} if trial.seeds > 1 else {}),
        }
        for trial in trials
    )
    folder.write(SWEEP_TABLE, csv_text(rows))
