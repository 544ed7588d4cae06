"""The critics of the textbook algorithms: a value for each agent, central or independent."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from dtmarl.models.layers import (
    AgentNetworks,
    Build,
    ReturnScale,
    Standardiser,
    ownership,
    perceptron,
)
from dtmarl.models.mlp_settings import MlpSettings


class Observed(NamedTuple):
    """What is known before the agents act, in each of N steps.

    Attributes:
        observation: (N, observation_size) all agents' observations side by side, and then any
            masks and memories, which the actor reads by itself.
        state: (N, state_size) what a central critic sees: `state()` and the observations.
        present: (N, agents) 1 for the agents in play. The others' observations are 0.
    """

    observation: Tensor
    state: Tensor
    present: Tensor


class Critic(nn.Module):
    """Each agent's V, or with actions its Q, in the units of `returns`.

    Attributes:
        returns: Has `normalise` and `denormalise`, between rewards' units and the critic's.
    """

    owner: Tensor
    part: Tensor
    networks: AgentNetworks  # unless a subclass computes its values in another way
    reads = "state"  # a field of `Observed`

    def __init__(self, team: MlpSettings, inputs: int, returns: ReturnScale) -> None:
        super().__init__()
        self.standardise, self.returns = Standardiser(inputs, team.standardise), returns
        self.register_buffer("owner", ownership([a.action_size for a in team.spaces.agents]), False)
        self.register_buffer("part", ownership([each.size for each in team.spaces.parts]), False)

    def forward(self, seen: Observed, actions: Tensor | None = None) -> Tensor:
        """(N, agents), for the joint `actions` (N, action_size)."""
        return self._values(self._inputs(seen), self._played(seen, actions))

    def each_alone(self, seen: Observed, actions: Tensor, others: Tensor) -> Tensor:
        """(N, agents): agent i's Q if it takes its part of `actions`, and the rest of `others`.

        So the gradient of an agent's value reaches only its own action.
        """
        others = self._played(seen, others.detach())
        joint = others[:, None] + (actions - others)[:, None] * self.owner.T
        return self._alternatives(seen, joint).diagonal(dim1=1, dim2=2)

    def each_choice(self, seen: Observed, others: Tensor) -> Tensor:
        """(N, action_size): an agent's Q for each value of a choice, if all else is `others`."""
        kept = 1 - self.part @ self.part.T
        joint = self._played(seen, others)[:, None] * kept + torch.eye(len(kept)).to(kept)
        return (self._alternatives(seen, joint) * self.owner).sum(2)

    def observe(self, seen: Observed) -> None:
        """Update the statistics by which the inputs are standardised."""
        self.standardise.update(self._read(seen)[seen.present.any(1)])

    def _read(self, seen: Observed) -> Tensor:
        """Without the masks and memories at the end of a row of observations."""
        return getattr(seen, self.reads)[:, : len(self.standardise.mean)]

    def _inputs(self, seen: Observed) -> Tensor:
        return torch.cat([self.standardise(self._read(seen)), seen.present - 1], 1)

    def _played(self, seen: Observed, actions: Tensor | None) -> Tensor:
        """An agent that is out of play takes no action."""
        return seen.present[:, :0] if actions is None else actions * (seen.present @ self.owner.T)

    def _values(self, x: Tensor, actions: Tensor) -> Tensor:
        return self.networks(torch.cat([x, actions], 1))

    def _alternatives(self, seen: Observed, joint: Tensor) -> Tensor:
        """(N, M, agents), for M joint actions (N, M, action_size) in each step."""
        x = self._inputs(seen).repeat_interleave(joint.shape[1], 0)
        return self._values(x, joint.flatten(0, 1)).unflatten(0, joint.shape[:2])


class PerceptronCritic(Critic):
    """The default: one perceptron. Its first layer takes the state once for many actions."""

    def __init__(
        self,
        team: MlpSettings,
        inputs: int,
        returns: ReturnScale,
        actions: bool,
        widths: Sequence[int],
    ) -> None:
        super().__init__(team, inputs, returns)
        self._slices = team.spaces.action_slices
        self.of_state = nn.Linear(inputs + len(self._slices), widths[0])
        self.of_actions = nn.Linear(len(self.owner), widths[0], False) if actions else None
        self.rest = nn.Sequential(nn.ReLU(), *perceptron(widths, last_gain=0.1))

    def each_alone(self, seen: Observed, actions: Tensor, others: Tensor) -> Tensor:
        """The first layer is linear in the actions, so one agent's change is simply added."""
        assert self.of_actions is not None, "this critic was built without actions"
        with torch.no_grad():
            others = self._played(seen, others)
            joint = self.of_state(self._inputs(seen)) + self.of_actions(others)
        change, weight = actions - others, self.of_actions.weight.detach()
        each = [change[:, own] @ weight[:, own].T for own in self._slices]
        return self.rest(joint[:, None] + torch.stack(each, 1)).diagonal(dim1=1, dim2=2)

    def _values(self, x: Tensor, actions: Tensor) -> Tensor:
        hidden = self.of_state(x)
        return self.rest(hidden if self.of_actions is None else hidden + self.of_actions(actions))

    def _alternatives(self, seen: Observed, joint: Tensor) -> Tensor:
        return self._values(self._inputs(seen)[:, None], joint)


