"""What an algorithm subclasses, ours or a user's. docs/own-algorithm.md is the guide.

An algorithm states its `Settings`, `build`s its networks, says how to `explore`, and names its
`losses`. Sampling, replay, optimisers, checkpoints and the RLlib config follow from those.
A comment beside a setting is its line in `dtmarl train algo=NAME --help`.
"""

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import Any, ClassVar, Literal, Protocol, Self, TypeVar

import numpy as np
import torch
from pydantic import model_validator
from pydantic_core import to_jsonable_python
from torch import Tensor, nn

from dtmarl.algorithms.common.batches import Transitions
from dtmarl.algorithms.common.settings import CentralisedSettings, Rate, Widths
from dtmarl.config.plugins import Kwargs, PluginName
from dtmarl.config.settings import Count, NonNegative, Positive, Probability, Whole
from dtmarl.models.layers import Build, ReturnScale, own_network, perceptron
from dtmarl.models.mlp import MlpActor
from dtmarl.models.mlp_critic import (
    CentralCritic,
    Critic,
    IndependentCritic,
    PerceptronCritic,
    PooledCritic,
)
from dtmarl.models.mlp_settings import MlpSettings
from dtmarl.models.scheduling import DeviceCritic

Network = TypeVar("Network", bound=nn.Module)

_RETURN_MEMORY_ROUNDS = 20  # how long an on-policy algorithm's scale of returns remembers


class Loss(Protocol):
    """A function of a batch and a generator, which gives the number to minimise."""

    def __call__(self, batch: Any, rng: np.random.Generator, /) -> Tensor: ...


