"""Temporal-difference (TD) losses for the critic's second head, the cost-to-go."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from dtmarl.algorithms.placement.update import Update
from dtmarl.models.placement.features import Features
from dtmarl.models.placement.projection import probabilities

_CLOSED = 1e4
_HALF_WEIGHT_COST = 8.0  # a host that costs this much more than a twin's best has half the weight
_PER_TWIN_WEIGHT = 60.0

Value = Callable[[Features, Tensor, Tensor], Tensor]
"""Q (N, S) for S sets of hosts (N, S, B), each with its choice probabilities (N, S, 2, B, K)."""


def td_loss(update: Update, target_value: Value) -> Tensor:
    """For a `CostToGo` head. In the next state the target actor chooses the hosts and the bids."""
    _, hosts, bids = update.module.target_actor(update.next_x)
    return difference_loss(update, _td_target(update, target_value, hosts, bids))


def host_set_td_loss(update: Update, target_value: Value, per_twin: bool) -> Tensor:
    """For a `HostSetCostToGo` head. The next state keeps the action's hosts: if the target actor
    chose them again, every set would look nearly as good as the best."""
    hosts = update.sampled[0].flatten(0, 1)
    bids = update.module.target_actor.bid(update.next_x, hosts)
    loss = difference_loss(update, _td_target(update, target_value, hosts, bids))
    return loss + _PER_TWIN_WEIGHT * _per_twin_loss(update, hosts, bids) if per_twin else loss


def difference_loss(update: Update, target: Tensor) -> Tensor:
    """Fit the head to `target` (N, S), the values of the states that the actions lead to.

    It fits only differences between the actions in one state: nothing else changes a decision.
    """
    x, (hosts, chosen, _) = update.x, update.sampled
    error = update.module.critic.later(x, hosts, probabilities(chosen, x)[:, :, 1]) - target
    error = error - error.mean(1, keepdim=True)
    return nn.functional.smooth_l1_loss(error, torch.zeros_like(error), beta=5.0)


@torch.no_grad()
def _td_target(update: Update, target_value: Value, hosts: Tensor, bids: Tensor) -> Tensor:
    """Q (N, S) of these hosts and bids in the next states, in the present states' units."""
    unit, after = update.x.unit, update.next_x
    value = target_value(after, hosts[:, None], bids[:, None].exp())
    return (value[:, 0] * after.unit).view(len(unit), -1) / unit[:, None]


def _per_twin_loss(update: Update, hosts: Tensor, bids: Tensor) -> Tensor:
    """A TD target is one number for each action. The cost's formula gives one per twin and host."""
    module, after, chosen = update.module, update.next_x, update.sampled[1]
    each = update.x.repeat(chosen.shape[1])
    twin = probabilities(chosen, update.x)[:, :, 1].flatten(0, 1)
    with torch.no_grad():
        choice = bids.exp()
        next_cost = module.target_critic.later.given_hosts(after, hosts)
        cost_to_go = update.discount * next_cost.marginal(choice[:, 1])
        target = _value_of_each_place(after, hosts, choice, cost_to_go)
        target = target * (after.unit / each.unit)[:, None, None]
    predicted = module.critic.later.given_hosts(each, hosts).marginal(twin)
    # The weights come from the prediction. Weights from the noisy target would bias the fit.
    prediction, is_open = predicted.detach(), hosts[..., None]
    above_best = prediction - (prediction + _CLOSED * (1 - is_open)).amin(1, keepdim=True)
    weight, error = is_open / (1 + above_best.clamp(min=0) / _HALF_WEIGHT_COST), predicted - target
    total_weight = weight.sum(1, keepdim=True).clamp(min=1e-6)
    error = error - (weight * error).sum(1, keepdim=True) / total_weight
    loss = nn.functional.smooth_l1_loss(error, torch.zeros_like(error), reduction="none", beta=15.0)
    return (weight * loss).sum(1).mean()


def _value_of_each_place(x: Features, hosts: Tensor, choice: Tensor, cost_to_go: Tensor) -> Tensor:
    """A twin's marginal cost from this slot on (N, B, K), had it been left at each host.

    The other devices keep their `choice` (N, 2, B, K). It then either stays or is rebuilt at the
    best host with room, and pays `cost_to_go` (N, B, K) for where it ends up.
    """
    access, twin = choice.unbind(1)
    on_air = access * x.radio * (twin * x.kept).sum(1, keepdim=True)
    on_server = twin * x.compute * x.kept
    radio_load, compute_load = (own.sum(2, keepdim=True) - own for own in (on_air, on_server))

    def cost(size: Tensor | float) -> Tensor:
        radio, compute = size * x.radio, size * x.compute
        backhaul = (size**2 * x.backhaul_per_km)[:, None] * x.hop_km[..., None]  # (N, m, b, K)
        route = (backhaul + (radio * (radio + 2 * radio_load))[:, None]).amin(2)
        return route + compute * (compute + 2 * compute_load) + cost_to_go

    room = (hosts * x.capacity)[..., None] - (twin.sum(2, keepdim=True) - twin)
    rebuilt = (cost(1.0) + _CLOSED * (room < 0.5)).amin(1, keepdim=True)
    return torch.minimum(cost(x.update_share), rebuilt)
