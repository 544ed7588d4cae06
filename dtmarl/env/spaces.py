"""The sizes of an environment's spaces, and the spaces in a form that a file can hold."""

import json
from collections.abc import Mapping
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from gymnasium import spaces as gym

from dtmarl.config.settings import Count, Settings
from dtmarl.env.action_spaces import ActionSpace, Part, members_of
from dtmarl.env.guarded import GuardedEnv
from dtmarl.errors import UserError

GymSpaces = Mapping[Any, tuple[Any, Any]]
"""Each agent's observation space and action space, in the order of `possible_agents`."""


class AgentSpaces(Settings):
    name: str
    observation_size: Count
    action_size: Count  # the columns of `ActionSpace`
    is_discrete: bool
    is_bounded: bool
    several: tuple[Part, ...] = ()  # the parts of an action that has more than one

    @property
    def parts(self) -> tuple[Part, ...]:
        whole = {"is_discrete": self.is_discrete, "is_bounded": self.is_bounded}
        return self.several or (Part(size=self.action_size, **whole),)

    @property
    def is_choice(self) -> np.ndarray:
        """For each column of its action."""
        return np.concatenate([[each.is_discrete] * each.size for each in self.parts])


class Spaces(Settings):
    """The sizes that a network is built for."""

    agents: tuple[AgentSpaces, ...]
    state_size: int  # 0: the critic sees all observations instead

    @property
    def observation_size(self) -> int:
        return sum(each.observation_size for each in self.agents)

    @property
    def action_size(self) -> int:
        return sum(each.action_size for each in self.agents)

    @cached_property
    def parts(self) -> list[Part]:
        return [part for each in self.agents for part in each.parts]

    @cached_property
    def mask_size(self) -> int:
        """The columns after the observations that mark the forbidden choices."""
        return self.action_size * any(each.is_discrete for each in self.parts)

    @cached_property
    def observation_slices(self) -> list[slice]:
        return _slices([each.observation_size for each in self.agents])

    @cached_property
    def action_slices(self) -> list[slice]:
        return _slices([each.action_size for each in self.agents])


def gym_spaces(env: GuardedEnv) -> GymSpaces:
    return {agent: env.spaces_of(agent) for agent in env.possible_agents}


def sizes_of(spaces: GymSpaces, environment: str) -> Spaces:
    """Without a state. It refuses, by name, a space that the networks cannot handle."""
    found = []
    for agent, (seen, action) in spaces.items():
        if not _has_fixed_size(seen):
            raise UserError(
                f"{environment}: the observation space of {agent} is {seen!r:.80}; supported are "
                "Box, Discrete, MultiDiscrete and MultiBinary, and a Dict or Tuple of those"
            )
        try:
            parts = ActionSpace(action).parts
        except ValueError as error:
            raise UserError(
                f"{environment}: the action space of {agent} is {action!r:.80}; {error}"
            ) from None
        found.append(
            AgentSpaces(
                name=str(agent),
                observation_size=gym.flatdim(seen),
                action_size=sum(each.size for each in parts),
                is_discrete=all(each.is_discrete for each in parts),
                is_bounded=all(each.is_bounded for each in parts),
                several=tuple(parts) if len(parts) > 1 else (),
            )
        )
    return Spaces(agents=tuple(found), state_size=0)


def spaces_to_text(spaces: GymSpaces) -> str:
    return json.dumps({str(agent): [*map(_described, own)] for agent, own in spaces.items()})


def spaces_from_text(text: str) -> GymSpaces:
    return {agent: (_built(*seen), _built(*act)) for agent, (seen, act) in json.loads(text).items()}


def _described(space: Any) -> list[Any]:
    def short(bounds: np.ndarray) -> Any:
        return bounds.flat[0].item() if len(np.unique(bounds)) == 1 else bounds.tolist()

    match space:
        case gym.Dict():
            members = space.spaces.items()
            return ["Dict", *([k if type(k) is int else str(k), _described(v)] for k, v in members)]
        case gym.Tuple():
            return ["Tuple", *map(_described, space.spaces)]
        case gym.Box():
            return ["Box", short(space.low), short(space.high), space.shape, str(space.dtype)]
        case gym.MultiDiscrete():
            return ["MultiDiscrete", space.nvec.tolist(), str(space.dtype), space.start.tolist()]
        case gym.MultiBinary():
            return ["MultiBinary", np.asarray(space.n).tolist()]
    return ["Discrete", int(space.n), int(space.start)]


def _built(kind: str, *values: Any) -> Any:
    match kind, values:
        case "Dict", _:
            return gym.Dict([(key, _built(*each)) for key, each in values])
        case "Tuple", _:
            return gym.Tuple([_built(*each) for each in values])
        case "Box", (low, high, shape, dtype):
            low, high = (np.full(shape, each, dtype) for each in (low, high))
            return gym.Box(low, high, dtype=dtype)
        case "MultiDiscrete", (sizes, dtype, start):
            return gym.MultiDiscrete(sizes, dtype, start=start)
        case "MultiBinary", (shape,):
            return gym.MultiBinary(shape)
    return gym.Discrete(values[0], start=values[1])


def _has_fixed_size(space: Any) -> bool:
    if isinstance(space, gym.Dict | gym.Tuple):
        return all(_has_fixed_size(each) for _, each in members_of(space))
    return isinstance(space, gym.Box | gym.Discrete | gym.MultiDiscrete | gym.MultiBinary)


def _slices(sizes: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
