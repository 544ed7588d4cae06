"""The PettingZoo environment in which stations set prices."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete
from numpy.typing import ArrayLike

from dtmarl.env import prices
from dtmarl.env.observations import Vectors
from dtmarl.env.parallel import TwinPlacementEnv
from dtmarl.env.price_observations import BOUND, SIZE, price_observations
from dtmarl.errors import UserError
from dtmarl.network.batch import Floats
from dtmarl.network.deployment import Deployment
from dtmarl.network.scenario import Scenario


class PriceEnv(TwinPlacementEnv):
    """An action is a host score, a radio price and a server price, or a choice on a grid of those.

    With rebuild=on_move it also has a rebuild price. `state()` is all stations' observations.
    """

    takes_deployments = False

    def __init__(
        self, scenario: Scenario, render_mode: str | None = None, actions: prices.Actions = "prices"
    ) -> None:
        self.actions = actions
        super().__init__(scenario, render_mode)
        agents, self._action_size = self.possible_agents, self._sizes()[1]
        self.state_space = Box(-BOUND, BOUND, (len(agents) * SIZE,))
        self.observation_spaces = dict.fromkeys(agents, Box(-BOUND, BOUND, (SIZE,)))
        if actions == "discrete":
            self.action_spaces = {agent: Discrete(self._action_size) for agent in agents}

    def joint_actions(self, deployments: Any) -> Any:
        raise UserError(
            f'with actions="{self.actions}" not every deployment can be played; use "bids" for '
            'that, or model="mlp" to train on prices'
        )

    def actions_at(self, values: Floats) -> list[dict[str, Any]]:
        """The actions that come closest to the stations' values (N, B, 3 or 4), in N slots."""
        size = prices.action_size(self.scenario, "prices")
        values = np.pad(values, [(0, 0), (0, 0), (0, 1)])[..., :size].astype(np.float32)
        if self.actions == "discrete":
            values = prices.nearest_choice(values, self._action_size)
        return [dict(zip(self.possible_agents, each, strict=True)) for each in values]

    def observe_all(self) -> dict[str, Vectors]:
        self._seen = price_observations(self.scenario, self.snapshot)[0].astype(np.float32)
        return dict(zip(self.possible_agents, self._seen.copy(), strict=True))

    def state(self) -> Vectors:
        if self._simulator is None:
            raise UserError("call reset() first")
        return self._seen.flatten()

    def deployment_of(self, actions: dict[str, ArrayLike]) -> Deployment:
        is_discrete, size = self.actions == "discrete", self._action_size
        values = self._vectors(actions, () if is_discrete else (size,))[None]
        is_valid: Any
        if is_discrete:
            is_valid, problem = np.isin(values, range(size)), f"is no choice from 0 to {size - 1}"
        else:
            is_valid, problem = np.isfinite(values).all(axis=2), "holds NaN or infinity"
        if not is_valid.all():
            agent = self.agents[is_valid.argmin()]
            raise UserError(f"the action of {agent} {problem}: {values[0, is_valid.argmin()]}")
        if is_discrete:
            values = prices.on_grid(values.astype(int), size, self.snapshot)
        return prices.to_deployment(self.scenario, self.snapshot, values)

    def _sizes(self) -> tuple[int, int]:
        return SIZE, prices.action_size(self.scenario, self.actions)
