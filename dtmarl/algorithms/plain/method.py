"""Training an `Algorithm`: its episodes and its updates. `batching.py` adds the batches."""

import math
import zlib
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dtmarl.algorithms.base import Algorithm
from dtmarl.algorithms.common.batches import Samples
from dtmarl.algorithms.common.method import (
    FIRST_FITTING_ROUND,
    Backward,
    Losses,
    Method,
    Optimizers,
    Shard,
    Task,
    clip_gradients,
)
from dtmarl.algorithms.common.optimizers import Adam, Muon, is_hidden_matrix
from dtmarl.algorithms.common.replay import concatenate
from dtmarl.algorithms.common.rollout import record
from dtmarl.algorithms.plain import agents
from dtmarl.algorithms.plain.contract import Checked, check_spaces, load_algorithm
from dtmarl.algorithms.plain.simulated import simulate
from dtmarl.config.plugins import source_digest
from dtmarl.env import probe
from dtmarl.env.episodes import LONGEST_EPISODE, Act, cut_warnings, start_episode
from dtmarl.env.guarded import EnvPool, GuardedEnv, Listener
from dtmarl.env.parallel import SnapshotEnv
from dtmarl.env.price_env import PriceEnv
from dtmarl.env.rows import Rows
from dtmarl.env.spaces import gym_spaces, spaces_to_text
from dtmarl.errors import UserError
from dtmarl.models.mlp import MlpActor
from dtmarl.models.mlp_settings import MlpSettings
from dtmarl.models.torch_state import seed_globals
from dtmarl.network.seeding import Stream, generator
from dtmarl.policies.learned.player import team_of
from dtmarl.policies.players import passes_prices_through
from dtmarl.scheduling.env import SchedulingEnv
from dtmarl.storage.tensor_file import Arrays

_NARROW = 16  # a layer with no more inputs or outputs than this is left to Adam
_MATRIX_DECAY = 0.03
_DISCOUNT = 0.95  # on any other task than placement
_SCHEDULING_SLOTS = 128  # enough for the ages to reach their usual cap
_SEPARATE_SLOTS = 2  # the second has the devices' velocity, which a user's objective may read


