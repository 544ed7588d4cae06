"""Snapshots as the networks see them: each demand in units of cost, whatever the constants."""

from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, Self

import torch
from torch import Tensor

from dtmarl.network.latency import Delays
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import Snapshot
from dtmarl.objective.cost import Joules

DEEP_FADE = 10.0  # a link's demand is clipped at this much above that of the device's best link
_DEEP_FADE_J = 100.0  # and its energy at this
_SLOTS_AHEAD = (6, 20)
_TINY = 1e-12
LEAST_LATENCY_WEIGHT = 0.05


@dataclass(frozen=True, eq=False)
class Features:
    """N snapshots. Pair arrays are (N, B, K): torch's softmax is fastest with K last.

    Costs are summed over devices and divided by `unit`, what a typical device would cost with a
    link and a server to itself. Demands are those of a twin that is rebuilt; `kept` scales them.
    """

    carries_over: bool  # rebuild=on_move: a twin that stays on its host is not rebuilt
    unit: Tensor  # (N,)
    radio: Tensor  # (N, B, K), the root of the link's cost when used alone
    compute: Tensor  # (N, B, K), the same for the server
    size: Tensor  # (N, 1, K), the root of the payload, relative to the mean
    backhaul_per_km: Tensor  # (N, 1, K)
    update_share: Tensor  # (N, 1, K), the root of the payload's share that needs no rebuild
    here: Tensor  # (N, B, K), 1 where the twin is now, if staying there saves a rebuild
    kept: Tensor  # (N, B, K), `update_share` where `here`, else 1
    distance_km: Tensor  # (N, B, K)
    hop_km: Tensor  # (N, B, B)
    speed: Tensor  # (N, B), relative to the mean
    capacity: Tensor  # (N, B), at most K
    host_cost: Tensor  # (N, 1)
    twin_cost: Tensor  # (N, 1)

    @classmethod
    def of(cls, scenario: Scenario, snapshot: Snapshot, device: Any = "cpu") -> Self:
        return cls.read(scenario, tensors_of(snapshot, device))

    @classmethod
    def read(cls, scenario: Scenario, snapshot: Any) -> Any:
        """From `tensors_of` a snapshot."""
        weight = scenario.latency_weight
        delays: Any = Delays(scenario, weight)
        bits = (snapshot.history_bits + snapshot.update_bits)[:, None] + _TINY
        radio = delays.radio(bits, snapshot.rate_bps.transpose(1, 2))
        compute = delays.compute(bits, snapshot.cpu_hz[:, :, None])
        host_cost = (1 - weight) * scenario.server_cost
        # The geometric mean keeps one device out of coverage from setting the scale.
        typical_radio = (radio.amin(1) + _TINY).log().mean(1).exp()
        unit = (typical_radio + compute.mean((1, 2)) + 1e-3 * host_cost)[:, None, None]

        radio = (radio / unit).sqrt()
        if scenario.actions_carry_over:
            here, share = _holds(snapshot), (snapshot.update_bits[:, None] / bits).sqrt()
            kept = torch.where(here, share, 1.0)
        else:
            here, share = torch.zeros_like(radio), torch.ones_like(bits)
            kept = torch.ones_like(radio)
        return Features(
            scenario.actions_carry_over,
            **single(
                unit=unit[:, 0, 0],
                radio=torch.minimum(radio, radio.amin(1, keepdim=True) + DEEP_FADE),
                compute=(compute / unit).sqrt(),
                size=(bits / bits.mean(2, keepdim=True)).sqrt(),
                backhaul_per_km=float(delays.backhaul(1, distance_m=1e3)) * bits / unit,
                update_share=share,
                here=here,
                kept=kept,
                distance_km=distances_km(snapshot.station_xy_m, snapshot.device_xy_m),
                hop_km=distances_km(snapshot.station_xy_m, snapshot.station_xy_m),
                speed=snapshot.cpu_hz / snapshot.cpu_hz.mean(1, keepdim=True),
                capacity=snapshot.capacity.clamp(max=bits.shape[2]),
                host_cost=host_cost / unit[:, 0],
                twin_cost=(1 - weight) * scenario.twin_cost / unit[:, 0],
            ),
        )

    @property
    def devices(self) -> int:
        return self.radio.shape[2]

    @property
    def update_compute(self) -> Tensor:
        """(N, B, K): `compute` for a twin that stays, and so needs only its update."""
        return self.compute * self.update_share

    @property
    def update_backhaul_per_km(self) -> Tensor:
        """(N, 1, K): `backhaul_per_km` for such a twin."""
        return self.backhaul_per_km * self.update_share.square()

    def usual_hop_km(self) -> Tensor:
        """The backhaul distance to each host (N, B, K) from the stations that a device is likely
        to use in the next slots, whose fading is not known yet."""
        return self.hop_km @ torch.softmax(-3 * (self.distance_km + 0.05).log(), 1)

    def repeat(self, times: int) -> Self:
        """Each snapshot `times` times in a row."""
        rows = torch.arange(self.unit.shape[0] * times, device=self.unit.device)
        return self.select(rows // times)

    def select(self, rows: Tensor) -> Self:
        """The snapshots at these indices."""
        tensors = {name: each for name, each in vars(self).items() if isinstance(each, Tensor)}
        selected: Any = {name: each.index_select(0, rows) for name, each in tensors.items()}
        return replace(self, **selected)


@dataclass(frozen=True, eq=False)
class GeneralFeatures(Features):
    """`Features`, plus the absolute quantities on which another objective may depend.

    A deadline is in seconds and a server's energy grows with its clock, but `Features` alone
    would look the same in a network that is twice as fast.
    """

    seconds: Tensor  # (N, 1, 1), the latency that one unit of cost stands for
    clock: Tensor  # (N, B), F in units of 10 GHz
    log_payload: Tensor  # (N, 1, K), of a rebuilt twin, in units of 5 Mbit
    log_update: Tensor  # (N, 1, K), of delta D, in Mbit
    energy_j: Tensor  # (N, 2, B, K), of a rebuilt twin's payload on each link and each server
    ahead_km: Tensor  # (N, 2, B, K), the distance in 6 and in 20 slots, at the present velocity
    step_km: Tensor  # (N, 1, K), how far a device went in the last slot
    velocity_mps: Tensor  # (N, K, 2)
    device_xy_km: Tensor  # (N, K, 2)
    station_xy_km: Tensor  # (N, B, 2)
    was_here: Tensor  # (N, B, K), 1 where the twin is now, whatever the rule for rebuilding

    @classmethod
    def read(cls, scenario: Scenario, snapshot: Any) -> Any:
        # With a weight of 0 every delay would be scaled to nothing, though it may still matter.
        weight = max(scenario.latency_weight, LEAST_LATENCY_WEIGHT)
        x = Features.read(scenario.model_copy(update={"latency_weight": weight}), snapshot)
        update_bits = snapshot.update_bits[:, None] + 1
        bits = snapshot.history_bits[:, None] + update_bits
        joules: Any = Joules(scenario)
        on_air_j = joules.radio(bits, snapshot.rate_bps.transpose(1, 2)).clamp(max=_DEEP_FADE_J)
        on_server_j = joules.compute(bits, snapshot.cpu_hz[..., None])
        step_m = scenario.slot_s * snapshot.device_velocity_mps
        ahead_km = [
            distances_km(snapshot.station_xy_m, snapshot.device_xy_m + slots * step_m)
            for slots in _SLOTS_AHEAD
        ]
        return GeneralFeatures(
            **vars(x),
            **single(
                seconds=x.unit[:, None, None] / weight,
                velocity_mps=snapshot.device_velocity_mps,
                device_xy_km=snapshot.device_xy_m / 1e3,
                station_xy_km=snapshot.station_xy_m / 1e3,
                ahead_km=torch.stack(ahead_km, 1),
                step_km=length(step_m)[:, None] / 1e3,
                energy_j=torch.stack([on_air_j, on_server_j], 1),
                clock=snapshot.cpu_hz / 1e10,
                log_payload=(bits / 5e6).log(),
                log_update=(update_bits / 1e6).log(),
                was_here=_holds(snapshot),
            ),
        )


def tensors_of(snapshot: Snapshot, device: Any) -> Any:
    """The snapshot's arrays as tensors, with a velocity of 0 if it has none."""
    arrays = {"device_velocity_mps": 0 * snapshot.device_xy_m} | snapshot.arrays()
    return SimpleNamespace(
        **{name: torch.tensor(each, device=device) for name, each in arrays.items()}
    )


def single(**arrays: Tensor) -> dict[str, Any]:
    """In single precision, which is what the networks compute in."""
    return {name: each.float().contiguous() for name, each in arrays.items()}


def length(vectors: Tensor) -> Tensor:
    return (vectors * vectors).sum(-1).sqrt()


def distances_km(from_xy_m: Tensor, to_xy_m: Tensor) -> Tensor:
    """From each of (N, I, 2) points to each of (N, J, 2): (N, I, J)."""
    dx, dy = (from_xy_m[:, :, None, n] - to_xy_m[:, None, :, n] for n in (0, 1))
    return (dx * dx + dy * dy).sqrt() / 1e3


def _holds(snapshot: Any) -> Tensor:
    """(N, B, K): whether a station holds a twin now."""
    station = torch.arange(snapshot.cpu_hz.shape[1], device=snapshot.cpu_hz.device)
    return snapshot.twin_at[:, None] == station[:, None]
