"""Checking a run's files and code, once, before any folder is made and before Ray starts."""

from typing import NamedTuple

from dtmarl.algorithms.common.method import Method
from dtmarl.algorithms.placement.settings import StructuredSettings
from dtmarl.algorithms.plain.method import PlainMethod
from dtmarl.config.entries import SHIPPED
from dtmarl.config.settings import unknown_option
from dtmarl.errors import UserError
from dtmarl.models.mlp import MlpActor
from dtmarl.models.placement.actors.local.actor import LocalActor
from dtmarl.models.placement.actors.network import Actor
from dtmarl.models.torch_state import isolated
from dtmarl.network.seeding import Stream
from dtmarl.objective.probe import check_code, check_episodes
from dtmarl.policies.learned.file import SavedPolicy, read_policy
from dtmarl.policies.learned.policy import shipped_path
from dtmarl.policies.schedulers import make_game
from dtmarl.runtime.progress import note, warn
from dtmarl.scheduling.env import Episodes
from dtmarl.storage.location import Location
from dtmarl.training.folder import placeless
from dtmarl.training.settings import TrainSettings
from dtmarl.training.task import build_method


class CheckedRun(NamedTuple):
    run: TrainSettings  # with the layout of a warm start's actor
    warm_start: SavedPolicy | None = None
    method: Method | None = None  # if the checks had to build it


def check_inputs(run: TrainSettings) -> CheckedRun:
    check_code(run.scenario, Stream.TRAINING)
    check_episodes(run.scenario, Stream.VALIDATION)
    if run.task == "scheduling":  # the placement policy gives its warnings here
        Episodes(make_game(run.scenario, run.scheduling), [(0, Stream.VALIDATION, 0)])
    run, saved, _ = with_warm_start(run)
    if not run.env.code and not run.is_plain:
        return CheckedRun(run, saved)
    method = build_method(placeless(run), rehearses=True)
    if isinstance(method, PlainMethod):
        with isolated():
            _check_actor(run, method.networks().actor, saved)
    return CheckedRun(run, saved, method)


def _check_actor(run: TrainSettings, actor: MlpActor, saved: SavedPolicy | None) -> None:
    agents = [*(each.name for each in actor.settings.spaces.agents), "mean"]
    if run.evaluation.agent is not None and str(run.evaluation.agent) not in agents:
        raise UserError(unknown_option("evaluation.agent", run.evaluation.agent, agents))
    if saved and not actor.can_start_from(saved.network):
        raise UserError(
            f"warm_start={run.warm_start} does not fit: with model=mlp it needs the same algo, "
            "task, spaces, env.actions, algo.hidden or algo.network, and algo.share_weights"
        )


def with_warm_start(run: TrainSettings) -> CheckedRun:
    if run.warm_start is None:
        return CheckedRun(run)
    place = Location.of(run.warm_start)
    is_local = run.model == "local"
    if run.warm_start in SHIPPED and not place.has():
        place = Location.of(shipped_path(run.warm_start, run.scenario))
    saved = read_policy(place, run.algo.networks)
    actor = saved.network
    if isinstance(actor, Actor) and isinstance(actor, LocalActor) != is_local:
        model = "shared" if is_local else "local"
        raise UserError(f"warm_start={run.warm_start} is a policy of model={model}; set that too")
    if saved.collapse:
        warn(f"warm_start={run.warm_start} is from a run that collapsed: {saved.collapse}")
    if not isinstance(run.algo, StructuredSettings):
        return CheckedRun(run, saved)
    if not isinstance(actor, Actor):
        kind = "a model=mlp" if isinstance(actor, MlpActor) else "an ippo"
        raise UserError(f"warm_start={run.warm_start} is {kind} policy, which does not fit")
    return CheckedRun(_with_layout_of(actor, run), saved)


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
