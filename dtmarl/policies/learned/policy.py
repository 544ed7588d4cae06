"""A trained network as a placement policy. It needs torch, but not Ray."""

from pathlib import Path
from typing import Any

import torch

from dtmarl.env.actions import to_deployment
from dtmarl.env.episodes import Act
from dtmarl.env.guarded import GuardedEnv
from dtmarl.models.local.actor import LocalActor
from dtmarl.models.mlp import MlpActor
from dtmarl.models.torch_state import one_thread
from dtmarl.network.deployment import Deployment
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import Snapshot
from dtmarl.policies.learned.coverage import (
    constants,
    meets_its_training,
    objective_of,
    other_objective,
    outside,
    sizes,
)
from dtmarl.policies.learned.file import Network, SavedPolicy, read_policy
from dtmarl.policies.learned.player import mlp_player
from dtmarl.policies.players import placement_player
from dtmarl.runtime.progress import warn
from dtmarl.storage.location import Location

_PRETRAINED = Path(__file__).parents[1] / "pretrained"
_LINKS_AT_ONCE = 50_000  # bounds the memory of a large batch


class LearnedPolicy:
    """The network's scores and bids, with nothing after them but the feasibility projection."""

    def __init__(self, network: Network, scenario: Scenario) -> None:
        self.network = network
        self.scenario = scenario

    def decide(self, snapshot: Snapshot) -> Deployment:
        links = (
            snapshot.devices
            * snapshot.stations
            * (getattr(self.network.settings, "candidates", 1) or 1)
        )
        at_once = max(1, _LINKS_AT_ONCE // links)
        if len(snapshot) > at_once:
            starts = range(0, len(snapshot), at_once)
            parts = [self.decide(snapshot[i : i + at_once]) for i in starts]
            return type(parts[0]).concatenate(parts)
        with one_thread(), torch.inference_mode():
            if isinstance(self.network, LocalActor):
                return self.network.deploy(self.scenario, snapshot)
            action = self.network.act(self.scenario, snapshot)
        return to_deployment(action, snapshot.capacity)

    @property
    def reads_observations(self) -> bool:
        """Whether it was trained on an environment's observations, rather than on snapshots."""
        return isinstance(self.network, MlpActor) and not self.network.settings.sees_snapshots

    def pettingzoo_player(self, env: GuardedEnv) -> Act:
        if isinstance(self.network, MlpActor) and self.reads_observations:
            return mlp_player(self.network, env)
        return placement_player(self, env)


class LoadedPolicy(LearnedPolicy):
    """A policy from a file. It warns, once, if its training is unfinished or does not fit."""

    def __init__(self, saved: SavedPolicy, scenario: Scenario, name: str) -> None:
        super().__init__(saved.network, scenario)
        self._coverage, self._name = saved.coverage, name
        done, planned = saved.iterations
        if done < planned and saved.origin == "latest":
            warn(f"{name} is from an unfinished run: {done} of {planned} iterations")
        if saved.collapse:
            warn(f"{name} is from a run that collapsed: {saved.collapse}")
        is_unknown = saved.origin == "checkpoint" and not saved.coverage
        if not is_unknown and (how := other_objective(saved.objective, objective_of(scenario))):
            warn(f"{name} is used under another objective: {how}")
        if meets_its_training(saved.coverage, scenario):
            warn(
                f"with scenario.trace_split={list(scenario.trace_split)}, {name} is evaluated on "
                "a part of the trace that it was trained on"
            )
        self._warn_outside(constants(scenario))
        self._has_warned_of_size = False

    def decide(self, snapshot: Snapshot) -> Deployment:
        if not self._has_warned_of_size:
            size = sizes(snapshot.devices, snapshot.capacity[0].tolist())
            self._has_warned_of_size = self._warn_outside(size)
        return super().decide(snapshot)

    def _warn_outside(self, values: dict[str, Any]) -> bool:
        if phrases := outside(self._coverage, values):
            warn(f"{self._name} is used outside its training: {', '.join(phrases)}")
        return bool(phrases)


def load_policy(
    path: Path | Location, scenario: Scenario, name: str | None = None
) -> LearnedPolicy:
    """The policy in a policy file, a checkpoint or a run folder."""
    return LoadedPolicy(read_policy(path), scenario, name or str(path))


def pretrained_path(scenario: Scenario) -> Path:
    """The shipped policy for the scenario's rule of rebuilding twins."""
    return _PRETRAINED / f"{'mobile' if scenario.actions_carry_over else 'paper'}.safetensors"


def pretrained_policy(scenario: Scenario) -> LearnedPolicy:
    return load_policy(pretrained_path(scenario), scenario, "pretrained")
