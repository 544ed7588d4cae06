"""`play_all` and `play_for_returns` on Ray workers, with the same results.

A policy that may keep state plays here first, exactly as it would without Ray. The others are
timed here last, when the workers are idle.
"""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dtmarl.config.plugins import load_plugin
from dtmarl.experiments.evaluation.playing import (
    Outcome,
    Record,
    batch_size,
    bound_by,
    bounds_of,
    judge_among,
    play,
    play_all,
    play_episodes,
    playing,
    with_lower_bound,
)
from dtmarl.experiments.evaluation.returns import first_decisions, play_for_returns, play_returns
from dtmarl.experiments.evaluation.settings import EvaluateSettings
from dtmarl.experiments.evaluation.timing import (
    calibrated_ms,
    median_ms,
    solver_ms,
    time_singly,
    timed_slots,
)
from dtmarl.experiments.workers.piece import Surroundings, pack, silenced
from dtmarl.experiments.workers.pool import Workers
from dtmarl.experiments.workers.splitting import Portable, is_stateless, portable, shares
from dtmarl.network.batch import Floats
from dtmarl.network.snapshot import Snapshot
from dtmarl.policies.base import Policy
from dtmarl.policies.exact.policy import ExactPolicy
from dtmarl.runtime.progress import progress
from dtmarl.runtime.tasks import Job

Plan = dict[str | None, list[Job]]
"""Each policy's pieces, in the order of their episodes. Under `None`, the episode bound's."""


