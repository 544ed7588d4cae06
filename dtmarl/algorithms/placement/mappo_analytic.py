"""MAPPO's advantages and its clipped objective, for the structured actor."""

from typing import Any

import torch
from torch import Tensor, nn

from dtmarl.algorithms.common.settings import MappoSettings
from dtmarl.algorithms.placement.clipping import clipped_gain
from dtmarl.algorithms.placement.experience import Experience
from dtmarl.algorithms.placement.rollout import wanted_log_p, willing_log_p
from dtmarl.models.placement.actors.network import Actor
from dtmarl.models.placement.features import Features
from dtmarl.network.scenario import Scenario

_HOST_ADVANTAGE_SCALE = 5.0  # savings above this count as this, so that outliers do not rule


def actor_loss(
    actor: Actor,
    algo: MappoSettings,
    batch: Experience,
    x: Features,
    returns: Tensor,
    value: Tensor,
    entropy: float,
) -> Tensor:
    """The actor's loss. Each station's score and each device's two choices have their own ratio.

    `returns` (N, H, D) are those of the D sets of bids under each of the H sets of hosts.
    """
    assert batch.draws is not None
    draws = {
        name: torch.from_numpy(each).to(x.unit.device).unflatten(1, returns.shape[1:])
        for name, each in vars(batch.draws).items()
    }
    host_advantage, bid_advantage = _advantages(returns, value)

    score = actor.rank(x)[1][-1]
    host_ratio = (
        willing_log_p(score[:, None], draws["willing"][:, :, 0]) - draws["willing_log_p"][:, :, 0]
    )
    hosts = torch.from_numpy(batch.actions.hosts[:, :: algo.bid_draws]).to(score)
    bids = actor.bid(x.repeat(algo.host_draws), hosts.flatten(0, 1))
    wanted, old_log_p = (draws[name].flatten(0, 1) for name in ("wanted", "wanted_log_p"))
    bid_ratio = wanted_log_p(bids, wanted) - old_log_p

    host_gain = clipped_gain(host_ratio, host_advantage[..., None], algo.clip).sum(2).mean()
    bid_advantage = bid_advantage.flatten(0, 1)[..., None, None]
    bid_gain = clipped_gain(bid_ratio, bid_advantage, algo.clip).sum((2, 3)).mean()
    host_entropy = nn.functional.binary_cross_entropy_with_logits(
        score, score.sigmoid(), reduction="sum"
    )
    bid_entropy = -(bids.exp() * bids).sum()
    bonus = host_entropy / len(score) + bid_entropy / len(bids)
    return -(host_gain + bid_gain + entropy * bonus)


@torch.no_grad()
def returns_of(
    module: Any,
    scenario: Scenario,
    has_memory: bool,
    batch: Experience,
    x: Features,
    horizon: float,
) -> Tensor:
    """Each action's cost plus the discounted value of the state it leads to: (N, S)."""
    next_snapshot = batch.after_each_action() if has_memory else batch.next_snapshot
    assert next_snapshot is not None
    y = module.actor.observe(scenario, next_snapshot)
    later = (horizon * module.critic(y) * y.unit).view(len(batch), -1)
    cost = x.devices * torch.from_numpy(batch.actions.cost).to(later)
    return (cost + scenario.discount * later) / x.unit[:, None]


def _advantages(returns: Tensor, value: Tensor) -> tuple[Tensor, Tensor]:
    """Of the hosts (N, H) and of the bids given the hosts (N, H, D), from returns (N, H, D).

    An action is compared with the others in its state. Where there are none, V is the baseline.
    """
    _, host_draws, bid_draws = returns.shape
    by_hosts = returns.mean(2)
    baseline = by_hosts.mean(1, keepdim=True) if host_draws > 1 else value[:, None]
    hosts = torch.tanh((baseline - by_hosts) / _HOST_ADVANTAGE_SCALE)
    if bid_draws == 1:
        return hosts, hosts[..., None]
    bids = by_hosts[..., None] - returns
    return hosts, bids / (bids.std(2, keepdim=True) + 0.5)
