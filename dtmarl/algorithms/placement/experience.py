"""What the runners send to the learner."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dtmarl.network.batch import Batch, Bools, Floats, Ints
from dtmarl.network.snapshot import Snapshot
from dtmarl.storage.tensor_file import Arrays, prefixed, under


@dataclass(frozen=True, eq=False)
class SampledActions(Batch):
    """S = host_draws x bid_draws deployments sampled in each of N states, and what they cost."""

    hosts: Bools  # (N, S, B)
    access: Ints  # (N, S, K)
    twin: Ints  # (N, S, K)
    cost: Floats  # (N, S)


@dataclass(frozen=True, eq=False)
class Draws(Batch):
    """What the actor drew, before the feasibility projection, and how likely that was."""

    willing: Bools  # (N, S, B), the stations with a positive score
    wanted: Ints  # (N, S, 2, K), the highest bidders for each device and its twin
    willing_log_p: NDArray[np.float32]  # (N, S, B)
    wanted_log_p: NDArray[np.float32]  # (N, S, 2, K)


@dataclass(frozen=True, eq=False)
class Bids(Batch):
    """The actor's probabilities of all choices, under each of the H sets of hosts."""

    log_p: NDArray[np.float32]  # (N, H, 2, B, K)


# Each part's type, and its name in a checkpoint.
_PARTS: dict[str, tuple[Any, str]] = {
    "snapshot": (Snapshot, "snapshot"),
    "actions": (SampledActions, "tries"),
    "next_snapshot": (Snapshot, "following"),
    "draws": (Draws, "draws"),
    "bids": (Bids, "bids"),
}


@dataclass(frozen=True, eq=False)
class Experience:
    """N transitions in networks of one size. An algorithm leaves out the parts it never reads."""

    snapshot: Snapshot
    actions: SampledActions
    next_snapshot: Snapshot | None = None  # the next slot, as the first action left it
    draws: Draws | None = None
    bids: Bids | None = None

    def to_arrays(self) -> Arrays:
        arrays: Arrays = {}
        for name, (_, stored) in _PARTS.items():
            if (part := getattr(self, name)) is not None:
                arrays |= prefixed(stored, part.arrays())
        return arrays

    @staticmethod
    def from_arrays(arrays: Arrays) -> "Experience":
        found = {name: under(stored, arrays) for name, (_, stored) in _PARTS.items()}
        return Experience(**{name: _PARTS[name][0](**part) for name, part in found.items() if part})

    def after_each_action(self) -> Snapshot:
        """The N x S next slots. An action changes nothing in them but where the twins are."""
        assert self.next_snapshot is not None
        _, actions, devices = self.actions.twin.shape
        return replace(
            self.next_snapshot.repeat(actions), twin_at=self.actions.twin.reshape(-1, devices)
        )
