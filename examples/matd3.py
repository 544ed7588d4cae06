"""MATD3 (Ackermann et al., 2019, arXiv:1910.01465), as an algorithm of your own.

    dtmarl train algo=examples/matd3.py:Matd3 env.factory=mpe2.simple_spread_v3:parallel_env

It is MADDPG with TD3's three changes: two critics, noise on the target actions, and an actor that
is updated less often. Copy this file anywhere; docs/own-algorithm.md explains each part.

A row of a tensor is one step, with all agents side by side. Values are (N, agents).
"""

from typing import ClassVar

import numpy as np
import torch
from pydantic import NonNegativeFloat, PositiveInt
from torch import Tensor, nn

from dtmarl import Loss, OffPolicyAlgorithm, Transitions


class Matd3(OffPolicyAlgorithm):
    class Settings(OffPolicyAlgorithm.Settings):
        """Each field is a key, such as algo.noise=0.3, and its comment shows in --help."""

        noise: NonNegativeFloat = 0.5  # the spread of the exploration noise on a Box
        target_noise: NonNegativeFloat = 0.2  # the spread of the noise on the target actions
        target_noise_limit: NonNegativeFloat = 0.5
        policy_delay: PositiveInt = 2  # the critics' updates for each of the actor's
        output_penalty: NonNegativeFloat = 1e-3  # keeps tanh from saturating
        choice_penalty: NonNegativeFloat = 0.04  # and likewise the softmax

        on_prices: ClassVar = {"output_penalty": 0.03}  # the defaults on our own game

    settings: Settings

    def build(self) -> None:
        """The networks. Each attribute gets an optimiser and a place in the checkpoints."""
        self.actor = self.new_actor(squash=True)
        self.critics = nn.ModuleList(self.new_critic(actions=True) for _ in range(2))
        self.target_actor = self.target_of(self.actor)
        self.target_critics = self.target_of(self.critics)

    def explore(self, observation: Tensor, iteration: int, rng: np.random.Generator) -> Tensor:
        """Gaussian noise on a Box, and a draw from the softmax for a Discrete choice."""
        actions = self.actor.differentiable(self.actor(observation), rng)
        return self.disturbed(actions, self.settings.noise * torch.randn_like(actions))

    def losses(self, iteration: int) -> dict[str, Loss]:
        """What to train in this iteration, in order."""
        if self.is_actors_turn(iteration):
            return {"critics": self.critic_loss, "actor": self.actor_loss}
        return {"critics": self.critic_loss}

    def update_targets(self, iteration: int) -> None:
        if self.is_actors_turn(iteration):
            super().update_targets(iteration)

    def critic_loss(self, batch: Transitions, rng: np.random.Generator) -> Tensor:
        """Both critics learn y = r + gamma min(Q'_1, Q'_2), at the noisy target actions."""
        settings, returns = self.settings, self.critics[0].returns
        with torch.no_grad():
            actions = self.actor.greedy(self.target_actor(batch.next.observation))
            noise = settings.target_noise * torch.randn_like(actions)
            limit = settings.target_noise_limit
            actions = self.disturbed(actions, noise.clamp(-limit, limit))
            next_q = torch.minimum(*(each(batch.next, actions) for each in self.target_critics))
            # Critics work in units of the returns' spread, so the rewards' scale does not matter.
            y = returns.normalise(batch.reward + batch.discount * returns.denormalise(next_q))
        first, second = (each(batch.now, batch.action) - y for each in self.critics)
        return batch.mean(first.square() + second.square())

    def actor_loss(self, batch: Transitions, rng: np.random.Generator) -> Tensor:
        """Each agent climbs its own first critic, while the others' actions stay fixed."""
        outputs = self.actor(batch.now.observation)
        actions = self.actor.differentiable(outputs, rng)
        q = self.critics[0].each_alone(batch.now, actions, others=actions)
        own, allowed = self.settings, self.actor.allowed(batch.now.observation)
        weight = torch.where(self.actor.is_continuous, own.output_penalty, own.choice_penalty)
        return (weight * allowed * outputs.square()).mean() - batch.mean(q)

    def is_actors_turn(self, iteration: int) -> bool:
        return (iteration + 1) % self.settings.policy_delay == 0

    def disturbed(self, actions: Tensor, noise: Tensor) -> Tensor:
        """Noise goes on the values of a Box, which lie in [-1, 1]. A choice stays a one-hot."""
        return (actions + noise * self.actor.is_continuous).clamp(-1, 1)
