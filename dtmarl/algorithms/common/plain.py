"""Training plain networks on any PettingZoo environment: who shares weights, and the episodes."""

import math
import re
from abc import abstractmethod
from collections import defaultdict
from itertools import compress
from typing import Any

import numpy as np
import torch
from gymnasium import spaces as gym
from torch import Tensor

from dtmarl.algorithms.common.method import (
    Backward,
    Method,
    Optimizers,
    Shard,
    Task,
    clip_gradients,
)
from dtmarl.algorithms.common.muon import Muon, is_hidden_matrix
from dtmarl.algorithms.common.replay import concatenate
from dtmarl.algorithms.common.rollout import record
from dtmarl.algorithms.common.settings import MlpAlgorithmSettings
from dtmarl.env.episodes import LONGEST_EPISODE, Act, cut_warnings, start_episode
from dtmarl.env.guarded import EnvPool, GuardedEnv, Listener
from dtmarl.env.parallel import SnapshotEnv
from dtmarl.env.spaces import Rows, Spaces
from dtmarl.errors import UserError
from dtmarl.models.mlp import MlpActor, MlpSettings
from dtmarl.network.seeding import Stream, generator
from dtmarl.policies.learned.player import mlp_player
from dtmarl.storage.tensor_file import Arrays

_NARROW = 16  # a layer with no more inputs or outputs than this is left to Adam
_NO_SPREAD = -20.0  # the log spread that stands for a deterministic policy
_MATRIX_DECAY = 0.03
_DISCOUNT = 0.95  # on another environment than ours
_PLACEMENT_SLOTS = 25  # a thousand 10 ms slots of ours show hardly more than one


