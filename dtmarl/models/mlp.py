"""The actor of the textbook algorithms, for any PettingZoo environment: `model=mlp`.

All agents' vectors lie side by side in one row, in the order of `possible_agents`. After the
observations, a row has the marks of forbidden choices, and for a recurrent actor the agents'
memories and a last column for `Memory`. `row` adds what is missing.
"""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from dtmarl.errors import UserError
from dtmarl.models.layers import AgentNetworks, Standardiser, own_network, ownership, perceptron
from dtmarl.models.memory import Memory
from dtmarl.models.mlp_settings import MlpSettings
from dtmarl.models.scheduling import DeviceScorer

_FORBIDDEN = -1e9  # the output for a choice that a mask rules out


class MlpActor(nn.Module):
    """All agents' actors. Each sees its own observation alone.

    An agent's outputs are one number for each value of a choice, and one for each value of a Box.
    In an action, a choice is a one-hot, and [-1, 1] stands for the bounds of a Box. The output for
    a choice that a mask forbids is so low that it is never the largest, and never drawn.

    Attributes:
        is_continuous: (action_size,) true for the values of a Box.
        owner: (action_size, agents) 1 where the column is that agent's.
        part: (action_size, parts) 1 where the column belongs to that choice, or to that Box.
        log_std: (action_size,) a trainable log spread, for a Gaussian policy.
    """

    is_continuous: Tensor
    owner: Tensor
    part: Tensor
    log_std_range = (-5.0, 1.0)  # for the spreads that the networks give

    def __init__(self, settings: MlpSettings) -> None:
        super().__init__()
        self.settings, spaces, groups = settings, settings.spaces, list(settings.groups.values())
        self._sizes = [each.action_size for each in spaces.agents]
        self._outputs = [
            each.action_size * (2 if settings.spreads and not each.is_discrete else 1)
            for each in spaces.agents
        ]
        self._seen, self.memory_size = spaces.observation_size, len(self._sizes) * settings.memory
        self.input_size = self._seen + spaces.mask_size + self.memory_size + bool(settings.memory)
        inputs = [np.r_[each] for each in spaces.observation_slices]
        self._alike = [np.stack([inputs[agent] for agent in group]) for group in groups]
        remembered = self._seen + np.arange(self.memory_size).reshape(len(inputs), -1)
        self.standardise = Standardiser(spaces.observation_size, settings.standardise)
        self.networks = AgentNetworks(
            self._new_network,
            [np.r_[each] for each in zip(inputs, remembered, strict=True)],
            self._outputs,
            groups,
            settings.agent_ids,
        )
        self.memory = Memory(inputs, groups, settings.memory) if settings.memory else None
        self.log_std = nn.Parameter(torch.zeros(spaces.action_size))
        self._part_sizes = [each.size for each in spaces.parts]
        self._is_discrete = [each.is_discrete for each in spaces.parts]
        continuous = ~np.repeat(self._is_discrete, self._part_sizes)
        self.register_buffer("is_continuous", torch.from_numpy(continuous), persistent=False)
        self.register_buffer("owner", ownership(self._sizes), persistent=False)
        self.register_buffer("part", ownership(self._part_sizes), persistent=False)

    def _new_network(self, inputs: int, outputs: int) -> nn.Module:
        own = self.settings
        if own.network:
            return own_network("algo.network", own.network, own.network_kwargs, inputs, outputs)
        if own.game:
            return DeviceScorer(own.game.layout, inputs, own.hidden)
        return perceptron([inputs, *own.hidden, outputs], 0.01)

    def forward(self, observation: Tensor) -> Tensor:
        """All agents' outputs (N, action_size) from their observations (N, observation_size)."""
        return self.with_log_std(observation)[0]

    def with_log_std(self, observation: Tensor) -> tuple[Tensor, Tensor]:
        """The outputs, and their log spreads: the networks' own with `spreads`, else `log_std`."""
        x = self.standardise(observation[:, : self._seen])
        outputs = self.networks(torch.cat([x, self.remember(observation)], 1) if self.memory else x)
        log_std: Tensor = self.log_std
        if self._outputs != self._sizes:
            parts = list(zip(outputs.split(self._outputs, 1), self._sizes, strict=True))
            outputs = torch.cat([part[:, :size] for part, size in parts], 1)
            log_std = torch.cat([part[:, -size:] for part, size in parts], 1) * self.is_continuous
        if self.has_masks(observation):
            outputs = torch.where(self.allowed(observation), outputs, _FORBIDDEN)
        return outputs, log_std

    def allowed(self, observation: Tensor) -> Tensor:
        """(N, action_size), false for forbidden choices. A mask of all zeros forbids nothing."""
        if not self.has_masks(observation):
            return torch.ones_like(self.is_continuous).expand(len(observation), -1)
        is_free = 1 - observation[:, self._seen : self._seen + len(self.owner)]
        return (is_free > 0) | (is_free @ self.part @ self.part.T == 0)

    def remember(self, observation: Tensor) -> Tensor:
        """The agents' memories (N, memory_size) after this step."""
        if self.memory is None:
            return observation[:, :0]
        x = self.standardise(observation[:, : self._seen])
        continues = None if torch.jit.is_tracing() else observation[:, -1]
        return self.memory(x, observation[:, -1 - self.memory_size : -1], continues)

    def row(self, *parts: Tensor) -> Tensor:
        """The first parts of a row of inputs, with zeros for the rest."""
        missing = self.input_size - sum(int(each.shape[1]) for each in parts)
        return nn.functional.pad(torch.cat(parts, 1), (0, missing))

    def sample(self, observation: Tensor, rngs: Sequence[np.random.Generator]) -> Tensor:
        """Actions that are drawn from the policy, with a generator for each row."""
        own, (outputs, log_std) = self.settings, self.with_log_std(observation)
        drawn = [
            (each.standard_normal(len(self.owner)), each.gumbel(size=len(self.owner)))
            for each in rngs
        ]
        gaussian, gumbel = torch.from_numpy(np.array(drawn)).to(outputs).unbind(1)
        spread = (
            log_std.clamp(*self.log_std_range).exp()
            if own.spreads
            else log_std.exp() * (not own.squash)
        )
        return self.greedy(outputs + torch.where(self.is_continuous, spread * gaussian, gumbel))

    def has_masks(self, observation: Tensor) -> bool:
        marks = observation[:, self._seen : self._seen + self.settings.spaces.mask_size]
        return bool(marks.shape[1]) and (torch.jit.is_tracing() or bool(marks.any()))

    def per_agent(self, values: Tensor) -> Tensor:
        """Sum (N, action_size) over each agent's columns, to (N, agents)."""
        return values @ self.owner

    def on_discrete(self, outputs: Tensor, function: Callable[[Tensor], Tensor]) -> Tensor:
        """`outputs`, with `function` applied to the columns (rows, values) of each choice."""
        if not any(self._is_discrete):
            return outputs
        pairs = zip(self._is_discrete, outputs.split(self._part_sizes, 1), strict=True)
        return torch.cat(
            [function(part) if is_discrete else part for is_discrete, part in pairs], 1
        )

    def one_hot(self, outputs: Tensor) -> Tensor:
        """Each choice takes the value with its largest output. A Box stays as it is."""
        return self.on_discrete(outputs, _largest)

    def greedy(self, outputs: Tensor) -> Tensor:
        """The actions without noise, which the saved policy plays."""
        return self.one_hot(self._squashed(outputs))

    def differentiable(self, outputs: Tensor, rng: np.random.Generator) -> Tensor:
        """Actions through which a gradient passes.

        A choice is drawn by the straight-through Gumbel-softmax (Jang et al., 2017).
        """

        def draw(logits: Tensor) -> Tensor:
            soft = (logits + torch.from_numpy(rng.gumbel(size=logits.shape)).to(logits)).softmax(1)
            return _largest(soft) + soft - soft.detach()

        return self.on_discrete(self._squashed(outputs), draw)

    def _squashed(self, outputs: Tensor) -> Tensor:
        if not self.settings.squash:
            return outputs
        return torch.where(self.is_continuous, outputs.tanh(), outputs)

    def can_start_from(self, other: nn.Module) -> bool:
        """Agents that are alike can start from any number of such agents."""
        if not isinstance(other, MlpActor):
            return False
        own, theirs = self.settings, other.settings
        free = {"environment", "sees_snapshots", "network_sha256", "gym_spaces", "masks_in_infos"}
        free |= {
            "gives_values",
            "game",
            *["starts_in_bounds"] * all(a.is_bounded for a in own.spaces.agents),
        }
        if own.are_alike and theirs.are_alike and own.spaces.agents[0] == theirs.spaces.agents[0]:
            free |= {"spaces", "groups"}
        return own.model_dump(exclude=free) == theirs.model_dump(exclude=free)

    def start_from(self, other: "MlpActor") -> None:
        state, agents = other.state_dict(), len(other.settings.spaces.agents)
        for name, own in self.state_dict().items():
            if own.shape != state[name].shape:  # it has a part for each agent
                state[name] = state[name].view(agents, -1).mean(0).repeat(len(self._sizes))
        self.load_state_dict(state)

    def observe(self, observation: Tensor, is_present: Tensor) -> None:
        """Update the inputs' statistics from the rows in which each agent is present."""
        sizes = [each.observation_size for each in self.settings.spaces.agents]
        counts = is_present.repeat_interleave(torch.tensor(sizes, device=observation.device), 1)
        # Agents that are not told apart must be scaled alike.
        pooled = () if self.settings.agent_ids else self._alike
        self.standardise.update(observation[:, : self._seen], counts, pooled)

    def weights_of(self, agent: int) -> dict[str, Tensor]:
        """Views of all that one agent's actions depend on."""
        spaces, groups = self.settings.spaces, self.settings.groups.values()
        group = next(number for number, members in enumerate(groups) if agent in members)
        found = {"log_std": self.log_std.detach()[spaces.action_slices[agent]]}
        for name, each in self.standardise.state_dict(prefix="standardise.").items():
            found[name] = each[spaces.observation_slices[agent]]
        found |= self.networks[group].state_dict(prefix="network.")
        return found | (self.memory[group].state_dict(prefix="memory.") if self.memory else {})

    def by_station(self, seen: Tensor) -> Tensor:
        """The greedy actions (N, B, size) for the stations' observations (N, B, size)."""
        own, stations = self.settings, seen.shape[1]
        if own.are_alike and own.problem:  # then B may be any number
            place, size = own.spaces.observation_slices[0], self._sizes[0]
            outputs = self.networks[0](self.standardise(seen.flatten(0, 1), place))[:, :size]
            outputs = outputs.reshape(-1, stations, size)
        elif stations == len(self._sizes):
            outputs = self(seen.flatten(1)).reshape(-1, stations, self._sizes[0])
        else:
            raise UserError(
                f"this policy tells its stations apart, so it fits only the {len(self._sizes)} "
                f"that it was trained with, not {stations}"
            )
        if self._is_discrete[0]:
            return outputs
        return outputs.tanh() if own.squash else outputs.clamp(-1, 1)


def _largest(logits: Tensor) -> Tensor:
    """The one-hot of each row's largest value."""
    return torch.zeros_like(logits).scatter_(1, logits.argmax(1, keepdim=True), 1)
