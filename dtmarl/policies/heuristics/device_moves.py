"""Local search over devices and twins, with the set of hosts fixed.

A move gives one device another access station, or its twin another host. There are three
neighbourhoods: single moves, pairs of moves, and ejection chains.

The cost is quadratic in the loads. So moves by different devices change it by the sum of their own
effects plus one interaction term for each pair. One list of promising moves therefore serves for
many steps, and its cost changes stay exact.

`room` (P, B) is each host's free capacity. `problem.py` explains the other terms and the shapes.
"""

from dataclasses import dataclass

import numpy as np

from dtmarl.network.batch import Batch, Bools, Floats, Ints
from dtmarl.network.latency import added_latency
from dtmarl.policies.heuristics.problem import Plans, Problem

LEAST_GAIN = 1e-9
"""A step must save this share of the cost, so that rounding cannot keep a search going."""

# For speed, pairs of moves come only from the cheapest single moves: 2K + 16, and at most 256.
_MOVES_PER_DEVICE = 2
_MOST_MOVES = 256
_MOST_CHAINS = 64  # twins from which an ejection chain starts; it grows by the cheapest ejection
_LONGEST_CHAIN = 6  # twins that one chain moves


@dataclass(frozen=True, eq=False)
class _Moves(Batch):
    """L candidate moves in each of P plans."""

    device: Ints  # (P, L)
    access: Ints  # (P, L), its new access station
    twin: Ints  # (P, L), its new host
    source: Ints  # (P, L), its present host; equal to `twin` if only the access changes
    change: Floats  # (P, L), the change in cost; infinite once the move is ruled out
    load: Ints  # (P, L, 4), the loads it changes, among B radio loads and then B compute loads
    amount: Floats  # (P, L, 4), by how much
    shift: Floats  # (P, 2B, L), `load` and `amount` as a dense table

    def interaction(self, rows: Ints, move: Ints) -> Floats:
        """What each move (..., L) costs beyond its own change when made along with `move`."""
        shifts = self.shift[rows[..., None], self.load[rows, move]]
        added = np.einsum("...t,...tl->...l", 2 * self.amount[rows, move], shifts)
        added[self.device[rows] == self.device[rows, move][..., None]] = np.inf
        return added


def move_devices(
    problem: Problem, plans: Plans, *, pairs: bool = False, keep_twins: bool = False
) -> None:
    """Improve `plans` in place until no listed move lowers the cost.

    With `pairs`, two moves together are tried too. With `keep_twins`, only access stations change.
    """
    rows = np.arange(len(plans))
    while len(rows):
        active = plans[rows]
        room = problem.capacity[active.episode] * active.hosts - active.twins_per_station()
        least_gain = LEAST_GAIN * problem.cost(active)
        # A pair can enter a full host if its other move leaves it.
        targets = (active.hosts if pairs else room > 0) & (not keep_twins)
        moves = _list_moves(problem, active, targets)
        take = _take_pairs if pairs else _take_singles
        row, move = np.nonzero(take(moves, room, least_gain))
        plans.access[rows[row], moves.device[row, move]] = moves.access[row, move]
        plans.twin[rows[row], moves.device[row, move]] = moves.twin[row, move]
        rows = rows[np.unique(row)]


def apply_ejection_chains(
    problem: Problem, plans: Plans, *, only_nearly_full: bool = False
) -> None:
    """Improve `plans` in place by ejection chains: each twin ejects the next from its host.

    Chains find what pairs miss. A move that only makes room in a full host looks poor by itself,
    so it is rarely listed, and no pair can rotate twins among three hosts. `only_nearly_full` saves
    time by skipping plans whose hosts have room for more than one more twin each, on average.
    """
    free = (problem.capacity[plans.episode] * plans.hosts).sum(axis=1) - plans.twin.shape[1]
    rows = np.flatnonzero((free <= plans.hosts.sum(axis=1)) | (not only_nearly_full))
    while len(rows):
        active = plans[rows]
        helped = _take_chains(problem, active)
        rows, active = rows[helped], active[helped]
        move_devices(problem, active)
        plans.put(rows, active)


def loads_of_others(problem: Problem, plans: Plans) -> tuple[Floats, Floats]:
    """The radio and compute loads (P, K, B) without each device's own share."""
    radio, compute, _ = problem.demands_of(plans)
    row, device = np.ogrid[: len(plans), : plans.twin.shape[1]]
    radio_load, compute_load = (
        np.repeat(load[:, None], device.size, axis=1)
        for load in problem.loads(plans, radio, compute)
    )
    radio_load[row, device, plans.access] -= radio
    compute_load[row, device, plans.twin] -= compute
    return radio_load, compute_load


