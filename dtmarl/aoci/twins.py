"""The AoI and AoCI of simulated twins, from the paper's definitions and the values delivered.

AoI is t - U(t), and AoCI is t - U'(t), equation (2). The recursion (4) follows from these.
"""

import numpy as np

from dtmarl.aoci.mdp import Model
from dtmarl.network.batch import Bools, Ints


class Twins:
    """An array of twins. They start in slot 1 with the source's first state, sampled in slot 0."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.slot = 1
        self.value: Ints = np.zeros(shape, dtype=np.int64)
        self._sampled_at = np.zeros(shape, dtype=np.int64)  # U(t)
        self._first_sampled_at = np.zeros(shape, dtype=np.int64)  # U'(t)

    @property
    def aoi(self) -> Ints:
        """Slots since the latest delivered update was sampled, without a cap."""
        return self.slot - self._sampled_at

    @property
    def aoci(self) -> Ints:
        """Slots since the first delivered update with the present value was sampled, uncapped."""
        return self.slot - self._first_sampled_at

    def state(self, model: Model) -> tuple[Ints, Ints, Ints]:
        """Each twin's index into an (A, D, V) array over the MDP's states."""
        return (
            np.minimum(self.aoci, model.max_aoci) - 1,
            np.minimum(self.aoi, model.max_aoi) - 1,
            model.value_index[self.value],
        )

    def end_slot(self, source: Ints, delivered: Bools) -> None:
        """Receive this slot's value of the source wherever an update was `delivered`."""
        is_change = delivered & (source != self.value)
        self._first_sampled_at = np.where(is_change, self.slot, self._first_sampled_at)
        self._sampled_at = np.where(delivered, self.slot, self._sampled_at)
        self.value = np.where(delivered, source, self.value)
        self.slot += 1