class CentralCritic(Critic):
    """Any networks, each of the state and all actions. Their `outputs` lie side by side."""

    def __init__(
        self,
        team: MlpSettings,
        inputs: int,
        returns: ReturnScale,
        actions: bool,
        build: Build,
        outputs: Sequence[int],
    ) -> None:
        super().__init__(team, inputs, returns)
        row = np.arange(inputs + len(team.spaces.agents) + actions * len(self.owner))
        apart = [[number] for number in range(len(outputs))]
        self.networks = AgentNetworks(build, [row] * len(outputs), outputs, apart)


class IndependentCritic(Critic):
    """Each agent's network sees its own observation and action. They are shared as actors are."""

    reads = "observation"

    def __init__(
        self, team: MlpSettings, returns: ReturnScale, actions: bool, build: Build
    ) -> None:
        spaces = team.spaces
        super().__init__(team, spaces.observation_size, returns)
        start = spaces.observation_size + len(spaces.agents)
        inputs = [
            np.r_[seen, start + np.r_[acted]] if actions else np.r_[seen]
            for seen, acted in zip(spaces.observation_slices, spaces.action_slices, strict=True)
        ]
        self.networks = AgentNetworks(
            build, inputs, [1] * len(inputs), team.groups.values(), team.agent_ids
        )

    def each_alone(self, seen: Observed, actions: Tensor, others: Tensor) -> Tensor:
        return self(seen, actions)


class PooledCritic(Critic):
    """For agents that are alike. One network encodes each agent's observation and action, and a
    second gives an agent's value from its own code and the mean of all codes.

    So what is learned of one agent holds for all, and the work grows only with their number.
    """

    reads = "observation"

    def __init__(
        self,
        team: MlpSettings,
        state_size: int,
        returns: ReturnScale,
        actions: bool,
        widths: Sequence[int],
    ) -> None:
        spaces, width = team.spaces, widths[0]
        super().__init__(team, spaces.observation_size, returns)
        agents, own = len(spaces.agents), spaces.agents[0]
        self._alike = [np.arange(spaces.observation_size).reshape(agents, -1)]
        self.of_observation = nn.Linear(own.observation_size, width)
        self.of_action = nn.Linear(own.action_size, width, False) if actions else None
        self.of_id = nn.Parameter(torch.zeros(1, agents, width)) if team.agent_ids else None
        self.encoder = nn.Sequential(nn.ReLU(), *perceptron([width, width], 2**0.5), nn.ReLU())
        self.of_mean, self.of_own = (nn.Linear(width, (widths[1:] or widths)[0]) for _ in range(2))
        self.rest = nn.Sequential(
            nn.ReLU(), *perceptron([*(widths[1:] or widths), 1], last_gain=0.1)
        )
        self.standardise_state = Standardiser(state_size, team.standardise)
        self.of_state = nn.Linear(state_size, width) if spaces.state_size else None

    def forward(self, seen: Observed, actions: Tensor | None = None) -> Tensor:
        codes = self._codes(seen, self._first_layer(seen), actions)
        return self._head(codes, codes.mean(1, keepdim=True))[..., 0]

    def each_alone(self, seen: Observed, actions: Tensor, others: Tensor) -> Tensor:
        with torch.no_grad():
            first = self._first_layer(seen)
        own = self._codes(seen, first, actions)
        with torch.no_grad():
            codes = own.detach() if others is actions else self._codes(seen, first, others)
        mean = codes.mean(1, keepdim=True) + (own - codes) / codes.shape[1]
        return self._head(own, mean)[..., 0]

    def each_choice(self, seen: Observed, others: Tensor) -> Tensor:
        assert self.of_action is not None, "this critic was built without actions"
        first = self._first_layer(seen)
        codes = self._codes(seen, first, others)[:, :, None]
        size, agents = self.of_action.in_features, first.shape[1]
        kept = 1 - (self.part @ self.part.T)[:size, :size]
        varied = others.unflatten(1, (agents, 1, size)) * kept + torch.eye(size).to(kept)
        own = self.encoder(first[:, :, None] + self.of_action(varied))
        mean = codes.mean(1, keepdim=True) + (own - codes) / codes.shape[1]
        return self._head(own, mean).flatten(1)

    def observe(self, seen: Observed) -> None:
        rows = seen.present.any(1)
        self.standardise.update(self._read(seen)[rows], pooled=self._alike)
        if self.of_state is not None:
            self.standardise_state.update(seen.state[rows])

    def _first_layer(self, seen: Observed) -> Tensor:
        own = self.standardise(self._read(seen)).unflatten(1, self._alike[0].shape)
        first = self.of_observation(own) + (0 if self.of_id is None else self.of_id)
        if self.of_state is not None:
            first = first + self.of_state(self.standardise_state(seen.state))[:, None]
        return first

    def _codes(self, seen: Observed, first: Tensor, actions: Tensor | None) -> Tensor:
        if actions is not None and self.of_action is not None:
            first = first + self.of_action(actions.unflatten(1, (first.shape[1], -1)))
        return self.encoder(first) * seen.present[..., None]

    def _head(self, own: Tensor, mean: Tensor) -> Tensor:
        return self.rest(self.of_own(own) + self.of_mean(mean))
