"""What MADDPG's critic and actor minimise, for the structured actor on the built-in cost.

The actor's update is `actor_loss`. Bids follow the critic's gradient, as in the deterministic
policy gradient. Hosts are too coarse for a gradient, and learn from the critic's comparisons.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from dtmarl.algorithms.settings import MaddpgSettings
from dtmarl.algorithms.structured.experience import Experience, sampled_tensors
from dtmarl.algorithms.structured.host_sets import (
    any_number,
    host_loss,
    neighbouring_hosts,
    noise,
)
from dtmarl.models.actor.network import Actor
from dtmarl.models.actor.projection import hosts_from, scores_for
from dtmarl.models.critic import Critic, one_hot
from dtmarl.models.features import Features
from dtmarl.models.local.actor import LocalFeatures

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


def actor_loss(
    actor: Actor,
    value_of: Value,
    algo: MaddpgSettings,
    x: Features,
    entropy: float,
    rng: np.random.Generator,
    sampled_bid_loss: Callable[[Tensor, Tensor], Tensor] | None = None,
) -> Tensor:
    """`sampled_bid_loss` takes hosts and bids, for a critic whose mean has no closed form."""
    neighbours = algo.rival_hosts
    priorities, scores = actor.rank(x)
    hosts = hosts_from(scores[-1] + noise(rng.logistic, scores[-1]), x)
    if is_general := sampled_bid_loss is not None:
        # Bids must be good for other numbers of hosts too, or those would never look worth it.
        hosts[::3] = hosts_from(scores_for(any_number(scores[-1], rng), scores[-1]), x)[::3]
    elif actor.settings.candidates > 1:  # the critic will rate its bids for neighbouring sets
        near = neighbouring_hosts(hosts, priorities[-1].detach(), scores[-1].detach(), 1, rng)
        hosts[::3] = hosts_from(scores_for(near[:, 0], scores[-1]), x)[::3]
    bids = actor.bid(x, hosts)
    choice = bids.exp()
    if sampled_bid_loss:
        bid_loss = sampled_bid_loss(hosts, bids)
        value = value_of(x, hosts[:, None], choice[:, None].detach())
    else:
        value = value_of(x, hosts[:, None], choice[:, None])
        bid_loss = (value[:, 0] + entropy * (choice * bids).sum((1, 2, 3))).mean() / x.devices

    with torch.no_grad():
        others = neighbouring_hosts(hosts, priorities[-1], scores[-1], neighbours, rng, is_general)
        other_bids = actor.bid(x.repeat(neighbours), others.flatten(0, 1))
        saving = value - value_of(x, others, other_bids.exp().unflatten(0, (-1, neighbours)))
        is_feasible = (others * x.capacity[:, None]).sum(2) >= x.devices
        preferred = torch.sigmoid(saving / algo.host_temperature) * is_feasible
    return bid_loss + host_loss(priorities, scores, others - hosts[:, None], preferred)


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
