"""Playing a wrapper or another PettingZoo environment, where the return is what counts."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from dtmarl.env.episodes import Act, cut_warnings, measure_episodes, random_player
from dtmarl.env.guarded import EnvPool, GuardedEnv
from dtmarl.env.probe import are_rivals
from dtmarl.errors import UserError
from dtmarl.experiments.evaluation.playing import Outcome, Record, playing
from dtmarl.experiments.evaluation.settings import EvaluateSettings
from dtmarl.experiments.evaluation.timing import BUDGET_S, SAMPLES, median_ms
from dtmarl.network.deployment import Deployment
from dtmarl.network.seeding import Stream
from dtmarl.objective.measures import local_measures
from dtmarl.policies.base import Policy
from dtmarl.policies.players import (
    changes_observations,
    placement_player,
    takes_placements,
)
from dtmarl.runtime.progress import Report, progress, warn

_CHECKED_STEPS = 2  # of each episode; the check is timed with the decision


def play_for_returns(
    settings: EvaluateSettings, policies: Mapping[str, Policy]
) -> dict[str, Outcome]:
    """No bound is given: those of `exact` are on the built-in cost."""
    outcomes = {}
    for name, policy in policies.items():
        with progress(name, settings.episodes) as report:
            record = play_returns(settings, name, policy, range(settings.episodes), report)
        outcomes[name] = Outcome(record.episodes, median_ms(record.seconds), opening=[])
    return outcomes


def play_returns(
    settings: EvaluateSettings,
    name: str,
    policy: Policy,
    numbers: range,
    report: Report = lambda done, status: None,
    clock: Callable[[], float] = time.perf_counter,
    on_decision: Callable[[float], None] = lambda seconds: None,
) -> Record:
    """Play the episodes with those `numbers`, one after another in one environment."""
    record = Record()
    played: list[str | None] = []  # for each episode, any warning
    local: list[list[dict[str, Any]]] = [[]]  # for each episode and decision, `local_measures`

    def timed_player(env: GuardedEnv) -> Act:
        act = player_of(
            settings, name, policy, env, lambda each: local[-1].append(local_measures(each))
        )

        def timed(envs: list[GuardedEnv]) -> list[dict[Any, Any]]:
            started = clock()
            actions = act(envs)
            record.seconds.append(clock() - started)
            on_decision(record.seconds[-1])
            return actions

        return timed

    def on_episode(wave: list[GuardedEnv]) -> None:
        played.append(next(iter(cut_warnings(wave)), None))
        local.append([])
        report(len(played), "")

    addresses = [(settings.seed, Stream.EVALUATION, each) for each in numbers]
    # A new environment for each policy, so that a wrapper's own state cannot favour one.
    with EnvPool(settings.env_for(policy).source(settings.scenario)) as pool, playing(name):
        record.episodes = measure_episodes(
            pool, timed_player, addresses, settings.slots_played, 1, on_episode, settings.env.infos
        )
    for key in next(iter(local[0]), ()):
        record.episodes[key] = np.array([np.mean([x[key] for x in each]) for each in local[:-1]])
    if not settings.slots and (message := next(filter(None, played), None)):
        warn(f"{message}; slots=N sets that limit")
    return record


def has_rivals(settings: EvaluateSettings, policy: Policy) -> bool:
    with EnvPool(settings.env_for(policy).source(settings.scenario)) as envs:
        return envs.watch(lambda: are_rivals(envs.copies(1)[0], Stream.EVALUATION))


class _EnoughError(Exception):
    """Ends the play that `first_decisions` needs only the start of."""


def first_decisions(settings: EvaluateSettings, name: str, policy: Policy) -> list[float]:
    """The seconds that each of an evaluation's first few decisions takes in this process."""
    seconds: list[float] = []

    def keep(taken: float) -> None:
        seconds.append(taken)
        if len(seconds) >= SAMPLES or sum(seconds) > BUDGET_S:
            raise _EnoughError

    with suppress(_EnoughError):
        numbers = range(min(settings.episodes, SAMPLES))
        play_returns(settings, name, policy, numbers, on_decision=keep)
    return seconds


def player_of(
    settings: EvaluateSettings,
    name: str,
    policy: Policy,
    env: GuardedEnv,
    on_decided: Callable[[Deployment], None] = lambda each: None,
) -> Act:
    if name == "random" and (settings.env.factory or not takes_placements(env)):
        return random_player(env)
    learned: Any = policy
    if hasattr(policy, "plays_observations") and learned.plays_observations(env, settings.sample):
        return learned.pettingzoo_player(env, settings.sample)
    is_learned, act = (
        hasattr(policy, "reads_observations"),
        placement_player(policy, env, on_decided),
    )
    if name == "random":
        return act
    has_warned = False

    def checked(envs: list[GuardedEnv]) -> list[dict[Any, Any]]:
        nonlocal has_warned
        if not has_warned and envs[0].steps < _CHECKED_STEPS and changes_observations(envs[0]):
            problem = (
                f"{env.name} changes the observations, but {name} reads the network's true state"
            )
            if is_learned:
                raise UserError(f"{problem}; train under that wrapper with model=mlp")
            warn(problem)
            has_warned = True
        return act(envs)

    return checked
