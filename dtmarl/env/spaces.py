"""Any environment's observations and actions as flat rows, with all agents side by side."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np
from gymnasium import spaces as gym

from dtmarl.config.settings import Count, Settings
from dtmarl.env.guarded import GuardedEnv
from dtmarl.env.observations import Vectors
from dtmarl.errors import UserError

_PROBED_STEPS = 5
_TELLING_VALUES = 16  # with so many different values, a match is no coincidence


class AgentSpaces(Settings):
    name: str
    observation_size: Count
    action_size: Count  # the number of choices, or of a Box's values
    is_discrete: bool
    is_bounded: bool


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
    def observation_slices(self) -> list[slice]:
        return _slices([each.observation_size for each in self.agents])

    @cached_property
    def action_slices(self) -> list[slice]:
        return _slices([each.action_size for each in self.agents])

    @classmethod
    def of(cls, env: GuardedEnv) -> Self:
        """Play a few steps to see whether `state()` works and adds to the observations."""
        spaces = cls(agents=agent_spaces(env), state_size=0)
        sizes = [state.size for state, row in _probe(spaces, env) if not np.array_equal(state, row)]
        return cls(agents=spaces.agents, state_size=sizes[-1] if sizes else 0)

    def beyond_state(self, env: GuardedEnv) -> np.ndarray:
        """The columns of a row of observations, without any copy of the whole state() in them."""
        steps, size = list(_probe(self, env)), self.state_size
        is_new = np.ones(self.observation_size, bool)
        if len({value for state, _ in steps for value in state}) >= _TELLING_VALUES:
            first_state, first_row = steps[0]
            for start in np.flatnonzero(first_row == first_state[0]):
                if all(np.array_equal(row[start : start + size], state) for state, row in steps):
                    is_new[start : start + size] = False
        return np.flatnonzero(is_new)


def _probe(spaces: Spaces, env: GuardedEnv) -> Iterator[tuple[Vectors, Vectors]]:
    """The state and the observations in a few steps of random play, while there is a state."""
    rows, rng = Rows(spaces, env), np.random.default_rng(0)
    env.reset(0)
    if any(isinstance(each, Mapping) and "action_mask" in each for each in env.infos.values()):
        raise UserError(f"{env.name} gives an action_mask in its infos, which is not supported")
    while not env.is_over and env.steps < _PROBED_STEPS and env.has_state():
        yield env.state(), rows.observation(env, env.agents)
        env.step(*rows.actions([env], rng.uniform(-1, 1, (1, spaces.action_size))))


def agent_spaces(env: GuardedEnv) -> tuple[AgentSpaces, ...]:
    """Refuses, by name, a space that the networks cannot handle."""
    found = []
    for agent in env.possible_agents:
        seen, action = env.spaces_of(agent)
        if isinstance(seen, gym.Dict) and "action_mask" in seen.spaces:
            raise UserError(
                f"{env.name}: the observation space of {agent} has an action_mask, "
                "which is not supported"
            )
        if not _has_fixed_size(seen):
            raise UserError(
                f"{env.name}: the observation space of {agent} is {seen!r:.80}; supported are "
                "Box, Discrete, MultiDiscrete and MultiBinary, and a Dict or Tuple of those"
            )
        is_box = (
            isinstance(action, gym.Box) and action.dtype is not None and action.dtype.kind == "f"
        )
        if not is_box and not isinstance(action, gym.Discrete):
            raise UserError(
                f"{env.name}: the action space of {agent} is {action!r:.80}; supported are "
                "Discrete and a Box of floats"
            )
        found.append(
            AgentSpaces(
                name=str(agent),
                observation_size=gym.flatdim(seen),
                action_size=gym.flatdim(action),
                is_discrete=not is_box,
                is_bounded=not is_box or bool(action.is_bounded()),
            )
        )
    return tuple(found)


class Rows:
    """Translates between rows and the dicts of one kind of environment."""

    def __init__(self, spaces: Spaces, env: GuardedEnv) -> None:
        self._size = spaces.observation_size
        self._agents = {
            agent: (*env.spaces_of(agent), seen, acted)
            for agent, seen, acted in zip(
                env.possible_agents, spaces.observation_slices, spaces.action_slices, strict=True
            )
        }
        self._scales = {agent: _scale(each[1]) for agent, each in self._agents.items()}

    def observation(self, env: GuardedEnv, agents: list[Any]) -> Vectors:
        """The latest observations of `agents`, and zeros for the others."""
        row = np.zeros(self._size, np.float32)
        for agent in agents:
            space, _, place, _ = self._agents[agent]
            try:
                seen = env.observations[agent]
                flat: Any = np.asarray(seen) if type(space) is gym.Box else gym.flatten(space, seen)
                row[place] = flat.reshape(place.stop - place.start)
            except (LookupError, TypeError, ValueError):
                raise env.error(f"gave {agent} no observation that fits {space!r:.80}") from None
        if not np.isfinite(row).all():
            agent = next(a for a in agents if not np.isfinite(row[self._agents[a][2]]).all())
            raise env.error(f"gave {agent} an observation that holds NaN or infinity")
        return row

    def actions(self, envs: Sequence[GuardedEnv], rows: np.ndarray) -> list[dict[Any, Any]]:
        """For each environment, the actions in its row of the agents that are in play."""
        each = {a: self.action(a, rows[:, place]) for a, (*_, place) in self._agents.items()}
        return [{agent: each[agent][n] for agent in env.agents} for n, env in enumerate(envs)]

    def action(self, agent: Any, values: np.ndarray) -> Any:
        """One agent's actions, from its columns of some rows."""
        space = self._agents[agent][1]
        if isinstance(space, gym.Discrete):
            return (space.start + values.argmax(1)).tolist()
        middle, half = self._scales[agent]
        scaled = (middle + half * values.reshape(-1, *space.shape)).astype(space.dtype)
        return np.minimum(np.maximum(scaled, space.low), space.high)


def _scale(space: Any) -> tuple[Any, Any]:
    """The middle and half the width of a Box; 0 and 1 where it has no bounds."""
    if not isinstance(space, gym.Box):
        return 0, 1
    bounded = space.bounded_below & space.bounded_above
    low, high = np.where(bounded, space.low, -1), np.where(bounded, space.high, 1)
    return low / 2 + high / 2, high / 2 - low / 2


def _has_fixed_size(space: Any) -> bool:
    if isinstance(space, gym.Dict | gym.Tuple):
        parts = space.spaces.values() if isinstance(space, gym.Dict) else space.spaces
        return all(map(_has_fixed_size, parts))
    return isinstance(space, gym.Box | gym.Discrete | gym.MultiDiscrete | gym.MultiBinary)


def _slices(sizes: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
