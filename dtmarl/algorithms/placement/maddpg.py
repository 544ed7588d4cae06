"""MADDPG for the structured actor: a centralised critic, replay and target networks.

Bids follow the critic, as in the deterministic policy gradient. Opening a host is too large a step
for a gradient, so the host scores learn from the critic's comparisons between sets of hosts.
"""

from typing import Any

import torch
from torch import Tensor, nn

from dtmarl.algorithms.common.method import Backward, Losses, Optimizers, Task
from dtmarl.algorithms.placement.cost_to_go import host_set_td_loss, td_loss
from dtmarl.algorithms.placement.host_sets import host_loss, neighbouring_hosts, noise
from dtmarl.algorithms.placement.method import StructuredMethod
from dtmarl.algorithms.placement.optimisation import frozen, soft_update, target_of
from dtmarl.algorithms.placement.rollout import Exploration
from dtmarl.algorithms.placement.settings import MaddpgSettings
from dtmarl.algorithms.placement.update import Update
from dtmarl.env.guarded import EnvPool
from dtmarl.models.placement.critics.action_value import Critic
from dtmarl.models.placement.projection import hosts_from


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
            neighbours=self._values_hosts,
        )

    @property
    def _values_hosts(self) -> bool:
        """Whether the cost-to-go head is a `HostSetCostToGo`, or else a `CostToGo`."""
        return self.cost_model.is_learned or self.settings.actor.general or self.settings.is_local

    def networks(self) -> nn.Module:
        actor, is_learned = self.new_actor(), self.cost_model.is_learned
        width, labelled = self.settings.critic_width, self.calibration.labelled
        critic = Critic(width, is_learned, self._values_hosts, labelled)
        targets = {"target_actor": target_of(actor), "target_critic": target_of(critic)}
        return nn.ModuleDict({"actor": actor, "critic": critic, **targets})

    def update(
        self, module: Any, optimizers: Optimizers, backward: Backward, iteration: int
    ) -> dict[str, float]:
        losses = super().update(module, optimizers, backward, iteration)
        if self.discount or self.cost_model.is_learned:  # else nothing reads them
            soft_update(module.target_actor, module.actor, self.settings.target_rate)
            soft_update(module.target_critic, module.critic, self.settings.target_rate)
        return losses

    def losses_of(self, update: Update, trains_actor: bool) -> Losses:
        losses = self.cost_model.slot_cost_losses(update)
        if self.discount:
            losses += [("critic_loss", self._cost_to_go_loss(update))]
        if trains_actor:
            with frozen(update.module.critic):
                losses += [("actor_loss", each) for each in self._actor_losses(update)]
        return losses

    def _cost_to_go_loss(self, update: Update) -> Tensor:
        model, discount = self.cost_model, self.discount * self.settings.host_persistence
        target_value = model.value(update, update.module.target_critic, discount)
        if self._values_hosts:
            return host_set_td_loss(update, target_value, per_twin=not model.is_learned)
        return td_loss(update, target_value)

    def _actor_losses(self, update: Update) -> list[Tensor]:
        """The loss of the bids, and the loss of the host scores."""
        model, module, x, rng = self.cost_model, update.module, update.x, update.rng
        # The target's averaged weights jitter less, which matters for small differences.
        critic = module.target_critic if model.is_learned else module.critic
        value_of, count = model.value(update, critic, self.discount), self.settings.rival_hosts

        priorities, scores = module.actor.rank(x)
        priority, score = priorities[-1].detach(), scores[-1].detach()
        hosts = hosts_from(score + noise(rng.logistic, score), x)
        hosts[::3] = model.other_hosts(update, hosts, priority, score)[::3]
        bids = module.actor.bid(x, hosts)
        value = value_of(x, hosts[:, None], bids.exp()[:, None])
        bid_loss = model.bid_loss(update, hosts, bids, value)

        with torch.no_grad():
            others = neighbouring_hosts(hosts, priority, score, count, rng, jumps=model.is_learned)
            other_bids = module.actor.bid(x.repeat(count), others.flatten(0, 1))
            saving = value - value_of(x, others, other_bids.exp().unflatten(0, (-1, count)))
            is_feasible = (others * x.capacity[:, None]).sum(2) >= x.devices
            preferred = torch.sigmoid(saving / self.settings.host_temperature) * is_feasible
        return [bid_loss, host_loss(priorities, scores, others - hosts[:, None], preferred)]
