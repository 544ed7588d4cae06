"""What the stations and the devices know before their first message.

Costs are in a unit that follows from the scenario's constants, so that nothing here depends on
the rest of the network. A link is one device's report to one station.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from dtmarl.models.placement.features import DEEP_FADE, LEAST_LATENCY_WEIGHT, length, single
from dtmarl.models.placement.layers import channels
from dtmarl.network.latency import Delays
from dtmarl.network.scenario import Scenario
from dtmarl.objective.cost import Joules

REPORT = 14  # numbers in `Stations.report`
_TYPICAL_RATE_BPS = 1.5e8
_REBUILD_SHARE = 0.15  # the share of a rebuild that one slot is charged, under rebuild=on_move
_SLOTS_AHEAD = 12
_ABSENT = 1e4


@dataclass(frozen=True, eq=False)
class Stations:
    """The observations of S stations, side by side. One station alone has S = 1."""

    clock: Tensor  # (S,), F in units of 10 GHz
    capacity: Tensor  # (S,)
    host_cost: Tensor  # (S,)
    identity: Tensor  # (S, 3), the station's number and position in km
    link_owner: Tensor  # (L,), the station that each link belongs to
    report: Tensor  # (L, REPORT), scaled as inputs
    demand: Tensor  # (L, 2), the root of the cost of using the radio, or the server, alone
    route: Tensor  # (L,), the likely cost of bringing the device's payload to this server
    energy_j: Tensor  # (L, 2)
    here: Tensor  # (L,), 1 if the twin is on this server now
    sender: Tensor  # (L, 5), the device's number, position in km and velocity
    seconds: Tensor  # (L,), the latency that one unit of cost stands for
    hop_owner: Tensor  # (E,), the station that listens on each backhaul hop
    hop_km: Tensor  # (E,)

    def total(self, of_links: Tensor) -> Tensor:
        """Each station's sum (S, C) over its own links (L, C)."""
        return self._sum(of_links, self.link_owner)

    def total_heard(self, of_hops: Tensor) -> Tensor:
        return self._sum(of_hops, self.hop_owner)

    def largest(self, of_links: Tensor) -> Tensor:
        """(S,) from positive values (L,)."""
        return torch.zeros_like(self.clock).scatter_reduce(0, self.link_owner, of_links, "amax")

    def on_links(self, of_stations: Tensor) -> Tensor:
        return of_stations.index_select(0, self.link_owner)

    def _sum(self, values: Tensor, owner: Tensor) -> Tensor:
        empty = values.new_zeros((self.clock.shape[0], values.shape[1]))
        return empty.scatter_add(0, owner[:, None].expand_as(values), values)


@dataclass(frozen=True, eq=False)
class Devices:
    """What each of D devices knows of its R stations."""

    absent: Tensor  # (D, R), 0, or a large number in an empty place
    backhaul: Tensor  # (D, R, R), the cost from one as the access station to another as the host
    kept: Tensor  # (D, R), the root of the payload's share that it sends if that one is the host


