"""Between an environment's dicts and flat rows, in which all agents lie side by side.

A row of observations ends with a column for each of a row of actions, if any agent has a choice to
make. That column is 1 where an action mask forbids the choice.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces as gym

from dtmarl.env.action_spaces import ActionSpace
from dtmarl.env.guarded import GuardedEnv
from dtmarl.env.observations import Vectors
from dtmarl.env.spaces import GymSpaces, Spaces
from dtmarl.errors import UserError

MASK_KEYS = ("action_mask", "mask")


class Rows:
    def __init__(self, spaces: Spaces, agents: GymSpaces, starts_in_bounds: bool = True) -> None:
        self.spaces, self.size = spaces, spaces.observation_size + spaces.mask_size
        self.action_spaces = {a: ActionSpace(own[1], starts_in_bounds) for a, own in agents.items()}
        places = zip(agents.items(), spaces.observation_slices, spaces.action_slices, strict=True)
        self._agents = {agent: (own[0], seen, acted) for (agent, own), seen, acted in places}

    def of(self, env: GuardedEnv, agents: Iterable[Any]) -> Vectors:
        return self.observation(env.observations, env.infos, agents, env.error)

    def observation(
        self,
        observations: Mapping[Any, Any],
        infos: Mapping[Any, Any],
        agents: Iterable[Any],
        error: Callable[[str], UserError],
    ) -> Vectors:
        """The observations and masks of `agents`, and zeros for the others."""
        row = np.zeros(self.size, np.float32)
        for agent in agents:
            space, place, acted = self._agents[agent]
            try:
                seen = observations[agent]
                flat: Any = np.asarray(seen) if type(space) is gym.Box else gym.flatten(space, seen)
                row[place] = flat.reshape(place.stop - place.start)
            except (LookupError, TypeError, ValueError):
                raise error(f"gave {agent} no observation that fits {space!r:.80}") from None
            info = infos.get(agent)
            if info or isinstance(seen, Mapping):
                forbidden = forbidden_in(self.action_spaces[agent], agent, error, seen, info)
                if forbidden is not None:
                    row[self.spaces.observation_size :][acted] = forbidden
        if not np.isfinite(row).all():
            agent = next(a for a, own in self._agents.items() if not np.isfinite(row[own[1]]).all())
            raise error(f"gave {agent} an observation that holds NaN or infinity")
        return row

    def actions(self, agents: Sequence[Iterable[Any]], rows: np.ndarray) -> list[dict[Any, Any]]:
        """For each row, the actions of its `agents`."""
        each = {a: self.action_spaces[a].decode(rows[:, own[2]]) for a, own in self._agents.items()}
        return [{agent: each[agent][n] for agent in acting} for n, acting in enumerate(agents)]


def masks_in(*sources: Any) -> list[tuple[str, Any]]:
    """What may be action masks in an agent's observation and info, each with its key."""
    mappings = [each for each in sources if isinstance(each, Mapping)]
    return [(k, each[k]) for each in mappings for k in MASK_KEYS if each.get(k) is not None]


def forbidden_in(
    space: ActionSpace, agent: Any, error: Callable[[str], UserError], *sources: Any
) -> np.ndarray | None:
    """The columns that the masks in an observation or an info rule out, if there is a mask.

    A "mask" that does not fit the actions is taken for something else, such as padding.
    """
    forbidden = None
    for key, mask in masks_in(*sources):
        try:
            if not space.is_choice.any():
                raise ValueError("only choices can be masked")
            forbidden = space.forbidden(mask) | (False if forbidden is None else forbidden)
        except ValueError as problem:
            if key != "mask":
                raise error(
                    f"gave {agent} an {key} that does not fit {space.space!r:.80}: {problem}"
                ) from None
    return forbidden
