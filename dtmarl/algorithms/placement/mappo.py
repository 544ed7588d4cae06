"""MAPPO for the structured actor: PPO, with a centralised critic of the state's value."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from torch import nn

from dtmarl.algorithms.common.method import Losses, Task
from dtmarl.algorithms.common.settings import MappoSettings
from dtmarl.algorithms.placement import mappo_analytic, mappo_learned
from dtmarl.algorithms.placement.counterfactuals import later_loss, slot_cost_loss
from dtmarl.algorithms.placement.experience import sampled_tensors
from dtmarl.algorithms.placement.method import StructuredMethod
from dtmarl.algorithms.placement.rollout import Exploration
from dtmarl.env.guarded import EnvPool
from dtmarl.errors import UserError
from dtmarl.models.placement.critics.action_value import action_value
from dtmarl.models.placement.critics.state_value import StateValue
from dtmarl.storage.tensor_file import Arrays


class StructuredMappo(StructuredMethod):
    settings: MappoSettings

    def __init__(self, task: Task, settings: MappoSettings, envs: EnvPool) -> None:
        super().__init__(task, settings, envs)
        if self.is_general and settings.host_draws < 2:
            raise UserError(
                "algo.host_draws must be 2 or more: this objective's hosts learn by comparison"
            )
        self.exploration = Exploration(
            settings.host_draws,
            settings.bid_draws,
            noise=1.0,
            blind_share=0.0,
            keep_next=True,
            keep_draws=True,
            keep_bids=self.is_general,
            neighbours=self.is_general,
        )

    def _needs_general_critic(self) -> bool:
        """The general actor takes a copy of Q, and V alone has none."""
        return self.settings.actor.general

    def networks(self) -> dict[str, nn.Module]:
        return {
            "actor": self.new_actor(),
            "critic": StateValue(
                self.settings.critic_width, self.is_general, self.calibration.labelled
            ),
        }

    def losses(
        self,
        module: Any,
        arrays: Arrays,
        networks: Sequence[str],
        iteration: int,
        rng: np.random.Generator,
    ) -> Losses:
        """Always those of both networks, since MAPPO has no warm-up of the critic."""
        batch, x = self.read(module, arrays)
        settings, critic, entropy = self.settings, module.critic, self.entropy(iteration)
        horizon = x.devices / (1 - self.scenario.discount)
        value = horizon * critic(x)
        returns = mappo_analytic.returns_of(
            module, self.scenario, self.calibration.has_memory, batch, x, horizon
        )
        returns = returns.unflatten(1, (settings.host_draws, settings.bid_draws))
        value_loss = nn.functional.smooth_l1_loss(value / horizon, returns.mean((1, 2)) / horizon)
        if not self.is_general:
            loss = mappo_analytic.actor_loss(
                module.actor, settings, batch, x, returns, value.detach(), entropy
            )
            return [("actor_loss", loss), ("critic_loss", value_loss)]
        fit, unexplained = slot_cost_loss(critic.now, batch, x)
        if self.discount:
            hosts, chosen, cost = sampled_tensors(batch, x)
            fit = fit + later_loss(
                critic.later, x, hosts, chosen, (returns.flatten(1) - cost) / self.discount
            )
        value_of = partial(action_value, critic, self.discount)
        loss = mappo_learned.actor_loss(
            module.actor, value_of, settings, batch, x, returns, entropy, rng
        )
        return [
            ("actor_loss", loss),
            ("critic_loss", value_loss + fit),
            ("critic_error", unexplained),
        ]