@dataclass(frozen=True, eq=False)
class LocalView:
    """N snapshots. Every array has N first, and then B, or K and R."""

    reports: Tensor  # (N, K, R), as in `Neighbourhood`
    neighbours: Tensor  # (N, B, M)
    of_stations: dict[str, Tensor]
    of_links: dict[str, Tensor]
    of_devices: dict[str, Tensor]
    hop_km: Tensor  # (N, B, M)

    @classmethod
    def of(cls, scenario: Scenario, snapshot: Any, reports: Tensor, neighbours: Tensor) -> Self:
        """`snapshot` holds tensors, and as `rate_bps` only those of the links (N, K, R)."""
        weight = max(scenario.latency_weight, LEAST_LATENCY_WEIGHT)
        share = _REBUILD_SHARE if scenario.actions_carry_over else 1.0
        unit = _unit(scenario, weight, share)
        delays: Any = Delays(scenario, weight / unit)
        joules: Any = Joules(scenario)

        station, absent = reports.clamp(min=0), _ABSENT * (reports < 0)
        site_km, cpu_hz = _at(snapshot.station_xy_m, station) / 1e3, _at(snapshot.cpu_hz, station)
        rate_bps = snapshot.rate_bps
        update_bits = snapshot.update_bits[..., None] + 1
        bits = update_bits + share * snapshot.history_bits[..., None]
        here = (reports == snapshot.twin_at[..., None]) & (reports >= 0)
        update_share = (update_bits / bits).sqrt()
        kept = torch.where(here, update_share if scenario.actions_carry_over else 1.0, 1.0).to(bits)

        radio = delays.radio(bits, rate_bps).sqrt()
        best = (radio + absent).amin(2, keepdim=True)
        radio = torch.minimum(radio, best + DEEP_FADE)
        compute = delays.compute(bits, cpu_hz).sqrt() * kept
        between_km = length(site_km[:, :, :, None] - site_km[:, :, None])
        per_km = float(delays.backhaul(1, distance_m=1e3)) * bits
        backhaul = between_km * (per_km * kept.square())[:, :, None]

        # Fading decides the access station: in this slot it is known, and in later ones it is not.
        step_km = snapshot.device_velocity_mps[:, :, None] * (scenario.slot_s / 1e3)
        away_km = site_km - snapshot.device_xy_m[:, :, None] / 1e3
        distance_km, ahead_km = length(away_km), length(away_km - _SLOTS_AHEAD * step_km)
        logits = [-3 * radio, *(-3 * (each + 0.05).log() for each in (distance_km, ahead_km))]
        likely = (torch.stack(logits, 2) - absent[:, :, None]).softmax(3)
        now_km, usual_km, future_km = (likely @ between_km).unbind(2)
        hop_km = (usual_km + future_km) / 2 if scenario.actions_carry_over else now_km
        route = per_km * kept.square() * hop_km + 4 * best.clamp(max=4) * (kept - update_share)
        energy_j = channels(
            joules.radio(bits, rate_bps).clamp(max=100),
            joules.compute(bits, cpu_hz) * kept.square(),
            dim=3,
        )
        stays = float(scenario.actions_carry_over)
        report = {
            "above its best link": (radio - best).clamp(max=4),
            "radio demand": radio.log1p(),
            "compute demand": compute.clamp(max=6),
            "payload": (bits / 5e6).log().clamp(-4, 4),
            "the update's share of it": 2 * stays * update_share,
            "distance": (distance_km + 0.03).log() + 1,
            "backhaul cost now": (per_km * now_km).log1p(),
            "usual backhaul cost": stays * (per_km * usual_km).clamp(max=20) / 2,
            "future backhaul cost": stays * (per_km * future_km).clamp(max=20) / 2,
            "its twin is here": here.to(bits),
            "its twin is built": (snapshot.twin_at[..., None] >= 0).to(bits),
            "clock": cpu_hz.clamp(max=4e10) / 5e9 - 2.5,
            "energy on the server": energy_j[..., 1].log1p() - 1,
            "pace": 50 * stays * length(step_km).clamp(max=0.08),
        }
        station_km = snapshot.station_xy_m / 1e3
        state = torch.cat([snapshot.device_xy_m / 1e3, snapshot.device_velocity_mps], 2)
        host_cost = (1 - weight) * scenario.server_cost / unit
        return cls(
            reports,
            neighbours,
            single(
                clock=snapshot.cpu_hz / 1e10,
                capacity=snapshot.capacity,
                identity=_numbered(station_km),
                host_cost=torch.full_like(snapshot.cpu_hz, host_cost),
            ),
            single(
                report=channels(*report.values(), dim=3),
                demand=torch.stack([radio, compute], 3),
                route=route if stays else per_km * hop_km,
                energy_j=energy_j,
                here=here,
                sender=_numbered(state)[:, :, None].expand(-1, -1, reports.shape[2], -1),
                seconds=torch.full_like(radio, unit / weight),
            ),
            single(absent=absent, backhaul=backhaul, kept=kept),
            length(_at(station_km, neighbours.clamp(min=0)) - station_km[:, :, None]).float(),
        )

    def select(self, rows: Tensor) -> Self:
        """The snapshots at these indices."""

        def selected(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: selected(each) for name, each in value.items()}
            return value[rows]

        return replace(self, **selected(vars(self)))

    def stations(self) -> Stations:
        """All N x B stations, and a dummy last one that owns the unused links."""
        listener = torch.ones_like(self.neighbours).cumsum(1) - 1
        return Stations(
            **{name: with_dummy(each) for name, each in self.of_stations.items()},
            link_owner=self.numbered(self.reports),
            **{name: each.flatten(0, 2) for name, each in self.of_links.items()},
            hop_owner=self.numbered(torch.where(self.neighbours < 0, -1, listener)),
            hop_km=self.hop_km.flatten(),
        )

    def devices(self) -> Devices:
        return Devices(**{name: each.flatten(0, 1) for name, each in self.of_devices.items()})

    def numbered(self, station: Tensor) -> Tensor:
        """From numbers within each snapshot (N, ...) to a flat list of places in `stations()`."""
        snapshots, stations = self.neighbours.shape[:2]
        first = stations * torch.arange(snapshots, device=station.device)[:, None, None]
        return torch.where(station < 0, snapshots * stations, first + station).flatten()


def with_dummy(of_stations: Tensor) -> Tensor:
    """From (N, B, ...) to the N x B + 1 places of `LocalView.stations`."""
    flat = of_stations.flatten(0, 1)
    return torch.cat([flat, torch.ones_like(flat[:1])])


def _unit(scenario: Scenario, weight: float, share: float) -> float:
    """What a typical device costs with a good link and a server to itself."""
    update = scenario.update_min_bits + scenario.update_max_bits
    bits = 1 + (update + share * (scenario.history_min_bits + scenario.history_max_bits)) / 2
    delays: Any = Delays(scenario, weight)
    cpu_hz = (scenario.cpu_min_hz + scenario.cpu_max_hz) / 2
    return delays.radio(bits, _TYPICAL_RATE_BPS) + delays.compute(bits, cpu_hz)


def _at(of_stations: Tensor, station: Tensor) -> Tensor:
    """Values (N, B, ...) at the stations (N, X, Y)."""
    snapshot = torch.arange(station.shape[0], device=station.device)[:, None, None]
    return of_stations[snapshot, station]


def _numbered(rows: Tensor) -> Tensor:
    """Each row of (N, X, C) with its number in front."""
    return torch.cat([torch.ones_like(rows[..., :1]).cumsum(1) - 1, rows], 2)
