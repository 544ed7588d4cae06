"""The Gymnasium view of a placement environment: one agent that acts for all stations."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete

from dtmarl.env.observations import Vectors
from dtmarl.env.parallel import TwinPlacementEnv
from dtmarl.errors import UserError


class SingleAgentEnv(gymnasium.Env):
    """It observes `state()`. Its action is the stations' actions, one after another.

    Attributes:
        stations: The PettingZoo environment inside, with its `snapshot` and `last_slot`.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012

    def __init__(self, stations: TwinPlacementEnv) -> None:
        self.stations, self.render_mode = stations, stations.render_mode
        self._agents = stations.possible_agents
        own, count = stations.action_space(self._agents[0]), len(self._agents)
        self._shape = (count, *own.shape)
        self.observation_space = stations.state_space
        self.action_space = (
            MultiDiscrete([int(own.n)] * count)
            if isinstance(own, Discrete)
            else Box(-1.0, 1.0, (count * own.shape[0],))
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vectors, dict[str, Any]]:
        super().reset(seed=seed)
        _, infos = self.stations.reset(seed, options)
        return self.stations.state(), infos[self._agents[0]]

    def step(self, action: Any) -> Any:
        if (shape := np.shape(action)) not in (self.action_space.shape, self._shape):
            raise UserError(f"the action has shape {shape}, not {self.action_space.shape}")
        actions = dict(zip(self._agents, np.reshape(action, self._shape), strict=True))
        _, *shared = self.stations.step(actions)
        return self.stations.state(), *(each[self._agents[0]] for each in shared)

    def render(self) -> Any:
        return self.stations.render()
