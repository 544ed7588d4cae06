"""One snapshot as a mixed-integer linear programme (MILP), solved by HiGHS.

The binary x[k, b, m] routes device k through access station b to host m, and the binary host[m]
opens a host. The paper's v[k, m] is the sum of x over b. Each of the 2B resources r, a station's
radio or its server, has a load: the sum of demand * x. `heuristics/problem.py` defines the terms;
`linear` is a route's backhaul and energy cost.

    minimise    sum of linear * x + host_cost * sum of host + sum over r of square[r]
    subject to  sum over b, m of x[k, b, m] = 1                      for each k (the paper's C3)
                sum over k, b of x[k, b, m] <= capacity[m] host[m]   for each m (its C2)
                square[r] >= 2 t load[r] - t^2                       for each tangent point t

The true cost has load^2 in place of square. A parabola lies above its tangents, so the MILP's
optimum is a lower bound on the true one, and is exact where every load is a tangent point.
"""

from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
from numpy.typing import ArrayLike

from dtmarl.errors import UserError
from dtmarl.network.batch import Floats, Ints
from dtmarl.policies.heuristics.problem import Plans, Problem

_SCALED_COST = 1000.0  # the known plan's cost in the MILP, far above HiGHS's absolute tolerances
_TANGENTS = 24  # over each load's range, and as many again around its value in the known plan

