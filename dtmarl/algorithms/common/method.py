"""The three choices behind a run: a `Task`, and a `Method`, which is one algorithm on one model.

The training loop and the RLlib classes know none of them, and leave the work to the method.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor, nn

from dtmarl.algorithms.common.replay import Replay
from dtmarl.algorithms.common.settings import CentralisedSettings
from dtmarl.env.episodes import Act
from dtmarl.env.guarded import EnvPool, EnvSource, GuardedEnv, Listener
from dtmarl.env.parallel import agent_names
from dtmarl.errors import UserError
from dtmarl.network.scenario import Scenario
from dtmarl.objective.probe import Dynamics, dynamics_of
from dtmarl.storage.tensor_file import Arrays

if TYPE_CHECKING:
    from dtmarl.algorithms.placement.mix import Mix

ROUNDS = 2**32
"""Random streams take no negative number, so a round before the first is counted back from this."""
FIRST_FITTING_ROUND = ROUNDS // 2

Optimizers = Mapping[str, torch.optim.Optimizer]
Losses = list[tuple[str, Tensor]]
"""Terms to be summed, each with the name that it is reported under."""
Backward = Callable[[Sequence[str]], dict[str, float]]
"""Sets the gradients of the named networks for the present batch, and returns their losses."""


@dataclass(frozen=True)
class Task:
    """What is to be learned, and for how long."""

    source: EnvSource
    scenario: Scenario | None  # None if the environment is not ours
    is_wrapped: bool
    seed: int
    iterations: int  # where schedules end
    mix: "Mix | None" = None
    groups: dict[str, tuple[int, ...]] | None = None  # agents that the user has share weights
    has_warm_start: bool = False

    @cached_property
    def dynamics(self) -> Dynamics:
        """Those of the scenario's objective, which is probed once for training and validation."""
        assert self.scenario is not None
        return dynamics_of(self.scenario)


@dataclass
class Shard:
    """One piece of a round of sampling."""

    arrays: Arrays  # rows for the replay buffer
    lengths: list[int]  # of each episode
    returns: list[dict[Any, float]]  # of each episode, by agent
    agent_steps: dict[Any, int]
    warnings: list[str] = field(default_factory=list)


class Method(ABC):
    """It keeps no state: what training changes lies in the module, the optimisers and the replay.

    Schedules and random numbers follow from the seed and the iteration, so they need no saving.
    """

    updates_per_step = 20  # few enough for a live progress bar and a prompt stop
    replay_states = 0  # to keep beyond the latest round
    uses_discount = True  # whether the discount can change what is learned
    critic_warmup = 0  # updates of the critic before the actor's first
    has_one_world = False  # whether a process can hold only one copy of the environment
    reports_return = False  # whether metrics.csv gets that of the episodes with exploration
    plays_anywhere = False  # whether sampling needs no environment, and so no env runner

    def __init__(self, task: Task, settings: CentralisedSettings) -> None:
        self.task = task
        self.settings = settings
        self.notes: list[str] = []  # what the user should know of how the task will be learned

    @cached_property
    def _agents(self) -> list[str]:
        """Their names: our stations', unless a subclass sets others."""
        assert self.task.scenario is not None
        return agent_names(self.task.scenario)

    @property
    def fitting_rounds(self) -> int:
        """The rounds before the first, in which the critic catches up with a warm start's actor."""
        return self.settings.warm_start_rounds if self.task.has_warm_start else 0

    @abstractmethod
    def networks(self) -> nn.Module:
        """A new module that holds the `actor` and all other networks. The rest get it back."""

    def notes_on(self, module: Any) -> list[str]:
        """`notes`, and any that only the networks show."""
        return self.notes

    def weights_of(self, module: Any, networks: Sequence[str]) -> list[Tensor] | None:
        """The only weights that a loss of these networks may change, if it could reach others."""
        return None

    @abstractmethod
    def optimizers(self, module: Any) -> Optimizers: ...

    @abstractmethod
    def sample(
        self, module: Any, envs: EnvPool, round_: int, shard: int, listener: Listener | None
    ) -> Shard:
        """Play whole episodes with exploration. They depend on nothing but the arguments."""

    @abstractmethod
    def start_from(self, module: Any, actor: Any) -> None:
        """Take the first weights from a saved actor."""

    def receive(self, module: Any, shards: list[Arrays]) -> list[Arrays]:
        """Learn what is learned once a round, and give the rows as the replay should hold them."""
        return shards

    @abstractmethod
    def draw(self, replay: Replay, iteration: int, rng: np.random.Generator) -> Arrays: ...

    @abstractmethod
    def losses(
        self,
        module: Any,
        batch: Arrays,
        networks: Sequence[str],
        iteration: int,
        rng: np.random.Generator,
    ) -> Losses:
        """Means over the batch. They may reach only the weights of `networks`."""

    @abstractmethod
    def update(
        self, module: Any, optimizers: Optimizers, backward: Backward, iteration: int
    ) -> dict[str, float]:
        """One step of actor and critic, or for a negative `iteration` of the critic alone."""

    @abstractmethod
    def player(self, actor: Any, env: GuardedEnv) -> Act:
        """The actor without noise, for environments like `env`."""

    @abstractmethod
    def infer(self, actor: Any, batch: Any, agent: str | None) -> dict[str, Any]:
        """RLlib's `forward_inference` on a batch of one agent."""

    @abstractmethod
    def spaces_of(self, agent: str | None) -> tuple[Any, Any] | None:
        """The observation and action space of an agent, or of all if one module serves for any."""

    def agent_weights(self, actor: Any, agent: str) -> dict[str, Tensor]:
        """Views of the weights by which one agent acts."""
        return actor.state_dict()

    def restored(self, shard: Arrays) -> Arrays:
        """A shard from a checkpoint's replay, as the replay holds it today."""
        return shard

    def policy_of(self, agent: str) -> str:
        """The name under which RLlib's results list an agent's policy."""
        groups = (self.task.groups or {}).items()
        found = (name for name, members in groups if self._agents.index(agent) in members)
        return next(found, "default_policy")

    def agent_of(self, module_id: str) -> str | None:
        """The agent whose network `get_module` means by this name, if there is one."""
        if members := (self.task.groups or {}).get(module_id):
            return self._agents[members[0]]
        return module_id if module_id in self._agents else None


def clip_gradients(weights: Iterable[Tensor], norm: float | None, iteration: int) -> None:
    if not nn.utils.clip_grad_norm_(weights, norm or math.inf, foreach=True).isfinite():
        raise UserError(
            f"training diverged at iteration {iteration}; "
            "try a lower algo.learning_rate or algo.critic_learning_rate"
        )
