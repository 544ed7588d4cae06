"""The policy `exact`: the best deployment of a slot, and a lower bound that proves it.

It solves the paper's problem P1, equation (6), under this project's cost, by outer approximation:

1. `local_search` gives a first deployment, whose cost is an upper bound.
2. The MILP of `milp.py` underestimates the cost, so solving it gives a lower bound.
3. The MILP's solution is improved by local search, and kept if it is the cheapest so far.
4. Tangent cuts make the MILP exact at that solution. Repeat from 2 until the gap is small enough.
"""

import time

import numpy as np

from dtmarl.errors import UserError
from dtmarl.network.deployment import BoundedDeployment
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import Snapshot
from dtmarl.objective.cost import deployment_cost
from dtmarl.policies.base import in_chunks
from dtmarl.policies.exact.milp import Milp, SolverError, uncontended_bound
from dtmarl.policies.heuristics.device_moves import move_devices
from dtmarl.policies.heuristics.local_search import search
from dtmarl.policies.heuristics.problem import Plans, Problem, terms_left_out
from dtmarl.runtime.progress import warn

MAX_ROUTES = 200_000

_PRECISION = 1e-6  # relative; the solver's tolerances allow no finer claim
_SOLVER_SHARE = 0.8  # of the allowed gap goes to HiGHS, and the rest to the tangents' error


class ExactPolicy:
    """Solve each snapshot until cost <= (1 + gap) lower_bound, or until time runs out.

    The bound is on that slot's cost, given where the twins are now.
    """

    def __init__(self, scenario: Scenario, gap: float, time_limit_s: float) -> None:
        check_objective(scenario)
        self._scenario = scenario
        self._gap = max(gap, _PRECISION)
        self._time_limit_s = time_limit_s
        self._has_warned = False

    def decide(self, snapshot: Snapshot) -> BoundedDeployment:
        check_size(snapshot.devices, snapshot.stations)
        return in_chunks(self._solve, 1, snapshot)

    def _solve(self, snapshot: Snapshot) -> BoundedDeployment:
        scenario = self._scenario
        best, bound = self.solve(Problem.of(scenario, snapshot))
        cost = deployment_cost(scenario, snapshot, best.deployment()).total
        bound /= snapshot.devices
        if not bound <= cost[0] * (1 + _PRECISION):
            raise SolverError(
                f"exact: HiGHS claims a bound of {bound:.9g}, but a deployment costs {cost[0]:.9g}"
            )
        if cost[0] > (1 + self._gap + _PRECISION) * bound and not self._has_warned:
            self._has_warned = True
            warn(
                f"exact stopped at a cost of {cost[0]:.5g} and a bound of {bound:.5g}, short of "
                "options.exact_gap; its bounds hold, and a larger options.exact_time_limit_s "
                "tightens them"
            )
        weight = np.full(1, scenario.energy_weight)
        return BoundedDeployment(
            best.hosts, best.access, best.twin, np.minimum(bound, cost), weight
        )

    def solve(self, problem: Problem) -> tuple[Plans, float]:
        """The best plan of one episode, and a lower bound on its cost as a sum over devices."""
        deadline, scenario = time.monotonic() + self._time_limit_s, self._scenario
        best = search(problem)
        # The twins' operating cost, which is the same for every plan.
        constant = (1 - scenario.latency_weight) * scenario.twin_cost * problem.link.shape[1]
        bound = uncontended_bound(problem) + constant
        solver_gap = _SOLVER_SHARE * self._gap / (1 + self._gap)
        milp: Milp | None = None
        seen: set[bytes] = set()
        while problem.cost(best)[0] + constant > (1 + self._gap) * bound:
            milp = milp or Milp(problem, best, constant)
            milp.tighten_at(best)
            if (left_s := deadline - time.monotonic()) <= 0:
                break
            found, proven, finished = milp.solve(best, solver_gap, left_s)
            bound = max(bound, proven)
            if found is None:
                break
            milp.tighten_at(found)
            key = found.access.tobytes() + found.twin.tobytes()
            move_devices(problem, found, pairs=True)
            found.close_empty_hosts()
            best = problem.cheapest(Plans.concatenate([best, found]))
            if not finished or key in seen:
                break
            seen.add(key)
        return best, bound


def check_objective(scenario: Scenario) -> None:
    if left_out := terms_left_out(scenario):
        raise UserError(
            f"exact cannot represent {' or '.join(left_out)}, so it can neither solve nor bound "
            "that objective; use anneal as the reference"
        )


def check_size(devices: int, stations: int) -> None:
    if (routes := devices * stations**2) > MAX_ROUTES:
        raise UserError(
            f"exact cannot solve {devices} devices and {stations} stations: that takes "
            f"{routes:,} binary variables, and its limit is {MAX_ROUTES:,}; use local_search"
        )
