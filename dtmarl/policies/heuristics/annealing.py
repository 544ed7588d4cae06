"""Simulated annealing: a search that needs nothing of the objective but its values.

Several chains run for each snapshot, and now and then the better half replaces the worse.
Temperatures follow from the cost differences seen at the start, so the objective's unit is free.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dtmarl.env.actions import seat_twins
from dtmarl.network.batch import Floats, Ints, sum_by_station
from dtmarl.network.deployment import Deployment, check_capacity
from dtmarl.network.geometry import distances_m
from dtmarl.network.snapshot import Snapshot
from dtmarl.objective.cost import Objective
from dtmarl.policies.base import in_chunks
from dtmarl.policies.heuristics.simple import generator_for

_CHAINS = 16
_STAGES = 60  # of equal temperature
_TEMPERATURES = (0.3, 0.002)  # the first and last, as shares of a typical move's cost difference
_POLISH_TEMPERATURES = (0.05, 0.002)  # cooler, to keep what is good in a given deployment
_SELECTIONS = (30, 40, 48, 54)  # the stages after which the worse chains are replaced
_CHUNK_DEVICES = 25_000
_MOVES = {
    "access": 0.18,  # a device takes another station
    "twin": 0.2,  # a twin takes another host
    "route": 0.1,  # both
    "swap twins": 0.22,
    "two devices": 0.12,  # one takes the other's station, which goes elsewhere
    "clear station": 0.02,  # its devices take their best links to the other stations in use
    "move host": 0.05,  # two stations exchange all their twins
    "open host": 0.04,  # a station takes the twins that are nearer to it
    "close host": 0.04,  # its twins go to the nearest other hosts
    "even out": 0.02,  # the hosts, perhaps with one more, take equal numbers of twins
    "idle host": 0.01,  # a station without twins starts or stops hosting
}
_BOUNDS = np.cumsum(list(_MOVES.values()))[:-1]


class AnnealingPolicy:
    def __init__(self, objective: Objective, seed: int, evaluations: int) -> None:
        self._objective, self._seed = objective, seed
        self._steps = -(-evaluations // (_CHAINS * _STAGES))  # in each stage

    def decide(self, snapshot: Snapshot, starts: Sequence[Deployment] = ()) -> Deployment:
        """With `starts`, the search sets out from those, and ends no worse than any of them."""
        check_capacity(snapshot.capacity, snapshot.devices)
        per_chunk = _CHUNK_DEVICES // (_CHAINS * max(snapshot.devices, snapshot.stations))
        return in_chunks(self._anneal, per_chunk, snapshot, *starts)

    def _anneal(self, snapshot: Snapshot, *starts: Deployment) -> Deployment:
        rngs = [generator_for(snapshot, episode, self._seed) for episode in range(len(snapshot))]

        def draw(*shape: int) -> Floats:
            """Uniform numbers, with an axis of chains last."""
            return np.concatenate([rng.random((*shape, _CHAINS)) for rng in rngs], axis=-1)

        repeated = snapshot.repeat(_CHAINS)
        first = _in_turn(starts) if starts else _spread_evenly(repeated, draw(snapshot.stations).T)
        chains = _Chains(repeated, self._objective.total, first)
        changes = np.array([chains.propose(each)[1] - chains.cost for each in draw(32, 6)])
        by_episode = np.abs(changes).reshape(len(changes), len(snapshot), -1).swapaxes(0, 1)
        typical = [np.median(each[each > 0]) if each.any() else 0.0 for each in by_episode]
        shares = np.geomspace(*(_POLISH_TEMPERATURES if starts else _TEMPERATURES), _STAGES)
        for stage, share in enumerate(shares):
            temperature = share * np.repeat(typical, _CHAINS)
            for uniform in draw(self._steps, 7):
                chains.step(uniform[1:], -temperature * np.log1p(-uniform[0]))
            if stage in _SELECTIONS:
                chains.keep_better_half()
        best = chains.best_cost.reshape(-1, _CHAINS).argmin(1)
        return chains.best[np.arange(len(snapshot)) * _CHAINS + best]


def _spread_evenly(snapshot: Snapshot, priority: Floats) -> Deployment:
    """Chains start on the best links, with the twins spread evenly over few hosts or many, which
    each chain picks by a random `priority`. Some leave built twins where they are."""
    chain = np.arange(len(snapshot))[:, None] % _CHAINS
    is_home = snapshot.twin_at[..., None] == np.arange(snapshot.stations)
    hosts = np.ceil(snapshot.stations * (chain % 4 + 1) / 4)
    even = np.minimum(snapshot.capacity, np.ceil(snapshot.devices / hosts).astype(np.int64))
    seats = np.where(even.sum(1, keepdims=True) >= snapshot.devices, even, snapshot.capacity)
    twin = seat_twins(priority[:, None] + (is_home & (chain[..., None] < 4)), seats)
    hosts = sum_by_station(twin, snapshot.stations) > 0
    return Deployment(hosts, snapshot.rate_bps.argmax(axis=2), twin)


def _in_turn(starts: Sequence[Deployment]) -> Deployment:
    """Each snapshot's chains take turns at the `starts`."""
    episodes = len(starts[0])
    episode, chain = np.divmod(np.arange(episodes * _CHAINS), _CHAINS)
    return Deployment.concatenate(starts)[chain % len(starts) * episodes + episode]


