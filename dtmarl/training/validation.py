"""A run's scores on fixed episodes, which neither training nor `evaluate` ever plays."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from dtmarl.algorithms.common.method import Method
from dtmarl.env import probe
from dtmarl.env.episodes import (
    LONGEST_EPISODE,
    OF_AGENT,
    OF_INFO,
    Act,
    mean_of_known,
    measure_episodes,
    random_player,
)
from dtmarl.env.guarded import EnvPool, GuardedEnv
from dtmarl.network.seeding import Stream
from dtmarl.network.simulator import Simulator
from dtmarl.objective.cost import Objective
from dtmarl.objective.measures import changed_terms, slot_measures
from dtmarl.objective.probe import dynamics_of
from dtmarl.policies.base import Decide, Policy
from dtmarl.policies.heuristics.hindsight import HindsightPolicy
from dtmarl.policies.learned.file import Network
from dtmarl.policies.learned.policy import LearnedPolicy
from dtmarl.policies.players import placement_player, takes_placements
from dtmarl.policies.registry import NEUTRAL, make_policy
from dtmarl.policies.schedulers import Learned, remake_game
from dtmarl.scheduling.contention import MAX_STATES, make_index_table
from dtmarl.scheduling.coordinated import VALIDATION_SLOTS, VALIDATION_WARMUP_SLOTS
from dtmarl.scheduling.env import MEASURES, Episodes
from dtmarl.scheduling.schedulers import Index, MaxAge, Scheduler, play
from dtmarl.training.checkpoints import Row
from dtmarl.training.scores import RIVALS
from dtmarl.training.settings import TrainSettings

_SEED = 0  # the same for every run, so that seeds and algorithms can be compared
_LINKS_AT_ONCE = 2_000_000
_COLUMNS = ("cost", "latency_ms", "hosts")
_MOST_SLOTS = 60
_FEW_SLOTS = 4  # for a user's code that may charge for changes between slots


class SchedulingValidation:
    def __init__(self, run: TrainSettings) -> None:
        self._game = remake_game(run.scenario, run.scheduling)
        self._addresses = [(_SEED, Stream.VALIDATION, n) for n in range(run.evaluation.episodes)]
        self._slots = run.evaluation.slots or min(run.scenario.episode_slots, VALIDATION_SLOTS)

    def of(self, network: Network) -> Row:
        return self._scores(Learned(network))

    def baseline(self) -> tuple[str, Row]:
        rules = self._game.rules
        if rules.model.states > MAX_STATES:
            return "max_age", self._scores(MaxAge())
        return "index", self._scores(Index(make_index_table(rules.model, rules.price)))

    def close(self) -> None:
        """It holds no environment."""

    def _scores(self, scheduler: Scheduler) -> Row:
        episodes = Episodes(self._game, self._addresses, VALIDATION_WARMUP_SLOTS)
        found = [episodes.measures(x) for (x,) in play(episodes.uplink, [scheduler], self._slots)]
        return {name: float(np.mean([each[name] for each in found])) for name in MEASURES}


class Validation:
    def __init__(self, run: TrainSettings, method: Method | None = None) -> None:
        """Without the probes of a `method`, the environment plays one episode at a time."""
        self._run = run
        self._envs = EnvPool(run.env.source(run.scenario))
        self._envs.has_one_world = method.has_one_world if method else True
        self._objective = Objective(run.scenario)
        self._columns = (*_COLUMNS, *changed_terms(run.scenario))
        self._slots_differ = bool(run.env.code) or any(
            method.task.dynamics if method else dynamics_of(run.scenario)
        )

    def of(self, network: Network) -> Row:
        policy = LearnedPolicy(network, self._run.scenario)
        if self._run.env.code:
            player = partial(policy.pettingzoo_player, sample=self._run.evaluation.sample)
            return self.by_stepping(player) | ({RIVALS: 1} if self.has_rivals else {})
        return self.by_simulating(policy)

    @cached_property
    def has_rivals(self) -> bool:
        """Whether the run's measure is a mean over rivals, which the user has not asked for."""
        if (
            not self._run.is_plain
            or not self._run.env.code
            or self._run.evaluation.agent is not None
        ):
            return False
        with EnvPool(self._envs.source) as envs:
            envs.has_one_world = self._envs.has_one_world
            return envs.watch(lambda: probe.are_rivals(envs.copies(1)[0], Stream.VALIDATION))

    def baseline(self) -> tuple[str, Row]:
        """The name and scores of a policy that needs no training."""
        run, envs = self._run, self._envs
        name = NEUTRAL if run.env.has_prices else "nearest"
        policy = make_policy(name, run.scenario)
        if not run.env.code:
            return name, self.by_simulating(policy)
        if not run.env.factory and envs.watch(lambda: takes_placements(envs.copies(1)[0])):
            return name, self.by_stepping(partial(placement_player, policy))
        return "random", self.by_stepping(random_player)

    def close(self) -> None:
        self._envs.close()

    @property
    def slots(self) -> int:
        run, scenario = self._run, self._run.scenario
        if run.evaluation.slots or run.env.factory:
            return run.evaluation.slots or LONGEST_EPISODE
        if scenario.actions_carry_over:
            return min(scenario.episode_slots, _MOST_SLOTS)
        return min(_FEW_SLOTS, scenario.episode_slots) if self._slots_differ else 1

    def by_stepping(self, player: Callable[[GuardedEnv], Act]) -> Row:
        run = self._run
        addresses = [(_SEED, Stream.VALIDATION, each) for each in range(run.evaluation.episodes)]
        at_once = getattr(run.algo, "parallel_envs", len(addresses))
        found = measure_episodes(
            self._envs, player, addresses, self.slots, at_once, infos=run.env.infos
        )
        own = (OF_AGENT, OF_INFO) if run.is_plain else OF_INFO
        names = [*self._columns, "return", *(name for name in found if name.startswith(own))]
        return {name: mean_of_known(found[name]) for name in names if name in found}

    def by_simulating(self, policy: Policy) -> Row:
        scenario, episodes = self._run.scenario, range(self._run.evaluation.episodes)
        at_once = max(1, _LINKS_AT_ONCE // (scenario.devices * scenario.stations))
        measured = []
        for start in episodes[::at_once]:
            chunk = episodes[start : start + at_once]
            begin = partial(Simulator.for_episodes, scenario, _SEED, chunk, Stream.VALIDATION)
            simulator = begin()
            decide: Decide = policy.decide
            if isinstance(policy, HindsightPolicy):
                decide = policy.plan(begin(), self.slots)
            for _ in range(self.slots):
                snapshot = simulator.snapshot
                deployment = decide(snapshot)
                found = slot_measures(snapshot, deployment, self._objective(snapshot, deployment))
                measured.append([found[name] for name in self._columns])
                simulator.step(deployment)
        means = np.concatenate(measured, axis=1).mean(axis=1)
        return dict(zip(self._columns, map(float, means), strict=True))
