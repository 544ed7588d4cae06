"""What a placement policy sees of one slot."""

from dataclasses import dataclass

from dtmarl.network.batch import Batch, Floats, Ints

NOWHERE = -1
"""The `twin_at` of a twin that has not been built yet."""


@dataclass(frozen=True, eq=False)
class Snapshot(Batch):
    """One slot in each of N episodes, with K devices and B stations.

    `len(snapshot)` is N, and `snapshot[n]` is a batch of one.

    Attributes:
        station_xy_m: (N, B, 2) positions.
        cpu_hz: (N, B) server speeds, the paper's F_m.
        capacity: (N, B) twins that each server can hold, N_m.
        device_xy_m: (N, K, 2) positions.
        history_bits: (N, K) data sent to build a twin, D'_k.
        update_bits: (N, K) size of a status update, Delta D_k.
        rate_bps: (N, K, B) rate of each link under this slot's fading, R_kb.
        twin_at: (N, K) station that holds each twin now, or -1 if it is not built yet.
        device_velocity_mps: (N, K, 2) each device's movement over the last slot, and 0 in an
            episode's first; or `None`, if it is not known.
        devices: K.
        stations: B.
    """

    station_xy_m: Floats
    cpu_hz: Floats
    capacity: Ints
    device_xy_m: Floats
    history_bits: Floats
    update_bits: Floats
    rate_bps: Floats
    twin_at: Ints
    device_velocity_mps: Floats | None = None

    @property
    def devices(self) -> int:
        return self.rate_bps.shape[1]

    @property
    def stations(self) -> int:
        return self.rate_bps.shape[2]