class _Chains:
    """Each row of `snapshot` is one chain."""

    def __init__(
        self,
        snapshot: Snapshot,
        objective: Callable[[Snapshot, Deployment], Floats],
        first: Deployment,
    ) -> None:
        self._snapshot, self._objective = snapshot, objective
        self._rows = np.arange(len(snapshot))
        xy_m = snapshot.station_xy_m
        self._hop_m = distances_m(xy_m, xy_m)
        self._links = np.argsort(-snapshot.rate_bps, axis=2, kind="stable")
        self.now = first
        self.cost = np.array(objective(snapshot, self.now))
        self.best, self.best_cost = self.now[self._rows], self.cost.copy()

    def step(self, uniform: Floats, tolerance: Floats) -> None:
        """Metropolis' rule: take a proposal unless it costs more than `tolerance` extra."""
        proposed, cost = self.propose(uniform)
        _copy(proposed, cost, self.now, self.cost, cost - self.cost <= tolerance)
        _copy(self.now, self.cost, self.best, self.best_cost, self.cost < self.best_cost)

    def keep_better_half(self) -> None:
        order = self.cost.reshape(-1, _CHAINS).argsort(1, kind="stable")
        kept = (np.tile(order[:, : _CHAINS // 2], 2) + self._rows[::_CHAINS, None]).ravel()
        self.now, self.cost = self.now[kept], self.cost[kept]

    def propose(self, uniform: Floats) -> tuple[Deployment, Floats]:
        """One random move in each chain, from uniform numbers (6, chains), and its cost."""
        snapshot, now, rows = self._snapshot, self.now, self._rows
        devices, stations = snapshot.devices, snapshot.stations
        kind = np.searchsorted(_BOUNDS, uniform[0])
        does = {name: rows[kind == index] for index, name in enumerate(_MOVES)}
        one, other = (uniform[1:3] * devices).astype(np.int64)
        station = (uniform[3] * stations).astype(np.int64)
        rank = (uniform[4] ** 2.5 * stations).astype(np.int64)  # good links are tried most
        access, twin, host = now.access.copy(), now.twin.copy(), now.twin[rows, one]
        # Mostly a station that hosts already.
        target = np.where(uniform[5] < 0.7, now.twin[rows, other], station)

        at = np.concatenate([does["access"], does["route"]])
        access[at, one[at]] = self._links[at, one[at], rank[at]]
        at = np.concatenate([does["twin"], does["route"]])
        twin[at, one[at]] = target[at]
        at = does["swap twins"]
        twin[at, one[at]], twin[at, other[at]] = twin[at, other[at]], host[at]
        at = does["two devices"]
        access[at, one[at]] = access[at, other[at]]
        access[at, other[at]] = self._links[at, other[at], rank[at]]
        at = does["clear station"]
        is_left = access[at] == access[at, one[at], None]
        in_use = sum_by_station(access[at], stations, 1.0 - is_left) > 0
        access[at] = np.where(
            is_left, (snapshot.rate_bps[at] * in_use[:, None]).argmax(2), access[at]
        )
        at = does["move host"]
        old, new = host[at, None], station[at, None]
        twin[at] = np.where(twin[at] == old, new, np.where(twin[at] == new, old, twin[at]))
        at = does["open host"]
        hop_m = self._hop_m[at[:, None], access[at]]  # (chains, K, B)
        to_new, to_old = (
            np.take_along_axis(hop_m, each[..., None], 2)[..., 0]
            for each in (station[at, None], twin[at])
        )
        place = (to_new - to_old).argsort(1, kind="stable").argsort(1)
        takes = 1 + uniform[5, at] * np.minimum(snapshot.capacity[at, station[at]] - 1, devices / 2)
        twin[at] = np.where(place < takes[:, None], station[at, None], twin[at])
        at = does["close host"]
        seats = snapshot.capacity[at] * now.hosts[at]
        seats[np.arange(len(at)), host[at]] = 0
        self._refit(at, seats, twin)
        at = does["even out"]
        hosts = now.hosts[at] | (np.arange(stations) == station[at, None])
        share = -(-devices // hosts.sum(1, keepdims=True))
        self._refit(at, np.minimum(snapshot.capacity[at], share) * hosts, twin)

        twins = sum_by_station(twin, stations)
        is_idle = now.hosts & (sum_by_station(now.twin, stations) == 0)
        at = does["idle host"]
        is_idle[at, station[at]] ^= True
        proposed = Deployment.unchecked(hosts=(twins > 0) | is_idle, access=access, twin=twin)
        _copy(now, self.cost, proposed, self.cost, (twins > snapshot.capacity).any(1))
        return proposed, self._objective(snapshot, proposed)

    def _refit(self, at: Ints, seats: Ints, twin: Ints) -> None:
        """In the chains `at`, move the twins that exceed `seats` to the nearest hosts with room."""
        fits = seats.sum(1) >= self._snapshot.devices
        at, seats = at[fits], seats[fits]
        stays = twin[at][..., None] == np.arange(seats.shape[1])
        twin[at] = seat_twins(1e9 * stays - self._hop_m[at[:, None], self.now.access[at]], seats)


def _copy(source: Deployment, cost: Floats, to: Deployment, to_cost: Floats, rows: Any) -> None:
    to_cost[rows] = cost[rows]
    for name, array in vars(to).items():
        array[rows] = getattr(source, name)[rows]
