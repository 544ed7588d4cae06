"""`neutral_prices`: what the price rule achieves by itself."""

import numpy as np

from dtmarl.env import prices
from dtmarl.network.batch import Floats
from dtmarl.network.deployment import Deployment
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import Snapshot


class NeutralPricesPolicy:
    """The price rule without any learning. The fastest servers host, and every price is 0."""

    def __init__(self, scenario: Scenario, actions: prices.Actions = "bids") -> None:
        """`actions` are those that it plays under a wrapper."""
        self._scenario, self.actions = scenario, actions

    def decide(self, snapshot: Snapshot) -> Deployment:
        return prices.to_deployment(self._scenario, snapshot, self.prices(snapshot))

    def prices(self, snapshot: Snapshot) -> Floats:
        """Each station's values, (N, B, 3 or 4)."""
        stations, speed = snapshot.stations, snapshot.cpu_hz * (snapshot.capacity > 0)
        rank = np.argsort(-speed, axis=1, kind="stable").argsort(axis=1)
        values = np.zeros((*rank.shape, prices.action_size(self._scenario, "prices")))
        hosts = round(prices.HOSTING_SHARE * stations)
        values[..., 0] = np.where(speed > 0, (hosts - 0.5 - rank) / stations, -1)
        return values
