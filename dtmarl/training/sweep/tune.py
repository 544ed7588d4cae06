"""Running a sweep's trials on Ray Tune, which places them and restarts those that lose a worker.

Tune's own files are scratch. A resumed sweep is a new Tune run over the unfinished trials.
"""

import io
import logging
import tempfile
import time
import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any

from ray import tune
from ray.tune.search import Searcher

from dtmarl.redaction import redacted
from dtmarl.runtime.process_state import environment
from dtmarl.runtime.progress import Report, note, progress, warn
from dtmarl.runtime.resources import free_resources
from dtmarl.runtime.signals import StopRequest
from dtmarl.training.folder import ERROR_FILE
from dtmarl.training.sweep.folder import Trial, write_table
from dtmarl.training.sweep.plan import Plan
from dtmarl.training.sweep.trial import ask_to_stop, train_trial

_RESTARTS = 10  # of a trial whose worker or node dies
_TABLE_EVERY_S = 5.0
_PATIENCE_S = 15.0  # before saying that nothing runs
_QUIET = {"TUNE_DISABLE_SIGINT_HANDLER": "1", "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1"}


def tune_trials(plan: Plan, due: Sequence[Trial], stop: StopRequest) -> None:
    """Train those that are `due` and those that the plan draws, keeping the table up to date."""
    name = f"dtmarl-{uuid.uuid4().hex}"
    # Tune pickles a closure to disk, with the folder's credentials. Parameters stay in memory.
    trainable = tune.with_resources(
        tune.with_parameters(train_trial, sweep=plan.folder, stop_key=name), _resources
    )
    at_once = plan.at_once()
    with (
        tempfile.TemporaryDirectory() as scratch,
        progress("sweep", plan.work(), plan.work_done()) as report,
        _quiet(),
        environment({"TUNE_MAX_PENDING_TRIALS_PG": str(at_once)}),  # or they start one by one
    ):
        watcher = _Watcher(plan, report, stop, name)
        tuner = tune.Tuner(
            trainable,
            tune_config=tune.TuneConfig(
                search_alg=_Queue(plan, due, at_once, stop), num_samples=len(due) + plan.undrawn
            ),
            run_config=tune.RunConfig(
                name=name,
                storage_path=scratch,
                failure_config=tune.FailureConfig(max_failures=_RESTARTS),
                callbacks=[watcher],
                stop=_Stopper(watcher),
                verbose=0,
            ),
        )
        stop.defer()
        tuner.fit()


def _resources(config: dict[str, Any]) -> tune.PlacementGroupFactory:
    """A CPU for each learner and each runner, on one node where they fit."""
    first = {"CPU": 1, "GPU": config["gpus"]}
    return tune.PlacementGroupFactory([first] + [{"CPU": 1}] * config["workers"])


@contextmanager
def _quiet() -> Iterator[None]:
    """Tune would advise on restoring from its scratch files, and repeat every failure."""
    logger = logging.getLogger("ray")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with environment(_QUIET), redirect_stdout(io.StringIO()):
            yield
    finally:
        logger.setLevel(level)


class _Queue(Searcher):
    """Hands Tune the trials. A search draws each as late as it can, to learn from more of them."""

    def __init__(self, plan: Plan, due: Sequence[Trial], at_once: int, stop: StopRequest) -> None:
        super().__init__()
        self._plan, self._due, self._at_once, self._stop = plan, list(due), at_once, stop
        self._live: set[str] = set()

    def __getstate__(self) -> dict[str, Any]:
        """Tune pickles this too, for a restore that never happens."""
        return {}

    def save(self, checkpoint_path: str) -> None:
        """The sweep's folder holds all that there is to know."""

    def suggest(self, trial_id: str) -> dict[str, Any] | str | None:
        if self._stop.is_made():
            return Searcher.FINISHED
        if len(self._live) >= self._at_once:
            return None
        if (trial := self._due.pop(0) if self._due else self._plan.draw()) is None:
            return Searcher.FINISHED
        self._live.add(trial_id)
        needs = {"workers": trial.run.workers, "gpus": trial.run.gpus}
        return {"trial": trial.name, "rungs": self._plan.rungs(trial), **needs}

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        self._live.discard(trial_id)