class Algorithm(nn.Module, ABC):
    """What `OffPolicyAlgorithm` and `OnPolicyAlgorithm` share. Subclass one of those.

    Its networks, parameters and buffers are its whole state, and are what a checkpoint holds.

    Attributes:
        action_spaces: Those that it takes, of "Discrete", "Box" and "unbounded Box". It then also
            takes the spaces that are made of those, such as MultiDiscrete or a Dict.
        settings: The run's `algo` keys.
        discount: Gamma.
        agents: The number of agents.
        observation_size, state_size, action_size: The widths of those rows, for all agents.
        actor: From `new_actor`. It is saved as the policy.
    """

    class Settings(CentralisedSettings):
        name: str = ""
        hidden: Widths = (64, 64)  # of each actor
        network: PluginName | None = None  # file.py:Class, in place of each actor's perceptron
        network_kwargs: Kwargs = {}  # for that class, such as {width:32}  # noqa: RUF012
        share_weights: bool = True  # among agents with equal spaces, named alike but for a number
        agent_ids: bool | None = None  # tell shared networks whose turn it is; null: by the task
        critic: Literal["central", "independent"] = "central"  # or independent: of one agent alone
        critic_hidden: Widths = (128, 128)
        critic_network: PluginName | None = None  # as `network`, for the critics
        critic_network_kwargs: Kwargs = {}  # for that class  # noqa: RUF012
        critic_per_agent: bool = False  # a central network for each agent, rather than an output
        critic_pools: bool | None = None  # over alike agents; null: on prices and in scheduling
        critic_sees_observations: bool = True  # beside state(); false: state() alone, if it exists
        standardise: bool = True  # inputs and returns, by their running mean and spread
        starts_in_bounds: bool = True  # an output of 0 lies within the bound of a half-bounded Box
        discount: Probability | None = None  # gamma; null: docs/algorithms.md says which

        updates_per_round: Count = 50  # iterations between two rounds of sampling
        states_per_round: Count = 600  # at least; a round is whole episodes
        shards: Count = 2  # pieces of a round: the most runners that can work at once
        parallel_envs: Count = 16  # the most copies of the environment that a runner steps together
        episode_slots: Count | None = None  # cuts episodes off; null: by the environment
        warm_start_rounds: Whole = 10  # after a warm start, in which the actor does not learn yet

        batch_states: Count = 256
        learning_rate: Positive = 2e-3  # the actor's
        critic_learning_rate: Positive = 3e-3  # that of every other network
        muon_ratio: NonNegative = 3.0  # Muon trains wide layers, at this times those rates; 0: Adam
        halving_iterations: Whole = 8000  # rates fall as 1 / (1 + iteration / this); 0 keeps them
        max_gradient_norm: Positive | None = 1.0  # of each network; null: no limit

        on_prices: ClassVar[dict[str, Any]] = {"critic_hidden": (64, 64), "muon_ratio": 0.0}
        """The defaults that differ on our environment's prices. A subclass's add to its base's."""
        on_scheduling: ClassVar[dict[str, Any]] = {
            "hidden": (32, 32), "critic_hidden": (32, 32), "muon_ratio": 0.0,
            "states_per_round": 4096, "halving_iterations": 600, "critic_learning_rate": 1e-2,
        }  # fmt: skip
        """Likewise, for task=scheduling."""

        @classmethod
        def defaults_for(cls, problem: str) -> dict[str, Any]:
            """`problem` is "prices", "scheduling", or empty for any other."""
            values = usual = cls.default_values()
            for each in reversed(cls.__mro__) if problem else ():
                restated = usual.keys() & inspect.get_annotations(each).keys()
                values = values | {key: usual[key] for key in restated}
                values |= to_jsonable_python(vars(each).get(f"on_{problem}", {}))
            return values

        @property
        def code(self) -> dict[str, str]:
            keys = ("name", "network", "critic_network")
            return {f"algo.{key}": v for key in keys if ":" in (v := getattr(self, key) or "")}

        @property
        def may_pool(self) -> bool:
            is_own = self.critic_network or self.critic_per_agent
            return self.critic == "central" and self.share_weights and not is_own

        @model_validator(mode="after")
        def _check_used(self) -> Self:
            for key in ("network", "critic_network"):
                if getattr(self, f"{key}_kwargs") and not getattr(self, key):
                    raise ValueError(f"{key}_kwargs go to algo.{key}, which is not set")
            if self.critic_per_agent and self.critic != "central":
                raise ValueError("critic_per_agent needs algo.critic=central")
            if self.critic_pools and not self.may_pool:
                raise ValueError(
                    "critic_pools needs share_weights and a central critic, and goes with neither "
                    "critic_network nor critic_per_agent"
                )
            return self

    action_spaces: ClassVar[tuple[str, ...]] = ("Discrete", "Box")
    actor: MlpActor

    def __init__(self, settings: Any, team: MlpSettings, state_size: int, discount: float) -> None:
        super().__init__()
        self.settings, self.discount, self.agents = settings, discount, len(team.spaces.agents)
        self._team, self.state_size = team, state_size
        extra = team.spaces.mask_size + self.agents * team.memory + bool(team.memory)
        self.observation_size = team.spaces.observation_size + extra
        self.action_size = team.spaces.action_size
        self._targets: dict[nn.Module, nn.Module] = {}  # the network that each target follows
        self._target_weights: list[tuple[Tensor, Tensor]] = []  # the same, weight by weight
        self.build()
        self._weights: dict[str, list[Tensor]] = {}  # those that are trained, by their attribute
        for name, weight in self.named_parameters(remove_duplicate=False):
            own = self._weights.get(network := name.partition(".")[0], [])
            if weight.requires_grad and all(weight is not each for each in own):
                self._weights[network] = [*own, weight]

    @abstractmethod
    def build(self) -> None:
        """Set `self.actor`, and any other networks or parameters, as attributes."""

    @abstractmethod
    def explore(self, observation: Tensor, iteration: int, rng: np.random.Generator) -> Tensor:
        """The actions to play (N, action_size), for observations (N, observation_size)."""

    @abstractmethod
    def losses(self, iteration: int) -> dict[Any, Loss]:
        """The networks to update in this iteration, in order, each with its loss.

        A key is an attribute's name, or a tuple of names. A loss changes only those networks.
        """

    def prepare(self, episodes: Transitions) -> dict[str, Tensor]:
        """Take in a round of episodes before it is stored, and return any columns to add to it.

        The rows are in the order of time, and each episode ends with one in which nobody acts.
        This updates the statistics of inputs and returns, so an override should call it.
        """
        self.actor.observe(episodes.now.observation, episodes.now.present)
        for critic in self._parts(Critic):
            critic.observe(episodes.now)
        if scales := [each for each in self._parts(ReturnScale) if self._needs_returns(each)]:
            returns = episodes.discounted_sums(episodes.reward, self.discount)
            for scale in scales:
                scale.update(returns, episodes.acts)
        return {}

    def unused(self) -> dict[str, str]:
        """The keys without effect in this run, each with the reason. Setting one warns."""
        settings, reasons = self.settings, {}
        for key in ("", "critic_"):
            if getattr(settings, f"{key}network"):
                reasons[f"{key}hidden"] = f"algo.{key}network replaces the perceptron"
        if settings.critic == "independent":
            reasons["critic_sees_observations"] = "the critic is independent"
        if any(self._parts(DeviceCritic)):
            reasons["critic_sees_observations"] = "the critic reads every device from state()"
        if not any(self._parts(Critic)):
            keys = ["critic", "critic_network", "critic_per_agent"]
            if len(self._weights) == 1:  # else a network of the algorithm's own may use these
                keys += ["critic_hidden", "critic_learning_rate", "critic_sees_observations"]
            reasons |= dict.fromkeys(keys, f"{settings.label} builds no critic from it here")
        if settings.critic_pools and not any(
            [*self._parts(PooledCritic), *self._parts(DeviceCritic)]
        ):
            reasons["critic_pools"] = "it needs a critic for agents that all share one network"
        if max(map(len, self._team.groups.values())) == 1:
            reasons["agent_ids"] = "no agents share a network"
        if not self._targets:
            reasons["target_rate"] = "there is no target network"
        return reasons

    def new_actor(
        self, *, squash: bool = False, spreads: bool = False, values: bool = False
    ) -> MlpActor:
        """All agents' actors, as `hidden` or `network` and `share_weights` ask.

        Args:
            squash: Whether the action for a Box is the tanh of the output. Else it is clipped.
            spreads: Whether the networks also give a log spread for each value of a Box.
            values: Whether the outputs are Q-values, so that there is nothing to draw from.
        """
        team = self._team.replace(squash=squash, spreads=spreads, gives_values=values)
        # Our own observations are scaled already, in a way that holds at any K and B.
        is_scaled = team.game or (team.sees_snapshots and team.actions != "bids")
        return MlpActor(team.replace(standardise=False) if is_scaled else team)

    def new_critic(self, *, actions: bool, outputs: int | None = None) -> Critic:
        """A critic, as the `critic` keys ask.

        Args:
            actions: Whether it is Q, of the state and the actions. Else it is V.
            outputs: For one central network with that many outputs, rather than one an agent.
        """
        settings, team, returns = self.settings, self._team, self.new_return_scale()
        hidden, name = settings.critic_hidden, settings.critic_network
        build: Build = (
            partial(own_network, "algo.critic_network", name, settings.critic_network_kwargs)
            if name
            else lambda inputs, outputs: perceptron([inputs, *hidden, outputs], last_gain=0.1)
        )
        if outputs is None and settings.critic == "independent":
            return IndependentCritic(team, returns, actions, build)
        pools = team.problem if settings.critic_pools is None else settings.critic_pools
        if outputs is None and pools and settings.may_pool and len(team.groups) == 1:
            if team.game:
                return DeviceCritic(team, returns, actions, hidden)
            return PooledCritic(team, self.state_size, returns, actions, hidden)
        is_split = outputs is None and settings.critic_per_agent
        sizes = [1] * self.agents if is_split else [outputs or self.agents]
        if name or is_split:
            return CentralCritic(team, self.state_size, returns, actions, build, sizes)
        return PerceptronCritic(team, self.state_size, returns, actions, [*hidden, *sizes])

    def new_return_scale(self) -> ReturnScale:
        """What a critic has as `returns`, for values that come from another network."""
        return ReturnScale(self.agents, self.settings.standardise)

    def _needs_returns(self, scale: ReturnScale) -> bool:
        return True

    def _parts(self, kind: type[Network]) -> Iterator[Network]:
        copies = {part for target in self._targets for part in target.modules()}
        return (each for each in self.modules() if isinstance(each, kind) and each not in copies)


