"""The learned cost model, for an objective of unknown form. It has `AnalyticCost`'s methods.

This critic has no closed-form mean, and its gradient would miss a step, such as a missed deadline.
So bids learn from counterfactuals: copies of a deployment in which one device chooses otherwise.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from dtmarl.algorithms.common.method import Losses
from dtmarl.algorithms.placement.analytic_cost import clipped_gain, overflow
from dtmarl.algorithms.placement.cost_to_go import Value, difference_loss
from dtmarl.algorithms.placement.host_sets import any_number, host_loss, noise
from dtmarl.algorithms.placement.update import Update
from dtmarl.models.placement.critics.action_value import Critic, action_value
from dtmarl.models.placement.features import Features
from dtmarl.models.placement.projection import hosts_from, project, scores_for

_MADDPG_ALTERNATIVES = 32  # counterfactuals that are rated in each state
_MAPPO_ALTERNATIVES = 20  # and for each sampled action
_LARGEST_RESIDUAL = 5.0  # in the units of `Features`
_LARGEST_DIFFERENCE = 60.0  # a deep fade must not outweigh the rest of the batch


class LearnedCost:
    """A network that is fitted to the rewards. Bids follow its finite differences."""

    is_learned = True

    def slot_cost_losses(self, update: Update) -> Losses:
        """Fit the critic's first head to the rewards, above all to differences within a state.

        The "critic_error" is the share of those differences that it fails to predict.
        """
        x, (hosts, chosen, cost) = update.x, update.sampled
        error = update.module.critic.now(x, hosts, chosen) - cost
        # An action that hit a deep fade costs many times the usual, and counts for less.
        above_best = cost - cost.amin(1, keepdim=True)
        weight = 1 / (1 + above_best / (4 * x.devices))
        weight = weight / weight.sum(1, keepdim=True)

        def spread(values: Tensor) -> Tensor:
            return values - (weight * values).sum(1, keepdim=True)

        def robust(values: Tensor) -> Tensor:
            each = nn.functional.smooth_l1_loss(values, torch.zeros_like(values), reduction="none")
            return (weight * each).sum(1).mean()

        unexplained = robust(spread(error)).detach() / robust(spread(cost)).clamp(min=1e-6)
        loss = (robust(spread(error)) + 0.1 * robust(error)) / x.devices
        return [("critic_loss", loss), ("critic_error", unexplained)]

    def value(self, update: Update, critic: Critic, discount: float) -> Value:
        """Q of the deployment that the highest bids lead to."""

        @torch.no_grad()
        def greedy(x: Features, hosts: Tensor, choice: Tensor) -> Tensor:
            return critic(x, hosts, project(x, hosts, (choice + 1e-30).log()), discount)

        return greedy

    def other_hosts(self, update: Update, hosts: Tensor, priority: Tensor, score: Tensor) -> Tensor:
        """Sets of any size. With untrained bids, the critic would rate other sizes too poorly."""
        return hosts_from(scores_for(any_number(score, update.rng), score), update.x)

    def bid_loss(self, update: Update, hosts: Tensor, bids: Tensor, value: Tensor) -> Tensor:
        """The policy gradient of each choice, summed over its likelier alternatives."""
        x, (rng,) = update.x, update.rng.spawn(1)
        value_of = partial(update.module.target_critic, discount=update.discount)
        with torch.no_grad():
            noisy = bids + noise(rng.gumbel, bids)
            picked, added = _single_changes(
                value_of, x, hosts, bids, noisy, _MADDPG_ALTERNATIVES, rng
            )
            log_odds = (bids - bids.gather(2, noisy.argmax(2, keepdim=True))).flatten(1)
            added = added + update.entropy * log_odds.gather(1, picked)
        expected = (bids.flatten(1).gather(1, picked).exp() * added).sum(1)
        charge = update.settings.overflow_cost * overflow(x, bids[:, None].exp())[:, 0]
        return (expected + charge).mean() / x.devices

    def mappo_critic_losses(self, update: Update, value_loss: Tensor, returns: Tensor) -> Losses:
        """Beside V, the critic has the two heads of Q."""
        (_, fit), error = self.slot_cost_losses(update)
        if update.discount:
            next_value = (returns.flatten(1) - update.sampled[2]) / update.discount
            fit = fit + difference_loss(update, next_value)
        return [("critic_loss", value_loss + fit), error]

    def mappo_actor_loss(self, update: Update, returns: Tensor, value: Tensor) -> Tensor:
        """One reward for all choices together is too weak a signal for an unknown objective.

        As in COMA (Foerster et al., 2018), the critic compares each choice with the device's others
        while the rest stay fixed. What it fails to predict of `returns` is learned as in plain PPO.
        """
        actor, algo, batch, x = update.module.actor, update.settings, update.batch, update.x
        value_of = partial(action_value, update.module.critic, update.discount)
        assert batch.draws is not None and batch.bids is not None
        hosts, chosen, _ = update.sampled
        host_sets = hosts[:, :: algo.bid_draws]
        bids = actor.bid(x.repeat(algo.host_draws), host_sets.flatten(0, 1))
        old = torch.from_numpy(batch.bids.log_p).to(bids).flatten(0, 1)
        log_ratio, old = (each.repeat_interleave(algo.bid_draws, 0) for each in (bids - old, old))
        drawn = torch.from_numpy(batch.draws.wanted).to(bids.device).flatten(0, 1)[:, :, None]

        with torch.no_grad():
            each = x.repeat(hosts.shape[1])
            winning = old.scatter_add(2, drawn, torch.full_like(old, 100))
            picked, added = _single_changes(
                value_of, each, hosts.flatten(0, 1), old, winning, _MAPPO_ALTERNATIVES, update.rng
            )
            log_odds = (old - old.gather(2, drawn)).flatten(1)
            added = added + update.entropy * log_odds.gather(1, picked)
            residual = returns.flatten(1) - value_of(x, hosts, chosen)
            advantage = residual.mean(1, keepdim=True) - residual
            advantage = advantage.clamp(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
        # The clipped objective as an expectation over the old policy, in place of one sample of it.
        chance = old.flatten(1).gather(1, picked).exp()
        of_changes = clipped_gain(log_ratio.flatten(1).gather(1, picked), -added, algo.clip)
        gain = (chance * of_changes).sum(1)
        drawn_ratio = log_ratio.gather(2, drawn).flatten(1)
        gain = gain + clipped_gain(drawn_ratio, advantage.view(-1, 1), algo.clip).sum(1)

        # The further sets of hosts were not drawn from the policy, so no ratio applies to them.
        best = returns.amin(2)
        preferred = torch.sigmoid((best[:, :1] - best[:, 1:]) / algo.host_temperature)
        change = host_sets[:, 1:] - host_sets[:, :1]
        priorities, scores = actor.rank(x)
        return host_loss(priorities, scores, change, preferred) - gain.mean() / x.devices


@torch.no_grad()
def _single_changes(
    value_of: Callable[[Features, Tensor, Tensor], Tensor],
    x: Features,
    hosts: Tensor,
    bids: Tensor,
    noisy_bids: Tensor,
    count: int,
    rng: np.random.Generator,
) -> tuple[Tensor, Tensor]:
    """What it would cost to change one choice of the deployment that `noisy_bids` lead to.

    Returns up to `count` of the likelier other choices, as indices (N, count) into the flattened
    `bids` (N, 2, B, K), and the cost that each would add.
    """
    priority = bids / 2 + noise(rng.gumbel, bids)
    priority = priority.scatter(2, noisy_bids.argmax(2, keepdim=True), -torch.inf).flatten(1)
    picked = priority.topk(min(count, priority.shape[1]), 1).indices
    # A bid this much higher wins its device, and is the last to be turned away by a full host.
    variants = noisy_bids.flatten(1)[:, None].repeat(1, 1 + picked.shape[1], 1)
    variants[:, 1:].scatter_add_(2, picked[..., None], torch.full_like(variants[:, 1:, :1], 1e3))
    same_hosts = hosts[:, None].expand(-1, variants.shape[1], -1)
    value = value_of(x, same_hosts, project(x, same_hosts, variants.unflatten(2, bids.shape[1:])))
    return picked, (value[:, 1:] - value[:, :1]).clamp(-_LARGEST_DIFFERENCE, _LARGEST_DIFFERENCE)
