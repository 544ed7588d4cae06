"""MADDPG (Lowe et al., 2017, arXiv:1706.02275). With `critic=independent` it is DDPG.

Agent i has a deterministic actor mu_i(o_i), and a critic Q_i(x, a_1, ..., a_N) that sees the state
x and all actions. A prime marks a target network. The defaults add to Lowe et al.;
`+experiment=lowe` takes those additions away.
"""

from typing import ClassVar

import numpy as np
import torch
from pydantic import NonNegativeFloat
from torch import Tensor

from dtmarl import Loss, OffPolicyAlgorithm, Transitions


class Maddpg(OffPolicyAlgorithm):
    class Settings(OffPolicyAlgorithm.Settings):
        noise: NonNegativeFloat = 0.5  # the spread of the Gaussian noise on a Box, within [-1, 1]
        replay_others: bool = False  # in an actor's loss the others act as now; true: as replayed
        output_penalty: NonNegativeFloat = 1e-3  # on the square of the actors' outputs
        choice_penalty: NonNegativeFloat = 0.04  # added to that for the logits of a choice

        on_prices: ClassVar = {"output_penalty": 0.03}
        on_scheduling: ClassVar = {"output_penalty": 0.0, "choice_penalty": 0.002}

    settings: Settings

    def build(self) -> None:
        self.actor = self.new_actor(squash=True)
        self.critic = self.new_critic(actions=True)
        self.target_actor = self.target_of(self.actor)
        self.target_critic = self.target_of(self.critic)

    def unused(self) -> dict[str, str]:
        own = {} if self.actor.is_continuous.any() else {"noise": "no agent's action is a Box"}
        own |= {"choice_penalty": "every action is a Box"} if self.actor.is_continuous.all() else {}
        return super().unused() | own

    def explore(self, observation: Tensor, iteration: int, rng: np.random.Generator) -> Tensor:
        """Gaussian noise on a Box, and a draw from the softmax for Discrete."""
        outputs = self.actor(observation)
        gaussian = self.settings.noise * rng.standard_normal(outputs.shape)
        noisy = np.where(
            self.actor.is_continuous.numpy(),
            (outputs.tanh().numpy() + gaussian).clip(-1, 1),
            outputs.numpy() + rng.gumbel(size=outputs.shape),
        )
        return self.actor.one_hot(torch.from_numpy(noisy).float())

    def losses(self, iteration: int) -> dict[str, Loss]:
        return {"critic": self.critic_loss, "actor": self.actor_loss}

    def critic_loss(self, batch: Transitions, rng: np.random.Generator) -> Tensor:
        """Equation 6: (Q_i(x, a) - y)^2, with y = r_i + gamma Q'_i(x', mu'(o'))."""
        returns = self.critic.returns
        with torch.no_grad():
            actions = self.actor.greedy(self.target_actor(batch.next.observation))
            next_q = returns.denormalise(self.target_critic(batch.next, actions))
            y = returns.normalise(batch.reward + batch.discount * next_q)
        return batch.mean((self.critic(batch.now, batch.action) - y).square())

    def actor_loss(self, batch: Transitions, rng: np.random.Generator) -> Tensor:
        """Equation 5: agent i climbs Q_i along a_i = mu_i(o_i), with the others' actions fixed."""
        actor, settings = self.actor, self.settings
        outputs = actor(batch.now.observation)
        actions = actor.differentiable(outputs, rng)
        others = batch.action if settings.replay_others else actions
        q = self.critic.each_alone(batch.now, actions, others)
        # The penalty keeps tanh and softmax from saturating, where no gradient would pass.
        squares = (outputs * actor.allowed(batch.now.observation)).square()
        penalty = settings.output_penalty * actor.per_agent(squares)
        penalty = penalty + settings.choice_penalty * actor.per_agent(
            squares * ~actor.is_continuous
        )
        return batch.mean(penalty / actor.owner.sum(0) - q)
