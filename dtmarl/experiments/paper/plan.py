"""What a reproduction runs. All other settings are the defaults of the other commands."""

import math
from contextlib import suppress
from itertools import product
from typing import Annotated, NamedTuple

from pydantic import Field

from dtmarl.algorithms.common.settings import IppoSettings
from dtmarl.algorithms.placement.settings import MaddpgSettings, MappoSettings
from dtmarl.config.settings import Count, NonNegative, Seed, Settings
from dtmarl.errors import UserError
from dtmarl.network.scenario import Scenario

OMEGA, UPDATE_COST = 1.0, 12.0  # the paper's omega and C
P_S = tuple(tenths / 10 for tenths in range(2, 11))
CHANGES = (0.2, 0.5, 0.9)
"""The paper names no source, yet its claims depend on it: a slow, a memoryless and a fast one."""

TRAINED = "trained"
PRICES = "maddpg_prices"  # the paper's own actor-critic: plain networks, here on prices
ON_PRICES = (PRICES, "neutral_prices")
BASELINES = ("nearest", "random")
SOLVERS = ("greedy", "local_search", "exact")

TRADEOFFS = {"energy_weight": (0.005, 0.02, 0.1), "freshness_weight": (0.02, 0.1, 0.5)}
"""For each term, the weights at which a policy is trained: from slight to dominant."""
TRADEOFF_BASELINES = ("greedy", *BASELINES)

Samples = Annotated[int, Field(ge=2, le=1_000_000)]  # one sample gives no interval


class Network(NamedTuple):
    devices: int
    stations: int

    def __str__(self) -> str:
        return f"K={self.devices}, B={self.stations}"


class Point(NamedTuple):
    """A policy in the trade-off figure of one term."""

    term: str  # a key of `TRADEOFFS`
    policy: str
    weight: float  # of that term, in what the policy optimises


class Size(Settings):
    iterations: Count
    episodes: Samples
    slots: Count
    gap_episodes: Samples
    runs: Samples
    run_slots: Count
    tradeoff_share: NonNegative = 0.0  # a saved plan without the key has no trade-offs
    price_share: NonNegative = 0.0  # nor a run on prices


class Plan(Settings):
    """All settings that affect the results."""

    size: Size
    scenario: Scenario
    algo: Annotated[MaddpgSettings | MappoSettings | IppoSettings, Field(discriminator="name")]
    seed: Seed

    def networks(self) -> dict[Network, Scenario]:
        """The scenario first, then with K, B and both halved, where it allows that."""
        whole, found = self.scenario, {}
        halves = ((count, math.ceil(count / 2)) for count in (whole.stations, whole.devices))
        for stations, devices in product(*halves):
            with suppress(UserError):  # a table fixes the number, or capacity would run short
                found[Network(devices, stations)] = whole.replace(
                    devices=devices, stations=stations
                )
        return found
