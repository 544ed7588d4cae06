"""A plan for a whole episode, made with its future known. It is a reference, and not a bound.

Shapes: N episodes of T slots, with K devices and B stations. A `Problem` holds all N x T slots.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dtmarl.errors import UserError
from dtmarl.network.batch import Floats, Ints, sum_by_station
from dtmarl.network.deployment import Deployment
from dtmarl.network.latency import added_latency
from dtmarl.network.scenario import Scenario
from dtmarl.network.simulator import Simulator
from dtmarl.network.snapshot import NOWHERE, Snapshot
from dtmarl.objective.cost import Objective
from dtmarl.policies.base import Decide, Policy
from dtmarl.policies.heuristics.problem import Problem
from dtmarl.policies.heuristics.simple import NearestPolicy

_MOST_PASSES = 12


class HindsightPolicy:
    """It improves the episodes of some other policies, one twin's whole path at a time."""

    def __init__(self, scenario: Scenario, starts: Sequence[Policy]) -> None:
        if not scenario.actions_carry_over:
            raise UserError(
                "hindsight needs twins that stay built (rebuild=on_move), as in scenario=mobile. "
                "Here no slot depends on another, and exact or local_search gives the best "
                "deployments"
            )
        self._scenario, self._starts = scenario, starts

    def decide(self, snapshot: Snapshot) -> Deployment:
        raise UserError(
            "hindsight needs an episode's future, so only `dtmarl evaluate` plays it, without a "
            "wrapper and without +polish"
        )

    def plan(self, simulator: Simulator, slots: int) -> Decide:
        """Step `simulator` through the episodes. Returns a `decide` that replays the best plan."""
        future = future_of(simulator, slots)
        plans = [_followed(future, start.decide) for start in self._starts]
        plans += [_replanned(self._scenario, future, plan) for plan in plans]
        best = np.argmin([self._cost(future, plan) for plan in plans], axis=0)
        rows = best * len(best) + np.arange(len(best))
        chosen = (Deployment.concatenate(slot)[rows] for slot in zip(*plans, strict=True))
        return lambda snapshot: next(chosen)

    def _cost(self, future: Sequence[Snapshot], plan: Sequence[Deployment]) -> Any:
        objective, before = Objective(self._scenario), [None, *plan]
        return sum(
            objective.total(_after(snapshot, last), deployment)
            for snapshot, last, deployment in zip(future, before, plan, strict=False)
        )


def future_of(simulator: Simulator, slots: int) -> list[Snapshot]:
    """The next snapshots. Positions, fading and servers are the same under every policy."""
    future = []
    for _ in range(slots):
        future.append(simulator.snapshot)
        simulator.step(NearestPolicy().decide(simulator.snapshot))
    return future


def _after(snapshot: Snapshot, last: Deployment | None) -> Snapshot:
    twin_at = np.full_like(snapshot.twin_at, NOWHERE) if last is None else last.twin
    return Snapshot.unchecked(**vars(snapshot) | {"twin_at": twin_at})


def _followed(future: Sequence[Snapshot], decide: Decide) -> list[Deployment]:
    plan: list[Deployment] = []
    for snapshot in future:
        plan.append(decide(_after(snapshot, plan[-1] if plan else None)))
    return plan


def _replanned(
    scenario: Scenario, future: Sequence[Snapshot], plan: Sequence[Deployment]
) -> list[Deployment]:
    """Each device in turn gets its best path given the others', until none changes."""
    slots = _after(Snapshot.concatenate(future), None)
    problem, episodes, stations = Problem.of(scenario, slots), len(future[0]), slots.stations
    _, access, twin = vars(Deployment.concatenate(plan)).values()
    sizes, rows = np.sqrt([slots.update_bits, problem.rebuilt_size**2]), np.arange(len(slots))

    def is_rebuilt(path: Ints) -> Ints:
        return (path != np.concatenate([slots.twin_at[:episodes], path[:-episodes]])).astype(int)

    for _ in range(_MOST_PASSES):
        before = np.array([access, twin])
        for device in range(slots.devices):
            is_other = np.arange(slots.devices) != device
            size = np.where(is_rebuilt(twin), sizes[1], sizes[0]) * is_other
            link = np.take_along_axis(problem.link, access[..., None], axis=2)[..., 0]
            radio_load = sum_by_station(access, stations, size * link)
            compute_load = sum_by_station(twin, stations, size) * problem.server
            twins = sum_by_station(twin[:, is_other], stations)

            own = sizes[:, :, device, None]  # (stay or move, N x T, 1)
            radio = added_latency(own * problem.link[:, device], radio_load)
            radio += own**2 * problem.link_energy[:, device]
            routes = radio[:, :, None] + own[..., None] ** 2 * problem.hop  # by host and access
            costs = routes.min(axis=3) + added_latency(own * problem.server, compute_load)
            costs += own**2 * problem.server_energy + problem.host_cost[:, None] * (twins == 0)
            costs = np.where(twins < problem.capacity, costs, np.inf)
            twin[:, device] = _best_path(*costs.reshape(2, -1, episodes, stations)).ravel()
            moved = is_rebuilt(twin)[:, device]
            access[:, device] = routes[moved, rows, twin[:, device]].argmin(axis=1)
        if np.array_equal(before, [access, twin]):
            break
    found = Deployment(sum_by_station(twin, stations) > 0, access, twin)
    return [found[first : first + episodes] for first in rows[::episodes]]


def _best_path(staying: Floats, moving: Floats) -> Ints:
    """The hosts (T, N) of least total cost, by dynamic programming on the costs (T, N, B)."""
    total, origins = moving[0], []
    for stay, move in zip(staying[1:], moving[1:], strict=True):
        stay, move = total + stay, total.min(axis=1, keepdims=True) + move
        here, cheapest = np.arange(total.shape[1]), total.argmin(axis=1)[:, None]
        origins.append(np.where(stay <= move, here, cheapest))
        total = np.minimum(stay, move)
    path = [total.argmin(axis=1)]
    for origin in reversed(origins):
        path.append(origin[np.arange(len(total)), path[-1]])
    return np.array(path[::-1])
