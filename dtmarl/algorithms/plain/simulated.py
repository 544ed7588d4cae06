"""Our own episodes from the batched simulators, as the rows that `rollout.record` would give."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dtmarl.env import prices
from dtmarl.env.price_observations import price_observations
from dtmarl.models.mlp_settings import MlpSettings
from dtmarl.network.batch import Floats
from dtmarl.network.scenario import Scenario
from dtmarl.network.seeding import generator
from dtmarl.network.simulator import Simulator
from dtmarl.objective.cost import Objective
from dtmarl.objective.measures import slot_measures
from dtmarl.policies.schedulers import remake_game
from dtmarl.scheduling.env import Episodes
from dtmarl.storage.tensor_file import Arrays

Addresses = Sequence[tuple[Any, ...]]

_LINKS_AT_ONCE = 200_000


class _Prices:
    def __init__(self, scenario: Scenario, team: MlpSettings, addresses: Addresses) -> None:
        self._scenario, self._team, self._objective = scenario, team, Objective(scenario)
        self._simulator = Simulator(scenario, [generator(*address) for address in addresses])

    def observe(self) -> Arrays:
        seen = price_observations(self._scenario, self._simulator.snapshot)
        nothing_forbidden = [(0, 0), (0, self._team.spaces.mask_size)]
        return {"observation": np.pad(seen.reshape(len(seen), -1), nothing_forbidden)}

    def step(self, actions: np.ndarray) -> Floats:
        snapshot, values = self._simulator.snapshot, actions.clip(-1, 1).astype(float)
        if self._team.actions == "discrete":
            values = prices.on_grid(values.argmax(axis=2), values.shape[2], snapshot)
        deployment = prices.to_deployment(self._scenario, snapshot, values)
        cost = slot_measures(snapshot, deployment, self._objective(snapshot, deployment))["cost"]
        self._simulator.step(deployment)
        return cost


class _Scheduling:
    def __init__(self, scenario: Scenario, team: MlpSettings, addresses: Addresses) -> None:
        assert team.game is not None
        self._layout = team.game.layout
        self._episodes = Episodes(remake_game(scenario, team.game), addresses)

    def observe(self) -> Arrays:
        view = self._episodes.observe()
        parts = view.flat(self._layout), ~view.action_masks(self._layout.powers), view.features
        seen, forbidden, state = (each.reshape(len(each), -1) for each in parts)
        return {"observation": np.concatenate([seen, forbidden], axis=1), "state": state}

    def step(self, actions: np.ndarray) -> Floats:
        return self._episodes.cost(self._episodes.step(actions.argmax(axis=2)))


def simulate(
    scenario: Scenario,
    team: MlpSettings,
    addresses: Addresses,
    slots: int,
    explore: Callable[[np.ndarray], np.ndarray],
) -> list[Arrays]:
    """Play the episodes at these addresses for `slots` slots each, and then truncate them."""
    at_once = max(1, _LINKS_AT_ONCE // (scenario.devices * scenario.stations))
    if len(addresses) > at_once:
        waves = (addresses[first : first + at_once] for first in range(0, len(addresses), at_once))
        return [simulate(scenario, team, wave, slots, explore)[0] for wave in waves]
    episodes = (_Scheduling if team.game else _Prices)(scenario, team, addresses)
    shape, seen, played, rewards = (len(addresses), scenario.stations), [episodes.observe()], [], []
    for _ in range(slots):
        played.append(explore(seen[-1]["observation"].astype(np.float32, copy=False)))
        cost = episodes.step(played[-1].reshape(*shape, -1))
        rewards.append(np.broadcast_to(-cost[:, None], shape))
        seen.append(episodes.observe())
    everyone, nobody = np.ones(shape), np.zeros(shape)
    columns = {
        **{name: [each[name] for each in seen] for name in seen[0]},
        "action": [*played, 0 * played[0]],
        "acts": [everyone] * slots + [nobody],
        "present": [everyone] * (slots + 1),
        "reward": [*rewards, nobody],
        "terminated": [nobody] * (slots + 1),
    }
    stacked = {name: np.stack(each, axis=1, dtype=np.float32) for name, each in columns.items()}
    return [{name: each.reshape(-1, each.shape[2]) for name, each in stacked.items()}]
