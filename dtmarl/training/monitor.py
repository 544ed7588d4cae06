"""Watching a run: metrics.csv, TensorBoard and the learning curve."""

import math
import os
import time
from pathlib import Path
from statistics import median

from tensorboardX.event_file_writer import EventsWriter
from tensorboardX.proto.event_pb2 import Event, SessionLog
from tensorboardX.summary import scalar

from dtmarl.algorithms.common.method import Method
from dtmarl.env.episodes import OF_AGENT
from dtmarl.models.torch_state import globals_restored, seed_globals
from dtmarl.network.seeding import Stream, generator
from dtmarl.policies.learned.file import Network
from dtmarl.runtime.progress import warn
from dtmarl.storage.outputs import write_csv
from dtmarl.storage.plotting import COLOURS, new_figure, plain, save_figure, series_style
from dtmarl.training.checkpoints import Row
from dtmarl.training.folder import CURVE_FILE, EVENTS_FOLDER, METRICS_FILE
from dtmarl.training.scores import RIVALS
from dtmarl.training.settings import TrainSettings
from dtmarl.training.validation import SchedulingValidation, Validation

_LARGEST_CRITIC_ERROR = 0.4


class Monitor:
    def __init__(
        self, folder: Path, run: TrainSettings, rows: list[Row], method: Method | None
    ) -> None:
        """`rows` come from the checkpoint. Whatever a killed run wrote after them is dropped."""
        self.folder, self.run, self.rows = folder, run, rows
        self._validation = (
            Validation(run, method) if run.task == "placement" else SchedulingValidation(run)
        )
        after = int(rows[-1]["iteration"]) + 1 if rows else 0
        (folder / EVENTS_FOLDER).mkdir(exist_ok=True)
        # SummaryWriter writes from a thread, which a full disk kills, leaving `close` to hang.
        self._events = EventsWriter(str(folder / EVENTS_FOLDER / "events"), f".{os.getpid()}")
        self._write_event(after, file_version="brain.Event:2")
        self._write_event(after, session_log=SessionLog(status=SessionLog.START))

    def record(self, iteration: int, network: Network, progress: Row) -> None:
        with globals_restored():  # a user's code may draw from them
            seed_globals(generator(0, Stream.VALIDATION))
            values = {**self._validation.of(network), **progress}
        self.rows.append({"iteration": iteration, **values})
        self.write_metrics()
        for name, value in values.items():
            self._write_event(iteration, summary=scalar(name, value))
        self._events.flush()

    def warn_if_the_critic_misfits(self) -> None:
        """Each row's figure is from one batch, so the latter half of the run is judged."""
        errors = [
            row["critic_error"] for row in self.rows[len(self.rows) // 2 :] if "critic_error" in row
        ]
        if errors and (error := median(errors)) > _LARGEST_CRITIC_ERROR:
            warn(
                f"the critic fails to predict {error:.0%} of the differences between actions' "
                "costs, so the policy may be far from the best for this objective. Compare it "
                "with anneal, and train for longer. This model cannot learn a cost that jumps "
                "about between similar deployments, nor a reward that depends on more than the "
                "snapshot and the deployment, such as on a station's number. For those, try "
                "model=mlp env.actions=prices algo.agent_ids=true"
            )

    def write_metrics(self) -> None:
        write_csv(self.folder / METRICS_FILE, self.rows)

    def draw_curve(self) -> None:
        measure = self.run.measure
        iterations, costs = ([row[key] for row in self.rows] for key in ("iteration", measure))
        baseline, scores = self._validation.baseline()
        figure, (whole, late) = new_figure(columns=2)
        skipped = max(1, len(costs) // 20)
        if RIVALS in self.rows[-1]:
            for index, name in enumerate(k for k in self.rows[-1] if k.startswith(OF_AGENT)):
                own, style = [row.get(name, math.nan) for row in self.rows], series_style(index)
                whole.plot(iterations, own, label=plain(name.removeprefix(OF_AGENT)), **style)
                late.plot(iterations[skipped:], own[skipped:], **style)
        else:
            whole.plot(iterations, costs, color=COLOURS[0], label=self.run.algo.label)
            whole.axhline(scores[measure], color=COLOURS[1], linestyle="--", label=baseline)
            late.plot(iterations[skipped:], costs[skipped:], color=COLOURS[0], marker=".")
        whole.set(
            title="The whole run", ylim=(0 if measure == "cost" and min(costs) >= 0 else None, None)
        )
        whole.legend()
        late.set(title="After the first steps")
        for axes in (whole, late):
            axes.set(xlabel="Iteration", ylabel=f"Mean {measure} on validation episodes")
        save_figure(figure, self.folder / CURVE_FILE)

    def close(self) -> None:
        self._validation.close()
        self._events.close()

    def _write_event(self, iteration: int, **content: object) -> None:
        self._events.write_event(Event(wall_time=time.time(), step=iteration, **content))