class PlainMethod(Method):
    """Its networks are the `Algorithm` itself, which it calls only through `Checked`."""

    settings: Any  # the algorithm's `Settings`
    updates_per_step = 200
    reports_return = True
    slots = 25  # of a placement episode; a thousand of 10 ms show hardly more than one
    beyond_state = np.arange(0)  # the observations' columns that a central critic adds to state()

    def __init__(self, task: Task, settings: Any, envs: EnvPool, kind: type[Algorithm]) -> None:
        super().__init__(task, settings)
        (env,) = envs.copies(1)
        self.kind, (self.spaces, beyond_state) = kind, probe.spaces_of(env)
        check_spaces(kind, self.spaces, env.name)
        self._gym_spaces, memory = gym_spaces(env), 0
        self._agents = list(map(str, env.possible_agents))
        if getattr(settings, "recurrent", False):
            memory = settings.recurrent_width
        actions = env.ours.actions if env.ours else "bids"
        game = env.raw.game.settings if type(env.raw) is SchedulingEnv else None
        is_simulated = type(env.raw) is PriceEnv or bool(game and task.scenario)
        self.plays_anywhere = is_simulated and "step" not in vars(env.raw) and not memory
        usual = task.scenario.discount if task.scenario else _DISCOUNT
        if game:
            usual, self.slots = _DISCOUNT, _SCHEDULING_SLOTS
        elif self.plays_anywhere and task.scenario and not task.dynamics.has_memory:
            usual, self.slots = 0.0, _SEPARATE_SLOTS  # no action affects a later slot
        self.discount = usual if settings.discount is None else settings.discount
        has_ids = task.groups is None and actions == "bids" and not game
        sees_snapshots = type(env.raw) is SnapshotEnv or passes_prices_through(env)
        self.actor_settings = MlpSettings(
            spaces=self.spaces,
            groups=agents.groups(self.spaces, task.groups, settings.share_weights),
            agent_ids=has_ids if settings.agent_ids is None else settings.agent_ids,
            hidden=settings.hidden,
            squash=False,
            environment=env.name,
            sees_snapshots=sees_snapshots and not memory,
            standardise=settings.standardise,
            network=settings.network,
            network_kwargs=settings.network_kwargs,
            network_sha256=settings.network and source_digest(settings.network),
            actions=actions,
            memory=memory,
            starts_in_bounds=settings.starts_in_bounds,
            gym_spaces=spaces_to_text(self._gym_spaces),
            game=game,
        )
        # Without a wrapper, our own environment's state() holds all that its stations observe.
        may_hide = self.spaces.state_size and not self.actor_settings.sees_snapshots
        if may_hide and settings.critic_sees_observations:
            self.beyond_state = beyond_state
        quirks = probe.Quirks() if game or env.raw is env.ours else probe.quirks_of(envs)
        self.has_one_world, self.notes = quirks.has_one_world, quirks.notes
        self.actor_settings = self.actor_settings.replace(masks_in_infos=quirks.masks_in_infos)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier release's RLlib checkpoint has the agents' spaces in its `_rows`."""
        vars(self).update(state)
        if rows := vars(self).pop("_rows", None):
            self._gym_spaces = {agent: own[:2] for agent, own in rows._agents.items()}
            self._agents = list(self._agents)

    @cached_property
    def kind(self) -> type[Algorithm]:
        """A method in an earlier release's RLlib checkpoint has only the name."""
        return load_algorithm(self.settings.name)

    @abstractmethod
    def batch(self, algorithm: Algorithm, arrays: Arrays) -> Samples:
        """What `draw` gave, as the algorithm's losses take it."""

    def explorer(
        self, algorithm: Algorithm, round_: int, rng: np.random.Generator
    ) -> Callable[[np.ndarray], np.ndarray]:
        """From observations to the actions that are played in this round."""
        checked, iteration = Checked(algorithm), self.first_iteration(round_)
        return lambda seen: checked.explore(torch.from_numpy(seen), iteration, rng).numpy()

    def states_in(self, round_: int) -> int:
        return self.settings.states_per_round

    def first_iteration(self, round_: int) -> int:
        return round_ * self.settings.updates_per_round if round_ < FIRST_FITTING_ROUND else 0

    def networks(self) -> Algorithm:
        size = self.spaces.state_size + len(self.beyond_state) or self.spaces.observation_size
        return Checked.build(self.kind, self.settings, self.actor_settings, size, self.discount)

    def notes_on(self, algorithm: Algorithm) -> list[str]:
        return [*self.notes, *Checked(algorithm).unused_settings()]

    def start_from(self, algorithm: Algorithm, actor: Any) -> None:
        each: Any
        for each in algorithm.modules():
            if each is algorithm.actor or algorithm._targets.get(each) is algorithm.actor:
                each.start_from(actor)

    def optimizers(self, algorithm: Algorithm) -> Optimizers:
        """Adam for each network, and unless switched off, Muon for its wide layers."""
        found: dict[str, torch.optim.Optimizer] = {}
        for name, weights in algorithm._weights.items():
            uses_muon = bool(self.settings.muon_ratio)
            wide = [each for each in weights if uses_muon and is_hidden_matrix(each, _NARROW)]
            if others := [each for each in weights if all(each is not one for one in wide)]:
                found[name] = Adam(others, fused=True)
            if wide:
                found[f"{name}_matrices"] = Muon([{"params": wide}], _MATRIX_DECAY)
        return found

    def weights_of(self, algorithm: Algorithm, networks: Sequence[str]) -> list[Tensor]:
        return [weight for name in networks for weight in algorithm._weights[name]]

    def update(
        self, algorithm: Algorithm, optimizers: Optimizers, backward: Backward, iteration: int
    ) -> dict[str, float]:
        settings, losses = self.settings, dict[str, float]()
        slowing = 1 + max(0, iteration) / (settings.halving_iterations or math.inf)
        for networks in self._steps(algorithm, iteration):
            losses |= backward(networks)
            for name in networks:
                clip_gradients(algorithm._weights[name], settings.max_gradient_norm, iteration)
                rate = settings.learning_rate if name == "actor" else settings.critic_learning_rate
                for key, factor in ((name, 1), (f"{name}_matrices", settings.muon_ratio)):
                    if key in optimizers:
                        optimizers[key].param_groups[0]["lr"] = rate / slowing * factor
                        optimizers[key].step()
        return dict(sorted(losses.items()))

    def losses(
        self,
        algorithm: Algorithm,
        batch: Arrays,
        networks: Sequence[str],
        iteration: int,
        rng: np.random.Generator,
    ) -> Losses:
        seed_globals(rng, zlib.crc32(" ".join(networks).encode()))
        loss = self._steps(algorithm, iteration)[tuple(networks)]
        return [Checked(algorithm).loss(loss, networks, self.batch(algorithm, batch), rng)]

    def counted(self, iteration: int) -> int:
        """The iteration as the algorithm is told it. Those before the first count from 0 too."""
        before = self.fitting_rounds * self.settings.updates_per_round
        return iteration + before if iteration < 0 else iteration

    def _steps(self, algorithm: Algorithm, iteration: int) -> dict[tuple[str, ...], Any]:
        """The algorithm's losses. Before the first iteration the actor stays as it is."""
        steps = Checked(algorithm).losses(self.counted(iteration))
        if iteration >= 0:
            return steps
        return {
            others: loss
            for names, loss in steps.items()
            if (others := tuple(name for name in names if name != "actor"))
        }

    def sample(
        self, algorithm: Any, envs: EnvPool, round_: int, shard: int, listener: Listener | None
    ) -> Shard:
        """One episode shows how many more are needed, and those are played side by side."""
        task, settings = self.task, self.settings
        rng = generator(task.seed, Stream.EXPLORATION, round_, shard)
        seed_globals(rng)
        limit = settings.episode_slots or (self.slots if task.scenario else LONGEST_EPISODE)
        wanted = math.ceil(self.states_in(round_) / settings.shards)
        done, explore = Shard({}, [], [], {}), self.explorer(algorithm, round_, rng)
        parts: list[Arrays] = []
        if self.plays_anywhere and task.scenario and listener is None:
            slots = min(limit, task.scenario.episode_slots)
            episodes = range(math.ceil(wanted / slots))
            addresses = [(task.seed, Stream.TRAINING, round_, shard, each) for each in episodes]
            parts = simulate(task.scenario, self.actor_settings, addresses, slots, explore)
            returns = concatenate(parts)["reward"][:, 0].reshape(len(episodes), -1).sum(axis=1)
            done.lengths = [slots] * len(episodes)
            done.returns = [dict.fromkeys(self._agents, each) for each in returns.tolist()]
        while (steps := sum(done.lengths)) < wanted:
            needed = math.ceil((wanted - steps) * len(done.lengths) / steps) if steps else 1
            wave = envs.copies(min(needed, settings.parallel_envs))
            for number, env in enumerate(wave, start=len(done.lengths)):
                env.listener = listener
                start_episode(env, (task.seed, Stream.TRAINING, round_, shard, number), limit)
            parts.append(self._record(algorithm.actor, wave, explore))
            done.lengths += [env.steps for env in wave]
            done.returns += [env.returns for env in wave]
            done.warnings += [] if settings.episode_slots else cut_warnings(wave)
        done.arrays = concatenate(parts)
        done.agent_steps = dict(
            zip(self._agents, map(int, done.arrays["acts"].sum(0)), strict=True)
        )
        return done

    def _record(self, actor: MlpActor, envs: list[GuardedEnv], explore: Any) -> Arrays:
        def remember(seen: np.ndarray) -> np.ndarray:
            return np.pad(actor.remember(torch.from_numpy(seen)).numpy(), [(0, 0), (0, 1)])

        rows = Rows(self.spaces, gym_spaces(envs[0]), self.actor_settings.starts_in_bounds)
        if actor.memory:
            return record(envs, rows, explore, remember, actor.memory_size + 1)
        return record(envs, rows, explore)

    def restored(self, shard: Arrays) -> Arrays:
        """An earlier release's rows have no columns for masks."""
        seen, spaces = shard["observation"], self.spaces
        missing = max(0, spaces.observation_size + spaces.mask_size - seen.shape[1])
        return shard | {"observation": np.pad(seen, [(0, 0), (0, missing)])} if missing else shard

    def player(self, actor: MlpActor, env: GuardedEnv) -> Act:
        return team_of(actor).player(env)

    def spaces_of(self, agent: str | None) -> tuple[Any, Any] | None:
        if agent is None and not self.actor_settings.are_alike:
            return None
        return list(self._gym_spaces.values())[self._index(agent)]

    def infer(self, actor: MlpActor, batch: Any, agent: str | None) -> dict[str, Any]:
        if (spaces := self.spaces_of(agent)) is None:
            raise UserError(
                "the agents act differently, so say whose observations these are: "
                f"get_module({self._agents[0]!r}).forward_inference(...)"
            )
        return agents.infer(actor, self._index(agent), spaces, batch)

    def agent_weights(self, actor: MlpActor, agent: str) -> dict[str, Tensor]:
        return actor.weights_of(self._index(agent))

    def _index(self, agent: str | None) -> int:
        return 0 if agent is None else self._agents.index(agent)
