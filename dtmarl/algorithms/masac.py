"""MASAC: soft actor-critic with central critics. With `critic=independent` it is SAC.

The equations are those of Haarnoja et al. (2018, arXiv:1812.05905), and for Discrete actions of
Christodoulou (2019, arXiv:1910.07207). As in MADDPG, agent i's critics see the state x and all
actions. Its actor pi_i(a_i | o_i) is a Gaussian under a tanh, or a softmax. A prime marks a target
network, H_i is the entropy of pi_i, and alpha_i is its weight, the temperature.
"""

import math
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor, nn

from dtmarl import Loss, OffPolicyAlgorithm, Transitions


class Draw(NamedTuple):
    actions: Tensor  # (N, action_size); a gradient passes through those of a Box
    probabilities: Tensor  # (N, action_size), of the Discrete choices
    entropy: Tensor  # (N, agents); for a Box its estimate, -log pi(a)


class Masac(OffPolicyAlgorithm):
    class Settings(OffPolicyAlgorithm.Settings):
        epsilon: Annotated[float, Field(ge=0, le=1)] = 0.0
        n_step: PositiveInt = 1
        temperature: PositiveFloat = 0.05  # alpha at the start, in spreads of the returns
        box_entropy: Annotated[float, Field(lt=0.68)] = -1.0  # the target, for each value of a Box
        discrete_entropy: Annotated[float, Field(ge=0, lt=1)] = 0.4  # as a share of the largest

        on_prices: ClassVar = {"learning_rate": 1e-3}

    settings: Settings
    critic: Any  # two, in a list

    def build(self) -> None:
        self.actor = self.new_actor(squash=True, spreads=True)
        self.critic = nn.ModuleList(self.new_critic(actions=True) for _ in range(2))
        self.target_critic = self.target_of(self.critic)
        first = math.log(self.settings.temperature)
        self.log_alpha = nn.Parameter(torch.full((self.agents,), first))

    def unused(self) -> dict[str, str]:
        is_box = self.actor.is_continuous
        kinds = {"box_entropy": is_box, "discrete_entropy": ~is_box}
        own = {key: "no agent has such actions" for key, has in kinds.items() if not has.any()}
        return super().unused() | own

    def draw(self, observation: Tensor) -> Draw:
        """For a Box a = tanh(u), with u Gaussian, so log pi(a) = log N(u) - log(1 - tanh(u)^2)."""
        actor = self.actor
        outputs, log_std = actor.with_log_std(observation)
        log_std, noise = log_std.clamp(*actor.log_std_range), torch.randn_like(outputs)
        u = outputs + log_std.exp() * noise
        log_slope = 2 * (math.log(2) - u - nn.functional.softplus(-2 * u))
        surprise = 0.5 * noise.square() + 0.5 * math.log(2 * math.pi) + log_std + log_slope
        if actor.is_continuous.all():
            return Draw(u.tanh(), torch.zeros_like(u), actor.per_agent(surprise))
        log_p = actor.on_discrete(outputs, lambda logits: logits.log_softmax(1)).clamp(max=0)
        gumbel = -torch.empty_like(log_p).exponential_().log()
        return Draw(
            actor.one_hot(torch.where(actor.is_continuous, u.tanh(), log_p + gumbel)),
            log_p.exp() * ~actor.is_continuous,
            actor.per_agent(torch.where(actor.is_continuous, surprise, -log_p.exp() * log_p)),
        )

    def explore(self, observation: Tensor, iteration: int, rng: np.random.Generator) -> Tensor:
        return self.draw(observation).actions

    def losses(self, iteration: int) -> dict[str | tuple[str, ...], Loss]:
        return {"critic": self.critic_loss, ("actor", "log_alpha"): self.actor_loss}

    def critic_loss(self, batch: Transitions, rng: np.random.Generator) -> Tensor:
        """Both critics learn y = r_i + gamma (min Q'_i(x', a') + alpha_i H_i), with a' from pi."""
        returns = self.critic[0].returns
        with torch.no_grad():
            actions, _, entropy = self.draw(batch.next.observation)
            q = torch.minimum(*(critic(batch.next, actions) for critic in self.target_critic))
            soft_value = returns.denormalise(q + self.log_alpha.exp() * entropy)
            y = returns.normalise(batch.reward + batch.discount * soft_value)
        first, second = (critic(batch.now, batch.action) - y for critic in self.critic)
        return batch.mean(first.square() + second.square())

    def actor_loss(self, batch: Transitions, rng: np.random.Generator) -> Tensor:
        """Agent i raises min Q_i + alpha_i H_i, and alpha_i rises while H_i is below its target."""
        draw = self.draw(batch.now.observation)
        soft_value = self.own_q(batch, draw) + self.log_alpha.exp().detach() * draw.entropy
        excess = (draw.entropy - self.target_entropy(batch.now.observation)).detach()
        return batch.mean(self.log_alpha * excess - soft_value)

    def own_q(self, batch: Transitions, draw: Draw) -> Tensor:
        """Min Q_i of the drawn amounts, plus for each choice its mean over that choice's values."""
        actor, actions, q = self.actor, draw.actions, torch.zeros_like(draw.entropy)
        if actor.is_continuous.any():
            q = torch.minimum(
                *(each.each_alone(batch.now, actions, actions) for each in self.critic)
            )
        if actor.is_continuous.all():
            return q
        with torch.no_grad():
            choices = torch.minimum(*(each.each_choice(batch.now, actions) for each in self.critic))
        has_box = actor.per_agent(actor.is_continuous.float()) > 0
        return q * has_box + actor.per_agent(draw.probabilities * choices)

    def target_entropy(self, observation: Tensor) -> Tensor:
        """(N, agents). A choice's largest entropy is the log of its number of allowed values."""
        actor, settings = self.actor, self.settings
        allowed = actor.allowed(observation).float()
        options = allowed @ actor.part @ actor.part.T  # of each column's choice
        of_choices = settings.discrete_entropy * allowed * options.log() / options
        return actor.per_agent(torch.where(actor.is_continuous, settings.box_entropy, of_choices))
