"""What a placement policy sees of one slot."""

from dataclasses import dataclass

import numpy as np

from dtmarl.errors import UserError
from dtmarl.network.batch import Batch, Floats, Ints
from dtmarl.runtime.progress import warn

NOWHERE = -1
"""The `twin_at` of a twin that has not been built yet."""

# Each field's type, axes and least value. The cost does not need the devices' positions, so they
# may be NaN.
_FIELDS: dict[str, tuple[type, str, float | None]] = {
    "rate_bps": (np.float64, "NKB", 0),
    "station_xy_m": (np.float64, "NB2", -np.inf),
    "cpu_hz": (np.float64, "NB", 0),
    "capacity": (np.int64, "NB", 0),
    "device_xy_m": (np.float64, "NK2", None),
    "history_bits": (np.float64, "NK", 0),
    "update_bits": (np.float64, "NK", 0),
    "twin_at": (np.int64, "NK", NOWHERE),
}


@dataclass(frozen=True, eq=False)
class Snapshot(Batch):
    """One slot in each of N episodes, with K devices and B stations.

    `len(snapshot)` is N, and `snapshot[n]` is a batch of one. The fields are converted to
    64 bits and broadcast to these shapes. One that does not fit raises a `UserError`.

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

    def __post_init__(self) -> None:
        for name, (dtype, axes, _) in _FIELDS.items():
            self._convert(name, dtype, len(axes))
        episodes = max((len(getattr(self, name)) for name in _FIELDS), key=lambda n: (n != 1, n))
        sizes = {"N": episodes, "K": self.devices, "B": self.stations, "2": 2}
        for name, (_, axes, least) in _FIELDS.items():
            self._fit(name, tuple(sizes[axis] for axis in axes), "rate_bps and the other fields")
            if least is not None and not (getattr(self, name) >= least).all():
                below = f" or a value below {least}" if least > -np.inf else ""
                raise self._error(name, f"holds NaN{below}")
        if self.device_velocity_mps is not None:
            self._convert("device_velocity_mps", np.float64, 3)
            try:
                self._fit("device_velocity_mps", self.device_xy_m.shape, "device_xy_m")
            except UserError as error:  # a program that cuts devices need not know of this field
                warn(f"{error}; the velocities are taken as unknown")
                vars(self)["device_velocity_mps"] = None

    @property
    def devices(self) -> int:
        return self.rate_bps.shape[1]

    @property
    def stations(self) -> int:
        return self.rate_bps.shape[2]
