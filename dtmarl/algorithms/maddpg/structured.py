"""MADDPG for the structured actor: a centralised critic, replay and target networks."""

from functools import partial
from typing import Any

from torch import Tensor, nn

from dtmarl.algorithms.common.method import Optimizers, Task, target_of, update_targets
from dtmarl.algorithms.maddpg import general_losses, structured_losses
from dtmarl.algorithms.maddpg.cost_to_come import cost_to_come_loss
from dtmarl.algorithms.settings import MaddpgSettings
from dtmarl.algorithms.structured import counterfactuals
from dtmarl.algorithms.structured.experience import Experience
from dtmarl.algorithms.structured.method import StructuredMethod
from dtmarl.algorithms.structured.rollout import Exploration
from dtmarl.env.guarded import EnvPool
from dtmarl.models.critic import Critic
from dtmarl.models.features import Features
from dtmarl.network.seeding import Stream, generator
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
        self, module: Any, optimizers: Optimizers, batch: Arrays, iteration: int
    ) -> dict[str, float]:
        losses = super().update(module, optimizers, batch, iteration)
        update_targets(module, self.settings.target_rate)
        return losses

    def losses(
        self, module: Any, batch: Experience, x: Features, iteration: int
    ) -> dict[str, Tensor]:
        losses = self._critic_losses(module, batch, x)
        if iteration >= 0:
            # The losses are summed, and the actor's must not train the critic to agree with it.
            module.critic.requires_grad_(False)
            losses["actor_loss"] = self._actor_loss(module, x, iteration)
            module.critic.requires_grad_(True)
        return losses

    def _critic_losses(self, module: Any, batch: Experience, x: Features) -> dict[str, Tensor]:
        if self.is_general:
            loss, unexplained = counterfactuals.slot_cost_loss(module.critic.now, batch, x)
            losses = {"critic_loss": loss, "critic_error": unexplained}
        else:
            losses = {"critic_loss": structured_losses.slot_cost_loss(module.critic, batch, x)}
        if self.discount:
            value = self._value(module.target_critic, self.settings.host_persistence)
            later = cost_to_come_loss(module, value, self.scenario, batch, x)
            losses["critic_loss"] = losses["critic_loss"] + later
        return losses

    def _actor_loss(self, module: Any, x: Features, iteration: int) -> Tensor:
        # The target's averaged weights jitter less, which matters for small differences.
        settings, critic = self.settings, module.target_critic if self.is_general else module.critic
        entropy = self.entropy(iteration)
        rng = generator(self.task.seed, Stream.LEARNING, iteration, 1)
        by_differences = partial(
            general_losses.bid_loss, critic, self.discount, settings.overflow_cost, entropy, rng, x
        )
        return structured_losses.actor_loss(
            module.actor,
            self._value(critic),
            settings,
            x,
            entropy,
            rng,
            by_differences if self.is_general else None,
        )

    def _value(self, critic: Critic, persistence: float = 1.0) -> structured_losses.Value:
        discount = self.discount * persistence
        if self.is_general:
            return partial(general_losses.greedy_value, critic, discount)
        return partial(
            structured_losses.expected_value, critic, discount, self.settings.overflow_cost
        )
