"""MADDPG's actor update when the objective's form is unknown: finite differences of the critic."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from dtmarl.algorithms.placement.counterfactuals import single_changes
from dtmarl.algorithms.placement.host_sets import noise
from dtmarl.algorithms.placement.maddpg_analytic import overflow
from dtmarl.models.placement.critics.action_value import Critic
from dtmarl.models.placement.features import Features
from dtmarl.models.placement.projection import project

_ALTERNATIVES = 32  # single changes that are priced in each state


@torch.no_grad()
def greedy_value(
    critic: Critic, discount: float, x: Features, hosts: Tensor, choice: Tensor
) -> Tensor:
    """A `Value`: Q of the deployment that the highest bids lead to."""
    return critic(x, hosts, project(x, hosts, (choice + 1e-30).log()), discount)


def bid_loss(
    critic: Critic,
    discount: float,
    overflow_cost: float,
    entropy: float,
    rng: np.random.Generator,
    x: Features,
    hosts: Tensor,
    bids: Tensor,
) -> Tensor:
    """The policy gradient of each choice, summed over its likelier alternatives."""
    with torch.no_grad():
        noisy, value_of = bids + noise(rng.gumbel, bids), partial(critic, discount=discount)
        picked, added = single_changes(value_of, x, hosts, bids, noisy, _ALTERNATIVES, rng)
        log_odds = (bids - bids.gather(2, noisy.argmax(2, keepdim=True))).flatten(1)
        added = added + entropy * log_odds.gather(1, picked)
    expected = (bids.flatten(1).gather(1, picked).exp() * added).sum(1)
    charge = overflow_cost * overflow(x, bids[:, None].exp())[:, 0]
    return (expected + charge).mean() / x.devices
