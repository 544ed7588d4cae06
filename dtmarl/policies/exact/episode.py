"""A lower bound on a whole episode under rebuild=on_move, even for a policy that foresees it.

Let every twin move for free after the first slot. The slots then stand alone, and the sum of their
optima is a bound. It is tightened by Lagrange multipliers. Rebuilding twin k at host m in slot t
costs at least `least[t, k, m]` more than keeping it there: its history, on its best route in an
empty network. So for any multipliers 0 <= mu[t, k, m] <= least[t, k, m],

    the cost of that move >= mu[t, k, new host] - mu[t, k, old host]

and both sides are 0 for a twin that stays. Summed over slots, the right side is a price
mu[t] - mu[t + 1] on the twin's host in slot t, and the slots still stand alone. Any such mu gives a
valid bound. Supergradient ascent on heuristic solutions picks a good one; `exact` then proves it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dtmarl.network.batch import Floats
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import NOWHERE, Snapshot
from dtmarl.policies.exact.milp import costs_per_bit
from dtmarl.policies.exact.policy import ExactPolicy
from dtmarl.policies.heuristics.device_moves import move_devices
from dtmarl.policies.heuristics.greedy import greedy_plans
from dtmarl.policies.heuristics.host_moves import move_hosts
from dtmarl.policies.heuristics.problem import Plans, Problem

_STEPS = 30
_FIRST_STEP = 0.18  # as a share of a twin's least cost of moving


def episode_bound(
    exact: ExactPolicy,
    scenario: Scenario,
    slots: Snapshot,
    on_slot: Callable[[], None] = lambda: None,
) -> float:
    """The least mean cost per device and slot. `slots` are one episode's, from its first."""
    is_first = np.arange(len(slots))[:, None] == 0
    nowhere = np.full_like(slots.twin_at, NOWHERE)
    free = Problem.of(
        scenario, replace(slots, history_bits=is_first * slots.history_bits, twin_at=nowhere)
    )
    per_bit = np.array([costs_per_bit(free[slot]).min(axis=1) for slot in range(len(slots))])
    least = (~is_first * slots.history_bits)[..., None] * (per_bit + free.server_energy[:, None])

    problem, offset = _with_multipliers(free, _search_multipliers(free, least))
    total = float(offset.sum())
    for slot in range(len(slots)):
        total += exact.solve(problem[slot])[1]
        on_slot()
    return total / (len(slots) * slots.devices)


def _with_multipliers(free: Problem, mu: Floats) -> tuple[Problem, Floats]:
    """The solvers need prices of 0 or more. What was added for that comes off each slot (T,)."""
    price = -np.diff(mu, axis=0, append=0)
    lowest = price.min(axis=2, keepdims=True)
    return replace(free, at_host=free.at_host + price - lowest), lowest.sum(axis=(1, 2))


def _search_multipliers(free: Problem, least: Floats) -> Floats:
    """A host's multiplier rises where a twin moves to it, and falls where one leaves it."""
    scale = least.min(axis=2, keepdims=True)
    mu = best_mu = scale / 2 + 0 * least
    best, plans = -np.inf, free.cheapest(greedy_plans(free))
    move_hosts(free, plans)
    for step in range(_STEPS):
        problem, offset = _with_multipliers(free, mu)
        # Each slot tries its own last plan, and the hosts and twins of the slots beside it.
        beside = (np.roll(plans.episode, shift) for shift in (0, 1, -1))
        trials = Plans.concatenate(
            [replace(plans[each], episode=plans.episode, access=plans.access) for each in beside]
        )
        move_devices(problem, trials)
        trials.close_empty_hosts()
        plans = problem.cheapest(trials)
        if step % 6 == 5:
            move_hosts(problem, plans)
            if (value := (problem.cost(plans) + offset).sum()) > best:
                best, best_mu = value, mu
        is_at = (plans.twin[..., None] == np.arange(least.shape[2])).astype(float)
        ascent = np.diff(is_at, axis=0, prepend=is_at[:1])
        mu = np.clip(mu + _FIRST_STEP * (1 - step / _STEPS) * scale * ascent, 0, least)
    return best_mu