def spread_costs(
    settings: EvaluateSettings, policies: Mapping[str, Policy], workers: Workers
) -> dict[str, Outcome]:
    scenario, episodes, slots = settings.scenario, settings.episodes, settings.slots_played
    sent, judge = _portable(settings, policies), judge_among(policies, scenario)
    packed_judge = next((sent[name].packed for name in sent if policies[name] is judge), None)
    if not sent or (judge and not packed_judge):
        return play_all(scenario, policies, settings.seed, episodes, slots)
    outcomes: dict[str, Outcome] = {}
    plan: Plan = {}
    for name, policy in policies.items():
        if name not in sent:
            outcomes[name], plan[name] = _play_here(settings, name, policy, packed_judge)

    packed, cpus = pack(settings, scenario), workers.cpus
    for name, each in sent.items():
        batch = batch_size(scenario, bool(judge) or isinstance(policies[name], ExactPolicy))
        if each.ignores_batches:
            batch = min(batch, -(-episodes // cpus))
        plan[name] = [
            Job(_costs, (packed, name, each.packed, packed_judge, numbers), len(numbers))
            for numbers in shares(episodes, batch, cpus)
        ]
    if judge:
        plan[None] = [
            Job(_episode_bounds, (packed, packed_judge, numbers), len(numbers))
            for numbers in shares(episodes, 1, cpus)
        ]
    why_few = "an episode is never split, nor a batch whose size may change its rounding"
    results = _run(settings, plan, sent, workers, why_few)

    for name, policy in policies.items():
        if name in sent:
            record = _joined(results[name])
            with silenced(), playing(name):
                decision_ms = _decision_ms(policy, record, slots)
            outcomes[name] = Outcome(record.episodes, decision_ms, record.opening)
        elif plan[name]:
            outcomes[name].episodes["slot_bound"] = np.array(results[name])
    bounds = np.concatenate(results[None]) if judge else None
    return with_lower_bound({name: outcomes[name] for name in policies}, bounds)


def spread_returns(
    settings: EvaluateSettings, policies: Mapping[str, Policy], workers: Workers
) -> dict[str, Outcome]:
    """One environment plays all of a policy's episodes, unless it is known to forget them."""
    sent = _portable(settings, policies)
    outcomes = play_for_returns(settings, {n: p for n, p in policies.items() if n not in sent})
    if not sent:
        return outcomes
    parts = [range(settings.episodes)]
    if all(is_stateless(load_plugin(name, key)) for key, name in settings.env.code.items()):
        parts = list(shares(settings.episodes, 1, workers.cpus))
        why_few = "an episode is never split"
    else:
        why_few = (
            f"each policy plays in one piece, since {' or '.join(settings.env.code)} may keep "
            "state between episodes; if it keeps none, give it `stateless = True`"
        )
    packed = pack(settings, settings.scenario)
    plan: Plan = {
        name: [Job(_returns, (packed, name, each.packed, part), len(part)) for part in parts]
        for name, each in sent.items()
    }
    results = _run(settings, plan, sent, workers, why_few)
    for name in sent:
        record = _joined(results[name])
        with silenced():
            ours = first_decisions(settings, name, policies[name])
        decision_ms = calibrated_ms(record.seconds, record.seconds, ours)
        outcomes[name] = Outcome(record.episodes, decision_ms, opening=[])
    return {name: outcomes[name] for name in policies}


def _portable(settings: EvaluateSettings, policies: Mapping[str, Policy]) -> dict[str, Portable]:
    return {
        name: found
        for name, policy in policies.items()
        if (found := portable(name, policy, settings.scenario, settings.seed, settings.options))
    }


def _play_here(
    settings: EvaluateSettings, name: str, policy: Policy, judge: bytes | None
) -> tuple[Outcome, list[Job]]:
    """The slots that the policy meets are still solved on workers, by the pieces returned."""
    scenario, episodes, slots = settings.scenario, settings.episodes, settings.slots_played
    met: list[Snapshot] = []

    def solve_later(snapshot: Snapshot) -> Floats:
        met.append(snapshot)
        return np.full(1, np.nan)

    with progress(name, episodes * slots) as report, playing(name):
        bound = solve_later if judge else None
        outcome = play(scenario, policy, settings.seed, episodes, slots, bound, report)
    return outcome, [
        Job(_mean_slot_bound, (name, judge, met[first : first + slots]), size=1)
        for first in range(0, len(met), slots)
    ]


def _run(
    settings: EvaluateSettings,
    plan: Plan,
    sent: Mapping[str, Portable],
    workers: Workers,
    why_few: str,
) -> dict[str | None, list[Any]]:
    code = [*settings.env.code.items(), *(pair for each in sent.values() for pair in each.code)]
    pieces = {(name, at): each for name in plan for at, each in enumerate(plan[name])}
    surroundings, results = Surroundings.here(settings.scenario, code), defaultdict(list)
    for (name, _), result in workers.run("episodes", pieces, surroundings, why_few).items():
        results[name].append(result)
    return results


def _joined(records: Sequence[Record]) -> Record:
    return Record(
        episodes={
            name: np.concatenate([each.episodes[name] for each in records])
            for name in records[0].episodes
        },
        to_time={at: snapshot for each in records for at, snapshot in each.to_time.items()},
        seconds=[seconds for each in records for seconds in each.seconds],
        opening=records[0].opening,
    )


def _decision_ms(policy: Policy, record: Record, slots: int) -> float:
    if not record.seconds:
        return median_ms(time_singly(policy, list(record.to_time.values()), is_warm=False))
    if not record.to_time:
        return median_ms(record.seconds)
    kept = [
        (snapshot, record.seconds[episode * slots + slot])
        for (episode, slot), snapshot in record.to_time.items()
    ]
    return solver_ms(policy, record.seconds, kept)


# The rest runs on workers.


def _costs(
    settings: EvaluateSettings, name: str, policy: Policy, judge: ExactPolicy | None, numbers: range
) -> Record:
    scenario, seed, slots = settings.scenario, settings.seed, settings.slots_played
    timed = timed_slots(settings.episodes, slots)
    with playing(name):
        return play_episodes(
            scenario, policy, seed, numbers, slots, bound_by(judge), timed, clock=time.process_time
        )


def _returns(settings: EvaluateSettings, name: str, policy: Policy, numbers: range) -> Record:
    return play_returns(settings, name, policy, numbers, clock=time.process_time)


def _episode_bounds(settings: EvaluateSettings, judge: ExactPolicy, numbers: range) -> Floats:
    return bounds_of(settings.scenario, judge, settings.seed, numbers, settings.slots_played)


def _mean_slot_bound(name: str, judge: ExactPolicy, slots: Sequence[Snapshot]) -> float:
    with playing(name):
        bounds = [judge.decide(snapshot).lower_bound[0] for snapshot in slots]
    return float(np.cumsum(bounds)[-1] / len(slots))  # added in turn, as `play_episodes` does