class OffPolicyAlgorithm(Algorithm):
    """Its losses get `Transitions`, drawn uniformly from a replay buffer."""

    class Settings(Algorithm.Settings):
        warmup_states: Whole = 2000  # the first round: this many, with random actions
        epsilon: Probability = 0.05  # the share of actions that are random after that
        replay_states: Count | None = None  # null: 200,000, or as many as fit into 128 MB
        n_step: Count = 2  # rewards summed before the next state's value takes over
        target_rate: Rate = 0.06  # tau: how far the target networks follow in each iteration

        on_prices: ClassVar[dict[str, Any]] = {
            "states_per_round": 2000, "epsilon": 0.0, "halving_iterations": 2000,
            "learning_rate": 3e-4, "critic_learning_rate": 6e-3,
        }  # fmt: skip
        on_scheduling: ClassVar[dict[str, Any]] = {"updates_per_round": 150, "n_step": 1}

    def target_of(self, network: Network) -> Network:
        """A copy that is not trained, but follows `network` in `update_targets`."""
        target = copy.deepcopy(network).requires_grad_(False).eval()
        self._targets[target] = network
        self._target_weights += zip(target.parameters(), network.parameters(), strict=True)
        return target

    def random_share(self, iteration: int) -> float:
        """How often an agent plays a random action in place of the one from `explore`."""
        return self.settings.epsilon

    @torch.no_grad()
    def update_targets(self, iteration: int) -> None:
        """Called after each iteration: target = (1 - tau) target + tau network."""
        if self._target_weights:
            targets, weights = zip(*self._target_weights, strict=True)
            torch._foreach_lerp_(targets, weights, self.settings.target_rate)


