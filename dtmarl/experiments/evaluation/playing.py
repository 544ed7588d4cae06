"""Play the same episodes under each placement policy."""

import itertools
import sys
import time
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext, redirect_stdout
from dataclasses import dataclass, field

import numpy as np

from dtmarl.env.actions import to_action, to_deployment
from dtmarl.errors import UserError
from dtmarl.network.batch import Floats
from dtmarl.network.deployment import Deployment, check_feasible
from dtmarl.network.scenario import Scenario
from dtmarl.network.simulator import Simulator
from dtmarl.network.snapshot import Snapshot
from dtmarl.objective.cost import Objective
from dtmarl.objective.measures import slot_measures
from dtmarl.policies.base import Policy
from dtmarl.policies.exact.episode import episode_bound
from dtmarl.policies.exact.policy import ExactPolicy
from dtmarl.policies.heuristics.simple import NearestPolicy
from dtmarl.runtime.progress import Report, progress

_CHUNK_LINKS = 20_000
_RECORDED_SLOTS = 60
_TIMED_SNAPSHOTS = 25
_TIMING_BUDGET_S = 2.0


@dataclass(frozen=True)
class Slot:
    """One slot of one episode, kept for drawing."""

    snapshot: Snapshot
    deployment: Deployment
    cost: float


@dataclass(frozen=True)
class Outcome:
    """How a policy fared."""

    episodes: dict[str, Floats]  # for each measure, every episode's mean over its slots
    decision_ms: float
    opening: list[Slot]  # the first slots of the first episode


@dataclass
class _Record:
    """What is kept on the way, so that memory does not grow with the number of slots."""

    timed: set[tuple[int, int]]  # the (episode, slot) of the snapshots to time afterwards
    to_time: list[Snapshot] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    opening: list[Slot] = field(default_factory=list)


def play_all(
    scenario: Scenario, policies: Mapping[str, Policy], seed: int, episodes: int, slots: int
) -> dict[str, Outcome]:
    """Each policy's outcome. With `exact` among them, all get a bound.

    `lower_bound` holds for any policy's episodes. If twins are rebuilt in every slot, no slot
    depends on another, and it comes from `exact`'s own decisions. Otherwise it is `episode_bound`,
    and each policy's own slots are solved too, from where it left the twins: `slot_bound`.
    """
    exact = next((each for each in policies.values() if isinstance(each, ExactPolicy)), None)
    judge = exact if scenario.rebuild == "on_move" else None
    outcomes = {}
    for name, policy in policies.items():
        # What a user's policy prints is not a result.
        with progress(name, episodes * slots) as report, redirect_stdout(sys.stderr):
            try:
                outcomes[name] = play(scenario, policy, seed, episodes, slots, judge, report)
            except UserError as error:
                raise UserError(f"policy {name}: {error}") from None
    bounds = [each.episodes.get("lower_bound") for each in outcomes.values()]
    if judge:
        bounds = [episode_bounds(scenario, judge, seed, episodes, slots)]
    if (bound := next((each for each in bounds if each is not None), None)) is not None:
        for outcome in outcomes.values():
            outcome.episodes["lower_bound"] = bound
    return outcomes


def episode_bounds(
    scenario: Scenario, exact: ExactPolicy, seed: int, episodes: int, slots: int
) -> Floats:
    """No policy changes an episode's positions, fading or servers, so any can lead through it."""
    bounds, done = np.empty(episodes), itertools.count(1)
    with progress("episode bound", episodes * slots) as report:
        for episode in range(episodes):
            simulator, seen = Simulator.for_episodes(scenario, seed, [episode]), []
            for _ in range(slots):
                seen.append(simulator.snapshot)
                simulator.step(NearestPolicy().decide(simulator.snapshot))
            played = Snapshot.concatenate(seen)
            bounds[episode] = episode_bound(exact, scenario, played, lambda: report(next(done), ""))
    return bounds


def play(
    scenario: Scenario,
    policy: Policy,
    seed: int,
    episodes: int,
    slots: int,
    judge: ExactPolicy | None = None,
    report: Report = lambda done, status: None,
    start: int = 0,
) -> Outcome:
    """Play evaluation episodes, counted from `start`. `judge` bounds each slot the policy meets."""
    judge = policy if isinstance(policy, ExactPolicy) else judge
    bound_name = "lower_bound" if scenario.rebuild == "every_slot" else "slot_bound"
    # The solver gains nothing from batches, and one snapshot at a time shows its progress.
    per_chunk = 1 if judge else max(1, _CHUNK_LINKS // (scenario.devices * scenario.stations))
    spread = np.linspace(0, 1, _TIMED_SNAPSHOTS, endpoint=False)
    record = _Record({(int(at * episodes), int(at * slots)) for at in spread})
    objective = Objective(scenario)
    sums: dict[str, Floats] = {}
    for first in range(0, episodes, per_chunk):
        numbers = range(first, min(first + per_chunk, episodes))
        simulator = Simulator.for_episodes(scenario, seed, [start + n for n in numbers])
        for slot in range(slots):
            snapshot = simulator.snapshot
            decided = _timed_decision(policy, snapshot, record.seconds if policy is judge else [])
            check_feasible(decided, snapshot)
            deployment = to_deployment(to_action(decided), snapshot.capacity)
            cost = objective(snapshot, deployment)
            simulator.step(deployment)
            measures = slot_measures(snapshot, deployment, cost)
            if judge:
                proof = decided if policy is judge else judge.decide(snapshot)
                measures[bound_name] = vars(proof)["lower_bound"]
            for name, values in measures.items():
                if name not in sums:
                    sums[name] = np.zeros(episodes)
                sums[name][first : numbers.stop] += values
            record.to_time += [snapshot[n - first] for n in numbers if (n, slot) in record.timed]
            if first == 0 and slot < _RECORDED_SLOTS:
                record.opening.append(Slot(snapshot[0], deployment[0], float(cost.total[0])))
            report(first * slots + (slot + 1) * len(numbers), "")
    # The solver's decisions were made singly and on one thread, and are too slow to repeat.
    seconds = record.seconds or _time_singly(policy, record.to_time, is_warm=per_chunk == 1)
    means = {name: total / slots for name, total in sums.items()}
    return Outcome(means, 1000 * float(np.median(seconds)), record.opening)


def _timed_decision(policy: Policy, snapshot: Snapshot, seconds: list[float]) -> Deployment:
    started = time.perf_counter()
    deployment = policy.decide(snapshot)
    seconds.append(time.perf_counter() - started)
    return deployment


def _time_singly(policy: Policy, snapshots: list[Snapshot], is_warm: bool) -> list[float]:
    seconds: list[float] = []
    with _one_torch_thread():
        if not is_warm:
            policy.decide(snapshots[0])  # the first call of a new shape pays for caches
        for snapshot in snapshots:
            _timed_decision(policy, snapshot, seconds)
            if sum(seconds) > _TIMING_BUDGET_S:
                break
    return seconds


def _one_torch_thread() -> AbstractContextManager[None]:
    """A user's own policy may compute in torch too; without one, torch stays unloaded."""
    if "torch" not in sys.modules:
        return nullcontext()
    from dtmarl.models.torch_state import one_thread

    return one_thread()
