"""QMIX (Rashid et al., 2018, arXiv:1803.11485), with VDN and independent DQN as special cases.

Agent i's network gives Q_i(o_i, a_i) for each of its choices, and the agent takes the largest. A
mixer combines the chosen values into the team's Q_tot. It rises with every Q_i (equation 5), so the
agents' best choices are also the team's (equation 4). A prime marks a target network.
"""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import torch
from pydantic import Field, NonNegativeInt, PositiveInt
from torch import Tensor, nn

from dtmarl import Loss, Observed, OffPolicyAlgorithm, Transitions


class Qmix(OffPolicyAlgorithm):
    class Settings(OffPolicyAlgorithm.Settings):
        mixer: Literal["qmix", "sum", "none"] = "qmix"  # sum: VDN; none: independent DQN
        mixer_width: PositiveInt = 32  # of the mixer's hidden layer
        critic: Literal["central"] = "central"  # here the hypernetwork, from the state to the mixer
        critic_per_agent: Literal[False] = False
        critic_hidden: Annotated[tuple[PositiveInt, ...], Field(min_length=1)] = (64,)
        epsilon_iterations: NonNegativeInt = 1000  # over which epsilon falls from 1 to its value

        on_prices: ClassVar = {"learning_rate": 2e-3, "critic_learning_rate": 3e-3, "epsilon": 0.05}

    settings: Settings
    action_spaces = ("Discrete",)

    def build(self) -> None:
        self.actor = self.new_actor(values=True)
        self.target_actor = self.target_of(self.actor)
        self.returns = self.new_return_scale()
        self.hypernetwork = self.target_hypernetwork = None
        if self.settings.mixer == "qmix":
            outputs = (self.agents + 2) * self.settings.mixer_width + 1
            self.hypernetwork = self.new_critic(actions=False, outputs=outputs)
            self.target_hypernetwork = self.target_of(self.hypernetwork)

    def unused(self) -> dict[str, str]:
        own = {} if self.hypernetwork else {"mixer_width": f"algo.mixer is {self.settings.mixer}"}
        return super().unused() | own

    def explore(self, observation: Tensor, iteration: int, rng: np.random.Generator) -> Tensor:
        """Epsilon-greedy: `random_share` of these actions are replaced."""
        return self.actor.greedy(self.actor(observation))

    def random_share(self, iteration: int) -> float:
        left = max(0.0, 1 - (iteration + 1) / max(1, self.settings.epsilon_iterations))
        return left + (1 - left) * self.settings.epsilon

    def losses(self, iteration: int) -> dict[str | tuple[str, ...], Loss]:
        return {("actor", "hypernetwork") if self.hypernetwork else "actor": self.td_loss}

    def td_loss(self, batch: Transitions, rng: np.random.Generator) -> Tensor:
        """Equation 6: (Q_tot(x, a) - y)^2, with y = r + gamma Q'_tot(x', a').

        The team's reward r is the mean over agents. As in double DQN (van Hasselt et al., 2016),
        the networks that are trained choose a', and the target networks value it.
        """
        actor, returns = self.actor, self.returns
        q = actor.per_agent(actor(batch.now.observation) * batch.action)
        with torch.no_grad():
            best = actor.greedy(actor(batch.next.observation))
            next_q = actor.per_agent(self.target_actor(batch.next.observation) * best)
        if self.settings.mixer == "none":
            y = returns.normalise(batch.reward + batch.discount * returns.denormalise(next_q))
            return batch.mean((q - y).square())

        mean, spread = returns.mean.mean(), returns.spread.mean()
        with torch.no_grad():
            next_value = mean + spread * self.mix(next_q, batch.next, self.target_hypernetwork)
            discount = (batch.discount * batch.next.present).amax(1)  # 0 once all have terminated
            y = (batch.reward.mean(1) + discount * next_value - mean) / spread
        return (self.mix(q, batch.now, self.hypernetwork) - y).square().mean()

    def mix(self, q: Tensor, seen: Observed, hypernetwork: Any) -> Tensor:
        """Q_tot (N,) = |w2| . elu(q |W1| + b1) + b2, whose weights follow from the state.

        Without a hypernetwork it is VDN's sum (Sunehag et al., 2018).
        """
        q, width = q * seen.present, self.settings.mixer_width
        if hypernetwork is None:
            return q.sum(1)
        w1, b1, w2, b2 = hypernetwork(seen).split([self.agents * width, width, width, 1], 1)
        hidden = nn.functional.elu((q[..., None] * w1.abs().view(len(q), -1, width)).sum(1) + b1)
        return (hidden * w2.abs()).sum(1) + b2[:, 0]
