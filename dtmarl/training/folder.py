"""A run folder: its settings, and the files that make it independent of where it lies."""

import csv
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dtmarl.config.entries import anchored
from dtmarl.config.plugins import load_plugin
from dtmarl.config.ray_settings import RaySettings
from dtmarl.env.episodes import OF_AGENT
from dtmarl.errors import UserError
from dtmarl.inputs.kept_trace import keep_trace, restored
from dtmarl.policies.learned.file import SavedPolicy, write_policy
from dtmarl.storage.folders import RUN
from dtmarl.storage.location import Location
from dtmarl.storage.outputs import is_uri, output_folder
from dtmarl.storage.paths import CONFIG_FILE
from dtmarl.storage.uris import concealed
from dtmarl.training.checkpoints import Row
from dtmarl.training.scores import RIVALS, digits
from dtmarl.training.settings import TrainSettings

CURVE_FILE = "learning_curve.png"
ERROR_FILE = "error.txt"
EVENTS_FOLDER = "tensorboard"
METRICS_FILE = "metrics.csv"
SWEEP_TABLE = "sweep.csv"
WARM_START_FILE = "warm_start.safetensors"
_MOST_SHOWN = 6


@dataclass(frozen=True)
class Status:
    iteration: int
    scores: Row  # at the latest validation
    is_finished: bool
    collapse: str = ""  # from `collapse_in`
    measure: str = ""  # the run's


def resume_hint(folder: Location) -> str:
    return f"continue with: dtmarl resume run={shlex.quote(str(folder))}"


def new_location(out: str | Path | None, command: str) -> Location:
    """The URI or the folder that `out=` names, or else a new folder under `runs/`."""
    text = None if out is None else str(out)
    return Location.of(text if text and is_uri(text) else output_folder(text, command))


def require_code(folder: Location, run: TrainSettings) -> None:
    """A user's code is the one thing that a run folder does not hold."""
    for key, name in run.code.items():
        try:
            load_plugin(name, key)
        except UserError as error:
            raise UserError(
                f"{error}; put it back, or give its new place as {key} in {folder / CONFIG_FILE}"
            ) from None


def create_run(folder: Path, run: TrainSettings, saved: SavedPolicy | None = None) -> None:
    """Make a vacant `folder` a run that has not started. It keeps its warm start and its trace."""
    if saved:
        write_policy(folder / WARM_START_FILE, saved)
    keep_trace(run.scenario, folder)
    write_settings(folder, run)


def placeless(run: TrainSettings) -> TrainSettings:
    """The settings without where the run lies and which Ray it uses: both may change."""
    code = {
        key.removeprefix("scenario."): anchored(key, name, Path.cwd())
        for key, name in run.scenario.code.items()
    }
    return run.replace(
        out=None,
        warm_start=run.warm_start and concealed(run.warm_start),
        ray=RaySettings(address=None, cpus=None),
        scenario=run.scenario.replace(**code),
    )


def write_settings(folder: Path | Location, run: TrainSettings) -> None:
    RUN.write(folder, placeless(run).model_dump(mode="json"), flow=None)


def read_settings(folder: Path | Location) -> TrainSettings:
    """With the folder's trace, if it is on a file system; behind a URI only with its digest."""
    place = Location.of(folder)
    values = RUN.read(place, dict)
    try:
        run = TrainSettings.parse(values)
        if place.is_uri or not run.scenario.trace_file:
            return run
        return run.replace(scenario=restored(run.scenario, place.path))
    except UserError as error:
        raise UserError(f"{Location.of(folder) / CONFIG_FILE}: {error}") from None


def read_metrics(folder: Path | Location) -> list[Row]:
    """Each row's iteration, scores and any count of steps; no rows if the run has not started."""
    content = Location.of(folder).read(METRICS_FILE) or b""
    try:
        return [
            {"iteration": int(row["iteration"]), **scores_in(row)}
            | ({"env_steps": int(float(steps))} if (steps := row.get("env_steps")) else {})
            for row in csv.DictReader(content.decode("utf-8-sig").splitlines())
        ]
    except (KeyError, TypeError, ValueError, csv.Error):
        raise UserError(f"{Location.of(folder) / METRICS_FILE} is damaged") from None


def scores_in(row: Mapping[str, Any]) -> Row:
    """A row's cost, its return under a wrapper or in another environment, and the agents' own."""
    names = [name for name in ("cost", "return") if name in row] or ["cost"]
    names += [
        name
        for name in row
        if row[name] != "" and (name == RIVALS or str(name).startswith(OF_AGENT))
    ]
    return {name: float(row[name]) for name in names}


def describe(scores: Row, iteration: int, collapse: str, measure: str = "") -> str:
    mark = f"; collapsed: {collapse}" if collapse else ""
    return f"{shown(scores, measure)} after {iteration} iterations{mark}"


def shown(scores: Row, measure: str = "") -> str:
    """For rivals, each one's return in place of the mean; or that of the agent who is followed."""
    own = [name for name in scores if name.startswith(OF_AGENT)] if RIVALS in scores else []
    own += [measure] * (measure.startswith(OF_AGENT) and measure in scores)
    names = own[:_MOST_SHOWN] or [name for name in ("cost", "return") if name in scores]
    return ", ".join(f"{name} {digits(scores[name])}" for name in names)


def continued(run: TrainSettings, iterations: int | None, runners: int | None) -> TrainSettings:
    """The settings with the changes that `resume` allows."""
    if iterations is not None and iterations < run.iterations:
        raise UserError(f"iterations={iterations} is below the run's total of {run.iterations}")
    return run.replace(
        iterations=iterations or run.iterations, runners=run.runners if runners is None else runners
    )
