"""Open the best servers, then place one device after another at least marginal cost."""

import numpy as np

from dtmarl.network.batch import Bools, Ints
from dtmarl.network.deployment import Deployment
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import NOWHERE, Snapshot
from dtmarl.policies.base import in_chunks
from dtmarl.policies.heuristics.problem import Plans, Problem

_CHUNK_VALUES = 100_000


class GreedyPolicy:
    """For each n, place all twins on the n best servers. Keep the best n."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario

    def decide(self, snapshot: Snapshot) -> Deployment:
        def decide_chunk(chunk: Snapshot) -> Deployment:
            problem = Problem.of(self._scenario, chunk)
            return problem.cheapest(greedy_plans(problem)).deployment()

        values = snapshot.stations * (snapshot.stations + snapshot.devices)
        return in_chunks(decide_chunk, _CHUNK_VALUES // values, snapshot)


def greedy_plans(problem: Problem) -> Plans:
    """A plan for each episode and each n whose best n servers can hold all twins.

    Servers are ranked by their cost per bit, for computing and its energy, if n hosts share the
    twins equally. Without an energy weight, the best servers are thus the fastest.
    """
    devices, stations = problem.link.shape[1:]
    count = np.arange(1, stations + 1)[:, None]
    sharing = np.maximum(devices / count, 1)
    per_bit = sharing * problem.server[:, None] ** 2 + problem.server_energy[:, None]
    order = np.lexsort((np.broadcast_to(-problem.cpu_hz[:, None], per_bit.shape), per_bit))
    rank = order.argsort(axis=2)  # (N, n, B)
    hosts = (rank < count) & (problem.capacity[:, None] > 0)
    fits = (problem.capacity[:, None] * hosts).sum(axis=2) >= devices
    is_new = np.diff(hosts, axis=1, prepend=False).any(axis=2)  # else it is the plan for n - 1
    episode, last = np.nonzero(fits & is_new)
    return plans_on(problem, episode, hosts[episode, last])


def plans_on(problem: Problem, episode: Ints, hosts: Bools) -> Plans:
    """Place all twins on each set of `hosts` (P, B), and close the hosts that stay empty."""
    shape = (len(episode), problem.link.shape[1])
    plans = Plans(episode, hosts, np.zeros(shape, np.int64), np.full(shape, NOWHERE))
    place_unassigned(problem, plans)
    plans.close_empty_hosts()
    return plans


def place_unassigned(problem: Problem, plans: Plans) -> None:
    """Give each device without a host its route of least marginal cost, largest payload first."""
    radio_load, compute_load = problem.loads(plans, *problem.demands_of(plans)[:2])
    room = problem.capacity[plans.episode] * plans.hosts - plans.twins_per_station()
    is_waiting = plans.twin == NOWHERE
    waiting = is_waiting.sum(axis=1)
    priority = np.where(is_waiting, -problem.rebuilt_size[plans.episode], np.inf)
    queue = np.argsort(priority, axis=1, kind="stable")
    for turn in range(waiting.max(initial=0)):
        rows = np.flatnonzero(waiting > turn)
        episode, device, load = plans.episode[rows], queue[rows, turn], radio_load[rows]
        costs = problem.route_costs(episode[:, None], device[:, None], load[:, None])[:, 0]
        costs += problem.compute_costs(episode, device, compute_load[rows])
        twin = np.where(room[rows] > 0, costs, np.inf).argmin(axis=1)
        access = problem.access_costs(episode, device, twin, load).argmin(axis=1)
        radio, compute, _ = problem.demands(episode, device, access, twin)
        radio_load[rows, access] += radio
        compute_load[rows, twin] += compute
        room[rows, twin] -= 1
        plans.access[rows, device], plans.twin[rows, device] = access, twin