def _list_moves(problem: Problem, plans: Plans, targets: Bools) -> _Moves:
    """The cheapest moves to another station, or to one of the hosts `targets` (P, B)."""
    devices, stations = problem.link.shape[1:]
    row, everyone = np.ogrid[: len(plans), :devices]
    episode = plans.episode[:, None]
    radio_load, compute_load = loads_of_others(problem, plans)

    to_station = problem.access_costs(episode, everyone, plans.twin, radio_load)
    to_host = problem.compute_costs(episode, everyone, compute_load)
    route_now = to_station[row, everyone, plans.access][..., None]
    to_host -= to_host[row, everyone, plans.twin][..., None] + route_now
    to_host += problem.route_costs(episode, everyone, radio_load)
    to_host += np.where(targets, 0, np.inf)[:, None]
    to_station -= route_now
    to_station[row, everyone, plans.access] = to_host[row, everyone, plans.twin] = np.inf

    changes = np.concatenate([to_station, to_host], axis=2).reshape(len(plans), -1)
    count = min(_MOVES_PER_DEVICE * devices + 16, _MOST_MOVES, changes.shape[1])
    listed = np.sort(np.argpartition(changes, count - 1, axis=1)[:, :count], axis=1)
    device, column = np.divmod(listed, 2 * stations)
    old_access, source = plans.access[row, device], plans.twin[row, device]
    twin = np.where(column < stations, source, column - stations)
    costs = problem.access_costs(episode, device, twin, radio_load[row, device])
    access = np.where(column < stations, column, costs.argmin(axis=2))

    radio, compute, linear = problem.demands(episode, device, access, twin)
    old_radio, old_compute, old_linear = problem.demands(episode, device, old_access, source)
    load = np.stack([access, old_access, stations + twin, stations + source], axis=2)
    amount = np.stack([radio, -old_radio, compute, -old_compute], axis=2)
    shift = np.zeros((len(plans), 2 * stations, count))
    for term in range(4):
        shift[row, load[..., term], np.arange(count)] += amount[..., term]
    change = (
        added_latency(radio, radio_load[row, device, access])
        + added_latency(compute, compute_load[row, device, twin])
        + linear
    ) - (
        added_latency(old_radio, radio_load[row, device, old_access])
        + added_latency(old_compute, compute_load[row, device, source])
        + old_linear
    )
    change[np.isinf(changes[row, listed])] = np.inf
    return _Moves(device, access, twin, source, change, load, amount, shift)


def _take_singles(moves: _Moves, room: Ints, least_gain: Floats) -> Bools:
    """Best-improvement descent over the listed moves. Returns which were taken (P, L)."""
    taken = np.zeros(moves.change.shape, bool)
    rows = np.arange(len(moves))
    while True:
        change = np.where(_fits(moves, room, rows), moves.change[rows], np.inf)
        helps = change.min(axis=1) < -least_gain[rows]
        rows, best = rows[helps], change.argmin(axis=1)[helps]
        if not len(rows):
            return taken
        _take(moves, room, taken, rows, best)


def _take_pairs(moves: _Moves, room: Ints, least_gain: Floats) -> Bools:
    """The same descent, continued with pairs of moves, such as two twins swapping hosts."""
    taken = _take_singles(moves, room, least_gain)
    rows = np.arange(len(moves))
    together = moves.interaction(rows[:, None], np.arange(taken.shape[1]))
    relocates = moves.twin != moves.source
    # The two moves are ordered: the first must fit now, and the second once the first is made.
    room_freed = (moves.source[:, :, None] == moves.twin[:, None]).view(np.int8) - (
        moves.twin[:, :, None] == moves.twin[:, None]
    )
    # The exception is a swap, which needs no free capacity.
    is_swap = (room_freed > 0) & (room_freed > 0).transpose(0, 2, 1)
    while True:
        free = np.where(relocates[rows], room[rows[:, None], moves.twin[rows]], 2)
        free = np.minimum(free, 2).astype(np.int8)
        fits = (free[:, :, None] > 0) & (free[:, None] + room_freed[rows] > 0) | is_swap[rows]
        change = together[rows]
        change += moves.change[rows][:, :, None]
        change += moves.change[rows][:, None]
        change = np.where(fits, change, np.inf).reshape(len(rows), -1)
        best = change.argmin(axis=1)
        helps = change[np.arange(len(rows)), best] < -least_gain[rows]
        rows = rows[helps]
        if not len(rows):
            return taken
        for move in np.divmod(best[helps], taken.shape[1]):
            _take(moves, room, taken, rows, move)


def _fits(moves: _Moves, room: Ints, rows: Ints) -> Bools:
    twin = moves.twin[rows]
    return (room[rows[:, None], twin] > 0) | (twin == moves.source[rows])