class _Watcher(tune.Callback):
    def __init__(self, plan: Plan, report: Report, stop: StopRequest, key: str) -> None:
        self._plan, self._report, self._stop, self._stop_key = plan, report, stop, key
        self._trials = plan.trials
        self._has_asked = False
        self._shown = (0, "")
        self._written: list[tuple[str, str]] = []
        self._written_s = time.monotonic()
        self._idle_since_s: float | None = time.monotonic()

    def __getstate__(self) -> dict[str, Any]:
        """Tune pickles its callbacks for a restore that never happens."""
        return {}

    @property
    def is_all_saved(self) -> bool:
        """A trial counts as running from its first report, and has nothing to save before it."""
        return self._has_asked and all(each.status != "running" for each in self._trials)

    def on_trial_result(self, *, trial: Any, result: dict[str, Any], **info: Any) -> None:
        ours, news = self._ours(trial), result["news"]
        ours.node = news["node"]
        for message in news["warnings"]:
            warn(f"trial {ours.name}: {message}")
        if "iteration" in news:
            ours.status, ours.iteration = "running", news["iteration"]
        elif "rung" in news:
            if not self._plan.may_pass(ours, news["rung"], news["score"]):
                ask_to_stop(self._stop_key, ours.name)
        elif "error" in news:
            self._fail(ours, news["error"], news.get("trace"))
        elif end := news.get("end"):
            ours.iteration = end["iteration"]
            ours.stand(end["is_finished"])
            if end["is_finished"]:
                ours.scores, ours.collapse = end["scores"], end["collapse"]
            self._plan.take_stock()

    def on_trial_recover(self, *, trial: Any, **info: Any) -> None:
        ours = self._ours(trial)
        ours.status = "pending"
        warn(f"trial {ours.name} lost its worker; it will continue from its latest checkpoint")

    def on_trial_error(self, *, trial: Any, **info: Any) -> None:
        self._fail(self._ours(trial), "its worker kept dying; was it out of memory?", None)

    def on_step_end(self, *, trials: Sequence[Any], **info: Any) -> None:
        if self._stop.is_made() and not self._has_asked:
            ask_to_stop(self._stop_key)
            self._has_asked = True
        counts = Counter(sorted(trial.status for trial in self._trials))
        text = ", ".join(f"{count} {status}" for status, count in counts.items())
        shown = (self._plan.work_done(), f"trials: {text}")
        if shown != self._shown:
            self._report(*shown)
            self._shown = shown
        self._update_table()
        self._mention_waiting(trials)

    def _ours(self, trial: Any) -> Trial:
        return next(each for each in self._trials if each.name == trial.config["trial"])

    def _fail(self, trial: Trial, error: str, trace: str | None) -> None:
        if trace:
            with suppress(OSError):
                trial.folder.write(ERROR_FILE, redacted(trace))
                error += f" (traceback in {trial.name}/{ERROR_FILE})"
        trial.fail(error)
        warn(f"trial {trial.name} failed: {trial.error}")
        self._plan.take_stock()

    def _update_table(self) -> None:
        state = [(str(trial.status), trial.node) for trial in self._trials]
        if state != self._written or time.monotonic() - self._written_s >= _TABLE_EVERY_S:
            with suppress(OSError):  # no reason to end the trials; the last write reports it
                write_table(self._plan.folder.impatient, self._trials)
            self._written, self._written_s = state, time.monotonic()

    def _mention_waiting(self, trials: Sequence[Any]) -> None:
        waiting = [self._ours(trial) for trial in trials if trial.status == "PENDING"]
        if not waiting or any(trial.status == "RUNNING" for trial in trials):
            self._idle_since_s = time.monotonic()
        elif self._idle_since_s and time.monotonic() - self._idle_since_s >= _PATIENCE_S:
            self._idle_since_s = None
            cpus = 1 + min(trial.run.workers for trial in waiting)
            note(
                f"waiting for Ray to start a trial on {cpus} of its CPUs: {free_resources()}, "
                "not counting those of trials that are starting"
            )


class _Stopper(tune.Stopper):
    def __init__(self, watcher: _Watcher) -> None:
        self._watcher = watcher

    def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
        return False

    def stop_all(self) -> bool:
        return self._watcher.is_all_saved
