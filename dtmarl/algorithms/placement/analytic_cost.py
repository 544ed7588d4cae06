"""The analytic cost model: the built-in cost's formula, with a learned gain on each term."""

import torch
from torch import Tensor, nn

from dtmarl.algorithms.common.method import Losses
from dtmarl.algorithms.placement.cost_to_go import Value
from dtmarl.algorithms.placement.host_sets import neighbouring_hosts
from dtmarl.algorithms.placement.rollout import wanted_log_p, willing_log_p
from dtmarl.algorithms.placement.update import Update
from dtmarl.models.placement.actors.local.actor import LocalFeatures
from dtmarl.models.placement.critics.action_value import Critic
from dtmarl.models.placement.features import Features
from dtmarl.models.placement.projection import hosts_from, scores_for

_HOST_ADVANTAGE_SCALE = 5.0  # savings above this count as this, so that outliers do not dominate


class AnalyticCost:
    """Its mean over the devices' choices has a closed form, whose gradient MADDPG's bids follow.

    MAPPO does not use the formula, and learns from the returns alone.
    """

    is_learned = False

    def slot_cost_losses(self, update: Update) -> Losses:
        """Fit the critic's first head to the rewards."""
        x, (hosts, chosen, cost) = update.x, update.sampled
        # Relative and robust, because a deep fade can multiply a cost many times over.
        ratio = (update.module.critic.now(x, hosts, chosen) + 1) / (cost + 1)
        loss = nn.functional.smooth_l1_loss(ratio, torch.ones_like(cost), beta=0.01)
        return [("critic_loss", loss)]

    def value(self, update: Update, critic: Critic, discount: float) -> Value:
        """The critic's exact mean, plus a charge for exceeding capacities."""

        def expected(x: Features, hosts: Tensor, choice: Tensor) -> Tensor:
            charge = update.settings.overflow_cost * overflow(x, choice)
            return critic(x, hosts, choice, discount) + charge

        return expected

    def other_hosts(self, update: Update, hosts: Tensor, priority: Tensor, score: Tensor) -> Tensor:
        """Further sets (N, B) to train the bids on: those that best-of-n selection may choose."""
        if (update.module.actor.settings.candidates or 1) == 1:
            return hosts
        near = neighbouring_hosts(hosts, priority, score, 1, update.rng)
        return hosts_from(scores_for(near[:, 0], score), update.x)

    def bid_loss(self, update: Update, hosts: Tensor, bids: Tensor, value: Tensor) -> Tensor:
        """The `value` (N, 1) of `bids`, less a bonus for their entropy."""
        bonus = update.entropy * -(bids.exp() * bids).sum((1, 2, 3))
        return (value[:, 0] - bonus).mean() / update.x.devices

    def mappo_critic_losses(self, update: Update, value_loss: Tensor, returns: Tensor) -> Losses:
        return [("critic_loss", value_loss)]

    def mappo_actor_loss(self, update: Update, returns: Tensor, value: Tensor) -> Tensor:
        """PPO's loss. Each station's score and each device's two choices have their own ratio.

        `returns` (N, H, D) are those of the D sets of bids under each of the H sets of hosts.
        """
        actor, algo, batch, x = update.module.actor, update.settings, update.batch, update.x
        assert batch.draws is not None
        draws = {
            name: torch.from_numpy(each).to(x.unit.device).unflatten(1, returns.shape[1:])
            for name, each in vars(batch.draws).items()
        }
        host_advantage, bid_advantage = _advantages(returns, value)

        score = actor.rank(x)[1][-1]
        host_ratio = (
            willing_log_p(score[:, None], draws["willing"][:, :, 0])
            - draws["willing_log_p"][:, :, 0]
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
        return -(host_gain + bid_gain + update.entropy * bonus)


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


def overflow(x: Features, choice: Tensor) -> Tensor:
    """How far hosts are overbooked (N, S). The critic has seen only feasible deployments.

    A twin at a station that does not hear its device counts too, since no agent bid for it.
    """
    excess = (choice[:, :, 1].sum(3) - x.capacity[:, None]).relu()
    found = (excess + 0.1 * excess.square()).sum(2)
    if isinstance(x, LocalFeatures):
        found = found + (choice[:, :, 1] * x.unheard[:, None]).sum((2, 3))
    return found


def clipped_gain(log_ratio: Tensor, advantage: Tensor, clip: float) -> Tensor:
    """PPO's clipped surrogate objective (Schulman et al., 2017)."""
    ratio = log_ratio.clamp(max=3).exp()
    return torch.minimum(ratio * advantage, ratio.clamp(1 - clip, 1 + clip) * advantage)
