"""MADDPG for the structured actor: a centralised critic, replay and target networks."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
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
from dtmarl.algorithms.common.settings import MaddpgSettings
from dtmarl.algorithms.placement import counterfactuals, maddpg_analytic, maddpg_learned
from dtmarl.algorithms.placement.cost_to_go import cost_to_come_loss
from dtmarl.algorithms.placement.experience import Experience
from dtmarl.algorithms.placement.host_sets import host_loss, neighbouring_hosts
from dtmarl.algorithms.placement.method import StructuredMethod
from dtmarl.algorithms.placement.rollout import Exploration
from dtmarl.env.guarded import EnvPool
from dtmarl.models.placement.critics.action_value import Critic
from dtmarl.models.placement.features import Features
from dtmarl.storage.tensor_file import Arrays


class StructuredMaddpg(StructuredMethod):
    settings: MaddpgSettings

    def __init__(self, task: Task, settings: MaddpgSettings, envs: EnvPool) -> None:
        super().__init__(task, settings, envs)
        self.replay_states = settings.replay_states
        self.critic_warmup = settings.critic_warmup
        self.exploration = Exploration(
            settings.host_draws,
            settings.bid_draws,
            settings.noise,
            settings.blind_share,
            keep_next=self.discount > 0,
            keep_draws=False,
            neighbours=self.is_general or self.has_outlook,
        )

    def networks(self) -> dict[str, nn.Module]:
        actor, settings = self.new_actor(), self.settings
        critic = Critic(
            settings.critic_width,
            self.is_general,
            self.has_outlook,
            self.calibration.labelled,
        )
        targets = {"target_actor": target_of(actor), "target_critic": target_of(critic)}
        return {"actor": actor, "critic": critic, **targets}

    def update(
        self, module: Any, optimizers: Optimizers, backward: Backward, iteration: int
    ) -> dict[str, float]:
        losses = super().update(module, optimizers, backward, iteration)
        if self.discount or self.is_general:  # else nothing reads them
            update_targets(module, self.settings.target_rate)
        return losses

    def losses(
        self,
        module: Any,
        arrays: Arrays,
        networks: Sequence[str],
        iteration: int,
        rng: np.random.Generator,
    ) -> Losses:
        batch, x = self.read(module, arrays)
        losses = self._critic_losses(module, batch, x)
        if "actor" in networks:
            with frozen(module.critic):
                terms = self._actor_losses(module, x, iteration, rng)
            losses += [("actor_loss", each) for each in terms]
        return losses

    def _critic_losses(self, module: Any, batch: Experience, x: Features) -> Losses:
        if self.is_general:
            loss, unexplained = counterfactuals.slot_cost_loss(module.critic.now, batch, x)
            losses = [("critic_loss", loss), ("critic_error", unexplained)]
        else:
            losses = [("critic_loss", maddpg_analytic.slot_cost_loss(module.critic, batch, x))]
        if self.discount:
            value = self._value(module.target_critic, self.settings.host_persistence)
            losses += [("critic_loss", cost_to_come_loss(module, value, self.scenario, batch, x))]
        return losses

    def _actor_losses(
        self,
        module: Any,
        x: Features,
        iteration: int,
        rng: np.random.Generator,
    ) -> list[Tensor]:
        """That of the bids, and that of the hosts."""
        # The target's averaged weights jitter less, which matters for small differences.
        settings, critic = self.settings, module.target_critic if self.is_general else module.critic
        actor, value_of, entropy = module.actor, self._value(critic), self.entropy(iteration)
        priorities, scores = actor.rank(x)
        priority, score = priorities[-1].detach(), scores[-1].detach()
        hosts = maddpg_analytic.sampled_hosts(actor, x, priority, score, rng, self.is_general)
        bids = actor.bid(x, hosts)
        value = value_of(x, hosts[:, None], bids.exp()[:, None])
        if self.is_general:
            (own_rng,) = rng.spawn(1)
            bid_loss = maddpg_learned.bid_loss(
                critic, self.discount, settings.overflow_cost, entropy, own_rng, x, hosts, bids
            )
        else:
            bid_loss = maddpg_analytic.bid_loss(value, bids, entropy)
        others = neighbouring_hosts(
            hosts, priority, score, settings.rival_hosts, rng, self.is_general
        )
        preferred = maddpg_analytic.preference(
            actor, value_of, x, value, others, settings.host_temperature
        )
        return [bid_loss, host_loss(priorities, scores, others - hosts[:, None], preferred)]

    def _value(self, critic: Critic, persistence: float = 1.0) -> maddpg_analytic.Value:
        discount = self.discount * persistence
        if self.is_general:
            return partial(maddpg_learned.greedy_value, critic, discount)
        return partial(
            maddpg_analytic.expected_value, critic, discount, self.settings.overflow_cost
        )
