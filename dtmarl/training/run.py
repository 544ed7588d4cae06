"""Training one run folder, from its latest checkpoint to its last iteration."""

import math
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from dtmarl.algorithms.common.method import Method
from dtmarl.algorithms.common.trainer import ENV_STEPS, Trainer
from dtmarl.errors import UserError
from dtmarl.policies.learned.coverage import coverage_of, objective_of, other_objective
from dtmarl.policies.learned.file import (
    Network,
    SavedPolicy,
    layout_of,
    read_policy,
    set_weights,
    weights_of,
    write_policy,
)
from dtmarl.runtime.progress import note, progress, warn
from dtmarl.storage.outputs import write_csv
from dtmarl.storage.paths import BEST_POLICY_FILE, CONFIG_FILE, POLICY_FILE
from dtmarl.storage.tensor_file import prefixed, under
from dtmarl.training.build import build_trainer
from dtmarl.training.checkpoints import Checkpoint, Row, latest_checkpoint, save_checkpoint
from dtmarl.training.folder import (
    METRICS_FILE,
    WARM_START_FILE,
    Status,
    read_metrics,
    scores_in,
    shown,
)
from dtmarl.training.monitor import Monitor
from dtmarl.training.scores import RIVALS, badness, collapse_in
from dtmarl.training.settings import TrainSettings


def train_folder(
    folder: Path,
    run: TrainSettings,
    should_stop: Callable[[], bool] = lambda: False,
    on_save: Callable[[Status], None] = lambda status: None,
    on_progress: Callable[[Status], None] = lambda status: None,
    method: Method | None = None,
) -> Status:
    """Train until done or `should_stop`. The caller holds the folder's lock, and any Ray session.

    `on_progress` is first called before any update, when there is a checkpoint and nothing to lose.
    """
    checkpoint = latest_checkpoint(folder)
    start = checkpoint.iteration if checkpoint else 0
    if checkpoint is None:
        _refuse_to_start_again(folder)
    elif start >= run.iterations:
        write_csv(folder / METRICS_FILE, checkpoint.metrics)
        status = _status(run, start, checkpoint.metrics)
        on_save(status)
        _warn_of_collapse(status, checkpoint.best_iteration)
        return status
    objective = objective_of(run.scenario)  # now, as its file may be edited while this runs
    if checkpoint and run.scenario.objective and (folder / POLICY_FILE).exists():
        with suppress(UserError):  # a damaged policy file is written anew
            saved = read_policy(folder / POLICY_FILE, run.algo.networks)
            if how := other_objective(saved.objective, objective):
                warn(f"this run goes on under another objective: {how}")
    rows = checkpoint.metrics if checkpoint else []
    with build_trainer(run, method) as trainer:
        try:
            with closing(Monitor(folder, run, rows, trainer.method)) as monitor:
                training = _Training(folder, run, objective, trainer, monitor, on_save, on_progress)
                if checkpoint:
                    training.restore(checkpoint)
                else:
                    training.begin()
                return training.continue_(should_stop)
        except OSError as error:
            raise UserError(
                f"cannot write to the run: {error}. Its earlier checkpoints are whole; once that "
                "is put right, `dtmarl resume` continues from the latest."
            ) from None


def _status(run: TrainSettings, iteration: int, rows: list[Row]) -> Status:
    is_finished = iteration >= run.iterations
    return Status(
        iteration, scores_in(rows[-1]), is_finished, collapse_in(rows, run.measure), run.measure
    )


def _warn_of_collapse(status: Status, best_iteration: int | None) -> None:
    if status.collapse:
        kept = f" {BEST_POLICY_FILE} in its folder is the actor of iteration {best_iteration}."
        warn(
            f"the run collapsed: {status.collapse}.{kept * (best_iteration is not None)} "
            "Lower learning rates may prevent this"
        )


def _refuse_to_start_again(folder: Path) -> None:
    """The first checkpoint precedes the first update, so a later row means that it was deleted."""
    if any(row["iteration"] for row in read_metrics(folder)):
        raise UserError(
            f"{folder} has been trained but has no checkpoints, and starting again would replace "
            "its policy. To train on from that policy, give it to a new run as warm_start="
        )


@dataclass(frozen=True)
class _Validated:
    network: Network
    row: Row

    @property
    def iteration(self) -> int:
        return int(self.row["iteration"])


