"""Temporal-difference targets for the second head of MADDPG's critic."""

from typing import Any

import torch
from torch import Tensor, nn

from dtmarl.algorithms.placement.counterfactuals import later_loss
from dtmarl.algorithms.placement.experience import Experience, sampled_tensors
from dtmarl.algorithms.placement.maddpg_analytic import Value
from dtmarl.models.placement.critics.action_value import SlotCost, one_hot
from dtmarl.models.placement.critics.outlook import Outlook
from dtmarl.models.placement.features import Features
from dtmarl.network.scenario import Scenario

_CLOSED = 1e4
_RIVAL_COST = 8.0  # a host this much dearer than a twin's best counts half as much
_PER_TWIN_WEIGHT = 60.0


def cost_to_come_loss(
    module: Any, target_value: Value, scenario: Scenario, batch: Experience, x: Features
) -> Tensor:
    """Fit the head to the target networks' value of each action's next state."""
    hosts, chosen, cost = sampled_tensors(batch, x)
    critic: Any = module.critic
    with torch.no_grad():
        after = module.actor.observe(scenario, batch.after_each_action())
        if isinstance(critic.later, Outlook):
            # Letting the hosts change here makes every set look nearly as good as the best.
            next_hosts = hosts.flatten(0, 1)
            bids = module.target_actor.bid(after, next_hosts)
        else:
            _, next_hosts, bids = module.target_actor(after)
        value = target_value(after, next_hosts[:, None], bids[:, None].exp())
        value = (value[:, 0] * after.unit).view_as(cost) / x.unit[:, None]
    loss = later_loss(critic.later, x, hosts, chosen, value)
    if not (isinstance(critic.later, Outlook) and isinstance(critic.now, SlotCost)):
        return loss

    # That gave a few numbers for each state. The built-in cost gives one for each twin and host.
    each: Any = x.repeat(cost.shape[1])
    hosts = hosts.flatten(0, 1)
    twin = one_hot(chosen, x)[:, :, 1].flatten(0, 1)
    with torch.no_grad():
        choice = bids.exp()
        prospects = module.target_critic.later.prospects(after, next_hosts)
        later = scenario.discount * prospects.marginal(choice[:, 1])
        target = _value_of_each_place(after, next_hosts, choice, later)
        target = target * (after.unit / each.unit)[:, None, None]
    predicted = critic.later.prospects(each, hosts).marginal(twin)
    # Weights from the target would favour its lucky draws, and shrink every difference.
    guess, is_open = predicted.detach(), hosts[..., None]
    above_best = guess - (guess + _CLOSED * (1 - is_open)).amin(1, keepdim=True)
    weight, error = is_open / (1 + above_best.clamp(min=0) / _RIVAL_COST), predicted - target
    error = error - (weight * error).sum(1, keepdim=True) / weight.sum(1, keepdim=True).clamp(
        min=1e-6
    )
    misfit = nn.functional.smooth_l1_loss(
        error, torch.zeros_like(error), reduction="none", beta=15.0
    )
    return loss + _PER_TWIN_WEIGHT * (weight * misfit).sum(1).mean()


def _value_of_each_place(x: Features, hosts: Tensor, choice: Tensor, later: Tensor) -> Tensor:
    """A twin's marginal cost from this slot on (N, B, K), had it been left at each host.

    The other devices keep their `choice` (N, 2, B, K). It then either stays or is rebuilt at the
    best host with room, and pays `later` (N, B, K) for where it ends up.
    """
    access, twin = choice.unbind(1)
    on_air = access * x.radio * (twin * x.kept).sum(1, keepdim=True)
    on_server = twin * x.compute * x.kept
    radio_load, compute_load = (own.sum(2, keepdim=True) - own for own in (on_air, on_server))

    def cost(size: Tensor | float) -> Tensor:
        radio, compute = size * x.radio, size * x.compute
        backhaul = (size**2 * x.backhaul_per_km)[:, None] * x.hop_km[..., None]  # (N, m, b, K)
        route = (backhaul + (radio * (radio + 2 * radio_load))[:, None]).amin(2)
        return route + compute * (compute + 2 * compute_load) + later

    room = (hosts * x.capacity)[..., None] - (twin.sum(2, keepdim=True) - twin)
    rebuilt = (cost(1.0) + _CLOSED * (room < 0.5)).amin(1, keepdim=True)
    return torch.minimum(cost(x.update_share), rebuilt)
