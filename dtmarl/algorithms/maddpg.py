"""MADDPG as in Lowe et al. (2017), on any PettingZoo environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from dtmarl.algorithms.common.method import (
    Backward,
    Losses,
    Optimizers,
    Task,
    frozen,
    target_of,
    update_targets,
)
from dtmarl.algorithms.common.plain import MlpMethod
from dtmarl.algorithms.common.replay import Replay, concatenate
from dtmarl.algorithms.common.rollout import discounted_sums
from dtmarl.algorithms.common.settings import MlpMaddpgSettings
from dtmarl.env.guarded import EnvPool
from dtmarl.errors import UserError
from dtmarl.models.mlp import MlpActor, MlpCritic, largest
from dtmarl.storage.tensor_file import Arrays

# Unless told, the replay holds this much. Every checkpoint contains it.
_REPLAY_STATES = 200_000
_REPLAY_BYTES = 2**27


class MlpMaddpg(MlpMethod):
    settings: MlpMaddpgSettings
    squash = True
    steps = (("critic",), ("actor",))

    def __init__(self, task: Task, settings: MlpMaddpgSettings, envs: EnvPool) -> None:
        super().__init__(task, settings, envs)
        spaces = self.spaces
        for agent in spaces.agents:
            if not agent.is_bounded:
                raise UserError(
                    f"{task.source.name}: the action space of {agent.name} is a Box without "
                    "bounds, which MADDPG cannot take; give it bounds, or use MAPPO"
                )
        values = spaces.observation_size + spaces.state_size + spaces.action_size
        fitting = _REPLAY_BYTES // (4 * (values + 4 * len(spaces.agents) + 2))
        self.replay_states = settings.replay_states or min(_REPLAY_STATES, fitting)

    def networks(self) -> dict[str, nn.Module]:
        actor = self.new_actor()
        critic = MlpCritic(self.spaces, self.settings.critic_hidden, True, float("inf"))
        targets = {"target_actor": target_of(actor), "target_critic": target_of(critic)}
        return {"actor": actor, "critic": critic, **targets}

    def states_in(self, round_: int) -> int:
        return max(self.settings.states_per_round, self.settings.warmup_states * (round_ == 0))

    def explore(
        self, actor: MlpActor, outputs: Tensor, round_: int, rng: np.random.Generator
    ) -> Tensor:
        """Gaussian noise on a Box, a softmax draw for Discrete, and epsilon-random actions."""
        settings, shape = self.settings, outputs.shape
        epsilon = 1.0 if round_ == 0 and settings.warmup_states else settings.epsilon
        is_random = (rng.random((shape[0], actor.owner.shape[1])) < epsilon) @ actor.owner.numpy().T
        noisy = np.where(
            actor.is_continuous.numpy(),
            (outputs.tanh().numpy() + settings.noise * rng.standard_normal(shape)).clip(-1, 1),
            outputs.numpy() + rng.gumbel(size=shape),
        )
        actions = np.where(is_random, rng.uniform(-1, 1, shape), noisy)
        return actor.on_discrete(torch.from_numpy(actions).float(), largest)

    @torch.no_grad()
    def receive(self, module: Any, shards: list[Arrays]) -> list[Arrays]:
        rows = concatenate(shards)
        batch = self.tensors(module, rows)
        self.observe(module, batch)
        returns = torch.from_numpy(discounted_sums(rows, rows["reward"], self.discount))
        module.critic.returns.update(returns.to(batch["acts"]), batch["acts"])
        for name in ("actor", "critic"):  # the targets standardise as their networks do
            target, network = getattr(module, f"target_{name}"), getattr(module, name)
            for copied, original in zip(target.buffers(), network.buffers(), strict=True):
                copied.copy_(original)
        return [self._with_n_step_returns(shard) for shard in shards]

    def _with_n_step_returns(self, shard: Arrays) -> Arrays:
        """Adds `ahead`, the rows to the state that is bootstrapped from, and sums the rewards up to
        it. The sum stops early where the set of agents changes."""
        acts, rewards = shard["acts"], shard["reward"]
        goes_on = np.append((acts[1:] == acts[:-1]).all(1) & acts[1:].any(1), False)
        ahead, is_open = np.ones(len(acts), np.int64), goes_on.copy()
        total, terminated = rewards.copy(), shard["terminated"].copy()
        for step in range(1, self.settings.n_step):
            (rows,) = is_open.nonzero()
            total[rows] += self.discount**step * rewards[rows + step]
            terminated[rows] = shard["terminated"][rows + step]
            ahead[rows] += 1
            is_open[rows] = goes_on[rows + step]
        return shard | {"reward": total, "terminated": terminated, "ahead": ahead * acts.any(1)}

    def draw(self, replay: Replay, iteration: int, rng: np.random.Generator) -> Arrays:
        held = replay.pooled()
        rows = rng.integers(len(held["ahead"]), size=self.settings.batch_states)
        while (is_last := held["ahead"][rows] == 0).any():  # an episode's last row is no transition
            rows[is_last] = rng.integers(len(held["ahead"]), size=is_last.sum())
        later = rows + held["ahead"][rows]
        ends = {
            f"next_{name}": held[name][later]
            for name in ("observation", "state", "present")
            if name in held
        }
        return {name: array[rows] for name, array in held.items()} | ends

    def update(
        self, module: Any, optimizers: Optimizers, backward: Backward, iteration: int
    ) -> dict[str, float]:
        losses = super().update(module, optimizers, backward, iteration)
        update_targets(module, self.settings.target_rate)
        return losses

    def losses(
        self,
        module: Any,
        batch: Arrays,
        networks: Sequence[str],
        iteration: int,
        rng: np.random.Generator,
    ) -> Losses:
        tensors = self.tensors(module, batch)
        tensors["action"] = tensors["action"] * (tensors["acts"] @ module.actor.owner.T)
        if "critic" in networks:
            return [("critic_loss", self._critic_loss(module, tensors))]
        with frozen(module.critic):
            return [("actor_loss", self._actor_loss(module, tensors, rng))]

    def _critic_loss(self, module: Any, batch: dict[str, Tensor]) -> Tensor:
        """Equation 6: each agent's Q against its reward plus the target networks' discounted Q."""
        critic, actor, present = module.critic, module.target_actor, batch["next_present"]
        with torch.no_grad():
            actions = actor.greedy(actor(batch["next_observation"])) * (present @ actor.owner.T)
            later = critic.in_reward_units(
                module.target_critic(batch["next_state"], present, actions)
            )
            discount = self.discount ** batch["ahead"][:, None] * (1 - batch["terminated"])
            target = critic.standardised(batch["reward"] + discount * later)
        error = critic(batch["state"], batch["acts"], batch["action"]) - target
        return (error.square() * batch["acts"]).sum() / batch["acts"].sum()

    def _actor_loss(
        self, module: Any, batch: dict[str, Tensor], rng: np.random.Generator
    ) -> Tensor:
        """Equation 5: agent i climbs its own Q, while the others' actions are held fixed."""
        critic, actor, acts = module.critic, module.actor, batch["acts"]
        outputs = actor(batch["observation"])

        def gumbel_softmax(logits: Tensor) -> Tensor:
            """A one-hot sample, through which the gradient of its relaxation passes."""
            soft = (logits + torch.from_numpy(rng.gumbel(size=logits.shape)).to(logits)).softmax(1)
            return largest(soft) + soft - soft.detach()

        actions = actor.on_discrete(
            torch.where(actor.is_continuous, outputs.tanh(), outputs), gumbel_softmax
        )
        # The first layer is linear in the actions, so one agent's change is simply added to it.
        with torch.no_grad():
            current = actions * (acts @ actor.owner.T)
            others = batch["action"] if self.settings.replay_others else current
            joint = critic.first_layer(batch["state"], acts, others)
        change, weight = actions - others, critic.of_actions.weight.detach()
        each = [change[:, own] @ weight[:, own].T for own in self.spaces.action_slices]
        own_q = critic.rest(joint[:, None] + torch.stack(each, 1)).diagonal(dim1=1, dim2=2)
        # The penalty keeps tanh and softmax from saturating, where no gradient would pass.
        penalty = (
            self.settings.output_penalty * (outputs.square() @ actor.owner) / actor.owner.sum(0)
        )
        return ((penalty - own_q) * acts).sum() / acts.sum()