# The warm start is nearly optimal, so HiGHS's primal heuristics would only delay the proof.
_SPEED_OPTIONS = {
    "mip_allow_restart": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


class SolverError(UserError):
    """HiGHS failed, or gave an answer that does not stand up to checking."""


class Milp:
    """The programme of a `problem` with one episode.

    `known` is a feasible plan of positive cost, and `constant` is added to the objective. The
    variables are, in order: the x[k, b, m] that `_useful_routes` keeps, B of `host`, 2B loads
    (radio, then compute) and their 2B squares.
    """

    def __init__(self, problem: Problem, known: Plans, constant: float) -> None:
        self._problem = problem
        self._devices, self._stations = problem.link.shape[1:]
        stations = self._stations
        known_cost = float(problem.cost(known)[0])
        self._scale = _SCALED_COST / known_cost
        self._device, self._access, self._twin = _useful_routes(problem, known)
        routes = len(self._device)
        self._host = routes + np.arange(stations)
        self._load = routes + stations + np.arange(2 * stations)
        self._square = self._load + 2 * stations

        self._highs = highspy.Highs()
        self._set("output_flag", False)
        self._set("threads", 1)
        for option, value in _SPEED_OPTIONS.items():
            self._highs.setOptionValue(option, value)  # unchecked: older releases lack some
        radio, compute, linear = problem.demands(
            np.zeros_like(self._device), self._device, self._access, self._twin
        )
        self._add_columns(linear * self._scale, constant * self._scale)
        self._add_assignment_constraints()
        root = np.sqrt(self._scale)
        self._add_loads(np.concatenate([radio, compute]) * root)
        loads = self._loads(known)
        for share in np.linspace(0, 1, _TANGENTS + 1)[1:]:
            widest = np.repeat(loads.reshape(2, -1).max(axis=1), stations)
            self._add_tangents(1.5 * share * widest)
            self._add_tangents(np.where(loads > 0, loads, widest) * (0.7 + 0.6 * share))

    def tighten_at(self, plan: Plans) -> None:
        """Add tangents at the loads of `plan`, so that the programme gives its true cost."""
        self._add_tangents(self._loads(plan))

    def solve(
        self, start: Plans, gap: float, time_limit_s: float
    ) -> tuple[Plans | None, float, bool]:
        """The best plan found, a lower bound including the constant, and whether it finished."""
        highs = self._highs
        self._set("mip_rel_gap", gap)
        self._set("time_limit", time_limit_s)
        solution = highspy.HighsSolution()
        solution.col_value = self._columns_of(start).tolist()
        highs.setSolution(solution)
        # HiGHS fixes its number of workers at a thread's first solve, and refuses any other from
        # then on. In a new thread, the caller's solves and ours cannot break each other.
        with ThreadPoolExecutor(max_workers=1) as thread:
            outcome = thread.submit(highs.run).result()
        status = highs.getModelStatus()
        finished = status == highspy.HighsModelStatus.kOptimal
        if outcome == highspy.HighsStatus.kError or not (
            finished or status == highspy.HighsModelStatus.kTimeLimit
        ):
            raise SolverError(f"exact: HiGHS stopped with '{highs.modelStatusToString(status)}'")
        info = highs.getInfo()
        has_plan = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        plan = self._plan_of(np.array(highs.getSolution().col_value)) if has_plan else None
        return plan, info.mip_dual_bound / self._scale, finished

    def _add_columns(self, linear: Floats, constant: float) -> None:
        stations, binaries = self._stations, len(linear) + self._stations
        host_cost = np.full(stations, self._problem.host_cost[0] * self._scale)
        costs = np.concatenate([linear, host_cost, np.zeros(2 * stations), np.ones(2 * stations)])
        column = np.arange(len(costs), dtype=np.int32)
        upper = np.where(column < binaries, 1, np.inf)
        _check(self._highs.addVars(len(costs), np.zeros(len(costs)), upper))
        _check(self._highs.changeColsCost(len(costs), column, costs))
        _check(self._highs.changeObjectiveOffset(constant))
        integer = np.full(binaries, highspy.HighsVarType.kInteger.value, np.uint8)
        _check(self._highs.changeColsIntegrality(binaries, column[:binaries], integer))

    def _add_assignment_constraints(self) -> None:
        route, station = np.arange(len(self._device)), np.arange(self._stations)
        capacity = np.minimum(self._problem.capacity[0], self._devices)
        self._add_rows(1, 1, (self._device, route, 1))
        self._add_rows(-np.inf, 0, (self._twin, route, 1), (station, self._host, -capacity))
        # Valid inequalities, which tighten the LP relaxation: no twin is on a closed host, and
        # enough hosts are open to hold all twins.
        pairs, pair = np.unique(self._device * self._stations + self._twin, return_inverse=True)
        opened = (np.arange(len(pairs)), self._host[pairs % self._stations], -1)
        self._add_rows(-np.inf, 0, (pair, route, 1), opened)
        self._add_rows(fewest_hosts(self._problem), np.inf, (0 * station, self._host, 1))

    def _add_loads(self, demand: Floats) -> None:
        route = np.tile(np.arange(len(self._device)), 2)
        resource = np.concatenate([self._access, self._stations + self._twin])
        each = np.arange(2 * self._stations)
        self._add_rows(0, 0, (resource, route, demand), (each, self._load, -1))
        # A squared sum is at least the sum of squares, which tangents miss at light loads.
        self._add_rows(-np.inf, 0, (resource, route, demand**2), (each, self._square, -1))

    def _add_tangents(self, at: Floats) -> None:
        """Add the cut square >= 2 at load - at^2 for each resource, given `at` (2B,).

        For a server, at^2 is multiplied by host[m]. This perspective cut is tighter in the LP.
        """
        stations, each = self._stations, np.arange(2 * self._stations)
        self._add_rows(
            np.where(each < stations, -(at**2), 0),
            np.inf,
            (each, self._square, 1),
            (each, self._load, -2 * at),
            (each[stations:], self._host, at[stations:] ** 2),
        )

    def _add_rows(
        self, lower: ArrayLike, upper: ArrayLike, *terms: tuple[Ints, Ints, ArrayLike]
    ) -> None:
        """Add constraints from (row, column, coefficient) arrays, with rows counted from 0."""
        parts = zip(*(np.broadcast_arrays(*term) for term in terms), strict=True)
        row, column, value = (np.concatenate(part) for part in parts)
        order, count = np.argsort(row, kind="stable"), row.max() + 1
        status = self._highs.addRows(
            count,
            np.full(count, lower, float),
            np.full(count, upper, float),
            len(order),
            np.searchsorted(row[order], np.arange(count)).astype(np.int32),
            column[order].astype(np.int32),
            value[order].astype(float),
        )
        _check(status)

    def _loads(self, plan: Plans) -> Floats:
        loads = self._problem.loads(plan, *self._problem.demands_of(plan)[:2])
        return np.concatenate(loads, axis=1)[0] * np.sqrt(self._scale)

    def _columns_of(self, plan: Plans) -> Floats:
        used = (plan.access[0, self._device] == self._access) & (
            plan.twin[0, self._device] == self._twin
        )
        loads = self._loads(plan)
        return np.concatenate([used, plan.hosts[0], loads, loads**2])

    def _plan_of(self, columns: Floats) -> Plans:
        used = columns[: len(self._device)] > 0.5
        if not np.array_equal(self._device[used], np.arange(self._devices)):
            raise SolverError("exact: HiGHS returned a solution that does not seat each twin once")
        hosts = np.zeros((1, self._stations), bool)
        plan = Plans(np.zeros(1, np.int64), hosts, self._access[None, used], self._twin[None, used])
        plan.close_empty_hosts()
        if (plan.twins_per_station() > self._problem.capacity).any():
            raise SolverError("exact: HiGHS returned a solution that exceeds a capacity")
        return plan

    def _set(self, option: str, value: bool | int | float) -> None:
        _check(self._highs.setOptionValue(option, value))


def fewest_hosts(problem: Problem) -> int:
    """The least number of hosts that can hold all twins."""
    total = np.sort(problem.capacity[0])[::-1].cumsum()
    return int(np.searchsorted(total, problem.link.shape[1])) + 1


def uncontended_bound(problem: Problem) -> float:
    """A weak bound that needs no solver: each device has the network to itself."""
    alone = _costs_alone(problem).min(axis=(1, 2)).sum()
    return float(alone + problem.host_cost[0] * fewest_hosts(problem))


def costs_per_bit(problem: Problem) -> Floats:
    """The cost (K, B, B) of a bit on each route in an empty network, without `at_host`."""
    per_bit = problem.link[0, :, :, None] ** 2 + problem.hop[0] + problem.server[0] ** 2
    return per_bit + problem.link_energy[0, :, :, None]


def _costs_alone(problem: Problem) -> Floats:
    """The cost (K, B, B) of each route in an empty network."""
    alone = problem.size[0, :, None] ** 2 * costs_per_bit(problem) + problem.at_host[0, :, None]
    return np.where(problem.capacity[0] > 0, alone, np.inf)


def _useful_routes(problem: Problem, known: Plans) -> tuple[Ints, ...]:
    """The routes (k, b, m) that a plan at least as good as `known` could use.

    Dropping the others shrinks the programme, and removes the huge coefficients of deep fades.
    """
    alone = _costs_alone(problem)
    detour = alone - alone.min(axis=(1, 2), keepdims=True)
    known_cost = problem.cost(known)[0]
    return np.nonzero(uncontended_bound(problem) + detour <= known_cost * (1 + 1e-9))


def _check(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("exact: HiGHS rejected the model; a value may be far out of range")
