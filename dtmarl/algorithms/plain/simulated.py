"""Episodes on prices from the batched simulator, as the rows that `rollout.record` would give."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dtmarl.env import prices
from dtmarl.env.price_observations import price_observations
from dtmarl.network.scenario import Scenario
from dtmarl.network.seeding import generator
from dtmarl.network.simulator import Simulator
from dtmarl.objective.cost import Objective
from dtmarl.objective.measures import slot_measures
from dtmarl.storage.tensor_file import Arrays

_LINKS_AT_ONCE = 200_000


def simulate(
    scenario: Scenario,
    actions: prices.Actions,
    addresses: Sequence[tuple[Any, ...]],
    slots: int,
    explore: Callable[[np.ndarray], np.ndarray],
) -> list[Arrays]:
    """Play the episodes at these addresses for `slots` slots each, and then truncate them."""
    at_once = max(1, _LINKS_AT_ONCE // (scenario.devices * scenario.stations))
    if len(addresses) > at_once:
        waves = (addresses[first : first + at_once] for first in range(0, len(addresses), at_once))
        return [simulate(scenario, actions, wave, slots, explore)[0] for wave in waves]
    simulator = Simulator(scenario, [generator(*address) for address in addresses])
    objective, shape = Objective(scenario), (len(addresses), scenario.stations)
    choices = prices.action_size(scenario, actions) * (actions == "discrete")
    nothing_forbidden = np.zeros((len(addresses), scenario.stations * choices))

    def observe() -> np.ndarray:
        seen = price_observations(scenario, simulator.snapshot).reshape(len(addresses), -1)
        return np.concatenate([seen, nothing_forbidden], axis=1, dtype=np.float32)

    seen, played, rewards = [observe()], [], []
    for _ in range(slots):
        snapshot = simulator.snapshot
        played.append(explore(seen[-1]))
        values = played[-1].reshape(*shape, -1).clip(-1, 1).astype(float)
        if actions == "discrete":
            values = prices.on_grid(values.argmax(axis=2), values.shape[2], snapshot)
        deployment = prices.to_deployment(scenario, snapshot, values)
        cost = slot_measures(snapshot, deployment, objective(snapshot, deployment))["cost"]
        rewards.append(np.broadcast_to(-cost[:, None], shape))
        simulator.step(deployment)
        seen.append(observe())
    everyone, nobody = np.ones(shape), np.zeros(shape)
    columns = {
        "observation": seen,
        "action": [*played, 0 * played[0]],
        "acts": [everyone] * slots + [nobody],
        "present": [everyone] * (slots + 1),
        "reward": [*rewards, nobody],
        "terminated": [nobody] * (slots + 1),
    }
    stacked = {name: np.stack(each, axis=1, dtype=np.float32) for name, each in columns.items()}
    return [{name: each.reshape(-1, each.shape[2]) for name, each in stacked.items()}]
