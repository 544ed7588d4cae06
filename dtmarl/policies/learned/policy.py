"""A trained network as a placement policy. It needs torch, but not Ray."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import torch

from dtmarl.env import prices
from dtmarl.env.actions import to_deployment
from dtmarl.env.episodes import Act
from dtmarl.env.guarded import GuardedEnv
from dtmarl.errors import UserError
from dtmarl.models.mlp import MlpActor
from dtmarl.models.on_snapshots import bids_by, prices_by
from dtmarl.models.placement.actors.local.actor import LocalActor
from dtmarl.models.placement.actors.network import Actor
from dtmarl.models.placement.actors.traced import TracedActor
from dtmarl.models.torch_state import one_thread
from dtmarl.network.batch import Floats
from dtmarl.network.deployment import Deployment
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import Snapshot
from dtmarl.policies.base import in_chunks
from dtmarl.policies.learned.coverage import Fit
from dtmarl.policies.learned.file import Network, SavedPolicy, read_policy
from dtmarl.policies.learned.player import team_of
from dtmarl.policies.players import placement_player
from dtmarl.storage.location import Location

_PRETRAINED = Path(__file__).parents[1] / "pretrained"
_LINKS_AT_ONCE = 50_000  # bounds the memory of a large batch


class LearnedPolicy:
    """The network's bids or prices, with nothing after them but the feasibility projection."""

    def __init__(self, network: Network, scenario: Scenario) -> None:
        self.network = network
        self.scenario = scenario
        self.trained_actions: prices.Actions = getattr(network.settings, "actions", "bids")
        self._act: Any = partial(bids_by, network)
        if isinstance(network, Actor):
            self._act = partial(network.act, scenario)

    def prices(self, snapshot: Snapshot) -> Floats:
        with one_thread(), torch.inference_mode():
            return prices_by(self.network, self.scenario, snapshot)

    def decide(self, snapshot: Snapshot) -> Deployment:
        settings: Any = self.network.settings
        if getattr(settings, "game", None):
            raise UserError(
                "this policy schedules updates, and places no twins; play it with "
                "`dtmarl simulate 'schedulers=[index,RUN]'`"
            )
        if self.reads_observations:
            raise UserError(
                f"this policy needs the observations of {settings.environment}, and a snapshot "
                "does not give them; `dtmarl evaluate` plays it if you name that environment"
            )
        links = snapshot.devices * snapshot.stations * (getattr(settings, "candidates", 1) or 1)
        if len(snapshot) > (at_once := max(1, _LINKS_AT_ONCE // links)):
            return in_chunks(self.decide, at_once, snapshot)
        if self.trained_actions != "bids":
            return prices.to_deployment(self.scenario, snapshot, self.prices(snapshot))
        with one_thread(), torch.inference_mode():
            if isinstance(self.network, LocalActor):
                return self.network.deploy(self.scenario, snapshot)
            action = self._act(snapshot)
        return to_deployment(action, snapshot.capacity)

    @property
    def reads_observations(self) -> bool:
        """Whether it was trained on an environment's observations, rather than on snapshots."""
        return isinstance(self.network, MlpActor) and not self.network.settings.sees_snapshots

    @property
    def can_sample(self) -> bool:
        return self.reads_observations or (
            isinstance(self.network, MlpActor) and self.trained_actions != "bids"
        )

    def plays_observations(self, env: GuardedEnv, sample: bool) -> bool:
        """On prices it reads what its wrapper shows, which a probe may have taken for the truth."""
        if self.reads_observations or not self.can_sample:
            return self.reads_observations
        own: Any = self.network.settings
        fits = len(own.spaces.agents) == len(env.possible_agents)
        return sample or (fits and own.environment.startswith("env.wrapper"))

    def pettingzoo_player(self, env: GuardedEnv, sample: bool = False) -> Act:
        if isinstance(self.network, MlpActor) and self.plays_observations(env, sample):
            return team_of(self.network).player(env, sample)
        return placement_player(self, env)


class LoadedPolicy(LearnedPolicy):
    """A policy from a file, which warns where it is misused."""

    def __init__(self, saved: SavedPolicy, scenario: Scenario, name: str) -> None:
        super().__init__(saved.network, scenario)
        self.saved, self._fit = saved, Fit(saved, scenario, name)
        if type(saved.network) is Actor:
            self._act = TracedActor(saved.network, scenario)

    def decide(self, snapshot: Snapshot) -> Deployment:
        self._fit.check_size(snapshot)
        return super().decide(snapshot)


def load_policy(
    path: Path | Location, scenario: Scenario, name: str | None = None, networks: Sequence[str] = ()
) -> LearnedPolicy:
    """The policy in a policy file, a checkpoint or a run folder."""
    return LoadedPolicy(read_policy(path, networks), scenario, name or str(path))


def shipped_path(name: str, scenario: Scenario) -> Path:
    """`pretrained` is one of two files, by the scenario's rule of rebuilding twins."""
    shared = "mobile" if scenario.actions_carry_over else "paper"
    return _PRETRAINED / f"{'local' if name == 'pretrained_local' else shared}.safetensors"
