"""Play the same episodes under each placement policy."""

import itertools
import sys
import time
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field

import numpy as np

from dtmarl.env.actions import to_action, to_deployment
from dtmarl.errors import UserError
from dtmarl.experiments.evaluation.timing import median_ms, time_singly, timed_slots
from dtmarl.network.batch import Floats
from dtmarl.network.deployment import Deployment, check_feasible
from dtmarl.network.scenario import Scenario
from dtmarl.network.simulator import Simulator
from dtmarl.network.snapshot import Snapshot
from dtmarl.objective.cost import Objective
from dtmarl.objective.measures import local_measures, slot_measures
from dtmarl.policies.base import Decide, Policy
from dtmarl.policies.exact.episode import episode_bound
from dtmarl.policies.exact.policy import ExactPolicy
from dtmarl.policies.heuristics.hindsight import HindsightPolicy, future_of
from dtmarl.runtime.progress import Report, progress

_CHUNK_LINKS = 20_000
_RECORDED_SLOTS = 60

SlotBound = Callable[[Snapshot], Floats]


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
class Record:
    """What is kept of some episodes, so that memory does not grow with the number of slots."""

    episodes: dict[str, Floats] = field(default_factory=dict)
    to_time: dict[tuple[int, int], Snapshot] = field(default_factory=dict)  # by episode and slot
    seconds: list[float] = field(default_factory=list)  # of decisions that were made singly
    opening: list[Slot] = field(default_factory=list)


def play_all(
    scenario: Scenario, policies: Mapping[str, Policy], seed: int, episodes: int, slots: int
) -> dict[str, Outcome]:
    """Each policy's outcome. With `exact` among them, all get a bound.

    `lower_bound` holds for any policy's episodes. If twins are rebuilt in every slot, no slot
    depends on another, and it comes from `exact`'s own decisions. Otherwise it is `episode_bound`,
    and each policy's own slots are solved too, from where it left the twins: `slot_bound`.
    """
    judge = judge_among(policies, scenario)
    outcomes = {}
    for name, policy in policies.items():
        with progress(name, episodes * slots) as report, playing(name):
            outcomes[name] = play(scenario, policy, seed, episodes, slots, bound_by(judge), report)
    bounds = episode_bounds(scenario, judge, seed, episodes, slots) if judge else None
    return with_lower_bound(outcomes, bounds)


def judge_among(policies: Mapping[str, Policy], scenario: Scenario) -> ExactPolicy | None:
    """`exact`, if it has to solve the other policies' slots too."""
    exact = next((each for each in policies.values() if isinstance(each, ExactPolicy)), None)
    return exact if scenario.rebuild == "on_move" else None


def bound_by(judge: ExactPolicy | None) -> SlotBound | None:
    return None if judge is None else lambda snapshot: judge.decide(snapshot).lower_bound


def with_lower_bound(outcomes: dict[str, Outcome], bounds: Floats | None) -> dict[str, Outcome]:
    """Give all policies the episodes' `bounds`, or else any that one of them has proven."""
    known = [bounds, *(each.episodes.get("lower_bound") for each in outcomes.values())]
    if (bound := next((each for each in known if each is not None), None)) is not None:
        for outcome in outcomes.values():
            outcome.episodes["lower_bound"] = bound
    return outcomes


@contextmanager
def playing(name: str) -> Iterator[None]:
    """Errors name the policy, and what a user's policy prints is not a result."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except UserError as error:
        raise UserError(f"policy {name}: {error}") from error.__cause__


def episode_bounds(
    scenario: Scenario, exact: ExactPolicy, seed: int, episodes: int, slots: int
) -> Floats:
    done = itertools.count(1)
    with progress("episode bound", episodes * slots) as report:
        return bounds_of(
            scenario, exact, seed, range(episodes), slots, lambda: report(next(done), "")
        )


def bounds_of(
    scenario: Scenario,
    exact: ExactPolicy,
    seed: int,
    numbers: range,
    slots: int,
    on_slot: Callable[[], None] = lambda: None,
) -> Floats:
    bounds = []
    for episode in numbers:
        seen = future_of(Simulator.for_episodes(scenario, seed, [episode]), slots)
        bounds.append(episode_bound(exact, scenario, Snapshot.concatenate(seen), on_slot))
    return np.array(bounds)


def batch_size(scenario: Scenario, is_solved: bool) -> int:
    """The solver gains nothing from batches, and one snapshot at a time shows its progress."""
    return 1 if is_solved else max(1, _CHUNK_LINKS // (scenario.devices * scenario.stations))


def play(
    scenario: Scenario,
    policy: Policy,
    seed: int,
    episodes: int,
    slots: int,
    bound: SlotBound | None = None,
    report: Report = lambda done, status: None,
    start: int = 0,
) -> Outcome:
    """Play evaluation episodes, counted from `start`. `bound` gets each slot the policy meets."""
    numbers = range(start, start + episodes)
    timed = {(start + episode, slot) for episode, slot in timed_slots(episodes, slots)}
    record = play_episodes(scenario, policy, seed, numbers, slots, bound, timed, report)
    is_warm = batch_size(scenario, bound is not None) == 1
    # The solver's decisions were made singly and on one thread, and are too slow to repeat.
    seconds = record.seconds or time_singly(policy, list(record.to_time.values()), is_warm)
    return Outcome(record.episodes, median_ms(seconds), record.opening)


def play_episodes(
    scenario: Scenario,
    policy: Policy,
    seed: int,
    numbers: range,
    slots: int,
    bound: SlotBound | None,
    timed: Container[tuple[int, int]],
    report: Report = lambda done, status: None,
    clock: Callable[[], float] = time.perf_counter,
) -> Record:
    is_solver = isinstance(policy, ExactPolicy)
    bound_name = "lower_bound" if scenario.rebuild == "every_slot" else "slot_bound"
    per_batch = batch_size(scenario, is_solver or bound is not None)
    objective, record = Objective(scenario), Record()
    sums: dict[str, Floats] = {}
    for first in range(0, len(numbers), per_batch):
        batch = numbers[first : first + per_batch]
        simulator = Simulator.for_episodes(scenario, seed, batch)
        decide: Decide = policy.decide
        if isinstance(policy, HindsightPolicy):  # it is timed by its plans, shared among the slots
            started, timed = clock(), ()
            decide = policy.plan(Simulator.for_episodes(scenario, seed, batch), slots)
            record.seconds.append((clock() - started) / (len(batch) * slots))
        for slot in range(slots):
            snapshot, started = simulator.snapshot, clock()
            decided = decide(snapshot)
            record.seconds += [clock() - started] * is_solver
            check_feasible(decided, snapshot)
            deployment = to_deployment(to_action(decided), snapshot.capacity)
            cost = objective(snapshot, deployment)
            measures = slot_measures(snapshot, deployment, cost) | local_measures(decided)
            simulator.step(deployment)
            if is_solver:
                measures[bound_name] = vars(decided)["lower_bound"]
            elif bound:
                measures[bound_name] = bound(snapshot)
            for name, values in measures.items():
                if name not in sums:
                    sums[name] = np.zeros(len(numbers))
                sums[name][first : first + len(batch)] += values
            for row, episode in enumerate(batch):
                if (episode, slot) in timed:
                    record.to_time[episode, slot] = snapshot[row]
            if batch[0] == 0 and slot < _RECORDED_SLOTS:
                record.opening.append(Slot(snapshot[0], deployment[0], float(cost.total[0])))
            report(first * slots + (slot + 1) * len(batch), "")
    record.episodes = {name: total / slots for name, total in sums.items()}
    return record
