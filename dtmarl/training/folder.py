"""A run folder: its settings, and the files that make it independent of where it lies."""

import csv
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from dtmarl.algorithms.placement.settings import StructuredSettings
from dtmarl.config.entries import anchored
from dtmarl.config.plugins import load_plugin
from dtmarl.config.ray_settings import RaySettings
from dtmarl.config.settings import unknown_option
from dtmarl.env.episodes import OF_AGENT
from dtmarl.errors import UserError
from dtmarl.inputs.kept_trace import keep_trace, restored
from dtmarl.models.mlp import MlpActor
from dtmarl.models.placement.actors.local.actor import LocalActor
from dtmarl.models.placement.actors.network import Actor
from dtmarl.network.seeding import Stream
from dtmarl.objective.probe import check_code, check_episodes
from dtmarl.policies.learned.file import SavedPolicy, read_policy, write_policy
from dtmarl.policies.learned.policy import shipped_path
from dtmarl.policies.registry import SHIPPED
from dtmarl.policies.schedulers import make_game
from dtmarl.runtime.progress import note, warn
from dtmarl.scheduling.env import Episodes
from dtmarl.storage.location import Location
from dtmarl.storage.outputs import is_uri, output_folder
from dtmarl.storage.paths import CONFIG_FILE
from dtmarl.storage.uris import concealed
from dtmarl.training.checkpoints import Row
from dtmarl.training.scores import RIVALS, digits
from dtmarl.training.settings import TrainSettings
from dtmarl.training.task import new_actor

CURVE_FILE = "learning_curve.png"
ERROR_FILE = "error.txt"
EVENTS_FOLDER = "tensorboard"
METRICS_FILE = "metrics.csv"
SWEEP_TABLE = "sweep.csv"
WARM_START_FILE = "warm_start.safetensors"
_VERSION = 1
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


def check_inputs(run: TrainSettings) -> None:
    """Raise now, before any folder is made, if a file or code that the run names will not do."""
    check_code(run.scenario, Stream.TRAINING)
    check_episodes(run.scenario, Stream.VALIDATION)
    if run.task == "scheduling":  # the placement policy says here what it has to say
        Episodes(make_game(run.scenario, run.scheduling), [(0, Stream.VALIDATION, 0)])
    saved = warm_start_of(run)
    if saved and saved.collapse:
        warn(f"warm_start={run.warm_start} is from a run that collapsed: {saved.collapse}")
    if run.env.code or run.is_plain:
        actor = new_actor(run)
        if isinstance(actor, MlpActor) and run.evaluation.agent not in (None, "mean"):
            agents = [each.name for each in actor.settings.spaces.agents]
            if str(run.evaluation.agent) not in agents:
                raise UserError(
                    unknown_option("evaluation.agent", run.evaluation.agent, [*agents, "mean"])
                )
        if saved and isinstance(actor, MlpActor) and not actor.can_start_from(saved.network):
            raise UserError(
                f"warm_start={run.warm_start} does not fit: with model=mlp it needs the same algo, "
                "spaces, env.actions, algo.hidden or algo.network, and algo.share_weights"
            )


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
    """Make a vacant `folder` a run that has not started. It needs no other data file from then on.

    `saved` is the warm start, if the caller has read it already.
    """
    if saved := saved or warm_start_of(run):
        write_policy(folder / WARM_START_FILE, saved)
        if isinstance(saved.network, Actor):
            run = _with_layout_of(saved.network, run)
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
    values = {"format_version": _VERSION, **placeless(run).model_dump(mode="json")}
    text = yaml.safe_dump(values, sort_keys=False, default_flow_style=None, allow_unicode=True)
    Location.of(folder).write(CONFIG_FILE, text)


def read_settings(folder: Path | Location) -> TrainSettings:
    """With the folder's trace, if it is on a file system; behind a URI only with its digest."""
    place = Location.of(folder)
    values = read_versioned(place, CONFIG_FILE, _VERSION, "algo", "training run")
    try:
        run = TrainSettings.parse(values)
        if place.is_uri or not run.scenario.trace_file:
            return run
        return run.replace(scenario=restored(run.scenario, place.path))
    except UserError as error:
        raise UserError(f"{Location.of(folder) / CONFIG_FILE}: {error}") from None


def read_versioned(folder: Location, name: str, version: int, key: str, kind: str) -> dict:
    """The values in a YAML file of ours, which is of the right `kind` if it has `key`."""
    if (content := folder.read(name)) is None:
        raise UserError(f"{folder} is not the folder of a {kind}: it has no {name}")
    try:
        values = yaml.safe_load(content)
    except yaml.YAMLError as error:
        raise UserError(f"{folder / name} is damaged: {error}") from None
    if not isinstance(values, dict) or key not in values:
        raise UserError(f"{folder / name} does not describe a {kind}")
    if (found := values.pop("format_version", None)) != version:
        raise UserError(
            f"{folder / name} has format {found}, but this dtmarl reads format {version}"
        )
    return values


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


def _with_layout_of(actor: Actor, run: TrainSettings) -> TrainSettings:
    """The saved weights fix the networks' layout, but not how the actor uses them."""
    assert isinstance(run.algo, StructuredSettings)
    asked = run.algo.actor.model_dump()
    layout = actor.settings.model_dump(include=set(asked))
    if isinstance(actor, LocalActor):
        theirs = layout
        layout = asked | {key: theirs[key] for key in ("host_width", "bid_width", "general")}
        if other := [key for key in layout if layout[key] != theirs[key] and key != "candidates"]:
            listed = ", ".join(f"{key}={layout[key]} (it had {theirs[key]})" for key in other)
            note(f"warm_start={run.warm_start} is trained on with algo.actor's {listed}")
    elif layout["general"] == asked["general"]:
        layout |= {key: asked[key] for key in ("extra_rounds", "candidates")}
    elif not layout["general"]:
        layout["candidates"] = None
    width = getattr(actor.settings, "critic_width", run.algo.critic_width)
    changed = [f"algo.actor.{key}={value}" for key, value in layout.items() if value != asked[key]]
    changed += [f"algo.critic_width={width}"] * (width != run.algo.critic_width)
    if changed:
        note(f"warm_start={run.warm_start} sets {', '.join(changed)}")
    return run.replace(algo=run.algo.replace(actor=layout, critic_width=width))


def warm_start_of(run: TrainSettings) -> SavedPolicy | None:
    if run.warm_start is None:
        return None
    place = Location.of(run.warm_start)
    is_local = run.model == "local"
    if run.warm_start in SHIPPED and not place.has():
        place = Location.of(shipped_path(run.warm_start, run.scenario))
    saved = read_policy(place, run.algo.networks)
    if isinstance(saved.network, Actor) and isinstance(saved.network, LocalActor) != is_local:
        model = "shared" if is_local else "local"
        raise UserError(f"warm_start={run.warm_start} is a policy of model={model}; set that too")
    if isinstance(run.algo, StructuredSettings) and not isinstance(saved.network, Actor):
        kind = "a model=mlp" if isinstance(saved.network, MlpActor) else "an ippo"
        raise UserError(f"warm_start={run.warm_start} is {kind} policy, which does not fit")
    return saved
