"""Learning an objective of unknown form, and what it says of each device's own choice.

The general critic has no closed-form mean, and its gradient would miss a step, such as a missed
deadline. So it prices a sampled deployment, and copies in which one device chooses otherwise.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from dtmarl.algorithms.placement.experience import Experience, sampled_tensors
from dtmarl.algorithms.placement.host_sets import noise
from dtmarl.models.placement.critics.action_value import one_hot
from dtmarl.models.placement.features import Features
from dtmarl.models.placement.projection import project

_LARGEST_DIFFERENCE = 60.0  # a deep fade must not outweigh the rest of the batch


def slot_cost_loss(slot_cost: nn.Module, batch: Experience, x: Features) -> tuple[Tensor, Tensor]:
    """Fit the general critic to the rewards, above all to their differences within a state.

    Also gives the share of those differences that it fails to predict.
    """
    hosts, chosen, cost = sampled_tensors(batch, x)
    error = slot_cost(x, hosts, chosen) - cost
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
    return (robust(spread(error)) + 0.1 * robust(error)) / x.devices, unexplained


def later_loss(
    later: nn.Module, x: Features, hosts: Tensor, chosen: Tensor, value: Tensor
) -> Tensor:
    """Fit the cost to come to the `value` (N, S) of the states that actions lead to.

    It fits only differences between the actions in one state: nothing else changes a decision.
    """
    error = later(x, hosts, one_hot(chosen, x)[:, :, 1]) - value
    error = error - error.mean(1, keepdim=True)
    return nn.functional.smooth_l1_loss(error, torch.zeros_like(error), beta=5.0)


@torch.no_grad()
def single_changes(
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
    leaning = bids / 2 + noise(rng.gumbel, bids)
    leaning = leaning.scatter(2, noisy_bids.argmax(2, keepdim=True), -torch.inf).flatten(1)
    picked = leaning.topk(min(count, leaning.shape[1]), 1).indices
    # A bid this much higher wins its device, and is the last to be turned away by a full host.
    variants = noisy_bids.flatten(1)[:, None].repeat(1, 1 + picked.shape[1], 1)
    variants[:, 1:].scatter_add_(2, picked[..., None], torch.full_like(variants[:, 1:, :1], 1e3))
    same_hosts = hosts[:, None].expand(-1, variants.shape[1], -1)
    value = value_of(x, same_hosts, project(x, same_hosts, variants.unflatten(2, bids.shape[1:])))
    return picked, (value[:, 1:] - value[:, :1]).clamp(-_LARGEST_DIFFERENCE, _LARGEST_DIFFERENCE)
