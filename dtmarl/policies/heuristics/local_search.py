"""Local search policies, which improve a deployment by moving devices, twins and hosts."""

from dataclasses import replace

import numpy as np

from dtmarl.network.deployment import Deployment, check_feasible
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import Snapshot
from dtmarl.policies.base import Policy, in_chunks
from dtmarl.policies.heuristics.annealing import AnnealingPolicy
from dtmarl.policies.heuristics.device_moves import move_devices
from dtmarl.policies.heuristics.greedy import greedy_plans, plans_on
from dtmarl.policies.heuristics.host_moves import move_hosts
from dtmarl.policies.heuristics.perturbation import perturb
from dtmarl.policies.heuristics.problem import Plans, Problem, terms_left_out

_CHUNK_DEVICES = 600


class LocalSearchPolicy:
    """Minimise the slot's cost, starting from `greedy` or from the hosts that hold twins now."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario

    def decide(self, snapshot: Snapshot) -> Deployment:
        def decide_chunk(chunk: Snapshot) -> Deployment:
            return search(Problem.of(self._scenario, chunk)).deployment()

        return in_chunks(decide_chunk, _episodes_per_chunk(snapshot), snapshot)


class ScaledSearchPolicy:
    """Local search that counts only the fraction `scale` of a twin's history.

    A migration is paid for once and helps in many later slots, so minimising each slot's true
    cost would migrate too rarely.
    """

    def __init__(self, scenario: Scenario, scale: float) -> None:
        self._scenario = scenario
        self._scale = scale
        self._search = LocalSearchPolicy(scenario)

    def decide(self, snapshot: Snapshot) -> Deployment:
        if self._scenario.rebuild == "every_slot":  # no later slot depends on this one
            return self._search.decide(snapshot)
        scaled = replace(snapshot, history_bits=self._scale * snapshot.history_bits)
        # Access has no effect on later slots, so it is chosen for the true payloads.
        return reconnected(self._scenario, snapshot, self._search.decide(scaled))


class PolishedPolicy:
    """Local search on the slot's cost, starting from another policy's deployment.

    Where a `Problem` cannot represent the objective, `annealing` goes on from both the policy's
    deployment and the local search's, so the result is no worse under the true objective.
    """

    def __init__(self, policy: Policy, scenario: Scenario, annealing: AnnealingPolicy) -> None:
        self.inner = policy
        self._annealing = annealing
        self._scenario = scenario

    def decide(self, snapshot: Snapshot) -> Deployment:
        start = self.inner.decide(snapshot)
        check_feasible(start, snapshot)

        polished = _improved(self._scenario, snapshot, start, keep_twins=False)
        if not terms_left_out(self._scenario):
            return polished
        return self._annealing.decide(snapshot, [_plans_from(start).deployment(), polished])


def search(problem: Problem) -> Plans:
    """A good plan for each episode."""
    plans = problem.cheapest(Plans.concatenate([greedy_plans(problem), _on_present_hosts(problem)]))
    move_hosts(problem, plans)
    perturb(problem, plans)
    return plans


def reconnected(scenario: Scenario, snapshot: Snapshot, placed: Deployment) -> Deployment:
    """The same hosts and twins, with the best access stations that the search finds."""
    return _improved(scenario, snapshot, placed, keep_twins=True)


def _improved(
    scenario: Scenario, snapshot: Snapshot, start: Deployment, keep_twins: bool
) -> Deployment:
    def improve(chunk: Snapshot, placed: Deployment) -> Deployment:
        problem, plans = Problem.of(scenario, chunk), _plans_from(placed)
        if keep_twins:
            move_devices(problem, plans, pairs=True, keep_twins=True)
        else:
            move_hosts(problem, plans)
        perturb(problem, plans, keep_twins=keep_twins)
        return plans.deployment()

    return in_chunks(improve, _episodes_per_chunk(snapshot), snapshot, start)


def _episodes_per_chunk(snapshot: Snapshot) -> int:
    return _CHUNK_DEVICES // max(snapshot.devices, snapshot.stations)


def _plans_from(deployment: Deployment) -> Plans:
    access, twin = deployment.access.astype(np.int64), deployment.twin.astype(np.int64)
    return Plans(np.arange(len(deployment)), deployment.hosts.copy(), access, twin)


def _on_present_hosts(problem: Problem) -> Plans:
    """A plan for each episode whose twins are built, on hosts that can hold them all."""
    devices, stations = problem.link.shape[1:]
    hosts = (problem.home[..., None] == np.arange(stations)).any(axis=1)
    episode = np.flatnonzero((problem.capacity * hosts).sum(axis=1) >= devices)
    return plans_on(problem, episode, hosts[episode])
