"""The latency model: a payload crosses the radio link and the backhaul, and is then processed.

A device that shares nothing has the paper's T^inter (Section II-A), which `Delays` gives in its
three parts. `SharedResource` adds the effect of sharing a station or a server, and `Latency` puts
both together. The cost, the joint simulation, the searches and the neural networks' inputs all
take their terms from here.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from dtmarl.network.batch import Floats, Ints, sum_by_station
from dtmarl.network.deployment import Deployment
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import Snapshot


def payload_bits(scenario: Scenario, snapshot: Snapshot, twin: Ints) -> Floats:
    """delta D, plus D' for a twin that is rebuilt at `twin` (N, K): (N, K)."""
    rebuilt = True if scenario.rebuild == "every_slot" else twin != snapshot.twin_at
    return snapshot.update_bits + rebuilt * snapshot.history_bits


@dataclass(frozen=True)
class Delays:
    """The paper's three delays of a device that shares nothing, in seconds times `weight`."""

    scenario: Scenario
    weight: float = 1.0

    def radio(self, bits: Floats | float, rate_bps: Floats) -> Floats:
        return self.weight * bits / rate_bps

    def compute(self, bits: Floats | float, cpu_hz: Floats) -> Floats:
        return self.weight * self.scenario.cycles_per_bit * bits / cpu_hz

    def backhaul(self, bits: Floats | float, distance_m: Floats | float) -> Floats:
        return np.asarray(self.weight * self.scenario.backhaul_s_per_bit_m * bits * distance_m)


@dataclass(frozen=True, eq=False)
class SharedResource:
    """The stations' radios, or their servers, each split among the devices that use it.

    A device whose delay alone is t has the delay t / s if it gets the share s. The summed delay is
    least when shares are proportional to sqrt(t). We call sqrt(t) the device's demand, and the sum
    of the demands at a station its load. A device's delay is then demand x load.
    """

    station: Ints  # (N, K), the one that each device uses
    demand: Floats  # (N, K)
    load: Floats  # (N, B)

    @classmethod
    def of(cls, alone_s: Floats, station: Ints, stations: int) -> Self:
        demand = np.sqrt(alone_s)
        return cls(station, demand, sum_by_station(station, stations, demand))

    def device_latency_s(self) -> Floats:
        """(N, K): a device's demand times its station's load."""
        return self.demand * np.take_along_axis(self.load, self.station, axis=1)

    def mean_latency_s(self) -> Floats:
        """(N,): the mean per device. The delays at a station sum to the square of its load."""
        return (self.load**2).sum(axis=1) / self.station.shape[1]


def added_latency(demand: Floats, load: Floats) -> Floats:
    """The marginal latency (load + demand)^2 - load^2 of adding `demand` to a station."""
    return demand * (2 * load + demand)


@dataclass(frozen=True, eq=False)
class Latency:
    """The latency of N deployments."""

    delays: Delays
    bits: Floats  # (N, K), the payloads
    rate_bps: Floats  # (N, K), of the links in use
    cpu_hz: Floats  # (N, K), of each twin's host
    hop_m: Floats  # (N, K), from the access station to the host
    radio: SharedResource
    compute: SharedResource

    @classmethod
    def of(cls, scenario: Scenario, snapshot: Snapshot, deployment: Deployment) -> Self:
        access, twin, delays = deployment.access, deployment.twin, Delays(scenario)
        episode = np.arange(len(snapshot))[:, None]
        bits = payload_bits(scenario, snapshot, twin)
        rate_bps = snapshot.rate_bps[episode, np.arange(snapshot.devices), access]
        cpu_hz = snapshot.cpu_hz[episode, twin]
        radio_s, compute_s = delays.radio(bits, rate_bps), delays.compute(bits, cpu_hz)
        hop_m = snapshot.station_xy_m[episode, access] - snapshot.station_xy_m[episode, twin]
        return cls(
            delays,
            bits,
            rate_bps,
            cpu_hz,
            np.hypot(hop_m[..., 0], hop_m[..., 1]),
            SharedResource.of(radio_s, access, snapshot.stations),
            SharedResource.of(compute_s, twin, snapshot.stations),
        )

    @cached_property
    def of_devices_s(self) -> Floats:
        """Each device's own latency (N, K)."""
        shared_s = self.radio.device_latency_s() + self.compute.device_latency_s()
        return shared_s + self.delays.backhaul(self.bits, self.hop_m)

    def update_delay_s(self, update_bits: Floats) -> Floats:
        """(N, K): from an update's arrival at the station until its twin has processed it."""
        delays = self.delays
        return delays.backhaul(update_bits, self.hop_m) + delays.compute(update_bits, self.cpu_hz)

    def mean_backhaul_s(self) -> Floats:
        """(N,): the mean per device. The delay is linear in bits x metres, so that is averaged."""
        return self.delays.backhaul(1, (self.bits * self.hop_m).sum(axis=1) / self.bits.shape[1])
