"""Local search over the set of hosts: open one, close one, or swap two.

The true effect of such a move shows only after the devices are re-optimised, which is slow. So a
cheap estimate ranks all moves, and only the most promising are evaluated in full.
"""

import numpy as np

from dtmarl.network.batch import Floats, Ints
from dtmarl.network.snapshot import NOWHERE
from dtmarl.policies.heuristics.device_moves import (
    LEAST_GAIN,
    apply_ejection_chains,
    loads_of_others,
    move_devices,
)
from dtmarl.policies.heuristics.greedy import place_unassigned
from dtmarl.policies.heuristics.problem import Plans, Problem

_PATIENCE = 12  # the search stops after this many moves in a row fail
_BATCH_LINKS = 6_000  # small networks try a batch of moves at once, as NumPy's overhead dominates
_FINALISTS = 3  # the best of a batch, which also get the slower search over pairs


def move_hosts(problem: Problem, plans: Plans) -> None:
    """Improve `plans` in place. Plan n must belong to episode n."""
    episodes, devices, stations = problem.link.shape
    batch_size = int(np.clip(_BATCH_LINKS // (devices * stations), 1, _PATIENCE))
    _optimise_devices(problem, plans)
    failures = np.zeros(episodes, np.int64)
    tried = np.zeros((episodes, (stations + 1) ** 2), bool)
    while len(rows := np.flatnonzero(failures < _PATIENCE)):
        estimates = _estimates(problem, plans[rows]).reshape(len(rows), -1)
        estimates[tried[rows]] = np.inf
        ranked = np.argpartition(estimates, min(batch_size, estimates.shape[1] - 1), axis=1)[
            :, :batch_size
        ]
        row, rank = np.nonzero(np.isfinite(np.take_along_axis(estimates, ranked, axis=1)))
        if not len(row):
            break
        move = ranked[row, rank]
        tried[rows[row], move] = True
        failures[rows] += batch_size

        trials = _after_moves(problem, plans[rows[row]], *np.divmod(move, stations + 1))
        trials = problem.cheapest(trials, _FINALISTS)
        _optimise_devices(problem, trials)
        best = problem.cheapest(trials)
        best = best[problem.cost(best) < (1 - LEAST_GAIN) * problem.cost(plans[best.episode])]
        plans.put(best.episode, best)
        failures[best.episode] = 0
        # After a success, failed moves get another chance, except on large networks. There most
        # moves are far apart and barely interact, so one that failed would fail again.
        tried[best.episode] &= batch_size == 1
    apply_ejection_chains(problem, plans)
    plans.close_empty_hosts()


def _optimise_devices(problem: Problem, plans: Plans) -> None:
    move_devices(problem, plans, pairs=True)
    plans.close_empty_hosts()


def _after_moves(problem: Problem, plans: Plans, closed: Ints, opened: Ints) -> Plans:
    """Close one host and open one in each plan (index B: none), and re-optimise the devices."""
    station = np.arange(plans.hosts.shape[1])
    plans.hosts[station == closed[:, None]] = False
    plans.hosts[station == opened[:, None]] = True
    plans.twin[plans.twin == closed[:, None]] = NOWHERE
    place_unassigned(problem, plans)
    move_devices(problem, plans)
    plans.close_empty_hosts()
    return plans


def _estimates(problem: Problem, plans: Plans) -> Floats:
    """Roughly the cost (P, B + 1, B + 1) after closing one station and opening another.

    Each twin goes to the host with the cheapest route, and the hosts act as one pooled server.
    Index B means no station. Moves that are impossible get infinity.
    """
    devices, stations = problem.link.shape[1:]
    episode = plans.episode[:, None]
    row, device = np.ogrid[: len(plans), :devices]
    size = problem.size[plans.episode]
    cpu_hz = problem.cpu_hz[plans.episode]
    cycles = problem.server[plans.episode, 0] ** 2 * cpu_hz[:, 0]  # w c
    work = size[row, device, plans.twin].sum(axis=1)
    marginal_compute_cost = 2 * cycles * work / (cpu_hz * plans.hosts).sum(axis=1)

    costs = problem.route_costs(episode, device, loads_of_others(problem, plans)[0])
    costs += marginal_compute_cost[:, None, None] * size
    at_hosts = np.where(plans.hosts[:, None], costs, np.inf)
    favourite, first = at_hosts.argmin(axis=2), at_hosts.min(axis=2, keepdims=True)
    at_hosts[row, device, favourite] = np.inf
    costs = np.pad(costs, ((0, 0), (0, 0), (0, 1)), constant_values=np.inf)
    kept = np.minimum(costs, first)
    loss = np.minimum(costs, at_hosts.min(axis=2, keepdims=True)) - kept
    routes = np.zeros((len(plans), stations + 1, stations + 1))
    np.add.at(routes, (row, favourite), loss)
    routes += kept.sum(axis=1)[:, None]

    def total_after(values: Floats | Ints) -> Floats:
        padded = np.pad(values, ((0, 0), (0, 1)))
        total = (values * plans.hosts).sum(axis=1)
        return total[:, None, None] - padded[:, :, None] + padded[:, None]

    capacity = problem.capacity[plans.episode]
    can_close = np.pad(plans.hosts, ((0, 0), (0, 1)), constant_values=True)
    can_open = np.pad(~plans.hosts & (capacity > 0), ((0, 0), (0, 1)), constant_values=True)
    possible = can_close[:, :, None] & can_open[:, None] & (total_after(capacity) >= devices)
    possible[:, stations, stations] = False
    # A server whose capacity admits only a fraction u of its share of the work counts with
    # u (2 - u) of its speed. Otherwise fast servers of small capacity would rank first, fail, and
    # end the search early.
    share = cpu_hz / (cpu_hz * plans.hosts).sum(axis=1, keepdims=True)
    used = np.minimum(capacity / (devices * share), 1)
    speed = total_after(cpu_hz * used * (2 - used))
    pooled = (cycles * work**2)[:, None, None] / np.where(possible, speed, 1)
    hosting = problem.host_cost[plans.episode, None, None] * total_after(np.ones_like(capacity))
    # The pooled server deals out the bits in proportion to its members' speeds.
    energy = total_after(cpu_hz * problem.server_energy[plans.episode])
    energy *= (size[row, device, plans.twin] ** 2).sum(axis=1)[:, None, None]
    energy /= np.where(possible, total_after(cpu_hz), 1)
    return np.where(possible, routes + pooled + hosting + energy, np.inf)
