"""A sweep folder: a run folder for each trial, their list, and the table of how they stand.

How far a trial has come is always read from its own folder. The table is only a report.
"""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import yaml

from dtmarl.errors import UserError
from dtmarl.redaction import redacted
from dtmarl.storage.location import Location
from dtmarl.storage.outputs import csv_text
from dtmarl.storage.paths import CHECKPOINTS, SWEEP_FILE
from dtmarl.storage.working_folder import working_folder
from dtmarl.training.checkpoints import Row, iteration_of
from dtmarl.training.folder import (
    SWEEP_TABLE,
    create_run,
    read_metrics,
    read_settings,
    read_versioned,
    scores_in,
    warm_start_of,
)
from dtmarl.training.leftovers import clear_failed_start, holds_training, refuse_to_overwrite
from dtmarl.training.scores import collapse_in
from dtmarl.training.settings import TrainSettings

_VERSION = 1
_NAME = re.compile(r"\w[\w.-]*")


@dataclass
class Trial:
    name: str
    overrides: list[str]  # the `key=value` that set it apart from the other trials
    folder: Location
    settings: TrainSettings | None = None  # None if its folder cannot be read
    status: Literal["pending", "running", "stopped", "failed", "finished"] = "pending"
    node: str = ""
    iteration: int = 0
    scores: Row = field(default_factory=dict)  # on the validation episodes, once finished
    error: str = ""
    collapse: str = ""  # from `collapse_in`, once finished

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
        if min(measured, self.iteration) >= self.run.iterations:
            self.status, self.scores = "finished", scores_in(rows[-1])
            self.collapse = collapse_in(rows, self.run.measure)
        else:
            self.status, self.scores = "stopped" if self.iteration else "pending", {}
            self.collapse = ""

    def fail(self, error: str) -> None:
        self.status, self.scores, self.error = "failed", {}, redacted(" ".join(error.split()))


def is_sweep(folder: Location) -> bool:
    return folder.has(SWEEP_FILE)


def has_begun(folder: Location) -> bool:
    """Whether the folder holds a sweep that is to be continued rather than started anew."""
    return is_sweep(folder) and holds_training(folder)


def create_sweep(
    folder: Location, runs: Sequence[TrainSettings], overrides: Sequence[Sequence[str]]
) -> None:
    """The caller holds `folder`. The list of trials goes last: with it the sweep is complete."""
    names = [f"{index:03d}_{run.algo.name}_seed{run.seed}" for index, run in enumerate(runs)]
    starts = [warm_start_of(run) for run in runs]  # they may be among the files that go
    clear_failed_start(folder)
    for name in names:
        refuse_to_overwrite(folder / name)
    for name, run, saved in zip(names, runs, starts, strict=True):
        if not folder.is_uri:
            (folder / name).path.mkdir(exist_ok=True)
        with working_folder(folder / name) as working:
            create_run(working.path, run, saved)
            working.publish()
    trials = {name: list(map(redacted, each)) for name, each in zip(names, overrides, strict=True)}
    values = {"format_version": _VERSION, "trials": trials}
    folder.write(SWEEP_FILE, yaml.safe_dump(values, sort_keys=False, allow_unicode=True))


def read_trials(folder: Location) -> list[Trial]:
    """Every trial as its folder shows it. One that cannot be read has failed."""
    listed = read_versioned(folder, SWEEP_FILE, _VERSION, "trials", "sweep")["trials"]
    if not isinstance(listed, dict) or not all(
        _NAME.fullmatch(str(name)) and isinstance(each, list) for name, each in listed.items()
    ):
        raise UserError(f"{folder / SWEEP_FILE} is damaged: trials must map folders to overrides")
    table = (folder.read(SWEEP_TABLE) or b"").decode("utf-8-sig", errors="replace")
    reported = {row.get("trial"): row for row in csv.DictReader(io.StringIO(table, newline=""))}
    trials = []
    for name, overrides in listed.items():
        row = reported.get(name, {})
        trial = Trial(str(name), list(map(str, overrides)), folder / str(name))
        trial.node = row.get("node") or ""
        try:
            trial.settings = read_settings(trial.folder)
            trial.read_progress()
        except UserError as error:
            trial.fail(str(error))
        if trial.status in ("pending", "stopped") and row.get("status") == "failed":
            trial.fail(row.get("error") or "")
        trials.append(trial)
    return trials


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
            "collapsed": bool(trial.collapse) if trial.status == "finished" else None,
        }
        for trial in trials
    )
    folder.write(SWEEP_TABLE, csv_text(rows))
