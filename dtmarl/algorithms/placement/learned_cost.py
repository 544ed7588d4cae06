"""The learned cost model, for an objective of unknown form. It has `AnalyticCost`'s methods."""

from functools import partial

import torch
from torch import Tensor, nn

from dtmarl.algorithms.common.method import Losses
from dtmarl.algorithms.placement.analytic_cost import overflow
from dtmarl.algorithms.placement.clipping import clipped_gain
from dtmarl.algorithms.placement.cost_to_go import Value, difference_loss
from dtmarl.algorithms.placement.counterfactuals import single_changes
from dtmarl.algorithms.placement.host_sets import any_number, host_loss, noise
from dtmarl.algorithms.placement.update import Update
from dtmarl.models.placement.critics.action_value import Critic, action_value
from dtmarl.models.placement.features import Features
from dtmarl.models.placement.projection import hosts_from, project, scores_for

_MADDPG_ALTERNATIVES = 32  # single changes that are priced in each state
_MAPPO_ALTERNATIVES = 20  # and for each sampled action
_LARGEST_RESIDUAL = 5.0  # in the units of `Features`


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
        """Bids must be good for other numbers of hosts too, or those would never look worth it."""
        return hosts_from(scores_for(any_number(score, update.rng), score), update.x)

    def bid_loss(self, update: Update, hosts: Tensor, bids: Tensor, value: Tensor) -> Tensor:
        """The policy gradient of each choice, summed over its likelier alternatives."""
        x, (rng,) = update.x, update.rng.spawn(1)
        value_of = partial(update.module.target_critic, discount=update.discount)
        with torch.no_grad():
            noisy = bids + noise(rng.gumbel, bids)
            picked, added = single_changes(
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
            picked, added = single_changes(
                value_of, each, hosts.flatten(0, 1), old, winning, _MAPPO_ALTERNATIVES, update.rng
            )
            log_odds = (old - old.gather(2, drawn)).flatten(1)
            added = added + update.entropy * log_odds.gather(1, picked)
            residual = returns.flatten(1) - value_of(x, hosts, chosen)
            surprise = (residual.mean(1, keepdim=True) - residual).clamp(
                -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL
            )
        # The clipped objective as an expectation over the old policy, in place of one sample of it.
        chance = old.flatten(1).gather(1, picked).exp()
        of_changes = clipped_gain(log_ratio.flatten(1).gather(1, picked), -added, algo.clip)
        gain = (chance * of_changes).sum(1)
        drawn_ratio = log_ratio.gather(2, drawn).flatten(1)
        gain = gain + clipped_gain(drawn_ratio, surprise.view(-1, 1), algo.clip).sum(1)

        # The further sets of hosts were not drawn from the policy, so no ratio applies to them.
        best = returns.amin(2)
        preferred = torch.sigmoid((best[:, :1] - best[:, 1:]) / algo.host_temperature)
        change = host_sets[:, 1:] - host_sets[:, :1]
        priorities, scores = actor.rank(x)
        return host_loss(priorities, scores, change, preferred) - gain.mean() / x.devices