class MlpMethod(Method):
    settings: MlpAlgorithmSettings
    updates_per_step = 200
    squash: bool
    steps: tuple[tuple[str, ...], ...]  # the networks that an update changes, in turn

    def __init__(self, task: Task, settings: MlpAlgorithmSettings, envs: EnvPool) -> None:
        super().__init__(task, settings)
        (env,) = envs.copies(1)
        self.spaces = Spaces.of(env)
        self._rows = Rows(self.spaces, env)
        self._agents = {
            str(agent): (agent, env.spaces_of(agent)[0]) for agent in env.possible_agents
        }
        usual = task.scenario.discount if task.scenario else _DISCOUNT
        self.discount = usual if settings.discount is None else settings.discount
        self.actor_settings = MlpSettings(
            spaces=self.spaces,
            groups=self._groups(),
            agent_ids=task.groups is None,
            hidden=settings.hidden,
            squash=self.squash,
            environment=env.name,
            sees_snapshots=type(env.raw) is SnapshotEnv,
        )

    @abstractmethod
    def explore(
        self, actor: MlpActor, outputs: Tensor, round_: int, rng: np.random.Generator
    ) -> Tensor:
        """Noisy actions for the actor's `outputs` (N, action_size)."""

    def states_in(self, round_: int) -> int:
        return self.settings.states_per_round

    def new_actor(self) -> MlpActor:
        return MlpActor(self.actor_settings)

    def optimizers(self, module: Any) -> Optimizers:
        """Adam for each network, and unless switched off, Muon for its wide layers."""
        found: dict[str, torch.optim.Optimizer] = {}
        for name in ("actor", "critic"):
            weights = list(getattr(module, name).parameters())
            is_wide = [
                bool(self.settings.muon_ratio) and is_hidden_matrix(each, _NARROW)
                for each in weights
            ]
            found[name] = torch.optim.Adam(
                [w for w, wide in zip(weights, is_wide, strict=True) if not wide], fused=True
            )
            if matrices := list(compress(weights, is_wide)):
                found[f"{name}_matrices"] = Muon([{"params": matrices}], _MATRIX_DECAY)
        return found

    def update(
        self, module: Any, optimizers: Optimizers, backward: Backward, iteration: int
    ) -> dict[str, float]:
        settings, losses = self.settings, dict[str, float]()
        for networks in self.steps:
            losses |= backward(networks)
            for name in networks:
                clip_gradients(getattr(module, name), settings.max_gradient_norm, iteration)
                rate = settings.learning_rate if name == "actor" else settings.critic_learning_rate
                if settings.halving_iterations:
                    rate /= 1 + iteration / settings.halving_iterations
                for key, factor in ((name, 1), (f"{name}_matrices", settings.muon_ratio)):
                    if key in optimizers:
                        optimizers[key].param_groups[0]["lr"] = rate * factor
                        optimizers[key].step()
        return dict(sorted(losses.items()))

    def sample(
        self, actor: MlpActor, envs: EnvPool, round_: int, shard: int, listener: Listener | None
    ) -> Shard:
        """One episode shows how many more are needed, and those are played side by side."""
        task, settings = self.task, self.settings
        rng = generator(task.seed, Stream.EXPLORATION, round_, shard)
        limit = settings.episode_slots or (_PLACEMENT_SLOTS if task.scenario else LONGEST_EPISODE)
        wanted = math.ceil(self.states_in(round_) / settings.shards)
        done, parts = Shard({}, [], [], {}), []

        def explore(seen: np.ndarray) -> np.ndarray:
            return self.explore(actor, actor(torch.from_numpy(seen)), round_, rng).numpy()

        while (steps := sum(done.lengths)) < wanted:
            needed = math.ceil((wanted - steps) * len(done.lengths) / steps) if steps else 1
            wave = envs.copies(min(needed, settings.parallel_envs))
            for number, env in enumerate(wave, start=len(done.lengths)):
                env.listener = listener
                start_episode(env, (task.seed, Stream.TRAINING, round_, shard, number), limit)
            parts.append(record(wave, self.spaces, explore))
            done.lengths += [env.steps for env in wave]
            done.returns += [env.returns for env in wave]
            done.warnings += [] if settings.episode_slots else cut_warnings(wave)
        done.arrays = concatenate(parts)
        done.agent_steps = dict(
            zip(self._agents, map(int, done.arrays["acts"].sum(0)), strict=True)
        )
        return done

    def tensors(self, module: Any, arrays: Arrays) -> dict[str, Tensor]:
        """The arrays on the module's device. Without a state, the critic sees all observations."""
        device = module.actor.owner.device
        found = {name: torch.from_numpy(each).to(device) for name, each in arrays.items()}
        seen = {name.replace("observation", "state"): each for name, each in found.items()}
        return seen | found

    def observe(self, module: Any, batch: dict[str, Tensor]) -> None:
        """Update the statistics by which the networks standardise their inputs."""
        module.actor.observe(batch["observation"], batch["present"])
        module.critic.standardise.update(batch["state"][batch["present"].any(1)])

    def player(self, actor: MlpActor, env: GuardedEnv) -> Act:
        return mlp_player(actor, env)

    def infer(self, actor: MlpActor, observation: Any, agent: str | None) -> dict[str, Tensor]:
        """`actions` are as the environment takes them. `action_dist_inputs` are, as in RLlib,
        logits, or a Gaussian's means and log spreads for actions scaled to [-1, 1]."""
        if agent is None and (agent := self._stands_for_all()) is None:
            raise UserError(
                "the agents act differently, so say whose observations these are: "
                f"get_module({next(iter(self._agents))!r}).forward_inference(...)"
            )
        index = list(self._agents).index(agent)
        own, (key, space) = self.spaces.agents[index], self._agents[agent]
        if isinstance(observation, dict | tuple):
            raise UserError("flatten each observation first, with gymnasium.spaces.flatten")
        seen = torch.as_tensor(observation).cpu()
        if isinstance(space, gym.Discrete) and seen.ndim == 1:
            seen = torch.eye(own.observation_size)[seen.long() - int(space.start)]
        if seen.ndim < 2 or seen[0].numel() != own.observation_size:
            raise UserError(f"obs has shape {tuple(seen.shape)}, not (N, {own.observation_size})")
        row = actor.owner.new_zeros(len(seen), self.spaces.observation_size)
        row[:, self.spaces.observation_slices[index]] = seen.flatten(1).to(row)
        outputs, place = actor(row), self.spaces.action_slices[index]
        actions = [
            self._rows.action(key, each) for each in actor.greedy(outputs)[:, place].cpu().numpy()
        ]
        inputs = outputs[:, place]
        if not own.is_discrete:
            log_std = (
                torch.full_like(inputs, _NO_SPREAD)
                if self.squash
                else actor.log_std[place].expand_as(inputs)
            )
            inputs = torch.cat([inputs.tanh() if self.squash else inputs, log_std], 1)
        return {"actions": torch.from_numpy(np.array(actions)), "action_dist_inputs": inputs}

    def policy_of(self, agent: str) -> str:
        index, groups = list(self._agents).index(agent), self.task.groups or {}
        return next((name for name in groups if index in groups[name]), super().policy_of(agent))

    def agent_of(self, module_id: str) -> str | None:
        if members := (self.task.groups or {}).get(module_id):
            return self.spaces.agents[members[0]].name
        return module_id if module_id in self._agents else None

    def _stands_for_all(self) -> str | None:
        """An agent, if all agents give the same action for the same observation."""
        own = self.actor_settings
        are_alike = len(own.groups) == 1 and not (own.agent_ids and len(self._agents) > 1)
        return next(iter(self._agents)) if are_alike else None

    def _groups(self) -> dict[str, tuple[int, ...]]:
        """By default, agents with equal spaces whose names differ only in a final number."""
        kinds = [each.model_copy(update={"name": ""}) for each in self.spaces.agents]
        if self.task.groups is not None:
            for policy, members in self.task.groups.items():
                if len({kinds[index] for index in members}) > 1:
                    raise UserError(f"the agents of the policy {policy} have different spaces")
            return self.task.groups
        groups = defaultdict(list)
        for index, agent in enumerate(self.spaces.agents):
            role = re.sub(r"\d+$", "", agent.name) if self.settings.share_weights else index
            groups[role, kinds[index]].append(index)
        return {self.spaces.agents[each[0]].name: tuple(each) for each in groups.values()}
