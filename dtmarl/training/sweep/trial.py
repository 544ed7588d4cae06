"""What a Tune trial does on its worker: train one run folder, and tell the driver how it goes."""

import io
import math
import socket
import time
import traceback
from collections.abc import Sequence
from contextlib import redirect_stderr
from dataclasses import asdict
from pathlib import Path
from typing import Any

import ray
from ray import tune

from dtmarl.errors import UserError
from dtmarl.runtime import ray_internals
from dtmarl.runtime.progress import warn
from dtmarl.storage.location import Location
from dtmarl.storage.paths import CONFIG_FILE
from dtmarl.storage.working_folder import working_folder
from dtmarl.training.folder import ERROR_FILE, read_metrics, read_settings
from dtmarl.training.leftovers import DYING_TRIAL_WAIT_S
from dtmarl.training.preflight import node_name, not_shared
from dtmarl.training.run import train_folder

_REPORT_EVERY_S = 1.0
_LOSSES = (
    ray.exceptions.RayActorError,
    ray.exceptions.WorkerCrashedError,
    ray.exceptions.NodeDiedError,
    ray.exceptions.ObjectLostError,
)


def ask_to_stop(stop_key: str, trial: str = "") -> None:
    """Stop one trial, or all. Tune's own way would leave them no time to save."""
    ray_internals.set_flag(stop_key + trial)


def train_trial(config: dict[str, Any], sweep: Location, stop_key: str) -> None:
    """Tune repeats a trial that raises, so only a lost worker or node may do that."""
    folder, link = sweep / config["trial"], _Link(stop_key, config["trial"], config["rungs"])
    try:
        with redirect_stderr(link.stderr):
            end = _train(folder, link)
    except _LOSSES:
        raise
    except (UserError, OSError) as error:
        link.report(error=str(error))
    except Exception as error:
        link.report(error=f"{type(error).__name__}: {error}", trace=traceback.format_exc())
    else:
        link.report(end=end)


def _train(folder: Location, link: "_Link") -> dict[str, Any] | None:
    """How the run ended. The driver is told, as its view of a network disk may lag behind."""
    if not folder.has(CONFIG_FILE):  # a node that joined late was not checked
        raise UserError(f"its node {not_shared(folder)}")
    with working_folder(folder, DYING_TRIAL_WAIT_S, link.warn_now) as working:
        if link.is_stop_requested():
            return None
        (working.path / ERROR_FILE).unlink(missing_ok=True)
        run = read_settings(working.path)
        status = train_folder(
            working.path,
            run,
            should_stop=lambda: link.should_stop(working.path, run.measure),
            on_save=lambda status: working.publish(),
            on_progress=lambda status: link.progress(status.iteration),
        )
    return asdict(status)


class _Link:
    """The trial's line to the driver."""

    def __init__(self, stop_key: str, trial: str, rungs: Sequence[int]) -> None:
        self.stderr = io.StringIO()
        self._is_stopping = False
        self._stop_keys = (stop_key, stop_key + trial)
        self._rungs = list(rungs)
        self._reported_s = -math.inf

    def is_stop_requested(self) -> bool:
        return any(map(ray_internals.is_flag_set, self._stop_keys))

    def should_stop(self, folder: Path, measure: str) -> bool:
        """A report returns once the driver has dealt with it, so a trial stops right at a rung."""
        rows = read_metrics(folder) if self._rungs else []
        while self._rungs and rows[-1]["iteration"] >= self._rungs[0]:
            rung = self._rungs.pop(0)
            row = next(row for row in rows if row["iteration"] >= rung)
            self.report(rung=rung, score=row[measure])
            self._is_stopping = self.is_stop_requested()
        return self._is_stopping

    def progress(self, iteration: int) -> None:
        if time.monotonic() - self._reported_s >= _REPORT_EVERY_S:
            self.report(iteration=iteration)
            self._is_stopping = self.is_stop_requested()
            self._reported_s = time.monotonic()

    def warn_now(self, message: str) -> None:
        warn(message)
        self.report()

    def report(self, **news: Any) -> None:
        """Warnings go along, since nobody reads a worker's log."""
        lines = self.stderr.getvalue().splitlines()
        self.stderr.seek(0)
        self.stderr.truncate()
        warnings = [line.partition(" ")[2] for line in lines if line.startswith("warning: ")]
        node = node_name(socket.gethostname(), ray.get_runtime_context().get_node_id())
        tune.report({"news": {**news, "warnings": warnings, "node": node}})
