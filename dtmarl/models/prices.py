"""From a snapshot to the prices that a plain network sets."""

from typing import Any

import numpy as np
import torch

from dtmarl.env.price_observations import price_observations
from dtmarl.env.prices import on_grid
from dtmarl.network.scenario import Scenario


def prices_by(network: Any, scenario: Scenario, snapshot: Any, xp: Any = np) -> Any:
    """Each station's values (N, B, 3 or 4), in the array library `xp` that the snapshot is in."""
    seen = price_observations(scenario, snapshot, xp)
    outputs = network.by_station(torch.from_numpy(seen).float() if xp is np else seen)
    outputs = outputs.double().numpy() if xp is np else outputs
    if network.settings.actions == "discrete":
        return on_grid(outputs.argmax(2), int(outputs.shape[2]), snapshot, xp)
    return outputs
