"""What MADDPG's critic and actor minimise, for the structured actor on the built-in cost.

Bids follow the critic's gradient, as in the deterministic
policy gradient. Hosts are too coarse for a gradient, and learn from the critic's comparisons.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from dtmarl.algorithms.placement.experience import Experience, sampled_tensors
from dtmarl.algorithms.placement.host_sets import (
    any_number,
    neighbouring_hosts,
    noise,
)
from dtmarl.models.placement.actors.local.actor import LocalFeatures
from dtmarl.models.placement.actors.network import Actor
from dtmarl.models.placement.critics.action_value import Critic, one_hot
from dtmarl.models.placement.features import Features
from dtmarl.models.placement.projection import hosts_from, scores_for

Value = Callable[[Features, Tensor, Tensor], Tensor]
"""Q (N, S) for S sets of hosts (N, S, B), each with its choice probabilities (N, S, 2, B, K)."""


def slot_cost_loss(critic: Critic, batch: Experience, x: Features) -> Tensor:
    """Fit the critic's first head to the rewards."""
    hosts, chosen, cost = sampled_tensors(batch, x)
    predicted = critic.now(x, hosts, one_hot(chosen, x))
    # Relative and robust, because a deep fade can multiply a cost many times over.
    return nn.functional.smooth_l1_loss(
        (predicted + 1) / (cost + 1), torch.ones_like(cost), beta=0.01
    )


@torch.no_grad()
def sampled_hosts(
    actor: Actor,
    x: Features,
    priority: Tensor,
    score: Tensor,
    rng: np.random.Generator,
    is_general: bool,
) -> Tensor:
    """The sets of hosts (N, B) that an update learns to bid for, and compares with others."""
    hosts = hosts_from(score + noise(rng.logistic, score), x)
    if is_general:
        # Bids must be good for other numbers of hosts too, or those would never look worth it.
        hosts[::3] = hosts_from(scores_for(any_number(score, rng), score), x)[::3]
    elif (
        actor.settings.candidates or 1
    ) > 1:  # the critic will rate its bids for neighbouring sets
        near = neighbouring_hosts(hosts, priority, score, 1, rng)
        hosts[::3] = hosts_from(scores_for(near[:, 0], score), x)[::3]
    return hosts


def bid_loss(value: Tensor, bids: Tensor, entropy: float) -> Tensor:
    """The `value` (N, 1) of `bids`, less a bonus for their entropy."""
    return (value[:, 0] + entropy * (bids.exp() * bids).sum((1, 2, 3))).mean() / bids.shape[3]


@torch.no_grad()
def preference(
    actor: Actor, value_of: Value, x: Features, value: Tensor, others: Tensor, temperature: float
) -> Tensor:
    """From 0 to 1, how far the critic prefers `others` (N, S, B) to hosts of this `value`."""
    count = others.shape[1]
    bids = actor.bid(x.repeat(count), others.flatten(0, 1))
    saving = value - value_of(x, others, bids.exp().unflatten(0, (-1, count)))
    is_feasible = (others * x.capacity[:, None]).sum(2) >= x.devices
    return torch.sigmoid(saving / temperature) * is_feasible


def expected_value(
    critic: Critic,
    discount: float,
    overflow_cost: float,
    x: Features,
    hosts: Tensor,
    choice: Tensor,
) -> Tensor:
    """A `Value`: the quadratic critic's exact mean, plus a charge for exceeding capacities."""
    charge = overflow_cost * overflow(x, choice)
    return critic(x, hosts, choice, discount) + charge


def overflow(x: Features, choice: Tensor) -> Tensor:
    """How far hosts are overbooked (N, S). The critic has seen only feasible deployments.

    A twin at a station that does not hear its device counts too: no agent asked for that.
    """
    excess = (choice[:, :, 1].sum(3) - x.capacity[:, None]).relu()
    found = (excess + 0.1 * excess.square()).sum(2)
    if isinstance(x, LocalFeatures):
        found = found + (choice[:, :, 1] * x.unheard[:, None]).sum((2, 3))
    return found
