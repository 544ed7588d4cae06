"""A scheduler of your own. Cell-edge devices disturb other cells most, so they take turns.

dtmarl simulate policy=nearest interference=true \\
    'schedulers=[index,examples/quiet_edges.py:QuietEdges]'
"""

import numpy as np

import dtmarl


class QuietEdges:
    """It is built anew for each batch of runs, so it may keep state from slot to slot."""

    def __init__(self, scenario: dtmarl.Scenario) -> None:
        self.turns = 3  # a cell's edge may send in one of this many slots
        self.least_aoci = 9  # a younger twin is not worth an update

    def schedule(self, slot: dtmarl.Slot) -> np.ndarray:
        """For each run and station, the device to poll, or -1 to idle."""
        is_own = slot.access[..., None] == np.arange(slot.stations)  # (runs, devices, stations)
        own_snr = (slot.mean_snr * is_own).sum(axis=2)
        is_at_edge = (slot.mean_snr * ~is_own).sum(axis=2) > 0.2 * own_snr
        has_turn = (slot.number + slot.access) % self.turns == 0
        is_wanted = (slot.aoci >= self.least_aoci) & (slot.p_s > 0.3)
        return slot.best(slot.aoci * slot.p_s * is_wanted * (has_turn | ~is_at_edge))
