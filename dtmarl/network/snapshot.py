"""What a placement policy sees of one slot."""

from dataclasses import dataclass

from dtmarl.network.batch import Batch, Floats, Ints

NOWHERE = -1
"""The `twin_at` of a twin that has not been built yet."""


@dataclass(frozen=True, eq=False)
class Snapshot(Batch):
    """One slot in each of N episodes, with K devices and B stations."""

    station_xy_m: Floats  # (N, B, 2)
    cpu_hz: Floats  # (N, B), the paper's F
    capacity: Ints  # (N, B), N_m
    device_xy_m: Floats  # (N, K, 2)
    history_bits: Floats  # (N, K), D'
    update_bits: Floats  # (N, K), delta D
    rate_bps: Floats  # (N, K, B), R
    twin_at: Ints  # (N, K), where each twin is now, or NOWHERE

    @property
    def devices(self) -> int:
        return self.rate_bps.shape[1]

    @property
    def stations(self) -> int:
        return self.rate_bps.shape[2]
