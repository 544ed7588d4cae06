"""The cost of a deployment. Every reward and every reported figure comes from here."""

from dataclasses import dataclass

import numpy as np

from dtmarl.network.batch import Batch, Floats, Ints, sum_by_station
from dtmarl.network.deployment import Deployment
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import Snapshot


@dataclass(frozen=True, eq=False)
class Cost(Batch):
    """The cost of N deployments and its parts. Each is (N,) and a mean per device."""

    total: Floats  # w latency + (1 - w) operating
    radio_s: Floats
    backhaul_s: Floats
    compute_s: Floats
    operating: Floats

    @property
    def latency_s(self) -> Floats:
        return self.radio_s + self.backhaul_s + self.compute_s


def deployment_cost(scenario: Scenario, snapshot: Snapshot, deployment: Deployment) -> Cost:
    """Price feasible deployments. The sizes come from `snapshot`, the constants from `scenario`."""
    devices, stations = snapshot.devices, snapshot.stations
    access, twin = deployment.access, deployment.twin
    episode = np.arange(len(snapshot))[:, None]
    bits = payload_bits(scenario, snapshot, twin)

    airtime_s = bits / snapshot.rate_bps[episode, np.arange(devices), access]
    radio_s = shared_latency_s(airtime_s, access, stations).sum(axis=1) / devices
    cpu_time_s = scenario.cycles_per_bit * bits / snapshot.cpu_hz[episode, twin]
    compute_s = shared_latency_s(cpu_time_s, twin, stations).sum(axis=1) / devices
    hop_m = snapshot.station_xy_m[episode, access] - snapshot.station_xy_m[episode, twin]
    bit_metres = bits * np.hypot(hop_m[..., 0], hop_m[..., 1])
    backhaul_s = scenario.backhaul_s_per_bit_m * (bit_metres.sum(axis=1) / devices)
    operating = scenario.server_cost * deployment.hosts.sum(axis=1) / devices + scenario.twin_cost

    weight = scenario.latency_weight
    total = weight * (radio_s + backhaul_s + compute_s) + (1 - weight) * operating
    return Cost(total, radio_s, backhaul_s, compute_s, operating)


def payload_bits(scenario: Scenario, snapshot: Snapshot, twin: Ints) -> Floats:
    """delta D, plus D' for a twin that is rebuilt at `twin` (N, K): (N, K)."""
    rebuilt = True if scenario.rebuild == "every_slot" else twin != snapshot.twin_at
    return snapshot.update_bits + rebuilt * snapshot.history_bits


def shared_latency_s(alone_s: Floats, station: Ints, stations: int) -> Floats:
    """The summed latency at each station (N, B) of jobs that would take `alone_s` (N, K) alone.

    Shares in proportion to the square root of each demand minimise the sum, which is then the
    square of the summed roots.
    """
    return sum_by_station(station, stations, np.sqrt(alone_s)) ** 2
