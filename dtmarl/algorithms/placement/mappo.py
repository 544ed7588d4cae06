"""MAPPO for the structured actor: PPO, with a centralised critic of the state's value."""

import torch
from torch import Tensor, nn

from dtmarl.algorithms.common.method import Losses, Task
from dtmarl.algorithms.placement.method import StructuredMethod
from dtmarl.algorithms.placement.rollout import Exploration
from dtmarl.algorithms.placement.settings import MappoSettings
from dtmarl.algorithms.placement.update import Update
from dtmarl.env.guarded import EnvPool
from dtmarl.errors import UserError
from dtmarl.models.placement.critics.state_value import StateValue


class StructuredMappo(StructuredMethod):
    settings: MappoSettings
    has_analytic_critic = False  # on the built-in cost it learns only V

    def __init__(self, task: Task, settings: MappoSettings, envs: EnvPool) -> None:
        super().__init__(task, settings, envs)
        is_learned = self.cost_model.is_learned
        if is_learned and settings.host_draws < 2:
            raise UserError(
                "algo.host_draws must be 2 or more: this objective's hosts learn by comparison"
            )
        default_temperature = MappoSettings.default_values()["host_temperature"]
        if not is_learned and settings.host_temperature != default_temperature:
            self.notes.append("algo.host_temperature has no effect on the built-in cost")
        self.exploration = Exploration(
            settings.host_draws,
            settings.bid_draws,
            noise=1.0,
            blind_share=0.0,
            keep_next=True,
            keep_draws=True,
            keep_bids=is_learned,
            neighbours=is_learned,
        )

    def networks(self) -> nn.Module:
        actor, width = self.new_actor(), self.settings.critic_width
        critic = StateValue(width, self.cost_model.is_learned, self.calibration.labelled)
        return nn.ModuleDict({"actor": actor, "critic": critic})

    def losses_of(self, update: Update, trains_actor: bool) -> Losses:
        model = self.cost_model
        horizon = update.x.devices / (1 - self.scenario.discount)
        value = horizon * update.module.critic(update.x)
        returns = returns_of(update, horizon).unflatten(1, (self.settings.host_draws, -1))
        value_loss = nn.functional.smooth_l1_loss(value / horizon, returns.mean((1, 2)) / horizon)
        losses = model.mappo_critic_losses(update, value_loss, returns)
        if trains_actor:
            losses += [("actor_loss", model.mappo_actor_loss(update, returns, value.detach()))]
        return losses


@torch.no_grad()
def returns_of(update: Update, horizon: float) -> Tensor:
    """Each action's cost plus the discounted value of the state it leads to: (N, S)."""
    x, after = update.x, update.next_x
    cost_to_go = (horizon * update.module.critic(after) * after.unit).view(len(x.unit), -1)
    cost = x.devices * torch.from_numpy(update.batch.actions.cost).to(cost_to_go)
    return (cost + update.scenario.discount * cost_to_go) / x.unit[:, None]
