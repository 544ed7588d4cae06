"""What a learned critic says of each device's own choice.

That critic has no closed-form mean, and its gradient would miss a step, such as a missed
deadline. So it prices a sampled deployment, and copies in which one device chooses otherwise.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from dtmarl.algorithms.placement.host_sets import noise
from dtmarl.models.placement.features import Features
from dtmarl.models.placement.projection import project

_LARGEST_DIFFERENCE = 60.0  # a deep fade must not outweigh the rest of the batch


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