class OnPolicyAlgorithm(Algorithm):
    """Its losses get `Samples`: shuffled minibatches of the latest round, for several epochs.

    Its `prepare` works out the advantages, and keeps a critic's `returns` up to date.
    """

    class Settings(Algorithm.Settings):
        updates_per_round: Count = 24  # iterations between two rounds: 6 epochs of 4 batches
        states_per_round: Count = 1000
        batch_states: Count = 250
        learning_rate: Positive = 1e-3
        halving_iterations: Whole = 3000
        recurrent: bool = False  # each actor also gets the state of a GRU on its observations
        recurrent_width: Count = 64
        recurrent_steps: Count = 64  # through which the gradient reaches back

        on_prices: ClassVar[dict[str, Any]] = {"learning_rate": 3e-3}
        on_scheduling: ClassVar[dict[str, Any]] = {
            "states_per_round": 4096, "batch_states": 128, "updates_per_round": 64,
            "learning_rate": 3e-3, "halving_iterations": 600,
        }  # fmt: skip

    def unused(self) -> dict[str, str]:
        keys = () if self.settings.recurrent else ("recurrent_width", "recurrent_steps")
        return super().unused() | dict.fromkeys(keys, "algo.recurrent is false")

    def new_return_scale(self) -> ReturnScale:
        memory = _RETURN_MEMORY_ROUNDS * self.settings.states_per_round
        return ReturnScale(self.agents, self.settings.standardise, memory)

    def _needs_returns(self, scale: ReturnScale) -> bool:
        """Only the first round's, so that the untrained critic starts on the right scale."""
        return not scale.count.any()