def _take(moves: _Moves, room: Ints, taken: Bools, rows: Ints, move: Ints) -> None:
    taken[rows, move] = True
    room[rows, moves.source[rows, move]] += 1
    room[rows, moves.twin[rows, move]] -= 1
    moves.change[rows] += moves.interaction(rows, move)


def _take_chains(problem: Problem, plans: Plans) -> Bools:
    """Apply improving chains that share no host, best first. Returns which plans changed (P,)."""
    radio_load, compute_load = loads_of_others(problem, plans)
    twin = _list_chains(problem, plans, radio_load, compute_load)
    moved = twin != plans.twin[:, None]
    row, chain, device = np.nonzero(moved)
    host = twin[row, chain, device]
    access = np.zeros_like(twin)
    costs = problem.access_costs(plans.episode[row], device, host, radio_load[row, device])
    access[row, chain, device] = costs.argmin(axis=1)
    visits = np.zeros((*twin.shape[:2], plans.hosts.shape[1]), bool)
    visits[row, chain, host] = visits[row, chain, plans.twin[row, device]] = True

    cost = problem.cost(plans)
    helped = np.zeros(len(plans), bool)
    untried = visits.sum(axis=2) > 0
    while len(rows := np.flatnonzero(untried.any(axis=1))):
        best = rows, untried[rows].argmax(axis=1)
        # A cycle is often listed once for each of its twins.
        untried[rows] &= (twin[rows] != twin[best][:, None]).any(axis=2)
        trials = plans[rows]
        np.copyto(trials.twin, twin[best], where=moved[best])
        np.copyto(trials.access, access[best], where=moved[best])
        # The listed cost ignores that a chain's devices may share an access station, so recompute.
        after = problem.cost(trials)
        helps = after < (1 - LEAST_GAIN) * cost[rows]
        rows = rows[helps]
        plans.put(rows, trials[helps])
        cost[rows], helped[rows] = after[helps], True
        untried[rows] &= ~(visits[rows] & visits[best][helps, None]).any(axis=2)
    return helped


def _list_chains(problem: Problem, plans: Plans, radio_load: Floats, compute_load: Floats) -> Ints:
    """The hosts (P, C, K) of all twins after each of C ejection chains, the most promising first.

    A chain grows by the cheapest ejection from a host that it has not visited, so its compute cost
    is exact. Its last twin goes to the host that the first one left, or to a host with room.
    """
    devices = plans.twin.shape[1]
    row, everyone = np.ogrid[: len(plans), :devices]
    episode = plans.episode[:, None]
    room = problem.capacity[plans.episode] * plans.hosts - plans.twins_per_station()
    demand = problem.size[plans.episode] * problem.server[episode]
    to_host = problem.route_costs(episode, everyone, radio_load)
    to_host += problem.compute_costs(episode, everyone, compute_load)
    to_host -= to_host[row, everyone, plans.twin][..., None]
    # (P, K, K): the cost when one twin ejects another, with which it then shares no server.
    pair = (row[..., None], everyone[..., None], plans.twin[:, None])
    to_eject = to_host[pair] - 2 * demand[pair] * demand[row, everyone, plans.twin][:, None]
    to_eject[plans.twin[..., None] == plans.twin[:, None]] = np.inf
    to_free = np.where(room[:, None] > 0, to_host, np.inf)
    to_free[row, everyone, plans.twin] = np.inf
    free_host, to_free = to_free.argmin(axis=2), to_free.min(axis=2)

    first = np.argsort(to_eject.min(axis=2), axis=1, kind="stable")[:, :_MOST_CHAINS]
    chain = np.arange(first.shape[1])
    to_first = to_eject[row, :, first]
    ending = np.minimum(to_first, to_free[:, None])
    last_host = np.where(to_first == ending, plans.twin[row, first][..., None], free_host[:, None])
    twin = np.repeat(plans.twin[:, None], chain.size, axis=1)
    best, least = twin.copy(), np.zeros(first.shape)
    last, so_far = first, np.zeros(twin.shape)
    for _ in range(_LONGEST_CHAIN - 1):
        so_far[plans.twin[:, None] == plans.twin[row, last][..., None]] = np.inf
        longer = so_far + to_eject[row, last]
        end = (longer + ending).argmin(axis=2)
        change = longer[row, chain, end] + ending[row, chain, end]
        ended = twin.copy()
        ended[row, chain, last] = plans.twin[row, end]
        ended[row, chain, end] = last_host[row, chain, end]
        best[change < least] = ended[change < least]
        least = np.minimum(least, change)
        ejected = longer.argmin(axis=2)
        twin[row, chain, last] = plans.twin[row, ejected]
        so_far += to_eject[row, last, ejected][..., None]
        last = ejected
    return best[row, np.argsort(least, axis=1, kind="stable")]
