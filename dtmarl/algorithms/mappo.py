"""MAPPO (Yu et al., 2022, arXiv:2103.01955). With `critic=independent` it is PPO for each agent.

Agent i has a stochastic actor pi_i(a_i | o_i): a Gaussian for a Box, and a softmax for Discrete.
Its critic V_i(s) sees the state.
"""

from typing import Annotated, ClassVar

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat
from torch import Tensor, nn

from dtmarl import Loss, OnPolicyAlgorithm, Samples, Transitions

_FIRST_LOG_STD = -0.5


class Mappo(OnPolicyAlgorithm):
    class Settings(OnPolicyAlgorithm.Settings):
        clip: PositiveFloat = 0.2  # PPO's limit on the ratio of an action's probabilities
        entropy: NonNegativeFloat = 0.02  # the weight of the entropy bonus
        gae_lambda: Annotated[float, Field(ge=0, le=1)] = 0.8

        on_prices: ClassVar = {"entropy": 0.002}
        on_scheduling: ClassVar = {"entropy": 0.002, "gae_lambda": 0.6}

    settings: Settings
    action_spaces = ("Discrete", "Box", "unbounded Box")

    def build(self) -> None:
        self.actor = self.new_actor()
        self.critic = self.new_critic(actions=False)
        nn.init.constant_(self.actor.log_std, _FIRST_LOG_STD)

    def explore(self, observation: Tensor, iteration: int, rng: np.random.Generator) -> Tensor:
        """A draw from the policy. The largest of logits plus Gumbel noise follows their softmax."""
        outputs, log_std = self.actor.with_log_std(observation)
        gaussian = log_std.exp().numpy() * rng.standard_normal(outputs.shape)
        noise = np.where(self.actor.is_continuous.numpy(), gaussian, rng.gumbel(size=outputs.shape))
        return self.actor.one_hot(outputs + torch.from_numpy(noise).float())

    def prepare(self, episodes: Transitions) -> dict[str, Tensor]:
        """Generalised advantage estimation (Schulman et al., 2016).

        A_t is the sum over l of (gamma lambda)^l delta_(t+l),
        with delta_t = r_t + gamma V(s_(t+1)) - V(s_t).
        """
        log_p, _ = self.log_p_and_entropy(episodes)  # before the inputs' statistics change
        super().prepare(episodes)
        returns, acts = self.critic.returns, episodes.acts
        value = returns.denormalise(self.critic(episodes.now))
        delta = episodes.reward + episodes.discount * value.roll(-1, 0) - value
        advantage = episodes.discounted_sums(delta, self.discount * self.settings.gae_lambda)
        returns.update(value + advantage, acts)

        # Each agent's advantages are standardised apart, since rewards may differ in scale.
        steps = acts.sum(0).clamp(min=1)
        centred = (advantage - advantage.sum(0) / steps) * acts
        spread = (centred.square().sum(0) / steps).sqrt()
        return {
            "log_p": log_p,
            "advantage": centred / spread.clamp(min=1e-12),
            "target": returns.normalise(value + advantage),
        }

    def losses(self, iteration: int) -> dict[str, Loss]:
        return {"actor": self.actor_loss, "critic": self.critic_loss}

    def actor_loss(self, batch: Samples, rng: np.random.Generator) -> Tensor:
        """Minus min(r A, clip(r, 1 - eps, 1 + eps) A) and the entropy bonus; r = pi / pi_old."""
        settings, advantage = self.settings, batch.extra["advantage"]
        log_p, entropy = self.log_p_and_entropy(batch)
        ratio = (log_p - batch.extra["log_p"]).clamp(max=3).exp()
        clipped = ratio.clamp(1 - settings.clip, 1 + settings.clip)
        gain = torch.minimum(ratio * advantage, clipped * advantage)
        return (-(gain + settings.entropy * entropy) * _weights(batch)).sum()

    def critic_loss(self, batch: Samples, rng: np.random.Generator) -> Tensor:
        """The Huber loss between V and the lambda-return, V_old + A."""
        value, target = self.critic(batch.now), batch.extra["target"]
        error = nn.functional.huber_loss(value, target, reduction="none", delta=10.0)
        return (error * _weights(batch)).sum()

    def log_p_and_entropy(self, batch: Samples) -> tuple[Tensor, Tensor]:
        """Of each agent's action and policy, up to constants: both (N, agents)."""
        actor, action = self.actor, batch.action
        outputs, log_std = actor.with_log_std(batch.now.observation)
        gaussian = -0.5 * ((action - outputs) / log_std.exp()).square() - log_std
        log_softmax = actor.on_discrete(outputs, lambda logits: logits.log_softmax(1)).clamp(max=0)
        log_p = torch.where(actor.is_continuous, gaussian, action * log_softmax)
        entropy = torch.where(actor.is_continuous, log_std, -log_softmax.exp() * log_softmax)
        return actor.per_agent(log_p), actor.per_agent(entropy)


def _weights(batch: Samples) -> Tensor:
    """Agents that are out of play count for nothing."""
    return batch.acts / batch.acts.sum()