@dataclass
class _Training:
    folder: Path
    run: TrainSettings
    objective: dict[str, Any]
    trainer: Trainer
    monitor: Monitor
    on_save: Callable[[Status], None]
    on_progress: Callable[[Status], None]
    best: _Validated | None = None

    def restore(self, checkpoint: Checkpoint) -> None:
        note(f"resuming from the checkpoint at iteration {checkpoint.iteration}")
        try:
            self.trainer.restore_arrays(checkpoint.iteration, checkpoint.arrays)
        except (RuntimeError, KeyError):
            raise UserError(
                f"the checkpoint does not fit {self.folder / CONFIG_FILE}; was algo changed there?"
            ) from None
        self.trainer.sampled = dict(checkpoint.sampled)
        self.monitor.write_metrics()
        network, iteration = self.trainer.network(), checkpoint.best_iteration
        if iteration is None:  # of an earlier release's actors only the latest is left
            iteration = checkpoint.iteration
        else:
            set_weights(network, under("best", checkpoint.arrays))
        rows = (
            row for row in checkpoint.metrics if row["iteration"] == iteration and RIVALS not in row
        )
        self.best = next((_Validated(network, row) for row in rows), None)

    def begin(self) -> None:
        if self.run.warm_start is not None:
            saved = read_policy(self.folder / WARM_START_FILE, self.run.algo.networks)
            self.trainer.start_from(saved.network)
        self.trainer.sampled = {ENV_STEPS: 0}
        self._evaluate({})
        if RIVALS in self.monitor.rows[-1]:
            warn(
                "the agents' rewards are opposed, so their mean return says nothing, and no best "
                "policy is kept. evaluation.agent=NAME follows one agent's return"
            )
        self._save()

    def continue_(self, should_stop: Callable[[], bool]) -> Status:
        run, trainer = self.run, self.trainer
        save_every = max(1, math.floor(run.checkpoints.every_share * run.iterations))
        saved_at_s = time.monotonic()
        with progress("training", run.iterations, trainer.updates) as report:
            while True:
                self.on_progress(self._status())
                evaluate_at = min(
                    _next_multiple(trainer.updates, run.evaluation.every), run.iterations
                )
                save_at = min(_next_multiple(trainer.updates, save_every), run.iterations)
                losses = trainer.advance(min(evaluate_at, save_at))
                if trainer.updates >= evaluate_at:
                    self._evaluate(losses)
                status = self._status()
                report(min(trainer.updates, run.iterations), shown(status.scores, run.measure))
                is_last = status.is_finished or should_stop()
                is_overdue = time.monotonic() - saved_at_s >= run.checkpoints.every_s
                if is_last or is_overdue or trainer.updates >= save_at:
                    saved_at_s = time.monotonic()
                    self._save(with_curve=is_last)
                if status.is_finished:
                    self.monitor.warn_if_the_critic_misfits()
                if is_last:
                    _warn_of_collapse(status, self.best.iteration if self.best else None)
                    return status

    def _evaluate(self, losses: dict[str, float]) -> None:
        network, measure = self.trainer.network(), self.run.measure
        self.monitor.record(self.trainer.updates, network, self.trainer.sampled | losses)
        row = self.monitor.rows[-1]
        if RIVALS in row:
            self.best = None
        elif self.best is None or badness(row, measure) < badness(self.best.row, measure):
            self.best = _Validated(network, row)

    def _save(self, with_curve: bool = False) -> None:
        """The checkpoint goes last, so that a finished one means that all files are complete."""
        run, trainer = self.run, self.trainer
        coverage = {} if run.env.factory else coverage_of(run.mix.extremes(run.scenario))
        network, arrays = trainer.network(), trainer.to_arrays()
        status, best = self._status(), self.best
        saved = partial(SavedPolicy, coverage=coverage, objective=self.objective)
        latest = saved(
            network, iterations=(trainer.updates, run.iterations), collapse=status.collapse
        )
        if best:
            policy = saved(best.network, iterations=(best.iteration, run.iterations), origin="best")
            write_policy(self.folder / BEST_POLICY_FILE, policy)
            arrays |= prefixed("best", weights_of(best.network))
        write_policy(self.folder / POLICY_FILE, latest)
        if with_curve:
            self.monitor.draw_curve()
        checkpoint = Checkpoint(
            trainer.updates,
            self.monitor.rows,
            arrays,
            best.iteration if best else None,
            layout_of(network),
            trainer.sampled,
        )
        save_checkpoint(self.folder, checkpoint, run.checkpoints.keep)
        self.on_save(status)

    def _status(self) -> Status:
        return _status(self.run, self.trainer.updates, self.monitor.rows)


def _next_multiple(value: int, step: int) -> int:
    return (value // step + 1) * step
