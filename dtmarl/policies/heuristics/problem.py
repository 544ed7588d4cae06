"""One slot's cost in the form that the heuristics and the exact solver work on.

This is the paper's problem P1, equation (6), with shared resources and a cost for each host.
Summed over devices, and without the constant twin cost, a deployment costs

    sum over b of radio_load[b]^2 + sum over m of compute_load[m]^2
    + sum over k of size[k, m(k)]^2 (hop[a(k), m(k)] + link_energy[k, a(k)])
    + sum over k of at_host[k, m(k)] + host_cost * hosts

A device's demands are size * link at its access station a(k), and size * server at its twin's host
m(k). A load is the sum of the demands there. `network/latency.py` explains the squares.

A plan is a candidate deployment, and a route is a device's pair of access station and host.
Shapes: N episodes, P plans, K devices and B stations.

Deadlines, freshness and a user's objective do not have this form; `terms_left_out` names them.
The form only guides the search. Every reported cost comes from `deployment_cost`.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dtmarl.network.batch import Batch, Bools, Floats, Ints, sum_by_station
from dtmarl.network.deployment import Deployment, check_capacity
from dtmarl.network.geometry import distances_m
from dtmarl.network.latency import Delays, added_latency
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import NOWHERE, Snapshot
from dtmarl.objective.cost import Joules

# To compare hosts, only this many of a device's cheapest radio links are tried, which keeps the
# work linear in B. Once the host is chosen, the access station is the best of all B.
_LINKS_COMPARED = 10


@dataclass(frozen=True, eq=False)
class Plans(Batch):
    """P candidate deployments. Several may belong to one episode of a `Problem`."""

    episode: Ints  # (P,)
    hosts: Bools  # (P, B)
    access: Ints  # (P, K)
    twin: Ints  # (P, K), NOWHERE for a twin that has no host yet

    def put(self, rows: Ints, plans: Self) -> None:
        for name, array in vars(self).items():
            array[rows] = getattr(plans, name)

    def twins_per_station(self) -> Ints:
        return sum_by_station(self.twin + 1, self.hosts.shape[1] + 1)[:, 1:]

    def close_empty_hosts(self) -> None:
        self.hosts[:] = self.twins_per_station() > 0

    def deployment(self) -> Deployment:
        return Deployment(self.hosts, self.access, self.twin)


@dataclass(frozen=True, eq=False)
class Problem(Batch):
    """N snapshots, with the scenario's constants folded in."""

    link: Floats  # (N, K, B), sqrt(w / R)
    server: Floats  # (N, B), sqrt(w c / F)
    hop: Floats  # (N, B, B), w beta distance
    link_energy: Floats  # (N, K, B), the cost of the joules that sending a bit takes
    server_energy: Floats  # (N, B), and of those for processing it
    at_host: Floats  # (N, K, B), a twin's load-independent cost there: that energy, or a price
    size: Floats  # (N, K, B), sqrt(payload) with the twin at each station
    rebuilt_size: Floats  # (N, K), the size anywhere but at `home`
    home: Ints  # (N, K), where a twin needs no rebuilding, or NOWHERE
    capacity: Ints  # (N, B)
    cpu_hz: Floats  # (N, B)
    host_cost: Floats  # (N,), (1 - w) server_cost

    @classmethod
    def of(cls, scenario: Scenario, snapshot: Snapshot) -> Self:
        check_capacity(snapshot.capacity, snapshot.devices)
        weight, xy_m = scenario.latency_weight, snapshot.station_xy_m
        delays, joules = Delays(scenario, weight), Joules(scenario, scenario.energy_weight)
        on_move = scenario.actions_carry_over
        home = snapshot.twin_at if on_move else np.full_like(snapshot.twin_at, NOWHERE)
        rebuilt_size = np.sqrt(snapshot.update_bits + snapshot.history_bits)
        is_home = home[..., None] == np.arange(snapshot.stations)
        size = np.where(is_home, np.sqrt(snapshot.update_bits)[..., None], rebuilt_size[..., None])
        server_energy = joules.compute(1, snapshot.cpu_hz)
        return cls(
            link=np.sqrt(delays.radio(1, snapshot.rate_bps)),
            server=np.sqrt(delays.compute(1, snapshot.cpu_hz)),
            hop=delays.backhaul(1, distances_m(xy_m, xy_m)),
            link_energy=joules.radio(1, snapshot.rate_bps),
            server_energy=server_energy,
            at_host=size * size * server_energy[:, None],
            size=size,
            rebuilt_size=rebuilt_size,
            home=home,
            capacity=snapshot.capacity,
            cpu_hz=snapshot.cpu_hz,
            host_cost=np.full(len(snapshot), (1 - weight) * scenario.server_cost),
        )

    def demands(
        self, episode: Ints, device: Ints, access: Ints, twin: Ints
    ) -> tuple[Floats, Floats, Floats]:
        """What devices add to the radio load, the compute load, and the cost's linear part:
        backhaul and energy."""
        per_bit = self.hop[episode, access, twin] + self.link_energy[episode, device, access]
        size = self.size[episode, device, twin] * (twin != NOWHERE)
        return (
            size * self.link[episode, device, access],
            size * self.server[episode, twin],
            size * size * per_bit + self.at_host[episode, device, twin] * (twin != NOWHERE),
        )

    def demands_of(self, plans: Plans) -> tuple[Floats, Floats, Floats]:
        """The `demands` (P, K) of all devices."""
        device = np.arange(plans.twin.shape[1])
        return self.demands(plans.episode[:, None], device, plans.access, plans.twin)

    def loads(self, plans: Plans, radio: Floats, compute: Floats) -> tuple[Floats, Floats]:
        """The radio and compute loads (P, B), given the devices' demands."""
        stations = plans.hosts.shape[1]
        return (
            sum_by_station(plans.access, stations, radio),
            sum_by_station(np.maximum(plans.twin, 0), stations, compute),
        )

    def cost(self, plans: Plans) -> Floats:
        radio, compute, linear = self.demands_of(plans)
        radio_load, compute_load = self.loads(plans, radio, compute)
        shared = (radio_load**2 + compute_load**2).sum(axis=1)
        hosting = self.host_cost[plans.episode] * plans.hosts.sum(axis=1)
        return shared + linear.sum(axis=1) + hosting

    def cheapest(self, plans: Plans, count: int = 1) -> Plans:
        """The best `count` plans of each episode, in episode order. Ties go to the earlier plan."""
        order = np.lexsort((self.cost(plans), plans.episode))
        episode = plans.episode[order]
        return plans[order[np.arange(len(order)) - np.searchsorted(episode, episode) < count]]

    def access_costs(self, episode: Ints, device: Ints, twin: Ints, load: Floats) -> Floats:
        """The marginal cost of radio and backhaul (..., B) of a device at each access station.

        Its host is `twin`, and `load` is the radio load of the other devices.
        """
        size = self.size[episode, device, twin][..., None]
        demand = size * self.link[episode, device]
        per_bit = self.hop[episode, twin] + self.link_energy[episode, device]
        return added_latency(demand, load) + size * size * per_bit

    def route_costs(self, episode: Ints, device: Ints, load: Floats) -> Floats:
        """For each host, the least `access_costs` (P, D, B) of D devices in P plans."""
        size = self.rebuilt_size[episode, device][..., None]
        demand = size * self.link[episode, device]
        radio = added_latency(demand, load) + size * size * self.link_energy[episode, device]
        stations = radio.shape[2]
        if stations > _LINKS_COMPARED:
            via = np.argpartition(radio, _LINKS_COMPARED, axis=2)[..., :_LINKS_COMPARED]
            first_leg = np.take_along_axis(radio, via, axis=2)
            routes = self.hop[episode, via.transpose(2, 0, 1)]
        else:
            first_leg = radio
            routes = np.repeat(self.hop[episode].transpose(2, 0, 1, 3), size.shape[1], axis=2)
        # Adding up per bit saves a pass over the largest array of the whole search.
        bits = size * size
        routes += (first_leg / np.where(bits > 0, bits, 1)).transpose(2, 0, 1)[..., None]
        costs = np.minimum(bits * routes.min(axis=0), radio)
        home = self.home[episode, device]
        if (home != NOWHERE).any():
            staying = self.access_costs(episode, device, home, load).min(axis=2, keepdims=True)
            costs = np.where(home[..., None] == np.arange(stations), staying, costs)
        return costs

    def compute_costs(self, episode: Ints, device: Ints, load: Floats) -> Floats:
        """A device's marginal cost (..., B) at each server, given the others' `load`."""
        demand = self.size[episode, device] * self.server[episode]
        return added_latency(demand, load) + self.at_host[episode, device]


def terms_left_out(scenario: Scenario) -> list[str]:
    """The parts of the scenario's objective that a `Problem` cannot represent, as settings."""
    terms = scenario.terms
    return [f"scenario.{key}={terms[key]}" for key in terms if key != "energy_weight"]
