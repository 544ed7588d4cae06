"""From a snapshot to the bids or the prices of a plain network."""

from typing import Any

import numpy as np
import torch

from dtmarl.env.actions import JointAction
from dtmarl.env.observations import no_deployment, observations
from dtmarl.env.price_observations import price_observations
from dtmarl.env.prices import on_grid
from dtmarl.errors import UserError
from dtmarl.models.flat import FlatActor
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import Snapshot


def bids_by(network: Any, snapshot: Snapshot) -> JointAction:
    own = network.settings
    if isinstance(network, FlatActor):
        kind, devices, stations = "an ippo", own.devices, own.stations
    else:
        agents = own.spaces.agents
        kind, devices, stations = "a model=mlp", agents[0].action_size // 2, len(agents)
    if (snapshot.devices, snapshot.stations) != (devices, stations):
        raise UserError(
            f"{kind} policy on bids fits only the {devices} devices and {stations} stations it was "
            f"trained with, not {snapshot.devices} and {snapshot.stations}"
        )
    seen = torch.from_numpy(observations(snapshot, no_deployment(snapshot)))
    return JointAction.from_vectors(network.by_station(seen).double().numpy())


def prices_by(network: Any, scenario: Scenario, snapshot: Any, xp: Any = np) -> Any:
    """Each station's values (N, B, 3 or 4), in the array library `xp` that the snapshot is in."""
    seen = price_observations(scenario, snapshot, xp)
    outputs = network.by_station(torch.from_numpy(seen).float() if xp is np else seen)
    outputs = outputs.double().numpy() if xp is np else outputs
    if network.settings.actions == "discrete":
        return on_grid(outputs.argmax(2), int(outputs.shape[2]), snapshot, xp)
    return outputs
