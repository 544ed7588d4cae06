"""A movement model of your own: Gauss-Markov, in which velocity changes smoothly.

dtmarl evaluate scenario=mobile scenario.mobility=examples/gauss_markov.py:GaussMarkov
"""

import numpy as np

import dtmarl

MEMORY_S = 30.0
SPREAD_MPS = 6.0  # of each component of the velocity


class GaussMarkov:
    """One object moves the devices of one episode, so it may keep their state."""

    def __init__(self, scenario: dtmarl.Scenario) -> None:
        self.slot_s = scenario.slot_s
        self.area_m = np.array([scenario.area_width_m, scenario.area_height_m])

    def start(self, rng: np.random.Generator, xy_m: np.ndarray) -> np.ndarray:
        """The first slot's positions (K, 2), given uniform ones."""
        self.velocity_mps = SPREAD_MPS * rng.standard_normal(xy_m.shape)
        return xy_m

    def step(self, rng: np.random.Generator, xy_m: np.ndarray) -> np.ndarray:
        """The next slot's positions, given this slot's. Draw only from `rng`."""
        kept = np.exp(-self.slot_s / MEMORY_S)
        push_mps = SPREAD_MPS * np.sqrt(1 - kept**2) * rng.standard_normal(xy_m.shape)
        self.velocity_mps = kept * self.velocity_mps + push_mps
        moved_m = xy_m + self.slot_s * self.velocity_mps
        self.velocity_mps[(moved_m < 0) | (moved_m > self.area_m)] *= -1  # bounce off the edge
        return moved_m.clip(0, self.area_m)
